//! What every schedule promises, on cases with an answer in closed form.

use super::audit::worst_breach;
use super::fixtures::{battery, game, generator, lone, renewable};
use crate::dispatch::{SolveError, Solver, prepare};
use crate::model::{Limits, Problem};

struct Outputs {
    power: Vec<f64>,
    energy: Vec<f64>,
}

/// What the first device of a lone microgrid does at fixed prices, and the warnings on the way.
fn dispatch(problem: Problem, prices: &[f64]) -> (Outputs, Vec<String>) {
    dispatch_in(1.0, problem, prices)
}

/// The same where every power is stated as `unit` times its value.
fn dispatch_in(unit: f64, mut problem: Problem, prices: &[f64]) -> (Outputs, Vec<String>) {
    let warnings = prepare(&mut problem).unwrap();
    let schedules = Solver::new(&problem).solve(&game(prices, 0.0, 1)).unwrap().schedules;
    assert!(worst_breach(&problem, &schedules) / unit < 1e-8);
    let (power, values) = (problem.microgrids[0].supplies(&schedules[0]).remove(0), &schedules[0].devices[0]);
    (Outputs { power, energy: values.get(2).cloned().unwrap_or_default() }, warnings)
}

#[track_caller]
fn assert_near(found: &[f64], expected: &[f64]) {
    assert_eq!(found.len(), expected.len());
    assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-7), "{found:?} is not {expected:?}");
}

#[test]
fn discharging_draws_more_energy_than_it_delivers() {
    let mut problem = lone(&[0.0, 0.0]);
    let mut unit = battery(2, 100.0, 0.0, 10.0);
    (unit.charge_efficiency, unit.discharge_efficiency) = (0.9, 0.8);
    problem.add(unit);
    let (plan, _) = dispatch(problem, &[1.0, 5.0]);
    assert_near(&plan.power, &[-10.0, 7.2]);
    assert_near(&plan.energy, &[9.0, 0.0]);
}

#[test]
fn a_battery_under_its_minimum_recovers_at_full_power() {
    let mut problem = lone(&[5.0; 4]);
    let mut unit = battery(4, 100.0, 5.0, 10.0);
    (unit.energy_min, unit.energy_final) = (30.0.into(), 30.0);
    problem.add(unit);
    let (plan, warnings) = dispatch(problem, &[9.0, 8.0, 7.0, 7.0]);
    assert_near(&plan.energy[..2], &[15.0, 25.0]);
    assert!(matches!(&warnings[..], [only] if only.contains("under energy_min")), "{warnings:?}");
}

#[test]
fn recovery_takes_only_what_the_connection_leaves() {
    let mut problem = lone(&[8.0; 3]);
    let mut unit = battery(3, 100.0, 5.0, 10.0);
    (unit.energy_min, unit.energy_final) = (30.0.into(), 50.0);
    problem.add(unit);
    problem.microgrids[0].connection.import_max.fill(10.0);
    let (plan, warnings) = dispatch(problem, &[1.0; 3]);
    assert_near(&plan.energy, &[7.0, 9.0, 11.0]);
    assert!(warnings.last().unwrap().contains("the nearest, 11,"), "{warnings:?}");
}

#[test]
fn an_end_state_beyond_the_power_limit_becomes_the_nearest() {
    let mut problem = lone(&[5.0; 3]);
    let mut unit = battery(3, 100.0, 20.0, 10.0);
    unit.energy_final = 90.0;
    problem.add(unit);
    let (plan, warnings) = dispatch(problem, &[1.0; 3]);
    assert_near(&plan.energy, &[30.0, 40.0, 50.0]);
    assert!(matches!(&warnings[..], [only] if only.contains("energy_final 90 is out of reach")), "{warnings:?}");
}

#[test]
fn an_end_state_is_not_reached_by_burning_energy() {
    let mut problem = lone(&[1.0; 3]);
    let mut unit = battery(3, 100.0, 50.0, 40.0);
    (unit.energy_final, unit.discharge_efficiency) = (20.0, 0.5);
    problem.add(unit);
    problem.microgrids[0].connection.export_max.fill(0.0);
    let (plan, warnings) = dispatch(problem, &[1.0; 3]);
    assert_near(&plan.energy, &[48.0, 46.0, 44.0]);
    assert_eq!(warnings.len(), 1);
}

#[test]
fn under_negative_prices_a_full_battery_alternates() {
    let mut problem = lone(&[0.0; 2]);
    let mut unit = battery(2, 100.0, 100.0, 10.0);
    unit.charge_efficiency = 0.8;
    problem.add(unit);
    let (plan, _) = dispatch(problem, &[-1.0; 2]);
    assert_near(&plan.power, &[8.0, -10.0]);
}

#[test]
fn a_reading_just_outside_the_capacity_is_clamped() {
    let mut problem = lone(&[1.0]);
    let mut unit = battery(1, 100.0, 100.0, 10.0);
    unit.energy_initial = 100.5;
    problem.add(unit);
    let (plan, warnings) = dispatch(problem, &[1.0]);
    assert_near(&plan.power, &[0.0]);
    assert!(warnings[0].contains("100.5"), "{warnings:?}");
}

#[test]
fn a_generator_that_starts_under_its_minimum_ramps_up() {
    let mut problem = lone(&[100.0; 4]);
    let mut unit = generator(80.0, 9.0);
    (unit.min, unit.ramp_per_hour, unit.power_initial) = (50.0.into(), 20.0, Some(0.0));
    problem.add(unit);
    let (plan, warnings) = dispatch(problem, &[1.0; 4]);
    assert_near(&plan.power, &[20.0, 40.0, 50.0, 50.0]);
    assert_eq!(warnings.len(), 1);
}

