//! Costs that bend, as polylines that lie nowhere above them.
//!
//! A convex parabola gives way to its tangents, and a concave one to its chords. Both are exact at the given points.
//! Where the polyline is not convex, a 0/1 variable `y` for each convex stretch says which holds the value:
//!
//! ```text
//! x = Σ λ·corner      cost = Σ λ·height      Σ λ = y over each stretch      Σ y = 1
//! ```

use crate::dispatch::parabola::Parabola;
use crate::numerics::milp::{Choice, Either, Milp};

/// Each tangent is at least this many times as far from the centre as the last.
const SPREAD: f64 = 1.6;
const MOST_TANGENTS: usize = 12;

type Point = (f64, f64);

/// The cost of one column.
pub struct Curve {
    pub column: usize,
    pub slot: usize,
    /// In rising order.
    pub pieces: Vec<Parabola>,
    /// Where the polyline must be exact.
    pub points: Vec<f64>,
}

impl Curve {
    fn piece(&self, x: f64) -> &Parabola {
        let distance = |piece: &Parabola| (piece.from - x).max(x - piece.to);
        self.pieces.iter().reduce(|a, b| if distance(b) < distance(a) { b } else { a }).expect("a curve has a piece")
    }

    pub fn at(&self, x: f64) -> f64 {
        self.piece(x).at(x)
    }

    /// Makes it exact at `centre`, and right to about `error` near it.
    pub fn refine(&mut self, centre: f64, error: f64, tangents: usize) {
        self.points.push(centre);
        let curvature = self.pieces.iter().fold(0.0, |most, piece| piece.curvature.max(most));
        let width = self.pieces[self.pieces.len() - 1].to - self.pieces[0].from;
        let nearest = (8.0 * error / curvature).sqrt();
        let (mut step, spread) = (nearest, (width / nearest).powf(1.0 / MOST_TANGENTS as f64).max(SPREAD));
        for _ in (0..tangents.min(MOST_TANGENTS)).filter(|_| curvature > 0.0) {
            self.points.extend([centre - step, centre + step]);
            step = (step * spread).max(step + nearest);
        }
        self.points.sort_by(f64::total_cmp);
        self.points.dedup_by(|next, kept| *next - *kept < 1e-7);
    }

    /// The corners of each piece's polyline.
    fn corners(&self, piece: &Parabola) -> Vec<Point> {
        let inner = self.points.iter().copied().filter(|&x| piece.curvature != 0.0 && piece.from < x && x < piece.to);
        let touching: Vec<_> = [piece.from].into_iter().chain(inner).chain([piece.to]).collect();
        if piece.curvature <= 0.0 {
            return touching.into_iter().map(|x| (x, piece.at(x))).collect();
        }
        // Two tangents of a parabola meet half way.
        let meeting = |two: &[f64]| {
            (two[0].midpoint(two[1]), piece.at(two[0]) + piece.slope_at(two[0]) * (two[1] - two[0]) / 2.0)
        };
        let [first, last] = [piece.from, piece.to].map(|x| [(x, piece.at(x))]);
        first.into_iter().chain(touching.windows(2).map(meeting)).chain(last).collect()
    }

    /// The polyline's convex stretches. A dent of less than `error` is bridged.
    fn stretches(&self, error: f64) -> Vec<Vec<Point>> {
        let mut stretches: Vec<Vec<Point>> = vec![Vec::new()];
        let mut members: Vec<Point> = Vec::new();
        for (k, next) in self.pieces.iter().flat_map(|piece| self.corners(piece).into_iter().enumerate()) {
            let hull = stretches.last_mut().expect("there is always one");
            let above =
                |(x, y): Point, (from, height): Point| y - height - (next.1 - height) * (x - from) / (next.0 - from);
            if let Some(last) =
                hull.last_mut().filter(|last| next.0 - last.0 < 1e-12 && (next.1 - last.1).abs() <= error)
            {
                last.1 = last.1.min(next.1);
                continue;
            }
            let kept = (1..hull.len()).rev().find(|&i| above(hull[i], hull[i - 1]) < 0.0).unwrap_or(0);
            let is_convex = hull.get(kept).is_none_or(|&foot| {
                let mut bridged = members.iter().rev().take_while(|point| point.0 > foot.0);
                next.0 - hull[hull.len() - 1].0 >= 1e-12 && bridged.all(|&point| above(point, foot) <= error)
            });
            // Between two pieces the cost may jump.
            let jumps =
                k == 0 && hull.last().is_some_and(|last| (next.1 - last.1).abs() > error.max(1e3 * (next.0 - last.0)));
            if is_convex && !jumps {
                hull.truncate(kept + 1);
                hull.push(next);
            } else {
                members.drain(..members.len() - usize::from(k > 0));
                stretches.push(members.iter().copied().chain([next]).collect());
            }
            members.push(next);
        }
        stretches
    }

    /// Adds its cost to `milp`, and to `start` the values of the new columns, of which only the 0/1 ones matter.
    pub fn add_to(&self, milp: &mut Milp, error: f64, start: &mut Vec<f64>) {
        let (stretches, mut terms) = (self.stretches(error), vec![(self.column, -1.0)]);
        if let [corners] = &stretches[..] {
            for two in corners.windows(2) {
                let (width, rise) = (two[1].0 - two[0].0, two[1].1 - two[0].1);
                terms.push((milp.add_column((0.0, width), rise / width, false), 1.0));
            }
            milp.offset += corners[0].1;
            milp.add_row(terms, -corners[0].0, -corners[0].0);
            return start.resize(milp.columns.len(), 0.0);
        }
        let (now, mut chosen, mut nearest) = (start[self.column], Vec::new(), (f64::INFINITY, 0));
        for corners in stretches {
            let y = milp.add_column((0.0, 1.0), 0.0, true);
            let mut weights = vec![(y, -1.0)];
            for &(x, height) in &corners {
                let weight = milp.add_column((0.0, 1.0), height, false);
                weights.push((weight, 1.0));
                terms.push((weight, x));
            }
            milp.add_row(weights, 0.0, 0.0);
            milp.choices.push(Choice { series: y, slot: self.slot, either: Either::Binary(y) });
            chosen.push((y, 1.0));
            let distance = (corners[0].0 - now).max(now - corners[corners.len() - 1].0);
            nearest = if distance < nearest.0 { (distance, y) } else { nearest };
        }
        milp.add_row(chosen, 1.0, 1.0);
        milp.add_row(terms, 0.0, 0.0);
        start.resize(milp.columns.len(), 0.0);
        start[nearest.1] = 1.0;
    }
}
