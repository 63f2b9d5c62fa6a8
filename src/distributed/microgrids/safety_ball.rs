//! A ball inside a microgrid's feasible set, in which the payoff-based method can probe.
//!
//! The purchase follows from the balance and is no variable here. The set can still be flat: an end condition with no
//! tolerance, bounds that meet, solar power at night. The ball leaves out those directions, and any that are nearly
//! as thin, since they would shrink it to nothing.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::fleet::Fleet;
use crate::dispatch::{Projector, SolveError};
use crate::distributed::algorithms::{Ball, Sphere};
use crate::model::vector::{dot, norm};
use crate::model::{Formulation, Microgrid, Role, Source};

/// Pairs of opposite corners whose projections are averaged into the centre.
const CORNER_PAIRS: usize = 16;
/// A direction with less room than this share of the widest variable's range is held.
const THIN: f64 = 1e-3;

/// `low ≤ Σ coefficient · power ≤ high`
struct Slab {
    terms: Vec<(usize, f64)>,
    low: f64,
    high: f64,
}

/// The ball in variables that each stand for `units` of power.
pub fn safety_ball(
    grid: &Microgrid,
    fleet: &Fleet,
    units: &[f64],
    projector: &mut Projector,
) -> Result<Sphere, SolveError> {
    let bounds: Vec<(f64, f64)> = fleet.bounds().collect();
    let powers = centre(fleet, &bounds, projector)?;
    let centre: Vec<f64> = powers.iter().zip(units).map(|(power, unit)| power / unit).collect();
    let widest = bounds.iter().zip(units).map(|((low, high), unit)| (high - low) / unit).fold(0.0, f64::max);
    let mut sphere = Sphere::new(Ball { centre, radius: if widest > 0.0 { widest } else { 1.0 } });

    for (variable, (low, high)) in bounds.into_iter().enumerate() {
        let room = f64::min(high - powers[variable], powers[variable] - low) / units[variable];
        if room > THIN * widest {
            sphere.ball.radius = sphere.ball.radius.min(room);
        } else {
            sphere.freeze(variable);
        }
    }
    for slab in slabs(grid, fleet) {
        let mut normal = vec![0.0; units.len()];
        slab.terms.iter().for_each(|&(variable, coefficient)| normal[variable] = coefficient * units[variable]);
        let value = dot(&normal, &sphere.ball.centre);
        let room = f64::min(slab.high - value, value - slab.low) / norm(&normal);
        if room > THIN * widest {
            sphere.ball.radius = sphere.ball.radius.min(room);
        } else {
            sphere.hold(normal);
        }
    }
    Ok(sphere)
}

/// A mean of feasible points on all sides of the set lies well inside it.
fn centre(fleet: &Fleet, bounds: &[(f64, f64)], projector: &mut Projector) -> Result<Vec<f64>, SolveError> {
    let mut random = ChaCha8Rng::seed_from_u64(0);
    let mut centre = vec![0.0; bounds.len()];
    for pair in 0..CORNER_PAIRS {
        // The first pair supplies least and most, which reaches both limits of the connection.
        let supplies = fleet.rows.iter().flat_map(|row| row.low.iter().map(|_| row.supply > 0.0));
        let sides: Vec<bool> = supplies.map(|supplies| if pair == 0 { supplies } else { random.random() }).collect();
        for flipped in [false, true] {
            let corner =
                bounds.iter().zip(&sides).map(|(&(low, high), &side)| if side == flipped { low } else { high });
            let mut point = fleet.balanced(corner.collect());
            projector.project(&mut point)?;
            centre.iter_mut().zip(point).for_each(|(mean, power)| *mean += power / (2 * CORNER_PAIRS) as f64);
        }
    }
    Ok(centre)
}

/// The limits that bind several powers: the connection, shared ratings, ramps and stored energy.
fn slabs(grid: &Microgrid, fleet: &Fleet) -> Vec<Slab> {
    let slots = fleet.slots();
    let mut slabs = Vec::new();
    for (slot, demand) in fleet.demand.iter().enumerate() {
        let (low, high) = grid.connection.bounds(slot);
        let terms = fleet.rows.iter().enumerate().map(|(place, row)| (place * slots + slot, row.supply)).collect();
        slabs.push(Slab { terms, low: demand - high, high: demand - low });
    }
    for limit in grid.with_role(Role::Limit).flat_map(|device| &device.formulation.rows) {
        let members =
            (0..grid.devices.len()).filter(|&d| limit.terms.iter().any(|term| term.source == Source::Supply(d)));
        let rows: Vec<_> = members.flat_map(|d| fleet.rows_of(d)).collect();
        for t in 0..slots {
            let terms = rows.iter().map(|(row, first)| (first + t, row.supply)).collect();
            slabs.push(Slab { terms, low: limit.low[t], high: limit.high[t] });
        }
    }
    let mut first = 0;
    for formulation @ Formulation { variables, state, .. } in grid.devices.iter().map(|device| &device.formulation) {
        let decisions = |count: usize| variables[..count].iter().filter(|x| x.is_decision()).count();
        let at = |variable: usize, slot: usize| (first + decisions(variable)) * slots + slot;
        if let Some(state) = state {
            let (mut drift, mut terms) = (state.initial, Vec::<(usize, f64)>::new());
            for t in 0..slots {
                // A state that is no decision is a sum of earlier inputs; one that is, is limited in its change.
                let (low, high) = if let Some((_, change)) = formulation.ramp() {
                    drift = state.drift(t, if t == 0 { state.initial } else { 0.0 });
                    terms = vec![(at(state.variable, t), 1.0)];
                    terms.extend(t.checked_sub(1).map(|before| (at(state.variable, before), -state.keep[t])));
                    let (low, high) = variables[change].bounds(t);
                    (low + drift, high + drift)
                } else {
                    drift = state.drift(t, drift);
                    terms.iter_mut().for_each(|term| term.1 *= state.keep[t]);
                    terms.extend(state.inputs.iter().map(|(input, effect)| (at(*input, t), effect[t])));
                    let (low, high) = variables[state.variable].bounds(t);
                    (low - drift, high - drift)
                };
                slabs.push(Slab { terms: terms.clone(), low, high });
            }
        }
        first += decisions(variables.len());
    }
    slabs
}
