//! Tariffs, calendars and devices in one horizon, against answers in closed form.

use serde_json::{Value, json};

use crate::support::{Ran, assert_close, assert_mentions, numbers, solve};

fn run(slots: usize, mut site: Value, flags: &[&str]) -> Ran {
    site["name"] = json!("site");
    if site["tariff"].is_null() {
        site["tariff"] = json!({"import_price": 0.3});
    }
    let horizon = json!({"slots": slots});
    solve(
        json!({"format": 1, "power_unit": "kW", "time_zone": "Europe/Berlin", "horizon": horizon, "microgrids": [site]}),
        flags,
    )
}

#[track_caller]
fn plan(slots: usize, site: Value, flags: &[&str]) -> Value {
    run(slots, site, flags).json()["microgrids"]["site"].take()
}

#[track_caller]
fn assert_costs(plan: &Value, cost: f64) {
    assert_close(&[plan["cost"].as_f64().unwrap()], &[cost], 1e-6);
}

fn battery(more: Value) -> Value {
    let mut table =
        json!({"name": "store", "capacity": 10, "energy_initial": 0, "charge_max": 10, "discharge_max": 10});
    table.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    json!([table])
}

#[test]
fn a_battery_keeps_what_exports_badly_and_levels_a_peak() {
    let tariff = json!({"import_price": 0.3, "export_price": 0.1, "peak_charges": [{"price": 5, "peak_initial": 1}]});
    let site = json!({"demand": [-6, 2, 8], "tariff": tariff, "batteries": battery(json!({"energy_max": 5}))});
    for method in ["exact", "price-model"] {
        let plan = plan(3, site.clone(), &["--method", method]);
        assert_close(&numbers(&plan["purchase"]), &[-1.0, 2.0, 3.0], 1e-6);
        assert_close(&numbers(&plan["peaks"]["peak"]), &[1.0, 2.0, 3.0], 1e-6);
        assert_costs(&plan, -0.1 + 1.5 + 10.0);
    }
}

#[test]
fn the_value_of_energy_guides_the_plan_and_is_not_paid() {
    let store = battery(json!({"energy_value": 0.3, "charge_max": 4, "self_discharge_per_hour": 0.5}));
    let plan = plan(3, json!({"demand": 0, "export_max": 0, "tariff": {"import_price": 0.1}, "batteries": store}), &[]);
    assert_close(&numbers(&plan["batteries"]["store"]["energy"]), &[0.0, 4.0, 6.0], 1e-6);
    assert_costs(&plan, 0.8);
}

#[test]
fn a_calendar_follows_the_local_clock_and_its_later_period_wins() {
    let price = json!({"default": 0.1, "periods": [
        {"from": "23:30", "to": "03:00", "value": 0.2},
        {"days": ["Sunday"], "months": ["Oct", 11], "from": "01:00", "to": "02:00", "value": 0.9},
        {"days": "weekdays", "value": 2},
    ]});
    let site = json!({"demand": 1, "tariff": {"import_price": price}});
    // The hour from 02:00 comes twice.
    assert_costs(&plan(6, site.clone(), &["--from", "2024-10-26T23:00"]), 0.15 + 0.2 + 0.9 + 0.2 + 0.2 + 0.1);
    assert_mentions(&run(6, site, &[]).stderr, &["no start time", "Monday"]);
}

#[test]
fn a_period_that_ends_inside_the_horizon_is_charged_again() {
    let charge = json!({"price": 2, "period": "day", "peak_initial": 4, "active": [1, 1, 0, 1]});
    let site = json!({"demand": [5, 1, 9, 3], "tariff": {"peak_charges": [charge]}});
    assert_costs(&plan(4, site.clone(), &["--from", "2024-05-01T22:00"]), 2.0 * (1.0 + 3.0));
    assert_costs(&plan(4, site, &[]), 2.0);
}

#[test]
fn loads_draw_when_it_is_cheapest() {
    let site = json!({
        "demand": 0, "tariff": {"import_price": [0.2, 0.1, 0.4, 0.3]},
        "vehicles": [{"name": "car", "capacity": 20, "energy_initial": 2, "charge_max": 10, "charge_efficiency": 0.5,
            "trips": [{"leave": "01:30", "back": "03:00", "energy": 6}]}],
        "heat_pumps": [{"name": "heat", "max": 9, "cop": [2, 2, 4, 4], "heat_demand": 4, "capacity": 2}],
        "flexible_loads": [{"name": "pump", "energy": 9, "min": 1, "max": 5}],
    });
    let plan = plan(4, site, &[]);
    assert_close(&numbers(&plan["vehicles"]["car"]["power"]), &[-7.0, -5.0, 0.0, 0.0], 1e-6);
    assert_close(&numbers(&plan["heat_pumps"]["heat"]["power"]), &[2.0, 3.0, 0.5, 1.0], 1e-6);
    assert_close(&numbers(&plan["flexible_loads"]["pump"]["power"]), &[2.0, 5.0, 1.0, 1.0], 1e-6);
}

