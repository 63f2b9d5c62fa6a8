//! One microgrid's estimate of its own slope `s = ∂λₕ/∂pₕ` in each slot, and of that estimate's error.
//!
//! A cycle measures `s`. Between cycles, one common probe measures the response `R = Σₖ ∂λₕ/∂pₖ · sizeₖ`, and
//! `s = s₀ + b·(R − R₀)` from the values at the last cycle. The factor `b` is the secant through the last two cycles, or
//! else `s₀/R₀`, which is exact for one price. While `R` holds, `s` does.
//!
//! The slope in use moves `1/n` of the way to each new value. As in Kesten's rule, `n` grows when the moves are within
//! the noise or keep reversing, as they do at a corner of the price. Noisy slopes are then shrunk towards their mean
//! over the slots (James and Stein).

use serde::{Deserialize, Serialize};

use super::series::{mean, rms};

/// Tracking is never trusted to miss by less than this share of the change that it predicts.
const LEAST_MISFIT: f64 = 0.02;
/// A change of the response by less than this share is too small to give a secant.
const LEAST_SECANT: f64 = 1e-3;
/// A change stands out from its noise at this many standard deviations.
const CLEAR: f64 = 3.0;
/// A move by more than this share of the slope may have crossed a corner.
const JUMP: f64 = 0.05;
/// The blocks for which a cycle waits on the response to settle.
const MOST_BLOCKS: usize = 6;
/// The most `n` that a horizon hands on.
const MOST_KEPT: f64 = 8.0;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Slope {
    /// `s₀`, `R₀` and `b`.
    measured: f64,
    response: f64,
    factor: f64,
    /// In use.
    value: f64,
    variance: f64,
    /// `n`; zero before the first value.
    count: f64,
    #[serde(skip)]
    last_move: f64,
}

impl Slope {
    fn tracked(&self, response: f64) -> f64 {
        self.measured + self.factor * (response - self.response)
    }

    fn approach(&mut self, target: f64, noise: f64) {
        let change = target - self.value;
        let is_reversal = change * self.last_move < 0.0 && change.abs() > self.last_move.abs() / 2.0;
        self.last_move = if self.count == 0.0 { 0.0 } else { change };
        self.count = if self.count == 0.0 {
            1.0
        } else if change.abs() < CLEAR * (noise * noise + self.variance).sqrt() && noise > 0.0 {
            // Less than one, since later values lie nearer the equilibrium.
            self.count + 0.7
        } else if change.abs() <= JUMP * target.abs().max(self.value.abs()) {
            // A large microgrid on a curved price overshoots: its new slope undoes the move that caused it.
            if is_reversal { 2.0 } else { 1.0 }
        } else if is_reversal {
            2.0 * self.count
        } else {
            (self.count / 1.1).max(1.0)
        };
        self.value += change / self.count;
        self.variance = (1.0 - 1.0 / self.count).powi(2) * self.variance + (noise / self.count).powi(2);
    }
}

pub struct Slopes {
    slots: Vec<Slope>,
    /// Whether `s₀` comes from a cycle.
    pub is_measured: bool,
    /// The latest `R`.
    pub response: Vec<f64>,
    response_noise: f64,
    /// The share of its predicted change by which tracking may miss.
    misfit: f64,
    /// The change of `R` in the last block, and the blocks since the last cycle.
    last_drift: f64,
    blocks: usize,
    /// The latest values, how far tracking may have missed each, and their noise.
    targets: Vec<f64>,
    tracking_errors: Vec<f64>,
    noise: f64,
    is_adopted: bool,
}

impl Slopes {
    /// Before any cycle, all participants are taken to be of this size and to share one price.
    pub fn unknown(slots: usize, participants: usize, size: f64) -> Self {
        Self::resume(vec![Slope { factor: 1.0 / (participants as f64 * size), ..Slope::default() }; slots], false)
    }

    pub fn resume(slots: Vec<Slope>, is_measured: bool) -> Self {
        Self {
            is_measured,
            response: slots.iter().map(|slot| slot.response).collect(),
            response_noise: 0.0,
            misfit: 1.0,
            last_drift: 0.0,
            blocks: 0,
            targets: slots.iter().map(|slot| slot.value).collect(),
            tracking_errors: vec![0.0; slots.len()],
            noise: 0.0,
            is_adopted: true,
            slots,
        }
    }

    pub fn kept(&self) -> impl Iterator<Item = Slope> {
        let most = if self.noise > 0.0 { MOST_KEPT } else { 1.0 };
        self.slots.iter().map(move |&slot| Slope { count: slot.count.min(most), last_move: 0.0, ..slot })
    }

