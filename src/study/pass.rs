//! One pass over the period: plan, carry out, hand the state on, repeat.

use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};

use super::calendar::{Calendar, Stage};
use super::checkpoint::{Carried, Checkpoint};
use super::forecast::{self, Forecaster};
use super::ledger::{Ledger, Planning};
use super::planner::{Decision, Outlook, Planner, Updates};
use super::plant::Plant;
use super::warnings::Warnings;
use super::{Progress, StudyError};
use crate::devices::Handover;
use crate::fields::{Fault, Values, Window};
use crate::model::{Market, Problem};
use crate::scenario::{Balancing, ForecastKind, Scenario, StorageTarget, Update};
use crate::series::utc_text;

/// The most work that an interruption loses.
const CHECKPOINT_INTERVAL: Duration = Duration::from_millis(500);

pub struct Pass<'a> {
    scenario: &'a Scenario,
    calendar: &'a Calendar,
    pub forecaster: Forecaster<'a>,
    balancing: Balancing,
}

/// What a pass leaves behind.
pub struct Record {
    pub ledger: Ledger,
    pub warnings: Warnings,
    /// Why no plan could be made after the ledger's last slot, if that ended the pass.
    pub stopped: Option<String>,
}

impl<'a> Pass<'a> {
    pub fn new(scenario: &'a Scenario, calendar: &'a Calendar, forecast: ForecastKind) -> Result<Self, StudyError> {
        Ok(Self {
            scenario,
            calendar,
            forecaster: Forecaster::new(scenario, calendar, forecast)?,
            balancing: scenario.tables.replay.balancing,
        })
    }

    pub fn balanced_by(self, balancing: Balancing) -> Self {
        Self { balancing, ..self }
    }

    /// Reads all the data once, so that a fault in December does not wait for the study to get there.
    pub fn check_data(&self) -> Result<(), StudyError> {
        let mut read_until = 0;
        for stage in self.calendar.stages() {
            let is_last = stage.first_slot + stage.committed_slots == self.calendar.slots;
            if is_last || stage.first_slot + stage.committed_slots > read_until {
                let start = self.calendar.time(stage.first_slot);
                let read = self.horizon(stage, None).and_then(|_| self.forecaster.forecasts(start, self.window(stage)));
                read.map_err(|fault| self.at(stage, fault.into()))?;
                read_until = stage.first_slot + stage.planned_slots;
            }
        }
        Ok(())
    }

    pub fn run(
        &self,
        planner: &mut dyn Planner,
        mut checkpoint: Checkpoint,
        progress: &dyn Progress,
    ) -> Result<Record, StudyError> {
        let (first, _) = self.horizon(self.calendar.stage(0), None)?;
        let mut ledger = Ledger::new(&first, self.calendar.slots);
        let resumed =
            checkpoint.resume(&mut ledger, |carried| planner.restore(&carried.planner).map(|()| carried.warnings));
        let mut record = Record { ledger, warnings: resumed.unwrap_or_default(), stopped: None };
        if record.ledger.slots > 0 {
            progress.resumed(checkpoint.pass, record.ledger.slots);
        }
        let mut saved: Option<Instant> = None;
        while record.ledger.slots < self.calendar.slots {
            let stage = self.calendar.stage(record.ledger.slots);
            match self.step(stage, planner, &mut record).map_err(|error| self.at(stage, error)) {
                Err(StudyError::Infeasible(cause)) => {
                    record.ledger.columns().into_iter().for_each(|column| column.truncate(stage.first_slot));
                    return Ok(Record { stopped: Some(cause), ..record });
                }
                stepped => stepped?,
            }
            progress.advanced(stage.committed_slots);
            let is_due = saved.is_none_or(|saved| saved.elapsed() >= CHECKPOINT_INTERVAL);
            if is_due || record.ledger.slots == self.calendar.slots {
                if let Some(planner) = planner.snapshot() {
                    checkpoint.save(&mut record.ledger, Carried { warnings: record.warnings.clone(), planner })?;
                }
                saved = Some(Instant::now());
            }
        }
        Ok(record)
    }

