//! Scenario files: their faults, their encodings, and the windows of their series.

use std::collections::BTreeSet;
use std::fs;

use gridnash::Scenario;
use serde_json::{Value, json};

use crate::simulator::{self, with};
use crate::support::{Scratch, assert_close, assert_mentions, numbers, project, solve};

const FAULTY: &str = r#"format = 1
power_unit = "kw"
time_zone = "Europe/Berln"
horizon = { slots = 3 }
market = { kind = "curve", points = [[0, 2], [1, 1]] }
replay = { commit_slots = 4 }

[[microgrids]]
name = "north"
demnad = 3
import_max = inf
export_max = [1, 2]
generators = [{ name = "unit", min = 10, max = [20, 5, 20], cost_linear = "0,09" }]

[[microgrids.batteries]]
name = "unit"
capacity = 10
energy_initial = 50
max_charge = 3
discharge_max = [1, nan, 1]
charge_efficiency = 95

[[microgrids]]
name = "north"
[[microgrids]]
demand = { file = "absent.csv" }
"#;

fn faults(changes: Value) -> String {
    Scenario::from_text(&with(simulator::scenario(), changes).to_string(), ".").unwrap_err().to_string()
}

/// One microgrid that can only buy its demand, at a fixed price.
fn consumer(demand: Value) -> Value {
    json!({"format": 1, "power_unit": "kW", "market": {"slope": 0, "intercept": 1}, "method": {"name": "exact"},
        "microgrids": [{"name": "münchen", "demand": demand}]})
}

fn purchases(dispatch: &Value) -> Vec<f64> {
    numbers(&dispatch["microgrids"]["münchen"]["purchase"])
}

/// Hourly values from the start of 2024, counting up from `first`.
fn counting_file(header: &str, hours: std::ops::Range<i32>, first: f64) -> String {
    let row = |hour: i32| format!("2024-01-{:02}T{:02}:00:00Z,{}\n", 1 + hour / 24, hour % 24, first + f64::from(hour));
    format!("time,{header}\n{}", hours.map(row).collect::<String>())
}

#[test]
fn all_faults_come_together_with_line_place_and_remedy() {
    let expected = [
        (2, "power_unit", "`kW`"),
        (3, "time_zone", "Europe/Berlin"),
        (5, "market.points", "falls"),
        (6, "replay.commit_slots", "3 slots"),
        (10, "microgrids.north.demnad", "`demand`"),
        (11, "microgrids.north.import_max", "leave the key out"),
        (12, "microgrids.north.export_max", "has 2 values"),
        (13, "microgrids.north.generators.unit.cost_linear", "decimal point"),
        (13, "microgrids.north.generators.unit.min", "slot 1"),
        (18, "microgrids.north.batteries.unit.energy_initial", "capacity of 10"),
        (19, "microgrids.north.batteries.unit.max_charge", "`charge_max`"),
        (20, "microgrids.north.batteries.unit.discharge_max", "NaN at index 1"),
        (21, "microgrids.north.batteries.unit.charge_efficiency", "write 0.95"),
        (23, "microgrids.north", "duplicate device name `unit`"),
        (24, "microgrids.north.name", "duplicate"),
        (25, "microgrids[2].name", "missing"),
        (26, "microgrids[2].demand", "absent.csv"),
    ];
    let error = Scenario::from_text(FAULTY, ".").unwrap_err();
    assert_eq!(error.faults.len(), expected.len(), "{error}");
    for (fault, (line, place, remedy)) in error.faults.iter().zip(expected) {
        assert_eq!((fault.line, fault.place.as_str()), (Some(line), place));
        assert_mentions(&fault.message, &[remedy]);
    }
}

#[test]
fn one_mistake_is_one_fault() {
    for (changes, part) in [
        (json!({"format": 2, "novelty": 1}), "upgrade"),
        (json!({"horizon": {"slots": 0}}), "horizon.slots"),
        (json!({"horizon": {"slots": 1_000_000_000_000_u64}}), "at most 35136"),
        (json!({"horizon": {"slot_minute": 30}}), "`slot_minutes`"),
        (json!({"microgrids": []}), "at least 1"),
        (json!({"market": {"kind": "linear"}}), "market.slope"),
        (json!({"market": {"kind": "linear", "slpoe": 1}}), "`slope`"),
        (json!({"market": {"slope": 1, "points": [[0, 0], [1, 1]]}}), "market.points"),
        (json!({"market": {"kind": "curve", "points": [[0, 0], [1]]}}), "market.points[1]"),
        (json!({"market": {"points": [[0, 0], [1]]}}), "market.points[1]"),
        (json!({"market": {"coefficients": "steep"}}), "market.coefficients"),
        (json!({"method": {"participants": 1}}), "whole market"),
    ] {
        let message = faults(changes);
        assert_mentions(&message, &[part]);
        assert!(!message.contains("faults"), "{message}");
    }
}

