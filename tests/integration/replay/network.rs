//! Network limits in a study.

use serde_json::json;

use super::{Case, Row, column, select, swinging, two_microgrids, two_microgrids_data};
use crate::support::{assert_close, assert_mentions};

fn limits(case: &Case) -> Vec<Row> {
    csv::Reader::from_path(case.0.path("out/network_limits.csv")).unwrap().deserialize().map(Result::unwrap).collect()
}

#[test]
fn congestion_costs_what_the_engine_costs_beyond_the_grid() {
    let demand = swinging(48, 200.0);
    let scenario = json!({
        "market": {"intercept": 0.1, "slope": 0},
        "microgrids": [{"name": "a", "demand": column("a"), "generators": [{"name": "engine", "max": 200, "cost_linear": 0.3}]}],
        "network_limits": [{"name": "line", "max": 120.25, "factors": {"a": 0.5}, "offset": 10}],
    });
    let case = Case::new(scenario, &[("a", demand.clone())]);
    let results = case.replay(&["--forecast", "perfect", "--method", "exact", "--commit-slots", "24"]);
    let excess: Vec<f64> = demand.iter().map(|demand| (demand - 220.5).max(0.0)).collect();
    assert_close(&results.device("engine", "power"), &excess, 1e-5);
    assert_close(&[results.figure("/cost_of_congestion")], &[0.2 * excess.iter().sum::<f64>()], 1e-4);
    let prices: Vec<f64> = excess.iter().map(|excess| if *excess > 0.0 { 0.4 } else { 0.0 }).collect();
    assert_close(&select(&limits(&case), "limit", "line", "price"), &prices, 1e-6);
    assert_mentions(&case.0.read("out/report.html"), &["Cost of congestion", "1 of 1 limits bind"]);
}

#[test]
fn a_slot_keeps_limits_that_a_wrong_forecast_would_breach() {
    let mut scenario = two_microgrids();
    scenario["microgrids"][0]["batteries"][0]["bus"] = json!("yard");
    scenario["network_limits"] = json!([
        {"name": "line", "max": 270, "factors": {"north": 1, "south": 0.4}},
        {"name": "spur", "min": -30, "max": 30, "factors": {"yard": 1}},
    ]);
    let case = Case::new(scenario, &two_microgrids_data(72));
    let results = case.replay(&["--forecast", "persistence", "--commit-slots", "24", "--baselines", "no-batteries"]);
    let [north, south] = ["north", "south"].map(|name| results.microgrid(name, "purchase"));
    let line: Vec<f64> = north.iter().zip(&south).map(|(north, south)| north + 0.4 * south).collect();
    assert_close(&select(&limits(&case), "limit", "line", "value"), &line, 1e-6);
    assert_close(&[line.iter().copied().fold(0.0, f64::max)], &[270.0], 1e-4);
    assert!(results.device("store", "power").iter().all(|power| power.abs() <= 30.0001));
    assert!(results.figure("/value_of_batteries") > 0.0);
}

#[test]
fn a_network_that_others_overload_ends_no_study() {
    let scenario = json!({
        "market": {"intercept": 0.1, "slope": 1e-4},
        "microgrids": [{"name": "a", "demand": 100, "generators": [{"name": "engine", "max": 30, "cost_linear": 0.3}]}],
        "network_limits": [{"name": "line", "max": 300, "factors": {"a": 1}, "offset": column("others")}],
    });
    let others = swinging(48, 200.0);
    let case = Case::new(scenario, &[("others", others.clone())]);
    let results = case.replay(&["--commit-slots", "24"]);
    let least: Vec<f64> = others.iter().map(|others| (others + 100.0).min((others + 70.0).max(300.0))).collect();
    assert_close(&select(&limits(&case), "limit", "line", "value"), &least, 1e-3);
    assert_eq!(results.figure("/totals/energy/shed"), 0.0);
    assert_mentions(&results.warnings(), &["network_limits.line: was breached by"]);
}
