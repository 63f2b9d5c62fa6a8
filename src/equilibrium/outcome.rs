//! How a method ends.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::dispatch::SolveError;
use crate::model::{LimitPrice, PerMicrogrid, Schedule};

/// The warning of a method that knows the prices well enough, and still cannot say `converged`.
pub const NO_EQUILIBRIUM: &str = "no equilibrium was found, and a price that steps, levels off or falls may have \
    none; this is the plan with the smallest Nash gap";

/// A plan counts as the best if no other choices can save more than this share of the costs.
const PROVEN: f64 = 1e-4;

/// The warning where large deviations that might add `gap` to the Nash gap were left unsearched, if that matters.
pub fn unsearched_warning(gap: f64) -> Option<String> {
    (gap > 1e-6).then(|| {
        format!(
            "either-or choices, or a price that steps, levels off or falls, allow too many large deviations to try them all; \
             the untried could add at most {gap:.1e} to the Nash gap"
        )
    })
}

/// Whether the setpoints are the equilibrium. Either way they are feasible.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Status {
    /// The purchases are within the tolerance of the equilibrium.
    Converged,
    /// The method stopped without showing that.
    BudgetSpent,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Outcome {
    pub status: Status,
    /// Price queries, or iterations for a method that asks for no prices.
    pub rounds: usize,
    pub schedules: Vec<Schedule>,
    /// The prices of these schedules, without the congestion price.
    pub prices: PerMicrogrid,
    /// The network limits' shadow prices that are not zero.
    pub limit_prices: Vec<LimitPrice>,
    /// The values of the measured limits under these schedules, by limit and slot; empty if none was measured.
    pub measured: Vec<Vec<f64>>,
    pub nash_gap: f64,
    pub warnings: Vec<String>,
}

impl Outcome {
    /// Adds to the Nash gap what a search of either-or choices could not rule out.
    pub(crate) fn with_unproven(mut self, gap: f64) -> Self {
        self.nash_gap += gap;
        if gap > PROVEN {
            self.status = Status::BudgetSpent;
            self.warnings.push(format!(
                "the search of on/off choices and directions was cut short; this is its best plan, and other choices \
                 could save at most {gap:.1e} of the costs, which the Nash gap includes"
            ));
        }
        self
    }
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum MethodError {
    /// The method cannot work on this input. `field` is the scenario or request key to change.
    #[error("{message}")]
    Unsuited { field: String, message: String },
    #[error(transparent)]
    Solve(#[from] SolveError),
}

impl MethodError {
    /// The choice of method is at fault.
    pub fn unsuited(message: impl Into<String>) -> Self {
        Self::Unsuited { field: "method.name".into(), message: message.into() }
    }
}
