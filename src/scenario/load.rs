//! From a file's bytes to a checked scenario.

use std::collections::HashSet;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use chrono::{Datelike, TimeDelta};
use serde::Deserialize;
use serde_json::{Value, json};

use super::recordings::SeriesLoader;
use super::tables::{HorizonTable, MarketTable};
use super::{Scenario, Tables, Update, build, fingerprint, shape, syntax};
use crate::devices;
use crate::fields::limits::{self, MAX_BYTES, MAX_SLOTS};
use crate::fields::{Builder, Excerpt, Fault, Place, ScenarioError};
use crate::model::{Horizon, PowerUnit};
use crate::series::{Reader, Zone, utc_text};
use crate::text;

impl Scenario {
    /// Reads a scenario file, TOML or JSON, and the load files that it names.
    ///
    /// # Errors
    ///
    /// Every fault of the file, each with its place.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, ScenarioError> {
        let path = path.as_ref();
        from_file(path, |bytes| from_bytes(bytes, path.parent().unwrap_or(path), &[]))
    }

    /// Reads a scenario from TOML or JSON text. Its load files are relative to `folder`.
    ///
    /// # Errors
    ///
    /// Every fault of the text, each with its place.
    pub fn from_text(text: &str, folder: impl AsRef<Path>) -> Result<Self, ScenarioError> {
        from_bytes(text.as_bytes(), folder.as_ref(), &[]).map_err(unnamed)
    }

    /// Takes the keys that a file would have. Its load files are relative to the working folder.
    pub(crate) fn from_keys(tree: Value) -> Result<Self, ScenarioError> {
        let mut faults = Vec::new();
        from_tree(tree, Path::new(""), &[], &mut faults).filter(|_| faults.is_empty()).ok_or_else(|| unnamed(faults))
    }

    /// Reads a scenario whose load files are given by name and content.
    pub(crate) fn embedded(text: &str, files: &[(&str, &[u8])]) -> Result<Self, ScenarioError> {
        from_bytes(text.as_bytes(), Path::new(""), files).map_err(unnamed)
    }
}

fn unnamed(faults: Vec<Fault>) -> ScenarioError {
    ScenarioError { file: "the scenario".into(), faults }
}

/// The keys of a scenario file, unchecked, with those of its `urdb` files.
pub fn as_written(path: &Path) -> Result<Value, ScenarioError> {
    from_file(path, |bytes| {
        let (_, mut tree) = parse(bytes).map_err(|fault| vec![fault])?;
        let mut loader = series_loader(&mut tree.clone(), path.parent().unwrap_or(path), &mut Vec::new());
        let faults = read_rates(&mut tree, &mut loader);
        if faults.is_empty() { Ok(tree) } else { Err(faults) }
    })
}

fn from_file<T>(path: &Path, read: impl Fn(&[u8]) -> Result<T, Vec<Fault>>) -> Result<T, ScenarioError> {
    let mut bytes = Vec::new();
    let remedy = "name a scenario file, as `gridnash init` writes";
    File::open(path)
        .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| vec![Place::Top.fault(format!("cannot be read: {error}; {remedy}"))])
        .and_then(|_| read(&bytes))
        .map_err(|faults| ScenarioError { file: path.display().to_string(), faults })
}

fn parse(bytes: &[u8]) -> Result<(String, Value), Fault> {
    if bytes.len() as u64 > MAX_BYTES {
        let message = format!("is larger than {} MB; move long series into load files", MAX_BYTES >> 20);
        return Err(Place::Top.fault(message));
    }
    let (text, _) = text::decode(bytes, text::guess(bytes, None)).map_err(|cause| Place::Top.fault(cause))?;
    let tree = known_format(syntax::parse(&text)?)?;
    Ok((text.into(), tree))
}

fn from_bytes(bytes: &[u8], folder: &Path, files: &[(&str, &[u8])]) -> Result<Scenario, Vec<Fault>> {
    let (text, tree) = parse(bytes).map_err(|fault| vec![fault])?;
    let mut faults = Vec::new();
    match from_tree(tree, folder, files, &mut faults) {
        Some(scenario) if faults.is_empty() => Ok(Scenario { sha256: fingerprint::of_bytes(bytes), ..scenario }),
        _ => {
            syntax::locate(&mut faults, &text);
            Err(faults)
        }
    }
}

