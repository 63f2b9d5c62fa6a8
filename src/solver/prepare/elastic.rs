//! Feasibility by linear programs in which a balance may be missed at a high price.
//!
//! Demand comes first, then `energy_min`, then `energy_final`.

use super::greedy;
use super::stores::{ROUNDING, move_target};
use crate::model::{Device, Problem, Schedule, State, Store, Variable, rounded};
use crate::solver::SolveError;
use crate::solver::backend::Joint;
use crate::solver::directions::Supplies;
use crate::solver::program::Program;

/// Prices per unit of energy, each far above the next: a missed balance, a store's distance from where it
/// should be, and throughput, which only keeps stores from moving for no reason.
const MISS: f64 = 10.0;
const DISTANCE: f64 = 1e-2;
const THROUGHPUT: f64 = 1e-5;
/// A balance missed by less than this, in the microgrid's unit, is met.
const MET: f64 = 1e-9;

/// What a store's energy may be in a slot, and which way it is drawn: up (1), down (−1) or neither.
type Aim = ((f64, f64), f64);

/// The schedules, or the first balance that they miss.
type Attempt = Result<Vec<Schedule>, SolveError>;

/// One store of a problem.
struct Stored<'a> {
    microgrid: usize,
    device: usize,
    state: &'a State,
    energy: &'a Variable,
    store: Store,
}

impl Stored<'_> {
    fn level(&self, schedules: &[Schedule], slot: usize) -> f64 {
        schedules[self.microgrid].devices[self.device][self.state.variable][slot]
    }

    fn untargeted(&self, slot: usize) -> Aim {
        ((self.energy.low[slot], self.energy.high[slot]), 0.0)
    }
}

/// The supplies of any schedules that meet every limit as it stands, with one direction a slot for each store.
pub fn witness(problem: &Problem) -> Result<Option<Supplies>, SolveError> {
    if let Some(supplies) = greedy::supplies(problem) {
        return Ok(Some(supplies));
    }
    let found = attempt(problem, None, |stored, t| (stored.energy.bounds(t), 0.0))?;
    Ok(found.ok().map(|schedules| supplies(problem, &schedules)))
}

fn supplies(problem: &Problem, schedules: &[Schedule]) -> Supplies {
    problem.microgrids.iter().zip(schedules).map(|(grid, schedule)| grid.supplies(schedule)).collect()
}

/// Lowers `energy_min` and moves `energy_final` no further than it takes to make the problem feasible.
pub fn relax(problem: &mut Problem) -> Result<(), SolveError> {
    let untargeted = attempt(problem, None, |stored, t| stored.untargeted(t))?.or_else(|_| lower_minimums(problem))?;
    let nearest = attempt(problem, Some(&untargeted), |stored, t| {
        if stored.store.target.is_none_or(|target| target.slot != t) {
            return stored.untargeted(t);
        }
        let ((low, high), now) = (stored.energy.bounds(t), stored.level(&untargeted, t));
        ((low.min(now), high.max(now)), f64::from(now < low) - f64::from(now > high))
    })??;
    revise(problem, &nearest, |device, energy, values| {
        let variable = &mut device.formulation.variables[energy];
        let reached = values[energy][variable.target()?.slot];
        move_target(variable, reached, "within the limits of the microgrid and the feeder")
    });
    if witness(problem)?.is_none() {
        // Only some directions of the stores work, and a search would not find these again.
        revise(problem, &nearest, |device, _, values| {
            let [first, second] = *device.formulation.exclusions.first()?;
            for (t, &power) in values[first].iter().enumerate() {
                device.formulation.variables[if power > 0.0 { second } else { first }].high.set(
                    t,
                    0.0,
                    values[first].len(),
                );
            }
            Some("a surplus can barely be placed, so it is held to directions that are known to work".into())
        });
    }
    Ok(())
}

