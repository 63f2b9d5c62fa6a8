//! Gives seeded problems tariffs, peak charges, loads, inverters, and limits and values of stored energy.

use super::random::Draw;
use crate::devices::parts::{FlexibleLoad, HeatPump, inverter, meter, peak_charge, vehicle};
use crate::model::{
    Charge, Device, Horizon, Microgrid, Peak, PerSlot, Problem, Register, Role, Rule, Store, Target, Variable, peak,
};

impl Draw {
    pub fn sites(&mut self) -> Problem {
        let mut problem = self.problem();
        problem.microgrids.truncate(2);
        problem.microgrids.iter_mut().for_each(|grid| self.equip(grid, problem.horizon));
        problem
    }

    fn equip(&mut self, grid: &mut Microgrid, horizon: Horizon) {
        let (size, shedding) = (peak(&grid.demand).max(0.01), grid.devices.split_off(grid.named_devices().len()));
        for device in grid.devices.iter_mut().filter(|device| device.kind.role == Role::Storage) {
            self.limit_and_value(device, horizon);
        }
        grid.devices.extend(self.several(&[0, 1, 2], |draw| draw.vehicle(size, horizon)));
        grid.devices.extend(self.several(&[0, 1, 2], |draw| draw.heat_pump(size, horizon)));
        grid.devices.extend(self.several(&[0, 1, 2], |draw| draw.flexible_load(size, horizon)));
        // A generator's least output could exceed any limit.
        let can_rest = |&d: &usize| (0..horizon.slots).all(|t| grid.devices[d].idle_supply(t) == 0.0);
        let candidates =
            (0..grid.devices.len()).filter(|d| can_rest(d) || grid.devices[*d].kind.role == Role::Curtailable);
        let members: Vec<usize> = candidates.filter(|_| self.one_of(&[true, false])).collect();
        if !members.is_empty() {
            let intake_max = self.series(0.2 * size, size, &[0.0, 0.0, f64::INFINITY]).into();
            let output_max = self.series(0.2 * size, size, &[0.0, f64::INFINITY]).into();
            grid.devices.push(inverter("i", &members, &intake_max, output_max));
        }
        let named = grid.devices.len();
        grid.devices.extend(shedding);
        let import_price = self.profile(0.0, 0.5, &[0.0, -0.2]);
        let export_price = Vec::from_iter(import_price.iter().map(|price| price - self.number(0.0, 0.5, &[0.0])));
        let mut tariff = vec![meter(grid, import_price.into(), &export_price.into())];
        tariff.extend(self.several(&[0, 1, 2], |draw| peak_charge("p", draw.charge(size, horizon), grid, horizon)));
        grid.devices.splice(named..named, tariff);
    }

    fn limit_and_value(&mut self, battery: &mut Device, horizon: Horizon) {
        let index = battery.store().unwrap().0.variable;
        let (energy, shares) = (&mut battery.formulation.variables[index], self.series(0.8, 1.0, &[0.5, 1.0]));
        energy.high =
            Vec::from_iter((0..horizon.slots).map(|t| (shares[t] * energy.high[t]).max(energy.low[t]))).into();
        if self.one_of(&[true, false]) {
            energy.store.iter_mut().for_each(|store| store.target = None);
            battery.formulation.value_energy_left(self.number(0.5, 2.0, &[0.0]), horizon);
        }
    }

    fn sometimes(&mut self, slots: usize) -> PerSlot {
        Vec::from_iter((0..slots).map(|_| self.one_of(&[1.0, 1.0, 0.0]))).into()
    }

    fn vehicle(&mut self, size: f64, horizon: Horizon) -> Device {
        let (mut battery, connected) = (self.battery(size), self.sometimes(horizon.slots));
        battery.charge_max = battery.charge_max.times(&connected);
        battery.discharge_max = battery.discharge_max.times(&connected).times(&self.one_of(&[0.0, 1.0]).into());
        let power = self.number(0.0, 0.1 * size, &[0.0, size]);
        let mut device = vehicle(battery.device("v", horizon), &connected.map(|share| power * (1.0 - share)), horizon);
        for store in device.formulation.variables.iter_mut().filter_map(|x| x.store.as_mut()) {
            store.target = store.target.map(|target| Target { over: store.capacity, ..target });
        }
        device
    }

    fn heat_pump(&mut self, size: f64, horizon: Horizon) -> Device {
        let capacity = self.number(0.3 * size, 2.0 * size, &[0.0]);
        let initial = capacity * self.number(0.2, 0.8, &[0.0, 1.0]);
        let target =
            Some(Target { slot: horizon.slots - 1, energy: initial, under: 0.0, over: capacity, is_guide: false });
        let pump = HeatPump {
            max: self.series(0.15 * size, 0.3 * size, &[0.0, size]).into(),
            cop: self.profile(2.0, 4.0, &[1.0, 3.0]).into(),
            demand: self.profile(0.0, 0.3 * size, &[0.0, size]).into(),
            heat: Variable { high: capacity.into(), store: Some(Store { capacity, target }), ..Variable::default() },
            initial,
            self_discharge_per_hour: self.number(0.0, 0.02, &[0.0, 0.2]),
        };
        pump.device("h", horizon)
    }

    fn flexible_load(&mut self, size: f64, horizon: Horizon) -> Device {
        let (period, hours) = (self.one_of(&[horizon.slots, horizon.slots.div_ceil(2), 7]), horizon.hours());
        let energy = size * hours * period as f64 * self.number(0.02, 0.1, &[0.02, 0.5]);
        let (min, max) =
            (self.one_of(&[0.0, 0.0, 0.01 * size]), self.series(0.1 * size, 0.3 * size, &[0.01 * size, size]));
        let deadlines = Vec::from_iter((1..=horizon.slots.div_ceil(period)).map(|count| count * period - 1));
        let beyond = hours * (deadlines[deadlines.len() - 1] + 1 - horizon.slots) as f64;
        let (delivered, later) = (energy * self.number(0.0, 0.5, &[0.0, 2.0]), (beyond * min, beyond * max[0]));
        FlexibleLoad { energy, delivered, min: min.into(), max: max.into(), deadlines, later }.device("f", horizon)
    }

    fn charge(&mut self, size: f64, horizon: Horizon) -> Charge {
        let price = self.number(0.1, 5.0, &[0.0, 100.0]).into();
        let active = if self.one_of(&[true, false]) { 1.0.into() } else { self.sometimes(horizon.slots) };
        let level = self.number(0.0, size, &[0.0, 10.0 * size]);
        Charge {
            rule: Rule::Peak(Peak { active, interval: 1, elapsed: 0, minimum: 0.0, ratchet: (0.0, 0) }),
            price,
            before: Register { level, billed: level, ..Register::default() },
            resets: (1..horizon.slots).filter(|_| self.between(0.0, 1.0) < 0.05).collect(),
        }
    }
}
