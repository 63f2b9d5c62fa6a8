//! An evenly spaced series, as a scenario uses it.

use std::sync::Arc;

use chrono::{DateTime, Datelike, TimeDelta, Utc};

use super::error::{ReadError, Result};
use super::gaps::{self, SHORT_GAP};
use super::options::Fill;
use super::recording::Recording;
use super::slots::{even_boundaries, resample};
use super::time::Span;
use super::year::{Pattern, new_year};
use super::zone::{DAY, HOUR, Zone, from_seconds, utc_text};

const FILLED: &str = "filled ";

#[derive(Clone, Debug, PartialEq)]
pub struct TimeSeries {
    /// The file's name, for messages.
    name: String,
    /// Times are seconds since 1970.
    origin: i64,
    /// The values lie at most an hour apart, so that longer slots can begin at any hour.
    step: i64,
    slot: i64,
    zone: Zone,
    /// NaN in the open gaps.
    values: Vec<f64>,
    /// The indices of values with some time filled in, each with that time in seconds.
    filled: Vec<(usize, f64)>,
    notes: Vec<String>,
    fill: Option<Fill>,
    /// The whole year that it was made from, if it was put into a year.
    pattern: Option<Arc<Pattern>>,
}

impl TimeSeries {
    pub(super) fn new(
        name: String,
        recording: Recording,
        pattern: Option<Pattern>,
        zone: Zone,
        slot_minutes: u32,
        fill: Option<Fill>,
    ) -> Result<Self> {
        let slot = i64::from(slot_minutes.max(1)) * 60;
        let step =
            (1..=60).rev().map(|minutes| minutes * 60).find(|step| slot % step == 0 && HOUR % step == 0).unwrap_or(60);
        let (values, filled) = Default::default();
        let (notes, pattern) = (recording.notes.into_lines(), pattern.map(Arc::new));
        Self { name, origin: 0, step, slot, zone, values, filled, notes, fill, pattern }.with(&recording.spans)
    }

    /// Whether it is a whole year that was put into another, and so sets no limit to a study.
    pub fn can_repeat(&self) -> bool {
        self.pattern.is_some()
    }

    /// The series repeated over every year from `from` to `to`. None if it cannot be or need not be.
    pub fn repeated(&self, from: DateTime<Utc>, to: DateTime<Utc>) -> Result<Option<Self>> {
        let Some(pattern) = self.pattern.as_ref().filter(|_| from < self.start() || to > self.end()) else {
            return Ok(None);
        };
        let [first, last] = [from, to - TimeDelta::seconds(1)].map(|time| self.zone.local(time).year());
        let mut series = self.clone();
        series.notes.retain(|note| !note.starts_with(FILLED));
        series.notes.push(format!("it is laid over the years of the other files, {first} to {last}"));
        series.with(&pattern.over(new_year(self.zone, first), new_year(self.zone, last + 1))).map(Some)
    }

    /// Takes its values from `spans`.
    fn with(mut self, spans: &[Span]) -> Result<Self> {
        let (first, last) =
            spans.first().zip(spans.last()).ok_or_else(|| ReadError::new("it has no values").at(&self.name))?;
        let boundaries =
            even_boundaries(self.zone, first.start, last.end, self.step).map_err(|error| error.at(&self.name))?;
        let (mut values, mut filled) = (Vec::with_capacity(boundaries.len()), Vec::new());
        for (index, slot) in resample(spans, &boundaries).enumerate() {
            values.push(slot.mean);
            filled.extend((slot.covered < 1.0).then(|| (index, ((1.0 - slot.covered) * self.step as f64).round())));
        }
        gaps::fill(&mut values, self.step, self.fill);
        filled.retain(|&(index, _)| !values[index].is_nan());
        if !filled.is_empty() {
            let minutes = filled.iter().map(|(_, seconds)| seconds).sum::<f64>() / 60.0;
            let way = self.fill.unwrap_or(Fill::Previous).describe();
            self.notes.push(format!(
                "{FILLED}{minutes:.0} missing minutes with {way}, or with the mean of the rest of their slot"
            ));
        }
        Ok(Self { origin: boundaries[0], values, filled, ..self })
    }

    /// The start of the first whole slot, counting slots from local midnight.
    pub fn start(&self) -> DateTime<Utc> {
        let midnight = self.zone.midnight_before(self.origin);
        from_seconds(self.origin + (midnight - self.origin).rem_euclid(self.slot))
    }

    /// The end of the last whole slot.
    pub fn end(&self) -> DateTime<Utc> {
        let start = self.start().timestamp();
        from_seconds(start + (self.limit() - start).max(0) / self.slot * self.slot)
    }

    /// The means of `slots` slots from `start`, which need not be the start of a slot.
    pub fn window(&self, start: DateTime<Utc>, slots: usize) -> Result<Vec<f64>> {
        self.means(start.timestamp(), slots, false)
    }

    /// Like [`Self::window`], but past its end the series repeats its last day.
    pub fn window_repeating(&self, start: DateTime<Utc>, slots: usize) -> Result<Vec<f64>> {
        self.means(start.timestamp(), slots, true)
    }

    /// How much of the time from `from` to `to` was missing in the file and has been filled.
    pub fn filled_minutes(&self, from: DateTime<Utc>, to: DateTime<Utc>) -> f64 {
        let inside = |index: usize| (from.timestamp()..to.timestamp()).contains(&self.time(index));
        self.filled.iter().filter(|(index, _)| inside(*index)).fold(0.0, |sum, (_, seconds)| sum + seconds / 60.0)
    }

    /// How the file was read, and all that was assumed.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    fn time(&self, index: usize) -> i64 {
        self.origin + index as i64 * self.step
    }

    fn limit(&self) -> i64 {
        self.time(self.values.len())
    }

    fn means(&self, start: i64, slots: usize, repeating: bool) -> Result<Vec<f64>> {
        let end = start + slots as i64 * self.slot;
        if start < self.origin || (end > self.limit() && !repeating) {
            let [first, last, start, end] = [self.origin, self.limit(), start, end].map(utc_text);
            return Err(fault!("it runs from {first} to {last}, but {start} to {end} is needed").at(&self.name));
        }
        (0..slots as i64).map(|slot| self.mean(start - self.origin + slot * self.slot)).collect()
    }

    /// The mean of the slot that begins `from` seconds after the origin.
    fn mean(&self, from: i64) -> Result<f64> {
        let to = from + self.slot;
        let part = |index: i64| {
            let shared = to.min((index + 1) * self.step) - from.max(index * self.step);
            Ok(self.value(index as usize)? * (shared as f64 / self.slot as f64))
        };
        (from / self.step..=(to - 1) / self.step).map(part).sum()
    }

    fn value(&self, index: usize) -> Result<f64> {
        let (count, day) = (self.values.len(), ((DAY / self.step) as usize).min(self.values.len()));
        let index = if index < count { index } else { count - day + (index - count) % day };
        Some(self.values[index]).filter(|value| !value.is_nan()).ok_or_else(|| self.gap_at(index))
    }

    fn gap_at(&self, index: usize) -> ReadError {
        let start = self.values[..index].iter().rposition(|value| !value.is_nan()).map_or(0, |before| before + 1);
        let end = index + self.values[index..].iter().take_while(|value| value.is_nan()).count();
        let [start, end] = [start, end].map(|index| utc_text(self.time(index)));
        let cause = format!("values are missing from {start} to {end}, for more than {} hours", SHORT_GAP / HOUR);
        ReadError::new(cause)
            .at(&self.name)
            .settled_by("fill", ["previous-day", "previous-week", "previous", "linear", "zero"])
    }
}
