//! Bayesian regression of prices on purchases, near the plan.
//!
//! A slot's prices are a part that all slots share (a cubic in the total, and a Jacobian) plus parts of its own
//! (see [`Source`]). How large each own part is, noise included, is read from the quotes. Where the slots prove
//! alike, one round measures as many directions of the Jacobian as there are slots; where they do not, each slot
//! falls back on its own quotes.

mod algebra;
mod design;
mod kernel;
mod pool;
mod posterior;
mod tune;

use super::{Basis, PriceError, SlotFit, Units};
use crate::equilibrium::{Nodal, SlotPrices};
use crate::learning::price_model::quote::Evidence;
use crate::model::{Curve, Polynomial};
use design::Design;
use kernel::{Row, Sizes, Source};
use pool::Pool;
use posterior::{Posterior, Slot};

/// Where the search for sizes starts.
const FIRST_SIZES: Sizes = [1e-6, 1e-3, 1e-3, 1e-3, 1e-3, 1e-3, 1e-3, 1e-3, 1e-3];
const PASSES: usize = 3;
/// Old quotes are given up if slopes have changed by more than this, in units of the level and the scale, and by
/// more than noise could feign.
const CHANGED_SLOPE: f64 = 0.05;

/// One slot to fit. It has at least one quote.
pub struct Part<'a> {
    pub evidence: &'a Evidence,
    pub centre: &'a [f64],
    pub before: Option<&'a Regressed>,
}

#[derive(Clone, Copy, Debug)]
struct Tuned {
    common: Sizes,
    own: Sizes,
}

#[derive(Clone, Copy, Debug)]
pub struct Regressed {
    /// One standard deviation, at the centre.
    error: PriceError,
    /// The second derivative that the fit leaves unexplained.
    roughness: f64,
    /// The standard deviation of a quote.
    pub noise: f64,
    /// The distance from the plan at which a probe suffers as much from roughness as from noise.
    pub reach: f64,
    sizes: Tuned,
}

impl Regressed {
    pub fn error(&self, moved: f64) -> PriceError {
        let PriceError { price, slope, total } = self.error;
        PriceError {
            price: price + (slope + self.roughness * moved) * moved,
            slope: slope + 2.0 * self.roughness * moved,
            total,
        }
    }
}

/// Fits slots that are all nodal or all of one price. `most_noise` is a share of the price level.
pub(super) fn regress(parts: &[Part], units: Units, most_noise: f64) -> Vec<(SlotPrices, SlotFit)> {
    let Some(first) = parts.first() else { return Vec::new() };
    let designs: Vec<Design> = parts.iter().map(|part| Design::new(part.evidence, part.centre, units)).collect();
    let active = active_sources(&designs);
    // Going on from the last sizes is quick, but can stick with an explanation that early quotes suggested.
    let quotes = first.evidence.quoted;
    let resumed = parts.iter().map(|part| part.before.map(|before| before.sizes)).collect::<Option<Vec<_>>>();
    let resumed = resumed.filter(|_| quotes > 8 && !quotes.is_multiple_of(quotes / 4));
    let passes = if resumed.is_some() { 1 } else { PASSES };
    let mut sizes = resumed.unwrap_or(vec![Tuned { common: FIRST_SIZES, own: FIRST_SIZES }; parts.len()]);
    let mut slots = Vec::new();
    for _ in 0..passes {
        let information: Vec<_> =
            designs.iter().zip(&sizes).map(|(design, sizes)| design.information(&sizes.own)).collect();
        let pools = Pool::leaving_each_out(&information);
        slots = designs.iter().zip(pools).map(|(design, pool)| Slot::new(design, pool)).collect();
        let common = tune::common(&slots, &active, sizes[0].common, most_noise);
        sizes = slots.iter().map(|slot| Tuned { common, own: tune::own(slot, &active, common) }).collect();
    }
    slots.iter().zip(sizes).zip(parts).map(|((slot, sizes), part)| read(slot, sizes, part.evidence)).collect()
}

