//! What is publicly known of the market in one slot: its slope as a function of its price, and the total purchase.
//!
//! At a corner of the market the slope jumps while the price stands still. So a signal is found by its *level*
//! `price + mean purchase · slope`: the mean microgrid's marginal bill, which moves on through a corner.

#[derive(Clone, Copy, Default)]
pub struct Point {
    pub price: f64,
    pub slope: f64,
}

#[derive(Clone)]
pub struct PriceCurve {
    participants: f64,
    /// Measurements, with falling prices taken as flat. Both their prices and their levels rise.
    points: Vec<Point>,
    /// The last measurement, as it was.
    measured: Point,
    /// The total purchase at that price. A flat price hides it.
    total: Option<f64>,
    /// Whether a point is from an earlier horizon. It goes with the next measurement, so no proof rests on it.
    has_suggestion: bool,
}

impl PriceCurve {
    pub fn new(participants: f64, first: Point) -> Self {
        let mut slot = Self { participants, points: Vec::new(), measured: first, total: None, has_suggestion: false };
        slot.add(first);
        slot
    }

    pub fn add(&mut self, point: Point) {
        let last = std::mem::replace(&mut self.measured, point);
        if std::mem::take(&mut self.has_suggestion) {
            self.points.retain(|known| known.price == last.price);
        }
        if last.slope * point.slope > 0.0 {
            self.total = self.total.map(|total| total + (point.price - last.price) / last.slope.midpoint(point.slope));
        }
        self.keep_in_order();
    }

    /// Takes the rise of `price` when all bids grow in proportion: the slope times the total.
    pub fn size(&mut self, price: f64, markup: f64) {
        if self.measured.slope != 0.0 {
            self.total = Some((markup + self.measured.price - price) / self.measured.slope);
            self.keep_in_order();
        }
    }

    /// Adds a point that may be out of date, unless it contradicts the last measurement.
    pub fn suggest(&mut self, point: Point) {
        self.points.insert(self.points.partition_point(|known| known.price < point.price), point);
        self.has_suggestion = true;
        self.keep_in_order();
    }

    pub fn is_falling(&self) -> bool {
        self.measured.slope < 0.0
    }

    /// Whether the price has a slope by which it could show the total, and has not yet done so.
    pub fn is_unsized(&self) -> bool {
        self.total.is_none() && self.measured.slope != 0.0
    }

    /// The total purchase at a price near the last measurement.
    pub fn total_at(&self, price: f64) -> Option<f64> {
        let Point { price: from, slope } = self.measured;
        self.total.filter(|_| slope != 0.0).map(|total| total + (price - from) / slope)
    }

    pub fn markup_at(&self, price: f64) -> f64 {
        self.total_at(price).map_or(0.0, |total| total * self.measured.slope)
    }

    pub fn mean_purchase(&self) -> f64 {
        self.total.unwrap_or(0.0) / self.participants
    }

    pub fn level(&self, point: Point) -> f64 {
        point.price + self.mean_purchase() * point.slope
    }

    /// The signal at `level`. Beyond the measurements, the slope stays as it was last seen.
    pub fn at(&self, level: f64) -> Point {
        let next = self.points.partition_point(|&point| self.level(point) <= level);
        let slope = match (self.points[..next].last(), self.points.get(next)) {
            (Some(&low), Some(&high)) => {
                low.slope + (high.slope - low.slope) * (level - self.level(low)) / (self.level(high) - self.level(low))
            }
            (low, high) => low.or(high).map_or(0.0, |point| point.slope),
        };
        Point { price: level - self.mean_purchase() * slope, slope }
    }

    /// Puts the last measurement among the points, and drops those that contradict a point nearer to it.
    fn keep_in_order(&mut self) {
        let newest = Point { slope: self.measured.slope.max(0.0), ..self.measured };
        let outward = |kept: &mut Vec<Point>, side: f64, point: Point| {
            let inner = kept.last().copied().unwrap_or(newest);
            if side * (point.price - inner.price) > 0.0 && side * (self.level(point) - self.level(inner)) > 0.0 {
                kept.push(point);
            }
        };
        let (mut below, mut above) = (Vec::new(), Vec::new());
        self.points.iter().rev().for_each(|&point| outward(&mut below, -1.0, point));
        self.points.iter().for_each(|&point| outward(&mut above, 1.0, point));
        self.points = below.into_iter().rev().chain([newest]).chain(above).collect();
    }
}
