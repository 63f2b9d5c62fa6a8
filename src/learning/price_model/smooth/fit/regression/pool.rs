//! What the other slots say about the part of the prices that all slots share.
//!
//! From whitened features `X` and readings `y`, the coefficients have the precision `I + XᵀX` and the mean `(I + XᵀX)⁻¹Xᵀy`.

use super::algebra::{Factor, Rows};
use crate::model::vector::{add_scaled, dot};

/// Evidence on the shared coefficients, in a form that adds up.
#[derive(Clone)]
pub struct Information {
    /// The lower triangle.
    precision: Rows,
    /// By output.
    pull: Rows,
}

impl Information {
    /// From independent readings of variance 1: `features` by coefficient and `outputs` by output, each over the readings.
    pub fn new(features: &[Vec<f64>], outputs: &[Vec<f64>]) -> Self {
        let against =
            |values: &Vec<f64>, features: &[Vec<f64>]| features.iter().map(|other| dot(values, other)).collect();
        Self {
            precision: features.iter().enumerate().map(|(i, feature)| against(feature, &features[..=i])).collect(),
            pull: outputs.iter().map(|output| against(output, features)).collect(),
        }
    }

    fn add(&mut self, other: &Self) {
        let rows = self.precision.iter_mut().zip(&other.precision).chain(self.pull.iter_mut().zip(&other.pull));
        rows.for_each(|(sum, terms)| add_scaled(sum, 1.0, terms));
    }
}

/// A belief about the shared coefficients. Before any evidence each has mean 0 and variance 1.
pub struct Pool {
    factor: Factor,
    /// By output, in the coordinates of [`Self::whiten`].
    means: Rows,
}

impl Pool {
    /// For each slot, the belief from all the others. Sums are never subtracted, which would cancel digits.
    pub fn leaving_each_out(slots: &[Information]) -> Vec<Self> {
        let Some(first) = slots.first() else { return Vec::new() };
        let zero = |rows: &Rows| rows.iter().map(|row| vec![0.0; row.len()]).collect();
        let mut sum = Information { precision: zero(&first.precision), pull: zero(&first.pull) };
        let mut later = vec![sum.clone()];
        for slot in slots[1..].iter().rev() {
            let mut next = slot.clone();
            next.add(&later[later.len() - 1]);
            later.push(next);
        }
        let pool = |(slot, mut others): (&Information, Information)| {
            others.add(&sum);
            sum.add(slot);
            let factor = Factor::new(others.precision.len(), |i, j| others.precision[i][j] + f64::from(i == j));
            Self { means: others.pull.iter().map(|pull| factor.whiten(pull)).collect(), factor }
        };
        slots.iter().zip(later.into_iter().rev()).map(pool).collect()
    }

    /// Coordinates in which the covariance of two rows is their dot product.
    pub fn whiten(&self, shared: &[f64]) -> Vec<f64> {
        self.factor.whiten(shared)
    }

    pub fn mean(&self, output: usize, whitened: &[f64]) -> f64 {
        dot(&self.means[output], whitened)
    }
}
