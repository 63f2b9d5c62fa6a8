use std::sync::Arc;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};

use crate::methods::{self, Clock, Memory, MethodError, MethodName, Negotiation, Outcome, Settings, Status, Step};
use crate::model::{Limits, Market, Problem, Schedule, relative_distance, totals};
use crate::solver::tests::audit::worst_breach;
use crate::solver::tests::random::Draw;
use crate::solver::{nash_gap, prepare};

const SEEDS: u64 = 12;

fn problem(seed: u64) -> Problem {
    let mut problem = Problem { feeder: None, ..Draw::ordinary(seed).problem() };
    prepare(&mut problem).unwrap();
    problem
}

/// The mean of the total demand.
fn size(problem: &Problem) -> f64 {
    problem.microgrids.iter().flat_map(|grid| &grid.demand).sum::<f64>() / problem.horizon.slots as f64
}

/// A price in terms of the total over its usual size.
fn polynomial(problem: &Problem, coefficients: &[f64]) -> Market {
    let series = |(power, value): (usize, &f64)| vec![value / size(problem).powi(power as i32); problem.horizon.slots];
    Market::Polynomial(coefficients.iter().enumerate().map(series).collect())
}

fn curve(problem: &Problem, points: &[(f64, f64)]) -> Market {
    Market::Curve(points.iter().map(|&(total, price)| (total * size(problem), price)).collect())
}

fn start(problem: &Problem, participants: usize, max_rounds: usize) -> Result<Negotiation, MethodError> {
    let settings = Settings {
        name: MethodName::PriceSignal,
        participants: Some(participants),
        probe_step: Some(1e-4),
        max_rounds: Some(max_rounds),
        ..Settings::default()
    };
    methods::negotiate(Arc::new(problem.clone()), &settings, Clock::default(), &Memory::default())
}

/// Gives each microgrid a negotiation of its own, checks that they stop together, and joins their outcomes.
fn play(problem: &Problem, max_rounds: usize, mut price: impl FnMut(usize, f64) -> f64) -> Outcome {
    let alone = |grid| Problem { microgrids: vec![grid], ..problem.clone() };
    let count = problem.microgrids.len();
    let mut parties: Vec<_> =
        problem.microgrids.iter().map(|grid| start(&alone(grid.clone()), count, max_rounds).unwrap()).collect();
    let mut steps: Vec<Step> = parties.iter_mut().map(|party| party.begin().unwrap()).collect();
    while let Step::Probe { .. } = steps[0] {
        let bid = |step: &Step| match step {
            Step::Probe { purchases, .. } => purchases[0].clone(),
            Step::Done(_) => panic!("one stopped before the others"),
        };
        let bids: Vec<_> = steps.iter().map(bid).collect();
        let prices = [totals(&bids).into_iter().enumerate().map(|(t, total)| price(t, total)).collect()];
        steps = parties.iter_mut().map(|party| party.answer(&prices.to_vec().into()).unwrap()).collect();
    }
    let outcomes = steps.into_iter().map(|step| match step {
        Step::Done(outcome) => outcome,
        Step::Probe { .. } => panic!("one went on after the others"),
    });
    let joined = outcomes.reduce(|mut all, one| {
        all.schedules.extend(one.schedules);
        Outcome { status: if one.status == Status::Converged { all.status } else { one.status }, ..all }
    });
    joined.inspect(|outcome| assert!(worst_breach(problem, &outcome.schedules) < 1e-6)).unwrap()
}

fn error(problem: &Problem, market: &Market, outcome: &Outcome) -> f64 {
    let exact = methods::solve(problem, market, &Settings { name: MethodName::Exact, ..Settings::default() }).unwrap();
    relative_distance(&Schedule::purchases(&outcome.schedules), &Schedule::purchases(&exact.schedules))
}

#[test]
fn separate_parties_reach_the_equilibrium_of_smooth_markets() {
    for (coefficients, limit) in [(&[1.0, 1.0][..], 22), (&[-0.2, 2.0], 22), (&[1.0, 0.5, 0.0, 1.0], 40)] {
        for problem in (0..SEEDS).map(problem) {
            let market = polynomial(&problem, coefficients);
            let outcome = play(&problem, 50, |t, total| market.price(t, total));
            let error = error(&problem, &market, &outcome);
            assert_eq!(outcome.status, Status::Converged, "{coefficients:?}: {error:e} {:?}", outcome.warnings);
            assert!(outcome.rounds <= limit && error < 3e-4, "{coefficients:?}: {} rounds, {error:e}", outcome.rounds);
        }
    }
}

