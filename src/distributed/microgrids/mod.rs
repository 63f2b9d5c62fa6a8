//! The papers' methods on the game between microgrids.
//!
//! A cluster is a microgrid and an agent a device. It bears its own cost, and an equal share of what the microgrid
//! pays for purchases and shedding. A microgrid without devices is one agent.

mod fleet;
mod known_market;
mod network;
mod one_point;
mod referee;
mod safety_ball;
mod scaling;
#[cfg(test)]
mod tests;
mod tuning;

pub use one_point::OnePoint;
pub use tuning::{GraphShape, Scaling, Tuning};

use std::ops::ControlFlow;

use super::algorithms::{self, Method, Options, Progress, Report, Stop};
use crate::dispatch::attainable;
use crate::equilibrium::{MethodError, Outcome, Verdict, judge};
use crate::model::{Market, PerMicrogrid, Problem};
use fleet::Fleets;
use known_market::KnownMarket;
use referee::Referee;

/// Where every device keeps its own copy of its microgrid's schedule, the copies may hold this many values in all.
const MOST_COPIED_VALUES: usize = 2_000_000;
/// Measuring a game's constants takes a gradient for each agent and variable; past this many it is left undone.
const MOST_MEASURED_GRADIENTS: usize = 1_000_000;

/// One of the papers' methods, with what it takes from the `[method]` table.
#[derive(Clone, Copy)]
pub struct Algorithm<'a> {
    pub name: &'static str,
    pub method: Method,
    pub iterations: usize,
    pub tolerance: f64,
    pub seed: u64,
    pub tuning: &'a Tuning,
}

/// What an observer sees of a run, at the start and after each iteration.
pub struct Glimpse<'a> {
    pub iteration: usize,
    pub messages: u64,
    game: &'a KnownMarket<'a>,
    action: &'a [f64],
}

impl Glimpse<'_> {
    pub fn purchases(&self) -> PerMicrogrid {
        self.game.purchases(self.action)
    }
}

/// Runs one of the methods that follow gradients. Also returns its last step.
pub fn solve(
    problem: &Problem,
    market: &Market,
    algorithm: Algorithm,
    observer: &mut dyn FnMut(&Glimpse),
) -> Result<(Outcome, f64), MethodError> {
    // The papers assume limits that can be met.
    let problem = &Problem { network: attainable(problem)?, ..problem.clone() };
    let (game, options) = set_up(problem, market, algorithm)?;
    let mut referee = Referee::new(&game, algorithm.tolerance);
    let mut watch = |progress: &Progress| {
        let Progress { iteration, messages, action, .. } = *progress;
        observer(&Glimpse { iteration, messages, game: &game, action });
        ControlFlow::Continue(())
    };
    let report = algorithms::drive(&game.arena(), &options, &mut |progress| referee.error(progress), &mut watch)?;
    let schedules = game.schedules(&report.action)?;
    let outcome = Outcome {
        rounds: report.iterations,
        limit_prices: game.limit_prices(&report.multipliers, &schedules),
        ..judge(problem, market, schedules, Verdict::doubted_for(warning(&report, algorithm)))?
    };
    Ok((outcome, report.step))
}

/// The bound that the method's paper puts on the step, if it gives one and the game meets its assumptions.
pub fn step_bound(problem: &Problem, market: &Market, algorithm: Algorithm) -> Result<Option<f64>, MethodError> {
    let (game, options) = set_up(problem, market, algorithm)?;
    let arena = game.arena();
    if arena.layout.agents.len() * arena.layout.dimension() > MOST_MEASURED_GRADIENTS {
        return Ok(None);
    }
    Ok(algorithms::bound_in(&arena, &options)?)
}

/// Refuses options that name what the problem lacks, and a graph or feeder that does not suit the algorithm, if any.
pub fn check(problem: &Problem, algorithm: Option<Algorithm>, tuning: &Tuning) -> Result<(), MethodError> {
    let fleets = Fleets::new(problem, true);
    match algorithm {
        Some(algorithm) => Ok(algorithms::check_graph(&fleets.layout, &options(problem, &fleets, algorithm)?)?),
        None => tuning.apply(Options::new(Method::GradientPlay), problem, &fleets.layout).map(drop),
    }
}

fn set_up<'a>(
    problem: &'a Problem,
    market: &'a Market,
    algorithm: Algorithm,
) -> Result<(KnownMarket<'a>, Options), MethodError> {
    let fleets = Fleets::new(problem, true);
    let options = options(problem, &fleets, algorithm)?;
    Ok((
        KnownMarket::new(problem, market, fleets, options.method, algorithm.tuning.scaling.unwrap_or_default()),
        options,
    ))
}

fn options(problem: &Problem, fleets: &Fleets, algorithm: Algorithm) -> Result<Options, MethodError> {
    let Algorithm { name, method, iterations, tolerance, seed, tuning } = algorithm;
    if problem.network.feeder().is_some() && !matches!(method, Method::Geno | Method::AsyncGeno) {
        return Err(MethodError::unsuited(format!(
            "{name} cannot respect a feeder limit; use geno, async-geno, price-model or exact, or remove the feeder"
        )));
    }
    let copied: usize = fleets.each.iter().map(|fleet| fleet.agents * fleet.purchase_start()).sum();
    if copied > MOST_COPIED_VALUES && matches!(method, Method::GradientTracking | Method::PushPull | Method::OnePoint) {
        return Err(MethodError::unsuited(format!(
            "with {name} each device copies its microgrid's schedule, which makes {copied} values; the limit is \
             {MOST_COPIED_VALUES}, so use gradient-play, geno or price-model"
        )));
    }
    let mut options = Options::new(method);
    (options.max_iterations, options.tolerance, options.seed) = (iterations, tolerance, seed);
    tuning.apply(options, problem, &fleets.layout)
}

fn warning(report: &Report, algorithm: Algorithm) -> Option<String> {
    let (name, iterations) = (algorithm.name, report.iterations);
    let diverged = format!("{name} diverged after {iterations} iterations with a step of {:.3e}", report.step);
    match report.stop {
        Stop::Converged => None,
        Stop::Diverged if algorithm.tuning.step.is_some() => Some(format!(
            "{diverged}: its iterates do not settle, so these setpoints are not the equilibrium; \
             lower the step, or leave it out"
        )),
        Stop::Diverged => Some(format!(
            "{diverged}: its iterates do not settle at any step, as happens where the price has a corner; use exact"
        )),
        _ => Some(format!(
            "{name} has not converged after {iterations} iterations: the estimated relative error is {:.1e}; \
             raise max_rounds, or use exact",
            report.error.unwrap_or(f64::INFINITY)
        )),
    }
}

impl From<algorithms::Error> for MethodError {
    fn from(error: algorithms::Error) -> Self {
        let key = match error {
            algorithms::Error::Option { name, .. } => name,
            algorithms::Error::Graph(_) => "graph",
            _ => "name",
        };
        Self::Unsuited { field: format!("method.{key}"), message: error.to_string() }
    }
}
