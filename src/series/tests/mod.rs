//! Whole files, read as `gridnash load` and a scenario read them.

mod clock_changes;
mod downloads;
mod formats;
mod layouts;
mod meters;
mod properties;
mod readings;
mod refusals;
mod scenarios;
mod years;

use std::fmt::Display;

use proptest::test_runner::{Config, RngSeed};

use super::formats::{Opening, open};
use super::{FileTable, Preview, Zone, utc_text};

/// `PROPTEST_CASES` and `PROPTEST_RNG_SEED` give a longer or another run.
pub fn seeded(cases: u32) -> Config {
    let config = Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() };
    proptest::test_runner::contextualize_config(config)
}

/// `flags` are as on the command line, but their values need no quotes.
fn load_all(files: &[&[u8]], flags: &str) -> Result<Preview, String> {
    let names = (1..=files.len()).map(|number| format!("file{number}").into()).collect();
    let flags = flags.split("--").skip(1).map(|flag| flag.trim().split_once(' ').unwrap_or((flag.trim(), "")));
    let (slots, keys): (Vec<_>, Vec<_>) =
        flags.map(|(name, text)| (name.replace('-', "_"), text)).partition(|(key, _)| key == "slot_minutes");
    let table = FileTable::from_texts(names, keys.iter().map(|(key, text)| (key.as_str(), *text))).unwrap();
    let slot_minutes = slots.first().map_or(60, |(_, text)| text.parse().unwrap());
    let sheets = files.iter().map(|bytes| open(bytes, &Opening::of(&table, Zone::Utc))).collect::<Result<_, _>>();
    sheets.and_then(|sheets| Preview::of(sheets, &table, slot_minutes)).map_err(|error| error.with_flags())
}

fn load(file: impl AsRef<[u8]>, flags: &str) -> Result<Preview, String> {
    load_all(&[file.as_ref()], flags)
}

const GAP: f64 = f64::NAN;

#[track_caller]
fn assert_series(read: Result<Preview, String>, start: &str, expected: &[f64]) {
    let slots = read.unwrap().slots;
    let means: Vec<f64> = slots.iter().map(|slot| slot.mean).collect();
    assert_eq!(utc_text(slots[0].start), format!("{start}:00Z"));
    let same =
        |(one, other): (&f64, &f64)| (one - other).abs() <= 1e-9 * other.abs() || (one.is_nan() && other.is_nan());
    assert!(means.len() == expected.len() && means.iter().zip(expected).all(same), "{means:?} is not {expected:?}");
}

#[track_caller]
fn assert_noted(read: Result<Preview, String>, expected: &str) {
    let notes = read.unwrap().notes;
    assert!(notes.iter().any(|note| note.contains(expected)), "{notes:#?} lacks {expected:?}");
}

#[track_caller]
fn assert_refused(read: Result<Preview, String>, expected: &[&str]) {
    let message = read.map(|preview| preview.notes).unwrap_err();
    assert!(expected.iter().all(|part| message.contains(part)), "{message:?} lacks one of {expected:?}");
}

/// A header and a line for each item, which gets its place, counted from one.
fn lines<T>(header: &str, items: impl IntoIterator<Item = T>, line: impl Fn(T, usize) -> String) -> String {
    items.into_iter().zip(1..).fold(format!("{header}\n"), |text, (item, place)| text + &line(item, place) + "\n")
}

fn joined(items: impl IntoIterator<Item: Display>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(",")
}

fn one_to(last: u32) -> Vec<f64> {
    (1..=last).map(f64::from).collect()
}
