//! Probes, dispatches and errors. Every series has one value for each slot, and is `None` for an unknown name.

use std::fmt;
use std::sync::Arc;

use crate::controller::{self, Refusal};
use crate::methods::Status;
use crate::model::totals;

/// What a plan or its prices lead to.
#[derive(Clone, Debug)]
pub enum Step {
    /// The method asks for the prices of these purchases.
    Probe(Probe),
    /// The setpoints, which end the horizon.
    Dispatch(Dispatch),
}

/// Purchases whose prices are wanted.
#[derive(Clone, Debug)]
pub struct Probe(pub(super) Arc<controller::Probe>);

impl Probe {
    /// What a microgrid would buy.
    pub fn purchase(&self, microgrid: &str) -> Option<&[f64]> {
        self.0.purchases.get(microgrid).map(Vec::as_slice)
    }

    /// The part of a microgrid's purchase that its devices would draw at a bus of their own.
    pub fn bus_power(&self, microgrid: &str, bus: &str) -> Option<&[f64]> {
        self.0.buses.get(microgrid)?.get(bus).map(Vec::as_slice)
    }

    /// Under measured limits: the power that a device is to be tried at, with the sign that it has in a dispatch.
    pub fn device_power(&self, microgrid: &str, device: &str) -> Option<&[f64]> {
        let mut kinds = self.0.microgrids.get(microgrid)?.devices.0.values();
        Some(kinds.find_map(|devices| devices.get(device))?.first()?.1)
    }

    /// Under measured limits: the demand that is not to be served; negative where the loads are to draw more.
    pub fn shed(&self, microgrid: &str) -> Option<&[f64]> {
        Some(&self.0.microgrids.get(microgrid)?.shed)
    }

    /// What all would buy together.
    pub fn total(&self) -> Vec<f64> {
        totals(&self.0.purchases.values().cloned().collect::<Vec<_>>())
    }
}

/// The setpoints of one horizon.
#[derive(Clone, Debug)]
pub struct Dispatch(pub(super) Arc<controller::Dispatch>);

impl Dispatch {
    /// Whether they are the equilibrium.
    pub fn status(&self) -> Status {
        self.0.status
    }

    /// Price queries, or iterations of a method that asks for no prices.
    pub fn rounds(&self) -> usize {
        self.0.rounds
    }

    /// What the microgrids could each still save alone, summed, over the sum of their absolute costs.
    pub fn nash_gap(&self) -> f64 {
        self.0.nash_gap
    }

    /// What had to give way, and what is not certain.
    pub fn warnings(&self) -> &[String] {
        &self.0.warnings
    }

    /// The microgrids' names, in the scenario's order.
    pub fn microgrids(&self) -> impl Iterator<Item = &str> {
        self.0.microgrids.keys().map(String::as_str)
    }

    /// What a microgrid pays over the horizon.
    pub fn cost(&self, microgrid: &str) -> Option<f64> {
        Some(self.0.microgrids.get(microgrid)?.cost)
    }

    /// Positive when importing.
    pub fn purchase(&self, microgrid: &str) -> Option<&[f64]> {
        Some(&self.0.microgrids.get(microgrid)?.purchase)
    }

    /// The market's price for a microgrid.
    pub fn price(&self, microgrid: &str) -> Option<&[f64]> {
        Some(&self.0.microgrids.get(microgrid)?.price)
    }

    /// Demand that is not served.
    pub fn shed(&self, microgrid: &str) -> Option<&[f64]> {
        Some(&self.0.microgrids.get(microgrid)?.shed)
    }

    /// The value of a network limit under these setpoints.
    pub fn limit_value(&self, limit: &str) -> Option<&[f64]> {
        Some(&self.0.network_limits.get(limit)?.value)
    }

    /// A network limit's shadow price: positive at its `max`, negative at its `min`.
    pub fn limit_price(&self, limit: &str) -> Option<&[f64]> {
        Some(&self.0.network_limits.get(limit)?.price)
    }

    /// A device's series by its name in the protocol, such as `power` or `energy`.
    pub fn device(&self, microgrid: &str, device: &str, output: &str) -> Option<&[f64]> {
        let mut kinds = self.0.microgrids.get(microgrid)?.devices.0.values();
        kinds.find_map(|devices| devices.get(device))?.get(output).map(Vec::as_slice)
    }
}

/// Why a request was refused. Its text gives the place, the cause and a remedy.
#[derive(Clone, Debug)]
pub struct Error(pub(super) Refusal);

impl Error {
    /// The key at fault, such as `microgrids.north.demand`.
    pub fn field(&self) -> Option<&str> {
        self.0.field.as_deref()
    }

    /// Whether the request was sound, but no setpoints meet its limits.
    pub fn is_infeasible(&self) -> bool {
        self.0.code == controller::Code::Infeasible
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

impl std::error::Error for Error {}
