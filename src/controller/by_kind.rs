//! The parts of replies that have a key for each device kind.

use std::borrow::Cow;

use indexmap::IndexMap;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::devices::{self, KINDS};
use crate::model::{Kind, Role};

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
