//! What the network's limits came to in a study.

use indexmap::IndexMap;
use serde::Serialize;

use crate::model::peak;
use crate::operation::ledger::LimitBook;

/// A value within this share of the limit's width of a bound is at that bound.
const AT_BOUND: f64 = 1e-6;

#[derive(Clone, Debug, Serialize)]
pub struct LimitFigures {
    pub lowest: f64,
    pub highest: f64,
    /// With a price, at a bound, or beyond one.
    pub binding_hours: f64,
    pub breached_hours: f64,
    pub largest_breach: f64,
    /// What a bound that is wider by one unit would have saved, at the plans' prices.
    pub marginal_value: f64,
}

impl LimitFigures {
    fn of(book: &LimitBook, hours: f64) -> Self {
        let slots = || 0..book.value.len();
        let excess = |t: usize| (book.value[t] - book.max[t]).max(book.min[t] - book.value[t]);
        let rounding = AT_BOUND * peak(&book.value);
        let hours_with = |is_so: &dyn Fn(usize) -> bool| hours * slots().filter(|&t| is_so(t)).count() as f64;
        Self {
            lowest: book.value.iter().copied().fold(f64::INFINITY, f64::min),
            highest: book.value.iter().copied().fold(f64::NEG_INFINITY, f64::max),
            binding_hours: hours_with(&|t| book.price[t] != 0.0 || excess(t) >= -rounding),
            breached_hours: hours_with(&|t| excess(t) > rounding),
            largest_breach: slots().map(excess).filter(|excess| *excess > rounding).fold(0.0, f64::max),
            marginal_value: hours * book.price.iter().map(|price| price.abs()).sum::<f64>(),
        }
    }
}

pub fn figures(books: &[LimitBook], hours: f64) -> IndexMap<String, LimitFigures> {
    books.iter().map(|book| (book.name.clone(), LimitFigures::of(book, hours))).collect()
}
