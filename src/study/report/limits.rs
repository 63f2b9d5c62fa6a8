//! The report's part on the network: its limits, and what they add to the prices.

use indexmap::IndexMap;
use serde_json::{Value, json};

use super::subjects::{Curve, MOST_LINES, Subject};
use super::timeline::{Grain, Reduction};
use crate::model::peak;
use crate::operation::ledger::{Extra, Ledger, LimitBook};
use crate::study::plot::{Axis, Shape, Style, colour};
use crate::study::summary::Summary;

const MOST_CHARTS: usize = 6;
const MOST_ROWS: usize = 12;

/// The limits that bind longest come first, and then those that come nearest to a bound. `None` without limits.
pub fn section(summary: &Summary, ledger: &Ledger, grain: Grain, draw: impl Fn(&Subject) -> String) -> Option<Value> {
    let mut all: Vec<_> =
        ledger.limits.iter().zip(summary.network_limits.values()).map(|(book, x)| (book, x, usage(book))).collect();
    all.sort_by(|a, b| b.1.binding_hours.total_cmp(&a.1.binding_hours).then(b.2.total_cmp(&a.2)));
    // Limits of one sort, such as the voltages, share their bounds and the first word of their names.
    let mut sorts: IndexMap<_, Vec<&LimitBook>> = IndexMap::new();
    for (book, _, _) in &all {
        let word = book.name.split(|letter: char| !letter.is_alphabetic()).next().unwrap_or_default();
        sorts.entry((word, [book.min[0], book.max[0]].map(f64::to_bits))).or_default().push(book);
    }
    let charts = sorts.iter().take(MOST_CHARTS).map(|((word, _), books)| draw(&envelope(word, books, grain)));
    let rows = all.iter().take(MOST_ROWS).map(|(book, figures, usage)| json!([book.name, figures, 100.0 * usage]));
    (!all.is_empty()).then(|| {
        json!({
            "count": all.len(), "binding": all.iter().filter(|one| one.1.binding_hours > 0.0).count(),
            "rows": Vec::from_iter(rows), "charts": Vec::from_iter(charts),
        })
    })
}

/// The largest share of the way to a bound: from the middle between two, and else from zero.
fn usage(book: &LimitBook) -> f64 {
    let in_slot = |t: usize| match (book.min[t], book.value[t], book.max[t]) {
        (min, value, max) if max > min => (2.0 * value - min - max).abs() / (max - min),
        (min, value, max) => {
            (if max > 0.0 { value / max } else { f64::NAN }).max(if min > 0.0 { min / value } else { value / min })
        }
    };
    (0..book.value.len()).map(in_slot).filter(|share| share.is_finite()).fold(0.0, f64::max)
}

/// The highest and lowest value of several limits, against the bounds of the first.
fn envelope(word: &str, books: &[&LimitBook], grain: Grain) -> Subject {
    let (mut curves, steps, first) = (Vec::new(), |colour| Style::solid(Shape::Steps, colour), books[0]);
    let extreme = |choose: fn(f64, f64) -> f64| {
        (0..first.value.len()).map(|t| books.iter().map(|book| book.value[t]).fold(f64::NAN, choose)).collect()
    };
    let is_one_line = grain == Grain::Slot && books.len() == 1;
    let sides = [
        (["max", "highest"], &first.max, [colour::VERMILLION, colour::BLUE], Reduction::Highest, extreme(f64::max)),
        (["min", "lowest"], &first.min, [colour::ORANGE, colour::SKY], Reduction::Lowest, extreme(f64::min)),
    ];
    curves.extend(is_one_line.then(|| Curve::new("value", steps(colour::BLUE), Reduction::Mean, first.value.clone())));
    for (names, bound, colours, reduction, values) in sides.into_iter().filter(|side| side.1[0].is_finite()) {
        curves.extend((!is_one_line).then(|| Curve::new(names[1], steps(colours[1]), reduction, values)));
        curves.push(Curve::new(names[0], Style { dashes: "7 3", ..steps(colours[0]) }, reduction, bound.clone()));
    }
    let title = if books.len() == 1 {
        first.name.clone()
    } else {
        format!("{word}: {} limits, such as {}", books.len(), first.name)
    };
    Subject { title, axis: Axis::linear("Value, in the limit's unit"), curves }
}

/// Of the microgrids whose network prices are largest. `None` if no limit ever had a price.
pub fn locational_prices(ledger: &Ledger, unit: &str) -> Option<Subject> {
    let mut all: Vec<_> =
        ledger.books.iter().filter_map(|book| Some((book, book.extra(Extra::NetworkPrice)?))).collect();
    let size = |prices: &[f64]| prices.iter().map(|price| price.abs()).sum::<f64>();
    all.retain(|(_, prices)| peak(prices) > 0.0);
    all.sort_by(|a, b| size(b.1).total_cmp(&size(a.1)));
    let market = Curve::new("market", Style::solid(Shape::Steps, colour::BLACK), Reduction::Mean, ledger.prices());
    let curves = all.iter().take(MOST_LINES - 2).enumerate().map(|(k, (book, prices))| {
        let locational = book.price.iter().zip(*prices).map(|(market, network)| market + network).collect();
        Curve::new(&book.name, Style::nth(Shape::Steps, k), Reduction::Mean, locational)
    });
    let curves = std::iter::once(market).chain(curves).collect();
    (!all.is_empty()).then(|| Subject {
        title: "Locational prices".into(),
        axis: Axis::linear(format!("Price ({unit})")),
        curves,
    })
}
