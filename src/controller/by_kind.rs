//! The parts of replies that have a key for each device kind.

use std::borrow::Cow;

use indexmap::IndexMap;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::devices::KINDS;
use crate::model::Kind;

/// A device's series by their names.
pub type Outputs = IndexMap<Cow<'static, str>, Vec<f64>>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct ByKind<T>(pub IndexMap<Cow<'static, str>, T>);

impl<T> ByKind<T> {
    pub fn new(mut part: impl FnMut(&'static Kind) -> T) -> Self {
        Self(KINDS.iter().map(|kind| (kind.table.into(), part(kind))).collect())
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
        let series = |meaning| json!({ "description": meaning, "type": "array", "items": { "type": "number" } });
        let outputs: Map<_, _> =
            kind.outputs.iter().map(|output| (output.name.into(), series(output.meaning))).collect();
        json!({ "type": "object", "additionalProperties": { "type": "object", "properties": outputs } })
    }
}

impl<T: Part> JsonSchema for ByKind<T> {
    fn schema_name() -> Cow<'static, str> {
        T::NAME.into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        let parts = ByKind::new(T::schema).0;
        json_schema!({ "type": "object", "required": parts.keys().collect::<Vec<_>>(), "properties": parts })
    }
}
