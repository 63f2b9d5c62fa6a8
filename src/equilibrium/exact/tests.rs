//! The equilibrium by its definition, and in closed form.

use super::solve;
use crate::dispatch::prepare;
use crate::dispatch::tests::fixtures::{generator, lone};
use crate::dispatch::tests::oracle::{Program, Verdict};
use crate::dispatch::tests::random::Draw;
use crate::equilibrium::nash_gap;
use crate::methods::{Conduct, Status};
use crate::model::{Market, Problem, Schedule, totals};

/// Equal microgrids in one slot, each with a demand of 100 and a generator of 100 that costs `price`.
fn cournot(count: usize, price: f64) -> Problem {
    let mut problem = lone(&[100.0]);
    problem.add(generator(100.0, price));
    problem.microgrids = vec![problem.microgrids[0].clone(); count];
    problem
}

fn total(schedules: &[Schedule]) -> f64 {
    totals(&Schedule::purchases(schedules))[0]
}

/// What Clarabel's best responses save, over the costs.
fn gap_by_clarabel(problem: &Problem, intercept: &[f64], slope: &[f64], schedules: &[Schedule]) -> f64 {
    let total = totals(&Schedule::purchases(schedules));
    let prices: Vec<_> = (0..total.len()).map(|t| intercept[t] + slope[t] * total[t]).collect();
    let (mut saving, mut costs) = (0.0, 0.0);
    for (grid, plan) in problem.microgrids.iter().zip(schedules) {
        let mut program = Program::default();
        for (t, x) in program.microgrid(grid).pop().unwrap().into_iter().enumerate() {
            program.costs[x] = (2.0 * slope[t], prices[t] - slope[t] * plan.purchase[t]);
        }
        let Verdict::Solved { objective, .. } = program.solve() else { panic!("Clarabel failed") };
        let cost = grid.cost(plan, &prices, 1.0);
        saving += cost - objective - total.len() as f64 * grid.fixed_cost();
        costs += cost.abs();
    }
    saving / costs
}

#[test]
fn no_microgrid_gains_by_its_best_response() {
    for seed in 0..25 {
        let mut draw = Draw::ordinary(seed);
        let problem = draw.problem();
        let game = draw.game(&problem);
        let (intercept, slope) = (&game.price[0], &game.total_slope);
        let market = Market::polynomial(vec![intercept.clone(), slope.clone()]);
        let found = solve(&problem, &market, Conduct::Nash).unwrap();
        assert_eq!(found.status, Status::Converged);
        assert!(found.nash_gap < 1e-9 && gap_by_clarabel(&problem, intercept, slope, &found.schedules) < 1e-9);

        // Away from the equilibrium the gap is large, and we measure the same as Clarabel.
        let naive = solve(&problem, &market, Conduct::PriceTaking).unwrap().schedules;
        let (ours, theirs) =
            (nash_gap(&problem, &market, &naive).unwrap(), gap_by_clarabel(&problem, intercept, slope, &naive));
        assert!((ours - theirs).abs() < 1e-8, "seed {seed}: {ours} against {theirs}");
    }
}

#[test]
fn each_conduct_meets_its_closed_form() {
    let market = Market::polynomial(vec![vec![1.0], vec![0.02]]);
    for (conduct, expected) in [(Conduct::Nash, 150.0), (Conduct::Cooperative, 100.0), (Conduct::PriceTaking, 200.0)] {
        let found = solve(&cournot(3, 5.0), &market, conduct).unwrap();
        assert!((total(&found.schedules) - expected).abs() < 1e-7, "{conduct:?}");
    }
}

#[test]
fn a_monopolist_in_a_cubic_market_meets_its_closed_form() {
    let market = Market::polynomial(vec![vec![0.0], vec![0.0], vec![0.0], vec![1e-5]]);
    let found = solve(&cournot(1, 5.0), &market, Conduct::Nash).unwrap();
    assert_eq!(found.status, Status::Converged);
    assert!((total(&found.schedules) - 50.0).abs() < 1e-6);
}

#[test]
fn the_total_sticks_at_a_corner_where_the_slope_jumps() {
    let market = Market::curve(vec![(0.0, 1.0), (120.0, 2.2), (300.0, 38.2)]);
    let found = solve(&cournot(3, 5.0), &market, Conduct::Nash).unwrap();
    assert_eq!(found.status, Status::Converged);
    assert!((total(&found.schedules) - 120.0).abs() < 1e-7);
}

#[test]
fn a_cap_beyond_a_local_optimum_is_found() {
    // Buying 20 costs 460 in all and is a local optimum; buying everything at the cap costs 400.
    let market = Market::curve(vec![(0.0, 1.0), (30.0, 4.0), (31.0, 4.0)]);
    for conduct in [Conduct::Nash, Conduct::Cooperative] {
        let found = solve(&cournot(1, 5.0), &market, conduct).unwrap();
        assert_eq!(found.status, Status::Converged);
        assert!((total(&found.schedules) - 100.0).abs() < 1e-7);
    }
}

#[test]
fn price_takers_meet_inside_a_step_and_a_cartel_stays_under_it() {
    let market = Market::curve(vec![(0.0, 1.0), (120.0, 1.0), (120.01, 9.0), (300.0, 9.0)]);
    for (conduct, expected) in [(Conduct::PriceTaking, 120.005), (Conduct::Cooperative, 120.0)] {
        let found = solve(&cournot(3, 5.0), &market, conduct).unwrap();
        assert_eq!(found.status, Status::Converged);
        assert!((total(&found.schedules) - expected).abs() < 1e-6, "{conduct:?}");
    }
}

#[test]
fn convex_markets_converge_for_buyers() {
    for seed in 0..30 {
        let mut problem = Draw::ordinary(seed).problem();
        problem.microgrids.iter_mut().for_each(|grid| grid.connection.export_max.fill(0.0));
        prepare(&mut problem).unwrap();
        let size: f64 = problem.microgrids.iter().map(|grid| grid.demand[0]).sum();
        let flat = |value: f64| vec![value; problem.horizon.slots];
        let cubic = Market::polynomial(vec![flat(0.2), flat(0.3 / size), flat(0.0), flat(2.0 / size.powi(3))]);
        let kinked = Market::curve(vec![(0.0, 0.2), (0.3 * size, 0.4), (0.6 * size, 1.0), (size, 4.0)]);
        for market in [cubic, kinked] {
            for conduct in [Conduct::Nash, Conduct::PriceTaking, Conduct::Cooperative] {
                let found = solve(&problem, &market, conduct).unwrap();
                assert_eq!(found.status, Status::Converged, "{seed}, {conduct:?}, {:e}, {market:?}", found.nash_gap);
            }
        }
    }
}
