//! One horizon with nothing known, in markets that have one smooth equilibrium.

use super::markets::{cubic, linear, losses, nodal, noisy, polynomial};
use super::*;
use crate::dispatch::tests::random::Draw;
use crate::equilibrium::nash_gap;

#[test]
fn a_line_takes_three_or_four_rounds_and_a_cubic_six() {
    for (seed, (microgrids, slots)) in [(5, 24), (1, 12), (3, 1), (2, 96), (20, 6)].into_iter().enumerate() {
        let problem = district(seed as u64, microgrids, slots);
        for (market, rounds) in [(linear(slots), 4), (cubic(slots), 6)] {
            assert_converged(&learn(&problem, |p| market.quote(p)), &equilibrium(&problem, &market), rounds);
        }
    }
}

#[test]
fn the_unit_of_power_does_not_matter() {
    for size in [1e-3, 1e7] {
        let problem = district_of_size(1, 3, 12, size);
        let market = polynomial(12, &[0.5 / size, 0.3 / size.powi(2), 0.0, 0.5 / size.powi(4)]);
        assert_converged(&learn(&problem, |p| market.quote(p)), &equilibrium(&problem, &market), 6);
    }
}

#[test]
fn a_feeder_limit_gets_its_congestion_price() {
    let (mut problem, market) = (district(2, 4, 12), cubic(12));
    problem = problem.behind_feeder(Limits { import_max: vec![0.75; 12], export_max: vec![0.0; 12] });
    let outcome = learn(&problem, |p| {
        assert!(crate::model::totals(p).iter().all(|&total| total <= 0.75 + 1e-6));
        market.quote(p)
    });
    let truth = exact::solve(&problem, &market, Conduct::Nash).unwrap();
    assert_converged(&outcome, &Schedule::purchases(&truth.schedules), 6);
    let [found, true_prices] = [outcome, truth].map(|each| problem.congestion_price(&each.limit_prices).unwrap());
    assert!(true_prices.iter().any(|&price| price > 0.01));
    assert!(relative_distance(&[found], &[true_prices]) < 1e-3);
}

#[test]
fn islands_buy_nothing_and_need_one_round() {
    let mut problem = district(3, 2, 6);
    for grid in &mut problem.microgrids {
        grid.connection = Limits { import_max: vec![0.0; 6], export_max: vec![0.0; 6] };
        grid.allow_shedding(9.0);
    }
    let outcome = learn(&problem, |p| linear(6).quote(p));
    assert_eq!((outcome.status, outcome.rounds), (Status::Converged, 1));
    assert!(relative_distance(&outcome.prices, &linear(6).quote(&Schedule::purchases(&outcome.schedules))) < 1e-6);
}

#[test]
fn corner_cases_end_feasible_and_converge_only_in_truth() {
    let mut converged = 0;
    for seed in 0..60 {
        let mut problem = Draw::odd(seed).problem();
        if prepare(&mut problem).is_err() {
            continue;
        }
        let market = linear(problem.horizon.slots);
        let outcome = Run::with_budget(12).plan(&problem, |p| market.quote(p));
        if outcome.status == Status::Converged && outcome.warnings.is_empty() {
            converged += 1;
            assert!(nash_gap(&problem, &market, &outcome.schedules).unwrap() < 1e-5, "seed {seed}");
        }
    }
    assert!(converged > 30, "{converged}");
}

#[test]
fn a_small_budget_is_kept_and_owned_up_to() {
    let (problem, market) = (district(4, 4, 12), linear(12));
    let truth = equilibrium(&problem, &market);
    let outcomes = [0, 1, 2].map(|budget| Run::with_budget(budget).plan(&problem, |p| market.quote(p)));
    for (budget, outcome) in outcomes.iter().enumerate() {
        assert_eq!((outcome.status, outcome.rounds, outcome.warnings.len()), (Status::BudgetSpent, budget, 1));
        assert!(outcome.nash_gap > 0.1 * nash_gap(&problem, &market, &outcome.schedules).unwrap());
    }
    assert!(outcomes[0].warnings[0].contains("nothing is known"));
    assert!(error(&outcomes[2], &truth) < 1e-5);
}

#[test]
fn fifty_nodal_prices_take_far_fewer_rounds_than_microgrids() {
    for (microgrids, rounds) in [(4, 8), (50, 12)] {
        let (problem, market) = (district(5, microgrids, 24), cubic(24));
        let truth = equilibrium(&problem, &market);
        assert_converged(&learn(&problem, nodal(&market, &truth, losses)), &truth, rounds);
    }
}

#[test]
fn slots_that_are_not_alike_are_learnt_one_by_one() {
    for slots in [1, 8] {
        let (problem, market) = (district(6, 4, slots), linear(slots));
        let truth = equilibrium(&problem, &market);
        let switched = |h: usize, t: usize, p: &[f64]| losses((h + t) % 4, t, p) + 0.2 * p[(h * t) % 4].powi(2);
        assert_converged(&learn(&problem, nodal(&market, &truth, switched)), &truth, 25);
    }
}

#[test]
fn one_price_that_depends_on_who_buys_is_not_taken_for_a_curve() {
    let problem = district(7, 3, 12);
    let quote =
        |p: &[Vec<f64>]| vec![(0..12).map(|t| 0.5 + 0.4 * p[0][t] + 0.6 * p[1][t] + 0.9 * p[2][t]).collect(); 3];
    let outcome = learn(&problem, quote);
    assert_eq!(outcome.status, Status::Converged);
    assert!(markets::scanned_gap(&problem, &outcome.schedules, quote) < 1e-7);
}

#[test]
fn faint_noise_is_not_taken_for_a_bend() {
    for seed in 0..6 {
        let (problem, market) = (district(seed, 4, 12), cubic(12));
        let truth = equilibrium(&problem, &market);
        for deviation in [1e-8, 1e-6, 1e-5, 1e-4] {
            assert_converged(&learn(&problem, noisy(&market, deviation, seed)), &truth, 10);
        }
    }
}

#[test]
fn noise_is_averaged_and_the_gap_is_estimated_fairly() {
    let (problem, market) = (district(8, 4, 12), cubic(12));
    let truth = equilibrium(&problem, &market);
    assert_converged(&learn(&problem, noisy(&market, 1e-8, 0)), &truth, 8);
    assert_converged(&learn(&problem, noisy(&market, 1e-5, 0)), &truth, 20);
    for deviation in [1e-3, 1e-2, 5e-2] {
        let outcome = learn(&problem, noisy(&market, deviation, 1));
        assert!(
            outcome.status == Status::BudgetSpent && outcome.warnings[0].contains("noisy"),
            "{:?}",
            outcome.warnings
        );
        assert!(error(&outcome, &truth) < deviation / 2.0, "{deviation}: {}", error(&outcome, &truth));
        let ratio = outcome.nash_gap / nash_gap(&problem, &market, &outcome.schedules).unwrap();
        assert!((0.1..10.0).contains(&ratio), "{deviation}: {ratio}");
    }
}

#[test]
fn rounded_prices_are_not_taken_for_steps() {
    let (problem, market) = (district(9, 4, 12), linear(12));
    let round = |row: Vec<f64>| row.into_iter().map(|price| (100.0 * price).round() / 100.0).collect();
    let outcome = learn(&problem, |p| market.quote(p).into_iter().map(round).collect());
    assert!(outcome.warnings[0].contains("rounded"), "{:?}", outcome.warnings);
    assert!(error(&outcome, &equilibrium(&problem, &market)) < 2e-3);
}
