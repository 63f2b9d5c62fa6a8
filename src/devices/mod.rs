//! The device kinds. Each is one file, with its scenario table, its part of a plan, its equations and its outputs.

mod battery;
mod description;
mod flexible_load;
mod generator;
mod heat_pump;
mod inverter;
mod kind;
mod microgrid;
mod reactive;
mod renewable;
mod shedding;
mod size;
mod store;
mod switching;
mod tables;
mod tariff;
mod vehicle;

pub use description::KindDescription;
pub use kind::{Handover, Standing, Told, Uncertain};
pub use shedding::device as shedding;
pub use size::resize;
pub use switching::{OnOff, on_above};
pub use tables::{Entry, KINDS, MicrogridTable, MicrogridUpdate, descriptions};
pub use tariff::{expand_urdb, imbalance};

use crate::model::{Flow, Kind, Role};

/// Whether messages and results have a key for this kind even if there is no device of it. Clients of the first
/// release count on that for the kinds that it had.
pub fn is_always_listed(kind: &Kind) -> bool {
    KINDS[..3].iter().any(|first| first.table == kind.table)
}

/// The kinds that results list, given which have a device.
pub fn listed(is_present: impl Fn(&Kind) -> bool) -> Vec<&'static Kind> {
    KINDS.iter().copied().filter(|kind| is_always_listed(kind) || is_present(kind)).collect()
}

/// The flows of these kinds, those that shift energy last.
pub fn flows(kinds: &[&'static Kind]) -> Vec<(&'static Kind, &'static Flow)> {
    let mut flows: Vec<_> = kinds.iter().flat_map(|&kind| kind.flows.iter().map(move |flow| (kind, flow))).collect();
    flows.sort_by_key(|(kind, _)| kind.role.max(Role::Dispatchable));
    flows
}

/// For tests that build a problem without a scenario.
#[cfg(test)]
pub mod parts {
    pub use super::battery::Battery;
    pub use super::flexible_load::FlexibleLoad;
    pub use super::generator::Generator;
    pub use super::heat_pump::HeatPump;
    pub use super::inverter::device as inverter;
    pub use super::kind::RunningCost;
    pub use super::renewable::device as renewable;
    pub use super::shedding::device as shedding;
    pub use super::switching::{Reading, Switching};
    pub use super::tariff::{meter, peak_charge};
    pub use super::vehicle::device as vehicle;
}
