//! Projected gradient tracking on undirected graphs.
//!
//! ```text
//! x̂ᵢ = Σⱼ wᵢⱼ·xⱼ                                   over the neighbours in the whole graph
//! xᵢʰ ← project(x̂ᵢʰ − α·yᵢ)     xᵢ⁻ʰ ← x̂ᵢ⁻ʰ        h is the agent's cluster
//! yᵢ ← Σⱼ vᵢⱼ·yⱼ + ∇ₕfᵢ(new xᵢ) − ∇ₕfᵢ(old xᵢ)      over the neighbours inside the cluster
//! ```
//!
//! Assumes a strongly monotone game, convex sets, connected undirected graphs and doubly stochastic weights.
//!
//! Zimmermann, Tatarenko, Willert and Adamy's paper on projected gradient tracking in multi-cluster games,
//! equation (9). Its (9d) prints `yᵢ` for `yⱼ`.

use super::trackers::{Mixing, Trackers};
use super::weights::Weights;
use super::{Context, Error, Iteration, Layout, Options, Progress};

/// The automatic step times the agents' curvature.
const STEP: f64 = 0.4;

pub struct GradientTracking<'a> {
    trackers: Trackers<'a>,
    step: f64,
}

pub fn mixing(layout: &Layout, options: &Options) -> Result<Mixing, Error> {
    let graph = options.chosen_network().graph(layout, options.seed)?;
    graph.require_undirected()?;
    graph.require_connected()?;
    let inside = graph.inside(layout)?;
    Ok(Mixing { estimates: Weights::doubly_stochastic(&graph), trackers: Weights::doubly_stochastic(&inside) })
}

impl<'a> GradientTracking<'a> {
    pub fn new(context: &'a Context, options: &Options) -> Result<Self, Error> {
        let step = options.step.unwrap_or(STEP / context.curvature.agent);
        Ok(Self { trackers: Trackers::new(context, mixing(&context.layout, options)?)?, step })
    }
}

impl Iteration for GradientTracking<'_> {
    fn advance(&mut self, damping: f64) -> u64 {
        let messages = self.trackers.agree();
        self.trackers.descend(damping * self.step);
        messages + self.trackers.track()
    }

    fn state(&self) -> Progress<'_> {
        self.trackers.state()
    }

    fn step(&self) -> f64 {
        self.step
    }
}
