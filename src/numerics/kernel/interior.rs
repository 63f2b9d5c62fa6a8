//! Mehrotra's predictor-corrector interior-point method: it needs no guess, and finds which bounds are active.
//!
//! Each bound has a slack `s` and a dual `z`. With `room` the distance from `x + Δx` to the bound,
//!
//! ```text
//! Δz = (target − z·room)/s,    Δs = room − s,    1/D = q + Σ z/s
//! ```
//!
//! The predictor (affine step) has `target = 0`. The corrector has `target = σ·gap − Δs·Δz`, with the predictor's
//! steps, and a centring parameter `σ` that is small when the predictor is nearly exact.

use super::cell::{Assemble, Bound, Cell, PRIMAL_REGULARISATION};
use super::lanes::*;
use super::system::{Stride, System, Tally};

/// Added to each slack, times its dual, so that bounds may meet or repeat each other.
const DUAL_REGULARISATION: f64 = 1e-12;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Strategy {
    /// Takes whole steps, clips the slacks and duals that would cross zero, and leaves that residual to the next step.
    /// No single bound holds the others back, which saves iterations, but it may fail to converge.
    Aggressive,
    /// The same, from an earlier optimum.
    Warm,
    /// Goes at most 90% of the way to the nearest bound.
    Conservative { least_regularisation: f64 },
}

impl Strategy {
    /// Iterations without a better point after which to give up.
    pub fn patience(self) -> usize {
        match self {
            Self::Warm => 6,
            Self::Aggressive => 20,
            Self::Conservative { .. } => 60,
        }
    }
}

#[derive(Clone, Copy)]
struct StepRule {
    length: f64,
    /// The share of a slack or a dual that is always left.
    keep: f64,
    /// The least that a `slack · dual` may become.
    least_product: f64,
}

/// How far the point is from an optimum.
#[derive(Clone, Copy, Debug)]
pub struct Progress {
    /// The mean of `slack · dual`.
    pub gap: f64,
    /// The largest error of an equation or a slack.
    pub infeasibility: f64,
    /// The largest error of an equation or an optimality condition.
    pub error: f64,
    /// Whether the first half of the next step is done.
    is_begun: bool,
}

pub fn start(system: &mut impl System, strategy: Strategy) -> Progress {
    if strategy == Strategy::Warm {
        return start_near(system);
    }
    system.visit_point(|value, step| (*value, *step) = Default::default());
    let (extremes, imbalance) = system.advance(Stride::NONE, start_values, extremes, None);
    let (least_slack, product) = match strategy {
        Strategy::Aggressive | Strategy::Warm => (0.5, 0.5),
        // Slacks and duals that start above their final sizes keep the steps long.
        Strategy::Conservative { .. } => {
            let size = extremes.peaks[0].max(imbalance).max(1.0);
            (size, size * extremes.peaks[1].max(1.0))
        }
    };
    let tally = system.pass(|cells| {
        start_bounds(cells, least_slack, product);
        assess(cells)
    });
    progress(system, tally, imbalance)
}

/// Starts from an earlier optimum, as near to its bounds as the change of the problem allows.
fn start_near(system: &mut impl System) -> Progress {
    let (tally, imbalance) = system.advance(Stride::NONE, |_| (), assess, None);
    let product = (0.03 * tally.peaks[1].max(imbalance)).clamp(1e-7, 0.1);
    let tally = system.pass(|cells| {
        centre_bounds(cells, product);
        assess(cells)
    });
    progress(system, tally, imbalance)
}

/// Makes every `slack · dual` equal to `product`, with the dual of an active bound near its multiplier.
fn centre_bounds(cells: &mut [Cell], product: f64) {
    vectorised!(simd => for cell in cells {
        let (rooms, gradient) = (rooms(simd, cell), cell.gradient.on(simd));
        for (bound, room, multiplier) in [(&mut cell.low, rooms[0], gradient), (&mut cell.high, rooms[1], -gradient)] {
            let slack = room.abs().max(product / multiplier.max(product.sqrt()));
            bound.slack.set(slack);
            bound.dual.set(product / slack);
        }
    });
}

