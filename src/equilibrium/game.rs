//! The game under prices that bend, kink or differ by microgrid, solved as a sequence of linear games.
//!
//! At an equilibrium each microgrid's marginal cost of supply equals its marginal bill, which the [`Conduct`] defines.
//! Where prices are not convex there may be several local equilibria, or no equilibrium at all. The search then
//! follows the most profitable large deviation a few times, and keeps the plan that leaves the least to be saved.

use std::sync::Arc;

use super::deviation::{Deviation, Deviator, MARGIN};
use super::linearisation::{LinearisationPoint, MarginalBills, linearise_nodal};
use super::{Conduct, Plan, Reach, SlotPlan, SlotPrices, by_microgrid};
use crate::dispatch::{Headroom, LinearGame, SolveError, Solver};
use crate::model::{Microgrid, PerMicrogrid, Problem, Schedule};

const MAX_LINEAR_GAMES: usize = 100;
/// Only so many of them search the either-or choices, which could otherwise flip for ever.
const SEARCHING_GAMES: usize = 3;
const MAX_RESTARTS: usize = 6;
/// Savings under this share of a microgrid's cost are not searched for.
const NEGLIGIBLE: f64 = 1e-8;

/// A plan with the linearisation points that led to it.
type Found = (Plan, Vec<LinearisationPoint>);

/// How exactly a game is solved. Both are shares of a typical total.
#[derive(Clone, Copy, Debug)]
pub struct Precision {
    /// The error of the purchases at which to stop.
    pub accuracy: f64,
    /// The distance that a plan keeps from a corner, on its cheap side.
    pub margin: f64,
}

impl Precision {
    /// Well within the relative `tolerance`, for prices that were learnt.
    pub fn within(tolerance: f64) -> Self {
        Self { accuracy: (tolerance / 100.0).clamp(1e-9, 1e-6), margin: MARGIN }
    }
}

pub struct Game {
    pub problem: Arc<Problem>,
    pub reach: Reach,
    pub conduct: Conduct,
    solver: Solver,
    precision: Precision,
    last: Option<Found>,
    /// The answer of the last search.
    searched: Option<Found>,
}

impl Game {
    pub fn new(problem: Arc<Problem>, conduct: Conduct, precision: Precision) -> Self {
        let (reach, solver) = (Reach::new(&problem), Solver::new(&problem));
        Self { problem, reach, conduct, solver, precision, last: None, searched: None }
    }

    /// Goes on with the same microgrids under other network limits.
    pub fn constrain(&mut self, problem: Arc<Problem>) {
        *self = Self::new(problem, self.conduct, self.precision);
    }

    /// A plan that no small change improves. Each call starts from the last answer, and solves nothing if that
    /// still holds.
    pub fn solve(&mut self, prices: &[SlotPrices]) -> Result<Plan, SolveError> {
        let (last, before) = self.last.take().unzip();
        let start = last.as_ref().map_or_else(|| self.middle_of_reach(), Plan::purchases_by_slot);
        let mut points = self.points(prices, &start, before.as_deref());
        let mut plan = self.settle(prices, start, &mut points, last)?;
        self.judge(prices, &mut plan, false);
        Ok(self.last.insert((plan, points)).0.clone())
    }

    /// Goes on from [`Self::solve`] with the same prices: the equilibrium, or else the plan with the smallest Nash
    /// gap among those met now and the one that the last search gave.
    pub fn search(&mut self, prices: &[SlotPrices]) -> Result<Plan, SolveError> {
        let mut best = self.last.take().ok_or(SolveError::Inaccurate)?;
        let mut next = self.judge(prices, &mut best.0, true);
        for _ in 0..MAX_RESTARTS {
            let Some(start) = next else { break };
            let mut points = self.points(prices, &start, None);
            let Ok(mut plan) = self.settle(prices, start, &mut points, None) else { break };
            next = self.judge(prices, &mut plan, true);
            if plan.saving < best.0.saving {
                best = (plan, points);
            }
        }
        if let Some((mut plan, points)) = self.searched.take().filter(|_| best.0.may_leave_savings()) {
            plan.settled = false;
            self.judge(prices, &mut plan, true);
            if plan.saving < best.0.saving {
                best = (plan, points);
            }
        }
        self.searched = Some(best.clone());
        Ok(self.last.insert(best).0.clone())
    }

