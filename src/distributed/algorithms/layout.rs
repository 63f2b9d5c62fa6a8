//! Where each cluster's agents and variables stand.

use std::ops::Range;

use super::{Agent, Cluster};

/// Numbers the agents through, cluster after cluster.
#[derive(Clone, Debug)]
pub struct Layout {
    pub agents: Vec<Agent>,
    /// What messages call each agent.
    pub names: Vec<String>,
    members: Vec<Range<usize>>,
    variables: Vec<Range<usize>>,
}

impl Layout {
    pub fn new(clusters: &[Cluster]) -> Self {
        let agents: Vec<Agent> = (clusters.iter().enumerate())
            .flat_map(|(cluster, size)| (0..size.agents).map(move |index| Agent { cluster, index }))
            .collect();
        Self {
            names: agents.iter().map(|agent| format!("agent {} of cluster {}", agent.index, agent.cluster)).collect(),
            agents,
            members: end_to_end(clusters.iter().map(|cluster| cluster.agents)),
            variables: end_to_end(clusters.iter().map(|cluster| cluster.variables)),
        }
    }

    pub fn clusters(&self) -> usize {
        self.members.len()
    }

    /// The numbers of a cluster's agents. The first is its leader.
    pub fn members(&self, cluster: usize) -> Range<usize> {
        self.members[cluster].clone()
    }

    /// The place of a cluster's variables in an action.
    pub fn variables(&self, cluster: usize) -> Range<usize> {
        self.variables[cluster].clone()
    }

    /// The length of an action.
    pub fn dimension(&self) -> usize {
        self.variables.last().map_or(0, |range| range.end)
    }

    pub fn largest_cluster(&self) -> usize {
        self.members.iter().map(Range::len).max().unwrap_or(0)
    }

    pub fn number(&self, agent: Agent) -> Option<usize> {
        self.members.get(agent.cluster)?.clone().nth(agent.index)
    }
}

fn end_to_end(lengths: impl Iterator<Item = usize>) -> Vec<Range<usize>> {
    let mut end = 0;
    let next = |length| {
        end += length;
        end - length..end
    };
    lengths.map(next).collect()
}
