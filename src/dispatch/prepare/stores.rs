//! What each store can reach by itself, whatever the rest of its microgrid does.

use crate::model::{Device, PerSlot, State, Store, Target, Variable, rounded};

/// A change below this share of a store's capacity is rounding, and gets no warning.
pub const ROUNDING: f64 = 1e-8;

/// Brings the reading, the drain, the least and most energy and the target within reach, and warns of each change.
pub fn reconcile(device: &mut Device, slots: usize) {
    let Some((_, Store { capacity, target })) = device.store() else { return };
    let Device { formulation, warnings, shortfall, .. } = device;
    let Some(mut state) = formulation.state.take() else { return };
    let (reading, initial, rounding) = (state.initial, state.initial.clamp(0.0, capacity), ROUNDING * capacity);
    state.initial = initial;
    if (reading - initial).abs() > rounding {
        let (reading, taken) = (rounded(reading), rounded(initial));
        warnings.push(format!("the energy reading {reading} is outside 0 to capacity; it is taken as {taken}"));
    }
    let inputs: Vec<_> = (0..slots).map(|t| formulation.input_range(&state, t)).collect();

    // What drains the store beyond all that it can take is waived.
    let (mut level, mut reach) = (initial, Vec::with_capacity(slots));
    for (t, (_, most)) in inputs.iter().enumerate() {
        let most = state.drift(t, level) + most;
        if most < 0.0 {
            waive(&mut state, shortfall, t, -most, slots);
        }
        level = most.clamp(0.0, capacity);
        reach.push(level);
    }

    // The most energy rises where the store cannot come down to it, or needs more for its drain.
    let needed = formulation.viable(&state, slots, |t| (0.0, reach[t]));
    let Variable { low, high, .. } = &mut formulation.variables[state.variable];
    let (mut emptiest, mut over) = (initial, false);
    for t in 0..slots {
        emptiest = (state.drift(t, emptiest) + inputs[t].0).max(needed[t].0).max(low[t]).min(reach[t]);
        over |= emptiest - high[t] > rounding;
        high.set(t, high[t].max(emptiest), slots);
    }
    if over {
        let initial = rounded(initial);
        warnings.push(format!("from energy {initial} it cannot keep to energy_max; it stays as near as it can"));
    }

    let (mut fullest, mut most_at_target, mut under) = (initial, initial, initial < low[0] - rounding);
    for t in 0..slots {
        fullest = (state.drift(t, fullest) + inputs[t].1).min(high[t]).max(0.0);
        under |= fullest < low[t] - rounding;
        low.set(t, low[t].min(fullest), slots);
        if target.is_some_and(|target| target.slot == t) {
            most_at_target = fullest;
        }
    }
    if under {
        let initial = rounded(initial);
        warnings.push(format!("from energy {initial} it is under energy_min; it recovers as fast as it can"));
    }

    if let Some(target) = target {
        let energy = &formulation.variables[state.variable];
        let floors = formulation.viable(&state, slots, |t| (energy.low[t], energy.high[t]));
        let emptiest = |level: f64, t: usize| (state.drift(t, level) + inputs[t].0).max(floors[t].0);
        let reachable = target.energy.max((0..=target.slot).fold(initial, emptiest)).min(most_at_target);
        warnings.extend(move_target(&mut formulation.variables[state.variable], reachable, "at its power limits"));
    }
    formulation.state = Some(state);
}

/// Takes `energy` off what drains a store in `slot`, and books it as a shortfall.
pub fn waive(state: &mut State, shortfall: &mut PerSlot, slot: usize, energy: f64, slots: usize) {
    state.offset.set(slot, (state.offset[slot] + energy).min(0.0), slots);
    shortfall.set(slot, shortfall[slot] + energy, slots);
}

/// Makes `reachable` the target, unless the present one admits it.
pub fn move_target(energy: &mut Variable, reachable: f64, cause: &str) -> Option<String> {
    let Store { capacity, target } = energy.store.as_mut()?;
    let old @ Target { energy: wanted, under, over, is_guide, .. } = (*target)?;
    let miss = (wanted - under - reachable).max(reachable - wanted - over);
    if miss <= 0.0 {
        return None;
    }
    *target = Some(Target { energy: reachable, under: 0.0, over: 0.0, ..old });
    (miss > ROUNDING * *capacity && !is_guide).then(|| {
        let (wanted, reachable) = (rounded(wanted), rounded(reachable));
        format!("energy_final {wanted} is out of reach {cause}; the nearest, {reachable}, is used")
    })
}