    /// The purchases if the marginal bills of `plan` were higher by `nudge`, given by slot.
    pub fn nudged(&mut self, plan: &Plan, nudge: &[Vec<f64>]) -> Result<PerMicrogrid, SolveError> {
        let bills = plan.slots.iter().zip(nudge).map(|(slot, nudge)| {
            let common = slot.total_slope * slot.total;
            let price = |h: usize| slot.marginal[h] + nudge[h] - slot.own_slope[h] * slot.purchases[h] - common;
            let (price, own_slope) = ((0..nudge.len()).map(price).collect(), slot.own_slope.clone());
            MarginalBills { price, own_slope, total_slope: slot.total_slope, true_slope: Vec::new() }
        });
        self.solver.keep_choices(true);
        let answer = self.solver.solve(&linear_game(&bills.collect::<Vec<_>>()))?;
        Ok(Schedule::purchases(&answer.schedules))
    }

    fn middle_of_reach(&self) -> Vec<Vec<f64>> {
        let middle = |&(low, high): &(f64, f64)| (low.max(high - self.reach.scale) + high) / 2.0;
        self.reach.ranges.iter().map(|ranges| ranges.iter().map(middle).collect()).collect()
    }

    fn points(
        &self,
        prices: &[SlotPrices],
        start: &[Vec<f64>],
        before: Option<&[LinearisationPoint]>,
    ) -> Vec<LinearisationPoint> {
        let point = |(t, prices): (usize, &SlotPrices)| {
            let total = start[t].iter().sum();
            match (prices, before) {
                (SlotPrices::Common(curve), Some(before)) if before[t].is_at(total) => before[t].carried_to(curve),
                _ => LinearisationPoint::new(total, self.conduct, self.reach.scale, self.precision.margin),
            }
        };
        prices.iter().enumerate().map(point).collect()
    }

    /// Solves linear games, each about the last answer, until the answer fits the prices it leads to.
    fn settle(
        &mut self,
        prices: &[SlotPrices],
        mut purchases: Vec<Vec<f64>>,
        points: &mut [LinearisationPoint],
        mut plan: Option<Plan>,
    ) -> Result<Plan, SolveError> {
        let mut solved = 0;
        loop {
            let linearise = |t: usize| match &prices[t] {
                SlotPrices::Common(curve) => points[t].linearise(curve, &purchases[t]),
                SlotPrices::Nodal(nodal) => linearise_nodal(nodal, self.conduct, &purchases[t]),
            };
            let bills: Vec<MarginalBills> = (0..prices.len()).map(linearise).collect();
            let fits = |(t, slot): (usize, &SlotPlan)| points[t].is_at(slot.total) && self.fits(slot, &bills[t]);
            let settled = plan.as_ref().is_some_and(|plan| plan.slots.iter().enumerate().all(fits));
            if let Some(plan) = plan.take_if(|_| settled || solved == MAX_LINEAR_GAMES) {
                return Ok(Plan { settled, ..plan });
            }
            self.solver.keep_choices(solved >= SEARCHING_GAMES);
            let next = match (self.solver.solve(&linear_game(&bills)), plan) {
                (Ok(answer), _) => Plan::new(answer, bills),
                (Err(SolveError::Inaccurate), Some(plan)) => return Ok(Plan { settled: false, ..plan }),
                (Err(error), _) => return Err(error),
            };
            for (t, slot) in next.slots.iter().enumerate() {
                purchases[t].clone_from(&slot.purchases);
                match &prices[t] {
                    SlotPrices::Common(curve) => points[t].follow(curve, &slot.purchases),
                    SlotPrices::Nodal(_) => points[t] = points[t].moved_to(slot.total),
                }
            }
            (plan, solved) = (Some(next), solved + 1);
        }
    }

