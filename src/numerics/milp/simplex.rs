//! The dual simplex method for a linear program whose variables are all bounded.
//!
//! ```text
//! minimise c·x   subject to   A·x + s = 0,   low ≤ (x, s) ≤ high
//! ```
//!
//! Any basis is dual feasible once each non-basic variable is at the bound that its reduced cost `d = c − AᵀB⁻ᵀc_B`
//! favours. So there is no first phase, any basis is a warm start, and the objective is a lower bound at every step.
//! The leaving row is chosen by dual steepest edge, and the entering column by a bound-flipping ratio test.

use super::factor::{Factor, Sparse, TINY};
use super::model::{FEASIBLE, Milp, UNREACHABLE};

/// A reduced cost may have the wrong sign by this much, if that gives a larger pivot.
const DUAL_SLACK: f64 = 1e-10;
const LEAST_PIVOT: f64 = 1e-9;
const MOST_UPDATES: usize = 50;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Basic,
    Low,
    High,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Optimal,
    /// Infeasible, or no cheaper than the cutoff.
    CutOff,
    OutOfSteps,
}

/// A basic solution. Lists run over the columns and then the slacks.
#[derive(Clone, Debug, Default)]
pub struct Vertex {
    pub status: Vec<Status>,
    pub values: Vec<f64>,
    pub reduced: Vec<f64>,
    /// The basic variable of each row.
    pub basic: Vec<usize>,
    /// The squared norm of each basic variable's row of the inverse.
    weights: Vec<f64>,
    pub objective: f64,
}

#[derive(Clone, Debug, Default)]
pub struct Simplex {
    pub vertex: Vertex,
    pub bounds: Vec<(f64, f64)>,
    /// The entries that have been visited, roughly: a measure of time that is the same on every run.
    pub work: usize,
    costs: Vec<f64>,
    offset: f64,
    rows: Sparse,
    columns: Sparse,
    factor: Factor,
    /// By row, and zero between steps: the pivot row of the inverse, the entering column, and the effect of moves.
    inverse_row: Vec<f64>,
    entering: Vec<f64>,
    moved: Vec<f64>,
    has_moved: bool,
    /// By variable, and zero between steps.
    sums: Vec<f64>,
    touched: Vec<usize>,
    pivot_row: Vec<(usize, f64)>,
    pivot_column: Vec<(usize, f64)>,
    /// Variables with the size of their pivot and their ratio.
    breakpoints: Vec<(usize, f64, f64)>,
    saved: Vertex,
}

impl Simplex {
    /// `status` has as many basic variables as there are rows.
    pub fn new(milp: &Milp, status: &[Status]) -> Self {
        let (n, m, mut rows) = (milp.columns.len(), milp.rows.len(), Sparse::default());
        milp.rows.iter().for_each(|row| rows.push(row.terms.iter().copied()));
        let mut columns = rows.transposed(n);
        (0..m).for_each(|i| columns.push([(i, 1.0)]));
        let slacks = milp.rows.iter().map(|row| {
            let (least, most) = row.reach(&milp.columns);
            let low = if row.high.is_finite() { row.high } else { most.max(row.low) + 1.0 };
            (-low, if row.low.is_finite() { -row.low } else { 1.0 - least.min(row.high) })
        });
        let mut simplex = Self {
            bounds: milp.columns.iter().map(|x| (x.low, x.high)).chain(slacks).collect(),
            costs: milp.columns.iter().map(|x| x.cost).chain(vec![0.0; m]).collect(),
            offset: milp.offset,
            rows,
            columns,
            inverse_row: vec![0.0; m],
            entering: vec![0.0; m],
            moved: vec![0.0; m],
            sums: vec![0.0; n + m],
            ..Self::default()
        };
        simplex.vertex.weights = vec![1.0; n + m];
        simplex.load(status);
        simplex
    }

    pub fn load(&mut self, status: &[Status]) {
        self.vertex.status.clear();
        self.vertex.status.extend(status);
        self.vertex.weights.fill(1.0);
        self.refactor();
    }

