//! A value for each slot, held once where it does not vary.

use std::ops::Index;

use super::vector::dot;

#[derive(Clone, Debug, PartialEq)]
pub enum PerSlot {
    Same(f64),
    Each(Vec<f64>),
}

impl PerSlot {
    /// One value for all slots, or one for each.
    pub fn as_slice(&self) -> &[f64] {
        match self {
            Self::Same(value) => std::slice::from_ref(value),
            Self::Each(values) => values,
        }
    }

    pub fn into_vec(self, slots: usize) -> Vec<f64> {
        match self {
            Self::Same(value) => vec![value; slots],
            Self::Each(values) => values,
        }
    }

    pub fn map(&self, change: impl Fn(f64) -> f64) -> Self {
        match self {
            Self::Same(value) => Self::Same(change(*value)),
            Self::Each(values) => Self::Each(values.iter().copied().map(change).collect()),
        }
    }

    pub fn times(&self, other: &Self) -> Self {
        match (self, other) {
            (Self::Same(factor), series) | (series, Self::Same(factor)) => series.map(|value| factor * value),
            (Self::Each(own), Self::Each(other)) => Self::Each(own.iter().zip(other).map(|(a, b)| a * b).collect()),
        }
    }

    pub fn plus(&self, other: &Self) -> Self {
        match (self, other) {
            (Self::Same(term), series) | (series, Self::Same(term)) => series.map(|value| term + value),
            (Self::Each(own), Self::Each(other)) => Self::Each(own.iter().zip(other).map(|(a, b)| a + b).collect()),
        }
    }

    pub fn set(&mut self, slot: usize, value: f64, slots: usize) {
        match self {
            Self::Each(values) => values[slot] = value,
            Self::Same(old) if *old == value => {}
            Self::Same(old) => *self = Self::Each((0..slots).map(|t| if t == slot { value } else { *old }).collect()),
        }
    }

    /// The sum of its products with a value for each slot.
    pub fn dot(&self, values: &[f64]) -> f64 {
        match self {
            Self::Same(0.0) => 0.0,
            Self::Same(factor) => factor * values.iter().sum::<f64>(),
            Self::Each(factors) => dot(factors, values),
        }
    }

    /// The largest absolute value.
    pub fn peak(&self) -> f64 {
        peak(self.as_slice())
    }
}

/// The largest absolute value; zero if there is none.
pub fn peak(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |peak, value| peak.max(value.abs()))
}

impl Index<usize> for PerSlot {
    type Output = f64;

    #[inline]
    fn index(&self, slot: usize) -> &f64 {
        match self {
            Self::Same(value) => value,
            Self::Each(values) => &values[slot],
        }
    }
}

impl Default for PerSlot {
    fn default() -> Self {
        Self::Same(0.0)
    }
}

impl From<f64> for PerSlot {
    fn from(value: f64) -> Self {
        Self::Same(value)
    }
}

impl From<Vec<f64>> for PerSlot {
    fn from(values: Vec<f64>) -> Self {
        Self::Each(values)
    }
}
