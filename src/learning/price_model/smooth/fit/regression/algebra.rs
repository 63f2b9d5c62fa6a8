//! Small dense matrices as lists of rows.
//!
//! Covariances here span twenty orders of magnitude, and the factorisation must survive their rounding errors,
//! which a general-purpose one reports as failure.

use crate::model::vector::dot;

pub type Rows = Vec<Vec<f64>>;

/// A pivot is at least this share of its diagonal entry.
const SMALLEST_PIVOT: f64 = 1e-12;

/// The lower Cholesky factor `L` of a covariance or precision matrix.
pub struct Factor {
    size: usize,
    /// Row after row, each up to its diagonal.
    packed: Vec<f64>,
}

impl Factor {
    /// `entry(i, j)` is asked for `j ≤ i`.
    pub fn new(size: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let mut packed = Vec::with_capacity(size * (size + 1) / 2);
        for i in 0..size {
            let start = packed.len();
            for j in 0..i {
                let earlier = &packed[j * (j + 1) / 2..][..=j];
                packed.push((entry(i, j) - dot(&packed[start..], earlier)) / earlier[j]);
            }
            let (diagonal, explained) = (entry(i, i), dot(&packed[start..], &packed[start..]));
            packed.push(((diagonal - explained).abs() + SMALLEST_PIVOT * diagonal + 1e-60).sqrt());
        }
        Self { size, packed }
    }

    pub fn pivot(&self, i: usize) -> f64 {
        self.packed[i * (i + 3) / 2]
    }

    /// `L⁻¹ · values`: correlated values as independent ones of variance 1.
    pub fn whiten(&self, values: &[f64]) -> Vec<f64> {
        let mut white = Vec::with_capacity(self.size);
        for (i, value) in values.iter().enumerate() {
            let row = &self.packed[i * (i + 1) / 2..][..=i];
            white.push((value - dot(&white, row)) / row[i]);
        }
        white
    }
}
