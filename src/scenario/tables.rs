//! The keys of a scenario file.
//!
//! A key is one field here. Its comment and range go into the JSON Schema, against which `shape` checks a file.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::ReplayTable;
use super::day_ahead::DayAheadTable;
use super::network::LimitTable;
use crate::devices::MicrogridTable;
use crate::fields::limits::{MAX_COEFFICIENTS, MAX_NAME, MAX_POINTS, MAX_SLOTS};
use crate::fields::{Forecast, Series};
use crate::methods::Settings;
use crate::model::PowerUnit;
use crate::series::Zone;

/// A gridnash scenario. Power is in `power_unit`, energy in that unit times hours, prices per such energy.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(title = "gridnash scenario")]
pub struct Tables {
    /// The version of this file's format: 1.
    #[schemars(range(min = 1, max = 1))]
    #[expect(dead_code, reason = "only the schema checks it")]
    pub format: u32,
    /// The unit of every power: W, kW or MW.
    pub power_unit: PowerUnit,
    /// A label for amounts of money.
    #[schemars(length(max = MAX_NAME))]
    pub currency: Option<String>,
    /// The zone of daily profiles and of stamps without an offset.
    #[serde(default)]
    pub time_zone: Zone,
    /// The slots that one plan covers.
    #[serde(default)]
    pub horizon: HorizonTable,
    /// The built-in market. Absent when a simulator quotes the prices.
    pub market: Option<MarketTable<Series>>,
    /// Limits on the total purchase of all microgrids.
    pub feeder: Option<FeederTable<Series>>,
    /// Limits on the network's quantities, such as a line's loading or a bus's voltage.
    #[serde(default)]
    pub network_limits: Vec<LimitTable>,
    /// How the equilibrium is reached.
    #[serde(default)]
    pub method: Settings,
    /// How `replay` rolls through the files.
    #[serde(default)]
    pub replay: ReplayTable,
    /// Bids for the next day, and the price of missing them.
    pub day_ahead: Option<DayAheadTable>,
    /// With it, a study says what each device that has a `cost_capital` is worth.
    pub economics: Option<EconomicsTable>,
    /// The players.
    #[schemars(length(min = 1))]
    pub microgrids: Vec<MicrogridTable>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct HorizonTable {
    /// The number of slots in one plan.
    #[schemars(range(min = 1, max = MAX_SLOTS))]
    pub slots: usize,
    /// The length of a slot in minutes.
    #[schemars(range(min = 1, max = 1440))]
    pub slot_minutes: u32,
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct EconomicsTable {
    /// For each year, as a fraction of 1.
    #[schemars(range(min = 0, max = 1))]
    pub discount_rate: f64,
}

impl Default for HorizonTable {
    fn default() -> Self {
        Self { slots: 24, slot_minutes: 60 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum MarketKind {
    /// `intercept + slope · P`, where `P` is the total purchase.
    Linear,
    /// A polynomial in `P`.
    Polynomial,
    /// Straight lines between points.
    Curve,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "MarketOf{S}")]
pub struct MarketTable<S> {
    /// The form of the price. Default: the one that the other keys belong to.
    pub kind: Option<MarketKind>,
    /// Linear: the price when nothing is bought. Default 0.
    pub intercept: Option<S>,
    /// Linear: what plans expect of `intercept` after the present slot. Default: they know it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub intercept_forecast: Option<Forecast<S>>,
    /// Linear: the rise of the price per unit of total purchase.
    #[schemars(extend("minimum" = 0))]
    pub slope: Option<S>,
    /// Polynomial: one series per power of the total purchase, lowest first.
    #[schemars(length(min = 1, max = MAX_COEFFICIENTS))]
    pub coefficients: Option<Vec<S>>,
    /// Curve: pairs of total purchase and price, not falling.
    #[schemars(length(min = 2, max = MAX_POINTS))]
    pub points: Option<Vec<[f64; 2]>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "FeederOf{S}")]
pub struct FeederTable<S> {
    /// The most that all may import together. Default: no limit.
    #[schemars(extend("minimum" = 0))]
    pub import_max: Option<S>,
    /// The most that all may export together. Default: no limit.
    #[schemars(extend("minimum" = 0))]
    pub export_max: Option<S>,
}