/// The keys of a later format would all look like faults.
fn known_format(tree: Value) -> Result<Value, Fault> {
    match tree["format"].as_i64() {
        Some(format @ 2..) => {
            Err(Fault::new("format", format!("is {format}; this release reads 1, so upgrade gridnash")))
        }
        _ => Ok(tree),
    }
}

/// Goes on past faults for as long as what is left can be read.
fn from_tree(mut tree: Value, folder: &Path, files: &[(&str, &[u8])], faults: &mut Vec<Fault>) -> Option<Scenario> {
    let mut loader = series_loader(&mut tree, folder, faults);
    files.iter().for_each(|(name, bytes)| loader.reader.provide(name, *bytes));
    faults.extend(read_rates(&mut tree, &mut loader));
    let schema = Scenario::schema();
    faults.extend(shape::check(&mut tree, schema, schema, &mut |series, place, range| {
        loader.visit(series, place, range)
    }));
    microgrids(&mut tree).for_each(devices::resize);
    (tree["format"], tree["power_unit"]) = (json!(1), json!(loader.unit));
    let tables = match Tables::deserialize(&tree) {
        Ok(tables) => tables,
        Err(error) => {
            faults.extend(faults.is_empty().then(|| Place::Top.fault(error.to_string())));
            return None;
        }
    };
    tree["method"] = Value::Null;
    let span = loader.span(faults);
    let (inputs, content) = (loader.reader.inputs(), fingerprint::of_tree(&tree));
    let mut scenario = Scenario {
        tables,
        sha256: String::new(),
        inputs,
        recordings: loader.recordings,
        arrays: loader.arrays,
        span,
        content,
        needs_start: false,
    };
    // A key that was taken out for its own fault is not reported again as missing.
    let known: HashSet<String> = faults.iter().map(|fault| fault.place.clone()).collect();
    // Without one of its keys, a market may also look like another kind.
    let is_market_whole = !known.iter().any(|place| place.starts_with("market."));
    let needed = scenario.tables.market.as_ref().filter(|_| !is_market_whole).and_then(MarketTable::missing_key);
    let is_echo = |fault: &Fault| {
        known.contains(&fault.place) || needed.is_some_and(|key| fault.place.strip_prefix("market.") == Some(key))
    };
    let mut builder = scenario.lenient_builder();
    faults.extend(
        relations(&scenario, &mut builder, loader.horizon.is_some()).into_iter().filter(|fault| !is_echo(fault)),
    );
    scenario.needs_start = builder.sampler.has_assumed_date();
    Some(scenario)
}

fn microgrids(tree: &mut Value) -> impl Iterator<Item = &mut Value> {
    tree.get_mut("microgrids").and_then(Value::as_array_mut).into_iter().flatten()
}

/// Puts a tariff's own keys in the place of each `urdb`.
fn read_rates(tree: &mut Value, loader: &mut SeriesLoader) -> Vec<Fault> {
    let read = |(index, grid): (usize, &mut Value)| {
        let name = grid["name"].as_str().map(str::to_owned);
        let tariff = grid.get_mut("tariff")?.as_object_mut()?;
        let path = tariff.get("urdb")?.as_str()?.to_owned();
        tariff.remove("urdb");
        let bytes = loader.reader.bytes(Path::new(&path)).map_err(|error| error.to_string());
        let rate = bytes.and_then(|bytes| {
            let (text, _) = text::decode(&bytes, text::guess(&bytes, None))?;
            serde_json::from_str(&text).map_err(|error| format!("is not valid JSON: {error}"))
        });
        let cause = rate.and_then(|rate| devices::expand_urdb(tariff, &rate, loader.unit.watts() / 1e3)).err()?;
        Some(
            Place::Top
                .key("microgrids")
                .entry(index, name.as_deref())
                .key("tariff")
                .key("urdb")
                .fault(format!("{path}: {cause}")),
        )
    };
    microgrids(tree).enumerate().filter_map(read).collect()
}

