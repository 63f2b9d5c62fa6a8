//! Carries setpoints out against what really happens, and books the result.

use super::balancing::{Group, Lever, Operation, Reach, share_feeder};
use super::ledger::{Book, Ledger};
use super::{redispatch, switching};
use crate::model::{Device, Market, Microgrid, Problem, Role, Row, Running, Source};
use crate::scenario::Balancing;

/// A setpoint this near to a limit, as a share of the powers in play, is at that limit.
const AT_LIMIT: f64 = 1e-6;

/// The setpoints of one microgrid.
pub struct Planned {
    pub purchase: Vec<f64>,
    pub shed: Vec<f64>,
    /// By named device.
    pub supplies: Vec<Vec<f64>>,
    /// By named device: 1 or 0 in each slot, if it switches.
    pub on: Vec<Option<Vec<f64>>>,
}

pub struct Plant<'a> {
    actual: &'a Problem,
    market: &'a Market,
    /// What the plan assumed.
    forecast: &'a Problem,
    plan: &'a [Planned],
    rule: Balancing,
    /// Each device's first state, by microgrid.
    states: Vec<Vec<f64>>,
    /// Likewise, of those that switch.
    running: Vec<Vec<Running>>,
}

impl<'a> Plant<'a> {
    pub fn new(
        actual: &'a Problem,
        market: &'a Market,
        forecast: &'a Problem,
        plan: &'a [Planned],
        rule: Balancing,
    ) -> Self {
        let initial = |device: &Device| match device.store() {
            Some((state, store)) => state.initial.clamp(0.0, store.capacity),
            None => device.formulation.state.as_ref().map_or(0.0, |state| state.initial),
        };
        let states = actual.microgrids.iter().map(|grid| grid.named_devices().iter().map(initial).collect()).collect();
        let initial =
            |device: &Device| device.formulation.commitment.as_ref().map_or_else(Running::default, |x| x.initial);
        let running = actual.microgrids.iter().map(|grid| grid.named_devices().iter().map(initial).collect()).collect();
        Self { actual, market, forecast, plan, rule, states, running }
    }

    /// Carries out slot `t` of the plan as the ledger's next slot, and returns what deserves a warning.
    pub fn carry_out(&mut self, t: usize, ledger: &mut Ledger) -> Vec<String> {
        let mut operations: Vec<_> = (0..self.plan.len()).map(|h| self.operate(h, t)).collect();
        if self.actual.network.feeder().is_some() {
            share_feeder(&mut operations, self.actual.network.total_bounds(t));
        }
        let mut warnings = self.keep_network(t, &mut operations, ledger);
        let price = self.market.price(t, operations.iter().map(Operation::bought).sum());
        for (h, (operation, book)) in operations.iter().zip(&mut ledger.books).enumerate() {
            book.price[ledger.slots] = price;
            self.record(h, t, operation, book, ledger.slots);
            warnings.extend(operation.warnings().map(|warning| format!("{}: {warning}", book.name)));
            let short = book.devices.iter().filter(|one| one.shortfall(ledger.slots) > 0.0);
            warnings
                .extend(short.map(|one| format!("{}: {} ran short; see its shortfall", book.name, one.device.name)));
        }
        ledger.slots += 1;
        warnings
    }

    /// Keeps and books the network's limits, and returns what deserves a warning.
    fn keep_network(&self, t: usize, operations: &mut [Operation], ledger: &mut Ledger) -> Vec<String> {
        let (network, mut warnings) = (&self.actual.network, Vec::new());
        if network.named().is_empty() {
            return warnings;
        }
        let purchases = self.plan.iter().map(|plan| plan.purchase[t]).collect();
        let planned = redispatch::powers(self.actual, purchases, |h, d| self.plan[h].supplies[d][t]);
        match redispatch::keep_limits(self.actual, t, &planned, operations) {
            Ok(false) => {}
            Ok(true) => warnings.push("devices left their setpoints to keep a network limit".into()),
            Err(error) => warnings.push(format!("the plant found no way to keep the network limits: {error}")),
        }
        let powers = redispatch::operated(self.actual, operations);
        for (limit, book) in network.named().iter().zip(&mut ledger.limits) {
            warnings.extend(book.record(limit, t, ledger.slots, redispatch::value(limit, t, &powers)));
        }
        warnings
    }

