//! Arithmetic on values by slot.

pub fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let (sum, count) = values.into_iter().fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}

pub fn rms(values: impl IntoIterator<Item = f64>) -> f64 {
    mean(values.into_iter().map(|value| value * value)).sqrt()
}

/// `(to − from) / step` in each slot.
pub fn difference(to: &[f64], from: &[f64], step: f64) -> Vec<f64> {
    to.iter().zip(from).map(|(to, from)| (to - from) / step).collect()
}
