//! Chooses among equally cheap schedules: the least waste, then the least throughput of stores, then their earliest use.
//!
//! By complementary slackness the optimal schedules are the feasible ones that agree with any one of them in every
//! variable with curvature or a reduced cost, and in every row that binds. A second, linear program runs on that face:
//!
//! ```text
//! minimise  WASTE·(curtailment + losses in stores) + THROUGHPUT·Σ_t (1 + LATENESS·t/slots)·(inputs of stores)
//! ```
//!
//! It cannot change the cost, so the weights cost no accuracy.

use petgraph::unionfind::UnionFind;

use super::backend::{Backend, Joint, View};
use super::columns::{self, Columns, PURCHASE};
use super::coupling::{Coupling, Term};
use super::program::Program;
use crate::model::{Device, Microgrid, Problem, Role, Schedule, Source};

const WASTE: f64 = 10.0;
const THROUGHPUT: f64 = 1e-2;
const LATENESS: f64 = 1e-2;
/// A smaller reduced cost or curvature, in the backend's units, is rounding.
const ZERO: f64 = 1e-9;
/// A row that is this near to a bound, in the microgrid's unit, binds.
const BINDING: f64 = 1e-7;

/// Which of a microgrid's variables can move at no cost, by column and slot.
type Movable = Vec<Vec<bool>>;

/// Moves `schedules`, the last answer of `program`, to the preferred ones. What `coupling` names stays as it is.
pub fn break_ties(program: &Program, coupling: &Coupling, schedules: &mut [Schedule]) {
    let mut movable: Vec<Movable> = program.columns.iter().map(|columns| movable(&program.backend, columns)).collect();
    for (grid, movable) in program.problem.microgrids.iter().zip(&mut movable) {
        columns::variables(grid)
            .filter(|(_, x)| x.binary.is_some())
            .for_each(|(column, _)| movable[column].fill(false));
    }
    for (term, _) in coupling.rows.iter().flat_map(|row| &row.terms) {
        match *term {
            Term::Purchase { microgrid, slot } => movable[microgrid][PURCHASE][slot] = false,
            Term::Supply { microgrid: h, device, slot } => {
                let variables = 0..program.problem.microgrids[h].devices[device].formulation.variables.len();
                variables.for_each(|i| movable[h][program.columns[h].of(device, i)][slot] = false);
            }
            Term::Auxiliary(_) => {}
        }
    }
    // Microgrids whose purchases can move are tied to each other through the total.
    let (trading, others): (Vec<_>, Vec<_>) = (0..movable.len()).partition(|&h| movable[h][PURCHASE].contains(&true));
    let total = program.backend.view(None);
    let is_tied = |h: usize, buys: &dyn Fn(usize) -> bool| {
        has_cycle(&program.problem.microgrids[h], &program.columns[h], &movable[h], buys)
    };
    let buyers = |t: usize| trading.iter().filter(|&&h| movable[h][PURCHASE][t]).count();
    if trading.iter().any(|&h| is_tied(h, &|t| is_movable(&total, t) || buyers(t) > 1)) {
        solve_face(program, &trading, &movable, schedules);
    }
    for h in others.into_iter().filter(|&h| is_tied(h, &|_| false)) {
        solve_face(program, &[h], &movable, schedules);
    }
}

fn is_movable(view: &View, slot: usize) -> bool {
    view.curvature(slot) <= ZERO && view.gradient(slot).abs() <= ZERO
}

fn movable(backend: &Backend, columns: &Columns) -> Movable {
    let column = |view: View| (0..columns.slots).map(|t| is_movable(&view, t)).collect();
    (0..columns.count()).map(|index| column(columns.view(backend, index))).collect()
}

/// Whether there may be a tie. Equations are nodes, and a movable variable joins the two that it enters, or its one to
/// the ground. Without a cycle the equations fix every variable. Rows and ramps, which could only fix more, are left out.
fn has_cycle(grid: &Microgrid, columns: &Columns, movable: &Movable, buys: &dyn Fn(usize) -> bool) -> bool {
    let slots = columns.slots;
    let ground = slots * (1 + grid.devices.len());
    let mut nodes = UnionFind::new(ground + 1);
    for (d, device) in grid.devices.iter().enumerate() {
        let state = device.store().map(|(state, _)| state);
        let equation = |t: usize| if t < slots { slots * (1 + d) + t } else { ground };
        for (i, x) in device.formulation.variables.iter().enumerate() {
            let is_input = state.is_some_and(|state| state.inputs.iter().any(|input| input.0 == i));
            for t in (0..slots).filter(|&t| movable[columns.of(d, i)][t] && x.bounds(t).0 < x.bounds(t).1) {
                let (from, to) = match (x.store, x.supply != 0.0) {
                    (Some(_), _) => (equation(t), equation(t + 1)),
                    (None, true) => (t, if is_input { equation(t) } else { ground }),
                    (None, false) => continue,
                };
                if !nodes.union(from, to) {
                    return true;
                }
            }
        }
    }
    let can_buy =
        |&t: &usize| movable[PURCHASE][t] && buys(t) && grid.connection.bounds(t).0 < grid.connection.bounds(t).1;
    (0..slots).filter(can_buy).any(|t| !nodes.union(t, ground))
}

