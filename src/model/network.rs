//! Limits on quantities of the network, such as a line's loading or a bus's voltage. In every slot:
//!
//! ```text
//! min ≤ offset + Σ factor·power ≤ max
//! ```
//!
//! The *powers* are each microgrid's purchase, and after them what is drawn at each [`Bus`]. A purchase includes its
//! buses' powers, so the factor held for a bus's active power is the difference from its microgrid's.

use super::{Limits, Microgrid, PerSlot, Product, Schedule};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Network {
    pub buses: Vec<Bus>,
    /// Those with names, and last the feeder, if there is one.
    pub limits: Vec<NetworkLimit>,
}

/// Where some devices of one microgrid exchange one product. Their ports name it. Active power has none at the
/// connection, and reactive power has one there with the microgrid's name.
#[derive(Clone, Debug, PartialEq)]
pub struct Bus {
    pub name: String,
    pub microgrid: usize,
    pub product: Product,
}

impl Bus {
    pub fn active(name: &str, microgrid: usize) -> Self {
        Self { name: name.into(), microgrid, product: Product::ActivePower }
    }

    pub fn is_active(&self) -> bool {
        self.product == Product::ActivePower
    }
}

/// By the power's place, in rising order.
pub type Factors = Vec<(usize, PerSlot)>;

#[derive(Clone, Debug, PartialEq)]
pub struct NetworkLimit {
    pub name: String,
    pub min: PerSlot,
    pub max: PerSlot,
    pub offset: PerSlot,
    pub factors: Factors,
    pub kind: LimitKind,
    /// How far one step of the grid's own controls, such as a tap, moves a measured value.
    pub step: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LimitKind {
    Given,
    /// A simulator reports its value. Its factors and offset are estimates, and at first absent.
    Measured,
    /// It bounds the total purchase. Like a connection and unlike the others, it is never missed.
    Feeder,
}

/// A shadow price, in cost per hour and unit of the limit's value; positive at `max`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LimitPrice {
    pub limit: usize,
    pub slot: usize,
    pub price: f64,
}

impl NetworkLimit {
    pub fn feeder(Limits { import_max, export_max }: Limits, microgrids: usize) -> Self {
        Self {
            name: "feeder".into(),
            min: PerSlot::from(export_max).map(|most| -most),
            max: import_max.into(),
            offset: PerSlot::default(),
            factors: (0..microgrids).map(|h| (h, 1.0.into())).collect(),
            kind: LimitKind::Feeder,
            step: 0.0,
        }
    }

    pub fn is_measured(&self) -> bool {
        self.kind == LimitKind::Measured
    }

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
    pub fn feeder(&self) -> Option<&NetworkLimit> {
        self.limits.last().filter(|limit| limit.kind == LimitKind::Feeder)
    }

    /// The limits that the user names: all but the feeder.
    pub fn named(&self) -> &[NetworkLimit] {
        &self.limits[..self.limits.len() - usize::from(self.feeder().is_some())]
    }

    pub fn measured(&self) -> impl Iterator<Item = &NetworkLimit> {
        self.limits.iter().filter(|limit| limit.is_measured())
    }

    /// The least and most total purchase that the feeder allows in `slot`.
    pub fn total_bounds(&self, slot: usize) -> (f64, f64) {
        self.feeder().map_or((f64::NEG_INFINITY, f64::INFINITY), |feeder| (feeder.min[slot], feeder.max[slot]))
    }

    /// By bus, the devices of its microgrid that stand there.
    pub fn devices(&self, microgrids: &[Microgrid]) -> Vec<Vec<usize>> {
        let mut members = vec![Vec::new(); self.buses.len()];
        for grid in microgrids.iter().filter(|_| !self.buses.is_empty()) {
            let placed = grid.devices.iter().enumerate().filter_map(|(d, device)| Some((d, device.bus()?)));
            placed.for_each(|(d, bus)| members[bus].push(d));
        }
        members
    }

    /// The powers under these schedules, each by slot.
    pub fn powers(&self, microgrids: &[Microgrid], schedules: &[Schedule]) -> Vec<Vec<f64>> {
        let drawn = |(bus, devices): (&Bus, Vec<usize>)| {
            let (grid, schedule) = (&microgrids[bus.microgrid], &schedules[bus.microgrid]);
            let supply = |d: usize, t: usize| grid.devices[d].formulation.exchange(|i| schedule.devices[d][i][t]);
            (0..grid.demand.len()).map(|t| devices.iter().fold(0.0, |sum, &d| sum - supply(d, t))).collect()
        };
        let drawn = self.buses.iter().zip(self.devices(microgrids)).map(drawn);
        Schedule::purchases(schedules).into_iter().chain(drawn).collect()
    }

    /// The least and most of each power in `slot`, by the ratings and the connections.
    pub fn ranges(&self, microgrids: &[Microgrid], slot: usize) -> Vec<(f64, f64)> {
        let bought = |grid: &Microgrid| {
            let ((least, most), (low, high)) = (grid.purchase_reach(slot), grid.connection.bounds(slot));
            (least.max(low).min(high), most.max(low).min(high))
        };
        let mut drawn = vec![(0.0, 0.0); self.buses.len()];
        for device in microgrids.iter().filter(|_| !self.buses.is_empty()).flat_map(|grid| &grid.devices) {
            if let Some((least, most)) = device.bus().map(|bus| &mut drawn[bus]) {
                let (low, high) = device.formulation.rated_exchange(slot);
                (*least, *most) = (*least - high, *most - low);
            }
        }
        microgrids.iter().map(bought).chain(drawn).collect()
    }

    /// What these prices add to the marginal bill of the power at `place`, such as a microgrid's purchase, by slot.
    pub fn purchase_prices(&self, prices: &[LimitPrice], place: usize, slots: usize) -> Vec<f64> {
        let mut sums = vec![0.0; slots];
        for &LimitPrice { limit, slot, price } in prices {
            sums[slot] += self.limits[limit].factor(place).map_or(0.0, |factor| price * factor[slot]);
        }
        sums
    }
}
