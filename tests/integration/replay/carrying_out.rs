//! Setpoints against a reality that differs from the forecast. The price is 0.1 whatever is bought.

use super::*;
use crate::support::{assert_close, assert_mentions};

fn carried_out(microgrids: Value, feeder: Value, columns: &[(&str, Vec<f64>)]) -> Results {
    let scenario = json!({
        "horizon": {"slots": columns[0].1.len()}, "market": {"intercept": 0.1, "slope": 0}, "feeder": feeder,
        "replay": {"forecast": "file", "commit_slots": columns[0].1.len()}, "microgrids": microgrids,
    });
    Case::new(scenario, columns).replay(&["--method", "exact"])
}

#[test]
fn the_grid_takes_the_imbalance_then_generators_and_last_shedding_or_curtailment() {
    let microgrid = json!({
        "name": "lone", "demand": column("load"), "demand_forecast": 100, "import_max": 90, "export_max": 20, "shed_price": 2,
        "generators": [{"name": "cheap", "max": 10, "cost_linear": 0.01}, {"name": "dear", "max": 50, "cost_linear": 0.5}],
        "renewables": [{"name": "roof", "available": column("sun"), "available_forecast": 30}],
    });
    let columns = [("load", vec![115.0, 190.0, 100.0, 100.0]), ("sun", vec![30.0, 20.0, 70.0, 160.0])];
    let results = carried_out(json!([microgrid]), Value::Null, &columns);
    assert_close(&results.microgrid("lone", "purchase"), &[75.0, 90.0, 20.0, -20.0], 1e-5);
    assert_close(&results.microgrid("lone", "shed"), &[0.0, 20.0, 0.0, 0.0], 1e-5);
    assert_close(&results.microgrid("lone", "curtailed"), &[0.0, 0.0, 0.0, 40.0], 1e-5);
    assert_close(&results.microgrid("lone", "cost"), &[7.6, 74.1, 2.1, -2.0], 1e-5);
    let keys =
        ["energy/imported", "energy/exported", "energy/renewables", "energy/curtailed", "energy/shed", "peak_import"];
    let figures = keys.map(|key| results.figure(&format!("/microgrids/lone/{key}")));
    assert_close(&figures, &[185.0, 20.0, 240.0, 40.0, 20.0, 90.0], 1e-4);
}

#[test]
fn what_the_plan_shed_or_curtailed_is_given_back_first() {
    let microgrid = json!({
        "name": "lone", "demand": column("load"), "demand_forecast": [150, 10], "import_max": 100, "export_max": 20,
        "shed_price": 2, "renewables": [{"name": "roof", "available": [0, 80]}],
    });
    let results = carried_out(json!([microgrid]), Value::Null, &[("load", vec![110.0, 40.0])]);
    assert_close(&results.microgrid("lone", "purchase"), &[100.0, -20.0], 1e-5);
    assert_close(&results.microgrid("lone", "shed"), &[10.0, 0.0], 1e-5);
    assert_close(&results.device("roof", "power"), &[0.0, 60.0], 1e-5);
}

#[test]
fn a_full_feeder_cuts_those_who_left_the_plan() {
    let microgrid = |name: &str| json!({"name": name, "demand": column(name), "demand_forecast": 100, "shed_price": 2});
    let columns = [("a", vec![160.0; 2]), ("b", vec![130.0; 2]), ("c", vec![90.0; 2])];
    let results = carried_out(json!(["a", "b", "c"].map(microgrid)), json!({"import_max": 320}), &columns);
    assert_close(&["a", "b", "c"].map(|name| results.microgrid(name, "shed")[0]), &[40.0, 20.0, 0.0], 1e-2);
}

#[test]
fn without_a_shed_price_devices_step_in_first_and_what_is_left_is_reported() {
    let microgrid = json!({
        "name": "lone", "demand": column("load"), "demand_forecast": 100, "import_max": 100, "export_max": 0,
        "generators": [{"name": "engine", "min": 5, "max": 30, "cost_linear": 0.5}],
        "batteries": [{"name": "store", "capacity": 10, "energy_initial": 10, "charge_max": 1, "discharge_max": 50, "cost_linear": 0.01}],
    });
    let results = carried_out(json!([microgrid]), Value::Null, &[("load", vec![125.0, 140.0, 2.0])]);
    assert_close(&results.device("store", "energy"), &[0.0, 0.0, 1.0], 1e-5);
    assert_close(&results.device("engine", "power"), &[15.0, 30.0, 5.0], 1e-5);
    assert_close(&results.microgrid("lone", "shed"), &[0.0, 10.0, 0.0], 1e-5);
    assert_close(&results.microgrid("lone", "purchase"), &[100.0, 100.0, -2.0], 1e-5);
    assert_mentions(&results.warnings(), &["shed at no cost", "beyond its limit"]);
}

#[test]
fn generators_move_in_merit_order() {
    let engine = |name, cost| json!({"name": name, "max": 20, "cost_linear": cost});
    let microgrid = json!({
        "name": "lone", "demand": column("load"), "demand_forecast": 30, "import_max": 0, "export_max": 0,
        "generators": [engine("dear", 0.9), engine("cheap", 0.2), engine("middle", 0.5)],
    });
    let results = carried_out(json!([microgrid]), Value::Null, &[("load", vec![45.0, 15.0])]);
    let powers = ["cheap", "middle", "dear"].map(|name| results.device(name, "power")).concat();
    assert_close(&powers, &[20.0, 15.0, 20.0, 0.0, 5.0, 0.0], 1e-5);
}

#[test]
fn what_is_shed_or_curtailed_for_the_price_stays_so() {
    let microgrid = json!({
        "name": "lone", "demand": column("load"), "demand_forecast": 10, "shed_price": 1,
        "renewables": [{"name": "roof", "available": [8, 0]}],
    });
    let scenario = json!({
        "horizon": {"slots": 2}, "market": {"intercept": [-0.1, 2], "slope": 0}, "microgrids": [microgrid],
        "replay": {"forecast": "file", "commit_slots": 2},
    });
    let results = Case::new(scenario, &[("load", vec![12.0; 2])]).replay(&["--method", "exact"]);
    assert_close(&results.microgrid("lone", "purchase"), &[12.0, 2.0], 1e-5);
}