#[test]
fn an_outage_does_not_wait_for_the_ramp() {
    let mut problem = lone(&[100.0; 2]);
    let mut unit = generator(80.0, 0.5);
    (unit.max, unit.ramp_per_hour, unit.power_initial) = (vec![0.0, 80.0].into(), 20.0, Some(70.0));
    problem.add(unit);
    let (plan, warnings) = dispatch(problem, &[1.0; 2]);
    assert_near(&plan.power, &[0.0, 20.0]);
    assert_eq!(warnings.len(), 1);
}

#[test]
fn unmet_demand_names_the_microgrid_the_slot_and_the_shortfall() {
    let mut problem = lone(&[14.0, 14.0, 14.0]);
    problem.add(battery(3, 9.0, 9.0, 10.0));
    problem.microgrids[0].connection.import_max.fill(10.0);
    let Err(SolveError::Infeasible { microgrid, message }) = prepare(&mut problem) else { panic!("feasible") };
    assert_eq!(microgrid.as_deref(), Some("north"));
    assert!(message.contains("slot 2") && message.contains("shortfall is 3;"), "{message}");
}

#[test]
fn a_feeder_that_is_too_small_takes_the_blame() {
    let mut problem = lone(&[4.0, 14.0]);
    problem = problem.behind_feeder(Limits { import_max: vec![10.0; 2], ..Limits::none(2) });
    let Err(SolveError::Infeasible { microgrid: None, message }) = prepare(&mut problem) else { panic!("feasible") };
    assert!(message.contains("slot 1") && message.contains("feeder.import_max"), "{message}");
}

#[test]
fn the_congestion_price_is_what_the_feeder_forces_on_the_margin() {
    let mut problem = lone(&[4.0, 14.0]);
    problem.add(generator(20.0, 3.0));
    problem = problem.behind_feeder(Limits { import_max: vec![10.0; 2], ..Limits::none(2) });
    let found = Solver::new(&problem).solve(&game(&[1.0; 2], 0.0, 1)).unwrap();
    assert_near(&problem.congestion_price(&found.limit_prices).unwrap(), &[0.0, 2.0]);
}

#[test]
fn in_an_outage_the_target_yields_to_the_demand() {
    for (demand, energy) in [(2.0, [10.0, 8.0, 6.0]), (8.0, [10.0, 2.0, 0.0])] {
        let mut problem = lone(&[demand; 3]);
        problem.add(battery(3, 10.0, 10.0, 10.0));
        problem.microgrids[0].connection.import_max[1..].fill(0.0);
        problem.microgrids[0].allow_shedding(50.0);
        let (plan, warnings) = dispatch(problem, &[1.0; 3]);
        assert_near(&plan.energy, &energy);
        assert!(matches!(&warnings[..], [only] if only.contains("energy_final 10 is out of reach")), "{warnings:?}");
    }
}

#[test]
fn a_connection_that_is_always_too_small_keeps_the_target_and_says_what_that_sheds() {
    let mut problem = lone(&[10.0; 3]);
    problem.add(battery(3, 10.0, 4.0, 10.0));
    problem.microgrids[0].connection.import_max.fill(7.0);
    problem.microgrids[0].allow_shedding(50.0);
    let (plan, warnings) = dispatch(problem, &[1.0; 3]);
    assert_near(&plan.energy[2..], &[4.0]);
    assert!(matches!(&warnings[..], [only] if only.contains("sheds 4 more")), "{warnings:?}");
}

#[test]
fn nothing_is_shed_to_refill_a_store() {
    let mut problem = lone(&[8.0; 3]);
    let mut unit = battery(3, 100.0, 5.0, 10.0);
    (unit.energy_min, unit.energy_final) = (30.0.into(), 30.0);
    problem.add(unit);
    problem.microgrids[0].connection.import_max.fill(10.0);
    problem.microgrids[0].allow_shedding(50.0);
    assert_near(&dispatch(problem, &[1.0; 3]).0.energy, &[7.0, 9.0, 11.0]);
}

#[test]
fn ties_go_to_the_least_waste_then_the_least_throughput_then_the_earliest_use_in_any_unit() {
    for size in [1e-3, 1.0, 1e6] {
        let in_unit = |values: Vec<f64>| values.iter().map(|value| value / size).collect::<Vec<_>>();
        let mut free = lone(&[size; 3]);
        free.microgrids[0].devices.push(renewable("roof", (6.0 * size).into()));
        assert_near(&in_unit(dispatch_in(size, free, &[0.0; 3]).0.power), &[6.0; 3]);

        let mut twins = lone(&[size; 3]);
        [2.0, 8.0].into_iter().for_each(|energy| twins.add(battery(3, 10.0 * size, energy * size, 5.0 * size)));
        assert_near(&in_unit(dispatch_in(size, twins, &[0.3 / size; 3]).0.power), &[0.0; 3]);

        // Only the first two slots have a surplus, and nothing can be sold.
        let mut home = lone(&[size; 5]);
        let mut unit = battery(5, 2.0 * size, 0.0, 5.0 * size);
        unit.charge_efficiency = 0.5;
        home.add(unit);
        home.microgrids[0]
            .devices
            .push(renewable("roof", [4.0, 4.0, 0.0, 0.0, 0.0].map(|sun| sun * size).to_vec().into()));
        home.microgrids[0].connection.export_max.fill(0.0);
        assert_near(&in_unit(dispatch_in(size, home, &[0.3 / size; 5]).0.power), &[-3.0, -1.0, 1.0, 1.0, 0.0]);
    }
}
