//! Any formulations and rows as one sparse quadratic program for Clarabel:
//!
//! ```text
//! minimise Σ weight·(quadratic/2·x² + linear·x)   subject to   low ≤ x ≤ high   and   low ≤ A·x ≤ high
//! ```
//!
//! With the rows' multipliers `y`, a variable's reduced cost is `quadratic·x + linear + (Aᵀy)/weight`.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, NonnegativeConeT, SolverStatus, ZeroConeT};

use crate::model::{Microgrid, PerMicrogrid, Problem, Source};
use crate::solver::columns::{self, Columns, PURCHASE};
use crate::solver::coupling::{Coupling, Term};
use crate::solver::kernel::{Stalled, Statistics};

const TOLERANCE: f64 = 1e-11;
/// The error at which an answer that cannot be improved is still taken.
const ACCEPTABLE: f64 = 5e-7;
/// An interior point stops short of the bounds that hold. Within this distance a value is put on its bound.
const ON_BOUND: f64 = 1e-9;

/// One variable in one slot.
#[derive(Clone, Copy, Debug, Default)]
pub struct Entry {
    pub low: f64,
    pub high: f64,
    pub quadratic: f64,
    pub linear: f64,
    pub value: f64,
    pub gradient: f64,
    weight: f64,
}

#[derive(Clone, Debug)]
struct Constraint {
    terms: Vec<(usize, f64)>,
    low: f64,
    high: f64,
}

#[derive(Clone, Debug, Default)]
pub struct General {
    slots: usize,
    /// The microgrids' columns, the total, and the coupling's variables.
    entries: Vec<Entry>,
    /// Each microgrid's first entry, and last the total's.
    first: Vec<usize>,
    /// Those inside the microgrids, those of the total, and the coupling's rows.
    constraints: Vec<Constraint>,
    inside: usize,
    /// How many entries and constraints there are without the coupling.
    uncoupled: (usize, usize),
    /// In the user's units: one of each coupling variable, and one of each coupling row's multiplier.
    coupling_units: (Vec<f64>, Vec<f64>),
    multipliers: Vec<f64>,
    pub marginal_cost: PerMicrogrid,
    pub objective: f64,
    pub statistics: Statistics,
}

impl General {
    pub fn new(problem: &Problem, columns: &[Columns], has_total: bool) -> Self {
        let slots = problem.horizon.slots;
        let total_unit: f64 = columns.iter().map(|columns| columns.unit).sum();
        let mut general = Self { slots, ..Self::default() };
        for (grid, columns) in problem.microgrids.iter().zip(columns) {
            general.add_columns(columns.count(), columns.unit / total_unit);
            general.add_microgrid(grid, columns, !has_total);
        }
        general.inside = general.constraints.len();
        general.add_columns(usize::from(has_total), 1.0);
        for t in (0..slots).filter(|_| has_total) {
            let purchases = columns.iter().map(|own| (general.at(own, PURCHASE, t), own.unit / total_unit));
            let terms = purchases.chain([(general.first[columns.len()] + t, -1.0)]).collect();
            general.constraints.push(Constraint { terms, low: 0.0, high: 0.0 });
        }
        general.uncoupled = (general.entries.len(), general.constraints.len());
        general
    }

    fn add_columns(&mut self, count: usize, weight: f64) {
        self.first.push(self.entries.len());
        self.entries.extend(std::iter::repeat_n(Entry { weight, ..Entry::default() }, count * self.slots));
    }

    fn at(&self, columns: &Columns, column: usize, slot: usize) -> usize {
        self.first[columns.microgrid] + column * self.slots + slot
    }

    fn add_microgrid(&mut self, grid: &Microgrid, columns: &Columns, spares_are_bought: bool) {
        let spares = || columns.spare.clone().map(|column| (column, 1.0));
        for t in 0..self.slots {
            let mut add = |terms: Vec<(usize, usize, f64)>, low: f64, high: f64| {
                let terms = terms.into_iter().map(|(column, slot, factor)| (self.at(columns, column, slot), factor));
                self.constraints.push(Constraint {
                    terms: terms.collect(),
                    low: low / columns.unit,
                    high: high / columns.unit,
                });
            };
            let supplies = columns::variables(grid).map(|(column, x)| (column, x.supply));
            let balance = supplies.chain([(PURCHASE, 1.0)]).chain(spares()).map(|(column, factor)| (column, t, factor));
            add(balance.collect(), grid.demand[t], grid.demand[t]);
            for (d, device) in grid.devices.iter().enumerate() {
                for state in &device.formulation.states {
                    let own = columns.of(d, state.variable);
                    let inputs = state.inputs.iter().map(|(input, effect)| (columns.of(d, *input), t, -effect[t]));
                    let before = t.checked_sub(1).map(|before| (own, before, -state.keep[t]));
                    let known = state.drift(t, if t == 0 { state.initial } else { 0.0 });
                    add(inputs.chain(before).chain([(own, t, 1.0)]).collect(), known, known);
                }
                for row in &device.formulation.rows {
                    let terms = row.terms.iter().filter(|term| term.lag <= t).flat_map(|term| {
                        let parts: Vec<_> = match term.source {
                            Source::Own(variable) => vec![(columns.of(d, variable), 1.0)],
                            Source::Supply(device) => supply(grid, columns, device).collect(),
                            Source::Purchase => {
                                spares().filter(|_| spares_are_bought).chain([(PURCHASE, 1.0)]).collect()
                            }
                        };
                        parts.into_iter().map(move |(column, share)| (column, t - term.lag, share * term.factor[t]))
                    });
                    add(terms.collect(), row.low[t], row.high[t]);
                }
            }
        }
    }

