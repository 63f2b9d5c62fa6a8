//! One slot's bill against a microgrid's own purchase, as a row of parabolas.
//!
//! The bill is `B(p) = f(others + p)·p`. Between two corners of `f` it is halved until a parabola through three points
//! meets it at two more.

use crate::dispatch::Parabola;

/// Plans keep this share of the scale away from a corner, so that rounding cannot put them on its dear side.
pub const MARGIN: f64 = 2e-7;
/// How far a parabola may miss a bill that is none, as a share of its size: at the present purchase, and far from it.
const MISS: (f64, f64) = (1e-11, 1e-5);
const MOST_HALVINGS: usize = 16;

/// What a microgrid pays per unit of energy in one slot, against the total purchase, while it alone moves.
pub trait PriceCurve {
    fn price(&self, total: f64) -> f64;

    /// What the others pay, where the microgrid counts that as its own cost.
    fn others_bill(&self, _total: f64) -> f64 {
        0.0
    }

    /// The rising totals between which the price is smooth.
    fn corners(&self) -> impl Iterator<Item = f64>;
}

/// At least one parabola, in rising order. Around each corner there is a small gap.
#[derive(Clone, Debug)]
pub struct Bill(pub Vec<Parabola>);

impl Bill {
    /// `range` holds the present purchase `now`. A price that is straight between its corners is met exactly.
    pub fn new(curve: &impl PriceCurve, others: f64, now: f64, range: (f64, f64), scale: f64) -> Self {
        let tracer = Tracer { curve, others, now, scale };
        let (mut parabolas, mut left) = (Vec::new(), f64::NEG_INFINITY);
        for right in curve.corners().map(|corner| corner - others).chain([f64::INFINITY]) {
            let (mut from, mut to) = (range.0.max(left + MARGIN * scale), range.1.min(right - MARGIN * scale));
            if left < now && now <= right {
                (from, to) = (from.min(now), to.max(now));
            }
            if from <= to {
                tracer.trace(from, to, MOST_HALVINGS, &mut parabolas);
            }
            left = right;
        }
        Self(parabolas)
    }

    pub fn range(&self) -> (f64, f64) {
        (self.0[0].from, self.0[self.0.len() - 1].to)
    }

    /// The parabola that holds `purchase`, or else the next.
    pub fn around(&self, purchase: f64) -> &Parabola {
        &self.0[self.0.partition_point(|parabola| parabola.to < purchase).min(self.0.len() - 1)]
    }

    /// The marginal bill near `purchase` as `price + curvature · p`, with a curvature that is not negative.
    pub fn marginal_line(&self, purchase: f64) -> (f64, f64) {
        let parabola = self.around(purchase);
        let curvature = parabola.curvature.max(0.0);
        (parabola.slope_at(purchase) - curvature * purchase, curvature)
    }

    /// The least of the bill less `worth` for each unit bought.
    pub fn least_net(&self, worth: f64) -> f64 {
        self.0.iter().map(|parabola| parabola.least_net(worth)).fold(f64::INFINITY, f64::min)
    }

    /// Without those parabolas at its ends whose net bill is everywhere more than `spare` above the least.
    pub fn trimmed(&self, worth: f64, spare: f64) -> Self {
        let most = self.least_net(worth) + spare;
        let may_pay = |parabola: &Parabola| parabola.least_net(worth) <= most;
        let kept = self.0.iter().position(may_pay).zip(self.0.iter().rposition(may_pay));
        kept.map_or_else(|| self.clone(), |(first, last)| Self(self.0[first..=last].into()))
    }
}

struct Tracer<'a, C> {
    curve: &'a C,
    others: f64,
    now: f64,
    scale: f64,
}

impl<C: PriceCurve> Tracer<'_, C> {
    /// Halves a smooth stretch until parabolas fit it.
    fn trace(&self, from: f64, to: f64, halvings: usize, parabolas: &mut Vec<Parabola>) {
        let purchases = [0.0, 0.5, 1.0, 0.25, 0.75].map(|share| from + share * (to - from));
        let prices = purchases.map(|purchase| self.curve.price(self.others + purchase));
        let paid =
            |point: usize| prices[point] * purchases[point] + self.curve.others_bill(self.others + purchases[point]);
        let parabola = Parabola::through(from, to, [0, 1, 2].map(paid));
        let size = prices.iter().fold(0.0, |most: f64, price| most.max(price.abs())) * self.scale.max(-from).max(to);
        let distance = (from - self.now).max(self.now - to) / self.scale;
        let allowed = size * (10.0 * distance * MISS.1).clamp(MISS.0, MISS.1);
        let misses = |point: usize| (parabola.at(purchases[point]) - paid(point)).abs() > allowed;
        // Within a steep step it is the rounding of the purchase that misses.
        if halvings > 0 && to - from > 100.0 * MARGIN * self.scale && (misses(3) || misses(4)) {
            self.trace(from, purchases[1], halvings - 1, parabolas);
            self.trace(purchases[1], to, halvings - 1, parabolas);
        } else {
            parabolas.push(parabola);
        }
    }
}
