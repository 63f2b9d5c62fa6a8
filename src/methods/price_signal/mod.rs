//! `price-signal`: each microgrid uses only its own data and the quoted prices.
//!
//! A microgrid responds to a signal `(λ, s)` by minimising its device costs plus `λ·p + s/2·p²`. With one price for all,
//! the responses are the equilibrium when the quoted price is `λ` and its slope is `s`. The [`PriceIteration`] seeks that
//! signal from prices alone, so it takes the same steps in every daemon. Only this file sees a microgrid.

mod anderson;
mod averaging;
mod calibration;
mod curve;
mod deviation;
mod iteration;
mod search;
mod signal;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use super::negotiation::ZeroOrder;
use super::{Answer, MethodError, Outcome, Settings, Status};
use crate::model::{Microgrid, PerMicrogrid, Problem, Schedule};
use crate::solver::{Responder, SolveError, relative_gap};
use iteration::PriceIteration;
use signal::{Caveat, Estimate, Parameters, Query, Signal};

/// The default `probe_step` where several daemons must agree on it without seeing each other's sizes.
const SHARED_STEP: f64 = 0.1;
/// The default `probe_step` of a daemon that holds the whole market, as a share of the mean demand.
const OWN_STEP: f64 = 2e-4;

pub struct PriceSignal {
    problem: Arc<Problem>,
    responders: Vec<Responder>,
    iteration: PriceIteration,
    /// The latest purchases that were not a variation of others.
    base: PerMicrogrid,
}

impl PriceSignal {
    pub fn new(problem: Arc<Problem>, settings: &Settings) -> Result<Self, MethodError> {
        if problem.feeder.is_some() {
            return Err(unsuited("feeder", "cannot share a feeder limit, since no microgrid sees the total"));
        }
        let grids = &problem.microgrids;
        let participants = settings.participants.unwrap_or(grids.len());
        let demands = || grids.iter().flat_map(|grid| &grid.demand);
        let mean = demands().map(|demand| demand.abs()).sum::<f64>() / demands().count() as f64;
        let usual_step = if participants == grids.len() && mean > 0.0 { OWN_STEP * mean } else { SHARED_STEP };
        let shared = Parameters {
            participants: participants as f64,
            step: settings.probe_step.unwrap_or(usual_step),
            tolerance: settings.tolerance,
        };
        Ok(Self {
            responders: grids.iter().map(|grid| Responder::new(grid, problem.horizon)).collect(),
            iteration: PriceIteration::new(shared, problem.horizon.slots),
            base: grids.iter().map(net_demand).collect(),
            problem,
        })
    }

    fn varied(&self, vary: impl Fn(f64) -> f64) -> PerMicrogrid {
        self.base.iter().map(|row| row.iter().copied().map(&vary).collect()).collect()
    }

    /// What this daemon's microgrids could save alone, if the price were the line of the estimate.
    fn saving(
        &self,
        responders: &mut [Responder],
        schedules: &[Schedule],
        estimate: &Estimate,
    ) -> Result<f64, SolveError> {
        let (hours, slope) = (self.problem.horizon.hours(), &estimate.slope);
        let curvature: Vec<f64> = slope.iter().map(|slope| 2.0 * slope).collect();
        let saving = |((grid, responder), schedule): ((&Microgrid, &mut Responder), &Schedule)| {
            let price_at = |t: usize, purchase: f64| estimate.price[t] + slope[t] * (purchase - schedule.purchase[t]);
            let without: Vec<f64> = (0..slope.len()).map(|t| price_at(t, 0.0)).collect();
            let best = responder.respond(&without, &curvature, None)?;
            let prices: Vec<f64> = best.purchase.iter().enumerate().map(|(t, &own)| price_at(t, own)).collect();
            Ok((grid.cost(schedule, &estimate.price, hours) - grid.cost(&best, &prices, hours)).max(0.0))
        };
        self.problem.microgrids.iter().zip(responders).zip(schedules).map(saving).sum()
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
        })
    }

    fn observe(&mut self, Answer { prices, .. }: &Answer) -> Result<(), MethodError> {
        let alike = |row: &Vec<f64>| row.iter().zip(&prices[0]).all(|(a, b)| (a - b).abs() <= 1e-9 * b.abs());
        if !prices.iter().all(alike) {
            return Err(unsuited("prices", "needs one price for all, and these differ by microgrid"));
        }
        self.iteration.observe(&prices[0]);
        Ok(())
    }

    fn conclude(&self, rounds: usize) -> Result<Outcome, MethodError> {
        let (estimate, mut responders) = (self.iteration.estimate(), self.responders.clone());
        let schedules = answers(&mut responders, &estimate.signal)?;
        let prices = vec![estimate.price.clone(); schedules.len()];
        let saving = self.saving(&mut responders, &schedules, &estimate)?;
        let may_gain = |schedule: &Schedule| estimate.deviations.may_pay(&schedule.purchase, &estimate.slope);
        let caveat = estimate.caveat.or(schedules.iter().any(may_gain).then_some(Caveat::Nonconvex));
        Ok(Outcome {
            status: if caveat.is_none() { Status::Converged } else { Status::BudgetSpent },
            rounds,
            nash_gap: relative_gap(&self.problem, &schedules, &prices, saving),
            schedules,
            prices,
            congestion_price: None,
            limit_prices: Vec::new(),
            measured: Vec::new(),
            warnings: caveat.and_then(Caveat::warning).map(String::from).into_iter().collect(),
        })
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

fn unsuited(field: &str, cause: &str) -> MethodError {
    MethodError::Unsuited { field: field.into(), message: format!("price-signal {cause}; use price-model") }
}
