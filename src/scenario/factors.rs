//! A limit's factors, from the names of microgrids and buses to the places of the network's powers.

use std::collections::{BTreeMap, HashMap};

use indexmap::IndexMap;

use crate::devices::MicrogridTable;
use crate::fields::{Builder, Place, Range, Series, Values, suggestion};
use crate::model::{Bus, Factors, PerSlot};

/// The scenario's factors and a message's, by name.
pub type Named<'a> = (Option<&'a IndexMap<String, Series>>, Option<&'a IndexMap<String, Values>>);

/// What a factor may name.
pub struct Places<'a> {
    /// For active and for reactive power, the places behind each name. Several microgrids may have devices at one bus.
    powers: [HashMap<&'a str, Vec<usize>>; 2],
    grids: &'a [MicrogridTable],
    buses: &'a [Bus],
}

impl<'a> Places<'a> {
    pub fn new(grids: &'a [MicrogridTable], buses: &'a [Bus]) -> Self {
        let mut powers: [HashMap<&str, Vec<usize>>; 2] = Default::default();
        for (h, grid) in grids.iter().enumerate() {
            powers[0].entry(&grid.name).or_default().push(h);
        }
        for (place, bus) in (grids.len()..).zip(buses) {
            powers[usize::from(!bus.is_active())].entry(&bus.name).or_default().push(place);
            if !bus.is_active() {
                powers[1].entry(&grids[bus.microgrid].name).or_default();
            }
        }
        for name in grids.iter().flat_map(|grid| &grid.vacated_buses) {
            powers.iter_mut().for_each(|powers| _ = powers.entry(name).or_default());
        }
        Self { powers, grids, buses }
    }

    /// A bus that has none takes its microgrid's. `places` are those of the active and the reactive ones.
    pub fn factors(&self, builder: &mut Builder, places: [Place; 2], [active, reactive]: [Named; 2]) -> Factors {
        let (active, reactive) = (self.read(builder, places[0], active, 0), self.read(builder, places[1], reactive, 1));
        let (slots, mut factors) = (builder.sampler.horizon.slots, BTreeMap::new());
        let home = |place: usize| Some(&*self.grids[self.buses[place.checked_sub(self.grids.len())?].microgrid].name);
        for (place, factor) in
            active.iter().flat_map(|(name, x)| self.powers[0][name].iter().map(move |&place| (place, x)))
        {
            let difference = |home: &PerSlot| (0..slots).map(|t| factor[t] - home[t]).collect::<Vec<_>>().into();
            factors.insert(
                place,
                home(place).and_then(|home| active.get(home)).map_or_else(|| factor.clone(), difference),
            );
        }
        for (place, bus) in
            (self.grids.len()..).zip(self.buses).filter(|(_, bus)| !reactive.is_empty() && !bus.is_active())
        {
            let factor = reactive.get(&*bus.name).or_else(|| reactive.get(home(place)?));
            factors.extend(factor.map(|factor| (place, factor.clone())));
        }
        factors.into_iter().filter(|(_, factor)| factor.peak() != 0.0).collect()
    }

    fn read<'n>(
        &self,
        builder: &mut Builder,
        place: Place,
        (own, new): Named<'n>,
        product: usize,
    ) -> HashMap<&'n str, PerSlot> {
        let added =
            new.into_iter().flat_map(IndexMap::keys).filter(|name| own.is_none_or(|own| !own.contains_key(*name)));
        let mut given = HashMap::new();
        for name in own.into_iter().flat_map(IndexMap::keys).chain(added) {
            if self.powers[product].contains_key(name.as_str()) {
                let sources = (own.and_then(|own| own.get(name)), new.and_then(|new| new.get(name)));
                given.insert(name.as_str(), builder.series(place.key(name), sources, Range::ANY, None));
            } else if self.powers[0].contains_key(name.as_str()) {
                let cause =
                    "has no device that chooses its reactive power; give one an `apparent_max`, or leave this out";
                builder.refuse(place.key(name), cause);
            } else if builder.faults.len() < 20 {
                // A wrong name tends to recur in every limit, and each suggestion reads all names.
                let names = self.grids.iter().map(|grid| &*grid.name).chain(self.buses.iter().map(|bus| &*bus.name));
                let remedy = suggestion(name, &names.collect::<Vec<_>>());
                builder.refuse(place.key(name), format!("is no microgrid, and no device's bus; {remedy}"));
            }
        }
        given
    }
}
