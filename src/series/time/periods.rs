//! Hours and periods that are numbered within their day.

use std::collections::BTreeMap;

use super::clock_change::NO_TIME;
use super::entries::{Entries, Entry, USUAL_STEPS};
use crate::series::cells::calendar::{Offset, wall_text};
use crate::series::cells::stamp::Mark;
use crate::series::error::{ReadError, Result};
use crate::series::layout::Count;
use crate::series::notes::Notes;
use crate::series::options::Stamps;
use crate::series::zone::{DAY, HOUR, Zone};

/// What is known of the numbering before looking at the numbers.
pub struct Numbering {
    pub columns: Count,
    pub zone: Zone,
    pub stamps: Option<Stamps>,
    pub step: Option<i64>,
}

/// The numbers that one day has.
#[derive(Default)]
struct DayCounts {
    /// The periods that have a value, in rising order.
    periods: Vec<i64>,
    /// The highest period with a value other than zero, which is how tables pad a short day.
    last_in_use: i64,
    has_marks: bool,
}

impl DayCounts {
    fn last(&self) -> i64 {
        self.periods.last().copied().unwrap_or(0)
    }

    /// Whether a day of `length` numbers its periods by the clock, skipping or repeating some, or counts straight on.
    fn follow_the_clock(&self, length: i64, step: i64) -> bool {
        let has_repeats = || self.periods.windows(2).any(|pair| pair[0] == pair[1]);
        match length - DAY {
            0 => true,
            ..0 => self.last_in_use * step > length,
            _ => self.last() * step <= DAY && (self.has_marks || has_repeats() || self.last() * step == DAY),
        }
    }
}

impl Numbering {
    /// Gives each entry its time of day, and drops the rows that pad a day. Returns what the times mark, and the step.
    pub fn apply(&self, entries: &mut Entries, values: &[f64], notes: &mut Notes) -> Result<(Stamps, Option<i64>)> {
        let first = self.first_number(entries)?;
        if self.columns.minute.is_some() || (self.columns.is_hour && first == 0 && self.columns.part.is_none()) {
            return Ok((self.by_clock(entries, first, notes), self.step));
        }
        let (lowest_part, parts) = self.parts(&entries.counts)?;
        let period =
            |(number, part): (i32, i32)| (i64::from(number) - first) * parts + i64::from(part) - lowest_part + 1;
        let periods: Vec<i64> = entries.counts.iter().copied().map(period).collect();
        let days = days(&entries.times, &periods, values);
        let step = if self.columns.is_hour { HOUR / parts } else { self.step(&days, &periods)? };
        notes.add(format!(
            "number {first} is the {} that begins at midnight; periods last {} min",
            if self.columns.is_hour { "hour" } else { "period" },
            step as f64 / 60.0
        ));
        for ((entry, period), value) in entries.times.iter_mut().zip(periods).zip(values) {
            let day = entry.wall;
            let (midnight, length) = self.day_at(entry);
            let by_clock = days[&day].follow_the_clock(length, step);
            entry.wall += period * step;
            if !by_clock && entry.offset.is_none() {
                entry.offset = Some(Offset::Seconds((day - midnight) as i32));
            }
            if period * step > if by_clock { DAY } else { length } && (entry.offset.is_none() || !by_clock) {
                if value.abs() > 0.0 {
                    let (date, hours) = (&wall_text(day)[..10], length as f64 / HOUR as f64);
                    let cause = format!("{date} has more periods than fit its {hours} hours in {}", self.zone);
                    return Err(ReadError::new(cause).settled_by("time_zone", ["ZONE"]));
                }
                entry.wall = NO_TIME;
            }
        }
        Ok((Stamps::End, Some(step)))
    }

    /// When the entry's day begins, and how long it is.
    fn day_at(&self, entry: &Entry) -> (i64, i64) {
        let midnight = self.zone.first(entry.wall);
        (midnight, if entry.offset.is_some() { DAY } else { self.zone.first(entry.wall + DAY) - midnight })
    }

