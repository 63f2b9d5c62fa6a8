//! JSON, with a sheet for each place in it that holds records.
//!
//! Records are objects in an array, arrays in an array, arrays of one length side by side, or the entries of an object
//! whose keys are times. They take over the names and times of the records that enclose them.

use indexmap::{IndexMap, IndexSet};
use itertools::Itertools;
use serde_json::{Map, Value};

use super::Sheet;
use super::archive::Allowance;
use crate::series::cells::number::unmistakable;
use crate::series::cells::stamp::Stamp;
use crate::series::cells::words::{DAY, HOUR, IDENTIFIER, MONTH, PERIOD, TIME, YEAR};
use crate::series::error::{ReadError, Result};
use crate::series::limits;

/// The text after any comments, if it is JSON. A title such as `[Data]` also begins with a bracket.
pub fn find(mut text: &str) -> Option<&str> {
    while text.starts_with('#') || text.starts_with("//") {
        text = text.split_once('\n')?.1.trim_start();
    }
    let opens_array = |rest: &str| rest.trim_start().starts_with(|c: char| "{[]\"-".contains(c) || c.is_ascii_digit());
    let is_title = || text.lines().next().is_some_and(|line| !line.contains([',', '"']) && line.contains(']'));
    (text.starts_with('{') || (text.strip_prefix('[').is_some_and(opens_array) && !is_title())).then_some(text)
}

pub fn parse(text: &str, allowance: &mut Allowance) -> Result<Vec<Sheet>> {
    limits::NODES.check(text.bytes().filter(|byte| b",[{\n".contains(byte)).count())?;
    let mut documents = crate::text::json(text, |_| Value::Null)
        .map_err(|cause| fault!("the JSON cannot be read ({cause}); download it again"))?;
    let mut root = if documents.len() == 1 { documents.remove(0) } else { Value::Array(documents) };
    unkey(&mut root, "value", false);
    let mut walk = Walk::default();
    walk.visit(&root, "", &Context::default())?;
    if walk.tables.is_empty() {
        return Err(ReadError::new("the JSON holds no list of records, nor an object keyed by times or row numbers"));
    }
    let sheets = walk.tables.iter().map(|(path, table)| allowance.hold(table.sheet(path, &walk.remarks)?));
    sheets.collect()
}

/// Turns objects whose keys are times or numbers of rows into arrays.
fn unkey(value: &mut Value, name: &str, is_under_date: bool) {
    let Value::Object(entries) = value else {
        return value.as_array_mut().into_iter().flatten().for_each(|item| unkey(item, name, false));
    };
    let is_time = |key: &String| Stamp::guess(key).is_some() || (key.len() >= 8 && key.parse::<u64>().is_ok());
    let are_times = entries.keys().all(is_time);
    let numbers: Vec<usize> = entries.keys().map_while(|key| key.parse().ok()).sorted().collect();
    let are_numbers = numbers.len() == entries.len() && !are_times;
    entries
        .iter_mut()
        .for_each(|(key, inner)| unkey(inner, if are_times || are_numbers { name } else { key }, are_times));
    // Numbered meters have lists below them, and plain values need every number to keep their places.
    let is_record = |inner: &Value| inner.as_object().is_some_and(|fields| !fields.values().any(Value::is_array));
    let counts_from = |first| numbers.iter().copied().eq(first..first + numbers.len());
    let are_plain = !entries.values().any(|inner| inner.is_array() || inner.is_object());
    let are_rows = are_numbers && (counts_from(0) || (counts_from(1) && are_plain) || entries.values().all(is_record));
    if entries.len() < 2 || !(are_times || are_rows) {
        return;
    }
    let mut entries: Vec<(String, Value)> = std::mem::take(entries).into_iter().collect();
    entries.sort_by_cached_key(|(key, _)| key.parse::<u64>().ok());
    // The numbers of a day's periods tell the time, unless the records do.
    let tells_time = |(name, field): (&String, &Value)| {
        HOUR.occurs_in(name)
            || PERIOD.occurs_in(name)
            || field.as_str().and_then(Stamp::guess).is_some_and(|stamp| stamp.from.clock.is_some())
    };
    let are_periods = matches!(numbers.len(), 23..=25 | 46..=50 | 92..=100)
        && (is_under_date || numbers[0] == 1)
        && !entries[0].1.as_object().into_iter().flatten().any(tells_time);
    let record = |(key, inner): (String, Value)| {
        let time = if key.contains(':') || key.len() > 10 { "time" } else { "date" };
        let time = [(if are_rows { "period" } else { time }.into(), key.into())];
        match inner {
            _ if are_rows && !are_periods => inner,
            Value::Object(fields) => Value::Object(time.into_iter().chain(fields).collect()),
            _ => Value::Object(time.into_iter().chain([(name.to_owned(), inner)]).collect()),
        }
    };
    *value = entries.into_iter().map(record).collect();
}

