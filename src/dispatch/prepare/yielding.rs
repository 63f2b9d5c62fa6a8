//! What gives way, and how far, when no schedule keeps everything without shedding. First to yield is `energy_final`,
//! then `energy_min` and `energy_max`, then the loads' own demands, then demand that has a price, and last a ramp from the output before the first slot.

use super::elastic::{self, Aim, Attempt, Soft, attempt};
use super::stores::{ROUNDING, move_target};
use super::{greedy, shortfall};
use crate::dispatch::SolveError;
use crate::model::{Device, Problem, Schedule, Variable, rounded};

/// Changes the problem no more than it takes. Each change leaves a warning with its device.
pub fn relax(problem: &mut Problem) -> Result<(), SolveError> {
    let has_stores = problem.microgrids.iter().flat_map(|grid| &grid.devices).any(|device| device.store().is_some());
    if greedy::supplies(problem, !has_stores).is_some() {
        return Ok(());
    }
    let as_it_stands = least_shed(problem)?;
    if as_it_stands.is_some_and(|shed| !has_stores || shed <= negligible(problem)) {
        return Ok(());
    }
    let given = problem.clone();
    if !shortfall::spare_demand(problem, floor)? {
        shortfall::spare_demand(problem, unramped)?;
    }
    let floored = attempt(problem, None, floor)?.or_else(|error| break_ramps(problem, error))?;
    let (least, untargeted) = (shed(problem, &floored), widen_bounds(problem, floored)?);
    // A connection that is always too small would only shed tomorrow what an emptied store serves today.
    if least > negligible(problem)
        && elastic::soft_variables(problem).all(|soft| soft.variable.target().is_none_or(|target| !target.is_guide))
        && !is_cut_off(problem)
        && let Some(targeted) = if *problem == given { as_it_stands } else { least_shed(problem)? }
    {
        let more = (targeted - least) * problem.horizon.hours();
        let stores =
            problem.microgrids.iter_mut().flat_map(|grid| &mut grid.devices).filter(|device| device.store().is_some());
        let warning = format!(
            "no energy_final avoids shedding, so the targets of the stores stand, which sheds {} more; \
             give an energy_final_tolerance to let them yield",
            rounded(more)
        );
        stores.take(usize::from(more > 1e-3 * least)).for_each(|device| device.warnings.push(warning.clone()));
        return Ok(());
    }
    move_targets(problem, &untargeted)
}

/// With every bound and target kept; `None` if no shedding is enough for that.
fn least_shed(problem: &Problem) -> Result<Option<f64>, SolveError> {
    Ok(attempt(problem, None, |soft, t| soft.kept(t))?.ok().map(|schedules| shed(problem, &schedules)))
}

/// The power that is shed, summed over microgrids and slots.
fn shed(problem: &Problem, schedules: &[Schedule]) -> f64 {
    problem.microgrids.iter().zip(schedules).flat_map(|(grid, schedule)| grid.shed(schedule)).sum()
}

fn negligible(problem: &Problem) -> f64 {
    ROUNDING * problem.microgrids.iter().flat_map(|grid| &grid.demand).map(|demand| demand.abs()).sum::<f64>()
}

/// Whether some slot has an outage, or there is no grid at all.
fn is_cut_off(problem: &Problem) -> bool {
    problem.microgrids.iter().any(|grid| grid.connection.import_max.contains(&0.0))
        || (0..problem.horizon.slots).any(|t| problem.network.total_bounds(t).1 == 0.0)
}

/// A store need not charge, but must not discharge while it is under its minimum; and likewise over its maximum.
fn floor(soft: &Soft, slot: usize) -> Aim {
    let Soft { state, variable, .. } = soft;
    if variable.store.is_none() {
        return soft.kept(slot);
    }
    // A load that cannot give energy back has no way down but its drain, which its maximum already allows for.
    let can_give = state.inputs.iter().any(|(_, effect)| effect[slot] < 0.0);
    let (floor, ceiling) = soft.at_rest()[slot];
    ((floor, if can_give { ceiling } else { variable.high[slot] }), 0.0)
}

fn is_start(soft: &Soft, slot: usize) -> bool {
    soft.variable.store.is_none() && slot == 0
}

/// The floors, with no limit on the first step of a ramp.
fn unramped(soft: &Soft, slot: usize) -> Aim {
    if is_start(soft, slot) { (soft.physical, 0.0) } else { floor(soft, slot) }
}

