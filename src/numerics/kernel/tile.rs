//! Tiles of 4 × 4 numbers, and the factorisation `L·diag(pivots)·Lᵀ` of a symmetric one.

use super::lanes::*;

/// A pivot below this share of its diagonal entry is rounding error.
pub const LEAST_PIVOT: f64 = 2e-15;
/// Such a pivot becomes this share: large enough that the error beside it does not spread to later rows.
const LOST_PIVOT: f64 = 1e-12;

pub type Tile<S> = [f64x4<S>; WIDTH];
pub type StoredTile = [Lanes; WIDTH];

#[inline(always)]
pub fn load<S: Simd>(simd: S, rows: &StoredTile) -> Tile<S> {
    [rows[0].on(simd), rows[1].on(simd), rows[2].on(simd), rows[3].on(simd)]
}

#[inline(always)]
pub fn store<S: Simd>(tile: Tile<S>, rows: &mut StoredTile) {
    for i in 0..WIDTH {
        rows[i].set(tile[i]);
    }
}

/// Adds `leftᵀ · right` to a tile. Both are columns of tiles.
#[inline(always)]
pub fn accumulate<S: Simd>(mut tile: Tile<S>, left: &[StoredTile], right: &[StoredTile]) -> Tile<S> {
    for (left, right) in left.iter().zip(right) {
        for k in 0..WIDTH {
            let (right, [a, b, c, d]) = (right[k].on(tile[0].simd), left[k].0);
            tile = [
                right.mul_add(a, tile[0]),
                right.mul_add(b, tile[1]),
                right.mul_add(c, tile[2]),
                right.mul_add(d, tile[3]),
            ];
        }
    }
    tile
}

/// The sum of a tile's rows with these weights, added to `start`.
#[inline(always)]
pub fn combine<S: Simd>(start: f64x4<S>, tile: Tile<S>, [a, b, c, d]: Quad) -> f64x4<S> {
    tile[1].mul_add(b, tile[0].mul_add(a, start)) + tile[3].mul_add(d, tile[2] * c)
}

/// Adds each row of a tile, times `vector` lane by lane, to its sum.
#[inline(always)]
pub fn add_products<S: Simd>(sums: Tile<S>, [a, b, c, d]: Tile<S>, vector: f64x4<S>) -> Tile<S> {
    [a.mul_add(vector, sums[0]), b.mul_add(vector, sums[1]), c.mul_add(vector, sums[2]), d.mul_add(vector, sums[3])]
}

/// The row operations that make one diagonal tile triangular.
pub struct Elimination([[f64; WIDTH]; WIDTH]);

impl Elimination {
    /// `diagonal` is that of the matrix before any elimination. Each pivot takes its sign.
    #[inline(always)]
    pub fn of<S: Simd>(mut tile: Tile<S>, diagonal: f64x4<S>, inverse_pivots: &mut Quad) -> Self {
        let mut multipliers = [[0.0; WIDTH]; WIDTH];
        let least = diagonal * diagonal * LEAST_PIVOT;
        for pivot in 0..WIDTH {
            let (mut value, size) = (tile[pivot][pivot], diagonal[pivot]);
            let is_sound = value * size > least[pivot];
            if !is_sound {
                std::hint::cold_path();
                value = LOST_PIVOT * size + value.copysign(size);
            }
            let inverse = 1.0 / value;
            inverse_pivots[pivot] = inverse;
            for row in pivot + 1..WIDTH {
                multipliers[pivot][row] = tile[pivot][row] * inverse;
                tile[row] = less(tile[row], tile[pivot], multipliers[pivot][row]);
            }
        }
        Self(multipliers)
    }

    #[inline(always)]
    pub fn apply<S: Simd>(&self, mut tile: Tile<S>) -> Tile<S> {
        for pivot in 0..WIDTH {
            for row in pivot + 1..WIDTH {
                tile[row] = less(tile[row], tile[pivot], self.0[pivot][row]);
            }
        }
        tile
    }
}
