//! What a plan is told of demand and renewables.
//!
//! A forecast is made from the scenario and the time alone, never from the actual horizon, and only the
//! perfect one reads a file's actual values at or after that time.

use chrono::{DateTime, TimeDelta, Utc};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::calendar::Calendar;
use crate::devices::Uncertain;
use crate::fields::{Fault, Series, Window};
use crate::model::{Microgrid, Problem, Role};
use crate::scenario::{ForecastKind, NoiseBase, Scenario};

/// The lead time at which the noise has the size that the scenario gives.
const NOISE_HOURS: f64 = 24.0;

pub struct Forecaster<'a> {
    scenario: &'a Scenario,
    calendar: &'a Calendar,
    base: NoiseBase,
    noise: f64,
    sources: Vec<Source<'a>>,
}

/// A series that must be forecast.
struct Source<'a> {
    place: String,
    actual: &'a Series,
    given: Option<&'a Series>,
}

impl<'a> Forecaster<'a> {
    pub fn new(scenario: &'a Scenario, calendar: &'a Calendar, kind: ForecastKind) -> Result<Self, Fault> {
        let replay = &scenario.tables.replay;
        let (base, noise) = match kind {
            ForecastKind::Perfect => (NoiseBase::Perfect, 0.0),
            ForecastKind::Persistence => (NoiseBase::Persistence, 0.0),
            ForecastKind::File => (NoiseBase::File, 0.0),
            ForecastKind::Noisy => (replay.noise_base, replay.noise),
        };
        let sources = sources(scenario)?;
        if base == NoiseBase::File && sources.iter().all(|source| source.given.is_none()) {
            let remedy = "give a microgrid a `demand_forecast`, or a renewable an `available_forecast`";
            return Err(Fault::new("replay.forecast", format!("is to come from a file, but none is named; {remedy}")));
        }
        Ok(Self { scenario, calendar, base, noise, sources })
    }

    pub fn is_perfect(&self) -> bool {
        self.base == NoiseBase::Perfect && self.noise == 0.0
    }

    /// The forecast of every uncertain series in `window`, which begins `now`, and any warnings.
    pub fn forecasts(&self, now: DateTime<Utc>, window: Window) -> Result<(Vec<Vec<f64>>, Vec<String>), Fault> {
        let (mut forecasts, mut warnings) = (Vec::new(), Vec::new());
        for (index, source) in self.sources.iter().enumerate() {
            let read = |series, key: &str| {
                let values = self.scenario.values(series, window);
                values.map_err(|cause| Fault::new(format_args!("{}{key}", source.place), cause))
            };
            let is_recorded = self.scenario.recording(source.actual).is_some();
            let mut values = match (self.base, source.given) {
                (NoiseBase::File, Some(given)) => read(given, "_forecast")?,
                (NoiseBase::File | NoiseBase::Persistence, _) if is_recorded => {
                    self.last_day(source.actual, now, &mut warnings).into_iter().cycle().take(window.slots).collect()
                }
                // Without a file, a series is a profile written down in advance.
                _ => read(source.actual, "")?,
            };
            if self.noise > 0.0 {
                self.blur(&mut values, now, index);
            }
            forecasts.push(values);
        }
        warnings.dedup();
        Ok((forecasts, warnings))
    }

    /// The series that take persistence because the scenario names no forecast for them.
    pub fn stand_ins(&self) -> impl Iterator<Item = &str> {
        let lacks = |source: &&Source| source.given.is_none() && self.scenario.recording(source.actual).is_some();
        self.sources
            .iter()
            .filter(move |source| self.base == NoiseBase::File && lacks(source))
            .map(|source| &*source.place)
    }

    /// The 24 hours before `now`. Where the file has nothing, its latest value stands in, or else zero.
    fn last_day(&self, series: &Series, now: DateTime<Utc>, warnings: &mut Vec<String>) -> Vec<f64> {
        let slots = self.calendar.slots_per_day();
        let step = TimeDelta::minutes(self.calendar.horizon.slot_minutes.into());
        let read = |first: usize, count: usize| {
            self.scenario.values(series, Window::new(Some(now - step * (slots - first) as i32), count)).ok()
        };
        read(0, slots).unwrap_or_else(|| {
            let remedy = "start a day into the data with --from to avoid that";
            warnings
                .push(format!("with less than a day of history, the forecast is the latest value, or zero; {remedy}"));
            let known: Vec<_> = (0..slots).map(|slot| Some(read(slot, 1)?[0])).collect();
            let latest = known.iter().rev().find_map(|value| *value).unwrap_or(0.0);
            known.into_iter().map(|value| value.unwrap_or(latest)).collect()
        })
    }

    /// Multiplies by the exponential of a random walk, corrected to a mean of one. The draws depend on the
    /// seed, the time and the series alone, so every baseline and every part of the period sees the same.
    fn blur(&self, values: &mut [f64], now: DateTime<Utc>, index: usize) {
        let words = [self.scenario.tables.method.seed, now.timestamp() as u64, index as u64, 0];
        let mut seed = [0; 32];
        seed.copy_from_slice(words.map(u64::to_le_bytes).as_flattened());
        let mut random = ChaCha8Rng::from_seed(seed);
        let step = self.noise * (self.calendar.horizon.hours() / NOISE_HOURS).sqrt();
        let mut walk = 0.0;
        for value in values {
            walk += step * random.sample::<f64, _>(StandardNormal) - step * step / 2.0;
            *value *= f64::exp(walk);
        }
    }
}

fn sources(scenario: &Scenario) -> Result<Vec<Source<'_>>, Fault> {
    let keys = scenario.tables.microgrids.iter().flat_map(|grid| {
        grid.uncertain()
            .map(|Uncertain { key, actual, given }| (format!("microgrids.{}.{key}", grid.name), actual, given))
    });
    keys.map(|(place, actual, given)| match actual {
        Some(actual) => Ok(Source { place, actual, given }),
        None => Err(Fault::new(place, "is missing; a replay has no simulator to send it, so give it in the scenario")),
    })
    .collect()
}

/// The demand nearest to the forecast that a microgrid could serve without its storage.
pub fn within_reach(problem: &Problem, grid: &Microgrid) -> Vec<f64> {
    let (slots, microgrids) = (0..problem.horizon.slots, problem.microgrids.len() as f64);
    let share = |t: usize| {
        let ((low, high), (all_low, all_high)) = (grid.connection.bounds(t), problem.network.total_bounds(t));
        (low.max(all_low / microgrids), high.min(all_high / microgrids))
    };
    let mut reach: Vec<_> = slots.map(share).collect();
    for device in grid.named_devices().iter().filter(|device| device.kind.role != Role::Storage) {
        let (formulation, mut ramped) = (&device.formulation, (0.0, 0.0));
        for (t, (least, most)) in reach.iter_mut().enumerate() {
            let (mut low, mut high) = formulation.rated_supply(t);
            if let Some(state) = formulation.ramp().map(|ramp| ramp.0) {
                let (down, up) = formulation.input_range(state, t);
                ramped = (ramped.0 + down, ramped.1 + up);
                [low, high] = [ramped.0, ramped.1].map(|change| (state.initial + change).clamp(low, high));
            }
            (*least, *most) = (*least + low, *most + high);
        }
    }
    let unserved = if grid.shed_price().is_some() { f64::INFINITY } else { 0.0 };
    grid.demand.iter().zip(reach).map(|(demand, (low, high))| demand.clamp(low, high + unserved)).collect()
}
