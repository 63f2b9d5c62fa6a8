//! Reads the series of a scenario that name a file.

use std::sync::Arc;

use chrono::{DateTime, TimeDelta, Utc};
use serde::Deserialize;
use serde_json::{Value, json};

use super::fingerprint;
use crate::fields::Range;
use crate::fields::Recording;
use crate::fields::{Calendar, Fault, Place, figure};
use crate::model::{Horizon, PowerUnit};
use crate::series::{FileTable, Quantity, Reader, TimeSeries};

/// Meters show a solar plant's own use at night. Up to this fraction of the peak, that counts as zero.
const STANDBY: f64 = 0.05;

const PRICES: [&str; 7] = ["intercept", "import_price", "export_price", "cost_linear", "price", "short", "long"];

/// Checks the length of each array, and reads each file table.
pub(super) struct SeriesLoader {
    pub reader: Reader,
    /// `None` if the horizon is itself at fault.
    pub horizon: Option<Horizon>,
    pub unit: PowerUnit,
    pub recordings: Vec<Recording>,
    /// The places of the arrays that vary and are no daily profile.
    pub arrays: Vec<String>,
}

impl SeriesLoader {
    pub fn visit(&mut self, series: &mut Value, place: &Place, range: Range) -> Result<(), Fault> {
        match (&*series, self.horizon) {
            (Value::Array(values), Some(horizon)) => {
                let is_dated = !horizon.is_a_day(values.len()) && values.iter().any(|value| *value != values[0]);
                self.arrays.extend(is_dated.then(|| place.to_string()));
                check_length(values.len(), horizon)
            }
            (Value::Object(keys), _) if keys.contains_key("default") => check_calendar(series, range),
            (Value::Array(_) | Value::Object(_), None) => {
                *series = json!([]);
                Ok(())
            }
            (Value::Object(_), Some(horizon)) => self.read(series, place, range, horizon),
            _ => Ok(()),
        }
        .map_err(|cause| place.fault(cause))
    }

    /// The time that all files share, once whole years with `year` set are repeated over the time of the others.
    pub fn span(&mut self, faults: &mut Vec<Fault>) -> Option<(DateTime<Utc>, DateTime<Utc>)> {
        fn shared<'a>(all: impl Iterator<Item = &'a Recording> + Clone) -> Option<(DateTime<Utc>, DateTime<Utc>)> {
            all.clone().map(|one| one.data.start()).max().zip(all.map(|one| one.data.end()).min())
        }
        let Some((start, end)) = shared(self.recordings.iter().filter(|one| !one.data.can_repeat())) else {
            return shared(self.recordings.iter());
        };
        for recording in self.recordings.iter_mut().filter(|_| start < end) {
            match recording.data.repeated(start, end) {
                Ok(repeated) => recording.data = repeated.map_or(recording.data.clone(), Arc::new),
                Err(error) => faults.push(Fault::new(&recording.place, error.to_string())),
            }
        }
        if start < end { shared(self.recordings.iter()) } else { Some((start, end)) }
    }

    fn read(&mut self, series: &mut Value, place: &Place, range: Range, horizon: Horizon) -> Result<(), String> {
        let table = FileTable::deserialize(&*series).map_err(|error| error.to_string())?;
        let data = self.reader.read(&table, quantity(place), self.unit).map_err(|error| error.to_string())?;
        let (lowest, highest) = extremes(&data, horizon);
        let is_floored = !range.holds(lowest) && range.holds(0.0) && -lowest <= STANDBY * highest;
        for value in [if is_floored { 0.0 } else { lowest }, highest].into_iter().filter(|value| !value.is_nan()) {
            if !range.holds(value) {
                let hint =
                    if value < 0.0 { "; if the file counts the other way round, use a negative `scale`" } else { "" };
                return Err(format!("reaches {} in its file; {}{hint}", figure(value), range.remedy(value)));
            }
        }
        let content = fingerprint::of_file_table(series, &table, &self.reader.inputs());
        *series = json!({ "recording": self.recordings.len(), "content": content });
        self.recordings.push(Recording { place: place.to_string(), data: Arc::new(data), lowest, highest, is_floored });
        Ok(())
    }
}

fn check_length(length: usize, horizon: Horizon) -> Result<(), String> {
    if length == horizon.slots || horizon.is_a_day(length) {
        return Ok(());
    }
    Err(format!("has {length} values; the horizon has {} slots, so give that many, or one number", horizon.slots))
}

fn check_calendar(series: &Value, range: Range) -> Result<(), String> {
    let calendar = Calendar::deserialize(series).map_err(|error| error.to_string())?;
    let outside = calendar.values().find(|&value| !range.holds(value));
    outside.map_or(Ok(()), |value| Err(format!("has the value {}; {}", figure(value), range.remedy(value))))
}

fn quantity(place: &Place) -> Quantity {
    match *place {
        Place::Key(_, "energy_min" | "energy_max") => Quantity::Energy,
        Place::Key(_, key) if PRICES.contains(&key.trim_end_matches("_forecast")) => Quantity::Price,
        Place::Index(Place::Key(_, "coefficients"), 0) => Quantity::Price,
        Place::Key(_, "slope") => Quantity::PriceCoefficient(1),
        Place::Index(Place::Key(_, "coefficients"), power) => Quantity::PriceCoefficient(power),
        _ => Quantity::Power,
    }
}

/// The lowest and highest value outside the gaps.
fn extremes(data: &TimeSeries, horizon: Horizon) -> (f64, f64) {
    let step = TimeDelta::minutes(horizon.slot_minutes.into());
    let slots = (data.end() - data.start()).num_minutes() / step.num_minutes();
    let values = data.window(data.start(), slots as usize).unwrap_or_else(|_| {
        (0..slots as i32).filter_map(|slot| data.window(data.start() + step * slot, 1).ok()).flatten().collect()
    });
    values.iter().fold((f64::NAN, f64::NAN), |(lowest, highest), &value| (lowest.min(value), highest.max(value)))
}
