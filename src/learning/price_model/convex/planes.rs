//! Supporting planes of a convex cost `C`, from quotes of its gradient `λ`.
//!
//! Convexity bounds the heights: `C(pⱼ) − C(pᵢ) ≤ λⱼ·(pⱼ − pᵢ)`. The shortest paths `D[i][j]` over these bounds are the
//! tightest that follow, and the mean of `(D[i][j] − D[j][i]) / 2` over `i` is a height for `j` that keeps them all. It
//! puts a step midway between its nearest quotes. A negative cycle means that the quotes are not exactly a convex
//! function's; each price is then allowed the least error that removes it.

use serde::{Deserialize, Serialize};

use crate::learning::price_model::thresholds::{MOST_PLANES, PRICE_ROUNDING, SAME_PURCHASE, WRONG_COST};
use crate::model::vector::{along, distance};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Point {
    pub purchases: Vec<f64>,
    pub prices: Vec<f64>,
    /// The system's cost, up to a constant that holds for one horizon.
    #[serde(skip)]
    pub cost: Option<f64>,
}

/// Typical sizes, both positive.
#[derive(Clone, Copy, Debug)]
pub struct Units {
    /// Of a total purchase.
    pub scale: f64,
    /// Of a price.
    pub level: f64,
}

type Matrix = Vec<Vec<f64>>;

/// The factor by which an allowance grows.
const GROWTH: f64 = 3.0;

#[derive(Clone, Debug, Default)]
pub struct Planes {
    pub points: Vec<Point>,
    /// `rise[i][j]` is the most by which the cost at `j` can exceed that at `i`.
    pub rise: Matrix,
    pub heights: Vec<f64>,
    /// The error of a price that it takes to make the quotes a convex function's.
    pub price_error: f64,
    /// The same for the system's cost.
    cost_error: f64,
}

impl Planes {
    pub fn find(&self, purchases: &[f64], units: Units) -> Option<usize> {
        self.points.iter().position(|point| distance(&point.purchases, purchases) <= SAME_PURCHASE * units.scale)
    }

    /// Call [`Self::bound`] afterwards. A point keeps its index, unless a later one takes its place.
    pub fn add(&mut self, point: Point, units: Units) {
        let apart = |&i: &usize| distance(&self.points[i].purchases, &point.purchases);
        let nearest = || (0..self.points.len()).min_by(|a, b| apart(a).total_cmp(&apart(b)));
        let is_full = self.points.len() >= MOST_PLANES;
        match self.find(&point.purchases, units).or_else(|| nearest().filter(|_| is_full)) {
            Some(index) => self.points[index] = point,
            None => self.points.push(point),
        }
    }

    /// Works out the bounds and heights.
    pub fn bound(&mut self, units: Units) {
        let (points, count) = (&self.points, self.points.len());
        let by_prices = |error: f64| shortest_paths(count, |i, j| edge(&points[i], &points[j], error));
        (self.rise, self.price_error) = relaxed(count, self.price_error.max(PRICE_ROUNDING * units.level), by_prices);
        if let Some(largest) = points.iter().filter_map(|point| point.cost.map(f64::abs)).reduce(f64::max) {
            let told = |i: usize, j: usize| points[j].cost.zip(points[i].cost).map_or(f64::INFINITY, |(j, i)| j - i);
            let by_costs = |error: f64| shortest_paths(count, |i, j| self.rise[i][j].min(told(i, j) + error));
            let rounding = 1e-12 * (largest + units.level * units.scale);
            let (rise, error) = relaxed(count, self.cost_error.max(rounding), by_costs);
            self.cost_error = error;
            if error <= WRONG_COST * units.level * units.scale {
                self.rise = rise;
            }
        }
        self.heights = middle(&self.rise);
    }

    /// The bounds with `old` quotes, if the steps have since moved by `drift` in every purchase, or by as much more as
    /// the present quotes demand. Returns that drift too.
    pub fn bounds_with_old(&self, old: &[Point], drift: f64) -> (Matrix, f64) {
        let (fresh, points) = (self.points.len(), [&self.points[..], old].concat());
        let weight = |i: usize, j: usize, drift: f64| {
            if i < fresh && j < fresh {
                return self.rise[i][j];
            }
            let jump: f64 = points[i].prices.iter().zip(&points[j].prices).map(|(a, b)| (a - b).abs()).sum();
            edge(&points[i], &points[j], self.price_error) + drift * jump
        };
        relaxed(points.len(), drift, |drift| shortest_paths(points.len(), |i, j| weight(i, j, drift)))
    }

