//! A sparse factorisation `K = L·diag(pivots)·Lᵀ` in 4 × 4 tiles, in a given order and without pivoting.
//!
//! It is left-looking. For each column of tiles `j`:
//!
//! ```text
//! C[i] = K[i, j] − Σ k<j U[i, k]·diag(pivots[k])⁻¹·U[j, k]ᵀ
//! C[j] = L[j, j]·diag(pivots[j])·L[j, j]ᵀ,    U[i, j] = C[i]·L[j, j]⁻ᵀ
//! ```
//!
//! What is stored is `U = L·diag(pivots)`, and `L[j, j]⁻ᵀ` on the diagonal.

use fearless_simd::f64x8;

use super::super::lanes::*;
use super::super::tile::{Elimination, Tile, load, store};
use super::pattern::{Pattern, TILE_SIZE};

/// A tile's columns, on whole cache lines.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(64))]
struct Stored([Lanes; WIDTH]);

#[derive(Clone, Debug)]
pub struct Factors {
    pattern: Pattern,
    tiles: Vec<Stored>,
    inverse_pivots: Vec<Lanes>,
    /// Where each row of tiles is in the current column.
    offsets: Vec<u32>,
}

impl Factors {
    pub fn new(pattern: Pattern) -> Self {
        let (count, tiles) = (pattern.columns(), vec![Stored::default(); pattern.rows.len()]);
        Self { tiles, inverse_pivots: vec![Lanes::default(); count], offsets: vec![0; count], pattern }
    }

    /// `diagonal` gives the diagonal of `K` in a column of tiles.
    pub fn factor(&mut self, diagonal: &impl Series, scales: &[f64]) {
        factor_columns(&self.pattern, diagonal, scales, &mut self.tiles, &mut self.inverse_pivots, &mut self.offsets);
    }

    /// Solves `K·result = rhs`.
    pub fn solve(&self, rhs: &impl Series, result: &mut [Quad]) {
        vectorised!(simd => for (j, value) in result.iter_mut().enumerate() {
            rhs.at(simd, j).store_array(value);
        });
        self.forward(result);
        self.backward(result);
    }

    /// Multiplies by `diag(pivots)⁻¹·L⁻¹`.
    fn forward(&self, values: &mut [Quad]) {
        vectorised!(simd => for j in 0..values.len() {
            let (diagonal, end) = (self.pattern.first_tile(j), self.pattern.first_tile(j + 1));
            let ([a, b, c, d], part) = (load(simd, &self.tiles[diagonal].0), on(simd, &values[j]));
            let weights = (sums([a * part, b * part, c * part, d * part]) * self.inverse_pivots[j].on(simd)).to_array();
            values[j] = weights;
            for (tile, &row) in self.tiles[diagonal + 1..end].iter().zip(&self.pattern.rows[diagonal + 1..end]) {
                let target = &mut values[row as usize];
                (on(simd, target) - combine(load(simd, &tile.0), weights)).store_array(target);
            }
        });
    }

    /// Multiplies by `L⁻ᵀ`.
    fn backward(&self, values: &mut [Quad]) {
        vectorised!(simd => for j in (0..values.len()).rev() {
            let (diagonal, end) = (self.pattern.first_tile(j), self.pattern.first_tile(j + 1));
            let mut products = [zero(simd); WIDTH];
            for (tile, &row) in self.tiles[diagonal + 1..end].iter().zip(&self.pattern.rows[diagonal + 1..end]).rev() {
                let (known, [a, b, c, d]) = (on(simd, &values[row as usize]), load(simd, &tile.0));
                products = [products[0] + a * known, products[1] + b * known, products[2] + c * known, products[3] + d * known];
            }
            let part = on(simd, &values[j]) - sums(products) * self.inverse_pivots[j].on(simd);
            combine(load(simd, &self.tiles[diagonal].0), part.to_array()).store_array(&mut values[j]);
        });
    }
}

