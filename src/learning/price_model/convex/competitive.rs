//! Price takers: cutting planes on the system's cost `C` plus all device costs `g`, whose minimum is the equilibrium.
//!
//! The master program's answer `x*` minimises `g + Σ wⱼ·λⱼ·p`, and each plane lies under `C`. So for a quoted plan `x`,
//! at the point `k` of each block, what all together spend beyond the least possible is at most
//!
//! ```text
//! g(x) − g(x*) + Σ wⱼ·(D[j][k] − λⱼ·(p* − pⱼ))
//! ```

use std::sync::Arc;

use super::market::{Candidate, Market};
use super::master::{Master, Solution};
use super::memory::Recall;
use super::planes::Planes;
use crate::dispatch::{Equilibrium, SolveError, Solver};
use crate::equilibrium::{MethodError, Outcome, Verdict};
use crate::learning::price_model::memory::Memory;
use crate::learning::price_model::model::MarketModel;
use crate::learning::price_model::round::{Round, flatten};
use crate::learning::price_model::thresholds::{AIM, CHEAP_SIDE_TRIES, FLAT, SAME_BILL, SURE_CURVATURE, SUSPECT};
use crate::model::vector::{distance, dot};
use crate::model::{PerMicrogrid, Problem, Schedule};

pub struct Competitive {
    market: Market,
    recall: Recall,
    solver: Solver,
    tolerance: f64,
    /// On this horizon's quotes alone.
    solution: Option<Solution>,
    quoted: Vec<Candidate>,
    asked: Option<Candidate>,
    /// The rounds that tried to end the horizon with a plan on the cheap side of every step.
    closing_rounds: Vec<usize>,
}

#[derive(Clone, Copy)]
struct Judgement {
    gap: f64,
    is_on_cheap_side: bool,
}

impl Competitive {
    pub fn new(market: Market, recall: Recall, tolerance: f64) -> Result<Self, SolveError> {
        let (solver, quoted, closing_rounds) = (Solver::new(&market.problem), Vec::new(), Vec::new());
        let mut model = Self { market, recall, solver, tolerance, solution: None, quoted, asked: None, closing_rounds };
        model.solve()?;
        Ok(model)
    }

    fn solve(&mut self) -> Result<(), SolveError> {
        if self.market.is_priced() {
            let master = Master::new(&self.market, self.market.blocks.iter().map(|block| &block.planes));
            match master.solve(&mut self.solver) {
                // The last answer still gives a valid bound.
                Err(SolveError::Inaccurate) if self.solution.is_some() => {}
                solution => self.solution = Some(solution?),
            }
        }
        Ok(())
    }

    fn device_costs(&self, plan: &Equilibrium) -> f64 {
        let problem = &self.market.problem;
        let free = vec![0.0; problem.horizon.slots];
        problem.microgrids.iter().zip(&plan.schedules).map(|(grid, plan)| grid.cost(plan, &free, 1.0)).sum()
    }

    fn judge(&self, candidate: &Candidate, solution: &Solution) -> Judgement {
        let Market { blocks, units, problem, .. } = &self.market;
        let (purchases, least) = (candidate.purchases(), Schedule::purchases(&solution.plan.schedules));
        let mut waste = self.device_costs(&candidate.plan) - self.device_costs(&solution.plan) + solution.beyond_cuts;
        let mut is_on_cheap_side = true;
        for (block, weights) in blocks.iter().zip(&solution.weights) {
            let (planes, at) = (&block.planes, flatten(&purchases, block.slots.clone()));
            let (k, least) =
                (planes.find(&at, *units).unwrap_or(planes.highest(&at)), flatten(&least, block.slots.clone()));
            let above = |&(j, weight): &(usize, f64)| weight * (planes.rise[j][k] - planes.offset(j, &least));
            waste += planes.offset(k, &at) + weights.iter().map(above).sum::<f64>();
            let bill = |j: usize| dot(&planes.points[j].prices, &at);
            let same = SAME_BILL * units.level * units.scale * block.slots.len() as f64;
            is_on_cheap_side &= weights.iter().all(|&(j, _)| bill(k) <= bill(j) + same);
        }
        let is_on_cheap_side = is_on_cheap_side || self.closing_rounds.len() > CHEAP_SIDE_TRIES;
        Judgement { gap: waste * problem.horizon.hours() / self.market.costs(candidate), is_on_cheap_side }
    }

