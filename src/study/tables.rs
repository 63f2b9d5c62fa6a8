//! The tables of what was carried out, by time and then in the scenario's order.

use std::io;
use std::ops::Range;
use std::path::Path;

use crate::methods::Status;
use crate::operation::ledger::LimitBook;
use crate::operation::ledger::{Book, DeviceBook, Extra, Flow, Ledger};
use crate::study::frames::{Column, Format, TableWriter};

pub const TABLES: [&str; 4] = ["microgrids", "devices", "horizons", "network_limits"];
/// Tables are written in parts, so that they need little memory beside the ledger.
const BATCH_ROWS: usize = 50_000;

type Batch<'a> = Vec<(&'static str, Column<'a>)>;

/// Returns the names of the files.
pub fn write(folder: &Path, format: Format, ledger: &Ledger) -> io::Result<Vec<String>> {
    let tables = &TABLES[..TABLES.len() - usize::from(ledger.limits.is_empty())];
    let files: Vec<_> = tables.iter().map(|table| format!("{table}.{}", format.extension())).collect();
    let devices = ledger.books.iter().flat_map(|book| book.devices.iter().map(|device| (book.name.as_str(), device)));
    let rows = Rows { ledger, devices: devices.collect() };
    let stride = BATCH_ROWS.div_ceil(ledger.books.len().max(rows.devices.len()).max(ledger.limits.len()));
    for (file, batch) in files.iter().zip([Rows::microgrids, Rows::devices, Rows::horizons, Rows::limits]) {
        let mut writer = TableWriter::create(&folder.join(file), format)?;
        for first in (0..ledger.slots).step_by(stride) {
            writer.append(&batch(&rows, first..ledger.slots.min(first + stride)))?;
        }
        writer.finish()?;
    }
    Ok(files)
}

struct Rows<'a> {
    ledger: &'a Ledger,
    /// With the name of its microgrid.
    devices: Vec<(&'a str, &'a DeviceBook)>,
}

/// A cell for each slot and each of `items`.
fn cells<I, T>(slots: &Range<usize>, items: &[I], cell: impl Fn(&I, usize) -> T) -> Vec<T> {
    slots.clone().flat_map(|t| items.iter().map(move |item| (item, t))).map(|(item, t)| cell(item, t)).collect()
}

impl<'a> Rows<'a> {
    fn microgrids(&self, slots: Range<usize>) -> Batch<'a> {
        let names: Vec<_> = self.ledger.books.iter().map(|book| book.name.as_str()).collect();
        let numbers = |cell: fn(&Book, usize) -> f64| Column::Number(cells(&slots, &self.ledger.books, cell));
        let mut batch = vec![
            ("time", self.times(&slots, names.len())),
            ("microgrid", Column::Text(cells(&slots, &names, |name, _| *name))),
            ("demand", numbers(|book, t| book.demand[t])),
            ("forecast", numbers(|book, t| book.demand_forecast[t])),
            ("purchase", numbers(|book, t| book.purchase[t])),
            ("shed", numbers(|book, t| book.shed[t])),
            ("price", numbers(|book, t| book.price[t])),
            ("cost", numbers(|book, t| book.cost[t])),
            ("curtailed", numbers(|book, t| book.flow(Flow::Curtailed, t))),
            ("renewables_forecast", numbers(|book, t| book.available_forecast[t])),
        ];
        if self.ledger.has_tariffs() {
            batch.extend([
                ("import_price", numbers(|book, t| book.prices(t)[0])),
                ("export_price", numbers(|book, t| book.prices(t)[1])),
                ("peak_charges", numbers(|book, t| book.peak_cost(t))),
            ]);
        }
        for &extra in self.ledger.layout.extras.iter().filter(|extra| **extra != Extra::Outage) {
            batch.push((extra.name(), Column::Number(cells(&slots, &self.ledger.books, |book, t| book.get(extra, t)))));
        }
        batch
    }

    fn devices(&self, slots: Range<usize>) -> Batch<'a> {
        let devices = &self.devices;
        let mut batch = vec![
            ("time", self.times(&slots, devices.len())),
            ("microgrid", Column::Text(cells(&slots, devices, |(microgrid, _), _| *microgrid))),
            ("device", Column::Text(cells(&slots, devices, |(_, book), _| book.device.name.as_str()))),
            ("kind", Column::Text(cells(&slots, devices, |(_, book), _| book.device.kind.name))),
            ("power", Column::Number(cells(&slots, devices, |(_, book), t| book.power[t]))),
            (
                "energy",
                Column::Number(cells(&slots, devices, |(_, book), t| book.energy.as_ref().map_or(f64::NAN, |e| e[t]))),
            ),
        ];
        if self.ledger.has_loads() {
            batch.push(("shortfall", Column::Number(cells(&slots, devices, |(_, book), t| book.shortfall(t)))));
        }
        if devices.iter().any(|(_, book)| book.switching.is_some()) {
            let column =
                |k: usize| cells(&slots, devices, |(_, book), t| book.switching.as_ref().map_or(f64::NAN, |x| x[k][t]));
            batch.extend([("on", Column::Number(column(0))), ("start", Column::Number(column(1)))]);
        }
        if devices.iter().any(|(_, book)| book.reactive.is_some()) {
            let column = cells(&slots, devices, |(_, book), t| book.reactive.as_ref().map_or(f64::NAN, |x| x[t]));
            batch.push(("reactive", Column::Number(column)));
        }
        batch
    }

    fn horizons(&self, slots: Range<usize>) -> Batch<'a> {
        let horizons: Vec<_> = self.ledger.horizons().filter(|one| slots.contains(&one.first_slot)).collect();
        let status = |status| if status == Status::Converged { "converged" } else { "budget_spent" };
        vec![
            (
                "time",
                Column::Time(
                    horizons.iter().map(|one| self.ledger.calendar().time(one.first_slot).timestamp()).collect(),
                ),
            ),
            ("status", Column::Text(horizons.iter().map(|one| status(one.status)).collect())),
            ("rounds", Column::Integer(horizons.iter().map(|one| one.rounds as i64).collect())),
            ("nash_gap", Column::Number(horizons.iter().map(|one| one.nash_gap).collect())),
        ]
    }

    fn limits(&self, slots: Range<usize>) -> Batch<'a> {
        let names: Vec<_> = self.ledger.limits.iter().map(|book| book.name.as_str()).collect();
        let numbers = |cell: fn(&LimitBook, usize) -> f64| Column::Number(cells(&slots, &self.ledger.limits, cell));
        vec![
            ("time", self.times(&slots, names.len())),
            ("limit", Column::Text(cells(&slots, &names, |name, _| *name))),
            ("value", numbers(|book, t| book.value[t])),
            ("min", numbers(|book, t| book.min[t])),
            ("max", numbers(|book, t| book.max[t])),
            ("price", numbers(|book, t| book.price[t])),
        ]
    }

    fn times(&self, slots: &Range<usize>, repeats: usize) -> Column<'a> {
        let times = slots.clone().map(|slot| self.ledger.calendar().time(slot).timestamp());
        Column::Time(times.flat_map(|time| std::iter::repeat_n(time, repeats)).collect())
    }
}
