//! From what was done in a slot to its row in the ledger, and to where the devices then stand.

use serde::{Deserialize, Serialize};

use super::ledger::{Book, DeviceBook, Ledger, LimitBook};
use super::plan::Planned;
use crate::devices::Standing;
use crate::model::{Device, LimitPrice, Microgrid, NetworkLimit, Problem, Role, Schedule, rounded};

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
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Action {
    pub supply: f64,
    pub is_on: bool,
    /// What it was found to store afterwards. Else that follows from its supply.
    pub energy: Option<f64>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct LimitState {
    /// Unless it follows from the limit's factors.
    pub measured: Option<f64>,
    pub price: f64,
}

/// One microgrid after the slot.
pub struct Booked {
    /// Of its named devices, and then of its peak charges.
    pub standings: Vec<Standing>,
    pub schedule: Schedule,
}

impl From<&Planned> for Operated {
    fn from(planned: &Planned) -> Self {
        let devices = planned.devices.iter().map(|one| Action { supply: one.supply, is_on: one.is_on, energy: None });
        Self { purchase: planned.terms.purchase, shed: planned.shed, devices: devices.collect() }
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
pub fn book(ledger: &mut Ledger, problem: &Problem, done: &Done, prices: &[f64]) -> (Vec<Booked>, Vec<String>) {
    let (slot, hours, mut warnings) = (ledger.slots - 1, problem.horizon.hours(), Vec::new());
    let grids = problem.microgrids.iter().zip(&done.microgrids).zip(prices);
    let one = |(book, ((grid, operated), &price)): (&mut Book, _)| {
        book.price[slot] = price;
        let booked = book_microgrid(book, slot, grid, operated, hours);
        warnings.extend(remarks(book, slot, grid).map(|remark| format!("{}: {remark}", book.name)));
        booked
    };
    let booked: Vec<Booked> = ledger.books.iter_mut().zip(grids).map(one).collect();
    if !ledger.limits.is_empty() {
        let schedules: Vec<_> = booked.iter().map(|one| one.schedule.clone()).collect();
        let powers = problem.network.powers(&problem.microgrids, &schedules);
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
    [book.tariff[0][slot], book.tariff[1][slot]] = grid.tariff_prices(0).unwrap_or_default();
    let devices = grid.named_devices().iter().zip(&operated.devices).zip(&mut book.devices);
    let (mut standings, devices): (Vec<_>, Vec<_>) =
        devices.map(|((device, action), book)| book_device(book, slot, device, action, hours)).unzip();
    book.peak_charges[slot] = 0.0;
    for charge in grid.with_role(Role::Peak) {
        let values = charge.metered(&[purchase]);
        book.peak_charges[slot] += hours * charge.formulation.paid_per_hour(0, |i| values[i][0]);
        standings.push(Standing { level: charge.peaks(&[purchase])[0], ..Standing::default() });
    }
    let own = book.devices.iter().fold(book.peak_charges[slot], |sum, device| sum + device.cost[slot]);
    book.cost[slot] = own + hours * (book.energy_cost(slot) + book.shedding_cost(slot));
    Booked { standings, schedule: Schedule { purchase: vec![purchase], devices } }
}

/// Returns also its variables' values, each as a series of one slot.
fn book_device(
    book: &mut DeviceBook,
    slot: usize,
    device: &Device,
    action: &Action,
    hours: f64,
) -> (Standing, Vec<Vec<f64>>) {
    let (formulation, mut values) = (&device.formulation, Vec::new());
    let mut standing = Standing { power: action.supply, ..Standing::default() };
    let before = device.store().map_or(0.0, |(state, store)| state.initial.clamp(0.0, store.capacity));
    formulation.operate(0, before, action.supply, &mut values);
    if let (Some(rules), Some([on, start])) = (&formulation.commitment, &mut book.switching) {
        formulation.run(rules.initial, action.is_on, action.supply, &mut values);
        standing.running = Some(rules.after(rules.initial, action.is_on, action.supply));
        (on[slot], start[slot]) = (f64::from(action.is_on), f64::from(action.is_on && !rules.initial.on));
    }
    if let (Some((state, store)), Some(energy)) = (device.store(), &mut book.energy) {
        let lacking = -values[state.variable];
        if let Some(shortfall) = &mut book.shortfall {
            shortfall[slot] = if lacking > -ROUNDING * state.offset[0] + 1e-9 * store.capacity { lacking } else { 0.0 };
        }
        standing.level = action.energy.unwrap_or(values[state.variable]).clamp(0.0, store.capacity);
        (energy[slot], values[state.variable]) = (standing.level, standing.level);
    }
    book.power[slot] = device.kind.supply(action.supply) + 0.0;
    book.cost[slot] = hours * formulation.paid_per_hour(0, |i| values[i]);
    (standing, values.into_iter().map(|value| vec![value]).collect())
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
