//! Names of months, weekdays and time zones.

use chrono::{Datelike, NaiveDate};
use itertools::Itertools;

use super::words::{CAVEAT, ZONE, bare, fold, words};
use crate::series::zone::{DAY, Zone, from_seconds, parse_offset};

const MONTHS: [&str; 12] = [
    "january januar janvier enero gennaio januari janeiro janner",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz maerz mrz mars marzo maart mrt marco marts",
    "april avril abril aprile",
    "may mai mayo maggio mei maio maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro desember",
];

const WEEKDAYS: &str = "monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch donnerstag \
     freitag samstag sonntag lundi mardi mercredi jeudi vendredi samedi dimanche";

/// The month of a name or of its first three letters or more.
pub fn month(word: &str) -> Option<i64> {
    if word.len() < 3 {
        return None;
    }
    let word = if word.is_ascii() { word.to_ascii_lowercase() } else { fold(word) };
    let mut months = (1..).zip(MONTHS).filter(|(_, names)| names.split(' ').any(|name| name.starts_with(&word)));
    let (month, _) = months.next()?;
    (word != "jui").then_some(month)
}

pub fn is_weekday(word: &str) -> bool {
    let begins = |name: &str| name.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
    word.len() >= 2 && WEEKDAYS.split(' ').any(begins)
}

/// The clock time, in seconds since 1970, at which a day begins. Years far from ours are typing errors or no years.
pub fn day_start(year: i64, month: i64, day: i64) -> Option<i64> {
    const DAYS_TO_1970: i64 = 719_163;
    if !(1900..2200).contains(&year) {
        return None;
    }
    let date = NaiveDate::from_ymd_opt(year as i32, month.try_into().ok()?, day.try_into().ok()?)?;
    Some((i64::from(date.num_days_from_ce()) - DAYS_TO_1970) * DAY)
}

/// A clock time as `2019-10-27 02:00`.
pub fn wall_text(wall: i64) -> String {
    from_seconds(wall).format("%Y-%m-%d %H:%M").to_string()
}

/// Seconds since midnight as `24:00:00`.
pub fn clock_text(seconds: i64) -> String {
    format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)
}

/// How a stamp states its distance from UTC.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Offset {
    Seconds(i32),
    /// A place in [`AMBIGUOUS`].
    Abbreviation(u8),
}

const ABBREVIATIONS: &str = "Z+0 UTC+0 GMT+0 WET+0 WEST+1 CET+1 CEST+2 MEZ+1 MESZ+2 EET+2 EEST+3 MSK+3 TRT+3 WAT+1 \
    SAST+2 EAT+3 PKT+5 SGT+8 HKT+8 JST+9 KST+9 AWST+8 ACST+9:30 ACDT+10:30 AEST+10 AEDT+11 NZST+12 NZDT+13 BRT-3 \
    NST-3:30 NDT-2:30 ADT-3 CDT-5 MST-7 MDT-6 PDT-7 AKST-9 AKDT-8 HST-10";

/// Abbreviations of which the time zone picks the meaning, in hours east of Greenwich.
const AMBIGUOUS: [(&str, &[f32]); 7] = [
    ("BST", &[1.0, 6.0]),
    ("IST", &[5.5, 1.0, 2.0]),
    ("AST", &[-4.0, 3.0]),
    ("EST", &[-5.0, 10.0]),
    ("EDT", &[-4.0, 11.0]),
    ("CST", &[-6.0, 8.0, 9.5]),
    ("PST", &[-8.0, 8.0]),
];

impl Offset {
    /// Reads `Z`, `+01:00`, `UTC-5` or `CEST`.
    pub fn parse(text: &str) -> Option<Self> {
        let (name, shift) = text.split_at(text.find(|c: char| !c.is_ascii_alphabetic()).unwrap_or(text.len()));
        let is_name = |known: &str| known.eq_ignore_ascii_case(name);
        if !shift.trim_start().is_empty() {
            let is_universal = ["", "Z", "UTC", "GMT"].into_iter().any(is_name);
            return parse_offset(shift.trim_start()).filter(|_| is_universal).map(Self::Seconds);
        }
        let mut abbreviations = ABBREVIATIONS.split(' ').filter_map(|known| known.split_at_checked(name.len()));
        let seconds = abbreviations.find_map(|(known, shift)| is_name(known).then(|| parse_offset(shift))?);
        let ambiguous = || AMBIGUOUS.iter().position(|(known, _)| is_name(known));
        seconds.map(Self::Seconds).or_else(|| Some(Self::Abbreviation(ambiguous()? as u8)))
    }

