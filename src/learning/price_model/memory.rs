//! What a run has learnt of its market: a few quotes for each time of day.
//!
//! Quotes are kept rather than a fitted model, so that a later release can fit them its own way.

use serde::{Deserialize, Serialize};

use super::convex;
use super::quote::{Evidence, Quote, average_down};
use super::smooth::fit::{self, Fit, Interpolant, Knot, Noise, Resolution};
use crate::learning::by_time::{ByTime, nearest};

const MAX_QUOTES: usize = 16;
/// Older noisy quotes fade once a time of day holds the mean of this many.
const MAX_WEIGHT: f64 = 400.0;
/// The share by which prices of another time of day are taken to be off.
const BORROWED_DRIFT: f64 = 0.2;

/// What a run has learnt of its market. Its size does not grow with the horizons.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Memory {
    /// The standard deviation of a quote; zero where quotes are exact.
    pub(super) noise: f64,
    cells: ByTime<Cell>,
    /// Empty unless the last horizon showed a network's limits.
    #[serde(default)]
    pub(super) convex: convex::Memory,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Cell {
    /// Oldest first, all moved to the latest price level.
    quotes: Vec<Quote>,
    /// The latest totals and prices in a row that contradicted `quotes`, as they came.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    surprises: Vec<(f64, f64)>,
    /// By how much the last of those missed.
    #[serde(default)]
    miss: f64,
}

impl Memory {
    /// Learns from the leading slots of a horizon, as they were carried out.
    pub fn settle(&mut self, times: &[u32], purchases: &[Vec<f64>], prices: &[Vec<f64>]) {
        for (slot, &time) in times.iter().enumerate().take(purchases.first().map_or(0, Vec::len)) {
            self.add(time, Quote::of_slot(purchases, prices, slot));
        }
    }

    /// Adds a quote that has not been checked against what is known.
    fn add(&mut self, time: u32, quote: Quote) {
        let cell = self.cells.entry(time).or_default();
        if !quote.is_nodal() && !cell.quotes.iter().any(Quote::is_nodal) && quote.is_finite() {
            cell.adapt_to(&quote, self.noise);
        }
        cell.quotes.push(quote);
        cell.tidy(self.noise);
    }

    /// Keeps what the rounds of a horizon have shown.
    pub(super) fn learn(&mut self, times: &[u32], evidence: &[Evidence], fit: &Fit, signs: Noise) {
        let is_noisy = |&noise: &f64| fit::is_coarse(noise.min(signs.deviation()), fit.level) && noise.is_finite();
        self.noise = fit.noise().filter(is_noisy).unwrap_or(0.0);
        for ((slot, evidence), &time) in fit.slots.iter().zip(evidence).zip(times) {
            if !slot.confirmed && slot.regressed().is_none() {
                evidence.fresh.iter().for_each(|quote| self.add(time, quote.clone()));
                continue;
            }
            let old = slot.shift.iter().flat_map(|shift| evidence.old.iter().map(|quote| quote.shifted(shift)));
            let mut cell = Cell { quotes: old.chain(evidence.fresh.iter().cloned()).collect(), ..Cell::default() };
            cell.tidy(self.noise);
            self.cells.insert(time, cell);
        }
    }

    /// The quotes of a slot's time of day, or else of the nearest time that has any.
    pub(super) fn recall(&self, time: u32, microgrids: usize) -> Evidence {
        let (own, cell) = (self.cells.get(&time), nearest(&self.cells, time));
        let usable = |quote: &&Quote| {
            let shape = (quote.purchases.len(), quote.prices.len());
            [(1, 1), (microgrids, 1), (microgrids, microgrids)].contains(&shape) && quote.weight > 0.0
        };
        let old: Vec<Quote> = cell.iter().flat_map(|cell| &cell.quotes).filter(usable).cloned().collect();
        let borrowed = || old.last().map_or(0.0, |quote| BORROWED_DRIFT * quote.mean_price().abs());
        Evidence { drift: own.map_or_else(borrowed, |cell| cell.miss), old, ..Evidence::default() }
    }
}

impl Cell {
    /// A quote that contradicts a well-known curve moves that curve's level. If three in a row do so and lie on a
    /// line, the slope has changed, and that line replaces the curve.
    fn adapt_to(&mut self, quote: &Quote, noise: f64) {
        let (total, price) = (quote.total(), quote.mean_price());
        let resolution = resolution(&self.quotes, noise);
        let known = Interpolant::new(Knot::all(&self.quotes, false), resolution);
        let Some(known) = known.filter(|known| known.is_sure_at(total) && !fit::is_coarse(noise, price)) else {
            return;
        };
        let shift = price - known.curve.at(total).price;
        if shift.abs() <= known.allowance(total) {
            self.miss = 0.0;
            return self.surprises.clear();
        }
        self.miss = shift.abs().min(f64::MAX);
        self.surprises.drain(..self.surprises.len().saturating_sub(2));
        self.surprises.push((total, price));
        let as_quote =
            |&(total, price): &(f64, f64)| Quote { purchases: vec![total], prices: vec![price], weight: 1.0 };
        let recent: Vec<Quote> = self.surprises.iter().map(as_quote).collect();
        if Interpolant::new(Knot::all(&recent, false), resolution).is_some_and(|line| line.is_straight()) {
            self.quotes = recent[..recent.len() - 1].to_vec();
            (self.surprises, self.miss) = (Vec::new(), 0.0);
        } else {
            self.quotes = self.quotes.iter().map(|quote| quote.shifted(&[shift])).collect();
        }
    }

    fn tidy(&mut self, noise: f64) {
        let quotes = &mut self.quotes;
        quotes.retain(Quote::is_finite);
        let microgrids = quotes.iter().find(|quote| quote.is_nodal()).map(|quote| quote.purchases.len());
        match microgrids {
            Some(count) => quotes.retain(|quote| quote.purchases.len() == count),
            None => {
                quotes.iter_mut().filter(|quote| quote.purchases.len() > 1).for_each(|q| q.purchases = vec![q.total()])
            }
        }
        if quotes.iter().any(|quote| fit::is_coarse(noise, quote.mean_price())) {
            average_down(quotes, MAX_QUOTES);
            let fade = (MAX_WEIGHT / quotes.iter().map(|quote| quote.weight).sum::<f64>()).min(1.0);
            quotes.iter_mut().for_each(|quote| quote.weight *= fade);
        } else if microgrids.is_some() {
            quotes.drain(..quotes.len().saturating_sub(MAX_QUOTES));
        } else if let Some(curve) = Interpolant::new(Knot::all(quotes, false), resolution(quotes, noise)) {
            let needed = curve.essential_quotes(MAX_QUOTES);
            let mut index = 0..;
            quotes.retain(|_| index.next().is_some_and(|index| needed.contains(&index)));
        } else {
            quotes.drain(..quotes.len().saturating_sub(1));
        }
        self.quotes.retain(Quote::is_finite);
    }
}

fn resolution(quotes: &[Quote], noise: f64) -> Resolution {
    let largest = quotes.iter().map(|quote| quote.total().abs()).fold(f64::MIN_POSITIVE, f64::max);
    Resolution { scale: largest / 4.0, noise }
}
