//! Limits that a simulator measures, by sequential linearisation around any method that keeps linear ones.
//!
//! Once a probe breaches a limit, a few perturbed probes give its factors, unless the simulator sends them.
//! The method solves under the tangents, its
//! plan is measured, and the tangents move there, until a plan keeps the limits and the next would be the same. Every
//! round serves the prices and the limits alike, whichever of the two chose it.

mod known;
mod log;
mod memory;
mod model;
mod perturbation;
mod regression;
#[cfg(test)]
mod tests;
mod trial;

pub use known::Known;
pub(super) use memory::Memory;
pub use trial::Trial;

use std::sync::Arc;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::negotiation::{Answer, ZeroOrder};
use crate::dispatch::{Yielded, yield_to_limits};
use crate::equilibrium::{MethodError, Outcome, Status};
use crate::learning::{Clock, Options};
use crate::model::{LimitPrice, PerMicrogrid, Problem, relative_distance};
use log::{Log, Powers, Record};
use model::Model;

/// The most purchases and bus powers. The regression takes the cube of their number in time.
const MAX_POWERS: usize = 500;
/// While a limit has a price, a plan stands still if it moves by less than this many tolerances.
const STILL: f64 = 30.0;
/// Plans that are measured before the method's own questions, once there are tangents.
const LEAD: usize = 2;
/// The last rounds are kept for plans: so many, or a quarter of the budget, but at most half.
const RESERVE: usize = 4;
const MOST_EXPLORATIONS: usize = 4;
const MOST_PLANS: usize = 20;

pub struct Measured {
    method: Box<dyn ZeroOrder>,
    problem: Arc<Problem>,
    model: Model,
    /// What has yielded to the present tangents.
    yielded: Option<Yielded>,
    log: Log,
    tolerance: f64,
    budget: usize,
    random: ChaCha8Rng,
    asked: (Trial, Question),
    /// Perturbed probes that are still to be asked, the next one last.
    queue: Vec<Trial>,
    explorations: usize,
    /// The plans that were measured, and how many of them before the latest exploration.
    candidates: Vec<Candidate>,
    explored_after: usize,
    lead: usize,
    /// The round at whose trial the tangents are wanted, with the limits' prices there.
    centre: (usize, Vec<LimitPrice>),
}

#[derive(Default)]
enum Question {
    /// The method's own.
    #[default]
    Price,
    Perturbation,
    Plan(Box<Outcome>),
}

struct Candidate {
    outcome: Outcome,
    round: usize,
    /// See [`Model::miss`].
    miss: f64,
}

/// Each linearisation starts from the stated problem, so that nothing stays lost to a tangent that was wrong.
fn under_tangents(stated: &Problem, model: &Model) -> (Arc<Problem>, Option<Yielded>) {
    let mut problem = Problem { network: model.network.clone(), ..stated.clone() };
    let yielded = yield_to_limits(&mut problem);
    (Arc::new(problem), yielded)
}

impl Measured {
    /// `start` makes the method, for the problem under the remembered tangents.
    pub fn new(
        problem: Arc<Problem>,
        options: &Options,
        (clock, memory): (Clock, &super::Memory),
        start: impl FnOnce(Arc<Problem>) -> Result<Box<dyn ZeroOrder>, MethodError>,
    ) -> Result<Self, MethodError> {
        let log = Log::new(&problem);
        if log.sizes.len() > MAX_POWERS {
            let count = log.sizes.len();
            let message = format!(
                "measured limits take at most {MAX_POWERS} microgrids and buses, not {count}; merge some, or give factors"
            );
            return Err(MethodError::Unsuited { field: "network_limits".into(), message });
        }
        let model = Model::new(problem.clone(), options, clock, &memory.network_limits);
        let (linear, yielded) = under_tangents(&problem, &model);
        Ok(Self {
            method: start(linear)?,
            yielded,
            lead: if model.remembers() { LEAD } else { 0 },
            problem,
            model,
            log,
            tolerance: options.tolerance,
            budget: options.rounds,
            random: ChaCha8Rng::seed_from_u64(options.seed),
            asked: Default::default(),
            queue: Vec::new(),
            explorations: 0,
            candidates: Vec::new(),
            explored_after: 0,
            centre: Default::default(),
        })
    }

    fn rounds_left(&self) -> usize {
        self.budget.saturating_sub(self.log.records.len())
    }

    fn ask(&mut self, trial: Trial, question: Question) -> Option<PerMicrogrid> {
        let purchases = trial.powers[..self.problem.microgrids.len()].to_vec();
        if !matches!(question, Question::Price) {
            self.method.redirect(&purchases, self.rounds_left());
        }
        self.asked = (trial, question);
        Some(purchases)
    }

