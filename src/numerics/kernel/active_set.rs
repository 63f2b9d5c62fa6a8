//! A primal-dual active-set method, which is Newton's method on `x = clamp(x − gradient)`:
//!
//! ```text
//! free:      D = 1/q,    r = −gradient
//! active:    D = ε,      r = (bound − x)/ε
//! ```
//!
//! From a good guess of the active set it lands on the exact optimum in a step or two. From a bad guess it may cycle,
//! so it gets few steps.

use super::cell::{Cell, PRIMAL_REGULARISATION};
use super::lanes::*;
use super::system::{Stride, System, Tally};

/// The largest error of an equation or an optimality condition at which a point counts as optimal.
const TOLERANCE: f64 = 1e-10;
/// `D` of a variable at an active bound: not zero, so that active bounds may repeat or contradict each other.
const ACTIVE_INVERSE_HESSIAN: f64 = 1e-11;

/// Activates each bound whose dual exceeds its slack at the interior-point iterate.
pub fn guess(system: &mut impl System) {
    system.pass(|cells| {
        vectorised!(simd => for cell in cells {
            let one = f64x4::splat(simd, 1.0);
            let (low, high) = (cell.low.dual.on(simd) / cell.low.slack.on(simd), cell.high.dual.on(simd) / cell.high.slack.on(simd));
            cell.active.set(low.max(high).simd_gt(one).select(low.simd_gt(high).select(-one, one), zero(simd)));
        });
        Tally::default()
    });
}

/// Where the method stopped.
pub struct Outcome {
    pub steps: usize,
    /// The largest error of an equation or a bound.
    pub infeasibility: f64,
    /// The largest error of an equation or an optimality condition.
    pub error: f64,
}

impl Outcome {
    pub fn is_optimal(&self) -> bool {
        self.error <= TOLERANCE
    }
}

/// Stops at the optimum, after `most_steps`, or at an error as large as `hopeless`.
pub fn solve(system: &mut impl System, most_steps: usize, hopeless: f64) -> Outcome {
    let mut steps = 0;
    loop {
        let (tally, imbalance) =
            system.advance(if steps > 0 { Stride::Whole } else { Stride::NONE }, |_| (), assess, None);
        // A sum keeps a NaN, which a maximum would lose.
        let error = if tally.sums[0].is_finite() { tally.peaks[0].max(imbalance) } else { f64::INFINITY };
        let outcome = Outcome { steps, infeasibility: tally.peaks[1].max(imbalance), error };
        if outcome.is_optimal() || steps == most_steps || steps > 0 && error >= hopeless {
            return outcome;
        }
        // The gradients of the first point are those of other costs: they say nothing of its active set.
        system.begin_step(&|cells| assemble(cells, steps > 0));
        steps += 1;
    }
}

fn assess(cells: &mut [Cell]) -> Tally {
    vectorised!(simd => {
        let [mut total, mut residual, mut outside] = [zero(simd); 3];
        for cell in cells {
            let value = cell.value.on(simd);
            outside = outside.max((cell.low.limit.on(simd) - value).max(value - cell.high.limit.on(simd)));
            total += cell.gradient.on(simd);
            residual = residual.max(cell.projected_gradient(simd));
        }
        Tally { sums: [sum(total), 0.0], peaks: [residual.reduce_max(), outside.reduce_max()] }
    })
}

/// Sets `D` and `r` so that variables step to their active bounds. Returns whether `D` changed.
fn assemble(cells: &mut [Cell], revise: bool) -> bool {
    vectorised!(simd => {
        let mut change = zero(simd);
        for cell in cells {
            if revise {
                revise_active_set(simd, cell);
            }
            let active = cell.active.on(simd);
            let bound = active.simd_lt(0.0).select(cell.low.limit.on(simd), cell.high.limit.on(simd));
            let free = active.simd_eq(0.0);
            let inverse_hessian = free.select(1.0 / (cell.quadratic.on(simd) + PRIMAL_REGULARISATION), f64x4::splat(simd, ACTIVE_INVERSE_HESSIAN));
            change += (inverse_hessian - cell.inverse_hessian.on(simd)).abs();
            cell.inverse_hessian.set(inverse_hessian);
            cell.rhs.set(free.select(-cell.gradient.on(simd), (bound - cell.value.on(simd)) * (1.0 / ACTIVE_INVERSE_HESSIAN)));
        }
        sum(change) != 0.0
    })
}

/// Activates violated bounds, and releases those whose multiplier has the wrong sign. A tie stays as it is.
#[inline(always)]
fn revise_active_set<S: Simd>(simd: S, cell: &mut Cell) {
    const TIE: f64 = TOLERANCE / 2.0;
    let (value, active, one) = (cell.value.on(simd), cell.active.on(simd), f64x4::splat(simd, 1.0));
    let (low, high) = (cell.low.limit.on(simd), cell.high.limit.on(simd));
    let outside = value.simd_lt(low - TIE).select(-one, value.simd_gt(high + TIE).select(one, zero(simd)));
    let wrong_sign = (active * cell.gradient.on(simd)).simd_gt(TIE) & (high - low).simd_gt(TIE);
    cell.active.set(active.simd_eq(0.0).select(outside, wrong_sign.select(zero(simd), active)));
}
