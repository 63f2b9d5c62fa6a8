//! A time zone, by IANA name or as a fixed offset.

use std::fmt::{self, Display};
use std::str::FromStr;

use chrono::{DateTime, FixedOffset, NaiveDate, NaiveDateTime, NaiveTime, Utc};
use jiff::Timestamp;
use jiff::tz::{self, TimeZone};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::error::quoted;

pub(super) const HOUR: i64 = 3600;
pub(super) const DAY: i64 = 24 * HOUR;

/// An IANA name such as Europe/Berlin, or an offset such as +10:00.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "String", into = "String")]
pub enum Zone {
    #[default]
    Utc,
    Named(&'static TimeZone),
    Fixed(FixedOffset),
}

/// The instants, in seconds since 1970, at which a zone's clocks show some time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Shown {
    Once(i64),
    Twice(i64, i64),
    /// The clocks skip it. This is when they would have shown it.
    Never(i64),
}

impl Shown {
    pub fn first(self) -> i64 {
        let (Self::Once(instant) | Self::Twice(instant, _) | Self::Never(instant)) = self;
        instant
    }

    pub fn last(self) -> i64 {
        let (Self::Once(instant) | Self::Twice(_, instant) | Self::Never(instant)) = self;
        instant
    }
}

impl Zone {
    /// What the clocks show at `time`.
    pub fn local(self, time: DateTime<Utc>) -> NaiveDateTime {
        from_seconds(self.wall(time.timestamp())).naive_utc()
    }

    /// When the clocks first show `local`, or would have shown it if they skip it.
    pub fn instant(self, local: NaiveDateTime) -> DateTime<Utc> {
        from_seconds(self.first(local.and_utc().timestamp()))
    }

    /// When `day` begins.
    pub fn midnight(self, day: NaiveDate) -> DateTime<Utc> {
        self.instant(day.and_time(NaiveTime::MIN))
    }

    /// The zone that is always so many seconds east of Greenwich.
    pub(super) fn east(seconds: i64) -> Option<Self> {
        if seconds == 0 { Some(Self::Utc) } else { FixedOffset::east_opt(seconds.try_into().ok()?).map(Self::Fixed) }
    }

    pub(super) fn named(name: &str) -> Option<Self> {
        // The database keeps the rules. Leaking a handle of one word lets a zone be copied.
        let rules = tz::db().get(name).ok().filter(|rules| !rules.is_unknown())?;
        Some(if name.eq_ignore_ascii_case("UTC") { Self::Utc } else { Self::Named(Box::leak(Box::new(rules))) })
    }

    /// The ISO code of its country.
    pub(super) fn country(self) -> Option<String> {
        if let Self::Named(rules) = self { Some(rules.location()?.country().into()) } else { None }
    }

    /// The offsets in January and July of a year.
    pub(super) fn seasons(self, year: i32) -> [i64; 2] {
        [1, 7].map(|month| {
            NaiveDate::from_ymd_opt(year, month, 1).map_or(0, |day| self.offset(self.midnight(day).timestamp()))
        })
    }

    /// The zone without its summer time.
    pub(super) fn standard(self, year: i32) -> Self {
        let [january, july] = self.seasons(year);
        Self::east(january.min(july)).unwrap_or(self)
    }

    /// When the day of an instant began.
    pub(super) fn midnight_before(self, instant: i64) -> i64 {
        self.first(self.wall(instant).div_euclid(DAY) * DAY)
    }

    /// Seconds east of Greenwich at an instant.
    pub(super) fn offset(self, instant: i64) -> i64 {
        match self {
            Self::Utc => 0,
            Self::Named(rules) => {
                let nearest = if instant < 0 { Timestamp::MIN } else { Timestamp::MAX };
                rules.to_offset(Timestamp::from_second(instant).unwrap_or(nearest)).seconds().into()
            }
            Self::Fixed(offset) => offset.local_minus_utc().into(),
        }
    }

    /// The clock time at an instant, counted like an instant in seconds since 1970.
    pub(super) fn wall(self, instant: i64) -> i64 {
        instant + self.offset(instant)
    }

    pub(super) fn shown(self, wall: i64) -> Shown {
        let (before, after) = (wall - self.offset(wall - DAY), wall - self.offset(wall + DAY));
        if before == after {
            return Shown::Once(before);
        }
        match (self.wall(before) == wall, self.wall(after) == wall) {
            (true, true) => Shown::Twice(before, after),
            (true, false) => Shown::Once(before),
            (false, true) => Shown::Once(after),
            (false, false) => Shown::Never(before),
        }
    }

    pub(super) fn first(self, wall: i64) -> i64 {
        self.shown(wall).first()
    }
}

/// The time so many seconds after 1970 began, or the nearest that exists.
pub(super) fn from_seconds(seconds: i64) -> DateTime<Utc> {
    let nearest = if seconds < 0 { DateTime::<Utc>::MIN_UTC } else { DateTime::<Utc>::MAX_UTC };
    DateTime::from_timestamp(seconds, 0).unwrap_or(nearest)
}

/// An instant as `2019-10-25T22:00:00Z`.
pub fn utc_text(seconds: i64) -> String {
    from_seconds(seconds).to_rfc3339_opts(chrono::SecondsFormat::Secs, true)
}

/// Reads `+10`, `-0530` or `+05:45` as seconds east of Greenwich.
pub(super) fn parse_offset(text: &str) -> Option<i32> {
    let digits = text.strip_prefix(['+', '-', '−'])?;
    if !digits.bytes().all(|byte| byte.is_ascii_digit() || byte == b':') {
        return None;
    }
    let (hours, minutes) = match digits.split_once(':') {
        Some(parts) => parts,
        None if digits.len() > 2 => digits.split_at(digits.len() - 2),
        None => (digits, "0"),
    };
    let (hours, minutes): (i32, i32) = (hours.parse().ok()?, minutes.parse().ok()?);
    let sign = if text.starts_with('+') { 1 } else { -1 };
    (hours <= 14 && minutes < 60).then(|| sign * (hours * 3600 + minutes * 60))
}

impl FromStr for Zone {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let name = text.trim().to_lowercase().replace(' ', "_");
        let offset = name.strip_prefix("utc").or(name.strip_prefix("gmt")).unwrap_or(&name);
        if let Some(offset) = parse_offset(offset).and_then(FixedOffset::east_opt) {
            return Ok(Self::Fixed(offset));
        }
        if let Some(zone) = Self::named(&name) {
            return Ok(zone);
        }
        let distance = |known: &String| {
            let known = known.to_lowercase();
            let city = known.rsplit('/').next().unwrap_or_default();
            strsim::levenshtein(&known, &name).min(strsim::levenshtein(city, &name))
        };
        let known = tz::db().available().map(|known| known.to_string());
        let near = (5..40).contains(&name.len()).then(|| known.min_by_key(distance)).flatten();
        let example = near.filter(|zone| distance(zone) <= 2).unwrap_or("Europe/Berlin".into());
        let text = quoted(text);
        Err(format!("{text} is not a time zone; give an IANA name such as {example}, or an offset such as +10:00"))
    }
}

impl Display for Zone {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Utc => formatter.write_str("UTC"),
            Self::Named(rules) => formatter.write_str(rules.iana_name().unwrap_or_default()),
            Self::Fixed(offset) => offset.fmt(formatter),
        }
    }
}

impl TryFrom<String> for Zone {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<Zone> for String {
    fn from(zone: Zone) -> Self {
        zone.to_string()
    }
}
