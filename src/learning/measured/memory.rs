//! What a run remembers of its measured limits.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::regression::{Fit, Shape};
use crate::learning::Clock;
use crate::model::Horizon;

/// By the limit's name: those of the latest horizon whose factors are known.
pub type Memory = BTreeMap<String, Remembered>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Remembered {
    pub shape: Shape,
    /// At most one for each time of day, and never none.
    samples: Vec<Sample>,
}

/// A slot as it was last measured.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Sample {
    minute: i64,
    /// The shape's factors times the powers.
    load: f64,
    value: f64,
    scale: f64,
}

/// Each slot's minute of the day.
pub fn minutes(horizon: Horizon, clock: Clock) -> Vec<i64> {
    let minute = |slot| (clock.local_minutes + slot as i64 * i64::from(horizon.slot_minutes)).rem_euclid(24 * 60);
    (0..horizon.slots).map(minute).collect()
}

fn load(shape: &Shape, powers: &[f64]) -> f64 {
    shape.factors.iter().zip(powers).map(|(factor, power)| factor * power).sum()
}

impl Remembered {
    /// From the powers and the value in each slot. The times of day that they lack are kept from `before`.
    pub fn new(fit: &Fit, minutes: &[i64], powers: &[Vec<f64>], values: &[f64], before: Option<&Self>) -> Self {
        let sample = |t: usize| Sample {
            minute: minutes[t],
            load: load(&fit.shape, &powers[t]),
            value: values[t],
            scale: fit.scales[t],
        };
        let samples = before.into_iter().flat_map(|before| before.samples.iter().copied());
        let samples = samples.chain((0..minutes.len()).rev().map(sample)).map(|sample| (sample.minute, sample));
        Self { shape: fit.shape.clone(), samples: samples.collect::<BTreeMap<_, _>>().into_values().collect() }
    }

    pub fn suits(&self, powers: usize) -> bool {
        self.shape.factors.len() == powers && !self.samples.is_empty()
    }

    /// Before any measurement: the gradients and offsets of the same times of day. A time that was never measured has none.
    pub fn at_times(&self, minutes: &[i64]) -> Vec<Option<(Vec<f64>, f64)>> {
        let line = |minute: &i64| {
            let Sample { load, value, scale, .. } = *self.samples.iter().find(|sample| sample.minute == *minute)?;
            Some((self.shape.factors.iter().map(|factor| scale * factor).collect(), value - scale * load))
        };
        minutes.iter().map(line).collect()
    }

    /// Each slot gets the scale of the sample that is most like it, which tells a loading's direction of flow.
    pub fn recall(&self, powers: &[Vec<f64>], values: &[f64]) -> Fit {
        let scale = |(powers, value): (&Vec<f64>, &f64)| {
            let load = load(&self.shape, powers);
            let apart = |sample: &Sample| (sample.load - load).abs() + (sample.value - value).abs();
            self.samples.iter().min_by(|a, b| apart(a).total_cmp(&apart(b))).map_or(1.0, |sample| sample.scale)
        };
        Fit::recalled(self.shape.clone(), powers.iter().zip(values).map(scale).collect(), values)
    }
}
