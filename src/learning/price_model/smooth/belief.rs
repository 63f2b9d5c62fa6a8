//! What the quotes so far say: a model of the prices, the plan that follows, and how wrong that may be.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::error::{self, PlanError};
use super::fit::{Fit, Noise, PriceError, Setting};
use crate::dispatch::SolveError;
use crate::equilibrium::{Game, Plan};
use crate::learning::price_model::bounds::ProbeBounds;
use crate::learning::price_model::quote::Evidence;

/// Large deviations are searched for only once the plan is this near the equilibrium: before, they are mostly
/// figments of the model.
const WORTH_SEARCHING: f64 = 0.02;
/// A regression vouches for a plan within this share of the scale of the one it was made for.
const NEARBY: f64 = 0.02;

pub struct Belief {
    pub fit: Fit,
    pub plan: Plan,
    pub error: PlanError,
}

/// What stays the same through a horizon.
pub struct Learner {
    pub game: Game,
    pub tolerance: f64,
    pub seed: u64,
}

impl Learner {
    pub fn bounds(&self, slot: usize) -> ProbeBounds<'_> {
        ProbeBounds::new(&self.game.problem, &self.game.reach, slot)
    }

    /// From earlier horizons alone. `is_last` if no round will follow.
    pub fn recall(&mut self, evidence: &[Evidence], noise: Noise, is_last: bool) -> Result<Belief, SolveError> {
        let mut centres: Vec<_> = (0..evidence.len()).map(|t| self.bounds(t).idle()).collect();
        let mut fit = self.fit(evidence, noise, &centres, None);
        if fit.slots.iter().any(|slot| slot.regressed().is_some()) {
            // A regression is local, so it must first find out where.
            centres = self.game.solve(&fit.prices)?.purchases_by_slot();
            fit = self.fit(evidence, noise, &centres, Some(&fit));
        }
        self.believe(fit, &centres, is_last)
    }

    /// After one more round.
    pub fn revise(
        &mut self,
        before: &Belief,
        evidence: &[Evidence],
        noise: Noise,
        is_last: bool,
    ) -> Result<Belief, SolveError> {
        let centres = before.plan.purchases_by_slot();
        let fit = self.fit(evidence, noise, &centres, Some(&before.fit));
        self.believe(fit, &centres, is_last)
    }

    fn fit(&self, evidence: &[Evidence], noise: Noise, centres: &[Vec<f64>], before: Option<&Fit>) -> Fit {
        let Self { game, tolerance, .. } = self;
        let (problem, scale) = (&*game.problem, game.reach.scale);
        Fit::new(evidence, &Setting { problem, scale, tolerance: *tolerance, noise, centres, before })
    }

    fn believe(&mut self, mut fit: Fit, centres: &[Vec<f64>], is_last: bool) -> Result<Belief, SolveError> {
        let mut plan = self.game.solve(&fit.prices)?;
        let mut error = self.error(&fit, &plan, centres)?;
        if plan.may_leave_savings() && (is_last || error.relative <= WORTH_SEARCHING.max(self.tolerance)) {
            plan = self.game.search(&fit.prices)?;
            error = self.error(&fit, &plan, centres)?;
        }
        for ((slot, plan), centre) in fit.slots.iter_mut().zip(&plan.slots).zip(centres) {
            slot.confirmed &=
                slot.regressed().is_none() || distance(&plan.purchases, centre) <= NEARBY * self.game.reach.scale;
        }
        Ok(Belief { fit, plan, error })
    }

    fn error(&mut self, fit: &Fit, plan: &Plan, centres: &[Vec<f64>]) -> Result<PlanError, SolveError> {
        let error = |t: usize| {
            let slot = &plan.slots[t];
            let moved = distance(&slot.purchases, &centres[t]);
            let error = fit.slots[t].error(slot.total, moved, self.game.reach.scale);
            // Wherever a step lies, the total cannot follow it further than the devices reach.
            PriceError {
                total: error.total.min(self.game.reach.ranges[t].iter().map(|(low, high)| high - low).sum()),
                ..error
            }
        };
        let errors: Vec<_> = (0..centres.len()).map(error).collect();
        error::estimate(&mut self.game, plan, &errors, self.tolerance, &mut ChaCha8Rng::seed_from_u64(self.seed))
    }
}

/// As the regression measures it: over the purchases and their total.
fn distance(purchases: &[f64], from: &[f64]) -> f64 {
    let steps = purchases.iter().zip(from).map(|(p, from)| p - from);
    steps.clone().sum::<f64>().hypot(steps.map(|step| step * step).sum::<f64>().sqrt())
}
