//! How to read a load file: the flags of `gridnash load` and the keys of a scenario's file table.

use std::path::PathBuf;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Deserializer};
use serde_json::{Value, json};

use super::cells::number::Decimal;
use super::cells::stamp::DateOrder;
use super::cells::unit::Unit;
use super::error::ReadError;
use super::zone::Zone;

/// A series in a load file, and what the file leaves unsaid.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FileTable {
    /// The file (delimited text, a workbook or Parquet), or several that form one series.
    #[serde(deserialize_with = "one_or_many")]
    #[schemars(with = "OneOrMany")]
    pub file: Vec<PathBuf>,

    /// The column of values; where times run along the header, the label of a row.
    pub column: Option<String>,

    /// Multiplies every value, after the conversion of units.
    pub scale: Option<f64>,

    /// Keeps only the rows that have this value in this column.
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

    /// The sheet of a workbook that has several.
    pub sheet: Option<String>,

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

    /// How to fill gaps of any length. Default: gaps of up to two hours keep the value before them.
    pub fill: Option<Fill>,
}

impl FileTable {
    /// The table whose keys are given as texts, as on a command line.
    pub fn from_texts<'a>(file: Vec<PathBuf>, texts: impl Iterator<Item = (&'a str, &'a str)>) -> Result<Self, String> {
        let mut tree = json!({ "file": [], "where": [] });
        for (key, text) in texts {
            match (key, &mut tree[key]) {
                (_, Value::Array(texts)) => texts.push(text.into()),
                ("step_minutes", value) => *value = text.parse::<f64>().map_err(|error| error.to_string())?.into(),
                ("cumulative", value) => *value = (text != "false").into(),
                (_, value) => *value = text.into(),
            }
        }
        Ok(Self { file, ..Self::deserialize(tree).map_err(|error| error.to_string())? })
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
#[serde(untagged, expecting = "expected a path or an array of paths")]
#[schemars(inline)]
enum OneOrMany {
    One(PathBuf),
    Many(Vec<PathBuf>),
}

fn one_or_many<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<PathBuf>, D::Error> {
    Ok(match OneOrMany::deserialize(deserializer)? {
        OneOrMany::One(path) => vec![path],
        OneOrMany::Many(paths) => paths,
    })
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
    Table(IndexMap<String, Wanted>),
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
        Conditions::Table(table) => Some(table.into_iter().map(|(column, value)| (column, text(value))).collect()),
    };
    pairs.ok_or_else(|| serde::de::Error::custom("write it as COLUMN=VALUE"))
}
