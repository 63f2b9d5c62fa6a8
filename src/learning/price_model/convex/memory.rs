//! What a run keeps of a market with a convex cost: a few quotes for each time of day, and the Hessians.
//!
//! Another background load moves the steps, and leaves the prices between them and the Hessians as they were.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::curvature::Hessian;
use super::market::Market;
use super::planes::Point;
use crate::learning::by_time::{ByTime, nearest};
use crate::learning::price_model::round::flatten;
use crate::learning::price_model::thresholds::{FIRST_DRIFT, KEPT_QUOTES, LEAST_DRIFT, SAME_BILL};
use crate::model::PerMicrogrid;
use crate::model::vector::distance;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Memory {
    cells: ByTime<Vec<Point>>,
    hessians: Vec<Arc<Hessian>>,
    /// How far the steps moved between the last two horizons, as a share of a typical purchase.
    drift: Option<f64>,
}

/// The part of the memory that a horizon uses beside the market's old quotes.
pub struct Recall {
    times: Vec<u32>,
    pub hessians: Vec<Arc<Hessian>>,
}

impl Memory {
    pub fn is_empty(&self) -> bool {
        self.cells.is_empty()
    }

    pub fn prices(&self) -> impl Iterator<Item = f64> {
        self.cells.values().flatten().flat_map(|point| point.prices.iter().copied())
    }

    /// Hands `market` the quotes of each slot's time of day, or else of the nearest time that has any.
    pub fn recall(&self, market: &mut Market, times: &[u32]) -> Recall {
        let count = market.problem.microgrids.len();
        for block in market.blocks.iter_mut().filter(|block| block.slots.len() == 1) {
            let cell = nearest(&self.cells, times[block.slots.start]);
            let fits = |point: &&Point| point.purchases.len() == count && point.prices.len() == count;
            block.old = cell.into_iter().flatten().filter(fits).cloned().collect();
        }
        market.drift = self.drift.unwrap_or(FIRST_DRIFT).max(LEAST_DRIFT);
        let fits = |hessian: &&Arc<Hessian>| hessian.factors.iter().all(|factor| factor.len() == count);
        Recall { times: times.into(), hessians: self.hessians.iter().filter(fits).cloned().collect() }
    }
}

impl Recall {
    pub fn store(
        &self,
        memory: &mut Memory,
        market: &Market,
        plan: &PerMicrogrid,
        hessians: Option<Vec<Arc<Hessian>>>,
    ) {
        let mut drifts = Vec::new();
        for block in market.blocks.iter().filter(|block| block.slots.len() == 1) {
            if !block.old.is_empty() {
                drifts.push(block.planes.bounds_with_old(&block.old, LEAST_DRIFT * market.size()).1 / market.size());
            }
            let now = flatten(plan, block.slots.clone());
            let mut points: Vec<&Point> = block.planes.points.iter().collect();
            points.sort_by(|a, b| distance(&a.purchases, &now).total_cmp(&distance(&b.purchases, &now)));
            // Of quotes with much the same prices, the one nearest to the plan says the most.
            let mut kept: Vec<Point> = Vec::new();
            for point in points.into_iter().chain(&block.old) {
                let is_new =
                    kept.iter().all(|known| distance(&known.prices, &point.prices) > SAME_BILL * market.units.level);
                if is_new && kept.len() < KEPT_QUOTES && point.prices.iter().all(|price| price.is_finite()) {
                    kept.push(Point { cost: None, ..point.clone() });
                }
            }
            memory.cells.insert(self.times[block.slots.start], kept);
        }
        drifts.sort_by(f64::total_cmp);
        memory.drift = drifts.get(drifts.len() * 9 / 10).map(|drift| drift.min(0.5));
        let is_finite = |hessian: &Arc<Hessian>| hessian.factors.iter().flatten().all(|entry| entry.is_finite());
        memory.hessians = hessians.into_iter().flatten().filter(is_finite).collect();
    }
}
