//! What a file says in words around its table: in titles, comments and a legend below the data.

use chrono::Months;

use super::Table;
use crate::series::cells::calendar::{day_start, is_weekday, month, zone_in_prose};
use crate::series::cells::stamp::{Dialect, ORDERS, Stamp};
use crate::series::cells::words::{BOOKKEEPING, CLOCK, words};
use crate::series::zone::{Zone, from_seconds};

impl Table<'_> {
    /// The rest of each line or clause that names the column: `P: power (W)`, or `time in UTC, load in kW`.
    pub fn legends(&self, column: usize) -> impl Iterator<Item = &str> {
        let name = self.labels(column).next().filter(|name| name.contains(char::is_alphabetic) && !name.ends_with('.'));
        // JSON gives the unit of `hourly.load` under `units.load`.
        let name = name.and_then(|name| name.rsplit(|c| c == '.' && self.sheet.format == "JSON").next());
        name.into_iter().flat_map(move |name| {
            self.remarks.iter().flat_map(move |line| {
                let entry = line.trim_start_matches(['#', '/', ' ']).strip_prefix(name);
                let entry = entry.filter(|rest| rest.starts_with([':', '=']));
                let clauses = line.split([',', ';']).filter_map(move |clause| after_name(clause, name));
                entry.into_iter().chain(clauses)
            })
        })
    }

    /// The remarks that are not the legend of some column.
    pub fn general_remarks(&self) -> impl Iterator<Item = &str> {
        let names: Vec<&str> = (0..self.width.min(200)).filter_map(|column| self.labels(column).next()).collect();
        let is_legend = move |line: &&str| {
            names.iter().any(|name| name.contains(char::is_alphabetic) && after_name(line, name).is_some())
        };
        self.remarks.iter().map(String::as_str).filter(move |line| !is_legend(line))
    }

    /// The zone that a legend gives for a column of times.
    pub fn zone_in_legend(&self, column: usize) -> Option<Zone> {
        only(self.legends(column).filter_map(zone_in_prose))
    }

    /// The one zone that remarks on the file's times name.
    pub fn zone_in_remarks(&self) -> Option<Zone> {
        let about_times = self.remarks.iter().filter(|line| CLOCK.occurs_in(line) || words(line).len() == 1);
        only(about_times.filter_map(|line| zone_in_prose(line))).or(self.is_from_pvgis().then(Zone::default))
    }

    /// PVGIS stamps each hour, in UTC, with the minute of a satellite's scan, and its files say neither.
    pub fn is_from_pvgis(&self) -> bool {
        self.remarks.iter().any(|line| line.contains("PVGIS"))
    }

    /// The dates in the titles, but for those on which the file was made.
    pub fn dates_in_titles(&self) -> Vec<DateInText<'_>> {
        let sheet = self.sheet;
        let mut dates = Vec::new();
        for row in 0..self.header.start {
            let mut is_bookkeeping = false;
            for cell in sheet.filled(row).take(50) {
                let is_own = BOOKKEEPING.occurs_in(cell);
                dates.extend(dates_in(cell).into_iter().filter(|_| !is_own && !is_bookkeeping));
                // "Created" speaks of the next cell, unless it has its date with it.
                is_bookkeeping = is_own && cell.len() < 20 && !cell.contains(|c: char| c.is_ascii_digit());
            }
        }
        dates.extend(sheet.remarks.iter().filter(|line| !BOOKKEEPING.occurs_in(line)).flat_map(|line| dates_in(line)));
        dates
    }

    /// The midnights, by the clock, at which the days and months that the file states may begin or end.
    pub fn stated_days(&self, period_columns: impl Iterator<Item = usize>) -> Vec<i64> {
        let mut dates = self.dates_in_titles();
        dates.extend(period_columns.filter_map(|column| self.cells(column).next()).flat_map(dates_in));
        let header = self.header.clone().take(2).flat_map(|row| self.sheet.filled(row).take(50));
        let months = self.titles().chain(header).chain([self.sheet.part.as_str()]).flat_map(months_in);
        let months = months.flat_map(|start| [start, (from_seconds(start) + Months::new(1)).timestamp()]);
        let read = |date: &str, order| Stamp::parse(date, Dialect { order, dash_is_range: false })?.from.day;
        let days = dates.iter().filter(|date| !date.has_time);
        days.flat_map(|date| ORDERS.into_iter().filter_map(|order| read(date.text, order))).chain(months).collect()
    }
}

/// The starts of months such as `March 2024`, `03/2024` or `2024-03`.
fn months_in(title: &str) -> Vec<i64> {
    let words: Vec<&str> =
        title.split([' ', '/', '-', '.', '_', ',']).filter(|word| !["", "de"].contains(word)).take(50).collect();
    let start = |name: &str, year: &str| day_start(year.parse().ok()?, month(name).or(name.parse().ok())?, 1);
    let months = words.windows(2).filter_map(|pair| start(pair[0], pair[1]).or(start(pair[1], pair[0])));
    months.filter(|_| dates_in(title).is_empty() && !BOOKKEEPING.occurs_in(title)).collect()
}

/// What follows a column's name in a remark that is about it, and not about the making of the file.
fn after_name<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    let is_part = |c: char| c.is_alphanumeric() || c == '_';
    let (before, after) = text
        .match_indices(name)
        .map(|(at, _)| (&text[..at], &text[at + name.len()..]))
        .find(|(before, after)| !before.ends_with(is_part) && !after.starts_with(is_part))?;
    let is_defined = after.trim_start_matches(['"', '\'', ' ']).starts_with([':', '=', '(', '['])
        || [" in ", " is in ", " are in ", " en ", ".unit"].iter().any(|word| after.starts_with(word));
    (is_defined && !BOOKKEEPING.occurs_in(before)).then_some(after)
}

fn only(mut zones: impl Iterator<Item = Zone>) -> Option<Zone> {
    let first = zones.next()?;
    zones.all(|other| other.seasons(2020) == first.seasons(2020)).then_some(first)
}

#[derive(Clone, Copy, PartialEq)]
pub struct DateInText<'a> {
    pub text: &'a str,
    /// Whether a time of day follows that is not the first or last of the day.
    pub has_time: bool,
}

/// The dates among the words of a title.
pub fn dates_in(title: &str) -> Vec<DateInText<'_>> {
    let title = &title[..title.floor_char_boundary(200)];
    let is_break = |c: char| c.is_whitespace() || "()[]:;_".contains(c);
    let starts = title.char_indices().filter(|&(at, _)| at == 0 || title[..at].ends_with(is_break));
    let date_from = |(start, _): (usize, char)| {
        let rest = &title[start..];
        let is_end = |at: usize, c: char| is_break(c) || (c == 'T' && at == "2024-01-31".len());
        let ends = rest.char_indices().filter(|&(at, c)| is_end(at, c)).map(|(end, _)| end).chain([rest.len()]).take(3);
        let is_date = |text: &&str| {
            Stamp::guess(text).is_some_and(|stamp| stamp.from.day.is_some() && stamp.from.clock.is_none())
        };
        let text = ends.map(|end| rest[..end].trim_end_matches(',')).find(is_date)?;
        let first_word = text.split([' ', ',']).next()?;
        let clock = rest[text.len()..].trim_start_matches([' ', ',', '-', 'T']).get(..5).and_then(Stamp::guess);
        let has_time = clock.and_then(|stamp| stamp.from.clock).is_some_and(|clock| (60..86_340).contains(&clock));
        (!is_weekday(first_word) || month(first_word).is_some()).then_some(DateInText { text, has_time })
    };
    starts.filter_map(date_from).collect()
}
