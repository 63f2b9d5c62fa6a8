//! Microgrids that reckon with their effect on the prices.
//!
//! It opens with cutting planes, with each microgrid's own slope added to its marginal bill. From there the microgrids
//! take turns at best responses on the model, and the plan with the least gap is kept. Rounds go to the boundaries on
//! which that gap depends, to the ends of each microgrid's range, and to the plan itself.

use std::sync::Arc;

use super::axis::Outlook;
use super::curvature::Curvature;
use super::market::{Candidate, Market};
use super::master::Master;
use super::memory::Recall;
use super::responses::{Judgement, Responses};
use crate::dispatch::{SolveError, Solver};
use crate::equilibrium::{Conduct, MethodError, Outcome, Verdict};
use crate::learning::price_model::memory::Memory;
use crate::learning::price_model::model::MarketModel;
use crate::learning::price_model::round::{Round, flatten};
use crate::learning::price_model::thresholds::{
    AIM, EFFORT, END_SEEN, OPENING_ROUNDS, PATIENCE, QUOTE_EVERY, SUSPECT, WELL_KNOWN,
};
use crate::model::{PerMicrogrid, Problem};

pub struct Strategic {
    market: Market,
    recall: Recall,
    curvature: Curvature,
    solver: Solver,
    conduct: Conduct,
    tolerance: f64,
    /// The rounds of the opening that are still to come, the last first.
    opening: Vec<Opening>,
    /// The latest plan of the opening, and then of the best responses.
    latest: Option<Judged>,
    best: Option<Judged>,
    /// With the gap at which each was last judged.
    quoted: Vec<(Candidate, f64)>,
    turns: usize,
    /// The turn at which the best plan last got much better.
    improved: usize,
    ending: Option<Ending>,
}

#[derive(Clone, Copy)]
enum Opening {
    /// All at this share of their ranges.
    Across(f64),
    CuttingPlanes,
}

#[derive(Clone)]
struct Judged {
    candidate: Candidate,
    judgement: Judgement,
}

