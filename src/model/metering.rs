//! What is paid for a schedule: the tariff follows from the purchase, and what only guides the plan is left out.

use super::vector::dot;
use super::{Device, Formulation, Horizon, Microgrid, Role, Rule, Schedule, Variable};

impl Formulation {
    /// The variables of a meter, and of an imbalance.
    pub const IMPORT: usize = 0;
    pub const EXPORT: usize = 1;

    /// The part of the cost per hour that is paid.
    pub fn paid_per_hour(&self, slot: usize, value: impl Fn(usize) -> f64) -> f64 {
        let unpaid = self.variables.iter().enumerate().fold(0.0, |sum, (i, x)| sum + x.unpaid[slot] * value(i));
        self.cost_per_hour(slot, value) - unpaid
    }

    /// Credits each power with what it adds to the energy that is left, so that the energy itself stays free of costs.
    pub fn value_energy_left(&mut self, value: f64, horizon: Horizon) {
        let Self { variables, state: Some(state), .. } = self else { return };
        for (input, effect) in &state.inputs {
            let (mut unpaid, mut worth) = (vec![0.0; horizon.slots], value / horizon.hours());
            for t in (0..horizon.slots).rev() {
                unpaid[t] = -worth * effect[t];
                worth *= state.keep[t];
            }
            let power = &mut variables[*input];
            power.linear = Vec::from_iter(unpaid.iter().enumerate().map(|(t, unpaid)| power.linear[t] + unpaid)).into();
            power.unpaid = unpaid.into();
        }
    }

    /// For a meter or an imbalance: what the purchase in `slot` is measured from.
    pub fn origin(&self, slot: usize) -> f64 {
        self.rows[0].high[slot]
    }
}

impl Device {
    /// For a peak charge: whether the purchase in `slot` counts.
    pub fn counts(&self, slot: usize) -> bool {
        self.charge.as_ref().is_some_and(|charge| matches!(&charge.rule, Rule::Peak(peak) if peak.active[slot] > 0.0))
    }

    /// For a peak charge: the cost per hour of a rise in `slot`, spread over that slot.
    pub fn rise_price(&self, slot: usize) -> f64 {
        self.formulation.variables.iter().map(|x| x.linear[slot]).sum()
    }

    /// For a peak charge: its period's highest import at the end of each slot.
    pub fn peaks(&self, purchase: &[f64]) -> Vec<f64> {
        self.charge.as_ref().map_or_else(Vec::new, |charge| charge.series(purchase, |register, _| register.level))
    }

    /// What is paid for it under `purchase`, given its `planned` values by variable and slot.
    fn paid(&self, purchase: &[f64], planned: &[Vec<f64>], hours: f64) -> f64 {
        if let Some(charge) = &self.charge {
            return charge.series(purchase, |_, due| due).iter().sum();
        }
        let formulation = &self.formulation;
        let side =
            |sign: f64| (0..purchase.len()).map(|t| (sign * (purchase[t] - formulation.origin(t))).max(0.0)).collect();
        let metered = self.kind.role.is_tariff().then(|| [1.0, -1.0].map(side));
        let values = metered.as_ref().map_or(planned, |metered| metered);
        let unpaid: f64 = formulation.variables.iter().zip(values).map(|(x, values)| x.unpaid.dot(values)).sum();
        hours * (formulation.summed_cost(values, purchase.len()) - unpaid)
    }
}

impl Microgrid {
    /// The import and the export, if it has a tariff.
    pub fn meter(&self) -> Option<[&Variable; 2]> {
        let variables = &self.with_role(Role::Meter).next()?.formulation.variables;
        Some([&variables[Formulation::IMPORT], &variables[Formulation::EXPORT]])
    }

    /// What its tariff adds to the market's price of further imports, and of exports.
    pub fn tariff_prices(&self, slot: usize) -> Option<[f64; 2]> {
        self.meter().map(|[import, export]| [import.linear[slot], -export.linear[slot]])
    }

    /// All that is paid for a schedule, with its purchases at the market's `prices`.
    pub fn paid(&self, schedule: &Schedule, prices: &[f64], hours: f64) -> f64 {
        let devices = self.devices.iter().zip(&schedule.devices);
        let own: f64 = devices.map(|(device, planned)| device.paid(&schedule.purchase, planned, hours)).sum();
        hours * dot(prices, &schedule.purchase) + own
    }
}
