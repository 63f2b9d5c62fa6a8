//! A store that charges at `c` or discharges at `d`, and holds the energy `e` at the end of a slot.
//!
//! ```text
//! e[t] = (1 − self_discharge_per_hour)^hours · e[t−1] + hours·(charge_efficiency·c[t] − d[t]/discharge_efficiency)
//! 0 ≤ c ≤ charge_max    0 ≤ d ≤ discharge_max    c·d = 0    energy_min ≤ e ≤ energy_max
//! |e[final_slot] − energy_final| ≤ energy_final_tolerance
//! cost per hour = cost_quadratic·(c² + d²) + cost_linear·(c + d) + cost_fixed
//! ```
//!
//! The plan also counts `energy_value · e[last]` as income, which is not paid.

use schemars::JsonSchema;
use serde::Deserialize;

use super::kind::{DeviceTable, Handover, RunningCost};
use super::store::{Levels, StoreKeys, store_update};
use crate::fields::limits::MAX_NAME;
use crate::fields::{Adviser, Builder, Place, Series, Values};
use crate::model::{Device, Flow, Formulation, Horizon, Kind, Output, PerSlot, Role, State, Store, Target, Variable};

const CHARGE: usize = 0;
const DISCHARGE: usize = 1;
pub(super) const ENERGY: usize = 2;

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct BatteryTable {
    #[serde(flatten)]
    keys: BatteryKeys,
    /// The most power it gives.
    #[schemars(extend("minimum" = 0))]
    discharge_max: Series,
}

/// The keys that a battery has wherever it is built in.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct BatteryKeys {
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
    /// The most energy at the end of each slot. Default: the capacity.
    #[schemars(extend("minimum" = 0))]
    pub energy_max: Option<Series>,
    /// The price at which a plan values the energy left after the last slot. It is no part of the cost.
    pub energy_value: Option<f64>,
    /// The energy after the last slot. Default: this file's `energy_initial`; for a battery with `energy_value`, none.
    #[schemars(range(min = 0))]
    pub energy_final: Option<f64>,
    /// How far the energy after the last slot may lie from `energy_final`.
    #[serde(default)]
    #[schemars(range(min = 0))]
    pub energy_final_tolerance: f64,
    /// The most power it takes.
    #[schemars(extend("minimum" = 0))]
    pub charge_max: Series,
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

store_update!(BatteryUpdate {
    /// The most power it takes.
    charge_max,
    /// The most power it gives.
    discharge_max,
});

impl DeviceTable for BatteryTable {
    type Update = BatteryUpdate;

    const READINGS: &[&str] = &["energy", "soc"];
    const KIND: &Kind = &Kind {
        table: "batteries",
        name: "battery",
        role: Role::Storage,
        costs: Some("Battery wear"),
        outputs: &[
            Output { name: Kind::POWER, meaning: "Positive when discharging.", variable: None },
            Output { name: "energy", meaning: "At the end of each slot.", variable: Some(ENERGY) },
        ],
        flows: &[
            Flow { key: "discharged", label: "discharge", colour: "#cc79a7", heading: "discharged", supplies: true },
            Flow { key: "charged", label: "charge", colour: "#882255", heading: "charged", supplies: false },
        ],
    };

    fn name(&self) -> &str {
        &self.keys.name
    }

    fn build(&self, new: &BatteryUpdate, builder: &mut Builder, place: Place) -> Device {
        let (keys, horizon) = (&self.keys, builder.sampler.horizon);
        let levels = keys.store().build(&new.store(), builder, place);
        let charge_max =
            builder.rating(place.key("charge_max"), (Some(&keys.charge_max), new.charge_max.as_ref()), None);
        let sources = (Some(&self.discharge_max), new.discharge_max.as_ref());
        let discharge_max = builder.rating(place.key("discharge_max"), sources, None);
        let mut device = keys.device(&levels, charge_max, discharge_max, horizon);
        let is_valued = keys.energy_value.is_some() && !levels.is_target_stated;
        device
            .set_target(levels.target(keys.energy_final_tolerance, keys.energy_final_tolerance).filter(|_| !is_valued));
        device
    }

    fn advise(&self, adviser: &mut Adviser, place: Place) {
        adviser.power(place.key("discharge_max"), Some(&self.discharge_max));
        let power = adviser.peak(Some(&self.discharge_max));
        adviser.compare(place.key("capacity"), self.keys.capacity, "its `discharge_max`", power);
        self.keys.advise(adviser, place);
    }

    fn resume(&self, update: &mut BatteryUpdate, handover: Handover) {
        update.resume(handover);
    }
}

impl BatteryKeys {
    pub fn store(&self) -> StoreKeys<'_> {
        let Self { capacity, energy_initial, energy_final, self_discharge_per_hour, .. } = *self;
        let (energy_min, energy_max) = (self.energy_min.as_ref(), self.energy_max.as_ref());
        StoreKeys { capacity, energy_initial, energy_min, energy_max, energy_final, self_discharge_per_hour }
    }

    pub fn device(&self, levels: &Levels, charge_max: PerSlot, discharge_max: PerSlot, horizon: Horizon) -> Device {
        let battery = Battery {
            capacity: self.capacity,
            energy_initial: levels.initial,
            energy_min: levels.min.clone(),
            energy_final: levels.target,
            energy_final_tolerance: self.energy_final_tolerance,
            final_slot: horizon.slots - 1,
            charge_max,
            discharge_max,
            charge_efficiency: self.charge_efficiency,
            discharge_efficiency: self.discharge_efficiency,
            self_discharge_per_hour: self.self_discharge_per_hour,
            cost: RunningCost { quadratic: self.cost_quadratic, linear: self.cost_linear, fixed: self.cost_fixed },
        };
        let mut device = Device { warnings: levels.warnings.clone(), ..battery.device(&self.name, horizon) };
        device.formulation.variables[ENERGY].high = levels.max.clone();
        if let Some(value) = self.energy_value {
            device.formulation.value_energy_left(value, horizon);
        }
        device
    }

    pub fn advise(&self, adviser: &mut Adviser, place: Place) {
        self.store().advise(adviser, place, "battery");
        let value = self.energy_value.unwrap_or(0.0);
        if adviser.price > 0.0 && value > 10.0 * adviser.price {
            let advice = "is far above the prices, so every plan will end full; give a price per unit of energy";
            adviser.warn(place.key("energy_value"), advice.into());
        }
    }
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
        let target = Target {
            slot: self.final_slot,
            energy: self.energy_final,
            under: tolerance,
            over: tolerance,
            is_guide: false,
        };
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
            state: Some(state),
            exclusions: vec![[CHARGE, DISCHARGE]],
            fixed_cost: self.cost.fixed,
            ..Formulation::default()
        };
        Device::new(name, BatteryTable::KIND, formulation)
    }
}
