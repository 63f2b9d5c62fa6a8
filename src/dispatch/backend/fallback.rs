//! Clarabel, for the rare program on which the kernel finds neither an optimum nor a proof that there is none.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, NonnegativeConeT, SolverStatus, ZeroConeT};

use crate::numerics::kernel::{Entry, Rows, Stalled, Statistics};

const TOLERANCE: f64 = 1e-11;
/// The error at which an answer that cannot be improved is still taken.
const ACCEPTABLE: f64 = 5e-7;
/// An interior point stops short of the bounds that hold. Within this distance a value is put on its bound.
const ON_BOUND: f64 = 1e-9;

/// Sets the entries' values and gradients, and returns the rows' multipliers.
pub fn solve(rows: &Rows, entries: &mut [Entry]) -> Result<(Vec<f64>, Statistics), Stalled> {
    // The variables' bounds are further rows. Clarabel takes `sign·row ≤ sign·bound`, the equations first.
    let bounds = (0..rows.count()).map(|row| rows.bounds(row)).chain(entries.iter().map(|x| (x.low, x.high)));
    let (equations, ranges): (Vec<_>, Vec<_>) = bounds.enumerate().partition(|(_, (low, high))| low >= high);
    let both_sides = |&(row, (low, high)): &(usize, (f64, f64))| [(row, 1.0, high), (row, -1.0, -low)];
    let inequalities = ranges.iter().flat_map(both_sides).filter(|side| side.2.is_finite());
    let sides: Vec<_> = equations.iter().map(|row| both_sides(row)[0]).chain(inequalities).collect();
    let triplets = sides.iter().enumerate().flat_map(|(line, &(row, sign, _))| {
        let own = row.checked_sub(rows.count()).map(|x| (x as u32, 1.0));
        let terms = if own.is_some() { &[] } else { rows.terms(row) };
        terms.iter().copied().chain(own).map(move |(x, factor)| (line, x as usize, sign * factor))
    });
    let ((lines, variables, factors), count) = (triplets.collect(), entries.len());
    let matrix = CscMatrix::new_from_triplets(sides.len(), count, lines, variables, factors);
    let costs = entries.iter().enumerate().map(|(i, x)| (rows.share(i) * x.quadratic, rows.share(i) * x.linear));
    let (quadratic, linear): (Vec<_>, Vec<_>) = costs.unzip();
    let hessian = CscMatrix::new(count, count, (0..=count).collect(), (0..count).collect(), quadratic);
    let bounds: Vec<_> = sides.iter().map(|side| side.2).collect();
    let cones = [ZeroConeT(equations.len()), NonnegativeConeT(sides.len() - equations.len())];
    let failed = |is_infeasible| Stalled { is_infeasible };
    let mut solver =
        DefaultSolver::new(&hessian, &linear, &matrix, &bounds, &cones, settings()).map_err(|_| failed(false))?;
    solver.set_termination_callback(|_: &_| {
        crate::cancel::check();
        false
    });
    solver.solve();
    let solution = solver.solution;
    match solution.status {
        SolverStatus::Solved | SolverStatus::AlmostSolved => {}
        SolverStatus::PrimalInfeasible | SolverStatus::AlmostPrimalInfeasible => return Err(failed(true)),
        _ => return Err(failed(false)),
    }
    let mut multipliers = vec![0.0; rows.count() + count];
    sides.iter().zip(&solution.z).for_each(|(&(row, sign, _), z)| multipliers[row] -= sign * z);
    let of_bounds = multipliers.split_off(rows.count());
    for (i, (entry, &value)) in entries.iter_mut().zip(&solution.x).enumerate() {
        let bound = [entry.low, entry.high].into_iter().find(|bound| (bound - value).abs() <= ON_BOUND);
        (entry.value, entry.gradient) = (bound.unwrap_or(value), of_bounds[i] / rows.share(i));
    }
    let (primal_residual, dual_residual) = (solution.r_prim, solution.r_dual);
    Ok((
        multipliers,
        Statistics { iterations: solution.iterations as usize, primal_residual, dual_residual, is_rough: false },
    ))
}

fn settings() -> DefaultSettings<f64> {
    DefaultSettings {
        verbose: false,
        tol_gap_abs: TOLERANCE,
        tol_gap_rel: TOLERANCE,
        tol_feas: TOLERANCE,
        reduced_tol_gap_abs: ACCEPTABLE,
        reduced_tol_gap_rel: ACCEPTABLE,
        reduced_tol_feas: ACCEPTABLE,
        ..DefaultSettings::default()
    }
}
