//! The ledger's columns of one microgrid, device and limit.

use super::layout::{DeviceLayout, Extra, MicrogridLayout};
use crate::model::{self, Kind, Role};

#[derive(Clone, Default)]
pub struct Book {
    pub name: String,
    pub shed_price: Option<f64>,
    pub has_tariff: bool,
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
    /// What a tariff adds to the price of imports, and of exports.
    pub tariff: [Vec<f64>; 2],
    /// What is due for each, by its name.
    pub peak_charges: Vec<(String, Vec<f64>)>,
    extras: Vec<(Extra, Vec<f64>)>,
    pub devices: Vec<DeviceBook>,
}

#[derive(Clone)]
pub struct DeviceBook {
    pub device: DeviceLayout,
    /// As its kind states it.
    pub power: Vec<f64>,
    pub cost: Vec<f64>,
    /// What it stores at the end of each slot.
    pub energy: Option<Vec<f64>>,
    /// The energy that a load's own demand lacked.
    pub shortfall: Option<Vec<f64>>,
    /// Where it is on, and where it starts, if it switches.
    pub switching: Option<[Vec<f64>; 2]>,
    /// What it supplies, if it chooses that.
    pub reactive: Option<Vec<f64>>,
}

/// A bound that does not apply is not a number.
#[derive(Clone, Default)]
pub struct LimitBook {
    pub name: String,
    pub value: Vec<f64>,
    pub min: Vec<f64>,
    pub max: Vec<f64>,
    pub price: Vec<f64>,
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

impl Book {
    pub(super) fn new(layout: &MicrogridLayout, extras: &[Extra]) -> Self {
        let device = |device: &DeviceLayout| DeviceBook {
            device: device.clone(),
            power: Vec::new(),
            cost: Vec::new(),
            energy: device.store.map(|_| Vec::new()),
            shortfall: (device.kind.role == Role::Load).then(Vec::new),
            switching: device.switches.then(Default::default),
            reactive: device.has_reactive.then(Vec::new),
        };
        let MicrogridLayout { name, shed_price, has_tariff, peak_charges, devices } = layout.clone();
        let peak_charges = peak_charges.into_iter().map(|name| (name, Vec::new())).collect();
        let extras = extras.iter().map(|&extra| (extra, Vec::new())).collect();
        Self {
            name,
            shed_price,
            has_tariff,
            peak_charges,
            extras,
            devices: devices.iter().map(device).collect(),
            ..Self::default()
        }
    }

    /// State files hold rows in this order.
    pub(super) fn columns(&mut self) -> impl Iterator<Item = &mut Vec<f64>> {
        let Self { demand, demand_forecast, available, available_forecast, price, cost, purchase, shed, .. } = self;
        let own = [demand, demand_forecast, available, available_forecast, price, cost, purchase, shed];
        let devices = self.devices.iter_mut().flat_map(
            |DeviceBook { power, cost, energy, shortfall, switching, reactive, .. }| {
                [power, cost]
                    .into_iter()
                    .chain(energy)
                    .chain(shortfall)
                    .chain(switching.iter_mut().flatten())
                    .chain(reactive)
            },
        );
        let further = self.peak_charges.iter_mut().map(|x| &mut x.1).chain(self.extras.iter_mut().map(|x| &mut x.1));
        own.into_iter().chain(&mut self.tariff).chain(further).chain(devices)
    }

    pub fn extra(&self, extra: Extra) -> Option<&[f64]> {
        self.extras.iter().find(|(own, _)| *own == extra).map(|(_, column)| &column[..])
    }

    /// Zero if the run has no such column.
    pub fn get(&self, extra: Extra, slot: usize) -> f64 {
        self.extra(extra).map_or(0.0, |column| column[slot])
    }

    pub fn set(&mut self, extra: Extra, slot: usize, value: f64) {
        self.extras.iter_mut().filter(|(own, _)| *own == extra).for_each(|(_, column)| column[slot] = value + 0.0);
    }

    /// What is due in `slot` for all its peak charges.
    pub fn peak_cost(&self, slot: usize) -> f64 {
        self.peak_charges.iter().fold(0.0, |sum, (_, column)| sum + column[slot])
    }

    /// The whole price of imports in `slot`, and of exports.
    pub fn prices(&self, slot: usize) -> [f64; 2] {
        self.tariff.each_ref().map(|tariff| self.price[slot] + tariff[slot])
    }

    /// What the purchase in `slot` costs per hour.
    pub fn energy_cost(&self, slot: usize) -> f64 {
        self.prices(slot)[usize::from(self.purchase[slot] < 0.0)] * self.purchase[slot]
    }

    /// What the shedding in `slot` costs per hour.
    pub fn shedding_cost(&self, slot: usize) -> f64 {
        self.shed_price.unwrap_or(0.0) * self.shed[slot]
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
                let given: f64 = self.with_role(Role::Curtailable).map(|book| book.power[slot]).sum();
                (self.available[slot] - given).max(0.0)
            }
            Flow::Devices(kind, flow) => {
                self.of_kind(kind).fold(0.0, |sum, book| sum + flow.part(kind.supply(book.power[slot])))
            }
        }
    }
}

impl DeviceBook {
    pub fn shortfall(&self, slot: usize) -> f64 {
        self.shortfall.as_ref().map_or(0.0, |column| column[slot])
    }
}
