//! Tariffs and loads from one horizon to the next, through clock changes and wrong forecasts.

use super::*;
use crate::support::{assert_close, assert_mentions};

fn site(mut keys: Value) -> Value {
    (keys["name"], keys["demand"]) = (json!("site"), column("load"));
    if keys["tariff"].is_null() {
        keys["tariff"] = json!({"import_price": 0.3});
    }
    json!({"time_zone": "Europe/Berlin", "method": {"name": "exact"}, "microgrids": [keys]})
}

fn sum(values: &[f64]) -> f64 {
    values.iter().sum()
}

/// Local midnight on Saturday 30 March 2024. Sunday has 23 hours, and Monday begins April.
const EASTER: &str = "2024-03-29T23:00:00Z";

#[test]
fn a_month_pays_for_its_own_peak_however_often_it_is_planned() {
    let mut load = vec![10.0; 71];
    (load[5], load[46], load[47], load[60]) = (30.0, 40.0, 15.0, -8.0);
    let tariff =
        json!({"import_price": 0.2, "export_price": 0.05, "peak_charges": [{"price": 10, "peak_initial": 20}]});
    let case = Case::starting(EASTER, site(json!({"tariff": tariff})), &[("load", load.clone())]);
    for commit in ["1", "5", "24"] {
        let results = case.replay(&["--commit-slots", commit]);
        let mut rises = vec![0.0; 71];
        (rises[5], rises[46], rises[47]) = (100.0, 100.0, 150.0);
        assert_close(&results.microgrid("site", "peak_charges"), &rises, 1e-6);
        let april = ["energy", "export_credit", "peak_charges", "total"];
        let april = april.map(|item| results.figure(&format!("/bills/microgrids/site/1/{item}")));
        assert_close(&april, &[47.0, 0.4, 150.0, 196.6], 1e-6);
        assert_close(&[results.figure("/total_cost")], &[0.2 * sum(&load[..47]) + 200.0 + 196.6], 1e-6);
    }
}

#[test]
fn trips_and_deadlines_follow_the_clock_through_its_change() {
    let car = json!({"name": "car", "capacity": 50, "energy_initial": 30, "charge_max": 10,
        "trips": [{"days": "Sat", "leave": "22:00", "back": "05:00", "energy": 12}]});
    let pump = json!({"name": "pump", "energy": 20, "max": 2, "due": "12:00"});
    let case =
        Case::starting(EASTER, site(json!({"vehicles": [car], "flexible_loads": [pump]})), &[("load", vec![1.0; 71])]);
    for commit in ["1", "7", "24"] {
        let results = case.replay(&["--commit-slots", commit]);
        let (stored, drawn) = (results.device("car", "energy"), results.device("pump", "power"));
        // The night is an hour short, so the trip takes six.
        assert_close(&Vec::from_iter((22..28).map(|t| stored[t - 1] - stored[t])), &[2.0; 6], 1e-6);
        assert_close(&[sum(&results.device("car", "power"))], &[-12.0], 1e-6);
        assert_close(&[sum(&drawn[..12]), sum(&drawn[12..35]), sum(&drawn[35..59])], &[20.0; 3], 1e-6);
        assert_eq!(results.warnings(), "[]");
    }
}

#[test]
fn a_load_without_a_time_is_due_once_a_horizon() {
    let scenario = site(json!({"flexible_loads": [{"name": "pump", "energy": 20, "max": 2}]}));
    let drawn = Case::new(scenario, &[("load", vec![1.0; 72])]).replay(&[]).device("pump", "power");
    assert_close(&Vec::from_iter(drawn.chunks(24).map(sum)), &[20.0; 3], 1e-6);
}

#[test]
fn in_an_outage_heat_runs_short_before_demand_is_shed() {
    let pump = json!({"name": "pump", "max": 2, "cop": 3, "heat_demand": 3, "capacity": 6, "energy_initial": 6});
    let scenario = site(json!({"import_max": column("grid"), "shed_price": 5, "heat_pumps": [pump]}));
    let grid = Vec::from_iter((0..48).map(|t| if (30..35).contains(&t) { 1.0 } else { 10.0 }));
    let case = Case::new(scenario, &[("load", vec![1.0; 48]), ("grid", grid)]);
    for commit in ["1", "24"] {
        let results = case.replay(&["--commit-slots", commit]);
        let lacking = ["shed", "shortfall"].map(|key| results.figure(&format!("/totals/energy/{key}")));
        assert_close(&lacking, &[0.0, 5.0 * 3.0 - 6.0], 1e-5);
        assert_mentions(&results.warnings(), &["heat_pumps.pump", "shortfall"]);
    }
}

#[test]
fn wrong_forecasts_break_no_inverter_and_leave_no_house_cold() {
    let mut scenario = site(json!({
        "tariff": {"import_price": {"default": 0.3, "periods": [{"to": "06:00", "value": 0.1}]}, "export_price": 0.02},
        "batteries": [battery()], "renewables": [{"name": "roof", "available": column("sun")}],
        "inverters": [{"name": "hybrid", "devices": ["roof", "store"], "output_max": 60, "intake_max": 0}],
        "heat_pumps": [{"name": "pump", "max": 30, "cop": 3, "heat_demand": column("heat"), "capacity": 100, "energy_initial": 0}],
    }));
    let sun = two_microgrids_data(120).swap_remove(2).1;
    let columns = [("load", swinging(120, 50.0)), ("sun", sun), ("heat", swinging(120, 40.0))];
    for (balancing, commit) in [("grid", "24"), ("batteries", "1")] {
        scenario["replay"] = json!({"balancing": balancing});
        let flags = ["--forecast", "persistence", "--from", "2024-01-03", "--commit-slots", commit];
        let results = Case::new(scenario.clone(), &columns).replay(&flags);
        let [roof, store, pump] = ["roof", "store", "pump"].map(|name| results.device(name, "power"));
        let (demand, bought) = (results.microgrid("site", "demand"), results.microgrid("site", "purchase"));
        for t in 0..roof.len() {
            assert!((-1e-6..60.0 + 1e-6).contains(&(roof[t] + store[t])), "{balancing} {t}");
            assert_close(&[bought[t] + roof[t] + store[t]], &[demand[t] + pump[t]], 1e-6);
        }
        assert!(roof.iter().any(|&power| power > 61.0) && results.figure("/totals/energy/shortfall") < 1e-6);
    }
}

#[test]
fn the_templates_run_as_they_stand() {
    for template in ["home", "business", "district"] {
        let scratch = Scratch::new();
        scratch.run(&["init", "--template", template]).output();
        let period = ["--from", "2016-01-31", "--to", "2016-02-02", "--out", "out"];
        for arguments in [&["check", "scenario.toml"][..], &[&["replay", "scenario.toml"][..], &period].concat()] {
            let ran = scratch.run(arguments);
            assert!(ran.status == Some(0) && !ran.stderr.contains("warning"), "{template}: {}", ran.stderr);
        }
    }
}
