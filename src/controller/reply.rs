//! What the controller answers.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::by_kind::ByKind;
use super::network::Tried;
use super::{ByName, Dispatch, Present, Prices, Quote, Refusal, Toll};
use crate::devices::{self, KindDescription, MicrogridTable, MicrogridUpdate, on_above};
use crate::methods::{MethodName, Status};
use crate::model::{Market, PowerUnit, totals};
use crate::operation::ledger::Transcript;
use crate::scenario::{Baseline, Scenario};

/// The version of the protocol.
pub const PROTOCOL: u32 = 1;

/// A reply of protocol 1. Clients must ignore keys that they do not know.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
#[schemars(title = "gridnash reply")]
pub enum Reply {
    /// Answers `hello`.
    Hello(Box<Hello>),
    /// Answers `status`.
    Status(Overview),
    /// Asks for the prices of these purchases.
    Probe(Arc<Probe>),
    /// The setpoints, which end a horizon.
    Dispatch(Arc<Dispatch>),
    /// One slot's setpoints, which end a step.
    Setpoints(Arc<Present>),
    /// Answers `ledger`.
    Ledger(Arc<Statement>),
    /// Answers `settle` and `close`.
    Ok(Done),
    /// The request was refused, and its run is as it was.
    Error(Refusal),
}

impl Reply {
    pub fn hello(scenario: &Scenario) -> Self {
        let tables = &scenario.tables;
        let initial = tables.microgrids.iter().map(|grid| (grid.name.clone(), grid.initial()));
        let thresholds = tables.microgrids.iter().map(|grid| (grid.name.clone(), on_thresholds(scenario, grid)));
        let placed = |grid: &MicrogridTable| {
            ByName::from_iter(grid.devices().filter_map(|x| Some((x.name.into(), x.bus?.into()))))
        };
        let buses = tables.microgrids.iter().map(|grid| (grid.name.clone(), placed(grid)));
        let outline = scenario.outline();
        let bounds = outline.network.measured().map(|limit| {
            let (min, max) = (limit.min.as_slice().iter().copied(), limit.max.as_slice().iter().copied());
            let ends = [min.fold(f64::NEG_INFINITY, f64::max), max.fold(f64::INFINITY, f64::min)];
            (limit.name.clone(), ends.map(|end| end.is_finite().then_some(end)))
        });
        let reactive = outline
            .microgrids
            .iter()
            .map(|grid| (grid.name.clone(), Vec::from_iter(grid.reactive().map(|(_, x)| x.name.clone()))));
        Self::Hello(Box::new(Hello {
            protocol: PROTOCOL,
            version: env!("CARGO_PKG_VERSION").into(),
            slots: tables.horizon.slots,
            slot_minutes: tables.horizon.slot_minutes,
            power_unit: tables.power_unit,
            currency: tables.currency.clone(),
            time_zone: tables.time_zone.to_string(),
            method: tables.method.name,
            max_rounds: tables.method.budget(),
            tolerance: tables.method.tolerance,
            participants: tables.method.participants.unwrap_or(tables.microgrids.len()),
            probe_step: tables.method.probe_step,
            baselines: scenario.baselines(),
            microgrids: tables.microgrids.iter().map(|grid| (grid.name.clone(), device_names(grid))).collect(),
            buses: buses.filter(|(_, buses)| !buses.is_empty()).collect(),
            reactive: reactive.filter(|(_, names)| !names.is_empty()).collect(),
            bounds: bounds.collect(),
            kinds: devices::descriptions(),
            initial: initial.filter(|(_, readings)| *readings != MicrogridUpdate::default()).collect(),
            on_above: thresholds.filter(|(_, units)| !units.is_empty()).collect(),
        }))
    }

    /// The answer to `close`.
    pub fn closed(run: &str) -> Self {
        Self::Ok(Done { run: run.into(), horizon: None })
    }