/// Returns schedules that keep the stores' floors, or `error` if the ramps were not its cause.
fn break_ramps(problem: &mut Problem, error: SolveError) -> Attempt {
    let free = attempt(problem, None, unramped)?.map_err(|_| error)?;
    let least =
        attempt(
            problem,
            Some(&free),
            |soft, t| if is_start(soft, t) { soft.towards_bounds(&free, t) } else { floor(soft, t) },
        )??;
    let slots = problem.horizon.slots;
    revise(problem, &least, |device, index, values| {
        let (Variable { low, high, store: None, .. }, change) =
            (&mut device.formulation.variables[index], values[index][0])
        else {
            return None;
        };
        let (excess, step) = ((low[0] - change).max(change - high[0]), high[0] - low[0]);
        low.set(0, low[0].min(change), slots);
        high.set(0, high[0].max(change), slots);
        (excess > ROUNDING * step).then(|| {
            format!(
                "no schedule keeps its ramp_per_hour from its output before the horizon, so the first step exceeds it by {}; \
                 plan a longer horizon than is carried out, so that it sees the change coming", rounded(excess)
            )
        })
    });
    Ok(least)
}

/// Returns schedules that keep the stores' new bounds, and shed no more than `floored`.
fn widen_bounds(problem: &mut Problem, floored: Vec<Schedule>) -> Attempt {
    let is_outside = |soft: &Soft, t: usize| {
        let (now, ((min, max), _)) = (soft.value(&floored, t), soft.untargeted(t));
        (min - now).max(now - max) > ROUNDING * soft.physical.1
    };
    if !elastic::soft_variables(problem).any(|soft| (0..problem.horizon.slots).any(|t| is_outside(&soft, t))) {
        return Ok(floored);
    }
    let most_shed = shed(problem, &floored) + negligible(problem);
    if let Some(kept) =
        attempt(problem, None, |soft, t| soft.untargeted(t))?.ok().filter(|kept| shed(problem, kept) <= most_shed)
    {
        return Ok(kept);
    }
    let recovered = attempt(problem, Some(&floored), |soft, t| {
        let (now, ((min, max), _)) = (soft.value(&floored, t), soft.untargeted(t));
        match (is_outside(soft, t), now < min) {
            (true, true) => ((now, min), 1.0),
            (true, false) => ((max, now), -1.0),
            (false, _) => ((min.min(now), max.max(now)), 0.0),
        }
    })??;
    revise(problem, &recovered, |device, index, values| {
        let Variable { low, high, store, .. } = &mut device.formulation.variables[index];
        let (rounding, mut under, mut over) = (ROUNDING * store.as_ref()?.capacity, false, false);
        for (t, &level) in values[index].iter().enumerate() {
            (under, over) = (under || level < low[t] - rounding, over || level > high[t] + rounding);
            low.set(t, low[t].min(level), values[index].len());
            high.set(t, high[t].max(level), values[index].len());
        }
        let under = under.then_some("too little power is left to hold energy_min; it recovers as fast as it can");
        let over =
            over.then_some("too little power can be placed to keep to energy_max; it comes down as fast as it can");
        under.or(over).map(String::from)
    });
    Ok(recovered)
}

fn move_targets(problem: &mut Problem, untargeted: &[Schedule]) -> Result<(), SolveError> {
    let nearest = attempt(problem, Some(untargeted), |soft, t| match soft.variable.target() {
        Some(target) if target.slot == t => soft.towards_bounds(untargeted, t),
        _ => soft.untargeted(t),
    })??;
    revise(problem, &nearest, |device, index, values| {
        let variable = &mut device.formulation.variables[index];
        let reached = values[index][variable.target()?.slot];
        move_target(variable, reached, "while demand is served within the limits of the microgrid and the feeder")
    });
    if elastic::witness(problem)?.is_none() {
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

/// `change` takes each device that has a soft variable, with that one's index and the values of all, and returns a warning.
fn revise(
    problem: &mut Problem,
    schedules: &[Schedule],
    change: impl Fn(&mut Device, usize, &[Vec<f64>]) -> Option<String>,
) {
    let places: Vec<_> =
        elastic::soft_variables(problem).map(|soft| (soft.microgrid, soft.device, soft.index)).collect();
    for (h, d, index) in places {
        let device = &mut problem.microgrids[h].devices[d];
        let warning = change(device, index, &schedules[h].devices[d]);
        device.warnings.extend(warning);
    }
}
