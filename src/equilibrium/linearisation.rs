//! One slot's marginal bills, linearised, and how the linearisation point follows the answers.
//!
//! With the exposure `e = own·p + joint·P` of the [`Conduct`], the marginal bill is `m = f(P) + f′(P)·e`. On a smooth
//! stretch, Newton's method takes `∂m/∂p = own·f′` and `∂m/∂P = (1 + joint)·f′ + f″·mean(e)`.
//!
//! At a corner `c` where `m` jumps upward, the total can stay. There `m = f(c) + s·e + ρ·(P − c)`, with one slope `s`
//! for all between the left and right slope, and a penalty `ρ`. Secant steps on `s` drive `ρ·(P − c)` to zero; if `s`
//! reaches the end of its range first, the total leaves the corner.

use super::{Conduct, Nodal};
use crate::model::{Curve, Local};

/// The penalty at a corner, in slopes.
const PENALTY: f64 = 1e3;
/// A smaller relative change of slope is passed over, unless the total oscillates.
const NOTABLE_CORNER: f64 = 0.05;

/// Marginal bills of one slot: `price[h] + own_slope[h]·p[h] + total_slope·Σp`.
pub struct MarginalBills {
    pub price: Vec<f64>,
    pub own_slope: Vec<f64>,
    pub total_slope: f64,
    /// The part of `own_slope` that is not there to damp the steps.
    pub true_slope: Vec<f64>,
}

impl MarginalBills {
    pub fn at(&self, purchases: &[f64]) -> impl Iterator<Item = f64> {
        let common = self.total_slope * purchases.iter().sum::<f64>();
        self.price.iter().zip(&self.own_slope).zip(purchases).map(move |((price, slope), p)| price + slope * p + common)
    }
}

#[derive(Clone, Copy, Debug)]
struct ActiveCorner {
    corner: usize,
    slope: f64,
    penalty: f64,
    /// The slope and the residual `ρ·(P − c)` one step ago.
    before: Option<(f64, f64)>,
}

#[derive(Clone, Debug)]
pub struct LinearisationPoint {
    total: f64,
    active: Option<ActiveCorner>,
    last_step: f64,
    /// Added to the total's slope after the total has oscillated.
    damping: f64,
    conduct: Conduct,
    scale: f64,
    /// The distance that is kept from a corner.
    margin: f64,
}

impl LinearisationPoint {
    pub fn new(total: f64, conduct: Conduct, scale: f64, margin: f64) -> Self {
        Self { total, active: None, last_step: 0.0, damping: 0.0, conduct, scale, margin: margin * scale }
    }

    pub fn moved_to(&self, total: f64) -> Self {
        Self { total, active: None, last_step: 0.0, damping: 0.0, ..*self }
    }

    /// Goes on with a new curve. A corner stays active if it is still there.
    pub fn carried_to(&self, curve: &Curve) -> Self {
        let near = |corner: &f64| (corner - self.total).abs() <= 2.0 * self.margin;
        let active = self.active.zip(curve.corners.iter().position(near));
        let active = active.map(|(active, corner)| self.activate(curve, corner, active.slope));
        Self { active, ..self.moved_to(self.total) }
    }

    /// Whether the prices are linearised at this total, so that no penalty acts.
    pub fn is_at(&self, total: f64) -> bool {
        // Purchases that cannot move may add up to the corner itself.
        (total - self.total).abs() <= 1.01 * self.margin
    }

    pub fn linearise(&self, curve: &Curve, purchases: &[f64]) -> MarginalBills {
        let (Local { price, slope, bend }, (own, joint)) = (curve.at(self.total), self.conduct.weights());
        let mean_exposure = self.conduct.exposure(self.total / purchases.len() as f64, self.total);
        let (slope, total_slope) = match self.active {
            Some(active) => (active.slope, active.penalty),
            None => (slope, ((1.0 + joint) * slope + bend * mean_exposure).max(0.0) + self.damping),
        };
        // The solver takes no falling slope, so that part of the bill lags one step behind.
        let price = |p: &f64| price + own * slope.min(0.0) * p + (joint * slope - total_slope) * self.total;
        let own_slope = vec![own * slope.max(0.0); purchases.len()];
        MarginalBills {
            price: purchases.iter().map(price).collect(),
            true_slope: own_slope.clone(),
            own_slope,
            total_slope,
        }
    }

    /// Moves on after the microgrids have answered with `purchases`.
    pub fn follow(&mut self, curve: &Curve, purchases: &[f64]) {
        let total = purchases.iter().sum();
        match self.active {
            Some(_) if self.is_at(total) => {}
            Some(active) => self.update_slope(curve, active, total, purchases),
            None => self.step_towards(curve, total),
        }
    }

    fn typical_slope(&self, curve: &Curve, slope: f64) -> f64 {
        slope.abs().max(0.1 * curve.at(self.total).price.abs() / self.scale)
    }

