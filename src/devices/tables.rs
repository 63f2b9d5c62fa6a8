//! The register of the kinds, and a microgrid's tables, which have a key for each.

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::description::KindDescription;
use super::inverter::{InverterTable, InverterUpdate};
use super::kind::{DeviceTable, Handover, Standing, Told, Uncertain};
use super::reactive::ReactiveKeys;
use super::tariff::{TariffTable, TariffUpdate};
use crate::fields::limits::MAX_NAME;
use crate::fields::{Adviser, Builder, Forecast, Place, Series, Values};
use crate::model::{Device, Kind, Role};

/// One device of any kind in a scenario.
pub struct Entry<'a> {
    pub kind: &'static Kind,
    pub name: &'a str,
    pub bus: Option<&'a str>,
    pub uncertain: Option<Uncertain<'a>>,
    pub max_while_on: Option<&'a Series>,
    pub investment: &'a Investment,
    pub(super) reactive: &'a ReactiveKeys,
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
pub struct Investment {
    /// Multiplies its ratings, its capacity, its stored energies and its `cost_capital`. Default 1.
    #[schemars(range(min = 0))]
    #[expect(dead_code, reason = "it is applied when the file is read")]
    size: Option<f64>,
    /// What it costs to build at a `size` of 1.
    #[schemars(range(min = 0))]
    pub cost_capital: Option<f64>,
    /// How long it lasts.
    #[schemars(extend("exclusiveMinimum" = 0))]
    pub lifetime_years: Option<f64>,
}

/// A device's table, with the keys that all kinds have.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[schemars(rename = "{T}", deny_unknown_fields)]
struct Located<T> {
    #[serde(flatten)]
    reactive: ReactiveKeys,
    #[serde(flatten)]
    investment: Investment,
    // Last, as it may take all the keys that are left.
    #[serde(flatten)]
    table: T,
    /// Its bus in network limits and probes. Default: that of its microgrid's connection.
    #[schemars(length(min = 1, max = MAX_NAME))]
    bus: Option<String>,
}

impl<T> std::ops::Deref for Located<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.table
    }
}

/// Each table with its update, which is made where there is none. Updates of other names are left for the builder to refuse.
fn in_order<'t, 'u, T: DeviceTable>(
    tables: &'t [Located<T>],
    updates: &'u mut IndexMap<String, T::Update>,
) -> impl Iterator<Item = (&'t Located<T>, &'u mut T::Update)> {
    for (place, table) in tables.iter().enumerate() {
        let found = updates.get_index_of(table.name());
        let found = found.unwrap_or_else(|| updates.insert_full(table.name().into(), Default::default()).0);
        updates.swap_indices(place, found);
    }
    tables.iter().zip(updates.values_mut())
}

