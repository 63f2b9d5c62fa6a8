//! Draws the power `p` to serve a demand for heat, through a store that holds the heat `e` at the end of a slot.
//!
//! ```text
//! e[t] = (1 − self_discharge_per_hour)^hours · e[t−1] + hours·(cop[t]·p[t] − heat_demand[t])
//! 0 ≤ p ≤ max        energy_min ≤ e ≤ energy_max        e[final_slot] ≥ energy_final
//! ```

use schemars::JsonSchema;
use serde::Deserialize;

use super::kind::{DeviceTable, Handover, Told, Uncertain};
use super::store::{self, StoreKeys, store_update};
use super::switching::{self, OnOff, SwitchingKeys};
use crate::fields::limits::MAX_NAME;
use crate::fields::{Adviser, Builder, Place, Range, Series, Values, figure};
use crate::model::{Device, Flow, Formulation, Horizon, Kind, Output, PerSlot, Port, Role, State, Variable};

const POWER: usize = 0;
const HEAT: usize = 1;

const ALWAYS_ON: &Kind = &Kind { outputs: HeatPumpTable::KIND.outputs.split_at(2).0, ..*HeatPumpTable::KIND };

/// More than any heat pump reaches, and typical of a percentage.
const HIGH_COP: f64 = 20.0;

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct HeatPumpTable {
    /// Its name in messages and tables.
    #[schemars(length(min = 1, max = MAX_NAME))]
    name: String,
    /// The least electric power while it is on, if it is committable. Default 0.
    #[schemars(extend("minimum" = 0))]
    min: Option<Series>,
    /// The most electric power it draws.
    #[schemars(extend("minimum" = 0))]
    max: Series,
    /// The heat made from one unit of electric energy.
    #[schemars(extend("exclusiveMinimum" = 0))]
    cop: Series,
    /// The thermal power that is needed. May be left out if a simulator sends it.
    #[schemars(extend("minimum" = 0))]
    heat_demand: Option<Series>,
    /// What plans expect of `heat_demand`.
    #[schemars(extend("minimum" = 0))]
    heat_demand_forecast: Option<Series>,
    /// The most heat that its store holds.
    #[serde(default)]
    #[schemars(range(min = 0))]
    capacity: f64,
    /// The heat stored before the first slot.
    #[serde(default)]
    energy_initial: f64,
    /// The least heat at the end of each slot. Default 0.
    #[schemars(extend("minimum" = 0))]
    energy_min: Option<Series>,
    /// The most heat at the end of each slot. Default: the capacity.
    #[schemars(extend("minimum" = 0))]
    energy_max: Option<Series>,
    /// The least heat after the last slot. Default: this file's `energy_initial`.
    #[schemars(range(min = 0))]
    energy_final: Option<f64>,
    /// The fraction of the stored heat that is lost in an hour.
    #[serde(default)]
    #[schemars(range(min = 0), extend("exclusiveMaximum" = 1))]
    self_discharge_per_hour: f64,
    #[serde(flatten)]
    switching: SwitchingKeys,
}

store_update!(HeatPumpUpdate {
    /// The most electric power it draws.
    max,
    /// The heat made from one unit of electric energy.
    cop,
    /// The forecast of the thermal power that is needed.
    heat_demand,
    /// In a step: the simulator's forecast of `heat_demand` from this slot on.
    heat_demand_forecast,
    /// In a run's first step: `heat_demand` in the slots before.
    heat_demand_past,
} {
    /// Whether it is on before the first slot, if it is committable.
    #[serde(skip_serializing_if = "Option::is_none")]
    on: Option<OnOff>,
    /// For how long it has been so. Default: for long.
    #[serde(skip_serializing_if = "Option::is_none")]
    hours_in_state: Option<f64>,
});

impl HeatPumpTable {
    fn store(&self) -> StoreKeys<'_> {
        let Self { capacity, energy_initial, energy_final, self_discharge_per_hour, .. } = *self;
        let (energy_min, energy_max) = (self.energy_min.as_ref(), self.energy_max.as_ref());
        StoreKeys { capacity, energy_initial, energy_min, energy_max, energy_final, self_discharge_per_hour }
    }
}

impl DeviceTable for HeatPumpTable {
    type Update = HeatPumpUpdate;

