//! The game written out as a general quadratic program for Clarabel. It shares no code with the backends.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, NonnegativeConeT, SolverStatus, ZeroConeT};

use crate::dispatch::LinearGame;
use crate::dispatch::coupling::Term;
use crate::model::{Microgrid, PerMicrogrid, Problem, Source};

type Terms = Vec<(usize, f64)>;

#[derive(Default)]
pub struct Program {
    /// For each variable, the cost `quadratic/2·x² + linear·x`.
    pub costs: Vec<(f64, f64)>,
    /// The pairs that exclude each other, in every slot.
    pub flows: Vec<[usize; 2]>,
    /// The net supply by microgrid, device and slot.
    pub supplies: Vec<Vec<Vec<Terms>>>,
    equal: Vec<(Terms, f64)>,
    at_most: Vec<(Terms, f64)>,
}

pub enum Verdict {
    Solved { values: Vec<f64>, objective: f64 },
    Infeasible,
    Unsure,
}

impl Program {
    pub fn variable(&mut self, (low, high): (f64, f64), quadratic: f64, linear: f64) -> usize {
        self.costs.push((quadratic, linear));
        self.within(vec![(self.costs.len() - 1, 1.0)], low, high);
        self.costs.len() - 1
    }

    pub fn within(&mut self, terms: Terms, low: f64, high: f64) {
        if low >= high {
            return self.equal.push((terms, high));
        }
        if low.is_finite() {
            self.at_most.push((terms.iter().map(|&(x, factor)| (x, -factor)).collect(), -low));
        }
        if high.is_finite() {
            self.at_most.push((terms, high));
        }
    }

    /// Adds a microgrid with its devices' costs. Returns its decisions by row and slot, the purchase last.
    pub fn microgrid(&mut self, grid: &Microgrid) -> Vec<Vec<usize>> {
        let slots = 0..grid.demand.len();
        let purchase: Vec<_> = slots.clone().map(|t| self.variable(grid.connection.bounds(t), 0.0, 0.0)).collect();
        let (mut devices, mut decisions) = (Vec::new(), Vec::new());
        for device in &grid.devices {
            let mut own = Vec::new();
            for x in &device.formulation.variables {
                own.push(
                    slots
                        .clone()
                        .map(|t| self.variable(x.bounds(t), 2.0 * x.quadratic, x.linear[t]))
                        .collect::<Vec<_>>(),
                );
                decisions.extend(own.last().cloned().filter(|_| x.is_decision()));
            }
            devices.push(own);
        }
        let supply = |d: usize, t: usize| -> Terms {
            let variables = devices[d].iter().zip(&grid.devices[d].formulation.variables);
            variables.filter(|(_, x)| x.supply() != 0.0).map(|(row, x)| (row[t], x.supply())).collect()
        };
        self.supplies.push((0..devices.len()).map(|d| slots.clone().map(|t| supply(d, t)).collect()).collect());
        for t in slots {
            let balance = (0..devices.len()).flat_map(|d| supply(d, t)).chain([(purchase[t], 1.0)]);
            self.equal.push((balance.collect(), grid.demand[t]));
            for (formulation, x) in grid.devices.iter().map(|device| &device.formulation).zip(&devices) {
                self.flows.extend(formulation.exclusions.iter().map(|pair| pair.map(|variable| x[variable][t])));
                if let Some(state) = &formulation.state {
                    let mut terms: Terms =
                        state.inputs.iter().map(|(input, effect)| (x[*input][t], -effect[t])).collect();
                    terms.push((x[state.variable][t], 1.0));
                    terms.extend(t.checked_sub(1).map(|before| (x[state.variable][before], -state.keep[t])));
                    self.equal
                        .push((terms, state.offset[t] + if t == 0 { state.keep[0] * state.initial } else { 0.0 }));
                }
                for row in &formulation.rows {
                    let mut terms = Terms::new();
                    for term in row.terms.iter().filter(|term| term.lag <= t) {
                        let parts = match term.source {
                            Source::Own(variable) => vec![(x[variable][t - term.lag], 1.0)],
                            Source::Supply(device) => supply(device, t - term.lag),
                            Source::Purchase => vec![(purchase[t - term.lag], 1.0)],
                        };
                        terms.extend(parts.into_iter().map(|(x, share)| (x, share * term.factor[t])));
                    }
                    self.within(terms, row.low[t], row.high[t]);
                }
            }
        }
        decisions.push(purchase);
        decisions
    }

    pub fn solve(&self) -> Verdict {
        let count = self.costs.len();
        let (quadratic, linear): (Vec<_>, Vec<_>) = self.costs.iter().copied().unzip();
        let hessian = CscMatrix::new(count, count, (0..=count).collect(), (0..count).collect(), quadratic);
        let rows = || self.equal.iter().chain(&self.at_most);
        let entries =
            rows().enumerate().flat_map(|(row, (terms, _))| terms.iter().map(move |&(x, factor)| (row, x, factor)));
        let (at_row, at_column, factors) = entries.collect();
        let matrix = CscMatrix::new_from_triplets(rows().count(), count, at_row, at_column, factors);
        let limits: Vec<_> = rows().map(|(_, limit)| *limit).collect();
        let cones = [ZeroConeT(self.equal.len()), NonnegativeConeT(self.at_most.len())];
        let settings = DefaultSettings {
            verbose: false,
            tol_gap_abs: 1e-11,
            tol_gap_rel: 1e-11,
            tol_feas: 1e-11,
            ..Default::default()
        };
        let mut solver = DefaultSolver::new(&hessian, &linear, &matrix, &limits, &cones, settings).unwrap();
        solver.solve();
        match solver.solution.status {
            SolverStatus::Solved => Verdict::Solved { objective: solver.solution.obj_val, values: solver.solution.x },
            SolverStatus::PrimalInfeasible => Verdict::Infeasible,
            _ => Verdict::Unsure,
        }
    }
}

/// The potential of a linear game, and where its purchases are.
pub fn potential(problem: &Problem, game: &LinearGame) -> (Program, Vec<Vec<usize>>) {
    let mut program = Program::default();
    let purchases: Vec<_> = problem.microgrids.iter().map(|grid| program.microgrid(grid).pop().unwrap()).collect();
    for t in 0..problem.horizon.slots {
        let bounds = problem.network.total_bounds(t);
        let mut terms = vec![(program.variable(bounds, game.total_slope[t], 0.0), -1.0)];
        for (h, row) in purchases.iter().enumerate() {
            program.costs[row[t]] = (game.own_slope[h][t], game.price[h][t]);
            terms.push((row[t], 1.0));
        }
        program.equal.push((terms, 0.0));
    }
    let own = game.coupling.variables.iter().map(|y| program.variable((y.low, y.high), y.quadratic, y.linear));
    let own: Vec<_> = own.collect();
    for row in &game.coupling.rows {
        let terms = row.terms.iter().map(|&(term, factor)| match term {
            Term::Purchase { microgrid, slot } => (purchases[microgrid][slot], factor),
            Term::Auxiliary(index) => (own[index], factor),
            Term::Supply { .. } => panic!("the oracle has no rows over devices"),
        });
        program.within(terms.collect(), row.low, row.high);
    }
    (program, purchases)
}

pub fn pick(values: &[f64], rows: &[Vec<usize>]) -> PerMicrogrid {
    rows.iter().map(|row| row.iter().map(|&x| values[x]).collect()).collect()
}