    fn judgements(&self) -> impl Iterator<Item = (&Candidate, Judgement)> {
        let judged =
            move |solution| self.quoted.iter().map(move |candidate| (candidate, self.judge(candidate, solution)));
        self.solution.iter().flat_map(judged)
    }

    /// The dear side of a step is taken only for a far smaller gap.
    fn best(&self) -> Option<(&Candidate, Judgement)> {
        let rank = |judgement: &Judgement| {
            if judgement.is_on_cheap_side { judgement.gap } else { 3.0 * judgement.gap.max(0.0) + self.tolerance }
        };
        self.judgements().min_by(|a, b| rank(&a.1).total_cmp(&rank(&b.1)))
    }

    fn is_closing(&self, solution: &Solution, rounds_left: usize) -> bool {
        let (aim, market) = (AIM * self.tolerance, &self.market);
        let costs = market.costs(&Candidate { plan: solution.plan.clone(), quote: None });
        // While limits are being halved, few plans are priced in every slot.
        let has_placed_cuts =
            solution.beyond_cuts > 0.0 && solution.beyond_cuts * market.problem.horizon.hours() <= aim * costs;
        let is_near = has_placed_cuts || self.judgements().any(|(_, judgement)| judgement.gap <= aim);
        let has_just_tried = self.closing_rounds.last().is_some_and(|round| round + 1 >= market.rounds);
        rounds_left <= 1 + usize::from(market.has_cuts()) || is_near && !has_just_tried
    }

    /// Raises the other planes that hold as far as the quotes allow against the one with the least bill, so that the answer lies
    /// where that one is sure to hold.
    fn cheap_side_heights(&self, planes: &Planes, weights: &[(usize, f64)], at: &[f64]) -> Vec<f64> {
        let bill = |j: &usize| dot(&planes.points[*j].prices, at);
        let k = weights.iter().map(|&(j, _)| j).min_by(|a, b| bill(a).total_cmp(&bill(b))).unwrap_or(0);
        let margin =
            self.market.margin * self.market.size() * 4f64.powi(self.closing_rounds.len().min(CHEAP_SIDE_TRIES) as i32);
        let jump = |j: usize| distance(&planes.points[j].prices, &planes.points[k].prices);
        let mut heights = planes.heights.clone();
        for &(j, _) in weights {
            heights[j] = planes.heights[k] + planes.rise[k][j] + margin * jump(j);
        }
        heights
    }

    /// One cost over all slots has too many dimensions for plain cutting planes, so a proximal term keeps the plan
    /// near the best so far. Its weight is the curvature between that plan and the latest others.
    fn proximal_term(&self) -> Option<(PerMicrogrid, PerMicrogrid)> {
        let [block] = &self.market.blocks[..] else { return None };
        let (centre, _) =
            self.judgements().filter(|_| block.slots.len() > 1).min_by(|a, b| a.1.gap.total_cmp(&b.1.gap))?;
        let (centre, points) = (centre.purchases(), &block.planes.points);
        let k = &points[block.planes.highest(&flatten(&centre, block.slots.clone()))];
        let recent = || points.iter().rev().take(3);
        let change: f64 = recent().map(|point| distance(&point.prices, &k.prices)).sum();
        let weight = change / recent().map(|point| distance(&point.purchases, &k.purchases)).sum::<f64>() / 4.0;
        let map = |term: &dyn Fn(f64) -> f64| centre.iter().map(|row| row.iter().map(|&p| term(p)).collect()).collect();
        weight.is_normal().then(|| (map(&|p| -weight * p), map(&|_| weight)))
    }

    /// Planes alone swing from one side of a smooth cost's minimum to the other. So where the system's cost has shown a
    /// curvature between all quotes of all slots, the next plan counts on that. The gap never does.
    fn least_curvature(&self) -> Option<f64> {
        let Market { blocks, units, .. } = &self.market;
        let least = blocks.iter().filter_map(|block| block.planes.least_curvature(*units)).reduce(f64::min)?;
        (blocks[0].slots.len() == 1 && least > FLAT * units.level / units.scale).then_some(SURE_CURVATURE * least)
    }

