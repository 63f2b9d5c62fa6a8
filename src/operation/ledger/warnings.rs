//! Warnings gathered by kind, since a year repeats the same few thousands of times.

use chrono::{DateTime, Utc};
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

/// Further kinds are counted together.
const MOST_KINDS: usize = 100;
const OTHERS: &str = "warnings of further kinds";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Warning {
    /// As it was first given.
    pub message: String,
    pub count: usize,
    pub first: DateTime<Utc>,
    pub last: DateTime<Utc>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Warnings(IndexMap<String, Warning>);

impl Warnings {
    pub fn add(&mut self, time: DateTime<Utc>, messages: impl IntoIterator<Item = String>) {
        for message in messages {
            let (kind, message) = match kind(&message) {
                kind if self.0.len() < MOST_KINDS || self.0.contains_key(&kind) => (kind, message),
                _ => (OTHERS.into(), OTHERS.into()),
            };
            let warning = self.0.entry(kind).or_insert(Warning { message, count: 0, first: time, last: time });
            warning.count += 1;
            warning.last = time;
        }
    }

    pub fn list(self) -> Vec<Warning> {
        self.0.into_values().collect()
    }
}

/// The message without its figures. Digits within a name stay.
fn kind(message: &str) -> String {
    let is_figure = |word: &str| word.trim_matches(['(', ')', ',', ';', '.', '%']).parse::<f64>().is_ok();
    message.split(' ').filter(|word| !is_figure(word)).collect::<Vec<_>>().join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_do_not_make_a_new_kind_but_names_do() {
        let mut warnings = Warnings::default();
        let hour = |hour: i64| DateTime::from_timestamp(3600 * hour, 0).unwrap();
        warnings.add(hour(0), ["mg1: reaches 12.5, not 3e-2".into(), "mg2: reaches 1, not 2".into()]);
        warnings.add(hour(5), ["mg1: reaches -7, not 40".into()]);
        let list = warnings.list();
        let first = Warning { message: "mg1: reaches 12.5, not 3e-2".into(), count: 2, first: hour(0), last: hour(5) };
        assert_eq!((list.len(), &list[0], list[1].count), (2, &first, 1));
    }
}