fn active_sources(designs: &[Design]) -> Vec<usize> {
    let mut active = vec![Source::Noise, Source::Slope, Source::Bend, Source::Roughness];
    if designs.iter().any(|design| design.outputs.len() > 1) {
        active.extend([Source::Cross, Source::Flow, Source::Product]);
    }
    if designs.iter().flat_map(|design| &design.rows).any(|row| row.old > 0.0) {
        active.extend([Source::LevelChange, Source::SlopeChange]);
    }
    active.into_iter().map(|source| source as usize).collect()
}

fn read(slot: &Slot, sizes: Tuned, evidence: &Evidence) -> (SlotPrices, SlotFit) {
    let (design, posterior) = (slot.design, slot.posterior(sizes.own));
    let (frame, Units { scale, level, .. }) = (&design.frame, design.frame.units);
    let mut curves = curves(design, &posterior);
    let total_slope = posterior.estimate(&frame.power(1));
    let by_each: Vec<_> = (0..frame.centre.len()).map(|h| posterior.estimate(&frame.slope_by(h))).collect();
    let (prices, slope_variance) = if by_each.is_empty() {
        (SlotPrices::Common(curves.swap_remove(0)), total_slope.variance)
    } else {
        let row = |h: usize| by_each.iter().map(|by| (by.means[h] - total_slope.means[h]) * level / scale).collect();
        let nodal = Nodal { curves, cross: (0..by_each.len()).map(row).collect(), centre: frame.centre.clone() };
        (SlotPrices::Nodal(nodal), by_each.iter().map(|by| by.variance).sum::<f64>() / by_each.len() as f64)
    };
    let price = posterior.estimate(&frame.power(0)).variance.sqrt() * level;
    let size = |source: Source| sizes.own[source as usize];
    let product = if by_each.is_empty() { 0.0 } else { size(Source::Product) };
    let bend = posterior.estimate(&frame.power(2)).variance.sqrt();
    let regressed = Regressed {
        error: PriceError { price, slope: slope_variance.sqrt() * level / scale, total: 0.0 },
        roughness: (size(Source::Roughness) + product + bend) * level / scale.powi(2),
        sizes,
        noise: size(Source::Noise) * level,
        reach: (size(Source::Noise) / size(Source::Roughness)).sqrt() * scale,
    };
    let since_then = Row { old: 1.0, shared: vec![0.0; design.rows[0].shared.len()], ..Row::default() };
    let shift = posterior.estimate(&since_then).means.iter().map(|higher| -higher * level).collect();
    let shift = (size(Source::SlopeChange) < CHANGED_SLOPE.max(15.0 * size(Source::Noise))).then_some(shift);
    (prices, SlotFit { basis: Basis::Regressed(regressed), shift, confirmed: !evidence.fresh.is_empty(), drift: 0.0 })
}

/// Each output's price against the total: a cubic over the quoted range, and straight beyond it.
fn curves(design: &Design, posterior: &Posterior) -> Vec<Curve> {
    let (frame, Units { scale, level, slope }) = (&design.frame, design.frame.units);
    let powers = [0, 1, 2, 3].map(|power| posterior.estimate(&frame.power(power)).means);
    let totals = design.rows.iter().map(|row| frame.total + row.powers[1] * scale);
    let (low, high) = totals.fold((frame.total, frame.total), |(low, high), total| (low.min(total), high.max(total)));
    let (low, high) = (low - 0.05 * scale, high + 0.05 * scale);
    let curve = |h: usize| {
        let coefficients = (0..4).map(|power| powers[power][h] * level / scale.powi(power as i32)).collect();
        let mut cubic = Polynomial { centre: frame.total, coefficients };
        cubic.add(1.0, &[design.anchor.price_of(h) + slope * (frame.total - design.anchor.total()), slope]);
        Curve { corners: vec![low, high], pieces: vec![cubic.tangent(low), cubic.clone(), cubic.tangent(high)] }
    };
    (0..design.outputs.len()).map(curve).collect()
}
