//! What a simulator sends.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use chrono::{DateTime, Utc};
use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{Deserializer, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Serialize};

use crate::devices::MicrogridUpdate;
use crate::fields::Values;
use crate::fields::limits::{MAX_NAME, MAX_SLOTS};
use crate::methods::{Company, NetworkStatus};
use crate::operation::{CarriedOut, Measured, Step, default_run};
use crate::scenario::{FeederTable, LimitUpdate, MarketTable, Update};

/// Values by microgrid name.
pub type ByName<T> = IndexMap<String, T>;

/// A request of protocol 1. A run keeps the latest, so the large ones are shared and not copied.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
#[schemars(title = "gridnash request")]
pub enum Request {
    /// Asks for the protocol's version and the scenario's names.
    Hello(About),
    /// Asks for the runs and counters.
    Status(About),
    /// Asks for one slot's setpoints.
    Step(Arc<Step>),
    /// Asks for all that a run's steps have carried out.
    Ledger(About),
    /// Begins a horizon.
    Plan(Arc<Plan>),
    /// Answers a probe.
    Prices(Arc<Prices>),
    /// Tells what was carried out.
    Settle(Arc<Settle>),
    /// Forgets a run.
    Close(About),
}

impl Request {
    pub fn run(&self) -> &str {
        match self {
            Self::Hello(about) | Self::Status(about) | Self::Ledger(about) | Self::Close(about) => &about.run,
            Self::Step(step) => &step.run,
            Self::Plan(plan) => &plan.run,
            Self::Prices(prices) => &prices.run,
            Self::Settle(settle) => &settle.run,
        }
    }

    pub fn horizon(&self) -> Option<i64> {
        match self {
            Self::Hello(_) | Self::Status(_) | Self::Ledger(_) | Self::Close(_) => None,
            Self::Step(step) => Some(step.horizon),
            Self::Plan(plan) => Some(plan.horizon),
            Self::Prices(prices) => Some(prices.horizon),
            Self::Settle(settle) => Some(settle.horizon),
        }
    }

