//! Who talks to whom.
//!
//! A shape is laid inside each cluster, and again between the like-numbered agents of the clusters.

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::graph::Graph;
use super::{Agent, Error, Layout};

/// A complete graph on more agents has too many links to hold.
const LARGEST_COMPLETE: usize = 2_000;

/// The pattern of links. A shape holds inside each cluster, and between the like-numbered agents of the clusters.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Topology {
    /// Each to the next, and the last to the first.
    Ring,
    /// Each to the next.
    Path,
    /// The first to all others.
    Star,
    /// Every agent to every other, for up to 2,000 agents.
    Complete,
    /// A ring in a seeded random order, and as many random links again.
    Random,
    /// Rings inside the clusters, and one ring between their first agents.
    LeaderFollower,
    /// These links, each from its first agent to its second.
    Edges(Vec<(Agent, Agent)>),
}

/// A communication graph. Each method derives the weights that it needs from it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Network {
    /// The links.
    pub topology: Topology,
    /// Whether a link carries messages one way only.
    pub directed: bool,
}

impl Network {
    /// Links that carry messages both ways.
    pub fn undirected(topology: Topology) -> Self {
        Self { topology, directed: false }
    }

    /// Links that carry messages one way.
    pub fn directed(topology: Topology) -> Self {
        Self { topology, directed: true }
    }

    /// The graph on all agents.
    pub(super) fn graph(&self, layout: &Layout, seed: u64) -> Result<Graph, Error> {
        let links = match &self.topology {
            Topology::Edges(edges) => listed(edges, layout)?,
            Topology::Complete if layout.agents.len() > LARGEST_COMPLETE => {
                return Err(Error::Graph(format!(
                    "a complete graph may have {LARGEST_COMPLETE} agents; use a random one"
                )));
            }
            Topology::Complete => self.shape(layout.agents.len(), &mut ChaCha8Rng::seed_from_u64(seed)),
            _ => self.layered(layout, &mut ChaCha8Rng::seed_from_u64(seed)),
        };
        let back = links.iter().filter(|_| !self.directed).map(|&(from, to)| (to, from));
        Ok(Graph::new(layout.names.clone(), links.iter().copied().chain(back)))
    }

    fn layered(&self, layout: &Layout, random: &mut ChaCha8Rng) -> Vec<(usize, usize)> {
        let mut links = Vec::new();
        for members in (0..layout.clusters()).map(|cluster| layout.members(cluster)) {
            let inside = self.shape(members.len(), random);
            links.extend(inside.into_iter().map(|(from, to)| (members.start + from, members.start + to)));
        }
        for (from, to) in self.shape(layout.clusters(), random) {
            let (from, to) = (layout.members(from), layout.members(to));
            let layers = if self.topology == Topology::LeaderFollower { 1 } else { from.len().max(to.len()) };
            // The agents of the smaller cluster take turns, so that every agent has a link to the outside.
            links.extend(from.cycle().zip(to.cycle()).take(layers));
        }
        links
    }

    fn shape(&self, nodes: usize, random: &mut ChaCha8Rng) -> Vec<(usize, usize)> {
        let ring = (0..nodes).map(|node| (node, (node + 1) % nodes));
        match self.topology {
            Topology::Path => ring.take(nodes - 1).collect(),
            Topology::Star => (1..nodes).map(|node| (0, node)).collect(),
            Topology::Complete => (0..nodes).flat_map(|from| (0..nodes).map(move |to| (from, to))).collect(),
            Topology::Random => {
                let mut order: Vec<usize> = (0..nodes).collect();
                order.shuffle(random);
                let chords = (0..nodes).map(|node| (node, random.random_range(0..nodes)));
                ring.map(|(from, to)| (order[from], order[to])).chain(chords).filter(|link| link.0 != link.1).collect()
            }
            _ => ring.filter(|link| link.0 != link.1).collect(),
        }
    }
}

fn listed(edges: &[(Agent, Agent)], layout: &Layout) -> Result<Vec<(usize, usize)>, Error> {
    let number = |agent: Agent| {
        let Agent { cluster, index } = agent;
        let missing = || format!("an edge names agent {index} of cluster {cluster}, which the game does not have");
        layout.number(agent).ok_or_else(|| Error::Graph(missing()))
    };
    edges.iter().map(|&(from, to)| Ok((number(from)?, number(to)?))).collect()
}
