//! What is paid for a schedule: the tariff follows from the purchase, and what only guides the plan is left out.

use super::{Device, Formulation, Microgrid, Role, Schedule, Source};

impl Formulation {
    /// The part of the cost per hour that is paid.
    pub fn paid_per_hour(&self, slot: usize, value: impl Fn(usize) -> f64) -> f64 {
        let unpaid = self.variables.iter().enumerate().fold(0.0, |sum, (i, x)| sum + x.unpaid[slot] * value(i));
        self.cost_per_hour(slot, value) - unpaid
    }

    /// For a part of a tariff: sets its variables to the least that its row allows for `purchase`.
    pub fn meter(&self, slot: usize, before: f64, purchase: f64, values: &mut Vec<f64>) {
        values.clear();
        values.resize(self.variables.len(), 0.0);
        let terms = &self.rows[0].terms;
        let counted = terms.iter().find(|term| term.source == Source::Purchase).map_or(0.0, |term| term.factor[slot]);
        for term in terms {
            if let Source::Own(variable) = term.source {
                values[variable] = (-counted * purchase / term.factor[slot]).max(0.0);
            }
        }
        if let Some(state) = self.states.first() {
            let drift = state.drift(slot, before);
            values[state.variable] = values[state.variable].max(drift);
            values[state.inputs[0].0] = values[state.variable] - drift;
        }
    }
}

impl Device {
    /// For a part of a tariff: its variables' values by slot.
    pub fn metered(&self, purchase: &[f64]) -> Vec<Vec<f64>> {
        let state = self.formulation.states.first();
        let mut before = state.map_or(0.0, |state| state.initial);
        let slot = |(t, &purchase): (usize, &f64)| {
            let mut values = Vec::new();
            self.formulation.meter(t, before, purchase, &mut values);
            before = state.map_or(0.0, |state| values[state.variable]);
            values
        };
        purchase.iter().enumerate().map(slot).collect()
    }
}

impl Microgrid {
    /// What its tariff adds to the market's price of imports, and of exports.
    pub fn tariff_prices(&self, slot: usize) -> Option<[f64; 2]> {
        let variables = &self.with_role(Role::Meter).next()?.formulation.variables;
        Some([variables[0].linear[slot], -variables[1].linear[slot]])
    }

    /// All that is paid for a schedule, with its purchases at the market's `prices`.
    pub fn paid(&self, schedule: &Schedule, prices: &[f64], hours: f64) -> f64 {
        let devices = self.devices.iter().zip(&schedule.devices);
        let metered = |device: &Device| device.kind.role.is_tariff().then(|| device.metered(&schedule.purchase));
        let devices: Vec<_> = devices.map(|(device, planned)| (device, planned, metered(device))).collect();
        let per_hour = |t: usize| {
            let own = devices.iter().map(|(device, planned, metered)| {
                device.formulation.paid_per_hour(t, |i| metered.as_ref().map_or(planned[i][t], |slots| slots[t][i]))
            });
            prices[t] * schedule.purchase[t] + own.sum::<f64>()
        };
        hours * (0..schedule.purchase.len()).map(per_hour).sum::<f64>()
    }
}
