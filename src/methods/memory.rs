//! What a run keeps from one horizon for the next. State files hold it as JSON.

use serde::{Deserialize, Deserializer, Serialize, de};
use serde_json::Value;

use super::{Clock, measured, price_model};
use crate::model::Horizon;

/// What the methods of a run have learnt of its market. Its size does not grow with the horizons.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Memory {
    /// Its keys stand at the top level, where the first release wrote them.
    #[serde(flatten)]
    pub(super) price_model: price_model::Memory,
    #[serde(skip_serializing_if = "measured::Memory::is_empty")]
    pub(super) network_limits: measured::Memory,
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
        let mut stored = Value::deserialize(deserializer)?;
        let limits = stored.as_object_mut().and_then(|keys| keys.remove("network_limits"));
        let network_limits = limits.and_then(|limits| serde_json::from_value(limits).ok()).unwrap_or_default();
        Ok(Self { price_model: serde_json::from_value(stored).map_err(de::Error::custom)?, network_limits })
    }
}
