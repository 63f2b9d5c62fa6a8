//! A feasible schedule built slot by slot. It costs microseconds and usually works, which proves feasibility
//! without a solve. Its failure proves nothing.

use crate::dispatch::directions::Supplies;
use crate::model::{Microgrid, NetworkLimit, Problem, Role, Row, Source};

const MOST_SWEEPS: usize = 30;
/// A projection goes this much further than it must, so that a few of them end inside all limits.
const OVERSHOOT: f64 = 1.05;

/// What one source can supply in a slot, and what it would like to.
#[derive(Clone, Copy)]
struct Offer {
    low: f64,
    high: f64,
    value: f64,
}

impl Offer {
    fn new(low: f64, high: f64, wish: f64) -> Self {
        Self { low, high, value: wish.max(low).min(high) }
    }

    fn fixed(value: f64) -> Self {
        Self { low: value, high: value, value }
    }

    fn of_all(offers: &[Self]) -> Self {
        let total = |field: fn(&Self) -> f64| offers.iter().map(field).sum();
        Self { low: total(|offer| offer.low), high: total(|offer| offer.high), value: total(|offer| offer.value) }
    }
}

/// Moves the offers, first to last, until their sum is within the bounds.
fn fit(offers: &mut [Offer], (low, high): (f64, f64)) -> Option<()> {
    let total = Offer::of_all(offers);
    let mut missing = total.value.max(low).min(high) - total.value;
    let rounding = 1e-12 * (total.value.abs() + missing.abs());
    for offer in offers {
        let moved = (offer.value + missing).max(offer.low).min(offer.high);
        missing -= moved - offer.value;
        offer.value = moved;
    }
    (missing.abs() <= rounding).then_some(())
}

/// Moves the powers within their offers until they keep the limits, by projecting on each breached one in turn.
fn project(limits: &[NetworkLimit], t: usize, powers: &mut [Offer]) -> Option<()> {
    for _ in 0..MOST_SWEEPS {
        let mut are_kept = true;
        for limit in limits {
            let factors =
                || limit.factors.iter().map(|(place, factor)| (*place, factor[t])).filter(|term| term.1 != 0.0);
            let terms = || factors().map(|(place, factor)| factor * powers[place].value);
            let breach = limit.breach(t, limit.offset[t] + terms().sum::<f64>());
            if breach == 0.0 || factors().next().is_none() || breach.abs() <= 1e-11 * terms().map(f64::abs).sum::<f64>()
            {
                continue;
            }
            let room = |x: Offer, factor: f64| if factor * breach > 0.0 { x.value - x.low } else { x.high - x.value };
            let reach: f64 = factors().map(|(place, factor)| factor * factor * room(powers[place], factor)).sum();
            are_kept = (reach > 0.0).then_some(false)?;
            for (place, factor) in factors() {
                let x = powers[place];
                powers[place] =
                    Offer::new(x.low, x.high, x.value - OVERSHOOT * breach * factor * room(x, factor) / reach);
            }
        }
        if are_kept {
            return Some(());
        }
    }
    None
}

/// What each device does while the balance leaves it a choice.
#[derive(Clone, Copy)]
enum Wish {
    /// Stores go to their targets, and ramps rest.
    Rest,
    /// Stores fill and ramps rise, against a shortage to come.
    Reserve,
}

pub fn supplies(problem: &Problem, may_shed: bool) -> Option<Supplies> {
    [Wish::Rest, Wish::Reserve].into_iter().find_map(|wish| build(problem, may_shed, wish))
}

fn build(problem: &Problem, may_shed: bool, wish: Wish) -> Option<Supplies> {
    let mut builders: Vec<_> = problem.microgrids.iter().map(Builder::new).collect::<Option<_>>()?;
    let (network, count, mut powers) = (&problem.network, builders.len(), Vec::new());
    for t in 0..problem.horizon.slots {
        powers.clear();
        for builder in &mut builders {
            powers.push(builder.offer(t, may_shed, wish)?);
        }
        fit(&mut powers, network.total_bounds(t))?;
        if !network.named().is_empty() {
            set_buses(&builders, network.buses.len(), &mut powers);
            project(&network.limits, t, &mut powers)?;
        }
        for (builder, purchase) in builders.iter_mut().zip(&mut powers) {
            builder.commit(t, purchase.value)?;
            *purchase = Offer::fixed(purchase.value);
        }
        if powers.len() > count {
            // The devices at the buses may have moved with their purchases.
            set_buses(&builders, network.buses.len(), &mut powers);
            project(network.named(), t, &mut powers)?;
        }
    }
    Some(builders.into_iter().map(|builder| builder.supplies).collect())
}

/// Lets what the devices now draw at each bus follow the purchases in `powers`.
fn set_buses(builders: &[Builder], buses: usize, powers: &mut Vec<Offer>) {
    powers.truncate(builders.len());
    powers.resize(builders.len() + buses, Offer::fixed(0.0));
    for Builder { grid, tracks, offers, .. } in builders {
        for (track, offer) in tracks.iter().zip(offers) {
            if let Some(power) = grid.devices[track.device].bus().map(|bus| &mut powers[builders.len() + bus]) {
                *power = Offer::fixed(power.value - offer.value);
            }
        }
    }
}

