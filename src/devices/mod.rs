//! The device kinds. Each is one file, with its scenario table, its part of a plan, its equations and its outputs.

mod battery;
mod generator;
mod kind;
mod microgrid;
mod renewable;
mod shedding;
mod tables;

pub use kind::{Handover, Uncertain};
pub use tables::{KINDS, MicrogridTable, MicrogridUpdate};

use crate::model::{Flow, Kind, Role};

/// The flows of all kinds, those of storage last.
pub fn flows() -> Vec<(&'static Kind, &'static Flow)> {
    let mut flows: Vec<_> = KINDS.iter().flat_map(|&kind| kind.flows.iter().map(move |flow| (kind, flow))).collect();
    flows.sort_by_key(|(kind, _)| kind.role == Role::Storage);
    flows
}

/// For tests that build a problem without a scenario.
#[cfg(test)]
pub mod parts {
    pub use super::battery::Battery;
    pub use super::generator::Generator;
    pub use super::kind::RunningCost;
    pub use super::renewable::device as renewable;
    pub use super::shedding::device as shedding;
}
