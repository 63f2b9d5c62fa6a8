//! What to ask next about one slot.

use std::f64::consts::PI;

use rand::{Rng, RngExt};
use rand_chacha::ChaCha8Rng;

use super::fit::{Basis, Interpolant, Knot, PriceError, Regressed, SlotFit, Span};
use crate::equilibrium::{Conduct, SlotPlan};
use crate::learning::price_model::bounds::ProbeBounds;
use crate::learning::price_model::quote::{Evidence, Quote};

/// Quotes must span this share of the way that one microgrid can move the total, or all of it in a rough market.
const COVERED: f64 = 0.5;
/// A kink or step away from the plan is placed to this share of its distance.
const PLACED: f64 = 0.002;
/// The share of its rise by which a stretch may be uncertain, and still count as smooth.
const POOR_FIT: f64 = 0.003;
/// A kink that a few quotes fit as a bend may lie this many estimated errors off: in any market, and in a rough one.
const DISTRUST: (f64, f64) = (100.0, 1000.0);
/// The most that a bracket may hide, in tolerances of the slot's bills.
const HIDDEN: f64 = 2.0;
/// Exact halves would space quotes evenly, and then a kink at a round number can fit a polynomial exactly.
const ABOUT_HALF: f64 = 0.4871;
/// A quote within this share of the scale checks the price at the plan.
const NEAR_PLAN: f64 = 0.01;
/// The share of the scale that changes hands in each probe. If one price for all depends on who buys, that shows.
const SHUFFLED: f64 = 4e-3;
/// The least and most that a probe of a regression strays from the plan, in shares of the scale.
const STRAY: (f64, f64) = (2e-3, 0.4);

pub struct Slot<'a> {
    pub bounds: ProbeBounds<'a>,
    pub evidence: &'a Evidence,
    pub fit: &'a SlotFit,
    pub plan: &'a SlotPlan,
    /// Whether any slot has shown a kink or a step.
    pub is_rough: bool,
    pub conduct: Conduct,
    pub tolerance: f64,
    /// Whether the plan's estimated error is within that. Until then, it comes before brackets further off.
    pub is_near: bool,
}

