//! Arithmetic on slices. Of two that differ in length, the shorter counts.

use std::borrow::Borrow;

pub fn dot(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(left, right)| left * right).sum()
}

/// The Euclidean norm.
pub fn norm(values: impl IntoIterator<Item = impl Borrow<f64>>) -> f64 {
    values.into_iter().map(|value| value.borrow() * value.borrow()).sum::<f64>().sqrt()
}

pub fn distance(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(left, right)| (left - right) * (left - right)).sum::<f64>().sqrt()
}

pub fn minus(left: &[f64], right: &[f64]) -> Vec<f64> {
    left.iter().zip(right).map(|(left, right)| left - right).collect()
}

/// `factors · (to − from)`
pub fn along(factors: &[f64], from: &[f64], to: &[f64]) -> f64 {
    factors.iter().zip(from).zip(to).map(|((factor, from), to)| factor * (to - from)).sum()
}

/// `target += factor · source`
pub fn add_scaled(target: &mut [f64], factor: f64, source: &[f64]) {
    for (target, source) in target.iter_mut().zip(source) {
        *target += factor * source;
    }
}

/// Moves `values` the given share of the way to `goal`.
pub fn approach(values: &mut [f64], share: f64, goal: &[f64]) {
    for (value, goal) in values.iter_mut().zip(goal) {
        *value += share * (goal - *value);
    }
}
