//! The KKT system that both methods step with, reduced to its normal equations:
//!
//! ```text
//! A·D·Aᵀ·Δy = (b − A·x) − A·D·r,    Δx = D·(r + AᵀΔy)
//! ```
//!
//! It is eliminated in three levels: chains, each block's balances, and the total purchase. A large problem is bound by
//! the speed of memory, so each operation does all it can to a block while that block is in the cache.

use std::sync::{Mutex, TryLockError};

use rayon::prelude::*;

use super::block::Block;
use super::cell::{Assemble, Cell, Multiplier};
use super::coupling::Coupling;
use super::lanes::Lanes;

/// Below this many cells, waking another thread costs more than it saves.
const CELLS_WORTH_THREADS: usize = 4000;

/// Held by the one solve that uses the thread pool. Others keep to their own thread, and never wait behind it.
static POOL: Mutex<()> = Mutex::new(());

/// Begins the next step in the same sweep over the blocks.
pub type Next<'a> = Option<Assemble<'a>>;

/// What a pass over cells found. Parts are merged in block order, so threads change no bit.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub sums: [f64; 3],
    pub peaks: [f64; 3],
}

impl Tally {
    fn merge(self, other: &Self) -> Self {
        Self {
            sums: std::array::from_fn(|i| self.sums[i] + other.sums[i]),
            peaks: std::array::from_fn(|i| self.peaks[i].max(other.peaks[i])),
        }
    }
}

/// The largest errors at a point.
#[derive(Clone, Copy, Debug, Default)]
pub struct Residuals {
    /// Of an equation or a bound.
    pub primal: f64,
    /// Of the projected gradient.
    pub dual: f64,
}

#[derive(Clone, Debug)]
pub struct System {
    /// Newton steps in this solve.
    pub steps: usize,
    /// At the point that was last measured.
    pub residuals: Residuals,
    pub blocks: Vec<Block>,
    pub coupling: Coupling,
    tallies: Vec<Tally>,
    cells: usize,
}

impl System {
    pub fn new(blocks: Vec<Block>, coupling: Coupling) -> Self {
        let cells = coupling.cells.len() + blocks.iter().map(|block| block.cells.len()).sum::<usize>();
        Self {
            tallies: vec![Tally::default(); blocks.len()],
            blocks,
            coupling,
            cells,
            steps: 0,
            residuals: Residuals::default(),
        }
    }

    pub fn cells(&self) -> usize {
        self.cells
    }

    fn each_block(&mut self, work: impl Fn(&mut Block, &[Multiplier]) -> Tally + Sync) -> Tally {
        let market = &self.coupling.prices;
        let run = |(block, tally): (&mut Block, &mut Tally)| *tally = work(block, market);
        let turn = (self.cells >= CELLS_WORTH_THREADS && self.blocks.len() > 1).then(|| POOL.try_lock());
        if matches!(turn, Some(Ok(_) | Err(TryLockError::Poisoned(_)))) {
            self.blocks.par_iter_mut().zip(&mut self.tallies).for_each(run);
        } else {
            self.blocks.iter_mut().zip(&mut self.tallies).for_each(run);
        }
        self.tallies.iter().fold(Tally::default(), Tally::merge)
    }

    pub fn pass(&mut self, pass: impl Fn(&mut [Cell]) -> Tally + Sync) -> Tally {
        self.each_block(|block, _| pass(&mut block.cells)).merge(&pass(&mut self.coupling.cells))
    }

    /// Runs `before`, takes `length` steps and runs `after`. Also returns the largest error of an equation.
    pub fn advance(
        &mut self,
        length: f64,
        before: impl Fn(&mut [Cell]) + Sync,
        after: impl Fn(&mut [Cell]) -> Tally + Sync,
        next: Next,
    ) -> (Tally, f64) {
        before(&mut self.coupling.cells);
        self.coupling.advance(length);
        let tally = self.each_block(|block, market| {
            before(&mut block.cells);
            block.advance(length, market);
            let tally = after(&mut block.cells);
            next.inspect(|assemble| block.eliminate(assemble));
            tally
        });
        let imbalance = self.blocks.iter().fold(0.0, |worst, block| block.largest_imbalance().max(worst));
        let imbalance = imbalance.max(self.coupling.measure(&self.blocks));
        let tally = tally.merge(&after(&mut self.coupling.cells));
        next.inspect(|assemble| self.coupling.solve(&self.blocks, assemble));
        (tally, imbalance)
    }

    /// The first half of a step: forward elimination in each block, then the market's price.
    pub fn begin_step(&mut self, assemble: Assemble) {
        self.each_block(|block, _| {
            block.eliminate(assemble);
            Tally::default()
        });
        self.coupling.solve(&self.blocks, assemble);
    }

    /// The second half: back substitution finds every step, and runs `after`.
    pub fn finish_step(&mut self, after: impl Fn(&mut [Cell]) -> Tally + Sync, next: Next) -> Tally {
        let tally = self.each_block(|block, market| {
            block.resolve(market);
            let tally = after(&mut block.cells);
            next.inspect(|assemble| block.eliminate(assemble));
            tally
        });
        let tally = tally.merge(&after(&mut self.coupling.cells));
        next.inspect(|assemble| self.coupling.solve(&self.blocks, assemble));
        tally
    }

    /// Visits the value and the step of every variable and multiplier, always in the same order.
    pub fn visit_point(&mut self, mut visit: impl FnMut(&mut Lanes, &mut Lanes)) {
        for block in &mut self.blocks {
            block.cells.iter_mut().for_each(|cell| visit(&mut cell.value, &mut cell.step));
            block.visit_prices(&mut visit);
        }
        self.coupling.cells.iter_mut().for_each(|cell| visit(&mut cell.value, &mut cell.step));
        self.coupling.prices.iter_mut().for_each(|price| visit(&mut price.value, &mut price.step));
    }
}
