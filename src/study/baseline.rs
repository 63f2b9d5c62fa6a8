//! The same period under other rules, to compare with.

use indexmap::IndexMap;
use serde::Serialize;

use super::bill::{Bill, Bills};
use super::figures::{Figures, MicrogridFigures, unserved};
use crate::methods::Status;
use crate::operation::ledger::{Ledger, Warning};

/// A smaller difference in unserved energy, as a share of the demand, is rounding.
const ROUNDING: f64 = 1e-6;

#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
pub enum Comparison {
    Done(Box<BaselineFigures>),
    /// Without its batteries, say, a microgrid may be unable to meet its demand.
    Impossible {
        error: String,
    },
}

#[derive(Clone, Debug, Serialize)]
pub struct BaselineFigures {
    pub total_cost: f64,
    /// As in the summary.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub system_cost: Option<f64>,
    /// The energy that went unserved at no price.
    pub unserved: f64,
    /// Whether that is as much as in the study. Else the two costs buy different things.
    pub comparable: bool,
    pub totals: Figures,
    pub microgrids: IndexMap<String, MicrogridFigures>,
    /// Of all microgrids together.
    pub bills: Vec<Bill>,
    pub not_converged: usize,
    pub warnings: Vec<Warning>,
}

impl Comparison {
    pub fn new(baseline: &Ledger, study: &Ledger, system_cost: Option<f64>) -> Self {
        if (baseline.slots, baseline.calendar().start) != (study.slots, study.calendar().start) {
            let [own, other] = [baseline, study].map(|x| format!("{} slots from {}", x.slots, x.calendar().start));
            return Self::Impossible { error: format!("it covers {own}, and the study {other}") };
        }
        let (totals, [own, other]) = (Figures::of_all(baseline), [baseline, study].map(unserved));
        Self::Done(Box::new(BaselineFigures {
            total_cost: totals.cost,
            system_cost,
            bills: Bills::of(baseline).totals,
            unserved: own,
            comparable: (own - other).abs() <= ROUNDING * (totals.energy.demand.abs() + own + other),
            totals,
            microgrids: MicrogridFigures::by_name(baseline),
            not_converged: baseline.horizons().filter(|horizon| horizon.status != Status::Converged).count(),
            warnings: baseline.warnings().list(),
        }))
    }

    pub fn figures(&self) -> Option<&BaselineFigures> {
        match self {
            Self::Done(figures) => Some(figures),
            Self::Impossible { .. } => None,
        }
    }

    /// Its cost, if that can be set against the study's.
    pub fn cost(&self) -> Option<f64> {
        self.figures().filter(|figures| figures.comparable).map(|figures| figures.total_cost)
    }
}
