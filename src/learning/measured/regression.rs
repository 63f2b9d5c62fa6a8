//! One limit's factors in every slot, from the slopes of its value along secants.
//!
//! A line's loading or a bus's voltage answers to the powers in nearly the same proportions in all slots. So the
//! gradient in slot `t`, at the value `v`, is taken as
//!
//! ```text
//! g = s[t]·(G + H·u) + d[t],     u = (sign s[t]·v − level) / spread
//! ```
//!
//! The scale `s` is near 1, or near −1 where a loading's flow has turned round. The trend `H` follows the losses, and
//! the deviation `d` is small. Gauss–Newton steps fit `G`, `H` and `s` to all slots, by least squares weighted towards
//! secants near the plan and slots near the bound. Each slot's own secants then give its `d` and the rest of its `s`,
//! as the mean of a Gaussian posterior.

use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

use super::log::Secant;

// Standard deviations, as shares of a typical factor.
/// Of a secant's slope at the plan itself.
const SECANT: f64 = 3e-4;
/// Of the gradient's change over the whole scale: along itself, and across.
const BEND_ALONG: f64 = 0.2;
const BEND_ACROSS: f64 = 0.01;
const SCALE: f64 = 0.3;
const DEVIATION: f64 = 2e-3;
/// Of `G` and `H`, when nothing is known and when they are remembered.
const UNKNOWN: [f64; 2] = [10.0, 0.02];
const REMEMBERED: [f64; 2] = [3e-3, 3e-3];
/// A slot counts half if its value is this share of the spread further from the bound than the nearest slot's.
const NEAR: f64 = 0.2;
/// The noise, in median residuals. It is more than a normal law's 1.5, since the fit absorbs a part.
const NOISE_PER_MEDIAN: f64 = 2.0;
const STEPS: usize = 4;
/// With more powers than this, a trend would cost too much time and too many rounds.
const MOST_TRENDS: usize = 100;

/// What all slots share.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Shape {
    /// `G`
    pub factors: Vec<f64>,
    /// `H`; it may be empty.
    trend: Vec<f64>,
    level: f64,
    spread: f64,
    /// The standard deviation of a measured difference, in the limit's unit.
    pub noise: f64,
}

#[derive(Clone, Debug)]
pub struct Fit {
    pub shape: Shape,
    pub scales: Vec<f64>,
    /// By slot and power.
    pub gradients: Vec<Vec<f64>>,
}

pub struct Data<'a> {
    /// Slot after slot.
    pub secants: &'a [Secant],
    /// The value at both ends of each secant.
    pub ends: Vec<[f64; 2]>,
    /// By slot: the value nearest to the plan, and how far that is inside the bounds.
    pub values: &'a [f64],
    pub clearances: Vec<f64>,
}

impl Shape {
    fn position(&self, scale: f64, value: f64) -> f64 {
        ((scale.signum() * value - self.level) / self.spread).clamp(-2.0, 2.0)
    }

    /// `G + H·u`
    fn at(&self, scale: f64, value: f64) -> DVector<f64> {
        let (mut factors, u) = (DVector::from_column_slice(&self.factors), self.position(scale, value));
        factors.iter_mut().zip(&self.trend).for_each(|(factor, trend)| *factor += trend * u);
        factors
    }

    /// The mean square of a factor.
    fn variance(&self) -> f64 {
        self.factors.iter().map(|factor| factor * factor).sum::<f64>() / self.factors.len() as f64
    }
}

impl Fit {
    /// Without secants.
    pub fn recalled(shape: Shape, scales: Vec<f64>, values: &[f64]) -> Self {
        let gradient = |(&scale, &value): (&f64, &f64)| (scale * shape.at(scale, value)).as_slice().to_vec();
        Self { gradients: scales.iter().zip(values).map(gradient).collect(), shape, scales }
    }

    /// From the gradients that a simulator has sent. The slot `tightest` gives the shape.
    pub fn given(gradients: Vec<Vec<f64>>, tightest: usize) -> Self {
        let (factors, dot) = (gradients[tightest].clone(), crate::model::vector::dot);
        let scale = |gradient: &Vec<f64>| dot(gradient, &factors) / dot(&factors, &factors).max(f64::MIN_POSITIVE);
        let scales = gradients.iter().map(scale).collect();
        Self { shape: Shape { factors, trend: Vec::new(), level: 0.0, spread: 1.0, noise: 0.0 }, scales, gradients }
    }

    /// `None` if there is nothing to go by.
    pub fn new(data: &Data, prior: Option<Self>) -> Option<Self> {
        let Some(first) = data.secants.first() else { return prior };
        let regression = match prior.filter(|prior| prior.shape.variance().is_normal()) {
            Some(prior) => Regression::new(data, prior.shape, prior.scales, true).solved()?,
            None => {
                let (powers, slots) = (first.direction.len(), data.values.len());
                let start = |signs: Vec<f64>| Regression::new(data, data.blank(powers, &signs), signs, false);
                if !start(vec![1.0; slots]).variance.is_normal() {
                    return Some(Self::recalled(data.blank(powers, &vec![1.0; slots]), vec![1.0; slots], data.values));
                }
                let signs = Some(data.signs()).filter(|signs| signs.contains(&-1.0));
                let fits = [Some(vec![1.0; slots]), signs].into_iter().flatten().filter_map(|x| start(x).solved());
                fits.min_by(|a, b| a.misfit().total_cmp(&b.misfit()))?
            }
        };
        Some(regression.by_slot()).filter(|fit| fit.gradients.iter().flatten().all(|factor| factor.is_finite()))
    }
}

