//! What a run keeps from one horizon for the next. State files hold it as JSON.

use serde::{Deserialize, Deserializer, Serialize, de};
use serde_json::Value;

use super::{Clock, price_model};
use crate::model::Horizon;

/// What the methods of a run have learnt of its market. Its size does not grow with the horizons.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Memory {
    /// Its keys stand at the top level, where the first release wrote them.
    #[serde(flatten)]
    pub(super) price_model: price_model::Memory,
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
        let stored = Value::deserialize(deserializer)?;
        Ok(Self { price_model: serde_json::from_value(stored).map_err(de::Error::custom)? })
    }
}
