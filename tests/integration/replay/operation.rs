//! A study operates a site as an operator would.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::support::{assert_close, assert_mentions};

fn site(mut microgrid: Value) -> Value {
    (microgrid["name"], microgrid["demand"]) = (json!("site"), column("load"));
    json!({"market": {"intercept": 0.3, "slope": 0}, "microgrids": [microgrid]})
}

fn store(capacity: f64, energy: f64, power: f64) -> Value {
    json!({"name": "store", "capacity": capacity, "energy_initial": energy, "charge_max": power, "discharge_max": power})
}

fn total(values: Vec<f64>) -> f64 {
    values.iter().sum()
}

/// An island or a weak connection, with a store, solar power and an engine that may be too small.
fn random_site(random: &mut ChaCha8Rng) -> (Value, Vec<(&'static str, Vec<f64>)>) {
    let mut draw = |low: f64, high: f64| random.random_range(low..high).max(0.0);
    let (capacity, peak) = (draw(5.0, 60.0), draw(0.0, 40.0));
    let mut battery = store(capacity, capacity * draw(0.0, 1.0), draw(2.0, 15.0));
    (battery["charge_efficiency"], battery["cost_linear"]) = (json!(draw(0.8, 1.0)), json!(draw(-0.02, 0.02)));
    let scenario = site(json!({
        "import_max": draw(-8.0, 14.0), "export_max": draw(-5.0, 5.0), "shed_price": 50, "batteries": [battery],
        "generators": [{"name": "engine", "max": draw(2.0, 25.0), "cost_linear": draw(0.1, 0.6)}],
        "renewables": [{"name": "roof", "available": column("sun")}],
    }));
    let sun = (0..72)
        .map(|hour| peak * draw(0.2, 1.0) * (f64::from(hour % 24 - 6) * std::f64::consts::PI / 12.0).sin().max(0.0));
    let sun = sun.collect();
    (scenario, vec![("load", swinging(72, 12.0).iter().map(|load| load * draw(0.6, 1.4)).collect()), ("sun", sun)])
}

#[test]
fn random_sites_shed_and_curtail_last() {
    let (mut random, mut seen) = (ChaCha8Rng::seed_from_u64(0), [0; 3]);
    for case in 0..24 {
        let (mut scenario, columns) = random_site(&mut random);
        let (forecast, balancing) =
            (["perfect", "persistence", "noisy"][case % 3], ["grid", "batteries"][case / 3 % 2]);
        let slots = ["24", "6"][case / 6 % 2];
        let flags = [
            "--from",
            "2024-01-02",
            "--method=exact",
            "--forecast",
            forecast,
            "--balancing",
            balancing,
            "--commit-slots",
            slots,
        ];
        let results = Case::new(scenario.clone(), &columns).replay(&flags);
        let limit = |pointer: &str| scenario["microgrids"][0].pointer(pointer).unwrap().as_f64().unwrap();
        let [shed, curtailed, purchase] = ["shed", "curtailed", "purchase"].map(|key| results.microgrid("site", key));
        let (engine, power, energy) =
            (results.device("engine", "power"), results.device("store", "power"), results.device("store", "energy"));
        let is = |value: f64, limit: f64| (value - limit).abs() < 1e-5;
        for t in 0..48 {
            let is_spent = is(energy[t], 0.0) || is(power[t], limit("/batteries/0/discharge_max"));
            let is_exhausted =
                is_spent && is(purchase[t], limit("/import_max")) && is(engine[t], limit("/generators/0/max"));
            assert!(is(shed[t], 0.0) || is_exhausted && is(curtailed[t], 0.0), "case {case} sheds in slot {t}");
            let is_full =
                is(energy[t], limit("/batteries/0/capacity")) || is(-power[t], limit("/batteries/0/charge_max"));
            let has_no_outlet = is_full && is(-purchase[t], limit("/export_max")) && is(engine[t], 0.0);
            assert!(is(curtailed[t], 0.0) || has_no_outlet, "case {case} curtails in slot {t}");
        }
        let (sheds, curtails) = (total(shed) > 1e-6, total(curtailed) > 1e-6);
        seen = [seen[0] + usize::from(sheds), seen[1] + usize::from(curtails), seen[2]];
        if forecast == "perfect" && !sheds {
            scenario["microgrids"][0]["shed_price"] = Value::Null;
            let unpriced = Case::new(scenario, &columns).replay(&flags);
            assert_close(&unpriced.device("store", "power"), &power, 1e-5);
            assert_close(&unpriced.microgrid("site", "purchase"), &purchase, 1e-5);
            seen[2] += 1;
        }
    }
    assert!(seen.iter().all(|&count| count >= 2), "{seen:?}");
}

#[test]
fn a_ramp_that_midnight_hid_is_broken_by_the_least() {
    let scenario = site(
        json!({"export_max": 0, "generators": [{"name": "engine", "max": 100, "cost_linear": 0.1, "ramp_per_hour": 20}]}),
    );
    let results =
        Case::new(scenario, &[("load", [[100.0; 24], [30.0; 24]].concat())]).replay(&["--commit-slots", "24"]);
    assert_close(&results.device("engine", "power")[23..26], &[100.0, 30.0, 30.0], 1e-5);
    assert_mentions(&results.warnings(), &["generators.engine", "exceeds it by 50", "longer horizon"]);
}

#[test]
fn an_array_longer_than_a_day_moves_on_with_the_study() {
    let mut scenario = site(json!({"batteries": [store(1.0, 0.0, 1.0)]}));
    (scenario["horizon"], scenario["market"]["intercept"]) = (json!({"slots": 48}), json!([[1; 24], [3; 24]].concat()));
    let case = Case::new(scenario, &[("load", vec![1.0; 50])]);
    for method in ["exact", "price-model"] {
        let results = case.replay(&["--method", method, "--to", "2024-01-03"]);
        assert_close(&[results.figure("/total_cost")], &[24.0 + 3.0 * 24.0 - 2.0], 1e-3);
        assert_eq!(results.warnings(), "[]");
    }
    let later = case.replay(&["--method=exact", "--from", "2024-01-02T23:00"]);
    assert_eq!(later.microgrid("site", "price"), [3.0, 1.0, 1.0]);
    assert_mentions(&later.warnings(), &["market.intercept", "repeat"]);
}

#[test]
fn a_study_that_must_stop_keeps_its_results_and_the_earlier_ones() {
    let mut scenario = site(json!({"import_max": 10}));
    scenario["horizon"] = json!({"slots": 2});
    let case = Case::new(scenario, &[("load", vec![5.0, 6.0, 7.0, 8.0, 99.0, 5.0])]);
    assert_mentions(&case.run(&[]).stderr, &["infeasible", "shed_price", "are in out"]);
    let results = Results::read(&case.0, "out");
    assert_eq!(results.microgrid("site", "purchase"), [5.0, 6.0, 7.0]);
    assert_close(&[results.figure("/total_cost")], &[0.3 * 18.0], 1e-6);
    assert_mentions(&case.0.read("out/report.html"), &["stopped before", "shortfall is 89"]);

    case.replay(&["--to", "2024-01-01T02:00"]);
    assert_mentions(&case.run(&[]).stderr, &["out/stopped"]);
    assert_eq!(
        [Results::read(&case.0, "out"), Results::read(&case.0, "out/stopped")].map(|results| results.figure("/slots")),
        [2.0, 3.0]
    );
}

#[test]
fn self_consumption_stores_the_surplus_and_spends_it_at_once() {
    let scenario = site(
        json!({"export_max": 1, "batteries": [store(5.0, 0.0, 4.0)], "renewables": [{"name": "roof", "available": column("sun")}]}),
    );
    let columns = [("load", vec![1.0, 1.0, 3.0, 3.0, 3.0]), ("sun", vec![4.0, 6.0, 0.0, 0.0, 0.0])];
    let results = Case::new(scenario, &columns).replay(&["--baselines", "self-consumption"]);
    let figure = |key: &str| results.figure(&format!("/baselines/self-consumption/totals/energy/{key}"));
    assert_close(&["imported", "exported", "curtailed", "discharged"].map(figure), &[4.0, 1.0, 2.0, 5.0], 1e-9);
}

#[test]
fn the_load_readers_warnings_reach_the_terminal_and_the_summary() {
    let case = Case::new(site(json!({})), &[]);
    let rows: String =
        (0..48).map(|hour| format!("2024-01-0{} {:02}:00,{}\n", 1 + hour / 24, hour % 24, 1 + hour)).collect();
    case.0.write("load.csv", format!("time,load\n{rows}"));
    let (ran, results) = (case.run(&[]), Results::read(&case.0, "out"));
    let notes = results.summary["series"]["microgrids.site.demand"]["notes"].as_array().unwrap().iter();
    let doubts: Vec<_> = notes.filter_map(|note| note.as_str()?.strip_prefix("warning: ")).collect();
    assert!(!doubts.is_empty());
    assert_mentions(&ran.stderr, &doubts);
    assert_mentions(results.summary["warnings"][0]["message"].as_str().unwrap(), &doubts[..1]);
}
