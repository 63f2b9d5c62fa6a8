//! Why a load file could not be read, and which option settles it.

use std::fmt::{self, Display};

use itertools::Itertools;

pub(super) type Result<T, E = ReadError> = std::result::Result<T, E>;

/// An error with a formatted cause.
macro_rules! fault {
    ($($cause:tt)*) => { $crate::series::error::ReadError::new(format_args!($($cause)*)) };
}

/// A cause and its remedy. It names options as keys of a scenario; see [`ReadError::with_flags`].
#[derive(Clone, Debug, PartialEq)]
pub struct ReadError {
    cause: String,
    remedies: Vec<Remedy>,
}

/// Options to give together, each with its value.
type Remedy = Vec<(&'static str, String)>;

impl ReadError {
    pub(super) fn new(cause: impl Display) -> Self {
        Self { cause: cause.to_string(), remedies: Vec::new() }
    }

    /// Adds an option that settles the matter, with the values it could take.
    pub(super) fn settled_by(mut self, key: &'static str, values: impl IntoIterator<Item: Display>) -> Self {
        self.remedies.extend(values.into_iter().map(|value| vec![(key, value.to_string())]));
        self
    }

    /// Adds an option that must be given along with the last.
    pub(super) fn and(mut self, key: &'static str, value: &str) -> Self {
        self.remedies.last_mut().into_iter().for_each(|remedy| remedy.push((key, value.to_owned())));
        self
    }

    /// Adds an option that is to be given all of `values`.
    pub(super) fn settled_by_all(mut self, key: &'static str, values: impl IntoIterator<Item: Display>) -> Self {
        self.remedies.push(values.into_iter().map(|value| (key, value.to_string())).collect());
        self
    }

    /// Puts the file or line before the cause.
    pub(super) fn at(mut self, place: impl Display) -> Self {
        self.cause = format!("{place}: {}", self.cause);
        self
    }

    /// The message for the command line, which names options as flags.
    pub fn with_flags(&self) -> String {
        let flag = |key: &str, value: &str| {
            let plain = value.chars().all(|c| c.is_alphanumeric() || "/_-+:=.".contains(c));
            let value = if plain { value.to_owned() } else { format!("'{}'", value.replace('\'', r"'\''")) };
            format!("--{} {value}", key.replace('_', "-"))
        };
        self.message(|key, values| values.iter().map(|value| flag(key, value)).join(" "))
    }

    fn message(&self, spell: impl Fn(&str, Vec<&str>) -> String) -> String {
        let together = |remedy: &Remedy| {
            let option = |same: &[(&str, String)]| spell(same[0].0, same.iter().map(|(_, value)| &**value).collect());
            remedy.chunk_by(|one, next| one.0 == next.0).map(option).join(" and ")
        };
        let remedies = self.remedies.iter().map(together).join(" or ");
        if remedies.is_empty() { self.cause.clone() } else { format!("{}; give {remedies}", self.cause) }
    }
}

impl Display for ReadError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let written = |values: &[&str]| if let [one] = values { format!("{one:?}") } else { format!("{values:?}") };
        formatter.write_str(&self.message(|key, values| match key {
            "where" => {
                let (columns, values): (Vec<_>, Vec<_>) =
                    values.iter().filter_map(|value| value.split_once('=')).unzip();
                format!("where = {{ {:?} = {} }}", columns.first().unwrap_or(&""), written(&values))
            }
            "step_minutes" | "year" | "scale" => format!("{key} = {}", values[0]),
            _ => format!("{key} = {}", written(&values)),
        }))
    }
}

impl std::error::Error for ReadError {}

/// Text from a file, quoted and short enough for a message.
pub(super) fn quoted(text: &str) -> String {
    const LONGEST: usize = 80;
    let ellipsis = if text.chars().nth(LONGEST).is_some() { "..." } else { "" };
    format!("{:?}{ellipsis}", text.chars().take(LONGEST).collect::<String>())
}

/// The first few of many texts, quoted.
pub(super) fn listed(texts: impl IntoIterator<Item: AsRef<str>>) -> String {
    const MOST: usize = 24;
    let mut texts = texts.into_iter();
    let shown = texts.by_ref().take(MOST).map(|text| quoted(text.as_ref())).join(", ");
    match texts.count() {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}
