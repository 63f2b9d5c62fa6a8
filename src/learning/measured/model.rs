//! The measured limits as linear ones: which are worth a fit, their tangents at the plan, and how well those held.
//!
//! A tangent passes through the measurement that is nearest to the plan. Its bounds lie a margin inside the limit's, so
//! that a plan whose values come out within the margin of their prediction keeps the limit itself.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::log::{Log, Powers, Record};
use super::memory::{Memory, Remembered};
use super::regression::{Data, Fit};
use crate::learning::memory::storable;
use crate::learning::{Clock, Options};
use crate::model::{LimitPrice, Network, NetworkLimit, PerSlot, Problem};

/// The margin, as a share of the limit's width, in tolerances; and the most that it can be.
const MARGIN: f64 = 5.0;
const WIDEST_MARGIN: f64 = 0.01;
/// A limit is fitted once its value is within this share of its width of a bound; for later horizons, the second.
const NEAR: f64 = 0.05;
const NEAR_ENOUGH_TO_REMEMBER: f64 = 0.3;
/// The limits that each slot may add to the fitted ones at first. It grows while plans breach others.
const FIRST_BATCH: usize = 8;
/// Where a limit cannot be met, a power counts only if its factor is this share of the largest. Else an error of the
/// fit could have a microgrid shed its load for a line that it does not use.
const LEAST_INFLUENCE: f64 = 0.02;
/// Sent factors replace a limit's so many times. Later ones would only move the plan between equally good corners.
const MOST_UPDATES: usize = 3;

pub struct Model {
    /// With the limits as the user states them.
    stated: Arc<Problem>,
    /// With their tangents.
    pub network: Network,
    limits: Vec<Estimate>,
    times: Vec<u32>,
    tolerance: f64,
    batch: usize,
    linearisations: usize,
    /// Whether this horizon has perturbed the powers, which makes remembered factors needless.
    pub has_explored: bool,
}

struct Estimate {
    /// Its place among all limits.
    place: usize,
    remembered: Option<Remembered>,
    fit: Option<Fit>,
    /// How often that has come from the simulator.
    updates: usize,
    /// By slot.
    margins: Vec<f64>,
}

/// By slot, the measurement that is nearest to a plan.
struct Anchors {
    rounds: Vec<Option<usize>>,
    powers: Vec<Vec<f64>>,
}

impl Anchors {
    fn new(log: &Log, plan: &Powers) -> Self {
        let rounds = log.nearest(plan);
        let powers = |(t, round): (usize, &Option<usize>)| {
            round.map_or(plan, |round| &log.records[round].trial.powers).iter().map(|power| power[t]).collect()
        };
        Self { powers: rounds.iter().enumerate().map(powers).collect(), rounds }
    }

    /// A slot that was never measured takes another's value.
    fn values(&self, log: &Log, k: usize) -> Vec<f64> {
        let value = |t: usize| Some(log.records[self.rounds[t]?].values[k][t]);
        let slots = 0..self.rounds.len();
        slots.clone().map(|t| value(t).or_else(|| slots.clone().find_map(value)).unwrap_or(0.0)).collect()
    }
}

/// How far `value` is inside the bounds; negative outside.
fn clearance(limit: &NetworkLimit, slot: usize, value: f64) -> f64 {
    (limit.max[slot] - value).min(value - limit.min[slot])
}

/// A limit of zero has no width, so its values stand in.
fn width(limit: &NetworkLimit, slot: usize, values: &[f64]) -> f64 {
    limit.width(slot).unwrap_or_else(|| crate::model::peak(values).max(f64::MIN_POSITIVE))
}

impl Model {
    pub fn new(problem: Arc<Problem>, options: &Options, clock: Clock, memory: &Memory) -> Self {
        let (network, slots) = (problem.network.clone(), problem.horizon.slots);
        let powers = problem.microgrids.len() + network.buses.len();
        let estimate = |(place, limit): (usize, &NetworkLimit)| {
            let remembered = memory.get(&limit.name).filter(|remembered| remembered.suits(powers)).cloned();
            limit.is_measured().then(|| Estimate {
                place,
                remembered,
                fit: None,
                updates: 0,
                margins: vec![0.0; slots],
            })
        };
        let mut model = Self {
            limits: network.limits.iter().enumerate().filter_map(estimate).collect(),
            times: clock.times(problem.horizon),
            stated: problem,
            network,
            tolerance: options.tolerance,
            batch: FIRST_BATCH,
            linearisations: 0,
            has_explored: false,
        };
        for k in 0..model.limits.len() {
            let Some(remembered) = &model.limits[k].remembered else { continue };
            let (lines, noise) = (remembered.at_times(&model.times), remembered.shape.noise);
            model.set_tangents(k, lines, &[], noise, 1.0);
        }
        model
    }

