//! Keeps the pairs that exclude each other apart: a store does not charge and discharge in one slot.
//!
//! The convex program does both to waste energy when that pays, or costs nothing. Such slots are barred from one
//! direction and the program is solved again.

use super::backend::Backend;
use super::columns::Columns;
use super::kernel::Stalled;
use super::program::Program;
use crate::model::{Formulation, Microgrid};

/// What a dispatch must say when wasting energy would have paid.
pub const WARNING: &str = "energy is worth less than nothing in some slots, so batteries were each held to one \
    direction there; other directions might cost less, which the Nash gap does not count";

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
        if std::mem::take(&mut self.directions_fixed) {
            self.each(|grid, columns, backend| pairs(grid, columns).for_each(|pair| pair.free(backend)));
        }
        self.backend.solve()?;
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
                    let guide = guide.map(|supplies| supplies[columns.microgrid][pair.device].as_slice());
                    pair.fix(backend, guide, pass == SELECTIVE_PASSES);
                }
            });
            self.backend.solve()?;
        }
        Ok(relaxed.is_some_and(|least| self.backend.objective() - least > 1e-11 * (1.0 + least.abs())))
    }
}

/// Two inputs of a device's first state.
struct Pair<'a> {
    columns: &'a Columns,
    device: usize,
    formulation: &'a Formulation,
    variables: [usize; 2],
}

fn pairs<'a>(grid: &'a Microgrid, columns: &'a Columns) -> impl Iterator<Item = Pair<'a>> {
    let formulations = grid.devices.iter().map(|device| &device.formulation).enumerate();
    formulations.flat_map(move |(device, formulation)| {
        formulation.exclusions.iter().map(move |&variables| Pair { columns, device, formulation, variables })
    })
}

impl Pair<'_> {
    fn column(&self, side: usize) -> usize {
        self.columns.of(self.device, self.variables[side])
    }

    /// What these values of the two add to the state.
    fn effect(&self, slot: usize, values: [f64; 2]) -> f64 {
        let inputs = self.formulation.states[0].inputs.iter();
        let value = |input| self.variables.iter().position(|x| x == input).map_or(0.0, |side| values[side]);
        inputs.map(|(input, effect)| effect[slot] * value(input)).sum()
    }

    fn free(&self, backend: &mut Backend) {
        for side in 0..2 {
            self.columns
                .bound(backend, self.column(side), |t| self.formulation.variables[self.variables[side]].bounds(t));
        }
    }

    /// The slots in which both run, and lose energy by it.
    fn wasting(&self, backend: &Backend) -> impl Iterator<Item = usize> {
        let views = [0, 1].map(|side| self.columns.view(backend, self.column(side)));
        (0..self.columns.slots).filter(move |&t| {
            let both = views[0].value(t).min(views[1].value(t));
            both > 0.0
                && self.effect(t, [both; 2]).abs() > NEGLIGIBLE
                && views.iter().all(|view| view.bounds(t).1 > 0.0)
        })
    }

    /// Keeps the direction in which the energy moves, so that the store can still follow the same path. Where it
    /// stands still the directions alternate, which lets it waste energy over two slots instead of one.
    fn fix(&self, backend: &mut Backend, guide: Option<&[f64]>, every_slot: bool) {
        let views = [0, 1].map(|side| self.columns.view(backend, self.column(side)));
        let mut wasting = self.wasting(backend).peekable();
        let (mut first_runs, mut barred) = (true, [Vec::new(), Vec::new()]);
        for t in 0..self.columns.slots {
            let stored = self.effect(t, [views[0].value(t), views[1].value(t)]);
            first_runs = match guide.map(|supply| supply[t]) {
                Some(supply) if supply != 0.0 => supply * self.formulation.variables[self.variables[0]].supply > 0.0,
                _ if stored.abs() > NEGLIGIBLE => stored * self.effect(t, [1.0, 0.0]) > 0.0,
                _ => !first_runs,
            };
            let could_waste = views.iter().all(|view| view.bounds(t).1 > 0.0) && self.effect(t, [1.0; 2]) != 0.0;
            if wasting.next_if_eq(&t).is_some() || (every_slot && could_waste) {
                barred[usize::from(first_runs)].push((t, (0.0, 0.0)));
            }
        }
        drop(wasting);
        for (side, slots) in barred.into_iter().enumerate() {
            backend.set_bounds(Some((self.columns.microgrid, self.column(side))), slots.into_iter());
        }
    }
}
