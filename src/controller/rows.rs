//! Prices and purchases from a message, checked and put in the scenario's order.

use super::{ByName, Prices, Quote, Settle};
use crate::fields::{Fault, Place, Range, unknown_name};
use crate::methods::{Answer, Bids, MethodName, Toll};
use crate::model::PerMicrogrid;
use crate::scenario::Scenario;

/// A number that may or may not be allowed to be `null`.
trait Number: Copy + Into<Option<f64>> {}

impl<T: Copy + Into<Option<f64>>> Number for T {}

/// How many values each row must have, and what says so.
#[derive(Clone, Copy)]
struct Length {
    slots: usize,
    source: &'static str,
}

pub fn answer(scenario: &Scenario, message: &Prices, slots: usize) -> Result<Answer, Fault> {
    if !scenario.tables.method.name.asks_prices() {
        return Ok(Answer::default());
    }
    let missing = || Fault::new("prices", "is missing; add the prices of the probe's purchases");
    let mut answer = prices(scenario, message.prices.as_ref().ok_or_else(missing)?, slots)?;
    if let Some(costs) = &message.system_cost {
        let costs = checked(Place::Top.key("system_cost"), costs, Length { slots, source: "the horizon has" })?;
        answer.system_cost = Some(costs.into_iter().map(|cost| cost.unwrap_or(f64::NAN)).collect());
    }
    answer.toll = toll(scenario, message, slots)?;
    let bids = message.bids.as_ref().map(|rows| bids(scenario, rows, slots)).transpose()?;
    Ok(Answer { bids: bids.map(|purchases| Bids { purchases, are_plans: message.is_plan }), ..answer })
}

pub fn bids(scenario: &Scenario, rows: &ByName<Vec<f64>>, slots: usize) -> Result<PerMicrogrid, Fault> {
    by_name(scenario, Place::Top.key("bids"), rows, Length { slots, source: "the horizon has" })
}

pub fn toll(scenario: &Scenario, message: &Prices, slots: usize) -> Result<Option<Toll>, Fault> {
    let Some(toll) = &message.toll else { return Ok(None) };
    let (place, length) = (Place::Top.key("toll"), Length { slots, source: "the probe has" });
    let tables = &scenario.tables;
    if tables.method.name != MethodName::Payoff {
        return Err(place.fault(format!("is of no use to {}; leave it out, or use payoff", tables.method.name)));
    }
    let weight = checked(place.key("weight"), &toll.weight, length)?;
    if let Some(slot) = weight.iter().position(|&weight| weight < 0.0) {
        return Err(place.key("weight").fault(format!("is negative at index {slot}; pass on the operator's")));
    }
    let price = by_name(scenario, place.key("network_price"), &toll.network_price, length)?;
    Ok(Some(Toll { price, weight, status: toll.status }))
}

fn prices(scenario: &Scenario, quote: &Quote<Option<f64>>, slots: usize) -> Result<Answer, Fault> {
    let tables = &scenario.tables;
    // Such a daemon would otherwise only say that it does not know the other companies' names.
    if tables.method.name == MethodName::PriceSignal
        && matches!(quote, Quote::ByMicrogrid(rows) if rows.len() > tables.microgrids.len())
    {
        return Err(Fault::new(
            "prices",
            "price-signal needs one price for all; send one array, or use payoff or price-model",
        ));
    }
    let rows = quoted(scenario, quote, Length { slots, source: "the horizon has" })?;
    let refused: Vec<usize> = (0..slots).filter(|&t| rows.iter().all(|row| row[t].is_none())).collect();
    for (row, grid) in rows.iter().zip(&tables.microgrids) {
        if let Some(slot) = (0..slots).find(|t| row[*t].is_none() && !refused.contains(t)) {
            let message = format!("has null at index {slot}, where others have a price; give a price, or null for all");
            return Err(Place::Top.key("prices").key(&grid.name).fault(message));
        }
    }
    let prices = rows.iter().map(|row| row.iter().map(|price| price.unwrap_or(0.0)).collect()).collect();
    Ok(Answer { prices, refused, ..Answer::default() })
}

/// The purchases and prices of the leading slots of a horizon of `slots`.
pub fn settled(scenario: &Scenario, settle: &Settle, slots: usize) -> Result<(PerMicrogrid, PerMicrogrid), Fault> {
    let place = Place::Top.key("purchases");
    let told = [("microgrids", settle.microgrids.len()), ("network_limits", settle.network_limits.len())];
    if let Some((key, _)) = told.into_iter().find(|(_, entries)| *entries > 0) {
        return Err(Fault::new(key, "belongs after a step; after a plan, send the readings with the next one"));
    }
    let (name, row) =
        settle.purchases.first().ok_or_else(|| place.fault("is missing; give an array for every microgrid"))?;
    let prices =
        settle.prices.as_ref().ok_or_else(|| Fault::new("prices", "is missing; give those of the purchases"))?;
    if !(1..=slots).contains(&row.len()) {
        return Err(place.key(name).fault(format!("has {} values; give the 1 to {slots} leading slots", row.len())));
    }
    let length = Length { slots: row.len(), source: "the first purchases cover" };
    Ok((by_name(scenario, place, &settle.purchases, length)?, quoted(scenario, prices, length)?))
}

/// The purchases, or none, and any prices of a step's slot, by microgrid.
pub fn settled_slot(scenario: &Scenario, settle: &Settle) -> Result<(Vec<f64>, Option<Vec<f64>>), Fault> {
    let (length, purchases) =
        (Length { slots: 1, source: "a step has" }, Some(&settle.purchases).filter(|x| !x.is_empty()));
    let purchases = purchases.map(|rows| by_name(scenario, Place::Top.key("purchases"), rows, length)).transpose()?;
    let prices = settle.prices.as_ref().map(|prices| quoted(scenario, prices, length)).transpose()?;
    Ok((purchases.unwrap_or_default().concat(), prices.map(|rows| rows.concat())))
}

fn quoted<T: Number>(scenario: &Scenario, quote: &Quote<T>, length: Length) -> Result<Vec<Vec<T>>, Fault> {
    let place = Place::Top.key("prices");
    match quote {
        Quote::ForAll(prices) => Ok(vec![checked(place, prices, length)?; scenario.tables.microgrids.len()]),
        Quote::ByMicrogrid(prices) => by_name(scenario, place, prices, length),
    }
}

fn by_name<T: Number>(
    scenario: &Scenario,
    place: Place,
    rows: &ByName<Vec<T>>,
    length: Length,
) -> Result<Vec<Vec<T>>, Fault> {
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

fn checked<T: Number>(place: Place, row: &[T], Length { slots, source }: Length) -> Result<Vec<T>, Fault> {
    if row.len() != slots {
        return Err(place.fault(format!("has {} values; {source} {slots} slots", row.len())));
    }
    let numbers: Vec<f64> = row.iter().map(|&value| value.into().unwrap_or(0.0)).collect();
    Range::ANY.check_all(&numbers).map_err(|cause| place.fault(cause))?;
    Ok(row.to_vec())
}
