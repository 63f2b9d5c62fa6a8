//! One interface to the kernel's two forms: blocks of chains, for plain devices on a short horizon, and sparse rows.
//!
//! Both minimise `Σ_h share_h · (costs of microgrid h's columns) + (cost of the total)`, where `total = Σ_h share_h ·
//! purchase_h`, subject to the formulations. Values are in each microgrid's unit, and prices in one common unit.

pub mod equations;
mod fallback;
mod general;
mod memory;
mod structured;
#[cfg(test)]
pub mod testing;

use std::borrow::Cow;

use super::columns::Columns;
use super::coupling::Coupling;
use crate::model::Problem;
use crate::numerics::kernel::{Entry, Kernel, Place, Rows, Stalled, Statistics, Variables};
use general::General;
pub use memory::bytes_to_plan;

#[derive(Clone, Debug)]
pub enum Backend {
    /// With the place of each column, by microgrid.
    Kernel(Box<Kernel>, Vec<Vec<Place>>),
    General(Box<General>),
}

/// What joins the microgrids.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Joint {
    /// Nothing: there is one microgrid, and its spare columns count as purchase.
    Alone,
    Total,
    /// The total, and a [`Coupling`].
    Rows,
}

/// A microgrid with one of its columns, or `None` for the total purchase.
pub type Address = Option<(usize, usize)>;

/// A column's bounds, cost and part of the last answer.
pub enum View<'a> {
    Kernel(Variables<'a>),
    General(&'a [Entry]),
}

impl Backend {
    /// Every column still needs its bounds and its cost.
    pub fn new(problem: &Problem, columns: &[Columns], joint: Joint) -> Self {
        #[cfg(test)]
        if let order @ Some(_) = testing::order() {
            return Self::General(Box::new(General::new(problem, columns, joint != Joint::Alone, order)));
        }
        let is_suited = joint != Joint::Rows && structured::is_cheapest(problem, joint == Joint::Total);
        match is_suited.then(|| structured::load(problem, columns, joint == Joint::Total)).flatten() {
            Some((kernel, places)) => Self::Kernel(Box::new(kernel), places),
            None => Self::General(Box::new(General::new(problem, columns, joint != Joint::Alone, None))),
        }
    }

    #[inline]
    pub fn view(&self, address: Address) -> View<'_> {
        match (self, address) {
            (Self::Kernel(kernel, places), Some((h, column))) => {
                View::Kernel(kernel.blocks()[h].variables(places[h][column]))
            }
            (Self::Kernel(kernel, _), None) => View::Kernel(kernel.total()),
            (Self::General(general), _) => View::General(general.column(address)),
        }
    }

    pub fn set_bounds(&mut self, address: Address, slots: impl Iterator<Item = (usize, (f64, f64))>) {
        match self {
            Self::Kernel(kernel, places) => {
                let mut variables = structured::variables_mut(kernel, places, address);
                slots.for_each(|(t, (low, high))| variables.set_bounds(t, low, high));
            }
            Self::General(general) => {
                let entries = general.column_mut(address);
                slots.for_each(|(t, (low, high))| (entries[t].low, entries[t].high) = (low.min(high), high));
            }
        }
    }

    /// Each slot's cost is `quadratic/2 · value² + linear · value`, given as `(quadratic, linear)`.
    pub fn set_costs(&mut self, address: Address, slots: impl Iterator<Item = (f64, f64)>) {
        match self {
            Self::Kernel(kernel, places) => {
                let mut variables = structured::variables_mut(kernel, places, address);
                slots.enumerate().for_each(|(t, (quadratic, linear))| variables.set_cost(t, quadratic, linear));
            }
            Self::General(general) => {
                let entries = general.column_mut(address).iter_mut();
                entries.zip(slots).for_each(|(entry, cost)| (entry.quadratic, entry.linear) = cost);
            }
        }
    }

    /// `coupling` is in the user's units, of which `cost_unit` per hour are the objective's one. It needs [`Joint::Rows`].
    pub fn set_coupling(&mut self, problem: &Problem, columns: &[Columns], coupling: &Coupling, cost_unit: f64) {
        if let Self::General(general) = self {
            general.set_coupling(problem, columns, coupling, cost_unit);
        }
    }

    /// The coupling's variables and the shadow prices of its rows, in the user's units.
    pub fn coupling_answer(&self) -> (Vec<f64>, Vec<f64>) {
        match self {
            Self::Kernel(..) => Default::default(),
            Self::General(general) => general.coupling_answer(),
        }
    }

    /// All rows of a program that has a total, and the multipliers of at least those that are no equations.
    pub fn rows(&self, problem: &Problem, columns: &[Columns]) -> (Cow<'_, Rows>, &[f64]) {
        match self {
            Self::Kernel(..) => (Cow::Owned(equations::rows(problem, columns, true)), &[]),
            Self::General(general) => (Cow::Borrowed(general.rows().0), general.rows().1),
        }
    }

    /// The values of the total and of the coupling's variables, which follow the microgrids' in [`Self::rows`].
    pub fn shared_values(&self, slots: usize) -> Vec<f64> {
        match self {
            Self::Kernel(kernel, _) => (0..slots).map(|t| kernel.total().at(t).value).collect(),
            Self::General(general) => general.shared().iter().map(|entry| entry.value).collect(),
        }
    }

    /// Where the order by device finds neither an optimum nor a proof that there is none, the program becomes sparse
    /// rows for good, which have Clarabel behind them.
    pub fn solve(&mut self, problem: &Problem, columns: &[Columns], joint: Joint) -> Result<(), Stalled> {
        let outcome = match self {
            Self::Kernel(kernel, _) => kernel.solve(),
            Self::General(general) => return general.solve(),
        };
        #[cfg(test)]
        let outcome = testing::stall().and(outcome);
        if outcome != Err(Stalled { is_infeasible: false }) {
            return outcome;
        }
        tracing::debug!("the order by device stalled; the sparse orders take over");
        let mut general = General::new(problem, columns, joint != Joint::Alone, None);
        let own = columns.iter().flat_map(|own| (0..own.count()).map(|column| Some((own.microgrid, column))));
        for address in own.chain((joint != Joint::Alone).then_some(None)) {
            let view = self.view(address);
            general.column_mut(address).iter_mut().enumerate().for_each(|(t, entry)| *entry = view.at(t));
        }
        *self = Self::General(Box::new(general));
        self.solve(problem, columns, joint)
    }

    pub fn objective(&self) -> f64 {
        match self {
            Self::Kernel(kernel, _) => kernel.objective(),
            Self::General(general) => general.objective(),
        }
    }

    /// What one more unit of purchase is worth inside microgrid `h`.
    pub fn marginal_cost(&self, h: usize, slot: usize) -> f64 {
        match self {
            Self::Kernel(kernel, _) => kernel.blocks()[h].price(slot),
            Self::General(general) => general.marginal_cost(h, slot),
        }
    }

    pub fn statistics(&self) -> Statistics {
        match self {
            Self::Kernel(kernel, _) => kernel.statistics(),
            Self::General(general) => general.statistics,
        }
    }
}

impl View<'_> {
    #[inline]
    pub fn at(&self, slot: usize) -> Entry {
        match self {
            Self::Kernel(variables) => variables.at(slot),
            Self::General(entries) => entries[slot],
        }
    }
}
