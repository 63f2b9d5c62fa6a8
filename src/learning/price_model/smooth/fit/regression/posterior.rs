//! One slot's quotes, weighed against what the other slots say.
//!
//! With the quotes' covariance `K` and their covariance `k` with a row, its mean is `kᵀK⁻¹y` and its variance falls by
//! `kᵀK⁻¹k`.

use super::algebra::{Factor, Rows};
use super::design::Design;
use super::kernel::{Row, Sizes};
use super::pool::Pool;
use crate::model::vector::dot;

/// The prices of this many microgrids are enough to judge sizes by.
const JUDGED_OUTPUTS: usize = 8;

pub struct Slot<'a> {
    pub design: &'a Design,
    pool: Pool,
    /// Each row's shared part, whitened by the pool.
    shared: Rows,
    shared_covariance: Rows,
    /// By output: the quotes less what the pool expects.
    residuals: Rows,
}

impl<'a> Slot<'a> {
    pub fn new(design: &'a Design, pool: Pool) -> Self {
        let shared: Rows = design.rows.iter().map(|row| pool.whiten(&row.shared)).collect();
        let shared_covariance =
            (0..shared.len()).map(|i| shared[..=i].iter().map(|b| dot(&shared[i], b)).collect()).collect();
        let residual = |(h, output): (usize, &Vec<f64>)| {
            output.iter().zip(&shared).map(|(y, row)| y - pool.mean(h, row)).collect()
        };
        let residuals = design.outputs.iter().enumerate().map(residual).collect();
        Self { design, pool, shared, shared_covariance, residuals }
    }

    fn factor(&self, sizes: &Sizes) -> Factor {
        self.design.factor(sizes, |i, j| self.shared_covariance[i][j])
    }

    /// The negative log-likelihood of the quotes given the anchor. The microgrids' prices move together, so they
    /// count as one.
    pub fn negative_log_likelihood(&self, sizes: &Sizes) -> f64 {
        let factor = self.factor(sizes);
        let judged = self.residuals.iter().rev().step_by(self.residuals.len().div_ceil(JUDGED_OUTPUTS));
        let count = judged.len() as f64;
        let misfit: f64 =
            judged.map(|residuals| factor.whiten(residuals)).map(|white| dot(&white[1..], &white[1..])).sum();
        misfit / (2.0 * count) + (1..self.shared.len()).map(|i| factor.pivot(i).ln()).sum::<f64>()
    }

    pub fn posterior(&self, sizes: Sizes) -> Posterior<'_> {
        let factor = self.factor(&sizes);
        let readings = self.residuals.iter().map(|residuals| factor.whiten(residuals)).collect();
        Posterior { slot: self, sizes, factor, readings }
    }
}

pub struct Posterior<'a> {
    slot: &'a Slot<'a>,
    sizes: Sizes,
    factor: Factor,
    readings: Rows,
}

pub struct Estimate {
    /// By output.
    pub means: Vec<f64>,
    pub variance: f64,
}

impl Posterior<'_> {
    pub fn estimate(&self, row: &Row) -> Estimate {
        let Slot { design, pool, shared, .. } = self.slot;
        let own = pool.whiten(&row.shared);
        let with_quote =
            |(quote, shared): (&Row, &Vec<f64>)| design.covariance(row, quote, &self.sizes) + dot(&own, shared);
        let weights = self.factor.whiten(&design.rows.iter().zip(shared).map(with_quote).collect::<Vec<_>>());
        let mean = |(h, readings): (usize, &Vec<f64>)| pool.mean(h, &own) + dot(&weights, readings);
        Estimate {
            means: self.readings.iter().enumerate().map(mean).collect(),
            variance: (design.covariance(row, row, &self.sizes) + dot(&own, &own) - dot(&weights, &weights)).abs(),
        }
    }
}
