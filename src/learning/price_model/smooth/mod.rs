//! The market as a curve of the total, or as a smooth function of all purchases near the plan.
//!
//! Each round it fits every slot's prices, solves the game on that fit, and estimates how far the fit's errors could
//! move the answer. A plan on a curve with kinks or steps is quoted before it is dispatched.

mod belief;
mod ending;
mod error;
pub mod fit;
mod probe;
mod repeat;

use std::sync::Arc;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::choice;
use super::memory::Memory;
use super::model::MarketModel;
use super::quote::{Evidence, Quote};
use super::round::{Round, flatten};
use super::thresholds::{MISSED, SAME_PRICE};
use crate::equilibrium::{Conduct, Game, MethodError, Outcome, Precision, Verdict, by_microgrid};
use crate::learning::Options;
use crate::model::{PerMicrogrid, Problem, Schedule};
use belief::{Belief, Learner};
use ending::Ending;
use fit::Noise;

/// Its multiples, taken modulo 1, spread evenly.
const GOLDEN_RATIO: f64 = 1.618_033_988_749_895;

pub struct Smooth {
    learner: Learner,
    times: Vec<u32>,
    evidence: Vec<Evidence>,
    noise: Noise,
    belief: Belief,
    /// The estimated error after each round.
    errors: Vec<f64>,
    /// Those after its own questions. Rounds that served the network's limits do not show whether asking helps.
    own_errors: Vec<f64>,
    asked: Option<Question>,
    rounds_left: usize,
    /// The market's prices for the present plan.
    quote: Option<PerMicrogrid>,
    /// By how much the fit missed the last quotes, over the price level.
    miss: f64,
    /// Whether some quote has contradicted an earlier one, or the fit at the plan.
    is_contradicted: bool,
    /// Whether an optimal power flow quotes, whose limits a regression near the plan would not see.
    needs_far_quote: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Question {
    Probe,
    Repeat,
    Plan,
    /// The least that each can buy.
    Far,
    /// One that it did not propose.
    Foreign,
}

impl Smooth {
    pub fn new(
        problem: Arc<Problem>,
        options: &Options,
        times: Vec<u32>,
        memory: &Memory,
    ) -> Result<Self, MethodError> {
        let evidence: Vec<Evidence> = times.iter().map(|&time| memory.recall(time, problem.microgrids.len())).collect();
        let game = Game::new(problem, options.conduct, Precision::within(options.tolerance));
        // Horizons differ in their demand, so each probes elsewhere.
        let seed = options.seed ^ game.reach.scale.to_bits();
        let mut learner = Learner { game, tolerance: options.tolerance, seed };
        let noise = Noise::remembered(memory.noise);
        let belief = learner.recall(&evidence, noise.examine(&evidence), options.rounds == 0)?;
        Ok(Self {
            learner,
            times,
            evidence,
            noise,
            belief,
            errors: Vec::new(),
            own_errors: Vec::new(),
            asked: None,
            rounds_left: options.rounds,
            quote: None,
            miss: 0.0,
            is_contradicted: false,
            needs_far_quote: false,
        })
    }

    fn slots(&self) -> impl Iterator<Item = probe::Slot<'_>> {
        let is_rough = self.is_rough();
        (0..self.evidence.len()).map(move |t| probe::Slot {
            is_rough,
            tolerance: self.learner.tolerance,
            is_near: self.belief.error.relative <= self.learner.tolerance,
            conduct: self.learner.game.conduct,
            bounds: self.learner.bounds(t),
            evidence: &self.evidence[t],
            fit: &self.belief.fit.slots[t],
            plan: &self.belief.plan.slots[t],
        })
    }

    /// Whether a plan could meet a kink or a step. A slot in which nothing can move is quoted once in each horizon, so
    /// there a change of the price level passes for a step.
    fn is_rough(&self) -> bool {
        self.belief.fit.slots.iter().enumerate().any(|(t, fit)| fit.is_rough() && !self.learner.bounds(t).is_fixed())
    }

    /// Why no further round should be asked, if so.
    fn ending(&self, rounds_left: usize) -> Option<Ending> {
        let (Belief { fit, plan, .. }, tolerance) = (&self.belief, self.learner.tolerance);
        let (rounds, microgrids) = (self.errors.len(), plan.answer.schedules.len());
        if self.seems_settled() && !self.may_hide_noise() {
            return Some(if plan.is_equilibrium(tolerance) { Ending::Converged } else { Ending::NoEquilibrium });
        }
        if let Some((noise, evidence)) = self.averaging().filter(|_| rounds > 0) {
            let ends = rounds_left == 0 || ending::has_averaged_enough(evidence, rounds, rounds_left);
            return ends.then_some(Ending::Noisy(noise / fit.level));
        }
        // Slots that are not alike each need a round per microgrid.
        let one_by_one = self.evidence.iter().any(Evidence::is_nodal) && rounds + rounds_left > microgrids + 5;
        let stalled = ending::has_stalled(&self.own_errors, if one_by_one { microgrids } else { 0 });
        // With the plan's own error settled, each further round narrows a bracket further off.
        let is_bracketing = self.is_rough() && self.belief.error.relative <= tolerance;
        (stalled && !is_bracketing).then_some(Ending::Stalled)
    }

