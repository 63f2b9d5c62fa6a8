//! Loads formulations into the kernel, if they fit it.

use crate::dispatch::columns::Columns;
use crate::model::{Formulation, Microgrid, Problem};
use crate::numerics::kernel::{Block, Chain, Kernel, Place, VariablesMut};
use crate::threads;

/// The most entries of all blocks' matrices, each of slots × slots: 1.6 GB.
const MOST_ENTRIES: f64 = 1e8;
/// What an operation by device costs beside one through time, with the idle lanes of its packs.
const DENSE_WEIGHT: f64 = 2.5;

/// Whether a Newton step takes fewer operations device by device than through time.
pub fn is_cheapest(problem: &Problem, has_total: bool) -> bool {
    let devices = problem.microgrids.iter().flat_map(|grid| &grid.devices);
    let states = devices.filter(|device| device.formulation.state.is_some()).count() as f64;
    let (blocks, slots) = (problem.microgrids.len() as f64, problem.horizon.slots as f64);
    // A block's inverse factor takes slots³/3, and its Schur complement half as much.
    let by_device =
        if has_total { blocks / 2.0 + 1.0 / 3.0 } else { 1.0 / 3.0 } * slots.powi(3) + states * slots.powi(2);
    // Whole tiles lengthen a stage by about 7, and each variable's sparse products are worth about 120 operations.
    let through_time = slots * (states + 7.0).powi(3) + 120.0 * problem.size() as f64;
    DENSE_WEIGHT * by_device < through_time && blocks * slots * slots <= MOST_ENTRIES
}

/// The kernel, with the place of each column by microgrid.
pub fn load(problem: &Problem, columns: &[Columns], has_total: bool) -> Option<(Kernel, Vec<Vec<Place>>)> {
    let grids = problem.microgrids.iter().zip(columns);
    let blocks = threads::try_map(problem.size(), grids, |(grid, own)| block(grid, own).ok_or(())).ok()?;
    let (mut blocks, places): (Vec<_>, Vec<_>) = blocks.into_iter().unzip();
    if !has_total {
        return Some((Kernel::alone(blocks.pop()?), places));
    }
    let total_unit: f64 = columns.iter().map(|columns| columns.unit).sum();
    let shares = columns.iter().map(|columns| columns.unit / total_unit);
    Some((Kernel::coupled(blocks.into_iter().zip(shares), problem.horizon.slots), places))
}

pub fn variables_mut<'a>(
    kernel: &'a mut Kernel,
    places: &[Vec<Place>],
    address: Option<(usize, usize)>,
) -> VariablesMut<'a> {
    match address {
        Some((h, column)) => kernel.blocks_mut()[h].variables_mut(places[h][column]),
        None => kernel.total_mut(),
    }
}

/// A state with one or two inputs is a chain, and any other variable that supplies the balance is a row.
fn block(grid: &Microgrid, columns: &Columns) -> Option<(Block, Vec<Place>)> {
    let states = || grid.devices.iter().flat_map(|device| &device.formulation.state);
    let offsets: Vec<Vec<f64>> =
        states().map(|state| state.offset.as_slice().iter().map(|offset| offset / columns.unit).collect()).collect();
    let (mut places, mut chains) = (vec![None; columns.count()], Vec::new());
    for (d, Formulation { variables, state, rows, .. }) in
        grid.devices.iter().map(|device| &device.formulation).enumerate()
    {
        if !rows.is_empty() {
            return None;
        }
        if let Some(state) = state {
            let ((first, effect), second) = match &state.inputs[..] {
                [first] => (first, None),
                [first, second] => (first, Some(second)),
                _ => return None,
            };
            let parts = [Some(*first), second.map(|input| input.0), Some(state.variable)];
            for (part, variable) in parts.into_iter().enumerate().filter_map(|(part, x)| Some((part, x?))) {
                if places[columns.of(d, variable)].replace(Place::Chain(chains.len(), part)).is_some() {
                    return None;
                }
            }
            chains.push(Chain {
                initial: state.initial / columns.unit,
                keep: state.keep.as_slice(),
                effect: [effect.as_slice(), second.map_or(&[0.0], |input| input.1.as_slice())],
                offset: &offsets[chains.len()],
                supply: parts.map(|part| part.map_or(0.0, |x| variables[x].supply())),
            });
        }
        let is_placed = |i: usize| places[columns.of(d, i)].is_some() || variables[i].supply() == 1.0;
        if !(0..variables.len()).all(is_placed) {
            return None;
        }
    }
    let mut rows = 0;
    let row = |place: Option<Place>| {
        rows += usize::from(place.is_none());
        place.unwrap_or(Place::Row(rows - 1))
    };
    let places = places.into_iter().map(row).collect();
    Some((Block::new(grid.demand.iter().map(|demand| demand / columns.unit), rows, &chains), places))
}
