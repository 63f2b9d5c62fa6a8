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
use super::super::tile::{Elimination, Tile, add_products, combine, load};
use super::halves::{both, split};
use super::pattern::{Pattern, TILE_SIZE, Tail};
use super::product::Permuted;

/// A tile's columns, on whole cache lines.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(64))]
struct Stored([Quad; WIDTH]);

impl Stored {
    #[inline(always)]
    fn on<S: Simd>(&self, simd: S) -> Tile<S> {
        [on(simd, &self.0[0]), on(simd, &self.0[1]), on(simd, &self.0[2]), on(simd, &self.0[3])]
    }

    #[inline(always)]
    fn set<S: Simd>(&mut self, [a, b, c, d]: Tile<S>) {
        self.0 = [a.to_array(), b.to_array(), c.to_array(), d.to_array()];
    }
}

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
    pub fn factor(&mut self, diagonal: Permuted, scales: &[f64], threads: bool) {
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
        for (sums, terms) in last_tiles.iter_mut().zip(second_tiles) {
            sums.0.as_flattened_mut().iter_mut().zip(terms.0.as_flattened()).for_each(|(sum, term)| *sum += term);
        }
        factor(Part {
            columns: halves.separator,
            tiles: last_tiles,
            pivots: last_pivots,
            offsets: first_offsets,
            separator: None,
        });
    }

    /// Solves `K·result = rhs`.
    pub fn solve(&mut self, rhs: Permuted, result: &mut [Quad], threads: bool) {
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
    fn forward(&self, rhs: Permuted, start: usize, values: &mut [Quad], separator: &mut [Quad]) {
        let (columns, last) = (start..start + values.len(), self.pattern.halves.separator.start);
        vectorised!(simd => {
            let (rhs, start, values, tiles) = (rhs, start, values, &self.tiles[..]);
            let (rows, own) = (&self.pattern.rows[..tiles.len()], rhs.order[start..].iter().zip(&self.inverse_pivots[start..]));
            for (j, ([this, next], (equations, inverse_pivots))) in (0..values.len()).zip(self.pattern.spans(columns).zip(own)) {
                let own = this.tiles as usize..next.tiles as usize;
                let (rows, Some((diagonal, below))) = (&rows[own.clone()], tiles[own].split_first()) else { continue };
                let ([a, b, c, d], part) = (diagonal.on(simd), on(simd, &values[j]) + rhs.at(simd, equations));
                let weights = sums([a * part, b * part, c * part, d * part]) * inverse_pivots.on(simd);
                weights.store_array(&mut values[j]);
                let weights = (-weights).to_array();
                for (tile, &row) in below.iter().zip(&rows[1..]) {
                    let target = values.get_mut(row as usize - start).unwrap_or_else(|| &mut separator[row as usize - last]);
                    combine(on(simd, target), tile.on(simd), weights).store_array(target);
                }
            }
        });
    }

    /// Multiplies the values of the columns from `start` on by `L⁻ᵀ`.
    fn backward(&self, start: usize, values: &mut [Quad], separator: &[Quad]) {
        let (columns, last) = (start..start + values.len(), self.pattern.halves.separator.start);
        vectorised!(simd => {
            let (start, values, tiles) = (start, values, &self.tiles[..]);
            let (rows, pivots) = (&self.pattern.rows[..tiles.len()], self.inverse_pivots[columns.clone()].iter().rev());
            for (j, ([this, next], inverse_pivots)) in (0..values.len()).rev().zip(self.pattern.spans(columns).rev().zip(pivots)) {
                let own = this.tiles as usize..next.tiles as usize;
                let (rows, Some((diagonal, below))) = (&rows[own.clone()], tiles[own].split_first()) else { continue };
                let mut products = [zero(simd); WIDTH];
                for (tile, &row) in below.iter().zip(&rows[1..]).rev() {
                    let known = values.get(row as usize - start).unwrap_or_else(|| &separator[row as usize - last]);
                    products = add_products(products, tile.on(simd), on(simd, known));
                }
                let part = less(on(simd, &values[j]), sums(products), inverse_pivots.on(simd));
                combine(zero(simd), diagonal.on(simd), part.to_array()).store_array(&mut values[j]);
            }
        });
    }
}

