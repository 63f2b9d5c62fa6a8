//! The prices of one slot as a function of its purchases.

use std::borrow::Cow;

use super::{Conduct, PriceCurve};
use crate::model::{Curve, Local, Polynomial};

#[derive(Clone, Debug, PartialEq)]
pub enum SlotPrices {
    /// One price for all, set by the total.
    Common(Curve),
    Nodal(Nodal),
}

/// Microgrid `h` pays `curves[h](total) + cross[h] · (purchases − centre)`.
#[derive(Clone, Debug, PartialEq)]
pub struct Nodal {
    pub curves: Vec<Curve>,
    pub cross: Vec<Vec<f64>>,
    pub centre: Vec<f64>,
}

impl Nodal {
    fn cross_price(&self, h: usize, purchases: &[f64]) -> f64 {
        self.cross[h].iter().zip(purchases).zip(&self.centre).map(|((slope, p), centre)| slope * (p - centre)).sum()
    }

    /// The price of microgrid `h`, with derivatives by its own purchase.
    pub fn at(&self, h: usize, purchases: &[f64]) -> Local {
        let Local { price, slope, bend } = self.curves[h].at(purchases.iter().sum());
        Local { price: price + self.cross_price(h, purchases), slope: slope + self.cross[h][h], bend }
    }
}

impl SlotPrices {
    /// What each microgrid pays per unit of energy, with derivatives by its own purchase.
    pub fn at(&self, purchases: &[f64]) -> Vec<Local> {
        match self {
            Self::Common(curve) => vec![curve.at(purchases.iter().sum()); purchases.len()],
            Self::Nodal(nodal) => (0..purchases.len()).map(|h| nodal.at(h, purchases)).collect(),
        }
    }

    /// What microgrid `h` reckons with while it alone leaves `purchases`.
    pub fn seen_by(&self, h: usize, conduct: Conduct, purchases: &[f64]) -> ResidualSupply<'_> {
        let own = self.price_of(h, h, purchases);
        match conduct {
            Conduct::Nash => ResidualSupply { own, others: Vec::new() },
            Conduct::PriceTaking => {
                let fixed = Polynomial::line(0.0, own.at(purchases.iter().sum()).price, 0.0);
                ResidualSupply { own: Cow::Owned(fixed.into()), others: Vec::new() }
            }
            Conduct::Cooperative => {
                let others = (0..purchases.len()).filter(|&k| k != h);
                ResidualSupply { own, others: others.map(|k| (purchases[k], self.price_of(k, h, purchases))).collect() }
            }
        }
    }

    /// The price of microgrid `k` against the total, while `mover` alone leaves `purchases`.
    fn price_of(&self, k: usize, mover: usize, purchases: &[f64]) -> Cow<'_, Curve> {
        let nodal = match self {
            Self::Common(curve) => return Cow::Borrowed(curve),
            Self::Nodal(nodal) => nodal,
        };
        let total: f64 = purchases.iter().sum();
        let (price, slope) = (nodal.cross_price(k, purchases), nodal.cross[k][mover]);
        let mut curve = nodal.curves[k].clone();
        for piece in &mut curve.pieces {
            piece.add(1.0, &[price + slope * (piece.centre - total), slope]);
        }
        Cow::Owned(curve)
    }
}

/// A microgrid's own price against the total, and the purchases and prices of those whose bills it counts too.
pub struct ResidualSupply<'a> {
    own: Cow<'a, Curve>,
    others: Vec<(f64, Cow<'a, Curve>)>,
}

impl PriceCurve for ResidualSupply<'_> {
    fn price(&self, total: f64) -> f64 {
        self.own.at(total).price
    }

    fn others_bill(&self, total: f64) -> f64 {
        self.others.iter().map(|(purchase, curve)| purchase * curve.at(total).price).sum()
    }

    fn corners(&self) -> impl Iterator<Item = f64> {
        self.own.corners.iter().copied()
    }
}