    fn seems_settled(&self) -> bool {
        self.belief.error.relative <= self.learner.tolerance
            && self.slots().all(|slot| slot.open_question(0.0).is_none())
    }

    /// A curve fits faint noise as readily as a bend, and then has a wrong slope between quotes that lie close. And
    /// kinks that are taken for noise are blurred by the regression.
    fn may_hide_noise(&self) -> bool {
        let scale = self.learner.game.reach.scale;
        let is_unchecked = self.belief.fit.has_no_spare_quote()
            && !self.evidence.iter().any(|slot| repeat::came_by_chance(slot, scale));
        !self.noise.is_known() && (is_unchecked || fit::is_coarse(self.noise.deviation(), self.belief.fit.level))
    }

    /// See [`fit::Fit::averaging`]; only once the noise is proven.
    fn averaging(&self) -> Option<(f64, f64)> {
        self.belief.fit.averaging().filter(|_| self.noise.is_known())
    }

    /// The largest difference of the fit from these prices, over the price level.
    fn missed(&self, Round { purchases, answer }: &Round) -> f64 {
        let fitted =
            self.belief.fit.prices.iter().enumerate().flat_map(|(t, fit)| fit.at(&flatten(purchases, t..t + 1)));
        let misses = fitted
            .zip(flatten(&answer.prices, 0..self.evidence.len()))
            .map(|(fitted, quoted)| (fitted.price - quoted).abs());
        misses.fold(0.0, f64::max) / self.belief.fit.level
    }

    fn is_within_noise(&self, miss: f64) -> bool {
        miss <= SAME_PRICE.0 + 10.0 * self.noise.deviation() / self.belief.fit.level
    }

    /// A question that must be asked before the horizon ends.
    fn closing_question(&self, ending: Option<Ending>, rounds_left: usize) -> Option<(Question, PerMicrogrid)> {
        if self.needs_far_quote && ending == Some(Ending::Converged) {
            let lowest = |t: usize| {
                self.learner.bounds(t).confine(self.learner.game.reach.ranges[t].iter().map(|range| range.0).collect())
            };
            return Some((
                Question::Far,
                by_microgrid(&(0..self.evidence.len()).map(lowest).collect::<Vec<_>>(), |slot| slot),
            ));
        }
        let is_unconfirmed = self.is_rough() || self.is_contradicted || ending == Some(Ending::Stalled);
        (is_unconfirmed && self.quote.is_none() && self.averaging().is_none() && (ending.is_some() || rounds_left == 1))
            .then(|| (Question::Plan, Schedule::purchases(&self.belief.plan.answer.schedules)))
    }

    fn learn(&mut self, Round { purchases, answer }: &Round, asked: Question) -> Result<(), MethodError> {
        let (is_averaging, scale) = (self.averaging().is_some(), self.learner.game.reach.scale);
        for (t, slot) in self.evidence.iter_mut().enumerate() {
            let quote = Quote::of_slot(purchases, &answer.prices, t);
            self.is_contradicted |=
                self.noise.is_ruled_out(self.belief.fit.level) && repeat::contradicts(slot, &quote, scale);
            slot.add(quote, is_averaging);
        }
        if asked == Question::Repeat {
            self.noise.measured = Some(repeat::read(&mut self.evidence, self.belief.fit.level));
        }
        if self.errors.is_empty() {
            let is_new = |slot: &Evidence| slot.is_nodal() && slot.old.is_empty();
            self.needs_far_quote = answer.system_cost.is_some() && self.evidence.iter().any(is_new);
        }
        self.noise = self.noise.examine(&self.evidence);
        let is_last = self.rounds_left <= usize::from(self.is_rough());
        (self.belief, self.quote) = (self.learner.revise(&self.belief, &self.evidence, self.noise, is_last)?, None);
        self.errors.push(self.belief.error.relative);
        self.own_errors.extend((asked != Question::Foreign).then_some(self.belief.error.relative));
        for (slot, fit) in self.evidence.iter_mut().zip(&self.belief.fit.slots) {
            // Quotes of a market that has changed its shape would only blur a regression.
            if fit.regressed().is_some() && fit.shift.is_none() && slot.quoted >= 3 {
                slot.old.clear();
            }
        }
        Ok(())
    }

