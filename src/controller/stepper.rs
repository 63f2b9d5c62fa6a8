//! One step under way: its plan, if one is due, and then its slot. Either may need probes.

use std::sync::Arc;

use super::setup::{Setup, probe};
use super::{Dispatch, Plan, Prices, Probe, Refusal, network, rows};
use crate::methods::{self, Answer, Memory, Negotiation, Outcome, Verdict};
use crate::model::Problem;
use crate::operation::ledger::Ledger;
use crate::operation::{Done, Due, Operation, Slot, Step, Turn};
use crate::scenario::Scenario;

/// What a step has come to so far.
pub(super) struct Work {
    pub turn: Turn,
    /// The step's run, horizon and budget.
    pub head: Arc<Plan>,
    pub memory: Arc<Memory>,
    pub plan: Option<Arc<Dispatch>>,
    pub rounds: usize,
}

/// A step that waits for the answer to a probe.
pub(super) struct Stepper {
    work: Work,
    negotiation: Negotiation,
    subject: Subject,
}

enum Subject {
    Plan(Setup, Due),
    Slot(Slot),
}

#[expect(clippy::large_enum_variant, reason = "it is only returned, never kept")]
pub(super) enum Progress {
    Probing(Box<Stepper>, Probe),
    Done(Box<Work>, Done),
}

/// `run` is absent before the first slot.
pub(super) fn begin(
    scenario: &Scenario,
    run: Option<(&Operation, &Ledger)>,
    step: &Step,
    mut memory: Arc<Memory>,
) -> Result<Progress, Refusal> {
    let Step { horizon, start, max_rounds, company, .. } = *step;
    let head = Arc::new(Plan { run: step.run.clone(), max_rounds, company, ..Plan::new(horizon, start) });
    Setup::check(scenario, start, step.market.is_some())?;
    let mut turn = Turn::new(scenario, run, step)?;
    let Some((problem, due)) = turn.due.take() else {
        return Work { turn, head, memory, plan: None, rounds: 0 }.carry_out(scenario);
    };
    run.into_iter().for_each(|(operation, ledger)| operation.teach(ledger, &mut memory));
    let setup = Setup::of(scenario, &head, (problem, due.market.clone()), due.clock, due.may_be_wrong)?;
    let work = Work { turn, head, memory, plan: None, rounds: 0 };
    if let Some(solve) = due.solver(scenario.tables.method.conduct) {
        if setup.problem.network.measured().next().is_none() {
            let outcome = solve(&setup.problem)?;
            return work.adopt(scenario, &setup, &due, outcome);
        }
        let settings = &scenario.tables.method;
        let negotiation =
            methods::confirm(setup.problem.clone(), solve, settings, settings.probe_budget(), due.clock, &work.memory)?;
        Stepper { work, negotiation, subject: Subject::Plan(setup, due) }.advance(scenario, None)
    } else if setup.probes() {
        let negotiation = setup.negotiate(&work.memory, 0)?;
        Stepper { work, negotiation, subject: Subject::Plan(setup, due) }.advance(scenario, None)
    } else {
        let outcome = setup.solve()?;
        work.adopt(scenario, &setup, &due, outcome)
    }
}

impl Work {
    fn adopt(mut self, scenario: &Scenario, setup: &Setup, due: &Due, outcome: Outcome) -> Result<Progress, Refusal> {
        self.turn.adopt(scenario, due, &setup.problem, &outcome)?;
        let dispatch = setup.dispatch(outcome)?;
        self.turn.warn(dispatch.warnings.clone());
        Self { plan: Some(Arc::new(dispatch)), ..self }.carry_out(scenario)
    }

    fn carry_out(mut self, scenario: &Scenario) -> Result<Progress, Refusal> {
        if let Some(done) = self.turn.as_planned(scenario).filter(|_| !self.head.has_operator()) {
            return Ok(Progress::Done(Box::new(self), done));
        }
        let slot = self.turn.slot::<Refusal>(scenario)?;
        self.turn.warn(slot.warnings.clone());
        if self.head.has_operator() {
            let rounds = scenario.tables.method.probe_budget();
            let negotiation = methods::follow(Arc::new(slot.problem.clone()), slot.game.clone(), rounds)?;
            return Stepper { work: self, negotiation, subject: Subject::Slot(slot) }.advance(scenario, None);
        }
        let solve = slot.solver();
        if slot.problem.network.measured().next().is_none() {
            let found = solve(&slot.problem)?;
            return Ok(Progress::Done(
                Box::new(self),
                slot.done(&found.schedules, (&slot.problem.network, &found.limit_prices), &[]),
            ));
        }
        let outcome = move |problem: &Problem| {
            let unknown = vec![vec![0.0]; problem.microgrids.len()];
            Ok(Outcome::solved(problem, solve(problem)?, (unknown.clone(), unknown), Verdict::default()))
        };
        let (settings, problem) = (&scenario.tables.method, Arc::new(slot.problem.clone()));
        let (rounds, clock) = (settings.probe_budget(), self.turn.clock(scenario));
        let negotiation = methods::confirm(problem, outcome, settings, rounds, clock, &self.memory)?;
        Stepper { work: self, negotiation, subject: Subject::Slot(slot) }.advance(scenario, None)
    }
}

impl Stepper {
    fn problem(&self) -> &Problem {
        match &self.subject {
            Subject::Plan(setup, _) => &setup.problem,
            Subject::Slot(slot) => &slot.problem,
        }
    }

    /// Checks the answer to its probe. One of the present slot needs no prices.
    pub fn read(&self, scenario: &Scenario, prices: &Prices) -> Result<Answer, Refusal> {
        let answer = match &self.subject {
            Subject::Plan(setup, due) if !due.is_cleared() => {
                rows::answer(scenario, prices, setup.problem.horizon.slots)?
            }
            _ => Answer { toll: rows::toll(scenario, prices, 1)?, ..Answer::default() },
        };
        Ok(network::with_measurements(scenario, (self.problem(), &self.negotiation), prices, answer)?)
    }

    pub fn advance(mut self, scenario: &Scenario, answer: Option<&Answer>) -> Result<Progress, Refusal> {
        let next = match answer {
            Some(answer) => self.negotiation.answer(answer)?,
            None => self.negotiation.begin()?,
        };
        let outcome = match next {
            methods::Step::Probe { purchases, .. } => {
                self.work.rounds += 1;
                let probe = probe(&self.work.head, self.problem(), &self.negotiation, self.work.rounds, purchases)?;
                let present = matches!(self.subject, Subject::Slot(_));
                return Ok(Progress::Probing(Box::new(self), Probe { present, ..probe }));
            }
            methods::Step::Done(outcome) => outcome,
        };
        let Self { mut work, negotiation, subject } = self;
        // One slot would displace what plans have learnt of the other times of day.
        if matches!(subject, Subject::Plan(..)) || !work.turn.has_plan() {
            negotiation.remember(Arc::make_mut(&mut work.memory));
        }
        match subject {
            Subject::Plan(setup, due) => work.adopt(scenario, &setup, &due, outcome),
            Subject::Slot(slot) => {
                let network = outcome.linearised.as_ref().unwrap_or(&slot.problem.network);
                let done = slot.done(&outcome.schedules, (network, &outcome.limit_prices), &outcome.measured);
                Ok(Progress::Done(Box::new(work), done))
            }
        }
    }
}
