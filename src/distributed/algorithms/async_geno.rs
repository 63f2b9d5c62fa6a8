//! Asynchronous GENO: one random player wakes at a time, and reads values that are a bounded number of updates old.
//!
//! The player first empties its mailbox, `zᵢ += μᵢ`, then updates `xᵢ` and `λᵢ` as in the synchronous method. Each edge
//! belongs to its lower-numbered end, which books the change of the auxiliaries for both:
//!
//! ```text
//! d = η·δ·(λᵢ − λⱼ)        zᵢ += d        μⱼ −= d        so that Σ (z + μ) stays zero
//! ```
//!
//! Assumes what the synchronous method does, independent waking, and `η < 1`, smaller for longer delays.
//!
//! Cenedese, Belgioioso, Grammatico and Cao, "An asynchronous, forward-backward, distributed generalized Nash
//! equilibrium seeking algorithm", 2019: AD-GENO.

use std::collections::VecDeque;

use rand::distr::weighted::WeightedIndex;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::geno::Players;
use super::{Context, Error, Iteration, Layout, Options, Progress};
use crate::model::vector::add_scaled;

/// What a player made known after an update.
struct Snapshot {
    time: usize,
    variables: Vec<f64>,
    multipliers: Vec<f64>,
}

pub struct AsyncGeno<'a> {
    layout: &'a Layout,
    players: Players<'a>,
    mailboxes: Vec<Vec<f64>>,
    /// Each player's snapshots that can still be read, oldest first.
    snapshots: Vec<VecDeque<Snapshot>>,
    waking: WeightedIndex<f64>,
    random: ChaCha8Rng,
    max_delay: usize,
    relaxation: f64,
    time: usize,
}

impl<'a> AsyncGeno<'a> {
    pub fn new(context: &'a Context, options: &Options) -> Result<Self, Error> {
        let (players, count) = (Players::new(context, options)?, context.layout.clusters());
        let rates = options.wake_rates.clone().unwrap_or_else(|| vec![1.0; count]);
        // How often the busiest player moves while a value is on its way, on average.
        let busiest = rates.iter().copied().fold(0.0, f64::max) / rates.iter().sum::<f64>();
        let lag = busiest * options.max_delay as f64 / 2.0;
        let mut method = Self {
            layout: &context.layout,
            mailboxes: players.auxiliaries.clone(),
            players,
            snapshots: (0..count).map(|_| VecDeque::new()).collect(),
            waking: WeightedIndex::new(rates)
                .map_err(|cause| Error::Option { name: "wake_rates", message: format!("wake_rates: {cause}") })?,
            random: ChaCha8Rng::seed_from_u64(options.seed),
            max_delay: options.max_delay,
            relaxation: options.relaxation.unwrap_or(0.9 / (1.0 + lag / 2.0)),
            time: 0,
        };
        (0..count).for_each(|player| method.publish(player));
        Ok(method)
    }

    fn publish(&mut self, player: usize) {
        let snapshots = &mut self.snapshots[player];
        snapshots.push_back(Snapshot {
            time: self.time,
            variables: self.players.action[self.layout.variables(player)].to_vec(),
            multipliers: self.players.scaled_multipliers[player].clone(),
        });
        while snapshots.get(1).is_some_and(|next| next.time + self.max_delay <= self.time) {
            snapshots.pop_front();
        }
    }
}

impl Iteration for AsyncGeno<'_> {
    fn advance(&mut self, damping: f64) -> u64 {
        let (player, relaxation) = (self.random.sample(&self.waking), damping * self.relaxation);
        let read: Vec<&Snapshot> = (self.snapshots.iter().enumerate())
            .map(|(other, snapshots)| {
                let delay = if other == player { 0 } else { self.random.random_range(0..=self.max_delay) };
                &snapshots[snapshots.partition_point(|snapshot| snapshot.time <= self.time.saturating_sub(delay)) - 1]
            })
            .collect();
        let seen = read.iter().map(|snapshot| &snapshot.variables[..]).collect::<Vec<_>>().concat();
        let players = &mut self.players;

        add_scaled(&mut players.auxiliaries[player], 1.0, &self.mailboxes[player]);
        self.mailboxes[player].fill(0.0);
        let heard = players.graph.senders(player).map(|other| &read[other].multipliers[..]);
        let disagreement = players.disagreement(player, heard);
        players.update(player, &seen, &disagreement, relaxation);

        let share = relaxation * players.consensus_step;
        for other in players.graph.receivers(player).filter(|&other| other > player) {
            let mut difference = read[player].multipliers.clone();
            add_scaled(&mut difference, -1.0, &read[other].multipliers);
            add_scaled(&mut players.auxiliaries[player], share, &difference);
            add_scaled(&mut self.mailboxes[other], -share, &difference);
        }
        self.time += 1;
        self.publish(player);
        self.players.messages(player)
    }

    fn state(&self) -> Progress<'_> {
        self.players.state()
    }

    fn step(&self) -> f64 {
        self.players.step()
    }
}
