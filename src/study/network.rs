//! What the network's limits came to in a study.

use indexmap::IndexMap;
use serde::Serialize;

use crate::model::{NetworkLimit, peak, rounded};

/// A value within this share of the limit's width of a bound is at that bound.
const AT_BOUND: f64 = 1e-6;

/// The columns of one limit. A bound that does not apply is not a number.
pub struct LimitBook {
    pub name: String,
    pub value: Vec<f64>,
    pub min: Vec<f64>,
    pub max: Vec<f64>,
    /// That of the plan.
    pub price: Vec<f64>,
}

#[derive(Clone, Debug, Serialize)]
pub struct LimitFigures {
    pub lowest: f64,
    pub highest: f64,
    /// With a price, at a bound, or beyond one.
    pub binding_hours: f64,
    pub breached_hours: f64,
    pub largest_breach: f64,
    /// What a bound that is wider by one unit would have saved, at the plans' prices.
    pub marginal_value: f64,
}

impl LimitBook {
    pub fn new(limit: &NetworkLimit, slots: usize) -> Self {
        let [value, min, max, price] = std::array::from_fn(|_| vec![0.0; slots]);
        Self { name: limit.name.clone(), value, min, max, price }
    }

    /// Books slot `t` of `limit` as the study's `slot`, and warns of a breach.
    pub fn record(&mut self, limit: &NetworkLimit, t: usize, slot: usize, value: f64) -> Option<String> {
        let stated = |bound: f64| if bound.is_finite() { bound } else { f64::NAN };
        (self.value[slot], self.min[slot], self.max[slot]) = (value, stated(limit.min[t]), stated(limit.max[t]));
        let breach = limit.breach(t, value).abs();
        (breach > AT_BOUND * limit.width(t).unwrap_or(limit.offset[t].abs().max(1.0)))
            .then(|| format!("network_limits.{}: was breached by {} in operation", self.name, rounded(breach)))
    }

    pub fn columns(&mut self) -> [&mut Vec<f64>; 4] {
        [&mut self.value, &mut self.min, &mut self.max, &mut self.price]
    }

    fn figures(&self, hours: f64) -> LimitFigures {
        let slots = || 0..self.value.len();
        let excess = |t: usize| (self.value[t] - self.max[t]).max(self.min[t] - self.value[t]);
        let rounding = AT_BOUND * peak(&self.value);
        let hours_with = |is_so: &dyn Fn(usize) -> bool| hours * slots().filter(|&t| is_so(t)).count() as f64;
        LimitFigures {
            lowest: self.value.iter().copied().fold(f64::INFINITY, f64::min),
            highest: self.value.iter().copied().fold(f64::NEG_INFINITY, f64::max),
            binding_hours: hours_with(&|t| self.price[t] != 0.0 || excess(t) >= -rounding),
            breached_hours: hours_with(&|t| excess(t) > rounding),
            largest_breach: slots().map(excess).filter(|excess| *excess > rounding).fold(0.0, f64::max),
            marginal_value: hours * self.price.iter().map(|price| price.abs()).sum::<f64>(),
        }
    }
}

pub fn figures(books: &[LimitBook], hours: f64) -> IndexMap<String, LimitFigures> {
    books.iter().map(|book| (book.name.clone(), book.figures(hours))).collect()
}
