//! What each store can reach by itself, whatever the rest of its microgrid does.

use super::shortfall;
use crate::model::{Device, Store, Target, Variable, rounded};

/// A change below this share of a store's capacity is rounding, and gets no warning.
pub const ROUNDING: f64 = 1e-8;

/// Brings the reading, the drain, the least and most energy and the target within reach, and returns the warnings.
pub fn reconcile(device: &mut Device, slots: usize) -> Vec<String> {
    let Some((state, Store { capacity, target })) = device.store() else { return Vec::new() };
    let (index, reading, rounding, mut notes) = (state.variable, state.initial, ROUNDING * capacity, Vec::new());
    let initial = reading.clamp(0.0, capacity);
    device.formulation.states[0].initial = initial;
    if (reading - initial).abs() > rounding {
        let (reading, taken) = (rounded(reading), rounded(initial));
        notes.push(format!("the energy reading {reading} is outside 0 to capacity; it is taken as {taken}"));
    }

    let reach = serve_drain(device, capacity, slots);
    if raise_maximum(device, &reach) > rounding {
        let initial = rounded(initial);
        notes.push(format!("from energy {initial} it cannot keep to energy_max; it stays as near as it can"));
    }

    let formulation = &mut device.formulation;
    let (mut fullest, mut most_at_target) = (initial, initial);
    let mut under = initial < formulation.variables[index].low[0] - rounding;
    for t in 0..slots {
        let state = &formulation.states[0];
        let most = state.drift(t, fullest) + formulation.input_range(state, t).1;
        let Variable { low, high, .. } = &mut formulation.variables[index];
        fullest = most.min(high[t]).max(0.0);
        under |= fullest < low[t] - rounding;
        low.set(t, low[t].min(fullest), slots);
        if target.is_some_and(|target| target.slot == t) {
            most_at_target = fullest;
        }
    }
    if under {
        notes.push(format!("from energy {} it is under energy_min; it recovers as fast as it can", rounded(initial)));
    }

    let Some(target) = target else { return notes };
    let (state, energy) = (&formulation.states[0], &formulation.variables[index]);
    let floors = formulation.viable(state, slots, |t| (energy.low[t], energy.high[t]));
    let emptiest =
        |level: f64, t: usize| (state.drift(t, level) + formulation.input_range(state, t).0).max(floors[t].0);
    let reachable = target.energy.max((0..=target.slot).fold(initial, emptiest)).min(most_at_target);
    notes.extend(move_target(&mut formulation.variables[index], reachable, "at its power limits"));
    notes
}

/// Waives what drains the store beyond all that it can take. Returns the most that it can hold in each slot.
fn serve_drain(device: &mut Device, capacity: f64, slots: usize) -> Vec<f64> {
    let mut level = device.formulation.states[0].initial;
    let fullest = |t: usize| {
        let state = &device.formulation.states[0];
        let most = state.drift(t, level) + device.formulation.input_range(state, t).1;
        if most < 0.0 {
            shortfall::waive(device, t, -most, slots);
        }
        level = most.clamp(0.0, capacity);
        level
    };
    (0..slots).map(fullest).collect()
}

/// Raises the most energy where the store cannot come down to it, or needs more for its drain. Returns how far.
fn raise_maximum(device: &mut Device, fullest: &[f64]) -> f64 {
    let (formulation, slots) = (&mut device.formulation, fullest.len());
    let (index, mut emptiest, mut raised) = (formulation.states[0].variable, formulation.states[0].initial, 0.0);
    let needed = formulation.viable(&formulation.states[0], slots, |t| (0.0, fullest[t]));
    for t in 0..slots {
        let state = &formulation.states[0];
        let least = state.drift(t, emptiest) + formulation.input_range(state, t).0;
        let Variable { low, high, .. } = &mut formulation.variables[index];
        emptiest = least.max(needed[t].0).max(low[t]).min(fullest[t]);
        raised = f64::max(raised, emptiest - high[t]);
        high.set(t, high[t].max(emptiest), slots);
    }
    raised
}

/// Makes `reachable` the target, unless the present one admits it.
pub fn move_target(energy: &mut Variable, reachable: f64, cause: &str) -> Option<String> {
    let Store { capacity, target } = energy.store.as_mut()?;
    let old @ Target { energy: wanted, under, over, .. } = (*target)?;
    let miss = (wanted - under - reachable).max(reachable - wanted - over);
    if miss <= 0.0 {
        return None;
    }
    *target = Some(Target { energy: reachable, under: 0.0, over: 0.0, ..old });
    (miss > ROUNDING * *capacity).then(|| {
        format!(
            "energy_final {} is out of reach {cause}; the nearest, {}, is used",
            rounded(wanted),
            rounded(reachable)
        )
    })
}
