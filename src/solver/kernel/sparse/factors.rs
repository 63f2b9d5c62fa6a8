//! A sparse factorisation `K = L·diag(pivots)·Lᵀ` in 4 × 4 tiles, in a given order and without pivoting.
//!
//! It is left-looking. For each column of tiles `j`:
//!
//! ```text
//! C[i] = K[i, j] − Σ k<j U[i, k]·diag(pivots[k])⁻¹·U[j, k]ᵀ
//! C[j] = L[j, j]·diag(pivots[j])·L[j, j]ᵀ,    U[i, j] = C[i]·L[j, j]⁻ᵀ
//! ```
//!
//! What is stored is `U = L·diag(pivots)`, and `L[j, j]⁻ᵀ` on the diagonal. Each of the two [halves](super::halves)
//! sums its own terms of the separator's columns.

use std::ops::Range;

use fearless_simd::f64x8;

use super::super::lanes::*;
use super::super::tile::{Elimination, Tile, load, store};
use super::halves::{both, split};
use super::pattern::{Pattern, TILE_SIZE};

/// A tile's columns, on whole cache lines.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(64))]
struct Stored([Lanes; WIDTH]);

#[derive(Clone, Debug)]
pub struct Factors {
    pub pattern: Pattern,
    tiles: Vec<Stored>,
    inverse_pivots: Vec<Lanes>,
    /// For each half: where each row of tiles is in the current column.
    offsets: [Vec<u32>; 2],
    /// The second half's terms of the separator's tiles, and of its values.
    second_tiles: Vec<Stored>,
    second_values: Vec<Quad>,
}

/// A vector that is computed as it is needed.
pub trait Series: Sync {
    fn at<S: Simd>(&self, simd: S, tile: usize) -> f64x4<S>;
}

/// A half or the separator, while it is factored.
struct Part<'a> {
    columns: Range<usize>,
    tiles: &'a mut [Stored],
    pivots: &'a mut [Lanes],
    offsets: &'a mut [u32],
    /// Takes a half's terms of the separator's tiles.
    separator: Option<&'a mut [Stored]>,
}

impl Factors {
    pub fn new(pattern: Pattern) -> Self {
        let (count, separator) = (pattern.columns(), &pattern.halves.separator);
        Self {
            tiles: vec![Stored::default(); pattern.rows.len()],
            inverse_pivots: vec![Lanes::default(); count],
            offsets: [vec![0; count], vec![0; count]],
            second_tiles: vec![Stored::default(); pattern.rows.len() - pattern.first_tile(separator.start)],
            second_values: vec![Quad::default(); separator.len()],
            pattern,
        }
    }

    /// `diagonal` gives the diagonal of `K` in a column of tiles.
    pub fn factor(&mut self, diagonal: &impl Series, scales: &[f64], threads: bool) {
        let Self { pattern, tiles, inverse_pivots, offsets: [first_offsets, second_offsets], second_tiles, .. } = self;
        let (pattern, halves) = (&*pattern, pattern.halves.clone());
        let (tiles, last_tiles) = tiles.split_at_mut(pattern.first_tile(halves.separator.start));
        let (pivots, last_pivots) = inverse_pivots.split_at_mut(halves.separator.start);
        let (tiles, pivots) =
            (tiles.split_at_mut(pattern.first_tile(halves.first.end)), pivots.split_at_mut(halves.first.end));
        let factor = |part: Part| factor_part(pattern, diagonal, scales, part);
        let first = Part {
            columns: halves.first,
            tiles: tiles.0,
            pivots: pivots.0,
            offsets: first_offsets,
            separator: Some(last_tiles),
        };
        let second = Part {
            columns: halves.second,
            tiles: tiles.1,
            pivots: pivots.1,
            offsets: second_offsets,
            separator: Some(second_tiles),
        };
        both(threads, [first, second], factor);
        let sums = last_tiles.iter_mut().zip(second_tiles).flat_map(|(sum, term)| sum.0.iter_mut().zip(&term.0));
        vectorised!(simd => sums.for_each(|(sum, term)| sum.add(term.on(simd))));
        factor(Part {
            columns: halves.separator,
            tiles: last_tiles,
            pivots: last_pivots,
            offsets: first_offsets,
            separator: None,
        });
    }

    /// Solves `K·result = rhs`.
    pub fn solve(&mut self, rhs: &impl Series, result: &mut [Quad], threads: bool) {
        let (halves, mut second_values) = (&self.pattern.halves, std::mem::take(&mut self.second_values));
        let (values, last) = result.split_at_mut(halves.separator.start);
        let [first, second] = split(values, halves.first.end);
        both(threads, [(first, &mut last[..]), (second, &mut second_values[..])], |((start, own), separator)| {
            own.fill(Quad::default());
            separator.fill(Quad::default());
            self.forward(rhs, start, own, separator);
        });
        last.as_flattened_mut().iter_mut().zip(second_values.as_flattened()).for_each(|(sum, term)| *sum += term);
        self.forward(rhs, halves.separator.start, last, &mut []);
        self.backward(halves.separator.start, last, &[]);
        both(threads, split(values, halves.first.end), |(start, own)| self.backward(start, own, last));
        self.second_values = second_values;
    }

