//! Gradient play: a coordinator gathers all gradients and steps for everyone.
//!
//! ```text
//! xʰ ← project(xʰ − γ·Σᵢ ∇ₕ fᵢʰ(x))        for each cluster h
//! ```
//!
//! Assumes a strongly monotone, Lipschitz pseudo-gradient; the error then falls geometrically.
//!
//! Tatarenko and Zimmermann, "Distributed optimization methods for N-cluster games", 2022, equation (10).

use super::{Context, Iteration, Options, Progress};
use crate::model::vector::add_scaled;

pub struct GradientPlay<'a> {
    context: &'a Context<'a>,
    step: f64,
    action: Vec<f64>,
}

impl<'a> GradientPlay<'a> {
    pub fn new(context: &'a Context, options: &Options) -> Self {
        Self { context, step: options.step.unwrap_or(1.0 / context.curvature.cluster), action: context.start.clone() }
    }
}

impl Iteration for GradientPlay<'_> {
    fn advance(&mut self, damping: f64) -> u64 {
        let gradient = self.context.pseudo_gradient(&self.action);
        add_scaled(&mut self.action, -damping * self.step, &gradient);
        self.action = self.context.projected(std::mem::take(&mut self.action));
        // Each agent is told the action and answers with its gradient.
        2 * self.context.layout.agents.len() as u64
    }

    fn state(&self) -> Progress<'_> {
        Progress { action: &self.action, ..Progress::default() }
    }

    fn step(&self) -> f64 {
        self.step
    }
}
