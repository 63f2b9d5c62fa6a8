//! Times of day, days of the week, months and dates, as a scenario writes them.

use std::borrow::Cow;

use chrono::{Datelike, Month, NaiveDate, Weekday};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::Deserialize;

use super::fault::{Excerpt, suggestion};

pub const DAY_MINUTES: i64 = 24 * 60;

const DAY_NAMES: [&str; 10] =
    ["weekdays", "weekends", "daily", "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// The cause and remedy if `text` is not of the `format` that its schema names.
pub fn check_format(format: &str, text: &str) -> Result<(), String> {
    match format {
        "time-of-day" => TimeOfDay::try_from(text.to_owned()).map(drop),
        "days" => day_bits(text).map(drop),
        "month" => month_bit(text).map(drop),
        "day-of-year" => date(text).map(drop),
        _ => Ok(()),
    }
}

/// Minutes after local midnight, up to 24:00.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct TimeOfDay(pub i64);

impl TryFrom<String> for TimeOfDay {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let parts: Option<Vec<u8>> = text.trim().split(':').map(|part| part.parse().ok()).collect();
        match parts.as_deref() {
            Some(&[hour, minute] | &[hour, minute, 0]) if minute < 60 && (hour, minute) <= (24, 0) => {
                Ok(Self(60 * i64::from(hour) + i64::from(minute)))
            }
            _ => Err(format!("is \"{}\"; give a time from \"00:00\" to \"24:00\", such as \"16:30\"", Excerpt(&text))),
        }
    }
}

impl JsonSchema for TimeOfDay {
    fn schema_name() -> Cow<'static, str> {
        "TimeOfDay".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "description": "A local time, such as \"16:30\".", "type": "string", "format": "time-of-day" })
    }
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Names {
    Number(u8),
    One(String),
    Several(Vec<Names>),
}

impl Names {
    fn bits(&self, of_name: fn(&str) -> Result<u16, String>) -> Result<u16, String> {
        match self {
            Self::Number(number) => of_name(&number.to_string()),
            Self::One(name) => of_name(name),
            Self::Several(names) => names.iter().try_fold(0, |bits, name| Ok(bits | name.bits(of_name)?)),
        }
    }
}

fn one_or_several(description: &str, forms: &[Schema]) -> Schema {
    let several = json_schema!({ "type": "array", "minItems": 1, "items": { "anyOf": forms } });
    json_schema!({ "description": description, "anyOf": Vec::from_iter(forms.iter().chain([&several])) })
}

/// A bit for each day of the week, Monday lowest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "Names")]
pub struct Days(u16);

fn day_bits(name: &str) -> Result<u16, String> {
    match name.to_lowercase().as_str() {
        "weekdays" => Ok(0b001_1111),
        "weekends" => Ok(0b110_0000),
        "daily" => Ok(0b111_1111),
        day => (day.parse::<Weekday>().map(|day| 1 << day.num_days_from_monday()))
            .map_err(|_| format!("cannot be `{}`; {}", Excerpt(name), suggestion(name, &DAY_NAMES))),
    }
}

impl Days {
    pub fn contains(self, date: NaiveDate) -> bool {
        self.0 >> date.weekday().num_days_from_monday() & 1 == 1
    }
}

impl TryFrom<Names> for Days {
    type Error = String;

    fn try_from(names: Names) -> Result<Self, String> {
        names.bits(day_bits).map(Self)
    }
}

impl JsonSchema for Days {
    fn schema_name() -> Cow<'static, str> {
        "Days".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        let forms = [json_schema!({ "type": "string", "format": "days" })];
        one_or_several("\"weekdays\", \"weekends\", \"daily\" or a day's name, or a list of these.", &forms)
    }
}

/// A bit for each month, January lowest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "Names")]
pub struct Months(u16);

fn month_bit(name: &str) -> Result<u16, String> {
    let month = name.parse::<Month>().ok().or_else(|| Month::try_from(name.parse::<u8>().ok()?).ok());
    month.map(|month| 1 << (month.number_from_month() - 1)).ok_or_else(|| {
        format!("cannot be `{}`; give a month's English name, or its number from 1 to 12", Excerpt(name))
    })
}

impl Months {
    pub fn contains(self, date: NaiveDate) -> bool {
        self.0 >> date.month0() & 1 == 1
    }
}

impl TryFrom<Names> for Months {
    type Error = String;

    fn try_from(names: Names) -> Result<Self, String> {
        names.bits(month_bit).map(Self)
    }
}

impl JsonSchema for Months {
    fn schema_name() -> Cow<'static, str> {
        "Months".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        let number = json_schema!({ "type": "integer", "minimum": 1, "maximum": 12 });
        let forms = [number, json_schema!({ "type": "string", "format": "month" })];
        one_or_several("A month's number or name, or a list of these.", &forms)
    }
}

/// Each with its year, if it has one, its month and its day.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "Names")]
pub struct Dates(Vec<(Option<i32>, u32, u32)>);

fn date(text: &str) -> Result<(Option<i32>, u32, u32), String> {
    let has_year = text.matches('-').count() > 1;
    let date = if has_year { text.into() } else { format!("2024-{text}") }.parse::<NaiveDate>().map_err(|_| {
        format!(
            "cannot be `{}`; give month and day, such as \"12-25\", or a date, such as \"2026-04-03\"",
            Excerpt(text)
        )
    })?;
    Ok((has_year.then(|| date.year()), date.month(), date.day()))
}

impl Dates {
    pub fn contains(&self, date: NaiveDate) -> bool {
        [None, Some(date.year())].iter().any(|&year| self.0.contains(&(year, date.month(), date.day())))
    }
}

impl TryFrom<Names> for Dates {
    type Error = String;

    fn try_from(names: Names) -> Result<Self, String> {
        Ok(Self(match names {
            Names::Number(number) => vec![date(&number.to_string())?],
            Names::One(text) => vec![date(&text)?],
            Names::Several(all) => {
                all.into_iter().map(|one| Ok(Self::try_from(one)?.0)).collect::<Result<Vec<_>, String>>()?.concat()
            }
        }))
    }
}

impl JsonSchema for Dates {
    fn schema_name() -> Cow<'static, str> {
        "Dates".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        let forms = [json_schema!({ "type": "string", "format": "day-of-year" })];
        one_or_several("\"12-25\" for each year, or \"2026-04-03\", or a list of these.", &forms)
    }
}
