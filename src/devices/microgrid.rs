//! A microgrid's own keys, around those of its devices.

use super::inverter::InverterTable;
use super::kind::Uncertain;
use super::tables::{Entry, MicrogridTable, MicrogridUpdate};
use super::tariff::{TariffTable, TariffUpdate};
use super::{reactive, shedding};
use crate::fields::{Adviser, Builder, Forecast, Place, Range, Sampler, Series, Values};
use crate::model::{Limits, Microgrid};

impl MicrogridTable {
    pub fn build(&self, new: &MicrogridUpdate, builder: &mut Builder, place: Place) -> Microgrid {
        builder.only_in_steps(place, "demand", [&new.demand_forecast, &new.demand_past]);
        let demand = builder.slots(place.key("demand"), (self.demand.as_ref(), new.demand.as_ref()), Range::ANY, None);
        let mut limit = |key, own: &Option<Series>, new: &Option<Values>, forecast: &Option<Forecast>| {
            let (place, sources) = (place.key(key), (own.as_ref(), new.as_ref()));
            let actual = builder.most(place, sources);
            builder.foreseen(place, sources, actual, forecast.as_ref()).into_vec(demand.len())
        };
        let connection = Limits {
            import_max: limit("import_max", &self.import_max, &new.import_max, &self.import_max_forecast),
            export_max: limit("export_max", &self.export_max, &new.export_max, &self.export_max_forecast),
        };
        let mut devices = self.build_devices(new, builder, place);
        let (named, updates) = (devices.len(), Some(&new.inverters));
        builder.each(
            place.key("inverters"),
            &self.inverters,
            InverterTable::name,
            updates,
            |table, new, builder, place| {
                let parts = table.build(new, &devices[..named], builder, place);
                devices.extend(parts);
            },
        );
        for (d, Entry { kind, name, reactive, .. }) in self.devices().enumerate() {
            let own = (reactive::OF_DEVICE, name);
            let parts = reactive.build(own, (&[d], &devices[..named]), builder, place.key(kind.table).key(name));
            devices.extend(parts);
        }
        devices.extend(self.shed_price.map(|price| shedding::device(&demand, price)));
        let mut grid = Microgrid { name: self.name.clone(), demand, connection, devices };
        if self.tariff.is_some() || new.tariff.is_some() {
            let (no_table, no_update) = (TariffTable::default(), TariffUpdate::default());
            let (own, new) = (self.tariff.as_ref().unwrap_or(&no_table), new.tariff.as_ref().unwrap_or(&no_update));
            let tariff = own.build(new, &grid, builder, place.key("tariff"));
            grid.add_parts(tariff);
        }
        grid
    }

    /// The lists in which no name may occur twice, each with what it names.
    pub fn names(&self) -> [(&'static str, Vec<&str>); 3] {
        [
            ("device", self.devices().map(|device| device.name).collect()),
            ("inverter", self.inverters.iter().map(InverterTable::name).collect()),
            ("peak charge", self.tariff.iter().flat_map(TariffTable::names).collect()),
        ]
    }

    pub fn advise(&self, adviser: &mut Adviser, place: Place, usual_demand: f64) {
        let demand = adviser.peak(self.demand.as_ref());
        adviser.demand = demand;
        adviser.compare(place.key("demand"), demand, "the other microgrids' peak demand", usual_demand);
        // A huge limit is a common way to say that there is none.
        let import_max = self.import_max.as_ref().filter(|limit| adviser.sampler.peak(limit) < demand);
        adviser.power(place.key("import_max"), import_max);
        let market_price = adviser.price;
        if let Some(tariff) = &self.tariff {
            tariff.advise(adviser, place.key("tariff"), self.shed_price);
        }
        self.advise_devices(adviser, place);
        self.inverters.iter().for_each(|table| table.advise(adviser, place.key("inverters").key(table.name())));
        adviser.price = market_price;
    }

    /// The series that a run must forecast, the demand first.
    pub fn uncertain(&self) -> impl Iterator<Item = Uncertain<'_>> {
        let (actual, given) = (self.demand.as_ref(), self.demand_forecast.as_ref());
        let devices = self.devices().enumerate().filter_map(|(d, Entry { kind, name, uncertain, .. })| {
            let key = format!("{}.{name}.{}", kind.table, uncertain.as_ref()?.key);
            Some(Uncertain { key, device: Some((d, kind.role)), ..uncertain? })
        });
        std::iter::once(Uncertain { key: "demand".into(), actual, given, ..Default::default() }).chain(devices)
    }

    /// Whether plans know a price or a limit only by its forecast.
    pub fn has_surprises(&self) -> bool {
        self.import_max_forecast.is_some()
            || self.export_max_forecast.is_some()
            || self.tariff.as_ref().is_some_and(TariffTable::has_forecasts)
    }

    /// By peak charge, the slots from the first of `sampler` to the end of its period.
    pub fn slots_left_in_periods(&self, sampler: &Sampler) -> Vec<usize> {
        self.tariff.as_ref().map_or_else(Vec::new, |tariff| tariff.slots_left(sampler))
    }
}
