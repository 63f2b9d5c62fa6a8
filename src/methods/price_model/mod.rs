//! `price-model`: fit a model of the market to its quotes, solve the game on that model, ask where that is
//! uncertain, repeat.
//!
//! It assumes that a slot's prices depend on that slot's purchases alone, and it uses every microgrid's device
//! costs. Solving the model costs no rounds.

mod belief;
mod blend;
mod bounds;
mod ending;
mod error;
mod fit;
mod memory;
mod probe;
mod quote;
mod repeat;
#[cfg(test)]
mod tests;

pub use memory::Memory;

use std::sync::Arc;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::nonlinear::{Game, Precision, by_microgrid};
use super::outcome::unsearched_warning;
use super::{Answer, Clock, MethodError, Outcome, Settings, ZeroOrder};
use crate::model::{PerMicrogrid, Problem};
use belief::{Belief, Learner};
use ending::Ending;
use fit::Noise;
use quote::{Evidence, Quote};

/// Its multiples, taken modulo 1, spread evenly.
const GOLDEN_RATIO: f64 = 1.618_033_988_749_895;

pub struct PriceModel {
    learner: Learner,
    clock: Clock,
    evidence: Vec<Evidence>,
    noise: Noise,
    belief: Belief,
    /// The estimated error after each round.
    errors: Vec<f64>,
    asked: Question,
}

#[derive(Default)]
struct Question {
    purchases: PerMicrogrid,
    is_repeat: bool,
    rounds_after: usize,
}

impl PriceModel {
    pub fn new(problem: Arc<Problem>, settings: &Settings, clock: Clock, memory: &Memory) -> Result<Self, MethodError> {
        let recall = |slot| memory.recall(problem.horizon, clock, slot, problem.microgrids.len());
        let evidence: Vec<Evidence> = (0..problem.horizon.slots).map(recall).collect();
        let game = Game::new(problem, settings.conduct, Precision::within(settings.tolerance));
        // Horizons differ in their demand, so each probes elsewhere.
        let seed = settings.seed ^ game.reach.scale.to_bits();
        let mut learner = Learner { game, tolerance: settings.tolerance, seed };
        let noise = Noise::remembered(memory.noise);
        let belief = learner.recall(&evidence, noise.examine(&evidence), settings.budget() == 0)?;
        let asked = Question { rounds_after: settings.budget(), ..Question::default() };
        Ok(Self { learner, clock, evidence, noise, belief, errors: Vec::new(), asked })
    }

    fn slots(&self) -> impl Iterator<Item = probe::Slot<'_>> {
        let is_rough = self.belief.fit.is_rough();
        (0..self.evidence.len()).map(move |t| probe::Slot {
            is_rough,
            bounds: self.learner.bounds(t),
            evidence: &self.evidence[t],
            fit: &self.belief.fit.slots[t],
            plan: &self.belief.plan.slots[t],
        })
    }

    /// Why no further round should be asked, if so.
    fn ending(&self, rounds_left: usize) -> Option<Ending> {
        let (Belief { fit, plan, .. }, tolerance) = (&self.belief, self.learner.tolerance);
        let (rounds, microgrids) = (self.errors.len(), plan.schedules.len());
        if self.seems_settled() && !self.may_hide_noise() {
            return Some(if plan.is_equilibrium(tolerance) { Ending::Converged } else { Ending::NoEquilibrium });
        }
        if let Some((noise, evidence)) = self.averaging().filter(|_| rounds > 0) {
            let ends = rounds_left == 0 || ending::has_averaged_enough(evidence, rounds, rounds_left);
            return ends.then_some(Ending::Noisy(noise / fit.level));
        }
        // Slots that are not alike each need a round per microgrid.
        let one_by_one = self.evidence.iter().any(Evidence::is_nodal) && rounds + rounds_left > microgrids + 5;
        let stalled = ending::has_stalled(&self.errors, if one_by_one { microgrids } else { 0 });
        stalled.then(|| if self.belief.straddles_kink(tolerance) { Ending::OnKink } else { Ending::Stalled })
    }

    fn seems_settled(&self) -> bool {
        self.belief.error.relative <= self.learner.tolerance
            && !self.belief.straddles_kink(self.learner.tolerance)
            && self.slots().all(|slot| slot.open_question(0.0).is_none())
    }

    /// A curve fits faint noise as readily as a bend, and then has a wrong slope between quotes that lie close.
    fn may_hide_noise(&self) -> bool {
        let scale = self.learner.game.reach.scale;
        !self.noise.is_known()
            && self.belief.fit.has_no_spare_quote()
            && !self.evidence.iter().any(|slot| repeat::came_by_chance(slot, scale))
    }

    /// See [`fit::Fit::averaging`]; only once the noise is proven.
    fn averaging(&self) -> Option<(f64, f64)> {
        self.belief.fit.averaging().filter(|_| self.noise.is_known())
    }

    fn wants_repeat(&self) -> bool {
        let (fit, rounds) = (&self.belief.fit, self.errors.len());
        let is_rough = ending::is_slow(&self.errors) && !fit.shows_exactness();
        let seems_noisy = rounds > 0 && self.noise.deviation() > 0.0 || rounds >= 5 && fit.averaging().is_some();
        !self.noise.is_known() && (seems_noisy || is_rough) || self.may_hide_noise() && self.seems_settled()
    }
}