impl Data<'_> {
    fn slope(&self, i: usize) -> f64 {
        (self.ends[i][1] - self.ends[i][0]) / self.secants[i].length
    }

    /// The slot that is nearest to a bound.
    fn tightest(&self) -> usize {
        (0..self.values.len()).min_by(|&a, &b| self.clearances[a].total_cmp(&self.clearances[b])).unwrap_or(0)
    }

    fn spread(&self) -> f64 {
        let values = self.values.iter().chain(self.ends.iter().flatten());
        let (low, high) = values.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), &x| (low.min(x), high.max(x)));
        Some(high - low).filter(|spread| spread.is_normal()).unwrap_or(1.0)
    }

    fn blank(&self, powers: usize, signs: &[f64]) -> Shape {
        let (trend, tightest) = (vec![0.0; if powers <= MOST_TRENDS { powers } else { 0 }], self.tightest());
        let level = signs[tightest] * self.values[tightest];
        Shape { factors: vec![0.0; powers], trend, level, spread: self.spread(), noise: 0.0 }
    }

    /// Whether each slot's value answers to a rise of all powers as the tightest slot's does.
    fn signs(&self) -> Vec<f64> {
        let mut rises = vec![0.0; self.values.len()];
        for (i, secant) in self.secants.iter().enumerate() {
            rises[secant.slot] += self.slope(i) * secant.direction.iter().sum::<f64>() / (secant.remoteness + 0.01);
        }
        let usual = rises[self.tightest()];
        rises.iter().map(|rise| if rise * usual < 0.0 { -1.0 } else { 1.0 }).collect()
    }
}

struct Regression<'a> {
    data: &'a Data<'a>,
    /// The shape and the scales that are remembered, if any.
    prior: Option<(Shape, Vec<f64>)>,
    shape: Shape,
    scales: Vec<f64>,
    variance: f64,
    /// By secant: the slope of `G + H·u` along it.
    slopes: Vec<f64>,
    /// By slot: the variance that its distance from the bound adds.
    discounts: Vec<f64>,
}

impl<'a> Regression<'a> {
    fn new(data: &'a Data, shape: Shape, scales: Vec<f64>, is_remembered: bool) -> Self {
        let (count, spread, least) = (data.secants.len(), data.spread(), data.clearances[data.tightest()]);
        let observed = (0..count).map(|i| data.slope(i).powi(2)).sum::<f64>() / count as f64;
        let discount = |clearance: &f64| DEVIATION.powi(2) * (1.0 + ((clearance - least) / spread / NEAR).powi(2));
        let mut regression = Self {
            data,
            prior: is_remembered.then(|| (shape.clone(), scales.clone())),
            variance: if is_remembered { shape.variance() } else { observed },
            shape,
            scales,
            slopes: Vec::new(),
            discounts: data.clearances.iter().map(discount).collect(),
        };
        regression.predict();
        regression
    }

    /// The coefficients of `G` and `H` in a secant's slope, but for the scale.
    fn regressors(&self, i: usize) -> DVector<f64> {
        let (secant, [from, to]) = (&self.data.secants[i], self.data.ends[i]);
        let u = self.shape.position(self.scales[secant.slot], (from + to) / 2.0);
        let trend = secant.direction.iter().take(self.shape.trend.len()).map(|x| x * u);
        DVector::from_vec(secant.direction.iter().copied().chain(trend).collect())
    }

    fn predict(&mut self) {
        let shape = DVector::from_vec([&self.shape.factors[..], &self.shape.trend].concat());
        self.slopes = (0..self.data.secants.len()).map(|i| self.regressors(i).dot(&shape)).collect();
    }

    /// The variance of a secant's slope about the gradient at the plan, over that of a factor.
    fn error(&self, i: usize) -> f64 {
        let Secant { length, remoteness, .. } = self.data.secants[i];
        let along = BEND_ALONG.powi(2) * self.data.slope(i).powi(2) / self.variance;
        let noise = (self.shape.noise / length).powi(2) / self.variance;
        SECANT.powi(2) + remoteness.powi(2) * (along + BEND_ACROSS.powi(2)) + noise
    }

    fn weight(&self, i: usize) -> f64 {
        1.0 / (self.error(i) + self.discounts[self.data.secants[i].slot])
    }

    fn residual(&self, i: usize) -> f64 {
        self.data.slope(i) - self.scales[self.data.secants[i].slot] * self.slopes[i]
    }

    fn misfit(&self) -> f64 {
        let lengths = self.data.secants.iter().map(|secant| secant.remoteness + 0.01);
        lengths.enumerate().map(|(i, remoteness)| self.residual(i).abs() / remoteness).sum()
    }

