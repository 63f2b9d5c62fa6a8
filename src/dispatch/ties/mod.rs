//! Chooses among equally cheap schedules: the least waste, then the least reactive power and throughput of stores, then
//! their earliest use.
//!
//! By complementary slackness the optimal schedules are the feasible ones that agree with any one of them in every
//! variable with curvature or a reduced cost, and in every row with a shadow price. A second, linear program runs on that face:
//!
//! ```text
//! minimise  WASTE·(curtailment + losses in stores) + REACTIVE·|Q| + THROUGHPUT·Σ_t (1 + LATENESS·t/slots)·(inputs of stores)
//! ```
//!
//! It cannot change the cost, so the weights cost no accuracy.

mod face;
mod rest;
#[cfg(test)]
mod tests;

use super::backend::{Backend, View};
use super::columns::{self, Columns, PURCHASE};
use super::directions::{Pair, pairs};
use super::program::Program;
use crate::model::{Device, Microgrid, Role};
use crate::numerics::kernel::Entry;
use face::{Face, Free};

const WASTE: f64 = 10.0;
const REACTIVE: f64 = 0.1;
const THROUGHPUT: f64 = 1e-2;
const LATENESS: f64 = 1e-2;
/// A smaller reduced cost, shadow price or curvature, in the backend's units, is rounding.
const ZERO: f64 = 1e-9;

/// The preferred values among those that are as cheap as the last answer of `program`, by microgrid.
pub fn preferred(program: &Program) -> Vec<Vec<f64>> {
    // A store that is indifferent got its direction by chance, which must not decide a tie.
    let is_one_way = |values: &Vec<Vec<f64>>| {
        program.problem.microgrids.iter().zip(&program.columns).zip(values).all(|((grid, columns), values)| {
            let at = |pair: &Pair, side: usize, t: usize| values[pair.column(side) * columns.slots + t];
            let mut stores = pairs(grid, columns).filter(|pair| pair.is_barred(&program.backend));
            stores.all(|pair| (0..columns.slots).all(|t| at(&pair, 0, t).min(at(&pair, 1, t)) <= ZERO))
        })
    };
    program
        .directions_fixed
        .then(|| on_face(program, true))
        .filter(is_one_way)
        .unwrap_or_else(|| on_face(program, false))
}

/// `reopens` lets stores take the directions from which they were barred, where that costs nothing.
fn on_face(program: &Program, reopens: bool) -> Vec<Vec<f64>> {
    let mut values = program.values();
    let (slots, hours) = (program.problem.horizon.slots, program.problem.horizon.hours());
    let (mut free, first) = (Vec::new(), columns::first_variables(&program.columns));
    for (grid, columns) in program.problem.microgrids.iter().zip(&program.columns) {
        add_microgrid(&mut free, first[columns.microgrid], grid, columns, &program.backend, (hours, reopens));
    }
    if free.iter().all(|x| x.preference == 0.0) {
        return values;
    }
    add_column(&mut free, first[values.len()], &program.backend.view(None), 0..slots, |_| 0.0);
    let mut all = values.concat();
    all.extend(program.backend.shared_values(slots));
    let (rows, multipliers) = program.backend.rows(&program.problem, &program.columns);
    let is_priced =
        |row: usize| rows.terms(row).iter().any(|&(x, _)| multipliers[row].abs() > ZERO * rows.share(x as usize));
    // If the solver fails on the face, the values stay as they are, and are still optimal.
    for (x, step) in free.iter().zip(Face::new(&rows, is_priced, &free, &all).solve().unwrap_or_default()) {
        all[x.variable] += step;
    }
    let mut rest = &all[..];
    for own in &mut values {
        let (moved, later) = rest.split_at(own.len());
        own.copy_from_slice(moved);
        rest = later;
    }
    values
}

fn is_free(view: &View, slot: usize) -> bool {
    let Entry { low, high, quadratic, gradient, .. } = view.at(slot);
    gradient.abs() <= ZERO && quadratic <= ZERO && low < high
}

fn add_column(
    free: &mut Vec<Free>,
    first: usize,
    view: &View,
    slots: impl Iterator<Item = usize>,
    preference: impl Fn(usize) -> f64,
) {
    free.extend(slots.filter(|&t| is_free(view, t)).map(|t| {
        let Entry { low, high, value, .. } = view.at(t);
        Free {
            variable: first + t,
            steps: ((low - value).min(0.0), (high - value).max(0.0)),
            preference: preference(t),
        }
    }));
}

/// The balance lets a power move only in a slot in which another is free too, and the rest follows from the powers.
fn add_microgrid(
    free: &mut Vec<Free>,
    first: usize,
    grid: &Microgrid,
    columns: &Columns,
    backend: &Backend,
    (hours, reopens): (f64, bool),
) {
    let (slots, mut counts) = (columns.slots, vec![0_u32; columns.slots]);
    for column in columns::variables(grid).filter(|(_, x)| x.supply() != 0.0).map(|x| x.0).chain([PURCHASE]) {
        let view = columns.view(backend, column);
        counts.iter_mut().enumerate().for_each(|(t, count)| *count += u32::from(is_free(&view, t)));
    }
    let open: Vec<_> = (0..slots).filter(|&t| counts[t] > 1).collect();
    if open.is_empty() && grid.reactive().next().is_none() {
        return;
    }
    let before = free.len();
    add_column(free, first + PURCHASE * slots, &columns.view(backend, PURCHASE), open.iter().copied(), |_| 0.0);
    let is_purchase_free = free.len() > before;
    for (d, device) in grid.devices.iter().enumerate().filter(|(_, x)| is_purchase_free || !x.kind.role.is_tariff()) {
        for (i, x) in device.formulation.variables.iter().enumerate().filter(|(_, x)| x.binary.is_none()) {
            let (first, view) = (first + columns.of(d, i) * slots, columns.view(backend, columns.of(d, i)));
            let preference = |t| preference(device, i, t, columns, hours);
            if x.supply() == 0.0 {
                add_column(free, first, &view, 0..slots, preference);
            } else {
                add_column(free, first, &view, open.iter().copied(), preference);
                let is_barred = |&&t: &&usize| {
                    let Entry { high, quadratic, gradient, .. } = view.at(t);
                    high == 0.0 && x.high[t] > 0.0 && gradient.abs() <= ZERO && quadratic <= ZERO
                };
                let barred = open
                    .iter()
                    .filter(|_| reopens && device.store().is_some() && !device.formulation.has_binaries())
                    .filter(is_barred);
                free.extend(barred.map(|&t| Free {
                    variable: first + t,
                    steps: (0.0, x.high[t] / columns.unit),
                    preference: preference(t),
                }));
            }
        }
    }
}

fn preference(device: &Device, variable: usize, t: usize, Columns { slots, .. }: &Columns, hours: f64) -> f64 {
    let supply = device.formulation.variables[variable].supply();
    let Some((state, _)) = device.store() else {
        return match device.kind.role {
            Role::Curtailable => -WASTE * supply,
            Role::Reactive => REACTIVE,
            _ => 0.0,
        };
    };
    if variable == state.variable {
        let lost = if t + 1 < *slots && state.keep[t + 1] > 0.0 { 1.0 - state.keep[t + 1] } else { 0.0 };
        return WASTE * lost / hours;
    }
    state.inputs.iter().find(|input| input.0 == variable).map_or(0.0, |(_, effect)| {
        WASTE * (-supply - effect[t] / hours).max(0.0) + THROUGHPUT * (1.0 + LATENESS * t as f64 / *slots as f64)
    })
}
