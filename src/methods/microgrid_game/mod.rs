//! The papers' methods on the game between microgrids.
//!
//! A cluster is a microgrid and an agent a device. It bears its own cost, and an equal share of what the microgrid
//! pays for purchases and shedding. A microgrid without devices is one agent.

mod fleet;
mod known_market;
mod network;
mod payoff;
mod referee;
mod safety_ball;
mod scaling;
#[cfg(test)]
mod tests;
mod tuning;

pub use payoff::PayoffBased;
pub use tuning::{GraphShape, Scaling, Tuning};

use std::ops::ControlFlow;

use super::game::{self, Method, Options, Progress, Report, Stop};
use super::outcome::unsearched_warning;
use super::{MethodError, MethodName, Outcome, Settings, Status};
use crate::dispatch::{attainable, nash_gap_and_unsearched};
use crate::model::{Market, PerMicrogrid, Problem, Schedule};
use fleet::Fleets;
use known_market::KnownMarket;
use referee::Referee;

/// Where every device keeps its own copy of its microgrid's schedule, the copies may hold this many values in all.
const MOST_COPIED_VALUES: usize = 2_000_000;
/// Measuring a game's constants takes a gradient for each agent and variable; past this many it is left undone.
const MOST_MEASURED_GRADIENTS: usize = 1_000_000;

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
    settings: &Settings,
    observer: &mut dyn FnMut(&Glimpse),
) -> Result<(Outcome, f64), MethodError> {
    // The papers assume limits that can be met.
    let problem = &Problem { network: attainable(problem)?, ..problem.clone() };
    let (game, options) = set_up(problem, market, settings)?;
    let mut referee = Referee::new(&game, settings.tolerance);
    let mut watch = |progress: &Progress| {
        let Progress { iteration, messages, action, .. } = *progress;
        observer(&Glimpse { iteration, messages, game: &game, action });
        ControlFlow::Continue(())
    };
    let report = game::drive(&game.arena(), &options, &mut |progress| referee.error(progress), &mut watch)?;
    let schedules = game.schedules(&report.action)?;
    let (nash_gap, unsearched) = nash_gap_and_unsearched(problem, market, &schedules)?;
    let outcome = Outcome {
        status: if report.stop == Stop::Converged { Status::Converged } else { Status::BudgetSpent },
        rounds: report.iterations,
        prices: market.quote(&Schedule::purchases(&schedules)),
        congestion_price: problem.feeder.as_ref().map(|_| game.congestion_price(&report.multipliers)),
        limit_prices: game.limit_prices(&report.multipliers, &schedules),
        measured: Vec::new(),
        nash_gap,
        warnings: warning(&report, settings).into_iter().chain(unsearched_warning(unsearched)).collect(),
        schedules,
    };
    Ok((outcome, report.step))
}

/// The bound that the method's paper puts on the step, if it gives one and the game meets its assumptions.
pub fn step_bound(problem: &Problem, market: &Market, settings: &Settings) -> Result<Option<f64>, MethodError> {
    let (game, options) = set_up(problem, market, settings)?;
    let arena = game.arena();
    if arena.layout.agents.len() * arena.layout.dimension() > MOST_MEASURED_GRADIENTS {
        return Ok(None);
    }
    Ok(game::bound_in(&arena, &options)?)
}

/// Refuses options that name what the problem lacks, and a graph or feeder that does not suit the chosen method.
pub fn check(problem: &Problem, settings: &Settings) -> Result<(), MethodError> {
    settings.name.check_choices(problem)?;
    let fleets = Fleets::new(problem, true);
    if method(settings.name).is_none() {
        return settings.tuning.apply(Options::new(Method::GradientPlay), problem, &fleets.layout).map(drop);
    }
    Ok(game::check_graph(&fleets.layout, &options(problem, &fleets, settings)?)?)
}

fn set_up<'a>(
    problem: &'a Problem,
    market: &'a Market,
    settings: &Settings,
) -> Result<(KnownMarket<'a>, Options), MethodError> {
    settings.name.check_choices(problem)?;
    let fleets = Fleets::new(problem, true);
    let options = options(problem, &fleets, settings)?;
    Ok((
        KnownMarket::new(problem, market, fleets, options.method, settings.tuning.scaling.unwrap_or_default()),
        options,
    ))
}

fn method(name: MethodName) -> Option<Method> {
    match name {
        MethodName::GradientPlay => Some(Method::GradientPlay),
        MethodName::GradientTracking => Some(Method::GradientTracking),
        MethodName::PushPull => Some(Method::PushPull),
        MethodName::Geno => Some(Method::Geno),
        MethodName::AsyncGeno => Some(Method::AsyncGeno),
        MethodName::OnePoint => Some(Method::OnePoint),
        MethodName::PriceModel | MethodName::PriceSignal | MethodName::Payoff | MethodName::Exact => None,
    }
}

fn options(problem: &Problem, fleets: &Fleets, settings: &Settings) -> Result<Options, MethodError> {
    let name = settings.name;
    let method = method(name).ok_or_else(|| MethodError::unsuited(format!("{name} is none of the papers' methods")))?;
    if problem.feeder.is_some() && !matches!(method, Method::Geno | Method::AsyncGeno) {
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
    (options.max_iterations, options.tolerance, options.seed) = (settings.budget(), settings.tolerance, settings.seed);
    settings.tuning.apply(options, problem, &fleets.layout)
}

fn warning(report: &Report, settings: &Settings) -> Option<String> {
    let (name, iterations) = (settings.name, report.iterations);
    let diverged = format!("{name} diverged after {iterations} iterations with a step of {:.3e}", report.step);
    match report.stop {
        Stop::Converged => None,
        Stop::Diverged if settings.tuning.step.is_some() => Some(format!(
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

impl From<game::Error> for MethodError {
    fn from(error: game::Error) -> Self {
        let key = match error {
            game::Error::Option { name, .. } => name,
            game::Error::Graph(_) => "graph",
            _ => "name",
        };
        Self::Unsuited { field: format!("method.{key}"), message: error.to_string() }
    }
}
