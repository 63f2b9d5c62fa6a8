//! `exact`: the equilibrium of a known price function `f` of the total purchase `P`.
//!
//! Each microgrid's marginal cost of supply equals its marginal bill `f(P) + f′(P)·exposure`; see [`Conduct`]. For a
//! linear `f` that is the optimum of the game's potential, one quadratic program. Other markets take a sequence of them.

#[cfg(test)]
mod tests;

use std::sync::Arc;

use super::outcome::{NO_EQUILIBRIUM, NO_GAP};
use super::{Conduct, Game, Outcome, Precision, SlotPrices, Verdict, gap_scale};
use crate::dispatch::{Equilibrium, LinearGame, SolveError, Solver};
use crate::model::{Market, Microgrid, Problem, Schedule, totals};
use crate::threads;

/// A known corner can be approached to the solver's own accuracy.
const PRECISION: Precision = Precision { accuracy: 1e-9, margin: 2e-10 };
/// The error of the purchases that is accepted where rounding keeps the iteration from coming to rest.
const TOLERANCE: f64 = 1e-5;

pub fn solve(problem: &Problem, market: &Market, conduct: Conduct) -> Result<Outcome, SolveError> {
    if market.is_linear() {
        let slopes: Vec<f64> = (0..problem.horizon.slots).map(|t| market.at(t, 0.0).slope).collect();
        let is_separate = problem.network.limits.is_empty() && slopes.iter().all(|&slope| slope == 0.0);
        let (answer, saving) =
            if is_separate { solve_each(problem, market)? } else { solve_linear(problem, market, conduct)? };
        let prices = market.quote(&Schedule::purchases(&answer.schedules));
        if saving <= NO_GAP * gap_scale(problem, &answer.schedules, &prices) {
            let slopes = vec![slopes; prices.len()];
            return Ok(Outcome::solved(problem, answer, (prices, slopes), Verdict { saving, ..Verdict::default() }));
        }
    }
    let prices: Vec<_> = (0..problem.horizon.slots).map(|t| SlotPrices::Common(market.of_slot(t).clone())).collect();
    let mut game = Game::new(Arc::new(problem.clone()), conduct, PRECISION);
    game.solve(&prices)?;
    let plan = game.search(&prices)?;
    Ok(plan.outcome(problem, Verdict::doubted_for((!plan.is_equilibrium(TOLERANCE)).then(|| NO_EQUILIBRIUM.into()))))
}

/// Where microgrids share nothing, each one's program stays small, and takes only its own iterations.
fn solve_each(problem: &Problem, market: &Market) -> Result<(Equilibrium, f64), SolveError> {
    let alone =
        |grid: &Microgrid| solve_linear(&Problem::alone(grid.clone(), problem.horizon), market, Conduct::PriceTaking);
    let join = |(mut all, sum): (Equilibrium, f64), (one, saving): (Equilibrium, f64)| {
        all.schedules.extend(one.schedules);
        all.choices.unproven += one.choices.unproven;
        (all, sum + saving)
    };
    let answers = threads::try_map(problem.size(), problem.microgrids.iter(), alone)?;
    Ok(answers.into_iter().reduce(join).expect("a problem has a microgrid"))
}

/// One solve, and the most that its multipliers leave the microgrids to save.
fn solve_linear(problem: &Problem, market: &Market, conduct: Conduct) -> Result<(Equilibrium, f64), SolveError> {
    let (count, (own, joint)) = (problem.microgrids.len(), conduct.weights());
    let lines = (0..problem.horizon.slots).map(|t| market.at(t, 0.0));
    let (intercept, slope): (Vec<f64>, Vec<f64>) = lines.map(|line| (line.price, line.slope)).unzip();
    let times = |factor: f64| slope.iter().map(|slope| factor * slope).collect::<Vec<_>>();
    let game = LinearGame {
        price: vec![intercept; count],
        own_slope: vec![times(own); count],
        total_slope: times(1.0 + joint),
        coupling: Default::default(),
    };
    let mut solver = Solver::new(problem);
    let answer = solver.solve(&game)?;
    let purchases = Schedule::purchases(&answer.schedules);
    let (prices, total, curvature) = (market.quote(&purchases), totals(&purchases), times(2.0 * (own + joint)));
    let bound = |(h, schedule): (usize, &Schedule)| {
        let network = problem.network.purchase_prices(&answer.limit_prices, h, total.len());
        let marginal =
            |t: usize| prices[h][t] + slope[t] * conduct.exposure(schedule.purchase[t], total[t]) + network[t];
        solver.saving_bound(h, schedule, &(0..total.len()).map(marginal).collect::<Vec<_>>(), &curvature)
    };
    let saving: f64 = threads::map(problem.size(), answer.schedules.iter().enumerate(), bound).iter().sum();
    Ok((answer, saving))
}
