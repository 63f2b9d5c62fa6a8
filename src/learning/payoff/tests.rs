use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};

use super::hadamard::Hadamard;
use crate::equilibrium::nash_gap;
use crate::learning::tests::*;
use crate::methods::{Memory, MethodError, MethodName, Outcome, Settings, Status};
use crate::model::{Limits, Market, PerMicrogrid, Problem, Schedule, relative_distance};

const SEEDS: u64 = 8;
const LINEAR: &[f64] = &[1.0, 1.0];
const CUBIC: &[f64] = &[1.0, 0.5, 0.0, 1.0];
/// Microgrids in a daemon: one, two, and all.
const GROUPS: [usize; 3] = [1, 2, 100];

fn companies(problem: &Problem, group: usize, max_rounds: usize) -> Companies {
    let settings = Settings { name: MethodName::Payoff, max_rounds: Some(max_rounds), ..Settings::default() };
    Companies::new(problem, group, &settings)
}

fn several() -> Problem {
    (0..).map(problem).find(|problem| problem.microgrids.len() >= 3).unwrap()
}

fn mentions(outcome: &Outcome, words: &str) -> bool {
    outcome.warnings.iter().any(|warning| warning.contains(words))
}

/// `market` plus marginal losses along one feeder, less the constants that keep its equilibrium where it is.
fn nodal<'a>(problem: &Problem, market: &'a Market) -> impl Fn(&[Vec<f64>]) -> PerMicrogrid + use<'a> {
    let (truth, size) = (equilibrium(problem, market), size(problem));
    move |bids| {
        let flow = |bids: &[Vec<f64>], line: usize, t: usize| bids[line..].iter().map(|bid| bid[t]).sum::<f64>() / size;
        let mut prices = market.quote(bids);
        for (h, row) in prices.iter_mut().enumerate() {
            for (t, price) in row.iter_mut().enumerate() {
                let at_truth = |line| flow(&truth, line, t).sinh() + flow(&truth, line, t).cosh() * truth[h][t] / size;
                *price += 0.3 * (0..=h).map(|line| flow(bids, line, t).sinh() - at_truth(line)).sum::<f64>();
            }
        }
        prices
    }
}

#[test]
fn the_rows_of_signs_are_orthogonal_and_few() {
    for rows in 1..=64 {
        let matrix = Hadamard::with_rows(rows);
        let order = matrix.order();
        let orders = [1, 2, 4, 8, 12, 16, 20, 24, 32, 40, 44, 48, 60, 64];
        assert_eq!(Some(order), orders.into_iter().find(|&order| order >= rows));
        assert!((0..order).all(|column| matrix.sign(0, column) == 1.0));
        for (i, j) in (0..order).flat_map(|i| (0..i).map(move |j| (i, j))) {
            assert_eq!((0..order).map(|k| matrix.sign(i, k) * matrix.sign(j, k)).sum::<f64>(), 0.0, "order {order}");
        }
    }
}

#[test]
fn any_grouping_into_daemons_reaches_the_equilibrium_with_one_price_and_with_nodal_prices() {
    for (seed, group) in (0..2 * SEEDS).zip(GROUPS.into_iter().cycle()) {
        let problem = problem(seed);
        for (coefficients, is_nodal) in [(LINEAR, false), (&[1.5, 0.0], false), (CUBIC, false), (CUBIC, true)] {
            let market = polynomial(&problem, coefficients);
            let nodal = nodal(&problem, &market);
            let quote = |bids: &[Vec<f64>]| if is_nodal { nodal(bids) } else { market.quote(bids) };
            let outcome = companies(&problem, group, 200).play(&problem, quote);
            let case = format!("seed {seed}, {coefficients:?}, nodal {is_nodal}: {:?}", outcome.warnings);
            assert_eq!(outcome.status, Status::Converged, "{case}");
            assert_eq!(outcome.prices, quote(&Schedule::purchases(&outcome.schedules)), "{case}");
            if coefficients[1] == 0.0 {
                assert!(nash_gap(&problem, &market, &outcome.schedules).unwrap() < 1e-7, "{case}");
            } else {
                assert!(error(&problem, &market, &outcome) < 2e-4, "{case}");
            }
        }
    }
}

#[test]
fn converged_is_claimed_only_where_no_microgrid_gains_by_deviating() {
    let mut claims = 0;
    for (points, seed) in CORNERED.into_iter().flat_map(|points| (0..SEEDS).map(move |seed| (points, seed))) {
        let problem = problem(seed);
        let market = curve(&problem, points);
        let outcome = companies(&problem, 1, 200).play(&problem, |bids| market.quote(bids));
        if outcome.status == Status::Converged {
            let gap = nash_gap(&problem, &market, &outcome.schedules).unwrap();
            assert!(gap < 1e-6, "{points:?}, seed {seed}: a gap of {gap:e}");
            claims += 1;
        } else {
            assert!(!outcome.warnings.is_empty());
        }
    }
    assert!(claims >= SEEDS, "only {claims} converged");
}

