//! The ways in which a slot's prices may depend on its purchases, and how large each is thought to be.
//!
//! Purchases are measured from the plan in units of the scale, and prices in units of their level.

use crate::model::vector::dot;

/// The sources of variation in one slot. What all slots share comes on top.
#[derive(Clone, Copy)]
pub enum Source {
    /// Of each quote by itself.
    Noise,
    /// Of each quote by itself, growing with its squared distance from the plan: kinks, and all else that is far.
    Roughness,
    /// A slope by the total.
    Slope,
    /// Second and third powers of the total.
    Bend,
    /// A slope by each purchase.
    Cross,
    /// A slope by the purchases weighted with their prices. In a power flow that follows losses and congestion.
    Flow,
    /// Products of two purchases.
    Product,
    /// A change of level since the old quotes.
    LevelChange,
    /// A change of slopes since the old quotes.
    SlopeChange,
}

pub const SOURCES: usize = Source::SlopeChange as usize + 1;

/// A standard deviation for each [`Source`].
pub type Sizes = [f64; SOURCES];

pub const SMALLEST: Sizes = [1e-11, 1e-7, 1e-7, 1e-7, 1e-7, 1e-7, 1e-7, 1e-11, 1e-7];
pub const LARGEST: Sizes = [1.0, 1e4, 10.0, 10.0, 10.0, 100.0, 100.0, 3.0, 10.0];

/// A number that depends linearly on the price function: a quote, or a derivative at the plan.
#[derive(Clone, Default)]
pub struct Row {
    /// Factors on the 0th to 3rd power of the total.
    pub powers: [f64; 4],
    /// Empty in a slot with one price.
    pub purchases: Vec<f64>,
    pub flow: f64,
    /// Factors on what all slots share.
    pub shared: Vec<f64>,
    /// 1 for an old quote.
    pub old: f64,
}

impl Row {
    pub fn distance_squared(&self) -> f64 {
        self.powers[1].powi(2) + dot(&self.purchases, &self.purchases)
    }

    /// The covariance with `other` that each source would cause at size 1, leaving out a quote's own error.
    pub fn covariances(&self, other: &Self) -> Sizes {
        let power = |k: usize| self.powers[k] * other.powers[k];
        let (cross, old) = (dot(&self.purchases, &other.purchases), self.old * other.old);
        let flow = self.flow * other.flow;
        [0.0, 0.0, power(1), power(2) + power(3), cross, flow, power(0) * cross * cross, old, old * (power(1) + cross)]
    }
}
