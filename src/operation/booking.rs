//! From what was done in a slot to its row in the ledger, and to where the devices then stand.

use chrono::Datelike;
use serde::{Deserialize, Serialize};

use super::ledger::{Book, DeviceBook, Extra, Ledger, LimitBook};
use super::plan::Planned;
use crate::devices::Standing;
use crate::model::{Device, LimitPrice, Microgrid, Network, NetworkLimit, Problem, Role, Variable, rounded};
use crate::scenario::Scenario;

/// A smaller share of the quantities in play is rounding.
const ROUNDING: f64 = 1e-6;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Done {
    pub microgrids: Vec<Operated>,
    /// By named limit.
    pub limits: Vec<LimitState>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Operated {
    pub purchase: f64,
    pub shed: f64,
    /// By named device.
    pub devices: Vec<Action>,
    /// As in [`Planned`].
    pub reactive: Vec<f64>,
    pub network_price: f64,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Action {
    pub supply: f64,
    pub is_on: bool,
    /// What it was found to store afterwards. Else that follows from its supply.
    pub energy: Option<f64>,
    /// What its own bus adds to its microgrid's network price.
    pub bus_price: f64,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct LimitState {
    /// Unless it follows from the limit's factors.
    pub measured: Option<f64>,
    pub price: f64,
}

/// One microgrid after the slot.
pub struct Booked {
    /// Of its named devices, and then of its charges.
    pub standings: Vec<Standing>,
    /// By named device and variable.
    pub values: Vec<Vec<f64>>,
    pub operated: Operated,
}

/// What the slot is settled at.
pub struct Market<'a> {
    /// By microgrid.
    pub prices: &'a [f64],
    pub bids: Option<&'a [Planned]>,
    /// Of being short, and long.
    pub imbalance_prices: [f64; 2],
}

impl Done {
    /// Those of the network; zero where `other` has none.
    pub fn take_prices(&mut self, other: &Self) {
        for (k, state) in self.limits.iter_mut().enumerate() {
            state.price = other.limits.get(k).map_or(0.0, |other| other.price);
        }
        for (own, other) in self.microgrids.iter_mut().zip(&other.microgrids) {
            own.network_price = other.network_price;
            own.devices.iter_mut().zip(&other.devices).for_each(|(own, other)| own.bus_price = other.bus_price);
        }
    }
}

/// The network's powers, each as a series of one slot.
pub fn powers(network: &Network, grids: &[Microgrid], all: &[Operated]) -> Vec<Vec<f64>> {
    let mut drawn = vec![0.0; network.buses.len()];
    for (grid, operated) in grids.iter().zip(all) {
        let active = grid.devices.iter().zip(operated.devices.iter().map(|action| &action.supply));
        for (device, supply) in active.chain(grid.reactive().map(|(_, part)| part).zip(&operated.reactive)) {
            device.bus().into_iter().for_each(|bus| drawn[bus] -= supply);
        }
    }
    all.iter().map(|one| one.purchase).chain(drawn).map(|power| vec![power]).collect()
}

impl From<&Planned> for Operated {
    fn from(planned: &Planned) -> Self {
        let devices = planned.devices.iter().map(|one| Action {
            supply: one.supply,
            is_on: one.is_on,
            energy: None,
            bus_price: one.bus_price,
        });
        Self {
            purchase: planned.terms.purchase,
            shed: planned.shed,
            devices: devices.collect(),
            reactive: planned.reactive.clone(),
            network_price: planned.terms.network_price,
        }
    }
}

/// In slot `t` of a solution. `measured` has a series for each measured limit, or none.
pub fn limit_states(problem: &Problem, t: usize, prices: &[LimitPrice], measured: &[Vec<f64>]) -> Vec<LimitState> {
    let mut measured = measured.iter().map(|values| values[t]);
    let state = |limit: &NetworkLimit| {
        let measured = limit.is_measured().then(|| measured.next()).flatten().filter(|value| value.is_finite());
        LimitState { measured, price: 0.0 }
    };
    let mut states: Vec<_> = problem.network.named().iter().map(state).collect();
    for price in prices.iter().filter(|price| price.slot == t) {
        states.get_mut(price.limit).into_iter().for_each(|state| state.price += price.price);
    }
    states
}

/// Fills the ledger's latest slot, whose true values `problem` has. Returns also what deserves a warning.
pub fn book(
    ledger: &mut Ledger,
    (scenario, problem): (&Scenario, &Problem),
    done: &Done,
    market: &Market,
) -> (Vec<Booked>, Vec<String>) {
    let (slot, hours, mut warnings) = (ledger.slots - 1, problem.horizon.hours(), Vec::new());
    let month = |slot: usize| ledger.calendar().local(slot).month();
    let (begins_month, further) = (slot == 0 || month(slot) != month(slot - 1), ledger.further_costs());
    let one = |(h, (book, (grid, operated))): (usize, (&mut Book, (&Microgrid, &Operated)))| {
        let booked = book_microgrid(book, slot, grid, operated, hours);
        let fixed = scenario.tables.microgrids[h].tariff.as_ref().and_then(|tariff| tariff.fixed_per_month);
        book.set(Extra::FixedCharge, slot, fixed.filter(|_| begins_month).unwrap_or(0.0));
        if let Some(bid) = market.bids.map(|bids| bids[h].terms.purchase) {
            let ([short, long], off) = (market.imbalance_prices, operated.purchase - bid);
            book.set(Extra::Bid, slot, bid);
            book.set(Extra::ImbalanceCost, slot, hours * (short * off.max(0.0) - long * off.min(0.0)));
        }
        book.price[slot] = market.prices[h];
        let own = book
            .devices
            .iter()
            .map(|device| device.cost[slot])
            .chain(further.iter().map(|(_, extra)| book.get(*extra, slot)));
        book.cost[slot] =
            own.sum::<f64>() + book.peak_cost(slot) + hours * (book.energy_cost(slot) + book.shedding_cost(slot));
        warnings.extend(remarks(book, slot, grid).map(|remark| format!("{}: {remark}", book.name)));
        booked
    };
    let grids = problem.microgrids.iter().zip(&done.microgrids);
    let booked: Vec<Booked> = ledger.books.iter_mut().zip(grids).enumerate().map(one).collect();
    if !ledger.limits.is_empty() {
        let powers = powers(&problem.network, &problem.microgrids, &done.microgrids);
        for ((book, limit), state) in ledger.limits.iter_mut().zip(problem.network.named()).zip(&done.limits) {
            let modelled = || if limit.is_measured() { f64::NAN } else { limit.values(&powers)[0] };
            warnings.extend(book_limit(book, slot, limit, state.measured.unwrap_or_else(modelled), state.price));
        }
    }
    (booked, warnings)
}

fn book_microgrid(book: &mut Book, slot: usize, grid: &Microgrid, operated: &Operated, hours: f64) -> Booked {
    let Operated { purchase, shed, .. } = *operated;
    book.available[slot] = grid.with_role(Role::Curtailable).fold(0.0, |sum, device| sum + device.idle_supply(0));
    (book.demand[slot], book.purchase[slot], book.shed[slot]) = (grid.demand[0], purchase, shed);
    let paid = |side: &Variable| side.linear[0] - side.unpaid[0];
    [book.tariff[0][slot], book.tariff[1][slot]] =
        grid.meter().map_or([0.0; 2], |[import, export]| [paid(import), -paid(export)]);
    let devices = grid.named_devices().iter().zip(&operated.devices).zip(&mut book.devices);
    let (mut standings, values): (Vec<_>, Vec<_>) =
        devices.map(|((device, action), book)| book_device(book, slot, device, action, hours)).unzip();
    let (mut peaks, mut tiers) = (book.peak_charges.iter_mut(), 0.0);
    for (device, charge) in grid.devices.iter().filter_map(|device| Some((device, device.charge.as_ref()?))) {
        let mut register = charge.before.clone();
        let due = charge.book(&mut register, 0, purchase);
        match (device.kind.role == Role::Peak).then(|| peaks.next()).flatten() {
            Some((_, column)) => column[slot] = due,
            None => tiers += due,
        }
        standings.push(Standing { level: register.level, register: Some(register), ..Standing::default() });
    }
    book_reactive(book, slot, grid, &operated.reactive, hours);
    let at_buses: f64 = operated.devices.iter().map(|action| action.bus_price * action.supply).sum();
    let emitted = |(d, device): (usize, &Device)| {
        Some(device.emissions.as_ref()?[0] * operated.devices.get(d).map_or(purchase, |action| action.supply).max(0.0))
    };
    book.set(Extra::TierCharges, slot, tiers);
    book.set(Extra::Outage, slot, f64::from(grid.connection.import_max[0] <= 0.0));
    book.set(Extra::NetworkPrice, slot, operated.network_price);
    book.set(Extra::CongestionRent, slot, hours * (operated.network_price * purchase - at_buses));
    book.set(Extra::Emissions, slot, hours * grid.devices.iter().enumerate().filter_map(emitted).sum::<f64>());
    Booked { standings, values, operated: operated.clone() }
}

fn book_reactive(book: &mut Book, slot: usize, grid: &Microgrid, supplies: &[f64], hours: f64) {
    book.set(Extra::Reactive, slot, -supplies.iter().sum::<f64>());
    for (device, own) in book.devices.iter_mut().zip(grid.own_reactive()) {
        device
            .reactive
            .iter_mut()
            .for_each(|column| column[slot] = own.and_then(|k| supplies.get(k)).map_or(0.0, |x| x + 0.0));
    }
    let costs =
        grid.reactive().zip(supplies).map(|((_, part), supply)| part.formulation.variables[0].linear[0] * supply.abs());
    book.set(Extra::ReactiveCost, slot, hours * costs.sum::<f64>());
}

/// Returns also its variables' values.
fn book_device(
    book: &mut DeviceBook,
    slot: usize,
    device: &Device,
    action: &Action,
    hours: f64,
) -> (Standing, Vec<f64>) {
    let (formulation, mut values) = (&device.formulation, Vec::new());
    let mut standing = Standing { power: action.supply, ..Standing::default() };
    let before = device.store().map_or(0.0, |(state, store)| state.initial.clamp(0.0, store.capacity));
    formulation.operate(0, before, action.supply, &mut values);
    if let (Some(rules), Some([on, start])) = (&formulation.commitment, &mut book.switching) {
        formulation.run(action.is_on, &mut values);
        standing.running = Some(rules.after(rules.initial, action.is_on, action.supply.abs()));
        (on[slot], start[slot]) = (f64::from(action.is_on), f64::from(action.is_on && !rules.initial.on));
    }
    if let (Some((state, store)), Some(energy)) = (device.store(), &mut book.energy) {
        let lacking = -values[state.variable];
        if let Some(shortfall) = &mut book.shortfall {
            shortfall[slot] = if lacking > -ROUNDING * state.offset[0] + 1e-9 * store.capacity { lacking } else { 0.0 };
            shortfall[slot] += device.shortfall[0];
        }
        standing.level = action.energy.unwrap_or(values[state.variable]).clamp(0.0, store.capacity);
        (energy[slot], values[state.variable]) = (standing.level, standing.level);
    }
    book.power[slot] = device.kind.supply(action.supply) + 0.0;
    book.cost[slot] = hours * formulation.paid_per_hour(0, |i| values[i]);
    (standing, values)
}

fn remarks<'a>(book: &'a Book, slot: usize, grid: &Microgrid) -> impl Iterator<Item = String> + use<'a> {
    let (purchase, least) = (book.purchase[slot], grid.connection.bounds(0).0);
    let rounding = ROUNDING * (purchase.abs() + book.demand[slot].abs());
    let remarks = [
        (
            book.shed_price.is_none() && book.shed[slot] > rounding,
            "demand was shed at no cost; give it a shed_price, or its cost is too low",
        ),
        (purchase < least - rounding, "exported beyond its limit, as its generators could not go lower"),
    ];
    let short = book.devices.iter().filter(move |one| one.shortfall(slot) > 0.0);
    let short = short.map(|one| format!("{} ran short; see its shortfall", one.device.name));
    remarks.into_iter().filter(|(applies, _)| *applies).map(|(_, remark)| remark.into()).chain(short)
}

fn book_limit(book: &mut LimitBook, slot: usize, limit: &NetworkLimit, value: f64, price: f64) -> Option<String> {
    let stated = |bound: f64| if bound.is_finite() { bound } else { f64::NAN };
    (book.value[slot], book.price[slot]) = (value, price);
    (book.min[slot], book.max[slot]) = (stated(limit.min[0]), stated(limit.max[0]));
    let breach = limit.breach(0, value).abs();
    (breach > ROUNDING * limit.width(0).unwrap_or(limit.offset[0].abs().max(1.0)))
        .then(|| format!("network_limits.{}: was breached by {} in operation", book.name, rounded(breach)))
}
