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
use super::system::{Residuals, System, Tally};

/// The largest error of an equation or an optimality condition at which a point counts as optimal.
const TOLERANCE: f64 = 1e-10;
/// `D` of a variable at an active bound: not zero, so that active bounds may repeat or contradict each other.
const ACTIVE_INVERSE_HESSIAN: f64 = 1e-11;

/// Activates each bound whose dual exceeds its slack at the interior-point iterate.
pub fn guess(system: &mut System) {
    system.pass(|cells| {
        vectorised!(simd => for cell in cells {
            let one = f64x4::splat(simd, 1.0);
            let (low, high) = (cell.low.dual.on(simd) / cell.low.slack.on(simd), cell.high.dual.on(simd) / cell.high.slack.on(simd));
            cell.active.set(low.max(high).simd_gt(one).select(low.simd_gt(high).select(-one, one), zero(simd)));
        });
        Tally::default()
    });
}

/// Whether the optimum was reached within `steps`, with no error on the way as large as `hopeless`.
pub fn solve(system: &mut System, steps: usize, hopeless: f64) -> bool {
    let measure = |system: &mut System, length: f64| {
        let (tally, imbalance) = system.advance(length, |_| (), assess, None);
        system.residuals = Residuals { primal: tally.peaks[1].max(imbalance), dual: tally.peaks[0] };
        // A sum keeps a NaN, which a maximum would lose.
        if tally.sums[0].is_finite() { tally.peaks[0].max(imbalance) } else { f64::INFINITY }
    };
    let mut error = measure(system, 0.0);
    for step in 0..steps {
        if error <= TOLERANCE || step > 0 && error >= hopeless {
            break;
        }
        // The gradients of the first point are those of other costs: they say nothing of its active set.
        system.begin_step(&|cells| assemble(cells, step > 0));
        system.finish_step(|_| Tally::default(), None);
        system.steps += 1;
        error = measure(system, 1.0);
    }
    error <= TOLERANCE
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
        Tally { sums: [sum(total), 0.0, 0.0], peaks: [residual.reduce_max(), outside.reduce_max(), 0.0] }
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
