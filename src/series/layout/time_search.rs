//! Chooses among the columns that could give the time.

use std::cmp::Reverse;

use super::remarks::{DateInText, dates_in};
use super::time_form::{Candidate, Kind, says};
use super::{Source, Table};
use crate::series::cells::stamp::{ORDERS, count};
use crate::series::cells::unit::Unit;
use crate::series::cells::words::{self, BOOKKEEPING, Vocabulary};
use crate::series::error::{ReadError, Result, listed};
use crate::series::options::{FileTable, Stamps};
use crate::series::zone::{DAY, HOUR, Zone};

#[derive(Clone, Debug)]
pub enum Day {
    /// Its cells may hold the time of day too.
    Column(Source),
    /// The columns of the year, the month and the day.
    Parts([usize; 3]),
    /// The columns of the month and the day of a typical year.
    Yearless([usize; 2]),
    /// The first day, from a title or from the user.
    Text(String),
}

impl Day {
    pub(super) fn columns(&self) -> Vec<usize> {
        match self {
            Self::Column(source) => vec![source.column],
            Self::Parts(columns) => columns.to_vec(),
            Self::Yearless(columns) => columns.to_vec(),
            Self::Text(_) => Vec::new(),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Within {
    Nothing,
    Clock(Source),
    Count(Count),
}

/// A column that numbers the hours or periods of a day.
#[derive(Clone, Copy, Debug)]
pub struct Count {
    /// None if the rows are the periods, in their order.
    pub column: Option<usize>,
    pub is_hour: bool,
    pub minute: Option<usize>,
    /// A column that numbers the parts of the hour.
    pub part: Option<usize>,
}

type Choice = (Day, Within, Option<Source>);

pub struct Search<'a> {
    table: &'a Table<'a>,
    candidates: Vec<Candidate>,
    /// The columns that hold neither stamps nor the values.
    pub free: Vec<usize>,
    chosen: Option<usize>,
}

impl<'a> Search<'a> {
    pub fn new(table: &'a Table<'a>, values: Option<usize>, chosen: Option<usize>) -> Self {
        let (mut candidates, mut free) = (Vec::new(), Vec::new());
        for column in (0..table.width).filter(|&column| Some(column) != values) {
            match Candidate::of(table, column, Some(column) == chosen) {
                Some(candidate) => candidates.push(candidate),
                None => free.push(column),
            }
        }
        // Beside written dates, a counter that happens to look like a date is none.
        let first_days = |candidate: &Candidate| {
            let cell = table.sample(candidate.source.column).first().copied().unwrap_or_default();
            ORDERS.iter().filter_map(|&order| candidate.source.read(cell, order)?.from.day).collect::<Vec<_>>()
        };
        let written: Vec<i64> = candidates
            .iter()
            .filter(|other| other.source.is_text() && other.variety > 1)
            .flat_map(first_days)
            .collect();
        let is_counter = |candidate: &mut Candidate| {
            let is_far = |day: &i64| written.iter().all(|other| (other - day).abs() > 32 * DAY);
            let is_guessed = !candidate.source.is_text() && Some(candidate.source.column) != chosen;
            is_guessed && !written.is_empty() && first_days(candidate).iter().any(is_far)
        };
        free.extend(candidates.extract_if(.., is_counter).map(|counter| counter.source.column));
        let is_chosen = |candidate: &Candidate| Some(candidate.source.column) == chosen;
        match candidates.iter().find(|candidate| is_chosen(candidate)).map(|candidate| candidate.kind) {
            Some(kind) => {
                candidates.retain(|other| is_chosen(other) || ![kind, Kind::DateAndTime].contains(&other.kind))
            }
            None if chosen.is_some() => candidates.retain(|other| other.kind == Kind::Date),
            None if candidates.len() > 1 => candidates.retain(|other| !BOOKKEEPING.occurs_in(&other.label)),
            None => {}
        }
        Self { table, candidates, free, chosen }
    }

    /// With `has_siblings`, the table is one of several that form the series.
    pub fn choose(&self, options: &FileTable, has_siblings: bool) -> Result<Option<Choice>> {
        let variety = |kind| self.of_kind(kind).map(|candidate| candidate.variety).max().unwrap_or(0);
        let mut count = self.count();
        // A stamp that hardly varies tells when the file was made, or the span that it covers.
        let needed = variety(Kind::TimeOfDay).max(variety(Kind::Date)).max(2 * usize::from(count.is_some()));
        if (variety(Kind::DateAndTime) >= needed || self.chosen.is_some())
            && let Some((stamps, end)) = self.best(Kind::DateAndTime)?
        {
            let end = end.or_else(|| self.of_kind(Kind::TimeOfDay).find(|clock| is_end(clock) && !is_end(stamps)));
            return Ok(Some((Day::Column(stamps.source), Within::Nothing, end.map(|end| end.source))));
        }
        let (dates, clocks) = (self.best(Kind::Date)?, self.best(Kind::TimeOfDay)?);
        let parts = || Some([self.named(words::YEAR)?, self.named(words::MONTH)?, self.named(words::DAY)?]);
        let day = dates
            .map(|(dates, _)| Day::Column(dates.source))
            .or_else(|| parts().or_else(|| self.unnamed_date()).map(Day::Parts))
            .or_else(|| Some(Day::Yearless([self.named(words::MONTH)?, self.named(words::DAY)?])));
        if let Some(day) = day.as_ref().map(Day::columns).filter(|day| self.repeats(day)) {
            let counter =
                || self.free.iter().copied().find(|column| !day.contains(column) && self.counts_within_days(*column));
            count =
                count.or_else(|| Some(Count { column: Some(counter()?), is_hour: false, minute: None, part: None }));
        }
        let (within, end) = match (clocks, count) {
            (Some((clocks, end)), _) => (Within::Clock(clocks.source), end),
            (None, Some(count)) => (Within::Count(count), None),
            (None, None) => (Within::Nothing, None),
        };
        // One start cannot be that of several daily files.
        let fits_a_day = self.table.rows.len() as i64 * options.step_seconds()?.unwrap_or(300) <= DAY + HOUR;
        if has_siblings
            && day.is_none()
            && fits_a_day
            && let Ok(day) = self.day_in_titles()
        {
            let rows = Within::Count(Count { column: None, is_hour: false, minute: None, part: None });
            let within = if matches!(within, Within::Nothing) { rows } else { within };
            return Ok(Some((day, within, end.map(|end| end.source))));
        }
        let day = match (day, within, &options.start) {
            (Some(day), ..) => day,
            (None, Within::Clock(_), Some(start)) => Day::Text(start.clone()),
            (None, Within::Nothing, _) | (None, _, Some(_)) => return Ok(None),
            (None, Within::Count(_), None) => match self.day_in_titles() {
                Ok(day) => day,
                Err(_) => return Ok(None),
            },
            (None, Within::Clock(_), None) => self.day_in_titles()?,
        };
        Ok(Some((day, within, end.map(|end| end.source))))
    }

    fn of_kind(&self, kind: Kind) -> impl Iterator<Item = &Candidate> {
        self.candidates.iter().filter(move |candidate| candidate.kind == kind)
    }

    /// The best column of a kind, and the one that holds the ends of its intervals.
    fn best(&self, kind: Kind) -> Result<Option<(&Candidate, Option<&Candidate>)>> {
        let most = self.of_kind(kind).map(|candidate| candidate.variety).max().unwrap_or(0);
        // A column of end dates has one date more than its column of start dates.
        let is_rival = |other: &&Candidate| 3 * (other.variety + usize::from(kind == Kind::Date)) >= 2 * most;
        let mut rivals: Vec<&Candidate> = self.of_kind(kind).filter(is_rival).collect();
        // A date in UTC goes with no period and no local time of day, so only full stamps gain by being absolute.
        let rank = |candidate: &Candidate| {
            (kind == Kind::DateAndTime && candidate.is_absolute(), !is_end(candidate), says(&candidate.label).is_some())
        };
        rivals.sort_by_key(|candidate| Reverse(rank(candidate)));
        let Some((&first, others)) = rivals.split_first() else { return Ok(None) };
        let cells = |candidate: &Candidate| self.table.sample(candidate.source.column);
        let differs = |other: &&&Candidate| rank(other) == rank(first) && cells(other) != cells(first);
        let agree = |other: &Candidate| first.is_absolute() && other.is_absolute() && self.same_instant(first, other);
        if let Some(other) = others.iter().filter(differs).find(|other| !agree(other)) {
            let names = [first, other].map(|candidate| self.table.name(candidate.source.column));
            let cause = format!("several columns hold times: {}", listed(&names));
            return Err(ReadError::new(cause).settled_by("time_column", names));
        }
        let is_its_end = |other: &&Candidate| {
            is_end(other)
                && !is_end(first)
                && other.has_offset == first.has_offset
                && other.zone.is_none_or(|zone| Some(zone) == first.zone)
                && other.is_absolute() == first.is_absolute()
        };
        Ok(Some((first, others.iter().copied().find(is_its_end))))
    }

    fn same_instant(&self, one: &Candidate, other: &Candidate) -> bool {
        let instant = |candidate: &Candidate, order| {
            let moment = candidate.source.read(self.table.cells(candidate.source.column).next()?, order)?.from;
            let offset = moment.offset.map_or(Ok(0), |offset| offset.seconds(Zone::default(), 0)).ok()?;
            Some(moment.day? + moment.clock.unwrap_or(0) - offset)
        };
        ORDERS.iter().any(|&order| instant(one, order).is_some() && instant(one, order) == instant(other, order))
    }

    fn named(&self, words: Vocabulary) -> Option<usize> {
        self.free.iter().copied().find(|&column| self.table.labels(column).any(|label| words.is(label)))
    }

    /// A year, a month and a day side by side, in a file without a header.
    fn unnamed_date(&self) -> Option<[usize; 3]> {
        let is_within = |column: usize, range: std::ops::RangeInclusive<u32>| {
            let is_inside = |cell: &str| cell.parse().is_ok_and(|number| range.contains(&number));
            self.free.contains(&column) && self.table.cells(column).all(is_inside)
        };
        let fits =
            |year: &usize| is_within(*year, 1970..=2100) && is_within(year + 1, 1..=12) && is_within(year + 2, 1..=31);
        let year = (0..self.table.width.min(10)).filter(|year| self.table.label(year + 1).is_empty()).find(fits)?;
        Some([year, year + 1, year + 2])
    }

    /// Whether some day has several rows in a row.
    fn repeats(&self, day: &[usize]) -> bool {
        let cell = |row: u32, column: usize| self.table.sheet.cell(row as usize, column);
        self.table
            .rows
            .windows(2)
            .take(100)
            .any(|pair| day.iter().all(|&column| cell(pair[0], column) == cell(pair[1], column)))
    }

    /// The largest number in a column of small whole numbers.
    fn largest_count(&self, column: usize) -> Option<i64> {
        let cells = self.table.sample(column);
        let counts: Vec<i64> = cells.iter().filter_map(|cell| count(cell)).map(|(number, _)| number).collect();
        counts.iter().copied().max().filter(|&largest| largest <= 1500 && 10 * counts.len() >= 9 * cells.len())
    }

    fn counts_within_days(&self, column: usize) -> bool {
        let restarts = || self.table.cells(column).filter(|&cell| cell == "1").nth(1).is_some();
        let label = self.table.label(column);
        let is_row_number = (column == 0 || words::IDENTIFIER.occurs_in(&label)) && !restarts();
        self.table.counts_up(column) && !is_row_number && Unit::all_in(&label).is_empty()
    }

    fn count(&self) -> Option<Count> {
        let find = |words: Vocabulary, fits: &dyn Fn(usize, i64) -> bool| {
            self.free.iter().copied().find(|&column| {
                let label = self.table.label(column);
                let is_length = ["length", "duration"].iter().any(|word| label.to_lowercase().contains(word));
                words.occurs_in(&label)
                    && !is_length
                    && Unit::all_in(&label).is_empty()
                    && self.largest_count(column).is_some_and(|largest| fits(column, largest))
            })
        };
        let varies = |column: usize| self.table.sample(column).windows(2).any(|pair| pair[0] != pair[1]);
        let is_half = |column: usize| words::PERIOD.occurs_in(&self.table.label(column));
        let hour = find(words::HOUR, &|column, largest| largest <= 25 && !is_half(column));
        let period = find(words::PERIOD, &|column, largest| varies(column) && (hour.is_none() || largest > 25));
        let chosen = self.chosen.filter(|column| self.free.contains(column) && self.largest_count(*column).is_some());
        let plain = || {
            find(words::TIME, &|column, largest| {
                varies(column) && largest >= 23 && self.named(words::DAY) != Some(column)
            })
        };
        let column = chosen.or(period).or(hour).or_else(|| plain().filter(|&column| self.table.counts_up(column)))?;
        let is_hour = Some(column) == hour;
        let minute = find(words::MINUTE, &|column, largest| is_hour && largest <= 60 && varies(column));
        let part =
            find(words::PERIOD, &|column, largest| is_hour && minute.is_none() && largest <= 12 && varies(column));
        Some(Count { column: Some(column), is_hour, minute, part })
    }

    /// The one date in the header, or else in the titles.
    fn day_in_titles(&self) -> Result<Day> {
        let header = (0..self.table.width).flat_map(|column| self.table.labels(column));
        let mut dates: Vec<DateInText> = header.flat_map(dates_in).collect();
        if dates.is_empty() {
            dates = self.table.dates_in_titles();
        }
        // Beside a plain date, one with a time of day tells when the file was made.
        if dates.iter().any(|date| !date.has_time) {
            dates.retain(|date| !date.has_time);
        }
        let mut dates: Vec<&str> = dates.iter().map(|date| date.text).collect();
        dates.dedup();
        let cause = match dates.as_slice() {
            [date] => return Ok(Day::Text((*date).to_owned())),
            [] => "the file has times of day but no date".to_owned(),
            several => format!("the file has times of day, and several dates above them: {}", listed(several)),
        };
        Err(ReadError::new(cause).settled_by("start", ["YYYY-MM-DD"]))
    }
}

fn is_end(candidate: &Candidate) -> bool {
    says(&candidate.label) == Some(Stamps::End)
}
