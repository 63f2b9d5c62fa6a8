//! The values of a series in a stretch of time.

use std::cell::{Cell, OnceCell};

use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, Timelike, Utc};

use super::calendar::Summary;
use super::clock::DAY_MINUTES;
use super::series::{Recording, Series};
use crate::model::{Horizon, PerSlot, peak};
use crate::series::{Zone, utc_text};

/// The day on which calendars begin if nothing gives a date: a Monday in January.
const SOME_MONDAY: NaiveDate = NaiveDate::from_ymd_opt(2024, 1, 1).unwrap();

/// So many slots from a start time. Without one, arrays count as written and files from their first common slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Window {
    pub start: Option<DateTime<Utc>>,
    pub slots: usize,
    /// Where an array that is no daily profile begins to be read.
    pub array_offset: usize,
}

impl Window {
    pub fn new(start: Option<DateTime<Utc>>, slots: usize) -> Self {
        Self { start, slots, array_offset: 0 }
    }
}

pub struct Sampler<'a> {
    pub horizon: Horizon,
    start: Option<DateTime<Utc>>,
    array_offset: usize,
    zone: Zone,
    recordings: &'a [Recording],
    /// Each slot's place in a daily profile.
    slots_of_day: OnceCell<Vec<usize>>,
    /// Whether a value has depended on the date.
    used_date: Cell<bool>,
}

impl<'a> Sampler<'a> {
    pub fn new(window: Window, slot_minutes: u32, zone: Zone, recordings: &'a [Recording]) -> Self {
        let horizon = Horizon { slots: window.slots, slot_minutes };
        Self {
            horizon,
            start: window.start,
            array_offset: window.array_offset,
            zone,
            recordings,
            slots_of_day: OnceCell::new(),
            used_date: Cell::new(false),
        }
    }

    pub fn has_start(&self) -> bool {
        self.start.is_some()
    }

    /// The start, or else that of the files.
    fn known_start(&self) -> Option<DateTime<Utc>> {
        self.start.or_else(|| self.recordings.iter().map(|each| each.data.start()).max())
    }

    /// When a slot begins.
    pub fn time(&self, slot: i64) -> DateTime<Utc> {
        let start = self.known_start().unwrap_or_else(|| self.zone.midnight(SOME_MONDAY));
        start.checked_add_signed(TimeDelta::minutes(slot * i64::from(self.horizon.slot_minutes))).unwrap_or(start)
    }

    /// What the clocks show when a slot begins.
    pub fn local(&self, slot: i64) -> NaiveDateTime {
        self.zone.local(self.time(slot))
    }

    /// A slot's time in a message.
    pub fn describe(&self, slot: usize) -> String {
        let form = if self.known_start().is_some() { "on %Y-%m-%d at %H:%M" } else { "on a %A at %H:%M" };
        self.local(slot as i64).format(form).to_string()
    }

    /// The local dates from the day before the horizon to the second day after it.
    pub fn dates(&self) -> impl Iterator<Item = NaiveDate> {
        let [first, last] = [0, self.horizon.slots as i64].map(|slot| self.local(slot).date());
        first.pred_opt().unwrap_or(first).iter_days().take((last - first).num_days() as usize + 4)
    }

    /// How many slots after the start the clocks first show so many minutes after the beginning of `date`.
    pub fn slots_until(&self, date: NaiveDate, minutes: i64) -> f64 {
        let instant = self.zone.instant(date.and_time(NaiveTime::MIN) + TimeDelta::minutes(minutes));
        (instant - self.time(0)).num_seconds() as f64 / (60.0 * f64::from(self.horizon.slot_minutes))
    }

    /// Notes that a value depends on the date.
    pub fn use_date(&self) {
        self.used_date.set(true);
    }

    /// Whether a value has depended on a date that nothing gave.
    pub fn has_assumed_date(&self) -> bool {
        self.used_date.get() && self.known_start().is_none()
    }

    /// So many slots from one of this window's, which may lie beyond its end.
    pub fn shifted(&self, first: usize, slots: usize) -> Self {
        let window = Window { start: Some(self.time(first as i64)), slots, array_offset: self.array_offset + first };
        Self::new(window, self.horizon.slot_minutes, self.zone, self.recordings)
    }

    /// The time that the files cover, up to a year; without files, two weeks.
    pub fn survey(&self) -> Self {
        let covered = self.recordings.iter().map(|each| (each.data.end() - self.time(0)).num_minutes()).min();
        let minutes = covered.map_or(14 * DAY_MINUTES, |minutes| minutes.min(366 * DAY_MINUTES));
        let slots = (minutes / i64::from(self.horizon.slot_minutes)).max(1) as usize;
        Self::new(Window::new(self.known_start(), slots), self.horizon.slot_minutes, self.zone, self.recordings)
    }

