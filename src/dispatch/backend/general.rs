//! Any formulations and rows as one sparse quadratic program:
//!
//! ```text
//! minimise Σ share·(quadratic/2·x² + linear·x)   subject to   low ≤ x ≤ high   and   low ≤ A·x ≤ high
//! ```
//!
//! With the rows' multipliers `y`, a variable's reduced cost is `quadratic·x + linear − (Aᵀy)/share`.

use super::equations;
use super::fallback;
use crate::dispatch::columns::{Columns, PURCHASE, first_variables};
use crate::dispatch::coupling::{Coupling, Term};
use crate::model::Problem;
use crate::numerics::kernel::{Entry, Order, Position, Rows, SparseKernel, Stalled, Statistics};

/// A multiplier this small is rounding error.
const NO_PRICE: f64 = 1e-9;

#[derive(Clone, Debug, Default)]
pub struct General {
    slots: usize,
    /// The microgrids' columns, the total, and the coupling's variables.
    entries: Vec<Entry>,
    /// Each microgrid's first entry, and last the total's.
    first: Vec<usize>,
    /// Those inside the microgrids, those of the total, and the coupling's.
    rows: Rows,
    inside: usize,
    /// How many entries and rows there are without the coupling.
    uncoupled: (usize, usize),
    /// The coupling that is loaded, and the unit of cost that it was scaled by.
    coupling: (Coupling, f64),
    /// In the user's units: one of each coupling variable, and one of each coupling row's multiplier.
    coupling_units: (Vec<f64>, Vec<f64>),
    /// Absent until the first solve with these rows.
    kernel: Option<SparseKernel>,
    order: Option<Order>,
    multipliers: Vec<f64>,
    /// What the rows inside its microgrid pay for each purchase.
    marginal_costs: Vec<f64>,
    pub statistics: Statistics,
}

impl General {
    pub fn new(problem: &Problem, columns: &[Columns], has_total: bool, order: Option<Order>) -> Self {
        let (slots, first) = (problem.horizon.slots, first_variables(columns));
        let (rows, totals) = (equations::rows(problem, columns, has_total), if has_total { slots } else { 0 });
        let entries = vec![Entry::default(); first[columns.len()] + totals];
        let (inside, uncoupled) = (rows.count() - totals, (entries.len(), rows.count()));
        Self { slots, entries, first, rows, inside, uncoupled, order, ..Self::default() }
    }

    /// With their multipliers in the last answer.
    pub fn rows(&self) -> (&Rows, &[f64]) {
        (&self.rows, &self.multipliers)
    }

    fn start(&self, address: Option<(usize, usize)>) -> usize {
        address.map_or(self.first[self.first.len() - 1], |(h, column)| self.first[h] + column * self.slots)
    }

    pub fn column(&self, address: Option<(usize, usize)>) -> &[Entry] {
        &self.entries[self.start(address)..][..self.slots]
    }

    /// The total, and the coupling's variables.
    pub fn shared(&self) -> &[Entry] {
        &self.entries[self.start(None)..]
    }

    pub fn column_mut(&mut self, address: Option<(usize, usize)>) -> &mut [Entry] {
        let start = self.start(address);
        &mut self.entries[start..][..self.slots]
    }

    /// Each row is scaled so that its largest factor on a power is one, and each variable so that its own is.
    pub fn set_coupling(&mut self, problem: &Problem, columns: &[Columns], coupling: &Coupling, cost_unit: f64) {
        if self.coupling.0 == *coupling && (coupling.is_empty() || self.coupling.1 == cost_unit) {
            return;
        }
        // The next solve starts from the last answer, and from the prices of the rows that stay.
        let same_rows = self.coupling.0.rows.iter().zip(&coupling.rows).take_while(|(old, new)| old.terms == new.terms);
        self.multipliers.truncate(self.uncoupled.1 + same_rows.count());
        let values =
            self.entries[self.uncoupled.0..].iter().zip(&self.coupling_units.0).map(|(y, unit)| y.value * unit);
        let mut values = values.collect::<Vec<_>>().into_iter();
        (self.coupling, self.kernel) = ((coupling.clone(), cost_unit), None);
        let first = self.uncoupled.0;
        self.entries.truncate(first);
        self.rows.truncate(first, self.uncoupled.1);
        // Each variable's largest factor, and a slot in which it has one.
        let (mut largest, mut slots) = (vec![0.0; coupling.variables.len()], vec![0; coupling.variables.len()]);
        let (mut terms, mut ranges) = (Vec::new(), Vec::with_capacity(coupling.rows.len()));
        for row in &coupling.rows {
            let start = terms.len();
            for &(term, factor) in &row.terms {
                match term {
                    Term::Auxiliary(index) => terms.push((first + index, factor)),
                    _ => terms
                        .extend(term.powers(problem, columns).map(|(h, x, size)| (self.first[h] + x, factor * size))),
                }
            }
            let powers = || terms[start..].iter().filter(|term| term.0 < first);
            let size = powers().fold(0.0, |size: f64, term| size.max(term.1.abs()));
            for (x, factor) in terms[start..].iter().filter(|term| term.0 >= first && size > 0.0) {
                largest[x - first] = f64::max(largest[x - first], factor.abs() / size);
                slots[x - first] = powers().next().map_or(0, |term| term.0 % self.slots);
            }
            ranges.push(start..terms.len());
        }
        self.rows.add_variables(slots.into_iter().map(|slot| Position { block: None, slot: slot as u32 }));
        let units: Vec<f64> = largest.into_iter().map(|factor| if factor > 0.0 { 1.0 / factor } else { 1.0 }).collect();
        terms.iter_mut().filter(|term| term.0 >= first).for_each(|term| term.1 *= units[term.0 - first]);
        let mut price_units = Vec::with_capacity(ranges.len());
        for (row, range) in coupling.rows.iter().zip(ranges) {
            let size = terms[range.clone()].iter().fold(0.0, |size: f64, term| size.max(term.1.abs()));
            let size = if size > 0.0 { size } else { 1.0 };
            terms[range].iter().for_each(|&(x, factor)| self.rows.add_term(x, factor / size));
            self.rows.end_row(row.low / size, row.high / size);
            price_units.push(cost_unit / size);
        }
        self.entries.extend(coupling.variables.iter().zip(&units).map(|(y, unit)| Entry {
            low: y.low / unit,
            high: y.high / unit,
            quadratic: y.quadratic * unit * unit / cost_unit,
            linear: y.linear * unit / cost_unit,
            value: values.next().unwrap_or(0.0) / unit,
            ..Entry::default()
        }));
        self.coupling_units = (units, price_units);
    }

