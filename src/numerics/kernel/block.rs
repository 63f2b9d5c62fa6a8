//! One microgrid: rows and chains of variables that meet only in a balance per slot, `Σ supply = demand`.
//!
//! With the chains eliminated, the balance prices `λ` and the market's price `μ` obey
//!
//! ```text
//! M·Δλ = Dₚ·Δμ − imbalance − (supply of the steps at Δλ = 0),    M = Σ rows D + Σ chains (semiseparable term)
//! S = share·(Dₚ − Dₚ·M⁻¹·Dₚ)
//! ```
//!
//! where `Dₚ` is the purchase's `D`, and `S` the block's term of the market's Schur complement.

use super::cell::{Assemble, Cell, Multiplier};
use super::chain::{Chain, PARTS, Pack};
use super::dense::{Factors, InverseDiagonal, Symmetric};
use super::lanes::*;
use super::tile::load;
use super::variable::{Place, Variables, VariablesMut};

#[derive(Clone, Debug)]
pub struct Block {
    slots: usize,
    /// Vectors in a row.
    panels: usize,
    /// The cells of the rows, starting with the purchase's, then those of the packs.
    pub(super) cells: Vec<Cell>,
    row_cells: usize,
    packs: Vec<Pack>,
    demand: Vec<Lanes>,
    /// The balance prices, which are the marginal cost of supply.
    price: Vec<Lanes>,
    price_step: Vec<Lanes>,
    /// Supply less demand.
    imbalance: Vec<Lanes>,
    inverse: Inverse,
    /// A vector per slot, to be summed across its lanes.
    by_lane: Vec<Lanes>,
    /// This block's unit of power, in the unit of the total purchase.
    pub(super) share: f64,
    /// This block's term of the market's Schur complement. Absent without a market.
    pub(super) schur: Option<Symmetric>,
    /// The purchase's step if the market's price stays.
    pub(super) purchase_step: Vec<Lanes>,
    /// Whether the last elimination changed `schur`.
    pub(super) is_refactored: bool,
}

/// `M⁻¹`. Without chains, `M` is diagonal.
#[derive(Clone, Debug)]
enum Inverse {
    Dense(Factors),
    Diagonal(InverseDiagonal),
}

impl Inverse {
    fn factor(&mut self, diagonal: &[Lanes]) {
        match self {
            Self::Dense(inverse) => inverse.factor(diagonal),
            Self::Diagonal(inverse) => inverse.factor(diagonal),
        }
    }

    fn solve(&mut self, vector: &mut [Lanes]) {
        match self {
            Self::Dense(inverse) => inverse.solve(vector),
            Self::Diagonal(inverse) => inverse.solve(vector),
        }
    }

    fn complement(&mut self, diagonal: &[Lanes], weight: f64, result: &mut Symmetric) {
        match self {
            Self::Dense(inverse) => inverse.complement(diagonal, weight, result),
            Self::Diagonal(inverse) => inverse.complement(diagonal, weight, result),
        }
    }
}

impl Block {
    /// Row 0 is the purchase. Every variable starts idle, and needs its bounds and its cost.
    pub fn new(demand: impl ExactSizeIterator<Item = f64>, rows: usize, chains: &[Chain]) -> Self {
        let slots = demand.len();
        let panels = slots.div_ceil(WIDTH);
        let packs: Vec<_> = chains.chunks(WIDTH).map(|chains| Pack::new(chains, slots)).collect();
        let row = || vec![Lanes::default(); panels];
        let mut packed_demand = row();
        demand.enumerate().for_each(|(t, demand)| *entry_mut(&mut packed_demand, t) = demand);
        Self {
            slots,
            panels,
            cells: vec![Cell::idle(); rows * panels + packs.len() * slots * PARTS],
            row_cells: rows * panels,
            demand: packed_demand,
            price: row(),
            price_step: row(),
            imbalance: row(),
            inverse: if packs.is_empty() {
                Inverse::Diagonal(InverseDiagonal::new(panels))
            } else {
                Inverse::Dense(Factors::new(panels))
            },
            packs,
            by_lane: vec![Lanes::default(); panels * WIDTH],
            share: 1.0,
            schur: None,
            purchase_step: row(),
            is_refactored: false,
        }
    }

