//! Damaged scenarios and requests: neither parser panics, and each says what is wrong.

use gridnash::{Controller, Scenario};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

use crate::simulator::{self, Simulator, plan, prices, with};

fn odd_value() -> impl Strategy<Value = Value> {
    select(vec![
        json!(null),
        json!(true),
        json!(0),
        json!(-1),
        json!(1),
        json!(0.5),
        json!(95),
        json!(1e-300),
        json!(1e300),
        json!(u64::MAX),
        json!(i64::MIN),
        json!(""),
        json!("north"),
        json!("\0NaN"),
        json!("9999-12-31T23:00:00Z"),
        json!([]),
        json!([1, 2, 3]),
        json!([[], {}]),
        json!({}),
        json!({"file": "absent.csv"}),
        json!({"recording": 7}),
    ])
}

fn pointers(value: &Value, at: &str, found: &mut Vec<String>) {
    let entries = value.as_object().into_iter().flatten().map(|(key, inner)| (key.clone(), inner));
    let items = value.as_array().into_iter().flatten().enumerate().map(|(index, inner)| (index.to_string(), inner));
    for (key, inner) in entries.chain(items) {
        let pointer = format!("{at}/{key}");
        pointers(inner, &pointer, found);
        found.push(pointer);
    }
}

/// The text of one of `trees` with some values replaced, and now and then with some bytes changed as well.
fn damaged(trees: Vec<Value>, write: fn(&Value) -> String) -> impl Strategy<Value = Vec<u8>> {
    let values = prop::collection::vec((any::<Index>(), odd_value()), 1..3);
    let bytes = prop::option::weighted(0.3, prop::collection::vec(any::<(Index, u8)>(), 1..4));
    (select(trees), values, bytes).prop_map(move |(mut tree, values, bytes)| {
        for (index, value) in values {
            let mut found = Vec::new();
            pointers(&tree, "", &mut found);
            *tree.pointer_mut(index.get::<String>(&found)).unwrap() = value;
        }
        let mut text = write(&tree).into_bytes();
        bytes.into_iter().flatten().for_each(|(index, byte)| *index.get_mut(&mut text) = byte);
        text
    })
}

fn scenarios() -> Vec<Value> {
    let rest = json!({"time_zone": "Asia/Kolkata", "horizon": {"slot_minutes": 480}, "feeder": {"import_max": 400},
        "method": {"name": "exact", "max_rounds": 9, "tolerance": 0.001, "seed": 1}, "replay": {"commit_slots": 1}});
    let markets = [
        json!({"kind": "linear", "intercept": [1, 2, 3], "slope": 0.01}),
        json!({"kind": "polynomial", "coefficients": [0.1, [0.01, 0.01, 0.02]]}),
        json!({"kind": "curve", "points": [[0, 0.1], [100, 0.2]]}),
    ];
    markets.map(|market| with(with(simulator::scenario(), rest.clone()), json!({ "market": market }))).to_vec()
}

fn requests() -> Vec<Value> {
    let store = json!({"energy_min": 5, "energy_final": 40, "final_slot": 1, "charge_max": [9, 9, 9]});
    let grids =
        json!({"north": {"batteries": {"store": store}}, "south": {"generators": {"engine": {"power": 9, "min": 1}}}});
    let more =
        json!({"run": "default", "start": "2026-03-29T00:00:00Z", "slots": 3, "max_rounds": 9, "microgrids": grids});
    vec![
        with(plan(0), more),
        prices(&Simulator::new(json!({})).ask(&plan(0))),
        json!({"type": "settle", "horizon": 0, "purchases": {"north": [1], "south": [2]}, "prices": {"north": [1], "south": [1]}}),
    ]
}

fn as_toml(tree: &Value) -> String {
    toml::to_string(tree).unwrap_or_else(|_| tree.to_string())
}

#[test]
fn a_comment_above_json_is_named_as_such() {
    for comment in ["// mill\n", "\n# mill\n# north\n", "/* mill\n */ "] {
        let error = Scenario::from_text(&format!("{comment}{}", simulator::scenario()), ".").err().unwrap();
        assert!(error.to_string().contains("JSON, which has no comments"), "{error}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_damaged_scenario_is_refused_or_works(text in damaged(scenarios(), as_toml)) {
        match Scenario::from_text(&String::from_utf8_lossy(&text), ".") {
            Ok(scenario) => {
                scenario.warnings();
                let reply = Simulator(Controller::new(scenario)).ask(&plan(0));
                prop_assert_ne!(&reply["code"], "internal", "{}", reply);
            }
            Err(error) => {
                let is_placed = |fault: &gridnash::Fault| !fault.place.is_empty() || fault.to_string().contains("line");
                prop_assert!(!error.faults.is_empty() && error.faults.iter().all(is_placed), "{}", error);
            }
        }
    }

    #[test]
    fn a_damaged_request_is_taken_or_changes_nothing(request in damaged(requests(), Value::to_string)) {
        let (mut simulator, mut undisturbed) = (Simulator::new(json!({})), Simulator::new(json!({})));
        let next = prices(&simulator.ask(&plan(0)));
        let reply = simulator.send(&request);
        if reply["type"] == "error" {
            prop_assert!(reply["code"] == "malformed" || reply["field"].is_string(), "{}", reply);
            undisturbed.ask(&plan(0));
            prop_assert_eq!(simulator.ask(&next), undisturbed.ask(&next));
        }
    }
}