    fn next_plan(&mut self, rounds_left: usize) -> Result<Option<Equilibrium>, SolveError> {
        let (market, guided) = (&self.market, self.market.guided());
        let guided = guided.filter(|planes| planes.iter().all(|planes| !planes.points.is_empty()));
        let Some(solution) = &self.solution else {
            return guided
                .map(|planes| Ok(Master::new(market, planes.iter()).solve(&mut self.solver)?.plan))
                .transpose();
        };
        let mut master = Master::new(market, market.blocks.iter().map(|block| &block.planes));
        master.markup = self.proximal_term();
        let (is_closing, curvature) = (self.is_closing(solution, rounds_left), self.least_curvature());
        let straightened = |by| market.blocks.iter().map(|block| block.planes.straightened(by, market.units)).collect();
        let straightened: Vec<Planes> = curvature.map(straightened).unwrap_or_default();
        let curved = curvature.and_then(|curvature| {
            let curved = Master { curvature, ..Master::new(market, straightened.iter()) };
            let solution = curved.solve(&mut self.solver).ok()?;
            master = curved;
            Some(solution)
        });
        let solution = curved.as_ref().unwrap_or(solution);
        if is_closing {
            let least = Schedule::purchases(&solution.plan.schedules);
            for (((planes, heights), weights), block) in
                master.planes.iter_mut().zip(&solution.weights).zip(&market.blocks)
            {
                *heights = self.cheap_side_heights(planes, weights, &flatten(&least, block.slots.clone()));
            }
            master.stays_carried = true;
            self.closing_rounds.push(market.rounds);
        } else if let Some(planes) = &guided {
            master = Master::new(market, planes.iter());
        } else if master.markup.is_none() {
            return Ok(Some(solution.plan.clone()));
        }
        Ok(Some(master.solve(&mut self.solver).map_or_else(|_| solution.plan.clone(), |found| found.plan)))
    }
}

impl MarketModel for Competitive {
    fn propose(&mut self, rounds_left: usize) -> Result<Option<PerMicrogrid>, MethodError> {
        if self.best().is_some_and(|(_, best)| best.is_on_cheap_side && best.gap <= self.tolerance) {
            return Ok(None);
        }
        if self.solution.is_none() && self.market.rounds > 0 {
            return Ok(self.market.seek_prices());
        }
        self.asked = self.next_plan(rounds_left)?.map(|plan| Candidate { plan, quote: None });
        // A plan that is asked for again shows that more rounds would teach nothing.
        let purchases = self.asked.as_ref().map(Candidate::purchases).or_else(|| self.market.seek_prices());
        let repeats = self.quoted.iter().filter(|earlier| Some(earlier.purchases()) == purchases).count();
        Ok(purchases.filter(|_| repeats < 2))
    }

    fn observe(&mut self, round: &Round) -> Result<(), MethodError> {
        self.market.add(round);
        self.asked.iter_mut().for_each(|candidate| candidate.take_quote(round));
        self.quoted.extend(self.asked.take().filter(|candidate| candidate.quote.is_some()));
        Ok(self.solve()?)
    }

    fn redirect(&mut self, _: &PerMicrogrid, _: usize) {
        self.asked = self.solution.as_ref().map(|solution| Candidate { plan: solution.plan.clone(), quote: None });
    }

    fn constrain(&mut self, problem: Arc<Problem>) -> Result<(), MethodError> {
        (self.solver, self.market.problem) = (Solver::new(&problem), problem);
        (self.quoted, self.closing_rounds) = Default::default();
        Ok(self.solve()?)
    }

    fn conclude(&self) -> Result<Outcome, MethodError> {
        let solution = self.solution.as_ref().ok_or_else(|| self.market.unpriced())?;
        let unquoted = Candidate { plan: solution.plan.clone(), quote: None };
        let (candidate, Judgement { gap, .. }) = self.best().unwrap_or((&unquoted, self.judge(&unquoted, solution)));
        let shortfall = (gap > self.tolerance).then(|| {
            format!("the rounds ran out: the gap may be as large as {gap:.1e}; raise max_rounds, or send system_cost")
        });
        let verdict = Verdict { saving: gap * self.market.costs(candidate), ..Verdict::doubted_for(shortfall) };
        // Planes have no slope.
        self.market.outcome(candidate, self.market.problem.zeros(), verdict)
    }

    fn doubts_independence(&self, is_ending: bool) -> bool {
        is_ending && self.solution.is_some() || self.market.contradiction() > SUSPECT
    }

    fn remember(&self, memory: &mut Memory) {
        if let Some((best, _)) = self.best() {
            self.recall.store(&mut memory.convex, &self.market, &best.purchases(), None);
        }
    }
}
