//! The game in a known market, what a microgrid could gain by deviating, and the outcome that every method ends in.

mod conduct;
mod deviation;
pub mod exact;
mod game;
mod linearisation;
mod outcome;
mod plan;
mod prices;
mod reach;

pub use conduct::Conduct;
pub use deviation::{Deviation, Deviator, PriceCurve, judge, nash_gap, tangent};
pub use game::{Game, Precision};
pub use outcome::{MethodError, NO_EQUILIBRIUM, Outcome, Status, Verdict, gap_scale};
pub use plan::{Plan, SlotPlan, by_microgrid};
pub use prices::{Nodal, SlotPrices};
pub use reach::Reach;

#[cfg(test)]
pub use deviation::best_deviations;
