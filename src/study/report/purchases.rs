//! The total purchase with its peaks, which means would hide: over time, and as a duration curve.

use super::subjects::{Curve, Subject};
use super::timeline::Reduction;
use crate::model::Role;
use crate::operation::ledger::{Book, Extra, Ledger};
use crate::study::plot::{Axis, Chart, Shape, Style, colour};

const BEFORE: &str = "before batteries and generators";
/// The points of a duration curve.
const POINTS: usize = 300;
/// A smaller share of the peak is rounding.
const ROUNDING: f64 = 1e-6;

pub struct Purchases {
    after: Vec<f64>,
    /// With what batteries and generators gave put back, if there are any.
    before: Option<Vec<f64>>,
    bids: Option<Vec<f64>>,
}

impl Purchases {
    pub fn of(ledger: &Ledger) -> Self {
        let total = |value: &dyn Fn(&Book, usize) -> f64| {
            (0..ledger.slots).map(|t| ledger.books.iter().map(|book| value(book, t)).sum()).collect::<Vec<f64>>()
        };
        let given = |book: &Book, t: usize| {
            book.with_role(Role::Storage).chain(book.with_role(Role::Dispatchable)).map(|x| x.power[t]).sum::<f64>()
        };
        let (after, before) = (total(&|book, t| book.purchase[t]), total(&|book, t| book.purchase[t] + given(book, t)));
        let bids = ledger.has(Extra::Bid).then(|| total(&|book, t| book.get(Extra::Bid, t)));
        Self { before: (before != after).then_some(before), after, bids }
    }

    /// The slot that set the peak: later ones may only have held it.
    pub fn peak_slot(&self) -> usize {
        let peak = self.after.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        self.after.iter().position(|purchase| *purchase >= peak - ROUNDING * peak.abs()).unwrap_or(0)
    }

    pub fn highest(&self, unit: &str) -> Subject {
        let curve = |name, colour, values: &Vec<f64>| {
            Curve::new(name, Style::solid(Shape::Steps, colour), Reduction::Highest, values.clone())
        };
        let before = self.before.iter().map(|before| curve(BEFORE, colour::ORANGE, before));
        let curves = before.chain([curve("purchase", colour::BLUE, &self.after)]).collect();
        Subject {
            title: "Highest purchase".into(),
            axis: Axis::linear(format!("Power ({unit})")).covering(0.0),
            curves,
        }
    }

    pub fn against_bids(&self, unit: &str) -> Option<Subject> {
        let curve = |name, colour, values: &Vec<f64>| {
            Curve::new(name, Style::solid(Shape::Steps, colour), Reduction::Mean, values.clone())
        };
        let curves =
            vec![curve("bid", colour::ORANGE, self.bids.as_ref()?), curve("purchase", colour::BLUE, &self.after)];
        Some(Subject {
            title: "Bids and purchases".into(),
            axis: Axis::linear(format!("Power ({unit})")).covering(0.0),
            curves,
        })
    }

    /// Its points crowd at both ends, where the peaks are.
    pub fn duration_curve(&self, hours: f64, unit: &str) -> String {
        let points = |values: &[f64]| {
            let mut sorted = values.to_vec();
            sorted.sort_by(|a, b| b.total_cmp(a));
            let place = |k: usize| (1.0 - (std::f64::consts::PI * k as f64 / POINTS as f64).cos()) / 2.0;
            let mut ranks: Vec<usize> =
                (0..=POINTS).map(|k| (place(k) * (sorted.len() - 1) as f64).round() as usize).collect();
            ranks.dedup();
            Vec::from_iter(
                [(0.0, sorted[0])]
                    .into_iter()
                    .chain(ranks.into_iter().map(|rank| (hours * (rank + 1) as f64, sorted[rank]))),
            )
        };
        let (x, y) = (Axis::linear("Hours at or above this power"), Axis::linear(format!("Power ({unit})")));
        let chart =
            Chart::new("Duration curve", x.covering(0.0), y.covering(0.0)).line("purchase", &points(&self.after));
        self.before.iter().fold(chart, |chart, before| chart.line(BEFORE, &points(before))).size(960.0, 200.0).svg()
    }
}
