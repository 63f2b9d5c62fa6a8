//! A source that runs before the horizon stops early if nothing can take its output.

use super::yielding;
use crate::dispatch::SolveError;
use crate::model::{Problem, Running};

const WARNING: &str = "no schedule keeps its min_up_hours and ramp_per_hour from its state before the horizon, so it \
    may stop or turn down at once; plan a longer horizon than is carried out, so that it sees the change coming";

/// [`yielding::relax`], and where that fails, with one such source released, or else with all.
pub fn relax(problem: &mut Problem) -> Result<(), SolveError> {
    let grids = problem.microgrids.iter().enumerate();
    let devices = grids.flat_map(|(h, grid)| grid.devices.iter().enumerate().map(move |(d, device)| ((h, d), device)));
    let running = devices.filter(|(_, device)| device.formulation.commitment.as_ref().is_some_and(|x| x.initial.on));
    let running: Vec<_> = running.map(|(place, _)| place).collect();
    if running.is_empty() {
        return yielding::relax(problem);
    }
    let original = problem.clone();
    let error = match yielding::relax(problem) {
        Err(error @ SolveError::Infeasible { .. }) => error,
        outcome => return outcome,
    };
    for released in running.chunks(1).chain((running.len() > 1).then_some(&running[..])) {
        problem.clone_from(&original);
        for &(h, d) in released {
            let (device, free) = (&mut problem.microgrids[h].devices[d], Running { on: true, ..Running::default() });
            if let Some(formulation) = device.formulation.starting_from(free, original.horizon.slots) {
                device.formulation = formulation;
                device.warnings.push(WARNING.into());
            }
        }
        if yielding::relax(problem).is_ok() {
            return Ok(());
        }
    }
    Err(error)
}