    fn wants_repeat(&self) -> bool {
        let (fit, rounds) = (&self.belief.fit, self.errors.len());
        let is_rough = ending::is_slow(&self.errors) && !fit.shows_exactness();
        let seems_noisy = rounds > 0 && self.noise.deviation() > 0.0 || rounds >= 5 && fit.averaging().is_some();
        !self.noise.is_known() && (seems_noisy || is_rough) || self.may_hide_noise() && self.seems_settled()
    }
}

impl MarketModel for Smooth {
    fn propose(&mut self, rounds_left: usize) -> Result<Option<PerMicrogrid>, MethodError> {
        self.rounds_left = rounds_left;
        let ending = self.ending(rounds_left);
        if let Some((question, purchases)) = self.closing_question(ending, rounds_left) {
            self.asked = Some(question);
            return Ok(Some(purchases));
        }
        if ending.is_some() {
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
        self.asked = Some(if is_repeat { Question::Repeat } else { Question::Probe });
        Ok(Some(by_microgrid(&probes, |probe| probe)))
    }

    fn observe(&mut self, round: &Round) -> Result<(), MethodError> {
        self.rounds_left = self.rounds_left.saturating_sub(1);
        let Some(asked) = self.asked.take() else {
            self.is_contradicted = true;
            return Ok(());
        };
        self.miss = self.missed(round);
        match asked {
            Question::Far => self.needs_far_quote = false,
            Question::Plan
                if self.is_within_noise(self.miss)
                    || self.rounds_left < 2
                    || self.ending(self.rounds_left) == Some(Ending::Stalled) =>
            {
                self.quote = Some(round.answer.prices.clone());
            }
            _ => self.learn(round, asked)?,
        }
        Ok(())
    }

    fn redirect(&mut self, purchases: &PerMicrogrid, rounds_left: usize) {
        let is_plan = self.is_rough() && *purchases == Schedule::purchases(&self.belief.plan.answer.schedules);
        (self.asked, self.rounds_left) = (Some(if is_plan { Question::Plan } else { Question::Foreign }), rounds_left);
    }

    fn constrain(&mut self, problem: Arc<Problem>) -> Result<(), MethodError> {
        self.learner.game.constrain(problem);
        self.belief = self.learner.revise(&self.belief, &self.evidence, self.noise, self.rounds_left == 0)?;
        self.quote = None;
        Ok(())
    }

    fn doubts_independence(&self, is_ending: bool) -> bool {
        let is_nodal = self.evidence.iter().any(Evidence::is_nodal);
        self.is_contradicted
            || self.noise.was_feigned(self.belief.fit.level)
                && (is_ending || self.errors.len() > 2 * MISSED.0)
                && !self.belief.fit.shows_exactness()
            || is_nodal && self.averaging().is_some()
            || is_ending && self.ending(self.rounds_left) == Some(Ending::Stalled)
    }

    fn is_refuted(&self, rounds: &[Round]) -> bool {
        let is_exact = self.belief.fit.averaging().is_none() || self.noise.is_ruled_out(self.belief.fit.level);
        let is_settled = self.errors.len() >= MISSED.0 || self.errors.len() < rounds.len();
        let has_missed = is_settled && self.miss > MISSED.1 && is_exact && !self.is_within_noise(self.miss);
        let fails = match self.evidence.iter().any(Evidence::is_nodal) {
            true => has_missed || self.ending(self.rounds_left) == Some(Ending::Stalled),
            false => self.learner.game.conduct == Conduct::PriceTaking && self.is_rough(),
        };
        fails && self.rounds_left > 0 && choice::is_monotone(rounds)
    }

    fn conclude(&self) -> Result<Outcome, MethodError> {
        let (Belief { plan, error, .. }, problem) = (&self.belief, &self.learner.game.problem);
        let is_mispriced = self.quote.is_some() && self.miss > SAME_PRICE.1;
        let ending = self.ending(self.rounds_left).filter(|&ending| ending != Ending::Converged || !is_mispriced);
        let (ending, rounds) = (ending.unwrap_or(Ending::OutOfRounds), self.errors.len());
        let known_error = self.evidence.iter().any(|slot| slot.all().next().is_some()).then_some(error.relative);
        let warnings = ending.warning(rounds, known_error, self.learner.tolerance).into_iter().collect();
        let (saving, is_in_doubt) = (error.saving * problem.horizon.hours(), ending != Ending::Converged);
        let outcome = plan.outcome(problem, Verdict { saving, is_in_doubt, warnings, ..Verdict::default() });
        Ok(Outcome { prices: self.quote.clone().unwrap_or(outcome.prices), ..outcome })
    }

    fn remember(&self, memory: &mut Memory) {
        if !self.errors.is_empty() {
            memory.learn(&self.times, &self.evidence, &self.belief.fit, self.noise);
        }
    }
}
