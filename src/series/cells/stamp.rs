//! Dates, times of day and ranges of them, as people and programs write them.

use chrono::{DateTime, Utc};
use schemars::JsonSchema;
use serde::Deserialize;

use super::calendar::{Offset, day_start, is_weekday, month};
use super::number;
use crate::series::error::quoted;
use crate::series::zone::{DAY, HOUR, Zone, from_seconds};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum DateOrder {
    Dmy,
    Mdy,
    Ymd,
}

/// What a cell cannot tell by itself.
#[derive(Clone, Copy, Debug)]
pub struct Dialect {
    pub order: DateOrder,
    /// Whether `2024-01-01 04:00-05:00` is an hour, not a time with an offset.
    pub dash_is_range: bool,
}

pub const ORDERS: [DateOrder; 3] = [DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd];

pub const LEAP_YEAR: i64 = 2000;

/// How much the reading of a date owes to the order of day, month and year.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Doubt {
    #[default]
    None,
    /// Such as `01.02.2024` or `01-FEB-24`, which by custom have the day first.
    Slight,
    Open,
}

/// A sign on the hour that occurs twice when the clocks go back.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mark {
    First,
    Second,
    /// `DST`, which publishers use for either.
    Dst,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Moment {
    /// When the day begins on the clock, in seconds since 1970.
    pub day: Option<i64>,
    /// Seconds since midnight on the clock, up to `24:00`.
    pub clock: Option<i64>,
    pub offset: Option<Offset>,
    pub mark: Option<Mark>,
    pub doubt: Doubt,
    /// Whether the date names no year. It is then one of [`LEAP_YEAR`].
    pub is_yearless: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Stamp {
    pub from: Moment,
    pub to: Option<Moment>,
}

impl Stamp {
    pub fn parse(text: &str, dialect: Dialect) -> Option<Self> {
        if text.len() > 120 {
            return None;
        }
        let mut cursor = Cursor { rest: text, dialect };
        cursor.attempt(Cursor::stamp).or_else(|| cursor.hour_range())
    }

    /// Some reading of the cell, to learn what kind of thing it holds.
    pub fn guess(text: &str) -> Option<Self> {
        let mut dialects =
            [false, true].into_iter().flat_map(|dash_is_range| ORDERS.map(|order| Dialect { order, dash_is_range }));
        text.bytes()
            .any(|byte| byte.is_ascii_digit())
            .then(|| dialects.find_map(|dialect| Self::parse(text, dialect)))?
    }
}

impl Zone {
    /// Reads a date or a time, year first. Without an offset it is in this zone.
    pub fn parse_time(self, text: &str) -> Result<DateTime<Utc>, String> {
        let stamp = Stamp::parse(text.trim(), Dialect { order: DateOrder::Ymd, dash_is_range: false });
        let instant = stamp
            .filter(|stamp| stamp.to.is_none() && stamp.from.doubt == Doubt::None && !stamp.from.is_yearless)
            .and_then(|stamp| {
                let wall = stamp.from.day? + stamp.from.clock.unwrap_or(0);
                stamp.from.offset.map_or(Some(self.first(wall)), |offset| Some(wall - offset.seconds(self, wall).ok()?))
            });
        instant.map(from_seconds).ok_or_else(|| {
            format!("{} is not a time; write it as 2024-01-31, 2024-01-31T06:00 or 2024-01-31T05:00Z", quoted(text))
        })
    }
}

/// Reads `20240131`, with hours, minutes and seconds if more digits follow.
pub fn compact(digits: &str) -> Option<Moment> {
    if !matches!(digits.len(), 8 | 10 | 12 | 14) || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let field = |from: usize, to: usize| digits.get(from..to).and_then(|field| field.parse().ok()).unwrap_or(0);
    let clock = if digits.len() > 8 { Some(clock(field(8, 10), field(10, 12), field(12, 14))?) } else { None };
    Some(Moment { day: Some(day_start(field(0, 4), field(4, 6), field(6, 8))?), clock, ..Moment::default() })
}

/// Reads the number of an hour or period, such as `7`, `02X`, `HE 7`, `H07`, `7.0`, `7E+00` or, for the seventh quarter hour, `H2Q3`.
pub fn count(text: &str) -> Option<(i64, Option<Mark>)> {
    if let Some(number) = text.contains("E+").then(|| number::either(text)).flatten() {
        return count(&number.to_string());
    }
    let dialect = Dialect { order: DateOrder::Ymd, dash_is_range: false };
    let mut cursor = Cursor { rest: text.trim_start_matches(|c: char| c.is_alphabetic() || " _".contains(c)), dialect };
    let (mut number, _) = cursor.digits(4)?;
    if cursor.eat(&['Q']) {
        number = 4 * (number - 1) + cursor.digits(1).filter(|(quarter, _)| (1..=4).contains(quarter))?.0;
    }
    if cursor.eat(&['.', ',']) {
        cursor.rest = cursor.rest.trim_start_matches('0');
    }
    cursor.skip(&[' ']);
    let mark = cursor.attempt(Cursor::mark);
    matches!(cursor.rest, "" | "h" | "時" | "시").then_some((number, mark))
}

pub fn clock(hours: i64, minutes: i64, seconds: i64) -> Option<i64> {
    Some(hours * HOUR + minutes * 60 + seconds).filter(|&clock| minutes < 60 && seconds <= 60 && clock <= DAY)
}

#[derive(Clone, Copy)]
struct Cursor<'a> {
    rest: &'a str,
    dialect: Dialect,
}

