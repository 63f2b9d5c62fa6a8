//! Demand that is not served: `0 ≤ s[t] ≤ demand[t]`, at `shed_price` for each unit of energy.

use crate::model::{Device, Formulation, Kind, Port, Role, Variable};

const KIND: &Kind = &Kind::part("shedding", "shedding", Role::Shedding);

pub fn device(demand: &[f64], price: f64) -> Device {
    let high = demand.iter().map(|demand| demand.max(0.0)).collect::<Vec<_>>().into();
    let variables = vec![Variable { high, linear: price.into(), port: Some(Port::active(1.0)), ..Variable::default() }];
    Device::new(KIND.name, KIND, Formulation { variables, ..Formulation::default() })
}
