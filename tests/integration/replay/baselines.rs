//! Baselines against closed forms.

use super::*;
use crate::support::{assert_close, assert_mentions};

/// Two equal microgrids each buy `p` of 100 at the price `0.002·p`, and make the rest at `0.001·(100 − p)²`.
/// The marginal cost `0.002·(100 − p)` meets a marginal bill of `0.002·p` for price-takers, `0.003·p` at the
/// equilibrium and `0.004·p` under cooperation.
#[test]
fn conduct_changes_the_cost_as_the_closed_form_says() {
    let engine = json!({"name": "engine", "max": 200, "cost_quadratic": 0.001});
    let microgrid = |name| json!({"name": name, "demand": column("load"), "generators": [engine]});
    let scenario = json!({"market": {"slope": 0.001}, "microgrids": [microgrid("a"), microgrid("b")]});
    let results = Case::new(scenario, &[("load", vec![100.0; 3])]).replay(&["--baselines", "cooperative,price-taking"]);
    let cost = |p: f64| 3.0 * 2.0 * (0.002 * p * p + 0.001 * (100.0 - p).powi(2));
    let pointers =
        ["/total_cost", "/baselines/cooperative/total_cost", "/baselines/price-taking/total_cost", "/price_of_anarchy"];
    let expected = [cost(40.0), cost(100.0 / 3.0), cost(50.0), cost(40.0) / cost(100.0 / 3.0)];
    assert_close(&pointers.map(|pointer| results.figure(pointer)), &expected, 1e-3);
}

fn arbitrage(import_max: f64) -> Case {
    let store = json!({
        "name": "store", "capacity": 50, "energy_initial": 0, "charge_max": 50, "discharge_max": 50, "discharge_efficiency": 0.8,
    });
    let microgrid = json!({
        "name": "lone", "demand": column("load"), "demand_forecast": 0, "import_max": import_max, "export_max": 0, "batteries": [store],
    });
    let scenario = json!({
        "horizon": {"slots": 2}, "market": {"intercept": [0.1, 0.3], "slope": 0}, "replay": {"commit_slots": 2, "forecast": "perfect"},
        "microgrids": [microgrid],
    });
    Case::new(scenario, &[("load", vec![10.0, 100.0])])
}

/// The battery buys 50 at 0.1 and gives 40 at 0.3. Expecting no demand, and unable to export, it rests.
#[test]
fn batteries_and_forecasts_are_worth_what_the_arbitrage_earns() {
    let case = arbitrage(200.0);
    let results = case.replay(&["--baselines"]);
    let pointers = ["/value_of_batteries", "/microgrids/lone/batteries/store/earnings", "/totals/battery_cycles"];
    assert_close(&pointers.map(|pointer| results.figure(pointer)), &[7.0, 7.0, 1.0], 1e-4);
    let misled = case.replay(&["--baselines", "--forecast", "file"]);
    assert_close(&[misled.figure("/cost_of_forecast_error"), misled.figure("/value_of_batteries")], &[7.0, 0.0], 1e-3);
}

#[test]
fn an_infeasible_baseline_is_reported_and_the_study_stands() {
    let case = arbitrage(80.0);
    let results = case.replay(&["--baselines"]);
    assert_mentions(&results.summary["baselines"]["no-batteries"]["error"].to_string(), &["infeasible", "lone"]);
    assert_eq!(results.summary["value_of_batteries"], Value::Null);
    assert_mentions(&case.0.read("out/report.html"), &["cannot be carried out"]);
}

/// Energy costs 0.1 on the first day and 0.3 on the second. Only a plan that sees both days carries 50 across midnight.
#[test]
fn perfect_foresight_plans_the_whole_period_at_once() {
    let store = json!({"name": "store", "capacity": 50, "energy_initial": 0, "charge_max": 10, "discharge_max": 10});
    let scenario = json!({
        "horizon": {"slots": 24}, "market": {"intercept": column("price"), "slope": 0},
        "replay": {"commit_slots": 24, "battery_target": "midnight"},
        "microgrids": [{"name": "lone", "demand": column("load"), "batteries": [store]}],
    });
    let case = Case::new(scenario, &[("load", vec![20.0; 48]), ("price", [[0.1; 24], [0.3; 24]].concat())]);
    let results = case.replay(&["--baselines", "perfect-foresight"]);
    let costs = ["/total_cost", "/baselines/perfect-foresight/total_cost"].map(|pointer| results.figure(pointer));
    assert_close(&costs, &[192.0, 182.0], 1e-4);
}

/// Without its battery the site cannot heat in the second hour, which makes that baseline look cheaper.
#[test]
fn a_baseline_that_leaves_more_unserved_is_not_compared() {
    let store = json!({"name": "store", "capacity": 2, "energy_initial": 0, "charge_max": 2, "discharge_max": 2});
    let pump = json!({"name": "pump", "max": 2, "cop": 3, "heat_demand": [0, 6]});
    let site = json!({"name": "site", "demand": column("load"), "import_max": [9, 1], "batteries": [store], "heat_pumps": [pump]});
    let scenario = json!({"horizon": {"slots": 2}, "market": {"intercept": 0.2, "slope": 0}, "microgrids": [site]});
    let case = Case::new(scenario, &[("load", vec![1.0; 2])]);
    let ran = case.run(&["--baselines", "no-batteries"]);
    assert_mentions(ran.output(), &["not compared", "leaves 6 kWh unserved", "upper bound"]);
    assert_eq!(Results::read(&case.0, "out").summary["value_of_batteries"], Value::Null);
}

/// The battery's 4 hold the first peak of 10 until they run out, refill under the new one of 13, and hold that.
#[test]
fn peak_threshold_holds_the_peak_so_far() {
    let store = json!({"name": "store", "capacity": 4, "energy_initial": 4, "charge_max": 9, "discharge_max": 9});
    let tariff = json!({"peak_charges": [{"price": 1, "peak_initial": 10}]});
    let scenario =
        json!({"microgrids": [{"name": "site", "demand": column("load"), "tariff": tariff, "batteries": [store]}]});
    let case = Case::new(scenario, &[("load", vec![13.0, 14.0, 10.0, 16.0])]);
    let results = case.replay(&["--baselines", "peak-threshold"]);
    let figures = ["peak_import", "energy/imported"]
        .map(|key| results.figure(&format!("/baselines/peak-threshold/totals/{key}")));
    assert_close(&figures, &[13.0, 49.0], 1e-6);
}
