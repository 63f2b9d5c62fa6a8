//! Checks a tree against the JSON Schema of its type. Serde stops at the first fault; this finds them all.

use serde_json::{Map, Value};

use super::json::as_not_finite;
use crate::fields::Range;
use crate::fields::{Excerpt, Fault, Place, check_format, nearest, suggestion};

/// More faults than anyone reads.
const MAX_FAULTS: usize = 200;

/// Is handed each scenario series that has the right shape, and may replace it.
pub type OnSeries<'a> = dyn FnMut(&mut Value, &Place, Range) -> Result<(), Fault> + 'a;

/// Returns the faults of `tree`, and takes out of it what cannot be read, so that the rest can be checked further.
/// `root` holds the definitions that `schema` refers to.
pub fn check(tree: &mut Value, root: &Value, schema: &Value, on_series: &mut OnSeries) -> Vec<Fault> {
    let mut checker = Checker { root, on_series, faults: Vec::new() };
    checker.value(tree, schema, &Place::Top);
    checker.faults
}

struct Checker<'a, 'b> {
    root: &'a Value,
    on_series: &'a mut OnSeries<'b>,
    faults: Vec<Fault>,
}

/// The forms that a value may take, with references followed.
struct Forms<'a> {
    schemas: Vec<&'a Value>,
    is_series: bool,
}

impl<'a> Checker<'a, '_> {
    fn refuse(&mut self, place: &Place, message: impl Into<String>) -> bool {
        if self.faults.len() < MAX_FAULTS {
            self.faults.push(place.fault(message));
        }
        false
    }

    fn gather(&self, schema: &'a Value, forms: &mut Forms<'a>) {
        if let Some(name) = schema["$ref"].as_str().and_then(|path| path.strip_prefix("#/$defs/")) {
            forms.is_series |= name == "Series";
            self.gather(&self.root["$defs"][name], forms);
        } else if let Some(choices) = schema["anyOf"].as_array().or(schema["oneOf"].as_array()) {
            choices.iter().for_each(|choice| self.gather(choice, forms));
        } else {
            forms.schemas.push(schema);
        }
    }

    /// Returns whether the value can be read.
    fn value(&mut self, value: &mut Value, schema: &'a Value, place: &Place) -> bool {
        let mut forms = Forms { schemas: Vec::new(), is_series: false };
        self.gather(schema, &mut forms);
        let range = Range::ANY.within(schema);
        let earlier = self.faults.len();
        let sound = self.in_some_form(value, &forms.schemas, place, range);
        if !forms.is_series || (sound && value.is_null()) {
            return sound;
        }
        let sound = sound && self.faults.len() == earlier && earlier < MAX_FAULTS;
        if !sound || (self.on_series)(value, place, range).map_err(|fault| self.faults.push(fault)).is_err() {
            *value = Value::Array(Vec::new());
        }
        true
    }

    fn in_some_form(&mut self, value: &mut Value, forms: &[&'a Value], place: &Place, range: Range) -> bool {
        // A table is taken for the first of the forms that know most of its keys.
        let keys = || value.as_object().into_iter().flat_map(Map::keys);
        let known = |form: &Value| keys().filter(|key| form["properties"].get(key.as_str()).is_some()).count();
        let Some(&form) = forms.iter().rev().filter(|form| fits(value, form)).max_by_key(|form| known(form)) else {
            return self.refuse(place, format!("is {}; {}", describe(value), wanted(value, forms)));
        };
        let range = range.within(form);
        if let Some(number) = number(value) {
            let is_count = types(form).any(|name| name == "integer") && range.bounds(number);
            return is_count || range.check(number).map_or_else(|cause| self.refuse(place, cause), |()| true);
        }
        match value {
            Value::String(text) => self.text(text, forms, place),
            Value::Array(items) => self.array(items, form, place, range),
            Value::Object(entries) => self.object(entries, form, place),
            _ => true,
        }
    }

    fn text(&mut self, text: &str, forms: &[&Value], place: &Place) -> bool {
        let mut free =
            forms.iter().filter(|form| types(form).any(|name| name == "string") && words(&[form]).is_empty());
        match free.next() {
            Some(_) if text.contains(char::is_control) => self.refuse(place, "has a control character; take it out"),
            Some(form) => match check_format(form["format"].as_str().unwrap_or_default(), text) {
                Ok(()) => self.length(text.chars().count(), form, "Length", "characters", place),
                Err(cause) => self.refuse(place, cause),
            },
            None if words(forms).contains(&text) => true,
            None => self.refuse(place, format!("cannot be `{}`; {}", Excerpt(text), suggestion(text, &words(forms)))),
        }
    }

    fn length(&mut self, length: usize, form: &Value, keyword: &str, noun: &str, place: &Place) -> bool {
        let bound = |side: &str| form[format!("{side}{keyword}")].as_u64().map(|bound| bound as usize);
        match (bound("min"), bound("max")) {
            (Some(least), _) if length < least => {
                self.refuse(place, format!("has {length} {noun}; give at least {least}"))
            }
            (_, Some(most)) if length > most => self.refuse(place, format!("has {length} {noun}; give at most {most}")),
            _ => true,
        }
    }

    fn array(&mut self, items: &mut Vec<Value>, form: &'a Value, place: &Place, range: Range) -> bool {
        if !self.length(items.len(), form, "Items", "entries", place) {
            return false;
        }
        if types(&form["items"]).any(|name| name == "number") {
            return self.numbers(items, types(&form["items"]).any(|name| name == "null"), place, range);
        }
        let (mut index, mut sound) = (0, true);
        items.retain_mut(|item| {
            let name = item["name"].as_str().map(str::to_owned);
            let readable = self.value(item, &form["items"], &place.entry(index, name.as_deref()));
            index += 1;
            // A list of tables is still of use without one of them.
            sound &= readable || item.is_object();
            readable
        });
        sound
    }

    fn numbers(&mut self, items: &[Value], takes_null: bool, place: &Place, range: Range) -> bool {
        let read = |item: &Value| if takes_null && item.is_null() { Some(0.0) } else { number(item) };
        let numbers: Vec<f64> = items.iter().map_while(read).collect();
        let verdict = match items.get(numbers.len()) {
            Some(item) => {
                Err(format!("has {} at index {}; give a flat array of numbers", describe(item), numbers.len()))
            }
            None => range.check_all(&numbers),
        };
        verdict.map_or_else(|cause| self.refuse(place, cause), |()| true)
    }

    fn object(&mut self, entries: &mut Map<String, Value>, form: &'a Value, place: &Place) -> bool {
        let Some(properties) = form["properties"].as_object() else {
            entries.retain(|key, value| self.value(value, &form["additionalProperties"], &place.key(key)));
            return true;
        };
        let required = || form["required"].as_array().into_iter().flatten().filter_map(Value::as_str);
        self.unknown_keys(entries, properties, place);
        let missing: Vec<&str> = required().filter(|key| !entries.contains_key(*key)).collect();
        entries.retain(|key, value| self.value(value, &properties[key], &place.key(key)));
        for key in missing {
            let meaning = properties.get(key).and_then(|schema| schema["description"].as_str()).unwrap_or_default();
            self.refuse(&place.key(key), format!("is missing; add it. {}", meaning.replace('\n', " ")).trim_end());
        }
        required().all(|key| entries.contains_key(key))
    }

    /// Takes out unknown keys. A misspelt one is put right, so that it is not also reported as missing.
    fn unknown_keys(&mut self, entries: &mut Map<String, Value>, properties: &Map<String, Value>, place: &Place) {
        let valid: Vec<&str> = properties.keys().map(String::as_str).collect();
        let mut meant = Vec::new();
        entries.retain(|key, value| {
            let is_known = properties.contains_key(key);
            if !is_known && self.faults.len() < MAX_FAULTS {
                self.refuse(&place.key(key), format!("is not a known key; {}", suggestion(key, &valid)));
                meant.extend(nearest(key, &valid).filter(|(_, is_near)| *is_near).map(|(key, _)| (key, value.take())));
            }
            is_known
        });
        for (key, value) in meant {
            entries.entry(key).or_insert(value);
        }
    }
}

