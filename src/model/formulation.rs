//! A device's part of the optimisation problem, as plain data. In every slot `t`:
//!
//! ```text
//! bounds         low[t] ≤ x[t] ≤ high[t]                                     for each variable x
//! cost per hour  fixed_cost + Σ (quadratic·x[t]² + linear[t]·x[t])
//! net supply     Σ factor·x[t]                                               over the ports of active power
//! state          x[t] = keep[t]·x[t−1] + Σ effect[t]·u[t] + offset[t]        for inputs u
//! rows           low[t] ≤ Σ factor[t]·source[t − lag] ≤ high[t]
//! exclusions     u[t]·v[t] = 0                                               for pairs u, v ≥ 0
//! 0/1 variables  x[t] = 0 or x[t] = one
//! ```

use serde::{Deserialize, Serialize};

use super::PerSlot;
use super::vector::{add_scaled, dot};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Formulation {
    pub variables: Vec<Variable>,
    /// What it carries from slot to slot: stored energy, an output under a ramp, or a peak.
    pub state: Option<State>,
    pub rows: Vec<Row>,
    pub exclusions: Vec<[usize; 2]>,
    pub fixed_cost: f64,
    /// The rules that the variables and rows stand for, if it switches on and off.
    pub commitment: Option<Commitment>,
}

/// A power or an energy. Its bounds are finite.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Variable {
    pub low: PerSlot,
    pub high: PerSlot,
    pub linear: PerSlot,
    /// The part of `linear` that guides the plan, but that nobody pays.
    pub unpaid: PerSlot,
    pub quadratic: f64,
    /// Present if this is a power that it exchanges with the grid.
    pub port: Option<Port>,
    /// Present if this is stored energy, whose bounds may yield.
    pub store: Option<Store>,
    pub binary: Option<Binary>,
}

/// Where a variable enters the balances.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Port {
    pub product: Product,
    /// One of the network's buses, or else the microgrid's connection. A device's ports all have the same, and one product.
    pub bus: Option<usize>,
    /// What one unit supplies: 1 or −1.
    pub factor: f64,
}

/// A microgrid balances active power. Reactive power only acts on the network's limits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Product {
    ActivePower,
    ReactivePower,
}

/// A 0/1 variable is held as a power, so that it scales with the others.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Binary {
    /// The value that stands for 1.
    pub one: f64,
    /// Whether the other 0/1 variables settle it.
    pub is_implied: bool,
}

/// The rules of a power that is off, or on between `min` and `max`.
#[derive(Clone, Debug, PartialEq)]
pub struct Commitment {
    /// The variable that says so. The next one says that it starts.
    pub on: usize,
    pub min: PerSlot,
    /// Where it is under `min`, the source is out of service.
    pub max: PerSlot,
    /// The most that the output changes from slot to slot; may be infinite.
    pub ramp: f64,
    /// The least slots on after a start, and off after a stop.
    pub up: usize,
    pub down: usize,
    pub initial: Running,
}

/// Its state before a slot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Running {
    pub on: bool,
    /// For how many more slots it must stay so.
    pub locked: usize,
    /// Its output while on, if that is known.
    pub power: Option<f64>,
}

/// Where no schedule keeps them, the target yields first, and then the bounds, as far as zero and the capacity.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Store {
    pub capacity: f64,
    pub target: Option<Target>,
}

/// The energy to hold at the end of `slot`, with how far under and over it the store may be.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Target {
    pub slot: usize,
    pub energy: f64,
    pub under: f64,
    pub over: f64,
    /// Nobody stated it: it yields before any shedding or shortfall, and without a warning.
    pub is_guide: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct State {
    pub variable: usize,
    /// The value before the first slot.
    pub initial: f64,
    pub keep: PerSlot,
    /// Variables with their effects.
    pub inputs: Vec<(usize, PerSlot)>,
    pub offset: PerSlot,
}

/// A linear constraint in every slot. Terms that reach back before the first slot are left out.
#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    pub terms: Vec<RowTerm>,
    pub low: PerSlot,
    pub high: PerSlot,
}

#[derive(Clone, Debug, PartialEq)]
pub struct RowTerm {
    pub source: Source,
    pub lag: usize,
    pub factor: PerSlot,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    /// A variable of this device.
    Own(usize),
    /// What a device of the same microgrid gives at its ports.
    Supply(usize),
    /// The microgrid's purchase.
    Purchase,
}

