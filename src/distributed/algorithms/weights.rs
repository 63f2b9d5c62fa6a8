//! Consensus weights for `xᵢ ← Σⱼ wᵢⱼ·xⱼ`. By the degrees `d`: Metropolis `wᵢⱼ = 1/(1 + max(dᵢ, dⱼ))`, row stochastic
//! `1/(1 + dᵢ in)`, column stochastic `1/(1 + dⱼ out)`.

use std::ops::Range;

use nalgebra::DMatrix;

use super::graph::Graph;
use crate::model::vector::add_scaled;

/// For each agent, the weight of itself and of each agent that it hears.
pub struct Weights {
    rows: Vec<Vec<(usize, f64)>>,
    /// The messages that one averaging by all agents takes.
    pub messages: u64,
}

impl Weights {
    /// Metropolis weights: symmetric, so rows and columns sum to one. The graph must be undirected.
    pub fn doubly_stochastic(graph: &Graph) -> Self {
        let degrees: Vec<usize> = (0..graph.nodes()).map(|node| graph.senders(node).count()).collect();
        let link = |node: usize, other: usize| 1.0 / (1 + degrees[node].max(degrees[other])) as f64;
        Self::new(graph, |node, sender| {
            if sender == node {
                1.0 - graph.senders(node).map(|other| link(node, other)).sum::<f64>()
            } else {
                link(node, sender)
            }
        })
    }

    pub fn row_stochastic(graph: &Graph) -> Self {
        let shares: Vec<f64> = (0..graph.nodes()).map(|node| 1.0 / (1 + graph.senders(node).count()) as f64).collect();
        Self::new(graph, |node, _| shares[node])
    }

    pub fn column_stochastic(graph: &Graph) -> Self {
        let shares: Vec<f64> =
            (0..graph.nodes()).map(|node| 1.0 / (1 + graph.receivers(node).count()) as f64).collect();
        Self::new(graph, |_, sender| shares[sender])
    }

    fn new(graph: &Graph, weight: impl Fn(usize, usize) -> f64) -> Self {
        let row = |node| graph.senders(node).chain([node]).map(|sender| (sender, weight(node, sender))).collect();
        Self { rows: (0..graph.nodes()).map(row).collect(), messages: graph.messages() }
    }

    /// Sets each agent's entry of `mixed` to the weighted sum of its own and its neighbours' `values`.
    /// It is the only way in which one agent's state reaches another.
    pub fn mix(&self, values: &[Vec<f64>], mixed: &mut [Vec<f64>]) {
        for (row, mixed) in self.rows.iter().zip(mixed) {
            mixed.fill(0.0);
            for &(sender, weight) in row {
                add_scaled(mixed, weight, &values[sender]);
            }
        }
    }

    /// The weights among `nodes`, which must hear no one else.
    pub fn matrix(&self, nodes: Range<usize>) -> DMatrix<f64> {
        let mut matrix = DMatrix::zeros(nodes.len(), nodes.len());
        for (node, row) in self.rows[nodes.clone()].iter().enumerate() {
            for &(sender, weight) in row {
                matrix[(node, sender - nodes.start)] = weight;
            }
        }
        matrix
    }
}