const SPACES: [char; 3] = [' ', '\u{a0}', '\u{202f}'];

impl<'a> Cursor<'a> {
    fn stamp(&mut self) -> Option<Stamp> {
        let from = self.moment()?;
        if self.rest.is_empty() {
            return Some(Stamp { from, to: None });
        }
        self.range_sign()?;
        let to = self.moment()?;
        self.rest.is_empty().then_some(Stamp { from, to: Some(to) })
    }

    /// `00 - 01`, perhaps after a date.
    fn hour_range(&mut self) -> Option<Stamp> {
        let mut from = Moment::default();
        self.attempt(|cursor| cursor.date(&mut from));
        self.skip(&SPACES);
        let (start, _) = self.digits(2)?;
        self.range_sign()?;
        let (end, _) = self.digits(2)?;
        from.clock = Some(clock(start, 0, 0)?);
        let to = Some(Moment { clock: Some(clock(end, 0, 0)?), ..Moment::default() });
        (self.rest.is_empty() && (end - start).rem_euclid(24) <= 2).then_some(Stamp { from, to })
    }

    fn range_sign(&mut self) -> Option<()> {
        self.skip(&SPACES);
        let found = self.eat(&['-', '–', '—', '/', '~', '〜', '～']) || self.keyword(&["to", "bis", "à", "tot"]);
        self.skip(&['-', '>', ' ', '\u{a0}']);
        found.then_some(())
    }

    fn moment(&mut self) -> Option<Moment> {
        if let Some(moment) = self.attempt(Self::digits_and_zone) {
            return Some(moment);
        }
        let mut moment = Moment::default();
        let dated = self
            .attempt(|cursor| cursor.date(&mut moment))
            .or_else(|| self.attempt(|cursor| cursor.weekday_and_date(&mut moment)));
        moment.clock = self.attempt(|cursor| {
            if dated.is_some() {
                cursor.skip(&[' ', '\u{a0}', ',', 'T', 't', '_', ':', '-', '@']);
                cursor.keyword(&["at", "um", "klo", "kl", "à"]);
                cursor.skip(&[' ', '.']);
            }
            cursor.time_of_day(&mut moment)
        });
        if dated.is_none() {
            moment.clock?;
            self.attempt(|cursor| {
                cursor.skip(&[' ', ',']);
                cursor.date(&mut moment)
            });
        }
        while !self.rest.is_empty() && self.attempt(|cursor| cursor.suffix(&mut moment)).is_some() {}
        Some(moment)
    }

    /// `20231105010000AD` or `202311050100+0100`. Without the zone it is a number.
    fn digits_and_zone(&mut self) -> Option<Moment> {
        let length = self.rest.bytes().take_while(u8::is_ascii_digit).count();
        let mut moment = compact(self.rest.get(..length).filter(|_| length >= 10)?)?;
        self.rest = &self.rest[length..];
        self.suffix(&mut moment).map(|()| moment)
    }

    /// `01/31`, `31.01.` or `Jan 31`, if a time of day follows.
    fn yearless_date(&mut self, moment: &mut Moment) -> Option<()> {
        let (month, day, doubt) = match self.digits(2) {
            Some((first, _)) => {
                let doubt = if self.rest.starts_with('.') { Doubt::Slight } else { Doubt::Open };
                self.eat(&['/', '.', '-', ' ']).then_some(())?;
                match self.digits(2) {
                    Some((second, _)) if self.dialect.order == DateOrder::Dmy => (second, first, doubt),
                    Some((second, _)) => (first, second, doubt),
                    None => (month(self.word())?, first, Doubt::None),
                }
            }
            None => {
                let month = month(self.word())?;
                self.skip(&[' ', '.', '-']);
                (month, self.digits(2)?.0, Doubt::None)
            }
        };
        self.eat(&['.', ',']);
        let mut ahead = *self;
        ahead.eat(&SPACES).then(|| ahead.skip(&SPACES))?;
        ahead.digits(2).filter(|_| ahead.eat(&[':']))?;
        (moment.day, moment.doubt, moment.is_yearless) = (Some(day_start(LEAP_YEAR, month, day)?), doubt, true);
        Some(())
    }

