//! Branch and bound over bills that are not convex.
//!
//! The best answer to the bills' convex envelopes costs no more than any plan. Where it lies under a true bill, that
//! slot's range is cut in two, and each half is searched alike.

use std::rc::Rc;

use super::bill::{Bill, PriceCurve};
use super::envelope::Envelope;
use super::{Deviation, Deviator};
use crate::model::Schedule;
use crate::solver::{Responder, SolveError};

/// What is not searched for: this share of the cost, and this share of the saving found.
const NEGLIGIBLE: f64 = 1e-9;
const CLOSE_ENOUGH: f64 = 1e-3;
/// Bounds the solves times their size, for all microgrids together: about 4,000 solves of 24 slots.
const MOST_WORK: usize = 3_000_000;
/// A search is given up if twice the cuts leave this share of what is unsearched, as where every bill is concave.
const STALLED: f64 = 0.85;

type Envelopes = Vec<Rc<Envelope>>;

/// A range for each slot, in which a better plan may lie.
struct Node {
    envelopes: Envelopes,
    least_cost: f64,
    slot: usize,
    halves: [Bill; 2],
}

pub struct Search<'a, T> {
    deviator: &'a Deviator<'a, T>,
    present_cost: f64,
    lowest: f64,
    purchase: Vec<f64>,
    open: Vec<Node>,
    /// The least cost in the ranges that the solver failed on.
    unsolved: f64,
}

impl<'a, T: PriceCurve> Search<'a, T> {
    pub fn new(deviator: &'a Deviator<'a, T>) -> Self {
        let cost = deviator.cost(deviator.schedule);
        let purchase = deviator.schedule.purchase.clone();
        Self { deviator, present_cost: cost, lowest: cost, purchase, open: Vec::new(), unsolved: f64::INFINITY }
    }

    pub fn lowest(&self) -> f64 {
        self.lowest
    }

    pub fn consider(&mut self, plan: &Schedule) {
        let cost = self.deviator.cost(plan);
        if cost < self.lowest {
            (self.lowest, self.purchase) = (cost, plan.purchase.clone());
        }
    }

    pub fn may_improve(&self, least_cost: f64) -> bool {
        least_cost < self.lowest - self.tolerance()
    }

    fn tolerance(&self) -> f64 {
        (NEGLIGIBLE * self.present_cost.abs()).max(CLOSE_ENOUGH * (self.present_cost - self.lowest))
    }

    /// Searches the ranges of `bills`, in which no plan costs under `least_cost`; the most promising part first.
    pub fn branch(&mut self, responder: &mut Responder, bills: impl Iterator<Item = Bill>, least_cost: f64) {
        let envelopes: Envelopes = bills.map(Envelope::new).map(Rc::new).collect();
        let slots = envelopes.len();
        self.explore(responder, envelopes, least_cost);
        let work_of_a_cut = 2 * slots * (responder.segments() + slots) * self.deviator.problem.microgrids.len();
        let mut at_last_check = f64::INFINITY;
        for cuts in 0..(MOST_WORK / work_of_a_cut).clamp(16, 2000) {
            if cuts >= 32 && cuts.is_power_of_two() {
                let unsearched = self.unsearched();
                if unsearched > STALLED * at_last_check {
                    break;
                }
                at_last_check = unsearched;
            }
            let cheapest =
                (0..self.open.len()).min_by(|&a, &b| self.open[a].least_cost.total_cmp(&self.open[b].least_cost));
            let Some(index) = cheapest.filter(|&index| self.may_improve(self.open[index].least_cost)) else { break };
            let Node { envelopes, least_cost, slot, halves } = self.open.swap_remove(index);
            for half in halves {
                let mut envelopes = envelopes.clone();
                envelopes[slot] = Rc::new(Envelope::new(half));
                self.explore(responder, envelopes, least_cost);
            }
        }
    }

    fn explore(&mut self, responder: &mut Responder, envelopes: Envelopes, known_least: f64) {
        let segments: Vec<_> = envelopes.iter().map(|slot| slot.floor.0.as_slice()).collect();
        let plan = match responder.respond_to_segments(&segments) {
            Ok(plan) => plan,
            Err(SolveError::Infeasible { .. }) => return,
            Err(SolveError::Inaccurate) => return self.unsolved = self.unsolved.min(known_least),
        };
        self.consider(&plan);
        let least_cost = self.deviator.cost_with(&plan, |t, own| envelopes[t].at(own));
        if !self.may_improve(least_cost) {
            return;
        }
        let matters = self.tolerance() / (self.deviator.problem.horizon.hours() * envelopes.len() as f64);
        let excess = |(t, &own): (usize, &f64)| (t, self.deviator.paid(t, own) - envelopes[t].at(own));
        let mut slots: Vec<_> = plan.purchase.iter().enumerate().map(excess).filter(|slot| slot.1 > matters).collect();
        slots.sort_by(|a, b| b.1.total_cmp(&a.1));
        // With nothing to cut, what is left is the parabolas' own miss.
        let cut = slots.into_iter().find_map(|(t, _)| Some((t, envelopes[t].cut(plan.purchase[t], matters)?)));
        self.open.extend(cut.map(|(slot, halves)| Node { envelopes, least_cost, slot, halves }));
    }

    /// How much less than the best plan found another might cost.
    fn unsearched(&self) -> f64 {
        let least = self.open.iter().map(|node| node.least_cost).fold(self.unsolved, f64::min);
        if self.may_improve(least) { self.lowest - least } else { 0.0 }
    }

    pub fn finish(self) -> Deviation {
        Deviation { saving: self.present_cost - self.lowest, unsearched: self.unsearched(), purchase: self.purchase }
    }
}
