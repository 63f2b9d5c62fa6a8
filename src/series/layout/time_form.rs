//! What kind of time a column holds, judged from a sample of its cells.

use itertools::Itertools;

use super::Table;
use crate::series::cells::calendar::{Offset, zone_in_header};
use crate::series::cells::number::{self, is_missing};
use crate::series::cells::stamp::{DateOrder, Dialect, Moment, ORDERS, Stamp, clock, compact};
use crate::series::cells::unit::Unit;
use crate::series::cells::words::{END, HOUR, PERIOD, START, TIME, words};
use crate::series::options::Stamps;
use crate::series::zone::{DAY, Zone};

/// A column of times and the way they are written.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Source {
    pub column: usize,
    form: Form,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Form {
    Text {
        dash_is_range: bool,
    },
    /// `202401311200`
    Compact,
    /// Ticks since 1970, so many to a second.
    Epoch(f64),
    /// A spreadsheet's days since 1900, or its fraction of a day.
    Serial,
    /// `1230` or `12.30`
    ClockDigits,
}

impl Source {
    pub fn read(self, cell: &str, order: DateOrder) -> Option<Stamp> {
        let number = || number::either(cell);
        let from = match self.form {
            Form::Text { dash_is_range } => return Stamp::parse(cell, Dialect { order, dash_is_range }),
            Form::Compact => compact(cell)?,
            Form::Epoch(ticks) => {
                let seconds = Some((number()? / ticks).round()).filter(|seconds| (1e8..5e9).contains(seconds))?;
                Moment { offset: Some(Offset::Seconds(0)), ..at(seconds as i64) }
            }
            Form::Serial => serial(number()?)?,
            Form::ClockDigits => {
                let has_point = cell.contains('.');
                let digits = (number()? * if has_point { 100.0 } else { 1.0 }).round() as i64;
                let is_sound = (0..=2400).contains(&digits) && (!has_point || cell.rfind('.')? + 3 == cell.len());
                Moment { clock: Some(is_sound.then(|| clock(digits / 100, digits % 100, 0))??), ..Moment::default() }
            }
        };
        Some(Stamp { from, to: None })
    }

    /// What the cell says in each order of dates that fits it.
    pub fn readings(self, cell: &str) -> impl Iterator<Item = Stamp> {
        ORDERS.into_iter().filter_map(move |order| self.read(cell, order))
    }

    pub fn is_text(self) -> bool {
        matches!(self.form, Form::Text { .. })
    }

    /// Words for a form that is a guess.
    pub fn remark(self) -> &'static str {
        match self.form {
            Form::Text { .. } | Form::Compact => "",
            Form::Epoch(_) => " (counted from 1970)",
            Form::Serial => " (spreadsheet serial numbers)",
            Form::ClockDigits => " (hours and minutes)",
        }
    }
}

fn at(wall: i64) -> Moment {
    Moment { day: Some(wall - wall.rem_euclid(DAY)), clock: Some(wall.rem_euclid(DAY)), ..Moment::default() }
}

