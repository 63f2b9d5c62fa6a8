//! Branch and bound over bills that are not convex.
//!
//! The best answer to the bills' convex envelopes costs no more than any plan. Where it lies under a true bill, that
//! slot's range is cut in two, and each half is searched alike.

use std::rc::Rc;

use super::bill::{Bill, PriceCurve};
use super::envelope::Envelope;
use super::{Deviation, Deviator};
use crate::dispatch::{Responder, SolveError};
use crate::model::Schedule;
use crate::numerics::milp::tree::{Relaxation, Tree, Visit};

/// What is not searched for: this share of the cost, and this share of the saving found.
const NEGLIGIBLE: f64 = 1e-9;
const CLOSE_ENOUGH: f64 = 1e-3;
/// Bounds the solves times their size, for all microgrids together: about 4,000 solves of 24 slots.
const MOST_WORK: usize = 3_000_000;
/// A search is given up if twice the cuts leave this share of what is unsearched, as where every bill is concave.
const STALLED: f64 = 0.85;

type Envelopes = Vec<Rc<Envelope>>;

/// A range for each slot, in which a better plan may lie: those of its parent, and one that was cut.
type Node = (Envelopes, Option<(usize, Bill)>);

pub struct Search<'a, T> {
    deviator: &'a Deviator<'a, T>,
    present_cost: f64,
    lowest: f64,
    best: Schedule,
    /// The least cost in the ranges that were not searched.
    bound: f64,
}

impl<'a, T: PriceCurve> Search<'a, T> {
    pub fn new(deviator: &'a Deviator<'a, T>) -> Self {
        let cost = deviator.cost(deviator.schedule);
        let best = deviator.schedule.clone();
        Self { deviator, present_cost: cost, lowest: cost, best, bound: f64::INFINITY }
    }

    pub fn lowest(&self) -> f64 {
        self.lowest
    }

    pub fn consider(&mut self, plan: &Schedule) {
        let cost = self.deviator.cost(plan);
        if cost < self.lowest {
            (self.lowest, self.best) = (cost, plan.clone());
        }
    }

    pub fn may_improve(&self, least_cost: f64) -> bool {
        least_cost < self.lowest - self.tolerance()
    }

    fn tolerance(&self) -> f64 {
        (NEGLIGIBLE * self.present_cost.abs()).max(CLOSE_ENOUGH * (self.present_cost - self.lowest))
    }

    /// Searches the ranges of `bills`, in which no plan costs under `least_cost`; the most promising part first.
    pub fn branch(
        &mut self,
        responder: &mut Responder,
        bills: impl Iterator<Item = Bill>,
        least_cost: f64,
        most_cuts: usize,
    ) {
        let envelopes: Envelopes = bills.map(Envelope::new).map(Rc::new).collect();
        let slots = envelopes.len();
        let (mut tree, mut explorer) = (Tree::new(least_cost, (envelopes, None)), Explorer { search: self, responder });
        tree.search(&mut explorer, |_, visits| visits == 0);
        let microgrids = explorer.search.deviator.problem.microgrids.len();
        let work_of_a_cut = 2 * slots * (explorer.responder.segments() + slots) * microgrids;
        let most = (MOST_WORK / work_of_a_cut).clamp(16, 2000).min(most_cuts);
        let (mut cuts, mut at_last_check) = (32, f64::INFINITY);
        loop {
            let is_done = tree.search(&mut explorer, |_, visits| visits <= 2 * cuts.min(most));
            explorer.search.bound = tree.bound();
            let unsearched = explorer.search.unsearched();
            if is_done || cuts >= most || unsearched > STALLED * at_last_check {
                break;
            }
            (cuts, at_last_check) = (2 * cuts, unsearched);
        }
    }

    fn explore(&mut self, responder: &mut Responder, envelopes: Envelopes) -> Visit<Node> {
        let segments: Vec<_> = envelopes.iter().map(|slot| slot.floor.0.as_slice()).collect();
        let plan = match responder.respond_to_segments(&segments) {
            Ok(plan) => plan,
            Err(SolveError::Infeasible { .. }) => return Visit::Closed,
            Err(SolveError::Inaccurate) => return Visit::Unsolved,
        };
        self.consider(&plan);
        let least_cost = self.deviator.cost_with(&plan, |t, own| envelopes[t].at(own));
        if !self.may_improve(least_cost) {
            return Visit::Closed;
        }
        let matters = self.tolerance() / (self.deviator.problem.horizon.hours() * envelopes.len() as f64);
        let excess = |(t, &own): (usize, &f64)| (t, self.deviator.paid(t, own) - envelopes[t].at(own));
        let mut slots: Vec<_> = plan.purchase.iter().enumerate().map(excess).filter(|slot| slot.1 > matters).collect();
        slots.sort_by(|a, b| b.1.total_cmp(&a.1));
        // With nothing to cut, what is left is the parabolas' own miss.
        let cut = slots.into_iter().find_map(|(t, _)| Some((t, envelopes[t].cut(plan.purchase[t], matters)?)));
        let Some((slot, halves)) = cut else { return Visit::Closed };
        Visit::Split(halves.map(|half| (least_cost, (envelopes.clone(), Some((slot, half))))))
    }

    /// How much less than the best plan found another might cost.
    fn unsearched(&self) -> f64 {
        if self.may_improve(self.bound) { self.lowest - self.bound } else { 0.0 }
    }

    pub fn finish(self) -> Deviation {
        Deviation { saving: self.present_cost - self.lowest, unsearched: self.unsearched(), schedule: self.best }
    }
}

struct Explorer<'a, 'b, T> {
    search: &'b mut Search<'a, T>,
    responder: &'b mut Responder,
}

impl<T: PriceCurve> Relaxation for Explorer<'_, '_, T> {
    type Node = Node;

    const DIVE: f64 = 0.0;

    fn visit(&mut self, (mut envelopes, cut): Node, _: bool) -> Visit<Node> {
        if let Some((slot, half)) = cut {
            envelopes[slot] = Rc::new(Envelope::new(half));
        }
        self.search.explore(self.responder, envelopes)
    }

    fn cutoff(&self) -> f64 {
        self.search.lowest - self.search.tolerance()
    }
}
