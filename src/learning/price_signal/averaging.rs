//! Stochastic approximation, for prices too rough for a local slope: `λ ← λ + βₖ·(quote − λ)` with `βₖ ∝ 1/k`, and `s` a
//! weighted mean of wide central differences.

use super::signal::{Caveat, Estimate, Parameters, Query, Signal, secant};

/// The answers after which the steps begin to shrink.
const FULL_STEPS: f64 = 8.0;
/// The answers between two measurements of the slope.
const ANSWERS_PER_SLOPE: usize = 2;

pub struct Averaging {
    shared: Parameters,
    price: Vec<f64>,
    /// `None` if the price shows no slope beside its noise.
    slope: Option<Vec<f64>>,
    above: Vec<f64>,
    answers: usize,
}

impl Averaging {
    pub fn new(shared: Parameters, price: Vec<f64>, slope: Option<Vec<f64>>) -> Self {
        Self { shared, price, slope, above: Vec::new(), answers: 0 }
    }

    pub fn observe(&mut self, asked: &Query, prices: &[f64]) -> Query {
        match *asked {
            Query::Add(step) if step > 0.0 => {
                self.above = prices.to_vec();
                return Query::Add(-step);
            }
            Query::Add(step) => self.blend_slope(&secant(prices, &self.above, -2.0 * self.shared.participants * step)),
            _ => {
                self.follow(prices);
                if self.slope.is_some() && self.answers.is_multiple_of(ANSWERS_PER_SLOPE) {
                    return Query::Add(self.shared.step);
                }
            }
        }
        Query::Response(self.signal())
    }

    pub fn estimate(&self) -> Estimate {
        Estimate::untested(self.signal(), Caveat::Rough)
    }

    fn signal(&self) -> Signal {
        let slope = |t: usize| self.slope.as_ref().map_or(0.0, |slope| slope[t].max(0.0));
        Signal { price: self.price.clone(), slope: (0..self.price.len()).map(slope).collect() }
    }

    fn follow(&mut self, prices: &[f64]) {
        self.answers += 1;
        let answers = self.answers as f64;
        let gain = match self.slope {
            Some(_) => self.shared.damping(1.0) * (FULL_STEPS / answers).min(1.0),
            None => 1.0 / (answers + 1.0),
        };
        self.price.iter_mut().zip(prices).for_each(|(price, quoted)| *price += gain * (quoted - *price));
    }

    /// Later measurements lie nearer the equilibrium, and weigh more.
    fn blend_slope(&mut self, measured: &[f64]) {
        let gain = 2.0 / ((self.answers / ANSWERS_PER_SLOPE) as f64 + 2.0);
        self.slope.iter_mut().flatten().zip(measured).for_each(|(slope, new)| *slope += gain * (new - *slope));
    }
}
