//! The papers' bounds on the step `α`, for steps on the sum of a cluster's costs: `μ/L²` for gradient play, and for
//! tracking the largest `α` at which the errors' recursion `e ← A(α)·e` contracts.

use nalgebra::{DMatrix, DVector, Matrix3};

use super::jacobian::Constants;
use super::trackers::Mixing;
use super::{Context, Error, Layout, Method, Options, gradient_tracking, push_pull};

pub fn bound_in(context: &Context, options: &Options) -> Result<Option<f64>, Error> {
    let constants = |weight: fn(f64) -> f64| {
        Constants::weighted(context, &context.start, weight).filter(Constants::is_strongly_monotone)
    };
    Ok(match options.method {
        // Theorem 1 of the N-cluster paper.
        Method::GradientPlay => constants(|_| 1.0).map(|game| game.monotonicity / game.lipschitz.powi(2)),
        Method::GradientTracking => {
            let mixing = gradient_tracking::mixing(&context.layout, options)?;
            constants(f64::recip).map(|mean_game| undirected(&mean_game, &mixing, &context.layout))
        }
        Method::PushPull | Method::PushPullUnconstrained => {
            let mixing = push_pull::mixing(&context.layout, options)?;
            constants(|_| 1.0).and_then(|game| directed(&game, &mixing, &context.layout))
        }
        Method::Geno | Method::AsyncGeno | Method::OnePoint => None,
    })
}

/// `ᾱ` from Appendix C of the projected-tracking paper, with its `L` at the upper end `L₀`.
fn undirected(game: &Constants, mixing: &Mixing, layout: &Layout) -> f64 {
    let (agents, lipschitz) = (layout.agents.len() as f64, game.lipschitz);
    let contraction = |weights: DMatrix<f64>| spectral_norm(&weights.add_scalar(-1.0 / weights.nrows() as f64));
    let sigma = contraction(mixing.estimates.matrix(0..layout.agents.len()));
    let clusters = 0..layout.clusters();
    let sigma_v =
        clusters.map(|cluster| contraction(mixing.trackers.matrix(layout.members(cluster)))).fold(0.0, f64::max);

    // The least eigenvalue of I − A(α), from equation (19), in a form that does not cancel for tiny steps.
    let margin = |step: f64| {
        let reach = step * lipschitz;
        let first = (2.0 * step * game.monotonicity - reach * reach) / agents;
        let second = 1.0 - sigma * sigma - reach * reach - 2.0 * reach * sigma * sigma;
        let cross = reach * reach / agents.sqrt() + reach * (1.0 + sigma / agents.sqrt());
        let largest = (first + second) / 2.0 + ((first - second) / 2.0).hypot(cross);
        if first > 0.0 && second > 0.0 { (first * second - cross * cross) / largest } else { 0.0 }
    };
    let half = largest_step(1.0 / lipschitz, |step| margin(step) > 0.0) / 2.0;
    // With one agent in each cluster, ‖I − R‖ is zero and trackers are exact.
    if layout.largest_cluster() == 1 {
        return half;
    }
    let step = half.min((1.0 - sigma_v) / game.agent_lipschitz / 2.0);
    let root = (1.0 - margin(step)).sqrt();
    let tracker_gap = 1.0 - sigma_v - step * game.agent_lipschitz;
    step.min(margin(step) / (1.0 + root) * tracker_gap / (game.agent_lipschitz * (1.0 + root)))
}