    /// Asks the method's own question, with the devices as near to its plan as that allows, or else to idle.
    fn ask_price(&mut self, purchases: PerMicrogrid) -> Option<PerMicrogrid> {
        let problem = &*self.problem;
        let near =
            self.method.conclude().map_or_else(|_| Trial::idle(problem), |plan| Trial::of(problem, &plan.schedules));
        self.ask(near.moved_to(problem, purchases), Question::Price)
    }

    /// Whether the latest candidate came out as predicted, and a plan with these powers is as good as the same.
    fn confirms(&self, powers: &Powers) -> bool {
        self.candidates.last().is_some_and(|latest| {
            let still = if self.model.is_priced(&latest.outcome.limit_prices) { STILL } else { 1.0 };
            let moved = relative_distance(powers, &self.log.records[latest.round].trial.powers);
            latest.miss <= 1.0 && moved <= still * self.tolerance
        })
    }

    /// Judges a plan by its measurement, and learns from that unless there is nothing left to correct.
    fn review(&mut self, outcome: Outcome, round: usize) -> Result<(), MethodError> {
        let record = &self.log.records[round];
        let (miss, is_priced) =
            (self.model.miss(record, &outcome.limit_prices), self.model.is_priced(&outcome.limit_prices));
        let is_still = self.model.has_steps() || self.confirms(&record.trial.powers);
        self.centre = (round, outcome.limit_prices.clone());
        self.candidates.push(Candidate { outcome, round, miss });
        let since = &self.candidates[self.explored_after..];
        // The first exploration was far from where the limits have put the plan.
        let is_due = self.explorations == 1 && is_priced && (miss <= 1.0 || since.len() >= LEAD);
        let has_stalled = matches!(since, [.., before, _, _] if miss > 2.0 && miss > before.miss / 2.0);
        let (lacks, is_told) = (self.model.lacks_factors(record), self.log.is_told());
        let is_wanted =
            if is_told { lacks && has_stalled } else { lacks && self.explorations == 0 || is_due || has_stalled };
        if is_wanted && self.explore() {
            return Ok(());
        }
        if miss > 1.0 || is_priced && !is_still { self.linearise() } else { Ok(()) }
    }

    /// Queues probes around the centre, if the rounds allow.
    fn explore(&mut self) -> bool {
        let (is_first, wanted) = (self.explorations == 0, perturbation::rounds(&self.log, self.problem.horizon.slots));
        let count = match is_first {
            true => (wanted + 1).min(self.log.sizes.len()).min(self.rounds_left() * 2 / 3),
            false if self.explorations < MOST_EXPLORATIONS && self.rounds_left() >= wanted + 3 => wanted,
            false => 0,
        };
        let Self { centre, problem, log, random, .. } = self;
        let centre = &log.records[centre.0].trial;
        let probe = |index| {
            let together = is_first && index + 1 == count;
            centre.moved_to(problem, perturbation::around(&centre.powers, problem, log, together, random))
        };
        self.queue = (0..count).map(probe).collect();
        if count > 0 {
            (self.explorations, self.explored_after) = (self.explorations + 1, self.candidates.len());
            (self.model.has_explored, self.lead) = (true, if is_first { LEAD } else { self.lead });
        }
        count > 0
    }

    fn linearise(&mut self) -> Result<(), MethodError> {
        if self.rounds_left() == 0 {
            return Ok(());
        }
        // The last plan gets no correction, so its margin allows for a part of the latest miss.
        let latest = self.candidates.last().filter(|_| self.rounds_left() == 1);
        let caution = latest.map_or(1.0, |latest| (latest.miss / 4.0).max(1.0));
        self.model.linearise(&self.log, &self.log.records[self.centre.0].trial.powers, &self.centre.1, caution);
        let (linear, yielded) = under_tangents(&self.problem, &self.model);
        self.yielded = yielded;
        self.method.constrain(linear)
    }

    /// The method's plan, with the limits and the microgrids for which it was made.
    fn plan(&self) -> Result<Outcome, MethodError> {
        Ok(Outcome {
            linearised: Some(self.model.network.clone()),
            yielded: self.yielded.clone(),
            ..self.method.conclude()?
        })
    }

    /// The latest plan if it came out as predicted, or else the one that breaches the limits least.
    fn best(&self) -> Option<&Candidate> {
        let breach = |candidate: &Candidate| self.model.breach(&self.log.records[candidate.round]);
        let least = || self.candidates.iter().rev().min_by(|a, b| breach(a).total_cmp(&breach(b)));
        self.candidates.last().filter(|latest| latest.miss <= 1.0).or_else(least)
    }
}

