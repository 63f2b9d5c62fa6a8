//! Checkpoints. The rest of the protocol is tested from outside, in `tests/integration/protocol.rs`.

use serde_json::{Value, json};

use super::*;
use crate::methods::{MethodName, Status};
use crate::scenario::Update;

fn scenario(method: MethodName) -> (Scenario, Market) {
    let grid = |name: &str, demand: [f64; 2]| {
        let engine = json!({"name": "engine", "max": 90, "cost_quadratic": 0.001, "cost_linear": 0.1});
        json!({"name": name, "demand": demand, "generators": [engine]})
    };
    let tree = json!({"format": 1, "power_unit": "kW", "horizon": {"slots": 2}, "method": {"name": method},
        "market": {"coefficients": [0.1, 5e-4, 0, 1e-8]}, "microgrids": [grid("a", [100.0, 70.0]), grid("b", [80.0, 95.0])]});
    let scenario = Scenario::from_text(&tree.to_string(), ".").unwrap();
    let market = scenario.market(scenario.window(None), Update::default()).unwrap().unwrap();
    (scenario, market)
}

fn stored(run: &Run) -> Value {
    serde_json::from_str(&serde_json::to_string(run.checkpoint()).unwrap()).unwrap()
}

fn restored(checkpoint: &Value) -> Run {
    Run::restore(serde_json::from_value(checkpoint.clone()).unwrap(), None)
}

fn next_request(reply: &Reply, market: &Market) -> Request {
    match reply {
        Reply::Probe(probe) => probe.quoted_by(market).into(),
        Reply::Dispatch(dispatch) => {
            let purchases =
                dispatch.microgrids.iter().map(|(name, grid)| (name.clone(), grid.purchase.clone())).collect();
            let prices = Some(Quote::ForAll(dispatch.microgrids[0].price.clone()));
            Settle { run: DEFAULT_RUN.into(), horizon: dispatch.horizon, purchases, prices, ..Settle::default() }.into()
        }
        Reply::Ok(done) => Plan::new(done.horizon.unwrap() + 1, None).into(),
        other => panic!("{other:?}"),
    }
}

fn finish(run: &mut Run, scenario: &Scenario, market: &Market, mut reply: Reply) -> Arc<Dispatch> {
    loop {
        match reply {
            Reply::Dispatch(dispatch) => return dispatch,
            _ => reply = run.handle(scenario, &next_request(&reply, market)).0,
        }
    }
}

#[test]
fn a_run_restored_before_every_request_goes_as_an_undisturbed_one() {
    for method in [MethodName::PriceModel, MethodName::PriceSignal, MethodName::Exact] {
        let ((scenario, market), mut undisturbed) = (scenario(method), Run::default());
        let (mut base, mut rounds) = (stored(&undisturbed), Vec::<(Request, Reply)>::new());
        let restart = |base: &Value, rounds: &[(Request, Reply)]| {
            let mut checkpoint: Checkpoint = serde_json::from_value(base.clone()).unwrap();
            rounds.iter().cloned().for_each(|(request, reply)| checkpoint.push_round(request, reply));
            Run::restore(checkpoint, None)
        };
        let mut request = Request::from(Plan::new(0, None));
        while request.horizon() < Some(3) {
            let mut run = restart(&base, &rounds);
            let (reply, effect) = run.handle(&scenario, &request);
            assert_eq!((reply.clone(), effect), undisturbed.handle(&scenario, &request));
            match effect {
                Effect::Round => rounds.push((request.clone(), reply.clone())),
                _ => (base, rounds) = (stored(&run), Vec::new()),
            }
            assert_eq!(restart(&base, &rounds).handle(&scenario, &request), (reply.clone(), Effect::None));
            request = next_request(&reply, &market);
        }
    }
}

#[test]
fn after_a_probe_of_another_release_the_method_begins_anew_and_the_rounds_go_on() {
    let ((scenario, market), mut run) = (scenario(MethodName::PriceModel), Run::default());
    let (probe, _) = run.handle(&scenario, &Plan::new(0, None).into());
    let mut checkpoint = stored(&run);
    checkpoint["latest"][1]["purchases"]["a"][0] = json!(1.0);
    let undisturbed = finish(&mut run, &scenario, &market, probe.clone());
    let dispatch = finish(&mut restored(&checkpoint), &scenario, &market, probe);
    assert_eq!((dispatch.status, dispatch.rounds), (Status::Converged, undisturbed.rounds + 1));
    assert_eq!(dispatch.microgrids, undisturbed.microgrids);
}
