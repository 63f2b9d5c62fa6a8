//! What lies beyond a horizon. Runs without a start begin on Monday, 1 January.

use super::*;
use crate::support::assert_close;

/// So many slots with daily plans, on the scenario's own series.
fn days(run: &mut Run, slots: usize) -> Vec<Value> {
    (0..slots)
        .map(|_| run.step(json!({"commit_slots": 24, "forecast": "perfect"}))["microgrids"]["site"].take())
        .collect()
}

fn sum(slots: &[Value], pointer: &str) -> f64 {
    slots.iter().map(|slot| at(slot, pointer)).sum()
}

#[test]
fn a_slow_charger_starts_days_before_a_long_trip() {
    let trip = json!({"days": "thursday", "leave": "02:00", "back": "08:00", "energy": 60});
    let van = json!({"name": "van", "capacity": 70, "energy_initial": 0, "charge_max": 1, "trips": [trip]});
    let slots = days(&mut Run::site(json!({"demand": 0, "vehicles": [van]})), 96);
    assert_eq!(sum(&slots, "/vehicles/van/shortfall"), 0.0);
}

/// Energy is cheap before noon, so a battery should end each day empty, whatever it began with.
#[test]
fn a_full_battery_need_not_end_each_day_full() {
    let tariff = json!({"import_price": {"default": 0.4, "periods": [{"to": "12:00", "value": 0.1}]}});
    let slots =
        days(&mut Run::site(json!({"demand": 1, "tariff": tariff, "batteries": [battery(12.0, 12.0, 4.0)]})), 72);
    assert_close(&[sum(&slots, "/cost")], &[0.1 * (72.0 - 12.0)], 1e-6);
}

/// Holding the peak under 10 would burn fuel in every hour of the month, and under 14 only in 31 hours at 0.2 more.
#[test]
fn a_peak_is_weighed_against_the_fuel_of_its_whole_period() {
    let demand = json!({"default": 10, "periods": [{"from": "12:00", "to": "13:00", "value": 14}]});
    let tariff = json!({"import_price": 0.1, "peak_charges": [{"price": 8}]});
    let engine = json!({"name": "engine", "max": 20, "cost_linear": 0.3});
    let slots = days(&mut Run::site(json!({"demand": demand, "tariff": tariff, "generators": [engine]})), 48);
    assert_close(&[at(&slots[47], "/peaks/peak"), sum(&slots, "/generators/engine/power")], &[10.0, 8.0], 1e-6);
}
