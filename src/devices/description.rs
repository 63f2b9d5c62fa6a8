//! What a client needs to know of a kind, so that it keeps no list of its own.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::kind::DeviceTable;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct KindDescription {
    /// Its key in a microgrid of a scenario or a message.
    pub table: String,
    /// Its name in tables of results.
    pub name: String,
    /// `dispatchable`, `curtailable`, `storage` or `load`.
    pub role: String,
    /// 1 if a positive `power` is fed into the microgrid, -1 if it is drawn.
    pub feeds: i8,
    /// Its series in a dispatch.
    pub outputs: Vec<String>,
    /// The keys of its part of a plan.
    pub keys: Vec<String>,
    /// Those that take a series.
    pub series: Vec<String>,
    /// Those that tell its state, the main one first.
    pub readings: Vec<String>,
    /// The one that must be forecast.
    pub uncertain: Option<String>,
}

impl KindDescription {
    pub(super) fn of<T: DeviceTable<Update: JsonSchema>>() -> Self {
        let schema = schemars::schema_for!(T::Update).to_value();
        let keys = || schema["properties"].as_object().into_iter().flatten();
        let series = keys().filter(|(_, form)| form["anyOf"][0]["$ref"] == "#/$defs/Values");
        Self {
            table: T::KIND.table.into(),
            name: T::KIND.name.into(),
            role: format!("{:?}", T::KIND.role).to_lowercase(),
            feeds: T::KIND.supply(1.0) as i8,
            outputs: T::KIND.outputs.iter().map(|output| output.name.into()).collect(),
            keys: keys().map(|(key, _)| key.clone()).collect(),
            series: series.map(|(key, _)| key.clone()).collect(),
            readings: T::READINGS.iter().map(|&key| key.into()).collect(),
            uncertain: T::UNCERTAIN.map(Into::into),
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn readings_are_numbers_of_a_plan_and_what_is_uncertain_is_a_series() {
        for kind in super::super::descriptions() {
            assert!(kind.readings.iter().all(|key| kind.keys.contains(key) && !kind.series.contains(key)), "{kind:?}");
            assert!(kind.uncertain.iter().all(|key| kind.series.contains(key)), "{kind:?}");
        }
    }
}
