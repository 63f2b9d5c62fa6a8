//! The papers' methods through `solve` and `check`, and `gridnash compare`.

use gridnash::{Controller, Scenario};
use serde_json::{Value, json};

use crate::support::{Scratch, assert_close, assert_mentions, numbers, project, solve};

const GRADIENT_METHODS: [&str; 5] = ["gradient-play", "gradient-tracking", "push-pull", "geno", "async-geno"];

/// With the price `0.1·P`, the marginal bills `0.1·(P + p)` meet the generators' marginal costs at these purchases.
const PURCHASES: [f64; 3] = [40.0, 30.0, 30.0];

/// One slot in MW, or in W with `unit` = 1e6. `north` has a linear cost at the margin, and `bare` has no devices.
fn scenario(unit: f64, method: Value) -> Value {
    let generator = |(name, quadratic, linear): (&str, f64, f64)| {
        let (quadratic, linear) = (quadratic / unit / unit, linear / unit);
        json!({"name": name, "max": 60.0 * unit, "cost_quadratic": quadratic, "cost_linear": linear})
    };
    let north = [("a", 0.0, 14.0), ("b", 0.1, 4.0), ("c", 0.2, 6.0)].map(generator);
    let south = [("a", 0.1, 7.0), ("b", 0.2, 5.0)].map(generator);
    json!({
        "format": 1, "power_unit": if unit == 1.0 { "MW" } else { "W" }, "horizon": {"slots": 1}, "method": method,
        "market": {"kind": "linear", "slope": 0.1 / unit / unit},
        "microgrids": [
            {"name": "north", "demand": 130.0 * unit, "generators": north},
            {"name": "south", "demand": 80.0 * unit, "generators": south},
            {"name": "bare", "demand": 30.0 * unit},
        ],
    })
}

fn purchases(dispatch: &Value) -> Vec<f64> {
    dispatch["microgrids"].as_object().unwrap().values().flat_map(|grid| numbers(&grid["purchase"])).collect()
}

fn error(dispatch: &Value, truth: &[f64]) -> f64 {
    let squares = purchases(dispatch).into_iter().zip(truth).map(|(found, truth)| (found - truth).powi(2));
    (squares.sum::<f64>() / truth.iter().map(|truth| truth * truth).sum::<f64>()).sqrt()
}

#[test]
fn every_method_finds_the_closed_form_in_the_same_rounds_in_any_unit() {
    for name in GRADIENT_METHODS {
        let rounds = [1.0, 1e6].map(|unit| {
            let dispatch = solve(scenario(unit, json!({"name": name})), &[]).json();
            assert_eq!(dispatch["status"], "converged", "{name}");
            assert!(error(&dispatch, &PURCHASES.map(|purchase| purchase * unit)) <= 1e-4, "{name}");
            dispatch["rounds"].as_f64().unwrap()
        });
        assert!(rounds[0] > 5.0 && (rounds[0] / rounds[1] - 1.0).abs() < 0.05, "{name}: {rounds:?}");
    }
}

#[test]
fn the_printed_form_and_other_graphs_find_it_too() {
    let edges = json!([
        ["north/a", "north/b"],
        ["north/b", "north/c"],
        ["south/a", "south/b"],
        ["north/c", "bare"],
        ["bare", "south"]
    ]);
    let cases: [(Value, &[&str]); 5] = [
        (json!({"name": "gradient-tracking", "edges": edges}), &[]),
        (json!({"name": "gradient-tracking", "edges": [["north", "bare"]]}), &["--graph", "star"]),
        (json!({"name": "gradient-tracking"}), &["--scaling", "none"]),
        (json!({"name": "push-pull", "graph": "random", "directed": true}), &["--seed", "5"]),
        (json!({"name": "async-geno", "wake_rates": {"south": 4}}), &["--max-delay", "10"]),
    ];
    for (method, flags) in cases {
        let dispatch = solve(scenario(1.0, method), flags).json();
        assert!(dispatch["status"] == "converged" && error(&dispatch, &PURCHASES) <= 1e-4, "{flags:?}");
    }
}

