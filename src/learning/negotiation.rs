//! The driver of the zero-order methods: it owns the budget and counts the rounds.

use std::sync::Arc;

use super::{Bids, Memory, Toll, Trial};
use crate::equilibrium::{Conduct, MethodError, Outcome};
use crate::model::{PerMicrogrid, Problem, Schedule};

/// What a method that learns takes from the `[method]` table.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    pub conduct: Conduct,
    /// The most probes.
    pub rounds: usize,
    pub tolerance: f64,
    pub seed: u64,
    pub participants: Option<usize>,
    pub probe_step: Option<f64>,
}

/// What the simulator says of one probe.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Answer {
    /// Zero in a refused slot.
    pub prices: PerMicrogrid,
    /// By slot: the system's cost per hour, up to a constant. It is not a number where it is unknown.
    pub system_cost: Option<Vec<f64>>,
    /// The slots that got no price, because the network cannot carry their purchases or its solver failed.
    pub refused: Vec<usize>,
    /// By measured limit and slot. It is not a number in a refused slot.
    pub measured: Vec<Vec<f64>>,
    /// By measured limit, its factors at this probe, where the simulator knows them.
    pub factors: Vec<Option<crate::model::Factors>>,
    /// For a company: what its operator says.
    pub toll: Option<Toll>,
    /// For an operator: its companies' next probes, unless they have ended.
    pub bids: Option<Bids>,
}

impl From<PerMicrogrid> for Answer {
    fn from(prices: PerMicrogrid) -> Self {
        Self { prices, ..Self::default() }
    }
}

/// A method that hands out purchases and is handed prices.
pub trait ZeroOrder: Send {
    /// The next purchases to ask about, or `None` when the method has no use for another round.
    fn propose(&mut self, rounds_left: usize) -> Result<Option<PerMicrogrid>, MethodError>;

    /// Takes the answer to the last proposal.
    fn observe(&mut self, answer: &Answer) -> Result<(), MethodError>;

    /// Whether it can do without the prices of some slots.
    fn takes_refusals(&self) -> bool {
        false
    }

    /// Makes these purchases the last proposal. A method that keeps network limits needs it, and [`Self::constrain`].
    fn redirect(&mut self, _purchases: &PerMicrogrid, _rounds_left: usize) {}

    /// Goes on with the same problem under other network limits, and with all that it has learnt of the prices.
    fn constrain(&mut self, _problem: Arc<Problem>) -> Result<(), MethodError> {
        Err(MethodError::unsuited("this method cannot respect measured limits; use price-model or exact"))
    }

    /// What the simulator is to carry out for the last proposal, if that is to be measured.
    fn trial(&self) -> Option<&Trial> {
        None
    }

    /// The schedules of the last proposal, if that is a new plan. A method that takes tolls needs it.
    fn plan(&self) -> Option<Vec<Schedule>> {
        None
    }

    /// What an operator tells those who made the last proposal.
    fn toll(&self) -> Option<&Toll> {
        None
    }

    /// The best feasible plan on what is known now. Asking does not change later proposals.
    fn conclude(&self) -> Result<Outcome, MethodError>;

    /// Keeps what later horizons can use.
    fn remember(&self, _memory: &mut Memory) {}

    /// The messages that agents have sent each other, beside bids and prices.
    fn neighbour_messages(&self) -> u64 {
        0
    }
}

#[derive(Clone, Debug, PartialEq)]
#[allow(clippy::large_enum_variant, reason = "a step is made once a round, and never stored in numbers")]
pub enum Step {
    /// Asks for the prices of these purchases. Rounds count from 1.
    Probe {
        round: usize,
        purchases: PerMicrogrid,
    },
    Done(Outcome),
}

/// One horizon of a zero-order method. The same inputs and prices give the same steps.
pub struct Negotiation {
    method: Box<dyn ZeroOrder>,
    budget: usize,
    rounds: usize,
}

impl Negotiation {
    pub fn new(method: Box<dyn ZeroOrder>, budget: usize) -> Self {
        Self { method, budget, rounds: 0 }
    }

    /// Counts on from `spent` rounds, which are no part of its budget.
    pub fn after(self, spent: usize) -> Self {
        Self { budget: self.budget + spent, rounds: spent, ..self }
    }

    /// The first step.
    pub fn begin(&mut self) -> Result<Step, MethodError> {
        self.advance()
    }

    /// Takes the answer to the last probe. After an error the negotiation must not be used again.
    pub fn answer(&mut self, answer: &Answer) -> Result<Step, MethodError> {
        if let Some(slot) = answer.refused.first().filter(|_| !self.method.takes_refusals()) {
            let message =
                format!("has null at index {slot}, which only price-model takes; send a price for every slot");
            return Err(MethodError::Unsuited { field: "prices".into(), message });
        }
        self.method.observe(answer)?;
        self.rounds += 1;
        self.advance()
    }

    /// What the simulator is to carry out for the last probe, if that is to be measured.
    pub fn trial(&self) -> Option<&Trial> {
        self.method.trial()
    }

    /// The schedules of the last probe, if that is a new plan of a method that takes tolls.
    pub fn plan(&self) -> Option<Vec<Schedule>> {
        self.method.plan()
    }

    /// What an operator tells those whose bids the last probe holds.
    pub fn toll(&self) -> Option<&Toll> {
        self.method.toll()
    }

    /// What would be dispatched if the budget ended here.
    pub fn conclude(&self) -> Result<Outcome, MethodError> {
        Ok(Outcome { rounds: self.rounds, ..self.method.conclude()? })
    }

    /// Adds what this horizon taught to the run's memory.
    pub fn remember(&self, memory: &mut Memory) {
        self.method.remember(memory);
    }

    /// The messages that agents have sent each other, beside bids and prices.
    pub fn neighbour_messages(&self) -> u64 {
        self.method.neighbour_messages()
    }

    fn advance(&mut self) -> Result<Step, MethodError> {
        if self.rounds < self.budget
            && let Some(purchases) = self.method.propose(self.budget - self.rounds)?
        {
            return Ok(Step::Probe { round: self.rounds + 1, purchases });
        }
        self.conclude().map(Step::Done)
    }
}
