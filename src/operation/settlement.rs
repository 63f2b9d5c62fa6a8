//! What a simulator says was really done in the latest slot. The run goes on from that.

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::booking::{self, Action, Booked, Operated};
use super::ledger::Ledger;
use super::plan::Terms;
use super::{Latest, Operation};
use crate::devices::{KINDS, OnOff, on_above};
use crate::fields::{Fault, Place, Range, unknown_name};
use crate::model::{Device, Kind, Microgrid, Problem};
use crate::scenario::Scenario;

/// A smaller difference between a purchase and the balance, as a share of the powers, is rounding.
const ROUNDING: f64 = 1e-9;

/// In the shape of `setpoints`. What is left out follows from the rest.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct CarriedOut {
    /// What it does not share with the devices and the shedding corrects the demand.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub purchase: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    shed: Option<f64>,
    /// Not read, like the five after it: they follow from the rest.
    #[serde(skip_serializing_if = "Option::is_none")]
    price: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    cost: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    peaks: Option<IndexMap<String, f64>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    network_price: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    bid: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    bids: Option<Vec<f64>>,
    /// By kind, device and quantity.
    #[serde(flatten)]
    devices: IndexMap<String, IndexMap<String, IndexMap<String, OnOff>>>,
}

/// A network limit in the slot.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Measured {
    value: f64,
    /// Not read.
    #[serde(skip_serializing_if = "Option::is_none")]
    price: Option<f64>,
}

pub struct Settlement<'a> {
    pub microgrids: IndexMap<String, CarriedOut>,
    pub limits: &'a IndexMap<String, Measured>,
    /// By microgrid.
    pub prices: Option<Vec<f64>>,
}

impl Operation {
    /// Books the latest slot anew. After an error, nothing has changed.
    pub fn settle(&mut self, scenario: &Scenario, ledger: &mut Ledger, told: &Settlement) -> Result<(), Fault> {
        let mut latest = self.latest.clone();
        let mut problem = latest.scene.problem(scenario, (1, 0), latest.actuals.iter().map(Vec::as_slice))?;
        let (top, mut series) = (Place::Top.key("microgrids"), 0);
        let names: Vec<_> = ledger.books.iter().map(|book| book.name.as_str()).collect();
        unknown_name(top, told.microgrids.keys(), &names).map_or(Ok(()), Err)?;
        let grids = problem.microgrids.iter_mut().zip(&scenario.tables.microgrids).zip(&mut latest.done.microgrids);
        for ((grid, table), operated) in grids {
            if let Some(carried_out) = told.microgrids.get(&grid.name) {
                grid.demand[0] = carried_out.correct(grid, operated, top.key(&table.name))?;
                latest.actuals[series] = grid.demand.clone();
            }
            series += table.uncertain().count();
        }
        let place = Place::Top.key("network_limits");
        let names: Vec<_> = ledger.limits.iter().map(|book| book.name.as_str()).collect();
        for (state, name) in latest.done.limits.iter_mut().zip(&names) {
            if let Some(Measured { value, .. }) = told.limits.get(*name) {
                state.measured = Some(checked(*value, place.key(name).key("value"))?);
            }
        }
        if names.iter().filter(|name| told.limits.contains_key(**name)).count() < told.limits.len() {
            unknown_name(place, told.limits.keys(), &names).map_or(Ok(()), Err)?;
        }
        let booked = latest.book(scenario, &problem, ledger, told.prices.as_deref());
        self.standings = booked.into_iter().map(|one| one.standings).collect();
        if let Some(before) =
            self.in_force.as_ref().map(|x| latest.scene.slot - x.plan.first).filter(|&t| t <= self.settled)
        {
            self.settled = before + usize::from(told.prices.is_some());
        }
        Ok(())
    }
}

impl Latest {
    /// Without `prices`, at those of a known market, or else at the plan's as they follow the purchases.
    pub(super) fn book(
        &self,
        scenario: &Scenario,
        problem: &Problem,
        ledger: &mut Ledger,
        prices: Option<&[f64]>,
    ) -> Vec<Booked> {
        let bids = self.scene.bids_in(0);
        let expected = || {
            let bought = || self.done.microgrids.iter().map(|one| one.purchase).collect();
            let purchases: Vec<f64> =
                bids.map_or_else(bought, |bids| bids.iter().map(|bid| bid.terms.purchase).collect());
            match self.scene.market(scenario, 1) {
                Ok(Some(market)) => vec![market.price(0, purchases.iter().sum()); purchases.len()],
                _ => Terms::prices(&self.terms, &purchases),
            }
        };
        let market = booking::Market {
            prices: &prices.map_or_else(expected, Vec::from),
            bids,
            imbalance_prices: self.imbalance_prices,
        };
        let (booked, remarks) = booking::book(ledger, (scenario, problem), &self.done, &market);
        for (track, actual) in ledger.tracks.iter_mut().zip(&self.actuals) {
            track.actual[self.scene.slot] = actual.first().copied().unwrap_or(0.0);
        }
        ledger.latest_warnings = [&self.warnings[..], &remarks].concat();
        booked
    }
}

