//! From a plan to the problem that a method is given.

use std::sync::Arc;

use chrono::Datelike;

use super::{Code, Dispatch, Plan, Refusal};
use crate::dispatch;
use crate::fields::{Fault, Window, limits};
use crate::methods::{self, Clock, Memory, Negotiation, Outcome, Settings};
use crate::model::{Market, Problem};
use crate::scenario::{Scenario, Update};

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
        methods::check_network(&problem, settings.name)?;
        let mut warnings = dispatch::prepare(&mut problem)?;
        if scenario.needs_start && plan.start.is_none() {
            let cause = "the horizon has no start time, so days and months count from a Monday in January at 00:00";
            warnings.push(format!("{cause}; give `--from`, or `start` in a plan"));
        }
        Ok(Self {
            plan: plan.clone(),
            problem: Arc::new(problem),
            clock: scenario.clock(plan.start),
            settings,
            warnings,
        })
    }

    /// Whether the horizon takes rounds, for prices or for measurements.
    pub fn probes(&self) -> bool {
        self.settings.name.asks_prices() || self.problem.network.measured().next().is_some()
    }

    /// Runs a method that knows the market.
    pub fn solve(&self, scenario: &Scenario) -> Result<Outcome, Refusal> {
        Ok(methods::solve(&self.problem, &self.market(scenario)?, &self.settings)?)
    }

    fn market(&self, scenario: &Scenario) -> Result<Market, Refusal> {
        let market = scenario.market(window(scenario, &self.plan)?, self.plan.update())?.ok_or_else(|| {
            let name = self.settings.name;
            Fault::new("market", format!("is missing, and {name} must know it; add a [market], or use price-model"))
        })?;
        Ok(market)
    }

    /// Starts a method that sends probes, with `spent` rounds of the budget gone.
    pub fn negotiate(&self, scenario: &Scenario, memory: &Memory, spent: usize) -> Result<Negotiation, Refusal> {
        let rounds = self.settings.probe_budget().saturating_sub(spent);
        if !self.settings.name.asks_prices() {
            let known = (self.market(scenario)?, self.settings.clone());
            return Ok(methods::measure(self.problem.clone(), known, rounds, self.clock, memory)?.after(spent));
        }
        let settings = Settings { max_rounds: Some(rounds), ..self.settings.clone() };
        Ok(methods::negotiate(self.problem.clone(), &settings, self.clock, memory)?.after(spent))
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
