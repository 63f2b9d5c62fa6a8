//! The methods side by side on one horizon: their error against rounds, time and messages.

mod files;
mod recorder;

pub use files::write;

use std::sync::Arc;

use crate::distributed;
use crate::methods::{self, Clock, Conduct, Memory, MethodError, MethodName, Outcome, Settings, Status, Step};
use crate::model::{Market, PerMicrogrid, Problem, Schedule};
use recorder::Recorder;

/// The error at which the summary counts each method's rounds.
pub const MILESTONE: f64 = 1e-3;

/// Where a method stood after some round.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Point {
    pub round: usize,
    pub seconds: f64,
    pub messages: u64,
    /// The distance of the purchases from the equilibrium, over the norm of the equilibrium.
    pub error: f64,
}

/// One method's run.
pub struct Trace {
    pub name: MethodName,
    pub outcome: Outcome,
    /// The last is what would be dispatched.
    pub points: Vec<Point>,
    /// The first round with an error within [`MILESTONE`].
    pub milestone: Option<usize>,
    /// For the methods that follow gradients: their last step, and their paper's bound on it.
    pub step: Option<f64>,
    pub step_bound: Option<f64>,
}

impl Trace {
    pub fn end(&self) -> Point {
        self.points.last().copied().unwrap_or_default()
    }

    pub fn status(&self) -> &'static str {
        match self.outcome.status {
            Status::Converged => "converged",
            Status::BudgetSpent => "budget_spent",
        }
    }
}

/// A prepared problem, and the equilibrium against which methods are measured.
pub struct Contest {
    problem: Arc<Problem>,
    market: Market,
    equilibrium: PerMicrogrid,
    /// Present if `exact` could not show its answer to be the equilibrium.
    pub doubt: Option<&'static str>,
}

impl Contest {
    pub fn new(problem: Problem, market: Market, conduct: Conduct) -> Result<Self, MethodError> {
        let exact = methods::exact::solve(&problem, &market, conduct)?;
        let doubt = (exact.status != Status::Converged)
            .then_some("exact found no equilibrium in this market; errors are distances from its best plan");
        Ok(Self { problem: Arc::new(problem), market, equilibrium: Schedule::purchases(&exact.schedules), doubt })
    }

    pub fn run(&self, settings: &Settings) -> Result<Trace, MethodError> {
        settings.check_conduct()?;
        let mut recorder = Recorder::new(&self.equilibrium);
        let mut step = None;
        let outcome = if settings.name.asks_prices() {
            self.negotiate(settings, &mut recorder)?
        } else if let Some(algorithm) = settings.algorithm() {
            settings.name.check_choices(&self.problem)?;
            let (outcome, last_step) = distributed::solve(&self.problem, &self.market, algorithm, &mut |glimpse| {
                recorder.note(glimpse.iteration, glimpse.messages, || Some(glimpse.purchases()));
            })?;
            step = Some(last_step);
            outcome
        } else {
            methods::solve(&self.problem, &self.market, settings)?
        };
        let (points, milestone) = recorder.finish(&outcome);
        let step_bound = match settings.algorithm().filter(|_| step.is_some()) {
            Some(algorithm) => distributed::step_bound(&self.problem, &self.market, algorithm)?,
            None => None,
        };
        Ok(Trace { name: settings.name, outcome, points, milestone, step, step_bound })
    }

    fn negotiate(&self, settings: &Settings, recorder: &mut Recorder) -> Result<Outcome, MethodError> {
        let mut negotiation = methods::negotiate(self.problem.clone(), settings, Clock::default(), &Memory::default())?;
        let mut step = negotiation.begin()?;
        loop {
            let (round, purchases) = match step {
                Step::Probe { round, purchases } => (round, purchases),
                Step::Done(outcome) => return Ok(outcome),
            };
            step = negotiation.answer(&self.market.quote(&purchases).into())?;
            // Each microgrid sends a bid and gets a price.
            let messages = (2 * round * purchases.len()) as u64 + negotiation.neighbour_messages();
            // A plan costs a solve, so it is asked for only where it will be drawn.
            let drawn = recorder.draws(round);
            let plan = || drawn.then(|| negotiation.conclude().ok()).flatten();
            recorder.note(round, messages, || plan().map(|outcome| Schedule::purchases(&outcome.schedules)));
        }
    }
}
