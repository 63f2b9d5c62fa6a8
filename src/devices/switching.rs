//! The keys and readings of a generator that switches on and off. Its equations are those of [`Commitment`].

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::kind::READING_SLACK;
use crate::model::{Commitment, Horizon, PerSlot, Running};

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

/// What is known of a generator before the first slot.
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

/// What a committable generator has beyond the keys of any generator.
#[derive(Clone, Copy, Debug, Default)]
pub struct Switching {
    pub cost_start: f64,
    pub min_up_hours: f64,
    pub min_down_hours: f64,
    pub reading: Reading,
}

impl Switching {
    /// `ramp` is the most change from slot to slot.
    pub fn commitment(&self, min: PerSlot, max: PerSlot, ramp: f64, horizon: Horizon) -> Commitment {
        let slots = |hours: f64| (hours / horizon.hours() - 1e-9).ceil() as usize;
        let on = self.reading.on;
        let least = if on { self.min_up_hours } else { self.min_down_hours };
        let locked = self.reading.hours_in_state.map_or(0, |hours| slots(least - hours));
        let [up, down] = [self.min_up_hours, self.min_down_hours].map(|hours| slots(hours).max(1));
        let mut commitment = Commitment { min, max, ramp, up, down, initial: Running { on, locked, power: None } };
        // A rating outranks a ramp.
        let power = self.reading.power.filter(|_| on && commitment.is_available(0));
        commitment.initial.power = power.map(|power| power.max(commitment.min[0]).min(commitment.max[0] + ramp));
        commitment
    }
}