    fn activate(&self, curve: &Curve, corner: usize, slope: f64) -> ActiveCorner {
        let (left, right) = curve.slopes_around(corner);
        let slope = slope.max(left.min(right)).min(left.max(right));
        let penalty = PENALTY * self.typical_slope(curve, slope).max(1e-6 * (right - left).abs());
        ActiveCorner { corner, slope, penalty, before: None }
    }

    /// Goes towards `target` as far as the first corner that can hold the total. A price taker's marginal bill has
    /// no jumps, so it stops just inside the first steeper piece, which Newton's step would overshoot.
    fn step_towards(&mut self, curve: &Curve, target: f64) {
        let (step, slope) = (target - self.total, curve.at(self.total).slope);
        let oscillates = step * self.last_step < -0.5 * self.last_step.powi(2) && step.abs() > self.margin;
        self.damping =
            if oscillates { 2.0 * self.damping + self.typical_slope(curve, slope) } else { 0.5 * self.damping };
        self.last_step = step;
        let notable = if self.damping > 0.0 { 1e-7 } else { NOTABLE_CORNER };
        let takes_prices = self.conduct == Conduct::PriceTaking;
        let stops = |&corner: &usize| {
            let (left, right) = curve.slopes_around(corner);
            let side = if takes_prices { step } else { curve.corners[corner] };
            (right - left) * side.signum() > notable * left.abs().max(right.abs())
        };
        let (from, to) = (curve.piece_at(self.total), curve.piece_at(target));
        let stop = if from < to { (from..to).find(stops) } else { (to..from).rev().find(stops) };
        self.total = match stop.map(|corner| curve.corners[corner]) {
            Some(corner) if takes_prices => corner + self.margin * step.signum(),
            Some(corner) => corner - self.margin * corner.signum(),
            None => target,
        };
        let active = stop.filter(|_| !takes_prices);
        self.active = active.map(|corner| self.activate(curve, corner, curve.at(self.total).slope));
    }

    /// One secant step on the slope at an active corner.
    fn update_slope(&mut self, curve: &Curve, active: ActiveCorner, total: f64, purchases: &[f64]) {
        let corner = curve.corners[active.corner];
        let residual = active.penalty * (total - self.total);
        let largest = purchases.iter().fold(self.margin, |most, &p| self.conduct.exposure(p, total).abs().max(most));
        // A unit of slope lowers the residual by the exposure of those who respond; the last step shows how much.
        let secant =
            active.before.map(|(slope, earlier)| (earlier - residual) / (active.slope - slope) * corner.signum());
        let rate = secant.filter(|&rate| rate > 0.0).map_or(largest, |rate| rate.clamp(0.1 * largest, largest));
        let next = self.activate(curve, active.corner, active.slope + residual / rate * corner.signum());
        if next.slope == active.slope {
            self.active = None;
            self.total = corner + self.margin * residual.signum();
        } else {
            self.active = Some(ActiveCorner { before: Some((active.slope, residual)), ..next });
        }
    }
}

/// With the Jacobian `J` of the prices, `m[h] = λ[h] + own·J[h][h]·p[h] + joint·Σ J[k][h]·p[k]`. The solver knows only
/// slopes by a microgrid's own purchase and by the total. What that leaves out of `∂m/∂p` lags one step behind, and
/// half its row sum is added to the own slope so that the steps contract.
pub fn linearise_nodal(nodal: &Nodal, conduct: Conduct, purchases: &[f64]) -> MarginalBills {
    let (count, total, (own, joint)) = (purchases.len(), purchases.iter().sum::<f64>(), conduct.weights());
    let locals: Vec<Local> = (0..count).map(|h| nodal.at(h, purchases)).collect();
    let jacobian = |h: usize, k: usize| locals[h].slope - nodal.cross[h][h] + nodal.cross[h][k];
    let row = |h: usize| {
        let bend = locals[h].bend * conduct.exposure(purchases[h], total);
        (0..count).map(move |k| jacobian(h, k) + joint * jacobian(k, h) + bend)
    };
    let total_slope = ((0..count).flat_map(row).sum::<f64>() / (count * count) as f64).max(0.0);
    let true_slope: Vec<f64> = locals.iter().map(|local| own * local.slope.max(0.0)).collect();
    let damped = |h: usize| true_slope[h] + row(h).map(|slope| (slope - total_slope).abs()).sum::<f64>() / 2.0;
    let own_slope: Vec<f64> = (0..count).map(damped).collect();
    let price = |h: usize| {
        let on_all: f64 = (0..count).map(|k| jacobian(k, h) * purchases[k]).sum();
        locals[h].price + (own * locals[h].slope - own_slope[h]) * purchases[h] + joint * on_all - total_slope * total
    };
    MarginalBills { price: (0..count).map(price).collect(), own_slope, total_slope, true_slope }
}
