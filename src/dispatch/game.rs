//! The whole game under linear prices, solved as one quadratic program: the minimum of its potential,
//!
//! ```text
//! Σ_t [ total_slope/2·(Σ_h p_h)² + Σ_h (price_h·p_h + own_slope_h/2·p_h² + device costs of h) ]
//! ```

use super::backend::Joint;
use super::choices::{Choices, Chooser};
use super::columns::{self, PURCHASE};
use super::coupling::Coupling;
use super::network::ActiveLimits;
use super::program::Program;
use super::{SolveError, ties};
use crate::model::{LimitPrice, PerMicrogrid, Problem, Schedule};
use crate::numerics::kernel::Statistics;

/// The game whose answer meets, for microgrid `h` in each slot,
/// `price[h] + own_slope[h]·p[h] + total_slope·Σp = h's marginal cost of supply`. Slopes are ≥ 0.
#[derive(Clone, Debug, PartialEq)]
pub struct LinearGame {
    pub price: PerMicrogrid,
    pub own_slope: PerMicrogrid,
    pub total_slope: Vec<f64>,
    pub coupling: Coupling,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Equilibrium {
    /// Feasible setpoints: no store charges and discharges at once, and ties are broken.
    pub schedules: Vec<Schedule>,
    pub choices: Choices,
    /// The values of the coupling's variables.
    pub auxiliary: Vec<f64>,
    /// The shadow price of each of its rows, in cost per hour and unit of the row; positive at an upper bound.
    pub row_prices: Vec<f64>,
    /// The network limits' shadow prices that are not zero.
    pub limit_prices: Vec<LimitPrice>,
    /// Iterations and residuals of the last quadratic program.
    pub statistics: Statistics,
}

impl AsRef<[Schedule]> for Equilibrium {
    fn as_ref(&self) -> &[Schedule] {
        &self.schedules
    }
}

/// Solves linear games on one prepared problem, each starting from the last answer.
#[derive(Clone, Debug)]
pub struct Solver {
    program: Program,
    limits: Option<ActiveLimits>,
    chooser: Chooser,
}

impl Solver {
    pub fn new(problem: &Problem) -> Self {
        let limits = ActiveLimits::new(problem);
        let joint = if limits.as_ref().is_some_and(ActiveLimits::has_rows) { Joint::Rows } else { Joint::Total };
        Self { program: Program::new(problem.clone(), joint, 0), limits, chooser: Chooser::default() }
    }

    /// While this is set, a solve keeps the either-or choices of the last one if it can, and searches for no better.
    pub fn keep_choices(&mut self, keep: bool) {
        self.chooser.is_paused = keep;
    }

    /// Under shared limits, turns can end with one microgrid shedding where another's engine could have started. This
    /// picks the equilibrium with the least potential instead, by a search that grows quickly with the slots.
    pub fn choosing_jointly(mut self) -> Self {
        self.chooser.is_joint = !self.program.problem.network.limits.is_empty();
        self
    }

    /// Network limits that cannot be met are missed by as little as possible.
    pub fn solve(&mut self, game: &LinearGame) -> Result<Equilibrium, SolveError> {
        let Some(mut limits) = self.limits.take() else { return self.solve_coupled(game) };
        let (base, dearest) = (&game.coupling, limits.dearest(self.typical_price(game)));
        let answer =
            limits.enforce(base, dearest, |coupling| self.solve_coupled(&LinearGame { coupling, ..game.clone() }));
        let limits = self.limits.insert(limits);
        let mut answer = answer?;
        answer.auxiliary.truncate(base.variables.len());
        answer.limit_prices.extend(limits.prices(&answer.row_prices.split_off(base.rows.len())));
        Ok(answer)
    }

    fn solve_coupled(&mut self, game: &LinearGame) -> Result<Equilibrium, SolveError> {
        let joint = if game.coupling.is_empty() { Joint::Total } else { Joint::Rows };
        if joint != self.program.joint {
            self.program = Program::new(self.program.problem.clone(), joint, 0);
        }
        let first = self.solve_at(game, self.typical_price(game));
        match first {
            Ok(_) if !self.program.backend.statistics().is_rough => return first,
            Err(SolveError::Infeasible { .. }) if joint == Joint::Rows => return first,
            _ => {}
        }
        // Limits that leave almost no room can force shadow prices far above any price or cost.
        let mut rescaled = self.clone();
        let second = rescaled.solve_at(game, 1e3 * self.program.price_unit);
        if first.is_ok() && (second.is_err() || rescaled.program.backend.statistics().is_rough) {
            return first;
        }
        *self = rescaled;
        second
    }

