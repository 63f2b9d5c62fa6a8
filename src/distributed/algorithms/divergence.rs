//! Detects divergence from the iterates alone. Without limits they grow: `‖xₖ‖ > GROWTH_LIMIT·‖x₀‖`. In a bounded set
//! they cycle: the path length `Σ ‖xₖ₊₁ − xₖ‖` per window stops contracting, and the net displacement over those
//! windows is under `STRAIGHTNESS` times their path length.

use crate::model::vector::{distance, norm};

/// Samples over which movement is summed.
const WINDOW: usize = 40;
const GROWTH_LIMIT: f64 = 1e8;
/// A window counts as progress if it moves less than this share of the shortest one before.
const CONTRACTION: f64 = 0.9;
const STRAIGHTNESS: f64 = 0.3;
/// Movement per sample, relative to the action, that is put down to rounding.
const ROUNDING: f64 = 1e-8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stability {
    Stable,
    Oscillating,
    Unbounded,
}

pub struct DivergenceDetector {
    /// Windows without progress that it takes to call an oscillation.
    patience: usize,
    /// The last stable action.
    pub last: Vec<f64>,
    samples: usize,
    first_size: f64,
    window_path: f64,
    shortest_window: f64,
    /// Where the last progress was made, and the path and windows since.
    last_progress: Vec<f64>,
    path: f64,
    windows: usize,
}

impl DivergenceDetector {
    pub fn new(start: &[f64], patience: usize) -> Self {
        Self {
            patience,
            last: start.to_vec(),
            samples: 0,
            first_size: norm(start),
            window_path: 0.0,
            shortest_window: f64::INFINITY,
            last_progress: start.to_vec(),
            path: 0.0,
            windows: 0,
        }
    }

    pub fn sample(&mut self, action: &[f64]) -> Stability {
        let size = norm(action);
        if self.samples < WINDOW / 4 || self.first_size == 0.0 {
            self.first_size = self.first_size.max(size);
        }
        if !size.is_finite() || size > GROWTH_LIMIT * self.first_size {
            return Stability::Unbounded;
        }
        self.window_path += distance(action, &self.last);
        self.last.copy_from_slice(action);
        self.samples += 1;
        if self.samples.is_multiple_of(WINDOW) { self.close_window(size) } else { Stability::Stable }
    }

    fn close_window(&mut self, size: f64) -> Stability {
        let moved = std::mem::take(&mut self.window_path);
        if moved < CONTRACTION * self.shortest_window || moved <= ROUNDING * WINDOW as f64 * size {
            (self.shortest_window, self.path, self.windows) = (moved, 0.0, 0);
            self.last_progress.copy_from_slice(&self.last);
            return Stability::Stable;
        }
        self.path += moved;
        self.windows += 1;
        let circling = distance(&self.last, &self.last_progress) < STRAIGHTNESS * self.path;
        if circling && self.windows >= self.patience { Stability::Oscillating } else { Stability::Stable }
    }
}
