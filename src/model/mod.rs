//! Formulations, microgrids, markets and schedules: plain data and their equations.
//!
//! Every series holds one value per slot. A limit that does not apply is infinite.

mod charge;
mod commitment;
mod curve;
mod device;
mod formulation;
mod market;
mod metering;
mod microgrid;
mod network;
mod per_slot;
mod problem;
pub mod vector;

pub use charge::{Charge, Peak, Register, Rule};
pub use curve::{Curve, Local, Polynomial};
pub use device::{Device, Flow, Kind, Output, Role};
pub use formulation::{
    Binary, Commitment, Formulation, Port, Product, Row, RowTerm, Running, Source, State, Store, Target, Variable,
};
pub use market::Market;
pub use microgrid::{Limits, Microgrid, Schedule};
pub use network::{Bus, Factors, LimitKind, LimitPrice, Network, NetworkLimit};
pub use per_slot::{PerSlot, peak};
pub use problem::{Horizon, PowerUnit, Problem};

/// Values indexed by microgrid, then by slot.
pub type PerMicrogrid = Vec<Vec<f64>>;

/// The sum over microgrids, slot by slot.
pub fn totals(values: &[Vec<f64>]) -> Vec<f64> {
    let slots = values.first().map_or(0, Vec::len);
    (0..slots).map(|t| values.iter().map(|row| row[t]).sum()).collect()
}

/// The Euclidean distance of `values` from `reference`, over the norm of `reference`.
pub fn relative_distance(values: &[Vec<f64>], reference: &[Vec<f64>]) -> f64 {
    let pairs = values.iter().flatten().zip(reference.iter().flatten());
    let (apart, size) = pairs.fold((0.0, 0.0), |(apart, size), (value, reference)| {
        (apart + (value - reference).powi(2), size + reference * reference)
    });
    if apart == 0.0 { 0.0 } else { f64::sqrt(apart / size) }
}

/// A computed figure for a message, to six significant digits.
pub fn rounded(value: f64) -> f64 {
    format!("{value:.5e}").parse().unwrap_or(value)
}
