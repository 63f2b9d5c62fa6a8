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
use super::order::Halves;
use super::pattern::{Pattern, TILE_SIZE};

/// A tile's columns, on whole cache lines.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(64))]
struct Stored([Lanes; WIDTH]);

#[derive(Clone, Debug)]
pub struct Factors {
    pattern: Pattern,
    halves: Halves,
    tiles: Vec<Stored>,
    inverse_pivots: Vec<Lanes>,
    /// For each half, where each row of tiles is in the current column.
    offsets: [Vec<u32>; 2],
    /// The second half's updates of the separator in a solve.
    spare: Vec<Quad>,
}

/// The values from index `first` on, which one thread has to itself.
struct Tail<'a, T> {
    first: usize,
    values: &'a mut [T],
}

/// The values before `start`, and those from there to `end`.
fn split<T>(values: &mut [T], start: usize, end: usize) -> [Tail<'_, T>; 2] {
    let (before, after) = values[..end].split_at_mut(start);
    [Tail { first: 0, values: before }, Tail { first: start, values: after }]
}

fn whole<T>(values: &mut [T]) -> Tail<'_, T> {
    Tail { first: 0, values }
}

fn both(threads: bool, first: impl FnOnce() + Send, second: impl FnOnce() + Send) {
    let ((), ()) = if threads { rayon::join(first, second) } else { (first(), second()) };
}

impl Factors {
    pub fn new(pattern: Pattern, halves: Halves) -> Self {
        let (count, is_apart) = (pattern.columns(), pattern.is_apart(halves.second..halves.separator));
        Self {
            halves: if is_apart { halves } else { Halves { second: 0, ..halves } },
            tiles: vec![Stored::default(); pattern.rows.len()],
            inverse_pivots: vec![Lanes::default(); count],
            offsets: [vec![0; count], vec![0; count]],
            spare: vec![Quad::default(); count - halves.separator],
            pattern,
        }
    }

    /// `diagonal` gives the diagonal of `K` in a column of tiles.
    pub fn factor(&mut self, diagonal: &impl Series, scales: &[f64], threads: bool) {
        let Self { pattern, halves, tiles, inverse_pivots: pivots, offsets: [offsets, more_offsets], .. } = self;
        let Halves { second, separator } = *halves;
        let run = |start, tiles: Tail<_>, pivots: Tail<_>, offsets: &mut [u32]| {
            factor_columns(pattern, diagonal, scales, start, tiles, pivots, offsets);
        };
        let [tiles_a, tiles_b] = split(tiles, pattern.first_tile(second), pattern.first_tile(separator));
        let [pivots_a, pivots_b] = split(pivots, second, separator);
        both(threads, || run(0, tiles_a, pivots_a, offsets), || run(second, tiles_b, pivots_b, more_offsets));
        run(separator, whole(tiles), whole(pivots), offsets);
    }

    /// Solves `K·result = rhs`.
    pub fn solve(&mut self, rhs: &impl Series, result: &mut [Quad], threads: bool) {
        let (Halves { second, separator }, mut spare) = (self.halves, std::mem::take(&mut self.spare));
        let (halves, last) = result.split_at_mut(separator);
        evaluate(rhs, separator, last);
        spare.fill(Quad::default());
        let forward = |half: Tail<Quad>, separator: &mut [Quad]| {
            evaluate(rhs, half.first, half.values);
            self.forward(half, separator);
        };
        let [first, other] = split(halves, second, separator);
        both(threads, || forward(first, last), || forward(other, &mut spare));
        last.as_flattened_mut().iter_mut().zip(spare.as_flattened()).for_each(|(sum, part)| *sum += part);
        self.forward(Tail { first: separator, values: last }, &mut []);
        self.backward(Tail { first: separator, values: last }, &[]);
        let [first, other] = split(halves, second, separator);
        both(threads, || self.backward(first, last), || self.backward(other, last));
        self.spare = spare;
    }

    /// Multiplies by `diag(pivots)⁻¹·L⁻¹`, and updates the separator.
    fn forward(&self, Tail { first, values }: Tail<Quad>, separator: &mut [Quad]) {
        vectorised!(simd => for j in first..first + values.len() {
            let (diagonal, end) = (self.pattern.first_tile(j), self.pattern.first_tile(j + 1));
            let ([a, b, c, d], part) = (load(simd, &self.tiles[diagonal].0), on(simd, &values[j - first]));
            let weights = (sums([a * part, b * part, c * part, d * part]) * self.inverse_pivots[j].on(simd)).to_array();
            values[j - first] = weights;
            for (tile, &row) in self.tiles[diagonal + 1..end].iter().zip(&self.pattern.rows[diagonal + 1..end]) {
                let target = match values.get_mut(row as usize - first) {
                    Some(target) => target,
                    None => &mut separator[row as usize - self.halves.separator],
                };
                (on(simd, target) - combine(load(simd, &tile.0), weights)).store_array(target);
            }
        });
    }

    /// Multiplies by `L⁻ᵀ`, given the solution in the separator.
    fn backward(&self, Tail { first, values }: Tail<Quad>, separator: &[Quad]) {
        vectorised!(simd => for j in (first..first + values.len()).rev() {
            let (diagonal, end) = (self.pattern.first_tile(j), self.pattern.first_tile(j + 1));
            let mut products = [zero(simd); WIDTH];
            for (tile, &row) in self.tiles[diagonal + 1..end].iter().zip(&self.pattern.rows[diagonal + 1..end]).rev() {
                let known = match values.get(row as usize - first) {
                    Some(known) => on(simd, known),
                    None => on(simd, &separator[row as usize - self.halves.separator]),
                };
                let [a, b, c, d] = load(simd, &tile.0);
                products = [products[0] + a * known, products[1] + b * known, products[2] + c * known, products[3] + d * known];
            }
            let part = on(simd, &values[j - first]) - sums(products) * self.inverse_pivots[j].on(simd);
            combine(load(simd, &self.tiles[diagonal].0), part.to_array()).store_array(&mut values[j - first]);
        });
    }
}

/// A vector that is computed as it is needed.
pub trait Series: Sync {
    fn at<S: Simd>(&self, simd: S, tile: usize) -> f64x4<S>;
}

fn evaluate(series: &impl Series, first: usize, values: &mut [Quad]) {
    vectorised!(simd => for (i, value) in values.iter_mut().enumerate() {
        series.at(simd, first + i).store_array(value);
    });
}

/// Factors the columns from `start` to the end of `pivots`.
fn factor_columns(
    pattern: &Pattern,
    diagonal: &impl Series,
    scales: &[f64],
    start: usize,
    tiles: Tail<Stored>,
    pivots: Tail<Lanes>,
    offsets: &mut [u32],
) {
    vectorised!(simd => for j in start..pivots.first + pivots.values.len() {
        let (first, end) = (pattern.first_tile(j), pattern.first_tile(j + 1));
        let (done, own) = tiles.values[..end - tiles.first].split_at_mut(first - tiles.first);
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
            let (sources, inverse) = (&done[first - tiles.first..end - tiles.first], &pivots.values[k as usize - pivots.first].0);
            let [a, b, c, d] = load(simd, &sources[0].0);
            let right = [spread(a * inverse[0]), spread(b * inverse[1]), spread(c * inverse[2]), spread(d * inverse[3])];
            for (source, &row) in sources.iter().zip(&pattern.rows[first..end]) {
                subtract_product(load(simd, &source.0), &right, &mut own[offsets[row as usize] as usize].0);
            }
        }
        let within = Elimination::of(load(simd, &own[0].0), diagonal.to_array(), &mut pivots.values[j - pivots.first].0);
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
