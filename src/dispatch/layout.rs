//! Writes a microgrid's bounds and costs into a backend, and reads its schedule back.

use super::backend::{Backend, View};
use super::columns::{self, Columns, PURCHASE};
use crate::model::{Commitment, Device, Microgrid, Schedule, Variable};

/// A value this near to a bound, in the microgrid's unit, is reported as the bound itself.
const SNAP: f64 = 1e-10;

impl Columns {
    pub fn view<'a>(&self, backend: &'a Backend, column: usize) -> View<'a> {
        backend.view(Some((self.microgrid, column)))
    }

    /// Sets a column's bounds, given in the user's units.
    pub fn bound(&self, backend: &mut Backend, column: usize, bounds: impl Fn(usize) -> (f64, f64)) {
        let per_unit = 1.0 / self.unit;
        let scaled = (0..self.slots).map(bounds).map(|(low, high)| (low * per_unit, high * per_unit));
        backend.set_bounds(Some((self.microgrid, column)), scaled.enumerate());
    }

    /// Sets a column's marginal cost to `price + slope · value`, given as `(price, slope)` in the user's units.
    pub fn cost(&self, backend: &mut Backend, column: usize, price_unit: f64, marginal: impl Fn(usize) -> (f64, f64)) {
        let per_unit = 1.0 / price_unit;
        let scaled =
            (0..self.slots).map(marginal).map(|(price, slope)| (slope * self.unit * per_unit, price * per_unit));
        backend.set_costs(Some((self.microgrid, column)), scaled);
    }

    pub fn bound_devices(&self, backend: &mut Backend, grid: &Microgrid) {
        columns::variables(grid).for_each(|(column, x)| self.bound(backend, column, |t| x.bounds(t)));
    }

    /// The kernel needs finite bounds: a missing limit becomes one that the devices cannot reach.
    pub fn bound_purchase(&self, backend: &mut Backend, grid: &Microgrid, narrower: Option<&[(f64, f64)]>) {
        self.bound(backend, PURCHASE, |t| {
            let ((least, most), (low, high)) = (grid.purchase_reach(t), grid.connection.bounds(t));
            let (low, high) = (low.max(least.min(0.0) - self.unit), high.min(most.max(0.0) + self.unit));
            narrower.map_or((low, high), |bounds| (low.max(bounds[t].0), high.min(bounds[t].1)))
        });
    }

    pub fn cost_devices(&self, backend: &mut Backend, grid: &Microgrid, price_unit: f64) {
        for (column, x) in columns::variables(grid) {
            self.cost(backend, column, price_unit, |t| (x.linear[t], 2.0 * x.quadratic));
        }
    }

    pub fn clear_costs(&self, backend: &mut Backend) {
        (0..self.count()).for_each(|column| self.cost(backend, column, 1.0, |_| (0.0, 0.0)));
    }

    /// The last answer, column after column.
    pub fn values(&self, backend: &Backend) -> Vec<f64> {
        let mut values = Vec::with_capacity(self.count() * self.slots);
        for view in (0..self.count()).map(|column| self.view(backend, column)) {
            values.extend((0..self.slots).map(|t| view.at(t).value));
        }
        values
    }

    /// From values in the order of [`Self::values`].
    pub fn schedule(&self, values: &[f64], grid: &Microgrid) -> Schedule {
        Schedule {
            purchase: self.read(values, PURCHASE, |t| grid.connection.bounds(t)),
            devices: grid.devices.iter().enumerate().map(|(d, device)| self.device(values, d, device)).collect(),
        }
    }

    fn read(&self, values: &[f64], column: usize, bounds: impl Fn(usize) -> (f64, f64)) -> Vec<f64> {
        let own = values[column * self.slots..][..self.slots].iter().enumerate();
        own.map(|(t, value)| self.snap(value * self.unit, bounds(t))).collect()
    }

    /// Of a pair that exclude each other only the net is left, and stored energy follows from what is reported.
    fn device(&self, all: &[f64], d: usize, device: &Device) -> Vec<Vec<f64>> {
        let variables = &device.formulation.variables;
        let read = |(i, x): (usize, &Variable)| self.read(all, self.of(d, i), |t| x.bounds(t));
        let mut values: Vec<_> = variables.iter().enumerate().map(read).collect();
        for &pair in &device.formulation.exclusions {
            let Ok([first, second]) = values.get_disjoint_mut(pair) else { continue };
            for (first, second) in first.iter_mut().zip(second).filter(|(first, second)| first.min(**second) > 0.0) {
                let net = self.snap(*first - *second, (f64::NEG_INFINITY, f64::INFINITY));
                (*first, *second) = (net.max(0.0), (-net).max(0.0));
            }
        }
        if let Some(rules) = &device.formulation.commitment {
            let snapped = |(t, (on, power)): (usize, (&f64, &f64))| {
                if *on > 0.0 { self.snap(*power, (rules.min[t], rules.max[t])) } else { 0.0 }
            };
            values[Commitment::POWER] =
                values[rules.on].iter().zip(&values[Commitment::POWER]).enumerate().map(snapped).collect();
        }
        if let Some((state, _)) = device.store() {
            let mut level = state.initial;
            let advance = |t: usize| {
                level = self.snap(state.after(t, level, |input| values[input][t]), variables[state.variable].bounds(t));
                level
            };
            values[state.variable] = (0..self.slots).map(advance).collect();
        }
        values
    }

    /// Removes rounding error, so that an idle device reads 0 and a full one its limit.
    fn snap(&self, value: f64, (low, high): (f64, f64)) -> f64 {
        let rounding = SNAP * self.unit;
        let value = if value >= high - rounding {
            high
        } else if value <= low + rounding {
            low
        } else {
            value
        };
        if value.abs() <= rounding { 0.0 } else { value }
    }
}
