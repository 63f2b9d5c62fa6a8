//! The typed way to what the JSON messages do: build a scenario, plan, answer probes, read a dispatch.

mod input;
mod output;

pub use input::{Plan, Table};
pub use output::{Dispatch, Error, Probe, Step};

use serde::Serialize;
use serde_json::Value;

use crate::controller::{self, Controller, Reply};

impl Controller {
    /// Begins a horizon.
    ///
    /// # Errors
    ///
    /// As the protocol's `error` reply. The run is then as it was.
    pub fn plan(&mut self, plan: &Plan) -> Result<Step, Error> {
        self.exchange(&plan.0.0)
    }

    /// Answers a probe with one price for all in each slot.
    ///
    /// # Errors
    ///
    /// As the protocol's `error` reply. The run is then as it was.
    pub fn answer(&mut self, probe: &Probe, prices: &[f64]) -> Result<Step, Error> {
        self.quote(probe, prices)
    }

    /// Answers a probe with the prices of each microgrid, by its name.
    ///
    /// # Errors
    ///
    /// As the protocol's `error` reply. The run is then as it was.
    pub fn answer_each(&mut self, probe: &Probe, prices: &[(&str, &[f64])]) -> Result<Step, Error> {
        self.quote(probe, prices.iter().copied().collect::<indexmap::IndexMap<_, _>>())
    }

    /// Answers a probe with the keys of a `prices` message, such as `prices` and `measured`.
    ///
    /// # Errors
    ///
    /// As the protocol's `error` reply. The run is then as it was.
    pub fn answer_with(&mut self, Probe(probe): &Probe, keys: Table) -> Result<Step, Error> {
        let keys = keys.with("type", "prices").with("run", &probe.run);
        self.exchange(&keys.with("horizon", probe.horizon).with("round", probe.round).0)
    }

    fn quote(&mut self, probe: &Probe, prices: impl Serialize) -> Result<Step, Error> {
        self.answer_with(probe, Table::default().with("prices", prices))
    }

    /// Goes through the protocol's own checks, so that both ways have the same errors.
    fn exchange(&mut self, request: &Value) -> Result<Step, Error> {
        match self.handle(&controller::parse_tree(request).map_err(Error)?.request) {
            Reply::Probe(probe) => Ok(Step::Probe(Probe(probe))),
            Reply::Dispatch(dispatch) => Ok(Step::Dispatch(Dispatch(dispatch))),
            Reply::Error(refusal) => Err(Error(refusal)),
            _ => unreachable!("a plan and its prices get a probe, a dispatch or an error"),
        }
    }
}
