//! What is paid for a schedule: the tariff follows from the purchase, and what only guides the plan is left out.

use super::vector::dot;
use super::{Device, Formulation, Horizon, Microgrid, Role, Schedule, Source, Variable};

impl Formulation {
    /// A meter's variables.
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
        if let Some(state) = self.state.as_ref() {
            let drift = state.drift(slot, before);
            values[state.variable] = values[state.variable].max(drift);
            values[state.inputs[0].0] = values[state.variable] - drift;
        }
    }
}

impl Device {
    /// For a part of a tariff: its values by variable and slot.
    pub fn metered(&self, purchase: &[f64]) -> Vec<Vec<f64>> {
        let state = self.formulation.state.as_ref();
        let mut before = state.map_or(0.0, |state| state.initial);
        let (mut series, mut values) = (vec![vec![0.0; purchase.len()]; self.formulation.variables.len()], Vec::new());
        for (t, &purchase) in purchase.iter().enumerate() {
            self.formulation.meter(t, before, purchase, &mut values);
            before = state.map_or(0.0, |state| values[state.variable]);
            series.iter_mut().zip(&values).for_each(|(series, value)| series[t] = *value);
        }
        series
    }

    /// For a peak charge: whether the purchase in `slot` counts.
    pub fn counts(&self, slot: usize) -> bool {
        self.formulation.rows.iter().any(|row| row.high[slot].is_finite())
    }

    /// For a peak charge: the cost per hour of a rise, spread over one slot.
    pub fn rise_price(&self) -> f64 {
        self.formulation.variables.iter().map(|x| x.linear[0]).sum()
    }

    /// For a peak charge: its period's highest import at the end of each slot.
    pub fn peaks(&self, purchase: &[f64]) -> Vec<f64> {
        self.formulation.state.as_ref().map_or_else(Vec::new, |peak| self.metered(purchase).swap_remove(peak.variable))
    }
}

impl Microgrid {
    /// The import and the export, if it has a tariff.
    pub fn meter(&self) -> Option<[&Variable; 2]> {
        let variables = &self.with_role(Role::Meter).next()?.formulation.variables;
        Some([&variables[Formulation::IMPORT], &variables[Formulation::EXPORT]])
    }

    /// What its tariff adds to the market's price of imports, and of exports.
    pub fn tariff_prices(&self, slot: usize) -> Option<[f64; 2]> {
        self.meter().map(|[import, export]| [import.linear[slot], -export.linear[slot]])
    }

    /// All that is paid for a schedule, with its purchases at the market's `prices`.
    pub fn paid(&self, schedule: &Schedule, prices: &[f64], hours: f64) -> f64 {
        let paid = |(device, planned): (&Device, &Vec<Vec<f64>>)| {
            let metered = device.kind.role.is_tariff().then(|| device.metered(&schedule.purchase));
            let (values, formulation) = (metered.as_ref().unwrap_or(planned), &device.formulation);
            let unpaid: f64 = formulation.variables.iter().zip(values).map(|(x, values)| x.unpaid.dot(values)).sum();
            formulation.summed_cost(values, schedule.purchase.len()) - unpaid
        };
        hours * (dot(prices, &schedule.purchase) + self.devices.iter().zip(&schedule.devices).map(paid).sum::<f64>())
    }
}
