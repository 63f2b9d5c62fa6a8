//! What a device kind has to give.

use crate::fields::{Adviser, Builder, Place, Series, Values};
use crate::model::{Device, Kind, PerSlot, Port, Variable};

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

    /// The series that a study must forecast.
    fn uncertain(&self) -> Vec<Uncertain<'_>> {
        Vec::new()
    }

    /// The scenario's state before the first slot, where a client needs it to carry the readings on.
    fn initial(&self) -> Option<Self::Update> {
        None
    }

    /// The most power of a device that switches on and off.
    fn max_while_on(&self) -> Option<&Series> {
        None
    }

    /// The readings and forecasts that a study sends with its next plan.
    fn update(&self, handover: &mut Handover) -> Self::Update;
}

/// A series that describes the future.
pub struct Uncertain<'a> {
    /// Its place in its table.
    pub key: String,
    pub actual: Option<&'a Series>,
    /// The forecast that the scenario gives for it.
    pub given: Option<&'a Series>,
}

/// What a study knows of a device when it plans a horizon.
pub struct Handover<'a> {
    /// The device's outputs, of which the first `slots` have been carried out.
    pub outputs: &'a [Vec<f64>],
    pub slots: usize,
    /// The slots of the scenario's horizon.
    pub horizon_slots: usize,
    pub slot_hours: f64,
    /// The slot to which the stores' targets are pinned, if any.
    pub final_slot: Option<usize>,
    /// One for each uncertain series in turn; none where the scenario's own values stand.
    pub forecasts: &'a mut dyn Iterator<Item = Values>,
}

impl Handover<'_> {
    /// An output in the latest slot.
    pub fn latest(&self, output: usize) -> Option<f64> {
        self.slots.checked_sub(1).map(|latest| self.outputs[output][latest])
    }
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
