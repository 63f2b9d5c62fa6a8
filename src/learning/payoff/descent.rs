//! One microgrid's proximal gradient steps, with momentum.
//!
//! ```text
//! p⁺ = argmin  device costs + λ·p⁺ + s/2·(p⁺)² + w/2·(p⁺ − y)²        y = p + β·(p − p⁻)
//! ```
//!
//! Under an operator, its [toll](crate::learning::Toll) is added.
//!
//! If all `N` participants move alike, the price moves by at most `N·s` a unit, so the weight `w` is a share of that. If
//! they move against each other it stands still, and `β = ρ/(2 − ρ)` damps such errors critically, at the rate
//! `ρ = 1 − 1/√(1 + w/s)`. This is the heavy-ball method; prices are quoted at `p`, which is always a feasible plan.

use super::series::{difference, rms};

/// `w` over `N·s`. The steps stay stable on a price that is about half as steep again as measured.
const WEIGHT: f64 = 0.5;
/// A price that swings back and forth by this share of its last swing is not settling.
const SUSTAINED: f64 = 0.7;
/// The mean starts anew whenever the price's moves have shrunk to this share.
const PROGRESS: f64 = 0.3;

/// On a flat price, the least error of a toll would move a response far, though the limit holds the plan. So the slope
/// counts as at least this share of the toll's weight, up to this share of the price over the size.
const HELD: (f64, f64) = (0.2, 0.05);

/// The terms `price·p + curvature/2·p²` of a step.
pub struct Bill {
    pub price: Vec<f64>,
    pub curvature: Vec<f64>,
}

/// What the network's limits add to one microgrid's steps, by slot.
pub struct Charge {
    pub price: Vec<f64>,
    pub weight: Vec<f64>,
}

/// A plan's purchases, and the prices that were quoted for it.
#[derive(Clone)]
pub struct Point {
    pub purchase: Vec<f64>,
    pub price: Vec<f64>,
}

pub struct Descent {
    participants: f64,
    size: f64,
    pub point: Point,
    pub charge: Charge,
    /// `p⁻`.
    before: Vec<f64>,
    /// The price's last three moves, latest first.
    moves: [Vec<f64>; 3],
    /// Weight beyond the slope's, in slots where the price is steeper close by than at the plan.
    extra: Vec<f64>,
    /// The mean of the points since progress ended, which noise and corners disturb less than the latest.
    mean: Point,
    averaged: usize,
    least_move: f64,
}

impl Descent {
    pub fn new(participants: usize, size: f64, point: Point) -> Self {
        let zeros = vec![0.0; point.price.len()];
        Self {
            participants: participants as f64,
            size,
            before: point.purchase.clone(),
            mean: point.clone(),
            point,
            charge: Charge { price: zeros.clone(), weight: zeros.clone() },
            moves: [(); 3].map(|()| zeros.clone()),
            extra: zeros,
            averaged: 1,
            least_move: f64::INFINITY,
        }
    }

    /// Takes the next point. Swings of the price under `noise` are no reason for smaller steps.
    pub fn advance(&mut self, point: Point, slopes: &[f64], noise: f64) {
        self.moves.rotate_right(1);
        self.moves[0] = difference(&point.price, &self.point.price, 1.0);
        self.before = std::mem::replace(&mut self.point, point).purchase;
        for (t, weight) in self.weights(slopes).into_iter().enumerate() {
            let [latest, middle, first] = [0, 1, 2].map(|age| self.moves[age][t]);
            let is_swinging = latest * middle < 0.0 && middle * first < 0.0 && latest.abs() > SUSTAINED * first.abs();
            if is_swinging && latest.abs() > 6.0 * noise + 1e-3 * weight * self.size {
                self.extra[t] += weight.max(latest.abs() / self.size);
            }
        }
        let moved = rms(self.moves[0].iter().copied());
        if moved < PROGRESS * self.least_move {
            (self.least_move, self.averaged) = (moved, 0);
        }
        self.averaged += 1;
        let gain = 2.0 / (self.averaged + 1) as f64;
        for (mean, latest) in
            [(&mut self.mean.purchase, &self.point.purchase), (&mut self.mean.price, &self.point.price)]
        {
            mean.iter_mut().zip(latest).for_each(|(mean, latest)| *mean += gain * (latest - *mean));
        }
    }

    pub fn has_price_moved(&self) -> bool {
        self.moves.iter().flatten().any(|&moved| moved != 0.0)
    }

    /// The slopes have been looked at again, so less is needed beside them.
    pub fn relax(&mut self) {
        self.extra.iter_mut().for_each(|extra| *extra /= 2.0);
    }

    /// `bounds` are the slopes at their largest.
    pub fn step(&self, slopes: &[f64], bounds: &[f64]) -> Bill {
        let rate = 1.0 - 1.0 / (1.0 + WEIGHT * self.participants).sqrt();
        self.bill(&self.point, rate / (2.0 - rate), slopes, bounds)
    }

    /// The step to end on: from the mean, if `patience` steps have made no progress.
    pub fn last_step(&self, slopes: &[f64], bounds: &[f64], patience: usize) -> Bill {
        // A toll answers the latest plan only.
        let is_free = self.charge.weight.iter().all(|&weight| weight == 0.0);
        if is_free && self.averaged > patience {
            self.bill(&self.mean, 0.0, slopes, bounds)
        } else {
            self.step(slopes, bounds)
        }
    }

    /// The response to the latest prices without a step's weight. Its distance from the plan is about the plan's error.
    pub fn full_response(&self, slopes: &[f64]) -> Bill {
        let (Point { purchase, price }, least) = (&self.point, self.least_slope());
        let level = rms(price.iter().copied());
        let terms = |(t, slope): (usize, &f64)| {
            let weight = least + ((HELD.0 * self.charge.weight[t]).min(HELD.1 * level / self.size) - slope).max(0.0);
            (price[t] + self.charge.price[t] - weight * purchase[t], slope + weight)
        };
        let (price, curvature) = slopes.iter().enumerate().map(terms).unzip();
        Bill { price, curvature }
    }

    /// Too small to matter to a cost. On a flat price it keeps a plan from moving between equally cheap ones.
    pub fn least_slope(&self) -> f64 {
        1e-5 * rms(self.point.price.iter().copied()) / self.size
    }

    fn weights(&self, slopes: &[f64]) -> Vec<f64> {
        let least = self.least_slope();
        slopes
            .iter()
            .zip(&self.extra)
            .map(|(slope, extra)| WEIGHT * self.participants * slope + extra + least)
            .collect()
    }

    fn bill(&self, from: &Point, momentum: f64, slopes: &[f64], bounds: &[f64]) -> Bill {
        let weights = self.weights(bounds);
        let terms = |(t, weight): (usize, &f64)| {
            let (toll, held) = (self.charge.price[t], self.charge.weight[t]);
            let centre = from.purchase[t] + momentum * (from.purchase[t] - self.before[t]);
            (from.price[t] - weight * centre + (toll - held * from.purchase[t]), slopes[t] + weight + held)
        };
        let (price, curvature) = weights.iter().enumerate().map(terms).unzip();
        Bill { price, curvature }
    }
}