fn checked(value: f64, place: Place) -> Result<f64, Fault> {
    Range::ANY.check(value).map(|()| value).map_err(|cause| place.fault(cause))
}

impl CarriedOut {
    /// Returns the demand that goes with it.
    fn correct(&self, grid: &Microgrid, operated: &mut Operated, place: Place) -> Result<f64, Fault> {
        let supply =
            |operated: &Operated| operated.devices.iter().fold(operated.shed, |sum, action| sum + action.supply);
        let before = supply(operated);
        let tables: Vec<_> = KINDS.iter().map(|kind| kind.table).chain([Kind::INVERTERS, "purchase", "shed"]).collect();
        unknown_name(place, self.devices.keys(), &tables).map_or(Ok(()), Err)?;
        self.correct_reactive(grid, operated, place)?;
        for (table, devices) in self.devices.iter().filter(|(table, _)| *table != Kind::INVERTERS) {
            let (place, mut found) = (place.key(table), 0);
            let own =
                grid.named_devices().iter().zip(&mut operated.devices).filter(|(device, _)| device.kind.table == table);
            for (device, action) in own {
                let Some(told) = devices.get(&device.name) else { continue };
                correct_device(device, action, told, place.key(&device.name))?;
                found += 1;
            }
            if found < devices.len() {
                let names: Vec<_> = grid.devices.iter().filter(|x| x.kind.table == table).map(|x| &*x.name).collect();
                unknown_name(place, devices.keys(), &names).map_or(Ok(()), Err)?;
            }
        }
        operated.shed = self.shed.map_or(Ok(operated.shed), |shed| checked(shed, place.key("shed")))?.max(0.0);
        let balanced = operated.purchase - (supply(operated) - before);
        operated.purchase = self.purchase.map_or(Ok(balanced), |purchase| checked(purchase, place.key("purchase")))?;
        let more = operated.purchase - balanced;
        Ok(grid.demand[0] + if more.abs() > ROUNDING * (balanced.abs() + before.abs()) { more } else { 0.0 })
    }

    fn correct_reactive(&self, grid: &Microgrid, operated: &mut Operated, place: Place) -> Result<(), Fault> {
        let inverters: Vec<_> = grid.reactive_inverters().map(|(_, name)| name).collect();
        self.devices
            .get(Kind::INVERTERS)
            .and_then(|told| unknown_name(place.key(Kind::INVERTERS), told.keys(), &inverters))
            .map_or(Ok(()), Err)?;
        for ((_, part), supply) in grid.reactive().zip(&mut operated.reactive) {
            let table = part
                .owner
                .filter(|_| part.kind.table != Kind::INVERTERS)
                .map_or(Kind::INVERTERS, |d| grid.devices[d].kind.table);
            if let Some(told) = self.devices.get(table).and_then(|all| all.get(&part.name)?.get(Kind::REACTIVE)) {
                *supply = checked(told.number(), place.key(table).key(&part.name).key(Kind::REACTIVE))?;
            }
        }
        Ok(())
    }
}

fn correct_device(
    device: &Device,
    action: &mut Action,
    told: &IndexMap<String, OnOff>,
    place: Place,
) -> Result<(), Fault> {
    let outputs = device.kind.outputs;
    let names: Vec<_> = outputs
        .iter()
        .map(|output| output.name)
        .chain([Kind::SHORTFALL, Kind::REACTIVE, Kind::NETWORK_PRICE])
        .collect();
    unknown_name(place, told.keys(), &names).map_or(Ok(()), Err)?;
    let value = |variable: Option<usize>| {
        let output =
            outputs.iter().find(|output| variable.map_or(output.name == Kind::POWER, |_| output.variable == variable));
        output.and_then(|output| Some(checked(told.get(output.name)?.number(), place.key(output.name)))).transpose()
    };
    let power = value(None)?;
    action.supply = power.map_or(action.supply, |power| device.kind.supply(power));
    if let Some((state, _)) = device.store() {
        action.energy = value(Some(state.variable))?;
    }
    if let Some(rules) = &device.formulation.commitment {
        let by_power = power.map(|power| power > on_above(rules.max.peak()));
        action.is_on = value(Some(rules.on))?.map(|on| on != 0.0).or(by_power).unwrap_or(action.is_on);
        action.supply = if action.is_on || power.is_some() { action.supply } else { 0.0 };
    }
    Ok(())
}
