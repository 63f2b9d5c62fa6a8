//! Draws the power `p`, so that `energy` is delivered by each deadline. What is delivered so far is a store, which
//! the deadline empties.
//!
//! ```text
//! delivered[t] = delivered[t−1] + hours·p[t] − (energy, if t ends at a deadline)
//! min ≤ p ≤ max        0 ≤ delivered ≤ energy        delivered = 0 after a deadline
//! ```
//!
//! A deadline beyond the horizon asks only for what the slots after the horizon could no longer deliver.

use std::num::NonZeroU16;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::kind::{DeviceTable, Handover};
use super::store;
use super::switching::{self, OnOff, SwitchingKeys};
use crate::fields::limits::{MAX_NAME, MAX_SLOTS};
use crate::fields::{Adviser, Builder, DAY_MINUTES, Place, Sampler, Series, TimeOfDay, Values, figure};
use crate::model::{
    Device, Flow, Formulation, Horizon, Kind, Output, PerSlot, Port, Role, State, Store, Target, Variable,
};

const POWER: usize = 0;
const DELIVERED: usize = 1;

const ALWAYS_ON: &Kind = &Kind { outputs: FlexibleLoadTable::KIND.outputs.split_at(2).0, ..*FlexibleLoadTable::KIND };

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FlexibleLoadTable {
    /// Its name in messages and tables.
    #[schemars(length(min = 1, max = MAX_NAME))]
    name: String,
    /// The energy to draw by each deadline.
    #[schemars(range(min = 0))]
    energy: f64,
    /// The deadline, every day. Default: the horizon's end.
    due: Option<TimeOfDay>,
    /// The least power it draws; if it is committable, while it is on. Default 0.
    #[schemars(extend("minimum" = 0))]
    min: Option<Series>,
    /// The most power it draws.
    #[schemars(extend("minimum" = 0))]
    max: Series,
    /// The energy drawn since the last deadline, before the first slot.
    #[serde(default)]
    #[schemars(range(min = 0))]
    delivered: f64,
    #[serde(flatten)]
    switching: SwitchingKeys,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct FlexibleLoadUpdate {
    /// The energy drawn since the last deadline, before the first slot.
    #[serde(skip_serializing_if = "Option::is_none")]
    delivered: Option<f64>,
    /// The energy to draw by each deadline.
    #[serde(skip_serializing_if = "Option::is_none")]
    energy: Option<f64>,
    /// In place of `due`: the slot, counted from 0, that ends at the deadline.
    #[serde(skip_serializing_if = "Option::is_none")]
    due_slot: Option<usize>,
    /// With `due_slot`: the slots from one deadline to the next. Default: the horizon's.
    #[serde(skip_serializing_if = "Option::is_none")]
    due_every_slots: Option<NonZeroU16>,
    /// The least power it draws.
    #[serde(skip_serializing_if = "Option::is_none")]
    min: Option<Values>,
    /// The most power it draws.
    #[serde(skip_serializing_if = "Option::is_none")]
    max: Option<Values>,
    /// Whether it is on before the first slot, if it is committable.
    #[serde(skip_serializing_if = "Option::is_none")]
    on: Option<OnOff>,
    /// For how long it has been so. Default: for long.
    #[serde(skip_serializing_if = "Option::is_none")]
    hours_in_state: Option<f64>,
}

impl DeviceTable for FlexibleLoadTable {
    type Update = FlexibleLoadUpdate;

    const READINGS: &[&str] = &["delivered", "on", "hours_in_state"];
    const KIND: &Kind = &Kind {
        table: "flexible_loads",
        name: "flexible_load",
        role: Role::Load,
        costs: Some("Flexible load starts"),
        outputs: &[
            Output { name: Kind::POWER, meaning: "The power that it draws.", variable: Some(POWER) },
            Output {
                name: "delivered",
                meaning: "The energy drawn since the last deadline, at the end of each slot.",
                variable: Some(DELIVERED),
            },
            switching::outputs(2)[0],
            switching::outputs(2)[1],
        ],
        flows: &[Flow {
            key: "flexible_loads",
            label: "flexible loads",
            colour: "#999933",
            heading: "flexible",
            supplies: false,
        }],
    };

    fn name(&self) -> &str {
        &self.name
    }

    fn build(&self, new: &FlexibleLoadUpdate, builder: &mut Builder, place: Place) -> Device {
        let horizon = builder.sampler.horizon;
        let (mins, maxes) = ((self.min.as_ref(), new.min.as_ref()), (Some(&self.max), new.max.as_ref()));
        let (told, is_switched) = ((new.on, new.hours_in_state), self.switching.committable);
        self.switching.check(told, builder, place);
        let (min, max) = builder.least_and_most(place, if is_switched { (None, None) } else { mins }, maxes);
        builder.not_negative(place.key("delivered"), new.delivered);
        builder.not_negative(place.key("energy"), new.energy);
        if let Some(slot) = new.due_slot.filter(|&slot| slot >= MAX_SLOTS) {
            builder.refuse(place.key("due_slot"), format!("is {slot}; give less than {MAX_SLOTS}"));
        }
        let every = new.due_every_slots.map_or(horizon.slots, |slots| slots.get().into());
        let deadlines = self.deadlines(new.due_slot.map(|slot| (slot.min(MAX_SLOTS), every)), &builder.sampler);
        let beyond = deadlines.last().map_or(0, |last| last + 1).saturating_sub(horizon.slots);
        let later = |own: Option<&Series>, new: &Option<Values>, values| {
            horizon.hours() * sum_beyond(own.filter(|_| new.is_none()), values, beyond, &builder.sampler)
        };
        let load = FlexibleLoad {
            energy: new.energy.unwrap_or(self.energy),
            delivered: new.delivered.unwrap_or(self.delivered),
            later: (
                later(self.min.as_ref().filter(|_| !is_switched), &new.min, &min),
                later(Some(&self.max), &new.max, &max),
            ),
            deadlines,
            min,
            max,
        };
        if let Some(least) = load.least_by_deadline(horizon).find(|&least| least > load.energy * (1.0 + 1e-9)) {
            let cause = format!("adds up to {} before a deadline, which is more than `energy`", figure(least));
            builder.refuse(place.key("min"), format!("{cause}; lower it, or raise `energy`"));
        }
        let mut device = load.device(&self.name, horizon);
        if is_switched {
            let min = builder.least(place.key("min"), mins);
            self.switching.switch_load(&mut device, min, told, builder);
            device.kind = Self::KIND;
        }
        if builder.expects_readings && self.due.is_some() && new.delivered.is_none() {
            device
                .warnings
                .push("the plan has no reading, so the energy is due in full again; send `delivered`".into());
        }
        device
    }

    fn advise(&self, adviser: &mut Adviser, place: Place) {
        adviser.power(place.key("max"), Some(&self.max));
        let (cause, remedy) = ("it cannot draw its energy in time", "raise `max`, or lower `energy`");
        if self.due.is_some() {
            store::advise_shortfall(self, adviser, place, cause, remedy);
        } else {
            let horizon = adviser.sampler.horizon;
            if adviser.peak(Some(&self.max)) * horizon.hours() * (horizon.slots as f64) < self.energy {
                adviser.warn(place, format!("{cause}; {remedy}"));
            }
        }
    }

    fn resume(&self, update: &mut FlexibleLoadUpdate, handover: Handover) {
        update.delivered = update.delivered.or(handover.standing.map(|standing| standing.level));
        (update.on, update.hours_in_state) = self.switching.resume((update.on, update.hours_in_state), None, handover);
        // A deadline that receded with every plan would never come.
        let slots = handover.sampler.horizon.slots;
        if self.due.is_none() && update.due_slot.is_none() {
            update.due_slot = Some(slots - 1 - handover.slots % slots);
        }
        update.due_every_slots = update.due_every_slots.or_else(|| NonZeroU16::new(slots.try_into().ok()?));
    }
}

impl FlexibleLoadTable {
    /// The last whole slot before each deadline, up to the first that is not before the horizon's last slot.
    fn deadlines(&self, first_and_spacing: Option<(usize, usize)>, sampler: &Sampler) -> Vec<usize> {
        let slots = sampler.horizon.slots;
        let mut deadlines = match (first_and_spacing, self.due) {
            (Some((first, every)), _) => (first..=first + slots + every).step_by(every).collect(),
            (None, Some(due)) => {
                let ends = sampler.dates().map(|date| sampler.slots_until(date, due.0));
                ends.filter(|&end| end >= 1.0).map(|end| end as usize - 1).collect()
            }
            (None, None) => vec![slots - 1],
        };
        deadlines.dedup();
        deadlines.truncate(deadlines.partition_point(|&slot| slot + 1 < slots) + 1);
        deadlines
    }
}

/// The sum of a series over so many slots after the horizon. Where the scenario does not say, the horizon's last day
/// is repeated.
fn sum_beyond(series: Option<&Series>, values: &PerSlot, count: usize, sampler: &Sampler) -> f64 {
    let Horizon { slots, slot_minutes } = sampler.horizon;
    let day = (DAY_MINUTES as usize / slot_minutes as usize).min(slots);
    let known = series.filter(|_| count > 0).and_then(|series| sampler.shifted(slots, count).values(series).ok());
    (0..count).map(|t| known.as_ref().map_or_else(|| values[slots - day + t % day], |known| known[t])).sum()
}

/// A flexible load in one horizon.
pub struct FlexibleLoad {
    pub energy: f64,
    pub delivered: f64,
    pub min: PerSlot,
    pub max: PerSlot,
    /// Rising slots, of which the last is the horizon's last or lies beyond it.
    pub deadlines: Vec<usize>,
    /// The least and most energy that can be drawn between the horizon's end and the last deadline.
    pub later: (f64, f64),
}

impl FlexibleLoad {
    /// For each deadline, the energy that `min` draws in the horizon and after it.
    fn least_by_deadline(&self, horizon: Horizon) -> impl Iterator<Item = f64> {
        let firsts = std::iter::once(0).chain(self.deadlines.iter().map(|slot| slot + 1));
        firsts.zip(&self.deadlines).map(move |(first, &last)| {
            let within: f64 = (first..horizon.slots.min(last + 1)).map(|t| self.min[t]).sum();
            horizon.hours() * within + if last < horizon.slots { 0.0 } else { self.later.0 }
        })
    }

    pub fn device(self, name: &str, horizon: Horizon) -> Device {
        let (slots, energy) = (horizon.slots, self.energy);
        // `min` is drawn even if the energy has been delivered early.
        let initial = self.delivered.min(energy - self.least_by_deadline(horizon).next().unwrap_or(0.0)).max(0.0);
        let [mut high, mut offset, mut keep] = [energy, 0.0, 1.0].map(PerSlot::from);
        let (mut first, mut before) = (0, initial);
        for &slot in self.deadlines.iter().filter(|&&slot| slot < slots) {
            high.set(slot, 0.0, slots);
            offset.set(slot, -energy, slots);
            (first, before) = (slot + 1, 0.0);
            if first < slots {
                keep.set(first, 0.0, slots);
            }
        }
        let mut target = None;
        if first < slots {
            let most = before + horizon.hours() * (first..slots).map(|t| self.max[t]).sum::<f64>();
            high.set(slots - 1, (energy - self.later.0).max(0.0), slots);
            let floor = Target {
                slot: slots - 1,
                energy: most.min(energy - self.later.1),
                under: 0.0,
                over: energy,
                is_guide: false,
            };
            target = Some(floor).filter(|floor| floor.energy > 0.0);
        }
        let inputs = vec![(POWER, horizon.hours().into())];
        let formulation = Formulation {
            variables: vec![
                Variable { low: self.min, high: self.max, port: Some(Port::active(-1.0)), ..Variable::default() },
                Variable { high, store: Some(Store { capacity: energy, target }), ..Variable::default() },
            ],
            state: Some(State { variable: DELIVERED, initial, keep, inputs, offset }),
            ..Formulation::default()
        };
        Device::new(name, ALWAYS_ON, formulation)
    }
}
