//! The `[[network_limits]]` of a scenario and of a plan.

use std::collections::HashSet;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::factors::Places;
use crate::devices::MicrogridTable;
use crate::fields::limits::{self, MAX_NAME};
use crate::fields::{Builder, Place, Range, Series, Summary, Values, figure, suggestion};
use crate::model::{Bus, Device, LimitKind, Microgrid, Network, NetworkLimit, Product};

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct LimitTable {
    /// Its name in messages and tables.
    #[schemars(length(min = 1, max = MAX_NAME))]
    pub name: String,
    /// The least value. Default: no limit.
    pub min: Option<Series>,
    /// The largest value. Default: no limit.
    pub max: Option<Series>,
    /// The value's rise per unit of power drawn, by microgrid or bus. Without it, a simulator measures the value.
    pub factors: Option<IndexMap<String, Series>>,
    /// The value when nothing is drawn. Default 0.
    pub offset: Option<Series>,
    /// Its rise per unit of reactive power that devices draw, by microgrid or bus.
    pub reactive_factors: Option<IndexMap<String, Series>>,
    /// For a measured limit: how far one step of a tap or a capacitor moves the value. Default 0.
    #[schemars(range(min = 0))]
    pub step: Option<f64>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct LimitUpdate {
    /// The least value.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub min: Option<Values>,
    /// The largest value.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max: Option<Values>,
    /// Factors by microgrid or bus. Those left out are the scenario's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub factors: Option<IndexMap<String, Values>>,
    /// The value when nothing is drawn.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub offset: Option<Values>,
    /// The same as `factors`, for the reactive power that devices draw.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reactive_factors: Option<IndexMap<String, Values>>,
    /// For a measured limit: how far one step of a tap or a capacitor moves the value.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub step: Option<f64>,
}

/// The scenario's limits, and after them those that only the plan has. `microgrids` were built from `grids`.
pub fn build(
    builder: &mut Builder,
    (tables, updates): (&[LimitTable], Option<&IndexMap<String, LimitUpdate>>),
    grids: &[MicrogridTable],
    microgrids: &mut [Microgrid],
) -> Network {
    let (place, none) = (Place::Top.key("network_limits"), LimitUpdate::default());
    let mut network = Network { buses: buses(builder, grids, microgrids), limits: Vec::new() };
    let mut names = HashSet::new();
    let mut sources = Vec::new();
    for table in tables {
        if !names.insert(table.name.as_str()) {
            builder.refuse(place.key(&table.name).key("name"), "is a duplicate; give each limit a name of its own");
        }
        sources.push((&table.name, Some(table), updates.and_then(|all| all.get(&table.name)).unwrap_or(&none)));
    }
    let added = updates.into_iter().flatten().filter(|(name, _)| !names.contains(name.as_str()));
    sources.extend(added.map(|(name, update)| (name, None, update)));
    if sources.is_empty() {
        return network;
    }
    let factors = sources.iter().map(|(_, own, new)| {
        let own = own.and_then(|own| own.factors.as_ref()).map_or(0, IndexMap::len);
        own.max(new.factors.as_ref().map_or(0, IndexMap::len))
    });
    if let Some(excess) = limits::network_excess(sources.len(), factors.sum(), builder.sampler.horizon.slots) {
        builder.refuse(place, excess);
        return network;
    }
    add_reactive_buses(&mut network.buses, microgrids);
    let (places, known) = (Places::new(grids, &network.buses), Vec::from_iter(tables.iter().map(|table| &*table.name)));
    let limits = sources.into_iter().map(|(name, own, new)| limit(builder, (&places, &known), name, own, new));
    network.limits = limits.collect();
    network
}

fn buses(builder: &mut Builder, grids: &[MicrogridTable], microgrids: &mut [Microgrid]) -> Vec<Bus> {
    let mut buses: Vec<Bus> = Vec::new();
    for (h, (table, grid)) in grids.iter().zip(microgrids).enumerate() {
        let first = buses.len();
        for (entry, name) in table.devices().filter_map(|entry| entry.bus.map(|bus| (entry, bus))) {
            if grids.iter().any(|grid| grid.name == name) {
                let (top, message) = (Place::Top.key("microgrids"), "is a microgrid's name; give the bus another");
                builder.refuse(top.key(&grid.name).key(entry.kind.table).key(entry.name).key("bus"), message);
            }
            let bus = (first..buses.len()).find(|&bus| buses[bus].name == name).unwrap_or_else(|| {
                buses.push(Bus::active(name, h));
                buses.len() - 1
            });
            let is_meant = |device: &&mut Device| device.kind.table == entry.kind.table && device.name == entry.name;
            if let Some(device) = grid.devices.iter_mut().find(is_meant) {
                device.connect(bus);
            }
        }
    }
    buses
}

/// Gives each reactive power its device's bus, or else one with its microgrid's name.
fn add_reactive_buses(buses: &mut Vec<Bus>, microgrids: &mut [Microgrid]) {
    for (h, grid) in microgrids.iter_mut().enumerate() {
        let first = buses.len();
        for d in Vec::from_iter(grid.reactive().map(|(d, _)| d)) {
            let own = grid.devices[d].owner.and_then(|owner| grid.devices[owner].bus());
            let name = own.map_or(&grid.name, |bus| &buses[bus].name).clone();
            let bus = (first..buses.len()).find(|&bus| buses[bus].name == name).unwrap_or_else(|| {
                buses.push(Bus { name, microgrid: h, product: Product::ReactivePower });
                buses.len() - 1
            });
            grid.devices[d].connect(bus);
        }
    }
}

fn limit(
    builder: &mut Builder,
    (places, known): (&Places, &[&str]),
    name: &str,
    own: Option<&LimitTable>,
    new: &LimitUpdate,
) -> NetworkLimit {
    let all = Place::Top.key("network_limits");
    let place = all.key(name);
    if own.is_none() && (!(1..=MAX_NAME).contains(&name.chars().count()) || name.contains(char::is_control)) {
        builder.refuse(place, format!("needs a name of 1 to {MAX_NAME} characters, none a control character"));
    }
    let min = (own.and_then(|own| own.min.as_ref()), new.min.as_ref());
    let max = (own.and_then(|own| own.max.as_ref()), new.max.as_ref());
    let offset = (own.and_then(|own| own.offset.as_ref()), new.offset.as_ref());
    let factors = (own.and_then(|own| own.factors.as_ref()), new.factors.as_ref());
    let is_measured = matches!(factors, (None, None));
    if matches!((min, max), ((None, None), (None, None))) {
        let remedy = match own {
            None if !known.is_empty() => format!(", or mend the name: {}", suggestion(name, known)),
            _ => String::new(),
        };
        builder.refuse(place, format!("has neither min nor max; give at least one{remedy}"));
    }
    let reactive = (own.and_then(|own| own.reactive_factors.as_ref()), new.reactive_factors.as_ref());
    let given = [("offset", !matches!(offset, (None, None))), ("reactive_factors", !matches!(reactive, (None, None)))];
    for (key, _) in given.into_iter().filter(|(_, is_given)| is_measured && *is_given) {
        builder.refuse(place.key(key), "is of no use to a measured limit; give factors too, or leave it out");
    }
    builder.not_negative(place.key("step"), new.step);
    let step = new.step.or(own.and_then(|own| own.step)).unwrap_or(0.0);
    let min = builder.summarised(place.key("min"), min, (Range::ANY, Summary::Highest), Some(f64::NEG_INFINITY));
    let max = builder.summarised(place.key("max"), max, (Range::ANY, Summary::Lowest), Some(f64::INFINITY));
    if let Some(t) = (0..builder.sampler.horizon.slots).find(|&t| min[t] > max[t]) {
        let (min, max) = (figure(min[t]), figure(max[t]));
        builder.refuse(place.key("min"), format!("is {min} in slot {t}, over its max of {max}; lower it"));
    }
    let offset = builder.series(place.key("offset"), offset, Range::ANY, Some(0.0));
    let factors = places.factors(builder, [place.key("factors"), place.key("reactive_factors")], [factors, reactive]);
    let kind = if is_measured { LimitKind::Measured } else { LimitKind::Given };
    NetworkLimit { name: name.into(), min, max, offset, factors, kind, step }
}
