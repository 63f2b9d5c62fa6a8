//! Symmetric matrices with a row per slot, and their inverse factors, worked on in 4 × 4 tiles:
//!
//! ```text
//! W·M·Wᵀ = diag(pivots),    M⁻¹ = Wᵀ·diag(pivots)⁻¹·W
//! ```

use super::lanes::*;
use super::tile::{Elimination, LEAST_PIVOT, StoredTile, accumulate, add_products, combine, load, store};

/// Takes the place of one in a Schur complement, whose difference can cancel and must not come out negative.
const ABOVE_ROUNDING: f64 = 1.0 + LEAST_PIVOT;

/// Stored in panels of four columns, each panel tile by tile. Only tiles on or above the diagonal count.
#[derive(Clone, Debug)]
pub struct Symmetric {
    panels: usize,
    tiles: Vec<StoredTile>,
}

impl Symmetric {
    pub fn new(panels: usize) -> Self {
        Self { panels, tiles: vec![StoredTile::default(); panels * panels] }
    }

    #[inline(always)]
    fn panel(&self, index: usize) -> &[StoredTile] {
        &self.tiles[index * self.panels..][..self.panels]
    }

    #[inline(always)]
    pub fn panel_mut(&mut self, index: usize) -> &mut [StoredTile] {
        &mut self.tiles[index * self.panels..][..self.panels]
    }

    pub fn clear(&mut self) {
        self.tiles.fill(StoredTile::default());
    }

    #[inline(always)]
    pub fn add_diagonal<S: Simd>(&mut self, panel: usize, values: f64x4<S>) {
        for (row, unit) in self.tiles[panel * (self.panels + 1)].iter_mut().zip(&Lanes::UNITS) {
            row.add(unit.on(values.simd) * values);
        }
    }

