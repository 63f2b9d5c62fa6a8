//! All that a run must keep to go on after a restart. State files hold it as JSON: any change but an optional
//! addition needs a step in their migration.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Plan, Prices, Reply, Request, RunStatus};
use crate::methods::{Clock, Memory};
use crate::model::PerMicrogrid;
use crate::operation::{Operation, Step};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Checkpoint {
    /// It changes only between negotiations, so one can be replayed from it.
    pub(super) memory: Arc<Memory>,
    pub(super) first_horizon: Option<i64>,
    pub(super) stage: Stage,
    pub(super) status: RunStatus,
    /// Present once a step has been carried out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) operation: Option<Operation>,
    /// The latest request that was taken, and its reply.
    pub(super) latest: Option<(Request, Reply)>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Stage {
    #[default]
    New,
    Probing {
        plan: Arc<Plan>,
        /// Those since the method last began anew.
        answers: Vec<Arc<Prices>>,
    },
    Dispatched {
        slots: usize,
        clock: Clock,
        /// Purchases and prices. They are learnt when the next horizon begins, so a correction replaces them.
        settled: Option<(PerMicrogrid, PerMicrogrid)>,
    },
    Stepping {
        step: Arc<Step>,
        answers: Vec<Arc<Prices>>,
    },
    Stepped,
}

impl Checkpoint {
    /// Adds an exchange whose effect was [`Effect::Round`](super::Effect::Round).
    pub fn push_round(&mut self, request: Request, reply: Reply) {
        if let (Stage::Probing { answers, .. } | Stage::Stepping { answers, .. }, Request::Prices(prices)) =
            (&mut self.stage, &request)
        {
            answers.push(prices.clone());
            self.status.round = Some(prices.round + 1);
            self.latest = Some((request, reply));
        }
    }
}
