//! All that a microgrid is told of the network.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::equilibrium::Outcome;
use crate::model::{LimitKind, LimitPrice, Network, NetworkLimit, PerMicrogrid, PerSlot, Problem};

/// A microgrid's next plan `p⁺` pays `price·p⁺ + weight/2·(p⁺ − p)²` beside its bill, where `p` is its last plan.
#[derive(Clone, Debug, PartialEq)]
pub struct Toll {
    pub price: PerMicrogrid,
    /// By slot; zero where no limit has been reached.
    pub weight: Vec<f64>,
    pub status: NetworkStatus,
}

/// What the operator says of the latest plans.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum NetworkStatus {
    /// They breach a limit, pay for one that they do not reach, or still move.
    #[default]
    Open,
    /// They are settled if a measurement that is under way bears it out.
    Measuring,
    /// They may be carried out.
    Settled,
}

impl Toll {
    pub fn none(problem: &Problem) -> Self {
        Self { price: problem.zeros(), weight: vec![0.0; problem.horizon.slots], status: NetworkStatus::Open }
    }

    /// A company knows no limit, so its outcome has the prices of a boundless one on each of its purchases.
    pub fn charge(&self, problem: &Problem, outcome: Outcome) -> Outcome {
        let own = |h: usize| NetworkLimit {
            name: problem.microgrids[h].name.clone(),
            min: f64::NEG_INFINITY.into(),
            max: f64::INFINITY.into(),
            offset: PerSlot::default(),
            factors: vec![(h, 1.0.into())],
            kind: LimitKind::Given,
            step: 0.0,
        };
        let network = Network { limits: (0..self.price.len()).map(own).collect(), ..problem.network.clone() };
        let prices = self.price.iter().enumerate().flat_map(|(limit, prices)| {
            prices.iter().enumerate().map(move |(slot, &price)| LimitPrice { limit, slot, price })
        });
        Outcome { linearised: Some(network), limit_prices: prices.filter(|x| x.price != 0.0).collect(), ..outcome }
    }
}
