//! The choice among the ways to reach the equilibrium. They differ in what a microgrid may know.

mod settings;
#[cfg(test)]
mod tests;

pub use crate::equilibrium::{Conduct, MethodError, Outcome, Status, Verdict, exact};
pub use crate::learning::{Answer, Clock, Memory, Negotiation, Step, Trial};
pub use settings::{MethodName, Settings};

use std::sync::Arc;

use crate::distributed::{self, OnePoint};
use crate::learning::{Known, Measured, Options, Payoff, PriceModel, PriceSignal, ZeroOrder};
use crate::model::{Market, Problem};

/// Refuses choices, a graph or a feeder that do not suit the method, and options that name what the problem lacks.
pub fn check(problem: &Problem, settings: &Settings) -> Result<(), MethodError> {
    settings.name.check_choices(problem)?;
    distributed::check(problem, settings.algorithm(), &settings.tuning)
}

/// Refuses network limits under a method that cannot keep them.
pub fn check_network(problem: &Problem, name: MethodName) -> Result<(), MethodError> {
    use MethodName::{AsyncGeno, Exact, Geno, PriceModel};
    if problem.network.named().is_empty() || matches!(name, PriceModel | Exact | Geno | AsyncGeno) {
        return Ok(());
    }
    Err(MethodError::unsuited(format!(
        "{name} cannot respect network limits; use price-model, exact, geno or async-geno, or remove network_limits"
    )))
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
    let start = |problem| zero_order(problem, settings, clock, memory);
    let method: Box<dyn ZeroOrder> = match problem.network.measured().next() {
        Some(_) => Box::new(Measured::new(problem.clone(), &settings.learning(), (clock, memory), start)?),
        None => start(problem.clone())?,
    };
    Ok(Negotiation::new(method, settings.budget()))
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