    /// The secants of a slot.
    fn of(&self, slot: usize) -> std::ops::Range<usize> {
        let start = |slot| self.data.secants.partition_point(|secant| secant.slot < slot);
        start(slot)..start(slot + 1)
    }

    /// With `q` the slopes and `y` those measured: `Σ w·q·y` and `Σ w·q²`, and the scale that is expected without them.
    fn sums(&self, slot: usize) -> (f64, f64, f64) {
        let sum =
            |other: &dyn Fn(usize) -> f64| self.of(slot).map(|i| self.weight(i) * self.slopes[i] * other(i)).sum();
        let (along, square): (f64, f64) = (sum(&|i| self.data.slope(i)), sum(&|i| self.slopes[i]));
        (along, square, self.prior.as_ref().map_or(if along < 0.0 { -1.0 } else { 1.0 }, |prior| prior.1[slot]))
    }

    fn fit_scales(&mut self) {
        let precision = self.variance / SCALE.powi(2);
        let scale = |(along, square, expected): (f64, f64, f64)| (along + precision * expected) / (square + precision);
        self.scales = (0..self.scales.len()).map(|slot| scale(self.sums(slot))).collect();
        self.predict();
    }

    /// The normal equations in `G` and `H`, from which the scales' steps are eliminated.
    fn fit_shape(&mut self) -> Option<()> {
        let (powers, size) = (self.shape.factors.len(), self.shape.factors.len() + self.shape.trend.len());
        let deviations = if self.prior.is_some() { REMEMBERED } else { UNKNOWN };
        let precisions = DVector::from_fn(size, |j, _| deviations[usize::from(j >= powers)].powi(-2));
        let mean =
            self.prior.as_ref().map_or(vec![0.0; size], |(shape, _)| [&shape.factors[..], &shape.trend].concat());
        let mut right = precisions.component_mul(&DVector::from_vec(mean));
        let mut normal = DMatrix::from_diagonal(&precisions);
        for (slot, &scale) in self.scales.iter().enumerate().filter(|(slot, _)| !self.of(*slot).is_empty()) {
            let mut cross = DVector::zeros(size);
            for i in self.of(slot) {
                let (row, weight) = (scale * self.regressors(i), self.weight(i));
                normal.syger(weight, &row, &row, 1.0);
                right.axpy(weight * self.data.slope(i), &row, 1.0);
                cross.axpy(weight * self.slopes[i], &row, 1.0);
            }
            let ((along, square, expected), precision) = (self.sums(slot), self.variance / SCALE.powi(2));
            normal.syger(-1.0 / (square + precision), &cross, &cross, 1.0);
            right.axpy(-(along + precision * (expected - scale)) / (square + precision), &cross, 1.0);
        }
        let shape = normal.cholesky()?.solve(&right);
        (self.shape.factors, self.shape.trend) = (shape.as_slice()[..powers].into(), shape.as_slice()[powers..].into());
        self.variance = Some(self.shape.variance()).filter(|variance| variance.is_normal())?;
        self.predict();
        Some(())
    }

    fn solved(mut self) -> Option<Self> {
        if self.prior.is_some() {
            self.fit_scales();
        }
        for step in 0..STEPS {
            self.fit_shape()?;
            self.fit_scales();
            if self.prior.is_none() && step > 0 {
                let secants = self.data.secants.iter().enumerate();
                // What the bend explains is no noise.
                let bend = |i: usize, secant: &Secant| 2.0 * BEND_ALONG * secant.remoteness * self.data.slope(i).abs();
                let mut misses: Vec<_> =
                    secants.map(|(i, x)| (self.residual(i).abs() - bend(i, x)).max(0.0) * x.length).collect();
                misses.sort_by(f64::total_cmp);
                self.shape.noise = NOISE_PER_MEDIAN * misses[misses.len() / 2];
            }
        }
        Some(self)
    }

    fn by_slot(self) -> Fit {
        let gradient = |(slot, &scale): (usize, &f64)| {
            let (shared, own) = (self.shape.at(scale, self.data.values[slot]), self.of(slot));
            let secants = &self.data.secants[own.clone()];
            let directions = DMatrix::from_fn(shared.len(), secants.len(), |j, i| secants[i].direction[j]);
            let along = directions.tr_mul(&shared);
            // The covariance of the gradient with each slope.
            let covariance =
                SCALE.powi(2) / self.variance * &shared * along.transpose() + DEVIATION.powi(2) * &directions;
            let errors = DVector::from_iterator(own.len(), own.clone().map(|i| self.error(i)));
            let misses = DVector::from_iterator(own.len(), own.map(|i| self.data.slope(i))) - scale * along;
            let slopes = (directions.tr_mul(&covariance) + DMatrix::from_diagonal(&errors)).cholesky();
            let correction = slopes.map(|slopes| covariance * slopes.solve(&misses));
            correction.into_iter().fold(scale * shared, |sum, correction| sum + correction).as_slice().to_vec()
        };
        let gradients = self.scales.iter().enumerate().map(gradient).collect();
        Fit { shape: self.shape, scales: self.scales, gradients }
    }
}
