//! The `[[network_limits]]` of a scenario and of a plan.

use std::collections::{BTreeMap, HashMap, HashSet};

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::devices::MicrogridTable;
use crate::fields::limits::{self, MAX_NAME};
use crate::fields::{Builder, Place, Range, Series, Values, figure, suggestion};
use crate::model::{Bus, Device, LimitKind, Microgrid, Network, NetworkLimit, PerSlot};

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
    let mut places = Places::new(grids, &network.buses);
    places.limits = tables.iter().map(|table| table.name.as_str()).collect();
    let limits = sources.into_iter().map(|(name, own, new)| places.limit(builder, place.key(name), name, own, new));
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
                buses.push(Bus { name: name.into(), microgrid: h });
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

/// What a factor may name.
struct Places<'a> {
    /// The places of the powers behind each name. Several microgrids may have devices at one bus.
    powers: HashMap<&'a str, Vec<usize>>,
    grids: &'a [MicrogridTable],
    buses: &'a [Bus],
    /// The scenario's limits.
    limits: Vec<&'a str>,
}

impl<'a> Places<'a> {
    fn new(grids: &'a [MicrogridTable], buses: &'a [Bus]) -> Self {
        let mut places = Self { powers: HashMap::new(), grids, buses, limits: Vec::new() };
        for (place, name) in places.names().into_iter().enumerate() {
            places.powers.entry(name).or_default().push(place);
        }
        for name in grids.iter().flat_map(|grid| &grid.vacated_buses) {
            places.powers.entry(name).or_default();
        }
        places
    }

    fn names(&self) -> Vec<&'a str> {
        self.grids.iter().map(|grid| &*grid.name).chain(self.buses.iter().map(|bus| &*bus.name)).collect()
    }

    fn limit(
        &self,
        builder: &mut Builder,
        place: Place,
        name: &str,
        own: Option<&LimitTable>,
        new: &LimitUpdate,
    ) -> NetworkLimit {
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
                None if !self.limits.is_empty() => format!(", or mend the name: {}", suggestion(name, &self.limits)),
                _ => String::new(),
            };
            builder.refuse(place, format!("has neither min nor max; give at least one{remedy}"));
        }
        if is_measured && !matches!(offset, (None, None)) {
            builder.refuse(place.key("offset"), "is of no use to a measured limit; give factors too, or leave it out");
        }
        let min = builder.series(place.key("min"), min, Range::ANY, Some(f64::NEG_INFINITY));
        let max = builder.series(place.key("max"), max, Range::ANY, Some(f64::INFINITY));
        if let Some(t) = (0..builder.sampler.horizon.slots).find(|&t| min[t] > max[t]) {
            let (min, max) = (figure(min[t]), figure(max[t]));
            builder.refuse(place.key("min"), format!("is {min} in slot {t}, over its max of {max}; lower it"));
        }
        let offset = builder.series(place.key("offset"), offset, Range::ANY, Some(0.0));
        let factors = self.factors(builder, place.key("factors"), factors.0, factors.1);
        let kind = if is_measured { LimitKind::Measured } else { LimitKind::Given };
        NetworkLimit { name: name.into(), min, max, offset, factors, kind }
    }

    fn factors(
        &self,
        builder: &mut Builder,
        place: Place,
        own: Option<&IndexMap<String, Series>>,
        new: Option<&IndexMap<String, Values>>,
    ) -> Vec<(usize, PerSlot)> {
        let added =
            new.into_iter().flat_map(IndexMap::keys).filter(|name| own.is_none_or(|own| !own.contains_key(*name)));
        let mut given = BTreeMap::new();
        for name in own.into_iter().flat_map(IndexMap::keys).chain(added) {
            let Some(places) = self.powers.get(name.as_str()) else {
                // A wrong name tends to recur in every limit, and each suggestion reads all names.
                if builder.faults.len() < 20 {
                    let remedy = suggestion(name, &self.names());
                    builder.refuse(place.key(name), format!("is no microgrid, and no device's bus; {remedy}"));
                }
                continue;
            };
            let sources = (own.and_then(|own| own.get(name)), new.and_then(|new| new.get(name)));
            let factor = builder.series(place.key(name), sources, Range::ANY, None);
            given.extend(places.iter().map(|&power| (power, factor.clone())));
        }
        let slots = builder.sampler.horizon.slots;
        let relative = |(&power, factor): (&usize, &PerSlot)| {
            let home = power.checked_sub(self.grids.len()).and_then(|bus| given.get(&self.buses[bus].microgrid));
            let difference = |home: &PerSlot| (0..slots).map(|t| factor[t] - home[t]).collect::<Vec<_>>().into();
            (power, home.map_or_else(|| factor.clone(), difference))
        };
        given.iter().map(relative).filter(|(_, factor)| factor.as_slice().iter().any(|x| *x != 0.0)).collect()
    }
}
