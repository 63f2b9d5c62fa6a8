//! Writes one microgrid as a block of the kernel, and reads its schedule back.

use super::kernel::{Block, Chain, Place};
use crate::model::{Battery, BatterySchedule, Generator, Horizon, Microgrid, Schedule};

pub const PURCHASE: Place = Place::Row(0);

/// A value this near to a bound, in the block's unit, is reported as the bound itself.
const SNAP: f64 = 1e-10;

pub fn charge(battery: usize) -> Place {
    Place::Chain(battery, 0)
}

pub fn discharge(battery: usize) -> Place {
    Place::Chain(battery, 1)
}

pub fn energy(battery: usize) -> Place {
    Place::Chain(battery, 2)
}

/// Where a microgrid's variables are. Batteries are the first chains.
#[derive(Clone, Debug)]
pub struct Layout {
    /// The power that the kernel sees as one, so that it never sees the user's unit. Energy is this times an hour.
    pub unit: f64,
    pub horizon: Horizon,
    pub generators: Vec<Place>,
    pub renewables: Vec<Place>,
    pub shed: Option<Place>,
    /// Rows for the caller's own use, which also supply the balance.
    pub spare: Vec<Place>,
}

impl Layout {
    /// The block has its bounds; its costs are still to be set.
    pub fn build(grid: &Microgrid, horizon: Horizon, unit: f64, spare_rows: usize) -> (Self, Block) {
        let hours = horizon.hours();
        let storages = grid.batteries.iter().map(|battery| battery.storage(hours));
        let dynamics: Vec<_> = storages.map(|storage| [storage.keep, storage.gain, -storage.loss]).collect();
        let batteries = grid.batteries.iter().zip(&dynamics);
        let mut chains: Vec<_> = batteries.map(|(battery, dynamics)| battery_chain(battery, dynamics, unit)).collect();
        let mut rows = 1;
        let mut row = || {
            rows += 1;
            Place::Row(rows - 1)
        };
        let generators = grid.generators.iter().map(|generator| {
            if !ramp_can_bind(generator, hours) {
                return row();
            }
            let initial = generator.power_initial.unwrap_or(generator.min[0]) / unit;
            chains.push(Chain {
                initial,
                keep: &[1.0],
                effect: [&[1.0], &[0.0]],
                offset: &[0.0],
                supply: [0.0, 0.0, 1.0],
            });
            Place::Chain(chains.len() - 1, 2)
        });
        let layout = Self {
            unit,
            horizon,
            generators: generators.collect(),
            renewables: grid.renewables.iter().map(|_| row()).collect(),
            shed: grid.shed_price.map(|_| row()),
            spare: (0..spare_rows).map(|_| row()).collect(),
        };
        let mut block = Block::new(grid.demand.iter().map(|demand| demand / unit), rows, &chains);
        layout.bound_devices(&mut block, grid);
        layout.bound_purchase(&mut block, grid, None);
        (layout, block)
    }

    /// Sets a variable's bounds, given in the user's units.
    pub fn bound(&self, block: &mut Block, place: Place, bounds: impl Fn(usize) -> (f64, f64)) {
        let (mut variables, per_unit) = (block.variables_mut(place), 1.0 / self.unit);
        for t in 0..self.horizon.slots {
            let (low, high) = bounds(t);
            variables.set_bounds(t, low * per_unit, high * per_unit);
        }
    }

    /// Sets a variable's marginal cost to `price + slope · value`, given as `(price, slope)` in the user's units.
    pub fn cost(&self, block: &mut Block, place: Place, price_unit: f64, marginal: impl Fn(usize) -> (f64, f64)) {
        let (mut variables, per_unit) = (block.variables_mut(place), 1.0 / price_unit);
        for t in 0..self.horizon.slots {
            let (price, slope) = marginal(t);
            variables.set_cost(t, slope * self.unit * per_unit, price * per_unit);
        }
    }

    fn bound_devices(&self, block: &mut Block, grid: &Microgrid) {
        for (generator, &place) in grid.generators.iter().zip(&self.generators) {
            self.bound(block, place, |t| (generator.min[t], generator.max[t]));
            if let Some(change) = ramp(place) {
                let step = generator.ramp_per_hour * self.horizon.hours();
                let free_start = (-self.unit, generator.max[0] - generator.min[0] + self.unit);
                let starts_free = generator.power_initial.is_none();
                self.bound(block, change, |t| if t == 0 && starts_free { free_start } else { (-step, step) });
            }
        }
        self.free_directions(block, grid);
        for (index, battery) in grid.batteries.iter().enumerate() {
            self.bound(block, energy(index), |t| battery.energy_bounds(t));
        }
        for (renewable, &place) in grid.renewables.iter().zip(&self.renewables) {
            self.bound(block, place, |t| (0.0, renewable.available[t]));
        }
        if let Some(place) = self.shed {
            self.bound(block, place, |t| (0.0, grid.shed_max(t)));
        }
    }

    /// Lets every battery charge and discharge in every slot.
    pub fn free_directions(&self, block: &mut Block, grid: &Microgrid) {
        for (index, battery) in grid.batteries.iter().enumerate() {
            self.bound(block, charge(index), |t| (0.0, battery.charge_max[t]));
            self.bound(block, discharge(index), |t| (0.0, battery.discharge_max[t]));
        }
    }

