//! What a run remembers of its measured limits.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::regression::{Fit, Shape};
use crate::learning::by_time::{ByTime, DAY_MINUTES};
use crate::model::vector::dot;

/// By the limit's name: those of the latest horizon whose factors are known.
pub type Memory = BTreeMap<String, Remembered>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Remembered {
    pub shape: Shape,
    /// Within one day, so that a horizon of any length finds those of the latest plan's first day.
    samples: ByTime<Sample>,
}

/// A slot as it was last measured.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Sample {
    /// The shape's factors times the powers.
    load: f64,
    value: f64,
    scale: f64,
}

impl Remembered {
    /// From the powers and the value in each slot. The times of day that they lack are kept from `before`.
    pub fn new(fit: &Fit, times: &[u32], powers: &[Vec<f64>], values: &[f64], before: Option<&Self>) -> Self {
        let sample =
            |t: usize| Sample { load: dot(&fit.shape.factors, &powers[t]), value: values[t], scale: fit.scales[t] };
        let mut samples = before.map(|before| before.samples.clone()).unwrap_or_default();
        samples.extend((0..times.len()).rev().map(|t| (times[t] % DAY_MINUTES, sample(t))));
        Self { shape: fit.shape.clone(), samples }
    }

    pub fn suits(&self, powers: usize) -> bool {
        self.shape.factors.len() == powers && !self.samples.is_empty()
    }

    /// Before any measurement: the gradients and offsets of the same times of day. A time that was never measured has none.
    pub fn at_times(&self, times: &[u32]) -> Vec<Option<(Vec<f64>, f64)>> {
        let line = |time: &u32| {
            let Sample { load, value, scale } = *self.samples.get(&(time % DAY_MINUTES))?;
            Some((self.shape.factors.iter().map(|factor| scale * factor).collect(), value - scale * load))
        };
        times.iter().map(line).collect()
    }

    /// Each slot gets the scale of the sample that is most like it, which tells a loading's direction of flow.
    pub fn recall(&self, powers: &[Vec<f64>], values: &[f64]) -> Fit {
        let scale = |(powers, value): (&Vec<f64>, &f64)| {
            let load = dot(&self.shape.factors, powers);
            let apart = |sample: &Sample| (sample.load - load).abs() + (sample.value - value).abs();
            self.samples.values().min_by(|a, b| apart(a).total_cmp(&apart(b))).map_or(1.0, |sample| sample.scale)
        };
        Fit::recalled(self.shape.clone(), powers.iter().zip(values).map(scale).collect(), values)
    }
}