    /// With the old planes as low as a drift allows that is well above what the present quotes demand. A plan that one
    /// of them holds then lies just beyond its step, and the quote there brackets the step.
    pub fn with_old(&self, old: &[Point], drift: f64) -> Self {
        let drift = GROWTH * self.bounds_with_old(old, drift / GROWTH).1;
        let (rise, fresh) = (self.bounds_with_old(old, drift).0, 0..self.points.len());
        if fresh.is_empty() {
            return Self { points: old.to_vec(), heights: middle(&rise), ..Self::default() };
        }
        let mut planes = Self { points: self.points.clone(), heights: self.heights.clone(), ..Self::default() };
        for (j, point) in (fresh.end..).zip(old) {
            let lowest = fresh.clone().map(|i| self.heights[i] - rise[j][i]).fold(f64::NEG_INFINITY, f64::max);
            if fresh.clone().all(|i| lowest < self.heights[i] + rise[i][j]) {
                planes.points.push(point.clone());
                planes.heights.push(lowest);
            }
        }
        planes
    }

    /// The least curvature along the total that the system's cost shows between two quotes, if it shows any.
    pub fn least_curvature(&self, units: Units) -> Option<f64> {
        let between = |(i, from): (usize, &Point), to: &Point| {
            let moved = to.purchases.iter().sum::<f64>() - from.purchases.iter().sum::<f64>();
            let above = to.cost? - from.cost? - self.offset(i, &to.purchases);
            (moved.abs() > 1e-3 * units.scale).then(|| (2.0 * above / (moved * moved)).max(0.0))
        };
        let pairs = self.points.iter().enumerate().flat_map(|from| self.points.iter().map(move |to| (from, to)));
        pairs.filter_map(|(from, to)| between(from, to)).reduce(f64::min)
    }

    /// The planes of the cost less `curvature/2 · total²`.
    pub fn straightened(&self, curvature: f64, units: Units) -> Self {
        let less = |point: &Point| {
            let total: f64 = point.purchases.iter().sum();
            Point {
                purchases: point.purchases.clone(),
                prices: point.prices.iter().map(|price| price - curvature * total).collect(),
                cost: point.cost.map(|cost| cost - curvature * total * total / 2.0),
            }
        };
        let mut planes = Self { points: self.points.iter().map(less).collect(), ..self.clone() };
        planes.bound(units);
        planes
    }

    /// Plane `j` at `purchases`, measured from the height of its own point.
    pub fn offset(&self, j: usize, purchases: &[f64]) -> f64 {
        along(&self.points[j].prices, &self.points[j].purchases, purchases)
    }

    /// The quote whose plane is highest at `purchases`. There must be one.
    pub fn highest(&self, purchases: &[f64]) -> usize {
        let values = self.heights.iter().enumerate().map(|(j, height)| (j, height + self.offset(j, purchases)));
        values.max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(j, _)| j)
    }
}

fn edge(from: &Point, to: &Point, price_error: f64) -> f64 {
    along(&to.prices, &from.purchases, &to.purchases) + price_error * distance(&from.purchases, &to.purchases)
}

/// Raises `allowance` until there is no negative cycle.
fn relaxed(count: usize, mut allowance: f64, paths: impl Fn(f64) -> Option<Matrix>) -> (Matrix, f64) {
    for _ in 0..64 {
        if let Some(paths) = paths(allowance) {
            return (paths, allowance);
        }
        allowance *= GROWTH;
    }
    (vec![vec![0.0; count]; count], allowance)
}

/// Floyd and Warshall's algorithm. `None` if there is a negative cycle.
fn shortest_paths(count: usize, weight: impl Fn(usize, usize) -> f64) -> Option<Matrix> {
    let row = |i: usize| (0..count).map(|j| if i == j { 0.0 } else { weight(i, j) }).collect();
    let mut paths: Matrix = (0..count).map(row).collect();
    for via in 0..count {
        let onward = paths[via].clone();
        for (i, row) in paths.iter_mut().enumerate() {
            let first = row[via];
            row.iter_mut().zip(&onward).for_each(|(path, rest)| *path = path.min(first + rest));
            if row[i] < 0.0 {
                return None;
            }
        }
    }
    Some(paths)
}

fn middle(rise: &Matrix) -> Vec<f64> {
    let count = rise.len();
    (0..count).map(|j| (0..count).map(|i| rise[i][j] - rise[j][i]).sum::<f64>() / (2 * count) as f64).collect()
}
