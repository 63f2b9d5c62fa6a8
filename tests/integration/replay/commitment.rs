//! Generators that switch on and off, from horizon to horizon and within a slot.

use super::*;
use crate::support::{assert_close, assert_mentions};

fn engine(keys: Value) -> Value {
    let mut engine =
        json!({"name": "engine", "committable": true, "min": 4, "max": 10, "cost_linear": 0.2, "cost_fixed": 1});
    engine.as_object_mut().unwrap().extend(keys.as_object().unwrap().clone());
    engine
}

fn site(slots: usize, limit: f64, generators: Vec<Value>) -> Value {
    json!({
        "horizon": {"slots": slots}, "market": {"intercept": 1, "slope": 0}, "method": {"name": "exact"},
        "microgrids": [{
            "name": "site", "demand": column("load"), "import_max": limit, "export_max": limit, "shed_price": 9,
            "generators": generators,
        }],
    })
}

#[test]
fn least_times_hold_across_horizons() {
    // It pays to run only at a load of 8. A horizon of one slot sees no further.
    let mut scenario = site(1, 20.0, vec![engine(json!({"min_up_hours": 3, "min_down_hours": 2, "cost_start": 0.5}))]);
    scenario["market"]["intercept"] = column("price");
    let price = vec![0.1, 1.0, 0.1, 0.1, 0.1, 1.0, 1.0, 1.0];
    let results = Case::new(scenario, &[("load", vec![8.0; 8]), ("price", price)]).replay(&[]);
    assert_eq!(results.device("engine", "on"), [0.0, 1.0, 1.0, 1.0, 0.0, 0.0, 1.0, 1.0]);
    assert_eq!(results.device("engine", "power"), [0.0, 10.0, 4.0, 4.0, 0.0, 0.0, 10.0, 10.0]);
    assert_eq!(results.device("engine", "start"), [0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0]);
    let figure = |key: &str| results.figure(&format!("/microgrids/site/commitment/engine/{key}"));
    assert_eq!([figure("running_hours"), figure("starts")], [5.0, 2.0]);
    assert_close(&[figure("cost")], &[0.2 * 38.0 + 5.0 + 2.0 * 0.5], 1e-9);
    assert_eq!(results.warnings(), "[]");
}

#[test]
fn a_slot_starts_an_engine_before_it_sheds() {
    let reserve = engine(json!({"name": "reserve", "min": 2, "cost_linear": 0.5, "min_up_hours": 2}));
    let mut scenario = site(4, 0.0, vec![engine(json!({})), reserve]);
    scenario["microgrids"][0]["demand_forecast"] = json!(8);
    scenario["replay"] = json!({"forecast": "file", "commit_slots": 4});
    let results = Case::new(scenario, &[("load", vec![8.0, 11.0, 8.0, 8.0])]).replay(&[]);
    assert_close(&results.device("reserve", "power"), &[0.0, 2.0, 2.0, 0.0], 1e-9);
    assert_close(&results.device("engine", "power"), &[8.0, 9.0, 6.0, 8.0], 1e-9);
    assert_eq!(results.figure("/totals/energy/shed"), 0.0);
}

#[test]
fn an_engine_whose_output_has_nowhere_to_go_stops_early_with_a_warning() {
    let scenario = site(1, 0.0, vec![engine(json!({"min_up_hours": 3}))]);
    let results = Case::new(scenario, &[("load", vec![8.0, 1.0, 8.0])]).replay(&[]);
    assert_eq!(results.device("engine", "on"), [1.0, 0.0, 1.0]);
    assert_close(&results.microgrid("site", "purchase"), &[0.0; 3], 1e-9);
    assert_mentions(&results.warnings(), &["generators.engine", "min_up_hours"]);
}

#[test]
fn a_method_that_needs_convex_sets_names_one_that_works() {
    let case = Case::new(site(2, 20.0, vec![engine(json!({}))]), &[("load", vec![8.0; 2])]);
    for method in ["price-signal", "gradient-play", "one-point"] {
        assert_mentions(&case.run(&["--method", method]).stderr, &["generators.engine", "price-model or exact"]);
    }
    assert_eq!(case.replay(&["--method", "price-model"]).device("engine", "on"), [1.0; 2]);
}
