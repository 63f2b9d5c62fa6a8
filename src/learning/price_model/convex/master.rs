//! The cutting-plane program: the microgrids' schedules under the upper envelope of the planes.
//!
//! ```text
//! minimise  device costs + Σ y   subject to   y ≥ heightⱼ + λⱼ·(p − pⱼ)   for each plane j of each block
//! ```
//!
//! The multipliers of a block's planes add up to one. Their mean of the `λⱼ` is the price at which the answer is the
//! microgrids' own best choice. The planes are taken at `(1 + margin)·p`, which moves each step towards the side on which
//! the microgrids together pay less, and the answer with it.

use std::ops::Range;

use super::market::Market;
use super::planes::Planes;
use crate::dispatch::{Auxiliary, Coupling, Equilibrium, LinearGame, Row, SolveError, Solver, Term};
use crate::learning::price_model::thresholds::{PRICE_ROUNDING, REFUSAL_PENALTY};
use crate::model::PerMicrogrid;
use crate::model::vector::{distance, dot};

pub struct Master<'a> {
    pub market: &'a Market,
    /// By block, with the heights to use.
    pub planes: Vec<(&'a Planes, Vec<f64>)>,
    /// Adds `price + slope·p` to each marginal bill.
    pub markup: Option<(PerMicrogrid, PerMicrogrid)>,
    /// Adds this times half the total's square to each slot's cost.
    pub curvature: f64,
    /// Whether a slot with refusals keeps to the hull of its priced purchases, in place of halving the margin.
    pub stays_carried: bool,
}

pub struct Solution {
    pub plan: Equilibrium,
    /// By block: the planes that hold, with their multipliers.
    pub weights: Vec<Vec<(usize, f64)>>,
    /// What it would save an hour if the network carried all up to the refused purchases.
    pub beyond_cuts: f64,
}

impl<'a> Master<'a> {
    pub fn new(market: &'a Market, planes: impl Iterator<Item = &'a Planes>) -> Self {
        let planes = planes.map(|planes| (planes, planes.heights.clone())).collect();
        Self { market, planes, markup: None, curvature: 0.0, stays_carried: false }
    }

    pub fn solve(&self, solver: &mut Solver) -> Result<Solution, SolveError> {
        let Market { problem, units, blocks, .. } = self.market;
        let mut coupling = Coupling::default();
        let mut sources = Vec::new();
        for (b, (planes, heights)) in self.planes.iter().enumerate() {
            let cost = variable(&mut coupling, f64::NEG_INFINITY, 1.0);
            let intercept = |j: usize| heights[j] - dot(&planes.points[j].prices, &planes.points[j].purchases);
            for (j, point) in planes.points.iter().enumerate() {
                let is_same =
                    |k: usize| distance(&planes.points[k].prices, &point.prices) <= PRICE_ROUNDING * units.level;
                if (0..heights.len()).any(|k| is_same(k) && (intercept(k), k) > (intercept(j), j)) {
                    continue;
                }
                // The level is taken off the game's price again. It keeps the rows of a size where prices are near zero.
                let factors = point.prices.iter().map(|price| (1.0 + self.market.margin) * price + units.level);
                let terms = self.purchases(blocks[b].slots.clone()).zip(factors).chain([(cost, -1.0)]).collect();
                coupling.rows.push(Row { terms, low: f64::NEG_INFINITY, high: -intercept(j) });
                sources.push((b, j));
            }
        }
        let margins: Vec<f64> = (0..problem.horizon.slots).flat_map(|t| self.keep_carried(t, &mut coupling)).collect();
        let (mut price, own_slope) = self.markup.clone().unwrap_or_else(|| (problem.zeros(), problem.zeros()));
        price.iter_mut().flatten().for_each(|price| *price -= units.level);
        let total_slope = vec![self.curvature; problem.horizon.slots];
        let plan = solver.solve(&LinearGame { price, own_slope, total_slope, coupling })?;
        let mut weights = vec![Vec::new(); blocks.len()];
        for (&(b, j), &weight) in sources.iter().zip(&plan.row_prices).filter(|(_, weight)| **weight > 1e-7) {
            weights[b].push((j, weight));
        }
        for block in &mut weights {
            let sum: f64 = block.iter().map(|(_, weight)| weight).sum();
            block.iter_mut().for_each(|(_, weight)| *weight /= sum);
        }
        let beyond_cuts = dot(&margins, &plan.row_prices[sources.len()..]);
        Ok(Solution { plan, weights, beyond_cuts })
    }

    fn purchases(&self, slots: Range<usize>) -> impl Iterator<Item = Term> + use<> {
        let count = self.market.problem.microgrids.len();
        slots.flat_map(move |slot| (0..count).map(move |microgrid| Term::Purchase { microgrid, slot }))
    }

    /// Adds rows that yield at a high price, since the microgrids may be unable to keep them. Returns the margin of
    /// each cut among them.
    fn keep_carried(&self, slot: usize, coupling: &mut Coupling) -> Vec<f64> {
        let ((refusals, priced), penalty) = (&self.market.carried[slot], REFUSAL_PENALTY * self.market.units.level);
        if self.stays_carried && !refusals.cuts.is_empty() {
            let shares: Vec<Term> = priced.iter().map(|_| variable(coupling, 0.0, 0.0)).collect();
            let scale = self.market.units.scale;
            for (h, purchase) in self.purchases(slot..slot + 1).enumerate() {
                let misses = [1.0, -1.0].map(|sign| (variable(coupling, 0.0, penalty), sign));
                // Measured from a point outside, so that every share has a factor of the same size.
                let hull = shares.iter().zip(priced).map(|(&share, point)| (share, -point.purchases[h] - scale));
                coupling.rows.push(Row {
                    terms: hull.chain(misses).chain([(purchase, 1.0)]).collect(),
                    low: -scale,
                    high: -scale,
                });
            }
            coupling.rows.push(Row { terms: shares.iter().map(|&share| (share, 1.0)).collect(), low: 1.0, high: 1.0 });
            return Vec::new();
        }
        for cut in &refusals.cuts {
            let miss = (variable(coupling, 0.0, penalty), -1.0);
            let terms = self.purchases(slot..slot + 1).zip(cut.normal.iter().copied()).chain([miss]).collect();
            coupling.rows.push(Row { terms, low: f64::NEG_INFINITY, high: cut.priced.midpoint(cut.refused) });
        }
        refusals.cuts.iter().map(|cut| (cut.refused - cut.priced) / 2.0).collect()
    }
}

fn variable(coupling: &mut Coupling, low: f64, linear: f64) -> Term {
    coupling.variables.push(Auxiliary { low, high: f64::INFINITY, linear, quadratic: 0.0 });
    Term::Auxiliary(coupling.variables.len() - 1)
}
