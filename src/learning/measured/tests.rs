//! Measured limits against simulators that see only what a probe has its devices and loads do.

use std::sync::Arc;

use super::Trial;
use crate::dispatch::tests::fixtures::{battery, game, generator, lone};
use crate::dispatch::tests::oracle::{self, Verdict::Solved};
use crate::dispatch::{Solver, prepare};
use crate::equilibrium::Verdict;
use crate::learning::tests;
use crate::methods::{self, Answer, Clock, Memory, Negotiation, Outcome, Settings, Status, Step};
use crate::model::{Bus, LimitKind, Market, NetworkLimit, Problem, Schedule, relative_distance, totals};

const INTERCEPT: f64 = 0.1;
const SLOPE: f64 = 1e-3;
/// The default margin of a limit, as a share of its width.
const MARGIN: f64 = 5e-4;

fn limit(min: f64, max: f64) -> NetworkLimit {
    let (name, offset, factors) = ("limit".into(), 0.0.into(), Vec::new());
    NetworkLimit { name, min: min.into(), max: max.into(), offset, factors, kind: LimitKind::Measured, step: 0.0 }
}

fn market(problem: &Problem) -> Market {
    Market::polynomial([INTERCEPT, SLOPE].map(|coefficient| vec![coefficient; problem.horizon.slots]).into())
}

/// By one linear game, as for a single slot of a study.
fn confirming(problem: &Problem, rounds: usize, clock: Clock, memory: &Memory) -> Negotiation {
    let solve = |problem: &Problem| {
        let game = game(&vec![INTERCEPT; problem.horizon.slots], SLOPE, problem.microgrids.len());
        let answer = Solver::new(problem).solve(&game)?;
        let prices = market(problem).quote(&Schedule::purchases(&answer.schedules));
        Ok(Outcome::solved(problem, answer, (prices, game.own_slope), Verdict::default()))
    };
    methods::confirm(Arc::new(problem.clone()), solve, &Settings::default(), rounds, clock, memory).unwrap()
}

/// Answers every probe, after checking that it balances. Returns the trials too.
fn play(
    problem: &Problem,
    negotiation: &mut Negotiation,
    value: impl Fn(&Trial, usize) -> f64,
) -> (Outcome, Vec<Trial>) {
    let (mut step, mut trials, slots) = (negotiation.begin().unwrap(), Vec::new(), 0..problem.horizon.slots);
    loop {
        let purchases = match step {
            Step::Probe { purchases, .. } => purchases,
            Step::Done(outcome) => return (outcome, trials),
        };
        let trial = negotiation.trial().unwrap().clone();
        for (h, t) in (0..purchases.len()).flat_map(|h| slots.clone().map(move |t| (h, t))) {
            let supply: f64 = trial.supplies[h].iter().map(|supply| supply[t]).sum();
            let drawn = problem.microgrids[h].demand[t] - trial.shed[h][t] - supply;
            assert!((purchases[h][t] - drawn).abs() < 1e-6, "{} against {drawn}", purchases[h][t]);
        }
        let measured = vec![slots.clone().map(|t| value(&trial, t)).collect()];
        step = negotiation.answer(&Answer { measured, ..market(problem).quote(&purchases).into() }).unwrap();
        trials.push(trial);
    }
}

/// A load at the end of a cable, and an engine of 20 a quarter of the way there. The voltage must stay above 0.95.
fn cable(demand: &[f64]) -> Problem {
    let mut problem = lone(demand);
    problem.add(generator(20.0, 0.5));
    problem.microgrids[0].devices[0].connect(0);
    problem.microgrids[0].allow_shedding(10.0);
    problem.network.buses = vec![Bus::active("yard", 0)];
    problem.network.limits = vec![limit(0.95, 1.05)];
    prepare(&mut problem).unwrap();
    problem
}

fn voltage(problem: &Problem) -> impl Fn(&Trial, usize) -> f64 {
    |trial, t| {
        (1.0 - 1e-3 * (problem.microgrids[0].demand[t] - trial.shed[0][t] - trial.supplies[0][0][t] / 4.0)).sqrt()
    }
}