#[test]
fn an_inverter_clips_into_its_battery_and_takes_nothing_from_the_grid() {
    let site = json!({
        "demand": 5, "tariff": {"import_price": [0.01, 0.5, 0.4]}, "batteries": battery(json!({})),
        "renewables": [{"name": "roof", "available": [0, 6, 0]}],
        "inverters": [{"name": "hybrid", "devices": ["roof", "store"], "output_max": 4, "intake_max": 0}],
    });
    assert_close(&numbers(&plan(3, site, &[])["purchase"]), &[5.0, 1.0, 3.0], 1e-6);
}

#[test]
fn demand_comes_before_driving_and_driving_before_heat() {
    let site = json!({
        "demand": 2, "import_max": 5, "shed_price": 0.9,
        "vehicles": [{"name": "car", "capacity": 20, "energy_initial": 0, "charge_max": 10, "connected": [1, 0], "driving": [0, 4]}],
        "heat_pumps": [{"name": "heat", "max": 9, "cop": 3, "heat_demand": 3}],
    });
    let plan = plan(2, site, &[]);
    assert_close(&numbers(&plan["shed"]), &[0.0, 0.0], 1e-6);
    assert_close(&numbers(&plan["vehicles"]["car"]["shortfall"]), &[0.0, 1.0], 1e-6);
    assert_close(&numbers(&plan["heat_pumps"]["heat"]["shortfall"]), &[3.0, 0.0], 1e-6);
}

#[test]
fn a_store_over_its_limit_comes_down_as_fast_as_it_can() {
    let store = battery(json!({"energy_initial": 10, "energy_max": 5, "discharge_max": 3}));
    let ran = run(3, json!({"demand": 2, "export_max": 0, "batteries": store}), &[]);
    assert_close(&numbers(&ran.json()["microgrids"]["site"]["batteries"]["store"]["energy"]), &[8.0, 6.0, 5.0], 1e-6);
    assert_mentions(&ran.stderr, &["energy_max"]);
}

#[test]
fn likely_mistakes_get_advice() {
    let trip = json!([{"days": "friday", "leave": "08:00", "back": "18:00", "energy": 70}]);
    for (mut site, advice) in [
        (json!({"tariff": {"import_price": 32}}), "not in cents"),
        (json!({"tariff": {"import_price": 0.3, "peak_charges": [{"price": 0.04}]}}), "as low as a price of energy"),
        (json!({"shed_price": 3, "tariff": {"peak_charges": [{"price": 12}]}}), "will shed demand"),
        (
            json!({"vehicles": [{"name": "v", "capacity": 60, "energy_initial": 30, "charge_max": 11, "trips": trip}]}),
            "runs dry on the road, first on a Friday",
        ),
        (json!({"heat_pumps": [{"name": "h", "max": 1, "cop": 3, "heat_demand": 4, "capacity": 50}]}), "too small"),
        (json!({"flexible_loads": [{"name": "f", "energy": 30, "max": 1, "due": "06:00"}]}), "cannot draw its energy"),
    ] {
        site["demand"] = json!(1);
        let ran = run(2, site, &[]);
        ran.output();
        assert_mentions(&ran.stderr, &[advice]);
    }
}

#[test]
fn faults_name_their_place_and_remedy() {
    let period = |period: Value| json!({"import_max": {"default": 1, "periods": [period]}});
    for (mut site, parts) in [
        (period(json!({"value": 1, "from": "4pm"})), ["import_max.periods[0].from", "16:30"]),
        (period(json!({"value": 1, "days": ["weekday"]})), ["periods[0].days", "`weekdays`"]),
        (period(json!({"value": 1, "months": [13]})), ["periods[0].months", "at most 12"]),
        (period(json!({"value": -1})), ["import_max", "0 or more"]),
        (json!({"import_max": {"periods": []}}), ["import_max.default", "is missing"]),
        (
            json!({"tariff": {"peak_charges": [{"price": 1}, {"price": 2}]}}),
            ["duplicate peak charge", "a name of its own"],
        ),
        (
            json!({"batteries": battery(json!({})), "inverters": [{"name": "i", "devices": ["stor"]}]}),
            ["inverters.i.devices", "`store`"],
        ),
        (json!({"batteries": battery(json!({"energy_max": 80}))}), ["energy_max", "capacity of 10"]),
        (json!({"flexible_loads": [{"name": "f", "energy": 1, "min": 1, "max": 2}]}), ["f.min", "adds up to 2"]),
    ] {
        site["demand"] = json!(1);
        assert_mentions(run(2, site, &[]).refusal(), &parts);
    }
}

#[test]
fn behind_an_inverter_that_takes_nothing_a_target_yields_and_a_least_load_is_refused() {
    let inverters = json!([{"name": "i", "devices": ["store"], "intake_max": 0}]);
    let batteries = battery(json!({"energy_initial": 2, "energy_final": 8}));
    let unreachable = run(2, json!({"demand": 1, "batteries": batteries, "inverters": inverters}), &[]).json();
    assert_mentions(&unreachable["warnings"].to_string(), &["energy_final 8 is out of reach", "the nearest, 2,"]);
    let loads = json!([{"name": "store", "energy": 2, "min": 1, "max": 2}]);
    let ran = run(2, json!({"demand": 1, "flexible_loads": loads, "inverters": inverters}), &[]);
    assert_mentions(&ran.stderr, &["inverters.i", "intake_max"]);
}
