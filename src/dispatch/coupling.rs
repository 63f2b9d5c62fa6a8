//! Linear constraints across microgrids and slots, with variables of their own.

use super::columns::{Columns, PURCHASE};
use crate::model::Problem;

/// Adds `Σ (quadratic/2·y² + linear·y)` to the cost per hour, and `low ≤ Σ factor·term ≤ high` for each row.
/// Any bound may be infinite.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Coupling {
    pub variables: Vec<Auxiliary>,
    pub rows: Vec<Row>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Auxiliary {
    pub low: f64,
    pub high: f64,
    pub linear: f64,
    pub quadratic: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    pub terms: Vec<(Term, f64)>,
    pub low: f64,
    pub high: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Term {
    Purchase {
        microgrid: usize,
        slot: usize,
    },
    /// What a device gives at its ports.
    Supply {
        microgrid: usize,
        device: usize,
        slot: usize,
    },
    Auxiliary(usize),
}

impl Term {
    /// The powers that make it up: each with its microgrid, its number there, and what one of it stands for.
    pub(super) fn powers(self, problem: &Problem, columns: &[Columns]) -> impl Iterator<Item = (usize, usize, f64)> {
        let (h, slot, purchase, device) = match self {
            Self::Purchase { microgrid, slot } => (microgrid, slot, Some((PURCHASE, 1.0)), None),
            Self::Supply { microgrid, device, slot } => (microgrid, slot, None, Some(device)),
            Self::Auxiliary(_) => (0, 0, None, None),
        };
        let (grid, own) = (&problem.microgrids[h], &columns[h]);
        let parts = purchase.into_iter().chain(device.into_iter().flat_map(|device| own.supply(grid, device)));
        parts.map(move |(column, factor)| (h, column * own.slots + slot, factor * own.unit))
    }
}

impl Coupling {
    pub fn is_empty(&self) -> bool {
        self.variables.is_empty() && self.rows.is_empty()
    }
}
