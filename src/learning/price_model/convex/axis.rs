//! One microgrid's price in one slot against its own purchase, while the others keep theirs.
//!
//! The planes' upper envelope tells which quote's piece holds where; the piece gives a line, `λ[h] + (H·(p − pⱼ))[h]`.
//! The boundary between two pieces is known only to lie between their nearest quotes, and where the price does not
//! fall across it. Moving each to one end of that interval gives the cheapest and the dearest bill that the quotes allow.
//! Positions are measured from the present purchase.

use super::curvature::Piece;
use super::market::Market;
use super::planes::{Planes, Units};
use crate::equilibrium::PriceCurve;
use crate::learning::price_model::thresholds::{POOR_FIT, REFUSAL_PENALTY, SAME_LINE, SAME_PURCHASE};
use crate::model::vector::{along, distance, dot, minus, norm};

#[derive(Clone, Copy, PartialEq)]
pub enum Outlook {
    Cheapest,
    Dearest,
}

/// A price, and the others' bill where that counts: each a value at the present purchase and a slope.
#[derive(Clone, Copy)]
struct Line {
    price: (f64, f64),
    others: (f64, f64),
}

impl Line {
    fn at(&self, position: f64) -> f64 {
        self.price.0 + self.price.1 * position
    }

    fn others_at(&self, position: f64) -> f64 {
        self.others.0 + self.others.1 * position
    }
}

/// Where one quote's plane is the highest.
#[derive(Clone, Copy)]
struct Cell {
    quote: usize,
    from: f64,
    to: f64,
    line: Line,
}

#[derive(Clone, Copy)]
struct Boundary {
    low: f64,
    high: f64,
    /// Where to ask so as to narrow it most.
    question: f64,
    /// By how much the bill on its right exceeds that on its left.
    jump: f64,
}

pub struct Axis {
    now: f64,
    total: f64,
    units: Units,
    margin: f64,
    /// With one boundary fewer.
    lines: Vec<Line>,
    boundaries: Vec<Boundary>,
    /// Where the network stops carrying the purchase, below and above.
    limits: [Boundary; 2],
}

/// One slot's quotes, seen from some purchases.
pub struct Slot<'a> {
    market: &'a Market,
    slot: usize,
    planes: &'a Planes,
    pieces: &'a [Piece],
    purchases: Vec<f64>,
    /// Each plane's value at the purchases.
    values: Vec<f64>,
    quoted: Option<usize>,
}

impl<'a> Slot<'a> {
    pub fn new(market: &'a Market, slot: usize, pieces: &'a [Piece], purchases: Vec<f64>) -> Self {
        let planes = &market.blocks[slot].planes;
        let values =
            planes.heights.iter().enumerate().map(|(j, height)| height + planes.offset(j, &purchases)).collect();
        Self { market, slot, planes, pieces, quoted: planes.find(&purchases, market.units), purchases, values }
    }

    pub fn axis(&self, h: usize, counts_others: bool) -> Axis {
        let (now, units) = (self.purchases[h], self.market.units);
        let home = self.quoted.unwrap_or_else(|| self.planes.highest(&self.purchases));
        let [mut below, above] = [-1.0, 1.0].map(|side| self.walk(h, home, side, counts_others));
        below[0].to = above[0].to;
        let cells: Vec<Cell> = below.iter().rev().chain(&above[1..]).copied().collect();
        let runs: Vec<&[Cell]> = cells.chunk_by(|a, b| a.line.price == b.line.price).collect();
        let boundary = |two: &[&[Cell]]| {
            let (left, right) = (two[0][two[0].len() - 1], two[1][0]);
            let (mut from, mut to) = (two[0][0].from, two[1][two[1].len() - 1].to);
            // A quoted purchase lies on the side that it was quoted on.
            match (self.quoted, cells.iter().position(|cell| cell.quote == right.quote)) {
                (Some(_), Some(index)) if index < below.len() => to = to.min(-SAME_PURCHASE * units.scale),
                (Some(_), _) => from = from.max(SAME_PURCHASE * units.scale),
                _ => {}
            }
            self.boundary(h, left, right, (from.min(to), to.max(from)))
        };
        Axis {
            now,
            total: self.purchases.iter().sum(),
            units,
            margin: self.market.margin * self.market.size(),
            boundaries: runs.windows(2).map(boundary).collect(),
            lines: runs.iter().map(|run| run[0].line).collect(),
            limits: [-1.0, 1.0].map(|side| self.limit(h, side)),
        }
    }

