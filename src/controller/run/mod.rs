//! One independent simulation. Nothing is written to its state before a request has succeeded.

mod steps;

use std::sync::Arc;

use super::checkpoint::Stage;
use super::setup::{Setup, probe};
use super::stepper::Stepper;
use super::{Checkpoint, Code, Done, Plan, Prices, Refusal, Reply, Request, RunStatus, Settle, network, rows};
use crate::methods::{Memory, Negotiation, Outcome, Step};
use crate::model::{Horizon, PerMicrogrid};
use crate::operation::ledger::Ledger;
use crate::scenario::{Baseline, Scenario};

/// What a request did to its run, and so what there is to store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    /// A retry or an error.
    None,
    /// One more round. The request and reply, given to [`Checkpoint::push_round`], are the whole change.
    Round,
    /// Any other change.
    Changed,
}

#[derive(Default)]
pub struct Run {
    state: Checkpoint,
    /// Present once a step has been carried out.
    ledger: Option<Ledger>,
    /// Each is taken out while it works. After an error, a panic or a restart it is rebuilt from `state`.
    live: Option<Live>,
    stepper: Option<Box<Stepper>>,
    varied: Option<(Baseline, Arc<Scenario>)>,
}

struct Live {
    setup: Setup,
    negotiation: Negotiation,
}

impl Run {
    pub fn restore(checkpoint: Checkpoint, ledger: Option<Ledger>) -> Self {
        Self { state: checkpoint, ledger, ..Self::default() }
    }

    pub fn ledger(&mut self) -> &mut Option<Ledger> {
        &mut self.ledger
    }

    pub fn checkpoint(&self) -> &Checkpoint {
        &self.state
    }

    pub fn status(&self) -> RunStatus {
        self.state.status
    }

    /// Answers `step`, `plan`, `prices`, `settle` or `ledger`. The other requests are for whoever keeps the runs.
    pub fn handle(&mut self, scenario: &Scenario, request: &Request) -> (Reply, Effect) {
        if let Some((_, reply)) = self.state.latest.as_ref().filter(|(latest, _)| latest == request) {
            return (reply.clone(), Effect::None);
        }
        let handled = match request {
            Request::Plan(plan) => self.plan(scenario, plan).map(|reply| (reply, Effect::Changed)),
            Request::Step(step) => self.step(scenario, step).map(|reply| (reply, Effect::Changed)),
            Request::Ledger(about) => self.statement(&about.run).map(|reply| (reply, Effect::None)),
            Request::Prices(prices) => self.prices(scenario, prices),
            Request::Settle(settle) => self.settle(scenario, settle).map(|reply| (reply, Effect::Changed)),
            _ => Err(Refusal::new(Code::Internal, "this request is not for a run")),
        };
        match handled {
            Ok((reply, Effect::Round)) => {
                self.state.push_round(request.clone(), reply.clone());
                (reply, Effect::Round)
            }
            Ok((reply, Effect::None)) => (reply, Effect::None),
            Ok((reply, effect)) => {
                self.state.latest = Some((request.clone(), reply.clone()));
                (reply, effect)
            }
            Err(refusal) => (refusal.echoing(request).into(), Effect::None),
        }
    }

    fn plan(&mut self, scenario: &Scenario, plan: &Arc<Plan>) -> Result<Reply, Refusal> {
        if matches!(self.state.stage, Stage::Stepping { .. } | Stage::Stepped) {
            return Err(out_of_order("type", "this run takes steps; name a new run for plans"));
        }
        if let Some(latest) = self.state.status.horizon.filter(|&latest| plan.horizon < latest) {
            let message = format!("the run is already at horizon {latest}; to start again, close it or name a new run");
            return Err(out_of_order("horizon", message));
        }
        let setup = self.setup(scenario, plan)?;
        let memory = self.memory_for(scenario, plan.horizon);
        if setup.probes() { self.begin(setup, memory, 0) } else { self.dispatch(&setup, setup.solve()?, memory) }
    }

    fn setup(&self, scenario: &Scenario, plan: &Arc<Plan>) -> Result<Setup, Refusal> {
        Setup::new(scenario, plan, self.state.first_horizon.is_some_and(|first| first < plan.horizon))
    }

    /// The memory with the last settlement in it, unless that horizon is being planned afresh.
    fn memory_for(&self, scenario: &Scenario, horizon: i64) -> Arc<Memory> {
        let mut memory = self.state.memory.clone();
        if let Stage::Dispatched { slots, clock, settled: Some((purchases, prices)) } = &self.state.stage
            && self.state.status.horizon != Some(horizon)
        {
            let horizon = Horizon { slots: *slots, ..scenario.horizon() };
            Arc::make_mut(&mut memory).settle(horizon, *clock, purchases, prices);
        }
        memory
    }

    fn begin(&mut self, setup: Setup, memory: Arc<Memory>, spent: usize) -> Result<Reply, Refusal> {
        let mut negotiation = setup.negotiate(&memory, spent)?;
        let step = negotiation.begin()?;
        let live = Live { setup, negotiation };
        match step {
            Step::Probe { round, purchases } => {
                let (reply, plan) = (live.probe(round, purchases)?, live.setup.plan.clone());
                self.enter(plan.horizon, Some(round), memory, Stage::Probing { plan, answers: Vec::new() });
                self.live = Some(live);
                Ok(reply)
            }
            Step::Done(outcome) => self.conclude(&live, outcome, memory),
        }
    }

