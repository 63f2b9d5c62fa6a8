//! The horizon that a turn has planned, and what it keeps of the outcome.

use std::sync::Arc;

use super::Turn;
use crate::dispatch::Solver;
use crate::fields::Fault;
use crate::fields::limits::excess;
use crate::methods::{Clock, Conduct, MethodError, Outcome, Verdict};
use crate::model::{Market, Problem};
use crate::operation::ahead::{self, Lookout};
use crate::operation::calendar::Stage;
use crate::operation::forecast::Forecaster;
use crate::operation::ledger::Planning;
use crate::operation::plan::{Plan, Terms};
use crate::operation::scene::Scene;
use crate::operation::{InForce, booking};
use crate::scenario::{Baseline, ForecastKind, Scenario, StorageTarget};

pub struct Due {
    pub market: Option<Market>,
    pub clock: Clock,
    /// Whether the forecast may be impossible to serve although reality is not.
    pub may_be_wrong: bool,
    stage: Stage,
    final_slot: usize,
    /// The slots that it bids, at a gate.
    gate: Option<usize>,
    /// Between gates no price is asked. These are the terms, by slot and microgrid.
    cleared: Option<Vec<Vec<Terms>>>,
}

impl Due {
    pub fn is_cleared(&self) -> bool {
        self.cleared.is_some()
    }

    /// Between gates: solves the plan's problem, or the same under other linear limits.
    pub fn solver(&self, conduct: Conduct) -> Option<impl Fn(&Problem) -> Result<Outcome, MethodError> + Send + use<>> {
        let terms = self.cleared.clone()?;
        let game = Terms::game(&terms, conduct);
        Some(move |problem: &Problem| {
            let found = Solver::new(problem).solve(&game)?;
            let purchases = |t: usize| Vec::from_iter(found.schedules.iter().map(|one| one.purchase[t]));
            let prices: Vec<_> = terms.iter().enumerate().map(|(t, all)| Terms::prices(all, &purchases(t))).collect();
            let of =
                |h: usize| (prices.iter().map(|all| all[h]).collect(), terms.iter().map(|all| all[h].slope).collect());
            Ok(Outcome::solved(problem, found, (0..terms[0].len()).map(of).unzip(), Verdict::default()))
        })
    }
}

/// `gate` has the slots that bids must cover.
pub(super) fn stage(scene: &Scene, forecaster: &Forecaster, gate: Option<usize>) -> Stage {
    let (stage, most) = (forecaster.calendar.stage(scene.slot), scene.step.slots.unwrap_or(usize::MAX));
    match most.min(forecaster.foreseen()) {
        all if scene.step.baseline == Some(Baseline::PerfectForesight) && all < usize::MAX => {
            Stage { planned_slots: all, committed_slots: all }
        }
        _ => Stage {
            planned_slots: stage.planned_slots.min(most).max(gate.unwrap_or(0)),
            committed_slots: stage.committed_slots.min(most),
        },
    }
}

impl Turn {
    pub(super) fn horizon(
        &mut self,
        forecaster: &Forecaster,
        (stage, gate): (Stage, Option<usize>),
        previous: Option<&Plan>,
    ) -> Result<(Problem, Due), Fault> {
        let (scene, scenario, slots) = (&self.scene, forecaster.scenario, stage.planned_slots);
        if let Some(excess) = excess(scenario.tables.microgrids.len(), scenario.devices(), slots) {
            return Err(Fault::new("slots", excess));
        }
        let plans_once = scene.step.baseline == Some(Baseline::PerfectForesight);
        let is_pinned = scenario.tables.replay.storage_target == StorageTarget::Midnight && !plans_once;
        let final_slot = if is_pinned { self.calendar.slots_left_in_day(scene.slot).min(slots) } else { slots } - 1;
        let mut problem =
            scene.problem(scenario, (slots, final_slot), self.forecasts.iter().map(|x| &x.central[..]))?;
        scene.hide_limits(&mut problem);
        if plans_once {
            ahead::free_ends(&mut problem);
        } else {
            if scene.slot + stage.committed_slots > self.ahead.due {
                self.ahead = Arc::new(Lookout { scene, forecaster, problem: &problem, previous }.look());
            }
            self.ahead.guide(&mut problem, scene.slot);
        }
        let (market, clock) = (scene.market(scenario, slots)?, scenario.clock(Some(scene.start)));
        // A company cannot keep the network alone.
        let is_cleared = gate.is_none() && scene.bids.is_some() && scene.step.company.is_none();
        let cleared =
            is_cleared.then(|| Lookout { scene, forecaster, problem: &problem, previous }.terms(&problem)).flatten();
        let gate = gate.map(|gate| if plans_once { slots } else { gate });
        Ok((
            problem,
            Due { market, clock, may_be_wrong: self.kind != ForecastKind::Perfect, stage, final_slot, gate, cleared },
        ))
    }

    /// Puts a plan in force.
    pub fn adopt(&mut self, scenario: &Scenario, due: &Due, problem: &Problem, outcome: &Outcome) -> Result<(), Fault> {
        let first = self.scene.slot;
        let mut plan = Plan::new(first, problem, &outcome.schedules);
        for (t, all) in plan.slots.iter_mut().enumerate() {
            for (h, planned) in all.iter_mut().enumerate() {
                (planned.terms.price, planned.terms.slope) = (outcome.prices[h][t], outcome.slopes[h][t].max(0.0));
            }
        }
        if let Some(slots) = due.gate {
            self.bid(scenario, (&plan, problem), slots)?;
        }
        if due.cleared.is_none() {
            plan.slots
                .iter_mut()
                .enumerate()
                .for_each(|(t, all)| self.scene.clear(all.iter_mut().map(|x| &mut x.terms), t));
        }
        let network = outcome.linearised.as_ref().unwrap_or(&problem.network);
        let mut values = Vec::new();
        if !network.limits.is_empty() {
            let powers = network.powers(&problem.microgrids, &outcome.schedules);
            plan.add_network(network, &problem.microgrids, &powers, &outcome.limit_prices);
            values.extend(problem.network.named().iter().map(|limit| (limit, limit.values(&powers))));
        }
        let limits = |t: usize| {
            let states = booking::limit_states(problem, t, &outcome.limit_prices, &outcome.measured).into_iter();
            states
                .zip(&values)
                .map(|(state, (limit, values))| {
                    let value = state.measured.or((!limit.is_measured()).then(|| values[t]));
                    (state, value.map_or(0.0, |value| limit.breach(t, value)))
                })
                .collect()
        };
        self.in_force = Some(Arc::new(InForce {
            plan,
            until: first + due.stage.committed_slots,
            final_slot: first + due.final_slot,
            clock: due.clock,
            kind: self.kind,
            forecasts: self.forecasts.iter().map(|forecast| forecast.central.clone()).collect(),
            given: self.forecasts.iter().map(|forecast| forecast.given.clone()).collect(),
            limits: (0..due.stage.committed_slots).map(limits).collect(),
        }));
        let Outcome { status, rounds, nash_gap, .. } = *outcome;
        (self.planning, self.settled) = (Some(Planning { first_slot: first, status, rounds, nash_gap }), 0);
        Ok(())
    }
}
