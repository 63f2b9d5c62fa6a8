//! JSON as people's programs write it.

use serde_json::Value;

use crate::fields::limits::MAX_DEPTH;

/// Leads a text that stands for a number which JSON cannot hold.
const MARK: char = '\0';

/// The stand-in for `NaN` or an infinity, so that it can be refused at its place.
pub fn not_finite(value: f64) -> Value {
    Value::String(format!("{MARK}{value}"))
}

/// The number that `not_finite` stood in for.
pub fn as_not_finite(value: &Value) -> Option<f64> {
    value.as_str()?.strip_prefix(MARK)?.parse().ok().filter(|number: &f64| !number.is_finite())
}

/// What it would take to hold a text as a tree.
#[derive(Default)]
pub struct Extent {
    /// Keys, objects and arrays.
    pub parts: usize,
    pub commas: usize,
    pub too_deep: bool,
}

pub fn extent(text: &str) -> Extent {
    let (mut extent, mut depth) = (Extent::default(), 0);
    for (_, byte) in outside_strings(text) {
        match byte {
            b',' => extent.commas += 1,
            b':' => extent.parts += 1,
            b'[' | b'{' if depth == MAX_DEPTH => return Extent { too_deep: true, ..extent },
            b'[' | b'{' => (depth, extent.parts) = (depth + 1, extent.parts + 1),
            b']' | b'}' => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    extent
}

/// Parses JSON, taking also the `NaN` and `Infinity` that Python writes.
pub fn parse_leniently(text: &str) -> Result<Value, String> {
    let values = crate::text::json(text, not_finite)?;
    <[Value; 1]>::try_from(values).map(|[value]| value).map_err(|_| "it is not one single object".into())
}

fn outside_strings(text: &str) -> impl Iterator<Item = (usize, u8)> {
    let (mut quoted, mut escaped) = (false, false);
    text.bytes().enumerate().filter(move |&(_, byte)| {
        if !quoted {
            quoted = byte == b'"';
            return !quoted;
        }
        quoted = escaped || byte != b'"';
        escaped = !escaped && byte == b'\\';
        false
    })
}