impl Judged {
    /// A plan that is yet to be judged.
    fn later(candidate: Candidate) -> Self {
        Self { candidate, judgement: Judgement { gap: f64::INFINITY, ..Judgement::default() } }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Ending {
    Converged,
    NoEquilibrium,
}

impl Strategic {
    pub fn new(market: Market, recall: Recall, conduct: Conduct, tolerance: f64, rounds_left: usize) -> Self {
        let is_known = market.guided().is_some();
        let mut opening = vec![Opening::CuttingPlanes; if is_known { OPENING_ROUNDS / 2 } else { OPENING_ROUNDS }];
        opening.extend([1.0, 0.0].map(Opening::Across).into_iter().filter(|_| !is_known));
        opening.truncate(rounds_left.saturating_sub(2).max(1));
        let (solver, curvature) =
            (Solver::new(&market.problem), Curvature { old: recall.hessians.clone(), pieces: Vec::new() });
        let (latest, best, quoted, ending) = (None, None, Vec::new(), None);
        let mut model = Self {
            market,
            recall,
            curvature,
            solver,
            conduct,
            tolerance,
            opening,
            latest,
            best,
            quoted,
            turns: 0,
            improved: 0,
            ending,
        };
        model.fit();
        model
    }

    fn fit(&mut self) {
        let planes: Vec<_> = self.market.blocks.iter().map(|block| &block.planes).collect();
        let old: Vec<_> = self.market.blocks.iter().flat_map(|block| &block.old).collect();
        self.curvature.update(&planes, &old, self.market.units);
    }

    fn responses(&self, effort: usize) -> Responses<'_> {
        Responses { market: &self.market, curvature: &self.curvature, conduct: self.conduct, effort }
    }

    fn judged(&self, candidate: Candidate) -> Judged {
        Judged { judgement: self.responses(EFFORT.0).judge(&candidate, Outlook::Cheapest), candidate }
    }

    fn cutting_planes(&self, solver: &mut Solver, stays_carried: bool) -> Result<Candidate, SolveError> {
        let guided = self.market.guided();
        let mut master = match &guided {
            Some(planes) => Master::new(&self.market, planes.iter()),
            None => Master::new(&self.market, self.market.blocks.iter().map(|block| &block.planes)),
        };
        master.markup = self.latest.as_ref().map(|latest| self.responses(0).markup(&latest.candidate.purchases()));
        master.stays_carried = stays_carried;
        match (master.solve(solver), &self.latest) {
            (Err(SolveError::Inaccurate), Some(latest)) => Ok(latest.candidate.clone()),
            (solution, _) => Ok(Candidate { plan: solution?.plan, quote: None }),
        }
    }

    /// One more turn for all, and a new look at the best plan.
    fn take_turns(&mut self) {
        let Some(Judged { mut candidate, .. }) = self.latest.clone() else { return };
        let best = self.best.take().map_or_else(|| candidate.clone(), |best| best.candidate);
        let mut best = self.judged(best);
        if best.judgement.gap > AIM * self.tolerance {
            // The order turns, since the gap is mostly that of those who moved first.
            let (count, first) = (candidate.plan.schedules.len(), self.turns);
            let movers = (first..first + count).map(|h| h % count);
            self.responses(EFFORT.0).take_turns(&mut candidate, movers, 0.02 * self.tolerance / count as f64);
            self.turns += 1;
            let latest = self.judged(candidate);
            let ratio = latest.judgement.gap / best.judgement.gap;
            if ratio < 0.9 {
                self.improved = self.turns;
            }
            if ratio < if best.candidate.quote.is_some() { 0.9 } else { 1.0 } {
                self.keep(&best);
                best = latest.clone();
            }
            self.latest = Some(latest);
        }
        self.keep(&best);
        self.best = Some(best);
    }

    fn keep(&mut self, Judged { candidate, judgement }: &Judged) {
        self.quoted.retain(|(known, _)| known.plan.schedules != candidate.plan.schedules);
        self.quoted.extend(candidate.quote.is_some().then(|| (candidate.clone(), judgement.gap)));
    }

    /// Whether deviations pay beyond doubt, and by nearly as much as they might.
    fn is_gap_known(&self, candidate: &Candidate, gap: f64) -> bool {
        let sure = self.responses(EFFORT.0).judge(candidate, Outlook::Dearest).gap;
        sure > self.tolerance && sure >= WELL_KNOWN * gap
    }

    /// After the opening.
    fn ask(&mut self, rounds_left: usize) -> Option<PerMicrogrid> {
        let (best, latest) = self.best.as_ref().zip(self.latest.as_ref())?;
        let (purchases, gap, is_quoted) =
            (best.candidate.purchases(), best.judgement.gap, best.candidate.quote.is_some());
        let is_stale = self.turns >= self.improved + PATIENCE;
        let is_near = gap <= AIM * self.tolerance || gap <= self.tolerance && is_stale;
        let within = if gap <= 10.0 * self.tolerance { END_SEEN.0 } else { END_SEEN.1 };
        let ends: Vec<_> =
            (0..purchases[0].len()).map(|t| self.responses(0).unseen_end(&purchases, t, within)).collect();
        if ends.iter().all(Option::is_none) && (is_near || is_stale && self.is_gap_known(&best.candidate, gap)) {
            self.ending = is_quoted.then_some(if is_near { Ending::Converged } else { Ending::NoEquilibrium });
            return (!is_quoted).then_some(purchases);
        }
        if !is_quoted && (rounds_left <= 2 || self.turns.is_multiple_of(QUOTE_EVERY) && !is_near) {
            return Some(purchases);
        }
        Some(self.market.probe(|t| {
            let questions = [best, latest].into_iter().filter_map(|judged| judged.judgement.questions.get(t)?.as_ref());
            let question =
                questions.filter(|_| !is_near).max_by(|a, b| a.1.total_cmp(&b.1)).map(|question| question.0.clone());
            let choices = if self.market.rounds.is_multiple_of(2) {
                [question, ends[t].clone()]
            } else {
                [ends[t].clone(), question]
            };
            choices.into_iter().flatten().next().unwrap_or_else(|| flatten(&purchases, t..t + 1))
        }))
    }

    /// The quoted plan with the least gap on all that is known now.
    fn choice(&self) -> Result<Judged, MethodError> {
        let mut quoted: Vec<_> = self.quoted.iter().rev().collect();
        let newest = quoted.len().min(2);
        quoted[newest..].sort_by(|a, b| a.1.total_cmp(&b.1));
        let rivals = quoted.into_iter().take(if self.ending.is_some() { 1 } else { 4 });
        let judge = |candidate: Candidate| Judged {
            judgement: self.responses(EFFORT.1).judge(&candidate, Outlook::Cheapest),
            candidate,
        };
        match rivals
            .map(|(candidate, _)| judge(candidate.clone()))
            .min_by(|a, b| a.judgement.gap.total_cmp(&b.judgement.gap))
        {
            Some(found) => Ok(found),
            None => Ok(judge(self.cutting_planes(&mut self.solver.clone(), true)?)),
        }
    }
}

impl MarketModel for Strategic {
    fn propose(&mut self, rounds_left: usize) -> Result<Option<PerMicrogrid>, MethodError> {
        self.ending = None;
        let is_guided = || self.market.guided().is_some_and(|all| all.iter().all(|planes| !planes.points.is_empty()));
        if !self.market.is_priced() && (self.market.rounds > 0 || !is_guided()) {
            return Ok(self.market.seek_prices());
        }
        // There must be a plan to dispatch, however many were refused.
        let needs_plan = self.quoted.is_empty() && (rounds_left <= 2 || self.opening.len() <= 1);
        match self.opening.pop() {
            Some(Opening::Across(share)) if !needs_plan => {
                Ok(Some(self.market.probe(|t| self.market.across(t, share))))
            }
            None if !needs_plan || self.turns > 0 && rounds_left > 2 => Ok(self.ask(rounds_left)),
            _ => {
                let mut solver = self.solver.clone();
                let candidate = self.cutting_planes(&mut solver, needs_plan)?;
                let purchases = candidate.purchases();
                (self.solver, self.latest) = (solver, Some(Judged::later(candidate)));
                Ok(Some(purchases))
            }
        }
    }

