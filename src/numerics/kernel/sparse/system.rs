//! The Newton system of any sparse equations. With `w` the shares,
//!
//! ```text
//! gradient = q·x + c − Aᵀy/w,    Δx = D·(r + AᵀΔy/w)
//! ```

use super::super::cell::{Assemble, Cell};
use super::super::lanes::*;
use super::super::system::{Next, Stride, System, Tally};
use super::factors::Factors;
use super::halves::{both, split};
use super::matrix::{Matrix, Unknown};
use super::product::{Padded, Permuted, times};

/// Cells that pass through the first-level cache together.
const PART: usize = 64;
/// Added to the diagonal, so that a row without variables has a pivot.
const LEAST_DIAGONAL: f64 = 1e-13;

#[derive(Clone, Debug)]
pub struct Sparse {
    pub matrix: Matrix,
    pub cells: Vec<Cell>,
    /// By row: `y`, `Δy` and `b − A·x`.
    pub multipliers: Padded,
    steps: Padded,
    residuals: Vec<Lanes>,
    /// By equation: the diagonal of the Newton system, and its right-hand side.
    diagonal: Vec<Quad>,
    rhs: Vec<Quad>,
    /// By node, with zeros after the last.
    solution: Vec<Quad>,
    factors: Factors,
    /// By variable: `x`, the factors' scales, and `D·r`.
    values: Padded,
    scales: Padded,
    free_steps: Padded,
    threads: bool,
}

/// What a sweep does to the cells first.
#[derive(Clone, Copy, Default)]
struct Update {
    finds_steps: bool,
    /// Takes this many steps, and sets the gradients.
    length: Option<f64>,
}

impl Sparse {
    pub fn new(matrix: Matrix, factors: Factors, idle: Vec<Cell>) -> Self {
        let (cells, slices) = (idle.len(), matrix.targets.len());
        let equations = slices + matrix.unknowns.len() / WIDTH + 1;
        let mut scales = Padded::new(cells + 1);
        scales.quads_mut()[cells] = [1.0; WIDTH];
        Self {
            cells: idle,
            multipliers: Padded::new(slices),
            steps: Padded::new(slices),
            residuals: vec![Lanes::default(); slices],
            diagonal: vec![[1.0; WIDTH]; equations],
            rhs: vec![Quad::default(); equations],
            solution: vec![Quad::default(); factors.pattern.columns() + 1],
            factors,
            values: Padded::new(cells),
            scales,
            free_steps: Padded::new(cells),
            threads: false,
            matrix,
        }
    }