    /// Whether the slot was scheduled against the marginal bills that hold at its purchases.
    fn fits(&self, slot: &SlotPlan, bills: &MarginalBills) -> bool {
        let size = self.reach.scale / slot.purchases.len() as f64;
        let mut pairs = bills.at(&slot.purchases).zip(&slot.marginal).zip(&bills.true_slope);
        pairs.all(|((now, then), slope)| {
            (now - then).abs() <= self.precision.accuracy * (slope * size).max(1e-3 * now.abs())
        })
    }

    /// Prices the plan and finds what it leaves to be saved. If that matters, returns the purchases, by slot,
    /// after the most profitable deviation.
    fn judge(&self, prices: &[SlotPrices], plan: &mut Plan, search: bool) -> Option<Vec<Vec<f64>>> {
        plan.price(&self.problem, prices);
        let headroom = Headroom::new(&self.problem, &plan.answer.schedules);
        let deviate = |h| self.deviation(prices, plan, h, &headroom.confine(h), search);
        let deviations: Vec<_> = (0..plan.answer.schedules.len()).map(deviate).collect();
        plan.saving = deviations.iter().map(|deviation| deviation.saving).sum();
        plan.unsearched = deviations.iter().map(|deviation| deviation.unsearched).sum();
        if search && plan.answer.choices.are_held {
            plan.answer.choices.unproven = std::mem::take(&mut plan.unsearched);
        }
        let (h, deviation) = Deviation::most_profitable(deviations)?;
        (plan.may_leave_savings() && deviation.schedule.purchase != plan.answer.schedules[h].purchase).then(|| {
            let mut purchases = plan.purchases_by_slot();
            purchases.iter_mut().zip(deviation.schedule.purchase).for_each(|(slot, purchase)| slot[h] = purchase);
            purchases
        })
    }

    /// Without `search`, or where that fails, it stays at the plan and bounds the saving.
    fn deviation(&self, prices: &[SlotPrices], plan: &Plan, h: usize, grid: &Microgrid, search: bool) -> Deviation {
        let schedule = &plan.answer.schedules[h];
        let curves = prices
            .iter()
            .zip(&plan.slots)
            .map(|(prices, slot)| (prices.seen_by(h, self.conduct, &slot.purchases), slot.total));
        let deviator = Deviator::new(&self.problem, grid, schedule, curves, self.reach.scale);
        let congestion = self
            .problem
            .congestion_price(&plan.answer.limit_prices)
            .into_iter()
            .flatten()
            .chain(std::iter::repeat(0.0));
        let bound = deviator.bound(plan.slots.iter().zip(congestion).map(|(slot, price)| slot.marginal[h] + price));
        let paid: Vec<f64> = plan.slots.iter().map(|slot| slot.prices[h]).collect();
        let cost = self.problem.microgrids[h].cost(schedule, &paid, self.problem.horizon.hours());
        // The bound says nothing of other choices than those that are held.
        let may_gain = plan.answer.choices.are_held || bound > NEGLIGIBLE * cost.abs();
        let found = (search && may_gain).then(|| deviator.search().ok()).flatten();
        found.unwrap_or_else(|| Deviation { schedule: schedule.clone(), saving: bound, unsearched: 0.0 })
    }
}

fn linear_game(bills: &[MarginalBills]) -> LinearGame {
    LinearGame {
        price: by_microgrid(bills, |slot| &slot.price),
        own_slope: by_microgrid(bills, |slot| &slot.own_slope),
        total_slope: bills.iter().map(|slot| slot.total_slope).collect(),
        coupling: Default::default(),
    }
}
