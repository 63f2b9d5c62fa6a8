//! Slope calibration, with `N` participants and the step `δ`: `s = (λ(P + Nδ) − λ(P − uNδ)) / ((1 + u)·Nδ)`, `u = UNEVEN`.
//! The step widens until the one-sided differences agree. Scaling all bids by `1 + x` then gives the total, `P = Δλ/(x·s)`.

use super::averaging::Averaging;
use super::search::Search;
use super::signal::{Caveat, Estimate, Parameters, Query, SMALL_SCALING, Signal, secant};
use crate::model::vector::norm;

/// The slopes from the two sides differ by less than this share when the step is wide enough.
const CLEAR: f64 = 3e-3;
/// Up to this share the search still works, though it may not converge.
const USABLE: f64 = 0.05;
/// Under this share the market may be linear.
const STRAIGHT: f64 = 1e-6;
/// The step down, as a share of the step up. Equal steps would often cross equally many ticks of a rounded price.
const UNEVEN: f64 = 0.786;
const WIDENING: f64 = 8.0;
const MOST_WIDENINGS: usize = 7;

pub enum Progress {
    Open(Query),
    Clear(Box<Search>),
    Rough(Averaging),
}

pub struct Calibration {
    shared: Parameters,
    /// The signal of the first bids, unless they needed none; and their prices.
    signal: Option<Signal>,
    start: Vec<f64>,
    above: Vec<f64>,
    below: Vec<f64>,
    /// How far the prices moved under a wide probe. No step needs to move them further.
    swing: Option<f64>,
    widenings: usize,
    is_step_chosen: bool,
}

impl Calibration {
    pub fn new(shared: Parameters, slots: usize) -> Self {
        let [start, above, below] = [(); 3].map(|()| vec![0.0; slots]);
        Self { shared, signal: None, start, above, below, swing: None, widenings: 0, is_step_chosen: false }
    }

    pub fn observe(&mut self, asked: &Query, prices: &[f64]) -> Progress {
        match *asked {
            Query::Start | Query::Response(_) => {
                self.signal = if let Query::Response(signal) = asked { Some(signal.clone()) } else { None };
                self.start = prices.to_vec();
                Progress::Open(Query::Add(self.shared.step))
            }
            Query::Add(step) if step > 0.0 => {
                self.above = prices.to_vec();
                Progress::Open(Query::Add(-UNEVEN * step))
            }
            Query::Add(_) => {
                self.below = prices.to_vec();
                self.judge_step()
            }
            Query::Scale(share) if self.is_step_chosen => self.search(secant(&self.start, prices, share)),
            Query::Scale(_) | Query::ScaleAndAdd(..) => {
                self.swing = Some(norm(secant(&self.start, prices, 1.0)));
                self.judge_step()
            }
        }
    }

    /// `asked` is a signal whose responses have not been quoted yet.
    pub fn estimate(&self, asked: Option<&Signal>) -> Estimate {
        let flat = || Signal { price: self.start.clone(), slope: vec![0.0; self.start.len()] };
        Estimate::untested(asked.or(self.signal.as_ref()).cloned().unwrap_or_else(flat), Caveat::Uncalibrated)
    }

    /// The signal of the first bids, if they had one, and their prices.
    pub fn first_response(&self) -> Option<(Signal, Vec<f64>)> {
        Some((self.signal.clone()?, self.start.clone()))
    }

    fn judge_step(&mut self) -> Progress {
        let mismatch = self.mismatch().unwrap_or(f64::INFINITY);
        // Once noise has shown itself, a mismatch is not put down to curvature so readily.
        if mismatch <= if self.widenings == 0 { CLEAR } else { CLEAR / 5.0 } {
            return self.choose_step();
        }
        let Some(swing) = self.swing else { return Progress::Open(Query::Scale(-self.shared.reach())) };
        let moved = norm(secant(&self.below, &self.above, 1.0));
        if swing == 0.0 && moved == 0.0 {
            return self.search(vec![0.0; self.start.len()]);
        }
        if moved < 0.6 * swing && self.widenings < MOST_WIDENINGS {
            self.widenings += 1;
            self.shared.step *= WIDENING.min(1.2 * swing / moved);
            return Progress::Open(Query::Add(self.shared.step));
        }
        if mismatch <= USABLE {
            return self.choose_step();
        }
        // If even the wide probe drowned in noise, any slope read from the steps would be noise too.
        let scatter = norm(self.sides().map(|(up, down)| up - down));
        let is_flat = self.widenings == 0 && moved < 2.0 * scatter;
        Progress::Rough(Averaging::new(
            self.shared,
            self.estimate(None).signal.price,
            (!is_flat).then(|| self.slopes()),
        ))
    }

    fn choose_step(&mut self) -> Progress {
        self.is_step_chosen = true;
        Progress::Open(Query::Scale(-SMALL_SCALING))
    }

    fn search(&self, markup: Vec<f64>) -> Progress {
        let is_straight = self.sides().all(|(up, down)| (up - down).abs() <= STRAIGHT * (up + down).abs());
        Progress::Clear(Box::new(Search::new(self.shared, &self.start, &self.slopes(), &markup, is_straight)))
    }

    fn slopes(&self) -> Vec<f64> {
        secant(&self.below, &self.above, (1.0 + UNEVEN) * self.shared.participants * self.shared.step)
    }

    /// The rise of the price over one step, above and below the start, in each slot.
    fn sides(&self) -> impl Iterator<Item = (f64, f64)> {
        (0..self.start.len()).map(|t| (self.above[t] - self.start[t], (self.start[t] - self.below[t]) / UNEVEN))
    }

    /// How much the two sides disagree in most slots whose price moved. A few may sit on a corner.
    fn mismatch(&self) -> Option<f64> {
        let moved = self.sides().filter(|&sides| sides != (0.0, 0.0));
        let mut shares: Vec<f64> = moved.map(|(up, down)| (up - down).abs() / up.abs().max(down.abs())).collect();
        shares.sort_by(f64::total_cmp);
        shares.get(shares.len() * 4 / 5).copied()
    }
}
