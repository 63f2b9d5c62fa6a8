//! Tells noisy and rounded quotes from exact ones.

use super::median;
use crate::learning::price_model::quote::{Evidence, Quote};

/// Noise above this share of the price must be averaged out; below it, quotes can be interpolated.
const COARSE: f64 = 1e-6;

pub fn is_coarse(noise: f64, price: f64) -> bool {
    noise > COARSE * price.abs()
}

/// Signs of noise, each as the standard deviation of a quote.
#[derive(Clone, Copy, Debug, Default)]
pub struct Noise {
    /// From asking the same question twice.
    pub measured: Option<f64>,
    rounding: Option<f64>,
    /// From earlier horizons, or from prices that no smooth market would give.
    suspected: f64,
}

impl Noise {
    pub fn remembered(deviation: f64) -> Self {
        Self { suspected: deviation, ..Self::default() }
    }

    pub fn deviation(&self) -> f64 {
        match (self.measured, self.rounding) {
            (None, None) => self.suspected,
            (measured, rounding) => measured.unwrap_or(0.0).max(rounding.unwrap_or(0.0)),
        }
    }

    /// Whether the deviation is more than a suspicion.
    pub fn is_known(&self) -> bool {
        self.measured.is_some() || self.rounding.is_some()
    }

    /// Whether a repeated question got the same answer, and not because of rounding.
    pub fn is_ruled_out(&self, level: f64) -> bool {
        self.is_known() && !is_coarse(self.deviation(), level)
    }

    /// Whether quotes that seemed noisy have proved exact.
    pub fn was_feigned(&self, level: f64) -> bool {
        self.is_ruled_out(level) && is_coarse(self.suspected, level)
    }

    /// Looks for signs in the fresh quotes, or in the old ones while there are no others.
    pub fn examine(mut self, evidence: &[Evidence]) -> Self {
        fn latest(slot: &Evidence) -> &[Quote] {
            if slot.fresh.is_empty() { &slot.old } else { &slot.fresh }
        }
        let all: Vec<&[Quote]> = evidence.iter().map(latest).collect();
        self.rounding = self.rounding.or_else(|| rounding(&all, self.suspected).map(|unit| unit / f64::sqrt(12.0)));
        if self.suspected == 0.0 {
            let common = evidence.iter().filter(|slot| !slot.is_nodal()).map(latest);
            let curves: Vec<_> = common.map(sorted_points).collect();
            self.suspected = zigzag(&curves).or_else(|| bends_both_ways(&curves)).unwrap_or(0.0);
        }
        self
    }
}

fn sorted_points(quotes: &[Quote]) -> Vec<(f64, f64)> {
    let mut points: Vec<(f64, f64)> = quotes.iter().map(|quote| (quote.total(), quote.prices[0])).collect();
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    points
}

/// The power of ten that prices are rounded to. Tariffs and merit orders have round prices too, so it takes a
/// second sign: a rise by a single unit, or noise of that size in earlier horizons.
fn rounding(lists: &[&[Quote]], suspected: f64) -> Option<f64> {
    let prices = || lists.iter().flat_map(|quotes| quotes.iter().map(|quote| quote.prices[0]));
    let largest = prices().fold(0.0, |largest: f64, price| largest.max(price.abs()));
    let coarsest = (largest / 5.0).log10().floor();
    let mut units = (0..6).map(|finer| 10f64.powf(coarsest - f64::from(finer)));
    // The slack lets prices pass that were stored in single precision.
    let is_multiple = |price: f64, unit: f64| (price / unit - (price / unit).round()).abs() < 1e-5;
    let unit = units.find(|&unit| prices().all(|price| is_multiple(price, unit)))?;
    let rises_by_one = |quotes: &&[Quote]| {
        quotes.iter().any(|a| quotes.iter().any(|b| ((a.prices[0] - b.prices[0]) / unit).round() == 1.0))
    };
    ((0.1 * unit..unit).contains(&suspected) || lists.iter().any(rises_by_one)).then_some(unit)
}

/// The size of the dips, if prices both rise and fall with the total in many slots.
fn zigzag(curves: &[Vec<(f64, f64)>]) -> Option<f64> {
    let dip = |points: &Vec<(f64, f64)>| {
        let rises = points.windows(2).map(|two| two[1].1 - two[0].1);
        let (up, down) = rises.fold((0.0, 0.0), |(up, down): (f64, f64), rise| (up.max(rise), down.max(-rise)));
        Some(up.min(down)).filter(|&dip| is_coarse(dip, points[0].1))
    };
    let dips: Vec<f64> = curves.iter().filter(|points| points.len() > 2).filter_map(dip).collect();
    if 8 * dips.len() >= curves.len() { median(dips) } else { None }
}

/// The size of the bends, if the first three quotes bend up in many slots and down in many others.
fn bends_both_ways(curves: &[Vec<(f64, f64)>]) -> Option<f64> {
    let bend = |points: &Vec<(f64, f64)>| {
        let &[a, b, c] = &points[..] else { return None };
        let off_chord = b.1 - a.1 - (c.1 - a.1) * (b.0 - a.0) / (c.0 - a.0);
        Some(off_chord).filter(|off| is_coarse(off.abs(), b.1) && a.1 != b.1 && b.1 != c.1)
    };
    let bends: Vec<f64> = curves.iter().filter_map(bend).collect();
    let up = bends.iter().filter(|&&bend| bend > 0.0).count();
    let is_mixed = 10 * bends.len() >= 9 * curves.len() && 4 * up.min(bends.len() - up) >= bends.len().max(8);
    if is_mixed { median(bends.into_iter().map(f64::abs).collect()) } else { None }
}
