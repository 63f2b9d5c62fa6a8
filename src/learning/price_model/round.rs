//! One question and its answer, and the time of day of a slot.

use std::ops::Range;

use crate::learning::{Answer, Clock};
use crate::model::{Horizon, PerMicrogrid};

pub const DAY_MINUTES: i64 = 24 * 60;

#[derive(Clone)]
pub struct Round {
    pub purchases: PerMicrogrid,
    pub answer: Answer,
}

/// The values of these slots, slot after slot.
pub fn flatten(values: &[Vec<f64>], slots: Range<usize>) -> Vec<f64> {
    slots.flat_map(|slot| values.iter().map(move |row| row[slot])).collect()
}

/// The start of a slot within a cycle of whole days that is long enough to give each slot its own cell.
pub fn minute(horizon: Horizon, clock: Clock, slot: usize) -> u32 {
    let length = i64::from(horizon.slot_minutes);
    // The hour that a clock change adds must not make a day count as two.
    let days = (horizon.slots as i64 * length - 61).max(0) / DAY_MINUTES + 1;
    let start = (clock.local_minutes + slot as i64 * length).rem_euclid(days * DAY_MINUTES);
    (start - start % length) as u32
}
