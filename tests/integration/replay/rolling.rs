//! Planning again and again: the books, the state between windows, and the clock.

use super::*;
use crate::support::{assert_close, assert_mentions, numbers, solve};

#[test]
fn the_books_balance_under_every_forecast() {
    let mut scenario = two_microgrids();
    scenario["feeder"] = json!({"import_max": 370});
    let case = Case::new(scenario, &two_microgrids_data(60));
    for (forecast, commit_slots) in [("perfect", "1"), ("persistence", "1"), ("noisy", "5"), ("noisy", "24")] {
        let results = case.replay(&["--forecast", forecast, "--commit-slots", commit_slots]);
        let [north, south] = ["north", "south"].map(|name| {
            ["demand", "purchase", "shed", "price", "cost", "curtailed"].map(|column| results.microgrid(name, column))
        });
        let [engine, store, roof] = ["engine", "store", "roof"].map(|name| results.device(name, "power"));
        let (energy, sun) = (results.device("store", "energy"), two_microgrids_data(60).remove(2).1);
        assert_eq!(energy.len(), 60);
        let mut total_cost = 0.0;
        for t in 0..60 {
            let ([demand, purchase, shed, price, cost, _], other) =
                (north.each_ref().map(|c| c[t]), south.each_ref().map(|c| c[t]));
            let true_price = 0.05 + 5e-4 * (purchase + other[1]);
            let before = if t == 0 { 100.0 } else { energy[t - 1] };
            let drawn = if store[t] > 0.0 { store[t] / 0.9 } else { store[t] * 0.95 };
            let costs = [
                true_price * purchase + 2.0 * shed + 0.001 * store[t].abs(),
                true_price * other[1] + 0.12 * engine[t] + 0.001 * engine[t].powi(2),
            ];
            let supplies = [purchase + shed + store[t], other[1] + other[2] + engine[t] + roof[t]];
            assert_close(&supplies, &[demand, other[0]], 1e-5);
            assert_close(&[price, cost, other[4]], &[true_price, costs[0], costs[1]], 1e-9);
            assert_close(&[energy[t], roof[t] + other[5]], &[0.998 * before - drawn, sun[t]], 1e-6);
            let ramp = (engine[t] - engine[t.max(1) - 1]).abs();
            let excesses =
                [purchase - 260.0, purchase + other[1] - 370.0, -other[1] - 10.0, ramp - 5.0, store[t].abs() - 50.0];
            assert!(excesses.iter().all(|excess| *excess < 1e-5), "{forecast}, slot {t}: {excesses:?}");
            total_cost += costs[0] + costs[1];
        }
        let parts = ["grid", "generators", "batteries", "shedding"]
            .map(|key| results.figure(&format!("/totals/cost_by_source/{key}")));
        assert_close(&[results.figure("/total_cost"), parts.iter().sum()], &[total_cost; 2], 1e-6);
    }
}

/// The window of the last check reaches past the data, whose last day then repeats.
#[test]
fn each_slot_is_the_equilibrium_of_its_window_from_the_state_before_it() {
    let data = two_microgrids_data(48);
    let results = Case::new(two_microgrids(), &data).replay(&[]);
    assert_eq!((results.figure("/horizons"), results.figure("/convergence/not_converged")), (48.0, 0.0));
    assert!(results.figure("/rounds") >= 48.0);
    for first in [7, 19, 41] {
        let window = |column: usize| -> Value {
            (first..first + 24).map(|hour| data[column].1[if hour < 48 { hour } else { hour - 24 }]).collect()
        };
        let mut scenario = two_microgrids();
        (scenario["format"], scenario["power_unit"]) = (json!(1), json!("kW"));
        let [north, south] = scenario["microgrids"].as_array_mut().unwrap().first_chunk_mut().unwrap();
        (north["demand"], south["demand"], south["renewables"][0]["available"]) = (window(0), window(1), window(2));
        north["batteries"][0]["energy_initial"] = json!(results.device("store", "energy")[first - 1]);
        north["batteries"][0]["energy_final"] = json!(100);
        south["generators"][0]["power_initial"] = json!(results.device("engine", "power")[first - 1]);
        let dispatch = solve(scenario, &["--method", "exact"]).json();
        for name in ["north", "south"] {
            let expected = numbers(&dispatch["microgrids"][name]["purchase"])[0];
            assert_close(&[results.microgrid(name, "purchase")[first]], &[expected], 0.05);
        }
    }
}

