//! The choice among the ways to reach the equilibrium. They differ in what a microgrid may know.

mod settings;
#[cfg(test)]
mod tests;

pub use crate::equilibrium::{Conduct, MethodError, Outcome, Status, Verdict, exact};
pub use crate::learning::{Answer, Bids, Clock, Memory, Negotiation, NetworkStatus, Step, Toll, Trial};
pub use settings::{Company, MethodName, Settings};

use std::sync::Arc;

use crate::dispatch::LinearGame;
use crate::distributed::{self, OnePoint};
use crate::learning::{
    Follower, Known, Measured, Operator, Options, Payoff, PriceModel, PriceSignal, Relay, ZeroOrder,
};
use crate::model::{Market, NetworkLimit, PerMicrogrid, Problem, peak};

/// Refuses choices, a graph or a feeder that do not suit the method, and options that name what the problem lacks.
pub fn check(problem: &Problem, settings: &Settings) -> Result<(), MethodError> {
    settings.name.check_choices(problem)?;
    check_operator(problem, settings)?;
    distributed::check(problem, settings.algorithm(), &settings.tuning)
}

/// Refuses network limits under a method that cannot keep them.
pub fn check_network(problem: &Problem, name: MethodName) -> Result<(), MethodError> {
    use MethodName::{AsyncGeno, Exact, Geno, Payoff, PriceModel};
    if problem.network.named().is_empty() || matches!(name, PriceModel | Payoff | Exact | Geno | AsyncGeno) {
        return Ok(());
    }
    Err(MethodError::unsuited(format!(
        "{name} cannot respect network limits; use price-model, payoff, exact, geno or async-geno, or remove network_limits"
    )))
}

/// Refuses the limits that `payoff`'s operator cannot keep, as it sees only this daemon's purchases.
fn check_operator(problem: &Problem, settings: &Settings) -> Result<(), MethodError> {
    let (network, own) = (&problem.network, problem.microgrids.len());
    let refused = |limit: &NetworkLimit, message: &str| {
        let is_feeder = network.feeder() == Some(limit);
        let field = if is_feeder { "feeder".into() } else { format!("network_limits.{}", limit.name) };
        Err(MethodError::Unsuited { field, message: message.into() })
    };
    let has_buses = |limit: &&NetworkLimit| match limit.is_measured() {
        true => !network.buses.is_empty(),
        false => limit.factors.iter().any(|(place, _)| *place >= own),
    };
    match (network.limits.first(), network.limits.iter().find(has_buses)) {
        _ if settings.name != MethodName::Payoff => Ok(()),
        (Some(limit), _) if settings.participants.is_some_and(|all| all > own) => refused(
            limit,
            "cannot be kept by one company, which does not see the others' purchases; state it on the grid's side",
        ),
        (_, Some(limit)) => refused(
            limit,
            "depends on reactive power or on devices' own buses, but payoff's operator sees only purchases; use price-model, \
             or make each bus a microgrid",
        ),
        _ => Ok(()),
    }
}

/// Starts a method that learns from quoted prices. No market can reach it.
pub fn negotiate(
    problem: Arc<Problem>,
    settings: &Settings,
    clock: Clock,
    memory: &Memory,
) -> Result<Negotiation, MethodError> {
    settings.check_conduct()?;
    settings.name.check_choices(&problem)?;
    check_operator(&problem, settings)?;
    let start = |problem| zero_order(problem, settings, clock, memory);
    let method: Box<dyn ZeroOrder> = match problem.network.measured().next() {
        _ if settings.name == MethodName::Payoff && !problem.network.limits.is_empty() => {
            Box::new(Operator::new(problem.clone(), start(problem.clone())?, &settings.learning(), (clock, memory))?)
        }
        Some(_) => Box::new(Measured::new(problem.clone(), &settings.learning(), (clock, memory), start)?),
        None => start(problem.clone())?,
    };
    Ok(Negotiation::new(method, settings.budget()))
}

