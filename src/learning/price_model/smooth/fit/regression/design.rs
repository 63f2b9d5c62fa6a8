//! One slot's quotes as rows of the regression.

use super::super::Units;
use super::algebra::{Factor, Rows};
use super::kernel::{Row, Sizes, Source};
use super::pool::Information;
use crate::learning::price_model::quote::{Evidence, Quote};
use crate::model::vector::dot;

/// With more microgrids the slots share no Jacobian: its cost grows with the cube of their number.
const MAX_SHARED_JACOBIAN: usize = 150;
/// The prior variance of the level, over what the anchor quote could miss it by.
const LEVEL_SLACK: f64 = 100.0;

pub struct Design {
    /// The first is the anchor: the fresh quote nearest to the plan, from whose prices the others are measured.
    pub rows: Vec<Row>,
    /// By microgrid, or one for all; each over the rows.
    pub outputs: Rows,
    pub anchor: Quote,
    pub frame: Frame,
    /// By pair of rows, what each source adds to their covariance at size 1.
    covariances: Vec<Vec<Sizes>>,
}

/// The place from which a slot's purchases are measured.
pub struct Frame {
    /// Empty in a slot with one price.
    pub centre: Vec<f64>,
    pub total: f64,
    pub(in super::super) units: Units,
    /// How each microgrid's price stands out from the mean, at length 1.
    pattern: Vec<f64>,
    /// How the slot's price stands out from the typical one. Marginal losses scale with it.
    dearness: f64,
}

impl Frame {
    fn row(&self, powers: [f64; 4], purchases: Vec<f64>) -> Row {
        // Shared powers are of the total itself, not of its distance from this slot's plan.
        let (at, [_, first, second, third]) = (self.total / self.units.scale, powers);
        let mut shared = vec![first, 2.0 * at * first + second, 3.0 * at * (at * first + second) + third];
        if self.centre.len() <= MAX_SHARED_JACOBIAN {
            shared.extend(purchases.iter().copied().chain(purchases.iter().map(|p| p * self.dearness)));
        }
        Row { powers, flow: dot(&self.pattern, &purchases), purchases, shared, old: 0.0 }
    }

    fn quoted(&self, quote: &Quote) -> Row {
        let total = (quote.total() - self.total) / self.units.scale;
        let purchases = quote.purchases.iter().zip(&self.centre).map(|(p, centre)| (p - centre) / self.units.scale);
        self.row([1.0, total, total.powi(2), total.powi(3)], purchases.collect())
    }

    /// The coefficient of a power of the total, at the plan.
    pub fn power(&self, power: usize) -> Row {
        self.row(std::array::from_fn(|k| f64::from(k == power)), vec![0.0; self.centre.len()])
    }

    /// The slope by the purchase of microgrid `h`, at the plan.
    pub fn slope_by(&self, h: usize) -> Row {
        self.row([0.0, 1.0, 0.0, 0.0], (0..self.centre.len()).map(|k| f64::from(k == h)).collect())
    }
}

impl Design {
    /// The slot must have a quote.
    pub(in super::super) fn new(evidence: &Evidence, plan: &[f64], units: Units) -> Self {
        let centre = if evidence.is_nodal() { plan.to_vec() } else { Vec::new() };
        let mut frame = Frame { centre, total: plan.iter().sum(), units, pattern: Vec::new(), dearness: 0.0 };
        let old = evidence.old.iter().filter(|quote| quote.purchases.len() >= frame.centre.len());
        let is_old = f64::from(!evidence.fresh.is_empty());
        let mut quotes: Vec<(&Quote, f64)> =
            evidence.fresh.iter().map(|q| (q, 0.0)).chain(old.map(|q| (q, is_old))).collect();
        let remoteness = |&(quote, old): &(&Quote, f64)| (old, frame.quoted(quote).distance_squared());
        let nearest = quotes
            .iter()
            .map(remoteness)
            .enumerate()
            .min_by(|(_, a), (_, b)| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)));
        quotes.swap(0, nearest.map_or(0, |(index, _)| index));
        let anchor = quotes[0].0.clone();
        let standing_out: Vec<f64> = anchor.prices.iter().map(|price| price - anchor.mean_price()).collect();
        let length = dot(&standing_out, &standing_out).sqrt().max(f64::MIN_POSITIVE);
        frame.pattern = standing_out.iter().map(|value| value / length).collect();
        frame.dearness = (anchor.mean_price() / units.level - 1.0).clamp(-10.0, 10.0);
        let rows: Vec<Row> = quotes.iter().map(|&(quote, old)| Row { old, ..frame.quoted(quote) }).collect();
        let unexplained = |quote: &Quote, h: usize| {
            (quote.price_of(h) - anchor.price_of(h) - units.slope * (quote.total() - anchor.total())) / units.level
        };
        let output = |h: usize| quotes.iter().map(|(quote, _)| unexplained(quote, h)).collect();
        let outputs = (0..frame.centre.len().max(1)).map(output).collect();
        let mut design = Self { rows, outputs, anchor, frame, covariances: Vec::new() };
        for (i, row) in design.rows.iter().enumerate() {
            let mut pairs: Vec<Sizes> = design.rows[..=i].iter().map(|other| design.by_source(row, other)).collect();
            pairs[i][Source::Noise as usize] += 1.0 / quotes[i].0.weight;
            pairs[i][Source::Roughness as usize] += row.distance_squared().powi(2);
            design.covariances.push(pairs);
        }
        design
    }

    fn by_source(&self, a: &Row, b: &Row) -> Sizes {
        let (mut parts, level) = (a.covariances(b), LEVEL_SLACK * a.powers[0] * b.powers[0]);
        parts[Source::Noise as usize] = level;
        parts[Source::Roughness as usize] = level * self.rows[0].distance_squared().powi(2);
        parts
    }

    /// The variance of the level that comes from the anchor's distance.
    fn free_level(&self) -> f64 {
        LEVEL_SLACK * self.rows[0].distance_squared()
    }

    /// The covariance of two rows that are not the same quote, without what the slots share.
    pub fn covariance(&self, a: &Row, b: &Row, sizes: &Sizes) -> f64 {
        dot(&self.by_source(a, b), &sizes.map(|size| size * size)) + self.free_level() * a.powers[0] * b.powers[0]
    }

    /// The covariance of the quotes, factored, with `extra` added to it.
    pub fn factor(&self, sizes: &Sizes, extra: impl Fn(usize, usize) -> f64) -> Factor {
        let (variances, level) = (sizes.map(|size| size * size), self.free_level());
        Factor::new(self.rows.len(), |i, j| dot(&self.covariances[i][j], &variances) + level + extra(i, j))
    }

    /// What this slot says about the shared coefficients.
    pub fn information(&self, sizes: &Sizes) -> Information {
        let factor = self.factor(sizes, |_, _| 0.0);
        // The anchor by itself says nothing: the level is free.
        let whiten = |values: &[f64]| factor.whiten(values).split_off(1);
        let feature = |k: usize| whiten(&self.rows.iter().map(|row| row.shared[k]).collect::<Vec<_>>());
        let features: Rows = (0..self.rows[0].shared.len()).map(feature).collect();
        Information::new(&features, &self.outputs.iter().map(|output| whiten(output)).collect::<Rows>())
    }
}
