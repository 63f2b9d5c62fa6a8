//! How a method ends. Every outcome gets its Nash gap and its status here.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Reach;
use crate::dispatch::{Equilibrium, SolveError, Yielded};
use crate::model::{LimitPrice, Network, PerMicrogrid, Problem, Schedule, peak};

/// The warning of a method that knows the prices well enough, and still cannot say `converged`.
pub const NO_EQUILIBRIUM: &str = "no equilibrium was found, and a price that steps, levels off or falls may have \
    none; this is the plan with the smallest Nash gap";

/// A smaller Nash gap counts as none.
pub(super) const NO_GAP: f64 = 1e-6;
/// A plan counts as the best if no other choices can save more than this share of the costs.
const PROVEN: f64 = 1e-4;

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
    /// The slope of each of those prices by its microgrid's own purchase, under any conduct; zero where the method has
    /// none. It is negative where a known or fitted price falls.
    pub slopes: PerMicrogrid,
    /// The network limits' shadow prices that are not zero.
    pub limit_prices: Vec<LimitPrice>,
    /// The values of the measured limits under these schedules, by limit and slot; empty if none was measured.
    pub measured: Vec<Vec<f64>>,
    /// Where limits are measured: the linear ones under which these schedules were made.
    pub linearised: Option<Network>,
    /// The microgrids to which the schedules belong, if they had to yield to those limits.
    pub yielded: Option<Yielded>,
    pub nash_gap: f64,
    pub warnings: Vec<String>,
}

/// What a method has found out about its plan. The default finds no fault with it. Amounts are money over the horizon.
#[derive(Default)]
pub struct Verdict {
    /// What the microgrids could each save alone, summed.
    pub saving: f64,
    /// What large deviations that were too many to search might add to that.
    pub unsearched: f64,
    /// What a search of either-or choices could not rule out.
    pub unproven: f64,
    /// Whether the method has failed to show that the purchases are within the tolerance.
    pub is_in_doubt: bool,
    pub warnings: Vec<String>,
}

impl Verdict {
    /// In doubt if there is a `reason`.
    pub fn doubted_for(reason: Option<String>) -> Self {
        Self { is_in_doubt: reason.is_some(), warnings: reason.into_iter().collect(), ..Self::default() }
    }
}

impl Outcome {
    /// With no rounds counted, and no price on a shared limit.
    pub fn new(
        problem: &Problem,
        schedules: Vec<Schedule>,
        (prices, slopes): (PerMicrogrid, PerMicrogrid),
        Verdict { saving, unsearched, unproven, is_in_doubt, mut warnings }: Verdict,
    ) -> Self {
        let costs = gap_scale(problem, &schedules, &prices);
        let [gap, unsearched, unproven] = [saving, unsearched, unproven].map(|money| money.max(0.0) / costs);
        if unproven > PROVEN {
            warnings.push(format!(
                "the search of on/off choices and directions was cut short; this is its best plan, and other choices \
                 could save at most {unproven:.1e} of the costs, which the Nash gap includes"
            ));
        }
        if unsearched > NO_GAP {
            warnings.push(format!(
                "either-or choices, or a price that steps, levels off or falls, allow too many large deviations to try \
                 them all; the untried could add at most {unsearched:.1e} to the Nash gap"
            ));
        }
        Self {
            status: if is_in_doubt || unproven > PROVEN { Status::BudgetSpent } else { Status::Converged },
            rounds: 0,
            schedules,
            prices,
            slopes,
            limit_prices: Vec::new(),
            measured: Vec::new(),
            linearised: None,
            yielded: None,
            nash_gap: gap + unproven,
            warnings,
        }
    }

    /// A solver's answer at these prices and slopes. It costs no solve.
    pub fn solved(
        problem: &Problem,
        answer: Equilibrium,
        prices: (PerMicrogrid, PerMicrogrid),
        verdict: Verdict,
    ) -> Self {
        let Equilibrium { schedules, limit_prices, choices, .. } = answer;
        let outcome = Self::new(problem, schedules, prices, Verdict { unproven: choices.unproven, ..verdict });
        Self { limit_prices, ..outcome }
    }

    /// For a reason that the method which made the plan could not see.
    pub fn doubted(mut self, reason: impl Into<String>) -> Self {
        self.warnings.insert(0, reason.into());
        Self { status: Status::BudgetSpent, ..self }
    }
}

/// The money of which a Nash gap is a share: the sum of the microgrids' absolute costs. Where nobody pays anything, it
/// is the bill of a typical total.
pub fn gap_scale(problem: &Problem, schedules: &[Schedule], prices: &[Vec<f64>]) -> f64 {
    let (grids, hours) = (problem.microgrids.iter().zip(schedules).zip(prices), problem.horizon.hours());
    match grids.map(|((grid, schedule), prices)| grid.cost(schedule, prices, hours).abs()).sum() {
        0.0 => {
            Some(peak(&prices.concat())).filter(|&price| price > 0.0).unwrap_or(1.0) * Reach::new(problem).scale * hours
        }
        costs => costs,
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
