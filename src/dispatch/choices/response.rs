//! The best choices of some microgrids while the others keep their schedules, by outer approximation.
//!
//! Costs that bend become polylines under them, so the mixed-integer program's bound holds for the true costs. Where
//! its answer is cheap only by that error, the polylines are made exact there and it is solved again.

use super::polyline::Curve;
use crate::dispatch::backend::{Joint, equations};
use crate::dispatch::columns::{self, PURCHASE};
use crate::dispatch::coupling::{Coupling, Term};
use crate::dispatch::directions::pairs;
use crate::dispatch::parabola::Parabola;
use crate::dispatch::program::Program;
use crate::numerics::milp::{Choice, Either, Limits, Milp};

const MOST_REFINEMENTS: usize = 8;
/// A saving is known well enough once another could add only this share to it.
pub const CLOSE_ENOUGH: f64 = 0.01;
/// Stands in for a missing bound on a coupling's variable, in a unit that moves its rows as much as a microgrid does.
const UNBOUNDED: f64 = 1e3;

/// Every variable's value in the backend's units: by microgrid, then by column and slot.
pub type Values = Vec<Vec<f64>>;

/// Costs are per hour, summed over the slots, in the program's unit of price and the group's unit of power.
pub struct Response {
    milp: Milp,
    curves: Vec<Curve>,
    /// The present value of each column, and the backend's value at which it is one.
    now: Vec<f64>,
    sizes: Vec<f64>,
    /// Each microgrid of the group with its first column.
    group: Vec<(usize, usize)>,
    slots: usize,
}

pub struct Found {
    /// Of the best plan known; infinite if there is none.
    pub cost: f64,
    /// No plan costs less.
    pub bound: f64,
    pub is_new: bool,
    pub is_cut_short: bool,
}

impl Response {
    /// The group's bounds and costs are those in the backend, where no choice may be held.
    pub fn new(program: &Program, group: &[usize], values: &Values, coupling: &Coupling, auxiliary: &[f64]) -> Self {
        let slots = program.problem.horizon.slots;
        let mut response = Self {
            milp: Milp::default(),
            curves: Vec::new(),
            now: Vec::new(),
            sizes: Vec::new(),
            group: Vec::new(),
            slots,
        };
        let unit: f64 = group.iter().map(|&h| program.columns[h].unit).sum();
        for &h in group {
            response.add_microgrid(program, h, &values[h], program.columns[h].unit / unit);
        }
        if program.joint != Joint::Alone {
            response.add_total(program, values, unit);
        }
        response.add_coupling(program, values, (coupling, auxiliary), unit);
        response
    }

    fn add_column(&mut self, (low, high): (f64, f64), now: f64, size: f64, integer: bool) -> usize {
        self.now.push(now / size);
        self.sizes.push(size);
        let (low, high) = (low / size, high / size);
        self.milp.add_column(if integer { (low.round(), high.round()) } else { (low, high) }, 0.0, integer)
    }

    /// Adds `curvature/2·x² + linear·x`.
    fn add_cost(&mut self, column: usize, slot: usize, curvature: f64, linear: f64) {
        let x = &mut self.milp.columns[column];
        x.cost += linear;
        if curvature > 0.0 {
            let (value, slope) = (curvature / 2.0 * x.low * x.low, curvature * x.low);
            let pieces = vec![Parabola { from: x.low, to: x.high, value, slope, curvature }];
            self.curves.push(Curve { column, slot, pieces, points: Vec::new() });
        }
    }

    fn add_row(&mut self, terms: impl IntoIterator<Item = (usize, f64)>, low: f64, high: f64) {
        self.milp.add_row(terms.into_iter().map(|(j, factor)| (j, factor * self.sizes[j])).collect(), low, high);
    }