    /// The kernel needs finite bounds: a missing limit becomes one that the devices cannot reach.
    pub fn bound_purchase(&self, block: &mut Block, grid: &Microgrid, narrower: Option<&[(f64, f64)]>) {
        self.bound(block, PURCHASE, |t| {
            let ((least, most), (low, high)) = (grid.purchase_reach(t), grid.connection.bounds(t));
            let (low, high) = (low.max(least.min(0.0) - self.unit), high.min(most.max(0.0) + self.unit));
            narrower.map_or((low, high), |bounds| (low.max(bounds[t].0), high.min(bounds[t].1)))
        });
    }

    /// Sets the cost of everything but the purchase to what the devices and shedding really cost.
    pub fn cost_devices(&self, block: &mut Block, grid: &Microgrid, price_unit: f64) {
        self.clear_costs(block, grid);
        for (generator, &place) in grid.generators.iter().zip(&self.generators) {
            self.cost(block, place, price_unit, |_| (generator.cost.linear, 2.0 * generator.cost.quadratic));
        }
        for (index, battery) in grid.batteries.iter().enumerate() {
            for place in [charge(index), discharge(index)] {
                self.cost(block, place, price_unit, |_| (battery.cost.linear, 2.0 * battery.cost.quadratic));
            }
        }
        if let Some((place, price)) = self.shed.zip(grid.shed_price) {
            self.cost(block, place, price_unit, |_| (price, 0.0));
        }
    }

    pub fn clear_costs(&self, block: &mut Block, grid: &Microgrid) {
        let ramps = self.generators.iter().filter_map(|&place| ramp(place));
        for place in self.powers(grid).chain(ramps).chain((0..grid.batteries.len()).map(energy)) {
            self.cost(block, place, 1.0, |_| (0.0, 0.0));
        }
    }

    /// Generators, each battery's charge and discharge, renewables, shedding and last the purchase.
    pub fn powers(&self, grid: &Microgrid) -> impl Iterator<Item = Place> {
        let batteries = (0..grid.batteries.len()).flat_map(|index| [charge(index), discharge(index)]);
        let generators = self.generators.iter().copied();
        generators.chain(batteries).chain(self.renewables.iter().copied()).chain(self.shed).chain([PURCHASE])
    }

    pub fn schedule(&self, block: &Block, grid: &Microgrid) -> Schedule {
        let generators = grid.generators.iter().zip(&self.generators);
        let renewables = grid.renewables.iter().zip(&self.renewables);
        Schedule {
            purchase: self.read(block, PURCHASE, |t| grid.connection.bounds(t)),
            shed: match self.shed {
                Some(place) => self.read(block, place, |t| (0.0, grid.shed_max(t))),
                None => vec![0.0; self.horizon.slots],
            },
            generators: generators
                .map(|(unit, &place)| self.read(block, place, |t| (unit.min[t], unit.max[t])))
                .collect(),
            batteries: grid
                .batteries
                .iter()
                .enumerate()
                .map(|(index, unit)| self.battery(block, index, unit))
                .collect(),
            renewables: renewables
                .map(|(unit, &place)| self.read(block, place, |t| (0.0, unit.available[t])))
                .collect(),
        }
    }

    fn read(&self, block: &Block, place: Place, bounds: impl Fn(usize) -> (f64, f64)) -> Vec<f64> {
        let variables = block.variables(place);
        (0..self.horizon.slots).map(|t| self.snap(variables.value(t) * self.unit, bounds(t))).collect()
    }

    fn battery(&self, block: &Block, index: usize, battery: &Battery) -> BatterySchedule {
        let (charging, discharging) = (block.variables(charge(index)), block.variables(discharge(index)));
        let net = |t| (discharging.value(t) - charging.value(t)) * self.unit;
        let slots = 0..self.horizon.slots;
        let power: Vec<_> =
            slots.map(|t| self.snap(net(t), (-battery.charge_max[t], battery.discharge_max[t]))).collect();
        let (storage, mut level) = (battery.storage(self.horizon.hours()), battery.energy_initial);
        let levels = power.iter().enumerate().map(|(t, &power)| {
            level = self.snap(storage.after(level, power), battery.energy_bounds(t));
            level
        });
        BatterySchedule { energy: levels.collect(), power }
    }

    /// Removes rounding dust, so that an idle device reads 0 and a full one its limit.
    fn snap(&self, value: f64, (low, high): (f64, f64)) -> f64 {
        let dust = SNAP * self.unit;
        let value = if value >= high - dust {
            high
        } else if value <= low + dust {
            low
        } else {
            value
        };
        if value.abs() <= dust { 0.0 } else { value }
    }
}

/// The change of output of the generator at `output`, if its ramp can bind.
pub fn ramp(output: Place) -> Option<Place> {
    match output {
        Place::Chain(chain, _) => Some(Place::Chain(chain, 0)),
        Place::Row(_) => None,
    }
}

fn battery_chain<'a>(battery: &Battery, dynamics: &'a [f64; 3], unit: f64) -> Chain<'a> {
    Chain {
        initial: battery.energy_initial / unit,
        keep: &dynamics[..1],
        effect: [&dynamics[1..2], &dynamics[2..]],
        offset: &[0.0],
        supply: [-1.0, 1.0, 0.0],
    }
}

fn ramp_can_bind(generator: &Generator, hours: f64) -> bool {
    let outputs = generator.min.iter().chain(&generator.max).chain(&generator.power_initial);
    let (low, high) = outputs.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), &x| (x.min(low), x.max(high)));
    generator.ramp_per_hour * hours < high - low
}