    pub fn add(&mut self, other: &Self) {
        vectorised!(simd => for panel in 0..self.panels {
            for (own, other) in self.panel_mut(panel).iter_mut().zip(&other.panel(panel)[..=panel]) {
                for row in 0..WIDTH {
                    own[row].add(other[row].on(simd));
                }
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
    inverse_pivots: Vec<Lanes>,
    scratch: Vec<StoredTile>,
}

impl Factors {
    pub fn new(panels: usize) -> Self {
        Self {
            matrix: Symmetric::new(panels),
            inverse_pivots: vec![Lanes::default(); panels],
            scratch: vec![StoredTile::default(); panels],
        }
    }

    /// Adds `diagonal` to the matrix, and eliminates four rows at a time: right of the diagonal the matrix, left of it
    /// the identity.
    pub fn factor(&mut self, diagonal: &[Lanes]) {
        let Self { matrix, inverse_pivots, scratch } = self;
        vectorised!(simd => for (band, added) in diagonal.iter().enumerate() {
            matrix.add_diagonal(band, added.on(simd));
            let (above, corner) = (&matrix.panel(band)[..band], &matrix.panel(band)[band]);
            for ((multipliers, rows), inverse) in scratch.iter_mut().zip(above).zip(&*inverse_pivots) {
                for row in 0..WIDTH {
                    multipliers[row].set(rows[row].on(simd) * -inverse.0[row]);
                }
            }
            let (multipliers, sizes) = (&scratch[..band], on(simd, &std::array::from_fn(|i| corner[i].0[i])).abs());
            let within = Elimination::of(accumulate(load(simd, corner), multipliers, above), sizes, &mut inverse_pivots[band].0);
            let (left, rest) = matrix.tiles.split_at_mut(band * matrix.panels);
            for (index, panel) in (0..band).zip(left.chunks_exact_mut(matrix.panels)) {
                let tile = accumulate([zero(simd); WIDTH], &multipliers[index..], &panel[index..band]);
                store(within.apply(tile), &mut panel[band]);
            }
            store(within.apply(load(simd, &Lanes::UNITS)), &mut rest[band]);
            for panel in rest[matrix.panels..].chunks_exact_mut(matrix.panels) {
                store(within.apply(accumulate(load(simd, &panel[band]), multipliers, &panel[..band])), &mut panel[band]);
            }
        });
    }

    /// Multiplies `vector` by the inverse.
    pub fn solve(&mut self, vector: &mut [Lanes]) {
        let Self { matrix, inverse_pivots, scratch } = self;
        vectorised!(simd => {
            let (panels, tiles, weights) = (matrix.panels, &matrix.tiles[..], scratch.as_flattened_mut());
            for (band, (weight, inverse)) in weights.iter_mut().zip(&*inverse_pivots).enumerate() {
                let (mut rows, mut place) = ([zero(simd); WIDTH], band);
                for part in &vector[..=band] {
                    rows = add_products(rows, load(simd, &tiles[place]), part.on(simd));
                    place += panels;
                }
                weight.set(sums(rows) * inverse.on(simd));
            }
            for (index, (part, panel)) in vector.iter_mut().zip(tiles.chunks_exact(panels)).enumerate() {
                let mut total = zero(simd);
                for (tile, weights) in panel[index..].iter().zip(&weights[index..]) {
                    total = combine(total, load(simd, tile), weights.0);
                }
                part.set(total);
            }
        });
    }

    /// Writes the Schur complement `weight · (D − D·M⁻¹·D)` for a diagonal matrix `D`.
    pub fn complement(&mut self, diagonal: &[Lanes], weight: f64, result: &mut Symmetric) {
        let Self { matrix, inverse_pivots, scratch } = self;
        vectorised!(simd => for (index, scale) in diagonal.iter().enumerate() {
            let (scale, result_panel) = (scale.on(simd), result.panel_mut(index));
            let (scaled, rows) = (&mut scratch[index..], matrix.panel(index)[index..].iter().zip(&inverse_pivots[index..]));
            for (scaled, (rows, inverse)) in scaled.iter_mut().zip(rows) {
                for row in 0..WIDTH {
                    scaled[row].set(rows[row].on(simd) * (scale * -weight) * inverse.0[row]);
                }
            }
            for ((left, panel), result) in diagonal[..=index].iter().zip(matrix.tiles.chunks_exact(matrix.panels)).zip(result_panel) {
                let [a, b, c, d] = accumulate([zero(simd); WIDTH], &panel[index..], scaled);
                store([a * left.0[0], b * left.0[1], c * left.0[2], d * left.0[3]], result);
            }
            result.add_diagonal(index, scale * ABOVE_ROUNDING * weight);
        });
    }
}

/// The inverse of a positive diagonal matrix, with the operations of [`Factors`].
#[derive(Clone, Debug)]
pub struct InverseDiagonal(Vec<Lanes>);

impl InverseDiagonal {
    pub fn new(panels: usize) -> Self {
        Self(vec![Lanes::default(); panels])
    }

    pub fn factor(&mut self, diagonal: &[Lanes]) {
        vectorised!(simd => for (inverse, entry) in self.0.iter_mut().zip(diagonal) {
            inverse.set(1.0 / entry.on(simd));
        });
    }

    pub fn solve(&self, vector: &mut [Lanes]) {
        vectorised!(simd => for (part, inverse) in vector.iter_mut().zip(&self.0) {
            part.set(part.on(simd) * inverse.on(simd));
        });
    }

    /// It leaves the tiles off the diagonal as they are.
    pub fn complement(&self, diagonal: &[Lanes], weight: f64, result: &mut Symmetric) {
        vectorised!(simd => for (index, (scale, inverse)) in diagonal.iter().zip(&self.0).enumerate() {
            result.panel_mut(index)[index] = StoredTile::default();
            result.add_diagonal(index, scale.on(simd) * (ABOVE_ROUNDING - scale.on(simd) * inverse.on(simd)) * weight);
        });
    }
}