/// Measures the current point again, after something else has used the system.
pub fn resume(system: &mut impl System) -> Progress {
    let (tally, imbalance) = system.advance(Stride::NONE, |_| (), assess, None);
    progress(system, tally, imbalance)
}

/// One step. The next is begun with it, unless the gap may fall to `handover`.
pub fn iterate(system: &mut impl System, now: Progress, strategy: Strategy, handover: f64) -> Progress {
    match strategy {
        Strategy::Aggressive | Strategy::Warm => aggressive_step(system, now, handover),
        Strategy::Conservative { least_regularisation } => conservative_step(system, now, least_regularisation),
    }
}

fn aggressive_step(system: &mut impl System, now: Progress, handover: f64) -> Progress {
    let begin: Assemble = &|cells| assemble_affine(cells, PRIMAL_REGULARISATION);
    if !now.is_begun {
        system.begin_step(begin);
    }
    // Each part takes its centring parameter from its own affine step, which saves a sweep.
    let correct = |cells: &mut [Cell]| {
        let predicted = predict::<true>(cells);
        assemble_corrector(cells, now.gap * centring(predicted, now), 1.0);
        predicted
    };
    let centring = centring(system.finish_step(correct, Some(&|_| false)), now);
    let rule = StepRule { length: 1.0, keep: 0.3 * centring.sqrt(), least_product: centring * now.gap };
    let next = (rule.least_product > handover).then_some(begin);
    let (tally, imbalance) = system.advance(Stride::Whole, |cells| move_bounds(cells, rule), assess, next);
    Progress { is_begun: next.is_some(), ..progress(system, tally, imbalance) }
}

/// `σ`, from the size of the predictor's second-order terms beside the products.
///
/// The barrier smooths a bound over `√gap`. That stays above 1% of the error, or a few bounds flip back and forth.
fn centring(predicted: Tally, now: Progress) -> f64 {
    let (second_order, least_gap) = (predicted.sums[1] / predicted.sums[0], (0.01 * now.error).powi(2));
    (2.5 * second_order * second_order.sqrt()).min(0.5).max(least_gap / now.gap).clamp(1e-6, 1.0)
}

fn conservative_step(system: &mut impl System, now: Progress, least_regularisation: f64) -> Progress {
    // An error that outlasts the gap comes from ill-conditioning, which regularisation limits.
    let regularisation = (1e-11 * now.infeasibility / now.gap).clamp(least_regularisation, 1e-2);
    system.begin_step(&|cells| assemble_affine(cells, regularisation));
    let (reach, left) = affine_progress(system.finish_step(predict::<false>, None));
    let centre = now.gap * (left * left).max(0.05);
    system.begin_step(&|cells| assemble_corrector(cells, centre, reach * reach));
    let length = (0.9 / system.finish_step(longest_step, None).peaks[0]).min(1.0);
    let rule = StepRule { length, keep: 0.0, least_product: 0.01 * (now.gap + length * (centre - now.gap)) };
    let (tally, imbalance) = system.advance(Stride::Part(length), |cells| move_bounds(cells, rule), assess, None);
    progress(system, tally, imbalance)
}

/// How much of a predicted step fits the boxes, and the share of the gap that it leaves.
fn affine_progress(predicted: Tally) -> (f64, f64) {
    let (length, [products, errors]) = (1.0 / predicted.peaks[0].max(1.0), predicted.sums);
    (length, (1.0 - length + length * length * errors / products).clamp(0.0, 1.0))
}

fn progress(system: &impl System, tally: Tally, imbalance: f64) -> Progress {
    Progress {
        gap: tally.sums[0] / (2 * WIDTH * system.cells()) as f64,
        infeasibility: tally.peaks[0].max(imbalance),
        error: tally.peaks[1].max(imbalance),
        is_begun: false,
    }
}

