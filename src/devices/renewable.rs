//! A free source that can be curtailed: `0 ≤ p[t] ≤ available[t]`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::kind::{DeviceTable, Told, Uncertain};
use crate::fields::limits::MAX_NAME;
use crate::fields::{Adviser, Builder, Place, Series, Values};
use crate::model::{Device, Flow, Formulation, Kind, Output, PerSlot, Port, Role, Variable};

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RenewableTable {
    /// Its name in messages and tables.
    #[schemars(length(min = 1, max = MAX_NAME))]
    pub name: String,
    /// The power it could give. May be left out if a simulator sends it.
    #[schemars(extend("minimum" = 0))]
    pub available: Option<Series>,
    /// What plans expect of `available`.
    #[schemars(extend("minimum" = 0))]
    pub available_forecast: Option<Series>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct RenewableUpdate {
    /// The forecast of the power it could give.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub available: Option<Values>,
    /// In a step: the simulator's forecast of `available` from this slot on.
    #[serde(skip_serializing_if = "Option::is_none")]
    available_forecast: Option<Values>,
    /// In a run's first step: `available` in the slots before.
    #[serde(skip_serializing_if = "Option::is_none")]
    available_past: Option<Values>,
}

impl DeviceTable for RenewableTable {
    type Update = RenewableUpdate;

    const UNCERTAIN: Option<&str> = Some("available");
    const KIND: &Kind = &Kind {
        table: "renewables",
        name: "renewable",
        role: Role::Curtailable,
        costs: None,
        outputs: &[Output { name: Kind::POWER, meaning: "The power that it gives.", variable: None }],
        flows: &[Flow {
            key: "renewables",
            label: "renewables",
            colour: "#009e73",
            heading: "renewable",
            supplies: true,
        }],
    };

    fn name(&self) -> &str {
        &self.name
    }

    fn build(&self, new: &RenewableUpdate, builder: &mut Builder, place: Place) -> Device {
        builder.only_in_steps(place, "available", [&new.available_forecast, &new.available_past]);
        let sources = (self.available.as_ref(), new.available.as_ref());
        device(&self.name, builder.size(place.key("available"), sources, None))
    }

    fn advise(&self, adviser: &mut Adviser, place: Place) {
        adviser.power(place.key("available"), self.available.as_ref());
    }

    fn uncertain(&self) -> Option<Uncertain<'_>> {
        Some(Uncertain {
            actual: self.available.as_ref(),
            given: self.available_forecast.as_ref(),
            ..Default::default()
        })
    }

    fn told(update: &mut RenewableUpdate) -> Option<Told<'_>> {
        Some(Told {
            actual: &mut update.available,
            forecast: &mut update.available_forecast,
            past: &mut update.available_past,
        })
    }
}

pub fn device(name: &str, available: PerSlot) -> Device {
    let variables = vec![Variable { high: available, port: Some(Port::active(1.0)), ..Variable::default() }];
    Device::new(name, RenewableTable::KIND, Formulation { variables, ..Formulation::default() })
}