    fn start(&self, address: Option<(usize, usize)>) -> usize {
        address.map_or(self.first[self.first.len() - 1], |(h, column)| self.first[h] + column * self.slots)
    }

    pub fn column(&self, address: Option<(usize, usize)>) -> &[Entry] {
        &self.entries[self.start(address)..][..self.slots]
    }

    pub fn column_mut(&mut self, address: Option<(usize, usize)>) -> &mut [Entry] {
        let start = self.start(address);
        &mut self.entries[start..][..self.slots]
    }

    /// Each row is scaled so that its largest factor on a power is one, and each variable so that its own is.
    pub fn set_coupling(&mut self, problem: &Problem, columns: &[Columns], coupling: &Coupling, cost_unit: f64) {
        let first = self.uncoupled.0;
        self.entries.truncate(first);
        self.constraints.truncate(self.uncoupled.1);
        let (mut largest, mut price_units) = (vec![0.0; coupling.variables.len()], Vec::new());
        for row in &coupling.rows {
            let mut terms = Vec::new();
            for &(term, factor) in &row.terms {
                let power = |h: usize, (column, share): (usize, f64), slot| {
                    (self.at(&columns[h], column, slot), factor * share * columns[h].unit)
                };
                match term {
                    Term::Purchase { microgrid, slot } => terms.push(power(microgrid, (PURCHASE, 1.0), slot)),
                    Term::Supply { microgrid: h, device, slot } => {
                        terms.extend(
                            supply(&problem.microgrids[h], &columns[h], device).map(|part| power(h, part, slot)),
                        );
                    }
                    Term::Auxiliary(index) => terms.push((first + index, factor)),
                }
            }
            let size = terms.iter().filter(|term| term.0 < first).fold(0.0, |size: f64, term| size.max(term.1.abs()));
            for (x, factor) in terms.iter().filter(|term| term.0 >= first && size > 0.0) {
                largest[x - first] = f64::max(largest[x - first], factor.abs() / size);
            }
            self.constraints.push(Constraint { terms, low: row.low, high: row.high });
        }
        let units: Vec<f64> = largest.into_iter().map(|factor| if factor > 0.0 { 1.0 / factor } else { 1.0 }).collect();
        for row in &mut self.constraints[self.uncoupled.1..] {
            row.terms.iter_mut().filter(|term| term.0 >= first).for_each(|term| term.1 *= units[term.0 - first]);
            let size = row.terms.iter().fold(0.0, |size: f64, term| size.max(term.1.abs()));
            let size = if size > 0.0 { size } else { 1.0 };
            row.terms.iter_mut().for_each(|term| term.1 /= size);
            (row.low, row.high) = (row.low / size, row.high / size);
            price_units.push(cost_unit / size);
        }
        self.entries.extend(coupling.variables.iter().zip(&units).map(|(y, unit)| Entry {
            low: y.low / unit,
            high: y.high / unit,
            quadratic: y.quadratic * unit * unit / cost_unit,
            linear: y.linear * unit / cost_unit,
            weight: 1.0,
            ..Entry::default()
        }));
        self.coupling_units = (units, price_units);
    }

    pub fn coupling_answer(&self) -> (Vec<f64>, Vec<f64>) {
        let ((entries, constraints), (units, price_units)) = (self.uncoupled, &self.coupling_units);
        let values = self.entries[entries..].iter().zip(units).map(|(entry, unit)| entry.value * unit);
        let price = |(y, unit): (&f64, &f64)| if y.abs() > ON_BOUND { y * unit } else { 0.0 };
        (values.collect(), self.multipliers[constraints..].iter().zip(price_units).map(price).collect())
    }

