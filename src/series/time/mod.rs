//! From the times written in rows to intervals of real time.

mod choice;
mod clash;
mod clock_change;
mod date_order;
mod entries;
mod labels;
mod periods;
mod placing;
mod span;
mod steps;

pub use choice::{choose_columns, fits};
pub use date_order::read_entries;
pub use entries::Entries;
pub use placing::{Placing, by_position, typical_zone};
pub use span::{Clash, RULES, Span, merge};