fn serial(days: f64) -> Option<Moment> {
    const DAYS_TO_1970: i64 = 25_569;
    let seconds = (days * DAY as f64).round() as i64;
    // A serial that was printed with four decimals is a few seconds off.
    let minute = (days * 1440.0).round() as i64;
    let rounded = || if (seconds - 60 * minute).abs() < 5 { 60 * minute } else { seconds };
    match days {
        0.0..=1.0 => Some(Moment { clock: Some(rounded()), ..Moment::default() }),
        25_569.0..73_051.0 => Some(at(rounded() - DAYS_TO_1970 * DAY)),
        _ => None,
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    DateAndTime,
    Date,
    TimeOfDay,
}

/// A column that holds times.
#[derive(Clone, Debug)]
pub struct Candidate {
    pub source: Source,
    pub kind: Kind,
    pub label: String,
    /// How many different cells the sample has.
    pub variety: usize,
    pub has_offset: bool,
    /// As its header or its legend says.
    pub zone: Option<Zone>,
}

impl Candidate {
    /// Numbers are taken for times only if the header speaks of time, or the column was `chosen` or comes first.
    pub fn of(table: &Table, column: usize, chosen: bool) -> Option<Self> {
        let (label, mut cells) = (table.label(column), table.sample(column));
        cells.retain(|cell| !is_missing(cell));
        let named = chosen
            || ((TIME.occurs_in(&label) || HOUR.is(&label) || says(&label).is_some())
                && Unit::all_in(&label).is_empty());
        let mut forms = vec![Form::Text { dash_is_range: dashes_are_ranges(&cells) }];
        let is_index = (column == 0 || label == "index") && table.width > 1 && cells.first() != cells.last();
        if named || is_index {
            forms.extend([Form::Compact, Form::Epoch(1.0), Form::Epoch(1e3), Form::Epoch(1e6), Form::Epoch(1e9)]);
        }
        // "Tot" is Dutch for an end, but in "Tot. power factor" it is a total.
        let is_time_word = |word: &String| [START, END, TIME, HOUR, PERIOD].iter().any(|words| words.is(word));
        if named && (chosen || TIME.occurs_in(&label) || words(&label).iter().all(is_time_word)) {
            forms.extend(numeric_clock(&cells));
        }
        let (source, stamps) = forms.into_iter().find_map(|form| {
            let source = Source { column, form };
            let stamps: Vec<Stamp> = cells.iter().filter_map(|cell| source.readings(cell).next()).collect();
            let needed = if source.is_text() { cells.len().div_ceil(2) } else { cells.len() };
            (stamps.len() >= needed.max(1)).then_some((source, stamps))
        })?;
        let has_clock =
            stamps.iter().any(|stamp| stamp.from.clock.is_some_and(|clock| clock > 0) || stamp.to.is_some());
        let kind = match (stamps.iter().any(|stamp| stamp.from.day.is_some()), has_clock) {
            (true, true) => Kind::DateAndTime,
            (true, false) => Kind::Date,
            (false, _) => Kind::TimeOfDay,
        };
        let has_offset = stamps.iter().any(|stamp| stamp.from.offset.is_some());
        let zone = zone_in_header(&label).or_else(|| table.zone_in_legend(column));
        Some(Self { source, kind, zone, label, variety: cells.iter().unique().count(), has_offset })
    }

    /// Whether its times are instants whatever the time zone.
    pub fn is_absolute(&self) -> bool {
        self.has_offset || self.zone == Some(Zone::Utc)
    }
}

/// Which end of the interval a header says its stamps mark.
pub fn says(label: &str) -> Option<Stamps> {
    match (START.occurs_in(label), END.occurs_in(label)) {
        (true, false) => Some(Stamps::Start),
        (false, true) => Some(Stamps::End),
        _ => None,
    }
}

fn dashes_are_ranges(cells: &[&str]) -> bool {
    let is_short_range = |cell: &&&str| {
        let stamp = ORDERS.iter().find_map(|&order| Stamp::parse(cell, Dialect { order, dash_is_range: true }));
        let length = stamp.and_then(|stamp| Some((stamp.to?.clock? - stamp.from.clock?).rem_euclid(DAY)));
        length.is_some_and(|length| (1..=DAY / 6).contains(&length))
    };
    let ends = cells.iter().filter_map(|cell| cell.rsplit('-').next()).unique();
    ends.count() > 2 && 4 * cells.iter().filter(is_short_range).count() > 3 * cells.len()
}

/// The form that a column of plain numbers under a header of time may have, if they do not just count.
fn numeric_clock(cells: &[&str]) -> Option<Form> {
    let numbers = cells.iter().map(|cell| number::either(cell)).collect::<Option<Vec<f64>>>()?;
    let largest = numbers.iter().copied().fold(0.0, f64::max);
    let has_fractions = numbers.iter().any(|number| number.fract() != 0.0);
    match largest {
        ..=1.0 => has_fractions.then_some(Form::Serial),
        // 1.50 among whole and half numbers is half past one.
        ..=24.0 => numbers.iter().any(|number| (2.0 * number).fract() != 0.0).then_some(Form::ClockDigits),
        100.0..=2400.0 => numbers.iter().all(|number| number % 5.0 == 0.0).then_some(Form::ClockDigits),
        25_569.0.. => numbers.iter().all(|&number| number > 1.0).then_some(Form::Serial),
        _ => None,
    }
}
