//! The network's limits in probes, their answers and dispatches.

use indexmap::IndexSet;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::by_kind::{ByKind, Outputs};
use super::request::{ByName, Prices};
use crate::fields::{Fault, Place, Range, suggestion};
use crate::methods::{Outcome, Trial};
use crate::model::{Kind, LimitPrice, Microgrid, NetworkLimit, Problem, peak, rounded};

/// A breach under this share of the limit's width, or of its terms, is rounding.
const ROUNDING: f64 = 1e-6;
/// The limits that get a warning of their own.
const MOST_WARNINGS: usize = 20;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct LimitState {
    /// The limited quantity under these setpoints; of a measured limit, as it was measured.
    pub value: Vec<f64>,
    /// The shadow price, per hour and unit of the value: positive at `max`, negative at `min`.
    pub price: Vec<f64>,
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
        let of_kind = |kind: &'static Kind| {
            let own = grid.devices.iter().zip(&trial.supplies[h]).filter(|(device, _)| device.kind.table == kind.table);
            let power = |supply: &[f64]| (Kind::POWER.into(), supply.iter().map(|&x| kind.supply(x) + 0.0).collect());
            own.map(|(device, supply)| (device.name.clone(), [power(supply)].into())).collect()
        };
        let devices = ByKind::new(|kind| grid.devices.iter().any(|device| device.kind.table == kind.table), of_kind);
        (grid.name.clone(), Tried { demand: grid.demand.clone(), shed: trial.shed[h].clone(), devices })
    };
    problem.microgrids.iter().enumerate().map(tried).collect()
}

/// The `buses` of a probe: the powers there, by microgrid and bus.
pub fn bus_powers(problem: &Problem, trial: &Trial) -> ByName<ByName<Vec<f64>>> {
    let mut named: ByName<ByName<_>> = ByName::new();
    for (bus, power) in problem.network.buses.iter().zip(&trial.powers[problem.microgrids.len()..]) {
        named
            .entry(problem.microgrids[bus.microgrid].name.clone())
            .or_default()
            .insert(bus.name.clone(), power.clone());
    }
    named
}

/// The values in an answer, by measured limit and slot; not a number in the `refused` slots.
pub fn measurements(problem: &Problem, message: &Prices, refused: &[usize]) -> Result<Vec<Vec<f64>>, Fault> {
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
        (limit.name.clone(), LimitState { value: limit.values(&powers), price: vec![0.0; problem.horizon.slots] })
    };
    let mut states: ByName<_> = network.named().iter().map(state).collect();
    let measured = network.named().iter().zip(states.values_mut()).filter(|(limit, _)| limit.is_measured());
    measured.zip(&outcome.measured).for_each(|((_, state), values)| state.value.clone_from(values));
    for &LimitPrice { limit, slot, price } in
        outcome.limit_prices.iter().filter(|price| price.limit < network.named().len())
    {
        states[limit].price[slot] += price;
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
