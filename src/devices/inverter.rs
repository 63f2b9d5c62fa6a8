//! A limit on the net power of several devices: `−intake_max[t] ≤ Σ supply[t] ≤ output_max[t]`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::reactive::{self, ReactiveKeys};
use crate::fields::limits::MAX_NAME;
use crate::fields::{Adviser, Builder, Excerpt, Place, Series, Values, figure, suggestion};
use crate::model::{Device, Formulation, Kind, PerSlot, Role, Row, RowTerm, Source};

const KIND: &Kind = &Kind::part("inverters", "inverter", Role::Limit);

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct InverterTable {
    /// Its name in messages.
    #[schemars(length(min = 1, max = MAX_NAME))]
    name: String,
    /// The names of the devices behind it.
    #[schemars(length(min = 1))]
    devices: Vec<String>,
    /// The most net power they give. Default: no limit.
    #[schemars(extend("minimum" = 0))]
    output_max: Option<Series>,
    /// The most net power they take; 0 bars charging from the grid. Default: no limit.
    #[schemars(extend("minimum" = 0))]
    intake_max: Option<Series>,
    #[serde(flatten)]
    reactive: ReactiveKeys,
    /// Multiplies its ratings. Default 1.
    #[schemars(range(min = 0))]
    #[expect(dead_code, reason = "it is applied when the file is read")]
    size: Option<f64>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct InverterUpdate {
    /// The most net power that its devices give.
    #[serde(skip_serializing_if = "Option::is_none")]
    output_max: Option<Values>,
    /// The most net power that they take.
    #[serde(skip_serializing_if = "Option::is_none")]
    intake_max: Option<Values>,
}

impl InverterTable {
    pub(super) fn name(&self) -> &str {
        &self.name
    }

    /// Forgets the other devices. Returns whether any is left.
    pub(super) fn keep_only(&mut self, names: &[String]) -> bool {
        self.devices.retain(|name| names.contains(name));
        !self.devices.is_empty()
    }

    /// The limit, and any reactive power. `devices` are the named ones of its microgrid.
    pub(super) fn build(
        &self,
        new: &InverterUpdate,
        devices: &[Device],
        builder: &mut Builder,
        place: Place,
    ) -> Vec<Device> {
        let mut limit = |key, own: &Option<Series>, new: &Option<Values>| {
            builder.most(place.key(key), (own.as_ref(), new.as_ref()))
        };
        let output_max = limit("output_max", &self.output_max, &new.output_max);
        let intake_max = limit("intake_max", &self.intake_max, &new.intake_max);
        let (names, mut members) = (Vec::from_iter(devices.iter().map(|device| device.name.as_str())), Vec::new());
        for name in &self.devices {
            match names.iter().position(|known| known == name) {
                Some(member) if !members.contains(&member) => members.push(member),
                Some(_) => builder.refuse(place.key("devices"), format!("has `{}` twice; name it once", Excerpt(name))),
                None => {
                    let (remedy, name) = (suggestion(name, &names), Excerpt(name));
                    builder.refuse(place.key("devices"), format!("has `{name}`, which is no device here; {remedy}"));
                }
            }
        }
        let ratings = |t: usize| members.iter().map(move |&member| devices[member].formulation.rated_supply(t));
        let conflict = (0..builder.sampler.horizon.slots).find_map(|t| {
            let (least, most) = ratings(t).fold((0.0, 0.0), |sum, (low, high)| (sum.0 + low, sum.1 + high));
            let given = (least > output_max[t]).then_some(("output_max", t, least));
            given.or((-most > intake_max[t]).then_some(("intake_max", t, -most)))
        });
        if let Some((key, slot, least)) = conflict {
            let cause = format!("is below the {} that its devices cannot go under in slot {slot}", figure(least));
            builder.refuse(place.key(key), format!("{cause}; raise it, or lower their `min`"));
        }
        let mut parts = vec![device(&self.name, &members, &intake_max, output_max)];
        parts.extend(self.reactive.build((reactive::OF_INVERTER, &self.name), (&members, devices), builder, place));
        parts
    }

    pub(super) fn advise(&self, adviser: &mut Adviser, place: Place) {
        adviser.power(place.key("output_max"), self.output_max.as_ref());
    }
}

pub fn device(name: &str, members: &[usize], intake_max: &PerSlot, output_max: PerSlot) -> Device {
    let terms = members.iter().map(|&member| RowTerm { source: Source::Supply(member), lag: 0, factor: 1.0.into() });
    let rows = vec![Row { terms: terms.collect(), low: intake_max.map(|most| -most), high: output_max }];
    Device::new(name, KIND, Formulation { rows, ..Formulation::default() })
}
