//! When to stop asking, and what to tell the user then.

use crate::equilibrium::NO_EQUILIBRIUM;

/// Rounds that may pass without the error falling to [`PROGRESS`] of its lowest.
const PATIENCE: usize = 12;
const PROGRESS: f64 = 0.7;
/// Averaging stops when the rest of the budget would add less than this share to the evidence.
const WORTH_AVERAGING: f64 = 0.1;
/// Without rounds, a smaller estimated error needs no warning.
const KNOWN_WELL: f64 = 1e-3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ending {
    Converged,
    /// The market is known, and no plan was found that nobody gains by leaving.
    NoEquilibrium,
    /// With this standard deviation, as a share of the price.
    Noisy(f64),
    Stalled,
    OutOfRounds,
}

/// Whether the estimated errors, one for each round, have stopped falling. `grace` is for a search that is known
/// to take that many rounds.
pub fn has_stalled(errors: &[f64], grace: usize) -> bool {
    let lowest = |errors: &[f64]| errors.iter().copied().fold(f64::INFINITY, f64::min);
    let (earlier, recent) = errors.split_at(errors.len().saturating_sub(PATIENCE));
    // Estimates from the first rounds can be low by luck.
    earlier.len() > grace.max(3) && lowest(recent) >= PROGRESS * lowest(&earlier[3..])
}

/// Whether the last round did less than a smooth market would have it do.
pub fn is_slow(errors: &[f64]) -> bool {
    matches!(errors, [_, _, _, .., before, now] if *now > before / 2.5)
}

/// `evidence` is the number of quotes whose mean would be as sure as the model is.
pub fn has_averaged_enough(evidence: f64, rounds: usize, rounds_left: usize) -> bool {
    rounds >= 5 && (rounds_left as f64) < WORTH_AVERAGING * evidence
}

impl Ending {
    /// `error` is the estimated relative error of the purchases; `None` if no price is known at all.
    pub fn warning(self, rounds: usize, error: Option<f64>, tolerance: f64) -> Option<String> {
        let Some(error) = error else {
            return Some(
                "nothing is known of the market yet, so prices, costs and setpoints are guesses; \
                 allow rounds with max_rounds, or send settle messages"
                    .into(),
            );
        };
        let off = format!("the purchases may be off by about {}", percent(error));
        Some(match self {
            Self::Converged => return None,
            Self::OutOfRounds if rounds == 0 && error <= tolerance.max(KNOWN_WELL) => return None,
            Self::OutOfRounds if rounds == 0 => {
                format!(
                    "too little is known of the market: {off}; send more settle messages, or allow rounds with max_rounds"
                )
            }
            Self::OutOfRounds if error <= tolerance => {
                "the rounds ran out before the plan was confirmed; raise max_rounds".into()
            }
            Self::OutOfRounds => format!("the rounds ran out: {off}; raise max_rounds"),
            Self::NoEquilibrium => format!("{NO_EQUILIBRIUM}, and more prices would not help"),
            Self::Noisy(share) => format!(
                "prices are noisy or rounded, by about {}: {off}; halving that takes four times the rounds",
                percent(share)
            ),
            Self::Stalled => format!(
                "more rounds stopped helping, since prices near the plan are not smooth enough for this tolerance: {off}"
            ),
        })
    }
}

/// To one significant digit or a whole percent.
fn percent(share: f64) -> String {
    let percent = (100.0 * share).clamp(1e-9, 100.0);
    format!("{percent:.*}%", (-percent.log10().floor()).max(0.0) as usize)
}
