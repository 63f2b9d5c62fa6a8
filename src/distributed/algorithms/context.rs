//! A game together with what every method needs to know of it.

use super::{Agent, Error, Game, Layout, Options, SharedLimit};
use crate::model::vector::add_scaled;

/// How fast gradients change. Automatic steps are inverse to it.
#[derive(Clone, Copy, Debug)]
pub struct Curvature {
    /// For steps on the gradients of whole clusters.
    pub cluster: f64,
    /// For steps that each agent takes on its own gradient.
    pub agent: f64,
}

pub struct Context<'a> {
    pub game: &'a dyn Game,
    pub layout: Layout,
    /// Inside every cluster's own set.
    pub start: Vec<f64>,
    pub limits: Vec<SharedLimit>,
    pub curvature: Curvature,
}

impl<'a> Context<'a> {
    /// `start` is projected.
    pub fn new(game: &'a dyn Game, layout: Layout, start: Vec<f64>, curvature: Curvature) -> Self {
        let mut context = Self { game, layout, start: Vec::new(), limits: game.shared_limits(), curvature };
        context.start = context.projected(start);
        context
    }

    /// Checks a user's game. Its curvature is taken as one.
    pub(super) fn checked(game: &'a dyn Game, options: &Options) -> Result<Self, Error> {
        let clusters = game.clusters();
        if clusters.is_empty() || clusters.iter().any(|cluster| cluster.agents == 0 || cluster.variables == 0) {
            return Err(Error::Game("a game needs a cluster, and each cluster an agent and a variable".into()));
        }
        let layout = Layout::new(&clusters);
        let dimension = layout.dimension();
        let start = options.start.clone().unwrap_or_else(|| vec![0.0; dimension]);
        if start.len() != dimension || !start.iter().all(|value| value.is_finite()) {
            let message = format!("start must hold {dimension} finite numbers, one for each variable");
            return Err(Error::Option { name: "start", message });
        }
        let context = Self::new(game, layout, start, Curvature { cluster: 1.0, agent: 1.0 });
        context.check_limits().map(|()| context)
    }

    fn check_limits(&self) -> Result<(), Error> {
        let dimension = self.layout.dimension();
        let sound = |limit: &SharedLimit| {
            limit.terms.iter().all(|term| term.0 < dimension) && limit.norm().is_normal() && limit.bound.is_finite()
        };
        match self.limits.iter().position(|limit| !sound(limit)) {
            Some(limit) => Err(Error::Game(format!(
                "shared limit {limit} needs a finite bound and finite coefficients, not all zero, \
                 on variables below {dimension}"
            ))),
            None => Ok(()),
        }
    }

    /// The gradient of one cluster's whole cost by its own variables.
    pub fn cluster_gradient(&self, cluster: usize, action: &[f64]) -> Vec<f64> {
        let mut sum = vec![0.0; self.layout.variables(cluster).len()];
        let mut part = sum.clone();
        for &agent in &self.layout.agents[self.layout.members(cluster)] {
            self.game.gradient(agent, action, &mut part);
            add_scaled(&mut sum, 1.0, &part);
        }
        sum
    }

    /// All clusters' gradients, laid out like an action.
    pub fn pseudo_gradient(&self, action: &[f64]) -> Vec<f64> {
        (0..self.layout.clusters()).flat_map(|cluster| self.cluster_gradient(cluster, action)).collect()
    }

    /// `action` with each cluster moved into its own set.
    pub fn projected(&self, mut action: Vec<f64>) -> Vec<f64> {
        for cluster in 0..self.layout.clusters() {
            self.game.project(Agent { cluster, index: 0 }, &mut action[self.layout.variables(cluster)]);
        }
        action
    }
}
