//! `gridnash replay` and `gridnash demo`, judged by the files that they write.

mod baselines;
mod carrying_out;
mod commitment;
mod congestion;
mod day_ahead;
mod forecasts;
mod network;
mod operation;
mod results;
mod rolling;
mod sites;
mod tariffs;
mod within_slots;

use std::collections::HashMap;

use chrono::{DateTime, SecondsFormat, TimeDelta, Utc};
use serde_json::{Value, json};

use crate::support::{Ran, Scratch};

const START: &str = "2024-01-01T00:00:00Z";

/// A scenario in a scratch folder, with hourly columns in `load.csv`.
struct Case(Scratch);

impl Case {
    fn new(scenario: Value, columns: &[(&str, Vec<f64>)]) -> Self {
        Self::starting(START, scenario, columns)
    }

    /// NaN is a missing value.
    fn starting(start: &str, mut scenario: Value, columns: &[(&str, Vec<f64>)]) -> Self {
        let scratch = Scratch::new();
        (scenario["format"], scenario["power_unit"]) = (json!(1), json!("kW"));
        scratch.write("scenario.json", scenario.to_string());
        let mut text: String = columns.iter().fold("time".into(), |header, (name, _)| header + "," + name);
        for hour in 0..columns.first().map_or(0, |(_, values)| values.len()) {
            let time = start.parse::<DateTime<Utc>>().unwrap() + TimeDelta::hours(hour as i64);
            let cells: String =
                columns.iter().map(|(_, values)| format!(",{}", values[hour]).replace("NaN", "")).collect();
            text += &format!("\n{}{cells}", time.to_rfc3339_opts(SecondsFormat::Secs, true));
        }
        scratch.write("load.csv", text);
        Self(scratch)
    }

    fn run(&self, flags: &[&str]) -> Ran {
        self.0.run(&[&["replay", "scenario.json", "--out", "out"], flags].concat())
    }

    #[track_caller]
    fn replay(&self, flags: &[&str]) -> Results {
        self.run(flags).output();
        Results::read(&self.0, "out")
    }
}

/// A column of `load.csv` as a series.
fn column(name: &str) -> Value {
    json!({"file": "load.csv", "column": name})
}

/// A demand with a daily swing that never repeats.
fn swinging(hours: usize, mean: f64) -> Vec<f64> {
    let value = |hour: f64| mean * (1.0 + 0.4 * (hour * std::f64::consts::TAU / 24.0).sin() + 0.1 * (hour * 1.7).cos());
    (0..hours).map(|hour| value(hour as f64).round()).collect()
}

fn battery() -> Value {
    json!({
        "name": "store", "capacity": 200, "energy_initial": 100, "charge_max": 50, "discharge_max": 50,
        "charge_efficiency": 0.95, "discharge_efficiency": 0.9, "self_discharge_per_hour": 0.002, "cost_linear": 0.001,
    })
}

/// Two microgrids with every kind of device, on the columns `north`, `south` and `sun`.
fn two_microgrids() -> Value {
    json!({
        "market": {"intercept": 0.05, "slope": 5e-4},
        "microgrids": [
            {"name": "north", "demand": column("north"), "batteries": [battery()], "import_max": 260, "shed_price": 2},
            {
                "name": "south", "demand": column("south"), "export_max": 10,
                "generators": [{"name": "engine", "max": 80, "cost_linear": 0.12, "cost_quadratic": 0.001, "ramp_per_hour": 5}],
                "renewables": [{"name": "roof", "available": column("sun")}],
            },
        ],
    })
}

fn two_microgrids_data(hours: usize) -> Vec<(&'static str, Vec<f64>)> {
    let sun = swinging(hours + 9, 400.0)[9..].iter().map(|value| (value - 400.0).max(0.0)).collect();
    vec![("north", swinging(hours, 200.0)), ("south", swinging(hours + 3, 120.0)[3..].into()), ("sun", sun)]
}

type Row = HashMap<String, String>;

struct Results {
    summary: Value,
    microgrids: Vec<Row>,
    devices: Vec<Row>,
    horizons: Vec<Row>,
}

impl Results {
    fn read(scratch: &Scratch, folder: &str) -> Self {
        let table = |name: &str| {
            let mut reader = csv::Reader::from_path(scratch.path(&format!("{folder}/{name}.csv"))).unwrap();
            reader.deserialize().map(Result::unwrap).collect()
        };
        let summary = serde_json::from_str(&scratch.read(&format!("{folder}/summary.json"))).unwrap();
        Self { summary, microgrids: table("microgrids"), devices: table("devices"), horizons: table("horizons") }
    }

    fn microgrid(&self, name: &str, column: &str) -> Vec<f64> {
        select(&self.microgrids, "microgrid", name, column)
    }

    fn device(&self, name: &str, column: &str) -> Vec<f64> {
        select(&self.devices, "device", name, column)
    }

    /// A number of the summary, by its JSON pointer.
    #[track_caller]
    fn figure(&self, pointer: &str) -> f64 {
        self.summary.pointer(pointer).and_then(Value::as_f64).unwrap()
    }

    fn warnings(&self) -> String {
        self.summary["warnings"].to_string()
    }
}

fn select(rows: &[Row], key: &str, name: &str, column: &str) -> Vec<f64> {
    let values: Vec<f64> = rows.iter().filter(|row| row[key] == name).map(|row| row[column].parse().unwrap()).collect();
    assert!(!values.is_empty(), "no rows of {name}");
    values
}
