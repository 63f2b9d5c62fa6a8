//! What was studied: each microgrid's devices and tariff.

use serde_json::{Value, json};

use crate::model::{Role, peak};
use crate::operation::ledger::{Book, DeviceBook, Ledger};

/// The tables of results have them all.
const MOST_MICROGRIDS: usize = 30;
const MOST_DEVICES: usize = 8;

pub fn rows(ledger: &Ledger) -> Vec<Value> {
    let device = |book: &DeviceBook| {
        let (device, (least, most)) = (&book.device, book.device.range);
        let is_rated = matches!(device.kind.role, Role::Storage | Role::Dispatchable);
        json!({
            "name": device.name, "kind": device.kind.name.replace('_', " "), "is_rated": is_rated,
            "power": if is_rated { most.max(-least) } else { peak(&book.power) },
            "capacity": device.store.map(|store| store.capacity), "reactive": device.has_reactive,
        })
    };
    let microgrid = |book: &Book| {
        let range = |side: usize| {
            let prices = (0..ledger.slots).map(|t| book.prices(t)[side]);
            [prices.clone().fold(f64::INFINITY, f64::min), prices.fold(f64::NEG_INFINITY, f64::max)]
        };
        json!({
            "name": book.name, "peak_demand": peak(&book.demand), "import": range(0), "export": book.has_tariff.then(|| range(1)),
            "devices": Vec::from_iter(book.devices.iter().take(MOST_DEVICES).map(device)),
            "more": book.devices.len().saturating_sub(MOST_DEVICES),
            "peak_charges": Vec::from_iter(book.peak_charges.iter().map(|(name, _)| name)),
        })
    };
    ledger.books.iter().take(MOST_MICROGRIDS).map(microgrid).collect()
}
