//! `summary.json`: the figures of a study, and all that is needed to repeat it. Other programs read it, so only add.

use chrono::{DateTime, Utc};
use indexmap::IndexMap;
use serde::Serialize;

use super::baseline::Comparison;
use super::bill::Bills;
use super::figures::{Convergence, Figures, MicrogridFigures, unserved};
use super::network::{self, LimitFigures};
use crate::methods::Settings;
use crate::model::PowerUnit;
use crate::operation::ledger::{InputFile, Ledger, Warning};
use crate::scenario::{Baseline, ForecastKind, ReplayTable};
use crate::series::Zone;

const FORMAT: u32 = 1;

#[derive(Clone, Debug, Serialize)]
pub struct Summary {
    pub format: u32,
    pub version: &'static str,
    pub from: DateTime<Utc>,
    pub to: DateTime<Utc>,
    /// Why the study ended at `to`, before the end of its period.
    pub stopped: Option<String>,
    pub time_zone: Zone,
    pub slots: usize,
    pub slot_minutes: u32,
    pub horizon_slots: usize,
    pub power_unit: PowerUnit,
    pub currency: Option<String>,
    pub horizons: usize,
    pub rounds: usize,
    pub total_cost: f64,
    /// In a replay under a market: the microgrids' own costs, and the area under its price.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub system_cost: Option<f64>,
    /// The energy that went unserved at no price, and so is missing from the cost.
    pub unserved: f64,
    /// Whether the plans knew the future, so that no real operation saves more.
    pub is_upper_bound: bool,
    /// The total cost over that of the cooperative baseline, if both are positive.
    pub price_of_anarchy: Option<f64>,
    pub cost_of_competition: Option<f64>,
    #[serde(rename = "value_of_batteries")]
    pub value_of_storage: Option<f64>,
    pub cost_of_forecast_error: Option<f64>,
    pub cost_of_congestion: Option<f64>,
    pub totals: Figures,
    pub microgrids: IndexMap<String, MicrogridFigures>,
    pub bills: Bills,
    pub network_limits: IndexMap<String, LimitFigures>,
    pub convergence: Convergence,
    pub baselines: IndexMap<Baseline, Comparison>,
    pub warnings: Vec<Warning>,
    pub seed: u64,
    pub method: Settings,
    pub replay: ReplayTable,
    /// The scenario first.
    pub inputs: Vec<InputFile>,
    /// How each series from a file was read, by its place in the scenario.
    pub series: IndexMap<String, Reading>,
    pub files: Vec<String>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Reading {
    /// The part of the period that was missing in the file.
    pub filled_minutes: f64,
    pub notes: Vec<String>,
}

impl Summary {
    /// With no files yet.
    pub(super) fn new(ledger: &Ledger, baselines: IndexMap<Baseline, Comparison>) -> Self {
        let (layout, calendar, totals) = (&ledger.layout, ledger.calendar(), Figures::of_all(ledger));
        let (from, to, hours) = (calendar.start, calendar.time(ledger.slots), calendar.horizon.hours());
        let cost_of = |baseline| baselines.get(&baseline)?.cost();
        let cooperative = cost_of(Baseline::Cooperative);
        Self {
            format: FORMAT,
            version: env!("CARGO_PKG_VERSION"),
            from,
            to,
            stopped: None,
            time_zone: calendar.zone,
            slots: ledger.slots,
            slot_minutes: calendar.horizon.slot_minutes,
            horizon_slots: calendar.horizon.slots,
            power_unit: layout.power_unit,
            currency: layout.currency.clone(),
            horizons: ledger.horizons().count(),
            rounds: ledger.horizons().map(|horizon| horizon.rounds).sum(),
            total_cost: totals.cost,
            system_cost: None,
            unserved: unserved(ledger),
            is_upper_bound: layout.replay.forecast == Some(ForecastKind::Perfect),
            price_of_anarchy: cooperative.filter(|cost| cost.min(totals.cost) > 0.0).map(|cost| totals.cost / cost),
            cost_of_competition: cooperative.map(|cost| totals.cost - cost),
            value_of_storage: cost_of(Baseline::NoStorage).map(|cost| cost - totals.cost),
            cost_of_forecast_error: cost_of(Baseline::PerfectForecast).map(|cost| totals.cost - cost),
            cost_of_congestion: cost_of(Baseline::NoLimits).map(|cost| totals.cost - cost),
            totals,
            microgrids: MicrogridFigures::by_name(ledger),
            bills: Bills::of(ledger),
            network_limits: network::figures(&ledger.limits, hours),
            convergence: Convergence::of(ledger),
            baselines,
            warnings: ledger.warnings().list(),
            seed: layout.method.seed,
            method: layout.method.clone(),
            replay: layout.replay.clone(),
            inputs: layout.inputs.clone(),
            series: IndexMap::new(),
            files: Vec::new(),
        }
    }
}