    /// Whether the day's first hour or period is numbered 0 or 1.
    fn first_number(&self, entries: &Entries) -> Result<i64> {
        let counts = &entries.counts;
        let is_short_day = counts.len() == 23 && entries.times.iter().all(|entry| self.day_at(entry).1 == DAY - HOUR);
        let has = |wanted: &dyn Fn(i32) -> bool| counts.iter().any(|&(number, _)| wanted(number));
        match self.stamps {
            _ if has(&|number| number == 0) => Ok(0),
            _ if !self.columns.is_hour => Ok(1),
            Some(Stamps::Start) => Ok(0),
            Some(Stamps::End) if self.columns.minute.is_some() && !has(&|number| number >= 24) => Ok(0),
            Some(Stamps::End) => Ok(1),
            None if is_short_day || has(&|number| number >= 24) => Ok(1),
            None if self.columns.minute.is_some() => Ok(0),
            None => Err(ReadError::new("the hours include neither 0 nor 24, so hour 1 may begin or end at 01:00")
                .settled_by("stamps", ["start", "end"])),
        }
    }

    /// Reads hours and minutes as a clock shows them.
    fn by_clock(&self, entries: &mut Entries, first: i64, notes: &mut Notes) -> Stamps {
        let closing = entries.counts.iter().any(|&(_, minute)| minute == 60);
        for (entry, &(hour, minute)) in entries.times.iter_mut().zip(&entries.counts) {
            entry.wall += (i64::from(hour) - first) * HOUR + i64::from(minute) * 60;
        }
        if first == 1 {
            notes.add("hour 1 is the hour that begins at midnight");
        }
        let stamps = self.stamps.unwrap_or(if closing { Stamps::End } else { Stamps::Start });
        notes
            .add(format!("the hour marks the {} of its interval", if stamps == Stamps::End { "end" } else { "start" }));
        stamps
    }

    /// The lowest number of a part of an hour, and how many parts there are.
    fn parts(&self, counts: &[(i32, i32)]) -> Result<(i64, i64)> {
        let parts = || counts.iter().map(|&(_, part)| i64::from(part));
        let lowest = parts().min().unwrap_or(0).min(1);
        match parts().max().unwrap_or(0) - lowest + 1 {
            count @ (1 | 2 | 4 | 6 | 12) => Ok((lowest, count)),
            count => Err(fault!("an hour has {count} numbered parts, not 2, 4, 6 or 12")),
        }
    }

    /// The length of a period, from how many a day has.
    fn step(&self, days: &BTreeMap<i64, DayCounts>, periods: &[i64]) -> Result<i64> {
        if let Some(step) = self.step {
            return Ok(step);
        }
        let step_of =
            |last: i64| USUAL_STEPS.into_iter().find(|step| [DAY - HOUR, DAY, DAY + HOUR].contains(&(last * step)));
        let last = periods.iter().copied().max().unwrap_or(0);
        let unknown = |cause| ReadError::new(cause).settled_by("step_minutes", ["MINUTES"]);
        let step =
            step_of(last).ok_or_else(|| unknown(format!("periods run to {last}, which does not tell their length")))?;
        let whole_days = days.iter().rev().skip(1).map(|(&day, counts)| (day, counts.last()));
        match whole_days.filter(|&(_, last)| step_of(last).is_some_and(|other| other != step)).nth(1) {
            Some((day, other)) => Err(fault!(
                "{} has {other} periods and other days have {last}; save each resolution as a file of its own",
                &wall_text(day)[..10]
            )),
            None => Ok(step),
        }
    }
}

fn days(times: &[Entry], periods: &[i64], values: &[f64]) -> BTreeMap<i64, DayCounts> {
    let mut days = BTreeMap::<i64, DayCounts>::new();
    for ((entry, &period), value) in times.iter().zip(periods).zip(values) {
        let day = days.entry(entry.wall).or_default();
        day.periods.extend((!value.is_nan()).then_some(period));
        day.last_in_use = day.last_in_use.max(if value.abs() > 0.0 { period } else { 0 });
        day.has_marks |= entry.mark.is_some_and(|mark| mark != Mark::Dst);
    }
    days.values_mut().for_each(|day| day.periods.sort_unstable());
    days
}