    const READINGS: &[&str] = &["energy", "soc", "on", "hours_in_state"];
    const UNCERTAIN: Option<&str> = Some("heat_demand");
    const KIND: &Kind = &Kind {
        table: "heat_pumps",
        name: "heat_pump",
        role: Role::Load,
        costs: Some("Heat pump starts"),
        outputs: &[
            Output { name: Kind::POWER, meaning: "The electric power that it draws.", variable: Some(POWER) },
            Output { name: "energy", meaning: "The heat stored at the end of each slot.", variable: Some(HEAT) },
            switching::outputs(2)[0],
            switching::outputs(2)[1],
        ],
        flows: &[Flow {
            key: "heat_pumps",
            label: "heat pumps",
            colour: "#a6761d",
            heading: "heat pumps",
            supplies: false,
        }],
    };

    fn name(&self) -> &str {
        &self.name
    }

    fn build(&self, new: &HeatPumpUpdate, builder: &mut Builder, place: Place) -> Device {
        builder.only_in_steps(place, "heat_demand", [&new.heat_demand_forecast, &new.heat_demand_past]);
        let levels = self.store().build(&new.store(), builder, place);
        let pump = HeatPump {
            max: builder.rating(place.key("max"), (Some(&self.max), new.max.as_ref()), None),
            cop: builder.series(place.key("cop"), (Some(&self.cop), new.cop.as_ref()), Range::POSITIVE, None),
            demand: builder.size(place.key("heat_demand"), (self.heat_demand.as_ref(), new.heat_demand.as_ref()), None),
            heat: levels.at_least_target(0.0),
            initial: levels.initial,
            self_discharge_per_hour: self.self_discharge_per_hour,
        };
        let warnings = if self.capacity > 0.0 { levels.warnings } else { Vec::new() };
        let (mut device, told) =
            (Device { warnings, ..pump.device(&self.name, builder.sampler.horizon) }, (new.on, new.hours_in_state));
        self.switching.check(told, builder, place);
        if self.switching.committable {
            let min = builder.least(place.key("min"), (self.min.as_ref(), None));
            if min.as_slice().iter().all(|&min| min > builder.sampler.peak(&self.max))
                && builder.sampler.peak(&self.max) > 0.0
            {
                builder.refuse(place.key("min"), "is above its `max`; lower it");
            }
            self.switching.switch_load(&mut device, min, told, builder);
            device.kind = Self::KIND;
        } else if self.min.is_some() {
            builder
                .refuse(place.key("min"), "is for a heat pump that may be off; set committable = true, or remove it");
        }
        device
    }

    fn advise(&self, adviser: &mut Adviser, place: Place) {
        adviser.power(place.key("max"), Some(&self.max));
        let cop = adviser.peak(Some(&self.cop));
        if cop > HIGH_COP {
            adviser.warn(place.key("cop"), format!("{} is a ratio, such as 3.5, and not a percentage", figure(cop)));
        }
        self.store().advise(adviser, place, "store");
        let remedy = "raise `max`, which is electric power, or `capacity`";
        store::advise_shortfall(self, adviser, place, "it is too small for its heat_demand", remedy);
    }

    fn uncertain(&self) -> Option<Uncertain<'_>> {
        let (actual, given) = (self.heat_demand.as_ref(), self.heat_demand_forecast.as_ref());
        Some(Uncertain { actual, given, ..Default::default() })
    }

    fn told(update: &mut HeatPumpUpdate) -> Option<Told<'_>> {
        Some(Told {
            actual: &mut update.heat_demand,
            forecast: &mut update.heat_demand_forecast,
            past: &mut update.heat_demand_past,
        })
    }

    fn resume(&self, update: &mut HeatPumpUpdate, handover: Handover) {
        update.resume(handover);
        (update.on, update.hours_in_state) = self.switching.resume((update.on, update.hours_in_state), None, handover);
    }
}

/// A heat pump in one horizon.
pub struct HeatPump {
    pub max: PerSlot,
    pub cop: PerSlot,
    pub demand: PerSlot,
    pub heat: Variable,
    pub initial: f64,
    pub self_discharge_per_hour: f64,
}

impl HeatPump {
    pub fn device(self, name: &str, horizon: Horizon) -> Device {
        let hours = horizon.hours();
        let state = State {
            variable: HEAT,
            initial: self.initial,
            keep: (1.0 - self.self_discharge_per_hour).powf(hours).into(),
            inputs: vec![(POWER, self.cop.map(|cop| hours * cop))],
            offset: self.demand.map(|demand| -hours * demand),
        };
        let variables =
            vec![Variable { high: self.max, port: Some(Port::active(-1.0)), ..Variable::default() }, self.heat];
        Device::new(name, ALWAYS_ON, Formulation { variables, state: Some(state), ..Formulation::default() })
    }
}
