//! What a run carries on, what a settlement corrects, and what is refused.

use super::*;
use crate::support::{Scratch, assert_close, assert_mentions};

#[test]
fn a_faulty_step_is_named_and_changes_nothing() {
    let site = || Run::site(json!({"batteries": [battery(10.0, 5.0, 5.0)], "renewables": [{"name": "roof"}]}));
    let good = |demand: Value| json!({"site": {"demand": demand, "renewables": {"roof": {"available": 1}}}});
    let (mut run, mut undisturbed) = (site(), site());
    let first = json!({"microgrids": good(json!(3)), "start": "2026-01-05T00:00:00Z"});
    assert_eq!(run.step(first.clone()), undisturbed.step(first));
    let step = |horizon: i64, microgrids: Value| json!({"type": "step", "horizon": horizon, "microgrids": microgrids});
    let with = |key: &str, value: Value| {
        let mut request = step(1, good(json!(3)));
        request[key] = value;
        request
    };
    let faults = [
        (step(1, json!({"site": {"demand": 3}})), "invalid", "microgrids.site.renewables.roof.available"),
        (step(1, good(json!(1e300))), "invalid", "microgrids.site.demand"),
        (step(1, good(json!([]))), "invalid", "microgrids.site.demand"),
        (step(1, good(json!("NaN"))), "invalid", "microgrids.site.demand"),
        (step(1, json!({"site": {"demand": 3, "demand_past": [1]}})), "invalid", "microgrids.site.demand_past"),
        (step(2, good(json!(3))), "out_of_order", "horizon"),
        (step(0, good(json!(4))), "out_of_order", "horizon"),
        (with("start", json!("2026-01-05T02:00:00Z")), "out_of_order", "start"),
        (with("commit_slots", json!(25)), "invalid", "commit_slots"),
        (with("forecast", json!("perfect")), "invalid", "microgrids.site.demand"),
        (with("network_limits", json!({"line": {"max": 1, "factors": {"site": 1}}})), "invalid", "network_limits"),
        (with("type", json!("plan")), "out_of_order", "type"),
        (
            json!({"type": "settle", "horizon": 0, "microgrids": {"site": {"shed": 1, "batteries": {"stor": {"power": 1}}}}}),
            "invalid",
            "microgrids.site.batteries.stor",
        ),
    ];
    for (request, code, field) in faults {
        let reply = run.ask(request);
        assert_eq!([&reply["code"], &reply["field"]], [code, field], "{reply}");
    }
    let next = json!({"microgrids": good(json!(4))});
    assert_eq!(run.step(next.clone()), undisturbed.step(next));
    assert_eq!(run.ask(json!({"type": "ledger"})), undisturbed.ask(json!({"type": "ledger"})));
}

#[test]
fn a_plan_refuses_the_keys_of_a_step() {
    let plan = json!({"type": "plan", "horizon": 0, "microgrids": {"site": {"demand": 1, "demand_forecast": 2}}});
    assert_eq!(Run::site(json!({})).ask(plan)["field"], "microgrids.site.demand_forecast");
}

#[test]
fn the_peak_that_is_carried_on_is_the_one_that_was_drawn() {
    let mut run = Run::site(json!({"tariff": {"import_price": 0.1, "peak_charges": [{"price": 10}]}}));
    assert_eq!(at(&run.tell(json!({"demand": 80})), "/peaks/peak"), 80.0);
    run.settle(json!({"purchase": 50}));
    let next = run.tell(json!({"demand": 60}));
    assert_close(&[at(&next, "/peaks/peak"), at(&next, "/cost")], &[60.0, 6.0 + 100.0], 1e-9);
}

#[test]
fn an_engine_that_tripped_stays_off_for_its_least_time() {
    let engine =
        json!({"name": "engine", "committable": true, "min": 2, "max": 10, "cost_linear": 0.1, "min_down_hours": 3});
    for is_settled in [true, false] {
        let mut run = Run::site(json!({"demand": 8, "generators": [engine]}));
        let on = |run: &mut Run, told: Value| at(&run.tell(told), "/generators/engine/on");
        assert_eq!([(); 5].map(|()| on(&mut run, json!({}))), [1.0; 5]);
        let measured = json!({"generators": {"engine": {"power": 0.01}}});
        let reading = if is_settled { (run.settle(measured), json!({})).1 } else { measured };
        assert_eq!([reading, json!({}), json!({})].map(|told| on(&mut run, told)), [0.0, 0.0, 1.0]);
    }
}

#[test]
fn a_store_goes_on_from_what_it_really_did_unless_it_is_read() {
    let mut run =
        Run::site(json!({"demand": 1, "import_max": 0, "shed_price": 9, "batteries": [battery(10.0, 10.0, 5.0)]}));
    let energy = |run: &mut Run, told: Value| at(&run.tell(told), "/batteries/store/energy");
    assert_close(&[energy(&mut run, json!({}))], &[9.0], 1e-6);
    run.settle(json!({"batteries": {"store": {"power": 4}}}));
    run.settle(json!({"batteries": {"store": {"power": 3}}}));
    assert_close(&[energy(&mut run, json!({}))], &[6.0], 1e-6);
    assert_close(&[energy(&mut run, json!({"batteries": {"store": {"soc": 0.3}}}))], &[2.0], 1e-6);
}

/// The battery buys 5 at 0.1 and gives them at 0.3.
#[test]
fn ledgers_make_a_study_with_its_baselines() {
    let tariff = json!({"import_price": {"default": 0.3, "periods": [{"to": "01:00", "value": 0.1}]}});
    let mut run = Run::site(json!({"tariff": tariff, "batteries": [battery(5.0, 0.0, 5.0)]}));
    let mut ledgers = Vec::new();
    for (name, baseline) in [("week", Value::Null), ("week/no-batteries", json!("no-batteries"))] {
        run.slot = 0;
        for _ in 0..6 {
            let site = json!({"demand": 2, "batteries": {"store": {"charge_max": 5}}});
            run.step(json!({"run": name, "baseline": baseline, "microgrids": {"site": site}}));
        }
        ledgers.push(run.ask(json!({"type": "ledger", "run": name})));
    }
    let scratch = Scratch::new();
    scratch.write("ledgers.json", json!(ledgers).to_string());
    scratch.run(&["report", "ledgers.json", "--out", "out"]).output();
    let summary: Value = serde_json::from_str(&scratch.read("out/summary.json")).unwrap();
    assert_close(&[at(&summary, "/total_cost"), at(&summary, "/value_of_batteries")], &[2.2, 1.0], 1e-6);
    assert_mentions(scratch.run(&["report", "ledgers.json", "--out", "out", "--run", "weak"]).refusal(), &["week"]);
}
