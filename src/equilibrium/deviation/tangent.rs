//! What a microgrid might gain by deviating alone, judged from its own prices and their slope `s`.
//!
//! Small deviations: its best response to the tangent `λ + s·(p′ − p)`. Large ones: two wide probes.
//!
//! A microgrid's markup is `m = s·p`. The total markup `E` is the rise of the price when all bids grow in proportion.
//! If they grow by the share `x` and the price falls short of its tangent by `d`, a microgrid gains by making that move
//! alone only if `d · (m + x·E) > (x·E)²`.

use crate::dispatch::{Responder, SolveError};
use crate::model::{Microgrid, Schedule};

/// A step or cap between the probes is seen only in part, so a test asks for only this share of the margin.
const SAFETY_FACTOR: f64 = 0.3;

pub const NONCONVEX: &str = "no small change of plan pays, but the price bends further off, where a large one might; \
                             the Nash gap does not count that";

/// How far wide probes move the total: about what one microgrid could, as a share of it.
pub fn reach(participants: f64) -> f64 {
    (1.5 / participants).clamp(0.1, 0.3)
}

/// What a microgrid could save if the price were its tangent at `schedule`.
pub fn saving_on_tangent(
    grid: &Microgrid,
    responder: &mut Responder,
    schedule: &Schedule,
    (price, slope): (&[f64], &[f64]),
    hours: f64,
) -> Result<f64, SolveError> {
    let price_at = |t: usize, purchase: f64| price[t] + slope[t] * (purchase - schedule.purchase[t]);
    let without: Vec<f64> = (0..slope.len()).map(|t| price_at(t, 0.0)).collect();
    let curvature: Vec<f64> = slope.iter().map(|slope| 2.0 * slope).collect();
    let best = responder.respond(&without, &curvature, None)?;
    let prices: Vec<f64> = best.purchase.iter().enumerate().map(|(t, &own)| price_at(t, own)).collect();
    Ok((grid.cost(schedule, price, hours) - grid.cost(&best, &prices, hours)).max(0.0))
}

#[derive(Clone, Default)]
pub struct DeviationTest {
    bends: Vec<Bend>,
}

/// A slot whose price left its tangent.
#[derive(Clone)]
struct Bend {
    slot: usize,
    total_markup: f64,
    /// `x·E`.
    expected: f64,
    /// `d`.
    shortfall: f64,
}

impl Bend {
    fn pays(&self, markup: f64, margin: f64) -> bool {
        self.shortfall * (markup + self.expected) > margin * self.expected.powi(2)
    }
}

impl DeviationTest {
    /// Notes the `prices` of bids that grew by `share` from those quoted at `base`.
    /// A bend under `precision` times the largest price does not count.
    pub fn add(&mut self, base: &[f64], total_markup: &[f64], share: f64, prices: &[f64], precision: f64) {
        let resolution = precision * base.iter().fold(0.0, |largest: f64, price| largest.max(price.abs()));
        let bend = |slot: usize| {
            let expected = share * total_markup[slot];
            Bend { slot, total_markup: total_markup[slot], expected, shortfall: base[slot] + expected - prices[slot] }
        };
        self.bends.extend((0..base.len()).map(bend).filter(|bend| bend.shortfall.abs() > resolution));
    }

    pub fn is_straight(&self) -> bool {
        self.bends.is_empty()
    }

    /// Whether a microgrid that bought the whole total might gain. A flat price hides the total, so any bend might pay.
    pub fn may_pay_anyone(&self) -> bool {
        self.bends.iter().any(|bend| bend.total_markup == 0.0 || bend.pays(bend.total_markup, SAFETY_FACTOR))
    }

    /// Whether these purchases might gain. It adds to the public test for one who sells while the others buy.
    pub fn may_pay(&self, purchases: &[f64], slopes: &[f64]) -> bool {
        self.bends.iter().any(|bend| bend.pays(slopes[bend.slot] * purchases[bend.slot], 1.0))
    }

    /// Whether these purchases might gain, where no public test stands beside this one.
    pub fn may_pay_alone(&self, purchases: &[f64], slopes: &[f64]) -> bool {
        let is_flat_and_favourable =
            |bend: &Bend| bend.total_markup == 0.0 && bend.shortfall * purchases[bend.slot] > 0.0;
        self.may_pay(purchases, slopes) || self.bends.iter().any(is_flat_and_favourable)
    }

    /// Whether a bend that does not pay might, if it is a corner that the probes saw only in part.
    pub fn is_in_doubt(&self, purchases: &[f64], slopes: &[f64]) -> bool {
        let might_pay = |bend: &Bend| bend.pays(slopes[bend.slot] * purchases[bend.slot] / SAFETY_FACTOR, 1.0);
        !self.may_pay_alone(purchases, slopes) && self.bends.iter().any(might_pay)
    }
}
