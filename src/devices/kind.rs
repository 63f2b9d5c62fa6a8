//! What a device kind has to give.

use serde::{Deserialize, Serialize};

use crate::fields::{Adviser, Builder, Place, Sampler, Series, Values};
use crate::model::{Device, Kind, PerSlot, Port, Register, Role, Running, Variable};

/// How far outside its range a reading may lie, as a fraction of that range.
pub const READING_SLACK: f64 = 0.01;

/// A device's table in a scenario.
pub trait DeviceTable {
    /// Its part of a plan.
    type Update: Default;

    const KIND: &'static Kind;
    /// The keys of its `Update` that tell its state, the main one first.
    const READINGS: &'static [&'static str] = &[];
    /// The series of its `Update` that must be forecast.
    const UNCERTAIN: Option<&'static str> = None;

    fn name(&self) -> &str;

    /// The device in the builder's horizon. Faults go to the builder, and any series may be NaN.
    fn build(&self, new: &Self::Update, builder: &mut Builder, place: Place) -> Device;

    /// Warns of what is allowed but looks like a mistake.
    fn advise(&self, adviser: &mut Adviser, place: Place);

    /// The scenario's values of the series that must be forecast.
    fn uncertain(&self) -> Option<Uncertain<'_>> {
        None
    }

    /// A step's keys for that series.
    fn told(_update: &mut Self::Update) -> Option<Told<'_>> {
        None
    }

    /// The scenario's state before the first slot, where a client needs it to carry the readings on.
    fn initial(&self) -> Option<Self::Update> {
        None
    }

    /// The most power of a device that switches on and off.
    fn max_while_on(&self) -> Option<&Series> {
        None
    }

    /// Fills in the readings that a step leaves out.
    fn resume(&self, _update: &mut Self::Update, _handover: Handover) {}
}

/// A series that describes the future.
#[derive(Default)]
pub struct Uncertain<'a> {
    /// Its place in its microgrid.
    pub key: String,
    /// Its device's place and role, unless it is the demand.
    pub device: Option<(usize, Role)>,
    pub actual: Option<&'a Series>,
    /// The forecast that the scenario gives for it.
    pub given: Option<&'a Series>,
    /// Whether the device can do without it.
    pub is_optional: bool,
}

pub struct Told<'a> {
    pub actual: &'a mut Option<Values>,
    pub forecast: &'a mut Option<Values>,
    pub past: &'a mut Option<Values>,
}

/// Where a device stands after a slot.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Standing {
    /// Its net supply.
    pub power: f64,
    /// What it stores.
    pub level: f64,
    pub running: Option<Running>,
    /// Of a peak charge or a tier.
    pub register: Option<Register>,
}

/// What a run knows of a device when a step begins.
#[derive(Clone, Copy)]
pub struct Handover<'a> {
    /// Absent in the first slot.
    pub standing: Option<&'a Standing>,
    /// The slots that have been carried out.
    pub slots: usize,
    /// Over the scenario's horizon.
    pub sampler: &'a Sampler<'a>,
    /// The slot at whose end the stores' targets hold.
    pub final_slot: usize,
}

/// The cost per hour of running at power `x ≥ 0`: `quadratic·x² + linear·x + fixed`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct RunningCost {
    pub quadratic: f64,
    pub linear: f64,
    pub fixed: f64,
}

impl RunningCost {
    /// A power from zero to `high` that has these costs, but for the fixed one.
    pub fn variable(&self, high: PerSlot, supply: f64) -> Variable {
        let port = Some(Port::active(supply));
        Variable { high, linear: self.linear.into(), quadratic: self.quadratic, port, ..Variable::default() }
    }
}
