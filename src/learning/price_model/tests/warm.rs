//! Horizons that follow each other.

use super::markets::{cubic, kinked, linear, losses, nodal, noisy, polynomial};
use super::*;
use crate::model::totals;

/// The same devices with another day's demand.
fn day(number: u64, slots: usize) -> Problem {
    let (mut problem, mut random) = (district(0, 4, slots), ChaCha8Rng::seed_from_u64(number));
    let level = random.random_range(0.9..1.05);
    problem
        .microgrids
        .iter_mut()
        .flat_map(|grid| &mut grid.demand)
        .for_each(|d| *d *= level * random.random_range(0.95..1.05));
    problem
}

impl Run {
    #[track_caller]
    fn converges(&mut self, problem: &Problem, market: &Market, rounds: usize) -> Outcome {
        let outcome = self.plan(problem, |p| market.quote(p));
        assert_converged(&outcome, &equilibrium(problem, market), rounds);
        outcome
    }

    /// Plans without rounds, and settles the leading `slots`.
    fn lives_through(&mut self, problem: &Problem, market: &Market, slots: usize) -> Outcome {
        let outcome = self.plan(problem, |_| -> Answer { unreachable!("no rounds are allowed") });
        let purchases = Schedule::purchases(&outcome.schedules);
        let leading = |rows: &[Vec<f64>]| rows.iter().map(|row| row[..slots].to_vec()).collect::<Vec<_>>();
        self.memory.settle(problem.horizon, self.clock, &leading(&purchases), &leading(&market.quote(&purchases)));
        outcome
    }
}

#[test]
fn a_known_market_takes_a_round_or_two() {
    for (market, rounds) in [(linear(12), 2), (cubic(12), 3), (kinked(), 9)] {
        let mut run = Run::with_budget(50);
        run.converges(&day(0, 12), &market, 14);
        (1..5).for_each(|number| drop(run.converges(&day(number, 12), &market, rounds)));
    }
}

#[test]
fn a_new_level_each_day_takes_two_rounds() {
    let mut run = Run::with_budget(50);
    for number in 0..5 {
        let market = polynomial(12, &[0.4 + 0.05 * number as f64, 0.6]);
        run.converges(&day(number, 12), &market, if number == 0 { 4 } else { 2 });
    }
}

#[test]
fn a_slope_that_turns_about_the_plan_is_noticed() {
    let (problem, market, mut run) = (day(0, 12), linear(12), Run::with_budget(50));
    let purchases = Schedule::purchases(&run.converges(&problem, &market, 4).schedules);
    let intercepts = totals(&purchases).into_iter().enumerate().map(|(t, total)| market.price(t, total) - 1.2 * total);
    run.converges(&problem, &Market::polynomial(vec![intercepts.collect(), vec![1.2; 12]]), 4);
}

#[test]
fn a_kink_that_appears_or_moves_is_noticed() {
    let (problem, mut run) = (day(0, 12), Run::with_budget(50));
    let moved = Market::curve(vec![(0.0, 0.5), (0.7, 0.85), (2.0, 4.0)]);
    for market in [Market::curve(vec![(0.0, 0.5), (0.8, 0.9)]), kinked(), moved] {
        run.converges(&problem, &market, 16);
    }
}

#[test]
fn nodal_prices_are_remembered_and_their_changes_noticed() {
    let (problem, mut run) = (day(0, 12), Run::with_budget(50));
    for (market, rounds) in [(linear(12), 8), (linear(12), 2), (polynomial(12, &[0.6, 0.6]), 5), (cubic(12), 12)] {
        let truth = equilibrium(&problem, &market);
        assert_converged(&run.plan(&problem, nodal(&market, &truth, losses)), &truth, rounds);
    }
}

#[test]
fn noise_averages_out_over_days_in_a_bounded_memory() {
    let (problem, market, mut run) = (day(0, 12), linear(12), Run::with_budget(8));
    let truth = equilibrium(&problem, &market);
    let errors: Vec<f64> = (0..9).map(|seed| error(&run.plan(&problem, noisy(&market, 0.01, seed)), &truth)).collect();
    assert!(errors[6..].iter().sum::<f64>() / 3.0 < 0.7 * errors[0], "{errors:?}");
    assert!(serde_json::to_string(&run.memory).unwrap().len() < 12 * 2000);
}

#[test]
fn memory_follows_the_time_of_day() {
    let (problem, mut run) = (day(0, 24), Run::with_budget(50));
    for hour in [0, 1, 2, 7, 30] {
        run.clock = Clock { local_minutes: 60 * hour };
        let intercepts = (0..24).map(|t| 0.4 + 0.01 * ((t + hour) % 24) as f64).collect();
        run.converges(&problem, &Market::polynomial(vec![intercepts, vec![0.6; 24]]), if hour == 0 { 4 } else { 2 });
    }
}

#[test]
fn settlements_alone_teach_the_market_and_its_changes() {
    let mut run = Run::with_budget(0);
    for market in [linear(12), polynomial(12, &[0.7, 0.6]), polynomial(12, &[0.3, 1.1])] {
        let days: Vec<Outcome> = (0..6).map(|number| run.lives_through(&day(number, 12), &market, 12)).collect();
        assert!(!days[1].warnings.is_empty() && days[5].warnings.is_empty(), "{:?}", days[5].warnings);
        assert!(error(&days[5], &equilibrium(&day(5, 12), &market)) < 1e-5);
    }
}

#[test]
fn settlements_of_one_slot_fill_the_day() {
    let (market, mut run) = (Market::curve(vec![(0.0, 0.5), (1.0, 1.1)]), Run::with_budget(0));
    let mut last = None;
    for step in 0..60 {
        run.clock = Clock { local_minutes: 120 * step };
        last = Some(run.lives_through(&day(step as u64, 12), &market, 1));
    }
    let last = last.unwrap();
    assert!(
        last.warnings.is_empty() && error(&last, &equilibrium(&day(59, 12), &market)) < 1e-5,
        "{:?}",
        last.warnings
    );
}

#[test]
fn absurd_prices_do_not_spoil_later_horizons() {
    let (problem, market) = (day(0, 6), linear(6));
    for price in [0.0, 1e-300, 1e12, -1e12] {
        let mut run = Run::with_budget(50);
        run.plan(&problem, |p| vec![vec![price; 6]; p.len()]);
        run.converges(&problem, &market, 6);
    }
}

#[test]
fn a_slot_that_cannot_move_leaves_no_doubt_when_its_price_level_has_jumped() {
    let mut run = Run::with_budget(50);
    for (day, (demand, level)) in [(1.0, 0.5), (1.05, 0.9), (1.1, 0.5), (0.8, 0.5), (0.8, 0.5)].into_iter().enumerate()
    {
        let mut problem = crate::dispatch::tests::fixtures::lone(&[demand, 1.0]);
        problem.microgrids[0].devices.push(renewable("pv", vec![0.0, 0.5].into()));
        let market = Market::polynomial(vec![vec![level, 0.5], vec![0.6; 2]]);
        run.converges(&problem, &market, if day == 0 { 4 } else { 2 });
    }
}
