//! The report's part on network limits.

use serde_json::{Value, json};

use super::subjects::{Curve, Subject};
use super::timeline::{Grain, Reduction};
use crate::operation::ledger::Ledger;
use crate::operation::ledger::LimitBook;
use crate::study::plot::{Axis, Shape, Style, colour};
use crate::study::summary::Summary;

const MOST_CHARTS: usize = 8;
const MOST_ROWS: usize = 50;

/// The limits that bind, those that do so longest first. `None` without limits.
pub fn section(summary: &Summary, ledger: &Ledger, grain: Grain, draw: impl Fn(&Subject) -> String) -> Option<Value> {
    let figures = ledger.limits.iter().zip(summary.network_limits.values());
    let mut binding: Vec<_> = figures.filter(|(_, figures)| figures.binding_hours > 0.0).collect();
    binding.sort_by(|a, b| b.1.binding_hours.total_cmp(&a.1.binding_hours));
    let rows = binding.iter().take(MOST_ROWS).map(|(book, figures)| json!([book.name, figures]));
    let charts = binding.iter().take(MOST_CHARTS).map(|(book, _)| draw(&subject(book, grain)));
    (!ledger.limits.is_empty()).then(|| {
        json!({
            "count": ledger.limits.len(), "binding": binding.len(),
            "rows": Vec::from_iter(rows), "charts": Vec::from_iter(charts),
        })
    })
}

/// A step of several slots shows the values that came nearest to the bounds.
fn subject(book: &LimitBook, grain: Grain) -> Subject {
    let (mut curves, steps) = (Vec::new(), |colour| Style::solid(Shape::Steps, colour));
    let sides = [
        (["max", "highest"], &book.max, colour::BLUE, Reduction::Highest),
        (["min", "lowest"], &book.min, colour::SKY, Reduction::Lowest),
    ];
    if grain == Grain::Slot {
        curves.push(Curve::new("value", steps(colour::BLUE), Reduction::Mean, book.value.clone()));
    }
    for ([name, extreme], bound, colour, reduction) in sides.into_iter().filter(|side| side.1[0].is_finite()) {
        if grain != Grain::Slot {
            curves.push(Curve::new(extreme, steps(colour), reduction, book.value.clone()));
        }
        let colour = if name == "max" { colour::VERMILLION } else { colour::ORANGE };
        curves.push(Curve::new(name, Style { dashes: "7 3", ..steps(colour) }, reduction, bound.clone()));
    }
    Subject { title: book.name.clone(), axis: Axis::linear("Value, in the limit's unit"), curves }
}