    /// Updates each part, with `before` ahead of a move, and runs `after` and `next`. Also returns whether `D` changed.
    fn sweep(
        &mut self,
        before: impl Fn(&mut [Cell]) + Sync,
        update: Update,
        after: impl Fn(&mut [Cell]) -> Tally + Sync,
        next: Next,
    ) -> (Tally, bool) {
        let Self { cells, values, scales, free_steps: free, matrix, multipliers, steps, solution, .. } = self;
        let (matrix, multipliers, steps) = (&*matrix, &*multipliers, &*steps);
        let run = |first: usize, cells: &mut [Cell], [values, scales, free]: [&mut [Quad]; 3]| {
            let (shares, columns) = (&matrix.inverse_shares[first..], &matrix.columns);
            if update.finds_steps {
                vectorised!(simd => {
                    let steps = steps.entries();
                    for (cell, pieces) in cells.iter_mut().zip(columns.slices(first)) {
                        cell.step.set(cell.step_for(times(simd, pieces, steps)));
                    }
                });
                // A large `D` would magnify the error of `AᵀΔy`, which is why these are unknowns of their own.
                for &Unknown { variable, node } in matrix.unknowns_among(first..first + cells.len()) {
                    cells[variable / WIDTH - first].step.0[variable % WIDTH] = solution.as_flattened()[node];
                }
            }
            if let Some(length) = update.length {
                before(cells);
                vectorised!(simd => {
                    let multipliers = multipliers.entries();
                    for ((cell, value), pieces) in cells.iter_mut().zip(values).zip(columns.slices(first)) {
                        let price = times(simd, pieces, multipliers);
                        cell.advance(simd, length).store_array(value);
                        cell.set_gradient(price);
                    }
                });
            }
            let tally = after(cells);
            let Some(assemble) = next else { return (tally, false) };
            let is_changed = assemble(cells);
            vectorised!(simd => for (((cell, scale), free), share) in cells.iter().zip(scales).zip(free).zip(shares) {
                (cell.inverse_hessian.on(simd) * share.on(simd)).store_array(scale);
                (cell.inverse_hessian.on(simd) * cell.rhs.on(simd)).store_array(free);
            });
            (tally, is_changed)
        };
        let merge = |all: (Tally, bool), part: (Tally, bool)| (all.0.merge(&part.0), all.1 || part.1);
        let middle = cells.len() / 2;
        let [values, scales, free] = [values, scales, free].map(|series| series.quads_mut().split_at_mut(middle));
        let [first, second] = split(cells, middle);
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

    /// Sets `b − A·x`, and returns its largest entry.
    fn measure(&mut self) -> f64 {
        let (matrix, middle) = (&self.matrix, self.residuals.len() / 2);
        let [first, second] = both(self.threads, split(&mut self.residuals, middle), |(start, residuals)| {
            vectorised!(simd => {
                let (mut largest, values) = (zero(simd), self.values.entries());
                for ((residual, target), pieces) in residuals.iter_mut().zip(&matrix.targets[start..]).zip(matrix.rows.slices(start)) {
                    residual.set(target.on(simd) - times(simd, pieces, values));
                    largest = largest.max(residual.on(simd).abs());
                }
                largest.reduce_max()
            })
        });
        first.max(second)
    }

    /// Sets the Newton system's right-hand side, and its diagonal if `D` changed.
    fn assemble(&mut self, refactor: bool) {
        let Self { matrix, residuals, diagonal, rhs, scales, free_steps, .. } = self;
        for (unknown, equation) in matrix.unknowns.iter().zip(residuals.len() * WIDTH..) {
            let [scale, free_step] = [&mut *scales, &mut *free_steps]
                .map(|series| std::mem::take(&mut series.quads_mut().as_flattened_mut()[unknown.variable]));
            diagonal.as_flattened_mut()[equation] = -1.0 / scale;
            rhs.as_flattened_mut()[equation] = -free_step / scale;
        }
        let middle = residuals.len() / 2;
        let (diagonal, [first, second]) = (diagonal.split_at_mut(middle), split(rhs, middle));
        both(self.threads, [(first, diagonal.0), (second, diagonal.1)], |((start, rhs), diagonal)| {
            vectorised!(simd => {
                let free_steps = free_steps.entries();
                let (scales, rows) = (&scales.entries()[..free_steps.len()], residuals[start..].iter().zip(matrix.rows.slices(start)));
                if !refactor {
                    for (rhs, (residual, pieces)) in rhs.iter_mut().zip(rows) {
                        (residual.on(simd) - times(simd, pieces, free_steps)).store_array(rhs);
                    }
                    return;
                }
                for ((rhs, diagonal), (residual, pieces)) in rhs.iter_mut().zip(diagonal).zip(rows) {
                    let (mut supplied, mut squares) = (zero(simd), f64x4::splat(simd, LEAST_DIAGONAL));
                    for piece in pieces {
                        let factors = on(simd, &piece.factors);
                        supplied = factors.mul_add(piece.operands(simd, free_steps), supplied);
                        squares = (factors * factors).mul_add(piece.operands(simd, scales), squares);
                    }
                    (residual.on(simd) - supplied).store_array(rhs);
                    squares.store_array(diagonal);
                }
            })
        });
    }

    /// Solves for `Δy`, and for the steps of the variables that are unknowns.
    fn solve(&mut self, refactor: bool) {
        self.assemble(refactor);
        let Self { matrix, steps, diagonal, rhs, solution, scales, factors, threads, .. } = self;
        let by_node = |entries| Permuted { entries, order: &matrix.equations };
        if refactor {
            factors.factor(by_node(diagonal.as_flattened()), scales.quads().as_flattened(), *threads);
        }
        factors.solve(by_node(rhs.as_flattened()), &mut solution[..matrix.equations.len()], *threads);
        both(*threads, split(steps.quads_mut(), matrix.nodes.len() / 2), |(start, steps)| {
            vectorised!(simd => {
                let by_row = Permuted { entries: solution.as_flattened(), order: &matrix.nodes };
                for (step, nodes) in steps.iter_mut().zip(&by_row.order[start..]) {
                    by_row.at(simd, nodes).store_array(step);
                }
            })
        });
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
        self.sweep(|_| (), Update::default(), pass, None).0
    }

    fn advance(
        &mut self,
        stride: Stride,
        before: impl Fn(&mut [Cell]) + Sync,
        after: impl Fn(&mut [Cell]) -> Tally + Sync,
        next: Next,
    ) -> (Tally, f64) {
        let (multipliers, length) = (self.multipliers.quads_mut().as_flattened_mut().iter_mut(), stride.length());
        multipliers.zip(self.steps.quads().as_flattened()).for_each(|(value, step)| *value += step * length);
        let (tally, refactor) = self.sweep(
            before,
            Update { finds_steps: matches!(stride, Stride::Whole), length: Some(length) },
            after,
            next,
        );
        let imbalance = self.measure();
        if next.is_some() {
            self.solve(refactor);
        }
        (tally, imbalance)
    }

    fn begin_step(&mut self, assemble: Assemble) {
        let (_, refactor) = self.sweep(|_| (), Update::default(), |_| Tally::default(), Some(assemble));
        self.solve(refactor);
    }

    fn finish_step(&mut self, after: impl Fn(&mut [Cell]) -> Tally + Sync, next: Next) -> Tally {
        let (tally, refactor) = self.sweep(|_| (), Update { finds_steps: true, length: None }, after, next);
        if next.is_some() {
            self.solve(refactor);
        }
        tally
    }

    fn visit_point(&mut self, mut visit: impl FnMut(&mut Quad, &mut Quad)) {
        self.cells.iter_mut().for_each(|cell| visit(&mut cell.value.0, &mut cell.step.0));
        self.multipliers
            .quads_mut()
            .iter_mut()
            .zip(self.steps.quads_mut())
            .for_each(|(value, step)| visit(value, step));
    }

    fn least_infeasibility(&self) -> f64 {
        let multipliers = self.multipliers.quads().as_flattened();
        let rows = multipliers.iter().enumerate().map(|(row, y)| y * entry(&self.residuals, row));
        let of_cell = |(cell, inverses): (&Cell, &Lanes)| {
            let terms = cell.farkas();
            (0..WIDTH).map(|lane| terms[lane] / inverses.0[lane]).sum::<f64>()
        };
        let boxes = self.cells.iter().zip(&self.matrix.inverse_shares).map(of_cell);
        rows.chain(boxes).sum::<f64>() / multipliers.iter().map(|y| y.abs()).sum::<f64>()
    }
}
