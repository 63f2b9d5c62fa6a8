//! Faults that no request can cause at will, and random requests. tests/python has the tests with libzmq.

use std::sync::{Arc, Barrier, LazyLock};
use std::thread;
use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use serde_json::{Value, json};

use super::{Client, Daemon, Options};
use crate::controller::{Checkpoint, Controller, Plan, Run};
use crate::scenario::Scenario;

/// The same 256 cases each time, or as many as `PROPTEST_CASES` says.
pub fn fuzzing() -> Config {
    Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

pub fn scenario() -> Arc<Scenario> {
    static SCENARIO: LazyLock<Arc<Scenario>> = LazyLock::new(|| {
        Scenario::from_text(include_str!("../../tests/state-format-1/scenario.toml"), ".").unwrap().into()
    });
    SCENARIO.clone()
}

fn ask(endpoint: &str, request: &Value) -> Value {
    let reply = Client::connect(endpoint).unwrap().ask(request.to_string().as_bytes()).unwrap();
    serde_json::from_slice(&reply).unwrap()
}

fn plan(run: &str, horizon: i64) -> Value {
    json!({"type": "plan", "run": run, "horizon": horizon})
}

#[test]
fn a_panic_is_an_internal_error_and_its_run_goes_on() {
    let folder = tempfile::tempdir().unwrap();
    for state in [None, Some(folder.path().join("state.db"))] {
        let daemon =
            Daemon::start_with(scenario(), Options { state, ..Options::default() }, |run, scenario, request| {
                assert_ne!(request.horizon(), Some(13), "unlucky");
                Run::handle(run, scenario, request)
            });
        let daemon = daemon.unwrap();
        assert_eq!(ask(daemon.endpoint(), &plan("a", 0))["round"], 1);
        let error = ask(daemon.endpoint(), &plan("a", 13));
        assert_eq!([&error["code"], &error["run"], &error["horizon"]], [&json!("internal"), &json!("a"), &json!(13)]);
        let prices = json!({"type": "prices", "run": "a", "horizon": 0, "round": 1, "prices": [0.1, 0.2, 0.2, 0.1]});
        assert_eq!(ask(daemon.endpoint(), &prices)["round"], 2);
    }
}

#[test]
fn a_long_solve_holds_up_nobody_and_is_answered_before_a_stop() {
    static SOLVE: Barrier = Barrier::new(2);
    let folder = tempfile::tempdir().unwrap();
    let options = Options { state: Some(folder.path().join("state.db")), ..Options::default() };
    let daemon = Daemon::start_with(scenario(), options, |run, scenario, request| {
        if request.run() == "slow" {
            SOLVE.wait();
            SOLVE.wait();
            thread::sleep(Duration::from_millis(50));
        }
        Run::handle(run, scenario, request)
    });
    let mut daemon = daemon.unwrap();
    let endpoint = daemon.endpoint().to_owned();
    let slow = thread::spawn(move || ask(&endpoint, &plan("slow", 0)));
    SOLVE.wait();
    assert_eq!(ask(daemon.endpoint(), &json!({"type": "hello", "run": "slow"}))["type"], "hello");
    assert_eq!(ask(daemon.endpoint(), &plan("quick", 0))["type"], "probe");
    assert_eq!(ask(daemon.endpoint(), &json!({"type": "status"}))["working"], json!(["slow"]));
    SOLVE.wait();
    daemon.stop().unwrap();
    assert_eq!(slow.join().unwrap()["type"], "probe");
}

fn awaiting_prices() -> Controller {
    static CHECKPOINT: LazyLock<Checkpoint> = LazyLock::new(|| {
        let mut run = Run::default();
        run.handle(&scenario(), &Plan::new(0, None).into());
        run.checkpoint().clone()
    });
    let mut controller = Controller::new(scenario());
    controller.insert_run("default", Run::restore(CHECKPOINT.clone(), None));
    controller
}

const SOUND_REQUESTS: [&str; 5] = [
    r#"{"type":"plan","run":"default","horizon":1,"start":"2026-03-29T00:00:00+01:00","max_rounds":3,"slots":4,
        "feeder":{"import_max":900},"microgrids":{"south":{"generators":{"engine":{"power":30,"max":[90,90,80,80]}}},
        "north":{"demand":[100,200.5,300,1e2],"batteries":{"store":{"soc":0.5}},"renewables":{"pv":{"available":7}}}}}"#,
    r#"{"type":"prices","horizon":0,"round":1,"prices":[0.1,0.2,0.2,0.1]}"#,
    r#"{"type":"prices","horizon":0,"round":1,"prices":{"north":[0.1,0.2,0.2,0.1],"south":[1,2,2,1]}}"#,
    r#"{"type":"settle","horizon":0,"purchases":{"north":[100],"south":[200]},"prices":[0.1]}"#,
    r#"{"type":"hello","token":"secret"}"#,
];
const ODD_VALUES: &str = r#"null true [] {} "" "ü\u0000" "\ud800" [[1]] {"a":{}} NaN -Infinity 0 -0.0 -1 0.5 1e15 -1e15
    1e308 1e999 5e-324 9223372036854775807 -9223372036854775808 18446744073709551615 "+262142-12-31T23:59:59Z""#;

/// A sound request in which a few words are replaced by odd values, and perhaps a byte by any other.
fn mangled_requests() -> impl Strategy<Value = Vec<u8>> {
    let odd = prop::sample::select(ODD_VALUES.split_whitespace().collect::<Vec<_>>());
    let swaps = prop::collection::vec((any::<prop::sample::Index>(), odd), 0..3);
    let flip = prop::option::weighted(0.3, any::<(prop::sample::Index, u8)>());
    (prop::sample::select(&SOUND_REQUESTS[..]), swaps, flip).prop_map(|(sound, swaps, flip)| {
        let mut quoted = false;
        let ends_word = |letter| {
            quoted ^= letter == '"';
            !quoted && "{}[],:".contains(letter)
        };
        let mut words: Vec<String> = sound.split_inclusive(ends_word).map(String::from).collect();
        for (place, odd) in swaps {
            let word = place.get_mut(&mut words);
            word.replace_range(..word.len() - 1, odd);
        }
        let mut bytes = words.concat().into_bytes();
        if let Some((place, byte)) = flip {
            *place.get_mut(&mut bytes) = byte;
        }
        bytes
    })
}

proptest! {
    #![proptest_config(fuzzing())]

    #[test]
    fn fuzz_any_request_gets_a_reply_and_an_error_changes_nothing(
        request in prop_oneof![9 => mangled_requests(), 1 => any::<Vec<u8>>()],
    ) {
        let mut controller = awaiting_prices();
        let state = |controller: &mut Controller| json!(controller.run("default").map(|run| run.checkpoint()));
        let before = state(&mut controller);
        let reply: Value = serde_json::from_str(&controller.handle_json(&request)).unwrap();
        if reply["type"] == "error" {
            prop_assert!(reply["code"] != "internal", "{reply} for {}", String::from_utf8_lossy(&request));
            prop_assert_eq!(state(&mut controller), before);
        }
    }
}
