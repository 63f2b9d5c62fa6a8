//! Best plans in markets that are not convex, against trying every combination with Clarabel, and a closed form.

use super::best_deviations;
use crate::dispatch::Solver;
use crate::dispatch::tests::fixtures::{battery, game, generator, lone};
use crate::dispatch::tests::oracle::{Program, Verdict};
use crate::dispatch::tests::random::Draw;
use crate::model::{Market, Problem, Schedule};

fn least_cost_found(problem: &Problem, market: &Market, start_price: f64) -> f64 {
    let start =
        Solver::new(problem).solve(&game(&vec![start_price; problem.horizon.slots], 1e-3, 1)).unwrap().schedules;
    let cost = problem.microgrids[0].cost(&start[0], &market.quote(&Schedule::purchases(&start))[0], 1.0);
    cost - best_deviations(problem, market, &start).unwrap()[0].saving
}

/// Solves one convex program for each way to put the slots on the curve's segments.
fn least_cost_by_clarabel(problem: &Problem, points: &[(f64, f64)]) -> f64 {
    let (slots, segments) = (problem.horizon.slots, points.len() - 1);
    let cost = |combination: usize| {
        let (mut grid, mut lines) = (problem.microgrids[0].clone(), Vec::new());
        for t in 0..slots {
            let segment = combination / segments.pow(t as u32) % segments;
            let ((from, low), (to, high)) = (points[segment], points[segment + 1]);
            (grid.connection.export_max[t], grid.connection.import_max[t]) = (-from, to);
            let slope = (high - low) / (to - from);
            lines.push((2.0 * slope, low - slope * from));
        }
        let mut program = Program::default();
        let purchases = program.microgrid(&grid).pop().unwrap();
        purchases.into_iter().zip(lines).for_each(|(purchase, line)| program.costs[purchase] = line);
        if let Verdict::Solved { objective, .. } = program.solve() { objective } else { f64::INFINITY }
    };
    (0..segments.pow(slots as u32)).map(cost).fold(f64::INFINITY, f64::min)
}

#[test]
fn gains_that_need_several_slots_to_move_are_found() {
    for seed in 0..12 {
        let mut draw = Draw::ordinary(seed);
        let mut problem = lone(&[(); 4].map(|()| draw.between(3.0, 7.0)));
        let grid = &mut problem.microgrids[0];
        (grid.connection.export_max, grid.connection.import_max) = (vec![0.0; 4], vec![12.0; 4]);
        problem.add(generator(draw.between(1.0, 3.0), draw.between(2.0, 4.0)));
        let mut store = battery(4, 8.0, 4.0, draw.between(1.0, 4.0));
        store.cost.quadratic = 0.02;
        problem.add(store);
        let (foot, top) = (draw.between(3.0, 5.0), draw.between(1.5, 2.5));
        let points = vec![(0.0, 1.0), (foot, 1.2), (foot + draw.between(0.01, 1.5), top), (12.0, top)];
        let truth = least_cost_by_clarabel(&problem, &points);
        for start_price in [0.5, 5.0] {
            let found = least_cost_found(&problem, &Market::curve(points.clone()), start_price);
            assert!((found - truth).abs() <= 3e-4 * truth, "seed {seed}: {found} against {truth}");
        }
    }
}

#[test]
fn a_falling_price_is_used_in_one_slot_at_a_time() {
    // Buying 5 in both slots costs 2 · 5 · 1.5; the battery lets it buy all 10 at once, for 10 · 1.
    let mut problem = lone(&[5.0, 5.0]);
    problem.add(battery(2, 10.0, 5.0, 5.0));
    let market = Market::polynomial(vec![vec![2.0; 2], vec![-0.1; 2]]);
    assert!((least_cost_found(&problem, &market, 1.0) - 10.0).abs() < 1e-8);
}

#[test]
fn a_cubic_price_meets_its_closed_form() {
    // The marginal bill 4e-5·p³ is the engine's 5 at p = 50.
    let mut problem = lone(&[100.0]);
    problem.add(generator(100.0, 5.0));
    let market = Market::polynomial(vec![vec![0.0], vec![0.0], vec![0.0], vec![1e-5]]);
    for start_price in [1.0, 4.9, 9.0] {
        assert!((least_cost_found(&problem, &market, start_price) - 312.5).abs() < 1e-2);
    }
}
