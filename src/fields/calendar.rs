//! A series that follows the local calendar and clock.

use chrono::{NaiveDateTime, TimeDelta, Timelike};
use schemars::JsonSchema;
use serde::Deserialize;

use super::clock::{DAY_MINUTES, Dates, Days, Months, TimeOfDay};
use super::limits::MAX_PERIODS;

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Calendar {
    /// The value outside all periods.
    pub default: f64,
    /// Where periods overlap, the later one wins.
    #[serde(default)]
    #[schemars(length(max = MAX_PERIODS))]
    pub periods: Vec<Period>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Period {
    /// The value in this period.
    pub value: f64,
    /// Default: all.
    months: Option<Months>,
    /// Default: all.
    days: Option<Days>,
    /// Default: all.
    dates: Option<Dates>,
    /// Default: "00:00".
    from: Option<TimeOfDay>,
    /// Default: "24:00". If it is not after `from`, the period is the day's end and its beginning.
    to: Option<TimeOfDay>,
}

/// How the values within a slot become one. Of a bound, the stricter counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Summary {
    Mean,
    Lowest,
    Highest,
}

fn minute_of_day(time: NaiveDateTime) -> i64 {
    i64::from(time.num_seconds_from_midnight() / 60)
}

impl Period {
    fn ends(&self) -> [i64; 2] {
        [self.from.map_or(0, |time| time.0), self.to.map_or(DAY_MINUTES, |time| time.0)]
    }

    fn holds(&self, time: NaiveDateTime) -> bool {
        let ([from, to], minute) = (self.ends(), minute_of_day(time));
        (if from < to { from <= minute && minute < to } else { from <= minute || minute < to })
            && self.days.is_none_or(|days| days.contains(time.date()))
            && self.dates.as_ref().is_none_or(|dates| dates.contains(time.date()))
            && self.months.is_none_or(|months| months.contains(time.date()))
    }
}

impl Calendar {
    pub fn values(&self) -> impl Iterator<Item = f64> {
        self.periods.iter().map(|period| period.value).chain([self.default])
    }

    /// Whether it differs from day to day.
    pub fn needs_date(&self) -> bool {
        self.periods.iter().any(|period| period.days.is_some() || period.months.is_some() || period.dates.is_some())
    }

    pub fn at(&self, time: NaiveDateTime) -> f64 {
        self.periods.iter().rfind(|period| period.holds(time)).map_or(self.default, |period| period.value)
    }

    /// Over so many minutes from a local time.
    pub fn over(&self, start: NaiveDateTime, minutes: i64, summary: Summary) -> f64 {
        let (mut done, mut found) = (0, f64::NAN);
        while done < minutes {
            let time = start + TimeDelta::minutes(done);
            let (now, ends) = (minute_of_day(time), self.periods.iter().flat_map(Period::ends));
            let length = (ends.filter(|&end| end > now).fold(DAY_MINUTES, i64::min) - now).min(minutes - done);
            let value = self.at(time);
            done += length;
            found = match summary {
                // A running mean keeps a value that does not change exact.
                Summary::Mean if done > length => found + (value - found) * (length as f64 / done as f64),
                Summary::Highest => found.max(value),
                _ => found.min(value),
            };
        }
        found
    }
}
