//! The ways to reach the equilibrium. They differ in what a microgrid may know.

mod clock;
#[cfg(test)]
mod companies;
mod deviation;
pub mod exact;
pub mod game;
mod measured;
mod memory;
pub mod microgrid_game;
mod negotiation;
mod nonlinear;
mod outcome;
mod payoff;
mod price_model;
mod price_signal;
mod settings;

pub use clock::Clock;
pub use memory::Memory;
pub use negotiation::{Answer, Negotiation, Step};
pub use outcome::{MethodError, Outcome, Status};
pub use settings::{Conduct, MethodName, Settings};

use std::sync::Arc;

use crate::model::{Market, Problem};
use negotiation::ZeroOrder;

/// Refuses network limits under a method that cannot keep them.
pub fn check_network(problem: &Problem, name: MethodName) -> Result<(), MethodError> {
    use MethodName::{AsyncGeno, Exact, Geno, PriceModel};
    if problem.network.limits.is_empty() || matches!(name, PriceModel | Exact | Geno | AsyncGeno) {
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
        Some(_) => {
            Box::new(measured::Measured::new(problem.clone(), settings, (clock, &memory.network_limits), start)?)
        }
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
    let probing = Settings { max_rounds: Some(rounds), ..settings.clone() };
    let start = |problem: Arc<Problem>| -> Result<Box<dyn ZeroOrder>, MethodError> {
        Ok(Box::new(measured::Known::new(&problem, Box::new(move |problem| solve(problem, &market, &settings)))?))
    };
    let method = measured::Measured::new(problem, &probing, (clock, &memory.network_limits), start)?;
    Ok(Negotiation::new(Box::new(method), rounds))
}

fn zero_order(
    problem: Arc<Problem>,
    settings: &Settings,
    clock: Clock,
    memory: &Memory,
) -> Result<Box<dyn ZeroOrder>, MethodError> {
    Ok(match settings.name {
        MethodName::PriceModel => {
            Box::new(price_model::PriceModel::new(problem, settings, clock, &memory.price_model)?)
        }
        MethodName::Payoff => Box::new(payoff::Payoff::new(problem, settings, clock, memory.payoff.as_ref())?),
        MethodName::OnePoint => Box::new(microgrid_game::PayoffBased::new(problem, settings)?),
        MethodName::PriceSignal => {
            Box::new(price_signal::PriceSignal::new(problem, settings, clock, memory.price_signal.as_ref())?)
        }
        name => return Err(MethodError::unsuited(format!("{name} asks for no prices; give it a market"))),
    })
}

/// Runs a method that knows the market.
pub fn solve(problem: &Problem, market: &Market, settings: &Settings) -> Result<Outcome, MethodError> {
    settings.check_conduct()?;
    match settings.name {
        MethodName::Exact => Ok(exact::solve(problem, market, settings.conduct)?),
        _ => Ok(microgrid_game::solve(problem, market, settings, &mut |_| {})?.0),
    }
}
