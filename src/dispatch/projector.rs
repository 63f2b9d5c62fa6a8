//! The feasible point nearest to a given one.
//!
//! A point is rows of one value a slot: each decision variable of each device, and last the purchase.

use super::SolveError;
use super::backend::Joint;
use super::columns::decisions;
use super::coupling::Coupling;
use super::network::ActiveLimits;
use super::program::Program;
use super::units::{geometric_mean, power_units};
use crate::model::{Horizon, Microgrid, Problem, Schedule};

/// Projects on one microgrid's convex feasible set, each time starting from the last answer.
#[derive(Clone, Debug)]
pub struct Projector {
    program: Program,
    weights: Vec<f64>,
    /// The column of each row of a point.
    rows: Vec<usize>,
}

impl Projector {
    /// `weights` has the layout of a point. A weight of zero leaves that value free.
    pub fn new(microgrid: &Microgrid, horizon: Horizon, weights: &[f64]) -> Self {
        let mut program = Program::alone(microgrid, horizon, 0);
        program.each(|_, columns, backend| columns.clear_costs(backend));
        let positive: Vec<_> = weights.iter().copied().filter(|weight| *weight > 0.0).collect();
        program.price_unit = program.total_unit * if positive.is_empty() { 1.0 } else { geometric_mean(&positive) };
        Self { program, weights: weights.to_vec(), rows: decisions(microgrid) }
    }

    /// Replaces `point` by the feasible point that is nearest in `Σ weight·difference²`.
    pub fn project(&mut self, point: &mut [f64]) -> Result<(), SolveError> {
        let Program { columns, backend, price_unit, .. } = &mut self.program;
        let (columns, slots) = (&columns[0], columns[0].slots);
        for (&column, (row, weights)) in self.rows.iter().zip(point.chunks(slots).zip(self.weights.chunks(slots))) {
            columns.cost(backend, column, *price_unit, |t| (-weights[t] * row[t], weights[t]));
        }
        self.program.solve()?;
        let Program { columns, backend, .. } = &self.program;
        let columns = &columns[0];
        for (&column, row) in self.rows.iter().zip(point.chunks_mut(slots)) {
            let view = columns.view(backend, column);
            row.iter_mut().enumerate().for_each(|(t, value)| *value = view.at(t).value * columns.unit);
        }
        Ok(())
    }
}

/// The feasible setpoints nearest to one point per microgrid, feeder and network limits included.
pub fn nearest_schedules(problem: &Problem, points: &[Vec<f64>]) -> Result<Vec<Schedule>, SolveError> {
    let nearest = |coupling| nearest_within(problem, points, &coupling);
    let Some(mut limits) = ActiveLimits::new(problem) else { return nearest(Coupling::default()) };
    // A marginal cost is a distance here.
    limits.enforce(&Coupling::default(), power_units(problem).into_iter().fold(0.0, f64::max), nearest)
}

fn nearest_within(problem: &Problem, points: &[Vec<f64>], coupling: &Coupling) -> Result<Vec<Schedule>, SolveError> {
    let mut program = Program::new(problem.clone(), if coupling.is_empty() { Joint::Total } else { Joint::Rows }, 0);
    let price_unit = program.total_unit / points.len() as f64;
    program.each(|grid, columns, backend| {
        columns.clear_costs(backend);
        for (column, row) in decisions(grid).into_iter().zip(points[columns.microgrid].chunks(columns.slots)) {
            columns.cost(backend, column, price_unit, |t| (-row[t], 1.0));
        }
    });
    program.price_unit = price_unit;
    program.set_coupling(coupling);
    program.solve_one_way()?;
    Ok(program.schedules())
}