#[test]
fn markets_that_bend_give_the_answer_of_exact() {
    let cubic = json!({"kind": "polynomial", "coefficients": [1, 0.02, 0, 5e-6]});
    for market in [cubic, json!({"kind": "curve", "points": [[0, 0], [50, 2], [300, 32]]})] {
        let mut scenario = scenario(1.0, json!({}));
        scenario["market"] = market;
        let truth = purchases(&solve(&scenario, &["--method", "exact"]).json());
        for name in GRADIENT_METHODS {
            let dispatch = solve(&scenario, &["--method", name]).json();
            assert!(dispatch["status"] == "converged" && error(&dispatch, &truth) <= 1e-4, "{name} {dispatch}");
        }
    }
}

#[test]
fn an_equilibrium_on_a_corner_of_the_price_is_not_claimed() {
    let mut scenario = scenario(1.0, json!({"name": "gradient-play"}));
    scenario["market"] = json!({"kind": "curve", "points": [[0, 0], [100, 5], [110, 30]]});
    let dispatch = solve(&scenario, &[]).json();
    assert_eq!(dispatch["status"], "budget_spent");
    assert_mentions(&dispatch["warnings"].to_string(), &["use exact"]);
}

#[test]
fn divergence_is_reported_and_the_setpoints_still_balance() {
    for (name, step) in [("gradient-play", "30"), ("gradient-tracking", "30"), ("push-pull", "1e200"), ("geno", "30")] {
        let dispatch = solve(scenario(1.0, json!({"name": name})), &["--step", step]).json();
        assert_eq!(dispatch["status"], "budget_spent");
        assert_mentions(&dispatch["warnings"].to_string(), &["diverged", "lower the step"]);
        let south = &dispatch["microgrids"]["south"];
        let supply = [&south["purchase"], &south["generators"]["a"]["power"], &south["generators"]["b"]["power"]];
        assert_close(&[supply.into_iter().flat_map(numbers).sum()], &[80.0], 1e-6);
    }
}

#[test]
fn only_geno_takes_a_feeder() {
    let mut scenario = scenario(1.0, json!({}));
    scenario["feeder"] = json!({"import_max": 90});
    for name in ["gradient-play", "gradient-tracking", "push-pull", "one-point"] {
        assert_mentions(solve(&scenario, &["--method", name]).refusal(), &[name, "cannot respect a feeder", "geno"]);
    }
    // North's marginal cost stays at 14 and south's rises by 2/15 for each unit less that it buys.
    for name in ["geno", "async-geno"] {
        let dispatch = solve(&scenario, &["--method", name, "--tolerance", "1e-6"]).json();
        assert_close(&purchases(&dispatch), &[33.0, 27.0, 30.0], 1e-3);
        assert_close(&numbers(&dispatch["congestion_price"]), &[1.7], 1e-3);
    }
}

#[test]
fn a_wrong_graph_or_option_is_refused_by_name() {
    let cases = [
        (
            json!({"name": "gradient-tracking", "directed": true}),
            vec!["method.graph", "undirected", "north/a", "push-pull"],
        ),
        (json!({"name": "push-pull", "graph": "star", "directed": true}), vec!["not connected", "north/b"]),
        (json!({"name": "geno", "edges": [["north", "south"]]}), vec!["not connected", "bare"]),
        (json!({"name": "geno", "edges": [["north", "suoth/a"]]}), vec!["method.edges", "`suoth/a`", "`south/a`"]),
        (json!({"name": "geno", "edges": [["north"]]}), vec!["method.edges"]),
        (json!({"name": "geno", "graph": "ring", "edges": []}), vec!["either graph or edges"]),
        (json!({"name": "async-geno", "wake_rates": {"nort": 2}}), vec!["method.wake_rates", "`north`"]),
        (json!({"name": "async-geno", "wake_rates": {"north": 0}}), vec!["method.wake_rates", "above 0"]),
        (json!({"name": "geno", "stepp": 1}), vec!["method.stepp", "step"]),
    ];
    let scratch = Scratch::new();
    for (method, parts) in cases {
        scratch.write("case.json", scenario(1.0, method).to_string());
        for command in [&["solve"][..], &["check"], &["serve", "--bind=tcp://127.0.0.1:0", "--exit-with-stdin"]] {
            assert_mentions(scratch.run(&[command, &["case.json"]].concat()).refusal(), &parts);
        }
    }
    assert_mentions(
        solve(scenario(1.0, json!({"name": "geno"})), &["--step", "0"]).refusal(),
        &["step must be above 0"],
    );
}

