//! Anderson acceleration of `x ← x + β·r(x)`. With the recent changes `ΔX` of the point and `ΔR` of its residual,
//! `γ = argmin ‖W·(r − ΔR·γ)‖`, and the step is `β·r − (ΔX + β·ΔR)·γ`.

use std::collections::VecDeque;

use nalgebra::{DMatrix, DVector};

const MEMORY: usize = 6;
/// Keeps the mix defined when recent residuals are parallel.
const RIDGE: f64 = 1e-8;

type Vector = DVector<f64>;

#[derive(Default)]
pub struct Anderson {
    last: Option<(Vector, Vector)>,
    /// Changes of the point and of its residual.
    changes: VecDeque<(Vector, Vector)>,
}

impl Anderson {
    /// The map has changed, so the next residual cannot be compared with the last. Earlier changes still roughly hold.
    pub fn interrupt(&mut self) {
        self.last = None;
    }

    /// The step from `point`. Residuals are compared after scaling by `weights`.
    pub fn step(&mut self, point: &Vector, residual: &Vector, damping: &Vector, weights: &Vector) -> Vector {
        if let Some((before, its_residual)) = self.last.replace((point.clone(), residual.clone())) {
            self.changes.push_front((point - before, residual - its_residual));
            self.changes.truncate(MEMORY);
        }
        let mut step = damping.component_mul(residual);
        let Some(mix) = self.mix(residual, weights) else { return step };
        for ((moved, changed), share) in self.changes.iter().zip(&mix) {
            step -= (moved + damping.component_mul(changed)) * *share;
        }
        // The true root lies within one residual, on its side. Any other step comes from a stale history.
        let (scaled, target) = (step.component_mul(weights), residual.component_mul(weights));
        if scaled.norm() <= 2.0 * target.norm() && scaled.dot(&target) > 0.0 {
            return step;
        }
        self.changes.clear();
        damping.component_mul(residual)
    }

    fn mix(&self, residual: &Vector, weights: &Vector) -> Option<Vector> {
        let entry = |t: usize, k: usize| self.changes[k].1[t] * weights[t];
        let changes = DMatrix::from_fn(residual.len(), self.changes.len(), entry);
        // Plain dot products: a tuned matrix product rounds differently on other processors, and daemons would drift.
        let product =
            |j: usize, k: usize| changes.column(j).dot(&changes.column(k)) * if j == k { 1.0 + RIDGE } else { 1.0 };
        let (size, target) = (changes.ncols(), residual.component_mul(weights));
        let normal = DMatrix::from_fn(size, size, |j, k| product(j, k) + if j == k { f64::MIN_POSITIVE } else { 0.0 });
        Some(normal.cholesky()?.solve(&Vector::from_fn(size, |k, _| changes.column(k).dot(&target))))
    }
}
