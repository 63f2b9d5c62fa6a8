//! The protocol: request in, reply out. No socket, clock or file.

mod by_kind;
mod checkpoint;
mod dispatch;
mod network;
mod parse;
mod present;
mod refusal;
mod reply;
mod request;
mod rows;
mod run;
mod setup;
mod stepper;
#[cfg(test)]
mod tests;

pub use crate::operation::{DEFAULT_RUN, Step};
pub use checkpoint::Checkpoint;
pub use dispatch::{Dispatch, Setpoints};
pub use parse::{Parsed, parse, parse_tree, schema as request_schema};
pub use present::Present;
pub use refusal::{Code, Refusal};
pub use reply::{Done, Overview, Probe, Reply, RunStatus, Statement};
pub use request::{About, ByName, Plan, Prices, Quote, Request, Settle, Toll};
pub use run::{Effect, Run};

use std::sync::Arc;

use crate::model::Market;
use crate::scenario::Scenario;

/// Answers the messages of protocol 1 for one scenario, as the daemon does, but without a socket.
pub struct Controller {
    scenario: Arc<Scenario>,
    runs: ByName<Run>,
    requests: u64,
    errors: u64,
}

impl Controller {
    /// A controller with no runs.
    pub fn new(scenario: impl Into<Arc<Scenario>>) -> Self {
        Self { scenario: scenario.into(), runs: ByName::new(), requests: 0, errors: 0 }
    }

    /// Answers one request in JSON with one reply in JSON. A faulty request gets an `error` and changes no run.
    pub fn handle_json(&mut self, request: impl AsRef<[u8]>) -> String {
        match parse(request.as_ref()) {
            Ok(parsed) => self.handle(&parsed.request),
            Err(refusal) => self.counted(refusal.into()),
        }
        .to_json()
    }

    pub(crate) fn scenario(&self) -> &Arc<Scenario> {
        &self.scenario
    }

    pub(crate) fn run(&mut self, name: &str) -> Option<&mut Run> {
        self.runs.get_mut(name)
    }

    pub(crate) fn insert_run(&mut self, name: &str, run: Run) {
        self.runs.insert(name.into(), run);
    }

    pub(crate) fn handle(&mut self, request: &Request) -> Reply {
        let name = request.run();
        let reply = match request {
            Request::Hello(_) => Reply::hello(&self.scenario),
            Request::Status(_) => Reply::Status(self.overview()),
            Request::Close(_) => {
                self.runs.shift_remove(name);
                Reply::closed(name)
            }
            _ => self.handle_in_run(request),
        };
        self.counted(reply)
    }

    /// Takes a plan to its dispatch, with `market` answering the probes.
    pub(crate) fn dispatch(&mut self, plan: Plan, market: &Market) -> Result<Arc<Dispatch>, Refusal> {
        let mut request = Request::from(plan);
        loop {
            match self.handle(&request) {
                Reply::Probe(probe) => request = probe.quoted_by(market).into(),
                Reply::Dispatch(dispatch) => return Ok(dispatch),
                Reply::Error(refusal) => return Err(refusal),
                _ => return Err(Refusal::new(Code::Internal, "a plan got neither a probe nor a dispatch")),
            }
        }
    }

    fn handle_in_run(&mut self, request: &Request) -> Reply {
        if let Some(run) = self.runs.get_mut(request.run()) {
            return run.handle(&self.scenario, request).0;
        }
        let mut run = Run::default();
        let (reply, effect) = run.handle(&self.scenario, request);
        if effect != Effect::None {
            self.insert_run(request.run(), run);
        }
        reply
    }

    fn counted(&mut self, reply: Reply) -> Reply {
        self.requests += 1;
        self.errors += u64::from(matches!(reply, Reply::Error(_)));
        reply
    }

    fn overview(&self) -> Overview {
        let counters = serde_json::json!({ "requests": self.requests, "errors": self.errors });
        Overview {
            runs: self.runs.iter().map(|(name, run)| (name.clone(), run.status())).collect(),
            extra: [("counters".into(), counters)].into_iter().collect(),
        }
    }
}
