//! The numbering of a microgrid's variables, and the unit in which a backend sees them.

use std::ops::Range;

use crate::model::{Microgrid, Variable};

/// The first column. The devices' variables follow, and then the spare columns.
pub const PURCHASE: usize = 0;

/// A column is one variable over all slots.
#[derive(Clone, Debug)]
pub struct Columns {
    pub microgrid: usize,
    pub slots: usize,
    /// The power that a backend sees as one, so that it never sees the user's unit. Energy is this times an hour.
    pub unit: f64,
    /// Columns for the caller's own use, which also supply the balance.
    pub spare: Range<usize>,
    /// Each device's first column.
    first: Vec<usize>,
}

impl Columns {
    pub fn new(microgrid: usize, grid: &Microgrid, unit: f64, spare: usize) -> Self {
        let (mut first, mut next) = (Vec::with_capacity(grid.devices.len()), PURCHASE + 1);
        for device in &grid.devices {
            first.push(next);
            next += device.formulation.variables.len();
        }
        Self { microgrid, slots: grid.demand.len(), unit, spare: next..next + spare, first }
    }

    pub fn count(&self) -> usize {
        self.spare.end
    }

    pub fn of(&self, device: usize, variable: usize) -> usize {
        self.first[device] + variable
    }

    /// The columns that make up what a device gives at its ports, with their factors.
    pub fn supply(&self, grid: &Microgrid, device: usize) -> impl Iterator<Item = (usize, f64)> {
        grid.devices[device].formulation.ports().map(move |(i, factor)| (self.of(device, i), factor))
    }
}

/// The number of each microgrid's first value among those of all, and last their count.
pub fn first_variables(columns: &[Columns]) -> Vec<usize> {
    let ends = columns.iter().scan(0, |end, columns| {
        *end += columns.count() * columns.slots;
        Some(*end)
    });
    std::iter::once(0).chain(ends).collect()
}

/// Every device's variables with their columns.
pub fn variables(grid: &Microgrid) -> impl Iterator<Item = (usize, &Variable)> {
    (PURCHASE + 1..).zip(grid.devices.iter().flat_map(|device| &device.formulation.variables))
}

/// The columns of the devices' decisions, and last the purchase.
pub fn decisions(grid: &Microgrid) -> Vec<usize> {
    variables(grid).filter(|(_, x)| x.is_decision()).map(|(column, _)| column).chain([PURCHASE]).collect()
}
