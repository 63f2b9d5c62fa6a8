//! The parts of replies that have a key for each device kind.

use std::borrow::Cow;

use indexmap::IndexMap;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::devices::{self, KINDS};
use crate::model::{Device, Kind, Microgrid, Role};

/// A device's series by their names.
pub type Outputs<T = Vec<f64>> = IndexMap<Cow<'static, str>, T>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct ByKind<T>(pub IndexMap<Cow<'static, str>, T>);

impl<T> ByKind<T> {
    pub fn new(is_present: impl Fn(&Kind) -> bool, mut part: impl FnMut(&'static Kind) -> T) -> Self {
        Self(devices::listed(is_present).into_iter().map(|kind| (kind.table.into(), part(kind))).collect())
    }
}

impl<T: Clone> ByKind<IndexMap<String, Outputs<T>>> {
    /// The `outputs` of each named device by its place, with the `reactive` powers of those that choose theirs.
    pub fn of_devices(grid: &Microgrid, reactive: &[T], outputs: impl Fn(usize, &Device) -> Outputs<T>) -> Self {
        let own = grid.own_reactive();
        let one = |(d, device): (usize, &Device)| {
            let mut outputs = outputs(d, device);
            outputs.extend(own[d].and_then(|k| Some((Kind::REACTIVE.into(), reactive.get(k)?.clone()))));
            (device.name.clone(), outputs)
        };
        let of_kind = |kind: &Kind| {
            let table = kind.table;
            grid.named_devices().iter().enumerate().filter(move |(_, device)| device.kind.table == table)
        };
        let mut all = Self::new(|kind| of_kind(kind).next().is_some(), |kind| of_kind(kind).map(one).collect());
        for (name, supply) in grid.reactive_inverters().filter_map(|(k, name)| Some((name, reactive.get(k)?))) {
            all.0
                .entry(Kind::INVERTERS.into())
                .or_default()
                .insert(name.into(), [(Kind::REACTIVE.into(), supply.clone())].into());
        }
        all
    }
}

/// What a reply holds for one kind.
pub trait Part {
    const NAME: &str;

    fn schema(kind: &Kind) -> Value;
}

impl Part for Vec<String> {
    const NAME: &str = "DeviceNames";

    fn schema(_: &Kind) -> Value {
        json!({ "type": "array", "items": { "type": "string" } })
    }
}

impl Part for IndexMap<String, Outputs> {
    const NAME: &str = "DeviceSetpoints";

    fn schema(kind: &Kind) -> Value {
        by_device(kind, |meaning| json!({ "description": meaning, "type": "array", "items": { "type": "number" } }))
    }
}

impl Part for IndexMap<String, Outputs<f64>> {
    const NAME: &str = "PresentDeviceSetpoints";

    fn schema(kind: &Kind) -> Value {
        by_device(kind, |meaning| json!({ "description": meaning, "type": "number" }))
    }
}

fn by_device(kind: &Kind, form: impl Fn(&str) -> Value) -> Value {
    let mut outputs: Map<_, _> = kind.outputs.iter().map(|output| (output.name.into(), form(output.meaning))).collect();
    if kind.role == Role::Load {
        outputs.insert(Kind::SHORTFALL.into(), form("The energy that its own demand lacks in each slot."));
    }
    outputs.insert(Kind::REACTIVE.into(), form("The reactive power that it supplies, if it chooses that."));
    outputs.insert(Kind::NETWORK_PRICE.into(), form("What the network's limits add to the price at its own bus."));
    json!({ "type": "object", "additionalProperties": { "type": "object", "properties": outputs } })
}

impl<T: Part> JsonSchema for ByKind<T> {
    fn schema_name() -> Cow<'static, str> {
        T::NAME.into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        let required = KINDS.iter().filter(|kind| devices::is_always_listed(kind)).map(|kind| kind.table);
        let parts = ByKind::new(|_| true, T::schema).0;
        json_schema!({ "type": "object", "required": required.collect::<Vec<_>>(), "properties": parts })
    }
}
