//! Checks schedules against their formulations, written out again.

use crate::model::{Problem, Schedule, Source};

/// The worst breach of a limit, a balance, a state's equation or an exclusion, in units of power.
pub fn worst_breach(problem: &Problem, schedules: &[Schedule]) -> f64 {
    let mut worst = 0.0_f64;
    let mut within = |value: f64, (low, high): (f64, f64)| {
        worst = if value.is_finite() { worst.max(low - value).max(value - high) } else { f64::INFINITY };
    };
    for (grid, plan) in problem.microgrids.iter().zip(schedules) {
        let supplies = grid.supplies(plan);
        for t in 0..problem.horizon.slots {
            within(plan.purchase[t], grid.connection.bounds(t));
            within(
                plan.purchase[t] + supplies.iter().map(|supply| supply[t]).sum::<f64>() - grid.demand[t],
                (0.0, 0.0),
            );
            for (formulation, x) in grid.devices.iter().map(|device| &device.formulation).zip(&plan.devices) {
                formulation.variables.iter().zip(x).for_each(|(variable, x)| within(x[t], variable.bounds(t)));
                formulation.exclusions.iter().for_each(|&[u, v]| within(x[u][t].min(x[v][t]), (0.0, 0.0)));
                if let Some(state) = &formulation.state {
                    let before = if t > 0 { x[state.variable][t - 1] } else { state.initial };
                    let added: f64 = state.inputs.iter().map(|(input, effect)| effect[t] * x[*input][t]).sum();
                    within(x[state.variable][t] - state.keep[t] * before - added - state.offset[t], (0.0, 0.0));
                }
                for row in &formulation.rows {
                    let series = |source| match source {
                        Source::Own(variable) => &x[variable],
                        Source::Supply(device) => &supplies[device],
                        Source::Purchase => &plan.purchase,
                    };
                    let terms = row.terms.iter().filter(|term| term.lag <= t);
                    within(
                        terms.map(|term| term.factor[t] * series(term.source)[t - term.lag]).sum(),
                        (row.low[t], row.high[t]),
                    );
                }
            }
        }
    }
    for t in 0..problem.horizon.slots {
        within(schedules.iter().map(|plan| plan.purchase[t]).sum(), problem.network.total_bounds(t));
    }
    worst
}
