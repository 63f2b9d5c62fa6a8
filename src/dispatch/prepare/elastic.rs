//! Linear programs in which a balance may be missed, and soft variables are drawn towards their bounds:
//!
//! ```text
//! minimise  MISS·|missed balance| + SHED·shed + SHORTFALL·shortfall + distance·|soft variable − bound| + throughput·(inputs of stores)
//! ```
//!
//! Each price is far above the next, so the terms are minimised in that order. Under named network limits no price
//! could be sure of that, since their factors trade one microgrid's power for any amount of another's. There the
//! balances hold, and the caller caps the shedding.

use std::cell::OnceCell;

use super::greedy;
use crate::dispatch::backend::Joint;
use crate::dispatch::directions::Supplies;
use crate::dispatch::network::ActiveLimits;
use crate::dispatch::program::Program;
use crate::dispatch::{Coupling, SolveError};
use crate::model::{Microgrid, Network, Problem, Role, Schedule, State, Variable, rounded};

const MISS: f64 = 10.0;
const SHED: f64 = 1.0;
/// For the power that would have served a load. Later loads cost up to a fifth less, so they go short first.
const SHORTFALL: f64 = 0.4;
/// For all slots together, since energy that is stored once counts in every later slot.
const DISTANCE: f64 = 0.2;
/// As a share of the distance's price. It only keeps stores from moving for no reason.
const THROUGHPUT: f64 = 1e-3;
/// A balance missed by less than this, in the microgrid's unit, is met.
const MET: f64 = 1e-9;

/// What a soft variable may be in a slot, and which way it is drawn: up (1), down (−1) or neither.
pub type Aim = ((f64, f64), f64);

/// The schedules, or what they cannot meet.
pub type Attempt = Result<Vec<Schedule>, SolveError>;

/// A variable whose bounds may yield: a store's energy, or the change of an output that has a ramp.
pub struct Soft<'a> {
    pub microgrid: usize,
    pub device: usize,
    pub index: usize,
    pub state: &'a State,
    pub variable: &'a Variable,
    /// The bounds that never yield.
    pub physical: (f64, f64),
    slots: usize,
    at_rest: OnceCell<Vec<(f64, f64)>>,
}

impl Soft<'_> {
    pub fn value(&self, schedules: &[Schedule], slot: usize) -> f64 {
        schedules[self.microgrid].devices[self.device][self.index][slot]
    }

    /// By slot: its bounds, widened to where it drifts from its initial value while it rests.
    pub fn at_rest(&self) -> &[(f64, f64)] {
        let Self { state, variable, .. } = self;
        let widen = |(low, high): &mut (f64, f64), t: usize| {
            *low = variable.low[t].min(state.drift(t, *low)).max(0.0);
            *high = variable.high[t].max(state.drift(t, *high));
            Some((*low, *high))
        };
        self.at_rest.get_or_init(|| (0..self.slots).scan((state.initial, state.initial), widen).collect())
    }

    pub fn kept(&self, slot: usize) -> Aim {
        (self.variable.bounds(slot), 0.0)
    }

    pub fn untargeted(&self, slot: usize) -> Aim {
        ((self.variable.low[slot], self.variable.high[slot]), 0.0)
    }

    pub fn is_guided(&self) -> bool {
        self.variable.target().is_some_and(|target| target.is_guide)
    }

    /// From its value in `schedules` as near to its bounds as it can come.
    pub fn towards_bounds(&self, schedules: &[Schedule], slot: usize) -> Aim {
        match (self.variable.bounds(slot), self.value(schedules, slot)) {
            ((low, _), now) if now < low => ((now, low), 1.0),
            ((_, high), now) if now > high => ((high, now), -1.0),
            (bounds, _) => (bounds, 0.0),
        }
    }
}

pub fn soft_variables(problem: &Problem) -> impl Iterator<Item = Soft<'_>> {
    let grids = problem.microgrids.iter().enumerate();
    let devices =
        grids.flat_map(|(h, grid)| grid.devices.iter().enumerate().map(move |(d, device)| (h, d, &device.formulation)));
    devices.filter_map(|(microgrid, device, formulation)| {
        let state = formulation.state.as_ref()?;
        let level = &formulation.variables[state.variable];
        let (index, physical) = match level.store {
            Some(store) => (state.variable, (0.0, store.capacity)),
            None => {
                let (_, change) = formulation.ramp()?;
                let most = level.high.peak() + state.initial + formulation.variables[change].high.peak();
                (change, (-most, most))
            }
        };
        let (variable, slots) = (&formulation.variables[index], problem.horizon.slots);
        Some(Soft { microgrid, device, index, state, variable, physical, slots, at_rest: OnceCell::new() })
    })
}

