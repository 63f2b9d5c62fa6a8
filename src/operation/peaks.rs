//! The level up to which imports cost no peak charge, because the period will reach it anyway.

use super::forecast::MEMBERS;
use super::worth::Outlook;
use crate::model::{Device, Microgrid, Problem, Role};

const BISECTIONS: usize = 16;

/// By microgrid and peak charge.
pub type Levels = Vec<Vec<f64>>;

/// A problem's peak charges, by microgrid.
pub fn charges(problem: &mut Problem) -> impl Iterator<Item = impl Iterator<Item = &mut Device>> {
    problem.microgrids.iter_mut().map(|grid| grid.devices.iter_mut().filter(|device| device.kind.role == Role::Peak))
}

/// The peaks that are paid for whatever the first slot imports.
pub fn paid(problem: &Problem) -> Levels {
    let of = |grid: &Microgrid| {
        let level = |x: &Device| {
            x.formulation.state.as_ref().map(|state| state.initial.max(x.formulation.variables[state.variable].low[0]))
        };
        grid.with_role(Role::Peak).filter_map(level).collect()
    };
    problem.microgrids.iter().map(of).collect()
}

/// Takes these peaks as paid for, where they are higher.
pub fn set_paid(problem: &mut Problem, levels: &Levels) {
    for (charge, &level) in charges(problem).zip(levels).flat_map(|(charges, levels)| charges.zip(levels)) {
        let Some(state) = &mut charge.formulation.state else { continue };
        state.initial = state.initial.max(level);
        let room = 2.0 * state.initial;
        charge.formulation.variables.iter_mut().for_each(|x| x.high = x.high.map(|high| high.max(room)));
    }
}

/// Of the first so many slots, those that lie in the same period as the first.
pub fn slots_in_period(charge: &Device, slots: usize) -> usize {
    let state = charge.formulation.state.as_ref();
    (1..slots).find(|&t| state.is_some_and(|state| state.keep[t] == 0.0)).unwrap_or(slots)
}

/// The level to hold in the present slot, given that `level` is free.
///
/// Stores that run empty before the load falls let the peak jump. So once they are called on, the level rises to the
/// least that they can hold through the coming day in half of the members.
pub fn to_hold(outlook: &Outlook, charge: &Device, level: f64) -> f64 {
    let devices = outlook.grid.named_devices();
    let load = |member: usize, t: usize| {
        let supply = |(d, device): (usize, &Device)| match device.kind.role {
            Role::Storage => 0.0,
            Role::Dispatchable => device.formulation.rated_supply(t).1,
            _ => outlook.supply(d, member, t),
        };
        outlook.demand(member, t) - devices.iter().enumerate().map(supply).sum::<f64>()
    };
    if !charge.counts(0) || load(0, 0) <= level {
        return level;
    }
    let slots = slots_in_period(charge, outlook.planned.len().min((24.0 / outlook.hours).ceil() as usize));
    let least = |member: usize| {
        let loads: Vec<f64> = (0..slots).map(|t| if charge.counts(t) { load(member, t) } else { f64::MIN }).collect();
        let (mut low, mut high) = (level, loads.iter().copied().fold(level, f64::max));
        if can_hold(outlook.grid, &loads, low) {
            return low;
        }
        for _ in 0..BISECTIONS {
            let middle = (low + high) / 2.0;
            *(if can_hold(outlook.grid, &loads, middle) { &mut high } else { &mut low }) = middle;
        }
        high
    };
    let mut levels: Vec<f64> = (0..MEMBERS).map(least).collect();
    levels.sort_by(f64::total_cmp);
    levels[MEMBERS / 2]
}

/// Whether the stores keep these loads to `level` if they refill whenever there is room under it.
fn can_hold(grid: &Microgrid, loads: &[f64], level: f64) -> bool {
    let stores = grid.with_role(Role::Storage).filter_map(|device| Some((&device.formulation, device.store()?.0)));
    let mut stores: Vec<_> = stores.map(|(formulation, state)| (formulation, state, state.initial)).collect();
    let (mut ranges, mut values) = (Vec::new(), Vec::new());
    loads.iter().enumerate().all(|(t, load)| {
        ranges.clear();
        ranges.extend(stores.iter().map(|(formulation, state, energy)| {
            let stored = &formulation.variables[state.variable];
            formulation.supply_range(state, t, *energy, (stored.low[t].min(*energy), stored.high[t].max(*energy)))
        }));
        let (least, most) = ranges.iter().fold((0.0, 0.0), |sum, range| (sum.0 + range.0, sum.1 + range.1));
        let wanted = (load - level).max(least);
        for ((formulation, state, energy), (low, high)) in stores.iter_mut().zip(&ranges) {
            let supply = if wanted > 0.0 {
                wanted * high / most
            } else if least < 0.0 {
                wanted * low / least
            } else {
                0.0
            };
            formulation.operate(t, *energy, supply, &mut values);
            *energy = values[state.variable];
        }
        wanted <= most
    })
}
