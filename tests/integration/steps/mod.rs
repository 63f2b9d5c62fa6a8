//! The message `step`, as a simulator sends it.

mod ends;
mod hedging;
mod messages;
mod random;
mod slots;

use gridnash::{Controller, Scenario};
use serde_json::{Value, json};

/// A run on tariffs or a known market, unless the scenario names another method.
struct Run {
    controller: Controller,
    slot: i64,
}

impl Run {
    fn new(mut scenario: Value) -> Self {
        (scenario["format"], scenario["power_unit"]) = (json!(1), json!("kW"));
        if scenario["method"].is_null() {
            scenario["method"] = json!({"name": "exact"});
        }
        Self { controller: Controller::new(Scenario::from_text(&scenario.to_string(), ".").unwrap()), slot: 0 }
    }

    /// One microgrid, "site", which pays 0.3 for imports unless it has a tariff.
    fn site(mut keys: Value) -> Self {
        keys["name"] = json!("site");
        if keys["tariff"].is_null() {
            keys["tariff"] = json!({"import_price": 0.3});
        }
        Self::new(json!({"microgrids": [keys]}))
    }

    fn ask(&mut self, request: Value) -> Value {
        serde_json::from_str(&self.controller.handle_json(request.to_string())).unwrap()
    }

    #[track_caller]
    fn step(&mut self, mut keys: Value) -> Value {
        (keys["type"], keys["horizon"]) = (json!("step"), json!(self.slot));
        let reply = self.ask(keys);
        assert_eq!(reply["type"], "setpoints", "in slot {}: {reply}", self.slot);
        self.slot += 1;
        reply
    }

    /// The same for "site" alone.
    #[track_caller]
    fn tell(&mut self, keys: Value) -> Value {
        self.step(json!({"microgrids": {"site": keys}}))["microgrids"]["site"].take()
    }

    #[track_caller]
    fn settle(&mut self, done: Value) {
        let reply = self.ask(json!({"type": "settle", "horizon": self.slot - 1, "microgrids": {"site": done}}));
        assert_eq!(reply["type"], "ok", "{reply}");
    }
}

#[track_caller]
fn at(tree: &Value, pointer: &str) -> f64 {
    tree.pointer(pointer).and_then(Value::as_f64).unwrap_or_else(|| panic!("no {pointer} in {tree}"))
}

fn battery(capacity: f64, energy: f64, power: f64) -> Value {
    json!({"name": "store", "capacity": capacity, "energy_initial": energy, "charge_max": power, "discharge_max": power})
}
