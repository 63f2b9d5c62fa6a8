//! What a microgrid reckons with when it bids.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// How much of its effect on the price a microgrid takes into account.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Conduct {
    /// The effect on its own bill.
    #[default]
    Nash,
    /// None: the competitive equilibrium.
    PriceTaking,
    /// The effect on everyone's bill, which minimises the sum of the costs.
    Cooperative,
}

impl Conduct {
    /// The name in scenario files and on the command line.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Nash => "nash",
            Self::PriceTaking => "price-taking",
            Self::Cooperative => "cooperative",
        }
    }

    /// The weights of the own and of the total purchase in [`Self::exposure`].
    pub(crate) fn weights(self) -> (f64, f64) {
        (f64::from(self == Self::Nash), f64::from(self == Self::Cooperative))
    }

    /// The purchase on which a microgrid reckons with a rise of the price: its marginal bill is `f + f′·exposure`.
    pub(crate) fn exposure(self, own: f64, total: f64) -> f64 {
        self.weights().0 * own + self.weights().1 * total
    }
}
