//! The keys of a scenario's `[replay]` table.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::Role;

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ReplayTable {
    /// The slots carried out before planning again. A day's worth plans at local midnight.
    #[schemars(range(min = 1))]
    pub commit_slots: usize,
    /// What the plans assume of demand and renewables. Default: `hedged` if a `_forecast` is named; else `perfect` in
    /// a replay, and `history` under steps.
    pub forecast: Option<ForecastKind>,
    /// For a noisy forecast: the standard deviation of the noise 24 hours ahead, as a fraction of the value.
    #[schemars(range(min = 0, max = 1))]
    pub noise: f64,
    /// For a noisy forecast: the forecast that the noise is laid over.
    pub noise_base: NoiseBase,
    /// When each battery must hold its `energy_final`.
    #[serde(rename = "battery_target")]
    pub storage_target: StorageTarget,
    /// What a slot minimises once its true values are known.
    pub balancing: Balancing,
    /// Other rules under which the same period is run, to compare with.
    pub baselines: Vec<Baseline>,
    /// Whether each microgrid pays its `network_price`.
    pub charge_congestion: bool,
}

impl Default for ReplayTable {
    fn default() -> Self {
        Self {
            commit_slots: 1,
            forecast: None,
            noise: 0.1,
            noise_base: NoiseBase::Persistence,
            storage_target: StorageTarget::Horizon,
            balancing: Balancing::Cost,
            baselines: Vec::new(),
            charge_congestion: false,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum ForecastKind {
    /// What will really happen.
    Perfect,
    /// An ensemble of earlier days, from what has happened up to the present slot.
    History,
    /// The `_forecast` series, hedged by their own past errors; `history` where there is none.
    Hedged,
    /// What happened 24 hours earlier.
    Persistence,
    /// The forecast of `noise_base`, with seeded noise that grows with the lead time.
    Noisy,
    /// The series `demand_forecast` and `available_forecast`.
    File,
}

impl ForecastKind {
    /// Whether it has an ensemble.
    pub fn is_hedged(self) -> bool {
        matches!(self, Self::History | Self::Hedged)
    }
}

impl ReplayTable {
    /// The single series that a forecast of this kind is, or blurs.
    pub fn base(&self, kind: ForecastKind) -> Option<NoiseBase> {
        match kind {
            ForecastKind::Perfect => Some(NoiseBase::Perfect),
            ForecastKind::Persistence => Some(NoiseBase::Persistence),
            ForecastKind::File => Some(NoiseBase::File),
            ForecastKind::Noisy => Some(self.noise_base),
            ForecastKind::History | ForecastKind::Hedged => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum NoiseBase {
    /// What will really happen, so that the noise is the only error.
    Perfect,
    /// What happened 24 hours earlier.
    Persistence,
    /// The series `demand_forecast` and `available_forecast`.
    File,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "BatteryTarget")]
pub enum StorageTarget {
    /// At the end of each horizon, which recedes with every plan.
    Horizon,
    /// At the next local midnight.
    Midnight,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Balancing {
    /// The slot's bill, less the worth of what the stores hold after it.
    Cost,
    /// The devices' distance from their plan.
    Grid,
    /// The purchases' distance from their plan, as under an inverter that holds the meter's reading.
    #[serde(rename = "batteries")]
    Stores,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Baseline {
    /// The microgrids minimise the sum of their costs.
    Cooperative,
    /// Each microgrid ignores its own effect on the price.
    PriceTaking,
    /// The equilibrium without any battery.
    #[serde(rename = "no-batteries")]
    NoStorage,
    /// The equilibrium with no forecast error.
    PerfectForecast,
    /// The equilibrium of the whole period in one horizon, with no forecast error.
    PerfectForesight,
    /// No plan and no forecast: the batteries take any surplus and cover any deficit.
    SelfConsumption,
    /// No plan and no forecast: the batteries hold the period's peak so far, and refill under it.
    PeakThreshold,
    /// The equilibrium without the network limits. Every study that has some runs it.
    NoLimits,
    /// Plans ignore the network limits, and each slot cuts all sources behind a limit by the same share.
    ProRata,
    /// The least cost of the whole system, where the market's price is its marginal cost.
    Central,
    /// Without any generator, battery or renewable. Every replay of a single site on a tariff runs it.
    NoDevices,
}

impl Baseline {
    /// Those that cost about as much as the study itself.
    pub const USUAL: [Self; 5] =
        [Self::Cooperative, Self::PriceTaking, Self::NoStorage, Self::PerfectForecast, Self::SelfConsumption];

    /// Whether it makes no plan.
    pub fn is_rule(self) -> bool {
        matches!(self, Self::SelfConsumption | Self::PeakThreshold)
    }

    /// Whether it goes without the devices of this role.
    pub fn removes(self, role: Role) -> bool {
        self == Self::NoStorage && role == Role::Storage || self == Self::NoDevices && role != Role::Load
    }

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Cooperative => "cooperative",
            Self::PriceTaking => "price-taking",
            Self::NoStorage => "no-batteries",
            Self::PerfectForecast => "perfect-forecast",
            Self::PerfectForesight => "perfect-foresight",
            Self::SelfConsumption => "self-consumption",
            Self::PeakThreshold => "peak-threshold",
            Self::NoLimits => "no-limits",
            Self::ProRata => "pro-rata",
            Self::Central => "central",
            Self::NoDevices => "no-devices",
        }
    }
}
