//! `payoff`: each microgrid perturbs its purchases, sees only its own bills slot by slot, and steps.
//!
//! It seeks the plans at which each microgrid's marginal cost equals its marginal bill `λₕ + sₕ·pₕ`, with its own price
//! `λₕ` and that price's slope `sₕ` by its own purchase. The [`Learner`]s of one daemon share only their answers to the
//! [`Protocol`]'s polls, which other daemons learn from the market.

mod cycle;
mod descent;
mod hadamard;
mod learner;
mod protocol;
mod series;
mod slopes;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use super::negotiation::ZeroOrder;
use crate::dispatch::SolveError;
use crate::equilibrium::{MethodError, Outcome, Verdict};
use crate::learning::memory::storable;
use crate::learning::{Answer, Clock, NetworkStatus, Options, Toll};
use crate::model::{PerMicrogrid, Problem, Schedule};
use learner::{Kept, Learner, Report};
use protocol::{Protocol, Question, Round};

/// The last horizon's prices and slopes, by microgrid.
pub type Memory = Vec<Kept>;

pub struct Payoff {
    problem: Arc<Problem>,
    times: Vec<u32>,
    protocol: Protocol,
    learners: Vec<Learner>,
    /// The round whose prices are awaited, and the budget after it.
    asked: Option<(Round, usize)>,
    says_yes: bool,
    /// The latest, under an operator.
    toll: Option<Toll>,
}

impl Payoff {
    /// `first` participants stand before these microgrids.
    pub fn new(
        problem: Arc<Problem>,
        options: &Options,
        first: usize,
        clock: Clock,
        memory: &super::Memory,
    ) -> Result<Self, MethodError> {
        let (horizon, grids, times) = (problem.horizon, &problem.microgrids, clock.times(problem.horizon));
        let participants = options.participants.unwrap_or(grids.len());
        let learner = |(h, grid)| {
            Learner::new(grid, horizon, (first + h, participants), options.tolerance, (&times, memory.payoff.get(h)))
        };
        let learners = grids.iter().enumerate().map(learner).collect::<Result<_, _>>()?;
        Ok(Self {
            problem,
            times,
            protocol: Protocol::new(participants),
            learners,
            asked: None,
            says_yes: false,
            toll: None,
        })
    }

    /// Such a daemon knows the outcome of a poll without spending a round on it.
    fn holds_all(&self) -> bool {
        self.learners.len() == self.protocol.participants
    }

    fn decide(&mut self, question: Question, is_yes: bool, rounds_left: usize) {
        self.protocol.decide(question, is_yes, rounds_left);
        if question == Question::Widen && is_yes {
            self.learners.iter_mut().for_each(|learner| learner.widen(&self.protocol));
        }
    }

    fn next_round(&mut self, rounds_left: usize) -> Result<Option<Round>, SolveError> {
        let holds_all = self.holds_all();
        loop {
            let round = self.protocol.next();
            if let Some(Round::Poll(question)) = round {
                // Every daemon is told the same, so this needs no price to carry it.
                self.says_yes = question == Question::Continue && !self.is_network_settled();
                for learner in &mut self.learners {
                    self.says_yes |= learner.answer(&self.protocol, question, !holds_all)?;
                }
                if holds_all {
                    self.decide(question, self.says_yes, rounds_left);
                    continue;
                }
            }
            return Ok(if rounds_left == 1 && !self.protocol.is_settled { Some(Round::LastStep) } else { round });
        }
    }

    fn is_network_settled(&self) -> bool {
        self.toll.as_ref().is_none_or(|toll| toll.status == NetworkStatus::Settled)
    }

    fn is_at_rest(&mut self) -> Result<bool, SolveError> {
        self.learners.iter_mut().try_fold(true, |all, learner| Ok(all && learner.is_at_rest()?))
    }

    fn silent_participant(&self) -> Option<usize> {
        let silent = self.learners[0].silent_participant().filter(|_| !self.holds_all());
        silent.filter(|_| self.learners.iter().all(|learner| learner.silent_participant() == silent))
    }

