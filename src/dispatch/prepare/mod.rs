//! Reality outranks the plan: readings and targets that no schedule could honour are moved, with a warning.

mod elastic;
mod greedy;
mod shortfall;
mod stores;
mod switching;
mod yielding;

use super::SolveError;
use super::program::Program;
use crate::model::{Device, Microgrid, Network, Problem};
use crate::threads;

/// Makes readings and targets agree with reality, and returns a warning for each change. Afterwards a schedule exists
/// that meets every limit but the network's named ones, which yield last, in the solver.
pub fn prepare(problem: &mut Problem) -> Result<Vec<String>, SolveError> {
    if problem.network.named().is_empty() {
        rest_reactive(problem);
    }
    if problem.network.feeder().is_some() {
        let mut joint = problem.without_named_limits();
        relax(&mut joint)?;
        problem.microgrids = joint.microgrids;
    } else {
        // Nothing joins them yet, so one microgrid's trouble costs the others neither time nor a target.
        let (horizon, size) = (problem.horizon, problem.size());
        let alone = |grid| {
            let mut alone = Problem::alone(grid, horizon);
            relax(&mut alone).map(|()| alone.microgrids)
        };
        let relaxed = threads::try_map(size, std::mem::take(&mut problem.microgrids), alone)?;
        problem.microgrids = relaxed.into_iter().flatten().collect();
    }
    if let Some(microgrids) = within_named_limits(problem) {
        problem.microgrids = microgrids;
    }
    Ok(take_warnings(problem, |_, _, _| true))
}

/// Reactive power is of no use without a limit, and its rows would slow every solve.
fn rest_reactive(problem: &mut Problem) {
    let devices = problem.microgrids.iter_mut().flat_map(|grid| &mut grid.devices);
    for Device { formulation, .. } in devices.filter(|device| device.formulation.is_reactive()) {
        formulation.variables.iter_mut().for_each(|x| x.high = 0.0.into());
        (formulation.rows, formulation.exclusions) = Default::default();
    }
}

/// Microgrids whose stores or loads have yielded, with a warning for each change.
#[derive(Clone, Debug, PartialEq)]
pub struct Yielded {
    pub microgrids: Vec<Microgrid>,
    pub warnings: Vec<String>,
}

/// For a prepared problem whose measured limits have got factors since: what has to yield to them does so.
pub fn yield_to_limits(problem: &mut Problem) -> Option<Yielded> {
    let yielded = within_named_limits(problem)?;
    let before = std::mem::replace(&mut problem.microgrids, yielded);
    let warnings = take_warnings(problem, |h, d, device| device.shortfall != before[h].devices[d].shortfall);
    Some(Yielded { microgrids: problem.microgrids.clone(), warnings })
}

/// A prepared problem's network, with the bounds that no schedule can meet moved out by the least breach.
pub fn attainable(problem: &Problem) -> Result<Network, SolveError> {
    if problem.network.named().is_empty() {
        return Ok(problem.network.clone());
    }
    Ok(elastic::least_loss(problem, |soft, t| soft.kept(t))?.1)
}

/// Named limits end no horizon: where the solver fails on the way, they are missed by more than they need be.
fn within_named_limits(problem: &Problem) -> Option<Vec<Microgrid>> {
    let failed = |error: &SolveError| tracing::warn!(%error, "no store or load could yield to the network's limits");
    yielding::to_named_limits(problem).inspect_err(failed).ok()?
}

/// `is_new` says of each device whether its shortfall is still to be told.
fn take_warnings(problem: &mut Problem, is_new: impl Fn(usize, usize, &Device) -> bool) -> Vec<String> {
    let mut warnings = Vec::new();
    for (h, grid) in problem.microgrids.iter_mut().enumerate() {
        for (d, device) in grid.devices.iter_mut().enumerate() {
            device.warnings.extend(shortfall::warning(device, problem.horizon.slots).filter(|_| is_new(h, d, device)));
            let placed = |note| format!("microgrids.{}.{}.{}: {note}", grid.name, device.kind.table, device.name);
            warnings.extend(device.warnings.drain(..).map(placed));
        }
    }
    warnings
}

fn relax(problem: &mut Problem) -> Result<(), SolveError> {
    for device in problem.microgrids.iter_mut().flat_map(|grid| &mut grid.devices) {
        stores::reconcile(device, problem.horizon.slots);
    }
    switching::relax(problem)
}

impl Program {
    /// Solves a prepared problem with one direction a slot. Returns whether wasting energy would have paid.
    pub fn solve_one_way(&mut self) -> Result<bool, SolveError> {
        match self.solve_guided(None) {
            // The directions left no schedule; those of a schedule known to be feasible always leave that one.
            Err(stalled) if self.directions_fixed => {
                let feasible = elastic::witness(&self.problem)?.ok_or(stalled)?;
                Ok(self.solve_guided(Some(&feasible))?)
            }
            outcome => Ok(outcome?),
        }
    }
}