fn lower_minimums(problem: &mut Problem) -> Attempt {
    // A store need not charge, but must not discharge while it is under its minimum.
    let idle = attempt(problem, None, |Stored { state, energy, .. }, slot| {
        let floor = (0..=slot).fold(state.initial, |floor, t| energy.low[t].min(state.drift(t, floor)).max(0.0));
        ((floor, energy.high[slot]), 0.0)
    })??;
    let recovered = attempt(problem, Some(&idle), |stored, t| {
        let (now, min, max) = (stored.level(&idle, t), stored.energy.low[t], stored.energy.high[t]);
        if now < min - ROUNDING * stored.store.capacity { ((now, min), 1.0) } else { ((min.min(now), max), 0.0) }
    })??;
    revise(problem, &recovered, |device, energy, values| {
        let (Variable { low, store, .. }, mut under) = (&mut device.formulation.variables[energy], false);
        for (t, &level) in values[energy].iter().enumerate() {
            under |= level < low[t] - ROUNDING * store.as_ref()?.capacity;
            low.set(t, low[t].min(level), values[energy].len());
        }
        under.then(|| "too little power is left to hold energy_min; it recovers as fast as it can".into())
    });
    Ok(recovered)
}

/// `change` takes each store with the index of its energy and its values, and returns a warning.
fn revise(
    problem: &mut Problem,
    schedules: &[Schedule],
    change: impl Fn(&mut Device, usize, &[Vec<f64>]) -> Option<String>,
) {
    let devices = problem.microgrids.iter_mut().flat_map(|grid| &mut grid.devices);
    for (device, values) in devices.zip(schedules.iter().flat_map(|schedule| &schedule.devices)) {
        let warning = device.store().map(|(state, _)| state.variable).and_then(|energy| change(device, energy, values));
        device.warnings.extend(warning);
    }
}

/// Fails only if the solver does.
fn attempt(
    problem: &Problem,
    guide: Option<&[Schedule]>,
    aim: impl Fn(&Stored, usize) -> Aim,
) -> Result<Attempt, SolveError> {
    let (hours, slots) = (problem.horizon.hours(), problem.horizon.slots);
    // Schedules are read within their problem's bounds, so those are opened; the aims take their place.
    let mut open = problem.clone();
    let devices = open.microgrids.iter_mut().flat_map(|grid| &mut grid.devices);
    for Variable { low, high, store, .. } in devices.flat_map(|device| &mut device.formulation.variables) {
        if let Some(store) = store {
            (*low, *high, store.target) = (0.0.into(), store.capacity.into(), None);
        }
    }
    let mut program = Program::new(open, Joint::Total, 2);
    program.each(|grid, columns, backend| {
        columns.clear_costs(backend);
        for (d, device) in problem.microgrids[columns.microgrid].devices.iter().enumerate() {
            let Some((state, store)) = device.store() else { continue };
            let energy = &device.formulation.variables[state.variable];
            let stored = Stored { microgrid: columns.microgrid, device: d, state, energy, store };
            let aims: Vec<_> = (0..slots).map(|t| aim(&stored, t)).collect();
            columns.bound(backend, columns.of(d, state.variable), |t| aims[t].0);
            columns.cost(backend, columns.of(d, state.variable), hours, |t| (-DISTANCE * aims[t].1, 0.0));
            for (input, _) in &state.inputs {
                columns.cost(backend, columns.of(d, *input), 1.0, |_| (THROUGHPUT, 0.0));
            }
        }
        // An early miss costs a little more, so that the slot named is the one where the means run out.
        let price = |t: usize| MISS * (1.0 - 0.01 * t as f64 / slots as f64);
        let (shortfall, surplus) = (columns.spare.start, columns.spare.start + 1);
        columns.bound(backend, shortfall, |t| (0.0, grid.purchase_reach(t).1.max(0.0) + columns.unit));
        columns.cost(backend, shortfall, 1.0, |t| (price(t), 0.0));
        columns.bound(backend, surplus, |t| (grid.purchase_reach(t).0.min(0.0) - columns.unit, 0.0));
        columns.cost(backend, surplus, 1.0, |t| (-price(t), 0.0));
    });
    let guide = guide.map(|schedules| supplies(problem, schedules));
    program.solve_guided(guide.as_ref()).map_err(|_| SolveError::Inaccurate)?;
    let schedules = program.schedules();
    Ok(first_miss(&program, &schedules).map_or(Ok(schedules), Err))
}

fn first_miss(program: &Program, schedules: &[Schedule]) -> Option<SolveError> {
    let miss = |h: usize, t: usize| {
        let columns = &program.columns[h];
        let miss: f64 = columns.spare.clone().map(|column| columns.view(&program.backend, column).value(t)).sum();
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