    fn structurals(&self) -> usize {
        self.costs.len() - self.moved.len()
    }

    /// Factors the basis, and computes the vertex from it afresh.
    fn refactor(&mut self) {
        crate::cancel::check();
        let (n, m, vertex) = (self.structurals(), self.moved.len(), &mut self.vertex);
        let basic: Vec<_> = (0..n).filter(|&j| vertex.status[j] == Status::Basic).collect();
        let mut open: Vec<_> = vertex.status[n..].iter().map(|status| *status != Status::Basic).collect();
        let (factor, placed) = Factor::new(&self.columns, &basic, &mut open);
        vertex.basic.clear();
        vertex.basic.extend(n..n + m);
        for (j, row) in basic.into_iter().zip(placed) {
            match row {
                Some(row) => vertex.basic[row] = j,
                None => vertex.status[j] = Status::Low,
            }
        }
        (0..m).filter(|&i| open[i]).for_each(|i| vertex.status[n + i] = Status::Basic);
        let mut duals: Vec<_> = vertex.basic.iter().map(|&j| self.costs[j]).collect();
        factor.solve_transposed(&mut duals);
        vertex.values.resize(n + m, 0.0);
        vertex.reduced.resize(n + m, 0.0);
        self.moved.fill(0.0);
        for j in 0..n + m {
            vertex.reduced[j] = 0.0;
            if vertex.status[j] == Status::Basic {
                continue;
            }
            let column = self.columns.line(j);
            let reduced = column.iter().fold(self.costs[j], |sum, &(i, entry)| sum - entry * duals[i]);
            if reduced.abs() > 10.0 * DUAL_SLACK {
                vertex.status[j] = if reduced > 0.0 { Status::Low } else { Status::High };
            }
            let value = if vertex.status[j] == Status::Low { self.bounds[j].0 } else { self.bounds[j].1 };
            (vertex.reduced[j], vertex.values[j]) = (reduced, value);
            if value != 0.0 {
                column.iter().for_each(|&(i, entry)| self.moved[i] -= entry * value);
            }
        }
        factor.solve(&mut self.moved);
        vertex.basic.iter().zip(&mut self.moved).for_each(|(&j, value)| vertex.values[j] = std::mem::take(value));
        vertex.objective = self.offset + self.costs.iter().zip(&vertex.values).map(|(c, x)| c * x).sum::<f64>();
        self.work += 20 * m + 10 * factor.size().0 + self.columns.size();
        (self.factor, self.has_moved) = (factor, false);
    }

    /// Narrows a variable's bounds. To widen them, set `bounds` and [`Self::load`] a basis.
    pub fn narrow(&mut self, j: usize, (low, high): (f64, f64)) {
        self.bounds[j] = (low, high);
        if self.vertex.status[j] != Status::Basic {
            self.put(j, self.vertex.status[j]);
        }
    }

    /// Moves a non-basic variable to a bound. The basic ones follow in [`Self::follow_moves`].
    fn put(&mut self, j: usize, status: Status) {
        let value = if status == Status::Low { self.bounds[j].0 } else { self.bounds[j].1 };
        let change = value - std::mem::replace(&mut self.vertex.values[j], value);
        self.vertex.status[j] = status;
        if change != 0.0 {
            self.vertex.objective += change * self.vertex.reduced[j];
            self.columns.line(j).iter().for_each(|&(i, entry)| self.moved[i] += entry * change);
            self.has_moved = true;
        }
    }

    fn follow_moves(&mut self) {
        if std::mem::take(&mut self.has_moved) {
            self.factor.solve(&mut self.moved);
            let Vertex { basic, values, .. } = &mut self.vertex;
            basic.iter().zip(&mut self.moved).for_each(|(&j, change)| values[j] -= std::mem::take(change));
        }
    }

    pub fn solve(&mut self, cutoff: f64) -> End {
        for _ in 0..20 * self.costs.len() + 100 {
            let (factors, updates) = self.factor.size();
            if self.factor.updates() >= MOST_UPDATES || updates > 3 * (factors + self.moved.len()) {
                self.refactor();
            }
            match self.step(cutoff) {
                Some(End::OutOfSteps) if self.factor.updates() > 0 => self.refactor(),
                Some(end) => return end,
                None => {}
            }
        }
        End::OutOfSteps
    }

