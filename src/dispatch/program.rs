//! A problem loaded into a backend.

use super::backend::{Backend, Joint};
use super::columns::{Columns, PURCHASE};
use super::{Coupling, units};
use crate::model::{Horizon, Microgrid, Problem, Schedule};
use crate::numerics::kernel::Stalled;
use crate::threads;

#[derive(Clone, Debug)]
pub struct Program {
    pub problem: Problem,
    pub columns: Vec<Columns>,
    pub backend: Backend,
    pub joint: Joint,
    /// The total purchase that the backend sees as one.
    pub total_unit: f64,
    /// The price that the backend sees as one; zero until the devices' costs are set.
    pub price_unit: f64,
    /// Whether the last solve barred some direction, or held 0/1 variables.
    pub directions_fixed: bool,
}

impl Program {
    /// The total purchase, if there is one, has the feeder's bounds. Nothing has a cost yet.
    pub fn new(problem: Problem, joint: Joint, spare_columns: usize) -> Self {
        let units = units::power_units(&problem);
        let number = |(h, (grid, &unit))| Columns::new(h, grid, unit, spare_columns);
        let columns: Vec<_> = problem.microgrids.iter().zip(&units).enumerate().map(number).collect();
        let (backend, total_unit) = (Backend::new(&problem, &columns, joint), units.iter().sum());
        let mut program =
            Self { problem, columns, backend, joint, total_unit, price_unit: 0.0, directions_fixed: false };
        program.each(|grid, columns, backend| {
            columns.bound_devices(backend, grid);
            columns.bound_purchase(backend, grid, None);
        });
        if joint != Joint::Alone {
            program.set_total(|_| 0.0);
        }
        program
    }

    pub fn alone(grid: &Microgrid, horizon: Horizon, spare_columns: usize) -> Self {
        Self::new(Problem::alone(grid.clone(), horizon), Joint::Alone, spare_columns)
    }

    pub fn each(&mut self, mut work: impl FnMut(&Microgrid, &Columns, &mut Backend)) {
        self.problem.microgrids.iter().zip(&self.columns).for_each(|(grid, own)| work(grid, own, &mut self.backend));
    }

    /// Sets the devices' costs, in a unit that suits a market with this typical price.
    pub fn cost_devices(&mut self, typical_price: f64) {
        let powers = self.columns.iter().map(|columns| columns.unit);
        let wanted = units::price_unit(typical_price, &self.problem.microgrids, powers);
        // A unit that still fits is kept, and with it the multipliers of the last answer.
        if !(0.25..=4.0).contains(&(self.price_unit / wanted)) {
            self.price_unit = wanted;
            self.each(|grid, columns, backend| columns.cost_devices(backend, grid, wanted));
        }
    }

    /// Gives the total purchase a marginal cost of `slope · total`, and the feeder's bounds.
    pub fn set_total(&mut self, slope: impl Fn(usize) -> f64) {
        let (slots, unit) = (0..self.problem.horizon.slots, self.total_unit);
        let bounds = |t: usize| {
            let reach = self.columns.iter().fold((-1.0, 1.0), |sum, columns| {
                let ((low, high), share) = (columns.view(&self.backend, PURCHASE).at(t).bounds(), columns.unit / unit);
                (sum.0 + low * share, sum.1 + high * share)
            });
            let (low, high) = self.problem.network.total_bounds(t);
            (f64::max(reach.0, low / unit), f64::min(reach.1, high / unit))
        };
        let bounds: Vec<_> = slots.clone().map(bounds).collect();
        self.backend.set_bounds(None, bounds.into_iter().enumerate());
        let cost = |t| (if slope(t) > 0.0 { slope(t) * unit / self.price_unit } else { 0.0 }, 0.0);
        self.backend.set_costs(None, slots.map(cost));
    }

    /// `coupling` is in the user's units, and needs [`Joint::Rows`].
    pub fn set_coupling(&mut self, coupling: &Coupling) {
        self.backend.set_coupling(&self.problem, &self.columns, coupling, self.price_unit * self.total_unit);
    }

    pub fn solve(&mut self) -> Result<(), Stalled> {
        self.backend.solve(&self.problem, &self.columns, self.joint)
    }

    /// The last answer, by microgrid.
    pub fn values(&self) -> Vec<Vec<f64>> {
        threads::map(self.problem.size(), &self.columns, |columns| columns.values(&self.backend))
    }

    pub fn schedules(&self) -> Vec<Schedule> {
        self.schedules_of(&self.values())
    }

    pub fn schedules_of(&self, values: &[Vec<f64>]) -> Vec<Schedule> {
        let grids = self.problem.microgrids.iter().zip(&self.columns).zip(values);
        threads::map(self.problem.size(), grids, |((grid, columns), values)| columns.schedule(values, grid))
    }
}
