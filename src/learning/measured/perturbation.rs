//! Probes around a plan, from which the factors can be told. Every slot is perturbed in a direction of its own.

use rand::{Rng, RngExt};

use super::log::{Log, Powers};
use crate::model::Problem;

/// A step is about this share of a power's size: far above a power flow's error, and short enough to be linear.
const STEP: f64 = 0.01;

/// The rounds that give two slopes for each power.
pub fn rounds(log: &Log, slots: usize) -> usize {
    (2 * log.sizes.len()).div_ceil(slots).max(2).min(log.sizes.len())
}

/// `together` raises all powers, which shows the direction of each flow and the slope of the price.
pub fn around(plan: &Powers, problem: &Problem, log: &Log, together: bool, random: &mut impl Rng) -> Powers {
    let typical = log.scale / (log.sizes.len() as f64).sqrt();
    let mut probe = plan.clone();
    for (place, (powers, size)) in probe.iter_mut().zip(&log.sizes).enumerate() {
        let connection = problem.microgrids.get(place).map(|grid| &grid.connection);
        for (t, power) in powers.iter_mut().enumerate() {
            let sign = if together || random.random_bool(0.5) { 1.0 } else { -1.0 };
            let step = sign * STEP * (size * typical).sqrt() * random.random_range(0.5..1.5);
            let (low, high) = connection.map_or((f64::NEG_INFINITY, f64::INFINITY), |limits| limits.bounds(t));
            let [with, against] = [*power + step, *power - step].map(|moved| moved.max(low).min(high));
            *power = if (with - *power).abs() >= 0.5 * (against - *power).abs() { with } else { against };
        }
    }
    probe
}
