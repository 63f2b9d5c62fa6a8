//! The KKT system that both methods step with, reduced to its normal equations:
//!
//! ```text
//! A·D·Aᵀ·Δy = (b − A·x) − A·D·r,    Δx = D·(r + AᵀΔy)
//! ```
//!
//! A large problem is bound by the speed of memory, so each operation does all it can to some cells while they are in
//! the cache.

use super::cell::{Assemble, Cell};
use super::lanes::Quad;

/// Begins the next step in the same sweep over the cells.
pub type Next<'a> = Option<Assemble<'a>>;

/// How far the point moves.
#[derive(Clone, Copy)]
pub enum Stride {
    /// This share of a step that is finished.
    Part(f64),
    /// All of a step that is only begun. It is finished in the same sweep.
    Whole,
}

impl Stride {
    pub const NONE: Self = Self::Part(0.0);

    pub fn length(self) -> f64 {
        if let Self::Part(length) = self { length } else { 1.0 }
    }
}

/// What a pass over cells found. Parts are merged in a fixed order, so threads change no bit.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub sums: [f64; 2],
    pub peaks: [f64; 2],
}

impl Tally {
    pub fn merge(self, other: &Self) -> Self {
        Self {
            sums: std::array::from_fn(|i| self.sums[i] + other.sums[i]),
            peaks: std::array::from_fn(|i| self.peaks[i].max(other.peaks[i])),
        }
    }
}

/// An order of elimination. Passes see the cells in parts, which do not depend on the number of threads.
pub trait System: Send {
    fn cells(&self) -> usize;

    /// Whether a second thread saves more than it costs.
    fn is_worth_threads(&self) -> bool {
        false
    }

    fn use_threads(&mut self, _threads: bool) {}

    fn pass(&mut self, pass: impl Fn(&mut [Cell]) -> Tally + Sync) -> Tally;

    /// Runs `before`, moves the point and runs `after`. Also returns the largest error of an equation.
    fn advance(
        &mut self,
        stride: Stride,
        before: impl Fn(&mut [Cell]) + Sync,
        after: impl Fn(&mut [Cell]) -> Tally + Sync,
        next: Next,
    ) -> (Tally, f64);

    /// The first half of a step: assembles the system, and factors it if `D` changed.
    fn begin_step(&mut self, assemble: Assemble);

    /// The second half: finds every step, and runs `after`.
    fn finish_step(&mut self, after: impl Fn(&mut [Cell]) -> Tally + Sync, next: Next) -> Tally;

    /// Visits the value and the step of every variable and multiplier, always in the same order.
    fn visit_point(&mut self, visit: impl FnMut(&mut Quad, &mut Quad));

    /// By Farkas' lemma, every point in the boxes misses some equation by `min yᵀ(b − A·x) / ‖y‖₁` or more.
    fn least_infeasibility(&self) -> f64;
}
