//! From the bytes of a message to a request, or to an error that names the field.
//!
//! A sound request goes straight into its type. Only one at fault is read again, as a tree, to say what is wrong.

use std::sync::LazyLock;

use chrono::{DateTime, Utc};
use indexmap::IndexMap;
use serde::de::IntoDeserializer;
use serde::de::value::MapDeserializer;
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;
use serde_json::{Value, json};

use super::{Code, Refusal, Request};
use crate::fields::limits::{MAX_DEPTH, MAX_NAME};
use crate::fields::{Excerpt, Fault, suggestion};
use crate::scenario::{json, shape};

/// Keys, objects and arrays in one request: more than a plan for the largest scenario has.
const MAX_PARTS: usize = 400_000;
/// A tree takes some 70 bytes a value, so a request with more values gets a shorter diagnosis.
const MAX_DIAGNOSED: usize = 500_000;

const TYPES: [&str; 8] = ["step", "plan", "prices", "settle", "ledger", "hello", "status", "close"];

/// The value of a key, as text or as a tree.
trait Field<'a>: Deserializer<'a, Error = serde_json::Error> + IntoDeserializer<'a, serde_json::Error> + Copy {}
impl<'a> Field<'a> for &'a RawValue {}
impl<'a> Field<'a> for &'a Value {}

pub struct Parsed {
    pub request: Request,
    pub token: Option<String>,
}

/// The JSON Schema of a request.
pub fn schema() -> &'static Value {
    static SCHEMA: LazyLock<Value> = LazyLock::new(|| {
        let mut schema = schemars::schema_for!(Request).to_value();
        for form in schema["oneOf"].as_array_mut().into_iter().flatten() {
            form["properties"]["token"] =
                json!({ "description": "The shared secret, where the daemon wants one.", "type": ["string", "null"] });
        }
        schema
    });
    &SCHEMA
}

pub fn parse(bytes: &[u8]) -> Result<Parsed, Refusal> {
    let text = str::from_utf8(bytes).map_err(|error| malformed(format!("is not UTF-8 ({error})")))?;
    let text = text.strip_prefix('\u{feff}').unwrap_or(text);
    let extent = json::extent(text);
    if extent.too_deep {
        return Err(Refusal::new(Code::TooLarge, format!("the request nests deeper than {MAX_DEPTH} levels")));
    }
    if extent.parts > MAX_PARTS {
        return Err(Refusal::new(Code::TooLarge, format!("the request has over {MAX_PARTS} keys, objects and arrays")));
    }
    let fields = serde_json::from_str::<IndexMap<String, &RawValue>>(text);
    let cause = match fields.as_ref().map(typed) {
        Ok(Ok(parsed)) => return Ok(parsed),
        Ok(Err(cause)) => Refusal::new(Code::Invalid, Excerpt(&cause).to_string()),
        Err(error) => malformed(format!("is not a JSON object ({})", Excerpt(&error.to_string()))),
    };
    let tree = (extent.commas <= MAX_DIAGNOSED).then(|| json::parse_leniently(text).ok()).flatten();
    Err(match (tree.filter(Value::is_object), fields) {
        (Some(tree), _) => explained(cause, tree),
        (None, Ok(fields)) => echoing(cause, &head(|key| short_value(fields.get(key)?))),
        (None, Err(_)) => cause,
    })
}

/// The same for a request that is a tree already.
pub fn parse_tree(tree: &Value) -> Result<Parsed, Refusal> {
    let fields = tree.as_object().into_iter().flatten().map(|(key, value)| (key.clone(), value)).collect();
    typed(&fields).map_err(|cause| explained(Refusal::new(Code::Invalid, Excerpt(&cause).to_string()), tree.clone()))
}

fn explained(cause: Refusal, mut tree: Value) -> Refusal {
    let head = head(|key| tree.get(key).cloned());
    echoing(diagnose(&mut tree).map_or(cause, Refusal::from), &head)
}

fn malformed(cause: String) -> Refusal {
    Refusal::new(Code::Malformed, format!("the request {cause}; send one object, such as {{\"type\": \"hello\"}}"))
}

fn typed<'a>(fields: &IndexMap<String, impl Field<'a>>) -> Result<Parsed, String> {
    fn body<'a, T: Deserialize<'a>>(fields: &IndexMap<String, impl Field<'a>>) -> Result<T, String> {
        let own = fields.iter().filter(|(key, _)| !matches!(key.as_str(), "type" | "token"));
        let entries = MapDeserializer::new(own.map(|(key, value)| (key.as_str(), *value)));
        T::deserialize(entries).map_err(|error: serde_json::Error| error.to_string())
    }
    let text = |key: &str| {
        let text = fields.get(key).map_or(Ok(None), |value| Option::<String>::deserialize(*value));
        text.map_err(|_| format!("`{key}` must be text"))
    };
    let request = match text("type")?.as_deref() {
        Some("plan") => Request::Plan(body(fields)?),
        Some("step") => Request::Step(body(fields)?),
        Some("ledger") => Request::Ledger(body(fields)?),
        Some("prices") => Request::Prices(body(fields)?),
        Some("settle") => Request::Settle(body(fields)?),
        Some("hello") => Request::Hello(body(fields)?),
        Some("status") => Request::Status(body(fields)?),
        Some("close") => Request::Close(body(fields)?),
        _ => return Err(format!("`type` must be one of: {}", TYPES.join(", "))),
    };
    if !is_run_name(request.run()) {
        return Err(format!("`run` must be a name of 1 to {MAX_NAME} characters"));
    }
    Ok(Parsed { request, token: text("token")? })
}

fn is_run_name(name: &str) -> bool {
    (1..=MAX_NAME).contains(&name.chars().count()) && !name.contains(char::is_control)
}

fn diagnose(tree: &mut Value) -> Option<Fault> {
    let mut forms = schema()["oneOf"].as_array()?.iter();
    let Some(form) = forms.find(|form| form["properties"]["type"]["const"] == tree["type"]) else {
        let message = match tree["type"].as_str() {
            Some(kind) => format!("cannot be `{}`; {}", Excerpt(kind), suggestion(kind, &TYPES)),
            None => format!("is missing or not text; give one of: {}", TYPES.join(", ")),
        };
        return Some(Fault::new("type", message));
    };
    // The message must not repeat a secret, even one of the wrong type.
    if !tree["token"].is_null() && !tree["token"].is_string() {
        return Some(Fault::new("token", "is not text; send it as a JSON string"));
    }
    let fault = shape::check(tree, schema(), form, &mut |_, _, _| Ok(())).into_iter().next();
    fault.or_else(|| {
        let start = tree["start"].as_str().filter(|start| start.parse::<DateTime<Utc>>().is_err())?;
        let message = format!("is \"{}\"; give a time with its offset, such as 2026-01-05T00:00:00Z", Excerpt(start));
        Some(Fault::new("start", message))
    })
}

fn short_value(raw: &RawValue) -> Option<Value> {
    (raw.get().len() <= 8 * MAX_NAME).then(|| Value::deserialize(raw).ok()).flatten()
}

/// The request's run, horizon and round.
fn head(field: impl Fn(&str) -> Option<Value>) -> [Value; 3] {
    ["run", "horizon", "round"].map(|key| field(key).unwrap_or_default())
}

fn echoing(refusal: Refusal, [run, horizon, round]: &[Value; 3]) -> Refusal {
    let run = if run.is_null() { Some(super::DEFAULT_RUN) } else { run.as_str().filter(|name| is_run_name(name)) };
    Refusal { run: run.map(Into::into), horizon: horizon.as_i64(), round: usize::deserialize(round).ok(), ..refusal }
}
