//! The columns that together give each row's time.

use std::cmp::Reverse;

use itertools::Itertools;

use super::time_form::says;
use super::time_search::{Choice, Day, Rank, Search, Within};
use super::{Source, Table};
use crate::series::cells::calendar::{Offset, zone_in_header};
use crate::series::cells::words::{self, words};
use crate::series::error::{Result, listed, quoted};
use crate::series::options::{FileTable, Stamps};
use crate::series::zone::Zone;

#[derive(Clone, Debug)]
pub struct TimeColumns {
    pub day: Day,
    pub within: Within,
    /// The end of each row's interval.
    pub end: Option<Source>,
    /// A column of offsets or abbreviations.
    pub offset: Option<usize>,
    /// A column that flags the repeated hour.
    pub flag: Option<usize>,
    /// The headers of the columns, that of the finest first.
    labels: Vec<String>,
    /// A zone that a column of zones or a legend names.
    named_zone: Option<Zone>,
    titles_say_end: bool,
    /// A zone that remarks give for the file as a whole.
    pub remarked_zone: Option<Zone>,
    /// Whether the dates name no year.
    pub is_yearless: bool,
    pub rank: Rank,
}

impl TimeColumns {
    /// The possible readings, the likeliest by their headers first. None if the rows have no times.
    pub fn all(table: &Table, values: Option<usize>, options: &FileTable, has_siblings: bool) -> Result<Vec<Self>> {
        let chosen = options.time_column.as_ref().map(|name| table.column(name, "time_column")).transpose()?;
        let search = Search::new(table, values, chosen);
        let choices = search.choices(options, has_siblings)?.into_iter();
        let mut readings = choices.map(|choice| Self::new(table, &search, choice)).collect_vec();
        readings.sort_by_key(|reading| Reverse(reading.rank));
        if let Some(column) = chosen {
            readings.retain(|reading| reading.leading().contains(&column));
            if readings.is_empty() {
                return Err(fault!("the column {} holds no dates", quoted(&table.name(column))));
            }
        }
        Ok(readings)
    }

    fn new(table: &Table, search: &Search, (day, within, end, rank): Choice) -> Self {
        let zones = search.free.iter().copied().find(|&column| {
            let label = table.label(column);
            words::ZONE.occurs_in(&label) || words(&label) == ["time", "zone"]
        });
        let zones = zones.and_then(|column| Some((column, *table.sample(column).first()?)));
        let first = |source: Source| source.readings(table.sample(source.column).first()?).next();
        let is_yearless = match day {
            Day::Column(source) => first(source).is_some_and(|stamp| stamp.from.is_yearless),
            ref day => matches!(day, Day::Parts(None, _)),
        };
        let mut columns = Self {
            is_yearless,
            rank,
            remarked_zone: table.zone_in_remarks(),
            day,
            within,
            end,
            offset: zones.filter(|(_, cell)| Offset::parse(cell).is_some()).map(|(column, _)| column),
            flag: search.free.iter().copied().find(|&column| words::REPEAT_FLAG.occurs_in(&table.label(column))),
            labels: Vec::new(),
            titles_say_end: table.titles().chain(table.remarks.iter().map(String::as_str)).any(speaks_of_ends),
            named_zone: zones
                .filter(|(column, _)| table.distinct(*column).len() == 1)
                .and_then(|(_, cell)| cell.parse().ok()),
        };
        columns.labels = columns.leading().iter().rev().map(|&column| table.label(column)).collect();
        let in_legend = columns.leading().into_iter().find_map(|column| table.zone_in_legend(column));
        columns.named_zone = columns.named_zone.or(in_legend);
        columns
    }

    /// The columns of the day and of the time within it.
    fn leading(&self) -> Vec<usize> {
        let mut columns = self.day.columns();
        match self.within {
            Within::Nothing => {}
            Within::Clock(source) => columns.push(source.column),
            Within::Count(count) => columns.extend([count.column, count.minute, count.part].into_iter().flatten()),
        }
        columns
    }

    pub fn columns(&self) -> Vec<usize> {
        let others = [self.end.map(|end| end.column), self.offset, self.flag];
        self.leading().into_iter().chain(others.into_iter().flatten()).collect()
    }

    pub fn header_stamps(&self) -> Option<Stamps> {
        self.labels.iter().find_map(|label| says(label)).or(self.titles_say_end.then_some(Stamps::End))
    }

    /// The days that bound the period which the titles, or columns beside the times, state.
    pub fn stated_days(&self, table: &Table) -> Vec<i64> {
        let is_bound = |column: &usize| {
            !self.columns().contains(column)
                && says(&table.label(*column)).is_some()
                && table.distinct(*column).len() == 1
        };
        table.stated_days((0..table.width.min(50)).filter(is_bound))
    }

    pub fn header_zone(&self) -> Option<Zone> {
        self.labels.iter().find_map(|label| zone_in_header(label)).or(self.named_zone)
    }

    pub fn header_text(&self) -> String {
        self.labels.join(" ")
    }

    pub fn describe(&self, table: &Table) -> String {
        let names = listed(self.columns().into_iter().map(|column| table.name(column)));
        let names = if names.is_empty() { "the order of the rows".into() } else { names };
        let clock = if let Within::Clock(source) = self.within { source.remark() } else { "" };
        match &self.day {
            Day::Column(source) => format!("{names}{}{clock}", source.remark()),
            Day::Parts(..) => format!("{names}{clock}"),
            Day::Text(text) => format!("{names}{clock}, beginning on {text}"),
        }
    }
}

/// Whether a title has words such as "hour ending" or "end of the interval", and is not just giving a date.
fn speaks_of_ends(title: &str) -> bool {
    let words = words(title).into_iter().filter(|word| !["of", "the", "each"].contains(&word.as_str())).collect_vec();
    let is_interval = |word: &str| ["hour", "interval", "period"].contains(&word.trim_end_matches('s'));
    let says_so =
        |pair: &[String]| (is_interval(&pair[0]) && pair[1] == "ending") || (pair[0] == "end" && is_interval(&pair[1]));
    words.len() > 3 && words.windows(2).any(says_so) && !title.contains(|c: char| c.is_ascii_digit())
}
