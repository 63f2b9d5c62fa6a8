//! Markets with kinks, steps and flat or falling prices, judged by searching the real market for deviations.

use super::markets::{capped, kinked, linear, losses, merit_order, polynomial, scanned_gap, true_gap};
use super::*;
use crate::dispatch::tests::fixtures::generator;
use crate::equilibrium::nash_gap;
use crate::methods::MethodName;

/// Returns how many of a few districts converged. None may do so falsely, or understate its gap by much.
#[track_caller]
fn converged_districts(market: impl Fn(usize) -> Market, rounds: usize) -> usize {
    let converges = |&(seed, microgrids, slots): &(u64, usize, usize)| {
        let (problem, market) = (district(seed, microgrids, slots), market(slots));
        let outcome = learn(&problem, |p| market.quote(p));
        let gap = true_gap(&problem, &market, &outcome.schedules);
        let found = format!(
            "seed {seed}: {} rounds, gap {gap:e}, said {:e} {:?}",
            outcome.rounds, outcome.nash_gap, outcome.warnings
        );
        let allowed = if outcome.status == Status::Converged { 1e-4 } else { 1e-4 + 5.0 * outcome.nash_gap };
        assert!(gap <= allowed && outcome.rounds <= rounds, "{found}");
        outcome.status == Status::Converged
    };
    [(0, 4, 12), (1, 1, 12), (2, 3, 1), (3, 2, 6), (4, 6, 8), (5, 3, 24)].into_iter().filter(converges).count()
}

#[test]
fn a_kink_can_hold_the_total() {
    assert_eq!(converged_districts(|_| kinked(), 10), 6);
}

#[test]
fn round_numbers_do_not_hide_a_kink() {
    let mut wrong = Vec::new();
    for (demand, corner) in (2..=8).flat_map(|demand| (1..demand).map(move |corner| (demand, corner))) {
        for (steeper, cost) in [2.0, 3.0, 4.0, 5.0].into_iter().flat_map(|by| [0.3, 0.4, 0.5].map(|cost| (by, cost))) {
            let (demand, corner) = (50.0 * f64::from(demand), 50.0 * f64::from(corner));
            let mut problem = crate::dispatch::tests::fixtures::lone(&[demand]);
            problem.add(generator(demand, cost));
            let market = Market::curve(vec![(0.0, 0.1), (corner, 0.2), (9.0 * corner, 0.2 + 0.8 * steeper)]);
            let outcome = learn(&problem, |p| market.quote(p));
            let gap = nash_gap(&problem, &market, &outcome.schedules).unwrap();
            if outcome.status != Status::Converged || gap > 1e-4 {
                wrong.push((demand, corner, steeper, cost, outcome.status, gap));
            }
        }
    }
    assert!(wrong.is_empty(), "{wrong:?}");
}

#[test]
fn a_cap_is_found_even_beyond_the_plan() {
    assert_eq!(converged_districts(|_| capped(), 12), 6);
}

#[test]
fn steps_are_placed_by_halving() {
    assert!(converged_districts(|_| merit_order(), 30) >= 5);
}

#[test]
fn a_lone_microgrid_pays_the_same_on_a_curve_that_is_not_convex_whether_learnt_or_known() {
    let market = Market::curve(vec![(-1.0, 0.2), (0.1, 0.5), (0.3, 0.9), (0.5, 0.9), (2.0, 2.4)]);
    for seed in 0..8 {
        let problem = district(seed, 1, 12);
        let outcomes = [learn(&problem, |p| market.quote(p)), exact::solve(&problem, &market, Conduct::Nash).unwrap()];
        let [learnt, exact] = outcomes.map(|outcome| {
            let prices = market.quote(&Schedule::purchases(&outcome.schedules));
            problem.microgrids[0].cost(&outcome.schedules[0], &prices[0], problem.horizon.hours())
        });
        assert!((learnt - exact).abs() <= 1e-5 * exact.abs(), "seed {seed}: {learnt} against {exact}");
    }
}

#[test]
fn a_spike_just_under_the_connection_limit_is_not_missed() {
    // Power is so cheap that the plan for a straight price would buy all that the connection allows.
    for seed in 0..8 {
        let mut problem = district(seed, 1, 6);
        let grid = &mut problem.microgrids[0];
        let limit = 0.9 * grid.demand[0];
        grid.connection.import_max.fill(limit);
        let market = Market::curve(vec![(0.0, 0.1), (0.97 * limit, 0.15), (limit, 3.0)]);
        let outcome = learn(&problem, |p| market.quote(p));
        let gap = nash_gap(&problem, &market, &outcome.schedules).unwrap();
        assert!(gap < 1e-4, "seed {seed}: {gap:e} after {} rounds", outcome.rounds);
    }
}