impl Port {
    /// Active power at the microgrid's connection.
    pub fn active(factor: f64) -> Self {
        Self { product: Product::ActivePower, bus: None, factor }
    }
}

impl Variable {
    /// The active power that one unit supplies.
    #[inline]
    pub fn supply(&self) -> f64 {
        self.port.filter(|port| port.product == Product::ActivePower).map_or(0.0, |port| port.factor)
    }

    /// The bounds in `slot`, with a store's target.
    #[inline]
    pub fn bounds(&self, slot: usize) -> (f64, f64) {
        let (low, high) = (self.low[slot], self.high[slot]);
        match self.target().filter(|target| target.slot == slot) {
            Some(Target { energy, under, over, .. }) => (low.max(energy - under), high.min(energy + over)),
            None => (low, high),
        }
    }

    #[inline]
    pub fn target(&self) -> Option<Target> {
        self.store.and_then(|store| store.target)
    }

    /// Whether it supplies or costs anything. The other variables follow from those that do.
    pub fn is_decision(&self) -> bool {
        self.port.is_some() || self.quadratic != 0.0 || self.linear.peak() != 0.0
    }

    /// Adds the least and most of `factor` times this variable in `slot`.
    #[inline(always)]
    fn add_scaled(&self, factor: f64, slot: usize, (least, most): &mut (f64, f64)) {
        let (low, high) = (factor * self.low[slot], factor * self.high[slot]);
        let (low, high) = if factor < 0.0 { (high, low) } else { (low, high) };
        (*least, *most) = (*least + low, *most + high);
    }
}

impl State {
    /// The value at the end of `slot` if all inputs are zero.
    #[inline]
    pub fn drift(&self, slot: usize, before: f64) -> f64 {
        self.keep[slot] * before + self.offset[slot]
    }

    /// The value at the end of `slot`, given each variable's value in it.
    #[inline]
    pub fn after(&self, slot: usize, before: f64, value: impl Fn(usize) -> f64) -> f64 {
        self.inputs.iter().fold(self.drift(slot, before), |sum, (input, effect)| sum + effect[slot] * value(*input))
    }

    /// The most that one unit of any input adds.
    pub fn gain(&self) -> f64 {
        self.inputs.iter().flat_map(|(_, effect)| effect.as_slice()).fold(0.0, |most, effect| most.max(*effect))
    }
}

impl Formulation {
    /// The variables that exchange a product, each with its factor.
    pub fn ports(&self) -> impl Iterator<Item = (usize, f64)> {
        self.variables.iter().enumerate().filter_map(|(i, x)| Some((i, x.port?.factor)))
    }

    /// What it gives at its ports.
    pub fn exchange(&self, value: impl Fn(usize) -> f64) -> f64 {
        self.ports().fold(0.0, |sum, (i, factor)| sum + factor * value(i))
    }

    /// The least and most of that in `slot`.
    pub fn rated_exchange(&self, slot: usize) -> (f64, f64) {
        let mut sum = (0.0, 0.0);
        self.ports().for_each(|(i, factor)| self.variables[i].add_scaled(factor, slot, &mut sum));
        sum
    }

    pub fn is_reactive(&self) -> bool {
        self.variables.iter().flat_map(|x| x.port).any(|port| port.product == Product::ReactivePower)
    }

    /// The power that it gives: a source's output, a store's discharge, or what is shed.
    pub fn output(&self) -> Option<&Variable> {
        self.variables.iter().find(|x| x.supply() > 0.0)
    }

    /// The state of an output that has a ramp, and the variable that is its change from slot to slot.
    pub fn ramp(&self) -> Option<(&State, usize)> {
        let state = self.state.as_ref().filter(|state| self.variables[state.variable].port.is_some())?;
        Some((state, state.inputs.first()?.0))
    }

    pub fn cost_per_hour(&self, slot: usize, value: impl Fn(usize) -> f64) -> f64 {
        let cost = |(i, x): (usize, &Variable)| (x.quadratic * value(i) + x.linear[slot]) * value(i);
        self.variables.iter().enumerate().map(cost).sum::<f64>() + self.fixed_cost
    }

