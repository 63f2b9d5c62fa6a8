//! What one microgrid reads from its own prices in a cycle of probes.
//!
//! Its bill in a slot is `λ·p`, so its gradient is `λ + s·p`, and only the slope `s` must be measured.
//!
//! On clean prices the participants add `δ` one after another, and `s = Δλ/δ` in one's own round. All the `Δλ` must add
//! up to those of a common probe; what they miss by is the noise.
//!
//! On rough prices all move at once, participant `h` by `δₕ·H[h, j]` in round `j`. The rows of `H` are orthogonal, so the
//! others cancel from `s = mean(H[h, j]·λⱼ)/δₕ`. The same mean over an unused row is the noise.

use super::protocol::{NARROW, Protocol};
use super::series::{difference, rms};

/// The widest probe, as a share of a microgrid's size.
const WIDEST: f64 = 0.25;

enum Floor {
    Noise(f64),
    /// The narrow probes vanished in rounding. This is the smallest difference of two prices so far.
    Tick(f64),
}

pub struct Cycle {
    /// This microgrid's place among the participants, from 0.
    index: usize,
    size: f64,
    /// The standard deviation of a quote.
    pub noise: f64,
    /// What the noise is at least. With few participants the unused row cannot show rounding, which repeats itself.
    floor: Floor,
    /// Of a probe with signs, as a share of the size.
    width: f64,
    /// Sums over the rounds so far: for the slope, and for the check on it.
    own: Vec<f64>,
    check: Vec<f64>,
    /// A participant whose probe left every price as it was.
    pub silent: Option<usize>,
}

impl Cycle {
    pub fn new(index: usize, size: f64) -> Self {
        Self {
            index,
            size,
            noise: 0.0,
            floor: Floor::Noise(0.0),
            width: WIDEST,
            own: Vec::new(),
            check: Vec::new(),
            silent: None,
        }
    }

    pub fn probe_alone(&self, turn: usize) -> f64 {
        if turn == self.index { NARROW } else { 0.0 }
    }

    pub fn probe_with_signs(&self, protocol: &Protocol, round: usize) -> f64 {
        self.width * protocol.sign(self.index + 1, round)
    }

    /// Takes the rise of the prices in one participant's turn. After the last, gives the slopes.
    pub fn add_turn(&mut self, protocol: &Protocol, turn: usize, rise: Vec<f64>, response: &[f64]) -> Option<Vec<f64>> {
        if turn == 0 {
            (self.check, self.silent) = (response.iter().map(|response| NARROW * response).collect(), None);
        }
        self.check = difference(&self.check, &rise, 1.0);
        if rise.iter().all(|&rise| rise == 0.0) && response.iter().any(|&response| response != 0.0) {
            self.silent.get_or_insert(turn);
        }
        if turn == self.index {
            self.own = rise;
        }
        (turn + 1 == protocol.participants).then(|| {
            // Every difference shares the noise of the plan's quote.
            self.noise = rms(self.check.iter().copied()) / (protocol.participants + 1) as f64;
            self.own.iter().map(|rise| rise / (NARROW * self.size)).collect()
        })
    }

    /// Whether the last cycle's probes were too narrow for slopes within `tolerance`. A few slots may sit on a corner.
    pub fn was_too_narrow(&self, response: &[f64], wide_response: &[f64], tolerance: f64) -> bool {
        let allowed = (tolerance / 2.0).clamp(5.0 * NARROW, 1e-2) * NARROW;
        let is_unclear = |&t: &usize| self.check[t].abs() >= allowed * response[t].abs();
        let sloped: Vec<usize> = (0..response.len()).filter(|&t| wide_response[t] != 0.0).collect();
        2 * sloped.iter().copied().filter(is_unclear).count() > sloped.len()
    }

    /// Sets the first width of probes with signs.
    pub fn widen(&mut self, protocol: &Protocol, response: &[f64], wide_response: &[f64]) {
        // Rounding that hides the narrow probes also hides its own size.
        let is_hidden = 2 * response.iter().filter(|&&response| response == 0.0).count() >= response.len();
        let own_response = rms(wide_response.iter().copied()) / protocol.participants as f64;
        self.width = if is_hidden { WIDEST } else { self.best_width(own_response) };
        self.floor = if is_hidden { Floor::Tick(f64::INFINITY) } else { Floor::Noise(self.noise / 2.0) };
        self.silent = None;
    }

    /// Takes the rise of the prices in a round with signs. After the last, gives the slopes and their noise.
    pub fn add_signs(&mut self, protocol: &Protocol, round: usize, rise: &[f64]) -> Option<(Vec<f64>, f64)> {
        let rounds = protocol.cycle_of_signs();
        for (sums, row) in [(&mut self.own, self.index + 1), (&mut self.check, 0)] {
            if round == 0 {
                sums.fill(0.0);
            }
            let weight = protocol.sign(row, round) / rounds as f64;
            sums.iter_mut().zip(rise).for_each(|(sum, rise)| *sum += weight * rise);
        }
        if let Floor::Tick(tick) = &mut self.floor {
            let dust = 1e-9 * rms(rise.iter().copied());
            let gaps = rise.iter().copied().chain(difference(&rise[1..], rise, 1.0)).map(f64::abs);
            *tick = gaps.filter(|&gap| gap > dust).fold(*tick, f64::min);
        }
        (round + 1 == rounds).then(|| {
            // Few slots are few samples of the noise, so earlier cycles keep a say.
            let kept = (1.0 - rise.len() as f64 / 12.0).clamp(0.0, 0.75);
            let variance = rms(self.check.iter().copied()).powi(2) * rounds as f64;
            self.noise = (kept * self.noise.powi(2) + (1.0 - kept) * variance).sqrt().max(match self.floor {
                Floor::Noise(noise) => noise,
                Floor::Tick(tick) if tick.is_finite() => tick / 12.0_f64.sqrt(),
                Floor::Tick(_) => 0.0,
            });
            let (step, own_response) = (self.width * self.size, rms(self.own.iter().copied()) / self.width);
            self.width = self.best_width(own_response).max(self.width / 3.0);
            (self.own.iter().map(|rise| rise / step).collect(), self.noise / (rounds as f64).sqrt() / step)
        })
    }

    /// A central difference of width `δ` errs by `noise/δ` and by about `δ²`, which balance at the cube root. The factor is
    /// under one because the unused row takes some of that `δ²` for noise, which must not widen the probes further.
    fn best_width(&self, own_response: f64) -> f64 {
        let width = 0.8 * (self.noise / own_response).cbrt();
        if width.is_nan() { WIDEST } else { width.clamp(NARROW, WIDEST) }
    }
}