    pub(super) fn join_market(&mut self, share: f64) {
        self.share = share;
        self.schur = Some(Symmetric::new(self.panels));
    }

    pub fn variables(&self, place: Place) -> Variables<'_> {
        let (first, lane) = self.locate(place);
        Variables::new(&self.cells[first..], lane)
    }

    pub fn variables_mut(&mut self, place: Place) -> VariablesMut<'_> {
        let (first, lane) = self.locate(place);
        VariablesMut::new(&mut self.cells[first..], lane)
    }

    fn locate(&self, place: Place) -> (usize, Option<usize>) {
        match place {
            Place::Row(row) => (row * self.panels, None),
            Place::Chain(chain, part) => {
                (self.row_cells + chain / WIDTH * self.slots * PARTS + part, Some(chain % WIDTH))
            }
        }
    }

    /// The marginal cost of supply in `slot`.
    pub fn price(&self, slot: usize) -> f64 {
        entry(&self.price, slot)
    }

    pub(super) fn purchases(&self) -> &[Cell] {
        &self.cells[..self.panels]
    }

    /// Visits the value and the step of every multiplier.
    pub(super) fn visit_prices(&mut self, mut visit: impl FnMut(&mut Lanes, &mut Lanes)) {
        self.price.iter_mut().zip(&mut self.price_step).for_each(|(value, step)| visit(value, step));
        self.packs.iter_mut().flat_map(Pack::prices).for_each(|Multiplier { value, step }| visit(value, step));
    }

    /// Takes `length` steps and sets the gradients, given the market's new prices.
    pub(super) fn advance(&mut self, length: f64, market: &[Multiplier]) {
        let (rows, chains) = self.cells.split_at_mut(self.row_cells);
        vectorised!(simd => {
            for (price, step) in self.price.iter_mut().zip(&self.price_step) {
                price.add(step.on(simd) * length);
            }
            for (imbalance, demand) in self.imbalance.iter_mut().zip(&self.demand) {
                imbalance.set(-demand.on(simd));
            }
            for row in rows.chunks_exact_mut(self.panels) {
                for ((cell, price), imbalance) in row.iter_mut().zip(&self.price).zip(&mut self.imbalance) {
                    imbalance.add(cell.advance(simd, length));
                    cell.set_gradient(price.on(simd));
                }
            }
            for (purchase, market) in rows.iter_mut().zip(market) {
                purchase.gradient.add(market.value.on(simd));
            }
        });
        for (pack, cells) in by_pack(&mut self.packs, chains, self.slots) {
            pack.advance(cells, length, &self.price, &mut self.by_lane);
        }
        drain(&mut self.by_lane, &mut self.imbalance);
    }

    /// This block's terms of `min yᵀ(b − A·x)` and of `‖y‖₁`. The state equations hold exactly.
    pub(super) fn farkas(&self) -> [f64; 2] {
        let prices = self.price.iter().flat_map(|lanes| lanes.0);
        let rows = prices.clone().zip(self.imbalance.iter().flat_map(|lanes| lanes.0)).map(|(y, excess)| -y * excess);
        [rows.chain(self.cells.iter().flat_map(Cell::farkas)).sum(), prices.map(f64::abs).sum()]
    }

    pub(super) fn largest_imbalance(&self) -> f64 {
        self.imbalance.iter().flat_map(|lanes| lanes.0).fold(0.0, |worst, imbalance| imbalance.abs().max(worst))
    }

    pub(super) fn eliminate(&mut self, assemble: Assemble) {
        self.is_refactored = assemble(&mut self.cells);
        if self.is_refactored {
            self.factor();
        }
        self.predict();
    }

    /// Forms and factors `M` for the current `D`.
    fn factor(&mut self) {
        let (rows, chains) = self.cells.split_at_mut(self.row_cells);
        let diagonal = &mut self.purchase_step;
        diagonal.fill(Lanes::default());
        if let Inverse::Dense(Factors { matrix, .. }) = &mut self.inverse {
            matrix.clear();
            for (pack, cells) in by_pack(&mut self.packs, chains, self.slots) {
                pack.factor(cells, &mut self.by_lane, matrix);
            }
            drain(&mut self.by_lane, diagonal);
        }
        vectorised!(simd => for row in rows.chunks_exact(self.panels) {
            for (total, cell) in diagonal.iter_mut().zip(row) {
                total.add(cell.inverse_hessian.on(simd));
            }
        });
        self.inverse.factor(diagonal);
        diagonal.iter_mut().zip(&*rows).for_each(|(entry, purchase)| *entry = purchase.inverse_hessian);
        if let Some(schur) = &mut self.schur {
            self.inverse.complement(diagonal, self.share, schur);
        }
    }

    /// Forward elimination: the steps of the balance prices and of the purchase, if the market's price stays.
    fn predict(&mut self) {
        let (rows, chains) = self.cells.split_at_mut(self.row_cells);
        let surplus = &mut self.price_step;
        surplus.copy_from_slice(&self.imbalance);
        for (pack, cells) in by_pack(&mut self.packs, chains, self.slots) {
            pack.predict(cells, &mut self.by_lane);
        }
        drain(&mut self.by_lane, surplus);
        vectorised!(simd => for (panel, surplus) in surplus.iter_mut().enumerate() {
            let mut total = surplus.on(simd);
            for cell in rows[panel..].iter().step_by(self.panels) {
                total += cell.inverse_hessian.on(simd) * cell.rhs.on(simd);
            }
            surplus.set(-total);
        });
        self.inverse.solve(&mut self.price_step);
        vectorised!(simd => for ((purchase_step, purchase), price) in self.purchase_step.iter_mut().zip(&*rows).zip(&self.price_step) {
            purchase_step.set(purchase.step_for(price.on(simd)));
        });
    }

    /// Back substitution: every step, given the step of the market's price.
    pub(super) fn resolve(&mut self, market: &[Multiplier]) {
        let (rows, chains) = self.cells.split_at_mut(self.row_cells);
        if !market.is_empty() {
            vectorised!(simd => for ((shift, purchase), market) in self.purchase_step.iter_mut().zip(&*rows).zip(market) {
                shift.set(purchase.inverse_hessian.on(simd) * market.step.on(simd));
            });
            self.inverse.solve(&mut self.purchase_step);
        }
        vectorised!(simd => {
            for ((price, shift), _) in self.price_step.iter_mut().zip(&self.purchase_step).zip(market) {
                price.add(shift.on(simd));
            }
            for row in rows.chunks_exact_mut(self.panels) {
                for (cell, price) in row.iter_mut().zip(&self.price_step) {
                    cell.step.set(cell.step_for(price.on(simd)));
                }
            }
            for ((purchase, price), market) in rows.iter_mut().zip(&self.price_step).zip(market) {
                purchase.step.set(purchase.step_for(price.on(simd) - market.step.on(simd)));
            }
        });
        for (pack, cells) in by_pack(&mut self.packs, chains, self.slots) {
            pack.resolve(cells, &self.price_step);
        }
    }
}

fn by_pack<'a>(
    packs: &'a mut [Pack],
    cells: &'a mut [Cell],
    slots: usize,
) -> impl Iterator<Item = (&'a mut Pack, &'a mut [[Cell; PARTS]])> {
    packs.iter_mut().zip(cells.as_chunks_mut().0.chunks_exact_mut(slots))
}

/// Adds each slot's lanes to its entry of `row`, and clears them for the next use.
fn drain(by_lane: &mut [Lanes], row: &mut [Lanes]) {
    vectorised!(simd => for (slots, totals) in by_lane.as_chunks_mut::<WIDTH>().0.iter_mut().zip(row) {
        totals.add(sums(load(simd, slots)));
        *slots = [Lanes::default(); WIDTH];
    });
}
