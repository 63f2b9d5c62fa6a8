//! The order of elimination by device: chains, then each block's balances, then the total purchase.
//!
//! Its time is linear in the devices and the blocks, and cubic in the slots.

use rayon::prelude::*;

use super::block::Block;
use super::cell::{Assemble, Cell, Multiplier};
use super::coupling::Coupling;
use super::lanes::{Lanes, Quad};
use super::system::{Next, Stride, System, Tally};

/// With fewer cells, a sweep is over before another thread joins it.
const CELLS_WORTH_THREADS: usize = 2_000;

#[derive(Clone, Debug)]
pub struct Blocks {
    pub blocks: Vec<Block>,
    pub coupling: Coupling,
    tallies: Vec<Tally>,
    cells: usize,
    threads: bool,
}

impl Blocks {
    pub fn new(blocks: Vec<Block>, coupling: Coupling) -> Self {
        let cells = coupling.cells.len() + blocks.iter().map(|block| block.cells.len()).sum::<usize>();
        Self { threads: false, tallies: vec![Tally::default(); blocks.len()], blocks, coupling, cells }
    }

    fn each_block(&mut self, work: impl Fn(&mut Block, &[Multiplier]) -> Tally + Sync) -> Tally {
        let market = &self.coupling.prices;
        let run = |(block, tally): (&mut Block, &mut Tally)| *tally = work(block, market);
        match self.threads {
            true => self.blocks.par_iter_mut().zip(&mut self.tallies).for_each(run),
            false => self.blocks.iter_mut().zip(&mut self.tallies).for_each(run),
        }
        self.tallies.iter().fold(Tally::default(), Tally::merge)
    }
}

impl System for Blocks {
    fn cells(&self) -> usize {
        self.cells
    }

    fn is_worth_threads(&self) -> bool {
        self.cells >= CELLS_WORTH_THREADS && self.blocks.len() > 1
    }

    fn use_threads(&mut self, threads: bool) {
        self.threads = threads;
    }

    fn pass(&mut self, pass: impl Fn(&mut [Cell]) -> Tally + Sync) -> Tally {
        self.each_block(|block, _| pass(&mut block.cells)).merge(&pass(&mut self.coupling.cells))
    }

    fn advance(
        &mut self,
        stride: Stride,
        before: impl Fn(&mut [Cell]) + Sync,
        after: impl Fn(&mut [Cell]) -> Tally + Sync,
        next: Next,
    ) -> (Tally, f64) {
        before(&mut self.coupling.cells);
        self.coupling.advance(stride.length());
        let tally = self.each_block(|block, market| {
            if let Stride::Whole = stride {
                block.resolve(market);
            }
            before(&mut block.cells);
            block.advance(stride.length(), market);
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

    fn begin_step(&mut self, assemble: Assemble) {
        self.each_block(|block, _| {
            block.eliminate(assemble);
            Tally::default()
        });
        self.coupling.solve(&self.blocks, assemble);
    }

    fn finish_step(&mut self, after: impl Fn(&mut [Cell]) -> Tally + Sync, next: Next) -> Tally {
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

    fn visit_point(&mut self, mut visit: impl FnMut(&mut Quad, &mut Quad)) {
        let mut visit = |value: &mut Lanes, step: &mut Lanes| visit(&mut value.0, &mut step.0);
        for block in &mut self.blocks {
            block.cells.iter_mut().for_each(|cell| visit(&mut cell.value, &mut cell.step));
            block.visit_prices(&mut visit);
        }
        self.coupling.cells.iter_mut().for_each(|cell| visit(&mut cell.value, &mut cell.step));
        self.coupling.prices.iter_mut().for_each(|price| visit(&mut price.value, &mut price.step));
    }

    fn least_infeasibility(&self) -> f64 {
        let parts = self.blocks.iter().map(|block| block.farkas().map(|sum| sum * block.share));
        let [least, norm] = parts.fold(self.coupling.farkas(), |sums, part| [sums[0] + part[0], sums[1] + part[1]]);
        least / norm
    }
}
