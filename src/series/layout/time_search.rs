//! Finds the columns that could give the time.

use itertools::Itertools;

use super::remarks::{DateInText, dates_in};
use super::time_form::{Candidate, Kind, says};
use super::{Source, Table};
use crate::series::cells::stamp::count;
use crate::series::cells::unit::Unit;
use crate::series::cells::words::{self, BOOKKEEPING, Vocabulary};
use crate::series::error::{ReadError, Result, listed};
use crate::series::options::{FileTable, Stamps};
use crate::series::zone::{DAY, HOUR};

#[derive(Clone, Debug)]
pub enum Day {
    /// Its cells may hold the time of day too.
    Column(Source),
    /// The columns of the year, unless it is a typical one, and of the month and the day.
    Parts(Option<usize>, [usize; 2]),
    /// The first day, from a title or from the user.
    Text(String),
}

impl Day {
    pub(super) fn columns(&self) -> Vec<usize> {
        match self {
            Self::Column(source) => vec![source.column],
            Self::Parts(year, others) => year.iter().chain(others).copied().collect(),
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
#[derive(Clone, Copy, Debug, Default)]
pub struct Count {
    /// None if the rows are the periods, in their order.
    pub column: Option<usize>,
    pub is_hour: bool,
    pub minute: Option<usize>,
    /// A column that numbers the parts of the hour.
    pub part: Option<usize>,
}

/// What speaks for a reading, the weightiest first. A date in UTC goes with no local time of day, so only full stamps
/// gain by being absolute.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank {
    pub is_absolute: bool,
    /// Whether one column has the day and the time.
    pub is_whole: bool,
    has_clock: bool,
    /// For the day and the time of day: 1 if the header says that they are starts, -1 if ends.
    starts: [i8; 2],
    has_dates: bool,
}

/// With the ends of the intervals.
pub type Choice = (Day, Within, Option<Source>, Rank);

/// Of one kind. More are the times of other series.
const MOST_CANDIDATES: usize = 6;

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
            candidate.source.readings(cell).filter_map(|stamp| stamp.from.day).collect_vec()
        };
        let written = candidates.iter().filter(|other| other.source.is_text() && other.variety > 1);
        let written = written.flat_map(first_days).collect_vec();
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

    /// Every way to take the time from the columns. With `has_siblings`, the table is one of several that form the series.
    pub fn choices(&self, options: &FileTable, has_siblings: bool) -> Result<Vec<Choice>> {
        let variety = |kind| self.of_kind(kind).map(|candidate| candidate.variety).max().unwrap_or(0);
        let whole = |stamps: &Candidate| {
            let clock = || self.of_kind(Kind::TimeOfDay).find(|clock| starts(clock) < 0 && starts(stamps) >= 0);
            let end = self.end_of(stamps).or_else(|| Some(clock()?.source));
            let (is_absolute, starts) = (stamps.is_absolute(), [starts(stamps), 0]);
            let rank = Rank { is_absolute, is_whole: true, starts, ..Rank::default() };
            (Day::Column(stamps.source), Within::Nothing, end, rank)
        };
        let mut choices: Vec<Choice> = self.of_kind(Kind::DateAndTime).map(whole).collect();
        // A stamp that hardly varies tells when the file was made, or the span that it covers.
        let needed = variety(Kind::TimeOfDay).max(2 * usize::from(self.count().is_some()));
        let has_stamps = !choices.is_empty() && (variety(Kind::DateAndTime) >= needed || self.chosen.is_some());
        let parts = |year| Some(Day::Parts(year, [self.named(words::MONTH)?, self.named(words::DAY)?]));
        let dated = self.named(words::YEAR).and_then(|year| parts(Some(year))).or_else(|| self.unnamed_date());
        let mut days: Vec<(Day, i8)> =
            self.of_kind(Kind::Date).map(|dates| (Day::Column(dates.source), starts(dates))).collect();
        days.extend(dated.or_else(|| parts(None).filter(|_| days.is_empty() && !has_stamps)).map(|day| (day, 0)));
        for (day, of_day) in &days {
            for (within, end, of_clock) in self.withins(&day.columns()) {
                let (has_clock, has_dates) = (matches!(within, Within::Clock(_)), matches!(day, Day::Column(_)));
                let rank = Rank { has_clock, starts: [*of_day, of_clock], has_dates, ..Rank::default() };
                // Dates alone are even, but their rows clash where the stamps tell them apart.
                let is_coarse = variety(Kind::DateAndTime) > variety(Kind::Date) && matches!(within, Within::Nothing);
                choices.extend((!is_coarse).then(|| (day.clone(), within, end, rank)));
            }
        }
        if days.is_empty() && !has_stamps {
            let undated = self.withins(&[]).into_iter().map(|(within, end, of_clock)| {
                let rank =
                    Rank { has_clock: matches!(within, Within::Clock(_)), starts: [0, of_clock], ..Rank::default() };
                Ok(self.undated(within, options, has_siblings)?.map(|(day, within)| (day, within, end, rank)))
            });
            choices = undated.filter_map(Result::transpose).collect::<Result<_>>()?;
        }
        Ok(choices)
    }