#[test]
fn a_spike_that_only_shedding_avoids_is_not_missed() {
    let mut problem = crate::dispatch::tests::fixtures::lone(&[1.1; 3]);
    let grid = &mut problem.microgrids[0];
    grid.connection.import_max = vec![1.0; 3];
    grid.allow_shedding(4.0);
    let market = Market::curve(vec![(0.0, 0.1), (0.97, 0.15), (1.0, 3.0)]);
    let outcome = learn(&problem, |p| market.quote(p));
    assert!(error(&outcome, &[vec![0.97; 3]]) < 1e-3, "{outcome:?}");
}

#[test]
fn a_fixed_tariff_needs_no_slope() {
    assert_eq!(converged_districts(|slots| polynomial(slots, &[0.9, 0.0]), 4), 6);
}

#[test]
fn prices_may_be_negative_or_fall() {
    assert_eq!(converged_districts(|slots| polynomial(slots, &[-0.6, 1.0]), 4), 6);
    assert_eq!(converged_districts(|slots| polynomial(slots, &[1.2, -0.2]), 4), 6);
}

#[test]
fn deviations_too_many_to_search_are_owned_up_to() {
    let warnings = |slots: usize| {
        let (problem, market) = (district(5, 1, slots), polynomial(slots, &[1.2, -0.2]));
        let settings = Settings { name: MethodName::GradientPlay, ..Settings::default() };
        let by_gradients = crate::methods::solve(&problem, &market, &settings).unwrap();
        [learn(&problem, |p| market.quote(p)), exact::solve(&problem, &market, Conduct::Nash).unwrap(), by_gradients]
            .map(|found| found.warnings.concat())
    };
    assert_eq!(warnings(1), ["", "", ""]);
    assert!(warnings(24).iter().all(|warning| warning.contains("too many large deviations")));
}

#[test]
fn a_game_without_equilibrium_ends_early_and_says_so() {
    // The buyer wants the total just under the step, and the seller then gains by pushing it over.
    let mut problem = district(0, 2, 1);
    problem.microgrids.iter_mut().for_each(|grid| grid.connection = Limits::none(1));
    (problem.microgrids[0].demand, problem.microgrids[1].demand) = (vec![1.0], vec![-0.15]);
    problem.microgrids[0].devices[0].formulation.variables[0].high = 1.0.into();
    problem.microgrids[1].devices.truncate(2);
    let market = Market::curve(vec![(0.0, 0.6), (0.6, 0.6), (0.600_001, 1.3), (2.0, 1.3)]);
    for (grid, (linear, quadratic)) in problem.microgrids.iter_mut().zip([(0.7, 0.5), (0.2, 2.0)]) {
        let power = &mut grid.devices[0].formulation.variables[0];
        (power.linear, power.quadratic) = (f64::into(linear), quadratic);
    }
    let outcome = learn(&problem, |p| market.quote(p));
    let gap = scanned_gap(&problem, &outcome.schedules, |p| market.quote(p));
    assert!(outcome.status == Status::BudgetSpent && outcome.rounds < 40, "{outcome:?}");
    assert!(gap > 1e-3 && (0.5..2.0).contains(&(outcome.nash_gap / gap)), "{gap} {outcome:?}");
}

#[test]
fn a_congested_line_leaves_a_small_gap_and_true_prices() {
    for seed in 0..3 {
        let problem = district(seed, 4, 12);
        let quote = |p: &[Vec<f64>]| {
            let mut prices = linear(12).quote(p);
            for t in 0..12 {
                let slot: Vec<f64> = p.iter().map(|row| row[t]).collect();
                let overload = (slot[2] + slot[3] - 0.4).max(0.0);
                (0..4)
                    .for_each(|h| prices[h][t] += 0.3 * losses(h, t, &slot) + if h < 2 { 0.0 } else { 3.0 * overload });
            }
            prices
        };
        let outcome = learn(&problem, quote);
        let gap = scanned_gap(&problem, &outcome.schedules, quote);
        assert!(outcome.status == Status::Converged && gap <= Settings::default().tolerance, "seed {seed}: {gap:e}");
        assert_eq!(outcome.prices, quote(&Schedule::purchases(&outcome.schedules)), "seed {seed}");
    }
}
