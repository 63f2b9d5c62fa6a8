//! The test of a remembered line `λ = a + s·P`, in place of a calibration.
//!
//! In one wide probe all bids grow by the share `x` and by `δ`, so the price should rise by `x·(λ − a) + s·N·δ`. If it
//! does, neither `a` nor `s` has changed. If not, or if the total is much lower than where the line was last probed, all
//! bids shrink by `x`. That shows today's `λ − a`, with which the first probe tests `s` alone.

use super::signal::{Kept, Parameters, Query, secant};
use crate::model::vector::norm;

pub enum Verdict {
    Open(Query),
    Unchanged,
    /// The slopes hold, with these values of `λ − a`.
    Moved(Vec<f64>),
    Refuted,
}

pub struct LineTest {
    shared: Parameters,
    line: Vec<Kept>,
    /// The root mean square of the total purchase.
    size: f64,
    /// What the first probe gave for `λ − a`, if the slopes hold.
    markups: Vec<f64>,
}

impl LineTest {
    pub fn new(shared: Parameters, line: &[Kept]) -> Self {
        let size = norm(line.iter().map(|slot| slot.total)) / (line.len() as f64).sqrt();
        let size = size.max(shared.participants * shared.step);
        Self { shared, line: line.to_vec(), size, markups: Vec::new() }
    }

    /// Growth and addition make up half of the reach each.
    pub fn first_probe(&self) -> Query {
        let share = self.shared.reach() / 2.0;
        Query::ScaleAndAdd(share, share * self.size / self.shared.participants)
    }

    /// Takes the `prices` of a probe around the bids that were quoted at `base`.
    pub fn observe(&mut self, asked: &Query, base: &[f64], prices: &[f64]) -> Verdict {
        let (reach, level) = (self.shared.reach(), base.iter().fold(0.0, |most: f64, price| most.max(price.abs())));
        let resolution = 1e-3 * self.shared.tolerance * level / reach;
        let Query::ScaleAndAdd(share, _) = *asked else {
            let markups = secant(base, prices, -reach);
            let holds = markups.iter().zip(&self.markups).all(|(below, above)| (below - above).abs() <= resolution);
            return if holds { Verdict::Moved(markups) } else { Verdict::Refuted };
        };
        let rises = secant(base, prices, share).into_iter().zip(&self.line);
        self.markups = rises.map(|(rise, slot)| rise - slot.slope * self.size).collect();
        let is_known = |(t, slot): (usize, &Kept)| {
            let total = slot.total + (base[t] - slot.price) / slot.slope;
            (self.markups[t] - slot.slope * total).abs() <= resolution && total >= slot.probed_total - share * self.size
        };
        if self.line.iter().enumerate().all(is_known) {
            Verdict::Unchanged
        } else {
            Verdict::Open(Query::Scale(-reach))
        }
    }
}
