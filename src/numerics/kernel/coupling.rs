//! The total purchase, where microgrids meet: `Σ share·purchase = total` in each slot, with the price `μ`.
//!
//! With every block reduced to its Schur complement `S`,
//!
//! ```text
//! (D_total + Σ S)·Δμ = Σ share·(purchase + its step at Δμ = 0) − total − D_total·r_total
//! ```

use super::block::Block;
use super::cell::{Assemble, Cell, Multiplier};
use super::dense::Factors;
use super::lanes::*;

/// Without a market it has no slots, and everything here does nothing.
#[derive(Clone, Debug)]
pub struct Coupling {
    pub cells: Vec<Cell>,
    /// The multipliers of `Σ share · purchase = total`.
    pub prices: Vec<Multiplier>,
    excess: Vec<Lanes>,
    scratch: Vec<Lanes>,
    factors: Factors,
}

impl Coupling {
    pub fn new(slots: usize) -> Self {
        let panels = slots.div_ceil(WIDTH);
        Self {
            cells: vec![Cell::idle(); panels],
            prices: vec![Multiplier::default(); panels],
            excess: vec![Lanes::default(); panels],
            scratch: vec![Lanes::default(); panels],
            factors: Factors::new(panels),
        }
    }

    pub fn advance(&mut self, length: f64) {
        vectorised!(simd => for (cell, price) in self.cells.iter_mut().zip(&mut self.prices) {
            cell.advance(simd, length);
            cell.set_gradient(price.advance(simd, length));
        });
    }

    /// Compares the purchases with the total, and returns the largest difference.
    pub fn measure(&mut self, blocks: &[Block]) -> f64 {
        vectorised!(simd => {
            let mut worst = zero(simd);
            for (panel, (excess, total)) in self.excess.iter_mut().zip(&self.cells).enumerate() {
                let mut difference = -total.value.on(simd);
                for block in blocks {
                    difference += block.purchases()[panel].value.on(simd) * block.share;
                }
                excess.set(difference);
                worst = worst.max(difference.abs());
            }
            worst.reduce_max()
        })
    }

    /// The market's terms of `min yᵀ(b − A·x)` and of `‖y‖₁`.
    pub fn farkas(&self) -> [f64; 2] {
        let prices = self.prices.iter().flat_map(|price| price.value.0);
        let rows = prices.clone().zip(self.excess.iter().flat_map(|lanes| lanes.0)).map(|(y, excess)| y * excess);
        [rows.chain(self.cells.iter().flat_map(Cell::farkas)).sum(), prices.map(f64::abs).sum()]
    }

    fn factor(&mut self, blocks: &[Block]) {
        let matrix = &mut self.factors.matrix;
        matrix.clear();
        blocks.iter().filter_map(|block| block.schur.as_ref()).for_each(|schur| matrix.add(schur));
        self.scratch.iter_mut().zip(&self.cells).for_each(|(entry, total)| *entry = total.inverse_hessian);
        self.factors.factor(&self.scratch);
    }

    /// Solves for the steps of the market's price and of the total.
    pub fn solve(&mut self, blocks: &[Block], assemble: Assemble) {
        if self.cells.is_empty() {
            return;
        }
        if assemble(&mut self.cells) || blocks.iter().any(|block| block.is_refactored) {
            self.factor(blocks);
        }
        vectorised!(simd => for (panel, (wanted, total)) in self.scratch.iter_mut().zip(&self.cells).enumerate() {
            let mut difference = self.excess[panel].on(simd) - total.step_for(zero(simd));
            for block in blocks {
                difference += block.purchase_step[panel].on(simd) * block.share;
            }
            wanted.set(difference);
        });
        self.factors.solve(&mut self.scratch);
        vectorised!(simd => for ((total, price), step) in self.cells.iter_mut().zip(&mut self.prices).zip(&self.scratch) {
            price.step = *step;
            total.step.set(total.step_for(step.on(simd)));
        });
    }
}
