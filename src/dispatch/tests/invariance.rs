//! Answers do not depend on the unit, the thread count or what was solved before.

use super::oracle::{self, Verdict};
use super::random::Draw;
use crate::dispatch::{LinearGame, Projector, Solver, prepare};
use crate::model::{Limits, Problem, Schedule, Store, relative_distance};

/// The same problem and game with every power `factor` times as large a number.
fn in_other_unit(problem: &Problem, game: &LinearGame, factor: f64) -> (Problem, LinearGame) {
    let (mut problem, mut game) = (problem.clone(), game.clone());
    let scale = |series: &mut [f64], power: i32| series.iter_mut().for_each(|value| *value *= factor.powi(power));
    for grid in &mut problem.microgrids {
        let Limits { import_max, export_max } = &mut grid.connection;
        [&mut grid.demand, import_max, export_max].into_iter().for_each(|series| scale(series, 1));
        for formulation in grid.devices.iter_mut().map(|device| &mut device.formulation) {
            formulation.state.iter_mut().for_each(|state| state.initial *= factor);
            for x in &mut formulation.variables {
                for (series, power) in [(&mut x.low, 1), (&mut x.high, 1), (&mut x.linear, -1)] {
                    let mut values = series.clone().into_vec(problem.horizon.slots);
                    scale(&mut values, power);
                    *series = values.into();
                }
                x.quadratic /= factor * factor;
                if let Some(Store { capacity, target: Some(target) }) = &mut x.store {
                    (*capacity, target.energy) = (*capacity * factor, target.energy * factor);
                }
            }
        }
    }
    game.price.iter_mut().for_each(|series| scale(series, -1));
    game.own_slope.iter_mut().chain([&mut game.total_slope]).for_each(|series| scale(series, -2));
    (problem, game)
}

fn purchases(problem: &Problem, game: &LinearGame) -> Vec<Vec<f64>> {
    Schedule::purchases(&Solver::new(problem).solve(game).unwrap().schedules)
}

#[test]
fn watts_kilowatts_and_megawatts_agree() {
    for seed in 0..20 {
        let mut draw = Draw::ordinary(seed);
        let problem = draw.problem();
        let game = draw.game(&problem);
        for factor in [1e-3, 1e3, 1e6, 1e9] {
            let (scaled, scaled_game) = in_other_unit(&problem, &game, factor);
            let mut found = purchases(&scaled, &scaled_game);
            found.iter_mut().flatten().for_each(|purchase| *purchase /= factor);
            assert!(relative_distance(&found, &purchases(&problem, &game)) < 1e-9, "seed {seed}, factor {factor}");
        }
    }
}

#[test]
fn threads_change_no_bit() {
    let mut draw = Draw::ordinary(1);
    let mut problem = draw.problem();
    while problem.microgrids.len() < 150 {
        problem.microgrids.extend(draw.problem().microgrids);
    }
    same_on_any_threads(&problem, &draw.game(&problem));
}

#[test]
fn threads_change_no_bit_through_time() {
    let mut draw = Draw::ordinary(1).over(1000);
    let mut problem = draw.problem();
    while problem.microgrids.iter().map(|grid| grid.devices.len()).sum::<usize>() < 10 {
        problem.microgrids.extend(draw.problem().microgrids);
    }
    same_on_any_threads(&problem, &draw.game(&problem));
}

fn same_on_any_threads(problem: &Problem, game: &LinearGame) {
    let on = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| Solver::new(problem).solve(game).unwrap())
    };
    assert_eq!(on(1), on(3));
}

#[test]
fn warm_projections_agree_with_clarabel() {
    let mut compared = 0;
    for seed in 0..40 {
        let mut draw = Draw::odd(seed);
        let mut problem = draw.problem();
        if prepare(&mut problem).is_err() {
            continue;
        }
        let mut program = oracle::Program::default();
        let variables = program.microgrid(&problem.microgrids[0]).concat();
        let weights: Vec<_> = variables.iter().map(|_| draw.between(0.1, 10.0)).collect();
        let mut projector = Projector::new(&problem.microgrids[0], problem.horizon, &weights);
        let mut target = vec![0.0; variables.len()];
        for jump in [1.0, 1e-3, 0.05, 1.0] {
            target.iter_mut().for_each(|value| *value += jump * draw.between(-1.0, 1.0));
            for ((&x, weight), target) in variables.iter().zip(&weights).zip(&target) {
                program.costs[x] = (*weight, -weight * target);
            }
            let mut ours = target.clone();
            projector.project(&mut ours).unwrap();
            if let Verdict::Solved { values, .. } = program.solve() {
                let theirs = variables.iter().map(|&x| values[x]).collect();
                assert!(relative_distance(&[ours], &[theirs]) < 1e-5, "seed {seed}, jump {jump}");
                compared += 1;
            }
        }
    }
    assert!(compared > 100);
}
