//! Distributed equilibrium seeking on a game and a graph of your own.
//!
//! Agents form clusters. The agents of a cluster choose its variables together so as to minimise the sum of their
//! costs, and the clusters compete. Describe that with [`Game`], pick a [`Method`] and call [`solve`].
//!
//! ```
//! use gridnash::game::{Agent, Cluster, Game, Method, Options, Stop, solve};
//!
//! /// Two firms sell at the price `12 − total output`. Each pays 3 a unit.
//! struct Duopoly;
//!
//! impl Game for Duopoly {
//!     fn clusters(&self) -> Vec<Cluster> {
//!         vec![Cluster::new(1, 1); 2]
//!     }
//!
//!     fn cost(&self, agent: Agent, output: &[f64]) -> f64 {
//!         (3.0 - (12.0 - output[0] - output[1])) * output[agent.cluster]
//!     }
//! }
//!
//! let report = solve(&Duopoly, &Options::new(Method::GradientTracking))?;
//! assert_eq!(report.stop, Stop::Converged);
//! assert!(report.action.iter().all(|output| (output - 3.0).abs() < 1e-5));
//! # Ok::<(), gridnash::game::Error>(())
//! ```

mod async_geno;
mod context;
mod definition;
mod divergence;
mod driver;
mod geno;
mod gradient_play;
mod gradient_tracking;
mod graph;
mod jacobian;
mod layout;
mod network;
mod one_point;
mod options;
mod push_pull;
mod report;
mod residual;
mod sphere;
mod step_bound;
#[cfg(test)]
mod tests;
mod trackers;
mod weights;

pub use definition::{Agent, Ball, Cluster, Game, SharedLimit};
pub use network::{Network, Topology};
pub use options::{Estimator, Method, Options};
pub use report::{Error, Progress, Report, Stop};

pub(crate) use context::{Context, Curvature};
pub(crate) use driver::{check_graph, drive};
pub(crate) use layout::Layout;
pub(crate) use one_point::Learners;
use report::Iteration;
pub(crate) use sphere::Sphere;
pub(crate) use step_bound::bound_in;

use std::ops::ControlFlow;

/// Seeks the Nash equilibrium of `game`; with shared limits, the variational equilibrium.
///
/// # Errors
/// If the game is malformed, an option is out of range, or the game or the graph breaks the method's assumptions.
pub fn solve(game: &dyn Game, options: &Options) -> Result<Report, Error> {
    solve_observed(game, options, |_| ControlFlow::Continue(()))
}

/// Like [`solve`], and shows `observer` the start and every iteration. The observer can end the run.
///
/// # Errors
/// As for [`solve`].
pub fn solve_observed(
    game: &dyn Game,
    options: &Options,
    mut observer: impl FnMut(&Progress<'_>) -> ControlFlow<()>,
) -> Result<Report, Error> {
    let context = jacobian::measure(game, options)?;
    let mut residual = residual::Residual::new(&context, options.tolerance);
    drive(&context, options, &mut |progress| residual.error(progress), &mut observer)
}

/// The bound that the method's paper puts on the step, for this game and graph.
///
/// The game's constants are measured at the start point, so they are exact for quadratic costs. The bounds are far
/// below the steps that work. There is none for a game that is not strongly monotone, nor for [`Method::Geno`],
/// [`Method::AsyncGeno`] and [`Method::OnePoint`].
///
/// # Errors
/// As for [`solve`].
pub fn step_bound(game: &dyn Game, options: &Options) -> Result<Option<f64>, Error> {
    bound_in(&jacobian::measure(game, options)?, options)
}
