//! The three steps of the tracking methods, on each agent's estimate `x` of the whole action and its tracker `y` of
//! its cluster's gradient: consensus `xᵢ ← Σⱼ wᵢⱼ·xⱼ`, descent `xᵢʰ ← project(xᵢʰ − α·yᵢ)`, and tracking
//! `yᵢ ← Σⱼ vᵢⱼ·yⱼ + ∇fᵢ(new xᵢ) − ∇fᵢ(old xᵢ)`.

use super::weights::Weights;
use super::{Context, Error, Progress};
use crate::model::vector::add_scaled;

/// The estimates of all agents together may hold this many numbers: 320 MB with their working copy.
const MOST_NUMBERS: usize = 20_000_000;

/// The weights for the estimates, on the whole graph, and for the trackers, inside the clusters.
pub struct Mixing {
    pub estimates: Weights,
    pub trackers: Weights,
}

pub struct Trackers<'a> {
    context: &'a Context<'a>,
    mixing: Mixing,
    estimates: Mixed,
    trackers: Mixed,
    /// Each agent's own gradient at its estimate.
    gradients: Vec<Vec<f64>>,
    action: Vec<f64>,
}

/// One vector per agent, with room to average them.
struct Mixed {
    values: Vec<Vec<f64>>,
    spare: Vec<Vec<f64>>,
}

impl Mixed {
    fn new(values: Vec<Vec<f64>>) -> Self {
        Self { spare: values.clone(), values }
    }

    fn mix(&mut self, weights: &Weights) {
        weights.mix(&self.values, &mut self.spare);
        std::mem::swap(&mut self.values, &mut self.spare);
    }
}

impl<'a> Trackers<'a> {
    pub fn new(context: &'a Context, mixing: Mixing) -> Result<Self, Error> {
        let layout = &context.layout;
        let (agents, variables) = (layout.agents.len(), layout.dimension());
        if agents.saturating_mul(variables) > MOST_NUMBERS {
            return Err(Error::Unsuited(format!(
                "each of {agents} agents would estimate all {variables} variables, which is more than \
                 {MOST_NUMBERS} numbers; use gradient-play or geno"
            )));
        }
        let gradient = |&agent: &super::Agent| {
            let mut gradient = vec![0.0; layout.variables(agent.cluster).len()];
            context.game.gradient(agent, &context.start, &mut gradient);
            gradient
        };
        let gradients: Vec<Vec<f64>> = layout.agents.iter().map(gradient).collect();
        Ok(Self {
            context,
            mixing,
            estimates: Mixed::new(vec![context.start.clone(); agents]),
            trackers: Mixed::new(gradients.clone()),
            gradients,
            action: context.start.clone(),
        })
    }

    /// Consensus. Returns the messages that it took.
    pub fn agree(&mut self) -> u64 {
        self.estimates.mix(&self.mixing.estimates);
        self.mixing.estimates.messages
    }

    /// Descent, on the variables of the agent's own cluster only.
    pub fn descend(&mut self, step: f64) {
        let Context { game, layout, .. } = self.context;
        for (number, &agent) in layout.agents.iter().enumerate() {
            let own = &mut self.estimates.values[number][layout.variables(agent.cluster)];
            add_scaled(own, -step, &self.trackers.values[number]);
            game.project(agent, own);
        }
    }

    /// Tracking, which ends an iteration. Returns the messages that it took.
    pub fn track(&mut self) -> u64 {
        let Context { game, layout, .. } = self.context;
        self.trackers.mix(&self.mixing.trackers);
        for (number, &agent) in layout.agents.iter().enumerate() {
            let (tracker, gradient) = (&mut self.trackers.values[number], &mut self.gradients[number]);
            let estimate = &self.estimates.values[number];
            add_scaled(tracker, -1.0, gradient);
            game.gradient(agent, estimate, gradient);
            add_scaled(tracker, 1.0, gradient);
            if agent.index == 0 {
                let own = layout.variables(agent.cluster);
                self.action[own.clone()].copy_from_slice(&estimate[own]);
            }
        }
        self.mixing.trackers.messages
    }

    pub fn state(&self) -> Progress<'_> {
        let (estimates, gradients) = (&self.estimates.values, &self.trackers.values);
        Progress { action: &self.action, estimates, gradients, ..Progress::default() }
    }
}
