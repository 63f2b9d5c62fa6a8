//! Seeded problems with powers of about one: ordinary ones, and ones made of corner cases.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::fixtures::{Battery, Generator, RunningCost, renewable, shedding};
use crate::dispatch::LinearGame;
use crate::model::{Horizon, Limits, Microgrid, Problem};

pub struct Draw {
    random: ChaCha8Rng,
    /// The chance of each corner case.
    oddness: f64,
    slots: usize,
}

impl Draw {
    /// Feasible, with positive prices and a unique answer.
    pub fn ordinary(seed: u64) -> Self {
        Self { random: ChaCha8Rng::seed_from_u64(seed), oddness: 0.0, slots: 12 }
    }

    /// Equal devices, zero costs, zero capacities, bounds that meet, tight and impossible limits.
    pub fn odd(seed: u64) -> Self {
        let mut draw = Self::ordinary(seed);
        draw.oddness = draw.one_of(&[0.0, 0.05, 0.15, 0.4]);
        draw.slots = draw.one_of(&[1, 2, 3, 5, 8, 12, 24, 24, 30]);
        draw
    }

    pub fn over(self, slots: usize) -> Self {
        Self { slots, ..self }
    }

    pub fn between(&mut self, low: f64, high: f64) -> f64 {
        self.random.random_range(low..high)
    }