/// Everything starts as near to zero as it may, which leaves batteries and ramps where they are.
fn start_values(cells: &mut [Cell]) {
    vectorised!(simd => for cell in cells {
        cell.value.set(zero(simd).max(cell.low.limit.on(simd)).min(cell.high.limit.on(simd)));
    });
}

/// The furthest that a value is outside its box, and the steepest gradient.
fn extremes(cells: &mut [Cell]) -> Tally {
    vectorised!(simd => {
        let [mut outside, mut steepest] = [zero(simd); 2];
        for cell in cells {
            let rooms = rooms(simd, cell);
            outside = outside.max(-rooms[0].min(rooms[1]));
            steepest = steepest.max(cell.gradient.on(simd).abs());
        }
        Tally { peaks: [outside.reduce_max(), steepest.reduce_max()], ..Tally::default() }
    })
}

fn start_bounds(cells: &mut [Cell], least_slack: f64, product: f64) {
    vectorised!(simd => for cell in cells {
        let (rooms, gradient) = (rooms(simd, cell), cell.gradient.on(simd));
        for (bound, room, gradient) in [(&mut cell.low, rooms[0], gradient), (&mut cell.high, rooms[1], -gradient)] {
            let slack = room.abs().max(least_slack);
            bound.slack.set(slack);
            bound.dual.set(product / slack + gradient.max(0.0) / slack.max(1.0));
        }
    });
}

/// The distances from the value up to its bounds; negative outside the box.
#[inline(always)]
fn rooms<S: Simd>(simd: S, cell: &Cell) -> [f64x4<S>; 2] {
    let value = cell.value.on(simd);
    [value - cell.low.limit.on(simd), cell.high.limit.on(simd) - value]
}

fn assess(cells: &mut [Cell]) -> Tally {
    vectorised!(simd => {
        let [mut products, mut outside, mut residual] = [zero(simd); 3];
        for cell in cells {
            let rooms = rooms(simd, cell);
            products += cell.low.slack.on(simd).mul_add(cell.low.dual.on(simd), cell.high.slack.on(simd) * cell.high.dual.on(simd));
            outside = outside.max(-rooms[0].min(rooms[1]));
            residual = residual.max(cell.projected_gradient(simd));
        }
        Tally { sums: [sum(products), 0.0], peaks: [outside.reduce_max(), residual.reduce_max()] }
    })
}

/// Sets `D`, and `r` for the affine step, which aims every `slack · dual` at zero.
fn assemble_affine(cells: &mut [Cell], regularisation: f64) -> bool {
    vectorised!(simd => for cell in cells {
        let (mut hessian, mut rhs, rooms) = (cell.quadratic.on(simd) + regularisation, [zero(simd); 2], rooms(simd, cell));
        for ((bound, room), rhs) in [&mut cell.low, &mut cell.high].into_iter().zip(rooms).zip(&mut rhs) {
            let dual = bound.dual.on(simd);
            let inverse = 1.0 / dual.mul_add(DUAL_REGULARISATION, bound.slack.on(simd));
            hessian += dual * inverse;
            *rhs = less(dual, dual * inverse, room);
            bound.inverse.set(inverse);
        }
        cell.inverse_hessian.set(1.0 / hessian);
        cell.rhs.set(rhs[0] - rhs[1] - cell.gradient.on(simd));
    });
    true
}

/// Turns the affine step's `r` into that which aims every `slack · dual` at `centre`, less `weight` times the
/// predictor's second-order error.
fn assemble_corrector(cells: &mut [Cell], centre: f64, weight: f64) -> bool {
    vectorised!(simd => for Cell { low, high, rhs, .. } in cells {
        for bound in [&mut *low, &mut *high] {
            bound.target.set(less(f64x4::splat(simd, centre), bound.target.on(simd), weight));
        }
        let with_low = low.target.on(simd).mul_add(low.inverse.on(simd), rhs.on(simd));
        rhs.set(less(with_low, high.target.on(simd), high.inverse.on(simd)));
    });
    false
}