    fn prices(&mut self, scenario: &Scenario, prices: &Prices) -> Result<(Reply, Effect), Refusal> {
        self.expect_horizon(prices.horizon)?;
        let Some(round) = self.state.status.round else {
            return Err(out_of_order("round", "this horizon has been dispatched; send settle, or go on to the next"));
        };
        if prices.round != round {
            return Err(out_of_order("round", format!("the latest probe is round {round}; send the prices of that")));
        }
        let plan = match &self.state.stage {
            Stage::Probing { plan, .. } => plan,
            Stage::Stepping { step, .. } => return self.step_prices(scenario, step.clone(), prices),
            _ => return Err(Refusal::new(Code::Internal, "a round is open without a probe")),
        };
        let answer = rows::answer(scenario, prices, plan.slots.unwrap_or(scenario.horizon().slots))?;
        let (plan, memory) = (plan.clone(), self.state.memory.clone());
        let Some(mut live) = self.live.take().or_else(|| self.replay(scenario)) else {
            // These prices answer a probe that this release would not have made.
            return Ok((self.begin(self.setup(scenario, &plan)?, memory, round)?, Effect::Changed));
        };
        let answer =
            match network::with_measurements(scenario, (&live.setup.problem, &live.negotiation), prices, answer) {
                Ok(answer) => answer,
                Err(fault) => {
                    self.live = Some(live);
                    return Err(fault.into());
                }
            };
        match live.negotiation.answer(&answer)? {
            Step::Probe { purchases, .. } => {
                let reply = live.probe(round + 1, purchases)?;
                self.live = Some(live);
                Ok((reply, Effect::Round))
            }
            Step::Done(outcome) => Ok((self.conclude(&live, outcome, memory)?, Effect::Changed)),
        }
    }

    /// Takes the method through this horizon's prices again. `None` if that does not end in the probe that was sent.
    fn replay(&self, scenario: &Scenario) -> Option<Live> {
        let Stage::Probing { plan, answers } = &self.state.stage else { return None };
        let setup = self.setup(scenario, plan).ok()?;
        let spent = self.state.status.round?.checked_sub(answers.len() + 1)?;
        let mut negotiation = setup.negotiate(&self.state.memory, spent).ok()?;
        let mut step = negotiation.begin().ok()?;
        for prices in answers {
            let Step::Probe { .. } = step else { return None };
            let answer = rows::answer(scenario, prices, setup.problem.horizon.slots).ok()?;
            let answer = network::with_measurements(scenario, (&setup.problem, &negotiation), prices, answer).ok()?;
            step = negotiation.answer(&answer).ok()?;
        }
        let (Step::Probe { purchases, .. }, Some((_, Reply::Probe(sent)))) = (step, &self.state.latest) else {
            return None;
        };
        sent.purchases.values().eq(&purchases).then_some(Live { setup, negotiation })
    }

    fn conclude(&mut self, live: &Live, outcome: Outcome, mut memory: Arc<Memory>) -> Result<Reply, Refusal> {
        live.negotiation.remember(Arc::make_mut(&mut memory));
        self.dispatch(&live.setup, outcome, memory)
    }

    fn dispatch(&mut self, setup: &Setup, outcome: Outcome, memory: Arc<Memory>) -> Result<Reply, Refusal> {
        let dispatch = setup.dispatch(outcome)?;
        let stage = Stage::Dispatched { slots: setup.problem.horizon.slots, clock: setup.clock, settled: None };
        self.enter(dispatch.horizon, None, memory, stage);
        self.state.status.count(&dispatch);
        self.live = None;
        Ok(Reply::Dispatch(Arc::new(dispatch)))
    }

    fn enter(&mut self, horizon: i64, round: Option<usize>, memory: Arc<Memory>, stage: Stage) {
        let state = &mut self.state;
        state.first_horizon.get_or_insert(horizon);
        (state.status.horizon, state.status.round) = (Some(horizon), round);
        (state.memory, state.stage) = (memory, stage);
    }

    fn settle(&mut self, scenario: &Scenario, settle: &Settle) -> Result<Reply, Refusal> {
        self.expect_horizon(settle.horizon)?;
        if let Stage::Stepped = self.state.stage {
            return self.settle_step(scenario, settle);
        }
        let Stage::Dispatched { slots, settled, .. } = &mut self.state.stage else {
            return Err(out_of_order("type", "this horizon has no dispatch yet; answer its probe with prices first"));
        };
        *settled = Some(rows::settled(scenario, settle, *slots)?);
        Ok(Reply::Ok(Done { run: settle.run.clone(), horizon: Some(settle.horizon) }))
    }

    fn expect_horizon(&self, horizon: i64) -> Result<(), Refusal> {
        match self.state.status.horizon {
            Some(latest) if latest == horizon => Ok(()),
            Some(latest) => {
                Err(out_of_order("horizon", format!("the run is at horizon {latest}; a step or a plan begins another")))
            }
            None => Err(out_of_order("run", "no such run is open; send a step or a plan first")),
        }
    }
}

fn out_of_order(field: &str, message: impl Into<String>) -> Refusal {
    Refusal::new(Code::OutOfOrder, message).at(field)
}

impl Live {
    fn probe(&self, round: usize, purchases: PerMicrogrid) -> Result<Reply, Refusal> {
        Ok(Reply::Probe(Arc::new(probe(&self.setup.plan, &self.setup.problem, &self.negotiation, round, purchases)?)))
    }
}