/// A vector that is computed as it is needed.
pub trait Series: Sync {
    fn at<S: Simd>(&self, simd: S, tile: usize) -> f64x4<S>;
}

fn factor_columns(
    pattern: &Pattern,
    diagonal: &impl Series,
    scales: &[f64],
    tiles: &mut [Stored],
    pivots: &mut [Lanes],
    offsets: &mut [u32],
) {
    vectorised!(simd => for j in 0..pivots.len() {
        let (first, end) = (pattern.first_tile(j), pattern.first_tile(j + 1));
        let (done, own) = tiles[..end].split_at_mut(first);
        for ((tile, &row), offset) in own.iter_mut().zip(&pattern.rows[first..]).zip(0..) {
            (*tile, offsets[row as usize]) = (Stored::default(), offset);
        }
        let diagonal = diagonal.at(simd, j);
        let [a, b, c, d] = load(simd, &Lanes::UNITS);
        store([a * diagonal, b * diagonal, c * diagonal, d * diagonal], &mut own[0].0);
        for product in pattern.products(j) {
            let (tile, entry) = (product.entry as usize / TILE_SIZE, product.entry as usize % TILE_SIZE);
            *entry_mut(&mut own[tile].0, entry) += product.factor * scales[product.index as usize];
        }
        for &(first, k) in pattern.left(j) {
            let (first, end) = (first as usize, pattern.first_tile(k as usize + 1));
            let (sources, inverse) = (&done[first..end], &pivots[k as usize].0);
            let [a, b, c, d] = load(simd, &sources[0].0);
            let right = [spread(a * inverse[0]), spread(b * inverse[1]), spread(c * inverse[2]), spread(d * inverse[3])];
            for (source, &row) in sources.iter().zip(&pattern.rows[first..end]) {
                subtract_product(load(simd, &source.0), &right, &mut own[offsets[row as usize] as usize].0);
            }
        }
        let within = Elimination::of(load(simd, &own[0].0), diagonal.to_array(), &mut pivots[j].0);
        store(within.apply(load(simd, &Lanes::UNITS)), &mut own[0].0);
        for tile in &mut own[1..] {
            store(within.apply(load(simd, &tile.0)), &mut tile.0);
        }
    });
}

/// Each lane four times over, two lanes to a vector.
#[inline(always)]
fn spread<S: Simd>(vector: f64x4<S>) -> [f64x8<S>; 2] {
    let ([a, b, c, d], simd) = (vector.to_array(), vector.simd);
    [f64x8::load_array(simd, [a, a, a, a, b, b, b, b]), f64x8::load_array(simd, [c, c, c, c, d, d, d, d])]
}

/// Subtracts `left · rightᵀ` from `target`, two columns at a time.
#[inline(always)]
fn subtract_product<S: Simd>([a, b, c, d]: Tile<S>, right: &[[f64x8<S>; 2]; WIDTH], target: &mut [Lanes; WIDTH]) {
    let left = [a.combine(a), b.combine(b), c.combine(c), d.combine(d)];
    for half in 0..2 {
        let product = (left[0] * right[0][half] + left[1] * right[1][half])
            + (left[2] * right[2][half] + left[3] * right[3][half]);
        let (low, high) = (target[2 * half].on(a.simd).combine(target[2 * half + 1].on(a.simd)) - product).split();
        target[2 * half].set(low);
        target[2 * half + 1].set(high);
    }
}

#[inline(always)]
fn combine<S: Simd>(tile: Tile<S>, [a, b, c, d]: [f64; WIDTH]) -> f64x4<S> {
    (tile[0] * a + tile[1] * b) + (tile[2] * c + tile[3] * d)
}

/// The sum of each vector's lanes.
#[inline(always)]
fn sums<S: Simd>([a, b, c, d]: Tile<S>) -> f64x4<S> {
    let (first, second) = (a.unzip_low(b) + a.unzip_high(b), c.unzip_low(d) + c.unzip_high(d));
    first.unzip_low(second) + first.unzip_high(second)
}
