//! A forecast that cannot be served must not end a run, and a slot happens whether or not it can be.

use crate::devices::shedding;
use crate::dispatch::{self, SolveError};
use crate::model::{Microgrid, Problem, Role};

/// What is done only when nothing else works costs so many times the dearest of all else.
pub const LAST_RESORT: f64 = 200.0;

pub struct Prepared {
    pub warnings: Vec<String>,
    /// Present if it was infeasible as it stood. By microgrid, the power in the first slot that nothing can take.
    pub surplus: Option<Vec<f64>>,
}

/// [`dispatch::prepare`], where demand without a price may be shed as a last resort, and then rises to take what
/// cannot be placed.
pub fn prepare(problem: &mut Problem) -> Result<Prepared, SolveError> {
    let given = problem.clone();
    let error = match dispatch::prepare(problem) {
        Err(error @ SolveError::Infeasible { .. }) => error,
        prepared => return Ok(Prepared { warnings: prepared?, surplus: None }),
    };
    let price = LAST_RESORT * dearest(&given, |_| true);
    for counts_stores in [true, false] {
        problem.clone_from(&given);
        let mut first = Vec::new();
        for grid in &mut problem.microgrids {
            let share = |t| {
                if counts_stores {
                    f64::NEG_INFINITY
                } else {
                    given.network.total_bounds(t).0 / given.microgrids.len() as f64
                }
            };
            let surplus: Vec<f64> = (0..grid.demand.len()).map(|t| surplus(grid, t, share(t), counts_stores)).collect();
            grid.demand.iter_mut().zip(&surplus).for_each(|(demand, surplus)| *demand += surplus);
            if grid.shed_price().is_none() {
                grid.devices.push(shedding(&grid.demand, price));
            }
            first.push(surplus[0]);
        }
        if let Ok(warnings) = dispatch::prepare(problem) {
            return Ok(Prepared { warnings, surplus: Some(first) });
        }
    }
    Err(error)
}

/// The same for a plan. Returns its warnings.
pub fn prepare_forecast(problem: &mut Problem) -> Result<Vec<String>, SolveError> {
    let Prepared { mut warnings, surplus } = prepare(problem)?;
    warnings.extend(surplus.map(|_| "no plan could serve the forecast, so the nearest demand was planned for".into()));
    Ok(warnings)
}

/// What is left over while every source gives the least, and the purchase is no lower than `least`.
fn surplus(grid: &Microgrid, t: usize, least: f64, counts_stores: bool) -> f64 {
    let supplies = grid.named_devices().iter().map(|device| match device.store() {
        Some((state, store)) if counts_stores && t == 0 => {
            device.formulation.supply_range(state, t, state.initial, (0.0, store.capacity)).0
        }
        Some(_) if !counts_stores => device.idle_supply(t),
        _ => device.formulation.rated_supply(t).0,
    });
    (supplies.sum::<f64>() + grid.connection.bounds(t).0.max(least) - grid.demand[t]).max(0.0)
}

/// The largest marginal cost among the devices of these roles, or else 1.
pub fn dearest(problem: &Problem, counts: impl Fn(Role) -> bool) -> f64 {
    let devices = problem.microgrids.iter().flat_map(|grid| &grid.devices).filter(|device| counts(device.kind.role));
    let costs = devices.flat_map(|device| &device.formulation.variables);
    let costs = costs.map(|x| x.linear.peak() + 2.0 * x.quadratic * x.high.peak());
    Some(costs.fold(0.0, f64::max)).filter(|dearest| dearest.is_normal()).unwrap_or(1.0)
}
