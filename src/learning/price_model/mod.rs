//! `price-model`: fit a model of the market to its quotes, solve the game on that model, ask where that is
//! uncertain, repeat. It uses every microgrid's device costs. Solving the model costs no rounds.
//!
//! A horizon starts with the [`smooth`] model, which needs the fewest rounds, and goes on with the [`convex`] one once
//! the quotes show a network's limits.

mod bounds;
mod choice;
mod convex;
mod independence;
mod memory;
mod model;
mod quote;
mod round;
mod smooth;
#[cfg(test)]
mod tests;
mod thresholds;

pub use memory::Memory;

use std::sync::Arc;

use crate::equilibrium::{Conduct, MethodError, Outcome, Reach};
use crate::learning::{Answer, Clock, Options, ZeroOrder};
use crate::model::{PerMicrogrid, Problem};
use convex::{Competitive, Strategic};
use independence::Independence;
use model::MarketModel;
use round::Round;
use smooth::Smooth;

pub struct PriceModel {
    horizon: Horizon,
    model: Box<dyn MarketModel>,
    is_convex: bool,
    independence: Independence,
    asked: PerMicrogrid,
}

/// What a model is made from.
struct Horizon {
    problem: Arc<Problem>,
    reach: Reach,
    options: Options,
    times: Vec<u32>,
    memory: convex::Memory,
    rounds: Vec<Round>,
}

impl Horizon {
    fn takes_prices(&self) -> bool {
        self.options.conduct == Conduct::PriceTaking
    }

    fn shows_limits(&self) -> bool {
        choice::shows_limits(&self.rounds, self.reach.scale, self.takes_prices())
    }

    fn convex(&self, is_separable: bool) -> Result<Box<dyn MarketModel>, MethodError> {
        let level = choice::level(choice::prices(&self.rounds)).or_else(|| choice::level(self.memory.prices()));
        let level = level.unwrap_or_else(|| smooth::fit::price_level(&self.problem, &[]));
        let mut market = convex::Market::new(self.problem.clone(), level, self.options.tolerance, is_separable);
        let recall = self.memory.recall(&mut market, &self.times);
        self.rounds.iter().for_each(|round| market.add(round));
        let (Options { conduct, tolerance, .. }, rounds_left) = (self.options, self.options.rounds - self.rounds.len());
        Ok(match conduct {
            Conduct::PriceTaking => Box::new(Competitive::new(market, recall, tolerance)?),
            _ => Box::new(Strategic::new(market, recall, conduct, tolerance, rounds_left)),
        })
    }
}

impl PriceModel {
    pub fn new(
        problem: Arc<Problem>,
        options: &Options,
        clock: Clock,
        memory: &super::Memory,
    ) -> Result<Self, MethodError> {
        let memory = &memory.price_model;
        let (reach, options, times) = (Reach::new(&problem), *options, clock.times(problem.horizon));
        let horizon = Horizon { problem, reach, options, times, memory: memory.convex.clone(), rounds: Vec::new() };
        let is_convex = !memory.convex.is_empty() && horizon.options.rounds > 0;
        let model = match is_convex {
            true => horizon.convex(true)?,
            false => Box::new(Smooth::new(horizon.problem.clone(), &horizon.options, horizon.times.clone(), memory)?),
        };
        Ok(Self { horizon, model, is_convex, independence: Independence::Untested, asked: Vec::new() })
    }

    /// The test takes up to two rounds, and a plan must be quoted after it.
    fn test(&mut self, is_ending: bool, rounds_left: usize) -> Option<PerMicrogrid> {
        let Horizon { problem, reach, rounds, memory, .. } = &self.horizon;
        // A market that was remembered has passed the test before.
        let is_wanted =
            self.model.doubts_independence(is_ending && memory.is_empty()) && (is_ending || rounds_left > 3);
        self.independence.propose(problem, reach, rounds, is_wanted)
    }
}

impl ZeroOrder for PriceModel {
    fn propose(&mut self, rounds_left: usize) -> Result<Option<PerMicrogrid>, MethodError> {
        let purchases = match self.test(false, rounds_left) {
            None => self.model.propose(rounds_left)?.or_else(|| self.test(true, rounds_left)),
            purchases => purchases,
        };
        self.asked = purchases.clone().unwrap_or_default();
        Ok(purchases)
    }

    fn observe(&mut self, answer: &Answer) -> Result<(), MethodError> {
        let (horizon, was_test) = (&mut self.horizon, self.independence.is_asking());
        let round = Round { purchases: std::mem::take(&mut self.asked), answer: answer.clone() };
        horizon.rounds.push(round.clone());
        self.independence.observe(&horizon.rounds);
        let is_dependent = self.independence == Independence::Dependent;
        if was_test && is_dependent && horizon.takes_prices() {
            (self.model, self.is_convex) = (horizon.convex(false)?, true);
            return Ok(());
        }
        let shows_limits = !self.is_convex && horizon.shows_limits();
        if !shows_limits {
            self.model.observe(&round)?;
        }
        if shows_limits || self.model.is_refuted(&horizon.rounds) {
            (self.model, self.is_convex) = (horizon.convex(true)?, true);
        }
        Ok(())
    }

    fn redirect(&mut self, purchases: &PerMicrogrid, rounds_left: usize) {
        self.asked.clone_from(purchases);
        // The test needs its rounds one after the other.
        if self.independence.is_asking() {
            self.independence = Independence::Untested;
        }
        self.model.redirect(purchases, rounds_left);
    }

    fn constrain(&mut self, problem: Arc<Problem>) -> Result<(), MethodError> {
        self.horizon.problem = problem.clone();
        self.model.constrain(problem)
    }

    fn takes_refusals(&self) -> bool {
        true
    }

    fn conclude(&self) -> Result<Outcome, MethodError> {
        let is_unmodelled = self.independence == Independence::Dependent && !self.horizon.takes_prices();
        let (outcome, is_in_doubt) =
            (self.model.conclude()?, is_unmodelled || self.independence == Independence::Changed);
        Ok(if is_in_doubt { outcome.doubted(independence::WARNING) } else { outcome })
    }

    fn remember(&self, super::Memory { price_model: memory, .. }: &mut super::Memory) {
        self.model.remember(memory);
        // A market that shows no limits any more gets the smooth model again.
        let is_smooth =
            !self.horizon.rounds.is_empty() && !self.horizon.memory.is_empty() && !self.horizon.shows_limits();
        if is_smooth || self.independence == Independence::Dependent {
            memory.convex = convex::Memory::default();
        }
    }
}
