//! One slot whose true values are not the plan's, against closed forms.

use super::*;
use crate::support::assert_close;

/// A plan that was told nothing of the present slot.
fn unhedged(microgrids: Value) -> Value {
    json!({"forecast": "file", "microgrids": microgrids})
}

#[test]
fn unforeseen_sun_is_curtailed_where_exports_cost_money() {
    let mut run =
        Run::site(json!({"tariff": {"import_price": 0.2, "export_price": -0.1}, "renewables": [{"name": "roof"}]}));
    let roof = json!({"roof": {"available": 9, "available_forecast": 1}});
    let reply = run.step(unhedged(json!({"site": {"demand": 3, "demand_forecast": 3, "renewables": roof}})));
    assert_close(&[at(&reply, "/microgrids/site/purchase"), at(&reply, "/microgrids/site/cost")], &[0.0; 2], 1e-9);
}

#[test]
fn a_neighbour_gives_up_its_arbitrage_before_anyone_sheds() {
    let mut run = Run::new(json!({
        "horizon": {"slots": 2}, "market": {"intercept": [0.1, 0.5], "slope": 0}, "feeder": {"import_max": 30},
        "microgrids": [
            {"name": "mill", "shed_price": 4},
            {"name": "yard", "demand": 0, "batteries": [battery(60.0, 0.0, 60.0)]},
        ],
    }));
    let reply = run.step(unhedged(json!({"mill": {"demand": 18, "demand_forecast": 5}})));
    let found = ["mill/shed", "yard/batteries/store/power"].map(|key| at(&reply, &format!("/microgrids/{key}")));
    assert_close(&found, &[0.0, -12.0], 1e-6);
}

/// The battery holds 6 for the evening, when it is worth 0.5, and the load is 2 over its forecast.
#[test]
fn each_balancing_minimises_what_it_says() {
    for (balancing, price, purchase) in
        [("cost", 0.2, 5.0), ("cost", 0.9, 0.0), ("grid", 0.9, 2.0), ("batteries", 0.2, 3.0)]
    {
        let mut store = battery(6.0, 6.0, 6.0);
        store["energy_final"] = json!(0);
        let mut run = Run::new(json!({
            "horizon": {"slots": 2}, "replay": {"balancing": balancing},
            "microgrids": [{"name": "site", "tariff": {"import_price": [price, 0.5]}, "batteries": [store]}],
        }));
        let reply = run.step(unhedged(json!({"site": {"demand": 5, "demand_forecast": [3, 10]}})));
        assert_close(&[at(&reply, "/microgrids/site/purchase")], &[purchase], 1e-6);
    }
}

/// The line carries the purchase and a loss that grows with its square.
#[test]
fn probes_of_the_present_slot_keep_a_measured_limit_and_a_right_forecast_needs_none() {
    let mut run = Run::new(json!({
        "horizon": {"slots": 3}, "market": {"intercept": 0.1, "slope": 0}, "network_limits": [{"name": "line", "max": 55}],
        "microgrids": [{"name": "site", "generators": [{"name": "engine", "max": 80, "cost_linear": 0.4}]}],
    }));
    let line = |purchase: f64| purchase + 0.002 * purchase * purchase;
    for (slot, demand) in [70, 70, 95].into_iter().enumerate() {
        let site = json!({"demand": demand, "demand_forecast": 70});
        let mut reply =
            run.ask(json!({"type": "step", "horizon": slot, "commit_slots": 3, "microgrids": {"site": site}}));
        let mut present = 0;
        while reply["type"] == "probe" {
            present += usize::from(reply["present"] == true);
            let values = Vec::from_iter(crate::support::numbers(&reply["purchases"]["site"]).into_iter().map(line));
            reply = run
                .ask(json!({"type": "prices", "horizon": slot, "round": reply["round"], "measured": {"line": values}}));
        }
        assert_close(
            &[at(&reply, "/microgrids/site/purchase"), at(&reply, "/network_limits/line/value")],
            &[50.0, 55.0],
            0.1,
        );
        assert_eq!(present > 0, demand != 70, "{reply}");
    }
}
