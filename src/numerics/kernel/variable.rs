//! Access to one variable in every slot, wherever the kernel keeps it.

use super::cell::Cell;
use super::chain::PARTS;
use super::lanes::WIDTH;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    Row(usize),
    /// A chain, and its first input (0), second input (1) or state (2).
    Chain(usize, usize),
}

/// One variable in one slot: its bounds, its cost `quadratic/2 · value² + linear · value` and its part of the last answer.
#[derive(Clone, Copy, Debug, Default)]
pub struct Entry {
    pub low: f64,
    pub high: f64,
    pub quadratic: f64,
    pub linear: f64,
    pub value: f64,
    /// The reduced cost: the shadow price of the bound that holds the value.
    pub gradient: f64,
}

impl Entry {
    pub fn bounds(&self) -> (f64, f64) {
        (self.low, self.high)
    }
}

/// A row runs across the lanes of its cells; a chain keeps to one lane.
fn position(lane: Option<usize>, slot: usize) -> (usize, usize) {
    match lane {
        Some(lane) => (slot * PARTS, lane % WIDTH),
        None => (slot / WIDTH, slot % WIDTH),
    }
}

pub struct Variables<'a> {
    cells: &'a [Cell],
    lane: Option<usize>,
}

impl<'a> Variables<'a> {
    pub(super) fn new(cells: &'a [Cell], lane: Option<usize>) -> Self {
        Self { cells, lane }
    }

    #[inline]
    pub fn at(&self, slot: usize) -> Entry {
        let (cell, lane) = position(self.lane, slot);
        let Cell { low, high, quadratic, linear, value, gradient, .. } = &self.cells[cell];
        let [low, high, quadratic, linear, value, gradient] =
            [low.limit.0[lane], high.limit.0[lane], quadratic.0[lane], linear.0[lane], value.0[lane], gradient.0[lane]];
        Entry { low, high, quadratic, linear, value, gradient }
    }
}

pub struct VariablesMut<'a> {
    cells: &'a mut [Cell],
    lane: Option<usize>,
}

impl<'a> VariablesMut<'a> {
    pub(super) fn new(cells: &'a mut [Cell], lane: Option<usize>) -> Self {
        Self { cells, lane }
    }

    fn at(&mut self, slot: usize) -> (&mut Cell, usize) {
        let (cell, lane) = position(self.lane, slot);
        (&mut self.cells[cell], lane)
    }

    /// Bounds are finite. Where rounding has crossed them, they meet.
    pub fn set_bounds(&mut self, slot: usize, low: f64, high: f64) {
        let (cell, lane) = self.at(slot);
        (cell.low.limit.0[lane], cell.high.limit.0[lane]) = (low.min(high), high);
    }

    /// The cost is `quadratic/2 · value² + linear · value`.
    pub fn set_cost(&mut self, slot: usize, quadratic: f64, linear: f64) {
        let (cell, lane) = self.at(slot);
        (cell.quadratic.0[lane], cell.linear.0[lane]) = (quadratic, linear);
    }
}
