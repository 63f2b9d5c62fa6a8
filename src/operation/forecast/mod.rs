//! What plans and slots are told of demand, renewables, heat and driving.
//!
//! Only a perfect forecast reads an actual value after the present slot.

mod ensemble;
mod source;

pub use ensemble::MEMBERS;
pub use source::{Source, sources};

use chrono::{Datelike, Weekday};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::Calendar;
use crate::fields::{Fault, Series, Window, fitted};
use crate::model::{Role, peak};
use crate::scenario::{ForecastKind, NoiseBase, Scenario};
use ensemble::{DAYS, Days, Ensemble};

/// The lead time at which the noise has the size that the scenario gives.
const NOISE_HOURS: f64 = 24.0;
/// The last member has this much more load than any other, since the day that sets a peak is seldom like an earlier one.
const STRESS: f64 = 0.15;

/// One series from the present slot on.
#[derive(Clone, Debug, Default)]
pub struct Forecast {
    pub microgrid: usize,
    /// `None` for the demand.
    pub device: Option<usize>,
    /// Empty where the device's own timetable stands.
    pub central: Vec<f64>,
    /// Empty unless it is hedged. Else [`MEMBERS`] that are equally likely, and last a hard day.
    pub members: Vec<Vec<f64>>,
    /// The forecast that a simulator or a file gave.
    pub given: Vec<f64>,
}

impl Forecast {
    /// With no values yet.
    pub fn of(source: &Source) -> Self {
        Self { microgrid: source.microgrid, device: source.device, ..Self::default() }
    }

    pub fn member(&self, member: usize) -> &[f64] {
        self.members.get(member).unwrap_or(&self.central)
    }
}

pub struct Forecaster<'a> {
    pub scenario: &'a Scenario,
    pub calendar: &'a Calendar,
    pub kind: ForecastKind,
    /// Begins with the present slot.
    pub window: Window,
    pub sources: &'a [Source<'a>],
}

impl Forecaster<'_> {
    /// Each series over so many slots, of which the first `needed` must be in its files.
    pub fn forecasts(&self, needed: usize, slots: usize, warnings: &mut Vec<String>) -> Result<Vec<Forecast>, Fault> {
        let days = self.kind.is_hedged().then(|| self.days(slots));
        let one = |(index, source): (usize, &Source)| {
            let mut forecast = Forecast::of(source);
            if source.actual.is_none() {
                return Ok(forecast);
            }
            let read = |series: &Series, key: &str| {
                let values = |slots| self.scenario.values(series, Window { slots, ..self.window });
                let values = values(slots).or_else(|_| values(needed));
                values.map_err(|cause| Fault::new(format_args!("{}{key}", source.place), cause))
            };
            let truth = || source.own.map_or_else(|| Ok(source.told.clone()), |own| read(own, ""));
            let base = self.scenario.tables.replay.base(self.kind);
            if base == Some(NoiseBase::File) || self.kind == ForecastKind::Hedged {
                forecast.given =
                    source.own_forecast.map_or_else(|| Ok(source.given.clone()), |x| read(x, "_forecast"))?;
                forecast.given.truncate(slots);
            }
            let known = match (base, &days) {
                (Some(NoiseBase::Perfect), _) => truth()?,
                // Without a file, a series is a profile written down in advance.
                _ if source.is_known && forecast.given.is_empty() => truth()?,
                (_, Some(days)) => return Ok(hedged(forecast, source, days, slots)),
                _ if forecast.given.is_empty() => self.last_day(source, warnings),
                _ => forecast.given.clone(),
            };
            forecast.central = fitted(&known, slots, self.calendar.slots_per_day());
            if self.kind == ForecastKind::Noisy {
                self.blur(&mut forecast.central, index);
            }
            Ok(forecast)
        };
        self.sources.iter().enumerate().map(one).collect()
    }

    /// How many slots from now a perfect forecast knows.
    pub fn foreseen(&self) -> usize {
        let told = self.sources.iter().filter(|source| source.own.is_none() && source.actual.is_some());
        told.map(|source| source.told.len()).min().unwrap_or(usize::MAX)
    }

    /// For each of the last whole weeks, every series as if the coming week went like that one.
    pub fn past_weeks(&self) -> Vec<Vec<Vec<f64>>> {
        let (week, uncertain) = (7 * self.calendar.slots_per_day(), self.sources.iter().filter(|x| !x.is_known));
        let weeks = uncertain.map(|source| source.history.len().saturating_sub(1) / week).min().unwrap_or(0);
        let past = |source: &Source, ago: usize| {
            let first = source.history.len().checked_sub(1 + ago * week).filter(|_| !source.is_known);
            first.map_or_else(Vec::new, |first| source.history[first..first + week].into())
        };
        (1..=weeks).map(|ago| self.sources.iter().map(|source| past(source, ago)).collect()).collect()
    }

    fn days(&self, ahead: usize) -> Days {
        let (calendar, slots) = (self.calendar, self.calendar.slots_per_day());
        let (now, present) = (DAYS * slots, calendar.zone.local(self.window.start.unwrap_or(calendar.start)));
        let first = present - calendar.duration(now);
        let is_weekend = |slot| matches!((first + calendar.duration(slot)).weekday(), Weekday::Sat | Weekday::Sun);
        Days {
            slots,
            slot_hours: calendar.horizon.hours(),
            now,
            is_weekend: (0..=now + ahead).map(is_weekend).collect(),
        }
    }

    /// The 24 hours before now. Where those are not known, the latest value stands in, or else zero.
    fn last_day(&self, source: &Source, warnings: &mut Vec<String>) -> Vec<f64> {
        let (day, past) = (self.calendar.slots_per_day(), &source.history[..source.history.len() - 1]);
        let warning = "with less than a day of history, the forecast is the latest value, or zero; start a day into the \
                       data with --from, or send the past, to avoid that";
        if past.len() < day && !warnings.iter().any(|given| given == warning) {
            warnings.push(warning.into());
        }
        let unknown = std::iter::repeat_n(past.last().copied().unwrap_or(0.0), day.saturating_sub(past.len()));
        unknown.chain(past[past.len().saturating_sub(day)..].iter().copied()).collect()
    }

    /// Multiplies by the exponential of a random walk, corrected to a mean of one. The draws depend on the
    /// seed, the time and the series alone, so every baseline and every part of the period sees the same.
    fn blur(&self, values: &mut [f64], index: usize) {
        let (tables, now) = (&self.scenario.tables, self.window.start.unwrap_or(self.calendar.start));
        let words = [tables.method.seed, now.timestamp() as u64, index as u64, 0];
        let mut seed = [0; 32];
        seed.copy_from_slice(words.map(u64::to_le_bytes).as_flattened());
        let mut random = ChaCha8Rng::from_seed(seed);
        let step = tables.replay.noise * (self.calendar.horizon.hours() / NOISE_HOURS).sqrt();
        let mut walk = 0.0;
        for value in values {
            walk += step * random.sample::<f64, _>(StandardNormal) - step * step / 2.0;
            *value *= f64::exp(walk);
        }
    }
}