    pub fn remembers(&self) -> bool {
        self.limits.iter().any(|estimate| estimate.remembered.is_some())
    }

    fn stated(&self, k: usize) -> &NetworkLimit {
        &self.stated.network.limits[self.limits[k].place]
    }

    /// Whether the grid's own controls move any value in steps.
    pub fn has_steps(&self) -> bool {
        self.stated.network.measured().any(|limit| limit.step > 0.0)
    }

    /// Whether any of these prices is a measured limit's.
    pub fn is_priced(&self, prices: &[LimitPrice]) -> bool {
        prices.iter().any(|price| self.network.limits[price.limit].is_measured())
    }

    /// Whether `record` breaches a limit of which no factors are known.
    pub fn lacks_factors(&self, record: &Record) -> bool {
        let unknown = |&k: &usize| {
            self.limits[k].fit.is_none() && self.limits[k].remembered.is_none() && record.gradient(k, 0).is_none()
        };
        (0..self.limits.len()).filter(unknown).any(|k| self.breach_of(k, record) > 0.0)
    }

    /// The sum of all breaches, each as a share of its limit's width.
    pub fn breach(&self, record: &Record) -> f64 {
        (0..self.limits.len()).map(|k| self.breach_of(k, record)).sum()
    }

    fn breach_of(&self, k: usize, record: &Record) -> f64 {
        let (limit, values) = (self.stated(k), &record.values[k]);
        let share = |(t, &value): (usize, &f64)| (-clearance(limit, t, value)).max(0.0) / width(limit, t, values);
        values.iter().enumerate().filter(|(_, value)| value.is_finite()).map(share).sum()
    }

    /// The worst error of the tangents that matters to a plan with these prices, in margins. Up to 1 is none.
    pub fn miss(&self, record: &Record, prices: &[LimitPrice]) -> f64 {
        let priced: BTreeSet<_> = prices.iter().map(|price| (price.limit, price.slot)).collect();
        let mut worst: f64 = 0.0;
        for (k, (estimate, values)) in self.limits.iter().zip(&record.values).enumerate() {
            let (stated, tangent) = (self.stated(k), &self.network.limits[estimate.place]);
            let predicted = estimate.fit.as_ref().map(|_| tangent.values(&record.trial.powers));
            for (t, &value) in values.iter().enumerate() {
                let margin = estimate.margins[t].max(self.margin(k, t, values));
                let (breach, is_priced) = (-clearance(stated, t, value), priced.contains(&(estimate.place, t)));
                worst = worst.max(match predicted.as_ref().map(|predicted| predicted[t]) {
                    Some(predicted) if clearance(stated, t, predicted) <= 0.0 => {
                        ((value - predicted).abs() - stated.step) / margin
                    }
                    _ if breach > 0.0 => 1.0 + breach / margin,
                    _ if is_priced => (-breach - stated.step) / (2.0 * margin),
                    _ => 0.0,
                });
            }
        }
        worst
    }

    fn margin(&self, k: usize, slot: usize, values: &[f64]) -> f64 {
        (MARGIN * self.tolerance).min(WIDEST_MARGIN) * width(self.stated(k), slot, values)
    }