impl ZeroOrder for Measured {
    fn propose(&mut self, rounds_left: usize) -> Result<Option<PerMicrogrid>, MethodError> {
        let reserve = RESERVE.max(self.budget / 4).min(self.budget.div_ceil(2));
        // A plan that has been measured before is reviewed without a round, which may lead to another such plan.
        for _ in 0..4 {
            if let Some(trial) = self.queue.pop() {
                return Ok(self.ask(trial, Question::Perturbation));
            }
            let is_its_turn = self.lead == 0 && rounds_left > reserve;
            if is_its_turn && let Some(purchases) = self.method.propose(rounds_left - reserve)? {
                return Ok(self.ask_price(purchases));
            }
            let plan = match self.plan() {
                Err(_) if std::mem::take(&mut self.lead) > 0 => continue,
                plan => plan?,
            };
            let trial = Trial::of(&self.problem, &plan.schedules);
            // A method that has given up on its prices would move the plan for ever.
            let has_given_up = is_its_turn && plan.status != Status::Converged;
            let is_kept =
                self.candidates.last().is_some_and(|x| x.miss <= 1.0 && x.round + 1 == self.log.records.len());
            if self.confirms(&trial.powers) || has_given_up && is_kept || self.candidates.len() >= MOST_PLANS {
                if std::mem::take(&mut self.lead) > 0 {
                    continue;
                }
                // The limits need no more of the reserve, so the prices may have it.
                let wants_more = !is_its_turn && plan.status != Status::Converged;
                let purchases = if wants_more { self.method.propose(rounds_left)? } else { None };
                return Ok(purchases.and_then(|purchases| self.ask_price(purchases)));
            }
            let is_whole = |record: &Record| record.values.iter().flatten().all(|value| value.is_finite());
            match self.log.records.iter().rposition(|record| record.trial == trial && is_whole(record)) {
                Some(round) => self.review(plan, round)?,
                None => {
                    self.lead = self.lead.saturating_sub(1);
                    return Ok(self.ask(trial, Question::Plan(Box::new(plan))));
                }
            }
        }
        Ok(None)
    }

    fn observe(&mut self, answer: &Answer) -> Result<(), MethodError> {
        let (trial, question) = std::mem::take(&mut self.asked);
        self.method.observe(answer)?;
        let round = self.log.records.len();
        self.log.records.push(Record { trial, values: answer.measured.clone(), factors: answer.factors.clone() });
        match question {
            Question::Plan(plan) if answer.refused.is_empty() => {
                let prices = if answer.prices.is_empty() { plan.prices } else { answer.prices.clone() };
                self.review(Outcome { prices, ..*plan }, round)
            }
            Question::Perturbation if self.queue.is_empty() => self.linearise(),
            Question::Price if round == 0 && self.log.is_told() => {
                self.lead = LEAD;
                self.linearise()
            }
            Question::Price if round == 0 && self.model.lacks_factors(&self.log.records[0]) => {
                self.explore();
                Ok(())
            }
            _ => Ok(()),
        }
    }

    fn takes_refusals(&self) -> bool {
        self.method.takes_refusals()
    }

    fn trial(&self) -> Option<&Trial> {
        Some(&self.asked.0)
    }

    fn conclude(&self) -> Result<Outcome, MethodError> {
        let next = self.plan()?;
        let Some(Candidate { outcome, round, miss }) = self.best() else {
            let warning = "network_limits: these setpoints were not measured, so they may breach the measured limits; \
                allow more rounds with max_rounds";
            return Ok(next.doubted(warning));
        };
        let (record, powers) =
            (&self.log.records[*round], self.problem.network.powers(&self.problem.microgrids, &next.schedules));
        let outcome = Outcome { measured: record.values.clone(), ..outcome.clone() };
        if self.confirms(&powers) {
            // The plan's own quote may have been the one that confirmed the prices.
            return Ok(Outcome {
                status: next.status,
                warnings: next.warnings,
                nash_gap: next.nash_gap,
                slopes: next.slopes,
                ..outcome
            });
        }
        let state = match *miss <= 1.0 {
            true => format!("the next plan would differ by {:.1e}", relative_distance(&powers, &record.trial.powers)),
            false if self.model.breach(record) > 0.0 => "this plan missed the limits least".into(),
            false => "this plan keeps the limits with room to spare".into(),
        };
        let remedy = match self.rounds_left() {
            0 => "raise max_rounds",
            _ => {
                "if the values are noisy or rounded, raise the tolerance; if a tap changer moves them, give the limits a `step`"
            }
        };
        Ok(outcome.doubted(format!("network_limits: the measurements have not settled, and {state}; {remedy}")))
    }

    fn remember(&self, memory: &mut super::Memory) {
        self.method.remember(memory);
        if let Some(best) = self.best() {
            memory.network_limits = self.model.remembered(&self.log, &self.log.records[best.round].trial.powers);
        }
    }
}
