//! Gomory's mixed-integer cut, from a row `x + Σ a·z = b` of the tableau with `x` integer and `f = b − ⌊b⌋ > 0`:
//!
//! ```text
//! Σ g(a)·z ≥ 1      g(a) = max(a/f, −a/(1 − f)), and for an integer z the lesser of g(a − ⌊a⌋) and g(a − ⌈a⌉)
//! ```
//!
//! Each `z ≥ 0` is a non-basic variable's distance from its bound.

use super::model::{Milp, Row};
use super::simplex::{Simplex, Status};

/// No cut is made from a value nearer than this to an integer.
const LEAST_FRACTION: f64 = 0.01;

pub fn cut(milp: &Milp, simplex: &mut Simplex, row: usize) -> Option<Row> {
    let (columns, basic) = (&milp.columns, simplex.vertex.basic[row]);
    let fraction = simplex.vertex.values[basic].rem_euclid(1.0);
    if !columns.get(basic)?.integer || fraction.min(1.0 - fraction) < LEAST_FRACTION {
        return None;
    }
    let mut cut = Row { terms: Vec::new(), low: 1.0, high: f64::INFINITY };
    for (j, factor) in simplex.tableau_row(row).to_vec() {
        let (low, high) = simplex.bounds[j];
        if low == high {
            continue;
        }
        let (side, bound) = if simplex.vertex.status[j] == Status::Low { (1.0, low) } else { (-1.0, high) };
        let (a, g) = (side * factor, |a: f64| (a / fraction).max(-a / (1.0 - fraction)));
        let is_integer = columns.get(j).is_some_and(|x| x.integer);
        let weight = side * if is_integer { g(a - a.floor()).min(g(a - a.ceil())) } else { g(a) };
        cut.low += weight * bound;
        match j.checked_sub(columns.len()) {
            None => cut.terms.push((j, weight)),
            Some(i) => cut.terms.extend(milp.rows[i].terms.iter().map(|&(j, entry)| (j, -weight * entry))),
        }
    }
    simplex.work += 10 * cut.terms.len() + 2 * milp.rows.len();
    Some(cut)
}