macro_rules! register {
    ($($key:ident: $table:ty = $meaning:literal,)*) => {
        /// In the order of messages and tables.
        pub const KINDS: &[&Kind] = &[$(<$table>::KIND),*];

        pub fn descriptions() -> Vec<KindDescription> {
            vec![$(KindDescription::of::<$table>()),*]
        }

        #[derive(Clone, Debug, Deserialize, JsonSchema)]
        #[serde(deny_unknown_fields)]
        pub struct MicrogridTable {
            /// Its name in messages and tables.
            #[schemars(length(min = 1, max = MAX_NAME))]
            pub name: String,
            /// The power it needs. May be left out if a simulator sends it.
            pub demand: Option<Series>,
            /// What plans expect of `demand`.
            pub demand_forecast: Option<Series>,
            /// The most it may import. Default: no limit.
            #[schemars(extend("minimum" = 0))]
            pub import_max: Option<Series>,
            /// The most it may export. Default: no limit.
            #[schemars(extend("minimum" = 0))]
            pub export_max: Option<Series>,
            /// What plans expect of `import_max` after the present slot.
            #[schemars(extend("minimum" = 0))]
            pub import_max_forecast: Option<Forecast>,
            /// What plans expect of `export_max` after the present slot.
            #[schemars(extend("minimum" = 0))]
            pub export_max_forecast: Option<Forecast>,
            /// The price of demand that is not served. Default: no shedding.
            #[schemars(range(min = 0))]
            pub shed_price: Option<f64>,
            /// What it pays beside the market's price, or in place of a market.
            pub tariff: Option<TariffTable>,
            $(#[doc = $meaning] #[serde(default)] $key: Vec<Located<$table>>,)*
            /// Limits on the net power of several devices.
            #[serde(default)]
            pub(super) inverters: Vec<InverterTable>,
            /// The places of removed devices, which network limits may still name.
            #[serde(skip)]
            pub vacated_buses: Vec<String>,
        }

        #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
        #[serde(default, deny_unknown_fields)]
        pub struct MicrogridUpdate {
            /// The forecast of the power it needs.
            #[serde(skip_serializing_if = "Option::is_none")]
            pub demand: Option<Values>,
            /// In a step: the simulator's forecast of `demand` from this slot on.
            #[serde(skip_serializing_if = "Option::is_none")]
            pub(super) demand_forecast: Option<Values>,
            /// In a run's first step: `demand` in the slots before.
            #[serde(skip_serializing_if = "Option::is_none")]
            pub(super) demand_past: Option<Values>,
            /// The most it may import.
            #[serde(skip_serializing_if = "Option::is_none")]
            pub import_max: Option<Values>,
            /// The most it may export.
            #[serde(skip_serializing_if = "Option::is_none")]
            pub export_max: Option<Values>,
            $(
                /// Readings, forecasts and limits by the device's name.
                #[serde(skip_serializing_if = "IndexMap::is_empty")]
                $key: IndexMap<String, <$table as DeviceTable>::Update>,
            )*
            /// Limits by the inverter's name.
            #[serde(skip_serializing_if = "IndexMap::is_empty")]
            pub(super) inverters: IndexMap<String, InverterUpdate>,
            /// Prices, and the peaks so far.
            #[serde(skip_serializing_if = "Option::is_none")]
            pub(super) tariff: Option<TariffUpdate>,
        }

        impl MicrogridTable {
            /// Its devices, kind by kind.
            pub fn devices(&self) -> impl Iterator<Item = Entry<'_>> {
                std::iter::empty()$(.chain(self.$key.iter().map(|table| {
                    let (bus, max_while_on) = (table.bus.as_deref(), table.max_while_on());
                    let uncertain = table.uncertain().zip(<$table>::UNCERTAIN).map(|(one, key)| Uncertain { key: key.into(), ..one });
                    Entry { kind: <$table>::KIND, name: table.name(), bus, uncertain, max_while_on, investment: &table.investment, reactive: &table.reactive }
                })))*
            }

            pub fn remove_devices(&mut self, is_removed: impl Fn(&Kind, &str) -> bool) {
                self.vacated_buses = self.devices().map(|device| device.bus.unwrap_or(&self.name).into()).collect();
                self.vacated_buses.push(self.name.clone());
                $(self.$key.retain(|table| !is_removed(<$table>::KIND, table.name()));)*
                let left: Vec<String> = self.devices().map(|device| device.name.into()).collect();
                self.inverters.retain_mut(|inverter| inverter.keep_only(&left));
            }

            pub(super) fn build_devices(&self, new: &MicrogridUpdate, builder: &mut Builder, place: Place) -> Vec<Device> {
                let mut devices = Vec::with_capacity(1 $(+ self.$key.len())*);
                $(builder.each(place.key(stringify!($key)), &self.$key, |table| table.name(), Some(&new.$key), |table, new, builder, place| {
                    devices.push(table.build(new, builder, place));
                });)*
                devices
            }

            pub(super) fn advise_devices(&self, adviser: &mut Adviser, place: Place) {
                $(for table in &self.$key {
                    table.advise(adviser, place.key(stringify!($key)).key(table.name()));
                })*
            }

            /// The initial states of the devices that tell theirs.
            pub fn initial(&self) -> MicrogridUpdate {
                MicrogridUpdate {
                    $($key: self.$key.iter().filter_map(|table| Some((table.name().into(), table.initial()?))).collect(),)*
                    ..MicrogridUpdate::default()
                }
            }

            /// A step's keys for the series of [`Self::uncertain`], in that order.
            pub fn told<'a>(&self, update: &'a mut MicrogridUpdate) -> Vec<Told<'a>> {
                let mut told = vec![Told { actual: &mut update.demand, forecast: &mut update.demand_forecast, past: &mut update.demand_past }];
                $(told.extend(in_order(&self.$key, &mut update.$key).filter_map(|(_, update)| <$table>::told(update)));)*
                told
            }

            /// Fills in the readings that a step leaves out. `standings` are those of each device, and then of each charge.
            pub fn resume(&self, update: &mut MicrogridUpdate, handover: Handover, standings: &[Standing]) {
                let mut standings = standings.iter();
                $(for (table, update) in in_order(&self.$key, &mut update.$key) {
                    table.resume(update, Handover { standing: standings.next(), ..handover });
                })*
                if let Some(tariff) = &self.tariff {
                    tariff.resume(update.tariff.get_or_insert_default(), handover, standings.as_slice());
                }
            }

            /// Drops what a step says of the devices that [`Self::remove_devices`] has removed.
            pub fn forget(&self, is_removed: impl Fn(Role) -> bool, update: &mut MicrogridUpdate) {
                $(update.$key.retain(|_, _| !is_removed(<$table>::KIND.role));)*
                update.inverters.retain(|name, _| self.inverters.iter().any(|inverter| inverter.name() == name));
            }
        }
    };
}

register! {
    generators: super::generator::GeneratorTable = "Sources whose output is chosen.",
    batteries: super::battery::BatteryTable = "Stores of energy.",
    renewables: super::renewable::RenewableTable = "Free sources that can be curtailed.",
    vehicles: super::vehicle::VehicleTable = "Batteries that drive away.",
    heat_pumps: super::heat_pump::HeatPumpTable = "Heat pumps, each with its demand and its store of heat.",
    flexible_loads: super::flexible_load::FlexibleLoadTable = "Energy that must be drawn by a deadline.",
}
