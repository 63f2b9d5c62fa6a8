//! From quotes to a model of each slot's prices, with its errors.
//!
//! Exact quotes of one price are interpolated. Noisy quotes, and prices that differ by microgrid, are regressed.

mod exact;
mod guess;
mod interpolant;
mod knot;
mod noise;
mod regression;
mod span;
mod stencil;

pub use guess::price_level;
pub use interpolant::Interpolant;
pub use knot::{Knot, Resolution};
pub use noise::{Noise, is_coarse};
pub use regression::Regressed;
pub use span::Span;

use crate::equilibrium::SlotPrices;
use crate::learning::price_model::choice::median;
use crate::learning::price_model::quote::Evidence;
use crate::model::Problem;

/// Only averaging helps against noise above this share of the price.
const NEEDS_AVERAGING: f64 = 3e-5;

/// How wrong a model may be at a plan.
#[derive(Clone, Copy, Debug, Default)]
pub struct PriceError {
    pub price: f64,
    pub slope: f64,
    /// How far off a kink or step at the plan may be placed.
    pub total: f64,
}

impl PriceError {
    fn max(self, other: Self) -> Self {
        Self {
            price: self.price.max(other.price),
            slope: self.slope.max(other.slope),
            total: self.total.max(other.total),
        }
    }
}

/// What a slot's model rests on.
pub enum Basis {
    /// At most one quote, at this total; the slope is borrowed.
    Guess {
        quoted: Option<f64>,
        slope: f64,
    },
    Exact(Interpolant),
    Regressed(Regressed),
}

pub struct SlotFit {
    pub basis: Basis,
    /// What brings the old quotes' prices to today's level; `None` if they no longer hold.
    pub shift: Option<Vec<f64>>,
    /// Whether fresh quotes vouch for all that the model rests on.
    pub confirmed: bool,
    /// How far prices may have changed without the model knowing.
    drift: f64,
}

impl SlotFit {
    /// At a plan with this `total` that has `moved` that far from the centre of the fit.
    pub fn error(&self, total: f64, moved: f64, scale: f64) -> PriceError {
        let error = match &self.basis {
            &Basis::Guess { quoted, slope } => {
                PriceError { price: slope * quoted.map_or(scale, |at| (total - at).abs()), slope, total: 0.0 }
            }
            Basis::Exact(interpolant) => interpolant.error(total),
            Basis::Regressed(regressed) => regressed.error(moved),
        };
        PriceError { price: error.price + self.drift, ..error }
    }

    pub fn regressed(&self) -> Option<&Regressed> {
        if let Basis::Regressed(regressed) = &self.basis { Some(regressed) } else { None }
    }

    /// Whether exact quotes have shown a kink or a step.
    pub fn is_rough(&self) -> bool {
        matches!(&self.basis, Basis::Exact(curve) if curve.spans.iter().any(Span::is_broken))
    }

    fn has_spare_quote(&self) -> bool {
        matches!(&self.basis, Basis::Exact(curve) if curve.spans.iter().any(Span::is_sure))
    }
}

pub struct Fit {
    pub prices: Vec<SlotPrices>,
    pub slots: Vec<SlotFit>,
    /// A typical size of the prices.
    pub level: f64,
}

/// What a fit needs beside the quotes.
pub struct Setting<'a> {
    pub problem: &'a Problem,
    pub scale: f64,
    pub tolerance: f64,
    pub noise: Noise,
    /// The purchases, by slot, near which the model must be right.
    pub centres: &'a [Vec<f64>],
    pub before: Option<&'a Fit>,
}

#[derive(Clone, Copy)]
struct Units {
    /// A typical total.
    scale: f64,
    /// A typical price.
    level: f64,
    /// The slope by the total that is expected before it is measured.
    slope: f64,
}

impl Fit {
    pub fn new(evidence: &[Evidence], setting: &Setting) -> Self {
        let level = guess::price_level(setting.problem, evidence);
        let units = Units { scale: setting.scale, level, slope: guess::slope(evidence, level, setting.scale) };
        let (nodal, common): (Vec<usize>, Vec<usize>) = (0..evidence.len()).partition(|&t| evidence[t].is_nodal());
        let regress = |slots: &[usize]| {
            let part = |&t: &usize| regression::Part {
                evidence: &evidence[t],
                centre: &setting.centres[t],
                before: setting.before.and_then(|fit| fit.slots[t].regressed()),
            };
            // Left free, noise would explain away kinks.
            let most_noise = if setting.noise.is_ruled_out(level) { NEEDS_AVERAGING / 2.0 } else { 1.0 };
            regression::regress(&slots.iter().map(part).collect::<Vec<_>>(), units, most_noise)
        };
        let is_quoted = |&t: &usize| evidence[t].all().next().is_some();
        let common_fits = if is_coarse(setting.noise.deviation(), level) && common.iter().all(is_quoted) {
            regress(&common)
        } else {
            exact::interpolate(&common.iter().map(|&t| &evidence[t]).collect::<Vec<_>>(), setting, units)
        };
        let mut fits: Vec<_> = common.iter().zip(common_fits).chain(nodal.iter().zip(regress(&nodal))).collect();
        fits.sort_by_key(|(slot, _)| *slot);
        let (prices, mut slots): (Vec<_>, Vec<SlotFit>) = fits.into_iter().map(|(_, fit)| fit).unzip();
        for (slot, evidence) in slots.iter_mut().zip(evidence).filter(|(_, evidence)| evidence.fresh.is_empty()) {
            slot.drift = evidence.drift;
        }
        Self { prices, slots, level }
    }

    /// The typical noise of the regressed slots, if there are any.
    pub fn noise(&self) -> Option<f64> {
        median(self.slots.iter().filter_map(SlotFit::regressed).map(|slot| slot.noise).collect())
    }

    /// If only averaging can help: the noise, and the number of quotes whose mean would be as sure as the model.
    pub fn averaging(&self) -> Option<(f64, f64)> {
        let noise = self.noise().filter(|&noise| noise > NEEDS_AVERAGING * self.level)?;
        let counts =
            self.slots.iter().filter_map(SlotFit::regressed).map(|slot| (slot.noise / slot.error(0.0).price).powi(2));
        Some((noise, median(counts.collect())?))
    }

    /// Whether most slots have quotes that agree with each other to the last digit.
    pub fn shows_exactness(&self) -> bool {
        2 * self.slots.iter().filter(|slot| slot.has_spare_quote()).count() > self.slots.len()
    }

    /// Whether curves were drawn through this horizon's quotes alone, and none of those was left over as a check.
    pub fn has_no_spare_quote(&self) -> bool {
        let is_new_curve = |slot: &SlotFit| matches!(slot.basis, Basis::Exact(_)) && slot.shift.is_none();
        self.slots.iter().any(is_new_curve) && !self.slots.iter().any(SlotFit::has_spare_quote)
    }
}
