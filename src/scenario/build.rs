//! The model of one horizon, from the scenario and a plan's updates.

use indexmap::IndexMap;

use super::network::{self, LimitUpdate};
use super::replay::StorageTarget;
use super::tables::{FeederTable, MarketTable, Tables};
use crate::devices::MicrogridUpdate;
use crate::fields::{Builder, Place, Values};
use crate::model::{Limits, NetworkLimit, Problem};

/// The parts of a plan that replace the scenario's values, under the same key at the same place.
#[derive(Clone, Copy, Default)]
pub struct Update<'a> {
    pub microgrids: Option<&'a IndexMap<String, MicrogridUpdate>>,
    pub feeder: Option<&'a FeederTable<Values>>,
    pub network_limits: Option<&'a IndexMap<String, LimitUpdate>>,
    pub market: Option<&'a MarketTable<Values>>,
    /// Holds after a run's first horizon.
    pub expects_readings: bool,
    pub is_step: bool,
    /// Whether prices and limits that have a forecast are known only for the first slot.
    pub is_uncertain: bool,
}

pub fn problem(builder: &mut Builder, tables: &Tables, update: Update) -> Problem {
    builder.has_open_end = update.is_step && tables.replay.storage_target == StorageTarget::Horizon;
    let (place, mut microgrids) = (Place::Top.key("microgrids"), Vec::with_capacity(tables.microgrids.len()));
    builder.each(
        place,
        &tables.microgrids,
        |grid| &grid.name,
        update.microgrids,
        |grid, new, builder, place| {
            microgrids.push(grid.build(new, builder, place));
        },
    );
    let (own, new) = (tables.feeder.as_ref(), update.feeder);
    let imports = (own.and_then(|own| own.import_max.as_ref()), new.and_then(|new| new.import_max.as_ref()));
    let exports = (own.and_then(|own| own.export_max.as_ref()), new.and_then(|new| new.export_max.as_ref()));
    let is_limited = !matches!((imports, exports), ((None, None), (None, None)));
    let (place, slots) = (Place::Top.key("feeder"), builder.sampler.horizon.slots);
    let feeder = is_limited.then(|| Limits {
        import_max: builder.most(place.key("import_max"), imports).into_vec(slots),
        export_max: builder.most(place.key("export_max"), exports).into_vec(slots),
    });
    let limits = (tables.network_limits.as_slice(), update.network_limits);
    let mut network = network::build(builder, limits, &tables.microgrids, &mut microgrids);
    network.limits.extend(feeder.map(|limits| NetworkLimit::feeder(limits, microgrids.len())));
    Problem { horizon: builder.sampler.horizon, microgrids, network }
}
