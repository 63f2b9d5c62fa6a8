//! What the price iteration hands on to the next horizon. It comes from prices alone, so it is the same in every daemon.

use serde::{Deserialize, Serialize};

use crate::learning::Clock;
use crate::model::Horizon;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Memory {
    pub(super) clock: Clock,
    /// The price was a rising line, with the slopes of the horizon before.
    pub(super) is_steady: bool,
    pub(super) slots: Vec<Kept>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Kept {
    pub price: f64,
    pub slope: f64,
    /// The total purchase at that price, and where wide probes last went to both sides.
    pub total: f64,
    pub probed_total: f64,
    /// This slot's part of the recent changes of the signal and its residual.
    pub changes: Vec<(f64, f64)>,
}

impl Memory {
    pub(super) fn aligned(&self, clock: Clock, horizon: Horizon) -> Option<Self> {
        Some(Self { clock, is_steady: self.is_steady, slots: clock.align(horizon, self.clock, &self.slots)? })
    }
}
