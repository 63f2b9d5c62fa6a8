//! Who turns a forecast into setpoints: the controller, or a baseline's rule.

use chrono::{DateTime, Utc};
use serde_json::Value;

use super::StudyError;
use super::ledger::Ledger;
use super::link::Link;
use crate::controller::{DEFAULT_RUN, Dispatch, Plan, Quote, Reply, Request, Setpoints, Settle};
use crate::methods::{Conduct, Status, exact};
use crate::model::{Battery, BatterySchedule, Market, Microgrid, Problem, Schedule};
use crate::scenario::{BatteryUpdate, GeneratorUpdate, MicrogridUpdate, RenewableUpdate};
use crate::solver;

/// All that is known when a horizon is planned.
#[derive(Clone, Copy)]
pub struct Outlook<'a> {
    pub first_slot: usize,
    pub start: DateTime<Utc>,
    pub forecast: &'a Problem,
    pub market: &'a Market,
}

pub struct Decision {
    pub schedules: Vec<Schedule>,
    pub status: Status,
    pub rounds: usize,
    pub nash_gap: f64,
    pub warnings: Vec<String>,
}

pub trait Planner {
    fn plan(&mut self, outlook: Outlook) -> Result<Decision, StudyError>;

    /// Tells what became of the plan from `first_slot`: the rest of the ledger.
    fn settle(&mut self, _first_slot: usize, _ledger: &Ledger) -> Result<(), StudyError> {
        Ok(())
    }

    /// What it needs to go on after an interruption, or `None` if it cannot.
    fn snapshot(&self) -> Option<Value> {
        Some(Value::Null)
    }

    fn restore(&mut self, _snapshot: &Value) -> Option<()> {
        Some(())
    }
}

/// Plays the simulator's part of the protocol, with the built-in market answering the probes.
pub struct Simulator<'a>(pub &'a mut dyn Link);

impl Planner for Simulator<'_> {
    fn plan(&mut self, outlook: Outlook) -> Result<Decision, StudyError> {
        let Outlook { first_slot, start, forecast, market } = outlook;
        let mut request = Request::from(Plan {
            slots: Some(forecast.horizon.slots),
            microgrids: forecast.microgrids.iter().map(|grid| (grid.name.clone(), update(grid))).collect(),
            ..Plan::new(first_slot as i64, Some(start))
        });
        loop {
            match self.0.ask(&request)? {
                Reply::Probe(probe) => request = probe.quoted_by(market).into(),
                Reply::Dispatch(dispatch) => return Ok(decision(&dispatch)),
                other => return Err(unexpected(other)),
            }
        }
    }

    fn settle(&mut self, first_slot: usize, ledger: &Ledger) -> Result<(), StudyError> {
        let slots = first_slot..ledger.slots;
        let purchases =
            ledger.accounts().map(|(grid, book)| (grid.name.clone(), book.schedule.purchase[slots.clone()].into()));
        let settle = Settle {
            run: DEFAULT_RUN.into(),
            horizon: first_slot as i64,
            purchases: purchases.collect(),
            prices: Quote::ForAll(ledger.prices()[slots].into()),
        };
        match self.0.ask(&settle.into())? {
            Reply::Ok(_) => Ok(()),
            other => Err(unexpected(other)),
        }
    }

    fn snapshot(&self) -> Option<Value> {
        self.0.snapshot()
    }

    fn restore(&mut self, snapshot: &Value) -> Option<()> {
        self.0.restore(snapshot)
    }
}

fn unexpected(reply: Reply) -> StudyError {
    match reply {
        Reply::Error(refusal) => refusal.into(),
        _ => StudyError::Failed("the controller's reply does not fit the request".into()),
    }
}

/// The forecasts and readings. Limits come from the controller's own scenario.
fn update(microgrid: &Microgrid) -> MicrogridUpdate {
    let generators = microgrid.generators.iter();
    let reading = |unit: &Battery| BatteryUpdate {
        energy: Some(unit.energy_initial),
        final_slot: Some(unit.final_slot),
        ..BatteryUpdate::default()
    };
    let renewables = microgrid.renewables.iter();
    MicrogridUpdate {
        demand: Some(microgrid.demand.clone().into()),
        generators: generators
            .map(|unit| {
                (unit.name.clone(), GeneratorUpdate { power: unit.power_initial, ..GeneratorUpdate::default() })
            })
            .collect(),
        batteries: microgrid.batteries.iter().map(|unit| (unit.name.clone(), reading(unit))).collect(),
        renewables: renewables
            .map(|unit| (unit.name.clone(), RenewableUpdate { available: Some(unit.available.clone().into()) }))
            .collect(),
        ..MicrogridUpdate::default()
    }
}

fn decision(dispatch: &Dispatch) -> Decision {
    let schedule = |setpoints: &Setpoints| Schedule {
        purchase: setpoints.purchase.clone(),
        shed: setpoints.shed.clone(),
        generators: setpoints.generators.values().map(|unit| unit.power.clone()).collect(),
        batteries: (setpoints.batteries.values())
            .map(|unit| BatterySchedule { power: unit.power.clone(), energy: unit.energy.clone() })
            .collect(),
        renewables: setpoints.renewables.values().map(|unit| unit.power.clone()).collect(),
    };
    Decision {
        schedules: dispatch.microgrids.values().map(schedule).collect(),
        status: dispatch.status,
        rounds: dispatch.rounds,
        nash_gap: dispatch.nash_gap,
        warnings: dispatch.warnings.clone(),
    }
}

/// A baseline knows the market, so it takes no rounds.
impl Planner for Conduct {
    fn plan(&mut self, outlook: Outlook) -> Result<Decision, StudyError> {
        let mut problem = outlook.forecast.clone();
        let mut warnings = solver::prepare(&mut problem)?;
        let found = exact::solve(&problem, outlook.market, *self)?;
        warnings.extend(found.warnings);
        Ok(Decision { schedules: found.schedules, status: found.status, rounds: 0, nash_gap: found.nash_gap, warnings })
    }
}