    /// Takes the response to a common probe, whose noise has this standard deviation.
    pub fn track(&mut self, response: Vec<f64>, noise: f64) {
        self.last_drift = rms(response.iter().zip(&self.response).map(|(now, before)| now - before));
        (self.response, self.response_noise) = (response, noise);
        self.blocks += 1;
        let tracked: Vec<f64> = self.slots.iter().zip(&self.response).map(|(slot, &now)| slot.tracked(now)).collect();
        let missed = |(slot, tracked): (&Slope, &f64)| self.misfit * (tracked - slot.measured).abs();
        self.tracking_errors = self.slots.iter().zip(&tracked).map(missed).collect();
        if self.drift() > CLEAR * noise {
            self.noise = self.noise.max(noise * rms(self.slots.iter().map(|slot| slot.factor)));
            (self.targets, self.is_adopted) = (tracked, false);
        }
    }

    /// The change of `R` since the last cycle.
    pub fn drift(&self) -> f64 {
        rms(self.slots.iter().zip(&self.response).map(|(slot, now)| now - slot.response))
    }

    /// Whether the response has nearly stopped moving, so that a cycle now would stay valid; or whether it has moved
    /// so long or so far that the prices may have become rough.
    pub fn is_time_for_cycle(&self) -> bool {
        let has_settled = self.last_drift <= 0.1 * self.drift() + CLEAR * self.response_noise;
        has_settled
            || self.blocks > MOST_BLOCKS
            || self.last_drift > 2.0 * rms(self.slots.iter().map(|slot| slot.response))
    }

    /// Takes a cycle at the plan of the last common probe, with the standard deviation of its slopes.
    pub fn measure(&mut self, slopes: Vec<f64>, noise: f64) {
        let predicted = rms(self.slots.iter().zip(&self.targets).map(|(slot, target)| target - slot.measured));
        if self.is_measured && predicted > 0.0 {
            let missed = rms(slopes.iter().zip(&self.targets).map(|(slope, target)| slope - target));
            self.misfit = (2.0 * missed / predicted).clamp(LEAST_MISFIT, 1.0);
        }
        let ratio = rms(slopes.iter().copied()) / rms(self.response.iter().copied());
        for ((slot, &slope), &response) in self.slots.iter_mut().zip(&slopes).zip(&self.response) {
            let has_secant =
                (response - slot.response).abs() > LEAST_SECANT * response.abs() + 30.0 * self.response_noise;
            let factor = match (self.is_measured, has_secant) {
                (true, true) => (slope - slot.measured) / (response - slot.response),
                (true, false) => slot.factor,
                (false, _) => slope / response,
            };
            if ratio.is_normal() {
                slot.factor = if factor.is_finite() { factor.clamp(ratio / 3.0, 3.0 * ratio) } else { ratio };
            }
            (slot.measured, slot.response) = (slope, response);
        }
        (self.is_measured, self.blocks) = (true, 0);
        self.tracking_errors.fill(0.0);
        (self.targets, self.noise, self.is_adopted) = (slopes, noise, false);
    }

    /// Drops what narrow probes have shown, for the values that a wide one suggests.
    pub fn discard(&mut self, participants: usize, size: f64, wide_response: &[f64]) {
        for (slot, response) in self.slots.iter_mut().zip(wide_response) {
            let Slope { value, variance, count, .. } = *slot;
            let factor = 1.0 / (participants as f64 * size);
            let value = if count == 0.0 { factor * response } else { value };
            *slot = Slope { factor, value, variance, count, ..Slope::default() };
        }
        *self = Self::resume(std::mem::take(&mut self.slots), false);
    }

    /// Moves the slopes in use towards the latest values.
    pub fn adopt(&mut self) {
        if !std::mem::replace(&mut self.is_adopted, true) {
            self.slots.iter_mut().zip(&self.targets).for_each(|(slot, &target)| slot.approach(target, self.noise));
        }
    }

    /// The slopes in use. A falling price counts as flat.
    pub fn values(&self) -> Vec<f64> {
        let centre = mean(self.slots.iter().map(|slot| slot.value));
        let spread = mean(self.slots.iter().map(|slot| (slot.value - centre).powi(2)));
        let noise = mean(self.slots.iter().map(|slot| slot.variance));
        let shrinkage = if noise > 0.0 { (noise / spread).min(1.0) } else { 0.0 };
        self.slots.iter().map(|slot| (slot.value + shrinkage * (centre - slot.value)).max(0.0)).collect()
    }

    /// The slopes that steps must allow for.
    pub fn bounds(&self) -> Vec<f64> {
        let bound = |((value, slot), target): ((f64, &Slope), &f64)| {
            (value + slot.variance.sqrt()).max(target - CLEAR * self.noise)
        };
        self.values().into_iter().zip(&self.slots).zip(&self.targets).map(bound).collect()
    }

    /// How far each slope in use may be from the true one.
    pub fn errors(&self) -> Vec<f64> {
        let error = |(t, slot): (usize, &Slope)| {
            let lag = if self.is_adopted { (self.targets[t] - slot.value).abs() - 2.0 * self.noise } else { 0.0 };
            self.tracking_errors[t] + slot.variance.sqrt() + lag.max(0.0)
        };
        self.slots.iter().enumerate().map(error).collect()
    }

    pub fn is_falling(&self) -> bool {
        self.slots.iter().any(|slot| slot.value < -4.0 * slot.variance.sqrt())
    }
}
