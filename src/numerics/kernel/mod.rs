//! The kernel for convex quadratic programs with a separable cost. It expects powers and prices of about one.
//!
//! ```text
//! minimise  Σ q/2·x² + c·x    subject to    A·x = b,    low ≤ x ≤ high
//! ```
//!
//! `A` holds the state equations of chains, a balance for each block and slot, and the total purchase of each slot.
//! With multipliers `y`, the KKT conditions are `A·x = b` and `x = clamp(x − (q·x + c − Aᵀy))`. An interior-point
//! method comes near to them, and an active-set method meets them exactly.

mod active_set;
mod block;
mod blocks;
mod cell;
mod chain;
mod coupling;
mod dense;
mod driver;
mod interior;
mod lanes;
mod sparse;
mod system;
mod tile;
mod variable;

pub use block::Block;
pub use chain::Chain;
pub use driver::{Stalled, Statistics};
pub use sparse::{Order, Position, Rows, SparseKernel};
pub use variable::{Entry, Place, Variables, VariablesMut};

use blocks::Blocks;
use cell::Cell;
use coupling::Coupling;
use driver::Driver;

#[derive(Clone, Debug)]
pub struct Kernel {
    driver: Driver<Blocks>,
}

impl Kernel {
    pub fn alone(block: Block) -> Self {
        Self { driver: Driver::new(Blocks::new(vec![block], Coupling::new(0))) }
    }

    /// Blocks with their shares: `total = Σ share · purchase`.
    pub fn coupled(blocks: impl Iterator<Item = (Block, f64)>, slots: usize) -> Self {
        let join = |(mut block, share): (Block, f64)| {
            block.join_market(share);
            block
        };
        Self { driver: Driver::new(Blocks::new(blocks.map(join).collect(), Coupling::new(slots))) }
    }

    pub fn blocks(&self) -> &[Block] {
        &self.driver.system.blocks
    }

    pub fn blocks_mut(&mut self) -> &mut [Block] {
        &mut self.driver.system.blocks
    }

    pub fn total(&self) -> Variables<'_> {
        Variables::new(&self.driver.system.coupling.cells, None)
    }

    pub fn total_mut(&mut self) -> VariablesMut<'_> {
        VariablesMut::new(&mut self.driver.system.coupling.cells, None)
    }

    /// The cost of the present point.
    pub fn objective(&self) -> f64 {
        let cost = |cells: &[Cell]| cells.iter().map(Cell::cost).sum::<f64>();
        cost(&self.driver.system.coupling.cells)
            + self.blocks().iter().map(|block| block.share * cost(&block.cells)).sum::<f64>()
    }

    /// Of the last solve.
    pub fn statistics(&self) -> Statistics {
        self.driver.statistics
    }

    pub fn solve(&mut self) -> Result<(), Stalled> {
        self.driver.solve()
    }
}
