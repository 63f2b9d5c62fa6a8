use std::sync::Arc;

use crate::dispatch::tests::audit::worst_breach;
use crate::dispatch::tests::fixtures::{generator, limit, lone};
use crate::dispatch::tests::random::Draw;
use crate::learning::tests::{equilibrium, polynomial, problem, size};
use crate::methods::{self, Answer, Clock, Memory, MethodError, MethodName, Outcome, Settings, Status, Step};
use crate::model::{Bus, LimitKind, Limits, Market, NetworkLimit, Problem, Schedule, relative_distance, totals};

const LINEAR: &[f64] = &[1.0, 1.0];

fn settings(max_rounds: usize) -> Settings {
    Settings { name: MethodName::Payoff, max_rounds: Some(max_rounds), ..Settings::default() }
}

/// Three limits and a feeder. Each lies between the free equilibrium and a plan that keeps them all.
fn limited(seed: u64) -> Problem {
    let (mut problem, mut draw) = (problem(seed), Draw::ordinary(seed));
    let [free, thrifty] = [LINEAR, &[3.0, 3.0]].map(|price| equilibrium(&problem, &polynomial(&problem, price)));
    let room = 0.01 * size(&problem);
    let between = |factors: &[f64]| -> Vec<f64> {
        let [free, thrifty] = [&free, &thrifty].map(|purchases| limit("line", factors, vec![0.0]).values(purchases));
        free.iter().zip(thrifty).map(|(free, thrifty)| free.midpoint(thrifty).max(thrifty) + room).collect()
    };
    let (count, slots) = (free.len(), problem.horizon.slots);
    for name in ["north", "east", "west"] {
        let factors: Vec<f64> = (0..count).map(|_| draw.between(-0.3, 1.0)).collect();
        problem.network.limits.push(limit(name, &factors, between(&factors)));
    }
    let feeder = Limits { import_max: between(&vec![1.0; count]), ..Limits::none(slots) };
    problem.network.limits.push(NetworkLimit::feeder(feeder, count));
    problem
}

/// The named limits of `truth` are measured if `is_measured`.
fn play(truth: &Problem, market: &Market, rounds: usize, is_measured: bool) -> Outcome {
    let mut problem = truth.clone();
    for limit in problem.network.limits.iter_mut().filter(|limit| is_measured && limit.kind == LimitKind::Given) {
        (limit.kind, limit.factors) = (LimitKind::Measured, Vec::new());
    }
    let mut negotiation =
        methods::negotiate(Arc::new(problem), &settings(rounds), Clock::default(), &Memory::default()).unwrap();
    let mut step = negotiation.begin().unwrap();
    loop {
        match step {
            Step::Probe { purchases, .. } => {
                let asked = truth.network.named().iter().filter(|_| negotiation.trial().is_some());
                let measured = asked.map(|limit| limit.values(&purchases)).collect();
                step = negotiation.answer(&Answer { measured, ..market.quote(&purchases).into() }).unwrap();
            }
            Step::Done(outcome) => return outcome,
        }
    }
}

fn breach(problem: &Problem, outcome: &Outcome) -> f64 {
    let purchases = Schedule::purchases(&outcome.schedules);
    let worst = |limit: &NetworkLimit| {
        limit.values(&purchases).into_iter().enumerate().map(|(t, x)| limit.breach(t, x).abs()).fold(0.0, f64::max)
    };
    problem.network.limits.iter().map(worst).fold(0.0, f64::max)
}

#[test]
fn given_and_measured_limits_and_a_feeder_give_the_equilibrium_of_the_exact_method() {
    let mut priced = 0;
    for (seed, is_measured) in (0..8).flat_map(|seed| [(seed, false), (seed, true)]) {
        let problem = limited(seed);
        let market = polynomial(&problem, LINEAR);
        let outcome = play(&problem, &market, 400, is_measured);
        let purchases = Schedule::purchases(&outcome.schedules);
        let error = relative_distance(&purchases, &equilibrium(&problem, &market));
        let case = format!("seed {seed}, measured {is_measured}, error {error:e}: {:?}", outcome.warnings);
        assert_eq!(outcome.status, Status::Converged, "{case}");
        assert!(error < if is_measured { 5e-3 } else { 1e-3 }, "{case}");
        assert!(breach(&problem, &outcome) == 0.0 && worst_breach(&problem, &outcome.schedules) < 1e-6, "{case}");
        let values = problem.network.named().iter().filter(|_| is_measured).map(|limit| limit.values(&purchases));
        assert_eq!(outcome.measured, Vec::from_iter(values), "{case}");
        priced += usize::from(!outcome.limit_prices.is_empty());
    }
    assert!(priced >= 8, "only {priced} had a limit with a price");
}

/// A load of 100 with an engine of 50 at a cost of 3, behind a line.
fn behind_a_line(max: f64) -> Problem {
    let mut problem = lone(&[100.0]);
    problem.add(generator(50.0, 3.0));
    problem.network.limits = vec![limit("line", &[0.5], vec![max])];
    problem
}

#[test]
fn under_a_tariff_a_limit_costs_what_the_engine_does_more() {
    let outcome = play(&behind_a_line(40.0), &Market::polynomial(vec![vec![1.0]]), 200, false);
    assert_eq!(outcome.status, Status::Converged, "{:?}", outcome.warnings);
    assert!((79.98..=80.0).contains(&outcome.schedules[0].purchase[0]), "{outcome:?}");
    assert!((outcome.limit_prices[0].price - (3.0 - 1.0) / 0.5).abs() < 1e-3, "{outcome:?}");
}

#[test]
fn a_limit_that_cannot_be_kept_is_missed_least_and_never_converged() {
    let outcome = play(&behind_a_line(20.0), &Market::polynomial(vec![vec![1.0], vec![0.01]]), 200, false);
    assert!(outcome.status == Status::BudgetSpent && outcome.warnings[0].contains("not settled"), "{outcome:?}");
    assert!((outcome.schedules[0].purchase[0] - 50.0).abs() < 1e-3, "{outcome:?}");
}

#[test]
fn every_budget_ends_on_a_measured_plan_and_names_a_missed_feeder() {
    let problem = (0..).map(limited).find(|problem| problem.microgrids.len() == 2).unwrap();
    let market = polynomial(&problem, LINEAR);
    for budget in 1..25 {
        let outcome = play(&problem, &market, budget, true);
        let purchases = Schedule::purchases(&outcome.schedules);
        assert!(outcome.rounds <= budget);
        assert_eq!(outcome.measured[0], problem.network.limits[0].values(&purchases), "budget {budget}");
        assert!(outcome.status == Status::BudgetSpent || breach(&problem, &outcome) == 0.0);
        let is_missed = totals(&purchases).iter().enumerate().any(|(t, &x)| x > problem.network.total_bounds(t).1);
        assert_eq!(is_missed, outcome.warnings.iter().any(|warning| warning.contains("feeder")), "budget {budget}");
    }
}

#[test]
fn a_limit_on_a_bus_is_refused_by_name() {
    let mut problem = behind_a_line(40.0);
    problem.network.buses = vec![Bus::active("yard", 0)];
    problem.network.limits[0].factors.push((1, 0.2.into()));
    let refusal = methods::check(&problem, &settings(200));
    assert!(matches!(refusal, Err(MethodError::Unsuited { field, .. }) if field == "network_limits.line"));
}
