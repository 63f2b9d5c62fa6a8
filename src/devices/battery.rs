//! A store that charges at `c` or discharges at `d`, and holds the energy `e` at the end of a slot.
//!
//! ```text
//! e[t] = (1 − self_discharge_per_hour)^hours · e[t−1] + hours·(charge_efficiency·c[t] − d[t]/discharge_efficiency)
//! 0 ≤ c ≤ charge_max    0 ≤ d ≤ discharge_max    c·d = 0    energy_min ≤ e ≤ capacity
//! |e[final_slot] − energy_final| ≤ energy_final_tolerance
//! cost per hour = cost_quadratic·(c² + d²) + cost_linear·(c + d) + cost_fixed
//! ```

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::kind::{DeviceTable, Handover, READING_SLACK, RunningCost};
use crate::keys::limits::MAX_NAME;
use crate::keys::{Adviser, Builder, Fault, Place, Range, Series, Values, figure};
use crate::model::{Device, Flow, Formulation, Horizon, Kind, Output, PerSlot, Role, State, Store, Target, Variable};

const CHARGE: usize = 0;
const DISCHARGE: usize = 1;
const ENERGY: usize = 2;

/// More than any battery loses in an hour, and typical of a percentage.
const LEAKY: f64 = 0.09;

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct BatteryTable {
    /// Its name in messages and tables.
    #[schemars(length(min = 1, max = MAX_NAME))]
    pub name: String,
    /// The most energy it holds.
    #[schemars(range(min = 0))]
    pub capacity: f64,
    /// The energy before the first slot.
    pub energy_initial: f64,
    /// The least energy at the end of each slot. Default 0.
    #[schemars(extend("minimum" = 0))]
    pub energy_min: Option<Series>,
    /// The energy after the last slot. Default: this file's `energy_initial`.
    #[schemars(range(min = 0))]
    pub energy_final: Option<f64>,
    /// How far the energy after the last slot may lie from `energy_final`.
    #[serde(default)]
    #[schemars(range(min = 0))]
    pub energy_final_tolerance: f64,
    /// The most power it takes.
    #[schemars(extend("minimum" = 0))]
    pub charge_max: Series,
    /// The most power it gives.
    #[schemars(extend("minimum" = 0))]
    pub discharge_max: Series,
    /// The fraction of the energy taken that is stored.
    #[serde(default = "lossless")]
    #[schemars(range(min = 0.01, max = 1))]
    pub charge_efficiency: f64,
    /// The fraction of the energy drawn that is given.
    #[serde(default = "lossless")]
    #[schemars(range(min = 0.01, max = 1))]
    pub discharge_efficiency: f64,
    /// The fraction of the stored energy that is lost in an hour.
    #[serde(default)]
    #[schemars(range(min = 0), extend("exclusiveMaximum" = 1))]
    pub self_discharge_per_hour: f64,
    /// Wear per hour and squared power.
    #[serde(default)]
    #[schemars(range(min = 0))]
    pub cost_quadratic: f64,
    /// Wear per unit of energy taken or given.
    #[serde(default)]
    #[schemars(range(min = 0))]
    pub cost_linear: f64,
    /// The cost per hour, whatever the power.
    #[serde(default)]
    #[schemars(range(min = 0))]
    pub cost_fixed: f64,
}

