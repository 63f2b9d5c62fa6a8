//! Bytes to text, and text to JSON, as people's programs write them.

use std::borrow::Cow;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::Encoding;
use jiter::{Jiter, JsonValue};
use serde_json::Value;

/// Decodes by the byte-order mark, else by `encoding`. Every line ends with `\n`. With the text comes the encoding's name.
pub fn decode<'a>(bytes: &'a [u8], encoding: &'static Encoding) -> Result<(Cow<'a, str>, &'static str), String> {
    let (text, encoding, is_damaged) = encoding.decode(bytes);
    let text: Cow<str> = if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n").into() } else { text };
    match text.trim_end_matches('\0').find('\0').or_else(|| is_damaged.then(|| text.find('\u{fffd}'))?) {
        Some(at) => {
            let line = 1 + text[..at].matches('\n').count();
            Err(format!("line {line} is not text in the encoding {}; save the file as UTF-8", encoding.name()))
        }
        None => Ok((text, encoding.name())),
    }
}

/// The detector's guess, helped by the ISO code of the file's `country`.
pub fn guess(bytes: &[u8], country: Option<&str>) -> &'static Encoding {
    // It is slow, and only lines with more than ASCII tell it anything.
    const SAMPLE_BYTES: usize = 1 << 14;
    let telling =
        bytes[Encoding::ascii_valid_up_to(bytes).saturating_sub(100)..].split_inclusive(|&byte| byte == b'\n');
    let sample: Vec<u8> = telling.filter(|line| !line.is_ascii()).flatten().copied().take(SAMPLE_BYTES).collect();
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(&sample, sample.len() < SAMPLE_BYTES);
    detector.guess(country.map(str::to_ascii_lowercase).as_deref().map(str::as_bytes), Utf8Detection::Allow)
}

/// The JSON values that follow each other in `text`. `not_finite` stands in for Python's `NaN` and `Infinity`.
pub fn json(text: &str, not_finite: fn(f64) -> Value) -> Result<Vec<Value>, String> {
    let (mut parser, mut values) = (Jiter::new(text.as_bytes()).with_allow_inf_nan(), Vec::new());
    while parser.finish().is_err() {
        values.push(tree(&parser.next_value().map_err(|error| error.description(&parser))?, not_finite));
    }
    Ok(values)
}

fn tree(value: &JsonValue, not_finite: fn(f64) -> Value) -> Value {
    match value {
        JsonValue::Null => Value::Null,
        JsonValue::Bool(flag) => (*flag).into(),
        JsonValue::Int(number) => (*number).into(),
        JsonValue::BigInt(number) => number.to_string().parse().unwrap_or_else(|_| not_finite(f64::INFINITY)),
        JsonValue::Float(number) if number.is_finite() => (*number).into(),
        JsonValue::Float(number) => not_finite(*number),
        JsonValue::Str(text) => text.as_ref().into(),
        JsonValue::Array(items) => items.iter().map(|item| tree(item, not_finite)).collect(),
        JsonValue::Object(entries) => {
            entries.iter().map(|(key, item)| (key.as_ref(), tree(item, not_finite))).collect()
        }
    }
}