    /// The cells from the present purchase to one side. One whose line hardly differs keeps the line before it.
    fn walk(&self, h: usize, home: usize, side: f64, counts_others: bool) -> Vec<Cell> {
        let (units, (low, high)) = (self.market.units, self.market.reach.ranges[self.slot][h]);
        let end = side * (if side > 0.0 { high } else { low } - self.purchases[h]);
        let end = end.max(0.0) + 0.2 * (high - low) + self.market.margin * units.scale;
        let slope = |j: usize| side * self.planes.points[j].prices[h];
        let (mut cells, mut quote, mut start, mut line_start) = (Vec::<Cell>::new(), home, 0.0, 0.0);
        loop {
            let overtakes = |j: usize| (j, (self.values[quote] - self.values[j]) / (slope(j) - slope(quote)));
            let steeper = (0..self.values.len()).filter(|&j| slope(j) > slope(quote) + self.planes.price_error);
            let next = steeper.map(overtakes).filter(|next| next.1 < end).min_by(|a, b| a.1.total_cmp(&b.1));
            let stop = next.map_or(end, |next| next.1.max(start));
            let mut line = self.line(h, quote, counts_others);
            let is_close = |kept: &Line, at: f64| {
                let allowed = 1e-6 * units.level + SAME_LINE * kept.price.1 * (at - line_start);
                (kept.at(side * at) - line.at(side * at)).abs() <= allowed
            };
            match cells.last() {
                Some(last) if is_close(&last.line, start) && is_close(&last.line, stop) => line = last.line,
                _ => line_start = start,
            }
            let (from, to) = if side > 0.0 { (start, stop) } else { (-stop, -start) };
            cells.push(Cell { quote, from, to, line });
            let Some((next, _)) = next else { return cells };
            (quote, start) = (next, stop);
        }
    }

    fn prices(&self, quote: usize, purchases: &[f64]) -> Vec<f64> {
        self.pieces[quote].prices(&self.planes.points[quote], purchases)
    }

    fn line(&self, h: usize, quote: usize, counts_others: bool) -> Line {
        let (prices, hessian) = (self.prices(quote, &self.purchases), &self.pieces[quote].hessian);
        let others = (0..prices.len()).filter(|&k| counts_others && k != h);
        let add = |sum: (f64, f64), k: usize| {
            (sum.0 + self.purchases[k] * prices[k], sum.1 + self.purchases[k] * hessian.entry(k, h))
        };
        Line { price: (prices[h], hessian.entry(h, h)), others: others.fold((0.0, 0.0), add) }
    }

    fn boundary(&self, h: usize, left: Cell, right: Cell, (from, to): (f64, f64)) -> Boundary {
        let mut point = self.purchases.clone();
        point[h] += left.to;
        let rise = |at: f64| right.line.at(at) - left.line.at(at);
        let (by_heights, bending) = self.between_heights(h, left.quote, right.quote, &point);
        let (mut low, mut high) = self.between_quotes(h, left.quote, right.quote, &point).unwrap_or(by_heights);
        let widening = 2.0 * bending / rise(left.to).abs().max(f64::MIN_POSITIVE);
        let both = (low.max(by_heights.0 - widening), high.min(by_heights.1 + widening));
        if both.0 <= both.1 {
            (low, high) = both;
        }
        let margin = self.market.margin * self.market.size();
        (low, high) = ((low - margin).max(from).min(to), (high + margin).min(to).max(from));
        let mut question = low.midpoint(high);
        // Lines that cross may meet at a kink. A quote close beside it tells that from a step.
        let steepening = right.line.price.1 - left.line.price.1;
        let crossing = (-rise(0.0) / steepening).max(from).min(to);
        if steepening > 0.0 && crossing >= low {
            (low, high) = (crossing, high.max(crossing));
            question = low + 0.04 * (high - low);
        } else if steepening < 0.0 && crossing <= high {
            (low, high) = (low.min(crossing), crossing);
            question = high - 0.04 * (high - low);
        }
        let middle = low.midpoint(high);
        let jump =
            rise(middle) * (self.purchases[h] + middle) + right.line.others_at(middle) - left.line.others_at(middle);
        Boundary { low, high, question, jump }
    }

    /// Where the two planes can meet within the bounds on their heights, and how far curvature lifts the cost off them.
    fn between_heights(&self, h: usize, i: usize, j: usize, point: &[f64]) -> ((f64, f64), f64) {
        let Planes { points, rise, .. } = self.planes;
        let level = self.planes.offset(i, &self.purchases) - self.planes.offset(j, &self.purchases);
        let meeting = |higher: f64| (level - higher) / (points[j].prices[h] - points[i].prices[h]);
        let bending = |k: usize| {
            let step = minus(point, &points[k].purchases);
            dot(&step, &self.pieces[k].hessian.times(&step)) / 2.0
        };
        ((meeting(rise[i][j]), meeting(-rise[j][i])), bending(i) + bending(j))
    }

