//! One order of yielding under every kind of limit.

use super::against_clarabel::size;
use super::audit::worst_breach;
use super::fixtures::{battery, game, limit, lone};
use super::network::{breaches, written_out};
use super::oracle::Verdict;
use super::random::Draw;
use crate::devices::parts::HeatPump;
use crate::dispatch::{Solver, prepare};
use crate::model::{Bus, Device, Limits, Problem, Role, Schedule, Store, Variable};

/// A lone microgrid's imports, bounded by its connection, by a feeder, and by a network limit in another unit.
fn under_each_kind(problem: &Problem, most: &[f64]) -> [Problem; 3] {
    let limits = Limits { import_max: most.to_vec(), ..Limits::none(most.len()) };
    let (mut connected, mut limited) = (problem.clone(), problem.clone());
    connected.microgrids[0].connection = limits.clone();
    limited.network.limits.push(limit("cable", &[0.01], most.iter().map(|most| 0.01 * most).collect()));
    [connected, problem.clone().behind_feeder(limits), limited]
}

/// The prepared problem, its schedules at a flat price, and the warnings.
fn planned(mut problem: Problem) -> (Problem, Vec<Schedule>, Vec<String>) {
    let warnings = prepare(&mut problem).unwrap();
    let flat = game(&vec![1.0; problem.horizon.slots], 0.0, problem.microgrids.len());
    let schedules = Solver::new(&problem).solve(&flat).unwrap().schedules;
    (problem, schedules, warnings)
}

fn shed(problem: &Problem, schedules: &[Schedule]) -> f64 {
    problem.microgrids.iter().zip(schedules).flat_map(|(grid, schedule)| grid.shed(schedule)).sum()
}

fn energy_left(problem: &Problem, schedules: &[Schedule], device: usize) -> f64 {
    let (state, _) = problem.microgrids[0].devices[device].store().unwrap();
    schedules[0].devices[device][state.variable][problem.horizon.slots - 1]
}

fn make_guide(device: &mut Device) {
    let stores = device.formulation.variables.iter_mut().flat_map(|x| &mut x.store);
    stores.flat_map(|store| &mut store.target).for_each(|target| target.is_guide = true);
}

/// It has no tank, and needs a power of `heat`.
fn heat_pump(problem: &Problem, heat: f64) -> Device {
    let tank = Variable { store: Some(Store { capacity: 0.0, target: None }), ..Variable::default() };
    let (max, cop, demand) = (heat.into(), 1.0.into(), heat.into());
    HeatPump { max, cop, demand, heat: tank, initial: 0.0, self_discharge_per_hour: 0.0 }
        .device("pump", problem.horizon)
}

#[track_caller]
fn assert_near(found: &[f64], expected: &[f64]) {
    assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-5), "{found:?} is not {expected:?}");
}

#[test]
fn in_an_outage_the_target_yields_first_then_the_load_and_last_the_demand() {
    // Two slots without a grid need 6 for the demand and 4 for the heat.
    for (stored, expected) in [(12.0, [2.0, 0.0, 0.0]), (7.0, [0.0, 3.0, 0.0]), (5.0, [0.0, 4.0, 1.0])] {
        let mut site = lone(&[3.0; 3]);
        site.add(battery(3, stored, stored, 10.0));
        let pump = heat_pump(&site, 2.0);
        site.microgrids[0].devices.push(pump);
        site.microgrids[0].allow_shedding(50.0);
        for (problem, schedules, warnings) in under_each_kind(&site, &[20.0, 0.0, 0.0]).map(planned) {
            let cold = (0..3).map(|t| problem.microgrids[0].devices[1].shortfall[t]).sum();
            assert_near(&[energy_left(&problem, &schedules, 0), cold, shed(&problem, &schedules)], &expected);
            assert_near(&schedules[0].purchase[1..], &[0.0; 2]);
            assert!(warnings[0].contains("is out of reach"), "{warnings:?}");
        }
    }
}

#[test]
fn under_any_limit_a_store_recovers_only_with_what_the_demand_leaves() {
    let (mut site, mut unit) = (lone(&[8.0; 3]), battery(3, 100.0, 5.0, 10.0));
    (unit.energy_min, unit.energy_final) = (30.0.into(), 30.0);
    site.add(unit);
    site.microgrids[0].allow_shedding(50.0);
    for (problem, schedules, _) in under_each_kind(&site, &[10.0; 3]).map(planned) {
        assert_near(&[energy_left(&problem, &schedules, 0), shed(&problem, &schedules)], &[11.0, 0.0]);
    }
}

#[test]
fn a_limit_that_nothing_keeps_is_missed_after_the_target_has_yielded() {
    let mut site = lone(&[5.0; 2]);
    site.add(battery(2, 4.0, 4.0, 10.0));
    site.network.limits.push(limit("cable", &[1.0], vec![9.0, 0.0]));
    let (problem, schedules, _) = planned(site);
    assert_near(&[energy_left(&problem, &schedules, 0), schedules[0].purchase[1]], &[0.0, 1.0]);
}

#[test]
fn a_neighbours_target_yields_however_little_it_relieves_the_limit() {
    let mut pair = lone(&[0.0]);
    pair.add(battery(1, 500.0, 500.0, 500.0));
    let mut town = lone(&[3.0]).microgrids.remove(0);
    town.allow_shedding(1e4);
    pair.microgrids.push(town);
    pair.network.limits.push(limit("cable", &[0.01, 1.0], vec![2.0]));
    let (problem, schedules, _) = planned(pair);
    assert_near(&[energy_left(&problem, &schedules, 0) / 100.0, shed(&problem, &schedules)], &[4.0, 0.0]);
}