    fn weekday_and_date(&mut self, moment: &mut Moment) -> Option<()> {
        is_weekday(self.word()).then(|| self.skip(&[' ', ',', '.']))?;
        self.date(moment)
    }

    fn date(&mut self, moment: &mut Moment) -> Option<()> {
        if self.attempt(|cursor| cursor.yearless_date(moment)).is_some() {
            return Some(());
        }
        let start = self.rest;
        let (day, doubt) = match self.digits(8) {
            // A bare number is a date only if its column says so.
            Some((_, 8)) if self.rest.starts_with(['T', ' ', ':', '_', '-']) => {
                (compact(&start[..8])?.day?, Doubt::None)
            }
            Some(first) => self.date_from(first)?,
            None => {
                let month = month(self.word())?;
                self.skip(&[' ', '.', '-', '/']);
                let (day, _) = self.digits(2)?;
                self.keyword(&["st", "nd", "rd", "th"]);
                self.skip(&[' ', ',', '-', '/']);
                (day_start(year(self.digits(4)?)?, month, day)?, Doubt::None)
            }
        };
        (moment.day, moment.doubt) = (Some(day), doubt);
        Some(())
    }

    /// The rest of a date that begins with a number.
    fn date_from(&mut self, first: (i64, usize)) -> Option<(i64, Doubt)> {
        let dotted = self.rest.starts_with('.');
        let separated = self.eat(&['-', '/', '.', '年', '년']);
        self.skip(&SPACES);
        let (second, named) = match self.digits(2) {
            Some((second, _)) if separated && self.eat(&['-', '/', '.', '月', '월']) => (second, false),
            Some(_) => return None,
            None => (self.month_name()?, true),
        };
        self.skip(&SPACES);
        let third = self.digits(4)?;
        self.eat(&['日', '일', '.']);
        if first.1 == 4 {
            return Some((day_start(first.0, second, third.0)?, Doubt::None));
        }
        let day = match self.dialect.order {
            _ if named && third.1 == 4 => return Some((day_start(third.0, second, first.0)?, Doubt::None)),
            DateOrder::Ymd => day_start(year(first)?, second, third.0),
            DateOrder::Mdy if !named => day_start(year(third)?, first.0, second),
            _ => day_start(year(third)?, second, first.0),
        };
        Some((day?, if dotted || named { Doubt::Slight } else { Doubt::Open }))
    }

    fn month_name(&mut self) -> Option<i64> {
        self.keyword(&["st", "nd", "rd", "th", "er", "de"]);
        self.skip(&SPACES);
        let month = month(self.word())?;
        self.skip(&[' ', '.', ',', '-', '/']);
        self.keyword(&["de"]);
        Some(month)
    }

    fn time_of_day(&mut self, moment: &mut Moment) -> Option<i64> {
        let dated = moment.day.is_some();
        let (number, length) = self.digits(6)?;
        match length {
            4 if dated => return clock(number / 100, number % 100, 0),
            6 if dated => return clock(number / 10_000, number / 100 % 100, number % 100),
            3.. => return None,
            _ => {}
        }
        let inner_mark = self.attempt(|cursor| cursor.mark().filter(|_| cursor.rest.starts_with(':')));
        // Without a date, 12.30 is a number.
        let separators: &[char] = if dated { &[':', 'h', '時', '.'] } else { &[':', 'h', '時'] };
        let mut field =
            || self.attempt(|cursor| cursor.eat(separators).then(|| cursor.digits(2))?.map(|(field, _)| field));
        let (minutes, seconds) = (field(), field());
        let fraction =
            self.attempt(|cursor| (seconds.is_some() && cursor.eat(&['.', ','])).then(|| cursor.digits(12))?);
        let round_up = fraction.is_some_and(|(fraction, length)| 2 * fraction >= 10_i64.pow(length as u32));
        let hours = match self.attempt(Self::is_afternoon) {
            Some(afternoon) if number <= 12 => number % 12 + 12 * i64::from(afternoon),
            Some(false) => return None,
            None if minutes.is_none() && (!dated || self.rest.starts_with(['-', '/', '.'])) => return None,
            _ => number,
        };
        moment.mark = inner_mark;
        clock(hours, minutes.unwrap_or(0), seconds.unwrap_or(0) + i64::from(round_up))
    }

