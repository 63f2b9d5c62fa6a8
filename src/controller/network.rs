//! The network's limits in probes, their answers and dispatches.

use indexmap::IndexSet;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::by_kind::{ByKind, Outputs};
use super::request::{ByName, Prices};
use crate::fields::{Fault, Place, Range, suggestion};
use crate::methods::{Answer, Negotiation, Outcome, Trial};
use crate::model::{Device, Kind, LimitPrice, Microgrid, Network, NetworkLimit, PerSlot, Problem, peak, rounded};
use crate::scenario::Scenario;

/// A breach under this share of the limit's width, or of its terms, is rounding.
const ROUNDING: f64 = 1e-6;
/// The limits that get a warning of their own.
const MOST_WARNINGS: usize = 20;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct LimitState {
    /// The limited quantity under these setpoints; of a measured limit, as it was measured.
    pub value: Vec<f64>,
    /// The shadow price, per hour and unit of the value: positive at `max`, negative at `min`.
    pub price: Vec<f64>,
    /// If it has a price: its factors by microgrid and bus, as they were given or learnt.
    #[serde(default, skip_serializing_if = "ByName::is_empty")]
    pub factors: ByName<Vec<f64>>,
    /// The same for reactive power.
    #[serde(default, skip_serializing_if = "ByName::is_empty")]
    pub reactive_factors: ByName<Vec<f64>>,
}

/// What a probe has one microgrid do. In each slot, its purchase is `demand − shed` less the devices' net supply.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Tried {
    /// What the plan assumes.
    pub demand: Vec<f64>,
    /// Demand that is not served; negative where the loads are to draw more.
    pub shed: Vec<f64>,
    /// Each device's `power`, with the sign that it has in a dispatch. It may lie a little beyond the ratings.
    #[serde(flatten)]
    pub devices: ByKind<ByName<Outputs>>,
}

/// The `microgrids` of a probe.
pub fn tried(problem: &Problem, trial: &Trial) -> ByName<Tried> {
    let tried = |(h, grid): (usize, &Microgrid)| {
        let power = |d: usize, device: &Device| {
            [(Kind::POWER.into(), trial.supplies[h][d].iter().map(|&x| device.kind.supply(x) + 0.0).collect())].into()
        };
        let devices = ByKind::of_devices(grid, &trial.reactive[h], power);
        (grid.name.clone(), Tried { demand: grid.demand.clone(), shed: trial.shed[h].clone(), devices })
    };
    problem.microgrids.iter().enumerate().map(tried).collect()
}

/// The `buses` and `reactive_buses` of a probe: the powers there, by microgrid and bus.
pub fn bus_powers(problem: &Problem, trial: &Trial) -> [ByName<ByName<Vec<f64>>>; 2] {
    let mut named: [ByName<ByName<_>>; 2] = Default::default();
    for (bus, power) in problem.network.buses.iter().zip(&trial.powers[problem.microgrids.len()..]) {
        let microgrid = &problem.microgrids[bus.microgrid].name;
        if bus.name != *microgrid {
            named[usize::from(!bus.is_active())]
                .entry(microgrid.clone())
                .or_default()
                .insert(bus.name.clone(), power.clone());
        }
    }
    named
}

/// The `reactive` of a probe.
pub fn reactive(problem: &Problem, trial: &Trial) -> ByName<Vec<f64>> {
    let drawn = |supplies: &Vec<Vec<f64>>| {
        (0..problem.horizon.slots).map(|t| supplies.iter().fold(0.0, |sum, x| sum - x[t])).collect()
    };
    let is_any = trial.reactive.iter().any(|supplies| !supplies.is_empty());
    problem
        .microgrids
        .iter()
        .map(|grid| grid.name.clone())
        .zip(trial.reactive.iter().map(drawn))
        .filter(|_| is_any)
        .collect()
}

/// `answer` with what `message` says of the measured limits.
pub fn with_measurements(
    scenario: &Scenario,
    (problem, negotiation): (&Problem, &Negotiation),
    message: &Prices,
    answer: Answer,
) -> Result<Answer, Fault> {
    if negotiation.trial().is_none() {
        return Ok(answer);
    }
    let measured = measurements(problem, message, &answer.refused)?;
    if let Some(name) =
        message.factors.keys().chain(message.reactive_factors.keys()).find(|name| !message.measured.contains_key(*name))
    {
        return Err(Place::Top.key("factors").key(name).fault("is no measured limit; leave it out"));
    }
    let is_told = !message.factors.is_empty();
    let factors =
        is_told.then(|| scenario.sent_factors(problem, [&message.factors, &message.reactive_factors])).transpose()?;
    Ok(Answer { measured, factors: factors.unwrap_or_default(), ..answer })
}

/// The values in an answer, by measured limit and slot; not a number in the `refused` slots.
fn measurements(problem: &Problem, message: &Prices, refused: &[usize]) -> Result<Vec<Vec<f64>>, Fault> {
    let (place, slots) = (Place::Top.key("measured"), problem.horizon.slots);
    let names: IndexSet<&str> = problem.network.named().iter().map(|limit| limit.name.as_str()).collect();
    if let Some(name) = message.measured.keys().find(|name| !names.contains(name.as_str())) {
        let remedy = suggestion(name, &Vec::from_iter(names));
        return Err(place.key(name).fault(format!("is no network limit; {remedy}")));
    }
    let values = |limit: &NetworkLimit| {
        let place = place.key(&limit.name);
        let remedy = "have a simulator send its values for each probe, or give the limit factors";
        let row = message.measured.get(&limit.name).ok_or_else(|| place.fault(format!("is missing; {remedy}")))?;
        if row.len() != slots {
            return Err(place.fault(format!("has {} values; the horizon has {slots} slots", row.len())));
        }
        if let Some(slot) = (0..slots).find(|t| row[*t].is_none() && !refused.contains(t)) {
            return Err(place.fault(format!("has null at index {slot}; give a finite number")));
        }
        let mut row: Vec<f64> = row.iter().map(|value| value.unwrap_or(0.0)).collect();
        Range::ANY.check_all(&row).map_err(|cause| place.fault(cause))?;
        refused.iter().for_each(|&slot| row[slot] = f64::NAN);
        Ok(row)
    };
    problem.network.measured().map(values).collect()
}