#[test]
fn a_guide_yields_to_a_limit_that_is_always_too_small_and_gives_no_warning() {
    let mut site = lone(&[10.0; 3]);
    site.add(battery(3, 10.0, 4.0, 10.0));
    make_guide(&mut site.microgrids[0].devices[0]);
    site.microgrids[0].allow_shedding(50.0);
    for (problem, schedules, warnings) in under_each_kind(&site, &[7.0; 3]).map(planned) {
        assert_near(&[energy_left(&problem, &schedules, 0), shed(&problem, &schedules)], &[0.0, 5.0]);
        assert_eq!(warnings, [""; 0]);
    }
}

#[test]
fn a_guide_yields_before_a_stated_target() {
    let mut site = lone(&[3.0; 2]);
    (0..2).for_each(|_| site.add(battery(2, 4.0, 4.0, 10.0)));
    make_guide(&mut site.microgrids[0].devices[1]);
    site.microgrids[0].allow_shedding(50.0);
    for (problem, schedules, warnings) in under_each_kind(&site, &[9.0, 0.0]).map(planned) {
        assert_near(&[0, 1].map(|device| energy_left(&problem, &schedules, device)), &[4.0, 1.0]);
        assert_eq!(warnings, [""; 0]);
    }
}

/// Sites that may all shed, under two limits that are tight in some slots.
fn constrained_sites(seed: u64) -> Problem {
    let mut draw = Draw::ordinary(seed);
    let mut problem = draw.sites();
    problem.network = Default::default();
    for grid in &mut problem.microgrids {
        grid.connection = Limits::none(grid.demand.len());
        grid.devices.retain(|device| device.kind.role.is_named());
        grid.allow_shedding(1e3);
    }
    if seed.is_multiple_of(3) && !problem.microgrids[0].named_devices().is_empty() {
        problem.microgrids[0].devices[0].connect(0);
        problem.network.buses.push(Bus::active("far", 0));
    }
    for _ in 0..2 {
        let places = problem.microgrids.len() + problem.network.buses.len();
        let factors = Vec::from_iter((0..places).map(|_| draw.between(0.02, 1.0)));
        let load =
            |t: usize| problem.microgrids.iter().zip(&factors).map(|(x, factor)| factor * x.demand[t]).sum::<f64>();
        let max = Vec::from_iter((0..problem.horizon.slots).map(|t| load(t) * draw.between(-0.1, 0.8).max(0.0)));
        problem.network.limits.push(limit("cable", &factors, max));
    }
    problem
}

/// With no target, loads that may go without, and stores that need not charge.
fn freed(mut problem: Problem) -> Problem {
    for device in problem.microgrids.iter_mut().flat_map(|grid| &mut grid.devices) {
        let (formulation, slots) = (&mut device.formulation, problem.horizon.slots);
        let Some(state) = &mut formulation.state else { continue };
        let energy = &mut formulation.variables[state.variable];
        let Some(store) = &mut energy.store else { continue };
        store.target = None;
        let mut level = state.initial;
        for t in 0..slots {
            level = state.drift(t, level).min(energy.low[t]).max(0.0);
            energy.low.set(t, level, slots);
        }
        if device.kind.role == Role::Load {
            state.inputs.push((formulation.variables.len(), 1.0.into()));
            formulation.variables.push(Variable { high: state.offset.map(|drain| -drain), ..Variable::default() });
        }
    }
    problem
}

/// By Clarabel. `None` unless the limits can be kept.
fn least_shedding(mut problem: Problem) -> Option<f64> {
    for device in problem.microgrids.iter_mut().flat_map(|grid| &mut grid.devices) {
        let price = f64::from(device.kind.role == Role::Shedding);
        device.formulation.variables.iter_mut().for_each(|x| (x.quadratic, x.linear) = (0.0, price.into()));
    }
    let free = game(&vec![0.0; problem.horizon.slots], 0.0, problem.microgrids.len());
    let Verdict::Solved { objective, .. } = written_out(&problem, &free, false).0.solve() else { return None };
    Some(objective)
}

/// It is the prepared problem that is judged, since a plan also sheds where that is cheaper than any other way.
#[test]
fn network_limits_force_only_the_shedding_that_no_setpoints_could_avoid() {
    let (mut compared, mut yielded) = (0, 0);
    let count = std::env::var("GRIDNASH_SOAK").map_or(30, |count| count.parse().unwrap());
    for seed in 0..count {
        let given = constrained_sites(seed);
        let mut unlimited = given.without_named_limits();
        prepare(&mut unlimited).unwrap();
        let Some(least) = least_shedding(freed(Problem { network: given.network.clone(), ..unlimited.clone() })) else {
            continue;
        };
        let (problem, schedules, _) = planned(given);
        let rounding = 1e-6 * size(&problem) * problem.horizon.slots as f64;
        assert!(worst_breach(&problem, &schedules).max(breaches(&problem, &schedules)) < rounding, "seed {seed}");
        (compared, yielded) = (compared + 1, yielded + u64::from(problem.microgrids != unlimited.microgrids));
        let forced = least_shedding(problem);
        assert!(forced.is_some_and(|forced| forced < least + rounding), "seed {seed}: {forced:?} for {least}");
    }
    assert!(2 * compared >= count && 4 * yielded >= count, "{compared} compared, {yielded} yielded");
}
