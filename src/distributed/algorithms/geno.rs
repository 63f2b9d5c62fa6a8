//! GENO: a primal-dual iteration for the variational equilibrium under shared limits `Σ Aᵢxᵢ ≤ b`.
//!
//! A player is a cluster. It holds a share `bᵢ` of the bound, multipliers `λᵢ` and auxiliaries `zᵢ`, observes the
//! actions that enter its cost, and hears its neighbours' multipliers: `(Lλ)ᵢ = Σⱼ (λᵢ − λⱼ)`.
//!
//! ```text
//! x̃ = project(xᵢ − τᵢ·(∇ᵢfᵢ(x) + Aᵢᵀλᵢ))
//! λ̃ = max(0, λᵢ + εᵢ·(Aᵢ(2x̃ − xᵢ) − bᵢ − zᵢ − (2δ + 1)·(Lλ)ᵢ))
//! zᵢ += η·δ·(Lλ)ᵢ        xᵢ += η·(x̃ − xᵢ)        λᵢ += η·(λ̃ − λᵢ)
//! ```
//!
//! Assumes a strongly monotone game, limits that can be met, and a connected undirected graph.
//!
//! Cenedese, Belgioioso, Grammatico and Cao, "An asynchronous, forward-backward, distributed generalized Nash
//! equilibrium seeking algorithm", 2019: SD-GENO, with `ρ = 1`.

use super::graph::Graph;
use super::{Agent, Context, Error, Iteration, Layout, Options, Progress};
use crate::model::vector::{add_scaled, approach};

/// Limits are scaled to unit norm and costs to this curvature, so that no step depends on units.
/// It balances the speed of the actions against that of the multipliers.
const CURVATURE: f64 = 0.25;

/// The players' data and state, which the asynchronous method shares.
pub struct Players<'a> {
    context: &'a Context<'a>,
    pub graph: Graph,
    players: Vec<Player>,
    /// What costs are divided by.
    cost_scale: f64,
    /// `bᵢ`, the same for all.
    shares: Vec<f64>,
    /// What turns each scaled multiplier into the game's units.
    prices: Vec<f64>,
    /// `δ`
    pub consensus_step: f64,
    pub action: Vec<f64>,
    pub scaled_multipliers: Vec<Vec<f64>>,
    pub auxiliaries: Vec<Vec<f64>>,
    multipliers: Vec<Vec<f64>>,
}

struct Player {
    /// `Aᵢ` as limit, own variable and coefficient.
    terms: Vec<(usize, usize, f64)>,
    /// `τᵢ`
    primal_step: f64,
    /// `εᵢ`
    dual_step: f64,
}

impl Player {
    /// `spread` is what the dual step must allow for the graph.
    fn new(context: &Context, cluster: usize, spread: f64) -> Self {
        let own = context.layout.variables(cluster);
        let (mut rows, mut columns) = (vec![0.0; context.limits.len()], vec![0.0; own.len()]);
        let mut terms = Vec::new();
        for (row, limit) in context.limits.iter().enumerate() {
            let norm = limit.norm();
            for &(variable, coefficient) in limit.terms.iter().filter(|term| own.contains(&term.0)) {
                terms.push((row, variable - own.start, coefficient / norm));
                rows[row] += coefficient.abs() / norm;
                columns[variable - own.start] += coefficient.abs() / norm;
            }
        }
        let largest = |sums: Vec<f64>| sums.into_iter().fold(0.0, f64::max);
        Self { terms, primal_step: 1.0 / (largest(columns) + CURVATURE), dual_step: 1.0 / (largest(rows) + spread) }
    }
}

pub fn graph(layout: &Layout, options: &Options) -> Result<Graph, Error> {
    let graph = options.chosen_network().graph(layout, options.seed)?.between(layout);
    graph.require_undirected()?;
    graph.require_connected()?;
    Ok(graph)
}

