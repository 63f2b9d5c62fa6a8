//! From formulations to programs: feasibility, either-or choices, ties and limits.

mod backend;
mod choices;
mod columns;
pub mod coupling;
mod deviation;
mod directions;
mod error;
mod game;
mod layout;
mod network;
mod parabola;
mod prepare;
mod program;
mod projector;
mod responder;
#[cfg(test)]
pub mod tests;
mod ties;
mod units;

pub use choices::Choices;
pub use coupling::{Auxiliary, Coupling, Row, Term};
pub use deviation::{Deviation, Deviator, MARGIN, PriceCurve, best_deviations, relative_gap};
pub use error::SolveError;
pub use game::{Equilibrium, LinearGame, Solver, attainable};
pub use network::Headroom;
pub use prepare::prepare;
pub use projector::{Projector, nearest_schedules};
pub use responder::Responder;

use crate::model::{Market, Problem, Schedule};

/// What the microgrids could each save alone in `market`, summed, over the sum of their absolute costs.
pub fn nash_gap(problem: &Problem, market: &Market, schedules: &[Schedule]) -> Result<f64, SolveError> {
    Ok(nash_gap_and_unsearched(problem, market, schedules)?.0)
}

/// Also what the deviations that were too many to search might add to the gap.
pub fn nash_gap_and_unsearched(
    problem: &Problem,
    market: &Market,
    schedules: &[Schedule],
) -> Result<(f64, f64), SolveError> {
    let (deviations, prices) =
        (best_deviations(problem, market, schedules)?, market.quote(&Schedule::purchases(schedules)));
    let gap =
        |part: fn(&Deviation) -> f64| relative_gap(problem, schedules, &prices, deviations.iter().map(part).sum());
    Ok((gap(|each| each.saving), gap(|each| each.unsearched)))
}