    /// Moves the tangents to `plan`. The limits with a price there are fitted again, and so are those that it newly
    /// breaches or comes near. `caution` widens the margins.
    pub fn linearise(&mut self, log: &Log, plan: &Powers, prices: &[LimitPrice], caution: f64) {
        let anchors = Anchors::new(log, plan);
        let values: Vec<_> = (0..self.limits.len()).map(|k| anchors.values(log, k)).collect();
        let mut chosen = self.choose(log, &anchors, &values);
        let places = prices.iter().map(|price| self.limits.binary_search_by_key(&price.limit, |limit| limit.place));
        chosen.extend(places.flatten());
        self.fit(log, plan, &anchors, &values, &chosen);
        for (k, values) in values.iter().enumerate() {
            let Some(fit) = &self.limits[k].fit else { continue };
            let (stated, before) = (self.stated(k), &self.network.limits[self.limits[k].place]);
            let predicted = before.values(plan);
            let tangent = |t: usize| {
                let (mut gradient, margin) = (fit.gradients[t].clone(), self.margin(k, t, values));
                let effects = gradient.iter().zip(&log.sizes).map(|(factor, size)| (factor * size).abs());
                let is_unmet = !before.factors.is_empty() && clearance(stated, t, predicted[t]) < 0.0;
                let least = match effects.sum::<f64>() < margin {
                    true => f64::INFINITY,
                    false => f64::from(is_unmet) * LEAST_INFLUENCE * crate::model::peak(&gradient),
                };
                gradient.iter_mut().filter(|factor| factor.abs() < least).for_each(|factor| *factor = 0.0);
                let load: f64 = gradient.iter().zip(&anchors.powers[t]).map(|(factor, power)| factor * power).sum();
                // A value that a control has stepped away from the bound steps back as the plan follows it.
                let expected = before.offset[t]
                    + before.factors.iter().map(|(place, x)| x[t] * anchors.powers[t][*place]).sum::<f64>();
                let eased = clearance(stated, t, values[t]) - clearance(stated, t, expected);
                let is_stepped = self.linearisations > 0
                    && !before.factors.is_empty()
                    && 0.0 < eased
                    && (values[t] - expected).abs() < stated.step;
                anchors.rounds[t].map(|_| (gradient, if is_stepped { expected } else { values[t] } - load))
            };
            let (tangents, noise) = ((0..values.len()).map(tangent).collect(), fit.shape.noise);
            self.set_tangents(k, tangents, values, noise, caution);
        }
        self.linearisations += 1;
    }

    /// In each slot, the limits whose breach the tangents explain least, or that are nearest to one.
    fn choose(&mut self, log: &Log, anchors: &Anchors, values: &[Vec<f64>]) -> BTreeSet<usize> {
        let (mut chosen, mut has_left_out, is_told) = (BTreeSet::new(), false, log.is_told());
        for (t, powers) in anchors.powers.iter().enumerate().filter(|(t, _)| anchors.rounds[*t].is_some()) {
            let urgency = |k: usize| {
                let (estimate, stated) = (&self.limits[k], self.stated(k));
                let tangent = &self.network.limits[estimate.place];
                let terms = tangent.factors.iter().map(|(place, factor)| factor[t] * powers[*place]);
                let foreseen =
                    estimate.fit.as_ref().map(|_| -clearance(stated, t, tangent.offset[t] + terms.sum::<f64>()));
                let breach = -clearance(stated, t, values[k][t]);
                let is_known = self.has_explored || is_told || estimate.remembered.is_some() || estimate.fit.is_some();
                let width = width(stated, t, &values[k]);
                let unforeseen = (breach - foreseen.unwrap_or(0.0).max(0.0)) / width;
                (breach > if is_known { -NEAR * width } else { 0.0 }).then_some((k, unforeseen))
            };
            let mut urgent: Vec<_> = (0..self.limits.len()).filter_map(urgency).collect();
            urgent.sort_by(|a, b| b.1.total_cmp(&a.1));
            has_left_out |= urgent.get(self.batch).is_some_and(|(_, unforeseen)| *unforeseen > 0.0);
            chosen.extend(urgent.into_iter().take(self.batch).map(|(k, _)| k));
        }
        self.batch = self.batch.saturating_mul(if has_left_out { 4 } else { 1 });
        chosen
    }

    fn fit(&mut self, log: &Log, plan: &Powers, anchors: &Anchors, values: &[Vec<f64>], chosen: &BTreeSet<usize>) {
        let (secants, is_told) = (log.secants(plan), log.is_told());
        for (k, values) in values.iter().enumerate() {
            if let Some(sent) = self.sent(log, anchors, k, values) {
                let estimate = &mut self.limits[k];
                if (chosen.contains(&k) || estimate.fit.is_some() || estimate.remembered.is_some())
                    && estimate.updates < MOST_UPDATES
                {
                    (estimate.fit, estimate.updates) = (Some(sent), estimate.updates + 1);
                }
                continue;
            }
            let estimate = &self.limits[k];
            let recalled = || estimate.remembered.as_ref().map(|remembered| remembered.recall(&anchors.powers, values));
            let fit = if chosen.contains(&k) && (!is_told || self.has_explored) {
                let ends = secants.iter().map(|x| x.rounds.map(|round| log.records[round].values[k][x.slot])).collect();
                let clearances = values.iter().enumerate().map(|(t, &x)| clearance(self.stated(k), t, x).max(0.0));
                let data = Data { secants: &secants, ends, values, clearances: clearances.collect() };
                Fit::new(&data, if self.has_explored { None } else { recalled() })
            } else {
                estimate.fit.is_none().then(recalled).flatten()
            };
            self.limits[k].fit = fit.or(self.limits[k].fit.take());
        }
    }

