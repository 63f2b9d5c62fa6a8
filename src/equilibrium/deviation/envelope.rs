//! The greatest convex function under a bill, and where to cut the bill so that its halves lie nearer to theirs.
//!
//! The convex envelope is `sup (w·p + min (B(q) − w·q))` over the slopes `w`: parts of the bill, joined by their common
//! tangents.

use super::bill::Bill;
use crate::dispatch::Parabola;

const BISECTIONS: usize = 64;

pub struct Envelope {
    pub bill: Bill,
    /// Parts of the bill's parabolas and straight bridges between them, without gaps.
    pub floor: Bill,
}

impl Envelope {
    pub fn new(bill: Bill) -> Self {
        // The parabolas that are cheapest as the value of a unit rises, each with the worth from which it is.
        let mut winners: Vec<(Parabola, f64)> = Vec::new();
        for parabola in bill.0.iter().map(Parabola::convex) {
            let mut from_worth = f64::NEG_INFINITY;
            while let Some((last, since)) = winners.last() {
                from_worth = common_tangent(last, &parabola);
                if from_worth > *since || winners.len() == 1 {
                    break;
                }
                winners.pop();
            }
            winners.push((parabola, from_worth));
        }
        let mut floor = Vec::new();
        for (index, (parabola, since)) in winners.iter().enumerate() {
            let next = winners.get(index + 1);
            let until = next.map_or(f64::INFINITY, |(_, worth)| *worth);
            let (from, to) = (parabola.cheapest(*since), parabola.cheapest(until));
            floor.push(parabola.part(from, to));
            floor.extend(next.map(|(next, _)| Parabola {
                from: to,
                to: next.cheapest(until),
                value: parabola.at(to),
                slope: until,
                curvature: 0.0,
            }));
        }
        let first = floor[0];
        floor.retain(|piece| piece.to > piece.from);
        floor.extend(floor.is_empty().then_some(first));
        Self { bill, floor: Bill(floor) }
    }

    pub fn at(&self, purchase: f64) -> f64 {
        self.floor.around(purchase).at(purchase)
    }

    /// The bill to the left and right of its highest point over the bridge at `purchase`, if that is over `least`.
    pub fn cut(&self, purchase: f64, least: f64) -> Option<[Bill; 2]> {
        let (bridge, parabolas) = (self.floor.around(purchase), &self.bill.0);
        let height = |parabola: &Parabola, at: f64| parabola.at(at) - bridge.at(at);
        let own = parabolas.partition_point(|parabola| parabola.to < purchase);
        if let Some(hump) = parabolas.get(own).filter(|hump| hump.from < purchase)
            && hump.at(purchase) - hump.convex().at(purchase) > least.max(height(hump, purchase) / 2.0)
        {
            let (left, right) = ([hump.part(hump.from, purchase)], [hump.part(purchase, hump.to)]);
            return Some([[&parabolas[..own], &left].concat(), [&right, &parabolas[own + 1..]].concat()].map(Bill));
        }
        let joints = parabolas.iter().zip(&parabolas[1..]).enumerate();
        let spanned = joints.filter(|(_, (left, right))| bridge.from <= left.to && right.from <= bridge.to);
        let heights =
            spanned.map(|(index, (left, right))| (index, height(left, left.to).max(height(right, right.from))));
        let (index, _) = heights.filter(|(_, height)| *height > least / 2.0).max_by(|a, b| a.1.total_cmp(&b.1))?;
        Some([&parabolas[..=index], &parabolas[index + 1..]].map(|half| Bill(half.into())))
    }
}

/// The value of a unit at which two convex parabolas are equally cheap.
fn common_tangent(left: &Parabola, right: &Parabola) -> f64 {
    let across = (right.from > left.to).then(|| (right.value - left.at(left.to)) / (right.from - left.to));
    let slopes = [left.slope, left.slope_at(left.to), right.slope, right.slope_at(right.to)].into_iter().chain(across);
    let (mut low, mut high) =
        slopes.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), slope| (slope.min(low), slope.max(high)));
    for _ in 0..BISECTIONS {
        let worth = low.midpoint(high);
        let (near, far) = (left.cheapest(worth), right.cheapest(worth));
        *(if right.at(far) - left.at(near) >= worth * (far - near) { &mut low } else { &mut high }) = worth;
    }
    low
}
