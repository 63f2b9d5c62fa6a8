//! Symmetric matrices with a row per slot, and their inverse factors, worked on in 4 × 4 tiles:
//!
//! ```text
//! W·M·Wᵀ = diag(pivots),    M⁻¹ = Wᵀ·diag(pivots)⁻¹·W
//! ```

use super::lanes::*;
use super::tile::{Elimination, LEAST_PIVOT, accumulate, load, store};

/// Stored in panels of four columns, each panel row by row. Only tiles on or above the diagonal count.
#[derive(Clone, Debug)]
pub struct Symmetric {
    order: usize,
    entries: Vec<Lanes>,
}

impl Symmetric {
    pub fn new(panels: usize) -> Self {
        Self { order: panels * WIDTH, entries: vec![Lanes::default(); panels * panels * WIDTH] }
    }

    #[inline(always)]
    fn panel(&self, index: usize) -> &[Lanes] {
        &self.entries[index * self.order..][..self.order]
    }

    #[inline(always)]
    pub fn panel_mut(&mut self, index: usize) -> &mut [Lanes] {
        &mut self.entries[index * self.order..][..self.order]
    }

    pub fn clear(&mut self) {
        self.entries.fill(Lanes::default());
    }

    #[inline(always)]
    pub fn add_diagonal<S: Simd>(&mut self, panel: usize, values: f64x4<S>) {
        for (row, unit) in self.panel_mut(panel)[panel * WIDTH..].iter_mut().zip(&Lanes::UNITS) {
            row.add(unit.on(values.simd) * values);
        }
    }

    pub fn add(&mut self, other: &Self) {
        vectorised!(simd => for panel in 0..self.order / WIDTH {
            for (own, other) in self.panel_mut(panel).iter_mut().zip(&other.panel(panel)[..(panel + 1) * WIDTH]) {
                own.add(other.on(simd));
            }
        });
    }
}

/// A positive definite matrix, which `factor` turns into `W` and the pivots.
///
/// `W` is unit lower triangular. Unlike an explicit inverse it stays accurate when the pivots span many
/// orders of magnitude, and unlike a Cholesky factor it is applied without a serial substitution.
#[derive(Clone, Debug)]
pub struct Factors {
    pub matrix: Symmetric,
    inverse_pivots: Vec<f64>,
    scratch: Vec<Lanes>,
}

impl Factors {
    pub fn new(panels: usize) -> Self {
        let order = panels * WIDTH;
        Self {
            matrix: Symmetric::new(panels),
            inverse_pivots: vec![0.0; order],
            scratch: vec![Lanes::default(); order],
        }
    }

    /// Eliminates four rows at a time: right of the diagonal the matrix, left of it the identity.
    pub fn factor(&mut self) {
        let Self { matrix, inverse_pivots, scratch } = self;
        let panels = matrix.order / WIDTH;
        vectorised!(simd => for band in 0..panels {
            let done = band * WIDTH;
            let (above, diagonal) = matrix.panel(band).split_at(done);
            for ((multipliers, row), inverse) in scratch.iter_mut().zip(above).zip(&*inverse_pivots) {
                multipliers.set(row.on(simd) * -*inverse);
            }
            let multipliers = &scratch[..done];
            let tile = accumulate(load(simd, diagonal), multipliers, above);
            let within = Elimination::of(tile, std::array::from_fn(|i| diagonal[i].0[i].abs()), &mut inverse_pivots[done..done + WIDTH]);
            for index in 0..panels {
                let (above, own) = matrix.panel_mut(index).split_at_mut(done);
                let tile = if index > band {
                    accumulate(load(simd, own), multipliers, above)
                } else if index < band {
                    accumulate([zero(simd); WIDTH], &multipliers[index * WIDTH..], &above[index * WIDTH..])
                } else {
                    load(simd, &Lanes::UNITS)
                };
                store(within.apply(tile), own);
            }
        });
    }

    /// Multiplies `vector` by the inverse.
    pub fn solve(&mut self, vector: &mut [Lanes]) {
        let Self { matrix, inverse_pivots, scratch } = self;
        vectorised!(simd => {
            for band in 0..vector.len() {
                let mut rows = [zero(simd); WIDTH];
                for (index, part) in vector[..=band].iter().enumerate() {
                    let tile = load(simd, &matrix.panel(index)[band * WIDTH..]);
                    for row in 0..WIDTH {
                        rows[row] += tile[row] * part.on(simd);
                    }
                }
                for row in 0..WIDTH {
                    scratch[band].0[row] = sum(rows[row]) * inverse_pivots[band * WIDTH + row];
                }
            }
            for (index, part) in vector.iter_mut().enumerate() {
                let mut total = zero(simd);
                let tiles = matrix.panel(index)[index * WIDTH..].as_chunks::<WIDTH>().0;
                for (tile, Lanes([a, b, c, d])) in tiles.iter().zip(&scratch[index..]) {
                    let tile = load(simd, tile);
                    total += (tile[0] * *a + tile[1] * *b) + (tile[2] * *c + tile[3] * *d);
                }
                part.set(total);
            }
        });
    }

    /// Writes the Schur complement `weight · (D − D·M⁻¹·D)` for a diagonal matrix `D`.
    pub fn complement(&mut self, diagonal: &[Lanes], weight: f64, result: &mut Symmetric) {
        let Self { matrix, inverse_pivots, scratch } = self;
        vectorised!(simd => for (index, scale) in diagonal.iter().enumerate() {
            let (first, scale) = (index * WIDTH, scale.on(simd));
            let rows = matrix.panel(index)[first..].iter().zip(&inverse_pivots[first..]);
            for (scaled, (row, inverse)) in scratch[first..].iter_mut().zip(rows) {
                scaled.set(row.on(simd) * scale * (-weight * *inverse));
            }
            for (band, left) in diagonal[..=index].iter().enumerate() {
                let mut tile = accumulate([zero(simd); WIDTH], &matrix.panel(band)[first..], &scratch[first..]);
                for (row, scale) in tile.iter_mut().zip(left.0) {
                    *row *= scale;
                }
                store(tile, &mut result.panel_mut(index)[band * WIDTH..]);
            }
            // The difference can cancel to rounding error, which must not come out negative.
            result.add_diagonal(index, scale * (weight * (1.0 + LEAST_PIVOT)));
        });
    }
}