    /// The factors that came with each slot's anchor, or else the latest that came at all.
    fn sent(&self, log: &Log, anchors: &Anchors, k: usize, values: &[f64]) -> Option<Fit> {
        let gradient = |t: usize| {
            let records =
                anchors.rounds[t].map(|round| &log.records[round]).into_iter().chain(log.records.iter().rev());
            records
                .filter_map(|record| record.gradient(k, t))
                .find(|gradient| gradient.iter().any(|factor| *factor != 0.0))
        };
        let (mut gradients, room): (Vec<_>, _) =
            ((0..values.len()).map(gradient).collect(), |t: usize| clearance(self.stated(k), t, values[t]));
        let tightest =
            (0..values.len()).filter(|&t| gradients[t].is_some()).min_by(|&a, &b| room(a).total_cmp(&room(b)))?;
        let stand_in = gradients[tightest].clone()?;
        Some(Fit::given(
            gradients.iter_mut().map(|own| own.take().unwrap_or_else(|| stand_in.clone())).collect(),
            tightest,
        ))
    }

    /// A slot without a gradient and offset is left free.
    fn set_tangents(
        &mut self,
        k: usize,
        tangents: Vec<Option<(Vec<f64>, f64)>>,
        values: &[f64],
        noise: f64,
        caution: f64,
    ) {
        let (stated, slots) = (self.stated(k), 0..tangents.len());
        let margin = |t: usize| {
            (caution * self.margin(k, t, values)).max(2.0 * noise).min(WIDEST_MARGIN * width(stated, t, values))
        };
        let margins: Vec<f64> = slots.clone().map(margin).collect();
        let each = |value: &dyn Fn(usize) -> f64| PerSlot::from(slots.clone().map(value).collect::<Vec<_>>());
        let inset = |t: usize| margins[t].min((stated.max[t] - stated.min[t]) / 2.0);
        let powers = tangents.iter().flatten().next().map_or(0, |(gradient, _)| gradient.len());
        let factor = |place: usize| (place, each(&|t| tangents[t].as_ref().map_or(0.0, |tangent| tangent.0[place])));
        let tangent = NetworkLimit {
            name: stated.name.clone(),
            min: each(&|t| stated.min[t] + inset(t)),
            max: each(&|t| stated.max[t] - inset(t)),
            offset: each(&|t| tangents[t].as_ref().map_or(0.0, |tangent| tangent.1)),
            factors: (0..powers).map(factor).collect(),
            kind: stated.kind,
            step: stated.step,
        };
        self.network.limits[self.limits[k].place] = tangent;
        self.limits[k].margins = margins;
    }

    /// What is known around `plan`. The perturbations also tell of limits that may bind another day.
    pub fn remembered(&self, log: &Log, plan: &Powers) -> Memory {
        let (anchors, secants) = (Anchors::new(log, plan), log.secants(plan));
        let (mut memory, mut spare) = (Memory::new(), FIRST_BATCH * FIRST_BATCH);
        for (k, estimate) in self.limits.iter().enumerate() {
            let (stated, values) = (self.stated(k), anchors.values(log, k));
            let clearances: Vec<_> =
                values.iter().enumerate().map(|(t, &x)| clearance(stated, t, x).max(0.0)).collect();
            let is_near =
                (0..values.len()).any(|t| clearances[t] < NEAR_ENOUGH_TO_REMEMBER * width(stated, t, &values));
            let mut fresh = None;
            if estimate.fit.is_none() && self.has_explored && is_near && spare > 0 {
                let ends = secants.iter().map(|x| x.rounds.map(|round| log.records[round].values[k][x.slot])).collect();
                (fresh, spare) =
                    (Fit::new(&Data { secants: &secants, ends, values: &values, clearances }, None), spare - 1);
            }
            // Samples hold only with the shape that they were made for.
            let before = estimate.remembered.as_ref();
            let is_fresh = self.has_explored || estimate.updates > 0;
            let is_learnt = (is_fresh || before.is_some()) && anchors.rounds.iter().all(Option::is_some);
            let learnt =
                estimate.fit.as_ref().or(fresh.as_ref()).filter(|_| is_learnt).map(|fit| {
                    Remembered::new(fit, &self.times, &anchors.powers, &values, before.filter(|_| !is_fresh))
                });
            memory.extend(learnt.or_else(|| before.cloned()).map(|learnt| (stated.name.clone(), learnt)));
        }
        storable(memory)
    }
}
