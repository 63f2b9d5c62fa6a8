//! `init`, `check`, `solve` and `completions`, as a newcomer uses them.

use std::process::Stdio;

use serde_json::json;

use crate::simulator;
use crate::support::{Scratch, assert_mentions, project, solve};

#[test]
fn init_writes_a_scenario_that_checks_and_solves() {
    let scratch = Scratch::new();
    scratch.run(&["init", "new/study"]).output();
    let checked = scratch.run(&["check", "new/study/scenario.toml"]);
    assert_mentions(checked.output(), &["no faults", "village", "2015-12-31T23:00:00Z"]);
    assert_eq!(checked.stderr, "");
    let solved = scratch.run(&["solve", "new/study/scenario.toml", "--from", "2016-06-21"]);
    assert_mentions(solved.output(), &["2016-06-21 23:00", "works", "price-model converged"]);
}

#[test]
fn init_overwrites_nothing() {
    let scratch = Scratch::new();
    scratch.write("profiles.csv", "mine");
    assert_mentions(scratch.run(&["init"]).refusal(), &["profiles.csv", "another folder"]);
    assert_eq!(scratch.read("profiles.csv"), "mine");
    assert!(!scratch.path("scenario.toml").exists());
}

#[test]
fn flags_override_the_method_table() {
    let paper = std::fs::read_to_string(project("data/paper.toml")).unwrap();
    let dispatch = solve(&paper, &["--method", "price-signal", "--max-rounds", "6"]).json();
    assert_eq!((dispatch["rounds"].as_u64(), dispatch["status"].as_str()), (Some(6), Some("budget_spent")));
    assert_mentions(solve(&paper, &["--method", "exakt"]).refusal(), &["exact"]);
    assert_mentions(solve(&paper, &["--tolerance", "nan"]).refusal(), &["between 0 and 1"]);
    assert_mentions(solve(&paper, &["--from", "tomorrow"]).refusal(), &["--from"]);
}

#[test]
fn a_scenario_for_a_simulator_checks_but_does_not_solve() {
    let scratch = Scratch::new();
    scratch.write("s.json", simulator::scenario().to_string());
    assert_mentions(scratch.run(&["check", "s.json"]).output(), &["a simulator quotes the prices"]);
    assert_mentions(scratch.run(&["solve", "s.json"]).refusal(), &["[market]", "serve"]);
    assert_mentions(scratch.run(&["solve", "absent.toml"]).refusal(), &["absent.toml", "gridnash init"]);
}

#[test]
fn show_prints_the_keys_as_written_and_opens_no_load_file() {
    let scratch = Scratch::new();
    scratch.write("s.toml", b"[[microgrids]]\r\nname = 'M\xfchle S\xfcd'\r\ndemand = { file = 'absent.csv' }\r\n");
    let keys = json!({ "microgrids": [{ "name": "Mühle Süd", "demand": { "file": "absent.csv" } }] });
    assert_eq!(scratch.run(&["show", "s.toml"]).json(), keys);
    scratch.write("s.toml", "format = one");
    assert_mentions(scratch.run(&["show", "s.toml"]).refusal(), &["s.toml", "not valid TOML"]);
}

#[test]
fn the_kinds_are_listed_with_their_signs_and_readings() {
    let kinds = Scratch::new().run(&["schema", "kinds"]).json();
    let pump = kinds.as_array().unwrap().iter().find(|kind| kind["table"] == "heat_pumps").unwrap();
    let told = ["role", "feeds", "readings", "uncertain"].map(|key| &pump[key]);
    assert_eq!(json!(told), json!(["load", -1, ["energy", "soc", "on", "hours_in_state"], "heat_demand"]));
}

#[test]
fn completions_know_the_methods() {
    assert_mentions(Scratch::new().run(&["completions", "bash"]).output(), &["--max-rounds", "price-signal"]);
}

#[test]
fn a_closed_pipe_is_no_failure() {
    let (scratch, paper) = (Scratch::new(), project("data/paper.toml"));
    for arguments in [&["schema"][..], &["completions", "zsh"], &["solve", paper.to_str().unwrap()]] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = scratch.command(arguments).stdout(writer).stderr(Stdio::piped()).output().unwrap();
        assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
    }
}
