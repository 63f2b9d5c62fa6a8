//! What was carried out, slot by slot.

use crate::methods::Status;
use crate::model::{self, Device, Kind, Microgrid, Role};

/// Every column has room for the whole study from the start.
pub struct Ledger {
    pub books: Vec<Book>,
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
    pub price: Vec<f64>,
    pub cost: Vec<f64>,
    pub purchase: Vec<f64>,
    pub shed: Vec<f64>,
    pub devices: Vec<DeviceBook>,
}

/// The columns of one named device.
pub struct DeviceBook {
    /// As it was in the first horizon.
    pub device: Device,
    /// In the order of its kind's outputs.
    pub outputs: Vec<Vec<f64>>,
    pub cost: Vec<f64>,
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
    pub fn new(microgrids: &[Microgrid], slots: usize) -> Self {
        let books = microgrids.iter().map(|microgrid| Book::new(microgrid, slots)).collect();
        let [rounds, nash_gap, converged] = std::array::from_fn(|_| vec![f64::NAN; slots]);
        Self { books, slots: 0, rounds, nash_gap, converged }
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

    /// All columns, in the order in which a checkpoint stores them.
    pub fn columns(&mut self) -> Vec<&mut Vec<f64>> {
        let mut columns = vec![&mut self.rounds, &mut self.nash_gap, &mut self.converged];
        for Book {
            demand, demand_forecast, available, available_forecast, price, cost, purchase, shed, devices, ..
        } in &mut self.books
        {
            columns.extend([demand, demand_forecast, available, available_forecast, price, cost, purchase, shed]);
            columns.extend(devices.iter_mut().flat_map(|device| device.outputs.iter_mut().chain([&mut device.cost])));
        }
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
        }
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
            Flow::Devices(kind, flow) => self.of_kind(kind).fold(0.0, |sum, book| sum + flow.part(book.power()[slot])),
        }
    }
}

impl DeviceBook {
    pub fn power(&self) -> &[f64] {
        &self.outputs[0]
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
