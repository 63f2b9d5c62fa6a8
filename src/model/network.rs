//! Limits on quantities of the network, such as a line's loading or a bus's voltage. In every slot:
//!
//! ```text
//! min ≤ offset + Σ factor·power ≤ max
//! ```
//!
//! The *powers* are each microgrid's purchase, and after them what is drawn at each [`Bus`]. A purchase includes its
//! buses' powers, so the factor held for a bus is the difference from its microgrid's.

use super::{Microgrid, PerSlot, Schedule};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Network {
    pub buses: Vec<Bus>,
    pub limits: Vec<NetworkLimit>,
}

/// The devices of one microgrid that share a bus away from its connection.
#[derive(Clone, Debug, PartialEq)]
pub struct Bus {
    pub name: String,
    pub microgrid: usize,
    pub devices: Vec<usize>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct NetworkLimit {
    pub name: String,
    pub min: PerSlot,
    pub max: PerSlot,
    pub offset: PerSlot,
    /// By the power's place, in rising order.
    pub factors: Vec<(usize, PerSlot)>,
    /// Whether a simulator reports its value. Its factors and offset are then estimates, and at first absent.
    pub is_measured: bool,
}

/// A shadow price, in cost per hour and unit of the limit's value; positive at `max`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LimitPrice {
    pub limit: usize,
    pub slot: usize,
    pub price: f64,
}

impl NetworkLimit {
    pub fn values(&self, powers: &[Vec<f64>]) -> Vec<f64> {
        let mut values = self.offset.clone().into_vec(powers[0].len());
        for (place, factor) in &self.factors {
            values.iter_mut().zip(&powers[*place]).enumerate().for_each(|(t, (sum, power))| *sum += factor[t] * power);
        }
        values
    }

    pub fn factor(&self, place: usize) -> Option<&PerSlot> {
        self.factors.binary_search_by_key(&place, |term| term.0).ok().map(|index| &self.factors[index].1)
    }

    /// How far `value` lies over `max` (positive) or under `min` (negative).
    pub fn breach(&self, slot: usize, value: f64) -> f64 {
        value - value.max(self.min[slot]).min(self.max[slot])
    }

    /// What a breach is compared with: the distance between the bounds, or else a bound's size. `None` if that is zero.
    pub fn width(&self, slot: usize) -> Option<f64> {
        let (min, max) = (self.min[slot], self.max[slot]);
        [max - min, max.abs(), min.abs()].into_iter().find(|width| width.is_normal())
    }

    /// The least and most value while each power stays in its range.
    pub fn reach(&self, slot: usize, ranges: &[(f64, f64)]) -> (f64, f64) {
        self.factors.iter().fold((self.offset[slot], self.offset[slot]), |(least, most), (place, factor)| {
            let (low, high) = (factor[slot] * ranges[*place].0, factor[slot] * ranges[*place].1);
            (least + low.min(high), most + low.max(high))
        })
    }
}

impl Network {
    pub fn measured(&self) -> impl Iterator<Item = &NetworkLimit> {
        self.limits.iter().filter(|limit| limit.is_measured)
    }

    /// The powers under these schedules, each by slot.
    pub fn powers(&self, microgrids: &[Microgrid], schedules: &[Schedule]) -> Vec<Vec<f64>> {
        let drawn = |bus: &Bus| {
            let (grid, schedule) = (&microgrids[bus.microgrid], &schedules[bus.microgrid]);
            let supply = |d: usize, t: usize| grid.devices[d].formulation.supply(|i| schedule.devices[d][i][t]);
            (0..grid.demand.len()).map(|t| bus.devices.iter().fold(0.0, |sum, &d| sum - supply(d, t))).collect()
        };
        Schedule::purchases(schedules).into_iter().chain(self.buses.iter().map(drawn)).collect()
    }

    /// The least and most of each power in `slot`, by the ratings and the connections.
    pub fn ranges(&self, microgrids: &[Microgrid], slot: usize) -> Vec<(f64, f64)> {
        let bought = |grid: &Microgrid| {
            let ((least, most), (low, high)) = (grid.purchase_reach(slot), grid.connection.bounds(slot));
            (least.max(low).min(high), most.max(low).min(high))
        };
        let drawn = |bus: &Bus| {
            let devices = bus.devices.iter().map(|&d| &microgrids[bus.microgrid].devices[d]);
            let supplies = devices.map(|device| device.formulation.rated_supply(slot));
            supplies.fold((0.0, 0.0), |(least, most), (low, high)| (least - high, most - low))
        };
        microgrids.iter().map(bought).chain(self.buses.iter().map(drawn)).collect()
    }

    /// The bus behind a power's place, unless that is a purchase.
    pub fn bus_at(&self, place: usize, microgrids: usize) -> Option<&Bus> {
        place.checked_sub(microgrids).map(|bus| &self.buses[bus])
    }
}
