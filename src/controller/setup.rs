//! From a plan to the problem that a method is given.

use std::sync::Arc;

use chrono::{DateTime, Datelike, Utc};

use super::{Code, Dispatch, Plan, Probe, Refusal, Toll, network, rows};
use crate::dispatch;
use crate::fields::{Fault, Window, limits};
use crate::memory::{self, Reservation};
use crate::methods::{self, Clock, Memory, MethodName, Negotiation, Outcome, Settings, Trial};
use crate::model::{Market, PerMicrogrid, Problem};
use crate::operation;
use crate::scenario::{Scenario, Update};

/// One horizon, ready for its method.
pub(super) struct Setup {
    pub plan: Arc<Plan>,
    pub problem: Arc<Problem>,
    pub clock: Clock,
    /// Absent under a method that asks for prices.
    market: Option<Market>,
    settings: Settings,
    /// The companies' first, if this daemon is their operator.
    bids: Option<PerMicrogrid>,
    warnings: Vec<String>,
    _memory: Reservation,
}

impl Setup {
    /// `expects_readings` holds after a run's first horizon.
    pub fn new(scenario: &Scenario, plan: &Arc<Plan>, expects_readings: bool) -> Result<Self, Refusal> {
        Self::check(scenario, plan.start, plan.market.is_some())?;
        let window = window(scenario, plan)?;
        let problem = scenario.problem(window, Update { expects_readings, ..plan.update() })?;
        let market =
            if scenario.tables.method.name.asks_prices() { None } else { scenario.market(window, plan.update())? };
        let mut setup = Self::of(scenario, plan, (problem, market), scenario.clock(plan.start), false)?;
        if scenario.needs_start && plan.start.is_none() {
            let cause = "the horizon has no start time, so days and months count from a Monday in January at 00:00";
            setup.warnings.push(format!("{cause}; give `--from`, or `start` in a plan"));
        }
        Ok(setup)
    }

    /// Refuses what neither a plan nor a step may have.
    pub fn check(scenario: &Scenario, start: Option<DateTime<Utc>>, has_market: bool) -> Result<(), Fault> {
        let name = scenario.tables.method.name;
        if has_market && name.asks_prices() {
            return Err(Fault::new("market", format!("is of no use to {name}, which asks for prices; leave it out")));
        }
        if start.is_some_and(|start| !(1..=9999).contains(&start.year())) {
            return Err(Fault::new("start", "lies outside the years 1 to 9999"));
        }
        Ok(())
    }

    /// Of `plan`, only the run, the horizon, the budget and what it says of companies count.
    pub fn of(
        scenario: &Scenario,
        plan: &Arc<Plan>,
        (mut problem, market): (Problem, Option<Market>),
        clock: Clock,
        may_be_wrong: bool,
    ) -> Result<Self, Refusal> {
        let mut settings = scenario.tables.method.clone();
        settings.max_rounds = plan.max_rounds.or(settings.max_rounds);
        let settings = settings.of_company(plan.company.unwrap_or_default(), problem.microgrids.len())?;
        let bids = plan.bids.as_ref().map(|bids| rows::bids(scenario, bids, problem.horizon.slots)).transpose()?;
        methods::check_network(&problem, settings.name)?;
        let _memory = memory::reserve(dispatch::bytes_to_plan(&problem))?;
        // An operator that sees no device cannot have a store or a load yield to a limit.
        let unseen = if settings.name == MethodName::Payoff { problem.network.named().len() } else { 0 };
        let named: Vec<_> = problem.network.limits.drain(..unseen).collect();
        let warnings =
            if may_be_wrong { operation::prepare_forecast(&mut problem)? } else { dispatch::prepare(&mut problem)? };
        problem.network.limits.splice(..0, named);
        Ok(Self { plan: plan.clone(), problem: Arc::new(problem), clock, market, settings, bids, warnings, _memory })
    }

    /// Whether the horizon takes rounds, for prices or for measurements.
    pub fn probes(&self) -> bool {
        self.settings.name.asks_prices() || self.bids.is_some() || self.problem.network.measured().next().is_some()
    }

    /// Runs a method that knows the market.
    pub fn solve(&self) -> Result<Outcome, Refusal> {
        Ok(methods::solve(&self.problem, self.market()?, &self.settings)?)
    }

    fn market(&self) -> Result<&Market, Fault> {
        let name = self.settings.name;
        let missing =
            || Fault::new("market", format!("is missing, and {name} must know it; add a [market], or use price-model"));
        self.market.as_ref().ok_or_else(missing)
    }

    /// Starts a method that sends probes, with `spent` rounds of the budget gone.
    pub fn negotiate(&self, memory: &Memory, spent: usize) -> Result<Negotiation, Refusal> {
        let rounds = self.settings.probe_budget().saturating_sub(spent);
        let settings = Settings { max_rounds: Some(rounds), ..self.settings.clone() };
        if let Some(bids) = &self.bids {
            return Ok(methods::operate(&self.problem, bids.clone(), &settings, self.clock, memory)?.after(spent));
        }
        if !self.settings.name.asks_prices() {
            let known = (self.market()?.clone(), self.settings.clone());
            return Ok(methods::measure(self.problem.clone(), known, rounds, self.clock, memory)?.after(spent));
        }
        let memory = if self.plan.company.is_some_and(|company| company.afresh) { &Memory::default() } else { memory };
        Ok(methods::negotiate(self.problem.clone(), &settings, self.clock, memory)?.after(spent))
    }

    pub fn dispatch(&self, outcome: Outcome) -> Result<Dispatch, Refusal> {
        Some(Dispatch::new(&self.plan, &self.problem, outcome, self.warnings.clone()))
            .filter(Dispatch::is_finite)
            .ok_or_else(overflow)
    }
}

pub(super) fn probe(
    plan: &Plan,
    problem: &Problem,
    negotiation: &Negotiation,
    round: usize,
    purchases: PerMicrogrid,
) -> Result<Probe, Refusal> {
    if !purchases.iter().flatten().all(|purchase| purchase.is_finite()) {
        return Err(overflow());
    }
    let named = |rows: PerMicrogrid| problem.microgrids.iter().map(|grid| grid.name.clone()).zip(rows).collect();
    let toll = negotiation.toll().filter(|_| plan.bids.is_some()).cloned();
    let toll = toll.map(|toll| Toll { network_price: named(toll.price), weight: toll.weight, status: toll.status });
    // The grid's side may have any of a company's plans measured.
    let planned = plan.has_operator().then(|| negotiation.plan()).flatten().map(|plan| Trial::of(problem, &plan));
    let (purchases, is_plan) = (named(purchases), planned.is_some());
    let (run, horizon) = (plan.run.clone(), plan.horizon);
    let measure =
        problem.network.measured().filter(|_| negotiation.trial().is_some()).map(|x| x.name.clone()).collect();
    let tried = |trial| {
        (network::bus_powers(problem, trial), network::reactive(problem, trial), network::tried(problem, trial))
    };
    let ([buses, reactive_buses], reactive, microgrids) =
        negotiation.trial().or(planned.as_ref()).map(tried).unwrap_or_default();
    Ok(Probe {
        run,
        horizon,
        round,
        purchases,
        measure,
        buses,
        reactive,
        reactive_buses,
        microgrids,
        present: false,
        is_plan,
        toll,
    })
}

fn overflow() -> Refusal {
    Refusal::new(Code::Internal, "the method's numbers overflowed; look for prices or powers of an extreme size")
}

fn window(scenario: &Scenario, plan: &Plan) -> Result<Window, Refusal> {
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
