//! The kernel for any sparse rows, which it eliminates stage by stage.

mod factors;
mod halves;
mod matrix;
mod order;
mod parts;
mod pattern;
mod product;
mod rows;
mod system;

pub use order::Order;
pub use rows::{Position, Rows};

use super::cell::Cell;
use super::driver::{Driver, Stalled, Statistics};
use super::lanes::WIDTH;
use super::variable::Entry;
use crate::threads;
use factors::Factors;
use matrix::Matrix;
use order::Stages;
use system::Sparse;

/// Takes the place of any bound that is further off. An optimum that reaches it is refused.
const FAR: f64 = 1e5;
const ON_BOUND: f64 = 1e-9;

#[derive(Clone, Debug)]
pub struct SparseKernel {
    driver: Driver<Sparse>,
}

impl SparseKernel {
    /// Without an `order`, it takes the one with the fewest operations. Every variable needs its bounds and its cost.
    pub fn new(rows: &Rows, order: Option<Order>) -> Self {
        let cells = (rows.positions.len() + rows.ranges().count()).div_ceil(WIDTH);
        let arrange = || {
            let stages = Stages::of(rows);
            stages.nodes(order.unwrap_or_else(|| stages.cheapest()))
        };
        let (nodes, idle) = threads::join(cells * WIDTH, arrange, || vec![Cell::idle(); cells]);
        let factors = || Factors::new(matrix::pattern(rows, &nodes, cells));
        let (factors, matrix) = threads::join(cells * WIDTH, factors, || Matrix::new(rows, &nodes));
        let mut kernel = Self { driver: Driver::new(Sparse::new(matrix, factors, idle)) };
        for (slack, row) in (rows.positions.len()..).zip(kernel.driver.system.matrix.slacks.clone()) {
            let (low, high) = rows.bounds(row as usize);
            kernel.set(slack, &Entry { low, high, ..Entry::default() });
        }
        kernel
    }

    /// Takes the entry's cost, and its bounds, which may be infinite.
    #[inline]
    pub fn set(&mut self, variable: usize, entry: &Entry) {
        let (low, high) = (entry.low.clamp(-FAR, FAR), entry.high.clamp(-FAR, FAR));
        let (cell, lane) = (&mut self.driver.system.cells[variable / WIDTH], variable % WIDTH);
        (cell.low.limit.0[lane], cell.high.limit.0[lane]) = (low, high);
        (cell.quadratic.0[lane], cell.linear.0[lane]) = (entry.quadratic, entry.linear);
    }

    /// Starts the next solve from the optimum of a similar program. All bounds must be set.
    pub fn start_from(&mut self, rows: &Rows, value: impl Fn(usize) -> f64, multipliers: &[f64]) {
        let Sparse { matrix, cells, multipliers: own, .. } = &mut self.driver.system;
        let sum = |row: u32| rows.terms(row as usize).iter().map(|&(x, factor)| factor * value(x as usize)).sum();
        let values = (0..rows.positions.len()).map(&value).chain(matrix.slacks.iter().map(|&row| sum(row)));
        for (variable, value) in values.enumerate() {
            let (cell, lane) = (&mut cells[variable / WIDTH], variable % WIDTH);
            let (at_low, at_high) =
                (value <= cell.low.limit.0[lane] + ON_BOUND, value >= cell.high.limit.0[lane] - ON_BOUND);
            (cell.value.0[lane], cell.active.0[lane]) =
                (value, if at_low { -1.0 } else { f64::from(u8::from(at_high)) });
        }
        for row in rows.bounded().take_while(|&row| row < multipliers.len()) {
            own.quads_mut().as_flattened_mut()[row] = multipliers[row];
        }
        self.driver.start_warm();
    }

    /// The value, and the gradient of the Lagrangian.
    #[inline]
    pub fn answer(&self, variable: usize) -> (f64, f64) {
        let cell = &self.driver.system.cells[variable / WIDTH];
        (cell.value.0[variable % WIDTH], cell.gradient.0[variable % WIDTH])
    }

    /// How the objective rises with each row's bounds. Zeros may follow the last row's.
    pub fn multipliers(&self) -> &[f64] {
        self.driver.system.multipliers.quads().as_flattened()
    }

    pub fn statistics(&self) -> Statistics {
        self.driver.statistics
    }

    pub fn solve(&mut self) -> Result<(), Stalled> {
        self.driver.solve()?;
        let mut values = self.driver.system.cells.iter().flat_map(|cell| cell.value.0);
        if values.any(|value| value.abs() > FAR - 1.0) { Err(Stalled { is_infeasible: false }) } else { Ok(()) }
    }
}
