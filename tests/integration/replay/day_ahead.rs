//! Bids at a gate, imbalance prices, and what nobody forecast.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use super::{Case, Results, battery, column, swinging};
use crate::support::{assert_close, assert_mentions};

fn market(short: f64, long: f64) -> Value {
    json!({
        "time_zone": "Europe/Berlin", "market": {"intercept": 0.1, "slope": 1e-4},
        "day_ahead": {"gate": "12:00", "short": short, "long": long},
        "microgrids": [{"name": "north", "demand": column("north"), "batteries": [battery()]}, {"name": "south", "demand": column("south")}],
    })
}

fn demands(hours: usize) -> [(&'static str, Vec<f64>); 2] {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    ["north", "south"]
        .map(|name| (name, swinging(hours, 200.0).iter().map(|x| x + random.random_range(-30.0..30.0)).collect()))
}

fn missed(results: &Results, name: &str) -> Vec<f64> {
    results
        .microgrid(name, "purchase")
        .iter()
        .zip(results.microgrid(name, "bid"))
        .map(|(purchase, bid)| purchase - bid)
        .collect()
}

#[test]
fn bids_set_the_price_and_each_deviation_pays_under_every_conduct_and_on_any_day() {
    let cases = [
        ("2024-03-28T23:00:00Z", ["--method=exact", "--conduct=nash", "--commit-slots=1"]),
        ("2024-10-24T22:00:00Z", ["--method=price-model", "--conduct=nash", "--commit-slots=24"]),
        ("2024-10-24T15:00:00Z", ["--method=price-model", "--conduct=price-taking", "--commit-slots=5"]),
        ("2024-03-28T23:00:00Z", ["--method=exact", "--conduct=cooperative", "--commit-slots=24"]),
    ];
    for (start, flags) in cases {
        let flags = [&flags[..], &["--forecast=history", "--baselines=self-consumption"]].concat();
        let results = Case::starting(start, market(0.07, 0.03), &demands(110)).replay(&flags);
        let [north, south] = ["north", "south"].map(|name| results.microgrid(name, "bid"));
        let prices = Vec::from_iter(north.iter().zip(south).map(|(north, south)| 0.1 + 1e-4 * (north + south)));
        let fees = Vec::from_iter(missed(&results, "south").iter().map(|off| (0.07 * off).max(-0.03 * off)));
        let bought = results.microgrid("south", "purchase");
        assert_close(&results.microgrid("south", "price"), &prices, 1e-9);
        assert_close(&results.microgrid("south", "imbalance_cost"), &fees, 1e-9);
        assert_close(
            &results.microgrid("south", "cost"),
            &Vec::from_iter((0..110).map(|t| prices[t] * bought[t] + fees[t])),
            1e-9,
        );
        assert!(
            fees.iter().sum::<f64>() > 10.0
                && results.figure("/baselines/self-consumption/totals/cost_by_source/imbalance") > 10.0
        );
    }
}

#[test]
fn a_bid_knows_nothing_after_its_gate_even_on_a_day_of_25_hours() {
    let bids = |change_from: usize| {
        let mut columns = demands(120);
        columns.iter_mut().for_each(|(_, values)| values[change_from..].iter_mut().for_each(|x| *x *= 0.5));
        Case::starting("2024-10-23T22:00:00Z", market(0.05, 0.05), &columns)
            .replay(&["--forecast=history"])
            .microgrid("north", "bid")
    };
    let (plain, changed) = (bids(120), bids(2 * 24 + 13));
    assert_eq!(plain[..3 * 24 + 25], changed[..3 * 24 + 25]);
    assert!((plain[3 * 24 + 25] - changed[3 * 24 + 25]).abs() > 1.0);
}

#[test]
fn bids_hedge_by_the_newsvendor_rule_and_a_battery_works_against_the_rest() {
    for (short, long) in [(0.16, 0.04), (0.04, 0.16)] {
        let flags = ["--forecast=history", "--method=exact", "--from=2024-01-29"];
        let results = Case::new(market(short, long), &demands(42 * 24)).replay(&flags);
        let [north, south] = ["north", "south"].map(|name| missed(&results, name));
        let share = south.iter().filter(|off| **off > 0.0).count() as f64 / south.len() as f64;
        assert_close(&[share], &[long / (short + long)], 0.08);
        let size = |off: &[f64]| off.iter().map(|x| x.abs()).sum::<f64>();
        assert!(size(&north) < 0.5 * size(&south), "{} against {}", size(&north), size(&south));
    }
}

#[test]
fn a_gate_must_be_a_time_of_day() {
    let mut scenario = market(0.1, 0.1);
    scenario["day_ahead"]["gate"] = json!("noon");
    assert_mentions(Case::new(scenario, &demands(48)).run(&[]).refusal(), &["day_ahead.gate", "\"16:30\""]);
}

fn site(keys: Value) -> Value {
    let store = json!({"name": "store", "capacity": 30, "energy_initial": 0, "energy_final": 0, "charge_max": 30, "discharge_max": 30, "charge_efficiency": 0.9});
    let mut site =
        json!({"name": "site", "demand": 20, "shed_price": 4, "batteries": [store], "tariff": {"import_price": 0.2}});
    keys.as_object().unwrap().iter().for_each(|(key, value)| site[key] = value.clone());
    json!({"method": {"name": "exact"}, "horizon": {"slots": 6}, "microgrids": [site]})
}

#[test]
fn a_battery_is_ready_only_for_an_outage_that_was_forecast() {
    let case = Case::new(
        site(json!({"import_max": column("grid"), "import_max_forecast": 90})),
        &[("grid", vec![90.0, 90.0, 90.0, 0.0, 0.0, 90.0])],
    );
    let figures = |flags: &[&str]| {
        let results = case.replay(flags);
        ["count", "hours", "energy_lost"].map(|key| results.figure(&format!("/totals/outages/{key}")))
    };
    assert_close(&figures(&[]), &[1.0, 2.0, 40.0], 1e-6);
    assert_close(&figures(&["--forecast=perfect"]), &[1.0, 2.0, 10.0], 1e-6);
}

#[test]
fn a_price_forecast_from_history_misses_the_spike_and_learns_the_pattern() {
    let prices = Vec::from_iter((0..72).map(|hour| {
        if hour == 62 {
            3.0
        } else if hour % 24 == 4 {
            0.5
        } else {
            0.2
        }
    }));
    let case = Case::new(
        site(json!({"tariff": {"import_price": column("spot"), "import_price_forecast": "history"}})),
        &[("spot", prices)],
    );
    let power = case.replay(&[]).device("store", "power");
    assert_close(&[power[4], power[28], power[52], power[62]], &[0.0, 20.0, 20.0, 0.0], 1e-4);
}