/// The plan must be the one measured, and shed what the voltage needs with the engine in full use.
#[track_caller]
fn assert_relieved(problem: &Problem, outcome: &Outcome) {
    assert_eq!(outcome.status, Status::Converged, "{:?}", outcome.warnings);
    let dispatched = Trial::of(problem, &outcome.schedules);
    for (t, demand) in problem.microgrids[0].demand.iter().enumerate() {
        assert_eq!(outcome.measured[0][t], voltage(problem)(&dispatched, t));
        let [least, most] = [0.95, 0.95 + 2.0 * MARGIN * 0.1].map(|v| (demand - 5.0 - 1e3 * (1.0 - v * v)).max(0.0));
        assert!((least - 1e-6..=most + 1e-6).contains(&dispatched.shed[0][t]), "{:?}", dispatched.shed);
    }
}

#[test]
fn shedding_is_tried_at_the_loads_by_either_kind_of_method() {
    let (problem, memory) = (cable(&[60.0, 120.0, 140.0, 90.0]), Memory::default());
    let learning = methods::negotiate(Arc::new(problem.clone()), &Settings::default(), Clock::default(), &memory);
    for mut negotiation in [confirming(&problem, 50, Clock::default(), &memory), learning.unwrap()] {
        let (outcome, trials) = play(&problem, &mut negotiation, voltage(&problem));
        assert_relieved(&problem, &outcome);
        for trial in trials {
            assert!(
                trial.powers[1].iter().zip(&trial.supplies[0][0]).all(|(drawn, given)| (drawn + given).abs() < 1e-9)
            );
        }
    }
}

#[test]
fn a_linear_network_is_learnt_and_gives_the_equilibrium_by_clarabel() {
    for seed in 0..3 {
        let mut problem = tests::problem(seed);
        let (count, slots) = (problem.microgrids.len(), problem.horizon.slots);
        let factors: Vec<f64> = (0..count).map(|h| 1.0 + h as f64).collect();
        let value = |purchases: &[Vec<f64>], t: usize| (0..count).map(|h| factors[h] * purchases[h][t]).sum::<f64>();
        let linear = game(&vec![INTERCEPT; slots], SLOPE, count);
        let by_clarabel = |bound: f64| {
            let (mut program, purchases) = oracle::potential(&problem, &linear);
            let terms = |t: usize| (0..count).map(|h| (purchases[h][t], factors[h])).collect();
            (0..slots).for_each(|t| program.within(terms(t), f64::NEG_INFINITY, bound));
            let Solved { values, .. } = program.solve() else { panic!("seed {seed} has no equilibrium") };
            oracle::pick(&values, &purchases)
        };
        let free = by_clarabel(1e3 * tests::size(&problem));
        let max = 0.9 * (0..slots).map(|t| value(&free, t)).fold(0.0, f64::max);
        let truth = by_clarabel(max * (1.0 - MARGIN));
        problem.network.limits = vec![limit(f64::NEG_INFINITY, max)];
        let mut negotiation = confirming(&problem, 50, Clock::default(), &Memory::default());
        let (outcome, trials) = play(&problem, &mut negotiation, |trial, t| value(&trial.powers, t));
        assert_eq!(outcome.status, Status::Converged, "seed {seed}");
        assert!(relative_distance(&Schedule::purchases(&outcome.schedules), &truth) < 3e-3, "seed {seed}");
        let (learnt, slot) = (&outcome.linearised.unwrap().limits[0], outcome.limit_prices[0].slot);
        assert!((0..count).all(|h| (learnt.factor(h).unwrap()[slot] / factors[h] - 1.0).abs() < 1e-3), "seed {seed}");
        // Devices at the connection take the perturbations, so the loads stay as planned.
        assert!(totals(&trials[0].powers) != totals(&trials[1].powers) && trials[0].shed == trials[1].shed);
    }
}

