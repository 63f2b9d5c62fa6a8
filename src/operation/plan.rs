//! What the loop keeps of a plan: its setpoints, and the terms on which each microgrid may leave them.

use serde::{Deserialize, Serialize};

use crate::dispatch::LinearGame;
use crate::fields::limits::MAX_NUMBER;
use crate::methods::Conduct;
use crate::model::{Device, LimitPrice, Local, Market, Microgrid, Network, Problem, Role, Schedule};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Plan {
    /// The run's slot with which it begins.
    pub first: usize,
    /// By slot and microgrid.
    pub slots: Vec<Vec<Planned>>,
}

/// One microgrid in one slot.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Planned {
    pub terms: Terms,
    pub shed: f64,
    /// By named device.
    pub devices: Vec<Setpoint>,
    /// What each device or inverter that chooses its reactive power supplies.
    pub reactive: Vec<f64>,
    /// By peak charge: the level that is paid for.
    pub peaks: Vec<f64>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Setpoint {
    pub supply: f64,
    /// What a free source leaves unused.
    pub curtailed: f64,
    /// What it stores at the end of the slot.
    pub energy: f64,
    pub is_on: bool,
    /// What the network's limits add to the price at its own bus.
    pub bus_price: f64,
}

/// The market's price at a purchase, and how it and the network answer to another.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Terms {
    pub purchase: f64,
    pub price: f64,
    pub slope: f64,
    pub network_price: f64,
    /// The purchases that its share of the network's headroom allows.
    pub room: (f64, f64),
}

impl Default for Terms {
    fn default() -> Self {
        Self { purchase: 0.0, price: 0.0, slope: 0.0, network_price: 0.0, room: (-MAX_NUMBER, MAX_NUMBER) }
    }
}

impl Plan {
    /// Its terms have the purchases, and nothing of the prices yet.
    pub fn new(first: usize, problem: &Problem, schedules: &[Schedule]) -> Self {
        let mut slots = vec![Vec::with_capacity(schedules.len()); problem.horizon.slots];
        for (grid, schedule) in problem.microgrids.iter().zip(schedules) {
            let shed = grid.shed(schedule);
            let charges = grid.devices.iter().zip(&schedule.devices).filter(|(x, _)| x.kind.role == Role::Peak);
            let peaks: Vec<_> =
                charges.filter_map(|(x, values)| Some(&values[x.formulation.state.as_ref()?.variable])).collect();
            let reactive = grid.reactive_supplies(schedule);
            for (t, planned) in slots.iter_mut().enumerate() {
                let devices = grid.named_devices().iter().zip(&schedule.devices);
                planned.push(Planned {
                    terms: Terms { purchase: schedule.purchase[t], ..Terms::default() },
                    shed: shed[t],
                    devices: devices.map(|(device, values)| Setpoint::new(device, t, |i| values[i][t])).collect(),
                    reactive: reactive.iter().map(|supply| supply[t]).collect(),
                    peaks: peaks.iter().map(|peaks| peaks[t]).collect(),
                });
            }
        }
        Self { first, slots }
    }

    /// Adds what the limits cost, and shares the headroom that each leaves evenly among those who can use it.
    pub fn add_network(&mut self, network: &Network, grids: &[Microgrid], powers: &[Vec<f64>], prices: &[LimitPrice]) {
        let members = network.devices(grids);
        for &LimitPrice { limit, slot, price } in prices {
            for (place, factor) in &network.limits[limit].factors {
                match place.checked_sub(grids.len()) {
                    None => self.slots[slot][*place].terms.network_price += price * factor[slot],
                    Some(bus) if !network.buses[bus].is_active() => {}
                    Some(bus) => members[bus].iter().for_each(|&d| {
                        self.slots[slot][network.buses[bus].microgrid].devices[d].bus_price += price * factor[slot];
                    }),
                }
            }
        }
        for limit in &network.limits {
            let purchases = &limit.factors[..limit.factors.partition_point(|(place, _)| *place < grids.len())];
            for (t, value) in limit.values(powers).into_iter().enumerate() {
                let headroom = [(limit.min[t] - value).min(0.0), (limit.max[t] - value).max(0.0)];
                for (h, factor) in purchases.iter().filter(|(_, factor)| factor[t] != 0.0) {
                    let Terms { purchase, room, .. } = &mut self.slots[t][*h].terms;
                    let [a, b] = headroom.map(|headroom| *purchase + headroom / (factor[t] * purchases.len() as f64));
                    *room = (room.0.max(a.min(b)), room.1.min(a.max(b)));
                }
            }
        }
    }

