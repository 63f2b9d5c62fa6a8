//! Mehrotra's predictor-corrector interior-point method: it needs no guess, and finds which bounds are active.
//!
//! Each bound has a slack `s` and a dual `z`. With `room` the distance from `x + Δx` to the bound,
//!
//! ```text
//! Δz = (target − z·room)/s,    Δs = room − s,    1/D = q + Σ z/s
//! ```
//!
//! The predictor (affine step) has `target = 0`. The corrector has `target = σ·gap − Δs·Δz`, with the predictor's
//! steps, and a centring parameter `σ` that is small when the predictor got far.

use super::cell::{Assemble, Bound, Cell, PRIMAL_REGULARISATION};
use super::lanes::*;
use super::system::{System, Tally};

/// Added to each slack, times its dual, so that bounds may meet or repeat each other.
const DUAL_REGULARISATION: f64 = 1e-12;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Strategy {
    /// Steps past the few bounds that block it, clips their slacks and duals, and leaves that residual to the next
    /// step. It saves a quarter of the iterations, and more on large problems, but may fail to converge.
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
            Self::Aggressive => 12,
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
    let (extremes, imbalance) = system.advance(0.0, start_values, extremes, None);
    let (least_slack, product) = match strategy {
        Strategy::Aggressive | Strategy::Warm => (0.3, 0.3),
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
    let (tally, imbalance) = system.advance(0.0, |_| (), assess, None);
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
    let (tally, imbalance) = system.advance(0.0, |_| (), assess, None);
    progress(system, tally, imbalance)
}

/// One step. The next is begun with it, unless the gap is expected to fall to `handover`.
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
    // Each block takes its centring parameter from its own affine step, which saves a sweep.
    let correct = |cells: &mut [Cell]| {
        let predicted = predict(cells);
        assemble_corrector(cells, now.gap * affine_progress(predicted).1.powi(3), 1.0);
        predicted
    };
    let (_, left) = affine_progress(system.finish_step(correct, Some(&|_| false)));
    let used = system.finish_step(longest_step, None).peaks[0];

    // A few variables usually block a step that suits all the others.
    let keep = left.clamp(1e-3, 0.05);
    let safe = ((1.0 - keep) / used).min(1.0);
    let length = (4.0 * safe).min(safe + 0.8 * (1.0 - safe));
    let expected_gap = now.gap * (1.0 + length * (left.powi(4) - 1.0));
    let rule = StepRule { length, keep, least_product: 0.3 * expected_gap };
    let next = (expected_gap > handover).then_some(begin);
    let (tally, imbalance) = system.advance(length, |cells| move_bounds(cells, rule), assess, next);
    Progress { is_begun: next.is_some(), ..progress(system, tally, imbalance) }
}

fn conservative_step(system: &mut impl System, now: Progress, least_regularisation: f64) -> Progress {
    // An error that outlasts the gap comes from ill-conditioning, which regularisation limits.
    let regularisation = (1e-11 * now.infeasibility / now.gap).clamp(least_regularisation, 1e-2);
    system.begin_step(&|cells| assemble_affine(cells, regularisation));
    let (reach, left) = affine_progress(system.finish_step(predict, None));
    let centre = now.gap * (left * left).max(0.05);
    system.begin_step(&|cells| assemble_corrector(cells, centre, reach * reach));
    let length = (0.9 / system.finish_step(longest_step, None).peaks[0]).min(1.0);
    let rule = StepRule { length, keep: 0.0, least_product: 0.01 * (now.gap + length * (centre - now.gap)) };
    let (tally, imbalance) = system.advance(length, |cells| move_bounds(cells, rule), assess, None);
    progress(system, tally, imbalance)
}

/// How much of a predicted step fits the boxes, and the share of the gap that it leaves.
fn affine_progress(predicted: Tally) -> (f64, f64) {
    let (length, [products, linear, quadratic]) = (1.0 / predicted.peaks[0].max(1.0), predicted.sums);
    (length, ((products + length * (linear + length * quadratic)) / products).clamp(0.0, 1.0))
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
        Tally { peaks: [outside.reduce_max(), steepest.reduce_max(), 0.0], ..Tally::default() }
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
            products += cell.low.slack.on(simd) * cell.low.dual.on(simd) + cell.high.slack.on(simd) * cell.high.dual.on(simd);
            outside = outside.max(-rooms[0].min(rooms[1]));
            residual = residual.max(cell.projected_gradient(simd));
        }
        Tally { sums: [sum(products), 0.0, 0.0], peaks: [outside.reduce_max(), residual.reduce_max(), 0.0] }
    })
}

