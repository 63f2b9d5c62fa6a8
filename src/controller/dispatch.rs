//! The message that ends a horizon.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::by_kind::{ByKind, Outputs};
use super::network::{self, LimitState};
use super::{ByName, Plan};
use crate::methods::{Outcome, Status};
use crate::model::{Device, Kind, Microgrid, Problem, Role, Schedule};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Dispatch {
    pub run: String,
    pub horizon: i64,
    pub status: Status,
    /// Price queries, or iterations of a method that asks for no prices.
    pub rounds: usize,
    /// What the microgrids could each still save alone, summed, over the sum of their absolute costs.
    pub nash_gap: f64,
    pub warnings: Vec<String>,
    /// The feeder's shadow price in each slot, if there is a feeder.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub congestion_price: Option<Vec<f64>>,
    /// By name, if there are any.
    #[serde(default, skip_serializing_if = "ByName::is_empty")]
    pub network_limits: ByName<LimitState>,
    /// Microgrids and their devices stand in the scenario's order.
    pub microgrids: ByName<Setpoints>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Setpoints {
    /// Positive when importing.
    pub purchase: Vec<f64>,
    /// Without the congestion price.
    pub price: Vec<f64>,
    /// Under limits, the feeder's too: what they add to the price here.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub network_price: Option<Vec<f64>>,
    /// Demand that is not served.
    pub shed: Vec<f64>,
    /// All that is paid over the horizon, with the tariff and without the congestion price.
    pub cost: f64,
    /// By peak charge: its period's highest import at the end of each slot.
    #[serde(default, skip_serializing_if = "ByName::is_empty")]
    pub peaks: ByName<Vec<f64>>,
    #[serde(flatten)]
    pub devices: ByKind<ByName<Outputs>>,
}

impl Dispatch {
    /// `warnings` are those of the plan, and come before the method's.
    pub(super) fn new(plan: &Plan, problem: &Problem, outcome: Outcome, mut warnings: Vec<String>) -> Self {
        let (network_limits, missed) = network::states(problem, &outcome);
        let network_prices = network::prices(problem, &outcome);
        warnings.extend(outcome.yielded.iter().flat_map(|yielded| yielded.warnings.clone()));
        warnings.extend(missed.into_iter().chain(outcome.warnings));
        let hours = problem.horizon.hours();
        let microgrids = outcome.yielded.as_ref().map_or(&problem.microgrids, |yielded| &yielded.microgrids);
        let parts = microgrids.iter().zip(outcome.schedules).zip(outcome.prices);
        let network_prices =
            |h: usize| network_prices.get(h).map(|own| (&own[..], &network_prices[microgrids.len()..]));
        Self {
            run: plan.run.clone(),
            horizon: plan.horizon,
            status: outcome.status,
            rounds: outcome.rounds,
            nash_gap: outcome.nash_gap,
            warnings,
            congestion_price: problem.congestion_price(&outcome.limit_prices),
            network_limits,
            microgrids: parts
                .enumerate()
                .map(|(h, ((grid, schedule), price))| {
                    (grid.name.clone(), Setpoints::new(grid, schedule, (price, network_prices(h)), hours))
                })
                .collect(),
        }
    }

    /// JSON has no other numbers. A cost is finite only if the purchases, prices and powers in it are.
    pub(super) fn is_finite(&self) -> bool {
        let costs = self.microgrids.values().map(|grid| &grid.cost);
        let limits = self.network_limits.values().flat_map(|limit| limit.value.iter().chain(&limit.price));
        costs
            .chain(limits)
            .chain(self.congestion_price.iter().flatten())
            .chain([&self.nash_gap])
            .all(|value| value.is_finite())
    }
}

/// A microgrid's own, and what each of the network's buses adds to that.
type NetworkPrices<'a> = (&'a [f64], &'a [Vec<f64>]);

impl Setpoints {
    fn new(
        grid: &Microgrid,
        schedule: Schedule,
        (price, network): (Vec<f64>, Option<NetworkPrices>),
        hours: f64,
    ) -> Self {
        let slots = schedule.purchase.len();
        let outputs = |d: usize, device: &Device| -> Outputs {
            let series = |output| device.series(output, &schedule.devices[d]);
            let at_bus = network
                .zip(device.bus())
                .map(|((own, buses), bus)| own.iter().zip(&buses[bus]).map(|(a, b)| a + b).collect());
            let at_bus = at_bus.map(|prices| (Kind::NETWORK_PRICE.into(), prices));
            let is_load = device.kind.role == Role::Load;
            let shortfall = is_load.then(|| (Kind::SHORTFALL.into(), device.shortfall.clone().into_vec(slots)));
            device
                .kind
                .outputs
                .iter()
                .map(|output| (output.name.into(), series(output)))
                .chain(shortfall)
                .chain(at_bus)
                .collect()
        };
        let peak = |charge: &Device| (charge.name.clone(), charge.peaks(&schedule.purchase));
        Self {
            peaks: grid.with_role(Role::Peak).map(peak).collect(),
            cost: grid.paid(&schedule, &price, hours),
            devices: ByKind::of_devices(grid, &grid.reactive_supplies(&schedule), outputs),
            network_price: network.map(|(own, _)| own.into()),
            shed: grid.shed(&schedule),
            purchase: schedule.purchase,
            price,
        }
    }

    /// The net supply of each device of a kind.
    pub fn supplies(&self, kind: &Kind) -> impl Iterator<Item = Vec<f64>> {
        let devices = self.devices.0.get(kind.table).into_iter().flat_map(|devices| devices.values());
        let powers = devices.filter_map(|outputs| outputs.get(Kind::POWER));
        powers.map(|powers| powers.iter().map(|&power| kind.supply(power)).collect())
    }
}