#[test]
fn a_fixed_tariff_takes_seven_rounds() {
    for problem in (0..SEEDS).map(problem) {
        let market = polynomial(&problem, &[1.5, 0.0]);
        let outcome = play(&problem, 50, |t, total| market.price(t, total));
        assert_eq!((outcome.status, outcome.rounds), (Status::Converged, 7));
        assert!(nash_gap(&problem, &market, &outcome.schedules).unwrap() < 1e-7);
    }
}

#[test]
fn converged_is_claimed_only_where_no_microgrid_gains_by_deviating() {
    let kink = [(0.0, 1.0), (0.5, 1.5), (2.0, 7.0)];
    let hockey_stick = [(0.0, 1.0), (0.5, 1.0), (2.0, 5.0)];
    let cap = [(0.0, 1.0), (0.7, 2.2), (2.0, 2.2)];
    let steps = [(0.0, 1.0), (0.5, 1.0), (0.501, 1.6), (0.9, 1.6), (0.901, 2.5), (3.0, 2.5)];
    let mut claims = 0;
    for points in [&kink[..], &hockey_stick, &cap, &steps] {
        for problem in (0..SEEDS).map(problem) {
            let market = curve(&problem, points);
            let outcome = play(&problem, 50, |t, total| market.price(t, total));
            let gap = nash_gap(&problem, &market, &outcome.schedules).unwrap();
            if outcome.status == Status::Converged {
                assert!(gap < 1e-6, "{points:?}: a gap of {gap:e}");
                claims += 1;
            }
        }
    }
    assert!(claims >= SEEDS, "only {claims} converged");
}

#[test]
fn falling_prices_are_named_and_not_called_converged() {
    let problem = problem(1);
    let market = polynomial(&problem, &[2.0, -0.2]);
    let outcome = play(&problem, 50, |t, total| market.price(t, total));
    assert_eq!(outcome.status, Status::BudgetSpent);
    assert!(outcome.warnings[0].contains("falls"), "{:?}", outcome.warnings);
}

#[test]
fn noisy_and_rounded_prices_end_near_the_equilibrium_without_a_false_claim() {
    for (noise, tick, limit) in [(0.01, 1e-15, 0.1), (1e-6, 1e-15, 1e-3), (0.0, 0.1, 0.25), (0.0, 1e-4, 1e-3)] {
        for seed in 0..SEEDS {
            let (problem, mut random) = (problem(seed), ChaCha8Rng::seed_from_u64(seed));
            let market = polynomial(&problem, &[1.0, 1.0]);
            let outcome = play(&problem, 50, |t, total| {
                let draw: f64 = StandardNormal.sample(&mut random);
                (market.price(t, total) * (1.0 + noise * draw) / tick).round() * tick
            });
            let error = error(&problem, &market, &outcome);
            let limit = if outcome.status == Status::Converged { 3e-4 } else { limit };
            assert!(error < limit, "noise {noise}, tick {tick}, seed {seed}: {error:e}");
        }
    }
}

#[test]
fn noise_on_a_fixed_tariff_is_not_taken_for_a_slope() {
    let (problem, mut random) = (problem(2), ChaCha8Rng::seed_from_u64(0));
    let outcome = play(&problem, 50, |_, _| 1.5 + 0.015 * Distribution::<f64>::sample(&StandardNormal, &mut random));
    assert!(nash_gap(&problem, &polynomial(&problem, &[1.5, 0.0]), &outcome.schedules).unwrap() < 1e-3);
}

#[test]
fn every_budget_ends_with_feasible_setpoints() {
    let problem = problem(3);
    let market = polynomial(&problem, &[1.0, 0.5, 0.0, 1.0]);
    for budget in 0..10 {
        let outcome = play(&problem, budget, |t, total| market.price(t, total));
        assert_eq!((outcome.status, outcome.rounds), (Status::BudgetSpent, budget));
    }
}

#[test]
fn a_feeder_and_nodal_prices_are_refused_with_the_way_out() {
    let mut problem = problem(0);
    problem.microgrids = vec![problem.microgrids[0].clone(); 2];
    let slots = problem.horizon.slots;
    let mut negotiation = start(&problem, 2, 50).unwrap();
    negotiation.begin().unwrap();
    let nodal = negotiation.answer(&vec![vec![0.1; slots], vec![0.11; slots]].into()).unwrap_err();
    let feeder = start(&Problem { feeder: Some(Limits::none(slots)), ..problem }, 2, 50).err().unwrap();
    for (error, key) in [(nodal, "prices"), (feeder, "feeder")] {
        assert!(
            matches!(error, MethodError::Unsuited { field, message } if field == key && message.contains("price-model"))
        );
    }
}