    fn add_microgrid(&mut self, program: &Program, h: usize, values: &[f64], weight: f64) {
        let (grid, columns, first, slots) =
            (&program.problem.microgrids[h], &program.columns[h], self.now.len(), self.slots);
        let at = |column: usize, slot: usize| first + column * slots + slot;
        self.group.push((h, first));
        let mut binaries = vec![None; columns.count()];
        columns::variables(grid).for_each(|(column, x)| binaries[column] = x.binary);
        for (column, binary) in binaries.into_iter().enumerate() {
            let (view, size) = (columns.view(&program.backend, column), binary.map_or(1.0, |x| x.one / columns.unit));
            for slot in 0..slots {
                let j = self.add_column(view.at(slot).bounds(), values[column * slots + slot], size, binary.is_some());
                self.add_cost(
                    j,
                    slot,
                    weight * view.at(slot).quadratic * size * size,
                    weight * view.at(slot).linear * size,
                );
                if binary.is_some_and(|binary| !binary.is_implied) {
                    self.milp.choices.push(Choice { series: at(column, 0), slot, either: Either::Binary(j) });
                }
            }
        }
        for pair in pairs(grid, columns) {
            let [u, v] = [0, 1].map(|side| pair.column(side));
            let choice =
                |slot| Choice { series: at(u, 0), slot, either: Either::Exclusion([at(u, slot), at(v, slot)]) };
            self.milp.choices.extend((0..slots).filter(|&t| pair.matters(&program.backend, t)).map(choice));
        }
        // The simplex wants the rows of one slot together.
        let rows = equations::own_rows(grid, columns);
        for row in (0..slots).flat_map(|t| (t..rows.count()).step_by(slots)) {
            let (low, high) = rows.bounds(row);
            self.add_row(rows.terms(row).iter().map(|&(x, factor)| (first + x as usize, factor)), low, high);
        }
    }

    fn first_column(&self, h: usize) -> Option<usize> {
        self.group.iter().find(|member| member.0 == h).map(|member| member.1)
    }

    /// The cost and the bounds of the total, as those of the group's part of it.
    fn add_total(&mut self, program: &Program, values: &Values, unit: f64) {
        let (view, scale) = (program.backend.view(None), program.total_unit / unit);
        for t in 0..self.slots {
            let bought = |h: usize| values[h][PURCHASE * self.slots + t] * program.columns[h].unit / unit;
            let now: f64 = self.group.iter().map(|member| bought(member.0)).sum();
            let others = (0..values.len()).map(bought).sum::<f64>() - now;
            let (low, high) = view.at(t).bounds();
            // Rounding must not shut out the present schedule.
            let (low, high) = (low * scale - others, high * scale - others);
            let (low, high) = (
                if low - now < 1e-7 { low.min(now) } else { low },
                if now - high < 1e-7 { high.max(now) } else { high },
            );
            let (curvature, linear) = (view.at(t).quadratic / scale, view.at(t).quadratic * others / scale);
            if let [(_, first)] = self.group[..] {
                let column = first + PURCHASE * self.slots + t;
                let own =
                    self.curves.iter().position(|curve| curve.column == column).map(|k| self.curves.swap_remove(k));
                let x = &mut self.milp.columns[column];
                x.high = x.high.min(high.max(x.low));
                x.low = x.low.max(low.min(x.high));
                self.add_row([(column, 1.0)], low, high);
                self.add_cost(column, t, curvature + own.map_or(0.0, |own| own.pieces[0].curvature), linear);
            } else {
                let column = self.add_column((low, high), now, 1.0, false);
                let shares = self
                    .group
                    .iter()
                    .map(|&(h, first)| (first + PURCHASE * self.slots + t, program.columns[h].unit / unit));
                self.add_row(shares.chain([(column, -1.0)]).collect::<Vec<_>>(), 0.0, 0.0);
                self.add_cost(column, t, curvature, linear);
            }
        }
    }

    fn add_coupling(
        &mut self,
        program: &Program,
        values: &Values,
        (coupling, auxiliary): (&Coupling, &[f64]),
        unit: f64,
    ) {
        let (first, mut rows, mut sizes) = (self.now.len(), Vec::new(), vec![f64::INFINITY; coupling.variables.len()]);
        for row in &coupling.rows {
            let (mut terms, mut known, mut largest) = (Vec::new(), 0.0, 0.0);
            for &(term, factor) in &row.terms {
                if let Term::Auxiliary(index) = term {
                    terms.push((first + index, factor));
                    continue;
                }
                largest = f64::max(largest, factor.abs() * unit);
                for (h, index, size) in term.powers(&program.problem, &program.columns) {
                    match self.first_column(h) {
                        Some(first) => terms.push((first + index, factor * size)),
                        None => known += factor * size * values[h][index],
                    }
                }
            }
            for &(j, factor) in terms.iter().filter(|term| term.0 >= first && largest > 0.0) {
                sizes[j - first] = sizes[j - first].min(largest / factor.abs());
            }
            rows.push((terms, row.low - known, row.high - known, if largest > 0.0 { largest } else { 1.0 }));
        }
        for ((y, &now), size) in coupling.variables.iter().zip(auxiliary).zip(sizes) {
            let size = if size.is_finite() { size } else { 1.0 };
            let (low, high) = (y.low.max(now - UNBOUNDED * size), y.high.min(now + UNBOUNDED * size));
            let (column, per_cost) =
                (self.add_column((low, high), now, size, false), size / (unit * program.price_unit));
            self.add_cost(column, 0, y.quadratic * size * per_cost, y.linear * per_cost);
        }
        for (terms, low, high, size) in rows.into_iter().filter(|row| !row.0.is_empty()) {
            self.add_row(terms.into_iter().map(|(j, factor)| (j, factor / size)), low / size, high / size);
        }
    }