/// As far as a forecast is given, its members are that plus what its errors did on earlier days. Beyond, and without
/// one, they are what the series itself did.
fn hedged(mut forecast: Forecast, source: &Source, days: &Days, slots: usize) -> Forecast {
    let (given, is_source) = (&forecast.given, source.role == Some(Role::Curtailable));
    let mut members = if given.len() < slots {
        Ensemble::new(&source.history, days).members(slots, is_source)
    } else {
        vec![vec![0.0; slots]; MEMBERS]
    };
    let actual = source.history[source.history.len() - 1];
    if let Some(first) = given.first() {
        let errors = [&source.errors[..], &[actual - first]].concat();
        for (member, errors) in members.iter_mut().zip(Ensemble::new(&errors, days).members(given.len(), false)) {
            member.iter_mut().zip(given.iter().zip(errors)).for_each(|(value, (given, error))| *value = given + error);
        }
    }
    let least = source.history.iter().chain(given).copied().fold(0.0, f64::min);
    members.iter_mut().flatten().for_each(|value| *value = value.max(least));
    let at = |t: usize| members.iter().map(move |member| member[t]);
    let central = |t: usize| given.get(t).copied().unwrap_or_else(|| at(t).sum::<f64>() / MEMBERS as f64);
    forecast.central = std::iter::once(actual).chain((1..slots).map(central)).collect();
    let rounding = 1e-9 * peak(&forecast.central);
    let judged = if given.is_empty() { slots } else { given.len() };
    if (1..judged).any(|t| at(t).any(|value| (value - forecast.central[t]).abs() > rounding)) {
        let most = |t: usize| at(t).fold(f64::NEG_INFINITY, f64::max);
        let hard = |t| if is_source { at(t).fold(f64::INFINITY, f64::min) } else { most(t) + STRESS * most(t).abs() };
        let hard = std::iter::once(actual).chain((1..slots).map(hard)).collect();
        members.push(hard);
        forecast.members = members;
    }
    forecast
}
