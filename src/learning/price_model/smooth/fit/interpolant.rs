//! The price curve through exact quotes: polynomials where it is smooth, kinks and steps where it is not.

use super::span::{Span, chord, classify};
use super::{Knot, PriceError, Resolution};
use crate::model::{Curve, Polynomial};

#[derive(Clone, Debug)]
pub struct Interpolant {
    pub curve: Curve,
    /// By rising total; at least two.
    pub knots: Vec<Knot>,
    pub spans: Vec<Span>,
    pub resolution: Resolution,
}

impl Interpolant {
    /// `None` unless two of the knots lie apart.
    pub fn new(knots: Vec<Knot>, resolution: Resolution) -> Option<Self> {
        let knots = resolution.thin(knots);
        let (first, last) = (*knots.first()?, *knots.last().filter(|_| knots.len() > 1)?);
        let noise = resolution.price_error(first.price.abs().max(last.price.abs()));
        let chord = chord(first, last);
        if knots.iter().all(|knot| (chord.at(knot.total).price - knot.price).abs() <= noise) {
            let span = if knots.len() > 2 { Span::Smooth(Polynomial::default()) } else { Span::Chord };
            return Some(Self { curve: chord.into(), spans: vec![span; knots.len() - 1], knots, resolution });
        }
        let (spans, pieces) = classify(&knots, noise);
        Some(Self { curve: join(&knots, &spans, &pieces, noise), knots, spans, resolution })
    }

    pub fn is_straight(&self) -> bool {
        self.curve.corners.is_empty() && self.knots.len() > 2
    }

    /// The span that holds `total`, or else the nearest.
    pub fn span_at(&self, total: f64) -> usize {
        self.knots.partition_point(|knot| knot.total < total).clamp(1, self.spans.len()) - 1
    }

    /// The error estimate at `total`, from the span there and from any that ends right beside it.
    pub fn error(&self, total: f64) -> PriceError {
        let beside = self.resolution.touching();
        let (low, high) = (self.span_at(total - beside), self.span_at(total + beside));
        (low..=high).map(|span| self.error_from(span, total)).fold(PriceError::default(), PriceError::max)
    }

    pub fn error_from(&self, span: usize, total: f64) -> PriceError {
        let (from, to) = (self.knots[span], self.knots[span + 1]);
        let (width, rise) = (to.total - from.total, (to.price - from.price).abs());
        let inside = total.clamp(from.total, to.total);
        let outside = ((total - inside).abs() - self.resolution.touching()).max(0.0);
        let from_knot = (total - from.total).abs().min((total - to.total).abs());
        match &self.spans[span] {
            Span::Smooth(term) => {
                let (error, bend) = (term.at(total), self.curve.at((from.total + to.total) / 2.0).bend.abs());
                let baseline = if self.is_straight() { self.width() } else { width };
                let blur = if rise > 0.0 { self.resolution.noise / baseline } else { 0.0 };
                let slope = error.slope.abs() + bend * outside + blur;
                PriceError { price: error.price.abs() + bend * outside * outside / 2.0, slope, total: 0.0 }
            }
            Span::Broken { kink: Some(_) } if self.is_pinned(span) => {
                self.error_from(span - 1, total).max(self.error_from(span + 1, total))
            }
            Span::Broken { .. } if from_knot <= self.resolution.touching() => {
                PriceError { total: width, ..PriceError::default() }
            }
            Span::Broken { .. } => PriceError { price: rise, slope: 0.0, total: width },
            Span::Chord => PriceError { price: rise / width * from_knot / 2.0, slope: rise / width / 2.0, total: 0.0 },
        }
    }

    /// Whether a span holds a kink with smooth curves close by on both sides.
    pub fn is_pinned(&self, span: usize) -> bool {
        matches!(self.spans[span], Span::Broken { kink: Some(_) })
            && self.knots[span + 1].total - self.knots[span].total <= 2.0 * self.resolution.step()
            && !self.spans[span - 1].is_broken()
            && !self.spans[span + 1].is_broken()
    }

    /// How far a quote at `total` may miss the curve without contradicting it.
    pub fn allowance(&self, total: f64) -> f64 {
        10.0 * self.error(total).price + 100.0 * self.resolution.price_error(self.curve.at(total).price)
    }

    /// Whether spare quotes have confirmed the curve at `total`.
    pub fn is_sure_at(&self, total: f64) -> bool {
        self.spans[self.span_at(total)].is_sure()
    }

    fn width(&self) -> f64 {
        self.knots[self.spans.len()].total - self.knots[0].total
    }

    /// The indices of at most `limit` quotes that say the most about the curve.
    pub fn essential_quotes(&self, limit: usize) -> Vec<usize> {
        let (mut knots, width) = (self.knots.clone(), self.width());
        let rise = (knots[self.spans.len()].price - knots[0].price).abs().max(f64::MIN_POSITIVE);
        // A knot on a straight stretch is still worth the more, the further it is from its neighbours.
        let worth = |three: &[Knot]| {
            let off_chord = (chord(three[0], three[2]).at(three[1].total).price - three[1].price).abs();
            off_chord / rise + 1e-3 * (three[1].total - three[0].total).min(three[2].total - three[1].total) / width
        };
        while knots.len() > if self.is_straight() { 3 } else { limit } {
            let least = knots.windows(3).map(worth).enumerate().min_by(|a, b| a.1.total_cmp(&b.1));
            knots.remove(least.map_or(0, |(index, _)| index + 1));
        }
        knots.iter().map(|knot| knot.index).collect()
    }
}

/// Strings the pieces together, leaves out corners that are none, and goes on straight beyond the knots.
fn join(knots: &[Knot], spans: &[Span], pieces: &[Polynomial], noise: f64) -> Curve {
    let (first, last) = (knots[0], knots[spans.len()]);
    let beyond = |end: Knot, span: &Span, piece: &Polynomial| match span {
        Span::Broken { .. } => Polynomial::line(end.total, end.price, chord(first, last).coefficients[1]),
        _ => piece.tangent(end.total),
    };
    let mut curve = Curve::from(beyond(first, &spans[0], &pieces[0]));
    let end = beyond(last, &spans[spans.len() - 1], &pieces[spans.len() - 1]);
    let mut append = |from: f64, to: f64, piece: Polynomial| {
        let current = &curve.pieces[curve.pieces.len() - 1];
        let differs = |total: f64| (current.at(total).price - piece.at(total).price).abs() > noise;
        if differs((from + to) / 2.0) || differs(to) {
            curve.continue_with(from, piece);
        }
    };
    for (left, piece) in pieces.iter().enumerate() {
        let (from, to) = (knots[left], knots[left + 1]);
        if let Span::Broken { kink: Some(kink) } = spans[left] {
            append(from.total, kink, pieces[left - 1].tangent(from.total));
            append(kink, to.total, pieces[left + 1].tangent(to.total));
        } else {
            append(from.total, to.total, piece.clone());
        }
    }
    append(last.total, 2.0 * last.total - first.total, end);
    curve
}
