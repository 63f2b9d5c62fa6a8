//! A run that takes steps.

use std::sync::Arc;

use super::{Effect, Run, out_of_order};
use crate::controller::checkpoint::Stage;
use crate::controller::present::Present;
use crate::controller::stepper::{self, Progress, Stepper, Work};
use crate::controller::{Done, Prices, Refusal, Reply, Settle, Statement, rows};
use crate::fields::Fault;
use crate::operation::{self, Finished, Settlement, Step};
use crate::scenario::{Baseline, Scenario};
use crate::series::utc_text;

impl Run {
    pub(super) fn step(&mut self, scenario: &Scenario, step: &Arc<Step>) -> Result<Reply, Refusal> {
        if matches!(self.state.stage, Stage::Probing { .. } | Stage::Dispatched { .. }) {
            return Err(out_of_order("type", "this run takes plans; name a new run for steps"));
        }
        if let Some((operation, ledger)) = self.state.operation.as_ref().zip(self.ledger.as_ref()) {
            let (next, start) = (operation.horizon.saturating_add(1), ledger.calendar().time(ledger.slots));
            if step.horizon != next || next == operation.horizon {
                let message =
                    format!("is {}, but the run's next slot is {next}; to start again, name a new run", step.horizon);
                return Err(out_of_order("horizon", message));
            }
            if step.start.is_some_and(|told| told != start) {
                let start = utc_text(start.timestamp());
                return Err(out_of_order(
                    "start",
                    format!("is not one slot after the last; this slot begins at {start}"),
                ));
            }
            if step.baseline.is_some() && step.baseline != ledger.layout.baseline {
                return Err(Fault::new("baseline", "is not that of the run's first step; name a new run for it").into());
            }
        }
        let baseline = self.ledger.as_ref().map_or(step.baseline, |ledger| ledger.layout.baseline);
        let step =
            if baseline == step.baseline { step.clone() } else { Arc::new(Step { baseline, ..Step::clone(step) }) };
        let varied = self.varied(scenario, baseline);
        let scenario = varied.as_deref().unwrap_or(scenario);
        let progress = self.begin_step(scenario, &step)?;
        Ok(self.take(scenario, progress, Some(step)))
    }

    /// The scenario of a baseline, which is made once.
    fn varied(&mut self, scenario: &Scenario, baseline: Option<Baseline>) -> Option<Arc<Scenario>> {
        if self.varied.as_ref().map(|(made_for, _)| *made_for) != baseline {
            self.varied = baseline.map(|baseline| (baseline, Arc::new(operation::varied(scenario, baseline))));
        }
        self.varied.as_ref().map(|(_, scenario)| scenario.clone())
    }

    fn begin_step(&self, scenario: &Scenario, step: &Step) -> Result<Progress, Refusal> {
        let run = self.state.operation.as_ref().zip(self.ledger.as_ref());
        stepper::begin(scenario, run, step, self.state.memory.clone())
    }

    /// Makes it the run's state. `step` is present where that has just begun.
    fn take(&mut self, scenario: &Scenario, progress: Progress, step: Option<Arc<Step>>) -> Reply {
        let state = &mut self.state;
        match progress {
            Progress::Probing(stepper, probe) => {
                if let Some(step) = step {
                    (state.status.horizon, state.status.round) = (Some(step.horizon), Some(probe.round));
                    state.stage = Stage::Stepping { step, answers: Vec::new() };
                }
                self.stepper = Some(stepper);
                Reply::Probe(Arc::new(probe))
            }
            Progress::Done(work, done) => {
                let Work { turn, head, memory, plan, rounds } = *work;
                let bids = turn.new_bids().unwrap_or_default();
                let (Finished { operation, problem, booked }, ledger) = turn.finish(scenario, done, &mut self.ledger);
                (state.status.horizon, state.status.round) = (Some(head.horizon), None);
                (state.memory, state.stage, state.operation, self.stepper) =
                    (memory, Stage::Stepped, Some(operation), None);
                plan.iter().for_each(|plan| state.status.count(plan));
                let mut present = Present::new((&head.run, head.horizon), ledger, &problem, &booked);
                present.microgrids.values_mut().zip(bids).for_each(|(own, bids)| own.bids = Some(bids));
                Reply::Setpoints(Arc::new(Present { rounds, plan, ..present }))
            }
        }
    }

    /// The horizon and the round have been checked.
    pub(super) fn step_prices(
        &mut self,
        scenario: &Scenario,
        step: Arc<Step>,
        prices: &Prices,
    ) -> Result<(Reply, Effect), Refusal> {
        let varied = self.varied(scenario, step.baseline);
        let scenario = varied.as_deref().unwrap_or(scenario);
        let Some(stepper) = self.stepper.take().or_else(|| self.replay_step(scenario)) else {
            // These prices answer a probe that this release would not have made.
            let progress = self.begin_step(scenario, &step)?;
            return Ok((self.take(scenario, progress, Some(step)), Effect::Changed));
        };
        let answer = match stepper.read(scenario, prices) {
            Ok(answer) => answer,
            Err(refusal) => {
                self.stepper = Some(stepper);
                return Err(refusal);
            }
        };
        let progress = stepper.advance(scenario, Some(&answer))?;
        let effect = if matches!(progress, Progress::Probing(..)) { Effect::Round } else { Effect::Changed };
        Ok((self.take(scenario, progress, None), effect))
    }

    /// Takes the step through its answers again. `None` if that does not end in the probe that was sent.
    fn replay_step(&self, scenario: &Scenario) -> Option<Box<Stepper>> {
        let Stage::Stepping { step, answers } = &self.state.stage else { return None };
        let mut progress = self.begin_step(scenario, step).ok()?;
        for prices in answers {
            let Progress::Probing(stepper, _) = progress else { return None };
            let answer = stepper.read(scenario, prices).ok()?;
            progress = stepper.advance(scenario, Some(&answer)).ok()?;
        }
        match (progress, &self.state.latest) {
            (Progress::Probing(stepper, probe), Some((_, Reply::Probe(sent)))) if probe == **sent => Some(stepper),
            _ => None,
        }
    }

    pub(super) fn settle_step(&mut self, scenario: &Scenario, settle: &Settle) -> Result<Reply, Refusal> {
        let varied = self.varied(scenario, self.ledger.as_ref().and_then(|ledger| ledger.layout.baseline));
        let scenario = varied.as_deref().unwrap_or(scenario);
        let (purchases, prices) = rows::settled_slot(scenario, settle)?;
        let mut microgrids = settle.microgrids.clone();
        for (grid, purchase) in scenario.tables.microgrids.iter().zip(purchases) {
            microgrids.entry(grid.name.clone()).or_default().purchase.get_or_insert(purchase);
        }
        if let Some((operation, ledger)) = self.state.operation.as_mut().zip(self.ledger.as_mut()) {
            operation.settle(scenario, ledger, &Settlement { microgrids, limits: &settle.network_limits, prices })?;
        }
        Ok(Reply::Ok(Done { run: settle.run.clone(), horizon: Some(settle.horizon) }))
    }

    pub(super) fn statement(&mut self, run: &str) -> Result<Reply, Refusal> {
        let ledger =
            self.ledger.as_mut().ok_or_else(|| out_of_order("run", "has carried out no slot; send a step first"))?;
        Ok(Reply::Ledger(Arc::new(Statement { run: run.into(), ledger: ledger.transcript() })))
    }
}