    fn is_afternoon(&mut self) -> Option<bool> {
        self.skip(&SPACES);
        let afternoon = self.eat(&['p', 'P']);
        (afternoon || self.eat(&['a', 'A'])).then(|| self.skip(&['.', ' ', '\u{a0}']))?;
        self.keyword(&["m"]).then(|| self.eat(&['.']))?;
        Some(afternoon)
    }

    /// An offset, a zone, a mark or a word such as "Uhr".
    fn suffix(&mut self, moment: &mut Moment) -> Option<()> {
        self.skip(&SPACES);
        if self.eat(&['(', '[']) {
            let (inside, after) = self.rest.split_once([')', ']'])?;
            self.rest = after;
            match moment.offset.or(Offset::parse(inside)) {
                None => moment.mark = Some(Self { rest: inside, ..*self }.mark()?),
                offset => moment.offset = offset,
            }
        } else if let Some(offset) = self.attempt(|cursor| cursor.offset(moment)) {
            moment.offset = moment.offset.or(Some(offset));
        } else if !self.keyword(&["uhr", "h", "hrs", "分", "時"]) {
            moment.mark = Some(self.mark()?);
        }
        Some(())
    }

    fn offset(&mut self, moment: &Moment) -> Option<Offset> {
        let start = self.rest;
        let name = self.word();
        // Atlantic Daylight, Eastern Standard and so on.
        if matches!(name.as_bytes(), [b'N' | b'A' | b'E' | b'C' | b'M' | b'P', b'S' | b'D']) {
            return Offset::parse(&format!("{name}T"));
        }
        let may_shift = match name {
            "" => moment.day.is_some() && moment.clock.is_some() || self.rest.starts_with('+'),
            _ => ["UTC", "GMT"].contains(&name),
        };
        let signs: &[char] = if self.dialect.dash_is_range { &['+'] } else { &['+', '-', '−'] };
        self.attempt(|cursor| {
            (may_shift && moment.offset.is_none() && cursor.eat(signs)).then(|| cursor.digits(4))??;
            cursor.attempt(|cursor| cursor.eat(&[':']).then(|| cursor.digits(2))?);
            (!cursor.rest.starts_with(['.', '-', ':'])).then_some(())
        });
        Offset::parse(&start[..start.len() - self.rest.len()])
    }

    fn mark(&mut self) -> Option<Mark> {
        if self.eat(&['*']) {
            return Some(Mark::Second);
        }
        match self.word() {
            "A" | "a" => Some(Mark::First),
            "B" | "b" | "X" | "x" => Some(Mark::Second),
            word => word.eq_ignore_ascii_case("DST").then_some(Mark::Dst),
        }
    }

    /// Runs `step`, and goes back if it fails.
    fn attempt<T>(&mut self, step: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let before = self.rest;
        step(self).or_else(|| {
            self.rest = before;
            None
        })
    }

    /// A number of at most `longest` digits, and how many it has.
    fn digits(&mut self, longest: usize) -> Option<(i64, usize)> {
        let length = self.rest.bytes().take_while(u8::is_ascii_digit).count();
        if length == 0 || length > longest {
            return None;
        }
        let (digits, rest) = self.rest.split_at(length);
        self.rest = rest;
        Some((digits.bytes().fold(0, |number, digit| number * 10 + i64::from(digit - b'0')), length))
    }

    fn word(&mut self) -> &'a str {
        let (word, rest) = self.rest.split_at(self.rest.find(|c: char| !c.is_alphabetic()).unwrap_or(self.rest.len()));
        self.rest = rest;
        word
    }

    fn keyword(&mut self, known: &[&str]) -> bool {
        let found = self.attempt(|cursor| {
            let word = cursor.word();
            known.iter().find(|known| known.eq_ignore_ascii_case(word))
        });
        found.is_some()
    }

    fn eat(&mut self, any_of: &[char]) -> bool {
        self.rest.strip_prefix(any_of).map(|rest| self.rest = rest).is_some()
    }

    fn skip(&mut self, any_of: &[char]) {
        self.rest = self.rest.trim_start_matches(any_of);
    }
}

fn year((number, length): (i64, usize)) -> Option<i64> {
    match length {
        4 => Some(number),
        2 => Some(number + if number < 70 { 2000 } else { 1900 }),
        _ => None,
    }
}
