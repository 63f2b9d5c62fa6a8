//! What the kinds that store energy have in common: the reading, the bounds and the target.

use chrono::TimeDelta;

use super::kind::{DeviceTable, READING_SLACK};
use crate::fields::{Adviser, Builder, Fault, Place, Series, Summary, Values, figure};
use crate::model::{Device, PerSlot, Store, Target, Variable};

/// More than any store loses in an hour, and typical of a percentage.
const LEAKY: f64 = 0.09;

/// A store's keys in a scenario.
pub struct StoreKeys<'a> {
    pub capacity: f64,
    pub energy_initial: f64,
    pub energy_min: Option<&'a Series>,
    pub energy_max: Option<&'a Series>,
    pub energy_final: Option<f64>,
    pub self_discharge_per_hour: f64,
}

/// A store's keys in a plan.
pub struct StoreUpdate<'a> {
    pub energy: Option<f64>,
    pub soc: Option<f64>,
    pub energy_min: Option<&'a Values>,
    pub energy_max: Option<&'a Values>,
    pub energy_final: Option<f64>,
    pub final_slot: Option<usize>,
}

/// Declares a kind's part of a plan: the keys of a store, then its own series, and any further readings.
macro_rules! store_update {
    ($name:ident { $($(#[$meaning:meta])* $key:ident,)* } $({ $($reading:tt)* })?) => {
        #[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
        #[serde(default, deny_unknown_fields)]
        pub struct $name {
            /// The energy before the first slot.
            #[serde(skip_serializing_if = "Option::is_none")]
            energy: Option<f64>,
            /// In place of `energy`: its fraction of the capacity, from 0 to 1.
            #[serde(skip_serializing_if = "Option::is_none")]
            soc: Option<f64>,
            /// The least energy at the end of each slot.
            #[serde(skip_serializing_if = "Option::is_none")]
            energy_min: Option<Values>,
            /// The most energy at the end of each slot.
            #[serde(skip_serializing_if = "Option::is_none")]
            energy_max: Option<Values>,
            /// The energy to reach.
            #[serde(skip_serializing_if = "Option::is_none")]
            energy_final: Option<f64>,
            /// The slot, counted from 0, at whose end `energy_final` holds. Default: the last.
            #[serde(skip_serializing_if = "Option::is_none")]
            final_slot: Option<usize>,
            $($(#[$meaning])* #[serde(skip_serializing_if = "Option::is_none")] $key: Option<Values>,)*
            $($($reading)*)?
        }

        impl $name {
            fn store(&self) -> super::store::StoreUpdate<'_> {
                let Self { energy, soc, energy_final, final_slot, .. } = *self;
                let (energy_min, energy_max) = (self.energy_min.as_ref(), self.energy_max.as_ref());
                super::store::StoreUpdate { energy, soc, energy_min, energy_max, energy_final, final_slot }
            }

            fn resume(&mut self, handover: Handover) {
                let carried = handover.standing.filter(|_| self.soc.is_none()).map(|standing| standing.level);
                (self.energy, self.final_slot) = (self.energy.or(carried), self.final_slot.or(Some(handover.final_slot)));
            }
        }
    };
}
pub(super) use store_update;

/// A store's energies in one horizon.
pub struct Levels {
    pub capacity: f64,
    pub initial: f64,
    pub min: PerSlot,
    pub max: PerSlot,
    /// `energy_final`, or else the scenario's `energy_initial`.
    pub target: f64,
    pub is_target_stated: bool,
    /// Whether the rolling loop may put another in its place.
    pub is_guide: bool,
    /// Absent if it lies beyond the slots of a step.
    pub final_slot: Option<usize>,
    pub warnings: Vec<String>,
}

impl Levels {
    pub fn target(&self, under: f64, over: f64) -> Option<Target> {
        self.final_slot.map(|slot| Target { slot, energy: self.target, under, over, is_guide: self.is_guide })
    }

    /// The stored energy, with its target as a floor.
    pub fn at_least_target(&self, tolerance: f64) -> Variable {
        let store = Some(Store { capacity: self.capacity, target: self.target(tolerance, self.capacity) });
        Variable { low: self.min.clone(), high: self.max.clone(), store, ..Variable::default() }
    }
}

impl StoreKeys<'_> {
    pub fn build(&self, new: &StoreUpdate, builder: &mut Builder, place: Place) -> Levels {
        let (capacity, last) = (self.capacity, builder.sampler.horizon.slots - 1);
        let min = floors(self.energy_min, new.energy_min, builder, place.key("energy_min"));
        let max = builder.rating(place.key("energy_max"), (self.energy_max, new.energy_max), Some(capacity));
        let energies = [
            ("energy_min", min.as_slice()),
            ("energy_max", max.as_slice()),
            ("energy_final", self.energy_final.as_slice()),
        ];
        for (key, energies) in energies {
            if let Some(&energy) = energies.iter().find(|&&energy| energy > capacity) {
                builder.refuse(place.key(key), self.outside_capacity(energy));
            }
        }
        if let Some(slot) = (0..=last).find(|&t| min[t] > max[t] && min[t] <= capacity) {
            let (min, max) = (figure(min[slot]), figure(max[slot]));
            builder
                .refuse(place.key("energy_max"), format!("is {max} in slot {slot}, under energy_min {min}; raise it"));
        }
        builder.not_negative(place.key("energy_final"), new.energy_final);
        if let Some(slot) = new.final_slot.filter(|&slot| slot > last && !builder.is_step) {
            builder.refuse(place.key("final_slot"), format!("is {slot}; the slots count from 0 to {last}"));
        }
        let (stated, final_slot) = (new.energy_final.or(self.energy_final), new.final_slot.unwrap_or(last));
        let cause = "the plan has no reading, so it starts from the scenario's energy_initial again";
        let lacks_reading = builder.expects_readings && new.energy.or(new.soc).is_none();
        Levels {
            capacity,
            initial: self.reading(new, place).map_err(|fault| builder.faults.push(fault)).unwrap_or(f64::NAN),
            target: stated.unwrap_or(self.energy_initial.max(0.0).min(max[final_slot.min(last)])),
            is_target_stated: stated.is_some(),
            is_guide: stated.is_none() && builder.has_open_end,
            final_slot: Some(final_slot).filter(|&slot| slot <= last),
            min,
            max,
            warnings: Vec::from_iter(lacks_reading.then(|| format!("{cause}; send `energy` or `soc`"))),
        }
    }

    /// The energy before the first slot. The solver clamps one that lies a little outside.
    fn reading(&self, new: &StoreUpdate, place: Place) -> Result<f64, Fault> {
        // The excess keeps a reading of exactly 1% outside from being refused by rounding.
        let slack = READING_SLACK * (1.0 + 1e-9);
        let fits = |value: f64, full: f64| (-slack * full..=(1.0 + slack) * full).contains(&value);
        let (key, energy) = match (new.energy, new.soc) {
            (Some(_), Some(_)) => return Err(place.key("soc").fault("comes together with `energy`; give one of them")),
            (None, Some(soc)) if !fits(soc, 1.0) => {
                let cause = format!("is {}; give a fraction from 0 to 1, not a percentage", figure(soc));
                return Err(place.key("soc").fault(cause));
            }
            (None, Some(soc)) => return Ok(soc * self.capacity),
            (Some(energy), None) => ("energy", energy),
            (None, None) => ("energy_initial", self.energy_initial),
        };
        if fits(energy, self.capacity) { Ok(energy) } else { Err(place.key(key).fault(self.outside_capacity(energy))) }
    }

    fn outside_capacity(&self, energy: f64) -> String {
        let (energy, capacity) = (figure(energy), figure(self.capacity));
        format!("is {energy}, outside 0 to the capacity of {capacity}; give an energy in the scenario's unit")
    }

    pub fn advise(&self, adviser: &mut Adviser, place: Place, noun: &str) {
        if self.self_discharge_per_hour > LEAKY {
            let percent = figure(100.0 * self.self_discharge_per_hour);
            let advice = format!("the {noun} loses {percent}% an hour; the key is a fraction of 1");
            adviser.warn(place.key("self_discharge_per_hour"), advice);
        }
        let (min, max) = (adviser.peak(self.energy_min), adviser.peak(self.energy_max));
        for (key, energy, least_capacity) in
            [("energy_initial", self.energy_initial, 50.0), ("energy_min", min, 50.0), ("energy_max", max, 4.0)]
        {
            if energy > 0.0 && energy <= 1.0 && self.capacity >= least_capacity {
                let (energy, capacity) = (figure(energy), figure(self.capacity));
                let advice = format!("{energy} is an energy, not a fraction of the capacity of {capacity}");
                adviser.warn(place.key(key), advice);
            }
        }
    }
}

/// Energy is bounded at the ends of slots. So a calendar's floor that ends within a slot must be there as that slot begins,
/// and one that begins within it as it ends.
fn floors(own: Option<&Series>, new: Option<&Values>, builder: &mut Builder, place: Place) -> PerSlot {
    let floors = builder.least(place, (own, new));
    let (Some(Series::Calendar(calendar)), None) = (own, new) else { return floors };
    let sampler = &builder.sampler;
    let ends = |t: usize| {
        let end = sampler.local(t as i64) + TimeDelta::minutes(i64::from(sampler.horizon.slot_minutes) - 1);
        (
            calendar.over(sampler.local(t as i64), sampler.horizon.slot_minutes.into(), Summary::Highest),
            calendar.at(end),
        )
    };
    let floor = |t: usize| {
        let ((_, own), (highest, last)) = (ends(t), ends(t + 1));
        if highest > last { own.max(highest) } else { own }
    };
    PerSlot::Each((0..sampler.horizon.slots).map(floor).collect())
}

/// What a store would hold at the end of each slot if it started full and took all it could; negative where it runs dry.
pub fn fullest(device: &Device, slots: usize) -> Vec<f64> {
    let Some((state, store)) = device.store() else { return Vec::new() };
    let (formulation, mut level) = (&device.formulation, store.capacity);
    let next = |t: usize| {
        let (most, high) = (formulation.input_range(state, t).1, formulation.variables[state.variable].high[t]);
        let reached = state.drift(t, if level < 0.0 { 0.0 } else { level }) + most;
        // Unlike `min`, this passes on the NaN of a series that is yet to be sent.
        level = if reached > high { high } else { reached };
        level
    };
    (0..slots).map(next).collect()
}

/// Warns if a device cannot serve its own demand, however well it is run.
pub fn advise_shortfall<T: DeviceTable>(table: &T, adviser: &mut Adviser, place: Place, cause: &str, remedy: &str) {
    let mut builder = adviser.survey();
    let device = table.build(&T::Update::default(), &mut builder, place);
    let levels = fullest(&device, builder.sampler.horizon.slots);
    let rounding = 1e-9 * device.store().map_or(0.0, |(state, _)| state.offset.peak());
    if let Some(slot) = (0..levels.len()).find(|&t| levels[t] < -rounding) {
        let time = builder.sampler.describe(slot);
        adviser.warn(place, format!("{cause}, first {time}, even at full power from a full store; {remedy}"));
    }
}
