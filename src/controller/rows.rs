//! Prices and purchases from a message, checked and put in the scenario's order.

use super::{ByName, Quote, Settle};
use crate::keys::{Fault, Place, Range, unknown_name};
use crate::methods::MethodName;
use crate::model::PerMicrogrid;
use crate::scenario::Scenario;

/// How many values each row must have, and what says so.
#[derive(Clone, Copy)]
struct Length {
    slots: usize,
    source: &'static str,
}

pub fn prices(scenario: &Scenario, quote: &Quote, slots: usize) -> Result<PerMicrogrid, Fault> {
    let tables = &scenario.tables;
    // Such a daemon would otherwise only say that it does not know the other companies' names.
    if tables.method.name == MethodName::PriceSignal
        && matches!(quote, Quote::ByMicrogrid(rows) if rows.len() > tables.microgrids.len())
    {
        return Err(Fault::new("prices", "price-signal needs one price for all; send one array, or use price-model"));
    }
    quoted(scenario, quote, Length { slots, source: "the horizon has" })
}

/// The purchases and prices of the leading slots of a horizon of `slots`.
pub fn settled(scenario: &Scenario, settle: &Settle, slots: usize) -> Result<(PerMicrogrid, PerMicrogrid), Fault> {
    let place = Place::Top.key("purchases");
    let first = settle.purchases.first();
    if let Some((name, row)) = first.filter(|(_, row)| !(1..=slots).contains(&row.len())) {
        return Err(place.key(name).fault(format!("has {} values; give the 1 to {slots} leading slots", row.len())));
    }
    let length = Length { slots: first.map_or(0, |(_, row)| row.len()), source: "the first purchases cover" };
    Ok((by_name(scenario, place, &settle.purchases, length)?, quoted(scenario, &settle.prices, length)?))
}

fn quoted(scenario: &Scenario, quote: &Quote, length: Length) -> Result<PerMicrogrid, Fault> {
    let place = Place::Top.key("prices");
    match quote {
        Quote::ForAll(prices) => Ok(vec![checked(place, prices, length)?; scenario.tables.microgrids.len()]),
        Quote::ByMicrogrid(prices) => by_name(scenario, place, prices, length),
    }
}

fn by_name(scenario: &Scenario, place: Place, rows: &ByName<Vec<f64>>, length: Length) -> Result<PerMicrogrid, Fault> {
    let names: Vec<&str> = scenario.tables.microgrids.iter().map(|grid| grid.name.as_str()).collect();
    let is_complete = rows.len() == names.len() && names.iter().all(|name| rows.contains_key(*name));
    if !is_complete && let Some(fault) = unknown_name(place, rows.keys(), &names) {
        return Err(fault);
    }
    let row = |name: &&str| match rows.get(*name) {
        Some(row) => checked(place.key(name), row, length),
        None => Err(place.key(name).fault("is missing; give an array for every microgrid")),
    };
    names.iter().map(row).collect()
}

fn checked(place: Place, row: &[f64], Length { slots, source }: Length) -> Result<Vec<f64>, Fault> {
    if row.len() != slots {
        return Err(place.fault(format!("has {} values; {source} {slots} slots", row.len())));
    }
    Range::ANY.check_all(row).map_err(|cause| place.fault(cause))?;
    Ok(row.to_vec())
}
