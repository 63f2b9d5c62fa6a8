//! Either-or choices: 0/1 variables, and the directions of stores and meters.
//!
//! A microgrid's best response lowers the game's potential by just what it saves. So the microgrids take turns at best
//! responses, with the convex program solved for the held choices after each round, until nobody gains: a pure
//! equilibrium. For one microgrid that is its optimum.

mod polyline;
mod response;
#[cfg(test)]
mod tests;

use super::SolveError;
use super::columns::PURCHASE;
use super::coupling::Coupling;
use super::directions::{Pair, pairs};
use super::parabola::Parabola;
use super::program::Program;
use crate::model::{Horizon, Microgrid, Schedule};
use crate::numerics::kernel::Stalled;
use crate::numerics::milp::Limits;
use response::{Response, Values};

/// A search ends when no plan can be cheaper by this share of a microgrid's cost.
const TOLERANCE: f64 = 1e-5;
/// A deviation must save more than what the turns may have left.
const DEVIATION_TOLERANCE: f64 = 4.0 * TOLERANCE;
/// Where costs are zero, the size that the tolerance is a share of.
const LEAST_SIZE: f64 = 0.1;
const MOST_ROUNDS: usize = 30;
/// The work of one search, for each slot: about 40 ms. In a game of more than three, the microgrids share thrice that.
const WORK: usize = 25_000_000;

/// What a search leaves open.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Choices {
    /// Whether the relaxation made none, so that its multipliers prove nothing about other choices.
    pub are_held: bool,
    /// The most that the microgrids could each still save over the horizon, summed, where searches were cut short.
    pub unproven: f64,
}

/// What a microgrid's last search proved, and at which terms of purchase.
#[derive(Clone, Debug)]
struct Proof {
    terms: Vec<[f64; 4]>,
    price_unit: f64,
    bound: f64,
    /// The gap that was left if it was cut short.
    left: f64,
}

/// Takes the turns, and keeps the last choices as the next start.
#[derive(Clone, Debug, Default)]
pub struct Chooser {
    last: Option<(Values, Choices)>,
    proofs: Vec<Option<Proof>>,
    /// Keeps the last choices while they are feasible.
    pub is_paused: bool,
    /// Begins with the best choices for all together, and not with turns.
    pub is_joint: bool,
}

fn limits(response: &Response, tolerance: f64, slots: usize, microgrids: usize) -> Limits {
    let work = WORK * slots.clamp(24, 192) * 3 / microgrids.clamp(3, 60);
    Limits { tolerance: tolerance * response.size().max(LEAST_SIZE), work }
}

impl Chooser {
    /// Solves `program` with the best choices, and leaves them held. `directed` solves it with any directions, and
    /// says whether they cost anything.
    pub fn solve(
        &mut self,
        program: &mut Program,
        coupling: &Coupling,
        directed: impl FnOnce(&mut Program) -> Result<bool, SolveError>,
    ) -> Result<Choices, SolveError> {
        let (last, has_binaries) = (self.last.take(), program.problem.microgrids.iter().any(Microgrid::has_binaries));
        self.proofs.resize(program.columns.len(), None);
        // Directions that suited other prices or rows are a worse start than the relaxation's.
        match last.filter(|(values, _)| (has_binaries || self.is_paused) && program.hold(values).is_ok()) {
            Some((_, choices)) if self.is_paused => return Ok(self.last.insert((program.values(), choices)).1),
            Some(_) => {}
            None if has_binaries => self.first_plan(program, coupling)?,
            None if directed(program)? => {}
            None => return Ok(Choices::default()),
        }
        let mut unproven = 0.0;
        for round in 1..=MOST_ROUNDS {
            let (before, auxiliary) = (program.values(), program.backend.coupling_answer().0);
            let players: Vec<_> = (0..before.len()).filter(|&h| program.holds_choices(h)).collect();
            if players.is_empty() {
                return Ok(Choices::default());
            }
            let (mut values, held) = (before.clone(), program.backend.clone());
            program.release();
            unproven = 0.0;
            for &h in &players {
                let mut response = Response::new(program, &[h], &values, coupling, &auxiliary);
                let (left, is_new) = self.take_turn(program, h, &mut response, coupling.is_empty(), players.len());
                unproven += left * program.columns[h].unit * program.price_unit * program.problem.horizon.hours();
                if is_new {
                    response.write(&mut values);
                }
            }
            if values == before || round == MOST_ROUNDS || program.hold(&values).is_err() {
                (program.backend, program.directions_fixed) = (held, true);
                break;
            }
        }
        Ok(self.last.insert((program.values(), Choices { are_held: true, unproven })).1)
    }

