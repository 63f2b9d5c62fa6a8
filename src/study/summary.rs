//! `summary.json`: the figures of a study, and all that is needed to repeat it. Other programs read it, so only add.

use chrono::{DateTime, Utc};
use indexmap::IndexMap;
use serde::Serialize;

use super::Study;
use super::baseline::Comparison;
use super::bill::Bills;
use super::figures::{Convergence, Figures, MicrogridFigures};
use super::network::{self, LimitFigures};
use super::pass::Record;
use super::warnings::Warning;
use crate::methods::Settings;
use crate::model::PowerUnit;
use crate::scenario::{Baseline, ReplayTable};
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
pub struct InputFile {
    pub file: String,
    pub sha256: String,
}

#[derive(Clone, Debug, Serialize)]
pub struct Reading {
    /// The part of the period that was missing in the file.
    pub filled_minutes: f64,
    pub notes: Vec<String>,
}

impl Summary {
    pub(super) fn new(
        study: &Study,
        record: &Record,
        baselines: IndexMap<Baseline, Comparison>,
        files: Vec<String>,
    ) -> Self {
        let (scenario, calendar, ledger) = (study.scenario, &study.calendar, &record.ledger);
        let (tables, hours) = (&scenario.tables, calendar.horizon.hours());
        let (from, to) = (calendar.start, calendar.time(calendar.slots));
        let totals = Figures::of_all(ledger, hours);
        let cost_of = |baseline| Some(baselines.get(&baseline)?.figures()?.total_cost);
        let cooperative = cost_of(Baseline::Cooperative);
        let own_file = InputFile { file: study.name.clone(), sha256: scenario.sha256.clone() };
        let load_files = (scenario.inputs.iter())
            .map(|input| InputFile { file: input.path.display().to_string(), sha256: input.sha256.clone() });
        let series = scenario.recordings().map(|(place, data)| {
            (place.into(), Reading { filled_minutes: data.filled_minutes(from, to), notes: data.notes().into() })
        });
        Self {
            format: FORMAT,
            version: env!("CARGO_PKG_VERSION"),
            from,
            to,
            stopped: record.stopped.clone(),
            time_zone: calendar.zone,
            slots: calendar.slots,
            slot_minutes: calendar.horizon.slot_minutes,
            horizon_slots: calendar.horizon.slots,
            power_unit: tables.power_unit,
            currency: tables.currency.clone(),
            horizons: ledger.horizons().count(),
            rounds: ledger.horizons().map(|horizon| horizon.rounds).sum(),
            total_cost: totals.cost,
            price_of_anarchy: cooperative.filter(|cost| cost.min(totals.cost) > 0.0).map(|cost| totals.cost / cost),
            cost_of_competition: cooperative.map(|cost| totals.cost - cost),
            value_of_storage: cost_of(Baseline::NoStorage).map(|cost| cost - totals.cost),
            cost_of_forecast_error: cost_of(Baseline::PerfectForecast).map(|cost| totals.cost - cost),
            cost_of_congestion: cost_of(Baseline::NoLimits).map(|cost| totals.cost - cost),
            totals,
            microgrids: MicrogridFigures::by_name(ledger, hours),
            bills: Bills::of(ledger, calendar),
            network_limits: network::figures(&ledger.limits, hours),
            convergence: Convergence::of(ledger, calendar),
            baselines,
            warnings: record.warnings.clone().list(),
            seed: tables.method.seed,
            method: tables.method.clone(),
            replay: tables.replay.clone(),
            inputs: std::iter::once(own_file).chain(load_files).collect(),
            series: series.collect(),
            files,
        }
    }
}