#[test]
fn one_point_comes_nearer_with_more_rounds_and_never_claims_to_have_arrived() {
    for estimator in ["one-point", "two-point", "residual"] {
        let [early, late] = ["30", "30000"].map(|rounds| {
            let flags = ["--method", "one-point", "--estimator", estimator, "--max-rounds", rounds];
            let dispatch = solve(scenario(1.0, json!({})), &flags).json();
            assert_eq!(dispatch["status"], "budget_spent");
            error(&dispatch, &PURCHASES)
        });
        assert!(late < early / 2.0, "{estimator}: from {early} to {late}");
    }
}

#[test]
fn payoff_finds_the_closed_form_in_the_same_rounds_in_any_unit() {
    let rounds = [1.0, 1e6].map(|unit| {
        let dispatch = solve(scenario(unit, json!({"name": "payoff"})), &[]).json();
        assert_eq!(dispatch["status"], "converged");
        assert!(error(&dispatch, &PURCHASES.map(|purchase| purchase * unit)) <= 1e-4);
        dispatch["rounds"].clone()
    });
    assert_eq!(rounds[0], rounds[1]);
}

#[test]
fn the_private_methods_warn_of_a_battery_that_is_held_to_one_direction() {
    let battery = json!({"name": "store", "capacity": 10, "energy_initial": 10, "charge_max": 5, "discharge_max": 5,
        "charge_efficiency": 0.8, "discharge_efficiency": 0.8});
    let paid_to_consume = json!({
        "format": 1, "power_unit": "kW", "horizon": {"slots": 2},
        "market": {"kind": "linear", "intercept": -1, "slope": 0.001},
        "microgrids": [{"name": "north", "demand": 20, "batteries": [battery]}],
    });
    assert_eq!(solve(&paid_to_consume, &["--method", "exact"]).json()["warnings"], json!([]));
    for name in ["price-signal", "payoff"] {
        let dispatch = solve(&paid_to_consume, &["--method", name]).json();
        assert_mentions(&dispatch["warnings"].to_string(), &["one direction"]);
    }
}

#[test]
fn a_fleet_too_large_to_copy_is_refused_at_once() {
    let mut scenario = scenario(1.0, json!({"graph": "complete"}));
    scenario["microgrids"][0]["generators"] = (0..2100).map(|k| json!({"name": format!("g{k}"), "max": 1})).collect();
    assert_mentions(solve(&scenario, &["--method", "push-pull"]).refusal(), &["the limit is 2000000"]);
    assert_mentions(solve(&scenario, &["--method", "geno"]).refusal(), &["complete graph may have 2000 agents"]);
}

