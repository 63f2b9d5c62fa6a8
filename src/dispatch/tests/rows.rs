//! Rows inside and across microgrids, against closed forms and the kernel.

use super::audit::worst_breach;
use super::fixtures::{battery, game, generator, lone};
use super::random::Draw;
use crate::dispatch::coupling::{self, Auxiliary, Term};
use crate::dispatch::{Responder, Solver, prepare};
use crate::model::{Limits, Row, RowTerm, Schedule, Source, relative_distance};

#[track_caller]
fn assert_near(found: &[f64], expected: &[f64]) {
    assert!(relative_distance(&[found.to_vec()], &[expected.to_vec()]) < 1e-7, "{found:?} is not {expected:?}");
}

#[test]
fn a_row_over_all_purchases_is_a_feeder() {
    let mut binding = 0;
    for seed in 0..10 {
        let mut draw = Draw::ordinary(seed);
        let mut problem = draw.problem();
        let (mut game, slots) = (draw.game(&problem), problem.horizon.slots);
        let free = Schedule::purchases(&Solver::new(&problem).solve(&game).unwrap().schedules);
        let most: Vec<f64> =
            crate::model::totals(&free).iter().map(|total| total - draw.between(-0.01, 0.01)).collect();
        let behind_feeder = problem.clone().behind_feeder(Limits { import_max: most.clone(), ..Limits::none(slots) });
        let Ok(expected) = Solver::new(&behind_feeder).solve(&game) else { continue };
        let row = |slot: usize| coupling::Row {
            terms: (0..free.len()).map(|microgrid| (Term::Purchase { microgrid, slot }, 2.0)).collect(),
            low: f64::NEG_INFINITY,
            high: 2.0 * most[slot],
        };
        game.coupling.rows = (0..slots).map(row).collect();
        prepare(&mut problem).unwrap();
        let found = Solver::new(&problem).solve(&game).unwrap();
        assert!(worst_breach(&behind_feeder, &found.schedules) < 1e-7, "seed {seed}");
        let [ours, kernels] = [&found, &expected].map(|answer| Schedule::purchases(&answer.schedules));
        assert!(relative_distance(&ours, &kernels) < 1e-5, "seed {seed}");
        let congestion_price = behind_feeder.congestion_price(&expected.limit_prices).unwrap();
        let prices = found.row_prices.iter().zip(&congestion_price);
        assert!(prices.clone().all(|(row, feeder)| (2.0 * row - feeder).abs() < 1e-4), "seed {seed}");
        assert!(found.statistics.iterations > 0 && expected.statistics.primal_residual < 1e-9);
        binding += prices.filter(|(row, _)| **row > 0.0).count();
    }
    assert!(binding > 10);
}

#[test]
fn planes_under_a_variable_are_a_stepped_price() {
    // The price steps from 1 to 5 at a purchase of 600, and the engine costs 3.
    let mut problem = lone(&[1000.0]);
    problem.add(generator(1000.0, 3.0));
    let mut game = game(&[0.0], 0.0, 1);
    game.coupling.variables.push(Auxiliary {
        low: f64::NEG_INFINITY,
        high: f64::INFINITY,
        linear: 1.0,
        quadratic: 0.0,
    });
    for (price, high) in [(1.0, 0.0), (5.0, 2400.0)] {
        let terms = vec![(Term::Purchase { microgrid: 0, slot: 0 }, price), (Term::Auxiliary(0), -1.0)];
        game.coupling.rows.push(coupling::Row { terms, low: f64::NEG_INFINITY, high });
    }
    let found = Solver::new(&problem).solve(&game).unwrap();
    assert_near(&found.schedules[0].purchase, &[600.0]);
    assert_near(&found.auxiliary, &[600.0]);
    assert_near(&found.row_prices, &[0.5, 0.5]);

    let terms = vec![(Term::Supply { microgrid: 0, device: 0, slot: 0 }, 1.0)];
    game.coupling.rows.push(coupling::Row { terms, low: 0.0, high: 250.0 });
    assert_near(&Solver::new(&problem).solve(&game).unwrap().schedules[0].purchase, &[750.0]);
}

#[test]
fn a_row_inside_a_microgrid_joins_its_devices_and_slots() {
    // The engine and the store share an outlet of 6, and the purchase may rise by 1 from slot to slot.
    let mut problem = lone(&[10.0, 10.0]);
    problem.add(generator(5.0, 1.5));
    problem.add(battery(2, 10.0, 0.0, 5.0));
    let term = |source, lag, factor: f64| RowTerm { source, lag, factor: factor.into() };
    let shared = vec![term(Source::Own(0), 0, 1.0), term(Source::Supply(1), 0, 1.0)];
    let rows = &mut problem.microgrids[0].devices[0].formulation.rows;
    rows.push(Row { terms: shared, low: f64::NEG_INFINITY.into(), high: 6.0.into() });
    prepare(&mut problem).unwrap();
    let mut responder = Responder::new(&problem.microgrids[0], problem.horizon);
    assert_near(&responder.respond(&[1.0, 4.0], &[0.0; 2], None).unwrap().purchase, &[15.0, 4.0]);
    assert_near(&[responder.marginal_cost(1)], &[4.0]);

    let change = vec![term(Source::Purchase, 0, 1.0), term(Source::Purchase, 1, -1.0)];
    let row = Row { terms: change, low: (-1.0).into(), high: f64::INFINITY.into() };
    problem.microgrids[0].devices[0].formulation.rows.push(row);
    let found = Solver::new(&problem).solve(&game(&[1.0, 4.0], 0.0, 1)).unwrap().schedules;
    assert_near(&found[0].purchase, &[5.5, 4.5]);
    assert!(worst_breach(&problem, &found) < 1e-8);
}