/// Sets `D`, and `r` for the affine step, which aims every `slack · dual` at zero.
fn assemble_affine(cells: &mut [Cell], regularisation: f64) -> bool {
    vectorised!(simd => for cell in cells {
        let mut hessian = cell.quadratic.on(simd) + regularisation;
        for bound in [&mut cell.low, &mut cell.high] {
            let inverse = 1.0 / (bound.slack.on(simd) + bound.dual.on(simd) * DUAL_REGULARISATION);
            hessian += bound.dual.on(simd) * inverse;
            bound.inverse.set(inverse);
            bound.target.set(zero(simd));
        }
        cell.inverse_hessian.set(1.0 / hessian);
        set_rhs(simd, cell);
    });
    true
}

/// Aims every `slack · dual` at `centre`, less `weight` times the predictor's second-order error.
fn assemble_corrector(cells: &mut [Cell], centre: f64, weight: f64) -> bool {
    vectorised!(simd => for cell in cells {
        for bound in [&mut cell.low, &mut cell.high] {
            bound.target.set(centre - bound.target.on(simd) * weight);
        }
        set_rhs(simd, cell);
    });
    false
}

#[inline(always)]
fn set_rhs<S: Simd>(simd: S, cell: &mut Cell) {
    let rooms = rooms(simd, cell);
    let low = cell.low.dual.on(simd) + bound_step(&cell.low, rooms[0]).1;
    let high = cell.high.dual.on(simd) + bound_step(&cell.high, rooms[1]).1;
    cell.rhs.set(low - high - cell.gradient.on(simd));
}

/// The steps of a bound's slack and dual, if the value ends `room` away from it.
#[inline(always)]
fn bound_step<S: Simd>(bound: &Bound, room: f64x4<S>) -> (f64x4<S>, f64x4<S>) {
    let simd = room.simd;
    let dual = (bound.target.on(simd) - bound.dual.on(simd) * room) * bound.inverse.on(simd);
    (room - bound.slack.on(simd) + dual * DUAL_REGULARISATION, dual)
}

/// Each bound of a cell, with its distance from the value after a whole step.
#[inline(always)]
fn stepped<S: Simd>(simd: S, cell: &mut Cell) -> [(&mut Bound, f64x4<S>); 2] {
    let (rooms, step) = (rooms(simd, cell), cell.step.on(simd));
    [(&mut cell.low, rooms[0] + step), (&mut cell.high, rooms[1] - step)]
}

/// The largest share of a slack or a dual that a whole step uses up.
#[inline(always)]
fn usage<S: Simd>(bound: &Bound, slack_step: f64x4<S>, dual_step: f64x4<S>) -> f64x4<S> {
    let (slack, dual) = (bound.slack.on(slack_step.simd), bound.dual.on(slack_step.simd));
    -(slack_step * dual).min(dual_step * slack) / (slack * dual)
}

/// Sums `slack · dual` along the step as a polynomial, and leaves its second-order term in the targets.
fn predict(cells: &mut [Cell]) -> Tally {
    vectorised!(simd => {
        let [mut products, mut linear, mut quadratic, mut used] = [zero(simd); 4];
        for cell in cells {
            for (bound, room) in stepped(simd, cell) {
                let (slack_step, dual_step) = bound_step(bound, room);
                let (slack, dual) = (bound.slack.on(simd), bound.dual.on(simd));
                used = used.max(usage(bound, slack_step, dual_step));
                products += slack * dual;
                linear += slack_step * dual + dual_step * slack;
                quadratic += slack_step * dual_step;
                bound.target.set(slack_step * dual_step);
            }
        }
        Tally { sums: [sum(products), sum(linear), sum(quadratic)], peaks: [used.reduce_max(), 0.0, 0.0] }
    })
}

fn longest_step(cells: &mut [Cell]) -> Tally {
    vectorised!(simd => {
        let mut used = zero(simd);
        for cell in cells {
            for (bound, room) in stepped(simd, cell) {
                let (slack_step, dual_step) = bound_step(bound, room);
                used = used.max(usage(bound, slack_step, dual_step));
            }
        }
        Tally { peaks: [used.reduce_max(), 0.0, 0.0], ..Tally::default() }
    })
}

fn move_bounds(cells: &mut [Cell], StepRule { length, keep, least_product }: StepRule) {
    vectorised!(simd => for cell in cells {
        for (bound, room) in stepped(simd, cell) {
            let (slack_step, dual_step) = bound_step(bound, room);
            let (old_slack, old_dual) = (bound.slack.on(simd), bound.dual.on(simd));
            let slack = (old_slack + slack_step * length).max(old_slack * keep);
            let dual = (old_dual + dual_step * length).max(old_dual * keep);
            // Whichever of the two fell further makes up a product that is too small.
            let (raise, slack_fell) = ((least_product / (slack * dual)).max(1.0), (slack * old_dual).simd_lt(dual * old_slack));
            bound.slack.set(slack_fell.select(slack * raise, slack));
            bound.dual.set(slack_fell.select(dual, dual * raise));
        }
    });
}
