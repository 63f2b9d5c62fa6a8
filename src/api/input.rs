//! Scenarios and plans, built from the keys of the manual.

use serde::Serialize;
use serde_json::{Value, json};

use crate::fields::ScenarioError;
use crate::model::PowerUnit;
use crate::scenario::Scenario;

/// Keys with their values, as in a scenario file or a plan. They are checked when the table is used.
#[derive(Clone, Debug, Serialize)]
pub struct Table(pub(super) Value);

impl Default for Table {
    fn default() -> Self {
        Self(json!({}))
    }
}

impl Table {
    /// A microgrid or a device of a scenario.
    pub fn named(name: &str) -> Self {
        Self::default().with("name", name)
    }

    /// Sets a key to a number, a text, a table, or a list of those.
    #[must_use]
    pub fn with(mut self, key: &str, value: impl Serialize) -> Self {
        self.0[key] = serde_json::to_value(value).unwrap_or_else(|error| error.to_string().into());
        self
    }
}

impl Scenario {
    /// Builds a scenario from the top-level `keys` of a scenario file. Load files are relative to the working folder.
    ///
    /// # Errors
    ///
    /// Every fault of the keys, each with its place.
    pub fn new(unit: PowerUnit, keys: Table) -> Result<Self, ScenarioError> {
        Self::from_keys(keys.with("format", 1).with("power_unit", unit).0)
    }
}

/// The request that begins a horizon. What it leaves out comes from the scenario.
#[derive(Clone, Debug)]
pub struct Plan(pub(super) Table);

impl Plan {
    /// `horizon` rises within a run.
    pub fn new(horizon: i64) -> Self {
        Self(Table::default().with("type", "plan").with("horizon", horizon))
    }

    /// Sets a top-level key, such as `run`, `start` or `max_rounds`.
    #[must_use]
    pub fn with(self, key: &str, value: impl Serialize) -> Self {
        Self(self.0.with(key, value))
    }

    /// Sets a microgrid's forecasts and readings.
    #[must_use]
    pub fn microgrid(mut self, name: &str, keys: Table) -> Self {
        let others = Some(self.0.0["microgrids"].take()).filter(Value::is_object);
        self.with("microgrids", others.map(Table).unwrap_or_default().with(name, keys))
    }
}
