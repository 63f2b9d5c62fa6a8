//! Network limits for microgrids that show nobody their devices.
//!
//! An [`Operator`] stands between the bidders and the simulator. It answers each new plan with a [`Toll`], and has some
//! plans measured where a limit has no factors. The bidders are a method in this daemon, or a [`Relay`] to other daemons.

mod follower;
mod gauge;
mod pricing;
mod relay;
#[cfg(test)]
mod tests;
mod toll;

pub use follower::Follower;
pub use relay::{Bids, Relay};
pub use toll::{NetworkStatus, Toll};

use std::sync::Arc;

use super::{Answer, Clock, Memory, Options, Trial, ZeroOrder};
use crate::equilibrium::{MethodError, Outcome, Verdict};
use crate::model::{PerMicrogrid, Problem, Schedule, rounded};
use gauge::Gauge;
use pricing::Pricing;

/// The most plans between two that are measured. The first ones move far, so the gaps double up to this.
const LONGEST_GAP: usize = 12;
/// The limits come before the equilibrium in the last rounds: this share of the budget.
const HURRIED: f64 = 0.15;

pub struct Operator {
    bidders: Box<dyn ZeroOrder>,
    problem: Arc<Problem>,
    pricing: Pricing,
    /// Present if a limit is measured.
    gauge: Option<Gauge>,
    /// Who gets the next answer. The gauge goes on until it has no more questions.
    is_bid: bool,
    is_gauging: bool,
    /// The bidders' budget, and what they have spent of it.
    budget: usize,
    bids: usize,
    plans: usize,
    next_measured: usize,
    /// The values of the measured limits under the latest plan, if it was measured.
    measured: Vec<Vec<f64>>,
}

impl Operator {
    pub fn new(
        problem: Arc<Problem>,
        bidders: Box<dyn ZeroOrder>,
        options: &Options,
        (clock, memory): (Clock, &Memory),
    ) -> Result<Self, MethodError> {
        let gauge = problem.network.measured().next().map(|_| Gauge::new(problem.clone(), *options, clock, memory));
        Ok(Self {
            bidders,
            pricing: Pricing::new(&problem, options.tolerance),
            gauge: gauge.transpose()?,
            problem,
            is_bid: false,
            is_gauging: false,
            budget: options.rounds,
            bids: 0,
            plans: 0,
            next_measured: 0,
            measured: Vec::new(),
        })
    }

    fn take_plan(&mut self, schedules: Vec<Schedule>, rounds_left: usize) -> Result<(), MethodError> {
        self.pricing.update(&Schedule::purchases(&schedules), rounds_left as f64 <= HURRIED * self.budget as f64);
        let is_settled = self.pricing.is_settled();
        self.plans += 1;
        self.measured.clear();
        if let Some(gauge) = &mut self.gauge
            && (is_settled || self.plans > self.next_measured || rounds_left == 1)
        {
            let unknown = (self.problem.zeros(), self.problem.zeros());
            let plan = Outcome::new(&self.problem, schedules, unknown, Verdict::default());
            self.is_gauging =
                gauge.begin(Outcome { limit_prices: self.pricing.limit_prices(), ..plan }, rounds_left)?;
            self.next_measured = self.plans + self.plans.min(LONGEST_GAP);
        }
        self.pricing.toll.status = match (is_settled, &self.gauge) {
            (false, _) => NetworkStatus::Open,
            (true, Some(_)) => NetworkStatus::Measuring,
            (true, None) => NetworkStatus::Settled,
        };
        Ok(())
    }

    /// Why the plan is not settled.
    fn doubt(&self, outcome: &Outcome) -> String {
        let purchases = Schedule::purchases(&outcome.schedules);
        let breach = self.problem.network.feeder().map_or(0.0, |feeder| {
            let values = feeder.values(&purchases).into_iter().enumerate();
            values.map(|(t, value)| feeder.breach(t, value).abs()).fold(0.0, f64::max)
        });
        let state = match breach > 0.0 {
            _ if self.gauge.is_some() && self.measured.is_empty() => {
                ", and these setpoints were not measured, so they may breach the measured limits".into()
            }
            true => format!(", and the feeder's limit is missed by {}", rounded(breach)),
            false => String::new(),
        };
        format!("the limits' prices have not settled{state}; raise max_rounds, unless a limit cannot be kept")
    }
}

impl ZeroOrder for Operator {
    fn propose(&mut self, rounds_left: usize) -> Result<Option<PerMicrogrid>, MethodError> {
        if let Some(gauge) = self.gauge.as_mut().filter(|_| self.is_gauging) {
            if let Some(purchases) = gauge.propose(rounds_left)? {
                self.is_bid = false;
                return Ok(Some(purchases));
            }
            self.pricing.network = gauge.tangents();
            let is_settled = self.pricing.is_settled() && gauge.is_sure()?;
            self.pricing.toll.status = if is_settled { NetworkStatus::Settled } else { NetworkStatus::Open };
            self.is_gauging = false;
        }
        let rounds_left = rounds_left.min(self.budget.saturating_sub(self.bids)).max(1);
        let Some(purchases) = self.bidders.propose(rounds_left)? else { return Ok(None) };
        (self.is_bid, self.bids) = (true, self.bids + 1);
        if let Some(schedules) = self.bidders.plan() {
            self.take_plan(schedules, rounds_left)?;
        }
        Ok(Some(purchases))
    }

    fn observe(&mut self, answer: &Answer) -> Result<(), MethodError> {
        if let Some(gauge) = self.gauge.as_mut().filter(|_| self.is_gauging) {
            gauge.observe(answer)?;
            if self.is_bid {
                self.measured.clone_from(&answer.measured);
            }
        }
        if self.is_bid {
            self.pricing.hear(&answer.prices);
            self.bidders.observe(&Answer { toll: Some(self.pricing.toll.clone()), ..answer.clone() })?;
        }
        Ok(())
    }

    fn trial(&self) -> Option<&Trial> {
        self.gauge.as_ref().filter(|_| self.is_gauging)?.trial()
    }

    fn toll(&self) -> Option<&Toll> {
        self.is_bid.then_some(&self.pricing.toll)
    }

    fn conclude(&self) -> Result<Outcome, MethodError> {
        let outcome = Outcome {
            limit_prices: self.pricing.limit_prices(),
            linearised: self.gauge.as_ref().map(|_| self.pricing.network.clone()),
            measured: self.measured.clone(),
            ..self.bidders.conclude()?
        };
        let doubt = (self.pricing.toll.status != NetworkStatus::Settled).then(|| self.doubt(&outcome));
        Ok(doubt.into_iter().fold(outcome, Outcome::doubted))
    }

    fn remember(&self, memory: &mut Memory) {
        self.bidders.remember(memory);
        self.gauge.iter().filter(|_| self.plans > 0).for_each(|gauge| gauge.remember(memory));
    }
}
