//! Joins a slot's exact quotes with those of earlier horizons, if the market is still the same.

use super::span::chord;
use super::{Basis, Interpolant, Knot, Resolution, Setting, SlotFit, Units, median};
use crate::equilibrium::SlotPrices;
use crate::learning::price_model::quote::Evidence;
use crate::model::Polynomial;

/// Fresh quotes that may pass without confirming the old ones before those are given up.
const PATIENCE: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Verdict {
    /// The old quotes hold once this is added to their prices. `confirmed` if a spare fresh quote shows that.
    Holds {
        shift: f64,
        confirmed: bool,
    },
    Unconfirmed,
    Contradicted,
}

pub(super) fn interpolate(slots: &[&Evidence], setting: &Setting, units: Units) -> Vec<(SlotPrices, SlotFit)> {
    let resolution = Resolution { scale: setting.scale, noise: setting.noise.deviation() };
    let verdicts: Vec<_> = slots.iter().map(|slot| compare(slot, resolution, setting.tolerance / 4.0)).collect();
    // A change of shape in one slot may have escaped the few fresh quotes of another.
    let changed = verdicts.contains(&Verdict::Contradicted);
    let recalled = verdicts.into_iter().map(|verdict| match verdict {
        Verdict::Holds { shift, confirmed } if !changed => (Some(shift), confirmed),
        _ => (None, true),
    });
    let curves: Vec<_> =
        slots.iter().zip(recalled.clone()).map(|(slot, (shift, _))| curve(slot, shift, resolution)).collect();
    let secants =
        curves.iter().flatten().map(|curve| chord(curve.knots[0], curve.knots[curve.spans.len()]).coefficients[1]);
    let slope = median(secants.collect()).filter(|&slope| slope > 0.0).unwrap_or(units.slope);
    let fits = slots.iter().zip(curves).zip(recalled).map(|((slot, curve), (shift, confirmed))| {
        let quoted = slot.all().last().map(|quote| (quote.total(), quote.prices[0]));
        let (total, price) = quoted.unwrap_or((units.scale, units.level));
        let (curve, basis) = match curve {
            Some(interpolant) => (interpolant.curve.clone(), Basis::Exact(interpolant)),
            None => {
                (Polynomial::line(total, price, slope).into(), Basis::Guess { quoted: quoted.map(|_| total), slope })
            }
        };
        // What looks like a change of level may be one of slope.
        let drift = if confirmed { 0.0 } else { shift.unwrap_or(0.0).abs() / 4.0 };
        (SlotPrices::Common(curve), SlotFit { basis, shift: shift.map(|shift| vec![shift]), confirmed, drift })
    });
    fits.collect()
}

/// `tolerance` is the share of the scale by which a miss may move a total and still confirm the curve.
fn compare(evidence: &Evidence, resolution: Resolution, tolerance: f64) -> Verdict {
    let undecided = Verdict::Holds { shift: 0.0, confirmed: false };
    if evidence.fresh.is_empty() {
        return undecided;
    }
    let fresh = resolution.thin(Knot::all(&evidence.fresh, true));
    let Some(old) = Interpolant::new(Knot::all(&evidence.old, false), resolution) else {
        return if fresh.len() > 1 || evidence.old.is_empty() { Verdict::Unconfirmed } else { undecided };
    };
    // Each fresh quote's miss, the miss that the old curve allows, and the miss that would not matter.
    let misses: Vec<[f64; 3]> = fresh
        .iter()
        .map(|knot| {
            let local = old.curve.at(knot.total);
            let harmless = tolerance * (local.slope * resolution.scale).abs().min(local.price.abs());
            [knot.price - local.price, old.allowance(knot.total), harmless + resolution.price_error(knot.price)]
        })
        .collect();
    let [surest, its_allowance, _] = misses.iter().copied().min_by(|a, b| a[1].total_cmp(&b[1])).unwrap_or_default();
    let explains =
        |shift: f64, slack: f64| misses.iter().all(|[miss, allowed, _]| (miss - shift).abs() <= allowed + slack);
    let witnesses = |shift: f64| misses.iter().filter(|[miss, _, harmless]| (miss - shift).abs() <= *harmless).count();
    let (shift, confirmed) = if explains(0.0, 0.0) {
        (0.0, witnesses(0.0) > 0)
    } else if explains(surest, its_allowance) {
        (surest, witnesses(surest) > 1)
    } else {
        return Verdict::Contradicted;
    };
    if confirmed || fresh.len() < PATIENCE { Verdict::Holds { shift, confirmed } } else { Verdict::Unconfirmed }
}

/// The curve through the fresh quotes, and through the old ones moved by `shift` if there is one.
fn curve(evidence: &Evidence, shift: Option<f64>, resolution: Resolution) -> Option<Interpolant> {
    let mut knots = Knot::all(&evidence.fresh, true);
    if let Some(shift) = shift {
        knots
            .extend(Knot::all(&evidence.old, false).into_iter().map(|knot| Knot { price: knot.price + shift, ..knot }));
    }
    Interpolant::new(knots, resolution)
}