fn factor_part(pattern: &Pattern, diagonal: Permuted, scales: &[f64], part: Part) {
    let (columns, last) = (part.columns.clone(), pattern.halves.separator.clone());
    vectorised!(simd => {
        let (Part { tiles, pivots, offsets, separator, .. }, diagonal, scales) = (part, diagonal, scales);
        let (start, base, is_half) = (columns.start, pattern.first_tile(columns.start), separator.is_some());
        let (rows, products, left) = (&pattern.rows[base..][..tiles.len()], &pattern.products[..], &pattern.left[..]);
        // Only in the separator do tails come from other parts too.
        let among = |tails: &'_ [Tail]| {
            let [first, end] = [start, columns.end].map(|k| tails.partition_point(|tail| (tail.column as usize) < k));
            first..end
        };
        for (j, ([this, next], equations)) in (0..pivots.len()).zip(pattern.spans(columns.clone()).zip(&diagonal.order[start..])) {
            let (first, end) = (this.tiles as usize - base, next.tiles as usize - base);
            let (done, own) = tiles[..end].split_at_mut(first);
            for ((tile, &row), offset) in own.iter_mut().zip(&rows[first..end]).zip(0..) {
                offsets[row as usize] = offset;
                if is_half {
                    *tile = Stored::default();
                }
            }
            for product in &products[this.products as usize..next.products as usize] {
                let entry = &mut own[product.entry as usize / TILE_SIZE].0.as_flattened_mut()[product.entry as usize % TILE_SIZE];
                *entry += product.factor * scales[product.index as usize];
            }
            let tails = &left[this.left as usize..next.left as usize];
            let tails = if is_half { tails } else { &tails[among(tails)] };
            subtract_tails(simd, tails, (start, base), (done, &rows[..first], pivots), own, offsets);
            let Some((corner, below)) = own.split_first_mut() else { continue };
            let (diagonal, units, mut tile) = (diagonal.at(simd, equations), load(simd, &Lanes::UNITS), corner.on(simd));
            for (column, unit) in tile.iter_mut().zip(units) {
                *column = unit.mul_add(diagonal, *column);
            }
            let within = Elimination::of(tile, diagonal, &mut pivots[j].0);
            corner.set(within.apply(units));
            for tile in below {
                tile.set(within.apply(tile.on(simd)));
            }
        }
        let Some(terms) = separator else { return };
        terms.fill(Stored::default());
        for [this, next] in pattern.spans(last.clone()) {
            let own_rows = &pattern.rows[this.tiles as usize..next.tiles as usize];
            own_rows.iter().zip(0..).for_each(|(&row, offset)| offsets[row as usize] = offset);
            let own = &mut terms[this.tiles as usize - pattern.first_tile(last.start)..];
            let tails = &left[this.left as usize..next.left as usize];
            subtract_tails(simd, &tails[among(tails)], (start, base), (tiles, rows, pivots), own, offsets);
        }
    });
}

/// Subtracts from a column the terms of a part's columns that are done. The part is given by its first column and tile,
/// and by its tiles, their rows and its inverse pivots.
#[inline(always)]
fn subtract_tails<S: Simd>(
    simd: S,
    tails: &[Tail],
    (start, base): (usize, usize),
    (done, rows, pivots): (&[Stored], &[u32], &[Lanes]),
    own: &mut [Stored],
    offsets: &[u32],
) {
    let rows = &rows[..done.len()];
    for tail in tails {
        let first = (tail.first - base as u32) as usize;
        let (sources, rows) = (&done[first..first + tail.count as usize], &rows[first..first + tail.count as usize]);
        let (Some(top), inverse) = (sources.first(), &pivots[tail.column as usize - start].0) else { continue };
        let [a, b, c, d] = top.on(simd);
        let right = [spread(a * inverse[0]), spread(b * inverse[1]), spread(c * inverse[2]), spread(d * inverse[3])];
        for (source, &row) in sources.iter().zip(rows) {
            subtract_product(source.on(simd), &right, &mut own[offsets[row as usize] as usize].0);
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
fn subtract_product<S: Simd>([a, b, c, d]: Tile<S>, right: &[[f64x8<S>; 2]; WIDTH], target: &mut [Quad; WIDTH]) {
    let left = [a.combine(a), b.combine(b), c.combine(c), d.combine(d)];
    for (half, columns) in target.as_flattened_mut().as_chunks_mut().0.iter_mut().enumerate() {
        let mut sum = f64x8::load_array_ref(a.simd, columns);
        for k in 0..WIDTH {
            sum = (-left[k]).mul_add(right[k][half], sum);
        }
        sum.store_array(columns);
    }
}
