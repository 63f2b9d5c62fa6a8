//! How to read a load file: the flags of `gridnash load` and the keys of a scenario's file table.

use std::path::PathBuf;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Deserializer};
use serde_json::{Value, json};

use super::cells::number::Decimal;
use super::cells::stamp::DateOrder;
use super::cells::unit::Unit;
use super::cells::words::alike;
use super::error::{ReadError, quoted};
use super::zone::Zone;

/// A series in a load file, and what the file leaves unsaid.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FileTable {
    /// The file (text, a workbook, Parquet, JSON, Green Button XML or an archive), or several that form one series.
    #[serde(deserialize_with = "one_or_many")]
    #[schemars(with = "OneOrMany<PathBuf>")]
    pub file: Vec<PathBuf>,

    /// The column of values; where times run along the header, the label of a row. Several add up.
    #[serde(default, deserialize_with = "one_or_many")]
    #[schemars(with = "Option<OneOrMany<String>>")]
    pub column: Vec<String>,

    /// Multiplies every value, after the conversion of units.
    pub scale: Option<f64>,

    /// Is added to every value, after the scale.
    pub offset: Option<f64>,

    /// Keeps only the rows that have this value in this column. The rows of several values add up.
    #[serde(rename = "where", default, deserialize_with = "conditions")]
    #[schemars(with = "Conditions", extend("default" = {}))]
    pub conditions: Vec<(String, String)>,

    /// The zone of stamps that carry no offset: an IANA name such as Europe/Berlin, or an offset such as +10:00.
    pub time_zone: Option<Zone>,

    /// Whether a stamp marks the start or the end of its interval. Default: as the header says, else the start.
    pub stamps: Option<Stamps>,

    /// The order of day, month and year, where the file leaves it open.
    pub date_order: Option<DateOrder>,

    /// The unit of the file's values, such as kW, MWh or EUR/MWh; pu for a profile that is not to be converted.
    pub unit: Option<Unit>,

    /// The decimal mark, where the file leaves it open.
    pub decimal: Option<Decimal>,

    /// The text encoding, such as windows-1250 or shift_jis, where it is not detected.
    pub encoding: Option<String>,

    /// The sheet of a workbook, the file in an archive or the place of records in JSON. Several form one series.
    #[serde(default, deserialize_with = "one_or_many")]
    #[schemars(with = "Option<OneOrMany<String>>")]
    pub sheet: Vec<String>,

    /// The column of stamps or dates, where the file has several.
    pub time_column: Option<String>,

    /// When the first row starts, for a file without times; the day, for a file with times of day only.
    #[serde(default, deserialize_with = "time_as_text")]
    pub start: Option<String>,

    /// The length of one row's interval, where the stamps do not show it.
    pub step_minutes: Option<f64>,

    /// What to do with rows that give different values for one time. Default: stop.
    pub duplicates: Option<Duplicates>,

    /// A further text or number that stands for a missing value, such as -999.
    pub missing: Option<String>,

    /// The values are the readings of an energy meter; take the difference from each to the next.
    #[serde(default)]
    pub cumulative: bool,

    /// Puts the series into this year. In a scenario, a whole year also repeats over the time of the files that have no
    /// year set.
    #[schemars(range(min = 1900, max = 2199))]
    pub year: Option<i32>,

    /// Whether a series that is put into a year keeps its dates, or moves by whole weeks. Default: date.
    pub align: Option<Align>,

    /// How to fill gaps of any length. Default: gaps of up to two hours keep the value before them.
    pub fill: Option<Fill>,
}

