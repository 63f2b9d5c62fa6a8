//! What a load's own demand must go without, so that the microgrid's demand is served.
//!
//! Each load's store gets one more input, its shortfall, which is at most what drains the store in that slot. The least
//! shortfall that the elastic program finds is then taken off the drain, so no method ever sees that input.

use super::elastic::{Aim, Attempt, Soft, attempt};
use super::stores::{ROUNDING, waive};
use crate::dispatch::SolveError;
use crate::model::{Device, Problem, Role, Schedule, Variable, rounded};

fn loads(problem: &mut Problem) -> impl Iterator<Item = (usize, usize, &mut Device)> {
    let grids = problem.microgrids.iter_mut().enumerate();
    let devices = grids.flat_map(|(h, grid)| grid.devices.iter_mut().enumerate().map(move |(d, one)| (h, d, one)));
    devices.filter(|(_, _, device)| device.kind.role == Role::Load)
}

/// The problem in which each load has its shortfall as its last variable.
pub fn opened(problem: &Problem) -> Problem {
    let mut open = problem.clone();
    for (_, _, Device { formulation, .. }) in loads(&mut open) {
        let Some(state) = &mut formulation.state else { continue };
        state.inputs.push((formulation.variables.len(), 1.0.into()));
        formulation.variables.push(Variable { high: state.offset.map(|offset| -offset), ..Variable::default() });
    }
    open
}

/// `aim` bounds the stores meanwhile. If no shortfall is enough, nothing changes.
pub fn spare_demand(
    problem: &mut Problem,
    guide: Option<&[Schedule]>,
    aim: impl Fn(&Soft, usize) -> Aim,
) -> Result<Attempt, SolveError> {
    let attempt = attempt(&opened(problem), guide, aim)?;
    let Ok(schedules) = &attempt else { return Ok(attempt) };
    let slots = problem.horizon.slots;
    for (h, d, Device { formulation, shortfall, .. }) in loads(problem) {
        let Some(state) = &mut formulation.state else { continue };
        let lacking = schedules[h].devices[d][formulation.variables.len()].iter();
        lacking.enumerate().for_each(|(t, &energy)| waive(state, shortfall, t, energy, slots));
    }
    Ok(attempt)
}

pub fn warning(device: &Device, slots: usize) -> Option<String> {
    let (state, store) = device.store()?;
    let first = (0..slots).find(|&t| device.shortfall[t] > ROUNDING * (store.capacity - state.offset[t]))?;
    let all = rounded((0..slots).map(|t| device.shortfall[t]).sum());
    Some(format!(
        "has a shortfall of {all}, first in slot {first} (counted from 0); its own limits, or the power that demand \
         leaves, do not serve it in full"
    ))
}
