//! What each store can reach by itself, whatever the rest of its microgrid does.

use crate::model::{Device, Store, Target, Variable, rounded};

/// A change below this share of a store's capacity is rounding, and gets no warning.
pub const ROUNDING: f64 = 1e-8;

/// Brings the reading, the least energy and the target within reach, and returns the warnings.
pub fn reconcile(device: &mut Device, slots: usize) -> Vec<String> {
    let Some((state, Store { capacity, target })) = device.store() else { return Vec::new() };
    let (index, reading, rounding, mut notes) = (state.variable, state.initial, ROUNDING * capacity, Vec::new());
    let (formulation, initial) = (&mut device.formulation, reading.clamp(0.0, capacity));
    formulation.states[0].initial = initial;
    if (reading - initial).abs() > rounding {
        let (reading, taken) = (rounded(reading), rounded(initial));
        notes.push(format!("the energy reading {reading} is outside 0 to capacity; it is taken as {taken}"));
    }

    let (mut fullest, mut most_at_target) = (initial, initial);
    let mut under = initial < formulation.variables[index].low[0] - rounding;
    for t in 0..slots {
        let state = &formulation.states[0];
        let most = state.drift(t, fullest) + formulation.input_range(state, t).1;
        let Variable { low, high, .. } = &mut formulation.variables[index];
        fullest = most.min(high[t]);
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