    fn solve_at(&mut self, game: &LinearGame, typical_price: f64) -> Result<Equilibrium, SolveError> {
        self.program.cost_devices(typical_price);
        let program = &mut self.program;
        let price_unit = program.price_unit;
        program.each(|_, columns, backend| {
            let h = columns.microgrid;
            columns.cost(backend, PURCHASE, price_unit, |t| (game.price[h][t], game.own_slope[h][t]));
        });
        program.set_total(|t| game.total_slope[t]);
        program.set_coupling(&game.coupling);
        let choices = self.chooser.solve(program, &game.coupling, Program::solve_one_way)?;
        // The feeder's prices are those of the bounds on the total.
        let (total, network) = (program.backend.view(None), &program.problem.network);
        let priced =
            (0..game.total_slope.len()).filter(|&t| network.feeder().is_some() && total.at(t).gradient.abs() > 1e-7);
        let price =
            |slot| LimitPrice { limit: network.named().len(), slot, price: -total.at(slot).gradient * price_unit };
        let limit_prices = priced.map(price).collect();
        let ((auxiliary, row_prices), statistics) = (program.backend.coupling_answer(), program.backend.statistics());
        let schedules = program.schedules_of(&ties::preferred(program));
        tracing::trace!(statistics.iterations, statistics.primal_residual, statistics.dual_residual, "solved");
        Ok(Equilibrium { schedules, choices, auxiliary, row_prices, limit_prices, statistics })
    }

    /// The mean size of the marginal bill when everyone buys half its unit.
    fn typical_price(&self, game: &LinearGame) -> f64 {
        let mean = |series: &[f64]| series.iter().map(|value| value.abs()).sum::<f64>() / series.len() as f64;
        let grids = self.program.columns.iter().zip(game.price.iter().zip(&game.own_slope));
        let own: f64 = grids.map(|(own, (price, slope))| mean(price) + mean(slope) * own.unit / 2.0).sum();
        own / game.price.len() as f64 + mean(&game.total_slope) * self.program.total_unit / 2.0
    }

    /// An upper bound on what microgrid `h` saves over the horizon by leaving `schedule` alone, if its
    /// marginal bill is `marginal + curvature·(p − schedule.purchase)`, the limits' prices included.
    ///
    /// It is the duality gap at the multipliers of the last `solve`: it costs no solve, and is tight near that answer.
    pub fn saving_bound(&self, h: usize, schedule: &Schedule, marginal: &[f64], curvature: &[f64]) -> f64 {
        let Program { problem, columns, backend, price_unit, .. } = &self.program;
        let (columns, mut saving) = (&columns[h], 0.0);
        for ((column, _), values) in columns::variables(&problem.microgrids[h]).zip(schedule.devices.iter().flatten()) {
            let view = columns.view(backend, column);
            for (t, value) in values.iter().map(|value| value / columns.unit).enumerate() {
                let entry = view.at(t);
                let gradient = entry.gradient + entry.quadratic * (value - entry.value);
                saving += largest_fall(value, gradient, entry.quadratic, entry.bounds());
            }
        }
        let view = columns.view(backend, PURCHASE);
        for (t, purchase) in schedule.purchase.iter().map(|purchase| purchase / columns.unit).enumerate() {
            let gradient = marginal[t] / price_unit - backend.marginal_cost(h, t);
            saving += largest_fall(purchase, gradient, curvature[t] * columns.unit / price_unit, view.at(t).bounds());
        }
        saving * columns.unit * price_unit * problem.horizon.hours()
    }
}

/// How far a parabola with this gradient and curvature at `value` falls within the bounds.
fn largest_fall(value: f64, gradient: f64, curvature: f64, (low, high): (f64, f64)) -> f64 {
    let fall = |step: f64| -step * (gradient + curvature / 2.0 * step);
    let (down, up) = ((low - value).min(0.0), (high - value).max(0.0));
    if curvature > 0.0 { fall((-gradient / curvature).clamp(down, up)) } else { fall(down).max(fall(up)) }
}