    pub fn one_of<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.random.random_range(0..choices.len())]
    }

    fn is_odd(&mut self) -> bool {
        self.random.random_bool(self.oddness)
    }

    /// A number in the range, or now and then one of the odd ones.
    pub fn number(&mut self, low: f64, high: f64, odd: &[f64]) -> f64 {
        if self.is_odd() { self.one_of(odd) } else { self.between(low, high) }
    }

    /// One such number for all slots, or now and then one for each.
    pub fn series(&mut self, low: f64, high: f64, odd: &[f64]) -> Vec<f64> {
        if self.is_odd() { self.profile(low, high, odd) } else { vec![self.number(low, high, odd); self.slots] }
    }

    pub fn profile(&mut self, low: f64, high: f64, odd: &[f64]) -> Vec<f64> {
        if self.is_odd() {
            return vec![self.number(low, high, odd); self.slots];
        }
        (0..self.slots).map(|_| self.number(low, high, odd)).collect()
    }

    pub fn several<T: Clone>(&mut self, counts: &[usize], make: impl Fn(&mut Self) -> T) -> Vec<T> {
        let mut items: Vec<T> = Vec::new();
        for _ in 0..self.one_of(counts) {
            let twin = items.last().cloned().filter(|_| self.is_odd());
            items.push(twin.unwrap_or_else(|| make(self)));
        }
        items
    }

    pub fn problem(&mut self) -> Problem {
        let slot_minutes = if self.is_odd() { self.one_of(&[1, 15, 240]) } else { 60 };
        let horizon = Horizon { slots: self.slots, slot_minutes };
        let mut microgrids = self.several(&[1, 2, 3, 5], |draw| draw.microgrid(horizon));
        microgrids.iter_mut().enumerate().for_each(|(h, grid)| grid.name = format!("m{h}"));
        let peak: f64 = microgrids.iter().map(|grid| grid.demand.iter().fold(0.0, |a: f64, b| a.max(*b))).sum();
        let feeder = self.is_odd().then(|| self.limits(peak.max(0.1) * 0.7));
        feeder.into_iter().fold(Problem { horizon, microgrids, network: Default::default() }, Problem::behind_feeder)
    }

    fn limits(&mut self, size: f64) -> Limits {
        Limits {
            import_max: self.series(0.6 * size, 1.3 * size, &[0.0, size, f64::INFINITY]),
            export_max: self.series(0.0, 0.5 * size, &[0.0, f64::INFINITY]),
        }
    }

    fn microgrid(&mut self, horizon: Horizon) -> Microgrid {
        let size = self.number(0.3, 3.0, &[0.01, 1.0, 30.0]);
        let limited = self.random.random_bool(0.5);
        let may_shed = limited != self.is_odd();
        let demand = self.profile(0.2 * size, size, &[0.0, size, -0.1 * size]);
        let connection = if limited { self.limits(size) } else { Limits::none(self.slots) };
        let shed_price = may_shed.then(|| self.number(2.0, 20.0, &[0.0, 1.0, 1e4]));
        let mut devices = self.several(&[0, 1, 2, 5], |draw| draw.generator(size).device("g", horizon));
        devices.extend(self.several(&[0, 1, 2, 5], |draw| draw.battery(size).device("b", horizon)));
        devices.extend(
            self.several(&[0, 1, 2], |draw| renewable("r", draw.profile(0.0, 0.5 * size, &[0.0, 2.0 * size]).into())),
        );
        devices.extend(shed_price.map(|price| shedding(&demand, price)));
        Microgrid { name: String::new(), demand, connection, devices }
    }

    fn cost(&mut self, size: f64, linear: f64) -> RunningCost {
        let quadratic =
            if self.random.random_bool(0.5) { self.number(0.01, 1.0, &[0.0, 1e-6, 100.0]) / size } else { 0.0 };
        RunningCost { quadratic, linear: self.number(0.1 * linear, linear, &[0.0, linear]), fixed: 0.01 }
    }

    fn generator(&mut self, size: f64) -> Generator {
        let max = self.series(0.1 * size, 0.5 * size, &[0.0, size, 1e3 * size]);
        let share = self.number(0.0, 0.05, &[0.0, 1.0]);
        let ramped = self.random.random_bool(0.6);
        Generator {
            min: max.iter().map(|max| share * max.min(0.5 * size)).collect::<Vec<_>>().into(),
            cost: self.cost(size, 2.0),
            ramp_per_hour: if ramped {
                self.number(0.03 * size, 0.3 * size, &[0.0, 1e-3 * size])
            } else {
                f64::INFINITY
            },
            power_initial: self.random.random_bool(0.5).then(|| self.number(0.0, 0.03 * size, &[0.0, size])),
            max: max.into(),
        }
    }

    pub fn battery(&mut self, size: f64) -> Battery {
        let capacity = self.number(0.3 * size, 2.0 * size, &[0.0, size, 100.0 * size]);
        let mut share = |low, high| capacity * self.number(low, high, &[0.0, 1.0]);
        let (energy_initial, other_target) = (share(0.3, 0.8), share(0.3, 0.8));
        Battery {
            capacity,
            energy_initial,
            energy_min: self
                .series(0.0, 0.2, &[0.0, 0.5, 1.0])
                .iter()
                .map(|share| share * capacity)
                .collect::<Vec<_>>()
                .into(),
            energy_final: if self.is_odd() { other_target } else { energy_initial },
            energy_final_tolerance: if self.is_odd() { capacity * self.one_of(&[1e-6, 0.1, 1.0]) } else { 0.0 },
            final_slot: if self.is_odd() { self.random.random_range(0..self.slots) } else { self.slots - 1 },
            charge_max: self.series(0.1 * size, 0.5 * size, &[0.0, size]).into(),
            discharge_max: self.series(0.1 * size, 0.5 * size, &[0.0, size]).into(),
            charge_efficiency: self.number(0.85, 1.0, &[1.0, 1.0, 0.5]),
            discharge_efficiency: self.number(0.85, 1.0, &[1.0, 1.0, 0.5]),
            self_discharge_per_hour: self.number(0.0, 0.005, &[0.0, 0.0, 0.2]),
            cost: self.cost(size, 0.1),
        }
    }

    /// A linear market's game, or now and then its cooperative or price-taking form.
    pub fn game(&mut self, problem: &Problem) -> LinearGame {
        let count = problem.microgrids.len();
        let slope: Vec<_> =
            self.series(0.05, 1.0, &[0.0, 1e-4, 20.0]).iter().map(|slope| slope / count as f64).collect();
        let own = if self.is_odd() { vec![0.0; self.slots] } else { slope.clone() };
        let price = self.profile(0.5, 1.5, &[0.0, 1.0, 1.0, -0.5]);
        LinearGame {
            price: vec![price; count],
            own_slope: vec![own; count],
            total_slope: slope,
            coupling: Default::default(),
        }
    }
}