#[test]
fn broken_syntax_names_its_line() {
    for (text, parts) in [
        ("format = 1\npower_unit = kW", ["line 2", "quotes"]),
        ("a = { file = \"C:\\data\\load.csv\" }", ["line 1", "forward slashes"]),
        ("{\n\"format\": 1,\n}", ["line 3", "JSON"]),
    ] {
        assert_mentions(&Scenario::from_text(text, ".").unwrap_err().to_string(), &parts);
    }
}

#[test]
fn a_thousand_microgrids_are_allowed_up_to_a_stated_size() {
    let engines: Vec<Value> = (0..10).map(|unit| json!({"name": format!("g{unit}"), "max": 1})).collect();
    let grids: Vec<Value> = (0..1000).map(|grid| json!({"name": format!("m{grid}"), "generators": engines})).collect();
    let sized = |slots: usize| json!({"horizon": {"slots": slots}, "microgrids": grids});
    Scenario::from_text(&with(simulator::scenario(), sized(288)).to_string(), ".").unwrap();
    assert_mentions(&faults(sized(400)), &["microgrids × slots²", "fewer slots"]);
    let year = |count: usize| json!({"horizon": {"slots": 35_136}, "microgrids": grids[..count]});
    Scenario::from_text(&with(simulator::scenario(), year(7)).to_string(), ".").unwrap();
    assert_mentions(&faults(year(8)), &["slots × devices²", "fewer slots"]);
}

#[test]
fn sizes_a_thousandfold_off_are_warned_of() {
    let grid =
        |max: f64| json!({"microgrids": [{"name": "n", "demand": 2, "generators": [{"name": "g", "max": max}]}]});
    let warnings =
        |changes| Scenario::from_text(&with(simulator::scenario(), changes).to_string(), ".").unwrap().warnings();
    assert_mentions(&warnings(grid(1500.0)).concat(), &["microgrids.n.generators.g.max", "in kW"]);
    assert_eq!(warnings(grid(1.5)), [""; 0]);
    for shipped in ["data/district.toml", "data/paper.toml"] {
        assert_eq!(Scenario::load(project(shipped)).unwrap().warnings(), [""; 0]);
    }
}

