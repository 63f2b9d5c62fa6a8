//! The message that brings a run one slot further.

use chrono::{DateTime, Utc};
use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::devices::MicrogridUpdate;
use crate::fields::Values;
use crate::fields::limits::{MAX_NAME, MAX_SLOTS};
use crate::methods::Company;
use crate::scenario::{Baseline, DayAheadUpdate, FeederTable, ForecastKind, LimitUpdate, MarketTable, Update};

/// The run of a request that names none.
pub const DEFAULT_RUN: &str = "default";

pub fn default_run() -> String {
    DEFAULT_RUN.into()
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(inline)]
pub struct Step {
    /// The name of an independent simulation.
    #[serde(default = "default_run")]
    #[schemars(length(min = 1, max = MAX_NAME))]
    pub run: String,
    /// Counts the slots.
    #[schemars(range(max = i64::MAX))]
    pub horizon: i64,
    /// When this slot begins, with its offset: `2026-01-05T00:00:00Z`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub start: Option<DateTime<Utc>>,
    /// The most slots of a plan that is made in this step.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = MAX_SLOTS))]
    pub slots: Option<usize>,
    /// Plans every so many slots. Default: as the scenario's `[replay]` says.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = MAX_SLOTS))]
    pub commit_slots: Option<usize>,
    /// What plans assume. Default: the forecasts that are sent, else the scenario's choice, else history.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub forecast: Option<ForecastKind>,
    /// Makes this run a baseline of the one whose name is its own up to the last `/`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub baseline: Option<Baseline>,
    /// The budget of a plan that is made in this step. Default: the scenario's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_rounds: Option<usize>,
    /// This slot's values, forecasts and readings by microgrid.
    #[serde(default)]
    pub microgrids: IndexMap<String, MicrogridUpdate>,
    /// Limits on the total purchase.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub feeder: Option<FeederTable<Values>>,
    /// Further network limits, or other values for the scenario's, by name.
    #[serde(default, skip_serializing_if = "IndexMap::is_empty")]
    pub network_limits: IndexMap<String, LimitUpdate>,
    /// The market, for a method that knows it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub market: Option<MarketTable<Values>>,
    /// For a daemon that holds one of several companies.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub company: Option<Company>,
    /// The prices of missing a bid.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub day_ahead: Option<DayAheadUpdate>,
}

impl Step {
    pub(super) fn update<'a>(&'a self, microgrids: &'a IndexMap<String, MicrogridUpdate>) -> Update<'a> {
        Update {
            microgrids: Some(microgrids),
            feeder: self.feeder.as_ref(),
            network_limits: Some(&self.network_limits).filter(|_| self.baseline != Some(Baseline::NoLimits)),
            market: self.market.as_ref(),
            is_step: true,
            ..Update::default()
        }
    }
}
