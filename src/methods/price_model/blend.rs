//! Calms a nodal slot whose plan jumps to and fro across a kink, such as a line limit.
//!
//! Each fit then describes one side and sends the plan to the other. A blend of both sides has the right prices on
//! the kink, and slopes between theirs, as an equilibrium on the kink needs. The blend is found by taking less of
//! each new fit whenever it pulls against the last.

use super::fit::PriceError;
use crate::methods::nonlinear::{Nodal, SlotPlan};

/// A fit that changes the marginal bills by less than this share of the price is only improving on the last.
const SWING: f64 = 2e-3;

#[derive(Clone, Debug)]
pub struct Blend {
    /// The share of a new fit in the model.
    share: f64,
    /// How the last fit changed the marginal bills at the plan.
    pull: Vec<f64>,
    /// How far from the kink the plan may be: prices on its two sides part in proportion to that.
    off_kink: f64,
}

impl Default for Blend {
    fn default() -> Self {
        Self { share: 1.0, pull: Vec::new(), off_kink: 0.0 }
    }
}

impl Blend {
    /// Replaces `fit` by its blend with `before`, the model that led to `plan`. A pull within `noise` is none.
    pub fn apply(&mut self, fit: &mut Nodal, before: &Nodal, plan: &SlotPlan, noise: f64) {
        let marginal = |h: usize| {
            let local = fit.at(h, &plan.purchases);
            local.price + local.slope * plan.purchases[h]
        };
        let pull: Vec<f64> = plan.marginal.iter().enumerate().map(|(h, before)| marginal(h) - before).collect();
        let agreement: f64 = pull.iter().zip(&self.pull).map(|(now, last)| now * last).sum();
        let (now, last) = (size(&pull), size(&self.pull));
        self.share = if now < (10.0 * noise).max(SWING * size(&plan.prices)) || now < 0.1 * last && self.share > 0.4 {
            (2.0 * self.share).min(1.0)
        } else if agreement < -0.5 * now * last * pull.len() as f64 && (now > 0.5 * last || self.share < 1.0) {
            self.share / 2.0
        } else {
            (1.15 * self.share).min(1.0)
        };
        self.pull = pull;
        let repriced = plan.prices.iter().enumerate().map(|(h, price)| fit.at(h, &plan.purchases).price - price);
        self.off_kink = size(&repriced.collect::<Vec<_>>()) / size(&plan.own_slope).max(f64::MIN_POSITIVE);
        self.off_kink = self.off_kink.min(size(&plan.purchases));
        if self.share < 1.0 {
            *fit = before.blended(fit, self.share, &plan.purchases);
        }
    }

    /// Whether the model is the last fit, or so near it that the rest is within `matters`.
    pub fn is_calm(&self, matters: f64) -> bool {
        (1.0 - self.share) * size(&self.pull) <= matters
    }

    /// The error estimate about the model, given that about the last fit. On a kink each fit is poor by itself, and what
    /// counts is how far the blend still moves.
    pub fn error(&self, of_fit: PriceError) -> PriceError {
        let residual = self.share.min(1.0 - self.share) * size(&self.pull);
        let kept = if self.share > 0.5 { of_fit } else { PriceError { total: self.off_kink, ..PriceError::default() } };
        PriceError { price: kept.price + residual, ..kept }
    }
}

fn size(values: &[f64]) -> f64 {
    (values.iter().map(|value| value * value).sum::<f64>() / values.len().max(1) as f64).sqrt()
}