    fn step(&self, stage: Stage, planner: &mut dyn Planner, record: &mut Record) -> Result<(), StudyError> {
        let Record { ledger, warnings, .. } = record;
        let (first_slot, start) = (stage.first_slot, self.calendar.time(stage.first_slot));
        let (actual, market) = self.horizon(stage, Some(&self.updates(stage, ledger, Vec::new())))?;
        let (forecasts, notes) = self.forecaster.forecasts(start, self.window(stage))?;
        warnings.add(start, notes);
        let updates = self.updates(stage, ledger, forecasts);
        let guessed = (!self.forecaster.is_perfect()).then(|| self.problem(stage, Some(&updates))).transpose()?;
        let forecast = guessed.as_ref().unwrap_or(&actual);

        let decision = self.decide(
            planner,
            stage,
            Outlook { first_slot, window: self.window(stage), updates: &updates, forecast, market: &market },
        )?;
        let Decision { status, rounds, nash_gap, .. } = decision;
        ledger.add_horizon(Planning { first_slot, status, rounds, nash_gap });
        warnings.add(start, decision.warnings);
        for price in decision
            .limit_prices
            .iter()
            .filter(|price| price.slot < stage.committed_slots && price.limit < actual.network.named().len())
        {
            ledger.limits[price.limit].price[first_slot + price.slot] = price.price;
        }

        let mut plant = Plant::new(&actual, &market, forecast, &decision.plans, self.balancing);
        for t in 0..stage.committed_slots {
            warnings.add(self.calendar.time(first_slot + t), plant.carry_out(t, ledger));
        }
        planner.settle(first_slot, ledger)
    }

    /// A wrong forecast may be impossible to serve although reality is not. That must not end the study.
    fn decide(&self, planner: &mut dyn Planner, stage: Stage, outlook: Outlook) -> Result<Decision, StudyError> {
        match planner.plan(outlook) {
            Err(StudyError::Infeasible(_)) if !self.forecaster.is_perfect() => {
                let mut updates = outlook.updates.clone();
                for (update, grid) in updates.values_mut().zip(&outlook.forecast.microgrids) {
                    update.demand = Some(forecast::within_reach(outlook.forecast, grid).into());
                }
                let nearest = self.problem(stage, Some(&updates))?;
                let mut decision = planner.plan(Outlook { updates: &updates, forecast: &nearest, ..outlook })?;
                decision
                    .warnings
                    .push("no plan could serve the forecast, so the nearest demand was planned for".into());
                Ok(decision)
            }
            decided => decided,
        }
    }

    /// The readings after the ledger's latest slot, with any `forecasts`.
    fn updates(&self, stage: Stage, ledger: &Ledger, forecasts: Vec<Vec<f64>>) -> Updates {
        let is_pinned =
            self.scenario.tables.replay.storage_target == StorageTarget::Midnight && !self.calendar.plans_once;
        let final_slot = is_pinned.then(|| self.calendar.last_slot_of_day(stage)).flatten();
        let forecasts = &mut forecasts.into_iter().map(Values::from);
        let (horizon_slots, slot_hours) = (self.calendar.horizon.slots, self.calendar.horizon.hours());
        let mut handover =
            Handover { outputs: &[], slots: ledger.slots, horizon_slots, slot_hours, final_slot, forecasts };
        let grids = self.scenario.tables.microgrids.iter().zip(&ledger.books);
        grids.map(|(grid, book)| (grid.name.clone(), grid.update(&mut handover, book.outputs()))).collect()
    }

    fn window(&self, stage: Stage) -> Window {
        let start = self.calendar.time(stage.first_slot);
        let slots_since = (start - self.array_start()).num_minutes() / i64::from(self.calendar.horizon.slot_minutes);
        let array_offset = slots_since.rem_euclid(self.calendar.horizon.slots as i64) as usize;
        Window { start: Some(start), slots: stage.planned_slots, array_offset }
    }

    /// When the first value of an array applies, unless it is a daily profile.
    pub fn array_start(&self) -> DateTime<Utc> {
        self.scenario.span().map_or(self.calendar.start, |(start, _)| start)
    }

    fn problem(&self, stage: Stage, microgrids: Option<&Updates>) -> Result<Problem, Fault> {
        self.scenario.problem(self.window(stage), Update { microgrids, ..Update::default() })
    }

    /// What really happens in a stage's horizon, from these readings or else the scenario's initial state.
    fn horizon(&self, stage: Stage, readings: Option<&Updates>) -> Result<(Problem, Market), Fault> {
        let problem = self.problem(stage, readings)?;
        let market = self.scenario.market(self.window(stage), Update::default())?;
        let no_market = || {
            Fault::new(
                "market",
                "is missing; a replay has no simulator to quote prices, so add one, or give every microgrid a tariff",
            )
        };
        Ok((problem, market.ok_or_else(no_market)?))
    }

    fn at(&self, stage: Stage, error: StudyError) -> StudyError {
        error.within(format_args!("in the horizon from {}", utc_text(self.calendar.time(stage.first_slot).timestamp())))
    }
}