    /// A lower bound on the objective with `j` within `bounds`, after at most so many steps. Changes nothing.
    pub fn probe(&mut self, j: usize, bounds: (f64, f64), steps: usize, cutoff: f64) -> f64 {
        self.follow_moves();
        let (before, updates) = (self.bounds[j], self.factor.updates());
        let (saved, vertex) = (&mut self.saved, &self.vertex);
        saved.status.clone_from(&vertex.status);
        saved.values.clone_from(&vertex.values);
        saved.reduced.clone_from(&vertex.reduced);
        saved.basic.clone_from(&vertex.basic);
        saved.weights.clone_from(&vertex.weights);
        saved.objective = vertex.objective;
        self.narrow(j, bounds);
        let end = (0..steps).find_map(|_| self.step(cutoff));
        let bound = if end == Some(End::CutOff) { f64::INFINITY } else { self.vertex.objective };
        self.follow_moves();
        std::mem::swap(&mut self.saved, &mut self.vertex);
        self.factor.undo_updates(updates);
        self.bounds[j] = before;
        bound
    }

    /// The non-basic variables' factors in the equation of the basic variable of `row`: `x + Σ factor·y = 0`.
    pub fn tableau_row(&mut self, row: usize) -> &[(usize, f64)] {
        self.price(row);
        self.inverse_row.fill(0.0);
        &self.pivot_row
    }

    /// Sets `inverse_row` and `pivot_row`, and returns the squared norm of the first.
    fn price(&mut self, row: usize) -> f64 {
        let (n, mut norm, status) = (self.structurals(), 0.0, &self.vertex.status);
        self.inverse_row[row] = 1.0;
        self.factor.solve_transposed(&mut self.inverse_row);
        self.pivot_row.clear();
        for (i, &value) in self.inverse_row.iter().enumerate().filter(|entry| entry.1.abs() > TINY) {
            norm += value * value;
            if status[n + i] != Status::Basic {
                self.pivot_row.push((n + i, value));
            }
            self.work += 2 * self.rows.line(i).len();
            for &(j, entry) in self.rows.line(i) {
                if self.sums[j] == 0.0 {
                    self.touched.push(j);
                }
                self.sums[j] += entry * value;
            }
        }
        for j in self.touched.drain(..) {
            let sum = std::mem::take(&mut self.sums[j]);
            if sum.abs() > TINY && status[j] != Status::Basic {
                self.pivot_row.push((j, sum));
            }
        }
        norm
    }

    /// The row whose basic variable is furthest outside its bounds, with how far over (or, negative, under).
    fn leaving(&self) -> Option<(usize, f64)> {
        let (mut best, mut most) = (None, 0.0);
        for (row, &j) in self.vertex.basic.iter().enumerate() {
            let (value, (low, high)) = (self.vertex.values[j], self.bounds[j]);
            if value < low - FEASIBLE || value > high + FEASIBLE {
                let excess = if value < low { value - low } else { value - high };
                if excess * excess > most * self.vertex.weights[j] {
                    (best, most) = (Some((row, excess)), excess * excess / self.vertex.weights[j]);
                }
            }
        }
        best
    }