    /// The error is a cause without a place.
    pub fn values(&self, series: &Series) -> Result<PerSlot, String> {
        self.summarised(series, Summary::Mean)
    }

    /// `summary` is for a calendar that changes within a slot.
    pub fn summarised(&self, series: &Series, summary: Summary) -> Result<PerSlot, String> {
        Ok(PerSlot::Each(match (series, self.start) {
            (Series::Constant(value), _) => return Ok(PerSlot::Same(*value)),
            // What is left of a series at fault, while the rest of the file is checked.
            (Series::Slots(values), _) if values.is_empty() => return Ok(PerSlot::Same(f64::NAN)),
            (Series::Slots(values), Some(start)) if self.horizon.is_a_day(values.len()) => {
                self.slots_of_day(start).iter().map(|&slot| values[slot]).collect()
            }
            (Series::Slots(values), _) => {
                values.iter().copied().cycle().skip(self.array_offset % values.len()).take(self.horizon.slots).collect()
            }
            (Series::File(file), _) => self.recorded(&self.recordings[file.recording], file.factor.unwrap_or(1.0))?,
            (Series::Calendar(calendar), _) => {
                self.used_date.set(self.used_date.get() || calendar.needs_date());
                let minutes = self.horizon.slot_minutes.into();
                (0..self.horizon.slots).map(|slot| calendar.over(self.local(slot as i64), minutes, summary)).collect()
            }
        }))
    }

    /// The mean at each time of day of a file's last week, or of as many days as it has; else its latest value.
    pub fn history(&self, series: &Series) -> Option<PerSlot> {
        let day = self.slots_per_day();
        let before = |slots: usize| {
            let window = Window::new(Some(self.time(-(slots as i64))), slots);
            Some(
                Self::new(window, self.horizon.slot_minutes, self.zone, self.recordings)
                    .values(series)
                    .ok()?
                    .into_vec(slots),
            )
        };
        let Some(past) = (1..=7).rev().find_map(|days| before(days * day)) else { return Some(before(1)?[0].into()) };
        let mean = |t: usize| past.iter().skip(t % day).step_by(day).sum::<f64>() / (past.len() / day) as f64;
        Some(PerSlot::Each((0..self.horizon.slots).map(mean).collect()))
    }

    pub fn slots_per_day(&self) -> usize {
        (DAY_MINUTES / i64::from(self.horizon.slot_minutes)).max(1) as usize
    }

    /// The largest size that a series ever has.
    pub fn peak(&self, series: &Series) -> f64 {
        match series {
            Series::Constant(value) => value.abs(),
            Series::Slots(values) => peak(values),
            Series::Calendar(calendar) => peak(&calendar.values().collect::<Vec<_>>()),
            Series::File(file) => {
                let recording = &self.recordings[file.recording];
                file.factor.unwrap_or(1.0) * peak(&[recording.lowest, recording.highest])
            }
        }
    }

    /// A profile follows the wall clock, so a clock change skips or repeats an hour of it.
    fn slots_of_day(&self, start: DateTime<Utc>) -> &[usize] {
        let Horizon { slots, slot_minutes } = self.horizon;
        let slot_of_day = |slot: usize| {
            let later = TimeDelta::minutes(slot as i64 * i64::from(slot_minutes));
            let local = self.zone.local(start.checked_add_signed(later).unwrap_or(start));
            (local.num_seconds_from_midnight() / 60 / slot_minutes) as usize
        };
        self.slots_of_day.get_or_init(|| (0..slots).map(slot_of_day).collect())
    }

    fn recorded(&self, recording: &Recording, factor: f64) -> Result<Vec<f64>, String> {
        let data = &recording.data;
        let start = self.time(0);
        if !(data.start()..data.end()).contains(&start) {
            let [start, from, to] = [start, data.start(), data.end()].map(|time| utc_text(time.timestamp()));
            return Err(format!("has no data at {start}; its file runs from {from} to {to}, so start in that time"));
        }
        let mut values = data.window_repeating(start, self.horizon.slots).map_err(|error| error.to_string())?;
        let least = if recording.is_floored { 0.0 } else { f64::NEG_INFINITY };
        values.iter_mut().for_each(|value| *value = factor * value.max(least));
        Ok(values)
    }
}
