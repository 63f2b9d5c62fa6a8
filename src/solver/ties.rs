//! Chooses among equally cheap schedules: the least waste, then the least throughput of stores, then their earliest use.
//!
//! By complementary slackness the optimal schedules are the feasible ones that agree with any one of them in every
//! variable with curvature or a reduced cost, and in every row with a shadow price. A second, linear program runs on that face:
//!
//! ```text
//! minimise  WASTE·(curtailment + losses in stores) + THROUGHPUT·Σ_t (1 + LATENESS·t/slots)·(inputs of stores)
//! ```
//!
//! It cannot change the cost, so the weights cost no accuracy. Its variables are the steps from the first answer, and
//! it leaves out those that the equations fix, which are most.

use super::backend::View;
use super::columns::{Columns, PURCHASE};
use super::kernel::{Rows, SparseKernel};
use super::program::Program;
use crate::model::{Device, Role};

const WASTE: f64 = 10.0;
const THROUGHPUT: f64 = 1e-2;
const LATENESS: f64 = 1e-2;
/// A smaller reduced cost, shadow price or curvature, in the backend's units, is rounding.
const ZERO: f64 = 1e-9;
const NONE: u32 = u32::MAX;

/// A variable that may move at no cost.
struct Free {
    /// Its number among all variables.
    variable: usize,
    steps: (f64, f64),
    preference: f64,
}

/// The preferred values among those that are as cheap as the last answer of `program`, by microgrid.
pub fn preferred(program: &Program) -> Vec<Vec<f64>> {
    let mut values = program.values();
    let Some(free) = free_variables(program) else { return values };
    let mut all = values.concat();
    all.extend(program.backend.shared_values(program.problem.horizon.slots));
    let (rows, multipliers) = program.backend.rows(&program.problem, &program.columns);
    let is_held = |row: usize| {
        let (low, high) = rows.bounds(row);
        low >= high || rows.terms(row).iter().any(|&(x, _)| multipliers[row].abs() > ZERO * rows.share(x as usize))
    };
    let mut face = Face::new(&rows, &free);
    face.drop_fixed(is_held);
    // If the solver fails on the face, the values stay as they are, and are still optimal.
    for (variable, step) in face.solve(is_held, &all).unwrap_or_default() {
        all[variable] += step;
    }
    values.iter_mut().flatten().zip(all).for_each(|(value, moved)| *value = moved);
    values
}

/// `None` if no power is among them, since states follow from powers.
fn free_variables(program: &Program) -> Option<Vec<Free>> {
    let (slots, hours) = (program.problem.horizon.slots, program.problem.horizon.hours());
    let (mut free, mut has_power, mut first) = (Vec::new(), false, 0);
    let mut add = |view: View, first: usize, preference: &dyn Fn(usize) -> f64| {
        let before = free.len();
        for t in (0..slots).filter(|&t| view.curvature(t) <= ZERO && view.gradient(t).abs() <= ZERO) {
            let ((low, high), value) = (view.bounds(t), view.value(t));
            if low < high {
                let steps = ((low - value).min(0.0), (high - value).max(0.0));
                free.push(Free { variable: first + t, steps, preference: preference(t) });
            }
        }
        free.len() > before
    };
    for (grid, columns) in program.problem.microgrids.iter().zip(&program.columns) {
        let mut column = |column: usize, preference: &dyn Fn(usize) -> f64| {
            add(columns.view(&program.backend, column), first + column * slots, preference)
        };
        has_power |= column(PURCHASE, &|_| 0.0);
        for (d, device) in grid.devices.iter().enumerate() {
            for (i, x) in device.formulation.variables.iter().enumerate().filter(|(_, x)| x.binary.is_none()) {
                has_power |= column(columns.of(d, i), &|t| preference(device, i, t, columns, hours)) && x.supply != 0.0;
            }
        }
        first += columns.count() * slots;
    }
    add(program.backend.view(None), first, &|_| 0.0);
    has_power.then_some(free)
}

