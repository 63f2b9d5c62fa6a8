//! What lies between two neighbouring quotes: a smooth stretch, or a kink or step.

use super::Knot;
use super::stencil::{divided_difference, grow};
use crate::model::Polynomial;

/// A span is broken if the curve bends this many times more there than beside it.
const BROKEN: f64 = 50.0;
/// It is also broken if its slope is off by this share where it meets a span that is known well.
const MISMATCH: f64 = 0.05;

#[derive(Clone, Debug, PartialEq)]
pub enum Span {
    /// With a polynomial that measures the error; it is empty if a spare quote confirmed the curve.
    Smooth(Polynomial),
    /// A kink or step lies somewhere inside: at `kink`, if the tangents from both sides meet.
    Broken { kink: Option<f64> },
    /// There is no third quote to check the chord with.
    Chord,
}

impl Span {
    pub fn is_sure(&self) -> bool {
        matches!(self, Self::Smooth(error) if error.coefficients.is_empty())
    }

    pub fn is_broken(&self) -> bool {
        matches!(self, Self::Broken { .. })
    }
}

pub fn chord(from: Knot, to: Knot) -> Polynomial {
    Polynomial::line(from.total, from.price, (to.price - from.price) / (to.total - from.total))
}

/// Each span of three or more knots with its polynomial, which is the chord where it is broken.
pub fn classify(knots: &[Knot], noise: f64) -> (Vec<Span>, Vec<Polynomial>) {
    let (mut spans, mut pieces): (Vec<_>, Vec<_>) =
        (0..knots.len() - 1).map(|left| by_itself(knots, left, noise)).unzip();
    let mismatched: Vec<usize> = (0..spans.len()).filter(|&left| is_mismatched(knots, &spans, &pieces, left)).collect();
    for left in mismatched {
        (spans[left], pieces[left]) = (Span::Broken { kink: None }, chord(knots[left], knots[left + 1]));
    }
    // A polynomial that reaches across a break is wrong on both sides of it.
    let mut first = 0;
    for run in spans.clone().split(Span::is_broken) {
        let unbroken = &knots[first..(first + run.len() + 1).min(knots.len())];
        for left in (0..run.len()).filter(|&left| unbroken.len() < knots.len() && !run[left].is_sure()) {
            let straight = || (Span::Chord, chord(unbroken[left], unbroken[left + 1]));
            (spans[first + left], pieces[first + left]) =
                grow(unbroken, left, noise).map_or_else(straight, |(piece, error)| (Span::Smooth(error), piece));
        }
        first += run.len() + 1;
    }
    for left in 1..spans.len() - 1 {
        if spans[left].is_broken() {
            let (from, to) = (knots[left].total, knots[left + 1].total);
            let (below, above) = (pieces[left - 1].at(from), pieces[left + 1].tangent(to).at(from));
            let meeting = from + (above.price - below.price) / (below.slope - above.slope);
            spans[left] = Span::Broken { kink: (from < meeting && meeting < to).then_some(meeting) };
        }
    }
    (spans, pieces)
}

fn by_itself(knots: &[Knot], left: usize, noise: f64) -> (Span, Polynomial) {
    let (from, to) = (knots[left], knots[left + 1]);
    let (straight, rise) = (chord(from, to), to.price - from.price);
    if rise == 0.0 {
        return (Span::Smooth(Polynomial::default()), straight);
    }
    let Some((smooth, error)) = grow(knots, left, noise) else { return (Span::Chord, straight) };
    let turns_back = [from, to].iter().any(|end| smooth.at(end.total).slope * rise < 0.0);
    let wobbles = error.at((from.total + to.total) / 2.0).price.abs() > 0.01 * rise.abs();
    if !error.coefficients.is_empty() && (stands_out(knots, left) || turns_back && wobbles) {
        return (Span::Broken { kink: None }, straight);
    }
    (Span::Smooth(error), smooth)
}

/// Whether the curve bends far more at both ends of a span than at a knot next to it, or leaves a flat stretch.
fn stands_out(knots: &[Knot], left: usize) -> bool {
    let window = |first: Option<usize>, count: usize| first.and_then(|first| knots.get(first..first + count));
    let bend = |first: Option<usize>| window(first, 3).map(|three| divided_difference(three).abs());
    // At each end, the bend there and one knot further out.
    let sides = [(left.checked_sub(1), left.checked_sub(2)), (Some(left), Some(left + 1))]
        .map(|(end, next)| (bend(end), bend(next)));
    let at_ends = sides.iter().filter_map(|side| side.0).fold(f64::INFINITY, f64::min);
    let beside = sides.iter().filter_map(|side| side.1).fold(f64::INFINITY, f64::min);
    let is_flat = |first: Option<usize>| window(first, 2).is_some_and(|two| two[0].price == two[1].price);
    at_ends > BROKEN * beside || is_flat(left.checked_sub(1)) || is_flat(Some(left + 1))
}

fn is_mismatched(knots: &[Knot], spans: &[Span], pieces: &[Polynomial], left: usize) -> bool {
    let error_at = |span: usize, total: f64| match spans.get(span) {
        Some(Span::Smooth(error)) => Some(error.at(total).slope.abs()),
        _ => None,
    };
    [(left.wrapping_sub(1), knots[left].total), (left + 1, knots[left + 1].total)].into_iter().any(|(other, total)| {
        let Some((own_error, other_error)) = error_at(left, total).zip(error_at(other, total)) else { return false };
        let (own, known) = (pieces[left].at(total).slope, pieces[other].at(total).slope);
        other_error <= 1e-3 * known.abs()
            && own_error > 1e-2 * own.abs()
            && (own - known).abs() > MISMATCH * known.abs()
    })
}
