//! Puts a series into another year, by the clock of its own zone.

use chrono::{Datelike, NaiveDate};
use itertools::Itertools;

use super::options::Align;
use super::time::Span;
use super::zone::{DAY, HOUR, Shown, Zone, from_seconds};

/// No clock changes by less.
const PIECE: i64 = HOUR / 2;
const WEEK: i64 = 7 * DAY;

/// A series of means, not of energies, and how to move it.
#[derive(Clone, Debug, PartialEq)]
pub struct Pattern {
    /// In order, and never empty.
    spans: Vec<Span>,
    zone: Zone,
    align: Align,
    /// The years with data, each with its seconds of data, the fullest first and of equals the latest.
    years: Vec<(i32, i64)>,
}

impl Pattern {
    /// `wanted` comes first among the years if it is nearly complete.
    pub fn new(spans: Vec<Span>, zone: Zone, align: Align, wanted: i32) -> Self {
        let mut pattern = Self { spans, zone, align, years: Vec::new() };
        let covered = |year: i32| {
            let (from, to) = (new_year(zone, year), new_year(zone, year + 1));
            (year, pattern.within(from, to).map(|span| span.end - span.start).sum::<i64>())
        };
        let years = pattern.year_at(pattern.start())..=pattern.year_at(pattern.end() - 1);
        let mut years: Vec<_> = years.map(covered).filter(|(_, seconds)| *seconds > 0).collect();
        years.sort_by_key(|&(year, seconds)| {
            std::cmp::Reverse((year == wanted && is_nearly_a_year(seconds), seconds.min(365 * DAY), year))
        });
        pattern.years = years;
        pattern
    }

    /// Whether it has a whole year, from whatever day, and so can be repeated.
    pub fn is_whole(&self) -> bool {
        self.end() - self.start() >= 360 * DAY
    }

    /// The series in `year`, as `zone` bounds it. A shorter one stays in one piece, which begins in that year.
    pub fn in_year(&self, year: i32, zone: Zone) -> Vec<Span> {
        if self.is_whole() {
            return self.over(new_year(zone, year), new_year(zone, year + 1));
        }
        // Stamps in UTC may begin some hours before their year does.
        let years = year - self.year_at(self.start() + DAY.min((self.end() - self.start()) / 2));
        let near = |time: i64| self.zone.midnight_before(time + (f64::from(years) * 365.2425) as i64 * DAY);
        self.lay(near(self.start() - WEEK), near(self.end() + WEEK), |time| {
            self.first_piece(time, self.source(time, years, 0))
        })
    }

    /// A whole year, repeated from `from` to `to`.
    pub fn over(&self, from: i64, to: i64) -> Vec<Span> {
        self.lay(from, to, |time| {
            let years = |&(year, _): &(i32, i64)| self.year_at(time) - year;
            let own = self.source(time, years(&self.years[0]), 0);
            // A gap in a complete year stays a gap. Otherwise the other years complete it.
            let is_inside = (self.start()..self.end()).contains(&own[0]);
            if is_inside && is_nearly_a_year(self.years[0].1) {
                return self.first_piece(time, own);
            }
            let weeks: &[i64] = if self.align == Align::Weekday { &[0, 1, -1] } else { &[0] };
            let sources = |&weeks: &i64| self.years.iter().map(move |year| self.source(time, years(year), weeks));
            let (direct, substitutes) = (weeks.iter().flat_map(sources), weeks.iter().flat_map(sources));
            self.first_piece(time, direct.map(|both| both[0]).chain(substitutes.map(|both| both[1])))
        })
    }

    /// The instant so many years before `time`; and what stands in for it, which differs on 29 February.
    fn source(&self, time: i64, years: i32, weeks: i64) -> [i64; 2] {
        let wall = self.zone.wall(time);
        let date = from_seconds(wall);
        let walls = match self.align {
            Align::Weekday => [wall - ((f64::from(years) * 365.2425 / 7.0).round() as i64 + weeks) * WEEK; 2],
            Align::Date => {
                let earlier = |days: i64| from_seconds(wall - days * DAY).with_year(date.year() - years);
                let substitute = earlier(i64::from((date.month(), date.day()) == (2, 29))).unwrap_or(date);
                [earlier(0).unwrap_or(substitute), substitute].map(|date| date.timestamp())
            }
        };
        let is_second = matches!(self.zone.shown(wall), Shown::Twice(_, second) if second == time);
        walls.map(|wall| if is_second { self.zone.shown(wall).last() } else { self.zone.first(wall) })
    }

    /// The spans of the first of `sources` that has any, moved to `time`.
    fn first_piece(&self, time: i64, sources: impl IntoIterator<Item = i64>) -> Vec<Span> {
        let piece = |source: i64| {
            let moved = |span: Span| Span { start: span.start + time - source, end: span.end + time - source, ..span };
            self.within(source, source + PIECE).map(moved).collect::<Vec<_>>()
        };
        sources.into_iter().map(piece).find(|spans| !spans.is_empty()).unwrap_or_default()
    }

    fn lay(&self, from: i64, to: i64, piece: impl Fn(i64) -> Vec<Span>) -> Vec<Span> {
        let first = from - self.zone.wall(from).rem_euclid(PIECE);
        let clipped = |span: Span| Span { start: span.start.max(from), end: span.end.min(to), ..span };
        let spans = (first..to).step_by(PIECE as usize).flat_map(piece).map(clipped);
        spans.filter(|span| span.start < span.end).collect()
    }

    /// The spans, cut to a stretch of time.
    fn within(&self, from: i64, to: i64) -> impl Iterator<Item = Span> {
        let later = &self.spans[self.spans.partition_point(|span| span.end <= from)..];
        let inside = later.iter().take_while(move |span| span.start < to);
        inside.map(move |span| Span { start: span.start.max(from), end: span.end.min(to), ..*span })
    }

    fn year_at(&self, time: i64) -> i32 {
        from_seconds(self.zone.wall(time)).year()
    }

    fn start(&self) -> i64 {
        self.spans[0].start
    }

    fn end(&self) -> i64 {
        self.spans[self.spans.len() - 1].end
    }

    /// How the series was moved, for a note.
    pub fn describe(&self) -> String {
        let complete = self.is_whole() && is_nearly_a_year(self.years[0].1);
        let mut years = self.years.iter().take(if complete { 1 } else { 24 }).map(|(year, _)| year.to_string());
        let way = match self.align {
            Align::Date => "by date; a missing 29 February repeats the day before",
            Align::Weekday => "by whole weeks",
        };
        format!("from {} {way}", years.join(", "))
    }
}

fn is_nearly_a_year(seconds: i64) -> bool {
    seconds >= 330 * DAY
}

pub fn new_year(zone: Zone, year: i32) -> i64 {
    zone.midnight(NaiveDate::from_yo_opt(year, 1).unwrap_or_default()).timestamp()
}
