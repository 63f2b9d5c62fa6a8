//! Reality outranks the plan: readings and targets that no schedule could honour are moved, with a warning.

mod elastic;
mod greedy;
mod shortfall;
mod stores;
mod switching;
mod yielding;

use super::SolveError;
use super::program::Program;
use crate::model::Problem;
use crate::threads;

/// Makes readings and targets agree with reality, and returns a warning for each change.
/// Afterwards a schedule exists that meets every limit but the network's, which yield last, in the solver.
pub fn prepare(problem: &mut Problem) -> Result<Vec<String>, SolveError> {
    if problem.network.feeder().is_some() {
        relax(problem)?;
    } else {
        // Nothing joins them, so one microgrid's trouble costs the others neither time nor a target.
        let (horizon, size) = (problem.horizon, problem.size());
        let alone = |grid| {
            let mut alone = Problem::alone(grid, horizon);
            relax(&mut alone).map(|()| alone.microgrids)
        };
        let relaxed = threads::try_map(size, std::mem::take(&mut problem.microgrids), alone)?;
        problem.microgrids = relaxed.into_iter().flatten().collect();
    }
    let mut warnings = Vec::new();
    for grid in &mut problem.microgrids {
        for device in &mut grid.devices {
            device.warnings.extend(shortfall::warning(device, problem.horizon.slots));
            let placed = |note| format!("microgrids.{}.{}.{}: {note}", grid.name, device.kind.table, device.name);
            warnings.extend(device.warnings.drain(..).map(placed));
        }
    }
    Ok(warnings)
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
