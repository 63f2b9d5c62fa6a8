//! What a user tells about a game.

/// A game between clusters of cooperating agents.
///
/// An *action* holds the variables of all clusters, one cluster after another. The methods assume that each
/// cluster's cost is smooth and convex in its own variables, and that the game is strongly monotone.
pub trait Game {
    /// The size of each cluster.
    fn clusters(&self) -> Vec<Cluster>;

    /// What `agent` pays when `action` is played. A cluster's cost is the sum over its agents.
    fn cost(&self, agent: Agent, action: &[f64]) -> f64;

    /// Overwrites `gradient` with the derivative of the agent's cost by the variables of its own cluster.
    /// The default takes central differences of [`cost`](Self::cost).
    fn gradient(&self, agent: Agent, action: &[f64], gradient: &mut [f64]) {
        let first: usize = self.clusters()[..agent.cluster].iter().map(|cluster| cluster.variables).sum();
        let mut moved = action.to_vec();
        for (variable, slope) in (first..).zip(gradient) {
            let width = 1e-4 * action[variable].abs().max(1.0);
            let [below, above] = [-width, width].map(|shift| {
                moved[variable] = action[variable] + shift;
                self.cost(agent, &moved)
            });
            moved[variable] = action[variable];
            *slope = (above - below) / (2.0 * width);
        }
    }

    /// Moves `variables`, those of the agent's cluster, to the nearest point of the cluster's convex feasible set.
    /// The set is the same for all agents of a cluster; `agent` lets each keep a warm start. The default has no limits.
    fn project(&self, agent: Agent, variables: &mut [f64]) {
        let _ = (agent, variables);
    }

    /// Limits that bind several clusters at once. Only the two `Geno` methods respect them; the others refuse them.
    fn shared_limits(&self) -> Vec<SharedLimit> {
        Vec::new()
    }

    /// A ball inside the cluster's feasible set. [`Method::OnePoint`](super::Method::OnePoint) needs one to keep its
    /// queries feasible.
    fn safety_ball(&self, cluster: usize) -> Option<Ball> {
        let _ = cluster;
        None
    }
}

/// The size of one player.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cluster {
    /// How many agents cooperate in it.
    pub agents: usize,
    /// How many numbers it chooses.
    pub variables: usize,
}

impl Cluster {
    /// A cluster with at least one of each.
    pub fn new(agents: usize, variables: usize) -> Self {
        Self { agents, variables }
    }
}

/// One agent. Both numbers count from zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Agent {
    /// Its cluster.
    pub cluster: usize,
    /// Its place in that cluster.
    pub index: usize,
}

/// The limit `Σ coefficient · action[variable] ≤ bound`.
#[derive(Clone, Debug, PartialEq)]
pub struct SharedLimit {
    /// Pairs of a variable's place in the action and its coefficient.
    pub terms: Vec<(usize, f64)>,
    /// The most that the sum may be.
    pub bound: f64,
}

impl SharedLimit {
    /// How far `action` is over the limit; negative where there is room.
    pub(crate) fn excess(&self, action: &[f64]) -> f64 {
        self.terms.iter().map(|&(variable, coefficient)| coefficient * action[variable]).sum::<f64>() - self.bound
    }

    pub(super) fn norm(&self) -> f64 {
        self.terms.iter().map(|term| term.1 * term.1).sum::<f64>().sqrt()
    }
}

/// A Euclidean ball in the variables of one cluster.
#[derive(Clone, Debug, PartialEq)]
pub struct Ball {
    /// Its centre.
    pub centre: Vec<f64>,
    /// Its radius, above zero.
    pub radius: f64,
}
