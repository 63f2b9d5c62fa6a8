//! The text of a scenario, TOML or JSON, as one kind of tree.

use std::collections::HashMap;

use serde_json::Value;
use toml::de::{DeTable, DeValue};

use super::json;
use crate::fields::limits::MAX_DEPTH;
use crate::fields::{Excerpt, Fault, Place};

/// No TOML file starts with a brace.
pub fn parse(text: &str) -> Result<Value, Fault> {
    let start = after_comments(text);
    if start.starts_with('{') && start.len() < text.trim_start().len() {
        let line = Some(line_at(text, text.len() - text.trim_start().len()));
        let message = "is JSON, which has no comments; remove the comment, or write the scenario in TOML";
        return Err(Fault { line, ..Place::Top.fault(message) });
    }
    if !start.starts_with('{') {
        return text.parse().map(|table| from_toml(toml::Value::Table(table))).map_err(|error| not_toml(text, &error));
    }
    if json::extent(text).too_deep {
        return Err(Place::Top.fault(format!("nests deeper than {MAX_DEPTH} levels; no scenario needs that")));
    }
    json::parse_leniently(text).map_err(|error| Place::Top.fault(format!("is not valid JSON: {error}")))
}

fn after_comments(mut text: &str) -> &str {
    loop {
        text = text.trim_start();
        let end = match text.as_bytes() {
            [b'#', ..] | [b'/', b'/', ..] => "\n",
            [b'/', b'*', ..] => "*/",
            _ => return text,
        };
        text = text.split_once(end).map_or("", |(_, rest)| rest);
    }
}

fn not_toml(text: &str, error: &toml::de::Error) -> Fault {
    let line = error.span().map(|span| line_at(text, span.start));
    let written = line.and_then(|line| text.lines().nth(line - 1)).unwrap_or_default().trim();
    let hint = if written.contains('\\') {
        "; write a Windows path with forward slashes, or in single quotes"
    } else if written.contains(['“', '”', '„', '‘', '’']) {
        "; use straight quotes"
    } else if written.contains('=') && !error.message().contains("duplicate") {
        "; put text in quotes, and write numbers as 0.5, without a unit or percent sign"
    } else {
        ""
    };
    let message = format!("`{}` is not valid TOML: {}{hint}", Excerpt(written), error.message());
    Fault { line, ..Place::Top.fault(message) }
}

fn from_toml(value: toml::Value) -> Value {
    match value {
        toml::Value::String(text) => text.into(),
        toml::Value::Integer(number) => number.into(),
        toml::Value::Float(number) if number.is_finite() => number.into(),
        toml::Value::Float(number) => json::not_finite(number),
        toml::Value::Boolean(flag) => flag.into(),
        toml::Value::Datetime(time) => time.to_string().into(),
        toml::Value::Array(items) => items.into_iter().map(from_toml).collect(),
        toml::Value::Table(table) => table.into_iter().map(|(key, value)| (key, from_toml(value))).collect(),
    }
}

/// Gives each fault in a TOML file the line of its key, or of the table that lacks it, and sorts them by it.
pub fn locate(faults: &mut [Fault], text: &str) {
    let Ok(table) = DeTable::parse(text) else { return };
    let mut offsets = HashMap::new();
    note_table(table.get_ref(), &Place::Top, &mut offsets);
    for fault in &mut *faults {
        let parents = fault.place.rmatch_indices(['.', '[']).map(|(end, _)| &fault.place[..end]);
        let offset = [fault.place.as_str()].into_iter().chain(parents).find_map(|place| offsets.get(place));
        fault.line = offset.map(|&offset| line_at(text, offset));
    }
    faults.sort_by_key(|fault| fault.line);
}

fn note_table(table: &DeTable, place: &Place, offsets: &mut HashMap<String, usize>) {
    for (key, value) in table {
        let place = place.key(key.get_ref());
        offsets.insert(place.to_string(), key.span().start);
        if let DeValue::Table(table) = value.get_ref() {
            note_table(table, &place, offsets);
        }
        for (index, item) in value.get_ref().as_array().into_iter().flatten().enumerate() {
            let DeValue::Table(table) = item.get_ref() else { continue };
            let place = place.entry(index, table.get("name").and_then(|name| name.get_ref().as_str()));
            offsets.insert(place.to_string(), item.span().start);
            note_table(table, &place, offsets);
        }
    }
}

fn line_at(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
}