    /// Adds `rhs` to the values of the columns from `start` on, and multiplies by `diag(pivots)⁻¹·L⁻¹`.
    fn forward(&self, rhs: &impl Series, start: usize, values: &mut [Quad], separator: &mut [Quad]) {
        let last = self.pattern.halves.separator.start;
        vectorised!(simd => for j in start..start + values.len() {
            let (diagonal, end) = (self.pattern.first_tile(j), self.pattern.first_tile(j + 1));
            let ([a, b, c, d], part) = (load(simd, &self.tiles[diagonal].0), on(simd, &values[j - start]) + rhs.at(simd, j));
            let weights = (sums([a * part, b * part, c * part, d * part]) * self.inverse_pivots[j].on(simd)).to_array();
            values[j - start] = weights;
            for (tile, &row) in self.tiles[diagonal + 1..end].iter().zip(&self.pattern.rows[diagonal + 1..end]) {
                let target = values.get_mut(row as usize - start).unwrap_or_else(|| &mut separator[row as usize - last]);
                (on(simd, target) - combine(load(simd, &tile.0), weights)).store_array(target);
            }
        });
    }

    /// Multiplies the values of the columns from `start` on by `L⁻ᵀ`.
    fn backward(&self, start: usize, values: &mut [Quad], separator: &[Quad]) {
        let last = self.pattern.halves.separator.start;
        vectorised!(simd => for j in (start..start + values.len()).rev() {
            let (diagonal, end) = (self.pattern.first_tile(j), self.pattern.first_tile(j + 1));
            let mut products = [zero(simd); WIDTH];
            for (tile, &row) in self.tiles[diagonal + 1..end].iter().zip(&self.pattern.rows[diagonal + 1..end]).rev() {
                let known = on(simd, values.get(row as usize - start).unwrap_or_else(|| &separator[row as usize - last]));
                let [a, b, c, d] = load(simd, &tile.0);
                products = [products[0] + a * known, products[1] + b * known, products[2] + c * known, products[3] + d * known];
            }
            let part = on(simd, &values[j - start]) - sums(products) * self.inverse_pivots[j].on(simd);
            combine(load(simd, &self.tiles[diagonal].0), part.to_array()).store_array(&mut values[j - start]);
        });
    }
}

fn factor_part(pattern: &Pattern, diagonal: &impl Series, scales: &[f64], part: Part) {
    let Part { columns, tiles, pivots, offsets, separator } = part;
    let (base, last) = (pattern.first_tile(columns.start), pattern.halves.separator.clone());
    vectorised!(simd => {
        for j in columns.clone() {
            let (done, own) = tiles[..pattern.first_tile(j + 1) - base].split_at_mut(pattern.first_tile(j) - base);
            if separator.is_some() {
                own.fill(Stored::default());
            }
            let diagonal = diagonal.at(simd, j);
            own[0].0.iter_mut().zip(&Lanes::UNITS).for_each(|(column, unit)| column.add(unit.on(simd) * diagonal));
            for product in pattern.products(j) {
                let (tile, entry) = (product.entry as usize / TILE_SIZE, product.entry as usize % TILE_SIZE);
                *entry_mut(&mut own[tile].0, entry) += product.factor * scales[product.index as usize];
            }
            subtract_left(simd, pattern, (&columns, done, pivots), j, own, offsets);
            let within = Elimination::of(load(simd, &own[0].0), diagonal.to_array(), &mut pivots[j - columns.start].0);
            store(within.apply(load(simd, &Lanes::UNITS)), &mut own[0].0);
            for tile in &mut own[1..] {
                store(within.apply(load(simd, &tile.0)), &mut tile.0);
            }
        }
        if let Some(terms) = separator {
            terms.fill(Stored::default());
            for j in last.clone() {
                let own = &mut terms[pattern.first_tile(j) - pattern.first_tile(last.start)..];
                subtract_left(simd, pattern, (&columns, tiles, pivots), j, own, offsets);
            }
        }
    });
}

/// Subtracts from column `j` the terms of a part's columns that are done, given with their tiles and inverse pivots.
#[inline(always)]
fn subtract_left<S: Simd>(
    simd: S,
    pattern: &Pattern,
    (columns, done, pivots): (&Range<usize>, &[Stored], &[Lanes]),
    j: usize,
    own: &mut [Stored],
    offsets: &mut [u32],
) {
    for (&row, offset) in pattern.rows[pattern.first_tile(j)..pattern.first_tile(j + 1)].iter().zip(0..) {
        offsets[row as usize] = offset;
    }
    let base = pattern.first_tile(columns.start);
    for &(first, k) in pattern.left(j, columns) {
        let (first, end) = (first as usize, pattern.first_tile(k as usize + 1));
        let (sources, inverse) = (&done[first - base..end - base], &pivots[k as usize - columns.start].0);
        let [a, b, c, d] = load(simd, &sources[0].0);
        let right = [spread(a * inverse[0]), spread(b * inverse[1]), spread(c * inverse[2]), spread(d * inverse[3])];
        for (source, &row) in sources.iter().zip(&pattern.rows[first..end]) {
            subtract_product(load(simd, &source.0), &right, &mut own[offsets[row as usize] as usize].0);
        }
    }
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