    pub fn round(&self) -> Option<usize> {
        match self {
            Self::Prices(prices) => Some(prices.round),
            _ => None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(inline)]
pub struct About {
    /// The name of an independent simulation.
    #[serde(default = "default_run")]
    #[schemars(length(min = 1, max = MAX_NAME))]
    pub run: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(inline)]
pub struct Plan {
    /// The name of an independent simulation.
    #[serde(default = "default_run")]
    #[schemars(length(min = 1, max = MAX_NAME))]
    pub run: String,
    /// An integer that rises within a run.
    #[schemars(range(max = i64::MAX))]
    pub horizon: i64,
    /// When the first slot begins, with its offset: `2026-01-05T00:00:00Z`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub start: Option<DateTime<Utc>>,
    /// The slots of this horizon, where a clock change makes the day longer or shorter. Default: the scenario's.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = MAX_SLOTS))]
    pub slots: Option<usize>,
    /// The slot from which the scenario's arrays are read, unless they are daily profiles; they repeat. Default: 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub array_offset: Option<usize>,
    /// The budget of this horizon. Default: the scenario's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_rounds: Option<usize>,
    /// Forecasts and readings by microgrid.
    #[serde(default)]
    pub microgrids: ByName<MicrogridUpdate>,
    /// Limits on the total purchase.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub feeder: Option<FeederTable<Values>>,
    /// Further network limits, or other values for the scenario's, by name.
    #[serde(default, skip_serializing_if = "IndexMap::is_empty")]
    pub network_limits: ByName<LimitUpdate>,
    /// The market, for a method that knows it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub market: Option<MarketTable<Values>>,
    /// For a daemon that holds one of several companies.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub company: Option<Company>,
    /// The purchases of the companies' first probes. They make this daemon their operator.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bids: Option<ByName<Vec<f64>>>,
}

impl Plan {
    /// A plan of the default run that takes everything from the scenario.
    pub fn new(horizon: i64, start: Option<DateTime<Utc>>) -> Self {
        let microgrids = ByName::new();
        Self {
            run: default_run(),
            horizon,
            start,
            slots: None,
            array_offset: None,
            max_rounds: None,
            microgrids,
            feeder: None,
            network_limits: ByName::new(),
            market: None,
            company: None,
            bids: None,
        }
    }

    pub fn has_operator(&self) -> bool {
        self.company.is_some_and(|company| company.has_operator)
    }

    pub fn update(&self) -> Update<'_> {
        Update {
            microgrids: Some(&self.microgrids),
            feeder: self.feeder.as_ref(),
            network_limits: Some(&self.network_limits),
            market: self.market.as_ref(),
            // An operator may be passed a step's series, which have any length.
            is_step: self.bids.is_some(),
            ..Update::default()
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(inline)]
pub struct Prices {
    /// The name of an independent simulation.
    #[serde(default = "default_run")]
    #[schemars(length(min = 1, max = MAX_NAME))]
    pub run: String,
    /// The horizon of the probe.
    #[schemars(range(max = i64::MAX))]
    pub horizon: i64,
    /// The round of the probe.
    pub round: usize,
    /// The prices of the probe's purchases; `null` for all in a slot whose purchases the network cannot carry.
    /// A method that knows the market needs none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub prices: Option<Quote<Option<f64>>>,
    /// The system's cost per hour at these purchases, up to a constant in each slot.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub system_cost: Option<Vec<Option<f64>>>,
    /// The values of the limits that the probe names; `null` only in a slot without prices.
    #[serde(default, skip_serializing_if = "IndexMap::is_empty")]
    pub measured: ByName<Vec<Option<f64>>>,
    /// By measured limit, as a limit gives them: its factors at this probe, with the grid's controls held.
    #[serde(default, skip_serializing_if = "IndexMap::is_empty")]
    pub factors: ByName<ByName<Values>>,
    /// The same for reactive power.
    #[serde(default, skip_serializing_if = "IndexMap::is_empty")]
    pub reactive_factors: ByName<ByName<Values>>,
    /// For a company: its own part of the `toll` in the operator's probe.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub toll: Option<Toll>,
    /// For an operator whose probe had a `toll`: the purchases of the companies' next probes, unless they have ended.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub bids: Option<ByName<Vec<f64>>>,
    /// With `bids`: as those probes say.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_plan: bool,
}

/// All that an operator tells the companies of the network.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Toll {
    /// What the limits add to each microgrid's price.
    pub network_price: ByName<Vec<f64>>,
    /// By slot: the next plan pays half of this for the square of its change.
    pub weight: Vec<f64>,
    pub status: NetworkStatus,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(inline)]
pub struct Settle {
    /// The name of an independent simulation.
    #[serde(default = "default_run")]
    #[schemars(length(min = 1, max = MAX_NAME))]
    pub run: String,
    /// The horizon of the dispatch.
    #[schemars(range(max = i64::MAX))]
    pub horizon: i64,
    /// What each microgrid bought in the leading slots. After a step, it and `prices` are optional.
    #[serde(default, skip_serializing_if = "IndexMap::is_empty")]
    pub purchases: ByName<Vec<f64>>,
    /// The prices of those slots.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub prices: Option<Quote>,
    /// After a step: what was really done.
    #[serde(default, skip_serializing_if = "IndexMap::is_empty")]
    pub microgrids: ByName<CarriedOut>,
    /// After a step: the limits' values.
    #[serde(default, skip_serializing_if = "IndexMap::is_empty")]
    pub network_limits: ByName<Measured>,
}

/// One array of prices for all, or an array for each microgrid by name.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
#[serde(untagged)]
pub enum Quote<T = f64> {
    ForAll(Vec<T>),
    ByMicrogrid(ByName<Vec<T>>),
}

// The derived form would first copy the input into a tree many times its size.
impl<'de, T: Deserialize<'de>> Deserialize<'de> for Quote<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(QuoteVisitor(PhantomData))
    }
}

struct QuoteVisitor<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for QuoteVisitor<T> {
    type Value = Quote<T>;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("an array of prices, or one for each microgrid by name")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Quote<T>, A::Error> {
        Deserialize::deserialize(SeqAccessDeserializer::new(items)).map(Quote::ForAll)
    }

    fn visit_map<A: MapAccess<'de>>(self, entries: A) -> Result<Quote<T>, A::Error> {
        Deserialize::deserialize(MapAccessDeserializer::new(entries)).map(Quote::ByMicrogrid)
    }
}

impl From<Plan> for Request {
    fn from(plan: Plan) -> Self {
        Self::Plan(Arc::new(plan))
    }
}

impl From<Step> for Request {
    fn from(step: Step) -> Self {
        Self::Step(Arc::new(step))
    }
}

impl From<Prices> for Request {
    fn from(prices: Prices) -> Self {
        Self::Prices(Arc::new(prices))
    }
}

impl From<Settle> for Request {
    fn from(settle: Settle) -> Self {
        Self::Settle(Arc::new(settle))
    }
}