/// The supplies of any schedules that meet every limit but the named ones, with one direction a slot for each store.
pub fn witness(problem: &Problem) -> Result<Option<Supplies>, SolveError> {
    let problem = &problem.without_named_limits();
    if let Some(supplies) = greedy::supplies(problem, true) {
        return Ok(Some(supplies));
    }
    let found = attempt(problem, None, |soft, t| soft.kept(t))?;
    Ok(found.ok().map(|schedules| supplies(problem, &schedules)))
}

fn supplies(problem: &Problem, schedules: &[Schedule]) -> Supplies {
    problem.microgrids.iter().zip(schedules).map(|(grid, schedule)| grid.supplies(schedule)).collect()
}

/// Fails only if the solver does.
pub fn attempt(
    problem: &Problem,
    guide: Option<&[Schedule]>,
    aim: impl Fn(&Soft, usize) -> Aim,
) -> Result<Attempt, SolveError> {
    let (mut program, guide) = (load(problem, SHORTFALL, aim), guide.map(|schedules| supplies(problem, schedules)));
    let mut solve = |coupling| solve(&mut program, &coupling, guide.as_ref());
    let solved = match ActiveLimits::new(problem) {
        Some(mut limits) => limits.keep(solve),
        None => solve(Coupling::default()),
    };
    match solved {
        Ok(schedules) => Ok(first_miss(&program, &schedules).map_or(Ok(schedules), Err)),
        Err(error @ SolveError::Infeasible { .. }) => Ok(Err(error)),
        Err(error) => Err(error),
    }
}

/// Schedules that miss the named limits least and then shed least, and the network with the bounds that they keep.
pub fn least_loss(
    problem: &Problem,
    aim: impl Fn(&Soft, usize) -> Aim,
) -> Result<(Vec<Schedule>, Network), SolveError> {
    let mut program = load(problem, THROUGHPUT * SHORTFALL, aim);
    let mut solve = |coupling| solve(&mut program, &coupling, None);
    let Some(mut limits) = ActiveLimits::new(problem) else {
        return Ok((solve(Coupling::default())?, problem.network.clone()));
    };
    Ok((limits.enforce(&Coupling::default(), SHED, solve)?, limits.attainable()))
}

/// `shortfall` is the price of the loads' shortfalls.
fn load(problem: &Problem, shortfall: f64, aim: impl Fn(&Soft, usize) -> Aim) -> Program {
    let (hours, slots) = (problem.horizon.hours(), problem.horizon.slots);
    // Schedules are read within their problem's bounds, so those are opened; the aims take their place.
    let mut open = problem.clone();
    for Soft { microgrid, device, index, physical, .. } in soft_variables(problem) {
        let Variable { low, high, store, .. } =
            &mut open.microgrids[microgrid].devices[device].formulation.variables[index];
        (*low, *high) = (physical.0.into(), physical.1.into());
        store.iter_mut().for_each(|store| store.target = None);
    }
    let may_miss = problem.network.named().is_empty();
    let mut program = if may_miss { Program::new(open, Joint::Total, 2) } else { Program::new(open, Joint::Rows, 0) };
    program.price_unit = 1.0;
    program.each(|grid, columns, backend| {
        columns.clear_costs(backend);
        if let Some(d) = grid.devices.iter().position(|device| device.kind.role == Role::Shedding) {
            columns.supply(grid, d).for_each(|(column, _)| columns.cost(backend, column, 1.0, |_| (SHED, 0.0)));
        }
        if !may_miss {
            return;
        }
        // An early miss costs a little more, so that the slot named is the one where the means run out.
        let price = |t: usize| MISS * (1.0 - 0.01 * t as f64 / slots as f64);
        let (shortfall, surplus) = (columns.spare.start, columns.spare.start + 1);
        columns.bound(backend, shortfall, |t| (0.0, grid.purchase_reach(t).1.max(0.0) + columns.unit));
        columns.cost(backend, shortfall, 1.0, |t| (price(t), 0.0));
        columns.bound(backend, surplus, |t| (grid.purchase_reach(t).0.min(0.0) - columns.unit, 0.0));
        columns.cost(backend, surplus, 1.0, |t| (-price(t), 0.0));
    });
    // The least throughput is not worth a search.
    let throughput = if problem.microgrids.iter().any(Microgrid::has_binaries) { 0.0 } else { THROUGHPUT };
    let distance = DISTANCE / slots.max(20) as f64;
    for soft in soft_variables(problem) {
        let (columns, backend) = (&program.columns[soft.microgrid], &mut program.backend);
        let (column, aims) = (columns.of(soft.device, soft.index), Vec::from_iter((0..slots).map(|t| aim(&soft, t))));
        columns.bound(backend, column, |t| aims[t].0);
        columns.cost(backend, column, hours.max(1.0), |t| (-distance * aims[t].1, 0.0));
        let devices = &problem.microgrids[soft.microgrid].devices;
        let gain = soft.state.gain();
        let rank = 1.0 - 0.2 * soft.device as f64 / devices.len() as f64;
        for (input, _) in soft.state.inputs.iter().filter(|_| soft.variable.store.is_some()) {
            let is_shortfall = devices[soft.device].formulation.variables[*input].supply() == 0.0;
            // A late shortfall costs a little less, so that a store runs empty first.
            let shortfall = |t: usize| shortfall * rank * (1.0 - 1e-3 * t as f64 / slots as f64) / gain;
            let price = |t| if is_shortfall { shortfall(t) } else { throughput * distance * hours.min(1.0) };
            columns.cost(backend, columns.of(soft.device, *input), 1.0, |t| (price(t), 0.0));
        }
    }
    program
}

