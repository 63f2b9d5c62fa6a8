//! Tiles of 4 × 4 numbers, and the factorisation `L·diag(pivots)·Lᵀ` of a symmetric one.

use super::lanes::*;

/// A pivot below this share of its diagonal entry is rounding error.
pub const LEAST_PIVOT: f64 = 2e-15;
/// Such a pivot becomes this share: large enough that the error beside it does not spread to later rows.
const LOST_PIVOT: f64 = 1e-12;

pub type Tile<S> = [f64x4<S>; WIDTH];

#[inline(always)]
pub fn load<S: Simd>(simd: S, rows: &[Lanes]) -> Tile<S> {
    let rows = &rows[..WIDTH];
    [rows[0].on(simd), rows[1].on(simd), rows[2].on(simd), rows[3].on(simd)]
}

#[inline(always)]
pub fn store<S: Simd>(tile: Tile<S>, rows: &mut [Lanes]) {
    let rows = &mut rows[..WIDTH];
    for i in 0..WIDTH {
        rows[i].set(tile[i]);
    }
}

/// Adds `leftᵀ · right` to a tile.
#[inline(always)]
pub fn accumulate<S: Simd>(mut tile: Tile<S>, left: &[Lanes], right: &[Lanes]) -> Tile<S> {
    for (left, right) in left.iter().zip(right) {
        let right = right.on(tile[0].simd);
        for (row, factor) in tile.iter_mut().zip(left.0) {
            *row += right * factor;
        }
    }
    tile
}

/// The row operations that make one diagonal tile triangular.
pub struct Elimination([[f64; WIDTH]; WIDTH]);

impl Elimination {
    /// `diagonal` is that of the matrix before any elimination. Each pivot takes its sign.
    #[inline(always)]
    pub fn of<S: Simd>(mut tile: Tile<S>, diagonal: [f64; WIDTH], inverse_pivots: &mut [f64]) -> Self {
        let mut multipliers = [[0.0; WIDTH]; WIDTH];
        for pivot in 0..WIDTH {
            let (value, size) = (tile[pivot][pivot], diagonal[pivot]);
            let is_sound = value * size > LEAST_PIVOT * size * size;
            let inverse = 1.0 / if is_sound { value } else { LOST_PIVOT * size + value.copysign(size) };
            inverse_pivots[pivot] = inverse;
            for row in pivot + 1..WIDTH {
                multipliers[pivot][row] = tile[pivot][row] * inverse;
                tile[row] -= tile[pivot] * multipliers[pivot][row];
            }
        }
        Self(multipliers)
    }

    #[inline(always)]
    pub fn apply<S: Simd>(&self, mut tile: Tile<S>) -> Tile<S> {
        for pivot in 0..WIDTH {
            for row in pivot + 1..WIDTH {
                tile[row] -= tile[pivot] * self.0[pivot][row];
            }
        }
        tile
    }
}
