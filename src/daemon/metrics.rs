//! The counters and latencies that `status` reports, all since the start of the daemon.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::Duration;

use hdrhistogram::Histogram;
use serde::Serialize;
use serde_json::{Value, json};

use super::{locked, word};
use crate::controller::Reply;

#[derive(Default)]
pub struct Metrics {
    counters: Mutex<Counters>,
    /// In microseconds.
    latencies: Mutex<BTreeMap<&'static str, Histogram<u64>>>,
}

#[derive(Default, Serialize)]
struct Counters {
    requests: u64,
    errors: u64,
    errors_by_code: BTreeMap<String, u64>,
    retries: u64,
    dispatches: u64,
    rounds: u64,
    dropped_connections: u64,
}

impl Metrics {
    pub fn count_reply(&self, reply: &Reply) {
        let mut counters = locked(&self.counters);
        counters.requests += 1;
        if let Reply::Error(refusal) = reply {
            counters.errors += 1;
            *counters.errors_by_code.entry(word(refusal.code)).or_default() += 1;
        }
    }

    pub fn count_retry(&self) {
        locked(&self.counters).retries += 1;
    }

    pub fn count_dispatch(&self, rounds: usize) {
        let mut counters = locked(&self.counters);
        counters.dispatches += 1;
        counters.rounds += rounds as u64;
    }

    pub fn count_dropped_connection(&self) {
        locked(&self.counters).dropped_connections += 1;
    }

    pub fn time(&self, request_type: &'static str, latency: Duration) {
        let empty = || Histogram::new(2).expect("it takes up to five digits");
        let _ = locked(&self.latencies).entry(request_type).or_insert_with(empty).record(latency.as_micros() as u64);
    }

    pub fn counters(&self) -> Value {
        json!(*locked(&self.counters))
    }

    pub fn latencies(&self) -> Value {
        let summary = |times: &Histogram<u64>| {
            let [p50, p99, max] = [0.5, 0.99, 1.0].map(|share| times.value_at_quantile(share) as f64 / 1e3);
            json!({ "count": times.len(), "mean": times.mean().round() / 1e3, "p50": p50, "p99": p99, "max": max })
        };
        locked(&self.latencies).iter().map(|(request_type, times)| (*request_type, summary(times))).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn latencies_are_right_to_a_percent() {
        let metrics = Metrics::default();
        (1..=1000).for_each(|k| metrics.time("plan", Duration::from_millis(k)));
        let summary = &metrics.latencies()["plan"];
        for (key, exact) in [("count", 1e3), ("mean", 500.5), ("p50", 500.0), ("p99", 990.0), ("max", 1e3)] {
            assert!((summary[key].as_f64().unwrap() / exact - 1.0).abs() < 0.01, "{summary}");
        }
    }
}