    fn observe(&mut self, round: &Round) -> Result<(), MethodError> {
        self.market.add(round);
        self.fit();
        self.best.iter_mut().chain(&mut self.latest).for_each(|judged| judged.candidate.take_quote(round));
        if let Some(latest) = self.latest.clone().filter(|latest| latest.candidate.purchases() == round.purchases) {
            self.keep(&latest);
        }
        if self.opening.is_empty() && self.market.is_priced() {
            self.take_turns();
        }
        Ok(())
    }

    /// Without a quoted plan, [`Self::choice`] gave that of the cutting planes.
    fn redirect(&mut self, purchases: &PerMicrogrid, _: usize) {
        if self.quoted.is_empty()
            && self.market.is_priced()
            && let Ok(candidate) = self.cutting_planes(&mut self.solver.clone(), true)
            && candidate.purchases() == *purchases
        {
            self.latest = Some(Judged::later(candidate));
        }
    }

    fn constrain(&mut self, problem: Arc<Problem>) -> Result<(), MethodError> {
        (self.solver, self.market.problem) = (Solver::new(&problem), problem);
        (self.best, self.quoted, self.ending, self.improved) = (None, Vec::new(), None, self.turns);
        // The last plan may breach the new limits, so the turns go on from one that keeps them.
        self.opening.push(Opening::CuttingPlanes);
        Ok(())
    }

    fn conclude(&self) -> Result<Outcome, MethodError> {
        if !self.market.is_priced() {
            return Err(self.market.unpriced());
        }
        let Judged { candidate, judgement: Judgement { gap, unsearched, .. } } = self.choice()?;
        let purchases = candidate.purchases();
        let is_seen =
            (0..purchases[0].len()).all(|t| self.responses(0).unseen_end(&purchases, t, END_SEEN.0).is_none());
        let shortfall = if gap <= self.tolerance && is_seen && unsearched.is_finite() {
            None
        } else if self.ending == Some(Ending::NoEquilibrium)
            || self.turns >= PATIENCE && self.is_gap_known(&candidate, gap)
        {
            Some(format!(
                "no equilibrium was found, and where prices step at a network's limits there often is none: in every plan \
                 tried, some microgrid gains by changing its own. This is the plan with the smallest Nash gap, {gap:.1e}; \
                 conduct = \"price-taking\" always has an equilibrium"
            ))
        } else {
            Some(format!(
                "the rounds ran out before every deviation was checked: the Nash gap is about {gap:.1e}; raise max_rounds"
            ))
        };
        let costs = self.market.costs(&candidate);
        let mut verdict = Verdict { saving: gap * costs, ..Verdict::doubted_for(shortfall) };
        if !verdict.is_in_doubt && unsearched > self.tolerance {
            verdict.unsearched = unsearched * costs;
        }
        if !verdict.is_in_doubt && self.conduct == Conduct::Cooperative && purchases.len() > 1 {
            let caveat = "no microgrid can lower the joint cost alone; where prices step, several together might";
            verdict.warnings.push(caveat.into());
        }
        self.market.outcome(&candidate, self.responses(0).markup(&purchases).1, verdict)
    }

    fn doubts_independence(&self, is_ending: bool) -> bool {
        is_ending && self.market.is_priced() || self.market.contradiction() > SUSPECT
    }

    fn remember(&self, memory: &mut Memory) {
        if let Some(best) = self.best.as_ref().or(self.latest.as_ref()) {
            self.recall.store(
                &mut memory.convex,
                &self.market,
                &best.candidate.purchases(),
                Some(self.curvature.shared()),
            );
        }
    }
}
