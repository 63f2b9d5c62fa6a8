//! What each microgrid pays, by month of the local calendar, in the items of a customer's bill.

use std::ops::Range;

use chrono::Datelike;
use indexmap::IndexMap;
use serde::Serialize;

use crate::model::Role;
use crate::operation::ledger::{Book, Flow, Ledger};

#[derive(Clone, Debug, Serialize)]
pub struct Bills {
    pub totals: Vec<Bill>,
    pub microgrids: IndexMap<String, Vec<Bill>>,
}

/// `total = energy − export_credit + peak_charges + fuel + wear + shedding`, and the further costs
#[derive(Clone, Debug, Default, Serialize)]
pub struct Bill {
    /// Such as 2024-03.
    pub month: String,
    pub imported: f64,
    pub exported: f64,
    /// Of several microgrids, at their common feeder.
    pub peak_import: f64,
    pub energy: f64,
    pub export_credit: f64,
    pub peak_charges: f64,
    /// The same by the charges' names.
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub by_peak_charge: IndexMap<String, f64>,
    #[serde(flatten)]
    pub further: IndexMap<&'static str, f64>,
    pub fuel: f64,
    pub wear: f64,
    pub shedding: f64,
    pub total: f64,
}

impl Bills {
    pub fn of(ledger: &Ledger) -> Self {
        let calendar = ledger.calendar();
        let mut months: IndexMap<(i32, u32), Range<usize>> = IndexMap::new();
        for slot in 0..ledger.slots {
            let time = calendar.local(slot);
            months.entry((time.year(), time.month())).or_insert(slot..slot).end = slot + 1;
        }
        let by_month = |books: &[Book]| {
            let bill = |((year, month), slots): (&(i32, u32), &Range<usize>)| Bill {
                month: format!("{year:04}-{month:02}"),
                ..Bill::of(books, slots.clone(), ledger)
            };
            months.iter().map(bill).collect()
        };
        let each = ledger.books.iter().map(|book| (book.name.clone(), by_month(std::slice::from_ref(book))));
        Self { totals: by_month(&ledger.books), microgrids: each.collect() }
    }
}

impl Bill {
    fn of(books: &[Book], slots: Range<usize>, ledger: &Ledger) -> Self {
        let (mut bill, hours) = (Self::default(), ledger.calendar().horizon.hours());
        let due = |column: &[f64]| column[slots.clone()].iter().fold(0.0, |sum, due| sum + due);
        for (name, column) in books.iter().flat_map(|book| &book.peak_charges) {
            *bill.by_peak_charge.entry(name.clone()).or_default() += due(column);
        }
        let of_all = |extra| books.iter().filter_map(|book| book.extra(extra)).map(due).sum();
        bill.further = ledger.further_costs().into_iter().map(|(key, extra)| (key, of_all(extra))).collect();
        for t in slots {
            for book in books {
                let (imported, exported) = (hours * book.flow(Flow::Import, t), hours * book.flow(Flow::Export, t));
                let [import_price, export_price] = book.prices(t);
                bill.imported += imported;
                bill.exported += exported;
                bill.energy += import_price * imported;
                bill.export_credit += export_price * exported;
                bill.peak_charges += book.peak_cost(t);
                for one in &book.devices {
                    *(if one.device.kind.role == Role::Dispatchable { &mut bill.fuel } else { &mut bill.wear }) +=
                        one.cost[t];
                }
                bill.shedding += hours * book.shedding_cost(t);
                bill.total += book.cost[t];
            }
            bill.peak_import = bill.peak_import.max(books.iter().map(|book| book.purchase[t]).sum());
        }
        bill
    }
}
