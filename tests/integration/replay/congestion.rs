//! Reactive power against a limit, and who pays for congestion, in closed forms.

use serde_json::{Value, json};

use super::Case;
use crate::support::{assert_close, assert_mentions};

const HOUR: [&str; 2] = ["--from=2024-01-01T00:00", "--to=2024-01-01T01:00"];

/// Two plants of 100 behind one limit, which the far one loads twice as much.
fn plants(inverter: Value) -> Value {
    let mut far = json!({"name": "wind", "available": 100});
    inverter.as_object().unwrap().iter().for_each(|(key, value)| far[key] = value.clone());
    json!({
        "horizon": {"slots": 2}, "market": {"intercept": 0.1, "slope": 0}, "method": {"name": "exact"},
        "microgrids": [
            {"name": "near", "demand": 0, "renewables": [{"name": "sun", "available": 100}]},
            {"name": "far", "demand": 0, "renewables": [far]},
        ],
        "network_limits": [{"name": "rise", "max": 240, "factors": {"near": -1, "far": -2}}],
    })
}

#[test]
fn the_far_plant_sets_the_price_and_pro_rata_curtails_more() {
    let mut scenario = plants(json!({}));
    scenario["replay"] = json!({"charge_congestion": true, "baselines": ["pro-rata", "central"]});
    let results = Case::new(scenario, &[]).replay(&HOUR);
    let both = |column| ["near", "far"].map(|name| results.microgrid(name, column)[0]);
    assert_close(&both("curtailed"), &[0.0, 30.0], 1e-5);
    assert_close(&both("network_price"), &[-0.05, -0.1], 1e-6);
    assert_close(&both("congestion_rent"), &[5.0, 7.0], 1e-5);
    assert_close(&both("cost"), &[-5.0, 0.0], 1e-5);
    let cut =
        ["near", "far"].map(|name| results.figure(&format!("/baselines/pro-rata/microgrids/{name}/energy/curtailed")));
    assert_close(&cut, &[20.0, 20.0], 1e-5);
    assert_close(
        &[results.figure("/system_cost"), results.figure("/baselines/central/system_cost")],
        &[-17.0, -17.0],
        1e-5,
    );
}

#[test]
fn an_inverter_absorbs_no_more_than_the_limit_needs_and_its_rating_allows() {
    let run = |inverter: Value| {
        let mut scenario = plants(inverter);
        scenario["network_limits"][0]["reactive_factors"] = json!({"far": -1});
        let results = Case::new(scenario, &[]).replay(&HOUR);
        [results.device("wind", "power")[0], results.device("wind", "reactive")[0]]
    };
    assert_close(&run(json!({"apparent_max": 200})), &[100.0, -60.0], 1e-3);
    assert_close(
        &run(json!({"apparent_max": 200, "power_factor_min": 0.96})),
        &[140.0 / (2.0 - 7.0 / 24.0), -140.0 / (48.0 / 7.0 - 1.0)],
        1e-3,
    );
    assert_close(&run(json!({"apparent_max": 200, "cost_reactive": 0.06})), &[70.0, 0.0], 1e-3);
    // The line 2·P − Q = 140 meets the circle at P = 56 + √1216.
    let [active, reactive] = run(json!({"apparent_max": 100}));
    assert!((99.5..=100.0 + 1e-6).contains(&active.hypot(reactive)));
    assert_close(&[active], &[56.0 + 1216_f64.sqrt()], 0.5);
}

#[test]
fn reactive_power_is_an_item_of_the_bill() {
    let mut scenario = plants(json!({"apparent_max": 200, "cost_reactive": 0.01}));
    scenario["network_limits"][0]["reactive_factors"] = json!({"far": -1});
    let results = Case::new(scenario, &[]).replay(&HOUR);
    assert_close(
        &["/totals/cost_by_source/reactive", "/total_cost"].map(|key| results.figure(key)),
        &[0.6, -19.4],
        1e-5,
    );
}

#[test]
fn a_reactive_key_that_cannot_be_meant_is_named() {
    let refusal = |scenario: Value| Case::new(scenario, &[]).run(&HOUR).refusal().to_owned();
    assert_mentions(
        &refusal(plants(json!({"apparent_max": 110, "power_factor_min": 1.2}))),
        &["wind.power_factor_min"],
    );
    let mut scenario = plants(json!({"apparent_max": 110}));
    scenario["network_limits"][0]["reactive_factors"] = json!({"near": -1});
    assert_mentions(&refusal(scenario), &["reactive_factors.near", "apparent_max"]);
    let mut scenario = plants(json!({}));
    scenario["microgrids"][0]["generators"] = json!([{"name": "engine", "min": 20, "max": 50, "apparent_max": 10}]);
    assert_mentions(&refusal(scenario), &["engine.apparent_max", "least power"]);
}
