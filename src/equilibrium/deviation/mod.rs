//! What a microgrid could save by changing only its own plan, however far it goes.
//!
//! It minimises `own costs + Σ B[t](p[t])` over its schedules. With `μ[t]` its marginal cost of supply at the present
//! schedule, weak duality bounds the saving by `Σ (B[t](p[t]) − μ[t]·p[t] − min (B[t](q) − μ[t]·q))`.

mod bill;
mod envelope;
mod search;
pub mod tangent;
#[cfg(test)]
mod tests;

pub use bill::{MARGIN, PriceCurve};

use super::{Outcome, Verdict};
use crate::dispatch::{Headroom, Responder, SolveError, best_alternative};
use crate::model::{Curve, Market, Microgrid, Problem, Schedule, totals};
use bill::Bill;

pub struct Deviation {
    /// The best plan found, and what it saves.
    pub schedule: Schedule,
    pub saving: f64,
    /// How much more a plan might save among those that were too many to search; mostly zero.
    pub unsearched: f64,
}

impl Deviation {
    /// The one that was found to save most, with its microgrid.
    pub fn most_profitable(deviations: Vec<Self>) -> Option<(usize, Self)> {
        deviations.into_iter().enumerate().max_by(|a, b| a.1.saving.total_cmp(&b.1.saving))
    }
}

/// Prices `schedules` in a known market, and adds to the `verdict` what the microgrids could save there.
pub fn judge(
    problem: &Problem,
    market: &Market,
    schedules: Vec<Schedule>,
    verdict: Verdict,
) -> Result<Outcome, SolveError> {
    let (deviations, purchases) = (best_deviations(problem, market, &schedules)?, Schedule::purchases(&schedules));
    let [saving, unsearched] =
        deviations.iter().fold([0.0; 2], |sum, own| [sum[0] + own.saving, sum[1] + own.unsearched]);
    let slope = totals(&purchases).into_iter().enumerate().map(|(t, total)| market.at(t, total).slope).collect();
    let prices = (market.quote(&purchases), vec![slope; purchases.len()]);
    Ok(Outcome::new(problem, schedules, prices, Verdict { saving, unsearched, ..verdict }))
}

/// What the microgrids could each save alone in `market`, summed, over the sum of their absolute costs.
pub fn nash_gap(problem: &Problem, market: &Market, schedules: &[Schedule]) -> Result<f64, SolveError> {
    Ok(judge(problem, market, schedules.to_vec(), Verdict::default())?.nash_gap)
}

/// Each microgrid's best plan against the others' purchases, among those that fit the network's limits.
pub fn best_deviations(
    problem: &Problem,
    market: &Market,
    schedules: &[Schedule],
) -> Result<Vec<Deviation>, SolveError> {
    let total = totals(&Schedule::purchases(schedules));
    let powers =
        problem.microgrids.iter().zip(schedules).flat_map(|(grid, plan)| grid.demand.iter().chain(&plan.purchase));
    let scale = powers.map(|power| power.abs()).sum::<f64>() / (2 * total.len()) as f64;
    let scale = if scale.is_normal() { scale } else { 1.0 };
    let headroom = Headroom::new(problem, schedules);
    let deviate = |(h, schedule)| {
        let curves = (0..total.len()).map(|slot| (market.of_slot(slot), total[slot]));
        Deviator::new(problem, &headroom.confine(h), schedule, curves, scale).search()
    };
    schedules.iter().enumerate().map(deviate).collect()
}

impl PriceCurve for &Curve {
    fn price(&self, total: f64) -> f64 {
        self.at(total).price
    }

    fn corners(&self) -> impl Iterator<Item = f64> {
        self.corners.iter().copied()
    }
}

/// One microgrid that thinks of leaving its schedule.
pub struct Deviator<'a, T> {
    problem: &'a Problem,
    grid: &'a Microgrid,
    schedule: &'a Schedule,
    /// By slot, with what the others buy.
    curves: Vec<(T, f64)>,
    bills: Vec<Bill>,
}

