use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};

use crate::equilibrium::nash_gap;
use crate::learning::tests::*;
use crate::methods::{Memory, MethodError, MethodName, Outcome, Settings, Status};
use crate::model::{Limits, Problem};

const SEEDS: u64 = 12;

fn companies(problem: &Problem, group: usize, max_rounds: usize) -> Companies {
    let (name, probe_step, max_rounds) = (MethodName::PriceSignal, Some(1e-4), Some(max_rounds));
    Companies::new(problem, group, &Settings { name, probe_step, max_rounds, ..Settings::default() })
}

/// With a daemon for each microgrid.
fn play(problem: &Problem, max_rounds: usize, price: impl FnMut(usize, f64) -> f64) -> Outcome {
    companies(problem, 1, max_rounds).play(problem, one_price(price))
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
    let mut claims = 0;
    for points in CORNERED {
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
fn later_days_take_fewer_rounds_and_notice_every_change_of_the_market() {
    let (line, shifted, steeper, cubic) = (&[1.0, 1.0][..], &[1.3, 1.0], &[1.3, 1.01], &[1.0, 0.5, 0.0, 1.0]);
    let days = [line, line, shifted, shifted, steeper, steeper, steeper, cubic, cubic, line];
    let mut rounds = [0; 10];
    for first in (0..SEEDS / 2).map(problem) {
        let mut companies = companies(&first, 1, 50);
        for (day, coefficients) in days.into_iter().enumerate() {
            let (problem, market) = (another_day(&first, day as u64), polynomial(&first, coefficients));
            let outcome = companies.play(&problem, |bids| market.quote(bids));
            assert_eq!(outcome.status, Status::Converged, "day {day}: {:?}", outcome.warnings);
            assert!(error(&problem, &market, &outcome) < 3e-4, "day {day}");
            rounds[day] += outcome.rounds;
        }
    }
    assert!([1, 3, 6].iter().all(|&day| 3 * rounds[day] < 2 * rounds[0]) && rounds[8] < rounds[7], "{rounds:?}");
}

#[test]
fn a_daemon_that_has_lost_its_memory_costs_one_horizon_and_no_false_claim() {
    for problem in (0..SEEDS).map(problem).filter(|problem| problem.microgrids.len() > 1) {
        let (market, mut companies) = (polynomial(&problem, &[1.0, 1.0]), companies(&problem, 1, 50));
        companies.play(&problem, |bids| market.quote(bids));
        (companies.memories[0], companies.may_part) = (Memory::default(), true);
        let outcome = companies.play(&problem, |bids| market.quote(bids));
        assert!(outcome.status == Status::BudgetSpent || error(&problem, &market, &outcome) < 3e-4);
        companies.may_part = false;
        let outcome = companies.play(&problem, |bids| market.quote(bids));
        assert!(outcome.status == Status::Converged && error(&problem, &market, &outcome) < 3e-4);
    }
}

#[test]
fn a_feeder_and_nodal_prices_are_refused_with_the_way_out() {
    let mut problem = problem(0);
    problem.microgrids = vec![problem.microgrids[0].clone(); 2];
    let slots = problem.horizon.slots;
    let mut negotiation = companies(&problem, 2, 50).start(&problem).unwrap().remove(0);
    negotiation.begin().unwrap();
    let nodal = negotiation.answer(&vec![vec![0.1; slots], vec![0.11; slots]].into()).unwrap_err();
    let feeder = companies(&problem, 2, 50).start(&problem.clone().behind_feeder(Limits::none(slots))).err().unwrap();
    for (error, key) in [(nodal, "prices"), (feeder, "feeder")] {
        assert!(
            matches!(error, MethodError::Unsuited { field, message } if field == key && message.contains("price-model"))
        );
    }
}
