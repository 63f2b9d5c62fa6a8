//! All that a horizon's quotes say of a market whose prices are the gradient of a convex cost.

use std::ops::Range;
use std::sync::Arc;

use super::planes::{Planes, Point, Units};
use super::refusals::Refusals;
use crate::dispatch::{Equilibrium, SolveError};
use crate::equilibrium::{MethodError, Outcome, Reach, Verdict, by_microgrid, gap_scale};
use crate::learning::price_model::bounds::ProbeBounds;
use crate::learning::price_model::round::{Round, flatten};
use crate::learning::price_model::thresholds::{FIRST_PRICE_TRIES, GUIDED_ROUNDS, NOT_CONVEX, STEP_MARGIN};
use crate::model::vector::dot;
use crate::model::{PerMicrogrid, Problem, Schedule};

/// Slots with a cost of their own: one, or all where prices depend on other slots.
pub struct Block {
    pub slots: Range<usize>,
    pub planes: Planes,
    /// Quotes of an earlier horizon. They guide the search, and prove nothing.
    pub old: Vec<Point>,
}

pub struct Market {
    pub problem: Arc<Problem>,
    pub reach: Reach,
    pub units: Units,
    pub blocks: Vec<Block>,
    /// By slot, with that slot's priced purchases.
    pub carried: Vec<(Refusals, Vec<Point>)>,
    /// How far the steps are expected to have moved since the old quotes, as a share of a typical purchase.
    pub drift: f64,
    pub rounds: usize,
    /// The share of a purchase that a plan keeps from a step.
    pub margin: f64,
}

/// Feasible setpoints, with the prices of a round that asked for just their purchases.
#[derive(Clone)]
pub struct Candidate {
    pub plan: Equilibrium,
    pub quote: Option<PerMicrogrid>,
}

impl Candidate {
    pub fn purchases(&self) -> PerMicrogrid {
        Schedule::purchases(&self.plan.schedules)
    }

    /// Takes the prices of `round` if it asked for this plan and refused no slot.
    pub fn take_quote(&mut self, round: &Round) {
        if round.purchases == self.purchases() {
            self.quote = round.answer.refused.is_empty().then(|| round.answer.prices.clone());
        }
    }
}

impl Market {
    pub fn new(problem: Arc<Problem>, level: f64, tolerance: f64, is_separable: bool) -> Self {
        let (slots, reach) = (problem.horizon.slots, Reach::new(&problem));
        let width = if is_separable { 1 } else { slots };
        let block = |first: usize| Block { slots: first..first + width, planes: Planes::default(), old: Vec::new() };
        let (blocks, carried) = ((0..slots).step_by(width).map(block).collect(), vec![Default::default(); slots]);
        let margin = (tolerance / 10.0).clamp(STEP_MARGIN.0, STEP_MARGIN.1);
        Self {
            units: Units { scale: reach.scale, level },
            problem,
            reach,
            blocks,
            carried,
            drift: 0.0,
            rounds: 0,
            margin,
        }
    }

    pub fn add(&mut self, round: &Round) {
        self.rounds += 1;
        for block in &mut self.blocks {
            if let Some(point) = point(round, block.slots.clone()) {
                block.planes.add(point, self.units);
            }
            block.planes.bound(self.units);
        }
        for (t, (refusals, priced)) in self.carried.iter_mut().enumerate() {
            priced.extend(point(round, t..t + 1));
            let asked = flatten(&round.purchases, t..t + 1);
            refusals.update(&asked, round.answer.refused.contains(&t), priced, self.units.scale);
        }
    }

