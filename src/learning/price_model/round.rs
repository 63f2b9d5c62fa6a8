//! One question and its answer.

use std::ops::Range;

use crate::learning::Answer;
use crate::model::PerMicrogrid;

#[derive(Clone)]
pub struct Round {
    pub purchases: PerMicrogrid,
    pub answer: Answer,
}

/// The values of these slots, slot after slot.
pub fn flatten(values: &[Vec<f64>], slots: Range<usize>) -> Vec<f64> {
    slots.flat_map(|slot| values.iter().map(move |row| row[slot])).collect()
}
