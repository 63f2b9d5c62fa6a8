//! The polynomial between two neighbouring quotes, grown towards the side where prices are smoother.
//!
//! This is essentially non-oscillatory (ENO) interpolation: in Newton's form, each knot adds `f[x₀…xₖ]·Π (x − xᵢ)`.

use super::Knot;
use crate::model::Polynomial;

const MAX_DEGREE: usize = 4;
/// The nearer quote joins first, unless it bends the polynomial this many times more than the other.
const SMOOTHER: f64 = 4.0;

/// The polynomial through knots `left` and `left + 1` and some neighbours, and the last term that went into it.
/// That term is what one quote fewer would have changed, so it measures the error. `None` with two knots only.
pub fn grow(knots: &[Knot], left: usize, noise: f64) -> Option<(Polynomial, Polynomial)> {
    let (from, to) = (knots[left].total, knots[left + 1].total);
    let (centre, half) = ((from + to) / 2.0, (to - from) / 2.0);
    let slope = divided_difference(&knots[left..=left + 1]);
    let mut sum = Polynomial::line(centre, knots[left].price + slope * half, slope);
    // The product of `total − knot` over the stencil.
    let mut basis = Polynomial { centre, coefficients: vec![-half * half, 0.0, 1.0] };
    let (mut first, mut last) = (left, left + 1);
    let mut best: Option<(f64, Polynomial, Polynomial)> = None;
    while last - first < MAX_DEGREE {
        let below = first.checked_sub(1).map(|next| (next, divided_difference(&knots[next..=last])));
        let above = knots.get(last + 1).map(|_| (last + 1, divided_difference(&knots[first..=last + 1])));
        let distance = |index: usize| (knots[index].total - centre).abs();
        let (next, factor) = match (below, above) {
            (Some(a), Some(b)) => {
                let (near, far) = if distance(a.0) <= distance(b.0) { (a, b) } else { (b, a) };
                if near.1.abs() > SMOOTHER * far.1.abs() { far } else { near }
            }
            (Some(only), None) | (None, Some(only)) => only,
            (None, None) => break,
        };
        let mut term = Polynomial { centre, coefficients: Vec::new() };
        if (factor * basis.at(knots[next].total).price).abs() <= noise {
            return Some((sum, term));
        }
        term.add(factor, &basis.coefficients);
        sum.add(1.0, &term.coefficients);
        let size = term.at(centre).price.abs();
        if best.as_ref().is_none_or(|best| size < best.0) {
            best = Some((size, sum.clone(), term));
        }
        let lower = basis.coefficients.clone();
        basis.coefficients.insert(0, 0.0);
        basis.add(centre - knots[next].total, &lower);
        (first, last) = (first.min(next), last.max(next));
    }
    best.map(|(_, sum, term)| (sum, term))
}

/// The leading coefficient of the polynomial through these knots.
pub fn divided_difference(knots: &[Knot]) -> f64 {
    let share = |(i, knot): (usize, &Knot)| {
        let others = knots.iter().enumerate().filter(|&(j, _)| j != i);
        (knot.price - knots[0].price) / others.map(|(_, other)| knot.total - other.total).product::<f64>()
    };
    knots.iter().enumerate().map(share).sum()
}
