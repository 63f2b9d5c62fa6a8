//! How far an action is from the equilibrium of a user's game.
//!
//! If one projected gradient step of `1/L` moves an action by `r`, then in a game with monotonicity `μ` and Lipschitz
//! constant `L` the equilibrium is at most `(1 + 2L/μ)·r` away. What the shared limits lack to be met, and to be tight
//! where they have a price, is added to `r`.

use super::jacobian::Constants;
use super::{Context, Progress};
use crate::model::vector::{add_scaled, distance, norm};

/// An equilibrium at zero has no relative error, so sizes count as at least this share of the start's.
const SMALLEST_SIZE: f64 = 1e-8;

pub struct Residual<'a> {
    context: &'a Context<'a>,
    tolerance: f64,
    /// `1 + 2L/μ` where it was last measured.
    amplification: f64,
}

impl<'a> Residual<'a> {
    pub fn new(context: &'a Context<'a>, tolerance: f64) -> Self {
        Self { context, tolerance, amplification: f64::NAN }
    }

    pub fn error(&mut self, progress: &Progress) -> f64 {
        let residual = self.residual(progress.action, &progress.mean_multipliers());
        if residual == 0.0 {
            return 0.0;
        }
        let relative = residual / norm(progress.action).max(SMALLEST_SIZE * norm(&self.context.start));
        // The constants that count are those near the equilibrium, so they are measured anew before a claim.
        if self.amplification.is_nan() || self.amplification * relative <= self.tolerance {
            let step_curvature = self.context.curvature.cluster;
            self.amplification = Constants::at(self.context, progress.action)
                .map_or(f64::INFINITY, |here| 1.0 + (here.lipschitz + step_curvature) / here.least_curvature());
        }
        self.amplification * relative
    }

    fn residual(&self, action: &[f64], multipliers: &[f64]) -> f64 {
        let step = 1.0 / self.context.curvature.cluster;
        let mut moved = action.to_vec();
        add_scaled(&mut moved, -step, &self.context.pseudo_gradient(action));
        let mut unmet = Vec::new();
        for (limit, multiplier) in self.context.limits.iter().zip(multipliers) {
            for &(variable, coefficient) in &limit.terms {
                moved[variable] -= step * multiplier * coefficient;
            }
            unmet.push((limit.excess(action) / limit.norm()).max(-step * multiplier * limit.norm()));
        }
        distance(&self.context.projected(moved), action) + norm(&unmet)
    }
}