impl<'a> Players<'a> {
    pub fn new(context: &'a Context, options: &Options) -> Result<Self, Error> {
        let graph = graph(&context.layout, options)?;
        let count = graph.nodes();
        let degrees: Vec<f64> = (0..count).map(|player| graph.senders(player).count() as f64).collect();
        // The Laplacian's norm is at most the largest sum of two neighbours' degrees.
        let links = (0..count).flat_map(|player| graph.senders(player).map(move |other| (player, other)));
        let laplacian = links.map(|(player, other)| degrees[player] + degrees[other]).fold(CURVATURE, f64::max);
        let cost_scale = context.curvature.cluster / CURVATURE;
        let player = |cluster: usize| {
            let automatic = Player::new(context, cluster, degrees[cluster] + laplacian);
            Player { primal_step: options.step.map_or(automatic.primal_step, |step| step * cost_scale), ..automatic }
        };
        let zeros = vec![vec![0.0; context.limits.len()]; count];
        Ok(Self {
            context,
            players: (0..count).map(player).collect(),
            graph,
            cost_scale,
            shares: context.limits.iter().map(|limit| limit.bound / limit.norm() / count as f64).collect(),
            prices: context.limits.iter().map(|limit| cost_scale / limit.norm()).collect(),
            consensus_step: 1.0 / (2.0 + laplacian),
            action: context.start.clone(),
            scaled_multipliers: zeros.clone(),
            auxiliaries: zeros.clone(),
            multipliers: zeros,
        })
    }

    /// `(Lλ)ᵢ`, from the multipliers that `player` has heard of its neighbours.
    pub fn disagreement<'h>(&self, player: usize, heard: impl Iterator<Item = &'h [f64]>) -> Vec<f64> {
        let mut sum = vec![0.0; self.shares.len()];
        for other in heard {
            add_scaled(&mut sum, 1.0, &self.scaled_multipliers[player]);
            add_scaled(&mut sum, -1.0, other);
        }
        sum
    }

    /// Updates `xᵢ` and `λᵢ` from the action that the player has `seen`, in which its own part is current.
    pub fn update(&mut self, cluster: usize, seen: &[f64], disagreement: &[f64], relaxation: f64) {
        let (player, own) = (&self.players[cluster], self.context.layout.variables(cluster));
        let (now, multipliers) = (&seen[own.clone()], &mut self.scaled_multipliers[cluster]);

        let mut next = now.to_vec();
        add_scaled(&mut next, -player.primal_step / self.cost_scale, &self.context.cluster_gradient(cluster, seen));
        for &(limit, variable, coefficient) in &player.terms {
            next[variable] -= player.primal_step * coefficient * multipliers[limit];
        }
        self.context.game.project(Agent { cluster, index: 0 }, &mut next);

        let mut ascent = vec![0.0; multipliers.len()];
        for &(limit, variable, coefficient) in &player.terms {
            ascent[limit] += coefficient * (2.0 * next[variable] - now[variable]);
        }
        add_scaled(&mut ascent, -1.0, &self.shares);
        add_scaled(&mut ascent, -1.0, &self.auxiliaries[cluster]);
        add_scaled(&mut ascent, -(2.0 * self.consensus_step + 1.0), disagreement);

        approach(&mut self.action[own], relaxation, &next);
        for (limit, multiplier) in multipliers.iter_mut().enumerate() {
            *multiplier += relaxation * ((*multiplier + player.dual_step * ascent[limit]).max(0.0) - *multiplier);
            self.multipliers[cluster][limit] = *multiplier * self.prices[limit];
        }
    }

    /// A player reads the market, writes its action there, and sends its multipliers to each neighbour.
    pub fn messages(&self, player: usize) -> u64 {
        2 + self.graph.receivers(player).count() as u64
    }

    pub fn state(&self) -> Progress<'_> {
        Progress { action: &self.action, multipliers: &self.multipliers, ..Progress::default() }
    }

    pub fn step(&self) -> f64 {
        self.players.iter().map(|player| player.primal_step).fold(f64::INFINITY, f64::min) / self.cost_scale
    }
}

pub struct Geno<'a> {
    players: Players<'a>,
    relaxation: f64,
}

impl<'a> Geno<'a> {
    pub fn new(context: &'a Context, options: &Options) -> Result<Self, Error> {
        Ok(Self { players: Players::new(context, options)?, relaxation: options.relaxation.unwrap_or(1.0) })
    }
}

impl Iteration for Geno<'_> {
    fn advance(&mut self, damping: f64) -> u64 {
        let (players, relaxation) = (&mut self.players, damping * self.relaxation);
        let (seen, sent) = (players.action.clone(), players.scaled_multipliers.clone());
        for player in 0..sent.len() {
            let disagreement =
                players.disagreement(player, players.graph.senders(player).map(|other| &sent[other][..]));
            players.update(player, &seen, &disagreement, relaxation);
            add_scaled(&mut players.auxiliaries[player], relaxation * players.consensus_step, &disagreement);
        }
        (0..sent.len()).map(|player| players.messages(player)).sum()
    }

    fn state(&self) -> Progress<'_> {
        self.players.state()
    }

    fn step(&self) -> f64 {
        self.players.step()
    }
}
