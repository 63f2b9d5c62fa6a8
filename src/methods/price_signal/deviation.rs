//! What two wide probes show of the market further off, where a large change of plan might pay.
//!
//! A microgrid's markup is `m = slope · purchase`. The total markup `E` is the rise of the price when all bids grow in
//! proportion. If the total grows by the share `x` and the price falls short of its tangent by `d`, a microgrid gains by
//! making that move alone only if `d · (m + x·E) > (x·E)²`.

/// A step or cap between the probes is seen only in part, so the public test asks for this share of the margin.
const SAFETY_FACTOR: f64 = 0.3;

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
}
