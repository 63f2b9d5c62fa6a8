//! What gives way, and how far, when no schedule keeps everything without shedding. First to yield is `energy_final`,
//! then `energy_min` and `energy_max`, then the loads' own demands, then demand that has a price, then a named network
//! limit, and last a ramp from the output before the first slot.

use super::elastic::{self, Aim, Attempt, Soft, attempt};
use super::stores::{ROUNDING, move_target};
use super::{greedy, shortfall};
use crate::dispatch::SolveError;
use crate::model::{Device, Microgrid, Problem, Schedule, Variable, rounded};

const TARGETS_STAND: &str = "no energy_final avoids shedding, so the targets of the stores stand";

/// For a problem without named limits. It is changed no more than it takes, and each change leaves a warning with its
/// device.
pub fn relax(problem: &mut Problem) -> Result<(), SolveError> {
    let has_stores = has_stores(problem);
    if greedy::supplies(problem, !has_stores).is_some()
        || least_shed(problem)?.is_some_and(|shed| !has_stores || shed <= negligible(problem))
    {
        return Ok(());
    }
    let floored = shortfall::spare_demand(problem, None, floor)?.or_else(|error| break_ramps(problem, error))?;
    let (least, mut start) = (shed(problem, &floored), widen_bounds(problem, floored)?);
    // A connection that is always too small would only shed tomorrow what an emptied store serves today.
    let stated = |soft: &Soft, t| if soft.is_guided() { soft.untargeted(t) } else { soft.kept(t) };
    if least > negligible(problem)
        && !is_cut_off(problem)
        && let Ok(targeted) = attempt(problem, None, stated)?
    {
        let more = (shed(problem, &targeted) - least) * problem.horizon.hours();
        let warning = format!(
            "{TARGETS_STAND}, which sheds {} more; give an energy_final_tolerance to let them yield",
            rounded(more)
        );
        let is_stated = |device: &&mut Device| device.store().and_then(|x| x.1.target).is_some_and(|x| !x.is_guide);
        let stores = problem.microgrids.iter_mut().flat_map(|grid| &mut grid.devices).filter(is_stated);
        stores.take(usize::from(more > 1e-3 * least)).for_each(|device| device.warnings.push(warning.clone()));
        if !elastic::soft_variables(problem).any(|soft| soft.is_guided()) {
            return Ok(());
        }
        start = targeted;
    }
    move_targets(problem, start, "while demand is served within the limits of the microgrid and the feeder")
}

/// The microgrids of a relaxed problem once they have yielded to its named limits too; `None` if they need not.
pub fn to_named_limits(problem: &Problem) -> Result<Option<Vec<Microgrid>>, SolveError> {
    let is_limited = problem.network.named().iter().any(|limit| !limit.factors.is_empty());
    if !is_limited || !has_stores(problem) || greedy::supplies(problem, false).is_some() {
        return Ok(None);
    }
    tracing::debug!("no greedy schedule keeps the network's limits; a linear program looks for one");
    let (standing, network) = elastic::least_loss(problem, |soft, t| soft.kept(t))?;
    let lost = shed(problem, &standing) - negligible(problem);
    if network == problem.network
        && (lost <= 0.0 || least_shed(&problem.without_named_limits())?.is_some_and(|anyway| lost <= anyway))
    {
        return Ok(None);
    }
    // The breach and the shedding that are left when all else has yielded bound the steps that take it back.
    let (least, network) = elastic::least_loss(&shortfall::opened(problem), floor)?;
    let mut capped = Problem { horizon: problem.horizon, microgrids: problem.microgrids.clone(), network };
    for (grid, schedule) in capped.microgrids.iter_mut().zip(&least) {
        grid.limit_shedding(grid.shed(schedule));
        grid.devices.iter_mut().for_each(|device| device.warnings.retain(|x| !x.starts_with(TARGETS_STAND)));
    }
    let floored = shortfall::spare_demand(&mut capped, Some(&least), floor)??;
    let untargeted = widen_bounds(&mut capped, floored)?;
    move_targets(&mut capped, untargeted, "while demand is served within the network's limits")?;
    for (grid, given) in capped.microgrids.iter_mut().zip(&problem.microgrids) {
        grid.limit_shedding((0..problem.horizon.slots).map(|t| given.shed_max(t)).collect());
    }
    Ok(Some(capped.microgrids))
}

fn has_stores(problem: &Problem) -> bool {
    problem.microgrids.iter().flat_map(|grid| &grid.devices).any(|device| device.store().is_some())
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
    let free = shortfall::spare_demand(problem, None, unramped)?.map_err(|_| error)?;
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

/// The stated targets come as near as they can from `start`, and then the guides.
fn move_targets(problem: &mut Problem, start: Vec<Schedule>, cause: &str) -> Result<(), SolveError> {
    let mut nearest = start;
    for are_guides in [false, true] {
        let has_turn = |soft: &Soft| soft.variable.target().is_some_and(|target| target.is_guide == are_guides);
        if elastic::soft_variables(problem).any(|soft| has_turn(&soft)) {
            nearest = attempt(problem, Some(&nearest), |soft, t| match soft.variable.target() {
                Some(target) if target.slot == t && target.is_guide <= are_guides => soft.towards_bounds(&nearest, t),
                _ => soft.untargeted(t),
            })??;
        }
    }
    revise(problem, &nearest, |device, index, values| {
        let variable = &mut device.formulation.variables[index];
        let reached = values[index][variable.target()?.slot];
        move_target(variable, reached, cause)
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