impl<'a, T: PriceCurve> Deviator<'a, T> {
    /// Each slot's curve comes with the present total. `scale` is a typical total.
    pub fn new(
        problem: &'a Problem,
        grid: &'a Microgrid,
        schedule: &'a Schedule,
        curves: impl Iterator<Item = (T, f64)>,
        scale: f64,
    ) -> Self {
        let curves: Vec<_> = curves.zip(&schedule.purchase).map(|((curve, total), own)| (curve, total - own)).collect();
        let bill = |(t, (curve, others)): (usize, &(T, f64))| {
            let now = schedule.purchase[t];
            let ((least, most), (low, high)) = (grid.purchase_reach(t), grid.connection.bounds(t));
            let (low, high) = (low.max(least), high.min(most));
            Bill::new(curve, *others, now, (low.min(now), high.max(now)), scale)
        };
        let bills = curves.iter().enumerate().map(bill).collect();
        Self { problem, grid, schedule, curves, bills }
    }

    /// The most that can be saved, given the marginal cost of own supply in each slot of the schedule. Device costs
    /// are convex, so supply never gets cheaper than that. It costs no solve.
    pub fn bound(&self, supply_costs: impl Iterator<Item = f64>) -> f64 {
        let saving = |(t, supply_cost): (usize, f64)| {
            let now = self.schedule.purchase[t];
            (self.paid(t, now) - supply_cost * now - self.bills[t].least_net(supply_cost)).max(0.0)
        };
        self.problem.horizon.hours() * supply_costs.enumerate().map(saving).sum::<f64>()
    }

    /// Goes on from the best deviation that keeps the choices to the best of all.
    fn with_any_choices(&self, mut best: Deviation) -> Deviation {
        let bills: Vec<_> = self.bills.iter().map(|bill| bill.0.as_slice()).collect();
        let (horizon, microgrids) = (self.problem.horizon, self.problem.microgrids.len());
        let alternative = best_alternative(self.grid, horizon, self.schedule, &bills, microgrids);
        if let Some((plan, saving)) = alternative.better.filter(|better| better.1 > best.saving) {
            (best.schedule, best.saving) = (plan, saving);
        }
        Deviation { unsearched: alternative.most.map_or(0.0, |most| (most - best.saving).max(0.0)), ..best }
    }

    pub fn search(&self) -> Result<Deviation, SolveError> {
        self.search_within(usize::MAX)
    }

    /// Branches at most `most_cuts` times.
    pub fn search_within(&self, most_cuts: usize) -> Result<Deviation, SolveError> {
        let mut search = search::Search::new(self);
        // Where the bills are convex, one answer to their shape at the schedule is usually proof enough.
        let held = self.grid.has_binaries().then(|| self.grid.held(self.schedule));
        let mut responder = Responder::new(held.as_ref().unwrap_or(self.grid), self.problem.horizon);
        let shapes = self.bills.iter().zip(&self.schedule.purchase).map(|(bill, &now)| bill.marginal_line(now));
        let (price, curvature): (Vec<_>, Vec<_>) = shapes.unzip();
        let ranges: Vec<_> = self.bills.iter().map(Bill::range).collect();
        let answer = responder.respond(&price, &curvature, Some(&ranges))?;
        search.consider(&answer);

        let supply_costs: Vec<_> = (0..price.len()).map(|t| responder.marginal_cost(t)).collect();
        let least = self.cost_with(&answer, |t, own| self.bills[t].least_net(supply_costs[t]) + supply_costs[t] * own);
        if search.may_improve(least) {
            let spare = (search.lowest() - least) / self.problem.horizon.hours();
            search.branch(
                &mut responder,
                self.bills.iter().zip(supply_costs).map(|(bill, cost)| bill.trimmed(cost, spare)),
                least,
                most_cuts,
            );
        }
        Ok(if held.is_some() || responder.has_guessed {
            self.with_any_choices(search.finish())
        } else {
            search.finish()
        })
    }

    /// The true bill per hour.
    fn paid(&self, slot: usize, purchase: f64) -> f64 {
        let (curve, others) = &self.curves[slot];
        curve.price(others + purchase) * purchase + curve.others_bill(others + purchase)
    }

    fn cost(&self, schedule: &Schedule) -> f64 {
        self.cost_with(schedule, |t, own| self.paid(t, own))
    }

    fn cost_with(&self, schedule: &Schedule, bill: impl Fn(usize, f64) -> f64) -> f64 {
        let per_hour = |(t, &own): (usize, &f64)| bill(t, own) + self.grid.own_cost_per_hour(schedule, t);
        self.problem.horizon.hours() * schedule.purchase.iter().enumerate().map(per_hour).sum::<f64>()
    }
}
