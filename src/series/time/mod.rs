//! From the times written in rows to intervals of real time.

mod clock_change;
mod date_order;
mod entries;
mod periods;
mod placing;
mod span;
mod steps;

pub use date_order::read_entries;
pub use placing::{Placing, by_position};
pub use span::{Clash, Span, merge};
