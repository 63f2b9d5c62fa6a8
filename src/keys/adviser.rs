//! What a key may say but hardly means: most often a size in another unit.

use super::fault::{Place, figure};
use super::series::Series;
use super::window::Sampler;
use crate::model::PowerUnit;

/// Sizes this far apart are more likely a wrong unit than a design.
const APART: f64 = 200.0;

pub struct Adviser<'a> {
    pub sampler: Sampler<'a>,
    pub unit: PowerUnit,
    /// The peak demand of the microgrid in hand; 0 if it is not known.
    pub demand: f64,
    /// The dearest price of the built-in market if it had to serve all demand; 0 without a market.
    pub price: f64,
    pub warnings: Vec<String>,
}

impl Adviser<'_> {
    pub fn warn(&mut self, place: Place, advice: String) {
        self.warnings.push(format!("{place}: {advice}"));
    }

    /// The largest size in a series; 0 if there is none.
    pub fn peak(&self, series: Option<&Series>) -> f64 {
        series.map_or(0.0, |series| self.sampler.peak(series))
    }

    pub fn compare(&mut self, place: Place, value: f64, name: &str, reference: f64) {
        if value > 0.0 && reference > 0.0 && !(1.0 / APART..APART).contains(&(value / reference)) {
            let (value, reference, unit) = (figure(value), figure(reference), self.unit.symbol());
            let remedy = format!("check that powers are in {unit}, energies in {unit}h and prices per {unit}h");
            self.warn(place, format!("{value} is far from {name} of {reference}; {remedy}"));
        }
    }

    pub fn power(&mut self, place: Place, series: Option<&Series>) {
        self.compare(place, self.peak(series), "its microgrid's peak demand", self.demand);
    }

    pub fn price(&mut self, place: Place, price: f64) {
        self.compare(place, price, "the market's highest price", self.price);
    }
}
