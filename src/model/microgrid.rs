//! One player of the game, and its setpoints.

use super::vector::dot;
use super::{Device, Kind, PerMicrogrid, Role, Variable};

/// Bounds on a purchase: `−export_max ≤ p ≤ import_max`.
#[derive(Clone, Debug, PartialEq)]
pub struct Limits {
    pub import_max: Vec<f64>,
    pub export_max: Vec<f64>,
}

impl Limits {
    #[cfg(test)]
    pub fn none(slots: usize) -> Self {
        Self { import_max: vec![f64::INFINITY; slots], export_max: vec![f64::INFINITY; slots] }
    }

    /// The least and most that may be bought in `slot`.
    pub fn bounds(&self, slot: usize) -> (f64, f64) {
        (-self.export_max[slot], self.import_max[slot])
    }
}

/// In every slot, the purchase and the devices' supply add up to the demand.
#[derive(Clone, Debug, PartialEq)]
pub struct Microgrid {
    pub name: String,
    pub demand: Vec<f64>,
    pub connection: Limits,
    /// Those of the scenario by kind, then the limits on them, their reactive power and the tariff, and last the shedding, if there is a price for it.
    pub devices: Vec<Device>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Schedule {
    pub purchase: Vec<f64>,
    /// By device, variable and slot.
    pub devices: Vec<Vec<Vec<f64>>>,
}

impl Schedule {
    pub fn purchases(schedules: &[Self]) -> PerMicrogrid {
        schedules.iter().map(|schedule| schedule.purchase.clone()).collect()
    }
}

impl Microgrid {
    pub fn with_role(&self, role: Role) -> impl Iterator<Item = &Device> {
        self.devices.iter().filter(move |device| device.kind.role == role)
    }

    /// The devices that the scenario names.
    pub fn named_devices(&self) -> &[Device] {
        &self.devices[..self.devices.iter().take_while(|device| device.kind.role.is_named()).count()]
    }

    /// The reactive powers, each with its place among the devices.
    pub fn reactive(&self) -> impl Iterator<Item = (usize, &Device)> {
        self.devices.iter().enumerate().filter(|(_, device)| device.kind.role == Role::Reactive)
    }

    /// By named device, the place among those of its own.
    pub fn own_reactive(&self) -> Vec<Option<usize>> {
        let mut own = vec![None; self.named_devices().len()];
        for (k, (_, part)) in self.reactive().enumerate().filter(|(_, (_, part))| part.kind.table == Kind::REACTIVE) {
            part.owner.into_iter().for_each(|owner| own[owner] = Some(k));
        }
        own
    }

    /// The inverters among those, each with its place there.
    pub fn reactive_inverters(&self) -> impl Iterator<Item = (usize, &str)> {
        self.reactive()
            .enumerate()
            .filter(|(_, (_, part))| part.kind.table != Kind::REACTIVE)
            .map(|(k, (_, part))| (k, &*part.name))
    }

    /// What each reactive power gives in `schedule`, by slot.
    pub fn reactive_supplies(&self, schedule: &Schedule) -> Vec<Vec<f64>> {
        let given = |d: usize, device: &Device, t: usize| device.formulation.exchange(|i| schedule.devices[d][i][t]);
        self.reactive().map(|(d, device)| (0..self.demand.len()).map(|t| given(d, device, t)).collect()).collect()
    }

    /// Adds parts that have no setpoints.
    pub fn add_parts(&mut self, parts: impl IntoIterator<Item = Device>) {
        let end = self.devices.len() - usize::from(self.shedding().is_some());
        self.devices.splice(end..end, parts);
    }

    pub fn has_binaries(&self) -> bool {
        self.devices.iter().any(|device| device.formulation.has_binaries())
    }

    /// The same microgrid with its 0/1 variables held as they are in `schedule`.
    pub fn held(&self, schedule: &Schedule) -> Self {
        let mut held = self.clone();
        for (device, values) in
            held.devices.iter_mut().zip(&schedule.devices).filter(|(x, _)| x.formulation.has_binaries())
        {
            device.formulation = device.formulation.held(self.demand.len(), |i, t| values[i][t]);
        }
        held
    }

    /// The power that is shed, if there is a price for it.
    fn shedding(&self) -> Option<&Variable> {
        self.devices.last().filter(|device| device.kind.role == Role::Shedding)?.formulation.output()
    }

    pub fn shed_price(&self) -> Option<f64> {
        self.shedding().map(|power| power.linear[0])
    }

    /// The most that may be shed in `slot`.
    pub fn shed_max(&self, slot: usize) -> f64 {
        self.shedding().map_or(0.0, |power| power.high[slot])
    }

    /// Sets that, if there is a price for shedding.
    pub fn limit_shedding(&mut self, most: Vec<f64>) {
        let shedding = self.devices.iter_mut().filter(|device| device.kind.role == Role::Shedding);
        shedding
            .flat_map(|device| &mut device.formulation.variables)
            .for_each(|power| power.high = most.clone().into());
    }

    /// What `schedule` sheds, by slot.
    pub fn shed(&self, schedule: &Schedule) -> Vec<f64> {
        let (mut devices, slots) = (self.devices.iter().zip(&schedule.devices), self.demand.len());
        let shedding = devices.rfind(|(device, _)| device.kind.role == Role::Shedding);
        shedding.map_or_else(|| vec![0.0; slots], |(device, values)| device.formulation.supplies(values, slots))
    }

    /// The least and most that the devices' power ratings leave to be bought in `slot`, ignoring the connection.
    pub fn purchase_reach(&self, slot: usize) -> (f64, f64) {
        let supplies = self.devices.iter().map(|device| device.formulation.rated_supply(slot));
        supplies.fold((self.demand[slot], self.demand[slot]), |(least, most), (low, high)| (least - high, most - low))
    }

    /// What is bought in `slot` while every device is idle, ignoring the connection.
    pub fn idle_purchase(&self, slot: usize) -> f64 {
        self.demand[slot] - self.devices.iter().map(|device| device.idle_supply(slot)).sum::<f64>()
    }

    /// What the devices and shedding cost per hour in `slot`: everything but the purchase.
    pub fn own_cost_per_hour(&self, schedule: &Schedule, slot: usize) -> f64 {
        let devices = self.devices.iter().zip(&schedule.devices);
        devices.map(|(device, values)| device.formulation.cost_per_hour(slot, |i| values[i][slot])).sum()
    }

    /// What a microgrid minimises: the cost of a whole schedule, with its purchases paid at `prices`.
    pub fn cost(&self, schedule: &Schedule, prices: &[f64], hours: f64) -> f64 {
        let devices = self.devices.iter().zip(&schedule.devices);
        let own: f64 =
            devices.map(|(device, values)| device.formulation.summed_cost(values, schedule.purchase.len())).sum();
        hours * (dot(prices, &schedule.purchase) + own)
    }

    /// The net supply in `schedule`, by device and slot.
    pub fn supplies(&self, schedule: &Schedule) -> Vec<Vec<f64>> {
        let supply = |(device, values): (&Device, &Vec<_>)| device.formulation.supplies(values, self.demand.len());
        self.devices.iter().zip(&schedule.devices).map(supply).collect()
    }
}
