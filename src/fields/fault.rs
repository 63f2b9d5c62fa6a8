//! What is wrong with an input, and where.

use std::fmt;

/// The path to a key, such as `microgrids.north.demand`. It costs nothing until it is printed.
#[derive(Clone, Copy)]
pub enum Place<'a> {
    Top,
    Key(&'a Place<'a>, &'a str),
    Index(&'a Place<'a>, usize),
}

impl<'a> Place<'a> {
    pub fn key(&'a self, key: &'a str) -> Self {
        Self::Key(self, key)
    }

    /// An entry of a list goes by its name, if it has a usable one.
    pub fn entry(&'a self, index: usize, name: Option<&'a str>) -> Self {
        name.filter(|name| !name.is_empty()).map_or(Self::Index(self, index), |name| self.key(name))
    }

    pub fn fault(&self, message: impl Into<String>) -> Fault {
        Fault::new(self, message)
    }
}

impl fmt::Display for Place<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Top => Ok(()),
            Self::Key(Self::Top, key) => write!(formatter, "{}", Excerpt(key)),
            Self::Key(parent, key) => write!(formatter, "{parent}.{}", Excerpt(key)),
            Self::Index(parent, index) => write!(formatter, "{parent}[{index}]"),
        }
    }
}

/// A user's text in a message: cut short, and without control characters.
pub struct Excerpt<'a>(pub &'a str);

impl fmt::Display for Excerpt<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut characters = self.0.chars();
        for character in characters.by_ref().take(super::limits::MAX_NAME) {
            write!(formatter, "{}", if character.is_control() { '\u{fffd}' } else { character })?;
        }
        formatter.write_str(if characters.next().is_some() { "…" } else { "" })
    }
}

/// One thing that is wrong with a scenario.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fault {
    /// The key at fault, such as `microgrids.north.demand`. Empty if it is the whole file.
    pub place: String,
    /// The line of the file, where it is known.
    pub line: Option<usize>,
    /// The cause and the remedy.
    pub message: String,
}

impl Fault {
    pub(crate) fn new(place: impl fmt::Display, message: impl Into<String>) -> Self {
        Self { place: place.to_string(), line: None, message: message.into() }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(line) = self.line {
            write!(formatter, "line {line}: ")?;
        }
        if !self.place.is_empty() {
            write!(formatter, "{}: ", self.place)?;
        }
        formatter.write_str(&self.message)
    }
}

impl std::error::Error for Fault {}

/// Why a scenario cannot be used.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ScenarioError {
    /// The name of the scenario file.
    pub file: String,
    /// All that is wrong with it.
    pub faults: Vec<Fault>,
}

impl fmt::Display for ScenarioError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let [fault] = self.faults.as_slice() {
            return write!(formatter, "{}: {fault}", self.file);
        }
        write!(formatter, "{} has {} faults:", self.file, self.faults.len())?;
        self.faults.iter().try_for_each(|fault| write!(formatter, "\n  {fault}"))
    }
}

impl std::error::Error for ScenarioError {}

/// The valid name nearest to a wrong one, and whether it is near enough to be what was meant.
pub fn nearest<'a>(wrong: &str, valid: &[&'a str]) -> Option<(&'a str, bool)> {
    let plain = |text: &str| text.chars().take(64).collect::<String>().to_lowercase().replace(['-', ' '], "_");
    let wrong = plain(wrong);
    let reversed = wrong.rsplit('_').collect::<Vec<_>>().join("_");
    let likeness = |name: &str| {
        let name = plain(name);
        let shared = wrong.len() > 2 && (name.contains(&wrong) || wrong.contains(&name));
        let like = |text: &str| strsim::normalized_damerau_levenshtein(text, &name);
        like(&wrong).max(like(&reversed)) + if shared { 0.3 } else { 0.0 }
    };
    let best = valid.iter().rev().map(|name| (*name, likeness(name))).max_by(|a, b| a.1.total_cmp(&b.1))?;
    Some((best.0, best.1 >= 0.6))
}

/// The remedy for a name that is not among the valid ones.
pub fn suggestion(wrong: &str, valid: &[&str]) -> String {
    const LISTED: usize = 24;
    match nearest(wrong, valid) {
        None => "there are none here, so leave it out".into(),
        Some((name, true)) => format!("did you mean `{name}`?"),
        Some((name, false)) if valid.len() > LISTED => format!("the nearest is `{name}`"),
        Some((name, false)) => format!("the nearest is `{name}`, out of: {}", valid.join(", ")),
    }
}

/// A number as a person would write it.
pub fn figure(value: f64) -> String {
    let short: f64 = format!("{value:.8e}").parse().unwrap_or(value);
    if short != 0.0 && !(1e-4..1e12).contains(&short.abs()) { format!("{short:e}") } else { short.to_string() }
}