fn preference(device: &Device, variable: usize, t: usize, Columns { slots, .. }: &Columns, hours: f64) -> f64 {
    let supply = device.formulation.variables[variable].supply;
    let Some((state, _)) = device.store() else {
        return if device.kind.role == Role::Curtailable { -WASTE * supply } else { 0.0 };
    };
    if variable == state.variable {
        let lost = if t + 1 < *slots && state.keep[t + 1] > 0.0 { 1.0 - state.keep[t + 1] } else { 0.0 };
        return WASTE * lost / hours;
    }
    state.inputs.iter().find(|input| input.0 == variable).map_or(0.0, |(_, effect)| {
        WASTE * (-supply - effect[t] / hours).max(0.0) + THROUGHPUT * (1.0 + LATENESS * t as f64 / *slots as f64)
    })
}

struct Face<'a> {
    rows: &'a Rows,
    free: &'a [Free],
    /// Each variable's index in `free`, while it may move.
    indices: Vec<u32>,
}

impl<'a> Face<'a> {
    fn new(rows: &'a Rows, free: &'a [Free]) -> Self {
        let mut indices = vec![NONE; rows.positions.len()];
        free.iter().zip(0..).for_each(|(x, index)| indices[x.variable] = index);
        Self { rows, free, indices }
    }

    /// The terms of a row that may move, by their index in `free`.
    fn terms(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let terms = self.rows.terms(row).iter().map(|&(x, factor)| (self.indices[x as usize], factor));
        terms.filter(|term| term.0 != NONE).map(|(index, factor)| (index as usize, factor))
    }

    /// A variable that is alone in a held row cannot move, which may leave another alone in its own.
    fn drop_fixed(&mut self, is_held: impl Fn(usize) -> bool) {
        // Each variable's held rows, as a linked list.
        let (mut last_use, mut uses) = (vec![NONE; self.free.len()], Vec::with_capacity(2 * self.free.len()));
        let mut counts = vec![0_u32; self.rows.count()];
        for row in (0..counts.len()).filter(|&row| is_held(row)) {
            for (index, _) in self.terms(row) {
                uses.push((row, std::mem::replace(&mut last_use[index], uses.len() as u32)));
                counts[row] += 1;
            }
        }
        let mut singles: Vec<usize> = (0..counts.len()).filter(|&row| counts[row] == 1).collect();
        while let Some(row) = singles.pop() {
            let Some((index, _)) = self.terms(row).next() else { continue };
            self.indices[self.free[index].variable] = NONE;
            for &(row, _) in
                std::iter::successors(uses.get(last_use[index] as usize), |(_, next)| uses.get(*next as usize))
            {
                counts[row] -= 1;
                singles.extend((counts[row] == 1).then_some(row));
            }
        }
    }

    /// The step of each variable that moves.
    fn solve(mut self, is_held: impl Fn(usize) -> bool, values: &[f64]) -> Option<Vec<(usize, f64)>> {
        let moving: Vec<&Free> = self.free.iter().filter(|x| self.indices[x.variable] != NONE).collect();
        if moving.iter().all(|x| x.preference == 0.0) {
            return None;
        }
        moving.iter().zip(0..).for_each(|(x, index)| self.indices[x.variable] = index);
        let mut reduced = Rows::new(self.rows.shares.clone());
        reduced.add_variables(moving.iter().map(|x| self.rows.positions[x.variable]));
        for row in (0..self.rows.count()).filter(|&row| self.terms(row).next().is_some()) {
            self.terms(row).for_each(|(index, factor)| reduced.add_term(index, factor));
            if is_held(row) {
                reduced.end_row(0.0, 0.0);
            } else {
                let now: f64 = self.rows.terms(row).iter().map(|&(x, factor)| factor * values[x as usize]).sum();
                let (low, high) = self.rows.bounds(row);
                reduced.end_row((low - now).min(0.0), (high - now).max(0.0));
            }
        }
        let mut kernel = SparseKernel::new(&reduced, None);
        moving.iter().enumerate().for_each(|(index, x)| kernel.set(index, x.steps, (0.0, x.preference)));
        kernel.solve().ok()?;
        Some(moving.iter().enumerate().map(|(index, x)| (x.variable, kernel.answer(index).0)).collect())
    }
}
