//! From a plan to the problem that a method is given.

use std::sync::Arc;

use chrono::Datelike;

use super::{Code, Dispatch, Plan, Refusal};
use crate::keys::{Fault, Window, limits};
use crate::methods::{self, Clock, Memory, Negotiation, Outcome, Settings};
use crate::model::Problem;
use crate::scenario::{Scenario, Update};
use crate::solver;

/// One horizon, ready for its method.
pub(super) struct Setup {
    pub plan: Arc<Plan>,
    pub problem: Arc<Problem>,
    pub clock: Clock,
    settings: Settings,
    warnings: Vec<String>,
}

impl Setup {
    /// `expects_readings` holds after a run's first horizon.
    pub fn new(scenario: &Scenario, plan: &Arc<Plan>, expects_readings: bool) -> Result<Self, Refusal> {
        let mut settings = scenario.tables.method.clone();
        settings.max_rounds = plan.max_rounds.or(settings.max_rounds);
        if plan.market.is_some() && settings.name.asks_prices() {
            let message = format!("is of no use to {}, which asks for prices; leave it out", settings.name);
            return Err(Fault::new("market", message).into());
        }
        let mut problem = scenario.problem(window(scenario, plan)?, Update { expects_readings, ..plan.update() })?;
        let warnings = solver::prepare(&mut problem)?;
        Ok(Self {
            plan: plan.clone(),
            problem: Arc::new(problem),
            clock: scenario.clock(plan.start),
            settings,
            warnings,
        })
    }

    /// Runs a method that knows the market.
    pub fn solve(&self, scenario: &Scenario) -> Result<Outcome, Refusal> {
        let market = scenario.market(window(scenario, &self.plan)?, self.plan.update())?.ok_or_else(|| {
            let name = self.settings.name;
            Fault::new("market", format!("is missing, and {name} must know it; add a [market], or use price-model"))
        })?;
        Ok(methods::solve(&self.problem, &market, &self.settings)?)
    }

    /// Starts a method that asks for prices, with `spent` rounds of the budget gone.
    pub fn negotiate(&self, memory: &Memory, spent: usize) -> Result<Negotiation, Refusal> {
        let max_rounds = Some(self.settings.budget().saturating_sub(spent));
        let settings = Settings { max_rounds, ..self.settings.clone() };
        Ok(methods::negotiate(self.problem.clone(), &settings, self.clock, memory)?)
    }

    pub fn dispatch(&self, outcome: Outcome) -> Result<Dispatch, Refusal> {
        Some(Dispatch::new(&self.plan, &self.problem, outcome, self.warnings.clone()))
            .filter(Dispatch::is_finite)
            .ok_or_else(overflow)
    }
}

pub(super) fn overflow() -> Refusal {
    Refusal::new(Code::Internal, "the method's numbers overflowed; look for prices or powers of an extreme size")
}

fn window(scenario: &Scenario, plan: &Plan) -> Result<Window, Refusal> {
    if plan.start.is_some_and(|start| !(1..=9999).contains(&start.year())) {
        return Err(Fault::new("start", "lies outside the years 1 to 9999").into());
    }
    let window = Window { array_offset: plan.array_offset.unwrap_or(0), ..scenario.window(plan.start) };
    let Some(slots) = plan.slots else { return Ok(window) };
    if slots == 0 {
        return Err(Fault::new("slots", "is 0; it must be at least 1").into());
    }
    match limits::excess(scenario.tables.microgrids.len(), scenario.devices(), slots) {
        Some(excess) => Err(Refusal::new(Code::TooLarge, excess).at("slots")),
        None => Ok(Window { slots, ..window }),
    }
}
