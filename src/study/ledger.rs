//! What was carried out, slot by slot.

use super::network::LimitBook;
use crate::devices;
use crate::methods::Status;
use crate::model::{self, Device, Kind, Microgrid, Problem, Role};

/// Every column has room for the whole study from the start.
pub struct Ledger {
    pub books: Vec<Book>,
    pub limits: Vec<LimitBook>,
    /// The slots carried out so far.
    pub slots: usize,
    /// NaN in a slot where no horizon began.
    rounds: Vec<f64>,
    nash_gap: Vec<f64>,
    converged: Vec<f64>,
}

/// The columns of one microgrid.
pub struct Book {
    pub name: String,
    pub shed_price: f64,
    pub demand: Vec<f64>,
    pub demand_forecast: Vec<f64>,
    /// Of all its curtailable sources together.
    pub available: Vec<f64>,
    pub available_forecast: Vec<f64>,
    /// The market's.
    pub price: Vec<f64>,
    pub cost: Vec<f64>,
    pub purchase: Vec<f64>,
    pub shed: Vec<f64>,
    pub devices: Vec<DeviceBook>,
    /// What a tariff adds to the price of imports, and of exports.
    pub tariff: Option<[Vec<f64>; 2]>,
    /// One for each peak charge.
    pub peaks: Vec<DeviceBook>,
}

/// The columns of one device.
pub struct DeviceBook {
    /// As it was in the first horizon.
    pub device: Device,
    /// In the order of its kind's outputs.
    pub outputs: Vec<Vec<f64>>,
    pub cost: Vec<f64>,
    /// The energy that a load's own demand lacked.
    pub shortfall: Option<Vec<f64>>,
}

/// How the planning of one horizon went.
#[derive(Clone, Copy)]
pub struct Planning {
    pub first_slot: usize,
    pub status: Status,
    pub rounds: usize,
    pub nash_gap: f64,
}

impl Ledger {
    pub fn new(problem: &Problem, slots: usize) -> Self {
        let limits = problem.network.named().iter().map(|limit| LimitBook::new(limit, slots)).collect();
        let books = problem.microgrids.iter().map(|microgrid| Book::new(microgrid, slots)).collect();
        let [rounds, nash_gap, converged] = std::array::from_fn(|_| vec![f64::NAN; slots]);
        Self { books, limits, slots: 0, rounds, nash_gap, converged }
    }

    pub fn add_horizon(&mut self, Planning { first_slot, status, rounds, nash_gap }: Planning) {
        self.rounds[first_slot] = rounds as f64;
        self.nash_gap[first_slot] = nash_gap;
        self.converged[first_slot] = f64::from(status == Status::Converged);
    }

    pub fn horizons(&self) -> impl Iterator<Item = Planning> + Clone {
        (0..self.slots).filter(|&slot| !self.rounds[slot].is_nan()).map(|slot| Planning {
            first_slot: slot,
            status: if self.converged[slot] == 1.0 { Status::Converged } else { Status::BudgetSpent },
            rounds: self.rounds[slot] as usize,
            nash_gap: self.nash_gap[slot],
        })
    }

    /// A built-in market has one price for all.
    pub fn prices(&self) -> &[f64] {
        &self.books[0].price
    }

    /// The kinds that results list.
    pub fn kinds(&self) -> Vec<&'static Kind> {
        devices::listed(|kind| self.books.iter().any(|book| book.of_kind(kind).next().is_some()))
    }

    pub fn has_tariffs(&self) -> bool {
        self.books.iter().any(|book| book.tariff.is_some())
    }

    pub fn has_loads(&self) -> bool {
        self.books.iter().any(|book| book.with_role(Role::Load).next().is_some())
    }

    /// All columns, in the order in which a checkpoint stores them.
    pub fn columns(&mut self) -> Vec<&mut Vec<f64>> {
        let mut columns = vec![&mut self.rounds, &mut self.nash_gap, &mut self.converged];
        for Book {
            demand,
            demand_forecast,
            available,
            available_forecast,
            price,
            cost,
            purchase,
            shed,
            devices,
            tariff,
            peaks,
            ..
        } in &mut self.books
        {
            columns.extend([demand, demand_forecast, available, available_forecast, price, cost, purchase, shed]);
            for DeviceBook { outputs, cost, shortfall, .. } in devices.iter_mut().chain(peaks) {
                columns.extend(outputs.iter_mut().chain([cost]).chain(shortfall));
            }
            columns.extend(tariff.iter_mut().flatten());
        }
        columns.extend(self.limits.iter_mut().flat_map(LimitBook::columns));
        columns
    }
}

