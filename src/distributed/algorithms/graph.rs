//! A communication graph, and the assumptions that the methods put on it.

use std::collections::BTreeSet;
use std::ops::Range;

use petgraph::Direction;
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::visit::{Dfs, Reversed, Walker};

use super::{Error, Layout};

/// Named nodes, and an arc for each way that messages go. Every node also hears itself.
pub struct Graph(DiGraph<String, (), usize>);

impl Graph {
    pub fn new(names: Vec<String>, arcs: impl Iterator<Item = (usize, usize)>) -> Self {
        let mut graph = DiGraph::default();
        for name in names {
            graph.add_node(name);
        }
        graph.extend_with_edges(arcs.filter(|(from, to)| from != to).collect::<BTreeSet<_>>());
        Self(graph)
    }

    pub fn nodes(&self) -> usize {
        self.0.node_count()
    }

    /// The messages that it takes for every node to tell its neighbours one thing.
    pub fn messages(&self) -> u64 {
        self.0.edge_count() as u64
    }

    /// The nodes that `node` hears.
    pub fn senders(&self, node: usize) -> impl Iterator<Item = usize> {
        self.0.neighbors_directed(node.into(), Direction::Incoming).map(NodeIndex::index)
    }

    /// The nodes that hear `node`.
    pub fn receivers(&self, node: usize) -> impl Iterator<Item = usize> {
        self.0.neighbors(node.into()).map(NodeIndex::index)
    }

    /// Only the arcs inside clusters, each of which must hang together.
    pub fn inside(&self, layout: &Layout) -> Result<Self, Error> {
        let cluster = |node: usize| layout.agents[node].cluster;
        let inside = Self::new(layout.names.clone(), self.arcs().filter(|&(from, to)| cluster(from) == cluster(to)));
        for cluster in 0..layout.clusters() {
            inside.require_paths(layout.members(cluster), " inside their own cluster")?;
        }
        Ok(inside)
    }

    /// One node per cluster, named after its leader, with an arc wherever agents of two clusters have one.
    pub fn between(&self, layout: &Layout) -> Self {
        let names = (0..layout.clusters()).map(|cluster| layout.names[layout.members(cluster).start].clone());
        let cluster = |node: usize| layout.agents[node].cluster;
        Self::new(names.collect(), self.arcs().map(|(from, to)| (cluster(from), cluster(to))))
    }

    pub fn require_connected(&self) -> Result<(), Error> {
        self.require_paths(0..self.nodes(), "")
    }

    pub fn require_undirected(&self) -> Result<(), Error> {
        let arcs: BTreeSet<_> = self.arcs().collect();
        match arcs.iter().find(|&&(from, to)| !arcs.contains(&(to, from))) {
            Some(&(from, to)) => Err(Error::Graph(format!(
                "this method needs an undirected graph, but {} sends to {} and hears nothing back; \
                 make the graph undirected, or use push-pull",
                self.name(from),
                self.name(to)
            ))),
            None => Ok(()),
        }
    }

    /// All of `nodes` reach each other if they all reach the first and it reaches them.
    fn require_paths(&self, nodes: Range<usize>, place: &str) -> Result<(), Error> {
        let (first, back) = (nodes.start, Reversed(&self.0));
        let reached: BTreeSet<_> = Dfs::new(&self.0, first.into()).iter(&self.0).collect();
        let reaching: BTreeSet<_> = Dfs::new(back, first.into()).iter(back).collect();
        let missing = |found: &BTreeSet<NodeIndex<usize>>| nodes.clone().find(|&node| !found.contains(&node.into()));
        let cut = missing(&reached).map(|node| (first, node)).or(missing(&reaching).map(|node| (node, first)));
        match cut {
            Some((from, to)) => Err(Error::Graph(format!(
                "the graph is not connected: no message from {} can reach {}{place}; add a link that leads there",
                self.name(from),
                self.name(to)
            ))),
            None => Ok(()),
        }
    }

    fn arcs(&self) -> impl Iterator<Item = (usize, usize)> {
        self.0.raw_edges().iter().map(|arc| (arc.source().index(), arc.target().index()))
    }

    fn name(&self, node: usize) -> &str {
        &self.0[NodeIndex::new(node)]
    }
}