    /// The cost per hour summed over the slots, of values by variable and slot.
    pub fn summed_cost(&self, values: &[Vec<f64>], slots: usize) -> f64 {
        let cost = |(x, values): (&Variable, &Vec<f64>)| {
            let squares = if x.quadratic == 0.0 { 0.0 } else { dot(values, values) };
            x.quadratic * squares + x.linear.dot(values)
        };
        self.variables.iter().zip(values).map(cost).sum::<f64>() + self.fixed_cost * slots as f64
    }

    pub fn supply(&self, value: impl Fn(usize) -> f64) -> f64 {
        self.variables.iter().enumerate().fold(0.0, |sum, (i, x)| sum + x.supply() * value(i))
    }

    /// The same in every slot, given the values by variable and slot.
    pub fn supplies(&self, values: &[Vec<f64>], slots: usize) -> Vec<f64> {
        let mut sums = vec![0.0; slots];
        for (x, values) in self.variables.iter().zip(values).filter(|(x, _)| x.supply() != 0.0) {
            add_scaled(&mut sums, x.supply(), values);
        }
        sums
    }

    /// The least and most supply that the ratings allow in `slot`, whatever the state.
    #[inline(always)]
    pub fn rated_supply(&self, slot: usize) -> (f64, f64) {
        let mut sum = (0.0, 0.0);
        for x in self.variables.iter().filter(|x| x.supply() != 0.0) {
            x.add_scaled(x.supply(), slot, &mut sum);
        }
        sum
    }

    /// The least and most that the inputs can add to `state` in `slot`.
    #[inline(always)]
    pub fn input_range(&self, state: &State, slot: usize) -> (f64, f64) {
        let mut sum = (0.0, 0.0);
        for (input, effect) in &state.inputs {
            self.variables[*input].add_scaled(effect[slot], slot, &mut sum);
        }
        sum
    }

    /// For each slot, the range of `state` within `bounds` from which all later bounds can be met.
    pub fn viable(&self, state: &State, slots: usize, bounds: impl Fn(usize) -> (f64, f64)) -> Vec<(f64, f64)> {
        let mut ranges: Vec<_> = (0..slots).map(bounds).collect();
        for t in (1..slots).rev().filter(|&t| state.keep[t] > 0.0) {
            let (least, most) = self.input_range(state, t);
            let low = (ranges[t].0 - most - state.offset[t]) / state.keep[t];
            let high = (ranges[t].1 - least - state.offset[t]) / state.keep[t];
            ranges[t - 1] = (ranges[t - 1].0.max(low), ranges[t - 1].1.min(high));
        }
        ranges
    }

    /// The supply that takes `state` from `before` to `next` in `slot`, beyond the ratings if need be.
    #[inline(always)]
    pub fn supply_towards(&self, state: &State, slot: usize, before: f64, next: f64) -> f64 {
        let (own, change) = (self.variables[state.variable].supply(), next - state.drift(slot, before));
        if own != 0.0 {
            return own * next;
        }
        let mut inputs = state.inputs.iter();
        let (input, effect) = inputs.find(|(_, effect)| effect[slot] * change > 0.0).unwrap_or(&state.inputs[0]);
        self.variables[*input].supply() * change / effect[slot]
    }

    /// The supplies that leave `state` within `(low, high)` after `slot`. The ends cross if there are none.
    #[inline]
    pub fn supply_range(&self, state: &State, slot: usize, before: f64, (low, high): (f64, f64)) -> (f64, f64) {
        let (drift, (least, most)) = (state.drift(slot, before), self.input_range(state, slot));
        let low = self.supply_towards(state, slot, before, low.max(drift + least));
        let high = self.supply_towards(state, slot, before, high.min(drift + most));
        // A store supplies most when it ends lowest.
        if self.variables[state.variable].supply() > 0.0 { (low, high) } else { (high, low) }
    }

    /// Sets every variable's value for a net `supply` in `slot`, with the state at `before`.
    #[inline]
    pub fn operate(&self, slot: usize, before: f64, supply: f64, values: &mut Vec<f64>) {
        values.clear();
        values.extend(self.variables.iter().map(|x| (x.supply() * supply).max(0.0)));
        if let Some(state) = self.state.as_ref().filter(|state| self.variables[state.variable].supply() == 0.0) {
            values[state.variable] = state.after(slot, before, |input| values[input]);
        }
    }
}
