//! The methods that learn a market from its quotes, and a network from its measurements. No market can reach them.

mod by_time;
mod measured;
mod memory;
mod negotiation;
mod operator;
mod payoff;
mod price_model;
mod price_signal;
#[cfg(test)]
pub mod tests;

pub use by_time::Clock;
pub use measured::{Known, Measured, Trial};
pub use memory::Memory;
pub use negotiation::{Answer, Negotiation, Options, Step, ZeroOrder};
pub use operator::{Bids, Follower, NetworkStatus, Operator, Relay, Toll};
pub use payoff::Payoff;
pub use price_model::PriceModel;
pub use price_signal::PriceSignal;
