//! Network limits in the solver.

mod active;
mod headroom;

pub(super) use active::ActiveLimits;
pub use headroom::Headroom;
