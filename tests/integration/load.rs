//! `gridnash load`, and the same options in a scenario.

use crate::support::{Scratch, assert_close, assert_mentions, numbers};

const METER: &str = "Zeit;Bezug [kWh]\n15.01.2024 00:00;0,1\n15.01.2024 00:30;0,2\n15.01.2024 01:00;-\n\
    15.01.2024 01:30;-\n15.01.2024 02:00;1.000,5\n15.01.2024 02:30;0\n";

#[test]
fn load_prints_slots_and_says_what_it_assumed() {
    let scratch = Scratch::new();
    scratch.write("meter.csv", METER);
    let ran = scratch.run(&["load", "meter.csv", "--time-zone", "-05:00"]);
    let expected = "time,value\n2024-01-15T05:00:00Z,0.3\n2024-01-15T06:00:00Z,\n2024-01-15T07:00:00Z,1000.5\n";
    assert_eq!(ran.output(), expected);
    assert_mentions(&ran.stderr, &["semicolons", "decimal comma", "start of each interval, assumed", "power in kW"]);
}

#[test]
fn load_refuses_bad_input_with_status_two() {
    let scratch = Scratch::new();
    scratch.write("meter.csv", METER);
    assert_mentions(scratch.run(&["load", "absent.csv"]).refusal(), &["absent.csv", "cannot read"]);
    assert_mentions(scratch.run(&["load", "meter.csv", "--column", "Bezog"]).refusal(), &["meter.csv", "Bezug [kWh]"]);
    assert_mentions(scratch.run(&["load", "meter.csv", "--time-zone", "berlin"]).refusal(), &["Europe/Berlin"]);
}

#[test]
fn a_file_past_the_size_limit_is_refused_unread() {
    let scratch = Scratch::new();
    std::fs::File::create(scratch.path("huge.csv")).unwrap().set_len((1 << 30) + 1).unwrap();
    assert_mentions(scratch.run(&["load", "huge.csv"]).refusal(), &["1 GiB"]);
}

#[test]
fn a_scenario_in_utf16_converts_and_fills_its_file() {
    let scenario = "\u{feff}format = 1\r\npower_unit = 'W'\r\nhorizon.slots = 3\r\n\
        market = { kind = 'linear', slope = 1e-9 }\r\n[[microgrids]]\r\nname = 'mill'\r\ndemand.file = 'meter.csv'\r\n";
    let scratch = Scratch::new();
    scratch.write("meter.csv", METER);
    scratch.write("mill.toml", scenario.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>());
    let dispatch = scratch.run(&["solve", "mill.toml", "--method", "exact", "--json"]).json();
    assert_close(&numbers(&dispatch["microgrids"]["mill"]["purchase"]), &[300.0, 300.0, 1_000_500.0], 1e-3);
}

#[test]
fn files_of_different_years_are_combined() {
    let year = |year: i32, per_day: f64| {
        let days = chrono::NaiveDate::from_yo_opt(year, 1).unwrap().iter_days().take(365).zip(1..);
        days.fold("date,kW\n".to_owned(), |text, (day, place)| {
            text + &format!("{day},{}\n", per_day * f64::from(place))
        })
    };
    let scratch = Scratch::new();
    scratch.write("load.csv", year(2023, 3.0));
    scratch.write("sun.csv", year(2019, 1.0));
    let solve = |load: &str, sun: &str, start: &str| {
        let text = format!(
            "format = 1\npower_unit = 'kW'\nhorizon.slots = 1\nmarket = {{ kind = 'linear', intercept = 1, slope = 1e-9 }}\n\
             [[microgrids]]\nname = 'mill'\ndemand = {{ file = 'load.csv'{load} }}\n\
             renewables = [{{ name = 'roof', available = {{ file = 'sun.csv'{sun} }} }}]\n"
        );
        scratch.write("mill.toml", text);
        scratch.run(&["solve", "mill.toml", "--method", "exact", "--json", "--from", start])
    };
    assert_mentions(solve("", "", "2023-03-01").refusal(), &["year = 2023"]);
    // The first of March is the 60th day of both files. Beside a file without a year set, the other repeats.
    for (load, start) in [(", year = 2024", "2024-03-01"), ("", "2023-03-01")] {
        let dispatch = solve(load, ", year = 2024", start).json();
        assert_close(&numbers(&dispatch["microgrids"]["mill"]["purchase"]), &[120.0], 1e-3);
    }
}
