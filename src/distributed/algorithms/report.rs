//! What a run shows on its way and at its end.

/// The state of a run after one iteration. Lists that a method does not keep are empty.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Progress<'a> {
    /// Iterations so far; 0 at the start.
    pub iteration: usize,
    /// Messages so far. One vector from one party to another is one message.
    pub messages: u64,
    /// Each cluster's variables, as its first agent holds them.
    pub action: &'a [f64],
    /// By agent: its estimate of the whole action; for `OnePoint`, of its own cluster's variables.
    pub estimates: &'a [Vec<f64>],
    /// By agent: the tracker of its cluster's gradient; for `OnePoint`, the last estimate of its own gradient.
    pub gradients: &'a [Vec<f64>],
    /// By cluster: its multiplier for each shared limit.
    pub multipliers: &'a [Vec<f64>],
}

impl Progress<'_> {
    /// The clusters' mean multiplier for each shared limit.
    pub(crate) fn mean_multipliers(&self) -> Vec<f64> {
        let count = self.multipliers.len() as f64;
        crate::model::totals(self.multipliers).into_iter().map(|total| total / count).collect()
    }
}

/// What the driver needs of a method.
pub trait Iteration {
    /// One iteration with the step multiplied by `damping`. Returns the messages that it took.
    fn advance(&mut self, damping: f64) -> u64;

    /// The state, without the counts.
    fn state(&self) -> Progress<'_>;

    /// The step before any damping.
    fn step(&self) -> f64;
}

/// Why a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stop {
    /// The estimated error is within the tolerance.
    Converged,
    /// The iterations ran out first.
    BudgetSpent,
    /// The iterates grew without bound, or oscillated without settling.
    Diverged,
    /// The observer ended it.
    Interrupted,
}

/// The result of a run.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// Why it ended.
    pub stop: Stop,
    /// The iterations that it took.
    pub iterations: usize,
    /// The messages that it took.
    pub messages: u64,
    /// The last finite action.
    pub action: Vec<f64>,
    /// The clusters' mean multiplier for each shared limit.
    pub multipliers: Vec<f64>,
    /// The estimated relative error of the action. `OnePoint` and a run that diverged have none.
    pub error: Option<f64>,
    /// The step of the last iteration; the smallest, where players differ.
    pub step: f64,
}

/// Why a run could not start.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The game contradicts itself.
    #[error("{0}")]
    Game(String),
    /// The graph breaks the method's assumptions.
    #[error("{0}")]
    Graph(String),
    /// The method cannot solve this kind of game.
    #[error("{0}")]
    Unsuited(String),
    /// An option is out of range.
    #[error("{message}")]
    Option {
        /// The field of [`Options`](super::Options).
        name: &'static str,
        /// What it must be.
        message: String,
    },
}
