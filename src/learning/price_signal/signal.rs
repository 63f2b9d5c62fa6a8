//! What the stages of the price iteration share.

use serde::{Deserialize, Serialize};

use crate::equilibrium::tangent::{self, DeviationTest};

/// The share by which all bids shrink to show the total markup (see [`DeviationTest`]).
pub const SMALL_SCALING: f64 = 5e-3;

/// The settings that must be equal in every daemon.
#[derive(Clone, Copy)]
pub struct Parameters {
    pub participants: f64,
    /// What each microgrid adds to measure the slope.
    pub step: f64,
    pub tolerance: f64,
}

impl Parameters {
    /// The share of the price residual to step by. The residual changes between 1 and `participants + 1` times as much
    /// as the signal, and this contracts both extremes alike. On a flat price it changes just as much.
    pub fn damping(&self, slope: f64) -> f64 {
        if slope > 0.0 { 2.0 / (self.participants + 2.0) } else { 1.0 }
    }

    pub fn reach(&self) -> f64 {
        tangent::reach(self.participants)
    }
}

#[derive(Clone, Debug)]
pub struct Signal {
    pub price: Vec<f64>,
    pub slope: Vec<f64>,
}

/// What one slot hands on to the next horizon.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Kept {
    pub price: f64,
    pub slope: f64,
    /// The total purchase at that price, and where wide probes last went to both sides.
    pub total: f64,
    pub probed_total: f64,
    /// This slot's part of the recent changes of the signal and its residual.
    pub changes: Vec<(f64, f64)>,
}

/// What every microgrid bids in a round.
#[derive(Clone, Debug)]
pub enum Query {
    /// Any plausible purchase.
    Start,
    Response(Signal),
    /// The last start or answer, plus this power.
    Add(f64),
    /// The last start or answer, larger by this share.
    Scale(f64),
    /// Both at once: the share, and the power.
    ScaleAndAdd(f64, f64),
}

/// Why a signal is not known to give the equilibrium.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Caveat {
    Uncalibrated,
    Unfinished,
    Rough,
    Falling,
    Nonconvex,
}

impl Caveat {
    pub fn warning(self) -> Option<&'static str> {
        Some(match self {
            Self::Unfinished => return None,
            Self::Uncalibrated => {
                "the rounds ran out before price-signal knew the market's slope, so prices, costs and the Nash gap \
                 are guesses; allow about 40"
            }
            Self::Rough => {
                "the prices are noisy, rounded or stepped at the scale of probe_step, so price-signal averaged wide \
                 probes, and cannot tell how near the equilibrium is; price-model and payoff do better on such prices"
            }
            Self::Falling => "the price falls with the purchase in some slots; price-signal took it as flat there",
            Self::Nonconvex => tangent::NONCONVEX,
        })
    }
}

/// The best signal so far, and what is known of the market at its answers.
pub struct Estimate {
    pub signal: Signal,
    pub price: Vec<f64>,
    pub slope: Vec<f64>,
    pub deviations: DeviationTest,
    pub caveat: Option<Caveat>,
}

impl Estimate {
    /// For a signal whose answers have not been quoted.
    pub fn untested(signal: Signal, caveat: Caveat) -> Self {
        let Signal { price, slope } = signal.clone();
        Self { signal, price, slope, deviations: DeviationTest::default(), caveat: Some(caveat) }
    }
}

/// `(to − from) / step` in each slot.
pub fn secant(from: &[f64], to: &[f64], step: f64) -> Vec<f64> {
    from.iter().zip(to).map(|(from, to)| (to - from) / step).collect()
}
