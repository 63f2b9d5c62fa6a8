//! The fixed-point iteration `λ ← λ + β·(quote − λ)` on clean prices, with Anderson acceleration, and its stopping test.
//!
//! With the right slope, the purchases lie within about `‖(quote − λ) / s‖ / 2` of the equilibrium, and a slope that is
//! wrong by some share moves them by at most that share. Both are public, and so is the size of the total purchase.

use nalgebra::DVector;

use super::anderson::Anderson;
use super::curve::{Point, PriceCurve};
use super::line::{LineTest, Verdict};
use super::signal::{Caveat, Estimate, Kept, Parameters, Query, SMALL_SCALING, Signal, secant};
use crate::equilibrium::tangent::DeviationTest;
use crate::model::vector::norm;

/// The slope is measured again when the residual's error is this share of the slope's last change.
const LEAD: f64 = 0.03;
/// The most answers between two measurements of the slope.
const SLOPE_INTERVAL: usize = 6;

/// A signal, and the prices of its answers.
#[derive(Clone)]
struct Trial {
    signal: Signal,
    quote: Vec<f64>,
}

#[derive(Clone, Copy, PartialEq)]
enum Shape {
    /// The calibration found no curvature. Wide probes will settle it.
    SeemsLinear,
    Linear,
    Curved,
    /// The line of earlier horizons, which has not been tested in this one.
    Remembered,
    Refuted,
}

pub struct Search {
    shared: Parameters,
    shape: Shape,
    slots: Vec<PriceCurve>,
    /// The next signal (see [`PriceCurve`]).
    levels: DVector<f64>,
    anderson: Anderson,
    latest: Trial,
    best: Option<Trial>,
    /// The answers since the slope was measured, and the share by which it then changed.
    answers: usize,
    change: f64,
    deviations: DeviationTest,
    line: Option<LineTest>,
    /// By slot, the total purchase around which wide probes last went to both sides, if not in this horizon.
    probed_totals: Vec<f64>,
    caveat: Option<Caveat>,
}

impl Search {
    pub fn new(shared: Parameters, start: &[f64], slopes: &[f64], markup: &[f64], is_straight: bool) -> Self {
        let slot = |(&price, &slope)| PriceCurve::new(shared.participants, Point { price, slope });
        let mut search = Self {
            shared,
            shape: if is_straight { Shape::SeemsLinear } else { Shape::Curved },
            slots: start.iter().zip(slopes).map(slot).collect(),
            levels: DVector::from_column_slice(start),
            anderson: Anderson::default(),
            latest: Trial { signal: Signal { price: start.to_vec(), slope: slopes.to_vec() }, quote: start.to_vec() },
            best: None,
            answers: SLOPE_INTERVAL / 2,
            change: 1.0,
            deviations: DeviationTest::default(),
            line: None,
            probed_totals: Vec::new(),
            caveat: Some(Caveat::Unfinished),
        };
        search.learn(|t, slot| slot.size(start[t], markup[t]));
        search
    }

    /// Starts at the remembered signal, and takes its slopes on trust until the end.
    pub fn on_known_line(shared: Parameters, line: &[Kept]) -> Self {
        let series = |value: fn(&Kept) -> f64| line.iter().map(value).collect::<Vec<_>>();
        let markups = series(|slot| slot.slope * slot.total);
        Self {
            shape: Shape::Remembered,
            anderson: resumed(line),
            answers: 0,
            line: Some(LineTest::new(shared, line)),
            probed_totals: series(|slot| slot.probed_total),
            ..Self::new(shared, &series(|slot| slot.price), &series(|slot| slot.slope), &markups, true)
        }
    }

    /// Goes on from `signal`, whose responses were calibrated on and quoted at `quote`.
    pub fn begin_at(&mut self, signal: Signal, quote: Vec<f64>, earlier: &[Kept]) {
        for (t, (slot, level)) in self.slots.iter_mut().zip(&mut self.levels).enumerate() {
            let remembered = Point { price: signal.price[t], slope: signal.slope[t] };
            if self.shape == Shape::Curved {
                slot.suggest(remembered);
                *level = slot.level(remembered);
            } else {
                *level += signal.price[t] - quote[t];
            }
        }
        (self.anderson, self.latest) = (resumed(earlier), Trial { signal, quote });
        self.note_slope_change();
        self.step();
        self.anderson.interrupt();
    }

    /// The latest signal and its prices, if the remembered slopes have turned out wrong.
    pub fn refutation(&self) -> Option<(Signal, Vec<f64>)> {
        (self.shape == Shape::Refuted).then(|| (self.latest.signal.clone(), self.latest.quote.clone()))
    }

    pub fn is_rising_line(&self) -> bool {
        let is_line = matches!(self.shape, Shape::Linear | Shape::Remembered);
        is_line && self.latest.signal.slope.iter().all(|&slope| slope > 0.0)
    }