    /// Returns how much cheaper than the present plan another is or may be, and whether one was found.
    fn take_turn(
        &mut self,
        program: &Program,
        h: usize,
        response: &mut Response,
        is_plain: bool,
        players: usize,
    ) -> (f64, bool) {
        let (terms, cost) = (response.purchase_terms(), response.cost());
        let limits = limits(response, TOLERANCE, terms.len(), players);
        if let Some(proof) = self.proofs[h].as_ref().filter(|proof| is_plain && proof.price_unit == program.price_unit)
        {
            let gap = cost - proof.bound_at(&terms);
            if gap <= 1.1 * proof.left + 3.0 * limits.tolerance {
                return (if proof.left > 0.0 { gap.max(0.0) } else { 0.0 }, false);
            }
        }
        let found = response.search(true, limits);
        if found.bound > cost + limits.tolerance {
            // The search contradicts a plan that exists, so it proves nothing.
            return (response.size(), false);
        }
        let left = if found.is_cut_short { found.cost - found.bound } else { 0.0 };
        self.proofs[h] = is_plain.then_some(Proof { terms, price_unit: program.price_unit, bound: found.bound, left });
        (if found.is_cut_short || found.is_new { cost - found.bound } else { 0.0 }, found.is_new)
    }

    /// Each responds in turn to the relaxation's answer. If the room that this leaves is too tight, all choose at once.
    fn first_plan(&mut self, program: &mut Program, coupling: &Coupling) -> Result<(), SolveError> {
        program.release();
        program.solve()?;
        let (mut values, auxiliary) = (program.values(), program.backend.coupling_answer().0);
        let slots = program.problem.horizon.slots;
        let players: Vec<_> = (0..values.len()).filter(|&h| program.problem.microgrids[h].has_binaries()).collect();
        let mut failed = self.is_joint;
        for &h in players.iter().filter(|_| !self.is_joint) {
            let mut response = Response::new(program, &[h], &values, coupling, &auxiliary);
            let found = response.search(false, limits(&response, TOLERANCE, slots, players.len()));
            if !found.is_new {
                failed = true;
                break;
            }
            response.write(&mut values);
            let left = if found.is_cut_short { found.cost - found.bound } else { 0.0 };
            let proof =
                Proof { terms: response.purchase_terms(), price_unit: program.price_unit, bound: found.bound, left };
            self.proofs[h] = coupling.is_empty().then_some(proof);
        }
        if !failed && program.hold(&values).is_ok() {
            return Ok(());
        }
        program.choose_jointly(values, coupling, &auxiliary, |response| limits(response, TOLERANCE, slots, 1))
    }
}

impl Proof {
    /// The bound at other terms: the old one, plus the least that the change adds to any purchase.
    fn bound_at(&self, terms: &[[f64; 4]]) -> f64 {
        let least_change = |(&[low, high, curvature, price], old): (&[f64; 4], &[f64; 4])| {
            if low < old[0] - 1e-9 || high > old[1] + 1e-9 {
                return f64::NEG_INFINITY;
            }
            let (curvature, price) = (curvature - old[2], price - old[3]);
            let lowest = if curvature > 0.0 { (-price / curvature).max(low).min(high) } else { low };
            [low, lowest, high].map(|p| (price + curvature / 2.0 * p) * p).into_iter().fold(f64::INFINITY, f64::min)
        };
        self.bound + terms.iter().zip(&self.terms).map(least_change).sum::<f64>()
    }
}

impl Program {
    /// Solves a linear program with costs of about one, with the best choices for all microgrids together.
    pub fn solve_jointly(&mut self, coupling: &Coupling) -> Result<(), SolveError> {
        let values = self.columns.iter().map(|columns| vec![0.0; columns.count() * columns.slots]).collect();
        let limits = Limits { tolerance: TOLERANCE, work: WORK * self.problem.horizon.slots.clamp(24, 192) / 4 };
        self.choose_jointly(values, coupling, &vec![0.0; coupling.variables.len()], |_| limits)
    }

