//! Protocol 1, as a simulator sees it.

use serde_json::{Value, json};

use crate::simulator::{Simulator, plan, prices, with};
use crate::support::{assert_close, assert_mentions, numbers};

fn blind() -> Simulator {
    Simulator::new(json!({}))
}

fn knowing() -> Simulator {
    Simulator::new(json!({"method": {"name": "exact"}, "market": {"kind": "linear", "intercept": 0.1, "slope": 0.001}}))
}

fn north(update: Value) -> Value {
    with(plan(0), json!({"microgrids": {"north": update}}))
}

fn store(update: Value) -> Value {
    north(json!({"batteries": {"store": with(json!({"energy": null}), update)}}))
}

fn settle(horizon: i64, price: f64) -> Value {
    json!({"type": "settle", "horizon": horizon, "purchases": {"north": [70], "south": [60]}, "prices": [price]})
}

#[test]
fn hello_names_the_scenario() {
    let hello = blind().ask(&json!({"type": "hello", "token": "ignored"}));
    let expected = json!({"protocol": 1, "version": env!("CARGO_PKG_VERSION"), "slots": 3, "slot_minutes": 60,
        "power_unit": "kW", "microgrids": {"south": {"generators": ["engine"], "batteries": [], "renewables": []}}});
    assert_eq!(with(hello.clone(), expected), hello);
}

#[test]
fn a_dispatch_has_every_key_even_if_unused() {
    let dispatch = blind().dispatch(&plan(0));
    assert_eq!((&dispatch["run"], &dispatch["status"]), (&json!("default"), &json!("converged")));
    assert_eq!((&dispatch["warnings"], dispatch.get("congestion_price")), (&json!([]), None));
    let south = &dispatch["microgrids"]["south"];
    assert_eq!((&south["batteries"], &south["renewables"]), (&json!({}), &json!({})));
    assert_eq!(numbers(&south["shed"]), [0.0; 3]);
}

#[test]
fn faulty_requests_name_their_field_and_leave_the_run_as_it_was() {
    let mut simulator = blind();
    let good = prices(&simulator.ask(&plan(0)));
    let answer = |changes| with(good.clone(), changes);
    let faulty = [
        (json!({"type": "plna"}), "invalid type", "`plan`"),
        (json!({"horizon": 0}), "invalid type", "missing"),
        (json!({"type": "plan"}), "invalid horizon", "missing"),
        (json!({"type": "hello", "verbose": true}), "invalid verbose", "not a known key"),
        (json!({"type": "hello", "token": 12345}), "invalid token", "not text"),
        (json!({"type": "plan", "horizon": 1}), "invalid microgrids.south.demand", "missing"),
        (with(plan(0), json!({"horizon": 1.5})), "invalid horizon", "whole number"),
        (with(plan(0), json!({"horizon": u64::MAX})), "invalid horizon", "at most"),
        (with(plan(0), json!({"run": ""})), "invalid run", "at least 1"),
        (with(plan(0), json!({"max_rounds": -1})), "invalid max_rounds", "0 or more"),
        (with(plan(0), json!({"start": "2026-01-05 00:00"})), "invalid start", "offset"),
        (with(plan(0), json!({"slots": 100_000})), "too_large slots", "limit"),
        (with(plan(0), json!({"market": {"slope": 1}})), "invalid market", "price-model"),
        (with(plan(0), json!({"microgrids": {"nrth": {}}})), "invalid microgrids.nrth", "`north`"),
        (north(json!({"demnad": 1})), "invalid microgrids.north.demnad", "`demand`"),
        (north(json!({"demand": [1, 2]})), "invalid microgrids.north.demand", "has 2 values; the horizon has 3"),
        (north(json!({"demand": [1, null, 2]})), "invalid microgrids.north.demand", "null at index 1"),
        (north(json!({"demand": {"file": "load.csv"}})), "invalid microgrids.north.demand", "a number"),
        (north(json!({"export_max": -5})), "invalid microgrids.north.export_max", "0 or more"),
        (north(json!({"generators": {"engine": {}}})), "invalid microgrids.north.generators.engine", "none"),
        (north(json!({"import_max": 10})), "infeasible microgrids.north", "slot"),
        (store(json!({"soc": 55})), "invalid microgrids.north.batteries.store.soc", "percentage"),
        (store(json!({"soc": 0.5, "energy": 50})), "invalid microgrids.north.batteries.store.soc", "one of them"),
        (store(json!({"energy": 102})), "invalid microgrids.north.batteries.store.energy", "capacity of 100"),
        (store(json!({"final_slot": 3})), "invalid microgrids.north.batteries.store.final_slot", "0 to 2"),
        (plan(-1), "out_of_order horizon", "already at horizon 0"),
        (answer(json!({"round": 2})), "out_of_order round", "round 1"),
        (answer(json!({"horizon": 4})), "out_of_order horizon", "horizon 0"),
        (answer(json!({"run": "other"})), "out_of_order run", "send a step or a plan"),
        (answer(json!({"prices": [1, 1]})), "invalid prices", "has 2 values"),
        (answer(json!({"prices": [1, 1e300, 1]})), "invalid prices", "index 1"),
        (answer(json!({"prices": {"north": [1, 1, 1]}})), "invalid prices.south", "missing"),
        (settle(0, 0.1), "out_of_order type", "no dispatch yet"),
    ];
    for (request, verdict, remedy) in faulty {
        let reply = simulator.ask(&request);
        let text = |key: &str| reply[key].as_str().unwrap_or_default();
        assert_eq!(format!("{} {}", text("code"), text("field")), verdict, "{reply}");
        assert_mentions(text("message"), &[remedy]);
        assert!(!reply.to_string().contains("12345"), "a token was repeated");
        assert_eq!((reply["horizon"].as_i64(), &reply["round"]), (request["horizon"].as_i64(), &request["round"]));
    }
    assert_eq!(simulator.dispatch(&good), blind().dispatch(&plan(0)));
    assert_eq!(simulator.ask(&json!({"type": "status"}))["runs"].as_object().unwrap().len(), 1);
}

