//! The values of a series in a stretch of time.

use std::cell::OnceCell;

use chrono::{DateTime, TimeDelta, Timelike, Utc};

use super::series::{Recording, Series};
use crate::model::{Horizon, PerSlot, peak};
use crate::series::{Zone, utc_text};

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
        }
    }

    /// The error is a cause without a place.
    pub fn values(&self, series: &Series) -> Result<PerSlot, String> {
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
            (Series::File(file), _) => self.recorded(&self.recordings[file.recording])?,
        }))
    }

    /// The largest size that a series ever has.
    pub fn peak(&self, series: &Series) -> f64 {
        match series {
            Series::Constant(value) => value.abs(),
            Series::Slots(values) => peak(values),
            Series::File(file) => {
                let recording = &self.recordings[file.recording];
                peak(&[recording.lowest, recording.highest])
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

    fn recorded(&self, recording: &Recording) -> Result<Vec<f64>, String> {
        let data = &recording.data;
        let start =
            self.start.or_else(|| self.recordings.iter().map(|each| each.data.start()).max()).unwrap_or(data.start());
        if !(data.start()..data.end()).contains(&start) {
            let [start, from, to] = [start, data.start(), data.end()].map(|time| utc_text(time.timestamp()));
            return Err(format!("has no data at {start}; its file runs from {from} to {to}, so start in that time"));
        }
        let mut values = data.window_repeating(start, self.horizon.slots).map_err(|error| error.to_string())?;
        if recording.is_floored {
            values.iter_mut().for_each(|value| *value = value.max(0.0));
        }
        Ok(values)
    }
}
