//! A convex, piecewise linear cost of one quantity, up to a constant.

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Piece {
    pub width: f64,
    pub slope: f64,
}

/// The pieces follow each other from `start`, with rising slopes.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Curve {
    pub start: f64,
    pub pieces: Vec<Piece>,
}

impl Curve {
    pub fn line((low, high): (f64, f64), slope: f64) -> Self {
        Self::sampled((low, high), [], |_| slope)
    }

    /// With `slope` taken in the middle of each piece between the `corners`. Where that falls, the pieces are sorted.
    pub fn sampled(
        (low, high): (f64, f64),
        corners: impl IntoIterator<Item = f64>,
        slope: impl Fn(f64) -> f64,
    ) -> Self {
        let mut points: Vec<f64> = corners.into_iter().filter(|&x| low < x && x < high).chain([low, high]).collect();
        points.sort_by(f64::total_cmp);
        let pieces = points.windows(2).filter(|ends| low < high && ends[0] < ends[1]);
        let pieces = pieces.map(|ends| Piece { width: ends[1] - ends[0], slope: slope((ends[0] + ends[1]) / 2.0) });
        Self { start: low, pieces: pieces.collect() }.sorted()
    }

    /// Free from `from` to `to`, and with these prices for each unit below and above.
    pub fn valley(range: (f64, f64), (from, to): (f64, f64), (below, above): (f64, f64)) -> Self {
        Self::sampled(range, [from, to], |x| if x < from { -below } else { f64::from(x > to) * above })
    }

    pub fn sorted(mut self) -> Self {
        self.pieces.sort_by(|a, b| a.slope.total_cmp(&b.slope));
        self
    }

    pub fn end(&self) -> f64 {
        self.start + self.pieces.iter().map(|piece| piece.width).sum::<f64>()
    }

    /// The least cost of a sum of the two quantities. Pieces whose slopes lie within `resolution` become one.
    pub fn convolved(&self, other: &Self, resolution: f64) -> Self {
        let mut pieces: Vec<Piece> = Vec::with_capacity(self.pieces.len() + other.pieces.len());
        let (mut left, mut right) = (&self.pieces[..], &other.pieces[..]);
        loop {
            let is_left = right.is_empty() || left.first().is_some_and(|piece| piece.slope <= right[0].slope);
            let Some(&next) = (if is_left { &mut left } else { &mut right }).split_off_first() else { break };
            match pieces.last_mut() {
                Some(last) if next.slope - last.slope <= resolution => *last = last.joined(next),
                _ => pieces.push(next),
            }
        }
        Self { start: self.start + other.start, pieces }
    }

    /// From `low` to `high`, with the slopes `−steep` and `steep` where it has none.
    pub fn within(&self, (low, high): (f64, f64), steep: f64) -> Self {
        let (mut pieces, mut from) = (Vec::with_capacity(self.pieces.len() + 2), f64::NEG_INFINITY);
        let mut add = |to: f64, slope: f64| {
            let width = to.min(high) - from.max(low);
            if width > 0.0 {
                pieces.push(Piece { width, slope: slope.clamp(-steep, steep) });
            }
            from = to;
        };
        let mut to = self.start;
        add(to, -steep);
        for piece in &self.pieces {
            to += piece.width;
            add(to, piece.slope);
        }
        add(f64::INFINITY, steep);
        Self { start: low, pieces }
    }

    /// As a cost of `x`, where this one's quantity is `factor · x + offset`.
    pub fn of_argument(mut self, factor: f64, offset: f64) -> Self {
        self.start = (if factor < 0.0 { self.end() } else { self.start } - offset) / factor;
        if factor < 0.0 {
            self.pieces.reverse();
        }
        self.pieces.iter_mut().for_each(|x| *x = Piece { width: x.width / factor.abs(), slope: x.slope * factor });
        self
    }

    pub fn times(mut self, factor: f64) -> Self {
        self.pieces.iter_mut().for_each(|piece| piece.slope *= factor);
        self
    }

    /// The sum with a curve over the same range.
    pub fn plus(&self, other: &Self) -> Self {
        let mut pieces = Vec::with_capacity(self.pieces.len() + other.pieces.len());
        let (mut lefts, mut rights) = (self.pieces.iter().copied(), other.pieces.iter().copied());
        let (mut left, mut right) = (lefts.next(), rights.next());
        while let (Some(a), Some(b)) = (left, right) {
            let width = a.width.min(b.width);
            pieces.push(Piece { width, slope: a.slope + b.slope });
            let rest = |piece: Piece| (piece.width > width).then_some(Piece { width: piece.width - width, ..piece });
            (left, right) = (rest(a).or_else(|| lefts.next()), rest(b).or_else(|| rights.next()));
        }
        Self { start: self.start, pieces }
    }

    /// With at most so many pieces, by joining the neighbours that it changes least to join.
    pub fn coarsened(mut self, most: usize) -> Self {
        let error = |pair: &[Piece]| {
            (pair[1].slope - pair[0].slope) * pair[0].width * pair[1].width / (pair[0].width + pair[1].width)
        };
        self = self.convolved(&Self::default(), 0.0);
        while self.pieces.len() > most {
            let errors = self.pieces.windows(2).map(error).enumerate();
            let Some((k, _)) = errors.min_by(|a, b| a.1.total_cmp(&b.1)) else { break };
            let next = self.pieces.remove(k + 1);
            self.pieces[k] = self.pieces[k].joined(next);
        }
        self
    }
}

impl Piece {
    fn joined(self, next: Self) -> Self {
        let width = self.width + next.width;
        Self { width, slope: self.slope + (next.slope - self.slope) * next.width / width }
    }
}

/// Corners for a smooth cost: close together at `centre`, where the plan is, and wider up to `span` from it.
pub fn around(centre: f64, span: f64) -> impl Iterator<Item = f64> {
    (0..6).map(move |k| span / f64::from(1 << k)).flat_map(move |step| [centre - step, centre + step]).chain([centre])
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    fn cost(curve: &Curve, x: f64) -> f64 {
        let pieces = curve.within((curve.start, x), f64::INFINITY).pieces;
        pieces.iter().map(|piece| piece.width * piece.slope).sum()
    }

    /// Corners at whole numbers, so that a search over those is exact.
    #[test]
    fn a_convolution_is_the_cheapest_split() {
        let mut random = ChaCha8Rng::seed_from_u64(1);
        for _ in 0..50 {
            let [left, right] = [(-3.0, 4.0), (2.0, 7.0)].map(|range| {
                let slopes: [f64; 20] = std::array::from_fn(|_| random.random_range(-2.0..2.0));
                Curve::sampled(range, (-3..8).map(f64::from), |x| slopes[(x + 3.0) as usize])
            });
            let joint = left.convolved(&right, 0.0);
            for sum in -1..=11 {
                let splits = (-3..=4).filter(|x| (2..=7).contains(&(sum - x)));
                let costs = splits.map(|x| cost(&left, x.into()) + cost(&right, (sum - x).into()));
                assert!((cost(&joint, sum.into()) - costs.fold(f64::INFINITY, f64::min)).abs() < 1e-12);
            }
        }
    }
}