fn number(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| as_not_finite(value))
}

fn types(form: &Value) -> impl Iterator<Item = &str> {
    let listed = form["type"].as_array().into_iter().flatten().filter_map(Value::as_str);
    form["type"].as_str().into_iter().chain(listed)
}

/// The fixed texts that these forms allow.
fn words<'a>(forms: &[&'a Value]) -> Vec<&'a str> {
    let listed = |form: &&'a Value| form["enum"].as_array().into_iter().flatten().chain([&form["const"]]);
    forms.iter().flat_map(listed).filter_map(Value::as_str).collect()
}

fn fits(value: &Value, form: &Value) -> bool {
    let is = |name| match name {
        "null" => value.is_null(),
        "boolean" => value.is_boolean(),
        "integer" => value.is_i64() || value.is_u64(),
        "number" => number(value).is_some(),
        "string" => value.is_string() && number(value).is_none(),
        "array" => value.is_array(),
        _ => value.is_object(),
    };
    form["type"].is_null() || types(form).any(is)
}

fn describe(value: &Value) -> String {
    match (value, as_not_finite(value)) {
        (_, Some(number)) => number.to_string(),
        (Value::String(text), _) => format!("the text \"{}\"", Excerpt(text)),
        (Value::Array(_), _) => "an array".into(),
        (Value::Object(_), _) => "a table".into(),
        _ => value.to_string(),
    }
}

/// The remedy for a value of the wrong type.
fn wanted(value: &Value, forms: &[&Value]) -> String {
    if !words(forms).is_empty() {
        return format!("give one of: {}", words(forms).join(", "));
    }
    let noun = |name| match name {
        "null" => None,
        "boolean" => Some("true or false"),
        "integer" => Some("a whole number"),
        "number" => Some("a number"),
        "string" => Some("text in quotes"),
        "array" => Some("an array"),
        _ => Some("a table of keys and values"),
    };
    let mut nouns: Vec<&str> = forms.iter().flat_map(|form| types(form)).filter_map(noun).collect();
    nouns.dedup();
    let hint = match value {
        Value::String(text) if nouns.contains(&"a number") && text.starts_with(|c: char| c.is_ascii_digit()) => {
            " (a number has a decimal point, and no quotes, unit or percent sign)"
        }
        Value::Object(_) if nouns == ["an array"] => " (in TOML, head each entry with double brackets)",
        _ => "",
    };
    format!("give {}{hint}", nouns.join(", or "))
}
