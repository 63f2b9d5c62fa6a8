//! What a run keeps from one horizon for the next. State files hold it as JSON.

use serde::{Deserialize, Deserializer, Serialize, de};
use serde_json::{Map, Value, from_value};

use super::{Clock, measured, payoff, price_model, price_signal};
use crate::model::Horizon;

/// What the methods of a run have learnt of its market. Its size does not grow with the horizons.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Memory {
    /// Its keys stand at the top level, where the first release wrote them.
    #[serde(flatten)]
    pub(super) price_model: price_model::Memory,
    #[serde(skip_serializing_if = "measured::Memory::is_empty")]
    pub(super) network_limits: measured::Memory,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) price_signal: Option<price_signal::Memory>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) payoff: Option<payoff::Memory>,
}

impl Memory {
    /// Learns from the leading slots of the horizon at `clock`, as they were carried out.
    pub fn settle(&mut self, horizon: Horizon, clock: Clock, purchases: &[Vec<f64>], prices: &[Vec<f64>]) {
        self.price_model.settle(horizon, clock, purchases, prices);
    }
}

/// By hand, since a derived `flatten` cannot read maps whose keys are numbers.
impl<'de> Deserialize<'de> for Memory {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut stored = Map::deserialize(deserializer)?;
        let [limits, price_signal, payoff] =
            ["network_limits", "price_signal", "payoff"].map(|key| stored.remove(key).unwrap_or_default());
        Ok(Self {
            price_model: from_value(Value::Object(stored)).map_err(de::Error::custom)?,
            network_limits: from_value(limits).unwrap_or_default(),
            price_signal: from_value(price_signal).map_err(de::Error::custom)?,
            payoff: from_value(payoff).map_err(de::Error::custom)?,
        })
    }
}