    pub fn kept(&self) -> Vec<Kept> {
        let Signal { price, slope } = self.estimate().signal;
        let kept = |(t, slot): (usize, &PriceCurve)| {
            let total = slot.total_at(price[t]).unwrap_or(0.0);
            let probed_total = self.probed_totals.get(t).copied().unwrap_or(total);
            Kept { price: price[t], slope: slope[t], total, probed_total, changes: self.anderson.kept(t) }
        };
        self.slots.iter().enumerate().map(kept).collect()
    }

    pub fn observe(&mut self, asked: &Query, prices: &[f64]) -> Option<Query> {
        match *asked {
            Query::Start => None,
            Query::Response(ref signal) => self.after_answer(Trial { signal: signal.clone(), quote: prices.to_vec() }),
            _ if self.shape == Shape::Remembered => self.after_line_probe(asked, prices),
            Query::ScaleAndAdd(..) => None,
            Query::Add(step) => Some(self.after_slope(step, prices)),
            Query::Scale(share) if share == -SMALL_SCALING => Some(self.after_scaling(prices)),
            Query::Scale(share) => self.after_wide(share, prices),
        }
    }

    pub fn estimate(&self) -> Estimate {
        let Some(best) = &self.best else { return Estimate::untested(self.signal(), Caveat::Unfinished) };
        let slope = self.nearest(best).map(|point| point.slope).collect();
        let deviations = if self.caveat.is_none() { self.deviations.clone() } else { DeviationTest::default() };
        Estimate { signal: best.signal.clone(), price: best.quote.clone(), slope, deviations, caveat: self.caveat }
    }

    fn after_answer(&mut self, trial: Trial) -> Option<Query> {
        if self.best.as_ref().is_none_or(|best| self.miss(&trial) <= self.miss(best)) {
            self.best = Some(trial.clone());
        }
        self.latest = trial;
        self.answers += 1;
        self.step();
        let (error, tolerance) = (self.error(), self.shared.tolerance);
        let is_due = error < 0.7 * tolerance || (self.answers >= 2 && error < LEAD * self.change);
        match self.shape {
            Shape::Linear if error <= tolerance => self.finish(),
            Shape::Remembered if error <= tolerance || self.answers >= 2 * SLOPE_INTERVAL => {
                self.line.as_ref().map(LineTest::first_probe)
            }
            Shape::SeemsLinear if error < LEAD || self.answers >= 2 * SLOPE_INTERVAL => Some(self.probe_wide()),
            Shape::Curved if is_due || self.answers >= SLOPE_INTERVAL => Some(self.measure_slope()),
            _ => Some(Query::Response(self.signal())),
        }
    }

    fn after_line_probe(&mut self, asked: &Query, prices: &[f64]) -> Option<Query> {
        let quote = self.latest.quote.clone();
        match self.line.as_mut()?.observe(asked, &quote, prices) {
            Verdict::Open(query) => return Some(query),
            Verdict::Refuted => {
                self.shape = Shape::Refuted;
                return None;
            }
            Verdict::Moved(markups) => {
                self.learn(|t, slot| slot.size(quote[t], markups[t]));
                self.probed_totals.clear();
            }
            Verdict::Unchanged => {}
        }
        self.accept_line()
    }

    fn accept_line(&mut self) -> Option<Query> {
        self.shape = Shape::Linear;
        if self.error() <= self.shared.tolerance { self.finish() } else { Some(Query::Response(self.signal())) }
    }

    /// Sides alternate, so that measurements in one place bracket it.
    fn measure_slope(&mut self) -> Query {
        self.shared.step = -self.shared.step;
        Query::Add(self.shared.step)
    }

    fn after_slope(&mut self, step: f64, prices: &[f64]) -> Query {
        let quote = self.latest.quote.clone();
        let slopes = secant(&quote, prices, self.shared.participants * step);
        self.learn(|t, slot| slot.add(Point { price: quote[t].midpoint(prices[t]), slope: slopes[t] }));
        self.note_slope_change();
        if self.change > self.shared.tolerance / 10.0 {
            self.anderson.interrupt();
        }
        if self.is_near() || self.slots.iter().any(PriceCurve::is_unsized) {
            Query::Scale(-SMALL_SCALING)
        } else {
            Query::Response(self.signal())
        }
    }

    fn note_slope_change(&mut self) {
        let (used, floor) = (&self.latest.signal.slope, self.slope_floor());
        let change = |(now, &used): (Point, &f64)| (now.slope - used) / now.slope.max(used).max(floor);
        self.change = norm(self.nearest(&self.latest).zip(used).map(change)) / (used.len() as f64).sqrt();
        self.answers = 0;
    }

    fn after_scaling(&mut self, prices: &[f64]) -> Query {
        let quote = self.latest.quote.clone();
        let markup = secant(&quote, prices, -SMALL_SCALING);
        self.learn(|t, slot| slot.size(quote[t], markup[t]));
        if self.is_near() { self.probe_wide() } else { Query::Response(self.signal()) }
    }

