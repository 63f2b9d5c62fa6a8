//! The keys and readings of a device that switches on and off. Its equations are those of [`Commitment`].

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::kind::{Handover, READING_SLACK};
use crate::fields::{Builder, Place};
use crate::model::{Commitment, Device, Horizon, Output, PerSlot, Running};

/// `true` or 1 for on, `false` or 0 for off.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "true, false, 1 or 0")]
pub enum OnOff {
    Flag(bool),
    Number(f64),
}

impl OnOff {
    pub fn number(self) -> f64 {
        match self {
            Self::Flag(on) => on.into(),
            Self::Number(number) => number,
        }
    }

    pub fn is_on(self) -> Option<bool> {
        match self {
            Self::Flag(on) => Some(on),
            Self::Number(number) => (number == 0.0 || number == 1.0).then_some(number == 1.0),
        }
    }
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
pub struct SwitchingKeys {
    /// Whether it may be off. While it is on, its power is between `min` and `max`.
    #[serde(default)]
    pub committable: bool,
    /// The cost of each start.
    #[serde(default)]
    #[schemars(range(min = 0))]
    cost_start: f64,
    /// The least time that it stays on.
    #[serde(default)]
    #[schemars(range(min = 0))]
    min_up_hours: f64,
    /// The least time that it stays off.
    #[serde(default)]
    #[schemars(range(min = 0))]
    min_down_hours: f64,
    /// Whether it is on before the first slot. Default: only a generator whose `power_initial` is above zero.
    pub on_initial: Option<bool>,
    /// For how long it has been so. Default: for long.
    #[schemars(range(min = 0))]
    pub hours_in_state: Option<f64>,
}

/// A plan's `on` and `hours_in_state`.
pub type Told = (Option<OnOff>, Option<f64>);

/// The outputs of a device whose variable `on` says that it runs.
pub const fn outputs(on: usize) -> [Output; 2] {
    [
        Output { name: "on", meaning: "1 while it is on, else 0. Only if committable.", variable: Some(on) },
        Output { name: "start", meaning: "1 where it starts, else 0. Only if committable.", variable: Some(on + 1) },
    ]
}

impl SwitchingKeys {
    pub fn check(&self, (on, hours): Told, builder: &mut Builder, place: Place) {
        builder.not_negative(place.key("hours_in_state"), hours);
        if on.is_some_and(|on| on.is_on().is_none()) {
            builder.refuse(place.key("on"), "is neither on nor off; give true, false, 1 or 0");
        }
        let given = [
            ("cost_start", self.cost_start > 0.0),
            ("min_up_hours", self.min_up_hours > 0.0),
            ("min_down_hours", self.min_down_hours > 0.0),
            ("on_initial", self.on_initial.is_some()),
            ("on", on.is_some()),
            ("hours_in_state", self.hours_in_state.or(hours).is_some()),
        ];
        if let Some((key, _)) = given.into_iter().find(|key| key.1 && !self.committable) {
            let cause = "is for a device that may be off; set committable = true in the scenario, or remove it";
            builder.refuse(place.key(key), cause);
        }
    }

    pub fn switching(&self, reading: Reading) -> Switching {
        let Self { cost_start, min_up_hours, min_down_hours, .. } = *self;
        Switching { cost_start, min_up_hours, min_down_hours, reading }
    }

    /// What a plan after the first should have told.
    pub fn missing_reading(&self, has_state: bool, hours: Option<f64>, builder: &Builder) -> Option<String> {
        let has_times = self.min_up_hours.max(self.min_down_hours) > builder.sampler.horizon.hours();
        let warning = match (has_state, hours) {
            (false, _) => {
                "the plan has no reading, so it starts from the scenario's state again; send `on` and `hours_in_state`"
            }
            (true, None) if has_times => {
                "the plan has no `hours_in_state`, so min_up_hours and min_down_hours count as served; send it"
            }
            _ => return None,
        };
        (self.committable && builder.expects_readings).then(|| warning.into())
    }

    /// Has a load draw nothing, or at least `min`.
    pub fn switch_load(&self, device: &mut Device, min: PerSlot, (on, hours): Told, builder: &Builder) {
        let hours_in_state = hours.or(self.hours_in_state.filter(|_| on.is_none()));
        let is_on = on.and_then(OnOff::is_on).or(self.on_initial).unwrap_or(false);
        self.switching(Reading { on: is_on, hours_in_state, power: None }).apply(device, min, builder.sampler.horizon);
        device.warnings.extend(self.missing_reading(on.is_some(), hours, builder));
    }

    /// The readings with what a step leaves out. `by_power` is the state that a reading of the power shows.
    pub fn resume(&self, (told, hours): Told, by_power: Option<bool>, handover: Handover) -> Told {
        let Some(Running { on: was_on, locked, .. }) = handover.standing.and_then(|standing| standing.running) else {
            return (told, hours);
        };
        let (on, slot_hours) =
            (told.and_then(OnOff::is_on).or(by_power).unwrap_or(was_on), handover.sampler.horizon.hours());
        let least = if on { self.min_up_hours } else { self.min_down_hours };
        // A reading against the carried state says that it switched in the latest slot.
        let carried = if on == was_on { (least - locked as f64 * slot_hours).max(0.0) } else { slot_hours };
        (told.or(Some(OnOff::Flag(on))), hours.or(Some(carried)))
    }
}

/// What is known of a device before the first slot.
#[derive(Clone, Copy, Debug, Default)]
pub struct Reading {
    pub on: bool,
    /// Without it, it has been in its state for long.
    pub hours_in_state: Option<f64>,
    pub power: Option<f64>,
}

/// A meter shows a unit at rest as a trace of power, so only a reading above this says that it is on.
pub fn on_above(rating: f64) -> f64 {
    READING_SLACK * rating
}

/// How a device switches in one horizon.
#[derive(Clone, Copy, Debug, Default)]
pub struct Switching {
    pub cost_start: f64,
    pub min_up_hours: f64,
    pub min_down_hours: f64,
    pub reading: Reading,
}

impl Switching {
    /// To a device that has no ramp.
    pub fn apply(&self, device: &mut Device, min: PerSlot, horizon: Horizon) {
        let (base, costs) = (std::mem::take(&mut device.formulation), [0.0, self.cost_start / horizon.hours()]);
        let commitment = self.commitment(min, base.variables[Commitment::POWER].high.clone(), f64::INFINITY, horizon);
        device.formulation = commitment.switch(base, costs, horizon.slots);
    }

    /// `ramp` is the most change from slot to slot.
    pub fn commitment(&self, min: PerSlot, max: PerSlot, ramp: f64, horizon: Horizon) -> Commitment {
        let slots = |hours: f64| (hours / horizon.hours() - 1e-9).ceil() as usize;
        let on = self.reading.on;
        let least = if on { self.min_up_hours } else { self.min_down_hours };
        let locked = self.reading.hours_in_state.map_or(0, |hours| slots(least - hours));
        let [up, down] = [self.min_up_hours, self.min_down_hours].map(|hours| slots(hours).max(1));
        let mut commitment =
            Commitment { on: 0, min, max, ramp, up, down, initial: Running { on, locked, power: None } };
        // A rating outranks a ramp.
        let power = self.reading.power.filter(|_| on && commitment.is_available(0));
        commitment.initial.power = power.map(|power| power.max(commitment.min[0]).min(commitment.max[0] + ramp));
        commitment
    }
}