#[test]
fn a_plan_reaches_every_method_with_its_own_demand() {
    for name in GRADIENT_METHODS {
        let mut written = scenario(1.0, json!({"name": name}));
        written["microgrids"][2]["demand"] = json!(5);
        let mut controller = Controller::new(Scenario::from_text(&written.to_string(), ".").unwrap());
        let reply =
            controller.handle_json(r#"{"type": "plan", "horizon": 0, "microgrids": {"bare": {"demand": [30]}}}"#);
        assert!(error(&serde_json::from_str(&reply).unwrap(), &PURCHASES) <= 1e-4, "{name}");
    }
}

#[test]
fn a_replay_costs_the_same_by_every_gradient_method() {
    let (scratch, mut scenario) = (Scratch::new(), scenario(1.0, json!({})));
    scratch.write("load.csv", "time,load\n2024-01-01T00:00Z,30\n2024-01-01T01:00Z,20\n2024-01-01T02:00Z,35\n");
    scenario["microgrids"][2]["demand"] = json!({"file": "load.csv", "column": "load"});
    scratch.write("case.json", scenario.to_string());
    let cost = |name: &str| {
        scratch.run(&["replay", "case.json", "--out", name, "--method", name]).output();
        let summary: Value = serde_json::from_str(&scratch.read(&format!("{name}/summary.json"))).unwrap();
        assert_eq!(summary["horizons"], 3);
        summary["total_cost"].as_f64().unwrap()
    };
    let exact = cost("exact");
    assert_close(&GRADIENT_METHODS.map(|name| cost(name) / exact), &[1.0; 5], 1e-3);
    assert_close(&[cost("payoff") / exact], &[1.0], 1e-3);

    // Nothing joins these hours, and one-point has no memory, so its study is three solves.
    let hour = |demand: u32| {
        let mut hour = scenario.clone();
        hour["microgrids"][2]["demand"] = json!(demand);
        let dispatch = solve(hour, &["--method", "one-point"]).json();
        dispatch["microgrids"].as_object().unwrap().values().map(|grid| grid["cost"].as_f64().unwrap()).sum::<f64>()
    };
    assert_close(&[cost("one-point") / (hour(30) + hour(20) + hour(35))], &[1.0], 1e-9);
}

fn table(text: &str) -> Vec<Vec<&str>> {
    text.lines().map(|line| line.split(',').collect()).collect()
}

#[test]
fn compare_reports_what_solve_would_dispatch() {
    let scratch = Scratch::new();
    scratch.write("<b>.json", scenario(1.0, json!({})).to_string());
    let ran = scratch.run(&["compare", "<b>.json", "--out", "out", "--max-rounds", "900"]);
    let (summary, curves) = (scratch.read("out/summary.csv"), scratch.read("out/compare.csv"));
    let (summary, curves) = (table(&summary), table(&curves));
    assert_eq!(curves[0], ["method", "round", "seconds", "messages", "error"]);
    assert_eq!(summary.len(), 1 + 9);
    for row in &summary[1..] {
        let dispatch = scratch.run(&["solve", "<b>.json", "--json", "--max-rounds", "900", "--method", row[0]]).json();
        assert_eq!((row[1], row[5]), (dispatch["rounds"].to_string().as_str(), dispatch["status"].as_str().unwrap()));
        assert_close(&[row[4].parse().unwrap()], &[error(&dispatch, &PURCHASES)], 1e-7);
        let curve: Vec<_> = curves.iter().filter(|point| point[0] == row[0]).collect();
        let rises = |column: usize| curve.iter().map(|point| point[column].parse::<f64>().unwrap()).is_sorted();
        assert!(curve.len() > 1 && (1..=3).all(rises) && curve[curve.len() - 1][..] == row[..5], "{row:?}");
        assert_mentions(ran.output(), &[row[0]]);
        assert_mentions(&scratch.read("out/compare.svg"), &[row[0]]);
    }
    let page = scratch.read("out/compare.html");
    assert!(
        page.matches("<svg").count() == 4
            && page.contains("its own bill in each slot")
            && page.contains("&lt;b&gt;.json")
    );
}

#[test]
fn compare_leaves_out_a_method_that_does_not_suit_unless_it_was_named() {
    let (scratch, mut scenario) = (Scratch::new(), scenario(1.0, json!({})));
    scenario["feeder"] = json!({"import_max": 90});
    scratch.write("case.json", scenario.to_string());
    let ran = scratch.run(&["compare", "case.json", "--out", "out"]);
    assert!(ran.output().contains("async-geno") && !ran.output().contains("push-pull"));
    assert_mentions(&ran.stderr, &["push-pull is left out", "feeder"]);
    let named = scratch.run(&["compare", "case.json", "--out", "out", "--methods", "geno,push-pull"]);
    assert_mentions(named.refusal(), &["cannot respect a feeder"]);
    assert_mentions(scratch.run(&["compare", "case.json", "--out", "case.json"]).refusal(), &["cannot write"]);
    scratch.write("summary.csv", "mine");
    assert_mentions(scratch.run(&["compare", "case.json", "--out", "."]).refusal(), &["summary.csv is not the result"]);
}

#[test]
fn tracking_beats_the_papers_count_on_its_five_microgrids() {
    let paper = std::fs::read_to_string(project("data/paper.toml")).unwrap();
    let truth = purchases(&solve(&paper, &["--method", "exact"]).json());
    assert!(error(&solve(&paper, &["--method", "gradient-tracking", "--max-rounds", "800"]).json(), &truth) < 1e-3);
}
