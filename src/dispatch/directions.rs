//! Keeps the pairs that exclude each other apart: a store or a meter has one direction in a slot.
//!
//! The convex program uses both when that pays, or costs nothing. Such slots are barred from one direction and the
//! program is solved again. Where that costs anything, `choices` searches for the best directions.

use super::backend::Backend;
use super::columns::Columns;
use super::program::Program;
use crate::model::{Formulation, Microgrid};
use crate::numerics::kernel::Stalled;

/// What a dispatch must say when wasting energy would have paid, and the directions were not searched.
pub const WARNING: &str = "energy is worth less than nothing in some slots, so batteries were each held to one \
    direction there; other directions might cost less, which the Nash gap does not count; exact and price-model \
    find the best";

/// Energy wasted in one slot, in the microgrid's unit, that is only rounding.
const NEGLIGIBLE: f64 = 1e-9;
/// Barring some slots can move the waste to others. After this many passes every slot gets a direction.
const SELECTIVE_PASSES: usize = 4;

/// Net supplies by microgrid, device and slot.
pub type Supplies = Vec<Vec<Vec<f64>>>;

impl Program {
    /// Solves with one direction a slot; where one must be chosen and `guide` has one, it is taken. Returns whether
    /// wasting energy would have paid.
    pub fn solve_guided(&mut self, guide: Option<&Supplies>) -> Result<bool, Stalled> {
        self.release();
        self.solve_directed(|pair, t| {
            let supply = guide?[pair.columns.microgrid][pair.device][t];
            (supply != 0.0).then(|| supply * pair.formulation.variables[pair.variables[0]].supply() > 0.0)
        })
    }

    /// Opens every choice that is held.
    pub fn release(&mut self) {
        if std::mem::take(&mut self.directions_fixed) {
            self.each(|grid, columns, backend| {
                pairs(grid, columns).for_each(|pair| pair.free(backend));
                for (d, device) in grid.devices.iter().enumerate().filter(|(_, x)| x.formulation.has_binaries()) {
                    let variables = device.formulation.variables.iter().enumerate();
                    variables.for_each(|(i, x)| columns.bound(backend, columns.of(d, i), |t| x.bounds(t)));
                }
            });
        }
    }

    /// Where a direction must be chosen, `first_runs` may say which. Returns whether that cost anything.
    pub fn solve_directed(&mut self, first_runs: impl Fn(&Pair, usize) -> Option<bool>) -> Result<bool, Stalled> {
        self.solve()?;
        let mut relaxed = None;
        for pass in 0..=SELECTIVE_PASSES {
            let mut all = self.problem.microgrids.iter().zip(&self.columns).flat_map(|(grid, own)| pairs(grid, own));
            if !all.any(|pair| pair.wasting(&self.backend).next().is_some()) {
                break;
            }
            drop(all);
            relaxed.get_or_insert_with(|| self.backend.objective());
            self.directions_fixed = true;
            self.each(|grid, columns, backend| {
                for pair in pairs(grid, columns) {
                    pair.fix(backend, |t| first_runs(&pair, t), pass == SELECTIVE_PASSES);
                }
            });
            self.solve()?;
        }
        Ok(relaxed.is_some_and(|least| self.backend.objective() - least > 1e-11 * (1.0 + least.abs())))
    }
}

/// Two inputs of a device's state, or the two directions of a meter.
pub struct Pair<'a> {
    pub columns: &'a Columns,
    device: usize,
    formulation: &'a Formulation,
    variables: [usize; 2],
}

pub fn pairs<'a>(grid: &'a Microgrid, columns: &'a Columns) -> impl Iterator<Item = Pair<'a>> {
    let formulations = grid.devices.iter().map(|device| &device.formulation).enumerate();
    formulations.flat_map(move |(device, formulation)| {
        formulation.exclusions.iter().map(move |&variables| Pair { columns, device, formulation, variables })
    })
}

impl Pair<'_> {
    pub fn column(&self, side: usize) -> usize {
        self.columns.of(self.device, self.variables[side])
    }

    /// What these values of the two add to the state, or without one, their net.
    fn effect(&self, slot: usize, values: [f64; 2]) -> f64 {
        let Some(state) = self.formulation.state.as_ref() else { return values[0] - values[1] };
        let inputs = state.inputs.iter();
        let value = |input| self.variables.iter().position(|x| x == input).map_or(0.0, |side| values[side]);
        inputs.map(|(input, effect)| effect[slot] * value(input)).sum()
    }

    fn free(&self, backend: &mut Backend) {
        for side in 0..2 {
            self.columns
                .bound(backend, self.column(side), |t| self.formulation.variables[self.variables[side]].bounds(t));
        }
    }

    /// What running both at this power in `slot` wastes or earns. If nothing, their net does as well.
    fn misuse(&self, backend: &Backend, slot: usize, both: f64) -> f64 {
        // Both at once would pass for a power that allows reactive power.
        if self.formulation.is_reactive() {
            return both;
        }
        let cost: f64 = (0..2).map(|side| self.columns.view(backend, self.column(side)).at(slot).linear).sum();
        self.effect(slot, [both; 2]).abs().max(-cost * both)
    }

    /// Whether both are open in `slot`, and running both is not the same as running their net.
    pub fn matters(&self, backend: &Backend, slot: usize) -> bool {
        (0..2).all(|side| self.columns.view(backend, self.column(side)).at(slot).bounds().1 > 0.0)
            && self.misuse(backend, slot, 1.0) > 0.0
    }

    pub fn is_barred(&self, backend: &Backend) -> bool {
        (0..2).any(|side| {
            let (view, x) =
                (self.columns.view(backend, self.column(side)), &self.formulation.variables[self.variables[side]]);
            (0..self.columns.slots).any(|t| view.at(t).bounds().1 == 0.0 && x.high[t] > 0.0)
        })
    }

    /// The slots in which both run, and it matters.
    fn wasting(&self, backend: &Backend) -> impl Iterator<Item = usize> {
        let views = [0, 1].map(|side| self.columns.view(backend, self.column(side)));
        (0..self.columns.slots).filter(move |&t| {
            let both = views[0].at(t).value.min(views[1].at(t).value);
            both > 0.0 && self.misuse(backend, t, both) > NEGLIGIBLE && self.matters(backend, t)
        })
    }

    /// Keeps the direction in which the energy moves, so that the store can still follow the same path. Where it
    /// stands still the directions alternate, which lets it waste energy over two slots instead of one.
    fn fix(&self, backend: &mut Backend, guide: impl Fn(usize) -> Option<bool>, every_slot: bool) {
        let views = [0, 1].map(|side| self.columns.view(backend, self.column(side)));
        let mut wasting = self.wasting(backend).peekable();
        let (mut first_runs, mut barred) = (true, [Vec::new(), Vec::new()]);
        for t in 0..self.columns.slots {
            let stored = self.effect(t, [views[0].at(t).value, views[1].at(t).value]);
            first_runs = match guide(t) {
                Some(first_runs) => first_runs,
                _ if stored.abs() > NEGLIGIBLE => stored * self.effect(t, [1.0, 0.0]) > 0.0,
                _ => !first_runs,
            };
            if wasting.next_if_eq(&t).is_some() || (every_slot && self.matters(backend, t)) {
                barred[usize::from(first_runs)].push((t, (0.0, 0.0)));
            }
        }
        drop(wasting);
        for (side, slots) in barred.into_iter().enumerate() {
            backend.set_bounds(Some((self.columns.microgrid, self.column(side))), slots.into_iter());
        }
    }
}