/// Reads the keys on which the reading of series depends.
fn series_loader(tree: &mut Value, folder: &Path, faults: &mut Vec<Fault>) -> SeriesLoader {
    let zone = tree["time_zone"].as_str().map_or(Ok(Zone::default()), str::parse).unwrap_or_else(|cause: String| {
        faults.push(Fault::new("time_zone", cause));
        Zone::default()
    });
    if let Some(entries) = tree.as_object_mut() {
        entries.retain(|key, value| !value.is_null() && (key != "time_zone" || faults.is_empty()));
    }
    let table = tree.get("horizon").map_or(Ok(HorizonTable::default()), HorizonTable::deserialize).ok();
    let table =
        table.filter(|table| (1..=MAX_SLOTS).contains(&table.slots) && (1..=1440).contains(&table.slot_minutes));
    SeriesLoader {
        reader: Reader::new(folder, zone, table.unwrap_or_default().slot_minutes),
        horizon: table.map(|table| Horizon { slots: table.slots, slot_minutes: table.slot_minutes }),
        unit: PowerUnit::deserialize(&tree["power_unit"]).unwrap_or(PowerUnit::Kilowatt),
        recordings: Vec::new(),
        arrays: Vec::new(),
    }
}

/// The faults that lie between keys.
fn relations(scenario: &Scenario, builder: &mut Builder, is_horizon_sound: bool) -> Vec<Fault> {
    let (tables, slots) = (&scenario.tables, scenario.horizon().slots);
    let mut faults = repeated_names(tables);
    if let Some(excess) = limits::excess(tables.microgrids.len(), scenario.devices(), slots) {
        faults.push(Fault::new("microgrids", excess));
        return faults;
    }
    if is_horizon_sound && tables.replay.commit_slots > slots {
        let message = format!("is {}, more than the horizon's {slots} slots; lower it", tables.replay.commit_slots);
        faults.push(Fault::new("replay.commit_slots", message));
    }
    if let Some(participants) = tables.method.participants.filter(|&count| count < tables.microgrids.len()) {
        let message = format!("is {participants}, fewer than this file has; count the microgrids of the whole market");
        faults.push(Fault::new("method.participants", message));
    }
    faults.extend(disjoint_files(scenario));
    for grid in tables.microgrids.iter().filter(|_| tables.economics.is_some()) {
        let lacking =
            grid.devices().filter(|x| x.investment.cost_capital.is_some() && x.investment.lifetime_years.is_none());
        let place = |x: devices::Entry| format!("microgrids.{}.{}.{}.lifetime_years", grid.name, x.kind.table, x.name);
        faults.extend(
            lacking.map(|x| Fault::new(place(x), "is missing; a net present value needs it beside `cost_capital`")),
        );
    }
    tables.day_ahead.iter().for_each(|table| _ = table.prices(None, builder));
    build::problem(builder, tables, Update::default());
    builder.market(tables.market.as_ref(), None);
    faults.append(&mut builder.faults);
    faults
}

fn repeated_names(tables: &Tables) -> Vec<Fault> {
    fn repeated<'a>(names: impl Iterator<Item = &'a str>) -> impl Iterator<Item = &'a str> {
        let mut seen = HashSet::new();
        names.filter(move |name| !seen.insert(*name))
    }
    let place = Place::Top.key("microgrids");
    let twice = |name| place.key(name).key("name").fault("is a duplicate; give each microgrid a name of its own");
    let mut faults: Vec<Fault> = repeated(tables.microgrids.iter().map(|grid| grid.name.as_str())).map(twice).collect();
    for grid in &tables.microgrids {
        for (noun, names) in grid.names() {
            let twice =
                |name| format!("has the duplicate {noun} name `{}`; give each a name of its own", Excerpt(name));
            faults.extend(repeated(names.into_iter()).map(|name| place.key(&grid.name).fault(twice(name))));
        }
    }
    faults
}

fn disjoint_files(scenario: &Scenario) -> Option<Fault> {
    let (start, end) = scenario.span.filter(|(start, end)| start >= end)?;
    let (late, _) = scenario.recordings().find(|(_, data)| data.start() == start)?;
    let (early, _) = scenario.recordings().find(|(_, data)| data.end() == end)?;
    let year = scenario.tables.time_zone.local(start + TimeDelta::days(1)).year();
    let [start, end] = [start, end].map(|time| utc_text(time.timestamp()));
    let remedy = format!("give files that share some time, or put them into one year, as with year = {year} in each");
    Some(Fault::new(late, format!("starts at {start}, but {early} ends at {end}; {remedy}")))
}
