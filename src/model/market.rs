//! The built-in markets: one price for all, as a function of the total purchase.

use super::{Curve, Local, PerMicrogrid, Polynomial, totals};

/// A curve for each slot, or one for all.
#[derive(Clone, Debug, PartialEq)]
pub struct Market(Vec<Curve>);

impl Market {
    /// From series of coefficients, lowest power first. A linear market has two.
    pub fn polynomial(series: Vec<Vec<f64>>) -> Self {
        let of_slot =
            |t| Polynomial { centre: 0.0, coefficients: series.iter().map(|series| series[t]).collect() }.into();
        Self((0..series.iter().map(Vec::len).min().unwrap_or(0)).map(of_slot).collect())
    }

    /// Through at least two `(total, price)` points with rising totals. The end segments continue beyond them.
    pub fn curve(points: Vec<(f64, f64)>) -> Self {
        let segment =
            |two: &[(f64, f64)]| Polynomial::line(two[0].0, two[0].1, (two[1].1 - two[0].1) / (two[1].0 - two[0].0));
        let corners = points[1..points.len() - 1].iter().map(|point| point.0).collect();
        Self(vec![Curve { corners, pieces: points.windows(2).map(segment).collect() }])
    }

    pub fn of_slot(&self, slot: usize) -> &Curve {
        &self.0[slot.min(self.0.len() - 1)]
    }

    pub fn at(&self, slot: usize, total: f64) -> Local {
        self.of_slot(slot).at(total)
    }

    pub fn price(&self, slot: usize, total: f64) -> f64 {
        self.at(slot, total).price
    }

    /// Whether the price is a straight line that does not fall, in every slot.
    pub fn is_linear(&self) -> bool {
        let is_allowed = |(power, &factor): (usize, &f64)| power == 0 || factor == 0.0 || power == 1 && factor > 0.0;
        self.0
            .iter()
            .all(|curve| curve.corners.is_empty() && curve.pieces[0].coefficients.iter().enumerate().all(is_allowed))
    }

    /// What each microgrid pays per unit of energy for these purchases.
    pub fn quote(&self, purchases: &[Vec<f64>]) -> PerMicrogrid {
        let totals = totals(purchases).into_iter().enumerate();
        vec![totals.map(|(t, total)| self.price(t, total)).collect(); purchases.len()]
    }
}
