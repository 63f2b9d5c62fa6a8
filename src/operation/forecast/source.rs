//! What is known of each series that must be forecast: from the step, the scenario and the run's own past.

use indexmap::IndexMap;

use super::ensemble::DAYS;
use crate::devices::{MicrogridUpdate, Told, Uncertain};
use crate::fields::{Fault, Range, Series, Values, Window};
use crate::model::Role;
use crate::operation::Calendar;
use crate::operation::ledger::{Ledger, Past};
use crate::scenario::Scenario;

pub struct Source<'a> {
    pub place: String,
    pub microgrid: usize,
    /// `None` for the demand, as is its role.
    pub device: Option<usize>,
    pub role: Option<Role>,
    /// The value in this slot; `None` where a device's own timetable stands.
    pub actual: Option<f64>,
    /// The scenario's series and forecast, unless the step gives them.
    pub own: Option<&'a Series>,
    pub own_forecast: Option<&'a Series>,
    /// The step's true values and its forecast, from this slot on.
    pub told: Vec<f64>,
    pub given: Vec<f64>,
    /// Whether the step gives nothing but this slot's value.
    pub is_bare: bool,
    /// Whether it is written down in advance.
    pub is_known: bool,
    /// The slots before the run's first.
    pub past: Past,
    /// The latest days, with this slot last.
    pub history: Vec<f64>,
    /// By how much the given forecast fell short in the slots before this one.
    pub errors: Vec<f64>,
}

/// Takes these series out of `updates`. Without a ledger, this is the run's first slot.
pub fn sources<'a>(
    scenario: &'a Scenario,
    updates: &mut IndexMap<String, MicrogridUpdate>,
    (calendar, window): (&Calendar, Window),
    ledger: Option<&Ledger>,
) -> Result<Vec<Source<'a>>, Fault> {
    let (mut sources, kept) = (Vec::new(), DAYS * calendar.slots_per_day());
    for (microgrid, grid) in scenario.tables.microgrids.iter().enumerate() {
        let update = updates.entry(grid.name.clone()).or_default();
        for (uncertain, told) in grid.uncertain().zip(grid.told(update)) {
            let mut source = Source::new(scenario, (microgrid, &grid.name), &uncertain, told, window)?;
            let (past, column) = match ledger {
                Some(_) if !source.past.actual.is_empty() => {
                    return Err(Fault::new(
                        format_args!("{}_past", source.place),
                        "belongs in a run's first step only",
                    ));
                }
                Some(ledger) => (&ledger.layout.pasts[sources.len()], Some(&ledger.tracks[sources.len()])),
                None => {
                    source.read_past(scenario, calendar, kept);
                    (&source.past, None)
                }
            };
            let latest = |before: &[f64], since: &[f64]| {
                let since = &since[since.len().saturating_sub(kept)..];
                [&before[before.len().saturating_sub(kept - since.len())..], since].concat()
            };
            let mut history = latest(&past.actual, column.map_or(&[], |track| &track.actual));
            let expected = latest(&past.expected, column.map_or(&[], |track| &track.expected));
            let errors = history.iter().rev().zip(expected.iter().rev()).map(|(actual, expected)| actual - expected);
            source.errors = errors.take_while(|error| !error.is_nan()).collect();
            source.errors.reverse();
            history.push(source.actual.unwrap_or(0.0));
            sources.push(Source { history, ..source });
        }
    }
    Ok(sources)
}

impl<'a> Source<'a> {
    fn new(
        scenario: &Scenario,
        (microgrid, name): (usize, &str),
        uncertain: &Uncertain<'a>,
        told: Told,
        window: Window,
    ) -> Result<Self, Fault> {
        let place = format!("microgrids.{name}.{}", uncertain.key);
        let range = if uncertain.device.is_some() { Range::NOT_NEGATIVE } else { Range::ANY };
        let is_bare = matches!((&told.actual, &told.forecast), (Some(Values::Constant(_)), None));
        let take = |values: &mut Option<Values>, key: &str, repeats: usize| {
            let values = match values.take() {
                None => return Ok(Vec::new()),
                Some(Values::Constant(value)) => vec![value; repeats],
                Some(Values::Slots(values)) => values,
            };
            let is_empty = values.is_empty() && key != "_past";
            let checked =
                if is_empty { Err("is empty; give at least one value".into()) } else { range.check_all(&values) };
            checked.map(|()| values).map_err(|cause| Fault::new(format_args!("{place}{key}"), cause))
        };
        let (given, past) = (take(told.forecast, "_forecast", window.slots)?, take(told.past, "_past", 1)?);
        let told = take(told.actual, "", 1)?;
        let own = uncertain.actual.filter(|_| told.is_empty());
        let actual = match own {
            Some(own) => {
                Some(scenario.values(own, Window { slots: 1, ..window }).map_err(|x| Fault::new(&place, x))?[0])
            }
            None if told.is_empty() && !(uncertain.is_optional && given.is_empty()) => {
                return Err(Fault::new(
                    place,
                    "is missing; send this slot's value with each step, or give it in the scenario",
                ));
            }
            None => told.first().copied(),
        };
        Ok(Self {
            microgrid,
            device: uncertain.device.map(|(device, _)| device),
            role: uncertain.device.map(|(_, role)| role),
            is_known: told.is_empty() && own.is_none_or(|own| scenario.recording(own).is_none()),
            own_forecast: uncertain.given.filter(|_| given.is_empty()),
            past: Past { actual: past, expected: Vec::new() },
            history: Vec::new(),
            errors: Vec::new(),
            place,
            actual,
            own,
            told,
            given,
            is_bare,
        })
    }

    /// What the files have of the slots before the start, back to their beginning or a gap.
    fn read_past(&mut self, scenario: &Scenario, calendar: &Calendar, kept: usize) {
        let read = |series: &Series| {
            let value =
                |ago| scenario.values(series, Window::new(Some(calendar.start - calendar.duration(ago)), 1)).ok();
            let mut values: Vec<f64> = (1..=kept).map_while(|ago| Some(value(ago)?[0])).collect();
            values.reverse();
            values
        };
        if let Some(own) = self.own.filter(|_| !self.is_known && self.past.actual.is_empty()) {
            self.past = Past { actual: read(own), expected: self.own_forecast.map_or_else(Vec::new, read) };
        }
        self.past.actual.drain(..self.past.actual.len().saturating_sub(kept));
    }
}