#[test]
fn every_way_of_saving_gives_the_same_dispatch() {
    let scenario = consumer(json!(7));
    let text = toml::to_string(&scenario).unwrap().replace('\n', "\r\n");
    let marked = format!("\u{feff}{text}");
    let utf16 = |bytes: fn(u16) -> [u8; 2]| marked.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let scratch = Scratch::new();
    for bytes in [text.clone().into(), marked.clone().into(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
        scratch.write("scenario.toml", bytes);
        assert_eq!(scratch.run(&["solve", "scenario.toml", "--json"]).json(), solve(&scenario, &[]).json());
    }
}

#[test]
fn a_daily_profile_follows_the_wall_clock_through_clock_changes() {
    let scenario = with(consumer((0..24).collect()), json!({"time_zone": "Europe/Berlin"}));
    let first_five = |flags: &[&str]| purchases(&solve(&scenario, flags).json())[..5].to_vec();
    assert_close(&first_five(&[]), &[0.0, 1.0, 2.0, 3.0, 4.0], 1e-6);
    assert_close(&first_five(&["--from", "2024-07-01T20:00:00Z"]), &[22.0, 23.0, 0.0, 1.0, 2.0], 1e-6);
    assert_close(&first_five(&["--from", "2024-03-31"]), &[0.0, 1.0, 3.0, 4.0, 5.0], 1e-6);
    assert_close(&first_five(&["--from", "2024-10-27"]), &[0.0, 1.0, 2.0, 2.0, 3.0], 1e-6);
}

#[test]
fn files_are_read_in_the_window_of_the_start() {
    let scratch = Scratch::new();
    scratch.write("study/load.csv", counting_file("load [MW]", 0..48, 0.0));
    scratch.write("study/price.csv", counting_file("price [EUR/MWh]", 5..72, 100.0));
    let changes = json!({"horizon": {"slots": 3}, "market": {"intercept": {"file": "price.csv"}}});
    scratch.write("study/s.json", with(consumer(json!({"file": "load.csv", "scale": 0.5})), changes).to_string());
    let run = |flags: &[&str]| scratch.run(&[&["solve", "study/s.json", "--json"], flags].concat());

    let first = run(&[]).json();
    assert_close(&purchases(&first), &[2500.0, 3000.0, 3500.0], 1e-4);
    assert_close(&numbers(&first["microgrids"]["münchen"]["price"]), &[0.105, 0.106, 0.107], 1e-9);
    let last = run(&["--from", "2024-01-02T23:00:00Z"]);
    assert_close(&purchases(&last.json()), &[23_500.0, 12_000.0, 12_500.0], 1e-3);
    assert_mentions(&last.stderr, &["last day is repeated"]);
    assert_mentions(run(&["--from", "2024-01-03"]).refusal(), &["münchen.demand", "2024-01-01T00:00:00Z"]);
}

#[test]
fn a_file_that_the_plan_replaces_need_not_cover_its_start() {
    let scratch = Scratch::new();
    scratch.write("load.csv", counting_file("load", 0..48, 0.0));
    let scenario = Scenario::load(scratch.write("s.json", consumer(json!({"file": "load.csv"})).to_string())).unwrap();
    let plan = json!({"type": "plan", "horizon": 0, "start": "2030-01-01T00:00:00Z", "microgrids": {"münchen": {"demand": 3}}});
    let dispatch = simulator::Simulator(gridnash::Controller::new(scenario)).dispatch(&plan);
    assert_close(&purchases(&dispatch), &[3.0; 24], 1e-6);
}

#[test]
fn files_must_fit_their_key_and_each_other() {
    let scratch = Scratch::new();
    scratch.write("load.csv", counting_file("load", 0..48, 0.0));
    let check = |hours, first| {
        scratch.write("pv.csv", counting_file("pv", hours, first));
        let mut scenario = consumer(json!({"file": "load.csv"}));
        scenario["microgrids"][0]["renewables"] = json!([{"name": "pv", "available": {"file": "pv.csv"}}]);
        scratch.write("s.json", scenario.to_string());
        scratch.run(&["check", "s.json"])
    };
    let standby = check(0..48, -0.5);
    assert_mentions(standby.output(), &["2024-01-03T00:00:00Z"]);
    assert_mentions(&standby.stderr, &["pv.available", "-0.5", "count as 0"]);
    assert_mentions(check(0..48, -47.0).refusal(), &["pv.available", "negative `scale`"]);
    assert_mentions(check(48..96, 0.0).refusal(), &["pv.available", "münchen.demand", "share some time"]);
}

fn keys(schema: &Value, found: &mut BTreeSet<String>) {
    found.extend(schema["properties"].as_object().into_iter().flat_map(|properties| properties.keys().cloned()));
    let inner = schema.as_object().into_iter().flat_map(|entries| entries.values());
    inner.chain(schema.as_array().into_iter().flatten()).for_each(|inner| keys(inner, found));
}

#[test]
fn the_manual_covers_every_key_of_the_schemas() {
    let schemas = Scratch::new().run(&["schema"]).json();
    for (subject, page) in [("scenario", "scenario"), ("request", "protocol"), ("reply", "protocol")] {
        let read = |page| fs::read_to_string(project(&format!("docs/{page}.md"))).unwrap();
        let page = [
            page,
            "sites",
            "commitment",
            "networks",
            "grids",
            "day-ahead",
            "load-files",
            "studies",
            "methods",
            "payoff",
            "price-signal",
        ]
        .map(read)
        .concat();
        let mut found = BTreeSet::new();
        keys(&schemas[subject], &mut found);
        assert!(found.len() > 20);
        found.retain(|key| !page.contains(&format!("`{key}`")));
        assert!(found.is_empty(), "keys of a {subject} that the manual lacks: {found:?}");
    }
}
