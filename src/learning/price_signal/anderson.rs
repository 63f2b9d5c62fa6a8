//! Anderson acceleration of `x ← x + B·r(x)`. With the recent changes `ΔX` of the point and `ΔR` of its residual,
//! `γ = argmin ‖W·(r − ΔR·γ)‖`, and the step is `B·(r − ΔR·γ) − ΔX·γ`.
//!
//! `B` is the damping. After earlier horizons it is that same step on their changes, which hold only roughly.

use nalgebra::{DMatrix, DVector};

/// The changes that a step uses, and those that are handed on to the next horizon.
const RECENT: usize = 6;
const KEPT: usize = 32;
/// Keeps the mix defined when recent residuals are parallel.
const RIDGE: f64 = 1e-8;
/// The same for earlier horizons, in which other limits may have held.
const EARLIER_RIDGE: f64 = 0.2;

type Vector = DVector<f64>;
/// Of the point, and of its residual.
type Change = (Vector, Vector);

#[derive(Default)]
pub struct Anderson {
    last: Option<(Vector, Vector)>,
    /// Latest first.
    changes: Vec<Change>,
    /// How many of those the step uses, and how many are from this horizon.
    recent: usize,
    own: usize,
    trusts_earlier: bool,
}

impl Anderson {
    /// From the result of [`Self::kept`] for each slot.
    pub fn resume(slots: &[&[(f64, f64)]]) -> Self {
        let series = |k: usize, part: fn(&(f64, f64)) -> f64| Vector::from_fn(slots.len(), |t, _| part(&slots[t][k]));
        let count = slots.iter().map(|changes| changes.len()).min().unwrap_or(0);
        let changes = (0..count).map(|k| (series(k, |change| change.0), series(k, |change| change.1))).collect();
        Self { changes, trusts_earlier: true, ..Self::default() }
    }

    pub fn kept(&self, slot: usize) -> Vec<(f64, f64)> {
        self.changes.iter().take(KEPT).map(|change| (change.0[slot], change.1[slot])).collect()
    }

    /// The map has changed, so the next residual cannot be compared with the last. Earlier changes still roughly hold.
    pub fn interrupt(&mut self) {
        self.last = None;
    }

    /// The step from `point`. Residuals are compared after scaling by `weights`.
    pub fn step(&mut self, point: &Vector, residual: &Vector, damping: &Vector, weights: &Vector) -> Vector {
        if let Some((before, its_residual)) = self.last.replace((point.clone(), residual.clone())) {
            self.changes.insert(0, (point - before, residual - its_residual));
            (self.recent, self.own) = ((self.recent + 1).min(RECENT), self.own + 1);
        }
        let earlier = if self.trusts_earlier { &self.changes[self.own..] } else { &[] };
        let damped = |residual: &Vector| damping.component_mul(residual);
        let learnt = |residual: &Vector| mixed_step(earlier, EARLIER_RIDGE, residual, weights, damped);
        let step = mixed_step(&self.changes[..self.recent], RIDGE, residual, weights, learnt);
        // The true root lies within one residual, on its side. Any other step comes from a stale history.
        let (scaled, target) = (step.component_mul(weights), residual.component_mul(weights));
        if scaled.norm() <= 2.0 * target.norm() && scaled.dot(&target) > 0.0 {
            return step;
        }
        (self.recent, self.trusts_earlier) = (0, false);
        damped(residual)
    }
}

/// The step that `changes` predict for their part of `residual`, and `rest` for the other part.
fn mixed_step(
    changes: &[Change],
    ridge: f64,
    residual: &Vector,
    weights: &Vector,
    rest: impl Fn(&Vector) -> Vector,
) -> Vector {
    let columns: Vec<Vector> = changes.iter().map(|change| change.1.component_mul(weights)).collect();
    // Plain dot products: a tuned matrix product rounds differently on other processors, and daemons would drift.
    let product = |j: usize, k: usize| match columns[j].dot(&columns[k]) {
        square if j == k => square * (1.0 + ridge) + f64::MIN_POSITIVE,
        product => product,
    };
    let (size, target) = (columns.len(), residual.component_mul(weights));
    let Some(normal) = DMatrix::from_fn(size, size, product).cholesky() else { return rest(residual) };
    let mix = normal.solve(&Vector::from_fn(size, |k, _| columns[k].dot(&target)));
    let (mut step, mut left) = (Vector::zeros(residual.len()), residual.clone());
    for ((moved, changed), &share) in changes.iter().zip(&mix) {
        step -= moved * share;
        left -= changed * share;
    }
    step + rest(&left)
}
