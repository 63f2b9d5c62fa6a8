//! The folder of results: interruptions, formats, names, and the demo's.

use std::fs;
use std::process::Stdio;

use sha2::{Digest, Sha256};

use super::*;
use crate::support::{assert_mentions, project};

const FILES: [&str; 5] = ["devices.csv", "horizons.csv", "microgrids.csv", "report.html", "summary.json"];
const STUDY: [&str; 4] = ["--forecast", "noisy", "--baselines", "cooperative"];

fn contents(case: &Case) -> [String; 5] {
    FILES.map(|file| case.0.read(&format!("out/{file}")))
}

fn listing(case: &Case) -> Vec<String> {
    let entries = fs::read_dir(case.0.path("out")).unwrap();
    let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

/// Kills the study as soon as `pass` has a checkpoint.
fn interrupt(case: &Case, pass: &str) {
    let arguments = [&["replay", "scenario.json", "--out", "out"], &STUDY[..]].concat();
    let mut study = case.0.command(&arguments).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    while !case.0.path(&format!("out/.unfinished/{pass}.json")).exists() {
        assert!(study.try_wait().unwrap().is_none(), "the study ended before it could be interrupted");
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
    study.kill().unwrap();
    study.wait().unwrap();
}

/// A curved market, so that what the controller remembers shapes every later horizon.
fn ten_days() -> Case {
    let mut scenario = two_microgrids();
    scenario["market"] = json!({"coefficients": [0.05, 2e-4, 0, 2e-9]});
    scenario["horizon"] = json!({"slots": 8});
    Case::new(scenario, &two_microgrids_data(240))
}

#[test]
fn an_interrupted_study_keeps_earlier_results_and_resumes_to_the_same_files() {
    let case = ten_days();
    case.run(&STUDY).output();
    let undisturbed = contents(&case);
    case.run(&["--to", "2024-01-02"]).output();
    let earlier = contents(&case);

    for pass in ["study", "cooperative"] {
        interrupt(&case, pass);
        assert!(contents(&case) == earlier);
    }
    let resumed = case.run(&STUDY);
    assert_mentions(&resumed.stderr, &["resuming the interrupted study after 240 slots", "interrupted cooperative"]);
    assert!(contents(&case) == undisturbed);
    assert_eq!(listing(&case), FILES);
}

#[test]
fn a_checkpoint_that_is_damaged_or_of_another_study_is_not_used() {
    let case = ten_days();
    interrupt(&case, "study");
    let other = case.run(&["--to", "2024-01-02"]);
    assert!(other.output().contains("24 horizons") && !other.stderr.contains("resuming"));

    interrupt(&case, "study");
    let mut rows = fs::read(case.0.path("out/.unfinished/study.rows")).unwrap();
    rows[30] ^= 1;
    case.0.write("out/.unfinished/study.rows", rows);
    let afresh = case.run(&STUDY);
    assert!(afresh.output().contains("240 horizons") && !afresh.stderr.contains("resuming"));
}

#[test]
fn two_studies_do_not_share_a_folder() {
    let case = Case::new(two_microgrids(), &two_microgrids_data(24));
    let lock = fs::File::open(case.0.write("out/.unfinished/lock", "")).unwrap();
    lock.lock().unwrap();
    assert_mentions(case.run(&[]).refusal(), &["another study"]);
}

#[test]
fn a_file_of_the_user_is_not_replaced_by_a_table_of_its_name() {
    let case = Case::new(two_microgrids(), &two_microgrids_data(24));
    case.0.write("out/devices.csv", "mine");
    assert_mentions(&case.run(&[]).stderr, &["devices.csv is not the result of an earlier study"]);
    assert_eq!(case.0.read("out/devices.csv"), "mine");
}

#[test]
fn parquet_tables_replace_the_earlier_ones_and_nothing_else() {
    let case = Case::new(two_microgrids(), &two_microgrids_data(24));
    case.replay(&[]);
    case.0.write("out/notes.csv", "mine");
    case.run(&["--format", "parquet"]).output();
    let expected =
        ["devices.parquet", "horizons.parquet", "microgrids.parquet", "notes.csv", "report.html", "summary.json"];
    assert_eq!(listing(&case), expected);
    assert!(fs::read(case.0.path("out/devices.parquet")).unwrap().ends_with(b"PAR1"));
}

#[test]
fn the_summary_names_all_that_repeats_the_study() {
    let case = Case::new(two_microgrids(), &two_microgrids_data(24));
    let summary = case.replay(&["--seed", "7", "--forecast", "noisy"]).summary;
    let input = |file: &str| {
        let sha256: String = Sha256::digest(case.0.read(file)).iter().map(|byte| format!("{byte:02x}")).collect();
        json!({"file": file, "sha256": sha256})
    };
    assert_eq!(summary["inputs"], json!([input("scenario.json"), input("load.csv")]));
    let settings =
        json!([summary["format"], summary["version"], summary["seed"], summary["replay"]["forecast"], summary["to"]]);
    assert_eq!(settings, json!([1, env!("CARGO_PKG_VERSION"), 7, "noisy", "2024-01-02T00:00:00Z"]));
}

#[test]
fn horizons_that_did_not_converge_are_named_everywhere() {
    let case = Case::new(two_microgrids(), &two_microgrids_data(24));
    let ran = case.run(&["--method", "one-point", "--max-rounds", "2", "--to", "2024-01-01 03:00"]);
    assert_mentions(&ran.stderr, &["3 horizons did not converge"]);
    assert_mentions(&case.0.read("out/report.html"), &["3 of 3 horizons did not converge"]);
    let results = Results::read(&case.0, "out");
    assert_eq!(results.summary["convergence"]["not_converged_at"][2], "2024-01-01T02:00:00Z");
    assert!(results.horizons.iter().all(|row| row["status"] == "budget_spent"));
}

#[test]
fn names_stay_text_in_tables_and_report() {
    let (formula, markup) = ("=1+1,\"x\"", "</script><img src=x>");
    let mut scenario = two_microgrids();
    (scenario["microgrids"][0]["name"], scenario["currency"]) = (json!(markup), json!(markup));
    scenario["microgrids"][0]["batteries"][0]["name"] = json!(formula);
    let case = Case::new(scenario, &two_microgrids_data(24));
    let results = case.replay(&["--baselines"]);
    assert_eq!((&*results.devices[0]["microgrid"], &*results.devices[0]["device"]), (markup, &*format!("'{formula}")));
    assert!(!case.0.read("out/report.html").contains("<img"));
}

/// The demo goes over a socket to a daemon that has no market, and must end where a replay does.
#[test]
fn the_demo_needs_no_files_and_agrees_with_a_replay() {
    let scratch = Scratch::new();
    let demo = scratch.run(&["demo"]);
    assert_mentions(&demo.stderr, &["tcp://127.0.0.1:", "SimBench"]);
    assert_mentions(demo.output(), &["suburb", "168 horizons", "rounds per horizon", "Nash gap", "report.html"]);
    let district = project("data/district.toml");
    let week = ["--out", "replayed", "--from", "2016-04-11", "--to", "2016-04-18", "--forecast", "history"];
    scratch.run(&[&["replay", district.to_str().unwrap()], &week[..]].concat()).output();
    assert!(scratch.read("gridnash-demo/devices.csv") == scratch.read("replayed/devices.csv"));
}

#[test]
fn the_year_long_example_answers_all_its_questions() {
    let (scratch, example) = (Scratch::new(), project("examples/year-study/scenario.toml"));
    let day = ["--out", "out", "--from", "2016-03-27", "--to", "2016-03-28"];
    scratch.run(&[&["replay", example.to_str().unwrap()], &day[..]].concat()).output();
    let results = Results::read(&scratch, "out");
    assert_eq!(results.figure("/horizons"), 23.0);
    for answer in ["/cost_of_competition", "/value_of_batteries", "/cost_of_forecast_error"] {
        assert!(results.figure(answer).abs() > 1.0, "{answer}");
    }
}
