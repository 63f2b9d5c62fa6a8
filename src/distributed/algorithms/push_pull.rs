//! Push-pull: gradient tracking on directed graphs. Agents pull estimates with row-stochastic weights `r`, and push
//! trackers through their cluster with column-stochastic weights `c`.
//!
//! ```text
//! unconstrained:  xᵢ ← Σⱼ rᵢⱼ·(xⱼ − α·yⱼ)          yⱼ acts on the variables of j's cluster
//! projected:      xᵢ ← project(Σⱼ rᵢⱼ·xⱼ − α·yᵢ)
//! both:           yᵢ ← Σⱼ cᵢⱼ·yⱼ + ∇ₕfᵢ(new xᵢ) − ∇ₕfᵢ(old xᵢ)
//! ```
//!
//! Assumes a strongly monotone game and strongly connected graphs. Only the unconstrained form is proved.
//!
//! Zimmermann, Tatarenko, Willert and Adamy, "Gradient-tracking over directed graphs for solving leaderless
//! multi-cluster games", equation (13). Projected: Tatarenko and Zimmermann, "Distributed optimization methods for
//! N-cluster games", 2022, equation (12).

use super::trackers::{Mixing, Trackers};
use super::weights::Weights;
use super::{Context, Error, Iteration, Layout, Method, Options, Progress};

/// The automatic step times the agents' curvature.
const STEP: f64 = 0.35;

pub struct PushPull<'a> {
    trackers: Trackers<'a>,
    step: f64,
    projected: bool,
}

pub fn mixing(layout: &Layout, options: &Options) -> Result<Mixing, Error> {
    let graph = options.chosen_network().graph(layout, options.seed)?;
    graph.require_connected()?;
    let inside = graph.inside(layout)?;
    Ok(Mixing { estimates: Weights::row_stochastic(&graph), trackers: Weights::column_stochastic(&inside) })
}

impl<'a> PushPull<'a> {
    pub fn new(context: &'a Context, options: &Options) -> Result<Self, Error> {
        let projected = options.method == Method::PushPull;
        if !projected && has_limits(context) {
            return Err(Error::Unsuited("this game limits its variables; use the projected PushPull".into()));
        }
        let step = options.step.unwrap_or(STEP / context.curvature.agent);
        Ok(Self { trackers: Trackers::new(context, mixing(&context.layout, options)?)?, step, projected })
    }
}

/// A convex set that holds two far and opposite points, in no special direction, limits nothing nearby.
fn has_limits(context: &Context) -> bool {
    [1e12, -1e12].into_iter().any(|size| {
        let far: Vec<f64> = (1..=context.layout.dimension()).map(|place| size * (place as f64).sin()).collect();
        context.projected(far.clone()) != far
    })
}

impl Iteration for PushPull<'_> {
    fn advance(&mut self, damping: f64) -> u64 {
        if !self.projected {
            self.trackers.descend(damping * self.step);
        }
        let messages = self.trackers.agree();
        if self.projected {
            self.trackers.descend(damping * self.step);
        }
        messages + self.trackers.track()
    }

    fn state(&self) -> Progress<'_> {
        self.trackers.state()
    }

    fn step(&self) -> f64 {
        self.step
    }
}
