//! A battery that is not always there, and that driving drains.
//!
//! ```text
//! e[t] = (a battery's equation) − hours·driving[t]        e[final_slot] ≥ energy_final − energy_final_tolerance
//! 0 ≤ c ≤ connected·charge_max        0 ≤ d ≤ connected·discharge_max
//! ```

use schemars::JsonSchema;
use serde::Deserialize;

use super::battery::{BatteryKeys, ENERGY};
use super::kind::{DeviceTable, Handover, Told, Uncertain};
use super::store::{self, store_update};
use super::switching::Switching;
use crate::fields::limits::MAX_PERIODS;
use crate::fields::{Adviser, Builder, DAY_MINUTES, Days, Place, Range, Sampler, Series, TimeOfDay, Values};
use crate::model::{Device, Flow, Horizon, Kind, Output, PerSlot, Role};

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct VehicleTable {
    #[serde(flatten)]
    keys: BatteryKeys,
    /// The most power it gives. Default 0.
    #[schemars(extend("minimum" = 0))]
    discharge_max: Option<Series>,
    /// It charges at this or more, or not at all. Default 0.
    #[schemars(extend("minimum" = 0))]
    charge_min: Option<Series>,
    /// The share of each slot, or of a fleet, that is plugged in. Default 1.
    #[schemars(extend("minimum" = 0, "maximum" = 1))]
    connected: Option<Series>,
    /// The power drawn from the battery on the road. Default 0.
    #[schemars(extend("minimum" = 0))]
    driving: Option<Series>,
    /// What plans expect of `driving`.
    #[schemars(extend("minimum" = 0))]
    driving_forecast: Option<Series>,
    /// In place of `connected` and `driving`.
    #[serde(default)]
    #[schemars(length(max = MAX_PERIODS))]
    trips: Vec<Trip>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Trip {
    /// The days on which it leaves. Default: all.
    days: Option<Days>,
    /// When it leaves.
    leave: TimeOfDay,
    /// When it is back; on the next day, if that is not after `leave`.
    back: TimeOfDay,
    /// What the trip takes from the battery.
    #[schemars(range(min = 0))]
    energy: f64,
}

store_update!(VehicleUpdate {
    /// The most power it takes.
    charge_max,
    /// The most power it gives.
    discharge_max,
    /// The share that is plugged in, from 0 to 1.
    connected,
    /// The forecast of the power drawn on the road.
    driving,
    /// In a step: the simulator's forecast of `driving` from this slot on.
    driving_forecast,
    /// In a run's first step: `driving` in the slots before.
    driving_past,
});

impl DeviceTable for VehicleTable {
    type Update = VehicleUpdate;

    const READINGS: &[&str] = &["energy", "soc"];
    const UNCERTAIN: Option<&str> = Some("driving");
    const KIND: &Kind = &Kind {
        table: "vehicles",
        name: "vehicle",
        role: Role::Load,
        costs: Some("Vehicle wear"),
        outputs: &[
            Output { name: Kind::POWER, meaning: "Positive when discharging.", variable: None },
            Output { name: "energy", meaning: "At the end of each slot.", variable: Some(ENERGY) },
        ],
        flows: &[
            Flow {
                key: "from_vehicles",
                label: "from vehicles",
                colour: "#8c7ae6",
                heading: "from vehicles",
                supplies: true,
            },
            Flow {
                key: "to_vehicles",
                label: "to vehicles",
                colour: "#332288",
                heading: "to vehicles",
                supplies: false,
            },
        ],
    };

    fn name(&self) -> &str {
        &self.keys.name
    }

    fn build(&self, new: &VehicleUpdate, builder: &mut Builder, place: Place) -> Device {
        let (keys, horizon) = (&self.keys, builder.sampler.horizon);
        builder.only_in_steps(place, "driving", [&new.driving_forecast, &new.driving_past]);
        let mut levels = keys.store().build(&new.store(), builder, place);
        let sources = (self.connected.as_ref(), new.connected.as_ref());
        let mut connected = builder.series(place.key("connected"), sources, Range::FRACTION, Some(1.0));
        let mut driving = builder.size(place.key("driving"), (self.driving.as_ref(), new.driving.as_ref()), Some(0.0));
        let mut trips = None;
        if !self.trips.is_empty() {
            if self.connected.is_some() || self.driving.is_some() {
                builder.refuse(place.key("trips"), "sets `connected` and `driving`; give either the trips or those");
            }
            let timetable = timetable(&self.trips, &builder.sampler);
            connected =
                if new.connected.is_some() { connected } else { timetable.at_home[..horizon.slots].to_vec().into() };
            driving = if new.driving.is_some() { driving } else { timetable.driving[..horizon.slots].to_vec().into() };
            trips = (new.connected.is_none() && new.driving.is_none()).then_some(timetable);
        }
        let mut rating = |key, own, new: &Option<Values>| {
            builder.rating(place.key(key), (own, new.as_ref()), Some(0.0)).times(&connected)
        };
        let charge_max = rating("charge_max", Some(&keys.charge_max), &new.charge_max);
        let discharge_max = rating("discharge_max", self.discharge_max.as_ref(), &new.discharge_max);
        let mut device = device(keys.device(&levels, charge_max, discharge_max, horizon), &driving, horizon);
        if !levels.is_target_stated {
            // A horizon that ends during a trip cannot end as full as the scenario began, and that is no fault.
            let fullest = levels.final_slot.map_or(0.0, |slot| store::fullest(&device, horizon.slots)[slot]);
            levels.target = levels.target.min(fullest.max(0.0));
            levels.is_guide &= keys.energy_value.is_none();
        }
        device.formulation.variables[ENERGY] = levels.at_least_target(keys.energy_final_tolerance);
        if let Some(trips) = trips {
            let beyond = builder.sampler.peak(&keys.charge_max) * keys.charge_efficiency * horizon.hours();
            trips.order_events(&mut device, beyond, horizon);
        }
        if self.charge_min.is_some() {
            let min = builder.least(place.key("charge_min"), (self.charge_min.as_ref(), None));
            if min.peak() > builder.sampler.peak(&keys.charge_max) {
                builder.refuse(place.key("charge_min"), "is above its `charge_max`; lower it");
            }
            Switching::default().apply(&mut device, min.times(&connected), horizon);
        }
        device
    }

    fn advise(&self, adviser: &mut Adviser, place: Place) {
        let power = adviser.peak(Some(&self.keys.charge_max));
        adviser.compare(place.key("capacity"), self.keys.capacity, "its `charge_max`", power);
        self.keys.advise(adviser, place);
        let remedy = "raise `capacity` or `charge_max`, or give only the energy that is not charged on the way";
        store::advise_shortfall(self, adviser, place, "its battery runs dry on the road", remedy);
    }

    fn uncertain(&self) -> Option<Uncertain<'_>> {
        let (actual, given) = (self.driving.as_ref(), self.driving.as_ref().and(self.driving_forecast.as_ref()));
        Some(Uncertain { actual, given, is_optional: true, ..Default::default() })
    }

    fn told(update: &mut VehicleUpdate) -> Option<Told<'_>> {
        Some(Told {
            actual: &mut update.driving,
            forecast: &mut update.driving_forecast,
            past: &mut update.driving_past,
        })
    }

    fn resume(&self, update: &mut VehicleUpdate, handover: Handover) {
        update.resume(handover);
    }
}