/// The corrector's steps of a bound's slack and dual, if the value ends `room` away from it.
#[inline(always)]
fn bound_step<S: Simd>(bound: &Bound, room: f64x4<S>) -> (f64x4<S>, f64x4<S>) {
    let simd = room.simd;
    let dual = less(bound.target.on(simd), bound.dual.on(simd), room) * bound.inverse.on(simd);
    (dual.mul_add(DUAL_REGULARISATION, room - bound.slack.on(simd)), dual)
}

/// Each bound of a cell, with its distance from the value after a whole step.
#[inline(always)]
fn stepped<S: Simd>(simd: S, cell: &mut Cell) -> [(&mut Bound, f64x4<S>); 2] {
    let (rooms, step) = (rooms(simd, cell), cell.step.on(simd));
    [(&mut cell.low, rooms[0] + step), (&mut cell.high, rooms[1] - step)]
}

/// Sums `slack · dual` and its second-order term along the affine step, and leaves that term in the targets.
///
/// The step uses up the share `u = room/s` of the dual and `1 − u` of the slack, so the term is `s·z·u·(1 − u)`.
///
/// With `CLIPPED`, a step far past a bound counts as one a little past it, and the terms are summed by their sizes.
fn predict<const CLIPPED: bool>(cells: &mut [Cell]) -> Tally {
    vectorised!(simd => {
        let [mut products, mut errors, mut used] = [zero(simd); 3];
        for cell in cells {
            for (bound, room) in stepped(simd, cell) {
                let (product, share) = (bound.slack.on(simd) * bound.dual.on(simd), room * bound.inverse.on(simd));
                let share = if CLIPPED { share.max(-1.5).min(2.5) } else { share };
                let error = product * less(share, share, share);
                if !CLIPPED {
                    used = used.max(share.max(1.0 - share));
                }
                products += product;
                errors += if CLIPPED { error.abs() } else { error };
                bound.target.set(error);
            }
        }
        Tally { sums: [sum(products), sum(errors)], peaks: [used.reduce_max(), 0.0] }
    })
}

/// The largest share of a slack or a dual that a whole step uses up.
fn longest_step(cells: &mut [Cell]) -> Tally {
    vectorised!(simd => {
        let mut steepest = zero(simd);
        for cell in cells {
            for (bound, room) in stepped(simd, cell) {
                let ((slack_step, dual_step), slack, dual) = (bound_step(bound, room), bound.slack.on(simd), bound.dual.on(simd));
                steepest = steepest.min((slack_step * dual).min(dual_step * slack) / (slack * dual));
            }
        }
        Tally { peaks: [(-steepest).reduce_max().abs(), 0.0], ..Tally::default() }
    })
}

fn move_bounds(cells: &mut [Cell], StepRule { length, keep, least_product }: StepRule) {
    vectorised!(simd => for cell in cells {
        for (bound, room) in stepped(simd, cell) {
            let (slack_step, dual_step) = bound_step(bound, room);
            let (old_slack, old_dual) = (bound.slack.on(simd), bound.dual.on(simd));
            let slack = slack_step.mul_add(length, old_slack).max(old_slack * keep);
            let dual = dual_step.mul_add(length, old_dual).max(old_dual * keep);
            // Whichever of the two fell further makes up a product that is too small.
            let (raise, slack_fell) = ((least_product / (slack * dual)).max(1.0), (slack * old_dual).simd_lt(dual * old_slack));
            bound.slack.set(slack_fell.select(slack * raise, slack));
            bound.dual.set(slack_fell.select(dual, dual * raise));
        }
    });
}
