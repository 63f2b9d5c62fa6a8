//! Quotes as points of a curve, and how closely such points may stand.

use crate::learning::price_model::quote::Quote;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Knot {
    pub total: f64,
    pub price: f64,
    pub fresh: bool,
    /// The quote's place in its list.
    pub index: usize,
}

impl Knot {
    pub fn all(quotes: &[Quote], fresh: bool) -> Vec<Self> {
        let knot =
            |(index, quote): (usize, &Quote)| Self { total: quote.total(), price: quote.prices[0], fresh, index };
        quotes.iter().enumerate().map(knot).collect()
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Resolution {
    /// A typical total.
    pub scale: f64,
    /// The standard deviation of a quote.
    pub noise: f64,
}

impl Resolution {
    /// The step that measures a slope in place: small against line limits, large against a solver's tolerance.
    pub fn step(self) -> f64 {
        2e-3 * self.scale
    }

    /// Totals this close count as the same place.
    pub fn touching(self) -> f64 {
        1e-6 * self.scale
    }

    /// How far a quote of this size may be from the true curve.
    pub fn price_error(self, price: f64) -> f64 {
        3.0 * self.noise + 1e-11 * price.abs()
    }

    /// The slope above which the price steps, among knots by rising total.
    pub fn steep(self, knots: &[Knot]) -> f64 {
        let ends = knots.first().zip(knots.last());
        ends.map_or(0.0, |(a, b)| 10.0 * (b.price - a.price).abs() / (b.total - a.total).max(self.step()))
    }

    /// Sorts knots that come oldest first. Of two that are too close to give a slope, the newer stays; but both
    /// stay if the price steps between them.
    pub fn thin(self, mut knots: Vec<Knot>) -> Vec<Knot> {
        knots.sort_by(|a, b| a.total.total_cmp(&b.total));
        let steep = self.steep(&knots);
        let steps =
            |a: &Knot, b: &Knot| (b.price - a.price).abs() > steep * (b.total - a.total) + self.price_error(a.price);
        let mut kept: Vec<Knot> = Vec::with_capacity(knots.len());
        for (i, knot) in knots.iter().enumerate() {
            let Some(before) = kept.last().copied() else {
                kept.push(*knot);
                continue;
            };
            let apart = knot.total - before.total;
            if apart >= self.step() / 4.0 || apart >= self.touching() && steps(&before, knot) {
                kept.push(*knot);
                continue;
            }
            // The ends of a step are its only witnesses.
            let ends_step = kept.len() > 1 && steps(&kept[kept.len() - 2], &before);
            let starts_step =
                knots.get(i + 1).is_some_and(|next| steps(knot, next) && next.total - knot.total >= self.touching());
            let newer = (knot.fresh, knot.index) > (before.fresh, before.index);
            if if apart < self.touching() || ends_step == starts_step { newer } else { starts_step } {
                kept.pop();
                kept.push(*knot);
            }
        }
        kept
    }
}
