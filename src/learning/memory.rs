//! What a run keeps from one horizon for the next. State files hold it as JSON, so a change needs a migration.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{Clock, measured, payoff, price_model, price_signal};
use crate::model::Horizon;

/// What the methods of a run have learnt, [by time of day](super::by_time). Its size does not grow with the horizons.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Memory {
    pub(super) price_model: price_model::Memory,
    pub(super) network_limits: measured::Memory,
    pub(super) price_signal: price_signal::Memory,
    pub(super) payoff: payoff::Memory,
}

impl Memory {
    /// Learns from the leading slots of the horizon at `clock`, as they were carried out.
    pub fn settle(&mut self, horizon: Horizon, clock: Clock, purchases: &[Vec<f64>], prices: &[Vec<f64>]) {
        self.price_model.settle(&clock.times(horizon), purchases, prices);
    }
}

/// `part`, or else an empty one if a number in it has overflowed, since JSON could not give that back.
pub(super) fn storable<T: Serialize + DeserializeOwned + Default>(part: T) -> T {
    serde_json::to_value(part).and_then(serde_json::from_value).unwrap_or_default()
}
