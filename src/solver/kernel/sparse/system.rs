//! The Newton system of any sparse equations. With `w` the shares,
//!
//! ```text
//! gradient = q·x + c − Aᵀy/w,    Δx = D·(r + AᵀΔy/w)
//! ```

use super::super::cell::{Assemble, Cell};
use super::super::lanes::*;
use super::super::system::{Next, System, Tally};
use super::factors::{Factors, Series};
use super::halves::{both, split};
use super::matrix::{Matrix, Unknown};
use super::product::SlicedRows;

/// Cells that pass through the first-level cache together.
const PART: usize = 64;
/// Added to the diagonal, so that a row without variables has a pivot.
const LEAST_DIAGONAL: f64 = 1e-13;

#[derive(Clone, Debug)]
pub struct Sparse {
    pub matrix: Matrix,
    pub cells: Vec<Cell>,
    /// `y`, `Δy` and `b − A·x`, by node.
    pub multipliers: Vec<Quad>,
    steps: Vec<Quad>,
    residuals: Vec<Lanes>,
    /// What is added to the diagonal of `A·(D/w)·Aᵀ`.
    diagonal: Vec<Lanes>,
    factors: Factors,
    /// By place: `x`, the factors' scales, and `D·r`.
    values: Vec<Quad>,
    scales: Vec<Quad>,
    free_steps: Vec<Quad>,
    /// The first cell of the second half.
    middle: usize,
    threads: bool,
}

/// What a sweep does to the cells first.
#[derive(Clone, Copy)]
enum Update {
    Nothing,
    /// Takes this many steps, and sets the gradients.
    Values(f64),
    Steps,
}

impl Sparse {
    pub fn new(matrix: Matrix) -> Self {
        let (cells, tiles) = (matrix.inverse_shares.len(), matrix.targets.len());
        let pattern = matrix.pattern();
        Self {
            middle: if pattern.halves.is_split() { matrix.cells_before(pattern.halves.first.end) } else { cells },
            threads: false,
            factors: Factors::new(pattern),
            matrix,
            cells: vec![Cell::idle(); cells],
            multipliers: vec![Quad::default(); tiles],
            steps: vec![Quad::default(); tiles],
            residuals: vec![Lanes::default(); tiles],
            diagonal: vec![Lanes::all(LEAST_DIAGONAL); tiles],
            values: vec![Quad::default(); cells],
            scales: vec![[1.0; WIDTH]; cells + 1],
            free_steps: vec![Quad::default(); cells],
        }
    }

    /// Runs `before`, `update`, `after` and `next` on each part. Also returns whether `D` changed.
    fn sweep(
        &mut self,
        before: impl Fn(&mut [Cell]) + Sync,
        update: Update,
        after: impl Fn(&mut [Cell]) -> Tally + Sync,
        next: Next,
    ) -> (Tally, bool) {
        let Self { cells, values, scales, free_steps: free, matrix, multipliers, steps, .. } = self;
        let (matrix, multipliers, steps) = (&*matrix, &multipliers[..], &steps[..]);
        let run = |first: usize, cells: &mut [Cell], [values, scales, free]: [&mut [Quad]; 3]| {
            let shares = &matrix.inverse_shares[first..];
            before(cells);
            match update {
                Update::Nothing => {}
                Update::Values(length) => vectorised!(simd => for (i, cell) in cells.iter_mut().enumerate() {
                    cell.advance(simd, length).store_array(&mut values[i]);
                    cell.set_gradient(matrix.columns.times::<_, false>(simd, first + i, multipliers) * shares[i].on(simd));
                }),
                Update::Steps => {
                    vectorised!(simd => for (i, cell) in cells.iter_mut().enumerate() {
                        cell.step.set(cell.step_for(matrix.columns.times::<_, false>(simd, first + i, steps) * shares[i].on(simd)));
                    });
                    // A large `D` would magnify the error of `AᵀΔy`, which is why these are unknowns of their own.
                    for &Unknown { place, node } in matrix.unknowns_among(first..first + cells.len()) {
                        cells[place / WIDTH - first].step.0[place % WIDTH] = steps.as_flattened()[node];
                    }
                }
            }
            let tally = after(cells);
            let Some(assemble) = next else { return (tally, false) };
            let is_changed = assemble(cells);
            vectorised!(simd => for (((cell, scale), free), share) in cells.iter().zip(scales).zip(free).zip(shares) {
                (cell.inverse_hessian.on(simd) * share.on(simd)).store_array(scale);
                cell.step_for(zero(simd)).store_array(free);
            });
            (tally, is_changed)
        };
        let merge = |all: (Tally, bool), part: (Tally, bool)| (all.0.merge(&part.0), all.1 || part.1);
        let [values, scales, free] = [values, scales, free].map(|series| series.split_at_mut(self.middle));
        let [first, second] = split(cells, self.middle);
        let halves = [(first, [values.0, scales.0, free.0]), (second, [values.1, scales.1, free.1])];
        let [first, second] = both(self.threads, halves, |((start, cells), [values, scales, free])| {
            let series = values.chunks_mut(PART).zip(scales.chunks_mut(PART)).zip(free.chunks_mut(PART));
            let parts = cells.chunks_mut(PART).zip(series).zip((start..).step_by(PART));
            let results =
                parts.map(|((cells, ((values, scales), free)), first)| run(first, cells, [values, scales, free]));
            results.fold((Tally::default(), false), merge)
        });
        merge(first, second)
    }