    /// The ways to tell the time within the `day` of these columns, each with its end and with what its header says.
    fn withins(&self, day: &[usize]) -> Vec<(Within, Option<Source>, i8)> {
        let counter = || {
            let mut others = self.free.iter().filter(|column| !day.is_empty() && !day.contains(column));
            let column = self.repeats(day).then(|| others.find(|&&column| self.counts_within_days(column)))??;
            Some(Count { column: Some(*column), ..Count::default() })
        };
        let clocks =
            self.of_kind(Kind::TimeOfDay).map(|clock| (Within::Clock(clock.source), self.end_of(clock), starts(clock)));
        let mut withins: Vec<_> = clocks.collect();
        let count = self.count().or_else(|| counter().filter(|_| withins.is_empty()));
        withins.extend(count.map(|count| (Within::Count(count), None, 0)));
        if withins.is_empty() { vec![(Within::Nothing, None, 0)] } else { withins }
    }

    /// The day of rows that have none.
    fn undated(&self, within: Within, options: &FileTable, has_siblings: bool) -> Result<Option<(Day, Within)>> {
        // One start cannot be that of several daily files.
        let fits_a_day = self.table.rows.len() as i64 * options.step_seconds()?.unwrap_or(300) <= DAY + HOUR;
        Ok(match (self.day_in_titles(), within, &options.start) {
            (Ok(day), Within::Nothing, _) if has_siblings && fits_a_day => Some((day, Within::Count(Count::default()))),
            (Ok(day), ..) if has_siblings && fits_a_day => Some((day, within)),
            (_, Within::Clock(_), Some(start)) => Some((Day::Text(start.clone()), within)),
            (day, Within::Clock(_), None) => Some((day?, within)),
            (Ok(day), Within::Count(_), None) => Some((day, within)),
            _ => None,
        })
    }

    fn of_kind(&self, kind: Kind) -> impl Iterator<Item = &Candidate> {
        self.candidates.iter().filter(move |candidate| candidate.kind == kind).take(MOST_CANDIDATES)
    }

    /// The column that holds the ends of the intervals which `first` begins.
    fn end_of(&self, first: &Candidate) -> Option<Source> {
        let is_its_end = |other: &&Candidate| {
            starts(other) < 0
                && starts(first) >= 0
                && 3 * other.variety >= 2 * first.variety
                && other.has_offset == first.has_offset
                && other.zone.is_none_or(|zone| Some(zone) == first.zone)
                && other.is_absolute() == first.is_absolute()
        };
        self.of_kind(first.kind).find(is_its_end).map(|end| end.source)
    }

    fn named(&self, words: Vocabulary) -> Option<usize> {
        self.free.iter().copied().find(|&column| self.table.labels(column).any(|label| words.is(label)))
    }

    /// A year, a month and a day side by side, in a file without a header.
    fn unnamed_date(&self) -> Option<Day> {
        let is_within = |column: usize, range: std::ops::RangeInclusive<u32>| {
            let is_inside = |cell: &str| cell.parse().is_ok_and(|number| range.contains(&number));
            self.free.contains(&column) && self.table.cells(column).all(is_inside)
        };
        let fits =
            |year: &usize| is_within(*year, 1970..=2100) && is_within(year + 1, 1..=12) && is_within(year + 2, 1..=31);
        let year = (0..self.table.width.min(10)).filter(|year| self.table.label(year + 1).is_empty()).find(fits)?;
        Some(Day::Parts(Some(year), [year + 1, year + 2]))
    }

    /// Whether some day has several rows in a row.
    fn repeats(&self, day: &[usize]) -> bool {
        let days = self.table.data().take(101).map(|row| self.table.pick(row, day));
        days.tuple_windows().any(|(one, next)| one == next)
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
        let varies = |column: usize| !self.table.sample(column).iter().all_equal();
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
        let cause = match dates.iter().map(|date| date.text).dedup().collect_vec().as_slice() {
            [date] => return Ok(Day::Text((*date).to_owned())),
            [] => "the file has times of day but no date".to_owned(),
            several => format!("the file has times of day, and several dates above them: {}", listed(several)),
        };
        Err(ReadError::new(cause).settled_by("start", ["YYYY-MM-DD"]))
    }
}

fn starts(candidate: &Candidate) -> i8 {
    says(&candidate.label).map_or(0, |stamps| if stamps == Stamps::Start { 1 } else { -1 })
}
