//! Small parts for cases with an answer in closed form. Slots are an hour long.

pub use crate::devices::parts::{Battery, Generator, RunningCost, renewable, shedding};
use crate::dispatch::{Coupling, LinearGame};
use crate::model::{Device, Horizon, LimitKind, Limits, Microgrid, NetworkLimit, Problem};

/// One microgrid with no devices and no limits.
pub fn lone(demand: &[f64]) -> Problem {
    let connection = Limits::none(demand.len());
    let grid = Microgrid { name: "north".into(), demand: demand.to_vec(), connection, devices: Vec::new() };
    Problem::alone(grid, Horizon { slots: demand.len(), slot_minutes: 60 })
}

pub trait Part {
    fn part(self, horizon: Horizon) -> Device;
}

impl Part for Generator {
    fn part(self, horizon: Horizon) -> Device {
        self.device("engine", horizon)
    }
}

impl Part for Battery {
    fn part(self, horizon: Horizon) -> Device {
        self.device("store", horizon)
    }
}

impl Problem {
    pub fn behind_feeder(mut self, limits: Limits) -> Self {
        self.network.limits.truncate(self.network.named().len());
        self.network.limits.push(NetworkLimit::feeder(limits, self.microgrids.len()));
        self
    }

    /// Gives the first microgrid another device.
    pub fn add(&mut self, part: impl Part) {
        let grid = &mut self.microgrids[0];
        grid.devices.insert(grid.named_devices().len(), part.part(self.horizon));
    }
}

impl Microgrid {
    pub fn allow_shedding(&mut self, price: f64) {
        self.devices.push(shedding(&self.demand, price));
    }

    pub fn fixed_cost(&self) -> f64 {
        self.devices.iter().map(|device| device.formulation.fixed_cost).sum()
    }
}

pub fn generator(max: f64, price: f64) -> Generator {
    let cost = RunningCost { linear: price, ..RunningCost::default() };
    Generator { min: 0.0.into(), max: max.into(), cost, ramp_per_hour: f64::INFINITY, power_initial: None }
}

/// Free and without losses; it must end where it starts.
pub fn battery(slots: usize, capacity: f64, energy: f64, power: f64) -> Battery {
    Battery {
        capacity,
        energy_initial: energy,
        energy_min: 0.0.into(),
        energy_final: energy,
        energy_final_tolerance: 0.0,
        final_slot: slots - 1,
        charge_max: power.into(),
        discharge_max: power.into(),
        charge_efficiency: 1.0,
        discharge_efficiency: 1.0,
        self_discharge_per_hour: 0.0,
        cost: RunningCost::default(),
    }
}

/// The game of the price `intercept + slope · total`.
pub fn game(intercept: &[f64], slope: f64, microgrids: usize) -> LinearGame {
    let total_slope = vec![slope; intercept.len()];
    let (price, own_slope) = (vec![intercept.to_vec(); microgrids], vec![total_slope.clone(); microgrids]);
    LinearGame { price, own_slope, total_slope, coupling: Coupling::default() }
}

/// `Σ factor·power ≤ max`, with a factor for each place.
pub fn limit(name: &str, factors: &[f64], max: Vec<f64>) -> NetworkLimit {
    NetworkLimit {
        name: name.into(),
        min: f64::NEG_INFINITY.into(),
        max: max.into(),
        offset: 0.0.into(),
        factors: factors.iter().map(|&factor| factor.into()).enumerate().collect(),
        kind: LimitKind::Given,
        step: 0.0,
    }
}