impl ZeroOrder for PriceModel {
    fn propose(&mut self, rounds_left: usize) -> Result<Option<PerMicrogrid>, MethodError> {
        if self.ending(rounds_left).is_some() {
            return Ok(None);
        }
        let (round, is_repeat) = (self.errors.len(), self.wants_repeat());
        let probe = |(t, slot): (usize, probe::Slot)| {
            let mut random = ChaCha8Rng::seed_from_u64(self.learner.seed);
            random.set_stream(t as u64);
            let chance = (random.random::<f64>() + round as f64 * GOLDEN_RATIO).fract();
            match slot.evidence.fresh.last() {
                None if slot.evidence.old.is_empty() => slot.bounds.idle(),
                Some(last) if is_repeat => repeat::ask(t, &slot.bounds, last, &mut random),
                _ => slot.probe(round, self.belief.error.uncertain[t], &mut random, chance),
            }
        };
        let probes: Vec<Vec<f64>> = self.slots().enumerate().map(probe).collect();
        let purchases = by_microgrid(&probes, |probe| probe);
        self.asked = Question { purchases: purchases.clone(), is_repeat, rounds_after: rounds_left - 1 };
        Ok(Some(purchases))
    }

    fn observe(&mut self, Answer { prices, .. }: &Answer) -> Result<(), MethodError> {
        let is_averaging = self.averaging().is_some();
        for (t, slot) in self.evidence.iter_mut().enumerate() {
            slot.add(Quote::of_slot(&self.asked.purchases, prices, t), is_averaging);
        }
        if self.asked.is_repeat {
            self.noise.measured = Some(repeat::read(&mut self.evidence, self.belief.fit.level));
        }
        self.noise = self.noise.examine(&self.evidence);
        self.belief = self.learner.revise(&self.belief, &self.evidence, self.noise, self.asked.rounds_after == 0)?;
        self.errors.push(self.belief.error.relative);
        for (slot, fit) in self.evidence.iter_mut().zip(&self.belief.fit.slots) {
            // Quotes of a market that has changed its shape would only blur a regression.
            if fit.regressed().is_some() && fit.shift.is_none() && slot.quoted >= 3 {
                slot.old.clear();
            }
        }
        Ok(())
    }

    fn redirect(&mut self, purchases: &PerMicrogrid, rounds_left: usize) {
        self.asked = Question { purchases: purchases.clone(), is_repeat: false, rounds_after: rounds_left - 1 };
    }

    fn constrain(&mut self, problem: Arc<Problem>) -> Result<(), MethodError> {
        self.learner.game.constrain(problem);
        self.belief = self.learner.revise(&self.belief, &self.evidence, self.noise, self.asked.rounds_after == 0)?;
        Ok(())
    }

    fn conclude(&self, rounds: usize) -> Result<Outcome, MethodError> {
        let (Belief { plan, error, .. }, problem) = (&self.belief, &self.learner.game.problem);
        let ending = self.ending(self.asked.rounds_after).unwrap_or(Ending::OutOfRounds);
        let known_error = self.evidence.iter().any(|slot| slot.all().next().is_some()).then_some(error.relative);
        let warning = ending.warning(rounds, known_error, self.learner.tolerance);
        let mut outcome = plan.outcome(problem, ending == Ending::Converged, warning);
        outcome.warnings.extend(unsearched_warning(plan.gap_of(plan.unsearched)));
        Ok(Outcome {
            rounds,
            nash_gap: outcome.nash_gap + plan.gap_of(error.saving * problem.horizon.hours()),
            ..outcome
        })
    }

    fn remember(&self, super::Memory { price_model: memory, .. }: &mut super::Memory) {
        if !self.errors.is_empty() {
            memory.learn(self.learner.game.problem.horizon, self.clock, &self.evidence, &self.belief.fit, self.noise);
        }
    }
}