/// Each limit's state, and warnings of those that are missed.
pub fn states(problem: &Problem, outcome: &Outcome) -> (ByName<LimitState>, Vec<String>) {
    let network = &problem.network;
    if network.named().is_empty() {
        return Default::default();
    }
    let powers = network.powers(&problem.microgrids, &outcome.schedules);
    let state = |limit: &NetworkLimit| {
        (
            limit.name.clone(),
            LimitState {
                value: limit.values(&powers),
                price: vec![0.0; problem.horizon.slots],
                ..LimitState::default()
            },
        )
    };
    let mut states: ByName<_> = network.named().iter().map(state).collect();
    let measured = network.named().iter().zip(states.values_mut()).filter(|(limit, _)| limit.is_measured());
    measured.zip(&outcome.measured).for_each(|((_, state), values)| state.value.clone_from(values));
    for &LimitPrice { limit, slot, price } in
        outcome.limit_prices.iter().filter(|price| price.limit < network.named().len())
    {
        states[limit].price[slot] += price;
    }
    let linear = outcome.linearised.as_ref().unwrap_or(network);
    for (state, limit) in states.values_mut().zip(&linear.limits).filter(|(state, _)| peak(&state.price) > 0.0) {
        [state.factors, state.reactive_factors] = named_factors(problem, linear, limit);
    }
    let sizes: Vec<_> = powers.iter().map(|power| peak(power)).collect();
    // A limit that was never measured has no value to state.
    let stated = network.named().iter().zip(states).filter(|(x, _)| !x.is_measured() || !outcome.measured.is_empty());
    let (limits, states): (Vec<_>, ByName<_>) = stated.unzip();
    let missed = limits.into_iter().zip(states.values()).filter_map(|(x, state)| missed(x, &state.value, &sizes));
    let mut missed: Vec<_> = missed.collect();
    missed.sort_by(|a, b| b.0.total_cmp(&a.0));
    let more = missed.len().checked_sub(MOST_WARNINGS).filter(|more| *more > 0);
    let more = more.map(|more| format!("network_limits: {more} more are missed by less; see their values"));
    (states, missed.into_iter().take(MOST_WARNINGS).map(|(_, warning)| warning).chain(more).collect())
}

/// The active and the reactive ones, as a scenario would give them.
fn named_factors(problem: &Problem, network: &Network, limit: &NetworkLimit) -> [ByName<Vec<f64>>; 2] {
    let (grids, none, mut named) = (&problem.microgrids, PerSlot::default(), [ByName::new(), ByName::new()]);
    for (place, factor) in &limit.factors {
        let bus = place.checked_sub(grids.len()).map(|bus| &network.buses[bus]);
        let home = bus.filter(|bus| bus.is_active()).and_then(|bus| limit.factor(bus.microgrid)).unwrap_or(&none);
        let name = bus.map_or_else(|| &grids[*place].name, |bus| &bus.name).clone();
        named[usize::from(bus.is_some_and(|bus| !bus.is_active()))]
            .insert(name, factor.plus(home).into_vec(problem.horizon.slots));
    }
    named
}

/// By power of the network, what the limits add to its price; a bus's on top of its microgrid's. None without limits.
pub fn prices(problem: &Problem, outcome: &Outcome) -> Vec<Vec<f64>> {
    let network = outcome.linearised.as_ref().unwrap_or(&problem.network);
    let places = (0..problem.microgrids.len() + network.buses.len()).filter(|_| !network.limits.is_empty());
    places.map(|place| network.purchase_prices(&outcome.limit_prices, place, problem.horizon.slots)).collect()
}

/// The worst breach as a share of the limit's width, and its warning.
fn missed(limit: &NetworkLimit, values: &[f64], sizes: &[f64]) -> Option<(f64, String)> {
    let terms: f64 = limit.factors.iter().map(|(place, factor)| factor.peak() * sizes[*place]).sum();
    let share = |t: usize| limit.breach(t, values[t]).abs() / limit.width(t).unwrap_or(peak(values)).max(terms / 10.0);
    let slots: Vec<_> = (0..values.len()).filter(|&t| share(t) > ROUNDING).collect();
    let worst = slots.iter().rev().copied().max_by(|&a, &b| share(a).total_cmp(&share(b)))?;
    let breach = limit.breach(worst, values[worst]);
    let (side, bound) = if breach > 0.0 { ("over its max", &limit.max) } else { ("under its min", &limit.min) };
    let others = match slots.len() - 1 {
        0 => String::new(),
        1 => ", and misses in 1 more slot".into(),
        more => format!(", and misses in {more} more slots"),
    };
    let (name, amount, bound) = (&limit.name, rounded(breach.abs()), rounded(bound[worst]));
    let warning = format!(
        "network_limits.{name}: is {amount} {side} of {bound} in slot {worst} (counted from 0){others}; \
         no setpoints were found that miss the limits by less"
    );
    Some((share(worst), warning))
}
