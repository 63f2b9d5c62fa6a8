//! What the plans are told, and what they must not be told.

use super::*;
use crate::support::{assert_close, assert_mentions};

/// All that was decided before slot `cut`.
fn decided_until(cut: usize, forecast: &str, commit_slots: &str, future_factor: f64) -> Vec<Vec<f64>> {
    let mut data = two_microgrids_data(60);
    data.push(("expected", swinging(60, 190.0)));
    for (_, values) in &mut data[..3] {
        values[cut..].iter_mut().for_each(|value| *value *= future_factor);
    }
    // Filling this gap from both sides would let the future in.
    data[1].1[cut - 1] = f64::NAN;
    let mut scenario = two_microgrids();
    scenario["microgrids"][0]["demand_forecast"] = column("expected");
    scenario["microgrids"][0]["import_max"] = json!(1000);
    scenario["microgrids"][1]["export_max"] = json!(1000);
    let (from, to) = (format!("2024-01-0{}", 1 + cut / 24), format!("2024-01-0{} {:02}:00", 1 + cut / 24, cut % 24));
    let flags = ["--forecast", forecast, "--commit-slots", commit_slots, "--from", &from, "--to", &to];
    let results = Case::new(scenario, &data).replay(&flags);
    vec![
        results.microgrid("north", "forecast"),
        results.microgrid("south", "forecast"),
        results.microgrid("south", "renewables_forecast"),
        results.device("store", "power"),
        results.device("engine", "power"),
    ]
}

/// The cuts lie in the first day, which has no history, in the middle, and where horizons reach past the data.
#[test]
fn only_the_perfect_forecast_sees_the_future() {
    for (cut, commit_slots) in [(5, "1"), (30, "1"), (52, "1"), (5, "24"), (52, "24")] {
        for forecast in ["history", "hedged", "persistence", "noisy", "file", "perfect"] {
            let [usual, other] = [1.0, 0.6].map(|factor| decided_until(cut, forecast, commit_slots, factor));
            if forecast == "perfect" {
                assert_ne!(usual[3][..cut % 24], other[3][..cut % 24], "cut at {cut}");
            } else {
                assert_eq!(usual, other, "{forecast}, cut at {cut}");
            }
        }
    }
}

fn lone(replay: Value, extra: Value, columns: &[(&str, Vec<f64>)]) -> Case {
    let mut microgrid = json!({"name": "lone", "demand": column("load")});
    microgrid.as_object_mut().unwrap().extend(extra.as_object().unwrap().clone());
    Case::new(json!({"market": {"slope": 1e-3}, "replay": replay, "microgrids": [microgrid]}), columns)
}

#[test]
fn persistence_is_the_day_before_or_else_the_latest_value() {
    let load = swinging(60, 100.0);
    let case = lone(json!({"forecast": "persistence"}), json!({}), &[("load", load.clone())]);
    let results = case.replay(&[]);
    assert_eq!(results.microgrid("lone", "forecast"), [&[0.0], &load[..23], &load[..36]].concat());
    assert_eq!((results.summary["warnings"].as_array().unwrap().len(), results.figure("/warnings/0/count")), (1, 24.0));

    let with_history = case.replay(&["--from", "2024-01-02"]);
    assert_eq!((with_history.microgrid("lone", "forecast"), with_history.warnings()), (load[..36].into(), "[]".into()));
}

#[test]
fn noise_is_seeded_unbiased_and_grows_with_the_root_of_the_lead_time() {
    let replay = json!({"forecast": "noisy", "noise": 0.2, "noise_base": "perfect", "commit_slots": 24});
    let case = lone(replay, json!({}), &[("load", vec![100.0; 24 * 400])]);
    let forecast =
        |flags: &[&str]| case.replay(&[&["--method", "exact"], flags].concat()).microgrid("lone", "forecast");
    let all = forecast(&[]);
    for (lead, deviation) in [(1, 4.1), (6, 10.0), (24, 20.2)] {
        let errors = || all.iter().skip(lead - 1).step_by(24).map(|value| value - 100.0);
        let (mean, spread) = (errors().sum::<f64>() / 400.0, (errors().map(|e| e * e).sum::<f64>() / 400.0).sqrt());
        assert_close(&[mean, spread], &[0.0, deviation], 0.15 * deviation);
    }
    let second_day = ["--from", "2024-01-02", "--to", "2024-01-03"];
    assert_eq!(forecast(&second_day), all[24..48]);
    assert_ne!(forecast(&[&second_day[..], &["--seed", "1"]].concat()), all[24..48]);
}

#[test]
fn forecasts_and_prices_come_from_files() {
    let (load, expected) = (swinging(30, 100.0), swinging(30, 90.0));
    let spot: Vec<f64> = (0..30).map(|hour| f64::from(hour - 5) / 64.0).collect();
    let roof = json!({"name": "roof", "available": column("zero")});
    let microgrid =
        json!({"name": "lone", "demand": column("load"), "demand_forecast": column("expected"), "renewables": [roof]});
    let scenario = json!({"market": {"intercept": column("spot"), "slope": 0}, "microgrids": [microgrid]});
    let columns =
        [("load", load.clone()), ("expected", expected.clone()), ("spot", spot.clone()), ("zero", vec![0.0; 30])];
    let results = Case::new(scenario, &columns).replay(&["--forecast", "file"]);
    assert_eq!((results.microgrid("lone", "forecast"), results.microgrid("lone", "price")), (expected.clone(), spot));
    let squares: f64 = load.iter().zip(expected).map(|(actual, expected)| (actual - expected).powi(2)).sum();
    assert_close(&[results.figure("/totals/demand_forecast_rmse")], &[(squares / 30.0).sqrt()], 1e-9);
    assert_mentions(&results.warnings(), &["roof.available: has no forecast"]);
}

#[test]
fn short_gaps_are_filled_and_reported_and_long_ones_refused_at_once() {
    let with_gap = |hours: std::ops::Range<usize>| {
        let mut load = swinging(120, 100.0);
        load[hours].fill(f64::NAN);
        lone(json!({}), json!({}), &[("load", load)])
    };
    let results = with_gap(30..31).replay(&[]);
    assert_eq!(results.figure("/series/microgrids.lone.demand/filled_minutes"), 60.0);
    assert_mentions(&results.warnings(), &["microgrids.lone.demand", "filled"]);

    let long = with_gap(60..110);
    assert_mentions(long.run(&[]).refusal(), &["microgrids.lone.demand", "fill"]);
    assert!(!long.0.path("out").exists());
}

#[test]
fn a_forecast_that_cannot_be_served_does_not_end_the_study() {
    let extra = json!({"import_max": 120, "export_max": 0, "demand_forecast": column("expected")});
    let columns = [("load", vec![100.0; 3]), ("expected", vec![100.0, 150.0, -20.0])];
    let results = lone(json!({"forecast": "file"}), extra, &columns).replay(&[]);
    assert_close(&results.microgrid("lone", "purchase"), &[100.0; 3], 1e-6);
    assert_mentions(&results.warnings(), &["no plan could serve the forecast"]);
}
