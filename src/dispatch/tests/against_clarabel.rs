//! Seeded comparisons with Clarabel. `GRIDNASH_SOAK=10000` makes soaks of them.

use std::collections::BTreeMap;

use super::audit::worst_breach;
use super::oracle::{self, Verdict};
use super::random::Draw;
use crate::dispatch::backend::testing::{Order, in_order, stalling};
use crate::dispatch::backend::{Backend, Joint};
use crate::dispatch::program::Program;
use crate::dispatch::{LinearGame, SolveError, Solver, prepare};
use crate::model::{Problem, Role, Schedule, totals};

pub fn potential(problem: &Problem, game: &LinearGame, schedules: &[Schedule]) -> f64 {
    let total = totals(&Schedule::purchases(schedules));
    let mut value: f64 = total.iter().zip(&game.total_slope).map(|(total, slope)| slope / 2.0 * total * total).sum();
    for (h, (grid, plan)) in problem.microgrids.iter().zip(schedules).enumerate() {
        let fixed = grid.fixed_cost();
        for (t, p) in plan.purchase.iter().enumerate() {
            value += grid.own_cost_per_hour(plan, t) - fixed + p * (game.price[h][t] + game.own_slope[h][t] / 2.0 * p);
        }
    }
    value
}

pub fn size(problem: &Problem) -> f64 {
    problem.microgrids.iter().flat_map(|grid| &grid.demand).fold(1.0, |size, demand| demand.abs().max(size))
}

/// How the comparison went, or what is wrong.
fn compare(seed: u64, problem: fn(&mut Draw) -> Problem) -> Result<&'static str, String> {
    let mut draw = Draw::odd(seed);
    let original = problem(&mut draw);
    let (mut problem, first) = (original.clone(), draw.game(&original));
    let warnings = match prepare(&mut problem) {
        Ok(warnings) => warnings,
        Err(SolveError::Infeasible { .. }) => return refusal(&original, &first, "infeasible"),
        Err(error) => return Err(format!("prepare: {error}")),
    };
    if warnings
        .iter()
        .any(|warning| !warning.contains("from energy") && !warning.contains("in time") && !warning.contains("stand,"))
    {
        // Shedding is no means to keep a store's limits.
        let mut unshed = original.clone();
        unshed.microgrids.iter_mut().for_each(|grid| grid.devices.retain(|device| device.kind.role != Role::Shedding));
        refusal(&unshed, &first, "moved")?;
    }
    // The second game is a small change and the third a new one: both start warm.
    let mut nearby = first.clone();
    nearby.price.iter_mut().flatten().for_each(|price| *price *= draw.between(0.99, 1.01));
    let (mut solver, mut outcome) = (Solver::new(&problem), "");
    for (number, game) in [first, nearby, draw.game(&problem)].iter().enumerate() {
        let found = solver.solve(game).map_err(|error| format!("game {number}: {error}"))?;
        let breach = worst_breach(&problem, &found.schedules) / size(&problem);
        if breach > 1e-6 {
            return Err(format!("game {number}: a limit is breached by {breach:e}"));
        }
        if number == seed as usize % 3 {
            outcome = if found.choices.are_held { "one direction" } else { judge(&problem, game, &found.schedules)? };
        }
    }
    Ok(outcome)
}

/// A problem that was refused or changed must have had no solution, short of burning energy.
fn refusal(original: &Problem, game: &LinearGame, outcome: &'static str) -> Result<&'static str, String> {
    let devices = original.microgrids.iter().flat_map(|grid| &grid.devices);
    let mut variables = devices.flat_map(|device| &device.formulation.variables);
    if variables.any(|x| x.target().is_some_and(|target| x.bounds(target.slot).0 > x.bounds(target.slot).1)) {
        return Ok(outcome);
    }
    let (mut program, _) = oracle::potential(original, game);
    program.costs.fill((0.0, 0.0));
    program.flows.clone().iter().flatten().for_each(|&flow| program.costs[flow] = (0.0, 1.0));
    match program.solve() {
        Verdict::Solved { values, .. } => {
            let burns = program.flows.iter().any(|&[charge, discharge]| values[charge].min(values[discharge]) > 1e-7);
            if burns { Ok("only burning helps") } else { Err(format!("{outcome}, but Clarabel solves it")) }
        }
        Verdict::Infeasible => Ok(outcome),
        Verdict::Unsure => Ok("Clarabel unsure"),
    }
}

fn judge(problem: &Problem, game: &LinearGame, schedules: &[Schedule]) -> Result<&'static str, String> {
    let (program, purchases) = oracle::potential(problem, game);
    let Verdict::Solved { values, objective } = program.solve() else { return Ok("Clarabel unsure") };
    let (excess, scale) = (potential(problem, game, schedules) - objective, objective.abs() + size(problem));
    if excess > 1e-6 * scale {
        return Err(format!("the potential is {:e} above Clarabel's", excess / scale));
    }
    let theirs = oracle::pick(&values, &purchases);
    let apart =
        schedules.iter().flat_map(|plan| &plan.purchase).zip(theirs.iter().flatten()).map(|(a, b)| (a - b).abs());
    let apart = apart.fold(0.0, f64::max) / size(problem);
    // Purchases are unique only under a slope; and where ours cost less, it is Clarabel that is off.
    let unique = game.own_slope.iter().flatten().all(|slope| *slope > 1e-3);
    if unique && apart > 1e-5 && excess > 1e-11 * scale {
        return Err(format!("the purchases are {apart:e} from Clarabel's"));
    }
    Ok("agreed")
}

