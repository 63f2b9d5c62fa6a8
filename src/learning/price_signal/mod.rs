//! `price-signal`: each microgrid uses only its own data and the quoted prices.
//!
//! A microgrid responds to a signal `(λ, s)` by minimising its device costs plus `λ·p + s/2·p²`. With one price for all,
//! the responses are the equilibrium when the quoted price is `λ` and its slope is `s`. The [`PriceIteration`] seeks that
//! signal from prices alone, so it takes the same steps in every daemon. Only this file sees a microgrid.

mod anderson;
mod averaging;
mod calibration;
mod curve;
mod iteration;
mod line;
mod search;
mod signal;
#[cfg(test)]
mod tests;

pub use iteration::Memory;

use std::sync::Arc;

use super::negotiation::ZeroOrder;
use crate::dispatch::{Responder, SolveError};
use crate::equilibrium::tangent::saving_on_tangent;
use crate::equilibrium::{MethodError, Outcome, Verdict};
use crate::learning::memory::storable;
use crate::learning::{Answer, Clock, Options};
use crate::model::{Microgrid, PerMicrogrid, Problem, Schedule};
use iteration::PriceIteration;
use signal::{Caveat, Parameters, Query, Signal};

/// The default `probe_step` where several daemons must agree on it without seeing each other's sizes.
const SHARED_STEP: f64 = 0.1;
/// The default `probe_step` of a daemon that holds the whole market, as a share of the mean demand.
const OWN_STEP: f64 = 2e-4;

pub struct PriceSignal {
    problem: Arc<Problem>,
    times: Vec<u32>,
    holds_all: bool,
    responders: Vec<Responder>,
    iteration: PriceIteration,
    /// The latest purchases that were not a variation of others.
    base: PerMicrogrid,
}

impl PriceSignal {
    pub fn new(
        problem: Arc<Problem>,
        options: &Options,
        clock: Clock,
        memory: &super::Memory,
    ) -> Result<Self, MethodError> {
        if problem.network.feeder().is_some() {
            return Err(unsuited(
                "feeder",
                "cannot share a feeder limit, since no microgrid sees the total",
                "price-model",
            ));
        }
        let (grids, times) = (&problem.microgrids, clock.times(problem.horizon));
        let participants = options.participants.unwrap_or(grids.len());
        let demands = || grids.iter().flat_map(|grid| &grid.demand);
        let mean = demands().map(|demand| demand.abs()).sum::<f64>() / demands().count() as f64;
        let usual_step = if participants == grids.len() && mean > 0.0 { OWN_STEP * mean } else { SHARED_STEP };
        let shared = Parameters {
            participants: participants as f64,
            step: options.probe_step.unwrap_or(usual_step),
            tolerance: options.tolerance,
        };
        Ok(Self {
            responders: grids.iter().map(|grid| Responder::new(grid, problem.horizon)).collect(),
            iteration: PriceIteration::new(shared, &times, &memory.price_signal),
            times,
            holds_all: participants == grids.len(),
            base: grids.iter().map(net_demand).collect(),
            problem,
        })
    }

    fn varied(&self, vary: impl Fn(f64) -> f64) -> PerMicrogrid {
        self.base.iter().map(|row| row.iter().copied().map(&vary).collect()).collect()
    }
}

impl ZeroOrder for PriceSignal {
    fn propose(&mut self, _rounds_left: usize) -> Result<Option<PerMicrogrid>, MethodError> {
        Ok(match &self.iteration.query {
            None => None,
            Some(Query::Start) => Some(self.base.clone()),
            Some(Query::Response(signal)) => {
                self.base = Schedule::purchases(&answers(&mut self.responders, signal)?);
                Some(self.base.clone())
            }
            Some(Query::Add(step)) => Some(self.varied(|purchase| purchase + step)),
            Some(Query::Scale(share)) => Some(self.varied(|purchase| purchase * (1.0 + share))),
            Some(Query::ScaleAndAdd(share, step)) => Some(self.varied(|purchase| purchase * (1.0 + share) + step)),
        })
    }

    fn observe(&mut self, Answer { prices, .. }: &Answer) -> Result<(), MethodError> {
        let alike = |row: &Vec<f64>| row.iter().zip(&prices[0]).all(|(a, b)| (a - b).abs() <= 1e-9 * b.abs());
        if !prices.iter().all(alike) {
            return Err(unsuited(
                "prices",
                "needs one price for all, and these differ by microgrid",
                "payoff or price-model",
            ));
        }
        self.iteration.observe(&prices[0]);
        Ok(())
    }

    fn conclude(&self) -> Result<Outcome, MethodError> {
        let (estimate, mut responders) = (self.iteration.estimate(), self.responders.clone());
        let schedules = answers(&mut responders, &estimate.signal)?;
        let held_to_one_direction = responders.iter().find_map(Responder::warning);
        let (tangent, mut saving) = ((&estimate.price[..], &estimate.slope[..]), 0.0);
        for ((grid, responder), schedule) in self.problem.microgrids.iter().zip(&mut responders).zip(&schedules) {
            saving += saving_on_tangent(grid, responder, schedule, tangent, self.problem.horizon.hours())?;
        }
        let may_gain = |schedule: &Schedule| estimate.deviations.may_pay(&schedule.purchase, &estimate.slope);
        let caveat = estimate.caveat.or(schedules.iter().any(may_gain).then_some(Caveat::Nonconvex));
        let warnings =
            caveat.and_then(Caveat::warning).map(String::from).into_iter().chain(held_to_one_direction).collect();
        let prices = (vec![estimate.price; schedules.len()], vec![estimate.slope; schedules.len()]);
        let verdict = Verdict { saving, is_in_doubt: caveat.is_some(), warnings, ..Verdict::default() };
        Ok(Outcome::new(&self.problem, schedules, prices, verdict))
    }

    /// Daemons that have fallen out of step do not finish. By forgetting, they start the next horizon alike.
    fn remember(&self, memory: &mut super::Memory) {
        let is_shared = self.holds_all || self.iteration.query.is_none();
        memory.price_signal = storable(self.iteration.memory(&self.times).filter(|_| is_shared).unwrap_or_default());
    }
}

fn answers(responders: &mut [Responder], signal: &Signal) -> Result<Vec<Schedule>, SolveError> {
    responders.iter_mut().map(|responder| responder.respond(&signal.price, &signal.slope, None)).collect()
}

/// A plausible purchase that needs no price.
fn net_demand(grid: &Microgrid) -> Vec<f64> {
    let purchase = |t: usize| {
        let (least, most) = grid.connection.bounds(t);
        grid.idle_purchase(t).max(least).min(most)
    };
    (0..grid.demand.len()).map(purchase).collect()
}

fn unsuited(field: &str, cause: &str, remedy: &str) -> MethodError {
    MethodError::Unsuited { field: field.into(), message: format!("price-signal {cause}; use {remedy}") }
}