/// Fits the offers of the devices under a limit to it, and shares the room that is left among them.
fn hold_within(limit: &Row, t: usize, tracks: &[Track], offers: &mut [Offer]) -> Option<()> {
    let is_member = |&k: &usize| limit.terms.iter().any(|term| term.source == Source::Supply(tracks[k].device));
    let members: Vec<usize> = (0..tracks.len()).filter(is_member).collect();
    let mut held: Vec<Offer> = members.iter().map(|&k| offers[k]).collect();
    fit(&mut held, (limit.low[t], limit.high[t]))?;
    let all = Offer::of_all(&held);
    let share =
        |allowed: f64, possible: f64| if possible > allowed.max(0.0) { allowed.max(0.0) / possible } else { 1.0 };
    let down = share(all.value - limit.low[t], all.value - all.low);
    let up = share(limit.high[t] - all.value, all.high - all.value);
    for (k, Offer { low, high, value }) in members.into_iter().zip(held) {
        if low > high + 1e-11 * (low.abs() + high.abs()) {
            return None;
        }
        offers[k] = Offer { low: value - down * (value - low), high: value + up * (high - value), value };
    }
    Some(())
}

struct Builder<'a> {
    grid: &'a Microgrid,
    /// Stores come last, since their moves bind later slots the most.
    tracks: Vec<Track>,
    offers: Vec<Offer>,
    supplies: Vec<Vec<f64>>,
    values: Vec<f64>,
}

/// A device's state, and the range in each slot from which all its later bounds can be met.
struct Track {
    device: usize,
    state: f64,
    viable: Vec<(f64, f64)>,
}

impl<'a> Builder<'a> {
    /// `None` if a device has rows other than a tariff's or a limit's.
    fn new(grid: &'a Microgrid) -> Option<Self> {
        let (slots, mut tracks) = (grid.demand.len(), Vec::with_capacity(grid.devices.len()));
        for (device, formulation) in grid.devices.iter().map(|device| &device.formulation).enumerate() {
            // A tariff bars no purchase, and reactive power may rest.
            let role = grid.devices[device].kind.role;
            let is_passive = role.is_tariff() || matches!(role, Role::Limit | Role::Reactive);
            tracks.push(match (&formulation.state, &formulation.rows[..]) {
                (state, rows) if is_passive || state.is_none() && rows.is_empty() => {
                    Track { device, state: 0.0, viable: Vec::new() }
                }
                (Some(state), []) => {
                    let viable = formulation.viable(state, slots, |t| formulation.variables[state.variable].bounds(t));
                    Track { device, state: state.initial, viable }
                }
                _ => return None,
            });
        }
        tracks.sort_by_key(|track| grid.devices[track.device].kind.role);
        let supplies = tracks.iter().map(|_| Vec::with_capacity(slots)).collect();
        Some(Self { grid, tracks, offers: Vec::new(), supplies, values: Vec::new() })
    }

    /// Collects the devices' offers, and returns the purchases that they and the connection allow.
    fn offer(&mut self, t: usize, may_shed: bool, wish: Wish) -> Option<Offer> {
        let Self { grid, tracks, offers, .. } = self;
        offers.clear();
        offers.extend(tracks.iter().map(|Track { device, state: before, viable }| {
            let device = &grid.devices[*device];
            let formulation = &device.formulation;
            let Some(state) = formulation.state.as_ref().filter(|_| !viable.is_empty()) else {
                let (low, high) = formulation.rated_supply(t);
                let high = if device.kind.role == Role::Shedding && !may_shed { low } else { high };
                return Offer::new(low, high, device.idle_supply(t));
            };
            let (low, high) = formulation.supply_range(state, t, *before, viable[t]);
            let aim = match wish {
                Wish::Rest => {
                    device.store().and_then(|(_, store)| store.target).map_or(*before, |target| target.energy)
                }
                Wish::Reserve => viable[t].1,
            };
            Offer::new(low, high, formulation.supply_towards(state, t, *before, aim))
        }));
        for limit in grid.with_role(Role::Limit).flat_map(|device| &device.formulation.rows) {
            hold_within(limit, t, tracks, offers)?;
        }
        let (own, (low, high), demand) = (Offer::of_all(offers), grid.connection.bounds(t), grid.demand[t]);
        let purchase = Offer::new(low.max(demand - own.high), high.min(demand - own.low), demand - own.value);
        let is_open = |offer: &Offer| offer.low <= offer.high + 1e-11 * (own.high - own.low + demand.abs());
        (offers.iter().all(is_open) && is_open(&purchase)).then_some(purchase)
    }

    fn commit(&mut self, t: usize, purchase: f64) -> Option<()> {
        let own = self.grid.demand[t] - purchase;
        let rounding = 1e-11 * (self.grid.demand[t].abs() + purchase.abs());
        fit(&mut self.offers, (own - rounding, own + rounding))?;
        for (track, offer) in self.tracks.iter_mut().zip(&self.offers) {
            let formulation = &self.grid.devices[track.device].formulation;
            if let Some(state) = formulation.state.as_ref().filter(|_| !track.viable.is_empty()) {
                formulation.operate(t, track.state, offer.value, &mut self.values);
                track.state = self.values[state.variable];
            }
            self.supplies[track.device].push(offer.value);
        }
        Some(())
    }
}