    /// Seconds east of Greenwich at a clock time, or the abbreviation if `zone` cannot tell its meaning.
    pub fn seconds(self, zone: Zone, wall: i64) -> Result<i64, &'static str> {
        let (name, meanings) = match self {
            Self::Seconds(seconds) => return Ok(seconds.into()),
            Self::Abbreviation(index) => AMBIGUOUS[usize::from(index)],
        };
        let mut meanings = meanings.iter().map(|hours| (hours * 3600.0) as i64);
        let usual = meanings.clone().next().filter(|_| !matches!(name, "IST" | "CST"));
        let own = zone.offset(wall);
        meanings.find(|meaning| (meaning - own).abs() <= 3600 && (name != "IST" || own != 0)).or(usual).ok_or(name)
    }
}

/// Names that headers use for a zone with its clock changes.
const REGIONS: [(&str, &str); 7] = [
    ("cet cest mez mesz", "Europe/Brussels"),
    ("eet eest", "Europe/Helsinki"),
    ("bst", "Europe/London"),
    ("ept edt eastern", "America/New_York"),
    ("cpt cdt", "America/Chicago"),
    ("mpt mdt", "America/Denver"),
    ("ppt pdt pacific", "America/Los_Angeles"),
];

/// The zone that the header of a time column names.
pub fn zone_in_header(header: &str) -> Option<Zone> {
    let upper = header.to_ascii_uppercase();
    let shift = upper.split_once("UTC").or(upper.split_once("GMT")).and_then(|(_, after)| {
        let after: String = after.chars().filter(|&c| c != ' ').collect();
        parse_offset(after.split(|c: char| !c.is_ascii_digit() && !"+-:".contains(c)).next()?)
    });
    let words = words(header);
    let region =
        || REGIONS.iter().find(|(names, _)| names.split(' ').any(|name| words.iter().any(|word| word == name)));
    let fixed = || {
        let abbreviations = words.iter().filter(|word| !["z", "west", "eat", "wet", "wat"].contains(&word.as_str()));
        abbreviations.filter_map(|word| Offset::parse(word)?.seconds(Zone::default(), 0).ok()).next()
    };
    match shift {
        Some(seconds) => Zone::east(seconds.into()),
        None => region().and_then(|(_, name)| Zone::named(name)).or_else(|| Zone::east(fixed()?)),
    }
}

/// The zone that a sentence names. Abbreviations count only in capitals, since `est` and `cet` are also words.
pub fn zone_in_prose(text: &str) -> Option<Zone> {
    if let Some((_, hours)) = text.split_once([':', ',']).filter(|(name, _)| bare(name) == "timezone")
        && let Ok(hours @ -12.0..=14.0) = hours.trim().parse::<f64>()
    {
        return Zone::east((hours * 3600.0) as i64);
    }
    let tokens = text.split(|c: char| !c.is_alphanumeric() && !"/_+-:".contains(c));
    let tokens: Vec<&str> =
        tokens.map(|token| token.trim_matches([':', '/'])).filter(|token| !token.is_empty()).collect();
    let is_clock = |token: &&str| token.starts_with(|c: char| c.is_ascii_digit()) && token.contains(':');
    // Windows names a zone with summer time by its winter offset: "(UTC+01:00) Amsterdam".
    let is_windows_name = ["(UTC", "(GMT"]
        .iter()
        .filter_map(|start| text.split_once(start)?.1.split_once(") "))
        .any(|(offset, place)| !offset.is_empty() && place.starts_with(char::is_uppercase));
    if tokens.iter().any(is_clock) || is_windows_name {
        return None;
    }
    if let Some(zone) = tokens.iter().filter(|token| token.contains('/')).find_map(|token| Zone::named(token)) {
        return Some(zone);
    }
    let is_abbreviation = |token: &&str| !token.contains(char::is_lowercase) || ["utc", "gmt"].contains(token);
    let zone = match zone_in_header(&tokens.iter().copied().filter(is_abbreviation).join(" ")) {
        None if ZONE.occurs_in(text) || words(text).contains(&"zone".into()) => {
            Zone::east(tokens.iter().find_map(|token| parse_offset(token).filter(|_| token.contains(':')))?.into())
        }
        zone => zone,
    };
    zone.filter(|zone| matches!(zone, Zone::Named(_)) || !CAVEAT.occurs_in(text))
}
