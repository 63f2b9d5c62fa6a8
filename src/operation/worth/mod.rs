//! What the energy in each store is worth at the end of the present slot.
//!
//! For each member of the forecast, the cost of the hours to come is a convex function of what the store holds, and
//! follows exactly from a backward recursion. The mean over the members is the recourse function of the two-stage
//! program in which they all share the present slot.
//!
//! The other devices enter through the microgrid's merit order. Stores of one role answer a deviation from the plan in
//! proportion to their ratings, so each can be valued alone, and the plan stays optimal where the forecast is right.

mod curve;
mod merit;
mod store;

pub use curve::Curve;

use super::forecast::{Forecast, MEMBERS};
use super::plan::Planned;
use crate::methods::Conduct;
use crate::model::{Device, Microgrid, Role, Row, Source};
use merit::MeritOrder;
use store::Valued;

/// The weight of the member that stands for a hard day.
const HARD_DAY: f64 = 0.02;

/// One microgrid from the present slot on.
pub struct Outlook<'a> {
    /// On the central forecast.
    pub grid: &'a Microgrid,
    pub hours: f64,
    pub conduct: Conduct,
    /// By slot: what is planned, and what the other microgrids buy.
    pub planned: Vec<(&'a Planned, f64)>,
    /// The slots that are left of the plan, where the ends that users state hold.
    pub plan_slots: usize,
    pub forecasts: &'a [Forecast],
    /// By peak charge and slot: the level up to which imports are free.
    pub levels: Vec<Vec<f64>>,
}

/// What the slot must know of a store's future.
pub struct Worth {
    /// The cost of the hours to come, by its energy after the present slot.
    pub cost: Curve,
    /// The energies from which its ratings still let it keep its bounds.
    pub viable: (f64, f64),
}

impl Outlook<'_> {
    /// By named device.
    pub fn worths(&self) -> Vec<Option<Worth>> {
        let devices = self.grid.named_devices();
        if devices.iter().all(|device| device.store().is_none()) {
            return devices.iter().map(|_| None).collect();
        }
        let merit = MeritOrder::new(self);
        let weights = if self.forecasts.iter().all(|forecast| forecast.members.is_empty()) {
            vec![1.0]
        } else {
            [vec![(1.0 - HARD_DAY) / MEMBERS as f64; MEMBERS], vec![HARD_DAY]].concat()
        };
        let sites: Vec<Vec<Site>> =
            (0..weights.len()).map(|k| (0..self.planned.len()).map(|t| self.site(&merit, k, t)).collect()).collect();
        let worth = |(d, device): (usize, &Device)| {
            let store = Valued::new(self, &merit, d, device)?;
            let weighted =
                sites.iter().zip(&weights).enumerate().map(|(k, (sites, weight))| store.cost(k, sites).times(*weight));
            Some(Worth {
                cost: store.simplified(weighted.reduce(|sum, cost| sum.plus(&cost))?),
                viable: store.viable(),
            })
        };
        devices.iter().enumerate().map(worth).collect()
    }

    /// A member's value of the demand or of a device's series, if that is forecast.
    fn value(&self, device: Option<usize>, member: usize, t: usize) -> Option<f64> {
        let forecast = self.forecasts.binary_search_by_key(&device, |forecast| forecast.device).ok()?;
        self.forecasts[forecast].member(member).get(t).copied()
    }

    /// A device's supply if the stores keep to the plan and nothing is curtailed.
    pub fn supply(&self, d: usize, member: usize, t: usize) -> f64 {
        let device = &self.grid.devices[d];
        match device.kind.role {
            Role::Curtailable => self.value(Some(d), member, t).unwrap_or_else(|| device.idle_supply(t)),
            _ => self.planned[t].0.devices[d].supply,
        }
    }

    pub fn demand(&self, member: usize, t: usize) -> f64 {
        self.value(None, member, t).unwrap_or(self.grid.demand[t])
    }

    fn site(&self, merit: &MeritOrder, member: usize, t: usize) -> Site {
        let devices = self.grid.named_devices().iter().enumerate();
        let sum = |is_counted: fn(&Device) -> bool| {
            devices.clone().filter(|(_, x)| is_counted(x)).map(|(d, _)| self.supply(d, member, t)).sum::<f64>()
        };
        let mut free = sum(|device| device.kind.role == Role::Curtailable);
        let inverter = |row: &Row| {
            let members =
                row.terms.iter().filter_map(|x| if let Source::Supply(d) = x.source { Some(d) } else { None });
            let members: Vec<usize> = members.collect();
            let supply: f64 = members.iter().map(|&d| self.supply(d, member, t)).sum();
            let clipped = (supply - row.high[t]).clamp(0.0, free);
            free -= clipped;
            Inverter { members, room: (row.low[t] - supply, row.high[t] - supply + clipped), clipped }
        };
        let inverters = self.grid.with_role(Role::Limit).flat_map(|x| &x.formulation.rows).map(inverter).collect();
        Site {
            need: self.demand(member, t) - sum(|device| device.store().is_some()),
            cost: merit.slots[t].convolved(&Curve::line((0.0, free), 0.0), 0.0),
            inverters,
        }
    }
}

/// A microgrid in one slot of one member, while its stores keep to the plan.
struct Site {
    /// What the other sources must supply, and their cost per hour by what they do.
    need: f64,
    cost: Curve,
    inverters: Vec<Inverter>,
}

struct Inverter {
    members: Vec<usize>,
    /// How far their supply can fall and rise.
    room: (f64, f64),
    /// Free power that cannot pass it.
    clipped: f64,
}