    fn probe_wide(&mut self) -> Query {
        self.deviations = DeviationTest::default();
        Query::Scale(-self.shared.reach())
    }

    fn after_wide(&mut self, share: f64, prices: &[f64]) -> Option<Query> {
        let quote = &self.latest.quote;
        let markup: Vec<f64> = self.slots.iter().zip(quote).map(|(slot, &price)| slot.markup_at(price)).collect();
        // To stand in for measuring the slope again, the line must be far more exact than the answer.
        let precision = self.shared.tolerance * if self.shape == Shape::SeemsLinear { 1e-3 } else { 0.3 };
        self.deviations.add(quote, &markup, share, prices, precision);
        if self.shape == Shape::SeemsLinear && !self.deviations.is_straight() {
            self.shape = Shape::Curved;
            return Some(self.measure_slope());
        }
        if share < 0.0 {
            return Some(Query::Scale(-share));
        }
        if self.shape == Shape::SeemsLinear { self.accept_line() } else { self.finish() }
    }

    fn finish(&mut self) -> Option<Query> {
        let is_falling = self.slots.iter().any(PriceCurve::is_falling);
        self.caveat =
            is_falling.then_some(Caveat::Falling).or(self.deviations.may_pay_anyone().then_some(Caveat::Nonconvex));
        self.best = Some(self.latest.clone());
        None
    }

    /// Updates each slot. A new mean purchase changes what a level stands for, so the level moves with it.
    fn learn(&mut self, update: impl Fn(usize, &mut PriceCurve)) {
        for (t, (slot, level)) in self.slots.iter_mut().zip(&mut self.levels).enumerate() {
            let (slope, mean) = (slot.at(*level).slope, slot.mean_purchase());
            update(t, slot);
            *level += (slot.mean_purchase() - mean) * slope;
        }
    }

    fn signal(&self) -> Signal {
        let points = self.slots.iter().zip(&self.levels).map(|(slot, &level)| slot.at(level));
        let (price, slope) = points.map(|point| (point.price, point.slope)).unzip();
        Signal { price, slope }
    }

    fn step(&mut self) {
        let (Trial { signal, quote }, floor) = (&self.latest, self.slope_floor());
        let slopes = DVector::from_column_slice(&signal.slope);
        let weights = slopes.map(|slope| (floor / slope.max(floor)).sqrt());
        let residual = DVector::from_vec(secant(&signal.price, quote, 1.0));
        let damping = slopes.map(|slope| self.shared.damping(slope));
        self.levels += self.anderson.step(&self.levels, &residual, &damping, &weights);
    }

    /// A slope that is small beside those of the other slots.
    fn slope_floor(&self) -> f64 {
        let slopes = &self.latest.signal.slope;
        (0.1 * slopes.iter().sum::<f64>() / slopes.len() as f64).max(f64::MIN_POSITIVE)
    }

    /// The points of the market, as it is known now, that are nearest to a trial's quotes and slopes.
    fn nearest(&self, trial: &Trial) -> impl Iterator<Item = Point> {
        let points = trial.quote.iter().zip(&trial.signal.slope).map(|(&price, &slope)| Point { price, slope });
        self.slots.iter().zip(points).map(|(slot, point)| slot.at(slot.level(point)))
    }

    /// How far a trial's price and slope are from the market's, as a price.
    fn miss(&self, trial: &Trial) -> f64 {
        let miss = |(t, near): (usize, Point)| {
            (trial.quote[t] - trial.signal.price[t]).abs() + (trial.quote[t] - near.price).abs()
        };
        norm(self.nearest(trial).enumerate().map(miss))
    }

    /// The relative error of the latest purchases that their residual accounts for.
    fn error(&self) -> f64 {
        let Trial { signal, quote } = &self.latest;
        let totals: Vec<f64> = self.slots.iter().zip(quote).filter_map(|(slot, &price)| slot.total_at(price)).collect();
        let total = (norm(&totals) / (totals.len().max(1) as f64).sqrt()).max(self.shared.step.abs());
        // On a flat price the residual must all but vanish.
        let least_slope = (1e-7 * norm(quote) / total).max(f64::MIN_POSITIVE);
        let distance = |t: usize| (quote[t] - signal.price[t]) / signal.slope[t].max(least_slope) / 2.0;
        norm((0..quote.len()).map(distance)) / (total * (quote.len() as f64 / self.shared.participants).sqrt())
    }

    fn is_near(&self) -> bool {
        self.error() + self.change <= self.shared.tolerance
    }
}

fn resumed(earlier: &[Kept]) -> Anderson {
    Anderson::resume(&earlier.iter().map(|slot| &slot.changes[..]).collect::<Vec<_>>())
}
