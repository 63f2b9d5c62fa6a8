//! Random network limits, against the whole program written out for Clarabel.

use super::audit::worst_breach;
use super::oracle::{self, Program, Verdict};
use super::random::Draw;
use crate::dispatch::{Equilibrium, Headroom, LinearGame, Responder, Solver, prepare};
use crate::model::{Bus, LimitKind, NetworkLimit, Problem, Schedule, relative_distance};

/// Limits of width one, each of which cuts up to `depth` off the values of the game without them.
fn limited(seed: u64, count: usize, depth: f64) -> (Problem, LinearGame) {
    let mut draw = Draw::ordinary(seed);
    let mut problem = draw.problem();
    prepare(&mut problem).unwrap();
    let (game, slots) = (draw.game(&problem), problem.horizon.slots);
    let grids = problem.microgrids.iter_mut().enumerate().filter(|(_, grid)| !grid.named_devices().is_empty());
    for (bus, (microgrid, grid)) in grids.take(seed as usize % 3).enumerate() {
        grid.devices[0].connect(bus);
        problem.network.buses.push(Bus::active("far", microgrid));
    }
    let free = problem.network.powers(&problem.microgrids, &Solver::new(&problem).solve(&game).unwrap().schedules);
    for k in 0..count {
        let mut series = |low, high| (0..slots).map(|_| draw.between(low, high)).collect::<Vec<_>>();
        let factors = (0..free.len()).map(|place| (place, series(-0.3, 1.0).into())).collect();
        let (name, offset, none) = (format!("limit {k}"), series(-1.0, 1.0).into(), Default::default);
        let mut limit =
            NetworkLimit { name, min: none(), max: none(), offset, factors, kind: LimitKind::Given, step: 0.0 };
        let cuts = limit.values(&free).into_iter().zip(series(-0.5, depth));
        let min: Vec<f64> = cuts.map(|(value, cut)| if k % 2 == 0 { value - cut - 1.0 } else { value + cut }).collect();
        (limit.max, limit.min) = (min.iter().map(|min| min + 1.0).collect::<Vec<_>>().into(), min.into());
        problem.network.limits.insert(k, limit);
    }
    (problem, game)
}

/// The potential with a row for every limit and slot. If `is_elastic`, the sum of the breaches takes its place.
pub fn written_out(problem: &Problem, game: &LinearGame, is_elastic: bool) -> (Program, Vec<Vec<usize>>) {
    let (mut program, purchases) = oracle::potential(problem, game);
    program.costs.iter_mut().filter(|_| is_elastic).for_each(|cost| *cost = (0.0, 0.0));
    for (limit, t) in problem.network.named().iter().flat_map(|x| (0..problem.horizon.slots).map(move |t| (x, t))) {
        let mut terms = Vec::new();
        for (place, factor) in &limit.factors {
            match place.checked_sub(purchases.len()).map(|bus| &problem.network.buses[bus]) {
                None => terms.push((purchases[*place][t], factor[t])),
                Some(bus) => {
                    terms.extend(
                        program.supplies[bus.microgrid][0][t].iter().map(|&(x, share)| (x, -share * factor[t])),
                    );
                }
            }
        }
        for sign in [1.0, -1.0].into_iter().filter(|_| is_elastic) {
            terms.push((program.variable((0.0, f64::INFINITY), 0.0, 1.0), sign));
        }
        program.within(terms, limit.min[t] - limit.offset[t], limit.max[t] - limit.offset[t]);
    }
    (program, purchases)
}

pub fn breaches(problem: &Problem, schedules: &[Schedule]) -> f64 {
    let powers = problem.network.powers(&problem.microgrids, schedules);
    let sum = |x: &NetworkLimit| x.values(&powers).iter().enumerate().map(|(t, &v)| x.breach(t, v).abs()).sum::<f64>();
    problem.network.named().iter().map(sum).sum()
}

fn solved(problem: &Problem, game: &LinearGame) -> Equilibrium {
    let found = Solver::new(problem).solve(game).unwrap();
    assert!(worst_breach(problem, &found.schedules) < 1e-7);
    found
}

#[test]
fn purchases_and_prices_agree_with_clarabel() {
    let mut compared = 0;
    for seed in 0..40 {
        let (mut problem, game) = limited(seed, 1 + seed as usize % 6, 0.06);
        let (program, purchases) = written_out(&problem, &game, false);
        let (found, Verdict::Solved { values, objective }) = (solved(&problem, &game), program.solve()) else {
            continue;
        };
        let Some(price) = found.limit_prices.iter().max_by(|a, b| a.price.abs().total_cmp(&b.price.abs())) else {
            continue;
        };
        if found.choices.are_held {
            continue;
        }
        assert!(breaches(&problem, &found.schedules) < 1e-7, "seed {seed}");
        let distance = relative_distance(&Schedule::purchases(&found.schedules), &oracle::pick(&values, &purchases));
        assert!(distance < 1e-5, "seed {seed}: {distance}");

        // A price is the slope of the potential by its limit's offset.
        let (limit, slots, step) = (&mut problem.network.limits[price.limit], problem.horizon.slots, 1e-5);
        let step = -f64::copysign(step, price.price);
        limit.offset.set(price.slot, limit.offset[price.slot] + step, slots);
        let Verdict::Solved { objective: eased, .. } = written_out(&problem, &game, false).0.solve() else { continue };
        assert!(((eased - objective) / step / price.price - 1.0).abs() < 0.02, "seed {seed}");
        compared += 1;
    }
    assert!(compared >= 10, "{compared}");
}

#[test]
fn limits_that_cannot_be_met_are_missed_least() {
    let mut compared = 0;
    for seed in 0..20 {
        let (mut problem, game) = limited(seed, 3, 1.0);
        // Without directions the problem is convex, as Clarabel's is.
        problem.microgrids.iter_mut().flat_map(|grid| &mut grid.devices).for_each(|x| x.formulation.exclusions.clear());
        let (program, _) = written_out(&problem, &game, true);
        let (found, Verdict::Solved { objective: least, .. }) = (solved(&problem, &game), program.solve()) else {
            continue;
        };
        let missed = breaches(&problem, &found.schedules);
        assert!(missed >= least - 1e-6 && missed <= 1.01 * least + 1e-6, "seed {seed}: {missed}, {least}");
        compared += usize::from(least > 0.01);
    }
    assert!(compared >= 5, "{compared}");
}

#[test]
fn a_microgrid_that_deviates_within_its_headroom_breaches_nothing() {
    let mut moved = 0;
    for seed in 0..12 {
        let (problem, game) = limited(seed, 4, 0.06);
        let (mut schedules, slots) = (solved(&problem, &game).schedules, problem.horizon.slots);
        let (before, grid) = (breaches(&problem, &schedules), Headroom::new(&problem, &schedules).confine(0));
        let price: Vec<f64> = (0..slots).map(|t| if t % 2 == 0 { 5.0 } else { 0.01 }).collect();
        let Ok(deviation) = Responder::new(&grid, problem.horizon).respond(&price, &vec![0.1; slots], None) else {
            continue;
        };
        moved += usize::from(
            relative_distance(std::slice::from_ref(&deviation.purchase), &[schedules[0].purchase.clone()]) > 0.01,
        );
        schedules[0] = deviation;
        assert!(breaches(&problem, &schedules) < before + 1e-6, "seed {seed}");
    }
    assert!(moved >= 4, "{moved}");
}