    fn unfinished(&self, reports: &[Report]) -> String {
        let error = series::rms(reports.iter().map(|report| report.error));
        let cause = match self.protocol.is_rough {
            _ if self.protocol.is_finished() => "on a flat price, daemons cannot ask each other for more rounds",
            true => "the prices are noisy, rounded or stepped, so it spent its rounds on averaging wide probes",
            false => "allow more rounds with max_rounds",
        };
        format!("payoff ended with an error of up to about {error:.0e}; {cause}")
    }
}

impl ZeroOrder for Payoff {
    fn propose(&mut self, rounds_left: usize) -> Result<Option<PerMicrogrid>, MethodError> {
        let Some(round) = self.next_round(rounds_left)? else { return Ok(None) };
        self.asked = Some((round, rounds_left - 1));
        let bids = self.learners.iter_mut().map(|learner| learner.bid(&self.protocol, round, self.says_yes));
        Ok(Some(bids.collect::<Result<_, _>>()?))
    }

    fn observe(&mut self, Answer { prices, toll, .. }: &Answer) -> Result<(), MethodError> {
        let Some((round, rounds_left)) = self.asked.take() else { return Ok(()) };
        if let Some(toll) = toll {
            self.learners.iter_mut().zip(&toll.price).for_each(|(learner, price)| learner.charge(price, &toll.weight));
            self.toll = Some(toll.clone());
        }
        for (learner, prices) in self.learners.iter_mut().zip(prices) {
            learner.observe(&self.protocol, round, prices);
        }
        if let Round::Poll(question) = round {
            let hears_yes = |(learner, prices): (&Learner, &Vec<f64>)| learner.hears_yes(&self.protocol, prices);
            let is_yes = self.says_yes || self.learners.iter().zip(prices).any(hears_yes);
            self.decide(question, is_yes, rounds_left);
        } else if round == Round::Step && self.holds_all() && self.is_network_settled() && self.is_at_rest()? {
            self.protocol.skip_steps();
        }
        Ok(())
    }

    fn plan(&self) -> Option<Vec<Schedule>> {
        let is_step = matches!(self.asked, Some((Round::Step | Round::LastStep, _)));
        is_step.then(|| self.learners.iter().map(|learner| learner.latest_plan().clone()).collect())
    }

    fn conclude(&self) -> Result<Outcome, MethodError> {
        let hours = self.problem.horizon.hours();
        let reports = self.learners.iter().zip(&self.problem.microgrids).map(|(own, grid)| own.report(grid, hours));
        let reports: Vec<Report> = reports.collect::<Result<_, _>>()?;
        let mut warnings: Vec<String> = reports.iter().flat_map(|report| report.caveats.clone()).collect();
        warnings.extend(self.silent_participant().map(|index| {
            format!(
                "the prices did not move when position {} was to probe; either it has no effect on them, or two \
                 daemons share a position, or participants is too large, and the slopes may be wrong",
                index + 1
            )
        }));
        let is_content = self.learners.iter().all(|learner| learner.is_content);
        let is_finished = is_content && self.protocol.is_finished() && self.asked.is_none();
        if !is_finished && reports.iter().all(|report| report.error.is_finite()) {
            warnings.push(self.unfinished(&reports));
        }
        let is_in_doubt = !is_finished || !warnings.is_empty();
        warnings.extend(reports.iter().filter_map(|report| report.warning.clone()));
        warnings.sort();
        warnings.dedup();
        let saving = reports.iter().map(|report| report.saving).sum();
        let (schedules, prices) = reports.into_iter().map(|own| (own.schedule, (own.prices, own.slopes))).unzip();
        let verdict = Verdict { saving, is_in_doubt, warnings, ..Verdict::default() };
        let outcome = Outcome::new(&self.problem, schedules, prices, verdict);
        Ok(self.toll.iter().fold(outcome, |outcome, toll| toll.charge(&self.problem, outcome)))
    }

    fn remember(&self, memory: &mut super::Memory) {
        let microgrids: Option<_> =
            self.learners.iter().map(|learner| learner.kept(&self.protocol, &self.times)).collect();
        memory.payoff = storable(microgrids.filter(|_| self.silent_participant().is_none()).unwrap_or_default());
    }
}
