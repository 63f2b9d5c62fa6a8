//! One microgrid's best answer to a price.

use super::columns::PURCHASE;
use super::parabola::Parabola;
use super::program::Program;
use super::{SolveError, directions};
use crate::model::{Horizon, Microgrid, Schedule};

/// One microgrid's best answers to changing prices, each starting from the last.
#[derive(Clone, Debug)]
pub struct Responder {
    program: Program,
    waste_barred: bool,
    /// Whether the directions in any answer so far may not have been the best.
    pub has_guessed: bool,
}

impl Responder {
    pub fn new(microgrid: &Microgrid, horizon: Horizon) -> Self {
        Self { program: Program::alone(microgrid, horizon, 0), waste_barred: false, has_guessed: false }
    }

    /// The most segments of a bill that it has made room for.
    pub fn segments(&self) -> usize {
        1 + self.program.columns[0].spare.len()
    }

    /// Minimises the device costs plus `price·p + curvature/2·p²`, with `p` also inside `bounds`.
    pub fn respond(
        &mut self,
        price: &[f64],
        curvature: &[f64],
        bounds: Option<&[(f64, f64)]>,
    ) -> Result<Schedule, SolveError> {
        let program = &mut self.program;
        let marginals =
            price.iter().zip(curvature).map(|(price, curvature)| price.abs() + curvature * program.total_unit / 2.0);
        program.cost_devices(marginals.sum::<f64>() / price.len() as f64);
        let price_unit = program.price_unit;
        program.each(|grid, columns, backend| {
            columns.cost(backend, PURCHASE, price_unit, |t| (price[t], curvature[t]));
            columns.bound_purchase(backend, grid, bounds);
        });
        self.waste_barred = program.solve_one_way()?;
        self.has_guessed |= self.waste_barred;
        Ok(program.schedules().swap_remove(0))
    }

    /// Minimises the device costs plus a convex bill, given for each slot as segments that adjoin. It must not be
    /// followed by [`Self::respond`].
    pub fn respond_to_segments(&mut self, bills: &[&[Parabola]]) -> Result<Schedule, SolveError> {
        let most = bills.iter().map(|segments| segments.len()).max().unwrap_or(1);
        if most > self.segments() {
            let problem = &self.program.problem;
            self.program = Program::alone(&problem.microgrids[0], problem.horizon, most + most / 4);
        }
        let program = &mut self.program;
        // The gentlest slopes are typical; the side of a step is not.
        let gentlest = |segments: &&[Parabola]| {
            let slopes = segments.iter().map(|part| part.slope.abs() + part.curvature * (part.to - part.from) / 2.0);
            slopes.fold(f64::INFINITY, f64::min)
        };
        program.cost_devices(bills.iter().map(gentlest).sum::<f64>() / bills.len() as f64);
        let price_unit = program.price_unit;
        program.each(|_, columns, backend| {
            // The first segment is the purchase; each further one is a column that adds to it.
            columns.bound(backend, PURCHASE, |t| (bills[t][0].from, bills[t][0].to));
            columns.cost(backend, PURCHASE, price_unit, |t| {
                let Parabola { from, slope, curvature, .. } = bills[t][0];
                (slope - curvature * from, curvature)
            });
            for (row, column) in columns.spare.clone().enumerate() {
                let segment = |t: usize| bills[t].get(row + 1).copied().unwrap_or_default();
                columns.bound(backend, column, |t| (0.0, segment(t).to - segment(t).from));
                columns.cost(backend, column, price_unit, |t| (segment(t).slope, segment(t).curvature));
            }
        });
        self.has_guessed |= program.solve_one_way()?;
        let (mut schedule, columns) = (program.schedules().swap_remove(0), &program.columns[0]);
        for added in columns.spare.clone().map(|column| columns.view(&program.backend, column)) {
            schedule
                .purchase
                .iter_mut()
                .enumerate()
                .for_each(|(t, purchase)| *purchase += added.at(t).value * columns.unit);
        }
        Ok(schedule)
    }

    /// What a dispatch of the last answer must say.
    pub fn warning(&self) -> Option<String> {
        self.waste_barred.then(|| directions::WARNING.into())
    }

    /// What one more unit of demand in `slot` would cost at the last answer.
    pub fn marginal_cost(&self, slot: usize) -> f64 {
        self.program.backend.marginal_cost(0, slot) * self.program.price_unit
    }
}