#[test]
fn noisy_and_rounded_prices_end_near_the_equilibrium_without_a_false_claim() {
    for (noise, tick, limit) in [(0.01, 1e-15, 0.05), (1e-6, 1e-15, 1e-3), (0.0, 0.05, 0.1), (0.0, 1e-5, 1e-3)] {
        for (seed, group) in (0..SEEDS).zip(GROUPS.into_iter().cycle()) {
            let (problem, mut random) = (problem(seed), ChaCha8Rng::seed_from_u64(seed));
            let market = polynomial(&problem, LINEAR);
            let quote = one_price(|t, total| {
                let draw: f64 = StandardNormal.sample(&mut random);
                (market.price(t, total) * (1.0 + noise * draw) / tick).round() * tick
            });
            let outcome = companies(&problem, group, 200).play(&problem, quote);
            let error = error(&problem, &market, &outcome);
            let limit = if outcome.status == Status::Converged { 2e-4 } else { limit };
            assert!(error < limit, "noise {noise}, tick {tick}, seed {seed}: {error:e}");
        }
    }
}

#[test]
fn later_days_take_fewer_rounds_and_notice_a_new_market_or_a_lost_memory() {
    let first = several();
    let (linear, cubic) = (polynomial(&first, LINEAR), polynomial(&first, CUBIC));
    let (mut companies, mut rounds) = (companies(&first, 1, 200), Vec::new());
    for (day, market) in [&linear, &linear, &linear, &cubic, &cubic, &linear].into_iter().enumerate() {
        if day == 2 {
            companies.memories[1] = Memory::default();
        }
        let problem = another_day(&first, day as u64);
        let outcome = companies.play(&problem, |bids| market.quote(bids));
        assert_eq!(outcome.status, Status::Converged, "day {day}");
        assert!(error(&problem, market, &outcome) < 2e-4, "day {day}");
        rounds.push(outcome.rounds);
    }
    assert!(rounds[1] < rounds[0] && rounds[4] < rounds[3], "{rounds:?}");
}

#[test]
fn remembered_slopes_are_checked_when_prices_become_nodal() {
    let problem = several();
    let (market, mut companies) = (polynomial(&problem, CUBIC), companies(&problem, 1, 200));
    companies.play(&problem, |bids| market.quote(bids));
    let outcome = companies.play(&problem, nodal(&problem, &market));
    assert_eq!(outcome.status, Status::Converged);
    assert!(relative_distance(&Schedule::purchases(&outcome.schedules), &equilibrium(&problem, &market)) < 2e-4);
}

#[test]
fn every_budget_ends_on_a_quoted_plan_and_claims_nothing_early() {
    let problem = several();
    let market = polynomial(&problem, CUBIC);
    for (budget, group) in (0..30).flat_map(|budget| [(budget, 1), (budget, 100)]) {
        let outcome = companies(&problem, group, budget).play(&problem, |bids| market.quote(bids));
        assert!(outcome.rounds <= budget);
        assert!(budget == 0 || outcome.prices == market.quote(&Schedule::purchases(&outcome.schedules)));
        match outcome.status {
            Status::Converged => assert!(error(&problem, &market, &outcome) < 2e-4, "budget {budget}"),
            Status::BudgetSpent => assert!(mentions(&outcome, "rounds"), "budget {budget}"),
        }
    }
}

#[test]
fn falling_prices_and_a_shared_position_are_named_and_not_called_converged() {
    let problem = several();
    let (falling, rising) = (polynomial(&problem, &[2.0, -0.2]), polynomial(&problem, LINEAR));
    let outcome = companies(&problem, 1, 200).play(&problem, |bids| falling.quote(bids));
    assert!(outcome.status == Status::BudgetSpent && mentions(&outcome, "falls"), "{:?}", outcome.warnings);

    let mut companies = companies(&problem, 1, 200);
    companies.settings[1].position = Some(1);
    let outcome = companies.play(&problem, |bids| rising.quote(bids));
    assert!(outcome.status == Status::BudgetSpent && mentions(&outcome, "position 2"), "{:?}", outcome.warnings);
}

#[test]
fn a_feeder_and_a_wrong_position_are_refused_with_their_key() {
    let problem = several();
    let refused = |problem: &Problem, position| {
        let mut companies = companies(problem, 2, 200);
        companies.settings[0].position = position;
        match companies.start(problem).err() {
            Some(MethodError::Unsuited { field, .. }) => field,
            other => panic!("{other:?}"),
        }
    };
    for position in [None, Some(0), Some(problem.microgrids.len())] {
        assert_eq!(refused(&problem, position), "method.position");
    }
    assert_eq!(refused(&problem.clone().behind_feeder(Limits::none(problem.horizon.slots)), Some(1)), "feeder");
}
