//! `price-model` against markets that it sees only through quotes.

mod cold;
mod markets;
mod network;
mod random;
mod rough;
mod warm;

use std::sync::Arc;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::dispatch::prepare;
use crate::dispatch::tests::audit::worst_breach;
use crate::dispatch::tests::fixtures::{Battery, Generator, RunningCost, renewable};
use crate::methods::{Answer, Clock, Conduct, Memory, Outcome, Settings, Status, Step, exact, negotiate};
use crate::model::{Horizon, Limits, Market, Microgrid, PerMicrogrid, Problem, Schedule, relative_distance};

/// Microgrids with a generator, a battery and solar power each, that demand about 1 together. Own supply costs about 1.
fn district(seed: u64, microgrids: usize, slots: usize) -> Problem {
    district_of_size(seed, microgrids, slots, 1.0)
}

/// The same in a unit of power in which they demand about `size`.
fn district_of_size(seed: u64, microgrids: usize, slots: usize, size: f64) -> Problem {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let wave = |t: usize| (std::f64::consts::TAU * t as f64 / slots as f64).cos();
    let horizon = Horizon { slots, slot_minutes: (1440 / slots as u32).min(120) };
    let microgrid = |h: usize| {
        let mut draw = |low: f64, high: f64| random.random_range(low..high);
        let own = size * draw(0.5, 1.5) / microgrids as f64;
        let cost = |linear: f64, quadratic: f64| RunningCost {
            linear: linear / size,
            quadratic: quadratic / size / own,
            fixed: 0.0,
        };
        let generator = Generator {
            min: 0.0.into(),
            max: (own * draw(0.4, 0.9)).into(),
            cost: cost(draw(0.6, 1.3), if h % 3 == 2 { 0.0 } else { draw(0.3, 1.0) }),
            ramp_per_hour: f64::INFINITY,
            power_initial: None,
        };
        let battery = Battery {
            capacity: own,
            energy_initial: own / 2.0,
            energy_min: 0.0.into(),
            energy_final: own / 2.0,
            energy_final_tolerance: 0.0,
            final_slot: slots - 1,
            charge_max: (own * draw(0.1, 0.3)).into(),
            discharge_max: (own * draw(0.1, 0.3)).into(),
            charge_efficiency: 0.95,
            discharge_efficiency: 0.95,
            self_discharge_per_hour: 0.0,
            cost: cost(0.02, draw(0.0, 0.2)),
        };
        Microgrid {
            name: format!("grid{h}"),
            demand: (0..slots).map(|t| own * (1.0 + 0.4 * wave(t)) * draw(0.9, 1.1)).collect(),
            connection: Limits { import_max: vec![1.7 * own; slots], export_max: vec![0.2 * own; slots] },
            devices: vec![
                generator.device("diesel", horizon),
                battery.device("store", horizon),
                renewable("pv", (0..slots).map(|t| own * (-0.2 * wave(t)).max(0.0)).collect::<Vec<_>>().into()),
            ],
        }
    };
    Problem { horizon, microgrids: (0..microgrids).map(microgrid).collect(), network: Default::default() }
}

/// One simulation, whose horizons share a memory.
struct Run {
    memory: Memory,
    budget: usize,
    clock: Clock,
    conduct: Conduct,
}

impl Run {
    fn with_budget(budget: usize) -> Self {
        Self { memory: Memory::default(), budget, clock: Clock::default(), conduct: Conduct::Nash }
    }

    /// Plays one horizon, and checks what must hold whatever the market.
    fn plan<A: Into<Answer>>(&mut self, problem: &Problem, mut quote: impl FnMut(&[Vec<f64>]) -> A) -> Outcome {
        let mut problem = problem.clone();
        prepare(&mut problem).unwrap();
        let (problem, settings) = (
            Arc::new(problem),
            Settings { max_rounds: Some(self.budget), conduct: self.conduct, ..Settings::default() },
        );
        let mut negotiation = negotiate(Arc::clone(&problem), &settings, self.clock, &self.memory).unwrap();
        let mut step = negotiation.begin().unwrap();
        let outcome = loop {
            match step {
                Step::Done(outcome) => break outcome,
                Step::Probe { purchases, .. } => {
                    for (grid, asked) in problem.microgrids.iter().zip(&purchases) {
                        let is_allowed = |(t, p): (usize, &f64)| {
                            (grid.connection.bounds(t).0 - 1e-9..=grid.connection.bounds(t).1 + 1e-9).contains(p)
                        };
                        assert!(asked.iter().enumerate().all(is_allowed), "{asked:?} leaves the connection limits");
                    }
                    step = negotiation.answer(&quote(&purchases).into()).unwrap();
                }
            }
        };
        negotiation.remember(&mut self.memory);
        let size = problem.microgrids.iter().flat_map(|grid| &grid.demand).fold(1e-3, |most: f64, d| most.max(*d));
        assert!(worst_breach(&problem, &outcome.schedules) <= 1e-6 * size);
        assert!(outcome.rounds <= self.budget && outcome.nash_gap >= 0.0 && outcome.nash_gap.is_finite());
        assert!(outcome.status == Status::Converged || self.budget == 0 || !outcome.warnings.is_empty());
        let stored = serde_json::to_string(&self.memory).unwrap();
        assert_eq!(serde_json::from_str::<Memory>(&stored).unwrap(), self.memory);
        outcome
    }
}

fn learn(problem: &Problem, quote: impl FnMut(&[Vec<f64>]) -> PerMicrogrid) -> Outcome {
    Run::with_budget(50).plan(problem, quote)
}

fn equilibrium(problem: &Problem, market: &Market) -> PerMicrogrid {
    Schedule::purchases(&exact::solve(problem, market, Conduct::Nash).unwrap().schedules)
}

fn error(outcome: &Outcome, truth: &[Vec<f64>]) -> f64 {
    relative_distance(&Schedule::purchases(&outcome.schedules), truth)
}

#[track_caller]
fn assert_converged(outcome: &Outcome, truth: &[Vec<f64>], rounds: usize) {
    let (found, error) = ((outcome.status, outcome.rounds, &outcome.warnings), error(outcome, truth));
    assert!(
        outcome.status == Status::Converged && outcome.rounds <= rounds && error <= 2e-4,
        "{found:?}, error {error:e}"
    );
}
