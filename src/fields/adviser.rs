//! What a key may say but hardly means: most often a size in another unit.

use super::builder::Builder;
use super::fault::{Place, figure};
use super::series::Series;
use super::window::Sampler;
use crate::model::{PowerUnit, rounded};

/// Sizes this far apart are more likely a wrong unit than a design.
const APART: f64 = 200.0;

/// Currencies in which a kWh costs well under one unit.
const LARGE_CURRENCIES: [&str; 12] = ["EUR", "€", "EURO", "USD", "$", "GBP", "£", "CHF", "CAD", "AUD", "NZD", "SGD"];
/// In those, the prices per kWh between which any tariff lies.
const USUAL_PRICES: [f64; 2] = [0.001, 3.0];

pub struct Adviser<'a> {
    pub sampler: Sampler<'a>,
    pub unit: PowerUnit,
    pub currency: Option<&'a str>,
    /// The peak demand of the microgrid in hand; 0 if it is not known.
    pub demand: f64,
    /// The dearest price of the built-in market if it had to serve all demand; 0 without a market. A tariff adds to it.
    pub price: f64,
    pub warnings: Vec<String>,
}

impl<'a> Adviser<'a> {
    /// A builder for a long time, in which to try a device.
    pub fn survey(&self) -> Builder<'a> {
        Builder { lenient: true, ..Builder::new(self.sampler.survey()) }
    }

    /// The mean size of a series in the first horizon; 0 if there is none.
    pub fn mean(&self, series: Option<&Series>) -> f64 {
        let values = series.and_then(|series| self.sampler.values(series).ok()).unwrap_or_default();
        values.as_slice().iter().map(|value| value.abs()).sum::<f64>() / values.as_slice().len() as f64
    }

    /// Warns of a price in cents, or per another unit of energy.
    pub fn energy_price(&mut self, place: Place, series: Option<&Series>) {
        let (price, unit) = (self.mean(series), self.unit.symbol());
        let per_kwh = price * 1e3 / self.unit.watts();
        let is_large = |currency: &str| LARGE_CURRENCIES.contains(&currency.to_uppercase().as_str());
        if per_kwh > 0.0 && !(USUAL_PRICES[0]..USUAL_PRICES[1]).contains(&per_kwh) && self.currency.is_none_or(is_large)
        {
            let (money, price) = (self.currency.unwrap_or("units of money"), figure(rounded(price)));
            let remedy = format!("give it per {unit}h and not in cents, or set `currency` to what it is in");
            self.warn(place, format!("{price} means {} {money} per kWh; {remedy}", figure(rounded(per_kwh))));
        }
    }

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