/// The largest step for which the matrix `A` in Proposition 1 of the directed-graph paper has a spectral radius
/// below one, with the factors of its Appendix B.
fn directed(game: &Constants, mixing: &Mixing, layout: &Layout) -> Option<f64> {
    let (agents, clusters) = (layout.agents.len(), layout.clusters() as f64);
    let pull = mixing.estimates.matrix(0..agents);
    let u = stationary(&pull.transpose())?;
    let mean = DMatrix::from_fn(agents, agents, |_, column| u[column]);
    let sigma_r = spectral_norm(&similar(&(&pull - &mean), &u.map(f64::sqrt)));
    let (sigma_2, pull_change) =
        (spectral_norm(&(&pull - &mean)), spectral_norm(&(pull - DMatrix::identity(agents, agents))));

    let (mut sigma_c, mut sigma_i, mut eta) = (0.0_f64, 0.0_f64, f64::INFINITY);
    let (mut v_min, mut v_max) = (f64::INFINITY, 0.0_f64);
    for members in (0..layout.clusters()).map(|cluster| layout.members(cluster)) {
        let (push, size) = (mixing.trackers.matrix(members.clone()), members.len());
        let v = stationary(&push)?;
        let spread = DMatrix::from_fn(size, size, |row, _| v[row]);
        sigma_c = sigma_c.max(spectral_norm(&similar(&(push - &spread), &v.map(|share| share.sqrt().recip()))));
        sigma_i = sigma_i.max((DMatrix::identity(size, size) - spread).norm());
        eta = eta.min(v.dot(&u.rows(members.start, size)) / size as f64);
        (v_min, v_max) = (v_min.min(v.min()), v_max.max(v.max()));
    }

    let (to_u, from_u, to_v, from_v) = (u.max().sqrt(), u.min().sqrt().recip(), v_min.sqrt().recip(), v_max.sqrt());
    let (l_v, mean_norm) = (game.agent_lipschitz * v_max, spectral_norm(&mean));
    // What the three errors add to ‖Y‖, and how ‖Y‖ enters the second and third line.
    let sources = [clusters.sqrt() * l_v, clusters.sqrt() * from_u * l_v, from_v];
    let (second, third) = (to_u * sigma_2, to_v * sigma_i * game.agent_lipschitz * clusters.sqrt());
    let stable = |step: f64| {
        let shrink = 2.0 * step * eta * game.monotonicity - (step * l_v * mean_norm).powi(2);
        #[rustfmt::skip]
        let gap = Matrix3::new(
            shrink / (1.0 + (1.0 - shrink).sqrt()), -step * from_u * l_v * mean_norm, -step * mean_norm * from_v,
            -step * second * sources[0], 1.0 - sigma_r - step * second * sources[1], -step * second * sources[2],
            -step * third * sources[0], -third * (from_u * pull_change + step * sources[1]),
                1.0 - sigma_c - step * third * sources[2],
        );
        // A non-negative A is stable exactly if the leading minors of I − A are positive.
        gap.m11 > 0.0 && gap.m11 * gap.m22 > gap.m12 * gap.m21 && gap.determinant() > 0.0
    };
    Some(largest_step(2.0 * eta * game.monotonicity / (l_v * mean_norm).powi(2), stable))
}

/// The end of the interval above zero on which `holds` does, searched up to `limit`.
fn largest_step(limit: f64, holds: impl Fn(f64) -> bool) -> f64 {
    let (mut low, mut high) = (0.0, limit);
    for _ in 0..200 {
        let middle = (low + high) / 2.0;
        *(if holds(middle) { &mut low } else { &mut high }) = middle;
    }
    low
}

fn spectral_norm(matrix: &DMatrix<f64>) -> f64 {
    (matrix.transpose() * matrix).symmetric_eigenvalues().max().max(0.0).sqrt()
}

/// `diag(scale) · matrix · diag(scale)⁻¹`
fn similar(matrix: &DMatrix<f64>, scale: &DVector<f64>) -> DMatrix<f64> {
    matrix.map_with_location(|row, column, value| value * scale[row] / scale[column])
}

/// The vector that a column-stochastic matrix keeps, scaled to sum to one.
fn stationary(matrix: &DMatrix<f64>) -> Option<DVector<f64>> {
    let size = matrix.nrows();
    (DMatrix::identity(size, size) - matrix).add_scalar(1.0).lu().solve(&DVector::repeat(size, 1.0))
}
