//! The tangents of the measured limits at a plan that the operator cannot change.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::equilibrium::{MethodError, Outcome, Status};
use crate::learning::{Answer, Clock, Measured, Memory, Options, Trial, ZeroOrder};
use crate::model::{Network, PerMicrogrid, Problem};

pub struct Gauge {
    measured: Measured,
    standing: Standing,
    problem: Arc<Problem>,
    options: Options,
    clock: Clock,
    memory: Memory,
}

/// What [`Measured`] takes for a method: its plan stays as it is, and it only notes the tangents.
#[derive(Clone, Default)]
struct Standing(Arc<Mutex<(Option<Outcome>, Network)>>);

impl Standing {
    fn get(&self) -> MutexGuard<'_, (Option<Outcome>, Network)> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn measured(
        &self,
        problem: &Arc<Problem>,
        options: &Options,
        known: (Clock, &Memory),
    ) -> Result<Measured, MethodError> {
        let mut standing = self.clone();
        Measured::new(problem.clone(), options, known, |linear| {
            standing.constrain(linear).map(|()| Box::new(standing) as _)
        })
    }
}

impl ZeroOrder for Standing {
    fn propose(&mut self, _: usize) -> Result<Option<PerMicrogrid>, MethodError> {
        Ok(None)
    }

    fn observe(&mut self, _: &Answer) -> Result<(), MethodError> {
        Ok(())
    }

    fn constrain(&mut self, problem: Arc<Problem>) -> Result<(), MethodError> {
        self.get().1 = problem.network.clone();
        Ok(())
    }

    fn conclude(&self) -> Result<Outcome, MethodError> {
        self.get().0.clone().ok_or_else(|| MethodError::unsuited("there is no plan to measure yet"))
    }
}

impl Gauge {
    pub fn new(problem: Arc<Problem>, options: Options, clock: Clock, memory: &Memory) -> Result<Self, MethodError> {
        let standing = Standing::default();
        let measured = standing.measured(&problem, &options, (clock, memory))?;
        Ok(Self { measured, standing, problem, options, clock, memory: memory.clone() })
    }

    /// Makes `plan` the next probe. Returns whether that could be done.
    pub fn begin(&mut self, plan: Outcome, rounds_left: usize) -> Result<bool, MethodError> {
        self.standing.get().0 = Some(plan);
        if self.propose(rounds_left)?.is_some() {
            return Ok(true);
        }
        // It takes the plan for one that it has seen, or has seen enough. One that only remembers will measure it.
        self.measured.remember(&mut self.memory);
        self.measured = self.standing.measured(&self.problem, &self.options, (self.clock, &self.memory))?;
        Ok(self.propose(rounds_left)?.is_some())
    }

    /// The next probe that the tangents at that plan need, if any.
    pub fn propose(&mut self, rounds_left: usize) -> Result<Option<PerMicrogrid>, MethodError> {
        self.measured.propose(rounds_left)
    }

    pub fn observe(&mut self, answer: &Answer) -> Result<(), MethodError> {
        self.measured.observe(answer)
    }

    pub fn trial(&self) -> Option<&Trial> {
        self.measured.trial()
    }

    pub fn tangents(&self) -> Network {
        self.standing.get().1.clone()
    }

    /// Whether the tangents explain the plan's measurement.
    pub fn is_sure(&self) -> Result<bool, MethodError> {
        Ok(self.measured.conclude()?.status == Status::Converged)
    }

    pub fn remember(&self, memory: &mut Memory) {
        self.measured.remember(memory);
    }
}