#[test]
fn one_slot_is_confirmed_by_one_probe_and_corrected_from_the_remembered_factors() {
    let (day, mut memory) = (cable(&[60.0, 120.0, 140.0, 90.0]), Memory::default());
    let mut negotiation = confirming(&day, 50, Clock::default(), &memory);
    play(&day, &mut negotiation, voltage(&day));
    negotiation.remember(&mut memory);
    let memory: Memory = serde_json::from_str(&serde_json::to_string(&memory).unwrap()).unwrap();
    // Another load on the cable lowers the voltage as 3 more of demand would.
    for (demand, others, most_rounds) in [(140.0, 0.0, 1), (150.0, 0.0, 1), (140.0, 3.0, 3)] {
        let (slot, real) = (cable(&[demand]), cable(&[demand + others]));
        let mut negotiation = confirming(&slot, 50, Clock { local_minutes: 26 * 60 }, &memory);
        let (outcome, _) = play(&slot, &mut negotiation, voltage(&real));
        assert_relieved(&real, &outcome);
        assert!(outcome.rounds <= most_rounds, "{} rounds at {demand} and {others}", outcome.rounds);
    }
}

#[test]
fn a_target_yields_to_a_measured_limit_before_demand_is_shed() {
    let mut problem = lone(&[60.0, 60.0, 120.0, 140.0]);
    problem.add(battery(4, 200.0, 200.0, 100.0));
    problem.microgrids[0].allow_shedding(10.0);
    problem.network.limits = vec![limit(0.0, 100.0)];
    prepare(&mut problem).unwrap();
    let memory = Memory::default();
    let learning = methods::negotiate(Arc::new(problem.clone()), &Settings::default(), Clock::default(), &memory);
    for mut negotiation in [confirming(&problem, 50, Clock::default(), &memory), learning.unwrap()] {
        let (outcome, _) = play(&problem, &mut negotiation, |trial, t| trial.powers[0][t]);
        assert_eq!(outcome.status, Status::Converged, "{:?}", outcome.warnings);
        assert!(problem.microgrids[0].shed(&outcome.schedules[0]).iter().all(|shed| *shed < 1e-6));
        assert!(outcome.measured[0][2..].iter().all(|value| (100.0 - 200.0 * MARGIN..=100.0).contains(value)));
        let warnings = outcome.yielded.unwrap().warnings;
        assert!(matches!(&warnings[..], [only] if only.contains("energy_final 200 is out of reach")), "{warnings:?}");
    }
}

#[test]
fn too_few_rounds_are_admitted() {
    let problem = cable(&[120.0, 140.0]);
    for (rounds, cause) in [(0, "were not measured"), (1, "have not settled")] {
        let mut negotiation = confirming(&problem, rounds, Clock::default(), &Memory::default());
        let (outcome, _) = play(&problem, &mut negotiation, voltage(&problem));
        assert_eq!((outcome.status, outcome.rounds, outcome.measured.len()), (Status::BudgetSpent, rounds, rounds));
        assert!(outcome.warnings[0].contains(cause), "{:?}", outcome.warnings);
    }
}

#[test]
fn rounds_that_serve_the_limits_do_not_make_a_linear_price_seem_rough() {
    // With many powers and one slot, the factors take more rounds than a price model has patience.
    let mut problem = lone(&[400.0]);
    for bus in 0..16 {
        problem.add(generator(10.0, 2.0 + 0.1 * bus as f64));
        problem.microgrids[0].devices[bus].connect(bus);
        problem.network.buses.push(Bus::active(&bus.to_string(), 0));
    }
    problem.network.limits = vec![limit(f64::NEG_INFINITY, 265.0)];
    prepare(&mut problem).unwrap();
    let settings = Settings::default();
    let mut negotiation =
        methods::negotiate(Arc::new(problem.clone()), &settings, Clock::default(), &Memory::default()).unwrap();
    let (outcome, _) = play(&problem, &mut negotiation, |trial, t| trial.powers[0][t]);
    assert_eq!(outcome.status, Status::Converged, "{:?}", outcome.warnings);
    assert!(
        (outcome.schedules[0].purchase[0] / 265.0 - 1.0 + MARGIN).abs() < MARGIN,
        "{:?}",
        outcome.schedules[0].purchase
    );
}
