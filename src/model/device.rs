//! A device as the solver, the methods and the results see it: a formulation and named outputs.

use super::{Charge, Formulation, PerSlot, State, Store, Target};

#[derive(Clone, Debug, PartialEq)]
pub struct Device {
    pub name: String,
    pub kind: &'static Kind,
    pub formulation: Formulation,
    /// What its readings or limits made necessary; `dispatch::prepare` passes them on.
    pub warnings: Vec<String>,
    /// The energy that a load's own demand must go without, as `dispatch::prepare` found it.
    pub shortfall: PerSlot,
    /// Present if it is a part of a tariff that has a memory.
    pub charge: Option<Charge>,
    /// For reactive power: the device whose it is, or the first behind its inverter.
    pub owner: Option<usize>,
    /// The mass for each unit of energy that a source gives, or a meter imports.
    pub emissions: Option<PerSlot>,
}

/// What all devices of one kind have in common.
#[derive(Debug, PartialEq, Eq)]
pub struct Kind {
    /// Its key in scenarios and messages, and of its costs in a summary.
    pub table: &'static str,
    /// Its name in tables of results.
    pub name: &'static str,
    pub role: Role,
    pub outputs: &'static [Output],
    pub flows: &'static [Flow],
    /// The heading of its costs in a report, unless it is free.
    pub costs: Option<&'static str>,
}

/// How a device is operated when reality leaves the plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    /// Demand that is not served.
    Shedding,
    /// A free source that gives all it can unless it is curtailed.
    Curtailable,
    /// A source that runs on fuel.
    Dispatchable,
    /// Gives back what it has taken.
    Storage,
    /// Serves a demand of its own, which drains its store.
    Load,
    /// Bounds the supply of other devices.
    Limit,
    /// The reactive power of a device or an inverter, after which it is named.
    Reactive,
    /// Prices its two variables: the import and the export.
    Meter,
    /// Prices the highest import.
    Peak,
    /// Prices a month's imports beyond some energy.
    Tier,
    /// Prices its two variables: what is bought beyond a bid, and what is not taken of it.
    Imbalance,
}

impl Role {
    /// Whether such devices have setpoints under their names.
    pub fn is_named(self) -> bool {
        matches!(self, Self::Curtailable | Self::Dispatchable | Self::Storage | Self::Load)
    }

    /// Whether the variables of such devices follow from the purchase.
    pub fn is_tariff(self) -> bool {
        matches!(self, Self::Meter | Self::Peak | Self::Tier | Self::Imbalance)
    }
}

impl Kind {
    /// The name of the output that is a named device's power.
    pub const POWER: &str = "power";
    /// The name of the series that every load has beside its outputs.
    pub const SHORTFALL: &str = "shortfall";
    /// Those of the series of a device that chooses its reactive power, and of one at a bus of its own.
    pub const REACTIVE: &str = "reactive";
    pub const NETWORK_PRICE: &str = "network_price";
    /// The table of the inverters that several devices share.
    pub const INVERTERS: &str = "inverters";

    /// A kind that has no setpoints under its own name.
    pub const fn part(table: &'static str, name: &'static str, role: Role) -> Self {
        Self { table, name, role, outputs: &[], flows: &[], costs: None }
    }

    /// The net supply at a value of that output. A kind that can only draw power states it as drawn.
    pub fn supply(&self, power: f64) -> f64 {
        if self.flows.iter().any(|flow| flow.supplies) { power } else { -power }
    }
}

/// A series in dispatches and tables.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Output {
    pub name: &'static str,
    /// With its unit and its direction.
    pub meaning: &'static str,
    /// The variable that it shows; without one, the net supply.
    pub variable: Option<usize>,
}

/// One direction of a kind's power, as summaries and charts show it.
#[derive(Debug, PartialEq, Eq)]
pub struct Flow {
    /// The key of its energy in a summary.
    pub key: &'static str,
    /// Its name in a chart's legend, and its colour there.
    pub label: &'static str,
    pub colour: &'static str,
    /// Its heading in a terminal.
    pub heading: &'static str,
    /// Whether it is power given to the microgrid, or taken from it.
    pub supplies: bool,
}

impl Flow {
    /// Its part of a device's net supply.
    pub fn part(&self, power: f64) -> f64 {
        (if self.supplies { power } else { -power }).max(0.0)
    }
}

impl Device {
    pub fn new(name: &str, kind: &'static Kind, formulation: Formulation) -> Self {
        let (warnings, shortfall) = Default::default();
        Self { name: name.into(), kind, formulation, warnings, shortfall, charge: None, owner: None, emissions: None }
    }

    /// One of its outputs, given each variable's value.
    pub fn output(&self, output: &Output, value: impl Fn(usize) -> f64) -> f64 {
        if let Some((i, binary)) = output.variable.and_then(|i| Some((i, self.formulation.variables[i].binary?))) {
            return (value(i) / binary.one).round();
        }
        output.variable.map_or_else(|| self.formulation.supply(&value), &value)
    }

    /// The same in every slot, given the values by variable and slot.
    pub fn series(&self, output: &Output, values: &[Vec<f64>]) -> Vec<f64> {
        let Some(i) = output.variable else {
            return self.formulation.supplies(values, values.first().map_or(0, Vec::len));
        };
        values[i].iter().map(|&value| self.output(output, |_| value)).collect()
    }

    /// Its supply when nothing is asked of it: a free source runs, and the others do as little as they can.
    pub fn idle_supply(&self, slot: usize) -> f64 {
        let (low, high) = self.formulation.rated_supply(slot);
        if self.kind.role == Role::Curtailable { high } else { low.max(0.0).min(high) }
    }

    /// One of the network's buses, unless it stands at its microgrid's connection.
    pub fn bus(&self) -> Option<usize> {
        self.formulation.variables.iter().find_map(|x| x.port)?.bus
    }

    pub fn connect(&mut self, bus: usize) {
        self.formulation.variables.iter_mut().flat_map(|x| &mut x.port).for_each(|port| port.bus = Some(bus));
    }

    pub fn set_target(&mut self, target: Option<Target>) {
        self.formulation.variables.iter_mut().flat_map(|x| &mut x.store).for_each(|store| store.target = target);
    }

    /// The energy that it stores, with the equation that this follows.
    pub fn store(&self) -> Option<(&State, Store)> {
        let state = self.formulation.state.as_ref()?;
        Some((state, self.formulation.variables[state.variable].store?))
    }
}