    /// The nearest quotes of the two pieces, carried to the axis along their boundary. Its normal is the jump of the
    /// prices, or at a kink the jump of their slopes.
    fn between_quotes(&self, h: usize, i: usize, j: usize, point: &[f64]) -> Option<(f64, f64)> {
        let jump = |shift: f64| {
            let mut point = point.to_vec();
            point[h] += shift * self.market.size();
            minus(&self.prices(j, &point), &self.prices(i, &point))
        };
        let normal = [-0.01, 0.01].map(jump).into_iter().max_by(|a, b| a[h].abs().total_cmp(&b[h].abs()))?;
        let tilt =
            2.0 * self.pieces[i].misfit.max(self.pieces[j].misfit).min(POOR_FIT) * norm(&normal) / normal[h].abs();
        let nearest = |quote: usize, side: f64| {
            let carried = |&k: &usize| {
                let mut aside = self.planes.points[k].purchases.clone();
                let position = along(&normal, &self.purchases, &aside) / normal[h];
                aside[h] = self.purchases[h];
                side * position + tilt * distance(&aside, &self.purchases)
            };
            side * self.pieces[quote].members.iter().map(carried).fold(f64::INFINITY, f64::min)
        };
        Some((nearest(i, -1.0), nearest(j, 1.0))).filter(|(low, high)| low <= high && (high - low).is_finite())
    }

    fn limit(&self, h: usize, side: f64) -> Boundary {
        let cuts = self.market.carried[self.slot].0.cuts.iter().filter(|cut| side * cut.normal[h] > 1e-6);
        let (sure, possible) = cuts.fold((f64::INFINITY, f64::INFINITY), |(sure, possible), cut| {
            let room = |bound: f64| (bound - dot(&cut.normal, &self.purchases)) / cut.normal[h].abs();
            (sure.min(room(cut.priced)), possible.min(room(cut.refused)))
        });
        let margin = SAME_PURCHASE * self.market.units.scale;
        let (sure, possible) = (side * (sure + margin), side * (possible - margin));
        let (low, high) = (sure.min(possible), sure.max(possible));
        Boundary { low, high, question: low.midpoint(high), jump: side * f64::INFINITY }
    }
}

impl Boundary {
    fn position(&self, outlook: Outlook) -> f64 {
        if (self.jump > 0.0) == (outlook == Outlook::Cheapest) { self.high } else { self.low }
    }
}

impl Axis {
    /// With the present total.
    pub fn curve(&self, outlook: Outlook) -> (Curve<'_>, f64) {
        let mut corners: Vec<f64> = self.boundaries.iter().map(|boundary| boundary.position(outlook)).collect();
        // Where two intervals overlap, the boundary nearer to the present purchase stands.
        let first_above = corners.iter().position(|&corner| corner >= 0.0).unwrap_or(corners.len());
        (first_above + 1..corners.len()).for_each(|k| corners[k] = corners[k].max(corners[k - 1]));
        (1..first_above).rev().for_each(|k| corners[k - 1] = corners[k - 1].min(corners[k]));
        (Curve { axis: self, corners, carried: self.limits.map(|limit| limit.position(outlook)) }, self.total)
    }

    /// By how much the quotes leave the present bill open.
    pub fn uncertainty(&self) -> f64 {
        let [cheapest, dearest] = [Outlook::Cheapest, Outlook::Dearest].map(|outlook| {
            let (curve, total) = self.curve(outlook);
            curve.price(total) * self.now + curve.others_bill(total)
        });
        (dearest - cheapest).max(0.0)
    }

    /// If `purchase` lies where a boundary might: the purchase to ask about, and the money an hour that is at stake.
    pub fn question(&self, purchase: f64) -> Option<(f64, f64)> {
        let (position, reach) = (purchase - self.now, 3.0 * self.margin);
        let all = self.boundaries.iter().chain(&self.limits);
        let open = all.filter(|at| at.high - at.low > reach && (at.low - reach..=at.high + reach).contains(&position));
        let stakes =
            open.map(|at| (self.now + at.question, (2.0 * at.jump.abs()).min((at.high - at.low) * self.units.level)));
        stakes.max_by(|a, b| a.1.total_cmp(&b.1))
    }
}

/// An axis with its boundaries placed.
pub struct Curve<'a> {
    axis: &'a Axis,
    corners: Vec<f64>,
    carried: [f64; 2],
}

impl Curve<'_> {
    fn line(&self, position: f64) -> &Line {
        &self.axis.lines[self.corners.partition_point(|&corner| corner < position)]
    }
}

impl PriceCurve for Curve<'_> {
    fn price(&self, total: f64) -> f64 {
        self.line(total - self.axis.total).at(total - self.axis.total)
    }

    /// With a penalty on what the network does not carry.
    fn others_bill(&self, total: f64) -> f64 {
        let position = total - self.axis.total;
        let excess = (self.carried[0] - position).max(0.0) + (position - self.carried[1]).max(0.0);
        self.line(position).others_at(position) + REFUSAL_PENALTY * self.axis.units.level * excess
    }

    fn corners(&self) -> impl Iterator<Item = f64> {
        let mut corners: Vec<f64> =
            self.corners.iter().chain(&self.carried).copied().filter(|at| at.is_finite()).collect();
        corners.sort_by(f64::total_cmp);
        corners.dedup();
        corners.into_iter().map(|corner| corner + self.axis.total)
    }
}