    /// Microgrid `h` follows its plan as far as it can, and balances the rest.
    fn operate(&self, h: usize, t: usize) -> Operation {
        let (actual, forecast, plan) = (&self.actual.microgrids[h], &self.forecast.microgrids[h], &self.plan[h]);
        // Where the grid had room, the plan shed or curtailed because of the price, and that stands. Otherwise it did
        // so for lack of means, which are now looked for again.
        let (can_export, can_import) = self.grid_had_room(h, t);
        let lever = |(d, device): (usize, &Device)| {
            let (formulation, planned) = (&device.formulation, &plan.supplies[d]);
            if let Some(rules) = &formulation.commitment {
                let wanted = plan.on.get(d).and_then(Option::as_ref).is_some_and(|on| on[t] == 1.0);
                return switching::lever(device, rules, t, self.running[h][d], (wanted, planned[t]));
            }
            if device.kind.role == Role::Load {
                return load_lever(device, &forecast.devices[d], planned, t, self.states[h][d]);
            }
            let mut lever = Lever::new(Some(device.kind.role), planned[t], range(device, t, self.states[h][d]));
            let (low, high) = lever.bounds[Reach::Physical as usize];
            if device.kind.role == Role::Curtailable {
                let is_capped = can_export && planned[t] < (1.0 - AT_LIMIT) * forecast.devices[d].idle_supply(t);
                lever.value = if is_capped { lever.value } else { high };
            } else if device.kind.role == Role::Dispatchable {
                let (power, (least, most)) = (&formulation.variables[0], formulation.rated_supply(t));
                lever.marginal_cost = power.linear[t] + power.quadratic * (least + most);
                let next = formulation.state.as_ref().zip(planned.get(t + 1));
                let to_follow = next.map_or(low, |(state, next)| next - formulation.input_range(state, t + 1).1);
                lever.bounds[Reach::Planned as usize].0 = to_follow.clamp(low, high);
                // Only a plan that could not shed has broken a ramp upwards.
                let forced = if actual.shed_price().is_none() { planned[t].clamp(high, most) } else { high };
                lever.bounds[Reach::Emergency as usize] = (least, forced);
            }
            lever
        };
        let mut levers: Vec<_> = actual.named_devices().iter().enumerate().map(lever).collect();
        levers.push(Lever::new(
            Some(Role::Shedding),
            if can_import { plan.shed[t] } else { 0.0 },
            (0.0, actual.demand[t].max(0.0)),
        ));
        levers.push(Lever::new(None, plan.purchase[t], actual.connection.bounds(t)));
        let group = |row: &Row| {
            let member = |source| if let Source::Supply(device) = source { Some(device) } else { None };
            let members = row.terms.iter().filter_map(|term| member(term.source)).collect();
            Group { members, bounds: (row.low[t], row.high[t]) }
        };
        let groups = actual.with_role(Role::Limit).flat_map(|device| &device.formulation.rows).map(group).collect();
        Operation::new(actual.demand[t], actual.shed_price().is_some(), self.rule, levers, groups)
    }

