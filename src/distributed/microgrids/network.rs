//! The network's limits as the shared constraints `A·x ≤ b` of the papers.

use crate::model::{LimitPrice, Problem, Schedule};

/// A multiplier is dropped where the dispatch clears its bound by this share of what the value can move.
const SLACK: f64 = 1e-3;

/// One bound of a limit in one slot: `sign·Σ factor·power ≤ bound`.
pub struct Side {
    pub limit: usize,
    pub slot: usize,
    pub sign: f64,
    pub bound: f64,
    swing: f64,
}

/// The bounds that the devices' ratings can pass.
pub fn sides(problem: &Problem) -> Vec<Side> {
    let (network, mut sides) = (&problem.network, Vec::new());
    for slot in (0..problem.horizon.slots).filter(|_| !network.limits.is_empty()) {
        let ranges = network.ranges(&problem.microgrids, slot);
        for (index, limit) in network.limits.iter().enumerate() {
            let (least, most) = limit.reach(slot, &ranges);
            for (sign, reach, bound) in [(1.0, most, limit.max[slot]), (-1.0, least, limit.min[slot])] {
                if sign * reach > sign * bound && least < most {
                    let bound = sign * (bound - limit.offset[slot]);
                    sides.push(Side { limit: index, slot, sign, bound, swing: most - least });
                }
            }
        }
    }
    sides
}

/// The prices of the sides that hold under `schedules`, from their multipliers.
pub fn prices(problem: &Problem, sides: &[Side], multipliers: &[f64], schedules: &[Schedule]) -> Vec<LimitPrice> {
    let powers = problem.network.powers(&problem.microgrids, schedules);
    let price = |(&Side { limit, slot, sign, bound, swing }, &multiplier): (&Side, &f64)| {
        let terms = problem.network.limits[limit].factors.iter();
        let sum: f64 = terms.map(|(place, factor)| factor[slot] * powers[*place][slot]).sum();
        let holds = multiplier > 0.0 && bound - sign * sum <= SLACK * swing;
        holds.then_some(LimitPrice { limit, slot, price: sign * multiplier })
    };
    sides.iter().zip(multipliers).filter_map(price).collect()
}