    /// The plan in it, if there is one.
    pub fn dispatch(&self) -> Option<&Arc<Dispatch>> {
        match self {
            Self::Dispatch(dispatch) => Some(dispatch),
            Self::Setpoints(present) => present.plan.as_ref(),
            _ => None,
        }
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string(self).expect("a reply has only text for keys")
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Hello {
    /// The version of the protocol.
    pub protocol: u32,
    /// The version of gridnash.
    pub version: String,
    pub slots: usize,
    pub slot_minutes: u32,
    pub power_unit: PowerUnit,
    pub currency: Option<String>,
    pub time_zone: String,
    pub method: MethodName,
    pub max_rounds: usize,
    pub tolerance: f64,
    /// The microgrids in the whole market, as `price-signal` counts them.
    pub participants: usize,
    /// As in the scenario; null leaves it to the method.
    pub probe_step: Option<f64>,
    /// Those that the scenario asks for.
    pub baselines: Vec<Baseline>,
    pub microgrids: ByName<ByKind<Vec<String>>>,
    /// By microgrid and device: its bus, where that is its own.
    #[serde(default, skip_serializing_if = "ByName::is_empty")]
    pub buses: ByName<ByName<String>>,
    /// By microgrid: the devices and inverters that choose their reactive power.
    #[serde(default, skip_serializing_if = "ByName::is_empty")]
    pub reactive: ByName<Vec<String>>,
    /// By measured limit: its strictest `min` and `max` in the first horizon.
    #[serde(default, skip_serializing_if = "ByName::is_empty")]
    pub bounds: ByName<[Option<f64>; 2]>,
    /// Every kind of device, with its keys.
    pub kinds: Vec<KindDescription>,
    /// The scenario's state of each device that switches on and off, as a plan would give it.
    #[serde(default, skip_serializing_if = "ByName::is_empty")]
    pub initial: ByName<MicrogridUpdate>,
    /// By microgrid and committable generator, the `power` above which a reading without `on` counts as on.
    #[serde(default, skip_serializing_if = "ByName::is_empty")]
    pub on_above: ByName<ByName<f64>>,
}

fn on_thresholds(scenario: &Scenario, grid: &MicrogridTable) -> ByName<f64> {
    grid.devices().filter_map(|unit| Some((unit.name.into(), on_above(scenario.peak(unit.max_while_on?))))).collect()
}

fn device_names(grid: &MicrogridTable) -> ByKind<Vec<String>> {
    ByKind::new(
        |kind| grid.devices().any(|device| device.kind == kind),
        |kind| grid.devices().filter(|device| device.kind == kind).map(|device| device.name.into()).collect(),
    )
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Overview {
    /// The open runs by name.
    pub runs: ByName<RunStatus>,
    /// Counters, and whatever else the host of the controller measures.
    #[serde(flatten)]
    pub extra: serde_json::Map<String, serde_json::Value>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct RunStatus {
    /// The latest horizon.
    pub horizon: Option<i64>,
    /// The round whose prices are awaited, if any.
    pub round: Option<usize>,
    /// How many dispatches the run has had.
    pub dispatches: u64,
    /// The rounds of all those.
    pub rounds: u64,
    /// How many of them had the status `budget_spent`.
    pub budget_spent: u64,
}

impl RunStatus {
    pub(super) fn count(&mut self, dispatch: &Dispatch) {
        self.dispatches += 1;
        self.rounds += dispatch.rounds as u64;
        self.budget_spent += u64::from(dispatch.status == Status::BudgetSpent);
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Probe {
    pub run: String,
    pub horizon: i64,
    /// Counts from 1.
    pub round: usize,
    /// What each microgrid would buy in each slot.
    pub purchases: ByName<Vec<f64>>,
    /// The limits whose values are wanted.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub measure: Vec<String>,
    /// By microgrid and bus: the part of the purchase that its devices would draw there.
    #[serde(default, skip_serializing_if = "ByName::is_empty")]
    pub buses: ByName<ByName<Vec<f64>>>,
    /// If any device chooses its reactive power: what each microgrid's devices would draw together.
    #[serde(default, skip_serializing_if = "ByName::is_empty")]
    pub reactive: ByName<Vec<f64>>,
    /// By microgrid and bus: the part of that which they would draw there.
    #[serde(default, skip_serializing_if = "ByName::is_empty")]
    pub reactive_buses: ByName<ByName<Vec<f64>>>,
    /// Under measured limits: what the devices and the loads would do.
    #[serde(default, skip_serializing_if = "ByName::is_empty")]
    pub microgrids: ByName<Tried>,
    /// Whether it tries the setpoints of a step's own slot, on its true values. Its answer needs no prices.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub present: bool,
    /// Of a company under an operator: whether it would carry out these purchases, and does not just try the price.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_plan: bool,
    /// Of an operator: its answer to the companies whose bids these are. Without it, the probe only measures.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub toll: Option<Toll>,
}

impl Probe {
    /// The answer of a built-in market.
    pub fn quoted_by(&self, market: &Market) -> Prices {
        let purchases: Vec<Vec<f64>> = self.purchases.values().cloned().collect();
        let prices =
            totals(&purchases).into_iter().enumerate().map(|(t, total)| Some(market.price(t, total))).collect();
        Prices {
            run: self.run.clone(),
            horizon: self.horizon,
            round: self.round,
            prices: Some(Quote::ForAll(prices)),
            measured: ByName::new(),
            factors: ByName::new(),
            reactive_factors: ByName::new(),
            system_cost: None,
            toll: None,
            bids: None,
            is_plan: false,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Done {
    pub run: String,
    /// The horizon that was settled.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub horizon: Option<i64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Statement {
    pub run: String,
    /// For `gridnash report`.
    pub ledger: Transcript,
}