    /// Whether the plan left microgrid `h` room to buy less, and to buy more.
    fn grid_had_room(&self, h: usize, t: usize) -> (bool, bool) {
        let (grid, plan) = (&self.forecast.microgrids[h], &self.plan[h]);
        let near = AT_LIMIT * plan.supplies.iter().fold(grid.demand[t].abs(), |size, supply| size + supply[t].abs());
        let total = (self.plan.iter().map(|plan| plan.purchase[t]).sum::<f64>(), self.actual.network.total_bounds(t));
        let limits = [total, (plan.purchase[t], grid.connection.bounds(t))].into_iter();
        limits.fold((true, true), |(less, more), (value, (low, high))| {
            (less && value > low + near, more && value < high - near)
        })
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
        book.charge_tariff(actual, t, slot, hours);
        let mut values = Vec::new();
        for (d, (device, done)) in actual.devices.iter().zip(&mut book.devices).enumerate() {
            device.formulation.operate(t, self.states[h][d], operation.levers[d].value, &mut values);
            if let Some((rules, switch)) = device.formulation.commitment.as_ref().zip(operation.levers[d].switch) {
                let (running, power) = (&mut self.running[h][d], operation.levers[d].value);
                device.formulation.run(*running, switch.on, power, &mut values);
                *running = rules.after(*running, switch.on, power);
            }
            if let Some((state, store)) = device.store() {
                let lacking = -values[state.variable];
                if let Some(shortfall) = done.shortfall.as_mut().filter(|_| lacking > -AT_LIMIT * state.offset[t]) {
                    shortfall[slot] = lacking;
                }
                values[state.variable] = values[state.variable].clamp(0.0, store.capacity);
            }
            self.states[h][d] = device.formulation.state.as_ref().map_or(0.0, |state| values[state.variable]);
            for (output, column) in device.kind.outputs.iter().zip(&mut done.outputs) {
                column[slot] = device.output(output, |i| values[i]);
            }
            done.cost[slot] = hours * device.formulation.paid_per_hour(t, |i| values[i]);
            book.cost[slot] += done.cost[slot];
        }
    }
}

/// A load keeps its setpoint while its store takes up the forecast's error. It draws more where the store would
/// otherwise fall below both the plan's level and what the rest of the forecast needs.
fn load_lever(device: &Device, forecast: &Device, planned: &[f64], t: usize, before: f64) -> Lever {
    let (expected, mut values) = (&forecast.formulation, Vec::new());
    let (least, most) = device.formulation.rated_supply(t);
    let (Some(state), Some(actual)) = (&expected.state, &device.formulation.state) else {
        return Lever::new(Some(Role::Load), planned[t], (least, most));
    };
    let energy = &expected.variables[state.variable];
    let capacity = energy.store.map_or(f64::INFINITY, |store| store.capacity);
    let planned_level = (0..=t).fold(state.initial, |level, slot| {
        expected.operate(slot, level.clamp(0.0, capacity), planned[slot], &mut values);
        values[state.variable]
    });
    let (needed, room) = expected.viable(state, planned.len(), |slot| (energy.low[slot], energy.high[slot]))[t];
    // A plan goes over energy_max only for what it must serve later.
    let allowed = if needed > energy.high[t] { capacity } else { energy.high[t] };
    let ceiling = room.max(planned_level.min(allowed)).max(actual.drift(t, before));
    let (low, high) =
        device.formulation.supply_range(actual, t, before, (needed.min(planned_level).min(ceiling), ceiling));
    let (low, high) = (low.clamp(least, most), high.clamp(least, most));
    let mut lever = Lever::new(Some(Role::Load), planned[t], (low, high.max(low)));
    lever.bounds[Reach::Emergency as usize].1 = high.max(most.min(0.0));
    lever
}

/// What a device can supply in slot `t` from its state `before`. Its ratings outrank its state's bounds, and a store
/// outside those bounds is not forced to move.
fn range(device: &Device, t: usize, before: f64) -> (f64, f64) {
    let (formulation, (least, most)) = (&device.formulation, device.formulation.rated_supply(t));
    let Some(state) = formulation.state.as_ref() else { return (least, most) };
    let (variable, drift) = (&formulation.variables[state.variable], state.drift(t, before));
    let bounds = match device.store() {
        Some(_) => (variable.low[t].min(drift.max(0.0)), variable.high[t].max(drift)),
        None => (f64::NEG_INFINITY, f64::INFINITY),
    };
    let (low, high) = formulation.supply_range(state, t, before, bounds);
    (low.min(high).clamp(least, most), high.clamp(least, most))
}