type Fields<'a> = Vec<(String, &'a Value)>;

/// What a value has around it.
#[derive(Clone, Default)]
struct Context<'a> {
    /// Of the enclosing records.
    labels: Fields<'a>,
    /// Arrays of plain values, which may be columns or the names of columns.
    arrays: Vec<(String, &'a [Value])>,
}

#[derive(Default)]
struct Records<'a> {
    names: IndexSet<String>,
    rows: Vec<Vec<(usize, &'a Value)>>,
}

#[derive(Default)]
struct Walk<'a> {
    tables: IndexMap<String, Records<'a>>,
    remarks: Vec<String>,
    /// The fields handled so far. Records repeat those around them, so a small file can have very many.
    work: usize,
}

impl<'a> Walk<'a> {
    /// Visits a value that is not itself a record.
    fn visit(&mut self, value: &'a Value, path: &str, context: &Context<'a>) -> Result<()> {
        match value {
            Value::Object(entries) => {
                let fields = flatten(entries, "");
                let plain = fields.iter().filter(|(_, value)| !value.is_array() && !value.is_null());
                self.remarks.extend(plain.take(200).map(|(name, value)| format!("{name}: {:.200}", text(value))));
                self.descend(&fields, path, context.clone())
            }
            Value::Array(items) if is_plain(items) => self.descend(&[("value".into(), value)], path, context.clone()),
            Value::Array(items) => self.records(items, path, context),
            _ => Ok(()),
        }
    }