impl Slot<'_> {
    /// A total that must be quoted before the plan can be called an equilibrium, however small the error estimate there.
    /// `chance` lies between 0 and 1; it keeps probes off round numbers and off yesterday's.
    pub fn open_question(&self, chance: f64) -> Option<f64> {
        let (total, (low, high)) = (self.plan.total, self.bounds.deviations(&self.plan.purchases));
        let (covered, aim) = if self.is_rough { (1.0, 1.05) } else { (COVERED, 0.8) };
        let towards = |end: f64| total + (end - total) * (aim + 0.2 * chance);
        let curve = match &self.fit.basis {
            Basis::Regressed(_) => return (!self.fit.confirmed).then_some(total),
            _ if self.bounds.is_fixed() => {
                let quoted =
                    self.evidence.fresh.iter().any(|quote| (quote.total() - total).abs() <= 1e-6 * self.bounds.scale);
                return (!quoted).then_some(total);
            }
            Basis::Exact(curve) if self.fit.confirmed => curve,
            _ => return Some(self.far_from_fresh([towards(low), towards(high)])),
        };
        let (first, last) = (curve.knots[0].total, curve.knots[curve.spans.len()].total);
        // A plan at the end of its reach must itself lie within the quotes.
        let needed = |end: f64| total + covered * (end - total);
        if needed(high) - last > curve.resolution.step() {
            Some(towards(high))
        } else if first - needed(low) > curve.resolution.step() {
            Some(towards(low))
        } else if curve.spans == [Span::Chord] {
            Some(self.near_plan(curve))
        } else {
            let unchecked = || self.is_unchecked(curve).then_some(total);
            self.tempting_break(curve, (low, high))
                .or_else(|| self.stale_corner(curve))
                .or_else(unchecked)
                .or_else(|| self.open_bracket(curve).filter(|_| self.is_near))
        }
    }

    /// Whether the plan lies far from all quotes of a new curve that no spare quote has confirmed. Such a curve may
    /// fit a kink well by chance.
    fn is_unchecked(&self, curve: &Interpolant) -> bool {
        let is_near = |knot: &Knot| (knot.total - self.plan.total).abs() <= NEAR_PLAN * self.bounds.scale;
        self.fit.shift.is_none() && !curve.is_sure_at(self.plan.total) && !curve.knots.iter().any(is_near)
    }

    /// The end that is further from the fresh quotes; at first the outer one, since congestion sets in there.
    fn far_from_fresh(&self, ends: [f64; 2]) -> f64 {
        let (total, (floor, ceiling), least) = (self.plan.total, self.bounds.totals(), 0.05 * self.bounds.scale);
        let [low, high] = [ends[0].min(total - least).max(floor), ends[1].max(total + least).min(ceiling)];
        let clearance = |end: f64| {
            self.evidence.fresh.iter().map(|quote| (quote.total() - end).abs()).fold(f64::INFINITY, f64::min)
        };
        match self.evidence.fresh.len() {
            0 if total >= 0.0 && high - total > least / 2.0 || total - low < least / 2.0 => high,
            0 => low,
            _ if self.evidence.fresh.len() > 1 && clearance(total) > least / 10.0 => total,
            _ if clearance(high) > clearance(low) => high,
            _ => low,
        }
    }

    /// The nearest kink or step that might, if it lies at the best end of its span, make a large deviation pay.
    fn tempting_break(&self, curve: &Interpolant, (low, high): (f64, f64)) -> Option<f64> {
        let (plan, total) = (self.plan, self.plan.total);
        let pays = |to: f64, price: f64| (0..plan.purchases.len()).any(|h| self.gain(h, to, price) > 0.0);
        let open = (0..curve.spans.len()).filter_map(|span| {
            let (from, to) = (curve.knots[span], curve.knots[span + 1]);
            let distance = (from.total - total).max(total - to.total);
            let (width, resolution) = (to.total - from.total, curve.resolution);
            let is_unplaced = width > (PLACED * distance).max(10.0 * resolution.touching());
            // A break that touches the plan is part of the error estimate there.
            let wide = distance > resolution.touching() && is_unplaced;
            let ends = [from.total.max(low), to.total.min(high)];
            let may_pay = |&end: &f64| pays(end, from.price) || pays(end, to.price);
            let may_break = match &curve.spans[span] {
                Span::Broken { .. } => wide && !curve.is_pinned(span),
                // A stretch that the quotes fit badly is likely to hide a break.
                Span::Smooth(error) => {
                    let miss = error.at(from.total.midpoint(to.total)).price.abs();
                    is_unplaced && width > 2.0 * resolution.step() && miss > POOR_FIT * (to.price - from.price).abs()
                }
                Span::Chord => wide && self.is_rough,
            };
            (may_break && ends[0] < ends[1] && ends.iter().any(may_pay)).then_some((distance, span))
        });
        open.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, span)| split(curve, span))
    }

    /// The most that microgrid `h` gains an hour by moving the total `to` where the price is `price`, since its devices'
    /// costs are convex.
    fn gain(&self, h: usize, to: f64, price: f64) -> f64 {
        let (plan, total) = (self.plan, self.plan.total);
        let exposure = self.conduct.exposure(plan.purchases[h], total);
        plan.prices[h] * exposure + plan.marginal[h] * (to - total) - price * (exposure + to - total)
    }

    /// A rising price lies between its quotes. This splits the span whose bracket could hide the largest gain beyond
    /// those on the fitted curve, if that is too much. A span that a spare quote has confirmed hides none.
    fn open_bracket(&self, curve: &Interpolant) -> Option<f64> {
        let (low, high) = self.bounds.deviations(&self.plan.purchases);
        let (plan, resolution) = (self.plan, curve.resolution);
        let distrust = if self.is_rough { DISTRUST.1 } else { DISTRUST.0 };
        let hidden = |span: usize| {
            let (from, to) = (curve.knots[span], curve.knots[span + 1]);
            let (first, last) = (from.total.max(low), to.total.min(high));
            let (doubt, narrowest) = match &curve.spans[span] {
                known if known.is_sure() || curve.is_pinned(span) => return None,
                // Under noise, the error estimate does not fall with more quotes.
                Span::Smooth(_) if resolution.noise > 0.0 && !self.is_rough => return None,
                Span::Smooth(error) => {
                    (distrust * error.at(from.total.midpoint(to.total)).price.abs(), resolution.step())
                }
                // Quotes that lie closer are kept only if the price steps between them.
                _ if (to.price - from.price).abs() > resolution.steep(&curve.knots) * (to.total - from.total) => {
                    (f64::INFINITY, 4.0 * resolution.touching())
                }
                _ => (f64::INFINITY, resolution.step()),
            };
            let (least, most) = (from.price.min(to.price), from.price.max(to.price));
            let of_microgrid = |h: usize| {
                let best = |off: f64| {
                    let totals = (0..=8).map(|k| first + (last - first) * f64::from(k) / 8.0);
                    let gain = |at: f64| self.gain(h, at, (curve.curve.at(at).price + off).max(least).min(most));
                    totals.map(gain).fold(0.0, f64::max)
                };
                best(-doubt).max(best(doubt)) - best(0.0)
            };
            let is_open = first < last && to.total - from.total > narrowest;
            is_open.then(|| ((0..plan.purchases.len()).map(of_microgrid).sum::<f64>(), span))
        };
        let bills: f64 = plan.purchases.iter().zip(&plan.prices).map(|(p, price)| (p * price).abs()).sum();
        let (gain, span) = (0..curve.spans.len()).filter_map(hidden).max_by(|a, b| a.0.total_cmp(&b.0))?;
        (gain > HIDDEN * self.tolerance * bills).then(|| split(curve, span))
    }

    /// A kink or step that holds the plan needs fresh quotes close by on both sides. A quote right on it does not
    /// do: where the corner was inferred, the price there fits both sides by construction.
    fn stale_corner(&self, curve: &Interpolant) -> Option<f64> {
        let ([below, above], step) = (self.spans_at_plan(curve), curve.resolution.step());
        if let Some(span) = (below..=above).find(|&span| curve.spans[span].is_broken()) {
            return curve.knots[span..=span + 1].iter().find(|knot| !knot.fresh).map(|knot| knot.total);
        }
        let (total, touching, (floor, ceiling)) = (self.plan.total, curve.resolution.touching(), self.bounds.totals());
        let [left, right] = [total - touching, total + touching].map(|at| curve.curve.at(at).slope);
        let is_seen = |at: f64| curve.knots.iter().any(|knot| knot.fresh && (knot.total - at).abs() < 0.9 * step);
        let is_corner = (right - left).abs() > 0.05 * left.abs().max(right.abs());
        [total + step, total - step]
            .into_iter()
            .find(|&at| is_corner && (floor..=ceiling).contains(&at) && !is_seen(at))
    }

    fn spans_at_plan(&self, curve: &Interpolant) -> [usize; 2] {
        [-1.0, 1.0].map(|side| curve.span_at(self.plan.total + side * curve.resolution.touching()))
    }

    /// The total that best settles the error estimate at the plan: the plan itself, unless a quote is already close to it.
    fn near_plan(&self, curve: &Interpolant) -> f64 {
        let (total, step, (floor, ceiling)) = (self.plan.total, curve.resolution.step(), self.bounds.totals());
        let [below, above] = self.spans_at_plan(curve);
        let weight = |span: usize| {
            let PriceError { price, slope, total: place } = curve.error_from(span, total);
            place
                + (price / self.bounds.scale + slope) * self.bounds.scale.powi(2)
                    / self.plan.prices[0].abs().max(f64::MIN_POSITIVE)
        };
        let span = if weight(above) > weight(below) { above } else { below };
        if curve.spans[span].is_broken() && !curve.is_pinned(span) {
            return split(curve, span);
        }
        let step = step.min((ceiling - floor) / 4.0);
        let side = if span == above
            && (above > below || curve.knots[span].total + curve.knots[span + 1].total > 2.0 * total)
        {
            1.0
        } else {
            -1.0
        };
        let mut candidates =
            [0.0, 1.0, -1.0, 2.0, -2.0, 4.0, -4.0, 8.0, -8.0].into_iter().map(|steps| total + side * steps * step);
        let is_new = |at: &f64| {
            (floor..=ceiling).contains(at) && curve.knots.iter().all(|knot| (knot.total - at).abs() > step / 2.0)
        };
        candidates.find(is_new).unwrap_or(total)
    }

    /// The purchases to ask about. `pattern` is the same in every round, and `chance` is not.
    pub fn probe(&self, round: usize, is_uncertain: bool, pattern: &mut ChaCha8Rng, chance: f64) -> Vec<f64> {
        let total = match &self.fit.basis {
            Basis::Regressed(regressed) => return self.stray(regressed, round, pattern, chance),
            Basis::Exact(curve) => self
                .open_question(chance)
                .or(is_uncertain.then(|| self.near_plan(curve)))
                .or_else(|| self.open_bracket(curve)),
            Basis::Guess { .. } => self.open_question(chance),
        };
        if self.bounds.is_fixed() {
            return self.plan.purchases.clone();
        }
        // A slot with no question repeats one, which cannot unsettle it.
        let total = total.or(self.evidence.fresh.last().map(Quote::total)).unwrap_or(self.plan.total);
        pattern.set_word_pos((round as u128) << 32);
        self.bounds.shuffled(&self.plan.purchases, SHUFFLED, total, pattern)
    }

    /// The plan, moved far enough to show slopes through the noise. Nodal probes take turns through orthogonal
    /// directions, which differ from slot to slot.
    fn stray(&self, regressed: &Regressed, round: usize, pattern: &mut impl Rng, chance: f64) -> Vec<f64> {
        let (purchases, scale) = (&self.plan.purchases, self.bounds.scale);
        let enough = 1e5 * regressed.noise / self.plan.prices[0].abs().max(f64::MIN_POSITIVE) * scale;
        let distance = regressed.reach.min(enough).clamp(STRAY.0 * scale, STRAY.1 * scale) * (0.5 + 0.5 * chance);
        let side = if round.is_multiple_of(2) { 1.0 } else { -1.0 };
        if !self.evidence.is_nodal() {
            return self.bounds.with_total(purchases, self.plan.total + side * distance);
        }
        let count = purchases.len() as f64;
        let wave = (pattern.random_range(0..purchases.len()) + round) % purchases.len();
        let mut direction = |h: usize| {
            let angle = 2.0 * PI * (wave * h) as f64 / count;
            (angle.cos() + angle.sin()) * if pattern.random() { side } else { -side }
        };
        let size = (distance / count.sqrt()).min(STRAY.1 * scale / count);
        self.bounds.displace(purchases, &(0..purchases.len()).map(|h| size * direction(h)).collect::<Vec<_>>())
    }
}

/// Where to look for the kink or step in a span: just beside the expected kink, on the side that is less known, or
/// else near the middle.
fn split(curve: &Interpolant, span: usize) -> f64 {
    let (from, to, step) = (curve.knots[span].total, curve.knots[span + 1].total, curve.resolution.step());
    // Two quotes close together at the end nearest to the expected kink show that it has been missed before.
    let was_missed = |kink: f64| curve.knots.iter().filter(|knot| (knot.total - kink).abs() < 2.0 * step).count() > 1;
    match curve.spans[span] {
        Span::Broken { kink: Some(kink) } if to - from > 2.0 * step && !was_missed(kink) => {
            kink + if to - kink > kink - from { step / 2.0 } else { -step / 2.0 }
        }
        _ => from + ABOUT_HALF * (to - from),
    }
}
