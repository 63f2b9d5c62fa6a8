//! Where probes may go: inside the connection limits, and inside the feeder's wherever that leaves room.

use rand::{Rng, RngExt};

use crate::equilibrium::Reach;
use crate::model::Problem;

/// A feeder that leaves the total less than this share of the scale is passed, or no slope could be measured.
const LEAST_ROOM: f64 = 0.05;

/// The limits of one slot.
pub struct ProbeBounds<'a> {
    problem: &'a Problem,
    slot: usize,
    /// What the devices of each microgrid can reach.
    ranges: &'a [(f64, f64)],
    pub scale: f64,
}

impl<'a> ProbeBounds<'a> {
    pub fn new(problem: &'a Problem, reach: &'a Reach, slot: usize) -> Self {
        Self { problem, slot, ranges: &reach.ranges[slot], scale: reach.scale }
    }

    fn connection(&self, h: usize) -> (f64, f64) {
        self.problem.microgrids[h].connection.bounds(self.slot)
    }

    /// The least and most total that may be asked about.
    pub fn totals(&self) -> (f64, f64) {
        let connections = (0..self.ranges.len()).map(|h| self.connection(h));
        let (low, high) = connections.fold((0.0, 0.0), |sum, bounds| (sum.0 + bounds.0, sum.1 + bounds.1));
        let (floor, ceiling) = self.problem.network.total_bounds(self.slot);
        let widening = (LEAST_ROOM * self.scale - (ceiling.min(high) - floor.max(low))).max(0.0);
        (low.max(floor - widening), high.min(ceiling + widening))
    }

    /// Whether no plan can differ from another in this slot.
    pub fn is_fixed(&self) -> bool {
        self.ranges.iter().all(|(low, high)| high - low <= 1e-9 * self.scale)
    }

    /// The totals that one microgrid alone can reach from `purchases`.
    pub fn deviations(&self, purchases: &[f64]) -> (f64, f64) {
        let room = purchases.iter().zip(self.ranges).map(|(p, (low, high))| (p - low, high - p));
        let (down, up) = room.fold((0.0, 0.0), |most: (f64, f64), room| (most.0.max(room.0), most.1.max(room.1)));
        let (total, (low, high)) = (purchases.iter().sum::<f64>(), self.totals());
        ((total - down.min(self.scale)).max(low).min(total), (total + up.min(self.scale)).min(high).max(total))
    }

    /// What would be bought with every device idle.
    pub fn idle(&self) -> Vec<f64> {
        let (t, grids) = (self.slot, self.problem.microgrids.iter().zip(self.ranges));
        let purchases = grids.map(|(grid, &(low, high))| grid.idle_purchase(t).max(low).min(high));
        self.confine(purchases.collect())
    }

    /// Moves each purchase by its step, or against it where a connection limit leaves more room that way.
    pub fn displace(&self, purchases: &[f64], steps: &[f64]) -> Vec<f64> {
        let moved = purchases.iter().zip(steps).enumerate().map(|(h, (&p, step))| {
            let (low, high) = self.connection(h);
            let [with, against] = [p + step, p - step].map(|moved| moved.max(low).min(high));
            if (with - p).abs() >= 0.5 * (against - p).abs() { with } else { against }
        });
        self.confine(moved.collect())
    }

    /// Purchases with the allowed total nearest to `total`, of which about `share` of the scale has changed hands.
    pub fn shuffled(&self, purchases: &[f64], share: f64, total: f64, random: &mut impl Rng) -> Vec<f64> {
        let most = share * self.scale / (purchases.len() as f64).sqrt();
        let steps: Vec<f64> = purchases.iter().map(|_| most * random.random_range(-1.0..1.0)).collect();
        self.with_total(&self.displace(purchases, &steps), total)
    }

    pub fn confine(&self, purchases: Vec<f64>) -> Vec<f64> {
        self.with_total(&purchases, purchases.iter().sum())
    }

    /// Purchases near these with the allowed total nearest to `total`. What the devices can do is used first.
    pub fn with_total(&self, purchases: &[f64], total: f64) -> Vec<f64> {
        let (low, high) = self.totals();
        let (total, mut purchases) = (total.max(low).min(high), purchases.to_vec());
        for devices_only in [true, false] {
            let missing = total - purchases.iter().sum::<f64>();
            let room = |(h, p): (usize, &f64)| {
                let (low, high) = if devices_only { self.ranges[h] } else { self.connection(h) };
                (if missing > 0.0 { high - p } else { p - low }).max(0.0).min(self.scale.max(missing.abs()))
            };
            let rooms: Vec<f64> = purchases.iter().enumerate().map(room).collect();
            let share = missing / rooms.iter().sum::<f64>().max(missing.abs()).max(f64::MIN_POSITIVE);
            for (h, (p, room)) in purchases.iter_mut().zip(rooms).enumerate() {
                let (low, high) = self.connection(h);
                *p = (*p + share * room).max(low).min(high);
            }
        }
        purchases
    }
}