    pub fn coupling_answer(&self) -> (Vec<f64>, Vec<f64>) {
        let ((entries, rows), (units, price_units)) = (self.uncoupled, &self.coupling_units);
        let values = self.entries[entries..].iter().zip(units).map(|(entry, unit)| entry.value * unit);
        let price = |(y, unit): (&f64, &f64)| if y.abs() > NO_PRICE { -y * unit } else { 0.0 };
        (values.collect(), self.multipliers[rows..].iter().zip(price_units).map(price).collect())
    }

    pub fn solve(&mut self) -> Result<(), Stalled> {
        let follows_other_rows = self.kernel.is_none() && !self.multipliers.is_empty();
        let kernel = self.kernel.get_or_insert_with(|| SparseKernel::new(&self.rows, self.order));
        self.entries.iter().enumerate().for_each(|(i, x)| kernel.set(i, x));
        if follows_other_rows {
            kernel.start_from(&self.rows, |x| self.entries[x].value, &self.multipliers);
        }
        let outcome = kernel.solve();
        #[cfg(test)]
        let outcome = super::testing::stall().and(outcome);
        self.statistics = kernel.statistics();
        match outcome {
            Ok(()) => {
                self.entries.iter_mut().enumerate().for_each(|(i, x)| (x.value, x.gradient) = kernel.answer(i));
                self.multipliers.clear();
                self.multipliers.extend(&kernel.multipliers()[..self.rows.count()]);
            }
            Err(stalled) if stalled.is_infeasible => return Err(stalled),
            Err(_) => {
                #[cfg(test)]
                super::testing::count_fallback();
                tracing::debug!("the kernel stalled; Clarabel takes over");
                (self.multipliers, self.statistics) = fallback::solve(&self.rows, &mut self.entries)?;
            }
        }
        self.find_marginal_costs();
        Ok(())
    }

    /// A purchase's marginal cost, less its reduced cost and what the rows across microgrids pay for it.
    fn find_marginal_costs(&mut self) {
        let (grids, slots) = (&self.first[..self.first.len() - 1], self.slots);
        let purchases = grids.iter().flat_map(|first| &self.entries[first + PURCHASE * slots..][..slots]);
        self.marginal_costs.clear();
        self.marginal_costs.extend(purchases.map(|x| x.quadratic * x.value + x.linear - x.gradient));
        for row in (self.inside..self.rows.count()).filter(|&row| self.multipliers[row] != 0.0) {
            for (x, factor) in self.rows.terms(row).iter().map(|&(x, factor)| (x as usize, factor)) {
                let h = self.first.partition_point(|&first| first <= x) - 1;
                if let Some(slot) = grids.get(h).map(|first| x - first).filter(|offset| offset / slots == PURCHASE) {
                    self.marginal_costs[h * slots + slot % slots] -=
                        self.multipliers[row] * factor / self.rows.share(x);
                }
            }
        }
    }

    pub fn marginal_cost(&self, h: usize, slot: usize) -> f64 {
        self.marginal_costs[h * self.slots + slot]
    }

    pub fn objective(&self) -> f64 {
        let cost = |(i, x): (usize, &Entry)| self.rows.share(i) * (x.quadratic / 2.0 * x.value + x.linear) * x.value;
        self.entries.iter().enumerate().map(cost).sum()
    }
}