    /// The run's slot after its last.
    pub fn end(&self) -> usize {
        self.first + self.slots.len()
    }

    pub fn at(&self, slot: usize) -> Option<&[Planned]> {
        self.slots.get(slot.checked_sub(self.first)?).map(Vec::as_slice)
    }

    /// That slot, or else its latest at the same time of day, or else its last.
    pub fn like(&self, slot: usize, slots_per_day: usize) -> &[Planned] {
        let days = (slot + 1).saturating_sub(self.end()).div_ceil(slots_per_day);
        let earlier = slot.checked_sub(days * slots_per_day).and_then(|slot| self.at(slot));
        earlier.unwrap_or(&self.slots[self.slots.len() - 1])
    }
}

impl Setpoint {
    pub fn new(device: &Device, t: usize, value: impl Fn(usize) -> f64) -> Self {
        let supply = device.formulation.supply(&value);
        Self {
            supply,
            curtailed: if device.kind.role == Role::Curtailable { device.idle_supply(t) - supply } else { 0.0 },
            energy: device.store().map_or(0.0, |(state, _)| value(state.variable)),
            is_on: device.formulation.commitment.as_ref().is_some_and(|rules| value(rules.on) > 0.0),
            bus_price: 0.0,
        }
    }
}

impl Terms {
    /// The same with the price that a known market has for their total in `slot`.
    pub fn quote(all: &mut [Self], market: &Market, slot: usize) {
        let Local { price, slope, .. } = market.at(slot, Self::total(all));
        all.iter_mut().for_each(|terms| (terms.price, terms.slope) = (price, slope.max(0.0)));
    }

    pub fn total(all: &[Self]) -> f64 {
        all.iter().map(|terms| terms.purchase).sum()
    }

    /// The part of the slope by which the others' purchases move a price: all of it where they pay the same.
    fn common_slope(all: &[Self]) -> f64 {
        let is_common = all.iter().all(|terms| terms.price == all[0].price);
        if is_common { all.iter().map(|terms| terms.slope).fold(f64::INFINITY, f64::min) } else { 0.0 }
    }

    /// The prices of other purchases.
    pub fn prices(all: &[Self], purchases: &[f64]) -> Vec<f64> {
        let (common, more) = (Self::common_slope(all), purchases.iter().sum::<f64>() - Self::total(all));
        let price =
            |(x, purchase): (&Self, &f64)| x.price + common * more + (x.slope - common) * (purchase - x.purchase);
        all.iter().zip(purchases).map(price).collect()
    }

    /// What one more unit adds to the bill that `conduct` counts, while the others buy `others` as planned.
    pub fn marginal(&self, purchase: f64, others: f64, conduct: Conduct) -> f64 {
        let exposure = conduct.exposure(purchase, others + purchase);
        self.price + self.network_price + self.slope * (purchase - self.purchase + exposure)
    }

    /// The game under these terms, given by slot and microgrid. It keeps the limits itself, and so has no price for them.
    pub fn game(slots: &[Vec<Self>], conduct: Conduct) -> LinearGame {
        let (own, joint) = conduct.weights();
        let empty = vec![Vec::with_capacity(slots.len()); slots[0].len()];
        let mut game = LinearGame {
            price: empty.clone(),
            own_slope: empty,
            total_slope: Vec::new(),
            coupling: Default::default(),
        };
        for all in slots {
            let (common, total) = (Self::common_slope(all), Self::total(all));
            game.total_slope.push((1.0 + joint) * common);
            for (h, &Self { purchase, price, slope, .. }) in all.iter().enumerate() {
                game.price[h].push(price - common * total + (slope - common) * (joint * (total - purchase) - purchase));
                game.own_slope[h].push((1.0 + joint) * (slope - common) + own * slope);
            }
        }
        game
    }
}