    /// Visits the arrays among the fields of one object.
    fn descend(&mut self, fields: &[(String, &'a Value)], path: &str, mut context: Context<'a>) -> Result<()> {
        let arrays = || fields.iter().filter_map(|(name, value)| Some((name, value.as_array()?.as_slice())));
        let columns = || arrays().filter(|(_, items)| items.len() > 1 && is_plain(items));
        context.arrays.extend(arrays().filter(|(_, items)| is_plain(items)).map(|(name, items)| (name.clone(), items)));
        let mut nested = arrays().filter(|(_, items)| !is_plain(items));
        nested.try_for_each(|(name, items)| self.records(items, &joined(path, name), &context))?;
        // Records have taken in the arrays that are as long as they are.
        let is_taken = |length| {
            arrays().any(|(_, items)| items.len() == length && items[0].as_array().is_some_and(|cells| is_plain(cells)))
        };
        for (name, items) in columns().filter(|(_, items)| !is_taken(items.len())).unique_by(|(_, items)| items.len()) {
            let path = joined(path, name);
            (0..items.len()).try_for_each(|index| self.add(&path, &context, (index, items.len()), &Vec::new()))?;
        }
        Ok(())
    }

    fn records(&mut self, items: &'a [Value], path: &str, context: &Context<'a>) -> Result<()> {
        for (index, item) in items.iter().enumerate() {
            let fields = match item {
                Value::Object(entries) => flatten(entries, ""),
                Value::Array(cells) if is_plain(cells) => {
                    let is_header = |names: &&[Value]| names.len() == cells.len() && names.iter().all(is_name);
                    let first = items[0].as_array().map(Vec::as_slice).filter(is_header);
                    if index == 0 && first.is_some() {
                        continue;
                    }
                    let header = first.or_else(|| context.arrays.iter().map(|(_, names)| *names).rfind(is_header));
                    let name = |at: usize| header.map_or_else(|| format!("#{}", at + 1), |names| text(&names[at]));
                    cells.iter().enumerate().map(|(at, cell)| (name(at), cell)).collect()
                }
                Value::Array(inner) => {
                    self.records(inner, path, context)?;
                    continue;
                }
                _ => continue,
            };
            self.add(path, context, (index, items.len()), &fields)?;
            if fields.iter().any(|(_, value)| value.is_array()) {
                let mut inner = context.clone();
                inner.labels.extend(fields.iter().filter(|(name, value)| is_label(name, value)).cloned());
                self.descend(&fields, path, inner)?;
            }
        }
        Ok(())
    }

    /// Adds a row of its own `fields`, and of the arrays that are as long as its table.
    fn add(&mut self, path: &str, context: &Context<'a>, place: (usize, usize), fields: &Fields<'a>) -> Result<()> {
        self.work += 1 + fields.len() + context.labels.len() + context.arrays.len();
        limits::NODES.check(self.work / 2)?;
        limits::PARTS.check(self.tables.len())?;
        let table = self.tables.entry(path.to_owned()).or_default();
        let beside = context.arrays.iter().filter(|(name, items)| items.len() == place.1 && name != "columns");
        let beside = beside.map(|(name, items)| (name, &items[place.0]));
        let [own, labels] = [fields, &context.labels].map(|fields| fields.iter().map(|(name, value)| (name, *value)));
        let mut row: Vec<(usize, &Value)> = Vec::new();
        let mut taken = IndexSet::new();
        for (name, value) in own.chain(beside).chain(labels).filter(|(_, value)| !value.is_array()) {
            // A name that the record has itself stays its own.
            let name = if taken.insert(name) { name } else { &format!("outer.{name}") };
            let column = table.names.get_index_of(name).unwrap_or_else(|| table.names.insert_full(name.clone()).0);
            row.push((column, value));
        }
        row.sort_by_key(|&(column, _)| column);
        row.dedup_by_key(|&mut (column, _)| column);
        table.rows.push(row);
        Ok(())
    }
}

impl Records<'_> {
    fn sheet(&self, path: &str, remarks: &[String]) -> Result<Sheet> {
        let mut sheet = Sheet::new("JSON");
        (sheet.part, sheet.remarks) = (if path.is_empty() { "top" } else { path }.to_owned(), remarks.to_vec());
        sheet.push_row(0, self.names.iter().map(String::as_str))?;
        for (line, row) in (1..).zip(&self.rows) {
            for &(column, value) in row {
                (sheet.open_cells()..column).try_for_each(|_| sheet.push(""))?;
                sheet.push(&text(value))?;
            }
            sheet.end_row(line)?;
        }
        Ok(sheet)
    }
}

/// The fields of an object and of the objects in it, under names such as `price.total`.
fn flatten<'a>(entries: &'a Map<String, Value>, path: &str) -> Fields<'a> {
    let fields = entries.iter().flat_map(|(key, value)| match value {
        Value::Object(inner) => flatten(inner, &joined(path, key)),
        _ => vec![(joined(path, key), value)],
    });
    fields.collect()
}

/// Every field repeats the names above it, so they are kept short.
fn joined(path: &str, key: &str) -> String {
    let path = &path[path.ceil_char_boundary(path.len().saturating_sub(100))..];
    let key = &key[..key.floor_char_boundary(200)];
    if path.is_empty() { key.to_owned() } else { format!("{path}.{key}") }
}

fn is_plain(items: &[Value]) -> bool {
    items.iter().all(|item| !item.is_array() && !item.is_object())
}

fn is_name(value: &Value) -> bool {
    value.as_str().is_some_and(|text| text.parse::<f64>().is_err() && Stamp::guess(text).is_none())
}

/// Other numbers of an enclosing record are totals.
fn is_label(name: &str, value: &Value) -> bool {
    let is_key = || [IDENTIFIER, TIME, YEAR, MONTH, DAY, HOUR].iter().any(|words| words.occurs_in(name));
    value.is_string() || (value.is_number() && is_key())
}

fn text(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) if text.parse::<f64>().is_err() || text.contains(['e', 'E']) => text.clone(),
        Value::String(number) => unmistakable(number),
        Value::Number(number) if number.is_f64() => unmistakable(number.as_f64().unwrap_or_default()),
        other => other.to_string(),
    }
}
