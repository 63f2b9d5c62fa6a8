//! Chooses how large each source of variation is, by how well that explains the quotes.
//!
//! Coordinate descent on the negative log marginal likelihood `yᵀK⁻¹y/2 + ln det K / 2`.

use super::kernel::{LARGEST, SMALLEST, SOURCES, Sizes, Source};
use super::posterior::Slot;

const NOISE: usize = Source::Noise as usize;
/// Per factor e: a source is taken to be as large as the quotes allow, so that errors err on the safe side.
const CAUTION: f64 = 0.25;
/// What a slot must gain in log-likelihood to have a size of its own, and what more per factor e.
const OWN_SIZE: (f64, f64) = (2.0, 0.4);

/// Sizes for all slots together, of the sources in `active`.
pub fn common(slots: &[Slot], active: &[usize], mut start: Sizes, most_noise: f64) -> Sizes {
    let mut largest = LARGEST;
    (largest[NOISE], start[NOISE]) = (most_noise, start[NOISE].min(most_noise));
    let caution = |sizes: &Sizes| -CAUTION * active.iter().map(|&k| sizes[k].ln()).sum::<f64>();
    descend(start, largest, active, &[30.0, 5.0, 1.7], |sizes| {
        slots.iter().map(|slot| slot.negative_log_likelihood(sizes)).sum::<f64>() + caution(sizes)
    })
}

/// Sizes for one slot, which differ from the common ones only where its quotes insist. The noise stays common, or
/// a slot with a kink would pass for a noisy one.
pub fn own(slot: &Slot, active: &[usize], common: Sizes) -> Sizes {
    let departure = |size: f64, common: f64| {
        if size == common { 0.0 } else { OWN_SIZE.0 + OWN_SIZE.1 * (size / common).ln().abs() }
    };
    let departures = |sizes: &Sizes| (0..SOURCES).map(|k| departure(sizes[k], common[k])).sum::<f64>();
    let active: Vec<usize> = active.iter().copied().filter(|&k| k != NOISE).collect();
    descend(common, LARGEST, &active, &[100.0, 4.0], |sizes| slot.negative_log_likelihood(sizes) + departures(sizes))
}

/// Takes the best change of one size by each factor in turn, for as long as one helps.
fn descend(mut sizes: Sizes, largest: Sizes, active: &[usize], factors: &[f64], cost: impl Fn(&Sizes) -> f64) -> Sizes {
    let mut lowest = cost(&sizes);
    for &factor in factors {
        for _ in 0..12 {
            let before = lowest;
            for &k in active {
                for change in [1.0 / factor, factor] {
                    let mut trial = sizes;
                    trial[k] = (sizes[k] * change).clamp(SMALLEST[k], largest[k]);
                    let value = if trial == sizes { lowest } else { cost(&trial) };
                    if value < lowest {
                        (lowest, sizes) = (value, trial);
                        break;
                    }
                }
            }
            if lowest > before - 0.1 {
                break;
            }
        }
    }
    sizes
}