fn solve(program: &mut Program, coupling: &Coupling, guide: Option<&Supplies>) -> Result<Vec<Schedule>, SolveError> {
    program.set_coupling(coupling);
    if program.problem.microgrids.iter().any(Microgrid::has_binaries) {
        program.solve_jointly(coupling)?;
    } else if let Err(stalled) = program.solve_guided(guide) {
        let may_miss = program.joint == Joint::Total;
        return Err(if may_miss && stalled.is_infeasible { beyond_limit(&program.problem) } else { stalled.into() });
    }
    Ok(program.schedules())
}

/// Balances may be missed here, so only a limit on several devices can leave no schedule.
fn beyond_limit(problem: &Problem) -> SolveError {
    let limits = problem.microgrids.iter().flat_map(|grid| grid.with_role(Role::Limit).map(move |limit| (grid, limit)));
    let (grids, places): (Vec<_>, Vec<_>) = limits
        .map(|(grid, x)| (grid.name.clone(), format!("microgrids.{}.{}.{}", grid.name, x.kind.table, x.name)))
        .unzip();
    if places.is_empty() {
        return SolveError::Inaccurate;
    }
    let message = format!(
        "no schedule keeps the limits of {}; raise output_max or intake_max, or lower the min of a device behind it",
        places.join(" and ")
    );
    SolveError::Infeasible {
        microgrid: grids.first().filter(|first| grids.iter().all(|x| x == *first)).cloned(),
        message,
    }
}

fn first_miss(program: &Program, schedules: &[Schedule]) -> Option<SolveError> {
    let miss = |h: usize, t: usize| {
        let columns = &program.columns[h];
        let miss: f64 = columns.spare.clone().map(|column| columns.view(&program.backend, column).at(t).value).sum();
        if miss.abs() > MET { miss * columns.unit } else { 0.0 }
    };
    let Problem { horizon, microgrids, .. } = &program.problem;
    let (t, h) = (0..horizon.slots).find_map(|t| Some((t, (0..microgrids.len()).find(|&h| miss(h, t) != 0.0)?)))?;
    let (grid, short) = (&microgrids[h], miss(h, t) > 0.0);
    let (low, high) = grid.connection.bounds(t);
    let at_own_limit =
        (schedules[h].purchase[t] - if short { high } else { low }).abs() <= 1e-6 * program.columns[h].unit;
    let amount = if at_own_limit { miss(h, t) } else { (0..microgrids.len()).map(|h| miss(h, t)).sum() };
    let (name, amount) = (&grid.name, rounded(amount.abs()));
    let message = match (short, at_own_limit) {
        (true, true) => format!(
            "microgrid {name:?} cannot meet its demand in slot {t} (counted from 0): the shortfall is {amount}; \
             raise its import_max, add supply, or set shed_price"
        ),
        (true, false) => format!(
            "the feeder leaves microgrid {name:?} short in slot {t} (counted from 0): the shortfall behind it is \
             {amount}; raise feeder.import_max, add supply, or set shed_price"
        ),
        (false, true) => format!(
            "microgrid {name:?} cannot place its supply in slot {t} (counted from 0): the surplus is {amount}; \
             raise its export_max, or lower a generator's min"
        ),
        (false, false) => format!(
            "the feeder leaves microgrid {name:?} with too much supply in slot {t} (counted from 0): the surplus \
             behind it is {amount}; raise feeder.export_max, or lower a generator's min"
        ),
    };
    Some(SolveError::Infeasible { microgrid: at_own_limit.then(|| name.clone()), message })
}
