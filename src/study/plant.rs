//! Carries setpoints out against what really happens, and books the result.
//!
//! Generators and batteries keep their setpoints. The grid takes the imbalance up to its limits, then renewables
//! are curtailed or demand is shed. Only what is still left moves a battery or a generator.

use super::ledger::{Book, Ledger};
use crate::model::{Device, Market, Microgrid, Problem, Role};

/// Smaller imbalances, relative to the powers in play, are rounding.
const ROUNDING: f64 = 1e-9;

/// The setpoints of one microgrid.
pub struct Planned {
    pub purchase: Vec<f64>,
    pub shed: Vec<f64>,
    /// By named device.
    pub supplies: Vec<Vec<f64>>,
}

pub struct Plant<'a> {
    actual: &'a Problem,
    market: &'a Market,
    /// What the plan assumed.
    forecast: &'a Problem,
    plan: &'a [Planned],
    /// Each device's first state, by microgrid.
    states: Vec<Vec<f64>>,
}

impl<'a> Plant<'a> {
    pub fn new(actual: &'a Problem, market: &'a Market, forecast: &'a Problem, plan: &'a [Planned]) -> Self {
        let initial = |device: &Device| match device.store() {
            Some((state, store)) => state.initial.clamp(0.0, store.capacity),
            None => device.formulation.states.first().map_or(0.0, |state| state.initial),
        };
        let states = actual.microgrids.iter().map(|grid| grid.named_devices().iter().map(initial).collect()).collect();
        Self { actual, market, forecast, plan, states }
    }

    /// Carries out slot `t` of the plan as the ledger's next slot, and returns what deserves a warning.
    pub fn carry_out(&mut self, t: usize, ledger: &mut Ledger) -> Vec<String> {
        let mut operations: Vec<_> = (0..self.plan.len()).map(|h| self.setpoints(h, t)).collect();
        operations.iter_mut().for_each(Operation::balance);
        if let Some(feeder) = &self.actual.feeder {
            share_feeder(&mut operations, feeder.bounds(t));
        }
        let price = self.market.price(t, operations.iter().map(Operation::bought).sum());
        let mut warnings = Vec::new();
        for (h, (operation, book)) in operations.iter().zip(&mut ledger.books).enumerate() {
            book.price[ledger.slots] = price;
            self.record(h, t, operation, book, ledger.slots);
            warnings.extend(operation.warnings().map(|warning| format!("{}: {warning}", book.name)));
        }
        ledger.slots += 1;
        warnings
    }

    /// The plan of microgrid `h`, as far as its devices can follow it.
    fn setpoints(&self, h: usize, t: usize) -> Operation {
        let (actual, forecast, plan) = (&self.actual.microgrids[h], &self.forecast.microgrids[h], &self.plan[h]);
        let lever = |(d, device): (usize, &Device)| {
            let (range, planned) = (range(device, t, self.states[h][d]), plan.supplies[d][t]);
            let expected = forecast.devices[d].formulation.rated_supply(t).1;
            // A free source's setpoint is a cap only where the plan meant to curtail.
            let runs_free =
                device.kind.role == Role::Curtailable && planned >= (1.0 - 1e-6) * expected && range.1 != expected;
            Lever::new(device.kind.role.into(), if runs_free { range.1 } else { planned }, range)
        };
        let mut levers: Vec<_> = actual.named_devices().iter().enumerate().map(lever).collect();
        levers.push(Lever::new(Some(Role::Shedding), plan.shed[t], (0.0, actual.demand[t].max(0.0))));
        levers.push(Lever::new(None, plan.purchase[t], actual.connection.bounds(t)));
        Operation {
            demand: actual.demand[t],
            may_shed: actual.shed_price().is_some(),
            planned_purchase: plan.purchase[t],
            levers,
            overload: 0.0,
            left_setpoints: false,
        }
    }

    /// Books slot `t` of microgrid `h` as the study's `slot`, and moves its states on.
    fn record(&mut self, h: usize, t: usize, operation: &Operation, book: &mut Book, slot: usize) {
        let (actual, forecast, hours) =
            (&self.actual.microgrids[h], &self.forecast.microgrids[h], self.actual.horizon.hours());
        let available =
            |grid: &Microgrid| grid.with_role(Role::Curtailable).fold(0.0, |sum, device| sum + device.idle_supply(t));
        (book.demand[slot], book.demand_forecast[slot]) = (actual.demand[t], forecast.demand[t]);
        (book.available[slot], book.available_forecast[slot]) = (available(actual), available(forecast));
        (book.purchase[slot], book.shed[slot]) = (operation.bought(), operation.shed());
        book.cost[slot] = hours * (book.price[slot] * operation.bought() + book.shed_price * operation.shed());
        let mut values = Vec::new();
        for (d, (device, done)) in actual.devices.iter().zip(&mut book.devices).enumerate() {
            device.formulation.operate(t, self.states[h][d], operation.levers[d].value, &mut values);
            if let Some((state, store)) = device.store() {
                values[state.variable] = values[state.variable].clamp(0.0, store.capacity);
            }
            self.states[h][d] = device.formulation.states.first().map_or(0.0, |state| values[state.variable]);
            for (output, column) in device.kind.outputs.iter().zip(&mut done.outputs) {
                column[slot] = device.output(output, |i| values[i]);
            }
            done.cost[slot] = hours * device.formulation.cost_per_hour(t, |i| values[i]);
            book.cost[slot] += done.cost[slot];
        }
    }
}