#[test]
fn day_ahead_plans_begin_at_local_midnight_across_clock_changes() {
    let changes = [
        ("2024-03-29T23:00:00Z", 71, ["2024-03-30T23:00:00Z", "2024-03-31T22:00:00Z"], [23, 46, 70]),
        ("2024-10-25T22:00:00Z", 73, ["2024-10-26T22:00:00Z", "2024-10-27T23:00:00Z"], [23, 48, 72]),
    ];
    for (start, hours, midnights, last_slots) in changes {
        let mut scenario = two_microgrids();
        (scenario["time_zone"], scenario["replay"]) = (json!("Europe/Berlin"), json!({"commit_slots": 24}));
        scenario["microgrids"][0]["batteries"][0]["energy_final"] = json!(100);
        let results = Case::starting(start, scenario, &two_microgrids_data(hours)).replay(&[]);
        let starts: Vec<_> = results.horizons.iter().map(|row| row["time"].as_str()).collect();
        assert_eq!(starts, [start, midnights[0], midnights[1]]);
        let energy = results.device("store", "energy");
        assert_close(&last_slots.map(|slot| energy[slot]), &[100.0; 3], 1e-4);
    }
}

#[test]
fn only_a_target_pinned_to_midnight_is_met() {
    let at_midnights = |target: &str| {
        let mut scenario = two_microgrids();
        (scenario["time_zone"], scenario["replay"]) = (json!("+02:00"), json!({"battery_target": target}));
        let energy = Case::new(scenario, &two_microgrids_data(48)).replay(&[]).device("store", "energy");
        [energy[21], energy[45]]
    };
    assert_close(&at_midnights("midnight"), &[100.0; 2], 1e-4);
    assert!(at_midnights("horizon").iter().all(|energy| (energy - 100.0).abs() > 10.0));
}

#[test]
fn from_and_to_are_local_and_the_end_is_left_out() {
    let mut scenario = two_microgrids();
    scenario["time_zone"] = json!("Europe/Berlin");
    let data = two_microgrids_data(72);
    let results = Case::new(scenario, &data).replay(&["--from", "2024-01-02", "--to", "2024-01-02 06:00"]);
    assert_eq!(results.microgrids[0]["time"], "2024-01-01T23:00:00Z");
    assert_eq!(results.microgrid("north", "demand"), data[0].1[23..29]);
}

#[test]
fn a_scenario_without_files_runs_over_the_given_period_in_its_own_slots() {
    let microgrid = json!({"name": "lone", "demand": 100});
    let scenario =
        json!({"horizon": {"slots": 8, "slot_minutes": 15}, "market": {"slope": 0.001}, "microgrids": [microgrid]});
    let case = Case::new(scenario, &[]);
    assert_mentions(case.run(&[]).refusal(), &["no load files", "--from"]);
    let results = case.replay(&["--from", "2024-01-01", "--to", "2024-01-01 03:00"]);
    let figures = ["/horizons", "/totals/energy/demand", "/total_cost"].map(|pointer| results.figure(pointer));
    assert_close(&figures, &[12.0, 300.0, 30.0], 1e-9);
}

#[test]
fn faults_are_named_and_leave_no_results() {
    let case = Case::new(two_microgrids(), &two_microgrids_data(48));
    let faults: [(&[&str], &str); 6] = [
        (&["--from", "2023-12-31"], "2024-01-01T00:00:00Z"),
        (&["--to", "2024-02-01"], "2024-01-03T00:00:00Z"),
        (&["--from", "2024-01-01 10:30"], "inside a slot"),
        (&["--from", "2024-01-02", "--to", "2024-01-01 12:00"], "later --to"),
        (&["--commit-slots", "25"], "1 to 24"),
        (&["--forecast", "file"], "demand_forecast"),
    ];
    for (flags, remedy) in faults {
        assert_mentions(case.run(flags).refusal(), &[remedy]);
        assert!(!case.0.path("out").exists());
    }
    let mut blind = two_microgrids();
    blind.as_object_mut().unwrap().remove("market");
    assert_mentions(Case::new(blind, &two_microgrids_data(48)).run(&[]).refusal(), &["market: is missing"]);

    let weak =
        json!({"market": {"slope": 0}, "microgrids": [{"name": "weak", "demand": column("load"), "import_max": 10}]});
    let load = (0..40).map(|hour| if hour == 30 { 12.0 } else { 5.0 }).collect();
    assert_mentions(
        Case::new(weak, &[("load", load)]).run(&[]).refusal(),
        &["infeasible", "weak", "2024-01-01T07:00:00Z"],
    );
}