impl FileTable {
    /// The table whose keys are given as texts, as on a command line.
    pub fn from_texts<'a>(file: Vec<PathBuf>, texts: impl Iterator<Item = (&'a str, &'a str)>) -> Result<Self, String> {
        let mut tree = json!({ "file": [], "where": [], "column": [], "sheet": [] });
        for (key, text) in texts {
            match (key, &mut tree[key]) {
                (_, Value::Array(texts)) => texts.push(text.into()),
                ("step_minutes", value) => *value = text.parse::<f64>().map_err(|error| error.to_string())?.into(),
                ("year", value) => *value = text.parse::<i32>().map_err(|error| error.to_string())?.into(),
                ("cumulative", value) => *value = (text != "false").into(),
                (_, value) => *value = text.into(),
            }
        }
        Ok(Self { file, ..Self::deserialize(tree).map_err(|error| error.to_string())? })
    }

    /// The first column that is named.
    pub(super) fn column(&self) -> Option<&str> {
        self.column.first().map(String::as_str)
    }

    /// The conditions on columns for which several values are given.
    pub(super) fn listed_conditions(&self) -> Vec<(String, String)> {
        let has_others = |(column, value): &&(String, String)| {
            self.conditions.iter().any(|(other, its_value)| alike(other, column) && its_value != value)
        };
        self.conditions.iter().filter(has_others).cloned().collect()
    }

    pub(super) fn check(&self) -> Result<(), ReadError> {
        let twice =
            self.column.iter().enumerate().find(|(at, name)| self.column[..*at].iter().any(|other| alike(other, name)));
        match (self.year, self.align, twice) {
            (Some(..1900 | 2200..), ..) => Err(ReadError::new("the year must lie from 1900 to 2199")),
            (None, Some(_), _) => {
                Err(ReadError::new("align has no effect without a year").settled_by("year", ["YEAR"]))
            }
            (.., Some((_, name))) => Err(fault!("the column {} is named twice; name it once", quoted(name))),
            _ => Ok(()),
        }
    }

    pub(super) fn step_seconds(&self) -> Result<Option<i64>, ReadError> {
        match self.step_minutes.map(|minutes| (minutes * 60.0).round()) {
            None => Ok(None),
            Some(seconds @ 1.0..=31_622_400.0) => Ok(Some(seconds as i64)),
            Some(_) => {
                Err(ReadError::new("a step must last from one second to one year")
                    .settled_by("step_minutes", ["MINUTES"]))
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Stamps {
    Start,
    End,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Align {
    Date,
    Weekday,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Duplicates {
    First,
    Last,
    Mean,
    Sum,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Fill {
    /// The value before the gap.
    Previous,
    /// The values of the day before.
    PreviousDay,
    /// The values of the week before.
    PreviousWeek,
    /// A straight line across the gap. It uses a later value, which a forecast could not know.
    Linear,
    /// Zero.
    Zero,
}

impl Fill {
    pub(super) fn describe(self) -> &'static str {
        match self {
            Self::Previous => "the value before each gap",
            Self::PreviousDay => "the values of the day before",
            Self::PreviousWeek => "the values of the week before",
            Self::Linear => "a straight line across each gap",
            Self::Zero => "zero",
        }
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected a text or an array of texts")]
#[schemars(inline)]
enum OneOrMany<T> {
    One(T),
    Many(Vec<T>),
}

impl<T> From<OneOrMany<T>> for Vec<T> {
    fn from(items: OneOrMany<T>) -> Self {
        match items {
            OneOrMany::One(item) => vec![item],
            OneOrMany::Many(items) => items,
        }
    }
}

fn one_or_many<'de, D: Deserializer<'de>, T: Deserialize<'de>>(deserializer: D) -> Result<Vec<T>, D::Error> {
    Ok(Option::<OneOrMany<T>>::deserialize(deserializer)?.map(Vec::from).unwrap_or_default())
}

/// Takes a TOML date-time as well as a string.
fn time_as_text<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    match Option::<toml::Value>::deserialize(deserializer)? {
        None => Ok(None),
        Some(toml::Value::String(text)) => Ok(Some(text)),
        Some(toml::Value::Datetime(time)) => Ok(Some(time.to_string())),
        Some(_) => Err(serde::de::Error::custom("expected a time such as \"2024-01-01 00:00\"")),
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected a table such as { zone = \"north\" }, or \"COLUMN=VALUE\"")]
#[schemars(inline)]
enum Conditions {
    One(String),
    Many(Vec<String>),
    Table(IndexMap<String, OneOrMany<Wanted>>),
}

#[derive(Deserialize, JsonSchema)]
#[serde(untagged)]
#[schemars(inline)]
enum Wanted {
    Text(String),
    Whole(i64),
    Flag(bool),
}

/// `where` as a table, or in the form of the flag.
fn conditions<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<(String, String)>, D::Error> {
    let split = |text: &String| text.split_once('=').map(|(column, value)| (column.into(), value.into()));
    let text = |wanted| match wanted {
        Wanted::Text(text) => text,
        Wanted::Whole(number) => number.to_string(),
        Wanted::Flag(flag) => flag.to_string(),
    };
    let pairs = match Conditions::deserialize(deserializer)? {
        Conditions::One(text) => [text].iter().map(split).collect(),
        Conditions::Many(texts) => texts.iter().map(split).collect(),
        Conditions::Table(table) => {
            let mut pairs = Vec::new();
            for (column, values) in table {
                let values = Some(Vec::from(values)).filter(|values| !values.is_empty());
                let values = values.ok_or_else(|| serde::de::Error::custom("give each column at least one value"))?;
                pairs.extend(values.into_iter().map(|value| (column.clone(), text(value))));
            }
            Some(pairs)
        }
    };
    pairs.ok_or_else(|| serde::de::Error::custom("write it as COLUMN=VALUE"))
}