/// What a device can supply in slot `t` from its state `before`. Its ratings outrank its state's bounds, and a store
/// outside those bounds is not forced to move.
fn range(device: &Device, t: usize, before: f64) -> (f64, f64) {
    let (formulation, (least, most)) = (&device.formulation, device.formulation.rated_supply(t));
    let Some(state) = formulation.states.first() else { return (least, most) };
    let (variable, drift) = (&formulation.variables[state.variable], state.drift(t, before));
    let bounds = match device.store() {
        Some(_) => (variable.low[t].min(drift.max(0.0)), variable.high[t].max(drift)),
        None => (f64::NEG_INFINITY, f64::INFINITY),
    };
    let (low, high) = formulation.supply_range(t, before, bounds);
    (low.min(high).clamp(least, most), high.clamp(least, most))
}

/// A supply of power and how far it can move.
struct Lever {
    /// `None` for the purchase.
    role: Option<Role>,
    value: f64,
    low: f64,
    high: f64,
}

impl Lever {
    fn new(role: Option<Role>, value: f64, (low, high): (f64, f64)) -> Self {
        Self { role, value: value.clamp(low, high), low, high }
    }

    fn room(&self, direction: f64) -> f64 {
        if direction > 0.0 { self.high - self.value } else { self.value - self.low }
    }
}

/// Moves the levers of one role by `amount` in all, each in proportion to its room, and returns what they could not take.
fn pull(levers: &mut [Lever], role: Option<Role>, amount: f64) -> f64 {
    let room: f64 = levers.iter().filter(|lever| lever.role == role).map(|lever| lever.room(amount)).sum();
    if room <= 0.0 {
        return amount;
    }
    for lever in levers.iter_mut().filter(|lever| lever.role == role) {
        let share = if room.is_finite() { lever.room(amount) / room } else { 1.0 };
        lever.value = (lever.value + share * amount).clamp(lever.low, lever.high);
    }
    amount - amount.clamp(-room, room)
}

/// One microgrid in one slot.
struct Operation {
    demand: f64,
    may_shed: bool,
    planned_purchase: f64,
    /// The named devices, the shedding and last the purchase.
    levers: Vec<Lever>,
    /// Power that nothing can take, which crosses the connection beyond its limit.
    overload: f64,
    left_setpoints: bool,
}

impl Operation {
    fn purchase(&self) -> f64 {
        self.levers[self.levers.len() - 1].value
    }

    fn bought(&self) -> f64 {
        self.purchase() + self.overload
    }

    fn shed(&self) -> f64 {
        self.levers[self.levers.len() - 2].value
    }

    fn balance(&mut self) {
        let powers = self.levers.iter().map(|lever| lever.value);
        let (supply, size) = powers.fold((0.0, 0.0), |(sum, size), power| (sum + power, size + f64::abs(power)));
        let mut missing = self.demand - supply;
        let [shed, free, stores, fuel] =
            [Role::Shedding, Role::Curtailable, Role::Storage, Role::Dispatchable].map(Some);
        // What was curtailed or shed by plan is given back first.
        let order = match (missing > 0.0, self.may_shed) {
            (false, _) => [shed, None, free, stores, fuel],
            (_, true) => [free, None, shed, stores, fuel],
            (_, false) => [free, None, stores, fuel, shed],
        };
        let matters = |power: f64| power.abs() > ROUNDING * size;
        for role in order {
            if matters(missing) {
                let rest = pull(&mut self.levers, role, missing);
                self.left_setpoints |= [stores, fuel].contains(&role) && matters(missing - rest);
                missing = rest;
            }
        }
        self.overload = if matters(missing) { missing } else { 0.0 };
    }

    fn warnings(&self) -> impl Iterator<Item = &'static str> {
        let is_unpriced = !self.may_shed && self.shed() > 0.0;
        let warnings = [
            (self.left_setpoints, "batteries or generators left their setpoints, as the grid was at its limit"),
            (is_unpriced, "demand was shed at no cost; give it a shed_price, or its cost is too low"),
            (self.overload != 0.0, "exported beyond its limit, as its generators could not go lower"),
        ];
        warnings.into_iter().filter(|(applies, _)| *applies).map(|(_, warning)| warning)
    }
}

/// The plan fits the feeder, so those who left the plan give back the excess, in proportion to how far they left it.
fn share_feeder(operations: &mut [Operation], (low, high): (f64, f64)) {
    let total: f64 = operations.iter().map(|operation| operation.purchase()).sum();
    let excess = total - total.clamp(low, high);
    if excess.abs() <= ROUNDING * total.abs() {
        return;
    }
    let beyond_plan = |one: &Operation| (excess.signum() * (one.purchase() - one.planned_purchase)).max(0.0);
    let all_beyond: f64 = operations.iter().map(beyond_plan).sum();
    for operation in operations.iter_mut().filter(|operation| beyond_plan(operation) > 0.0) {
        let allowed = operation.purchase() - excess * beyond_plan(operation) / all_beyond.max(excess.abs());
        operation.levers.pop();
        operation.levers.push(Lever::new(None, allowed, (allowed, allowed)));
        operation.balance();
    }
}