/// By slot, and for one more after the horizon.
struct Timetable {
    /// The share that is spent at home, and that which is before the vehicle is first away.
    at_home: Vec<f64>,
    before: Vec<f64>,
    /// The mean power drawn on the road.
    driving: Vec<f64>,
}

fn timetable(trips: &[Trip], sampler: &Sampler) -> Timetable {
    let (slots, hours) = (sampler.horizon.slots + 1, sampler.horizon.hours());
    let (mut at_home, mut before, mut driving) = (vec![1.0; slots], vec![1.0; slots], vec![0.0; slots]);
    for Trip { days, leave, back, energy } in trips {
        days.iter().for_each(|_| sampler.use_date());
        let back = back.0 + if back.0 <= leave.0 { DAY_MINUTES } else { 0 };
        for date in sampler.dates().filter(|&date| days.is_none_or(|days| days.contains(date))) {
            let [from, mut to] = [leave.0, back].map(|minutes| sampler.slots_until(date, minutes));
            if to <= from {
                // The clocks skipped the trip, which still takes its time.
                to = from + (back - leave.0).max(1) as f64 / (60.0 * hours);
            }
            for t in from.max(0.0) as usize..slots.min(to.ceil().max(0.0) as usize) {
                let away = to.min(t as f64 + 1.0) - from.max(t as f64);
                at_home[t] = f64::max(at_home[t] - away, 0.0);
                before[t] = (from - t as f64).clamp(0.0, before[t]);
                driving[t] += energy * away / ((to - from) * hours);
            }
        }
    }
    Timetable { at_home, before, driving }
}

impl Timetable {
    /// A slot's equation only adds up. So what a trip takes must be there before any charging that follows it, and what
    /// is charged before it must fit. `beyond` is the most that a whole slot after the horizon would charge.
    fn order_events(&self, device: &mut Device, beyond: f64, horizon: Horizon) {
        let (slots, formulation) = (horizon.slots, &mut device.formulation);
        let Some(mut state) = formulation.state.take() else { return };
        let mut fullest = state.initial;
        for t in 0..=slots {
            let most = if t < slots { formulation.input_range(&state, t).1 } else { beyond * self.at_home[t] };
            let (energy, driven) = (&mut formulation.variables[ENERGY], horizon.hours() * self.driving[t]);
            let capacity = energy.store.map_or(0.0, |store| store.capacity);
            let early = if self.at_home[t] > 0.0 { most * self.before[t] / self.at_home[t] } else { 0.0 };
            let is_mixed = driven > 0.0 && self.at_home[t] > 0.0;
            if is_mixed && most - early > 1e-9 * most && t > 0 {
                let needed = (driven - early).min(fullest);
                energy.low.set(t - 1, energy.low[t - 1].max(needed), slots);
            }
            if t == slots {
                break;
            }
            let left = (state.keep[t] * fullest + early).min(capacity) - driven;
            if is_mixed {
                device.shortfall.set(t, (-left).max(0.0), slots);
                state.offset.set(t, -driven - left.min(0.0), slots);
                let highest = (capacity - driven).max(0.0) + most - early;
                energy.high.set(t, energy.high[t].min(highest).max(energy.low[t]), slots);
            }
            fullest = (left.max(0.0) + most - early).min(capacity);
        }
        formulation.state = Some(state);
    }
}

/// Puts a battery on the road.
pub fn device(mut battery: Device, driving: &PerSlot, horizon: Horizon) -> Device {
    if let Some(state) = &mut battery.formulation.state {
        state.offset = driving.map(|power| -horizon.hours() * power);
    }
    Device { kind: VehicleTable::KIND, ..battery }
}
