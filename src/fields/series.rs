//! The forms of a series in a scenario and in a plan.

use std::fmt;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::de::{self, Deserializer, SeqAccess, Visitor};
use serde::{Deserialize, Serialize};

use super::calendar::Calendar;
use crate::series::{FileTable, TimeSeries};

/// A number, an array with a number for each slot of the horizon or of a day, a table that names a load file, or a calendar.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum Series {
    Constant(f64),
    Slots(Vec<f64>),
    File(#[schemars(with = "FileTable")] FileIndex),
    Calendar(Calendar),
}

/// What a file table is replaced by once it has been read.
#[derive(Clone, Copy, Debug, Deserialize)]
pub struct FileIndex {
    pub recording: usize,
    /// Its device's `size`.
    pub factor: Option<f64>,
}

/// What plans expect of a price or a limit: a series, or `"history"` for the mean of the last week at that time of day.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
#[schemars(rename = "ForecastOf{S}")]
pub enum Forecast<S = Series> {
    History(History),
    Given(S),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum History {
    History,
}

#[derive(Clone, Debug)]
pub struct Recording {
    pub place: String,
    pub data: Arc<TimeSeries>,
    pub lowest: f64,
    pub highest: f64,
    /// Whether slightly negative values count as zero.
    pub is_floored: bool,
}

/// One number for all slots, or one for each.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
#[serde(untagged)]
pub enum Values {
    Constant(f64),
    Slots(Vec<f64>),
}

impl From<Vec<f64>> for Values {
    fn from(values: Vec<f64>) -> Self {
        Self::Slots(values)
    }
}

/// Cut to so many slots, or continued by their last day; if they cover less than one, by their last value.
pub fn fitted(values: &[f64], slots: usize, day: usize) -> Vec<f64> {
    let last = &values[values.len().saturating_sub(if values.len() < day { 1 } else { day })..];
    values.iter().chain(last.iter().cycle()).take(slots).copied().collect()
}

// The derived form would first copy the input into a tree many times its size.
impl<'de> Deserialize<'de> for Values {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ValuesVisitor)
    }
}

struct ValuesVisitor;

impl<'de> Visitor<'de> for ValuesVisitor {
    type Value = Values;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a number or an array of numbers")
    }

    fn visit_f64<E>(self, value: f64) -> Result<Values, E> {
        Ok(Values::Constant(value))
    }

    fn visit_i64<E>(self, value: i64) -> Result<Values, E> {
        Ok(Values::Constant(value as f64))
    }

    fn visit_u64<E>(self, value: u64) -> Result<Values, E> {
        Ok(Values::Constant(value as f64))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Values, A::Error> {
        Vec::deserialize(de::value::SeqAccessDeserializer::new(items)).map(Values::Slots)
    }
}