    fn choose_jointly(
        &mut self,
        mut values: Values,
        coupling: &Coupling,
        auxiliary: &[f64],
        limits: impl Fn(&Response) -> Limits,
    ) -> Result<(), SolveError> {
        self.release();
        let mut response = Response::new(self, &Vec::from_iter(0..values.len()), &values, coupling, auxiliary);
        let found = response.search(false, limits(&response));
        if !found.is_new {
            let cause = if found.bound == f64::INFINITY {
                "no schedule meets"
            } else {
                "the search found no schedule that meets"
            };
            let message = format!(
                "{cause} all limits with every committable generator off or above its min; lower a min, min_up_hours \
                 or min_down_hours, widen a connection or feeder limit, or set shed_price"
            );
            return Err(SolveError::Infeasible { microgrid: None, message });
        }
        response.write(&mut values);
        Ok(self.hold(&values)?)
    }

    /// Solves with the choices in `values`.
    fn hold(&mut self, values: &Values) -> Result<(), Stalled> {
        self.release();
        self.directions_fixed = true;
        self.each(|grid, columns, backend| {
            for (d, device) in grid.devices.iter().enumerate().filter(|(_, device)| device.formulation.has_binaries()) {
                let value =
                    |i: usize, t: usize| values[columns.microgrid][columns.of(d, i) * columns.slots + t] * columns.unit;
                for (i, x) in device.formulation.held(columns.slots, value).variables.iter().enumerate() {
                    columns.bound(backend, columns.of(d, i), |t| x.bounds(t));
                }
            }
        });
        let first_runs = |pair: &Pair, t: usize| {
            let [first, second] =
                [0, 1].map(|side| values[pair.columns.microgrid][pair.column(side) * pair.columns.slots + t]);
            ((first - second).abs() > 1e-12).then_some(first > second)
        };
        self.solve_directed(first_runs).map(|_| ())
    }

    fn holds_choices(&self, h: usize) -> bool {
        let grid = &self.problem.microgrids[h];
        grid.has_binaries() || pairs(grid, &self.columns[h]).any(|pair| pair.is_barred(&self.backend))
    }
}

/// A microgrid's best plan with any choices, against bills that need not be convex.
pub struct Alternative {
    /// A plan that saves, and how much.
    pub better: Option<(Schedule, f64)>,
    /// The most that any plan saves, if the search was cut short.
    pub most: Option<f64>,
}

/// `bills` are per hour, by slot. `microgrids` is how many share the work.
pub fn best_alternative(
    grid: &Microgrid,
    horizon: Horizon,
    schedule: &Schedule,
    bills: &[&[Parabola]],
    microgrids: usize,
) -> Alternative {
    let mut program = Program::alone(grid, horizon, 0);
    let mean_price = |(pieces, &now): (&&[Parabola], &f64)| {
        pieces.iter().map(|piece| piece.slope_at(now.max(piece.from).min(piece.to)).abs()).fold(f64::INFINITY, f64::min)
    };
    program.cost_devices(bills.iter().zip(&schedule.purchase).map(mean_price).sum::<f64>() / bills.len() as f64);
    let (unit, price_unit) = (program.columns[0].unit, program.price_unit);
    program.each(|_, columns, backend| columns.cost(backend, PURCHASE, price_unit, |_| (0.0, 0.0)));
    let all = schedule.purchase.iter().chain(schedule.devices.iter().flatten().flatten());
    let mut values = vec![all.map(|value| value / unit).collect()];
    let mut response = Response::new(&program, &[0], &values, &Coupling::default(), &[]);
    let scaled = |piece: &Parabola| Parabola {
        from: piece.from / unit,
        to: piece.to / unit,
        value: piece.value / (unit * price_unit),
        slope: piece.slope / price_unit,
        curvature: piece.curvature * unit / price_unit,
    };
    bills.iter().enumerate().for_each(|(t, pieces)| response.add_bill(t, pieces.iter().map(scaled).collect()));
    let (cost, money) = (response.cost(), unit * price_unit * horizon.hours());
    let found = response.search(true, limits(&response, DEVIATION_TOLERANCE, horizon.slots, microgrids));
    response.write(&mut values);
    let mut plan = schedule.clone();
    let all = plan.purchase.iter_mut().chain(plan.devices.iter_mut().flatten().flatten());
    all.zip(&values[0]).for_each(|(planned, value)| *planned = value * unit);
    let most = if found.bound.is_finite() { cost - found.bound } else { response.size() };
    Alternative {
        better: found.is_new.then_some((plan, (cost - found.cost) * money)),
        most: found.is_cut_short.then_some(most.max(0.0) * money),
    }
}
