//! The first run of the interior-point method succeeds where whole steps are at risk.

use super::fixtures::{Battery, Generator, RunningCost, battery, game, generator, lone};
use super::random::Draw;
use crate::dispatch::Solver;

/// A run with short steps needs about as many, and follows only once the first has failed.
const MOST_ITERATIONS: usize = 60;

#[test]
fn whole_steps_settle_in_a_large_fleet_with_linear_costs() {
    for seed in 0..3 {
        let mut draw = Draw::ordinary(seed);
        let mut problem = lone(&Vec::from_iter((0..24).map(|t| 36e3 * (1.0 + 0.6 * (f64::from(t) / 3.0).sin()))));
        for _ in 0..600 {
            let (max, capacity) = (draw.between(40.0, 60.0), draw.between(80.0, 160.0));
            let engine = generator(max, draw.between(0.1, 0.25));
            let engine = Generator { ramp_per_hour: max / 4.0, power_initial: Some(0.0), ..engine };
            let cost = RunningCost { linear: draw.between(0.005, 0.01), ..RunningCost::default() };
            let store = battery(24, capacity, 0.4 * capacity, capacity / 4.0);
            let store = Battery { cost, self_discharge_per_hour: 0.01, ..store };
            let devices = [engine.device("engine", problem.horizon), store.device("store", problem.horizon)];
            problem.microgrids[0].devices.extend(devices);
        }
        let iterations = Solver::new(&problem).solve(&game(&[0.0; 24], 5e-6, 1)).unwrap().statistics.iterations;
        assert!(iterations < MOST_ITERATIONS, "seed {seed}: {iterations}");
    }
}
