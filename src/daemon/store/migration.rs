//! Brings a state file of an earlier format up to date. No other code knows those formats.

use rusqlite::Connection;
use serde_json::{Map, Value, json};

use super::{FORMAT, StoreError, file, record};
use crate::methods::{Clock, Memory};
use crate::model::Horizon;

/// Wholly or not at all.
pub fn migrate(connection: &mut Connection, slot_minutes: u32) -> Result<(), StoreError> {
    if connection.pragma_query_value(None, "user_version", |row| row.get::<_, i32>(0))? == FORMAT {
        return Ok(());
    }
    let transaction = connection.transaction()?;
    for view in ["current_messages", "bids", "prices", "horizons", "dispatches", "setpoints", "settlements"] {
        transaction.execute_batch(&format!("DROP VIEW IF EXISTS {view}"))?;
    }
    file::add_ledgers_and_views(&transaction)?;
    for run in record::open_runs(&transaction)? {
        record::rewrite(&transaction, &run, |checkpoint| from_format_1(checkpoint, slot_minutes))?;
        record::read(&transaction, &run)?;
    }
    transaction.pragma_update(None, "user_version", FORMAT)?;
    Ok(transaction.commit()?)
}

fn from_format_1(checkpoint: &mut Map<String, Value>, slot_minutes: u32) {
    // A checkpoint was stored before its horizon's first answer, and the earliest had no list for them.
    if let Some(Value::Object(probing)) = checkpoint.get_mut("stage").and_then(|stage| stage.get_mut("probing")) {
        probing.entry("answers").or_insert(json!([]));
    }
    // Format 1 could hold a memory that had overflowed, and took it as empty.
    let memory: Option<Memory> =
        checkpoint.get("memory").and_then(|old| serde_json::from_value(memory(old, slot_minutes)).ok());
    checkpoint.insert("memory".into(), json!(memory.unwrap_or_default()));
}

/// Format 1 had the keys of `price-model` at the top, and lists where there are now values by time.
fn memory(old: &Value, slot_minutes: u32) -> Value {
    let list = |list: &Value| list.as_array().cloned().unwrap_or_default();
    let by_time = |start: &Value, slots: Vec<Value>| -> Map<String, Value> {
        let clock = Clock { local_minutes: start.as_i64().unwrap_or(0) };
        clock.times(Horizon { slots: slots.len(), slot_minutes }).iter().map(u32::to_string).zip(slots).collect()
    };
    let slots = |method: &Value, own: &Value| by_time(&method["clock"]["local_minutes"], list(&own["slots"]));
    let limit = |(name, limit): (&String, &Value)| {
        let samples = list(&limit["samples"]).into_iter().flat_map(|one| by_time(&one["minute"], vec![one.clone()]));
        (name.clone(), json!({ "shape": limit["shape"], "samples": Map::from_iter(samples) }))
    };
    let (signal, payoff) = (&old["price_signal"], &old["payoff"]);
    let learner =
        |own: &Value| json!({ "size": own["size"], "is_measured": own["is_measured"], "slots": slots(payoff, own) });
    json!({
        "price_model": old,
        "network_limits": Map::from_iter(old["network_limits"].as_object().into_iter().flatten().map(limit)),
        "price_signal": { "is_steady": signal["is_steady"] == true, "slots": slots(signal, signal) },
        "payoff": Vec::from_iter(list(&payoff["microgrids"]).iter().map(learner)),
    })
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;
    use crate::controller::{Reply, Run, parse};
    use crate::daemon::store::Store;
    use crate::methods::{MethodName, Status};
    use crate::scenario::Scenario;

    /// Answers the run's latest probe and those that follow, as the simulator of the stored files did.
    fn finish(run: &mut Run, scenario: &Scenario) -> (Status, usize) {
        let mut reply = serde_json::from_value(json!(run.checkpoint())["latest"][1].take()).unwrap();
        while let Reply::Probe(probe) = reply {
            let (north, south) = (&probe.purchases["north"], &probe.purchases["south"]);
            let price = |t: usize| 0.05 + (2e-4 + 5e-5 * ((t + 1) % 4) as f64) * (north[t] + south[t]);
            let line = Vec::from_iter((0..4).map(|t| north[t] + 0.5 * south[t]));
            let answer = json!({"type": "prices", "run": probe.run, "horizon": probe.horizon, "round": probe.round,
                "prices": Vec::from_iter((0..4).map(price)), "measured": Map::from_iter(probe.measure.first().map(|name| (name.clone(), json!(line))))});
            reply = run.handle(scenario, &parse(answer.to_string().as_bytes()).unwrap().request).0;
        }
        let Reply::Dispatch(dispatch) = reply else { panic!("{reply:?}") };
        (dispatch.status, dispatch.rounds)
    }

    /// Each file is of release 0.1.0, in the third horizon of a run, which starts a slot later in the day than the others.
    #[test]
    fn a_run_of_format_1_goes_on_with_all_that_it_has_learnt() {
        use MethodName::{Payoff, PriceModel, PriceSignal};
        let stored = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/state-format-1");
        // The rounds that the release took for this horizon, and for the first.
        for (method, warm, cold) in [(PriceModel, 1, 8), (PriceSignal, 2, 13), (Payoff, 6, 16)] {
            let folder = tempfile::tempdir().unwrap();
            let path = folder.path().join("state.db");
            std::fs::copy(stored.join(format!("{method}.db")), &path).unwrap();
            let mut scenario = Scenario::load(stored.join("scenario.toml")).unwrap();
            scenario.tables.method.name = method;
            for _opening in 0..2 {
                let mut run = Store::open(&path, &scenario, None).unwrap().load("probing").unwrap();
                // The horizon begins anew if the last digit of a probe has changed.
                let asked = run.status().round.unwrap();
                let (status, rounds) = finish(&mut run, &scenario);
                assert!(status == Status::Converged && rounds <= asked + warm && rounds < cold, "{method}: {rounds}");
            }
        }
    }
}