    pub fn bounds(&self, slot: usize) -> ProbeBounds<'_> {
        ProbeBounds::new(&self.problem, &self.reach, slot)
    }

    /// A typical purchase of one microgrid.
    pub fn size(&self) -> f64 {
        self.units.scale / self.problem.microgrids.len() as f64
    }

    /// The planes with the old quotes among them, in the first rounds.
    pub fn guided(&self) -> Option<Vec<Planes>> {
        let guided = |block: &Block| block.planes.with_old(&block.old, self.drift * self.size());
        (self.rounds < GUIDED_ROUNDS && self.blocks.iter().any(|block| !block.old.is_empty()))
            .then(|| self.blocks.iter().map(guided).collect())
    }

    pub fn has_cuts(&self) -> bool {
        self.carried.iter().any(|(refusals, _)| !refusals.cuts.is_empty())
    }

    pub fn is_priced(&self) -> bool {
        self.blocks.iter().all(|block| !block.planes.points.is_empty())
    }

    /// Purchases at this share of each microgrid's range.
    pub fn across(&self, slot: usize, share: f64) -> Vec<f64> {
        let ranges = self.reach.ranges[slot].iter();
        self.bounds(slot).confine(ranges.map(|(low, high)| low + share * (high - low)).collect())
    }

    /// While some slot has no price: purchases that the network is likely to carry. `None` when it is time to give up.
    pub fn seek_prices(&self) -> Option<PerMicrogrid> {
        let ask = |t: usize| match self.rounds {
            0 => self.bounds(t).idle(),
            2 => self.bounds(t).confine(vec![0.0; self.problem.microgrids.len()]),
            round => self.across(t, [0.0, 0.5, 1.0, 0.25, 0.75, 0.125][round.saturating_sub(2) % 6]),
        };
        (self.rounds < FIRST_PRICE_TRIES).then(|| self.probe(ask))
    }

    pub fn probe(&self, of_slot: impl Fn(usize) -> Vec<f64>) -> PerMicrogrid {
        by_microgrid(&(0..self.carried.len()).map(of_slot).collect::<Vec<_>>(), |slot| slot)
    }

    /// The error of a horizon in which some slot got no price.
    pub fn unpriced(&self) -> MethodError {
        let never = slot_list((0..self.carried.len()).filter(|&t| self.carried[t].1.is_empty()));
        let place = never.unwrap_or_else(|| "all slots at once".into());
        not_carried(format!("the market gave no price for {place} in {} rounds", self.rounds))
    }

    /// The largest error of a price that it takes to make the quotes those of a convex cost, over the price level.
    pub fn contradiction(&self) -> f64 {
        self.blocks.iter().map(|block| block.planes.price_error / self.units.level).fold(0.0, f64::max)
    }

    /// The quote, or else the prices of the highest planes.
    pub fn prices(&self, candidate: &Candidate) -> PerMicrogrid {
        let (purchases, count) = (candidate.purchases(), self.problem.microgrids.len());
        let highest = |Block { slots, planes, .. }: &Block| {
            planes.points[planes.highest(&flatten(&purchases, slots.clone()))].prices.clone()
        };
        candidate.quote.clone().unwrap_or_else(|| {
            let prices: Vec<f64> = self.blocks.iter().flat_map(highest).collect();
            by_microgrid(&prices.chunks(count).collect::<Vec<_>>(), |slot| slot)
        })
    }

    /// The sum of the microgrids' absolute costs, over which a gap is measured; always positive.
    pub fn costs(&self, candidate: &Candidate) -> f64 {
        let (prices, hours) = (self.prices(candidate), self.problem.horizon.hours());
        let costs = gap_scale(&self.problem, &candidate.plan.schedules, &prices);
        costs.max(1e-6 * self.units.level * self.units.scale * hours)
    }

    /// A doubt about the quotes takes the place of the `verdict`'s own warnings.
    pub fn outcome(
        &self,
        candidate: &Candidate,
        slopes: PerMicrogrid,
        mut verdict: Verdict,
    ) -> Result<Outcome, MethodError> {
        let purchases = candidate.purchases();
        let beyond = |t: usize, clearance: f64| {
            let at = flatten(&purchases, t..t + 1);
            self.carried[t].0.cuts.iter().any(|cut| dot(&cut.normal, &at) >= cut.refused - clearance)
        };
        let slots = || 0..self.carried.len();
        if let Some(place) = slot_list(slots().filter(|&t| candidate.quote.is_none() && beyond(t, 0.0))) {
            return Err(not_carried(format!("the market refused what the microgrids must buy in {place}")));
        }
        let at_limit = slot_list(slots().filter(|&t| beyond(t, 0.01 * self.size()))).map(|place| {
            format!(
                "the plan is close to purchases that got no price in {place}; that limit is known only from refusals"
            )
        });
        let contradiction = self.contradiction();
        let shortfall = if candidate.quote.is_none() {
            Some("no plan was quoted in full, so prices and costs are estimates; raise max_rounds".into())
        } else if contradiction > NOT_CONVEX {
            Some(format!(
                "the quotes miss those of a convex cost by {:.0}% of the price, so the Nash gap is a rough estimate; \
                 prices may be noisy, depend on other slots, or come from units that switch on and off",
                100.0 * contradiction
            ))
        } else {
            None
        };
        if let Some(reason) = shortfall {
            (verdict.is_in_doubt, verdict.warnings) = (true, vec![reason]);
        }
        verdict.warnings.extend(at_limit);
        Ok(Outcome::solved(&self.problem, candidate.plan.clone(), (self.prices(candidate), slopes), verdict))
    }
}

fn point(round: &Round, slots: Range<usize>) -> Option<Point> {
    let Round { purchases, answer } = round;
    let cost = answer.system_cost.as_ref().map(|costs| costs[slots.clone()].iter().sum::<f64>());
    (!answer.refused.iter().any(|slot| slots.contains(slot))).then(|| Point {
        purchases: flatten(purchases, slots.clone()),
        prices: flatten(&answer.prices, slots.clone()),
        cost: cost.filter(|cost| cost.is_finite()),
    })
}

fn not_carried(cause: String) -> MethodError {
    let message = format!("{cause}; relax the network's limits, or give the microgrids a shed_price or more supply");
    SolveError::Infeasible { microgrid: None, message }.into()
}

fn slot_list(slots: impl Iterator<Item = usize>) -> Option<String> {
    let slots: Vec<String> = slots.map(|slot| slot.to_string()).collect();
    match slots.len() {
        0 => None,
        1 => Some(format!("slot {}", slots[0])),
        2..=8 => Some(format!("slots {}", slots.join(", "))),
        count => Some(format!("slots {} and {} more", slots[..6].join(", "), count - 6)),
    }
}