#[test]
fn what_is_not_one_json_object_is_refused() {
    let mut simulator = blind();
    for request in [&b""[..], b"\xff\xfe", b"{", b"[]", b"3", b"{} {}"] {
        assert_eq!(simulator.send(request)["code"], "malformed");
    }
    assert_eq!(simulator.send("[".repeat(100_000))["code"], "too_large");
    assert_eq!(simulator.send(format!("[{}[]]", "[],".repeat(400_000)))["code"], "too_large");
}

#[test]
fn pythons_nan_is_refused_at_its_place() {
    let reply =
        blind().send(r#"{"type": "prices", "run": "NaN", "horizon": 3, "round": 2, "prices": [1, NaN, -Infinity]}"#);
    let expected = json!({"code": "invalid", "field": "prices", "run": "NaN", "horizon": 3, "round": 2});
    assert_eq!(with(reply.clone(), expected), reply);
    assert_mentions(reply["message"].as_str().unwrap(), &["NaN at index 1"]);
}

#[test]
fn an_error_of_the_method_leaves_the_run_as_it_was() {
    let private = || Simulator::new(json!({"method": {"name": "price-signal"}}));
    let mut simulator = private();
    let mut reply = simulator.ask(&plan(0));
    while reply["type"] == "probe" {
        let nodal = with(prices(&reply), json!({"prices": {"north": [1, 1, 1], "south": [2, 2, 2]}}));
        assert_mentions(&simulator.ask(&nodal).to_string(), &["invalid", "price-model"]);
        reply = simulator.ask(&prices(&reply));
    }
    assert_eq!(reply, private().dispatch(&plan(0)));
}

#[test]
fn sending_every_request_twice_changes_nothing() {
    let (mut once, mut twice) = (blind(), blind());
    let mut ask = |request: &Value| {
        let reply = once.ask(request);
        assert_eq!([twice.ask(request), twice.ask(request)], [reply.clone(), reply.clone()]);
        reply
    };
    for horizon in 0..3 {
        let mut reply = ask(&plan(horizon));
        while reply["type"] == "probe" {
            reply = ask(&prices(&reply));
        }
        assert_eq!(ask(&settle(horizon, 0.13))["type"], "ok");
    }
}

#[test]
fn a_settlement_is_learnt_and_a_second_one_replaces_it() {
    let next_after = |settlements: &[f64]| {
        let mut simulator = blind();
        simulator.dispatch(&with(plan(0), json!({"max_rounds": 0})));
        settlements.iter().for_each(|&price| assert_eq!(simulator.ask(&settle(0, price))["type"], "ok"));
        simulator.dispatch(&with(plan(1), json!({"max_rounds": 0})))
    };
    assert_ne!(next_after(&[0.13]), next_after(&[]));
    assert_eq!(next_after(&[0.13]), next_after(&[0.13, 9.0, 0.13]));
}

#[test]
fn a_settlement_must_cover_the_same_slots_for_all() {
    let mut simulator = knowing();
    simulator.dispatch(&plan(0));
    for (changes, field) in [
        (json!({"purchases": {"south": [1, 2]}}), "purchases.south"),
        (json!({"purchases": {"north": [1, 2, 3, 4]}}), "purchases.north"),
        (json!({"prices": []}), "prices"),
    ] {
        assert_eq!(simulator.ask(&with(settle(0, 0.1), changes))["field"], field);
    }
}

#[test]
fn a_changed_plan_starts_afresh_and_runs_do_not_mix() {
    let (mut simulator, changed) = (blind(), north(json!({"demand": 75})));
    let probe = simulator.ask(&plan(0));
    simulator.ask(&prices(&probe));
    let other = simulator.ask(&with(plan(7), json!({"run": "other"})));
    assert_eq!(simulator.dispatch(&changed), blind().dispatch(&changed));
    assert_eq!(simulator.dispatch(&prices(&other))["microgrids"], blind().dispatch(&plan(7))["microgrids"]);
}

#[test]
fn status_counts_and_close_forgets() {
    let mut simulator = blind();
    let dispatch = simulator.dispatch(&plan(5));
    let run = &simulator.ask(&json!({"type": "status"}))["runs"]["default"];
    assert_eq!([&run["horizon"], &run["dispatches"], &run["rounds"]], [&json!(5), &json!(1), &dispatch["rounds"]]);
    for _ in 0..2 {
        assert_eq!(simulator.ask(&json!({"type": "close"}))["type"], "ok");
    }
    assert_eq!(simulator.dispatch(&plan(0)), blind().dispatch(&plan(0)));
}

#[test]
fn readings_set_the_start_but_not_the_target() {
    for (reading, start, is_clamped) in
        [(json!({"soc": 0.3}), 30.0, false), (json!({"energy": 101}), 100.0, true), (json!({"soc": -0.01}), 0.0, true)]
    {
        let dispatch = knowing().dispatch(&store(reading));
        let store = &dispatch["microgrids"]["north"]["batteries"]["store"];
        let (power, energy) = (numbers(&store["power"]), numbers(&store["energy"]));
        assert_close(&[energy[0] + power[0], energy[2]], &[start, 50.0], 1e-5);
        assert_eq!(dispatch["warnings"] != json!([]), is_clamped);
    }
}

#[test]
fn a_battery_without_a_reading_is_warned_of_after_the_first_horizon() {
    let mut simulator = knowing();
    assert_eq!(simulator.dispatch(&store(json!({})))["warnings"], json!([]));
    let later = simulator.dispatch(&with(store(json!({})), json!({"horizon": 1})));
    assert_mentions(&later["warnings"].to_string(), &["microgrids.north.batteries.store", "no reading"]);
}

#[test]
fn a_plan_overrides_the_scenario_for_its_own_horizon() {
    let changes = json!({
        "slots": 4, "market": {"intercept": [5, 5, 5, 5]}, "feeder": {"export_max": 0},
        "microgrids": {
            "north": {"demand": 60, "batteries": {"store": {"energy_final": 90, "final_slot": 1}}},
            "south": {"demand": 100, "generators": {"engine": {"power": 0, "max": [80, 80, 80, 70]}}},
        },
    });
    let mut simulator = knowing();
    let dispatch = simulator.dispatch(&with(plan(0), changes));
    let grids = &dispatch["microgrids"];
    assert_close(&numbers(&grids["south"]["generators"]["engine"]["power"]), &[30.0, 60.0, 80.0, 70.0], 1e-4);
    assert_close(&numbers(&grids["north"]["batteries"]["store"]["energy"]), &[70.0, 90.0, 70.0, 50.0], 1e-4);
    assert_close(&numbers(&dispatch["congestion_price"]), &[0.0; 4], 1e-6);
    assert_eq!(simulator.dispatch(&plan(1))["microgrids"], knowing().dispatch(&plan(1))["microgrids"]);
}

#[test]
fn a_method_that_must_know_the_market_takes_it_from_the_plan() {
    let mut simulator = Simulator::new(json!({"method": {"name": "exact"}}));
    assert_eq!(simulator.ask(&plan(0))["field"], "market");
    let market = json!({"market": {"intercept": 0.1, "slope": 0.001}});
    assert_eq!(simulator.dispatch(&with(plan(0), market)), knowing().dispatch(&plan(0)));
}
