//! The period cut into steps that are few enough to draw.

use std::ops::Range;

use chrono::{Datelike, NaiveDateTime, TimeDelta, Timelike};

use crate::operation::ledger::Ledger;
use crate::study::plot::Axis;

/// About one for each pixel.
const MOST_STEPS: usize = 750;

/// Ways to place ticks, finest first: a number that changes where one stands, and its text.
type TickRule = (fn(NaiveDateTime) -> i64, &'static str);
const TICK_RULES: [TickRule; 10] = [
    (|time| minutes(time) / 60, "%H:%M"),
    (|time| minutes(time) / 180, "%H:%M"),
    (|time| minutes(time) / 720, "%a %H:%M"),
    (day, "%a %-d %b"),
    (|time| day(time) / 3, "%-d %b"),
    (|time| (day(time) - 1) / 7, "%-d %b"),
    (month, "%b %Y"),
    (|time| month(time) / 3, "%b %Y"),
    (|time| time.year().into(), "%Y"),
    (|time| (time.year() / 5).into(), "%Y"),
];

pub fn minutes(time: NaiveDateTime) -> i64 {
    time.and_utc().timestamp().div_euclid(60)
}

fn day(time: NaiveDateTime) -> i64 {
    time.num_days_from_ce().into()
}

fn month(time: NaiveDateTime) -> i64 {
    12 * i64::from(time.year()) + i64::from(time.month0())
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Grain {
    Slot,
    Hour,
    Days(i64),
}

/// How the slots of a step become one value.
#[derive(Clone, Copy)]
pub enum Reduction {
    Mean,
    Lowest,
    Highest,
    Last,
}

pub struct Timeline {
    pub grain: Grain,
    /// The slots of each step, and the local time at which it begins.
    pub steps: Vec<(Range<usize>, NaiveDateTime)>,
}

impl Timeline {
    pub fn new(ledger: &Ledger, grain: Grain) -> Self {
        let calendar = ledger.calendar();
        let first_day = day(calendar.local(0));
        let key = |slot: usize, time: NaiveDateTime| match grain {
            Grain::Slot => slot as i64,
            // In UTC, so that a repeated hour stays two.
            Grain::Hour => (calendar.time(slot).timestamp() / 60 - i64::from(time.minute())).div_euclid(60),
            Grain::Days(days) => (day(time) - first_day) / days,
        };
        let (mut steps, mut latest): (Vec<(Range<usize>, _)>, _) = (Vec::new(), None);
        for slot in 0..ledger.slots {
            let time = calendar.local(slot);
            let is_same = latest.replace(key(slot, time)) == latest;
            match steps.last_mut() {
                Some((slots, _)) if is_same => slots.end += 1,
                _ => steps.push((slot..slot + 1, time)),
            }
        }
        Self { grain, steps }
    }

    /// The finest that fits one chart.
    pub fn overview(ledger: &Ledger) -> Self {
        let hours = ledger.slots as f64 * ledger.calendar().horizon.hours();
        let days = (hours / 24.0) as usize;
        let grain = match days {
            _ if ledger.slots <= MOST_STEPS => Grain::Slot,
            _ if hours <= MOST_STEPS as f64 => Grain::Hour,
            ..=400 => Grain::Days(1),
            _ => Grain::Days(7 * days.div_ceil(7 * MOST_STEPS) as i64),
        };
        Self::new(ledger, grain)
    }

    /// For several lines that cross, which are a tangle over many days.
    pub fn calmer(&self, ledger: &Ledger) -> Self {
        let is_tangled = self.grain == Grain::Days(1) && self.steps.len() > 90;
        Self::new(ledger, if is_tangled { Grain::Days(7) } else { self.grain })
    }

    pub fn part(&self, steps: Range<usize>) -> Self {
        Self { grain: self.grain, steps: self.steps[steps].into() }
    }

    pub fn reduce(&self, values: &[f64], reduction: Reduction) -> Vec<f64> {
        let one = |values: &[f64]| match reduction {
            Reduction::Mean => values.iter().sum::<f64>() / values.len() as f64,
            Reduction::Lowest => values.iter().copied().fold(f64::INFINITY, f64::min),
            Reduction::Highest => values.iter().copied().fold(f64::NEG_INFINITY, f64::max),
            Reduction::Last => values[values.len() - 1],
        };
        self.steps.iter().map(|(slots, _)| one(&values[slots.clone()])).collect()
    }

    /// What one step covers, unless it is a slot.
    pub fn step_name(&self) -> Option<String> {
        match self.grain {
            Grain::Slot => None,
            Grain::Hour => Some("hour".into()),
            Grain::Days(1) => Some("day".into()),
            Grain::Days(7) => Some("week".into()),
            Grain::Days(days) => Some(format!("{} weeks", days / 7)),
        }
    }

    pub fn axis(&self, label: String, most_ticks: usize) -> Axis {
        let name = if matches!(self.grain, Grain::Days(_)) { "%a %-d %b %Y" } else { "%a %-d %b %H:%M" };
        let names = self.steps.iter().map(|(_, time)| time.format(name).to_string()).collect();
        let rules = &TICK_RULES[if matches!(self.grain, Grain::Days(_)) { 3 } else { 0 }..];
        let ticks = rules.iter().map(|rule| self.ticks(*rule)).find(|ticks| ticks.len() <= most_ticks);
        Axis::slots(label, names, ticks.unwrap_or_default())
    }

    /// A step of several days may hold a tick on any of them.
    fn ticks(&self, (key, text): TickRule) -> Vec<(f64, String)> {
        let parts = if let Grain::Days(days) = self.grain { days } else { 1 };
        let part = |step: usize, part: i64| {
            (step as f64 + part as f64 / parts as f64, self.steps[step].1 + TimeDelta::days(part))
        };
        let places = (0..self.steps.len()).flat_map(|step| (0..parts).map(move |day| part(step, day)));
        let before =
            std::iter::once(self.steps[0].1 - TimeDelta::minutes(1)).chain(places.clone().map(|place| place.1));
        let changes = places.zip(before).filter(|((_, time), before)| key(*time) != key(*before));
        changes.map(|((at, time), _)| (at, time.format(text).to_string())).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_month_begins_inside_its_week() {
        let monday: NaiveDateTime = "2024-01-22T00:00:00".parse().unwrap();
        let steps = (0..3).map(|week| (0..1, monday + TimeDelta::weeks(week))).collect();
        let ticks = Timeline { grain: Grain::Days(7), steps }.ticks((month, "%-d %b"));
        assert_eq!(ticks, [(1.0 + 3.0 / 7.0, "1 Feb".to_owned())]);
    }
}
