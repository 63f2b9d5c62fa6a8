//! The same period under other rules, to compare with.

use std::borrow::Cow;

use indexmap::IndexMap;
use serde::Serialize;

use super::calendar::Calendar;
use super::checkpoint::Checkpoint;
use super::figures::{Figures, MicrogridFigures};
use super::pass::{Pass, Record};
use super::planner::{Planner, SelfConsumption};
use super::warnings::Warning;
use super::{Progress, Study, StudyError};
use crate::methods::{Conduct, Status};
use crate::model::Role;
use crate::scenario::{Balancing, Baseline, ForecastKind};

#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
pub enum Comparison {
    Done(Box<BaselineFigures>),
    /// Without its batteries, say, a microgrid may be unable to meet its demand.
    Impossible {
        error: String,
    },
}

#[derive(Clone, Debug, Serialize)]
pub struct BaselineFigures {
    pub total_cost: f64,
    pub totals: Figures,
    pub microgrids: IndexMap<String, MicrogridFigures>,
    pub not_converged: usize,
    pub warnings: Vec<Warning>,
}

impl Comparison {
    pub fn figures(&self) -> Option<&BaselineFigures> {
        match self {
            Self::Done(figures) => Some(figures),
            Self::Impossible { .. } => None,
        }
    }
}

pub fn run(
    study: &Study,
    baseline: Baseline,
    checkpoint: Checkpoint,
    progress: &dyn Progress,
) -> Result<Comparison, StudyError> {
    let mut scenario = Cow::Borrowed(study.scenario);
    if baseline == Baseline::NoStorage {
        scenario.to_mut().tables.microgrids.iter_mut().for_each(|grid| grid.remove_devices(Role::Storage));
    }
    if baseline == Baseline::NoLimits {
        scenario.to_mut().tables.network_limits.clear();
    }
    let calendar = Calendar { plans_once: baseline == Baseline::PerfectForesight, ..study.calendar };
    let pass = |forecast| Pass::new(&scenario, &calendar, forecast);
    let forecast = study.scenario.tables.replay.forecast;
    let mut conduct = study.scenario.tables.method.conduct;
    let (pass, planner): (_, &mut dyn Planner) = match baseline {
        Baseline::Cooperative => (pass(forecast)?, &mut Conduct::Cooperative),
        Baseline::PriceTaking => (pass(forecast)?, &mut Conduct::PriceTaking),
        Baseline::NoStorage | Baseline::NoLimits => (pass(forecast)?, &mut conduct),
        Baseline::PerfectForecast | Baseline::PerfectForesight => (pass(ForecastKind::Perfect)?, &mut conduct),
        Baseline::SelfConsumption => {
            (pass(ForecastKind::Perfect)?.balanced_by(Balancing::Stores), &mut SelfConsumption)
        }
    };
    let record = pass.run(planner, checkpoint, progress);
    let Record { ledger, warnings, stopped } =
        record.map_err(|error| error.within(format_args!("baseline {}", baseline.as_str())))?;
    if let Some(error) = stopped {
        return Ok(Comparison::Impossible { error });
    }
    let hours = study.calendar.horizon.hours();
    let totals = Figures::of_all(&ledger, hours);
    Ok(Comparison::Done(Box::new(BaselineFigures {
        total_cost: totals.cost,
        totals,
        microgrids: MicrogridFigures::by_name(&ledger, hours),
        not_converged: ledger.horizons().filter(|horizon| horizon.status != Status::Converged).count(),
        warnings: warnings.list(),
    })))
}
