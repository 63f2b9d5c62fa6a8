//! A microgrid's own keys, around those of its devices.

use super::kind::Uncertain;
use super::shedding;
use super::tables::{Entry, MicrogridTable, MicrogridUpdate};
use crate::keys::{Adviser, Builder, Place, Range};
use crate::model::Microgrid;

impl MicrogridTable {
    pub fn build(&self, new: &MicrogridUpdate, builder: &mut Builder, place: Place) -> Microgrid {
        let demand = builder.slots(place.key("demand"), (self.demand.as_ref(), new.demand.as_ref()), Range::ANY, None);
        let imports = (self.import_max.as_ref(), new.import_max.as_ref());
        let connection = builder.limits(place, imports, (self.export_max.as_ref(), new.export_max.as_ref()));
        let mut devices = self.build_devices(new, builder, place);
        devices.extend(self.shed_price.map(|price| shedding::device(&demand, price)));
        Microgrid { name: self.name.clone(), demand, connection, devices }
    }

    pub fn advise(&self, adviser: &mut Adviser, place: Place, usual_demand: f64) {
        let demand = adviser.peak(self.demand.as_ref());
        adviser.demand = demand;
        adviser.compare(place.key("demand"), demand, "the other microgrids' peak demand", usual_demand);
        // A huge limit is a common way to say that there is none.
        let import_max = self.import_max.as_ref().filter(|limit| adviser.sampler.peak(limit) < demand);
        adviser.power(place.key("import_max"), import_max);
        self.advise_devices(adviser, place);
    }

    /// The series that a study must forecast, in the order in which [`Self::update`] takes the forecasts.
    pub fn uncertain(&self) -> impl Iterator<Item = Uncertain<'_>> {
        let demand =
            Uncertain { key: "demand".into(), actual: self.demand.as_ref(), given: self.demand_forecast.as_ref() };
        let devices = self.devices().flat_map(|Entry { kind, name, uncertain, .. }| {
            uncertain.into_iter().map(move |one| Uncertain { key: format!("{}.{name}.{}", kind.table, one.key), ..one })
        });
        std::iter::once(demand).chain(devices)
    }
}
