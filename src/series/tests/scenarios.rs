//! What a scenario gets: converted units, filled gaps and windows.

use std::path::Path;

use chrono::{DateTime, TimeDelta, Utc};

use super::*;
use crate::model::PowerUnit;
use crate::series::{Quantity, Reader, TimeSeries, Zone};

fn read(text: &str, keys: &str, quantity: Quantity, slot_minutes: u32) -> Result<TimeSeries, String> {
    let mut reader = Reader::new(Path::new("."), Zone::default(), slot_minutes);
    reader.provide("a.csv", text);
    let table = toml::from_str(&format!("file = 'a.csv'\n{keys}")).unwrap();
    reader.read(&table, quantity, PowerUnit::Kilowatt).map_err(|error| error.to_string())
}

fn hourly(header: &str, cells: impl IntoIterator<Item: Display>) -> String {
    lines(&format!("time,{header}"), cells, |cell, place| format!("{},{cell}", hour(place as i64 - 1).to_rfc3339()))
}

fn hour(hours: i64) -> DateTime<Utc> {
    Zone::default().parse_time("2024-01-15").unwrap() + TimeDelta::hours(hours)
}

#[test]
fn units_are_converted_by_what_the_series_stands_for() {
    let cases = [
        ("MW", "", Quantity::Power, 2000.0),
        ("MW", "scale = 0.5", Quantity::Power, 1000.0),
        ("MW", "unit = 'pu'\nscale = 3", Quantity::Power, 6.0),
        ("EUR/MWh", "scale = 2\noffset = 0.1", Quantity::Price, 0.104),
        ("kWh", "", Quantity::Power, 4.0),
        ("load", "unit = 'Wh'", Quantity::Power, 0.004),
        ("share", "scale = 750", Quantity::Power, 1500.0),
        ("MWh", "", Quantity::Energy, 2000.0),
        ("EUR/MWh", "", Quantity::Price, 0.002),
        ("ct/kWh", "", Quantity::Price, 0.02),
    ];
    for (header, keys, quantity, expected) in cases {
        let text = format!("time,{header}\n2024-01-15 00:00,2\n2024-01-15 00:30,2\n");
        let value = read(&text, keys, quantity, 60).unwrap().window(hour(0), 1).unwrap()[0];
        assert!((value / expected - 1.0).abs() < 1e-12, "{header} with {keys}: {value}");
    }
}

#[test]
fn a_column_of_the_wrong_kind_is_refused() {
    let cases = [
        ("EUR/MWh", Quantity::Power, "name another column, or the unit that they are really in"),
        ("MW", Quantity::Price, "give unit = \"EUR/MWh\""),
        ("W/m2", Quantity::Power, "give unit = \"pu\" and scale = FACTOR"),
    ];
    for (header, quantity, advice) in cases {
        let message = read(&hourly(header, [31, 42]), "", quantity, 60).unwrap_err();
        assert!(message.contains("does not convert") && message.ends_with(advice), "{message}");
    }
}

#[test]
fn lists_are_advised_as_they_are_written() {
    let text =
        lines("time,kind,kW", 0..8, |row, _| format!("2024-01-15 0{}:00,{},{row}", row / 2, ["T1", "T2"][row % 2]));
    let message = read(&text, "", Quantity::Power, 60).unwrap_err();
    let series = read(&text, message.split_once("; give ").unwrap().1, Quantity::Power, 60).unwrap();
    assert_eq!(series.window(hour(0), 4).unwrap(), [1.0, 5.0, 9.0, 13.0]);
}

#[test]
fn a_bare_price_that_looks_per_mwh_is_refused() {
    assert!(read(&hourly("price", [80, 90]), "", Quantity::Price, 60).unwrap_err().contains("unit = \"EUR/MWh\""));
    assert!(read(&hourly("price", [80, 90]), "scale = 0.001", Quantity::Price, 60).is_ok());
    assert!(read(&hourly("price", [0.08, 0.09]), "", Quantity::Price, 60).is_ok());
}

#[test]
fn short_gaps_are_filled_and_long_ones_refused_where_they_are_needed() {
    let series = read(&hourly("kW", ["1", "", "", "4", "", "", "", "8"]), "", Quantity::Power, 60).unwrap();
    assert_eq!(series.window(hour(0), 4).unwrap(), [1.0, 1.0, 1.0, 4.0]);
    assert_eq!((series.filled_minutes(hour(0), hour(8)), series.filled_minutes(hour(2), hour(3))), (120.0, 60.0));
    let message = series.window(hour(2), 4).unwrap_err().to_string();
    assert!(
        message.contains("04:00:00Z to 2024-01-15T07:00:00Z") && message.contains("fill = \"previous-day\""),
        "{message}"
    );
}

#[test]
fn each_way_to_fill() {
    let text = hourly(
        "kW",
        (1..=200).map(|place| if (181..=183).contains(&place) { String::new() } else { place.to_string() }),
    );
    let ways = [
        ("previous", [180.0; 3]),
        ("previous-day", [157.0, 158.0, 159.0]),
        ("previous-week", [13.0, 14.0, 15.0]),
        ("linear", [181.0, 182.0, 183.0]),
        ("zero", [0.0; 3]),
    ];
    for (way, expected) in ways {
        let series = read(&text, &format!("fill = '{way}'"), Quantity::Power, 60).unwrap();
        assert_eq!(series.window(hour(180), 3).unwrap(), expected, "{way}");
    }
}

#[test]
fn windows_start_anywhere_and_may_repeat_the_last_day() {
    let series = read(&hourly("kW", 0..49), "", Quantity::Power, 120).unwrap();
    assert_eq!((series.start(), series.end()), (hour(0), hour(48)));
    assert_eq!(series.window(hour(1), 2).unwrap(), [1.5, 3.5]);
    assert_eq!(series.window(hour(0) + TimeDelta::minutes(30), 1).unwrap(), [1.0]);
    assert_eq!(series.window_repeating(hour(47), 2).unwrap(), [47.5, 25.5]);
    assert!(series.window(hour(47), 2).is_err() && series.window_repeating(hour(-1), 1).is_err());
}

#[test]
fn a_file_is_hashed_once_for_all_its_columns() {
    let mut reader = Reader::new(Path::new("."), Zone::default(), 60);
    reader.provide("a.csv", "abc");
    for keys in ["column = 'a'", "where = { zone = 1 }\nstart = 2024-01-15T00:00:00"] {
        let table = toml::from_str(&format!("file = ['a.csv']\n{keys}")).unwrap();
        assert!(reader.read(&table, Quantity::Power, PowerUnit::Watt).is_err());
    }
    let hashes: Vec<String> = reader.inputs().into_iter().map(|input| input.sha256).collect();
    assert_eq!(hashes, ["ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"]);
}
