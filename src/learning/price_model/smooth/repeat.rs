//! A round that repeats the last one, to find out why quotes do not fit a smooth curve.
//!
//! Most slots repeat their purchases, so that only noise can change the price. Every third repeats only its total,
//! which shows whether a price that is the same for all depends on who buys.

use rand::Rng;

use super::fit::is_coarse;
use crate::learning::price_model::bounds::ProbeBounds;
use crate::learning::price_model::choice::median;
use crate::learning::price_model::quote::{Evidence, Quote};

/// A repeat is off by this share of the scale, since a simulator's error may be the same for the same input.
const OFFSET: f64 = 1e-9;
/// The share of the scale that changes hands where only the total is repeated.
const SHUFFLED: f64 = 0.02;

fn shuffles(slot: usize) -> bool {
    slot % 3 == 2
}

pub fn ask(slot: usize, bounds: &ProbeBounds, last: &Quote, random: &mut impl Rng) -> Vec<f64> {
    bounds.shuffled(
        &last.purchases,
        if shuffles(slot) { SHUFFLED } else { OFFSET },
        last.total() - OFFSET * bounds.scale,
        random,
    )
}

/// Whether a slot that had nothing to ask has repeated a total, and got the same price.
pub fn came_by_chance(slot: &Evidence, scale: f64) -> bool {
    slot.fresh.windows(2).any(|two| {
        (two[0].total() - two[1].total()).abs() <= OFFSET * scale
            && (two[0].prices[0] - two[1].prices[0]).abs() <= OFFSET * two[0].prices[0].abs()
    })
}

/// Whether `quote` repeats the total of an earlier one of one price, and has another price.
pub fn contradicts(slot: &Evidence, quote: &Quote, scale: f64) -> bool {
    !slot.is_nodal()
        && slot.fresh.iter().any(|earlier| {
            (earlier.total() - quote.total()).abs() <= 1e-3 * OFFSET * scale
                && (earlier.prices[0] - quote.prices[0]).abs() > 1e-4 * quote.prices[0].abs()
        })
}

/// Reads the last two quotes of each slot, and returns the noise. If the price depends on who buys, the slots
/// become nodal.
pub fn read(evidence: &mut [Evidence], level: f64) -> f64 {
    let change = |shuffled: bool| {
        let slots = evidence.iter().enumerate().filter(|(t, _)| shuffles(*t) == shuffled);
        let pairs = slots.filter_map(|(_, slot)| slot.fresh.last_chunk::<2>());
        median(pairs.map(|[first, second]| (first.prices[0] - second.prices[0]).abs()).collect()).unwrap_or(0.0)
    };
    let (repeated, shuffled) = (change(false), change(true));
    if is_coarse(shuffled, level) && shuffled > 30.0 * repeated {
        for quote in evidence.iter_mut().flat_map(|slot| &mut slot.fresh).filter(|quote| !quote.is_nodal()) {
            quote.prices = vec![quote.prices[0]; quote.purchases.len()];
        }
    }
    // So small a change comes from the offset.
    if repeated > 30.0 * OFFSET * level { repeated } else { 0.0 }
}
