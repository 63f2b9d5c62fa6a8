//! What a probe has the simulator carry out: the power of each device, and the shedding.

use super::log::Powers;
use crate::model::vector::{add_scaled, minus};
use crate::model::{Microgrid, Problem, Schedule};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Trial {
    /// The purchases, and then the powers at buses.
    pub powers: Powers,
    /// The net supply by microgrid, named device and slot.
    pub supplies: Vec<Vec<Vec<f64>>>,
    /// The same for each device or inverter that chooses its reactive power.
    pub reactive: Vec<Vec<Vec<f64>>>,
    /// By microgrid and slot; negative where the loads draw more than the demand.
    pub shed: Vec<Vec<f64>>,
}

impl Trial {
    /// A plan as it would be dispatched.
    pub fn of(problem: &Problem, schedules: &[Schedule]) -> Self {
        let of_microgrid = |(grid, schedule): (&Microgrid, &Schedule)| {
            let mut supplies = grid.supplies(schedule);
            supplies.truncate(grid.named_devices().len());
            (supplies, grid.shed(schedule))
        };
        let (supplies, shed) = problem.microgrids.iter().zip(schedules).map(of_microgrid).unzip();
        let reactive =
            problem.microgrids.iter().zip(schedules).map(|(grid, schedule)| grid.reactive_supplies(schedule)).collect();
        Self { powers: problem.network.powers(&problem.microgrids, schedules), supplies, reactive, shed }
    }

    /// With nothing asked of any device.
    pub(super) fn idle(problem: &Problem) -> Self {
        let (grids, slots) = (&problem.microgrids, || 0..problem.horizon.slots);
        let idle = |grid: &Microgrid| {
            grid.named_devices().iter().map(|device| slots().map(|t| device.idle_supply(t)).collect()).collect()
        };
        let supplies: Vec<Vec<Vec<f64>>> = grids.iter().map(idle).collect();
        let purchases = grids.iter().map(|grid| slots().map(|t| grid.idle_purchase(t)).collect());
        let buses = problem.network.buses.iter().zip(problem.network.devices(grids)).map(|(bus, devices)| {
            slots()
                .map(|t| {
                    devices.iter().filter(|_| bus.is_active()).fold(0.0, |sum, &d| sum - supplies[bus.microgrid][d][t])
                })
                .collect()
        });
        let reactive = grids.iter().map(|grid| vec![vec![0.0; slots().len()]; grid.reactive().count()]).collect();
        Self { powers: purchases.chain(buses).collect(), supplies, reactive, shed: problem.zeros() }
    }

    /// With these leading powers. The change at a bus goes to its devices. What is left of a purchase's goes to the
    /// devices that have no bus, or else to the loads.
    pub(super) fn moved_to(&self, problem: &Problem, powers: Powers) -> Self {
        let (mut moved, Problem { microgrids: grids, network, horizon }) = (self.clone(), problem);
        moved.powers.splice(..powers.len(), powers);
        let mut rises: Powers = moved.powers.iter().zip(&self.powers).map(|(now, before)| minus(now, before)).collect();
        let at_buses = rises.split_off(grids.len());
        for ((bus, devices), rise) in network.buses.iter().zip(network.devices(grids)).zip(at_buses) {
            let h = bus.microgrid;
            if !bus.is_active() {
                let there = grids[h].reactive().zip(&mut moved.reactive[h]).filter(|((d, _), _)| devices.contains(d));
                there.for_each(|(_, supply)| add_scaled(supply, -1.0 / devices.len() as f64, &rise));
                continue;
            }
            (0..horizon.slots).for_each(|t| share(&grids[h], &mut moved.supplies[h], &devices, t, -rise[t]));
            add_scaled(&mut rises[h], -1.0, &rise);
        }
        for (h, (grid, rise)) in grids.iter().zip(rises).enumerate() {
            let devices: Vec<_> =
                (0..grid.named_devices().len()).filter(|&d| grid.devices[d].bus().is_none()).collect();
            (0..horizon.slots).for_each(|t| share(grid, &mut moved.supplies[h], &devices, t, -rise[t]));
            if devices.is_empty() {
                add_scaled(&mut moved.shed[h], -1.0, &rise);
            }
        }
        moved
    }
}

/// Has `devices` supply `more` in a slot: by the room that their ratings leave, and beyond that equally.
fn share(grid: &Microgrid, supplies: &mut [Vec<f64>], devices: &[usize], slot: usize, more: f64) {
    let room = |&d: &usize| {
        let ((low, high), now) = (grid.devices[d].formulation.rated_supply(slot), supplies[d][slot]);
        (if more > 0.0 { high - now } else { now - low }).max(0.0).min(more.abs())
    };
    let rooms: Vec<f64> = devices.iter().map(room).collect();
    let all: f64 = rooms.iter().sum();
    let (used, beyond) = ((more.abs() / all).min(1.0), (more.abs() - all).max(0.0) / devices.len() as f64);
    for (&d, room) in devices.iter().zip(rooms) {
        supplies[d][slot] += (used * room + beyond).copysign(more);
    }
}
