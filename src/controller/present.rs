//! The message that ends a step.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::by_kind::{ByKind, Outputs};
use super::{ByName, Dispatch};
use crate::model::{Device, Kind, Microgrid, Problem, Role};
use crate::operation::Booked;
use crate::operation::ledger::{Book, Extra, Ledger};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Present {
    pub run: String,
    pub horizon: i64,
    /// The probes of this step.
    pub rounds: usize,
    pub warnings: Vec<String>,
    /// By name, if there are any.
    #[serde(default, skip_serializing_if = "ByName::is_empty")]
    pub network_limits: ByName<PresentLimit>,
    pub microgrids: ByName<PresentSetpoints>,
    /// The plan, if this step made one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub plan: Option<Arc<Dispatch>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PresentLimit {
    pub value: f64,
    pub price: f64,
}

/// As in a dispatch, with one number for each series.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PresentSetpoints {
    pub purchase: f64,
    pub price: f64,
    pub shed: f64,
    pub cost: f64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub network_price: Option<f64>,
    /// In a day-ahead market: what was bid for this slot.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub bid: Option<f64>,
    /// At a gate: all bids from this slot on.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub bids: Option<Vec<f64>>,
    #[serde(default, skip_serializing_if = "ByName::is_empty")]
    pub peaks: ByName<f64>,
    #[serde(flatten)]
    pub devices: ByKind<ByName<Outputs<f64>>>,
}

impl Present {
    /// Of the ledger's latest slot, with no rounds and no plan.
    pub(super) fn new((run, horizon): (&str, i64), ledger: &Ledger, problem: &Problem, booked: &[Booked]) -> Self {
        let slot = ledger.slots - 1;
        let limits = ledger.limits.iter().filter(|limit| limit.value[slot].is_finite());
        let limits = limits.map(|x| (x.name.clone(), PresentLimit { value: x.value[slot], price: x.price[slot] }));
        let grids = problem.microgrids.iter().zip(booked).zip(&ledger.books);
        let grids =
            grids.map(|((grid, booked), book)| (grid.name.clone(), PresentSetpoints::new(grid, booked, book, slot)));
        let (warnings, network_limits, microgrids) =
            (ledger.latest_warnings.clone(), limits.collect(), grids.collect());
        Self { run: run.into(), horizon, rounds: 0, warnings, network_limits, microgrids, plan: None }
    }
}

impl PresentSetpoints {
    fn new(grid: &Microgrid, booked: &Booked, book: &Book, slot: usize) -> Self {
        let network_price = book.extra(Extra::NetworkPrice).map(|prices| prices[slot]);
        let outputs = |d: usize, device: &Device| {
            let own = device.kind.outputs.iter().map(|x| (x.name.into(), device.output(x, |i| booked.values[d][i])));
            let shortfall = book.devices[d].shortfall.iter().map(|column| (Kind::SHORTFALL.into(), column[slot]));
            let at_bus = device
                .bus()
                .and(network_price)
                .map(|own| (Kind::NETWORK_PRICE.into(), own + booked.operated.devices[d].bus_price));
            own.chain(shortfall).chain(at_bus).collect()
        };
        let peaks = grid.with_role(Role::Peak).zip(&booked.standings[book.devices.len()..]);
        Self {
            purchase: book.purchase[slot],
            price: book.price[slot],
            shed: book.shed[slot],
            cost: book.cost[slot],
            peaks: peaks.map(|(charge, standing)| (charge.name.clone(), standing.level)).collect(),
            devices: ByKind::of_devices(grid, &booked.operated.reactive, outputs),
            network_price,
            bid: book.extra(Extra::Bid).map(|bids| bids[slot]),
            bids: None,
        }
    }
}