/// Starts the operator of companies that have daemons of their own, from their first `bids`.
pub fn operate(
    problem: &Problem,
    bids: PerMicrogrid,
    settings: &Settings,
    clock: Clock,
    memory: &Memory,
) -> Result<Negotiation, MethodError> {
    if settings.name != MethodName::Payoff || problem.microgrids.iter().any(|grid| !grid.devices.is_empty()) {
        let message = "are for an operator, whose scenario has the method payoff and no devices".into();
        return Err(MethodError::Unsuited { field: "bids".into(), message });
    }
    // Measurements perturb each purchase by a share of its demand, which only the company knows.
    let (mut problem, largest) = (problem.clone(), peak(&bids.concat()));
    for (grid, bid) in problem.microgrids.iter_mut().zip(&bids) {
        grid.demand.fill(Some(peak(bid).max(largest / 10.0)).filter(|size| size.is_normal()).unwrap_or(1.0));
    }
    let problem = Arc::new(problem);
    let relay = Box::new(Relay::new(problem.clone(), bids));
    let operator = Operator::new(problem, relay, &settings.learning(), (clock, memory))?;
    // The companies do not count the probes that only measure.
    Ok(Negotiation::new(Box::new(operator), settings.budget().saturating_mul(2)))
}

/// Starts a company that knows its `game`, and asks only for the operator's tolls.
pub fn follow(problem: Arc<Problem>, game: LinearGame, rounds: usize) -> Result<Negotiation, MethodError> {
    Ok(Negotiation::new(Box::new(Follower::new(problem, game)?), rounds))
}

/// Starts a method that knows the market, and sends up to `rounds` probes to have the network measured.
pub fn measure(
    problem: Arc<Problem>,
    (market, settings): (Market, Settings),
    rounds: usize,
    clock: Clock,
    memory: &Memory,
) -> Result<Negotiation, MethodError> {
    let solving = settings.clone();
    confirm(problem, move |problem| solve(problem, &market, &solving), &settings, rounds, clock, memory)
}

/// Has `solve` plan under linear limits in place of the measured ones, until a probe confirms its plan or `rounds` are
/// spent. It starts from the remembered limits of the same times of day, and asks for no prices.
pub fn confirm(
    problem: Arc<Problem>,
    solve: impl Fn(&Problem) -> Result<Outcome, MethodError> + Send + 'static,
    settings: &Settings,
    rounds: usize,
    clock: Clock,
    memory: &Memory,
) -> Result<Negotiation, MethodError> {
    let start = |problem: Arc<Problem>| Ok(Box::new(Known::new(&problem, Box::new(solve))?) as _);
    let method = Measured::new(problem, &Options { rounds, ..settings.learning() }, (clock, memory), start)?;
    Ok(Negotiation::new(Box::new(method), rounds))
}

fn zero_order(
    problem: Arc<Problem>,
    settings: &Settings,
    clock: Clock,
    memory: &Memory,
) -> Result<Box<dyn ZeroOrder>, MethodError> {
    let options = &settings.learning();
    Ok(match (settings.name, settings.algorithm()) {
        (MethodName::PriceModel, _) => Box::new(PriceModel::new(problem, options, clock, memory)?),
        (MethodName::PriceSignal, _) => Box::new(PriceSignal::new(problem, options, clock, memory)?),
        (MethodName::Payoff, _) => {
            let first = settings.participants_before(problem.microgrids.len())?;
            Box::new(Payoff::new(problem, options, first, clock, memory)?)
        }
        (MethodName::OnePoint, Some(algorithm)) => Box::new(OnePoint::new(problem, algorithm)?),
        (name, _) => return Err(MethodError::unsuited(format!("{name} asks for no prices; give it a market"))),
    })
}

/// Runs a method that knows the market.
pub fn solve(problem: &Problem, market: &Market, settings: &Settings) -> Result<Outcome, MethodError> {
    settings.check_conduct()?;
    settings.name.check_choices(problem)?;
    match (settings.name, settings.algorithm()) {
        (MethodName::Exact, _) => Ok(exact::solve(problem, market, settings.conduct)?),
        (_, Some(algorithm)) => Ok(distributed::solve(problem, market, algorithm, &mut |_| {})?.0),
        (name, None) => Err(MethodError::unsuited(format!("{name} asks for prices, and takes no market"))),
    }
}
