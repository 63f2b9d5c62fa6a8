//! Events inside a slot, and loads that run at a least power or not at all.

use serde_json::{Value, json};

use super::{Case, Results};
use crate::support::assert_close;

fn four_hours(prices: [f64; 4], table: &str, device: Value) -> Results {
    let site = json!({"name": "site", "demand": 0, "tariff": {"import_price": prices}, table: [device]});
    let scenario = json!({"method": {"name": "exact"}, "horizon": {"slots": 4}, "microgrids": [site]});
    Case::new(scenario, &[]).replay(&["--from=2024-01-01T00:00", "--to=2024-01-01T04:00", "--commit-slots=4"])
}

fn car(trip: Value) -> Value {
    json!({"name": "car", "capacity": 40, "energy_initial": 0, "energy_final": 0, "charge_max": 50, "trips": [trip]})
}

#[test]
fn a_trip_is_charged_for_before_it_leaves() {
    let results =
        four_hours([0.3, 0.1, 0.1, 0.1], "vehicles", car(json!({"leave": "01:00", "back": "01:30", "energy": 12})));
    assert_close(&results.device("car", "power"), &[-12.0, 0.0, 0.0, 0.0], 1e-5);
}

#[test]
fn a_battery_drives_no_more_than_it_holds() {
    let results = four_hours([0.1; 4], "vehicles", car(json!({"leave": "01:00", "back": "02:30", "energy": 48})));
    assert_close(&[results.figure("/unserved")], &[8.0], 1e-4);
}

#[test]
fn a_floor_for_half_a_slot_holds_whole() {
    let floor = json!({"default": 0, "periods": [{"from": "01:30", "to": "02:00", "value": 48}]});
    let store = json!({"name": "store", "capacity": 60, "energy_initial": 0, "energy_final": 0, "energy_min": floor, "charge_max": 60, "discharge_max": 60, "charge_efficiency": 0.9});
    assert_close(&four_hours([0.1; 4], "batteries", store).device("store", "energy")[1..2], &[48.0], 1e-5);
}

#[test]
fn a_load_that_switches_keeps_its_least_power_and_its_least_run() {
    let oven = json!({"name": "oven", "energy": 9, "committable": true, "min": 4, "max": 10, "min_up_hours": 2});
    assert_close(
        &four_hours([0.4, 0.1, 0.2, 0.5], "flexible_loads", oven).device("oven", "power"),
        &[0.0, 5.0, 4.0, 0.0],
        1e-5,
    );
    let mut slow = car(json!({"leave": "03:00", "back": "04:00", "energy": 12}));
    (slow["charge_min"], slow["charge_max"]) = (json!(5), json!(10));
    assert_close(
        &four_hours([0.1, 0.2, 0.3, 0.3], "vehicles", slow).device("car", "power"),
        &[-7.0, -5.0, 0.0, 0.0],
        1e-5,
    );
}