impl Book {
    fn new(microgrid: &Microgrid, slots: usize) -> Self {
        let column = || vec![0.0; slots];
        let device = |device: &Device| DeviceBook {
            device: device.clone(),
            outputs: vec![column(); device.kind.outputs.len()],
            cost: column(),
            shortfall: (device.kind.role == Role::Load).then(column),
        };
        Self {
            name: microgrid.name.clone(),
            shed_price: microgrid.shed_price().unwrap_or(0.0),
            demand: column(),
            demand_forecast: column(),
            available: column(),
            available_forecast: column(),
            price: column(),
            cost: column(),
            purchase: column(),
            shed: column(),
            devices: microgrid.named_devices().iter().map(device).collect(),
            tariff: microgrid.tariff_prices(0).map(|_| [column(), column()]),
            peaks: microgrid.with_role(Role::Peak).map(device).collect(),
        }
    }

    /// Adds to the cost of the study's `slot`, which is slot `t` of `grid`, what the tariff asks for its purchase.
    pub fn charge_tariff(&mut self, grid: &Microgrid, t: usize, slot: usize, hours: f64) {
        let Some((columns, prices)) = self.tariff.as_mut().zip(grid.tariff_prices(t)) else { return };
        let (purchase, mut values) = (self.purchase[slot], Vec::new());
        [columns[0][slot], columns[1][slot]] = prices;
        self.cost[slot] += hours * prices[usize::from(purchase < 0.0)] * purchase;
        for (Device { formulation, .. }, book) in grid.with_role(Role::Peak).zip(&mut self.peaks) {
            let (Some(state), peak) = (&formulation.state, &mut book.outputs[0]) else { continue };
            formulation.meter(t, if t == 0 { state.initial } else { peak[slot - 1] }, purchase, &mut values);
            peak[slot] = values[state.variable];
            book.cost[slot] = hours * formulation.paid_per_hour(t, |i| values[i]);
            self.cost[slot] += book.cost[slot];
        }
    }

    /// The whole price of imports in `slot`, and of exports.
    pub fn prices(&self, slot: usize) -> [f64; 2] {
        [0, 1].map(|side| self.price[slot] + self.tariff.as_ref().map_or(0.0, |columns| columns[side][slot]))
    }

    /// What `purchase` would cost per hour at the prices of `slot`.
    pub fn energy_cost(&self, slot: usize, purchase: f64) -> f64 {
        self.prices(slot)[usize::from(purchase < 0.0)] * purchase
    }

    pub fn peak_charges(&self, slot: usize) -> f64 {
        self.peaks.iter().fold(0.0, |sum, book| sum + book.cost[slot])
    }

    /// The outputs of each device in turn, and then of each peak charge.
    pub fn outputs(&self) -> impl Iterator<Item = &[Vec<f64>]> {
        self.devices.iter().chain(&self.peaks).map(|book| &book.outputs[..])
    }

    pub fn with_role(&self, role: Role) -> impl Iterator<Item = &DeviceBook> {
        self.devices.iter().filter(move |book| book.device.kind.role == role)
    }

    pub fn of_kind(&self, kind: &Kind) -> impl Iterator<Item = &DeviceBook> {
        self.devices.iter().filter(move |book| book.device.kind.table == kind.table)
    }

    /// The power of one flow in `slot`. Only demand can be negative.
    pub fn flow(&self, flow: Flow, slot: usize) -> f64 {
        match flow {
            Flow::Demand => self.demand[slot],
            Flow::Import => self.purchase[slot].max(0.0),
            Flow::Export => (-self.purchase[slot]).max(0.0),
            Flow::Shed => self.shed[slot],
            Flow::Curtailed => {
                let given: f64 = self.with_role(Role::Curtailable).map(|book| book.power()[slot]).sum();
                (self.available[slot] - given).max(0.0)
            }
            Flow::Devices(kind, flow) => {
                self.of_kind(kind).fold(0.0, |sum, book| sum + flow.part(kind.supply(book.power()[slot])))
            }
        }
    }
}

impl DeviceBook {
    pub fn power(&self) -> &[f64] {
        &self.outputs[0]
    }

    pub fn shortfall(&self, slot: usize) -> f64 {
        self.shortfall.as_ref().map_or(0.0, |column| column[slot])
    }

    /// Where it is on, and where it starts, if it switches.
    pub fn switching(&self) -> Option<[&[f64]; 2]> {
        self.device.formulation.commitment.as_ref().map(|_| [1, 2].map(|output| &self.outputs[output][..]))
    }

    /// What it stores at the end of each slot.
    pub fn energy(&self) -> Option<&[f64]> {
        let (state, _) = self.device.store()?;
        let index = self.device.kind.outputs.iter().position(|output| output.variable == Some(state.variable))?;
        Some(&self.outputs[index])
    }
}

/// Where a microgrid's power comes from or goes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Flow {
    Demand,
    Import,
    Export,
    Shed,
    Curtailed,
    Devices(&'static Kind, &'static model::Flow),
}
