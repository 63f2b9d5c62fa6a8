//! Seeded comparisons with Clarabel, on problems with rows inside and across microgrids and states that vary by slot.

use super::against_clarabel::{potential, size, soak};
use super::audit::worst_breach;
use super::oracle::{self, Verdict};
use super::random::Draw;
use crate::dispatch::backend::testing::Order;
use crate::dispatch::coupling::{self, Auxiliary, Coupling, Term};
use crate::dispatch::{Equilibrium, LinearGame, Solver, prepare};
use crate::model::{Microgrid, Problem, Row, RowTerm, Source};

const INFINITY: f64 = f64::INFINITY;

/// Adds rows over devices, over the purchase and over neighbouring slots, and makes a state's inputs vary.
fn enrich(draw: &mut Draw, grid: &mut Microgrid) {
    let (size, devices) = (crate::model::peak(&grid.demand).max(0.01), grid.devices.len());
    let term = |source, lag, factor: f64| RowTerm { source, lag, factor: factor.into() };
    for (d, device) in grid.devices.iter_mut().enumerate() {
        let terms = match draw.one_of(&[0, 0, 0, 0, 0, 0, 1, 2, 3, 4]) {
            1 => vec![term(Source::Supply(d), 0, 1.0), term(Source::Supply((d + 1) % devices), 0, 1.0)],
            2 => vec![term(Source::Purchase, 0, 0.5), term(Source::Own(0), 0, -1.0)],
            3 => (0..draw.one_of(&[2, 4, 16])).map(|lag| term(Source::Own(0), lag, 0.3)).collect(),
            4 => {
                for (_, effect) in device.formulation.state.iter_mut().flat_map(|state| &mut state.inputs) {
                    *effect = draw.series(0.8, 1.0, &[0.0]).iter().map(|x| x * effect[0]).collect::<Vec<_>>().into();
                }
                continue;
            }
            _ => continue,
        };
        let (low, high) = (draw.one_of(&[-INFINITY, -0.2 * size]), draw.series(0.1 * size, size, &[0.0, INFINITY]));
        device.formulation.rows.push(Row { terms, low: low.into(), high: high.into() });
    }
}

/// Limits on the purchases, or planes under a variable with a price.
fn couple(draw: &mut Draw, problem: &Problem) -> Coupling {
    let (mut coupling, count, are_planes) =
        (Coupling::default(), draw.one_of(&[0, 1, 3, 20]), draw.one_of(&[false, true]));
    for slot in (0..problem.horizon.slots).filter(|_| count > 0) {
        if are_planes {
            coupling.variables.push(Auxiliary { low: -INFINITY, high: INFINITY, linear: 1.0, quadratic: 0.0 });
        }
        for _ in 0..count {
            let factors: Vec<_> = problem.microgrids.iter().map(|_| draw.between(-0.3, 1.0)).collect();
            let demand: f64 = problem.microgrids.iter().zip(&factors).map(|(g, f)| (f * g.demand[slot]).abs()).sum();
            let purchases =
                factors.into_iter().enumerate().map(|(microgrid, f)| (Term::Purchase { microgrid, slot }, f));
            let terms = purchases.chain(are_planes.then_some((Term::Auxiliary(slot), -1.0))).collect();
            let low = if are_planes { -INFINITY } else { draw.one_of(&[-INFINITY, -demand]) };
            coupling.rows.push(coupling::Row { terms, low, high: demand * draw.between(0.8, 1.3) });
        }
    }
    coupling
}

fn compare(seed: u64) -> Result<&'static str, String> {
    let mut draw = Draw::odd(seed);
    let mut problem = draw.problem();
    if prepare(&mut problem).is_err() {
        return Ok("not prepared");
    }
    for grid in &mut problem.microgrids {
        // Without directions the problem is convex, so every verdict can be compared.
        grid.devices.iter_mut().for_each(|device| device.formulation.exclusions.clear());
        enrich(&mut draw, grid);
    }
    let (mut solver, mut game) = (Solver::new(&problem), draw.game(&problem));
    game.coupling = couple(&mut draw, &problem);
    // An answer starts cold, or after other prices, or after fewer rows.
    let mut earlier = game.clone();
    match seed % 3 {
        1 => earlier.price.iter_mut().flatten().for_each(|price| *price *= draw.between(0.9, 1.1)),
        // A variable that lost its only plane would be unbounded.
        2 if game.coupling.rows.len() > game.coupling.variables.len() => {
            earlier.coupling.rows = game.coupling.rows.iter().step_by(2).cloned().collect();
        }
        _ => {}
    }
    if earlier != game {
        solver.solve(&earlier).ok();
    }
    match (solver.solve(&game), oracle::potential(&problem, &game).0.solve()) {
        (Ok(found), Verdict::Solved { objective, .. }) => judge(&problem, &game, &found, Some(objective)),
        (Ok(found), _) => judge(&problem, &game, &found, None),
        (Err(error), Verdict::Solved { .. }) => Err(format!("{error}, but Clarabel solves it")),
        (Err(_), Verdict::Infeasible) => Ok("infeasible"),
        (Err(_), Verdict::Unsure) => Ok("Clarabel unsure"),
    }
}

fn judge(
    problem: &Problem,
    game: &LinearGame,
    found: &Equilibrium,
    least: Option<f64>,
) -> Result<&'static str, String> {
    let mut breach = worst_breach(problem, &found.schedules);
    for row in &game.coupling.rows {
        let value = |&(term, factor): &(Term, f64)| match term {
            Term::Purchase { microgrid, slot } => factor * found.schedules[microgrid].purchase[slot],
            Term::Auxiliary(index) => factor * found.auxiliary[index],
            Term::Supply { .. } => unreachable!(),
        };
        let value: f64 = row.terms.iter().map(value).sum();
        breach = breach.max(row.low - value).max(value - row.high);
    }
    if breach > 1e-6 * size(problem) {
        return Err(format!("a limit is breached by {breach:e}"));
    }
    let Some(least) = least else { return Ok("Clarabel unsure") };
    let cost = potential(problem, game, &found.schedules) + found.auxiliary.iter().sum::<f64>();
    let excess = (cost - least) / (least.abs() + size(problem));
    if excess > 1e-6 { Err(format!("the potential is {excess:e} above Clarabel's")) } else { Ok("agreed") }
}

#[test]
fn random_rows_agree_through_time() {
    soak(Some(Order::ThroughTime), 100, 50, compare);
}

#[test]
fn random_rows_agree_by_block() {
    soak(Some(Order::ByBlock), 100, 50, compare);
}

#[test]
fn random_rows_agree_by_part() {
    soak(Some(Order::ByPart), 100, 50, compare);
}