#[test]
fn huge_shadow_prices_neither_spoil_the_cost_nor_feign_infeasibility() {
    for seed in [6206, 29_212] {
        compare(seed, Draw::problem).unwrap();
    }
}

#[test]
fn clarabel_stands_behind_every_order() {
    let mut by_device = 0;
    for seed in 0..8 {
        let mut draw = Draw::ordinary(seed);
        let mut problem = draw.problem();
        prepare(&mut problem).unwrap();
        let (game, program) = (draw.game(&problem), Program::new(problem.clone(), Joint::Total, 0));
        by_device += usize::from(matches!(program.backend, Backend::Kernel(..)));
        let solve = || Solver::new(&problem).solve(&game).unwrap().schedules;
        let (expected, (found, fallbacks)) = (solve(), in_order(None, || stalling(solve)));
        let [expected, cost] = [&expected, &found].map(|schedules| potential(&problem, &game, schedules));
        assert!(fallbacks > 0 && worst_breach(&problem, &found) < 1e-6 * size(&problem), "seed {seed}");
        assert!((cost - expected).abs() < 1e-6 * (expected.abs() + size(&problem)), "seed {seed}");
    }
    assert!(by_device > 0);
}

/// `agreeing` is the least percentage of the problems that must be solved and compared.
pub fn soak(order: Option<Order>, count: u64, agreeing: u64, compare: fn(u64) -> Result<&'static str, String>) {
    let count = std::env::var("GRIDNASH_SOAK").map_or(count, |count| count.parse().unwrap());
    let (mut outcomes, mut faults, mut fell_back) = (BTreeMap::new(), Vec::new(), Vec::new());
    for seed in 0..count {
        let (outcome, fallbacks) = in_order(order, || compare(seed));
        fell_back.extend((fallbacks > 0).then(|| (seed, outcome.clone())));
        match outcome {
            Ok(outcome) => *outcomes.entry(outcome).or_insert(0) += 1,
            Err(fault) => faults.push(format!("seed {seed}: {fault}")),
        }
    }
    eprintln!("{order:?}: {outcomes:?}; the kernel gave way to Clarabel on seeds {fell_back:?}");
    assert!(faults.is_empty(), "{} faults:\n{}", faults.len(), faults.join("\n"));
    // In a long soak 3% get no full verdict, and of the plain problems 89% agree.
    let undecided = ["Clarabel unsure", "one direction", "only burning helps"];
    let undecided: u64 = undecided.iter().filter_map(|outcome| outcomes.get(outcome)).sum();
    assert!(100 * outcomes["agreed"] >= agreeing * count && 100 * undecided <= 6 * count, "{outcomes:?}");
    assert!(outcomes["infeasible"] > count / 50, "{outcomes:?}");
    assert!(fell_back.len() as u64 <= count / 100);
}

#[test]
fn random_and_degenerate_problems_agree() {
    soak(None, 200, 83, |seed| compare(seed, Draw::problem));
}

#[test]
fn random_and_degenerate_sites_agree() {
    // Of 3,000 sites 92% agree. A sample of 100 has a standard deviation of 2.7, and the bar lies three of those lower.
    soak(None, 100, 84, |seed| compare(seed, Draw::sites));
}

#[test]
fn random_and_degenerate_problems_agree_through_time() {
    soak(Some(Order::ThroughTime), 100, 83, |seed| compare(seed, Draw::problem));
}

#[test]
fn random_and_degenerate_problems_agree_by_block() {
    soak(Some(Order::ByBlock), 100, 83, |seed| compare(seed, Draw::problem));
}

#[test]
fn random_sites_agree_by_part() {
    soak(Some(Order::ByPart), 100, 50, |seed| compare(seed, Draw::sites));
}
