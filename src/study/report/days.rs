//! Charts of one day, with the values of all days packed beside them for the page's script.

use std::ops::Range;

use chrono::NaiveDate;
use serde::Serialize;

use super::subjects::Subject;
use super::timeline::{Grain, Timeline, minutes};
use crate::operation::ledger::Ledger;
use crate::study::plot::Axis;

const DIGITS: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";

pub struct Days {
    all: Timeline,
    /// The steps of each local day.
    days: Vec<(NaiveDate, Range<usize>)>,
    shown: usize,
    zone: String,
}

#[derive(Serialize)]
pub struct DayChart {
    pub svg: String,
    pub packed: String,
}

#[derive(Serialize)]
pub struct Picker {
    shown: NaiveDate,
    /// Each day with its first step.
    days: Vec<(NaiveDate, usize)>,
    /// The minute of the day at which each step begins, packed.
    minutes: String,
    zone: String,
    step_name: Option<String>,
}

impl Days {
    /// Without scripts the page shows the day of `slot`.
    pub fn new(ledger: &Ledger, grain: Grain, slot: usize) -> Self {
        let (all, calendar) = (Timeline::new(ledger, grain), ledger.calendar());
        let mut days: Vec<(NaiveDate, Range<usize>)> = Vec::new();
        for steps in all.steps.chunk_by(|left, right| left.1.date() == right.1.date()) {
            let first = days.last().map_or(0, |(_, before)| before.end);
            days.push((steps[0].1.date(), first..first + steps.len()));
        }
        let shown = days.iter().position(|(date, _)| *date == calendar.local(slot).date()).unwrap_or(0);
        Self { all, days, shown, zone: calendar.zone.to_string() }
    }

    /// Its axis fits every day, so days can be compared and the script need not lay it out again.
    pub fn chart(&self, subject: &Subject) -> DayChart {
        let (low, high) = subject.chart(&self.all, Axis::linear(""), Axis::linear("")).extent().unwrap_or_default();
        let (date, steps) = &self.days[self.shown];
        let day = self.all.part(steps.clone());
        let x = day.axis(format!("{date}, {}", self.zone), 9);
        let svg = subject.chart(&day, x, subject.axis.clone().covering(low).covering(high)).size(480.0, 160.0).svg();
        let packed: Vec<_> = subject.curves.iter().map(|curve| pack(&curve.on(&self.all))).collect();
        DayChart { svg, packed: packed.join(" ") }
    }

    pub fn picker(&self) -> Picker {
        let minute_of_day: Vec<_> =
            self.all.steps.iter().map(|(_, time)| minutes(*time).rem_euclid(1440) as f64).collect();
        Picker {
            shown: self.days[self.shown].0,
            days: self.days.iter().map(|(date, steps)| (*date, steps.start)).collect(),
            minutes: pack(&minute_of_day),
            zone: self.zone.clone(),
            step_name: self.all.step_name(),
        }
    }
}

/// `EXPONENT:DIGITS`. The values, to four digits of the largest, are whole multiples of ten to the exponent.
/// Each is stored as its difference from the one before: sign in the lowest bit, five bits to a character,
/// lowest first, with the sixth bit set where more follow. `unpack` in days.js reads it.
fn pack(values: &[f64]) -> String {
    let largest = values.iter().fold(1e-30, |largest: f64, value| largest.max(value.abs()));
    let exponent = largest.log10().floor() as i32 - 3;
    let (mut text, mut before) = (format!("{exponent}:"), 0);
    for value in values {
        let whole = (value / 10f64.powi(exponent)).round() as i16;
        let change = i32::from(whole) - i32::from(before);
        let mut bits = (change.unsigned_abs() << 1 | u32::from(change < 0)) as usize;
        while bits >= 32 {
            text.push(DIGITS[32 + bits % 32].into());
            bits /= 32;
        }
        text.push(DIGITS[bits].into());
        before = whole;
    }
    text
}