    /// Adds a bill on a lone microgrid's purchase in one slot, which also bounds it.
    pub fn add_bill(&mut self, slot: usize, pieces: Vec<Parabola>) {
        self.curves.push(Curve { column: PURCHASE * self.slots + slot, slot, pieces, points: Vec::new() });
    }

    /// A lone microgrid's purchase in each slot: its bounds, and its cost as a curvature and a price.
    pub fn purchase_terms(&self) -> Vec<[f64; 4]> {
        let purchases = &self.milp.columns[PURCHASE * self.slots..][..self.slots];
        let mut terms: Vec<_> = purchases.iter().map(|x| [x.low, x.high, 0.0, x.cost]).collect();
        for curve in self.curves.iter().filter(|curve| curve.column / self.slots == PURCHASE) {
            terms[curve.slot][2] = curve.pieces[0].curvature;
        }
        terms
    }

    fn cost_at(&self, values: &[f64]) -> f64 {
        self.milp.cost(values) + self.curves.iter().map(|curve| curve.at(values[curve.column])).sum::<f64>()
    }

    pub fn cost(&self) -> f64 {
        self.cost_at(&self.now)
    }

    /// What tolerances are a share of: the present cost, unless that is the small difference of large sums.
    pub fn size(&self) -> f64 {
        let gross: f64 = self.milp.columns.iter().zip(&self.now).map(|(x, value)| (x.cost * value).abs()).sum();
        self.cost().abs().max(0.1 * gross)
    }

    /// Moves to a plan that is cheaper by more than the tolerance, or to the best one if the present values are none.
    pub fn search(&mut self, is_plan: bool, mut limits: Limits) -> Found {
        let (error, present) = (limits.tolerance / (4 * self.curves.len()) as f64, self.cost());
        self.curves.iter_mut().for_each(|curve| curve.refine(self.now[curve.column], 4.0 * error, usize::MAX));
        let cost = if is_plan { present } else { f64::INFINITY };
        let mut found = Found { cost, bound: f64::NEG_INFINITY, is_new: false, is_cut_short: true };
        for _ in 0..MOST_REFINEMENTS {
            let (mut milp, mut start) = (self.milp.clone(), self.now.clone());
            self.curves.iter().for_each(|curve| curve.add_to(&mut milp, error, &mut start));
            let answer = milp.solve(found.cost.is_finite().then_some(&start), limits);
            (found.bound, limits.work) = (found.bound.max(answer.bound), limits.work.saturating_sub(answer.work));
            let Some(mut values) = answer.values else { break };
            values.truncate(self.now.len());
            if self.cost_at(&values) < found.cost - limits.tolerance / 2.0 {
                (found.cost, found.is_new, self.now) = (self.cost_at(&values), true, values.clone());
            }
            let enough = if self.curves.is_empty() { 0.0 } else { CLOSE_ENOUGH * (cost - found.cost) };
            found.is_cut_short = found.cost - found.bound > enough.max(2.0 * limits.tolerance);
            if !found.is_cut_short || limits.work == 0 || self.curves.is_empty() {
                break;
            }
            for curve in &mut self.curves {
                if (values[curve.column] - start[curve.column]).abs() > 1e-9 {
                    curve.refine(values[curve.column], 4.0 * error, 2);
                }
            }
        }
        found
    }

    /// Writes the group's present values.
    pub fn write(&self, values: &mut Values) {
        for &(h, first) in &self.group {
            values[h].iter_mut().zip(first..).for_each(|(value, j)| *value = self.now[j] * self.sizes[j]);
        }
    }
}
