//! What was carried out, slot by slot. It is the only part of a run that grows.

mod book;
mod layout;
mod warnings;

pub use book::{Book, DeviceBook, Flow, LimitBook};
pub use layout::{Extra, InputFile, Layout, Past};
pub use warnings::{Warning, Warnings};

use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Calendar;
use crate::devices;
use crate::methods::Status;
use crate::model::{Kind, Role};

/// A ledger keeps every value in memory; this many take 2 GB.
pub const MOST_VALUES: usize = 250_000_000;

#[derive(Clone)]
pub struct Ledger {
    pub layout: Arc<Layout>,
    pub slots: usize,
    /// The values of one slot.
    pub width: usize,
    pub books: Vec<Book>,
    pub limits: Vec<LimitBook>,
    /// For each series that is forecast.
    pub tracks: Vec<Track>,
    /// Not a number in a slot where no plan was made.
    rounds: Vec<f64>,
    nash_gap: Vec<f64>,
    converged: Vec<f64>,
    /// The latest slot's are apart, as a settlement may replace them.
    pub latest_warnings: Vec<String>,
    pub earlier_warnings: Warnings,
}

/// A series, and what a given forecast first said of it; not a number where there was none.
#[derive(Clone, Default)]
pub struct Track {
    pub actual: Vec<f64>,
    pub expected: Vec<f64>,
}

/// How the planning of one horizon went.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Planning {
    pub first_slot: usize,
    pub status: Status,
    pub rounds: usize,
    pub nash_gap: f64,
}

/// A ledger in a message. Its form may change from release to release.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Transcript {
    layout: serde_json::Value,
    rows: Vec<Vec<Option<f64>>>,
    warnings: serde_json::Value,
}

impl Ledger {
    pub fn new(layout: Arc<Layout>) -> Self {
        let mut ledger = Self {
            slots: 0,
            width: 0,
            books: layout.microgrids.iter().map(|grid| Book::new(grid, &layout.extras)).collect(),
            limits: layout.limits.iter().map(|name| LimitBook { name: name.clone(), ..LimitBook::default() }).collect(),
            tracks: vec![Track::default(); layout.pasts.len()],
            rounds: Vec::new(),
            nash_gap: Vec::new(),
            converged: Vec::new(),
            latest_warnings: Vec::new(),
            earlier_warnings: Warnings::default(),
            layout,
        };
        ledger.width = ledger.columns().count();
        ledger
    }

    pub fn calendar(&self) -> &Calendar {
        &self.layout.calendar
    }

    /// State files hold rows in this order.
    fn columns(&mut self) -> impl Iterator<Item = &mut Vec<f64>> {
        let limits =
            self.limits.iter_mut().flat_map(|LimitBook { value, min, max, price, .. }| [value, min, max, price]);
        let tracks = self.tracks.iter_mut().flat_map(|Track { actual, expected }| [actual, expected]);
        let plans = [&mut self.rounds, &mut self.nash_gap, &mut self.converged];
        plans.into_iter().chain(self.books.iter_mut().flat_map(Book::columns)).chain(limits).chain(tracks)
    }

    pub fn row(&mut self, slot: usize) -> Vec<f64> {
        self.columns().map(|column| column[slot]).collect()
    }

    /// Adds a slot. Values that `row` lacks are not numbers.
    pub fn push(&mut self, row: impl IntoIterator<Item = f64>, warnings: Vec<String>) {
        let (time, mut row) = (self.calendar().time(self.slots.saturating_sub(1)), row.into_iter());
        self.earlier_warnings.add(time, std::mem::replace(&mut self.latest_warnings, warnings));
        self.columns().for_each(|column| column.push(row.next().unwrap_or(f64::NAN)));
        self.slots += 1;
    }

    pub(super) fn add_horizon(&mut self, Planning { first_slot, status, rounds, nash_gap }: Planning) {
        self.rounds[first_slot] = rounds as f64;
        self.nash_gap[first_slot] = nash_gap;
        self.converged[first_slot] = f64::from(status == Status::Converged);
    }

    pub fn horizons(&self) -> impl Iterator<Item = Planning> + Clone {
        (0..self.slots).filter(|&slot| !self.rounds[slot].is_nan()).map(|slot| Planning {
            first_slot: slot,
            status: if self.converged[slot] == 1.0 { Status::Converged } else { Status::BudgetSpent },
            rounds: self.rounds[slot] as usize,
            nash_gap: self.nash_gap[slot],
        })
    }

    pub fn warnings(&self) -> Warnings {
        let mut all = self.earlier_warnings.clone();
        all.add(self.calendar().time(self.slots.saturating_sub(1)), self.latest_warnings.clone());
        all
    }

    /// The market's price, as the mean over the microgrids.
    pub fn prices(&self) -> Vec<f64> {
        let sum = |slot: usize| self.books.iter().map(|book| book.price[slot]).sum::<f64>();
        (0..self.slots).map(|slot| sum(slot) / self.books.len() as f64).collect()
    }

    /// The kinds that results list.
    pub fn kinds(&self) -> Vec<&'static Kind> {
        devices::listed(|kind| self.books.iter().any(|book| book.of_kind(kind).next().is_some()))
    }

    pub fn has(&self, extra: Extra) -> bool {
        self.layout.extras.contains(&extra)
    }

    /// The columns that add to a cost beside energy, peaks, devices and shedding, each with its key in a summary.
    pub fn further_costs(&self) -> Vec<(&'static str, Extra)> {
        let all = [
            ("tiers", Extra::TierCharges),
            ("fixed", Extra::FixedCharge),
            ("imbalance", Extra::ImbalanceCost),
            ("congestion", Extra::CongestionRent),
            ("reactive", Extra::ReactiveCost),
        ];
        let is_paid =
            |extra| self.has(extra) && (extra != Extra::CongestionRent || self.layout.replay.charge_congestion);
        all.into_iter().filter(|(_, extra)| is_paid(*extra)).collect()
    }

    pub fn has_tariffs(&self) -> bool {
        self.books.iter().any(|book| book.has_tariff)
    }

    pub fn has_loads(&self) -> bool {
        self.books.iter().any(|book| book.with_role(Role::Load).next().is_some())
    }

    pub fn transcript(&mut self) -> Transcript {
        let number = |value: f64| Some(value).filter(|value| value.is_finite());
        let rows = (0..self.slots).map(|slot| self.row(slot).into_iter().map(number).collect()).collect();
        Transcript { layout: serde_json::json!(self.layout), rows, warnings: serde_json::json!(self.warnings()) }
    }
}

impl TryFrom<Transcript> for Ledger {
    type Error = serde_json::Error;

    fn try_from(Transcript { layout, rows, warnings }: Transcript) -> Result<Self, Self::Error> {
        let mut ledger = Self::new(serde_json::from_value(layout)?);
        if rows.is_empty() || ledger.books.is_empty() || rows.iter().any(|row| row.len() != ledger.width) {
            return Err(serde::de::Error::custom("its rows do not fit its layout"));
        }
        for row in rows {
            ledger.push(row.into_iter().map(|value| value.unwrap_or(f64::NAN)), Vec::new());
        }
        ledger.earlier_warnings = serde_json::from_value(warnings)?;
        Ok(ledger)
    }
}
