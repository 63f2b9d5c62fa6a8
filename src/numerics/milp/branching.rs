//! The nodes of a mixed-integer program: their linear relaxations, and reliability branching.
//!
//! A column's pseudo-costs are the mean rise of the bound for each unit that it was pushed down, and up. The column
//! with the largest product of the two expected rises is split. Until it has a record, both sides are probed.

use std::rc::Rc;

use super::model::{Either, IDLE, INTEGRAL};
use super::root::Root;
use super::simplex::{End, Status};
use super::tree::{Relaxation, Visit};

/// The simplex steps of a probe when choosing a column, and in the first dive.
const PROBE_STEPS: usize = 6;
const DIVE_STEPS: usize = 30;
/// Probing ends after this many columns in a row that are no better.
const LOOK_AHEAD: usize = 3;

type Bounds = (f64, f64);

/// The bounds that a node and its ancestors narrowed.
struct Path {
    narrowed: Vec<(usize, Bounds)>,
    parent: Option<Rc<Path>>,
    /// The optimal basis.
    status: Vec<Status>,
    objective: f64,
}

#[derive(Default)]
pub struct Node {
    parent: Option<Rc<Path>>,
    /// A column with its new bounds, the side (0 is down), and how far that pushes it.
    branch: Option<(usize, Bounds, usize, f64)>,
}

pub struct Brancher {
    pub root: Root,
    root_bounds: Vec<Bounds>,
    root_status: Vec<Status>,
    /// By column and side: the sum of the rises, and their number.
    records: Vec<[(f64, f64); 2]>,
    pub best: Option<Vec<f64>>,
    pub cutoff: f64,
    /// How much cheaper a solution must be to count as better.
    tolerance: f64,
}

impl Brancher {
    pub fn new(root: Root, cutoff: f64, tolerance: f64) -> Self {
        let (root_bounds, root_status) = (root.simplex.bounds.clone(), root.simplex.vertex.status.clone());
        let records = vec![[(0.0, 0.0); 2]; root.milp.columns.len()];
        Self { root, root_bounds, root_status, records, best: None, cutoff, tolerance }
    }

    pub fn work(&self) -> usize {
        self.root.simplex.work
    }

    pub fn keep(&mut self, values: Vec<f64>) {
        self.cutoff = self.root.milp.cost(&values) - self.tolerance;
        self.best = Some(values);
    }

    fn restore(&mut self, path: Option<&Path>) {
        let simplex = &mut self.root.simplex;
        simplex.bounds.clone_from(&self.root_bounds);
        for &(j, (low, high)) in std::iter::successors(path, |path| path.parent.as_deref()).flat_map(|x| &x.narrowed) {
            simplex.bounds[j] = (simplex.bounds[j].0.max(low), simplex.bounds[j].1.min(high));
        }
        simplex.load(path.map_or(&self.root_status, |path| &path.status));
    }

    fn record(&mut self, j: usize, side: usize, rise: f64, distance: f64) {
        if rise.is_finite() {
            let record = &mut self.records[j][side];
            *record = (record.0 + rise.max(0.0) / distance, record.1 + 1.0);
        }
    }

    /// Fixes the integers that cannot leave their bound without passing the cutoff.
    fn fix_by_reduced_cost(&mut self, narrowed: &mut Vec<(usize, Bounds)>) {
        let simplex = &mut self.root.simplex;
        let room = self.cutoff - simplex.vertex.objective;
        for &(j, _) in &self.root.branches {
            if simplex.vertex.reduced[j].abs() > room && simplex.bounds[j].0 < simplex.bounds[j].1 {
                simplex.bounds[j] = (simplex.vertex.values[j], simplex.vertex.values[j]);
                narrowed.push((j, simplex.bounds[j]));
            }
        }
    }

    /// The exclusion that is most broken.
    fn clash(&self) -> Option<[usize; 2]> {
        let values = &self.root.simplex.vertex.values;
        let pairs = self.root.milp.choices.iter().filter_map(|choice| match choice.either {
            Either::Exclusion([u, v]) => Some(([u, v], values[u].min(values[v]))).filter(|pair| pair.1 > IDLE),
            Either::Binary(_) => None,
        });
        pairs.max_by(|a, b| a.1.total_cmp(&b.1)).map(|pair| pair.0)
    }

    fn is_fractional(&self, j: usize) -> bool {
        let value = self.root.simplex.vertex.values[j];
        (value - value.round()).abs() > INTEGRAL
    }

    fn halves(&self, j: usize) -> [(Bounds, f64); 2] {
        let (value, (low, high)) = (self.root.simplex.vertex.values[j], self.root.simplex.bounds[j]);
        [((low, value.floor()), value - value.floor()), ((value.ceil(), high), value.ceil() - value)]
    }