    /// Solves for `Δy`, and for the steps of the variables that are unknowns.
    fn solve(&mut self, refactor: bool) {
        let Self { matrix, steps, residuals, diagonal, scales, free_steps, factors, .. } = self;
        for &Unknown { place, node } in &matrix.unknowns {
            let hessian = 1.0 / std::mem::take(&mut scales.as_flattened_mut()[place]);
            *entry_mut(diagonal, node) = -hessian;
            *entry_mut(residuals, node) = -hessian * std::mem::take(&mut free_steps.as_flattened_mut()[place]);
        }
        if refactor {
            factors.factor(
                &Diagonal { base: diagonal, rows: &matrix.rows, scales },
                scales.as_flattened(),
                self.threads,
            );
        }
        factors.solve(&RightHandSide { residuals, rows: &matrix.rows, free_steps }, steps, self.threads);
    }
}

struct Diagonal<'a> {
    base: &'a [Lanes],
    rows: &'a SlicedRows,
    scales: &'a [Quad],
}

impl Series for Diagonal<'_> {
    #[inline(always)]
    fn at<S: Simd>(&self, simd: S, tile: usize) -> f64x4<S> {
        self.base[tile].on(simd) + self.rows.times::<_, true>(simd, tile, self.scales)
    }
}

struct RightHandSide<'a> {
    residuals: &'a [Lanes],
    rows: &'a SlicedRows,
    free_steps: &'a [Quad],
}

impl Series for RightHandSide<'_> {
    #[inline(always)]
    fn at<S: Simd>(&self, simd: S, tile: usize) -> f64x4<S> {
        self.residuals[tile].on(simd) - self.rows.times::<_, false>(simd, tile, self.free_steps)
    }
}

impl System for Sparse {
    fn cells(&self) -> usize {
        self.cells.len()
    }

    fn is_worth_threads(&self) -> bool {
        self.factors.pattern.halves.is_split()
    }

    fn use_threads(&mut self, threads: bool) {
        self.threads = threads;
    }

    fn pass(&mut self, pass: impl Fn(&mut [Cell]) -> Tally + Sync) -> Tally {
        self.sweep(|_| (), Update::Nothing, pass, None).0
    }

    fn advance(
        &mut self,
        length: f64,
        before: impl Fn(&mut [Cell]) + Sync,
        after: impl Fn(&mut [Cell]) -> Tally + Sync,
        next: Next,
    ) -> (Tally, f64) {
        self.matrix.unknowns.iter().for_each(|unknown| self.steps.as_flattened_mut()[unknown.node] = 0.0);
        let middle = self.factors.pattern.halves.first.end;
        both(self.threads, split(&mut self.multipliers, middle), |(start, multipliers)| {
            let steps = self.steps[start..].as_flattened();
            multipliers.as_flattened_mut().iter_mut().zip(steps).for_each(|(value, step)| *value += step * length);
        });
        let (tally, refactor) = self.sweep(before, Update::Values(length), after, next);
        let [first, second] = both(self.threads, split(&mut self.residuals, middle), |(start, residuals)| {
            vectorised!(simd => {
                let mut largest = zero(simd);
                for ((residual, target), tile) in residuals.iter_mut().zip(&self.matrix.targets[start..]).zip(start..) {
                    residual.set(target.on(simd) - self.matrix.rows.times::<_, false>(simd, tile, &self.values));
                    largest = largest.max(residual.on(simd).abs());
                }
                largest.reduce_max()
            })
        });
        if next.is_some() {
            self.solve(refactor);
        }
        (tally, first.max(second))
    }

    fn begin_step(&mut self, assemble: Assemble) {
        let (_, refactor) = self.sweep(|_| (), Update::Nothing, |_| Tally::default(), Some(assemble));
        self.solve(refactor);
    }

    fn finish_step(&mut self, after: impl Fn(&mut [Cell]) -> Tally + Sync, next: Next) -> Tally {
        let (tally, refactor) = self.sweep(|_| (), Update::Steps, after, next);
        if next.is_some() {
            self.solve(refactor);
        }
        tally
    }

    fn visit_point(&mut self, mut visit: impl FnMut(&mut Quad, &mut Quad)) {
        self.cells.iter_mut().for_each(|cell| visit(&mut cell.value.0, &mut cell.step.0));
        self.multipliers.iter_mut().zip(&mut self.steps).for_each(|(value, step)| visit(value, step));
    }

    fn least_infeasibility(&self) -> f64 {
        let multipliers = self.multipliers.as_flattened();
        let rows = multipliers.iter().enumerate().map(|(node, y)| y * entry(&self.residuals, node));
        let shares = self.matrix.inverse_shares.iter().flat_map(|lanes| lanes.0);
        let boxes = self.cells.iter().flat_map(Cell::farkas).zip(shares).map(|(term, inverse)| term / inverse);
        rows.chain(boxes).sum::<f64>() / multipliers.iter().map(|y| y.abs()).sum::<f64>()
    }
}