    /// Flips the variables whose whole range does not remove `excess`, and returns the one that enters, or else what
    /// is left of the excess.
    fn ratio_test(&mut self, excess: f64) -> Result<usize, f64> {
        let mut points = std::mem::take(&mut self.breakpoints);
        points.clear();
        for &(j, factor) in &self.pivot_row {
            let side = if self.vertex.status[j] == Status::Low { 1.0 } else { -1.0 };
            let size = side * factor * excess.signum();
            if size > LEAST_PIVOT && self.bounds[j].0 < self.bounds[j].1 {
                points.push((j, size, (side * self.vertex.reduced[j]).max(0.0) / size));
            }
        }
        let (mut left, mut passed, mut entering) = (excess.abs(), 0, None);
        while passed < points.len() && entering.is_none() {
            let limit = points[passed..].iter().fold(f64::INFINITY, |least, x| least.min(x.2 + DUAL_SLACK / x.1));
            let (mut end, mut removed, mut largest) = (passed, 0.0, (0, 0.0));
            for k in passed..points.len() {
                let (j, size, ratio) = points[k];
                if ratio <= limit {
                    removed += size * (self.bounds[j].1 - self.bounds[j].0);
                    largest = if size > largest.1 { (j, size) } else { largest };
                    points.swap(k, end);
                    end += 1;
                }
            }
            self.work += points.len();
            if removed >= left - FEASIBLE || end == passed {
                entering = Some(largest.0);
            } else {
                (left, passed) = (left - removed, end);
            }
        }
        for &(j, ..) in points[..passed].iter().filter(|_| entering.is_some()) {
            self.put(j, if self.vertex.status[j] == Status::Low { Status::High } else { Status::Low });
        }
        self.breakpoints = points;
        entering.ok_or(left)
    }

    /// One pivot. Gives [`End::OutOfSteps`] if the factors have lost their accuracy.
    fn step(&mut self, cutoff: f64) -> Option<End> {
        self.follow_moves();
        if self.vertex.objective >= cutoff {
            return Some(End::CutOff);
        }
        let Some((row, excess)) = self.leaving() else { return Some(End::Optimal) };
        let (norm, leaving, (factors, updates)) = (self.price(row), self.vertex.basic[row], self.factor.size());
        self.work += 5 * self.moved.len() + factors + 2 * updates;
        let (status, bound) =
            if excess > 0.0 { (Status::High, self.bounds[leaving].1) } else { (Status::Low, self.bounds[leaving].0) };
        let entering = match self.ratio_test(excess) {
            Ok(entering) => entering,
            Err(left) => {
                self.inverse_row.fill(0.0);
                if left > UNREACHABLE {
                    return Some(End::CutOff);
                }
                self.vertex.values[leaving] -= left.copysign(excess);
                return None;
            }
        };
        self.follow_moves();
        self.columns.line(entering).iter().for_each(|&(i, entry)| self.entering[i] = entry);
        self.factor.solve(&mut self.entering);
        let pivot = self.entering[row];
        self.pivot_column.clear();
        for (i, entry) in self.entering.iter_mut().enumerate().filter(|entry| *entry.1 != 0.0) {
            self.pivot_column.extend(Some((i, std::mem::take(entry))).filter(|entry| entry.1.abs() > TINY));
        }
        let by_row = self.pivot_row.iter().find(|entry| entry.0 == entering).map_or(0.0, |entry| entry.1);
        if (pivot - by_row).abs() >= 1e-6 * pivot.abs() {
            self.inverse_row.fill(0.0);
            return Some(End::OutOfSteps);
        }
        self.factor.solve(&mut self.inverse_row);
        let vertex = &mut self.vertex;
        let (primal, dual) = ((vertex.values[leaving] - bound) / pivot, vertex.reduced[entering] / pivot);
        for &(i, entry) in &self.pivot_column {
            let (j, ratio) = (vertex.basic[i], entry / pivot);
            vertex.values[j] -= primal * entry;
            vertex.weights[j] = (vertex.weights[j] + ratio * (ratio * norm - 2.0 * self.inverse_row[i])).max(1e-4);
        }
        self.inverse_row.fill(0.0);
        vertex.objective += primal * vertex.reduced[entering];
        self.pivot_row.iter().for_each(|&(j, factor)| vertex.reduced[j] -= dual * factor);
        (vertex.reduced[entering], vertex.reduced[leaving]) = (0.0, -dual);
        (vertex.status[entering], vertex.status[leaving]) = (Status::Basic, status);
        (vertex.values[entering], vertex.values[leaving]) = (vertex.values[entering] + primal, bound);
        (vertex.basic[row], vertex.weights[entering]) = (entering, norm / (pivot * pivot));
        self.factor.update(row, pivot, &self.pivot_column);
        None
    }
}