fn lossless() -> f64 {
    1.0
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct BatteryUpdate {
    /// The energy before the first slot.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub energy: Option<f64>,
    /// In place of `energy`: its fraction of the capacity, from 0 to 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub soc: Option<f64>,
    /// The least energy at the end of each slot.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub energy_min: Option<Values>,
    /// The energy to reach.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub energy_final: Option<f64>,
    /// The slot, counted from 0, at whose end `energy_final` holds. Default: the last.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub final_slot: Option<usize>,
    /// The most power it takes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub charge_max: Option<Values>,
    /// The most power it gives.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub discharge_max: Option<Values>,
}

impl DeviceTable for BatteryTable {
    type Update = BatteryUpdate;

    const KIND: &Kind = &Kind {
        table: "batteries",
        name: "battery",
        role: Role::Storage,
        costs: Some("Battery wear"),
        outputs: &[
            Output { name: "power", meaning: "Positive when discharging.", variable: None },
            Output { name: "energy", meaning: "At the end of each slot.", variable: Some(ENERGY) },
        ],
        flows: &[
            Flow { key: "discharged", label: "discharge", colour: "#cc79a7", heading: "discharged", supplies: true },
            Flow { key: "charged", label: "charge", colour: "#882255", heading: "charged", supplies: false },
        ],
    };

    fn name(&self) -> &str {
        &self.name
    }

    fn build(&self, new: &BatteryUpdate, builder: &mut Builder, place: Place) -> Device {
        let horizon = builder.sampler.horizon;
        let floors = (self.energy_min.as_ref(), new.energy_min.as_ref());
        let energy_min = builder.size(place.key("energy_min"), floors, Some(0.0));
        if let Some(floor) = energy_min.as_slice().iter().find(|&&floor| floor > self.capacity) {
            builder.refuse(place.key("energy_min"), outside_capacity(*floor, self));
        }
        if let Some(target) = self.energy_final.filter(|&target| target > self.capacity) {
            builder.refuse(place.key("energy_final"), outside_capacity(target, self));
        }
        if let Some(Err(cause)) = new.energy_final.map(|target| Range::NOT_NEGATIVE.check(target)) {
            builder.refuse(place.key("energy_final"), cause);
        }
        let last = horizon.slots - 1;
        if let Some(slot) = new.final_slot.filter(|&slot| slot > last) {
            builder.refuse(place.key("final_slot"), format!("is {slot}; the slots count from 0 to {last}"));
        }
        let usual_target = self.energy_final.unwrap_or(self.energy_initial.clamp(0.0, self.capacity));
        let discharge_max = (Some(&self.discharge_max), new.discharge_max.as_ref());
        let battery = Battery {
            capacity: self.capacity,
            energy_initial: reading(place, self, new).map_err(|fault| builder.faults.push(fault)).unwrap_or(f64::NAN),
            energy_min,
            energy_final: new.energy_final.unwrap_or(usual_target),
            energy_final_tolerance: self.energy_final_tolerance,
            final_slot: new.final_slot.unwrap_or(last),
            charge_max: builder.size(place.key("charge_max"), (Some(&self.charge_max), new.charge_max.as_ref()), None),
            discharge_max: builder.size(place.key("discharge_max"), discharge_max, None),
            charge_efficiency: self.charge_efficiency,
            discharge_efficiency: self.discharge_efficiency,
            self_discharge_per_hour: self.self_discharge_per_hour,
            cost: RunningCost { quadratic: self.cost_quadratic, linear: self.cost_linear, fixed: self.cost_fixed },
        };
        let mut device = battery.device(&self.name, horizon);
        if builder.expects_readings && new.energy.or(new.soc).is_none() {
            let cause = "the plan has no reading, so it starts from the scenario's energy_initial again";
            device.warnings.push(format!("{cause}; send `energy` or `soc`"));
        }
        device
    }

    fn advise(&self, adviser: &mut Adviser, place: Place) {
        adviser.power(place.key("discharge_max"), Some(&self.discharge_max));
        let power = adviser.peak(Some(&self.discharge_max));
        adviser.compare(place.key("capacity"), self.capacity, "its `discharge_max`", power);
        if self.self_discharge_per_hour > LEAKY {
            let percent = figure(100.0 * self.self_discharge_per_hour);
            let advice = format!("the battery loses {percent}% an hour; the key is a fraction of 1");
            adviser.warn(place.key("self_discharge_per_hour"), advice);
        }
        for (key, energy) in
            [("energy_initial", self.energy_initial), ("energy_min", adviser.peak(self.energy_min.as_ref()))]
        {
            if energy > 0.0 && energy <= 1.0 && self.capacity >= 50.0 {
                let (energy, capacity) = (figure(energy), figure(self.capacity));
                adviser.warn(
                    place.key(key),
                    format!("{energy} is an energy, not a fraction of the capacity of {capacity}"),
                );
            }
        }
    }

    fn update(&self, handover: &mut Handover) -> BatteryUpdate {
        let energy = handover.latest(1).or(Some(self.energy_initial));
        BatteryUpdate { energy, final_slot: handover.final_slot, ..BatteryUpdate::default() }
    }
}

/// The battery's energy before the first slot. The solver clamps one that lies a little outside.
fn reading(place: Place, own: &BatteryTable, new: &BatteryUpdate) -> Result<f64, Fault> {
    // The excess keeps a reading of exactly 1% outside from being refused by rounding.
    let slack = READING_SLACK * (1.0 + 1e-9);
    let fits = |value: f64, full: f64| (-slack * full..=(1.0 + slack) * full).contains(&value);
    let (key, energy) = match (new.energy, new.soc) {
        (Some(_), Some(_)) => return Err(place.key("soc").fault("comes together with `energy`; give one of them")),
        (None, Some(soc)) if !fits(soc, 1.0) => {
            let cause = format!("is {}; give a fraction from 0 to 1, not a percentage", figure(soc));
            return Err(place.key("soc").fault(cause));
        }
        (None, Some(soc)) => return Ok(soc * own.capacity),
        (Some(energy), None) => ("energy", energy),
        (None, None) => ("energy_initial", own.energy_initial),
    };
    if fits(energy, own.capacity) { Ok(energy) } else { Err(place.key(key).fault(outside_capacity(energy, own))) }
}

fn outside_capacity(energy: f64, battery: &BatteryTable) -> String {
    let (energy, capacity) = (figure(energy), figure(battery.capacity));
    format!("is {energy}, outside 0 to the capacity of {capacity}; give an energy in the scenario's unit")
}

/// A battery in one horizon.
#[derive(Clone, Debug)]
pub struct Battery {
    pub capacity: f64,
    pub energy_initial: f64,
    pub energy_min: PerSlot,
    pub energy_final: f64,
    pub energy_final_tolerance: f64,
    /// The slot at whose end `energy_final` holds: the last, unless the target is pinned to the clock.
    pub final_slot: usize,
    pub charge_max: PerSlot,
    pub discharge_max: PerSlot,
    pub charge_efficiency: f64,
    pub discharge_efficiency: f64,
    pub self_discharge_per_hour: f64,
    pub cost: RunningCost,
}

impl Battery {
    pub fn device(self, name: &str, horizon: Horizon) -> Device {
        let (hours, tolerance) = (horizon.hours(), self.energy_final_tolerance);
        let target = Target { slot: self.final_slot, energy: self.energy_final, under: tolerance, over: tolerance };
        let store = Some(Store { capacity: self.capacity, target: Some(target) });
        let energy = Variable { low: self.energy_min, high: self.capacity.into(), store, ..Variable::default() };
        let state = State {
            variable: ENERGY,
            initial: self.energy_initial,
            keep: (1.0 - self.self_discharge_per_hour).powf(hours).into(),
            inputs: vec![
                (CHARGE, (hours * self.charge_efficiency).into()),
                (DISCHARGE, (-hours / self.discharge_efficiency).into()),
            ],
            offset: 0.0.into(),
        };
        let formulation = Formulation {
            variables: vec![
                self.cost.variable(self.charge_max, -1.0),
                self.cost.variable(self.discharge_max, 1.0),
                energy,
            ],
            states: vec![state],
            exclusions: vec![[CHARGE, DISCHARGE]],
            fixed_cost: self.cost.fixed,
            ..Formulation::default()
        };
        Device::new(name, BatteryTable::KIND, formulation)
    }
}