/// If the solver fails on the face, the schedules stay as they are, and are still optimal.
fn solve_face(optimum: &Program, group: &[usize], movable: &[Movable], schedules: &mut [Schedule]) {
    let (horizon, grids) = (optimum.problem.horizon, &optimum.problem.microgrids);
    let microgrids =
        group.iter().map(|&h| with_binding_rows(&grids[h], &schedules[h], optimum.columns[h].unit)).collect();
    let trades = movable[group[0]][PURCHASE].contains(&true);
    let mut face = Program::new(
        Problem { horizon, microgrids, feeder: None, network: Default::default() },
        if trades { Joint::Total } else { Joint::Alone },
        0,
    );
    face.each(|grid, columns, backend| {
        let (h, mut held) = (group[columns.microgrid], Vec::new());
        let solved = &optimum.columns[h];
        for (column, movable) in movable[h].iter().enumerate() {
            let view = solved.view(&optimum.backend, column);
            let value = |t: usize| view.value(t) * solved.unit / columns.unit;
            held.extend((0..columns.slots).filter(|&t| !movable[t]).map(|t| (t, (value(t), value(t)))));
            backend.set_bounds(Some((columns.microgrid, column)), held.drain(..));
        }
        columns.clear_costs(backend);
        grid.devices.iter().enumerate().for_each(|(d, device)| prefer(device, d, horizon.hours(), columns, backend));
    });
    if trades {
        let total = optimum.backend.view(None);
        let room = |t: usize| {
            let bought =
                |&h: &usize| optimum.columns[h].view(&optimum.backend, PURCHASE).value(t) * optimum.columns[h].unit;
            let (now, (low, high)) = (group.iter().map(bought).sum::<f64>(), total.bounds(t));
            let change = |to: f64| if is_movable(&total, t) { (to - total.value(t)) * optimum.total_unit } else { 0.0 };
            (now + change(low).min(0.0), now + change(high).max(0.0))
        };
        face.set_total(|_| 0.0, Some(&(0..horizon.slots).map(room).collect::<Vec<_>>()));
    }
    if face.solve_guided(None).is_ok() {
        group
            .iter()
            .zip(&face.columns)
            .for_each(|(&h, columns)| schedules[h] = columns.schedule(&face.backend, &grids[h]));
    }
}

fn prefer(device: &Device, d: usize, hours: f64, columns: &Columns, backend: &mut Backend) {
    let variables = &device.formulation.variables;
    if device.kind.role == Role::Curtailable {
        (0..variables.len())
            .for_each(|i| columns.cost(backend, columns.of(d, i), 1.0, |_| (-WASTE * variables[i].supply, 0.0)));
    }
    let Some((state, _)) = device.store() else { return };
    let lost = |t: usize| if t + 1 < columns.slots && state.keep[t + 1] > 0.0 { 1.0 - state.keep[t + 1] } else { 0.0 };
    columns.cost(backend, columns.of(d, state.variable), 1.0, |t| (WASTE * lost(t) / hours, 0.0));
    for (input, effect) in &state.inputs {
        let lost = |t: usize| (-variables[*input].supply - effect[t] / hours).max(0.0);
        let moved = |t: usize| THROUGHPUT * (1.0 + LATENESS * t as f64 / columns.slots as f64);
        columns.cost(backend, columns.of(d, *input), 1.0, |t| (WASTE * lost(t) + moved(t), 0.0));
    }
}

/// The microgrid with each row held where it binds in `schedule`.
fn with_binding_rows(grid: &Microgrid, schedule: &Schedule, unit: f64) -> Microgrid {
    let (mut face, slots) = (grid.clone(), grid.demand.len());
    for (device, values) in face.devices.iter_mut().zip(&schedule.devices) {
        let value = |source, t: usize| match source {
            Source::Own(variable) => values[variable][t],
            Source::Supply(d) => grid.devices[d].formulation.supply(|i| schedule.devices[d][i][t]),
            Source::Purchase => schedule.purchase[t],
        };
        for row in &mut device.formulation.rows {
            for t in 0..slots {
                let terms = row.terms.iter().filter(|term| term.lag <= t);
                let now: f64 = terms.map(|term| term.factor[t] * value(term.source, t - term.lag)).sum();
                if row.low[t] < row.high[t] && (now - row.low[t]).min(row.high[t] - now) <= BINDING * unit {
                    row.low.set(t, now, slots);
                    row.high.set(t, now, slots);
                }
            }
        }
    }
    face
}