    pub fn solve(&mut self) -> Result<(), Stalled> {
        let boxes = self.entries.iter().enumerate().map(|(x, entry)| Constraint {
            terms: vec![(x, 1.0)],
            low: entry.low,
            high: entry.high,
        });
        let boxes: Vec<_> = boxes.collect();
        let all = || self.constraints.iter().chain(&boxes).enumerate();
        // Clarabel takes `sign·row ≤ sign·bound`, the equations first.
        let equations = all().filter(|(_, row)| row.low >= row.high).map(|(index, row)| (index, row, 1.0, row.high));
        let mut sides: Vec<_> = equations.collect();
        let equal = sides.len();
        for (index, row) in all().filter(|(_, row)| row.low < row.high) {
            sides.extend(
                [(index, row, 1.0, row.high), (index, row, -1.0, -row.low)]
                    .into_iter()
                    .filter(|side| side.3.is_finite()),
            );
        }
        let triplets = sides.iter().enumerate().flat_map(|(line, &(_, row, sign, _))| {
            row.terms.iter().filter(|term| term.1 != 0.0).map(move |&(x, factor)| (line, x, sign * factor))
        });
        let ((lines, variables, factors), count) = (triplets.collect(), self.entries.len());
        let matrix = CscMatrix::new_from_triplets(sides.len(), count, lines, variables, factors);
        let (quadratic, linear): (Vec<_>, Vec<_>) =
            self.entries.iter().map(|x| (x.weight * x.quadratic, x.weight * x.linear)).unzip();
        let hessian = CscMatrix::new(count, count, (0..=count).collect(), (0..count).collect(), quadratic);
        let bounds: Vec<_> = sides.iter().map(|side| side.3).collect();
        let cones = [ZeroConeT(equal), NonnegativeConeT(sides.len() - equal)];
        let failed = |seems_infeasible| Stalled { seems_infeasible };
        let mut solver =
            DefaultSolver::new(&hessian, &linear, &matrix, &bounds, &cones, settings()).map_err(|_| failed(false))?;
        solver.set_termination_callback(|_: &_| {
            crate::cancel::check();
            false
        });
        solver.solve();
        let solution = solver.solution;
        let (primal_residual, dual_residual) = (solution.r_prim, solution.r_dual);
        self.statistics = Statistics { iterations: solution.iterations as usize, primal_residual, dual_residual };
        match solution.status {
            SolverStatus::Solved | SolverStatus::AlmostSolved => {}
            SolverStatus::PrimalInfeasible | SolverStatus::AlmostPrimalInfeasible => return Err(failed(true)),
            _ => return Err(failed(false)),
        }
        let mut multipliers = vec![0.0; self.constraints.len() + count];
        sides.iter().zip(&solution.z).for_each(|(&(index, _, sign, _), z)| multipliers[index] += sign * z);
        self.objective = solution.obj_val;
        self.keep(&solution.x, multipliers);
        Ok(())
    }

    /// `multipliers` are those of the constraints, and then those of the variables' bounds.
    fn keep(&mut self, values: &[f64], mut multipliers: Vec<f64>) {
        let of_bounds = multipliers.split_off(self.constraints.len());
        for ((entry, &value), multiplier) in self.entries.iter_mut().zip(values).zip(of_bounds) {
            let bound = [entry.low, entry.high].into_iter().find(|bound| (bound - value).abs() <= ON_BOUND);
            (entry.value, entry.gradient) = (bound.unwrap_or(value), -multiplier / entry.weight);
        }
        let mut worth = vec![0.0; self.entries.len()];
        for (row, multiplier) in self.constraints[..self.inside].iter().zip(&multipliers) {
            row.terms.iter().for_each(|&(x, factor)| worth[x] -= multiplier * factor / self.entries[x].weight);
        }
        let purchases = self.first[..self.first.len() - 1].iter().map(|first| first + PURCHASE * self.slots);
        self.marginal_cost = purchases.map(|first| worth[first..][..self.slots].to_vec()).collect();
        self.multipliers = multipliers;
    }
}

/// The columns that make up a device's net supply, with their factors.
fn supply(grid: &Microgrid, columns: &Columns, device: usize) -> impl Iterator<Item = (usize, f64)> {
    let variables = grid.devices[device].formulation.variables.iter().enumerate();
    variables.filter(|(_, x)| x.supply != 0.0).map(move |(i, x)| (columns.of(device, i), x.supply))
}

fn settings() -> DefaultSettings<f64> {
    DefaultSettings {
        verbose: false,
        tol_gap_abs: TOLERANCE,
        tol_gap_rel: TOLERANCE,
        tol_feas: TOLERANCE,
        reduced_tol_gap_abs: ACCEPTABLE,
        reduced_tol_gap_rel: ACCEPTABLE,
        reduced_tol_feas: ACCEPTABLE,
        ..DefaultSettings::default()
    }
}
