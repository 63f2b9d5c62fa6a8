//! Feasible setpoints, with what they cost at given prices.

use super::linearisation::MarginalBills;
use super::{Outcome, SlotPrices, Status};
use crate::dispatch::{Choices, Equilibrium};
use crate::model::{LimitPrice, PerMicrogrid, Problem, Schedule};

/// A smaller Nash gap counts as none.
pub const NO_GAP: f64 = 1e-6;

/// One slot of a plan. Lists run over the microgrids.
#[derive(Clone, Debug)]
pub struct SlotPlan {
    pub purchases: Vec<f64>,
    pub total: f64,
    pub prices: Vec<f64>,
    /// The marginal bills that the devices were scheduled against, without the congestion price.
    pub marginal: Vec<f64>,
    pub own_slope: Vec<f64>,
    pub total_slope: f64,
}

#[derive(Clone, Debug)]
pub struct Plan {
    pub schedules: Vec<Schedule>,
    pub slots: Vec<SlotPlan>,
    pub limit_prices: Vec<LimitPrice>,
    pub costs: Vec<f64>,
    /// What the microgrids could each save alone, summed; an upper bound until it has been searched for.
    pub saving: f64,
    /// What deviations that were too many to search might add to that.
    pub unsearched: f64,
    /// Whether no small change pays. A large one still may: see `saving`.
    pub settled: bool,
    pub choices: Choices,
}

impl Plan {
    /// A plan that is not yet priced.
    pub(super) fn new(answer: Equilibrium, bills: Vec<MarginalBills>) -> Self {
        let slot = |(t, bills): (usize, MarginalBills)| {
            let purchases: Vec<f64> = answer.schedules.iter().map(|schedule| schedule.purchase[t]).collect();
            SlotPlan {
                total: purchases.iter().sum(),
                prices: Vec::new(),
                marginal: bills.at(&purchases).collect(),
                own_slope: bills.true_slope,
                total_slope: bills.total_slope,
                purchases,
            }
        };
        let slots = bills.into_iter().enumerate().map(slot).collect();
        Self {
            choices: answer.choices,
            schedules: answer.schedules,
            slots,
            limit_prices: answer.limit_prices,
            costs: Vec::new(),
            saving: 0.0,
            unsearched: 0.0,
            settled: false,
        }
    }

    pub(super) fn price(&mut self, problem: &Problem, prices: &[SlotPrices]) {
        self.slots.iter_mut().zip(prices).for_each(|(slot, prices)| slot.prices = prices.quote(&slot.purchases));
        let paid = self.prices();
        let players = problem.microgrids.iter().zip(&self.schedules).zip(&paid);
        self.costs = players.map(|((grid, plan), paid)| grid.cost(plan, paid, problem.horizon.hours())).collect();
    }

    pub fn may_leave_savings(&self) -> bool {
        self.gap_of(self.saving) > NO_GAP
    }

    /// Whether nobody gains by leaving, and the purchases are right to this relative `tolerance`.
    pub fn is_equilibrium(&self, tolerance: f64) -> bool {
        // Costs are flat at their minimum, so an error leaves a gap of about its square.
        !self.may_leave_savings() && (self.settled || self.gap_of(self.saving) <= tolerance * tolerance / 10.0)
    }

    pub fn purchases_by_slot(&self) -> Vec<Vec<f64>> {
        self.slots.iter().map(|slot| slot.purchases.clone()).collect()
    }

    pub fn prices(&self) -> PerMicrogrid {
        by_microgrid(&self.slots, |slot| &slot.prices)
    }

    /// As a method's answer, with no rounds counted.
    pub fn outcome(&self, converged: bool, warning: Option<String>) -> Outcome {
        Outcome {
            status: if converged { Status::Converged } else { Status::BudgetSpent },
            rounds: 0,
            schedules: self.schedules.clone(),
            prices: self.prices(),
            limit_prices: self.limit_prices.clone(),
            measured: Vec::new(),
            nash_gap: self.gap_of(self.saving),
            warnings: warning.into_iter().collect(),
        }
        .with_unproven(self.gap_of(self.choices.unproven))
    }

    /// `saving` as a share of the microgrids' absolute costs.
    pub fn gap_of(&self, saving: f64) -> f64 {
        let costs: f64 = self.costs.iter().map(|cost| cost.abs()).sum();
        if saving > 0.0 { saving / if costs > 0.0 { costs } else { saving } } else { 0.0 }
    }
}

/// Turns lists by slot into lists by microgrid.
pub fn by_microgrid<T>(slots: &[T], list: impl Fn(&T) -> &[f64]) -> PerMicrogrid {
    let count = slots.first().map_or(0, |slot| list(slot).len());
    (0..count).map(|h| slots.iter().map(|slot| list(slot)[h]).collect()).collect()
}