    /// Looks for a first solution: it settles the earliest open choice on its cheaper side, and never turns back.
    pub fn dive(&mut self) {
        let mut choices = self.root.milp.choices.clone();
        choices.sort_by_key(|choice| choice.slot);
        self.restore(None);
        while self.root.simplex.solve(self.cutoff) == End::Optimal {
            let (values, bounds) = (&self.root.simplex.vertex.values, &self.root.simplex.bounds);
            let mut open = choices.iter().filter_map(|choice| match choice.either {
                Either::Binary(j) => self.is_fractional(j).then_some([(j, 1.0), (j, 0.0)]),
                Either::Exclusion([u, v]) => {
                    (values[u].min(values[v]) > IDLE).then_some([u, v].map(|j| (j, bounds[j].0)))
                }
            });
            let Some(sides) = open.next() else { return self.keep(values[..self.root.milp.columns.len()].to_vec()) };
            let [first, second] =
                sides.map(|(j, value)| self.root.simplex.probe(j, (value, value), DIVE_STEPS, self.cutoff));
            let (j, value) = sides[usize::from(second < first)];
            if self.root.simplex.bounds[j] == (value, value) {
                return;
            }
            self.root.simplex.narrow(j, (value, value));
        }
    }

    /// The integer column to split, with a bound for each side.
    fn choose(&mut self) -> Option<(usize, [f64; 2])> {
        let (objective, least) = (self.root.simplex.vertex.objective, self.tolerance.max(1e-12));
        let score = |rises: [f64; 2]| rises[0].max(least) * rises[1].max(least);
        let values = &self.root.simplex.vertex.values;
        let open =
            self.root.branches.iter().filter(|&&(j, pair)| {
                self.is_fractional(j) && pair.is_none_or(|[u, v]| values[u].min(values[v]) > IDLE)
            });
        let expected = |&(j, _): &(usize, _)| {
            let halves = self.halves(j);
            let rise = |side: usize| match self.records[j][side] {
                (sum, count) if count > 0.0 => halves[side].1 * sum / count,
                _ => halves[side].1,
            };
            (j, score([0, 1].map(rise)))
        };
        let mut candidates: Vec<_> = open.map(expected).collect();
        candidates.sort_by(|a, b| b.1.total_cmp(&a.1));
        let (mut best, mut most, mut fruitless) = (None, -1.0, 0);
        for (j, mut merit) in candidates {
            let mut bounds = [objective; 2];
            if self.records[j].iter().any(|record| record.1 == 0.0) {
                if fruitless >= LOOK_AHEAD {
                    continue;
                }
                for (side, (half, distance)) in self.halves(j).into_iter().enumerate() {
                    bounds[side] = self.root.simplex.probe(j, half, PROBE_STEPS, self.cutoff);
                    self.record(j, side, bounds[side].min(self.cutoff) - objective, distance);
                }
                if bounds.contains(&f64::INFINITY) {
                    return Some((j, bounds));
                }
                (merit, fruitless) = (score(bounds.map(|bound| bound - objective)), fruitless + 1);
            }
            if merit > most {
                (best, most, fruitless) = (Some((j, bounds)), merit, 0);
            }
        }
        best
    }
}

impl Relaxation for Brancher {
    type Node = Node;

    const DIVE: f64 = 0.5;

    fn cutoff(&self) -> f64 {
        self.cutoff
    }

    fn visit(&mut self, Node { parent, branch }: Node, is_dive: bool) -> Visit<Node> {
        if !is_dive {
            self.restore(parent.as_deref());
        }
        let mut narrowed = Vec::new();
        if let Some((j, bounds, ..)) = branch {
            if bounds.0 > bounds.1 {
                return Visit::Closed;
            }
            self.root.simplex.narrow(j, bounds);
            narrowed.push((j, bounds));
        }
        let mut end = self.root.simplex.solve(self.cutoff);
        if let Some(((j, _, side, distance), parent)) = branch.zip(parent.as_ref()) {
            let reached = if end == End::CutOff { self.cutoff } else { self.root.simplex.vertex.objective };
            self.record(j, side, reached - parent.objective, distance);
        }
        let parts = loop {
            match end {
                End::CutOff => return Visit::Closed,
                End::OutOfSteps => return Visit::Unsolved,
                End::Optimal => self.fix_by_reduced_cost(&mut narrowed),
            }
            let clash = self.clash();
            let mut choices = self.root.milp.choices.iter();
            if clash.is_none() && !choices.any(|x| matches!(x.either, Either::Binary(j) if self.is_fractional(j))) {
                self.keep(self.root.simplex.vertex.values[..self.root.milp.columns.len()].to_vec());
                return Visit::Closed;
            }
            let Some((j, bounds)) = self.choose() else {
                let (Some(mut pair), simplex) = (clash, &self.root.simplex) else { return Visit::Unsolved };
                pair.sort_by(|a, b| simplex.vertex.values[*a].total_cmp(&simplex.vertex.values[*b]));
                break pair.map(|j| (simplex.vertex.objective, (j, (simplex.bounds[j].0, 0.0), 0, 1.0)));
            };
            let halves = self.halves(j);
            let Some(closed) = bounds.iter().position(|bound| *bound == f64::INFINITY) else {
                let order = if halves[1].1 < 0.5 { [1, 0] } else { [0, 1] };
                break order.map(|side| (bounds[side], (j, halves[side].0, side, halves[side].1)));
            };
            self.root.simplex.narrow(j, halves[1 - closed].0);
            narrowed.push((j, halves[1 - closed].0));
            end = self.root.simplex.solve(self.cutoff);
        };
        let vertex = &self.root.simplex.vertex;
        let path = Rc::new(Path { narrowed, parent, status: vertex.status.clone(), objective: vertex.objective });
        Visit::Split(parts.map(|(bound, branch)| (bound, Node { parent: Some(path.clone()), branch: Some(branch) })))
    }
}
