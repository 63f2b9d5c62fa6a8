//! Everything about one horizon except its market.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{LimitKind, LimitPrice, Microgrid, Network};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Horizon {
    pub slots: usize,
    pub slot_minutes: u32,
}

impl Horizon {
    /// The length of one slot in hours.
    pub fn hours(&self) -> f64 {
        f64::from(self.slot_minutes) / 60.0
    }

    /// Whether so many slots make a day.
    pub fn is_a_day(&self, slots: usize) -> bool {
        slots * self.slot_minutes as usize == 24 * 60
    }
}

/// The unit of every power. Energy is in this unit times hours.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub enum PowerUnit {
    #[serde(rename = "W")]
    Watt,
    #[serde(rename = "kW")]
    Kilowatt,
    #[serde(rename = "MW")]
    Megawatt,
}

impl PowerUnit {
    /// `W`, `kW` or `MW`.
    pub fn symbol(self) -> &'static str {
        match self {
            Self::Watt => "W",
            Self::Kilowatt => "kW",
            Self::Megawatt => "MW",
        }
    }

    /// The unit's size in watts.
    pub fn watts(self) -> f64 {
        match self {
            Self::Watt => 1.0,
            Self::Kilowatt => 1e3,
            Self::Megawatt => 1e6,
        }
    }
}

/// The players and their limits. It holds no market, so a method that gets only this cannot see one.
#[derive(Clone, Debug, PartialEq)]
pub struct Problem {
    pub horizon: Horizon,
    pub microgrids: Vec<Microgrid>,
    pub network: Network,
}

impl Problem {
    /// One microgrid with no shared limits.
    pub fn alone(grid: Microgrid, horizon: Horizon) -> Self {
        Self { horizon, microgrids: vec![grid], network: Network::default() }
    }

    /// The same with the feeder as its only shared limit.
    pub fn without_named_limits(&self) -> Self {
        let limits = self.network.feeder().cloned().into_iter().collect();
        let network = Network { buses: self.network.buses.clone(), limits };
        Self { horizon: self.horizon, microgrids: self.microgrids.clone(), network }
    }

    /// The feeder's among these prices, by slot, if there is a feeder.
    pub fn congestion_price(&self, prices: &[LimitPrice]) -> Option<Vec<f64>> {
        self.network.feeder()?;
        let mut series = vec![0.0; self.horizon.slots];
        let own = prices.iter().filter(|price| self.network.limits[price.limit].kind == LimitKind::Feeder);
        own.for_each(|price| series[price.slot] += price.price);
        Some(series)
    }

    /// A zero for each microgrid and slot.
    pub fn zeros(&self) -> super::PerMicrogrid {
        vec![vec![0.0; self.horizon.slots]; self.microgrids.len()]
    }

    /// How many values its schedules have.
    pub fn size(&self) -> usize {
        let devices = self.microgrids.iter().flat_map(|grid| &grid.devices);
        self.horizon.slots * (self.microgrids.len() + devices.map(|x| x.formulation.variables.len()).sum::<usize>())
    }
}
