//! Feasible setpoints, with what they cost at given prices.

use super::linearisation::MarginalBills;
use super::outcome::NO_GAP;
use super::{Outcome, SlotPrices, Verdict, gap_scale};
use crate::dispatch::Equilibrium;
use crate::model::{PerMicrogrid, Problem};

/// One slot of a plan. Lists run over the microgrids.
#[derive(Clone, Debug)]
pub struct SlotPlan {
    pub purchases: Vec<f64>,
    pub total: f64,
    pub prices: Vec<f64>,
    slopes: Vec<f64>,
    /// The marginal bills that the devices were scheduled against, without the congestion price.
    pub marginal: Vec<f64>,
    pub own_slope: Vec<f64>,
    pub total_slope: f64,
}

#[derive(Clone, Debug)]
pub struct Plan {
    pub answer: Equilibrium,
    pub slots: Vec<SlotPlan>,
    pub(super) gap_scale: f64,
    /// What the microgrids could each save alone, summed; an upper bound until it has been searched for.
    pub saving: f64,
    /// What deviations that were too many to search might add to that.
    pub unsearched: f64,
    /// Whether no small change pays. A large one still may: see `saving`.
    pub settled: bool,
}

impl Plan {
    /// A plan that is not yet priced.
    pub(super) fn new(answer: Equilibrium, bills: Vec<MarginalBills>) -> Self {
        let slot = |(t, bills): (usize, MarginalBills)| {
            let purchases: Vec<f64> = answer.schedules.iter().map(|schedule| schedule.purchase[t]).collect();
            SlotPlan {
                total: purchases.iter().sum(),
                prices: Vec::new(),
                slopes: Vec::new(),
                marginal: bills.at(&purchases).collect(),
                own_slope: bills.true_slope,
                total_slope: bills.total_slope,
                purchases,
            }
        };
        let slots = bills.into_iter().enumerate().map(slot).collect();
        Self { answer, slots, gap_scale: 0.0, saving: 0.0, unsearched: 0.0, settled: false }
    }

    pub(super) fn price(&mut self, problem: &Problem, prices: &[SlotPrices]) {
        for (slot, prices) in self.slots.iter_mut().zip(prices) {
            (slot.prices, slot.slopes) = prices.at(&slot.purchases).iter().map(|own| (own.price, own.slope)).unzip();
        }
        self.gap_scale = gap_scale(problem, &self.answer.schedules, &by_microgrid(&self.slots, |slot| &slot.prices));
    }

    pub fn may_leave_savings(&self) -> bool {
        self.saving > NO_GAP * self.gap_scale
    }

    /// Whether nobody gains by leaving, and the purchases are right to this relative `tolerance`.
    pub fn is_equilibrium(&self, tolerance: f64) -> bool {
        // Costs are flat at their minimum, so an error leaves a gap of about its square.
        !self.may_leave_savings() && (self.settled || self.saving <= tolerance * tolerance / 10.0 * self.gap_scale)
    }

    pub fn purchases_by_slot(&self) -> Vec<Vec<f64>> {
        self.slots.iter().map(|slot| slot.purchases.clone()).collect()
    }

    /// As a method's answer. The plan's own savings are added to those of the `verdict`.
    pub fn outcome(&self, problem: &Problem, verdict: Verdict) -> Outcome {
        let prices = (by_microgrid(&self.slots, |slot| &slot.prices), by_microgrid(&self.slots, |slot| &slot.slopes));
        let verdict = Verdict { saving: self.saving + verdict.saving, unsearched: self.unsearched, ..verdict };
        Outcome::solved(problem, self.answer.clone(), prices, verdict)
    }
}

/// Turns lists by slot into lists by microgrid.
pub fn by_microgrid<T>(slots: &[T], list: impl Fn(&T) -> &[f64]) -> PerMicrogrid {
    let count = slots.first().map_or(0, |slot| list(slot).len());
    (0..count).map(|h| slots.iter().map(|slot| list(slot)[h]).collect()).collect()
}
