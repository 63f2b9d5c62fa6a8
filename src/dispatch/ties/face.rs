//! The linear program on the optimal face. Its variables are the steps from the first answer.
//!
//! Its equations are homogeneous, and most have one term or two. One term fixes a step at zero, and two make one step a
//! multiple of another. A union-find structure takes these in, and leaves the [rest](super::rest).

use super::rest::{self, Step};
use crate::numerics::kernel::Rows;

/// A sum below this share of its terms has cancelled.
const CANCELLED: f64 = 1e-12;
/// The presolve ends with a pass that removes less than this share of the rows.
const LEAST_GAIN: f64 = 0.1;
const NONE: u32 = u32::MAX;

/// A variable that may move at no cost.
pub struct Free {
    /// Its number among all variables.
    pub variable: usize,
    pub steps: (f64, f64),
    pub preference: f64,
}

/// A step that is `factor` times that of `root`. A root is its own.
#[derive(Clone, Copy)]
struct Multiple {
    root: u32,
    factor: f64,
}

struct Row {
    /// Where its terms are.
    first: usize,
    count: usize,
    bounds: (f64, f64),
}

pub struct Face<'a> {
    given: &'a Rows,
    free: &'a [Free],
    /// By index in `free`. A fixed step has the root `NONE`.
    multiples: Vec<Multiple>,
    rows: Vec<Row>,
    terms: Vec<Multiple>,
    /// Where each root was last put among the terms.
    last_terms: Vec<usize>,
}

impl<'a> Face<'a> {
    /// A row with a shadow price is held, like an equation.
    pub fn new(given: &'a Rows, is_priced: impl Fn(usize) -> bool, free: &'a [Free], values: &[f64]) -> Self {
        let mut indices = vec![NONE; given.positions.len()];
        free.iter().zip(0..).for_each(|(x, index)| indices[x.variable] = index);
        let (mut rows, mut terms) = (Vec::new(), Vec::with_capacity(2 * free.len()));
        for row in 0..given.count() {
            let first = terms.len();
            for &(x, factor) in given.terms(row).iter().filter(|term| indices[term.0 as usize] != NONE) {
                terms.push(Multiple { root: indices[x as usize], factor });
            }
            if terms.len() == first {
                continue;
            }
            let (low, high) = given.bounds(row);
            let bounds = if low >= high || is_priced(row) {
                (0.0, 0.0)
            } else {
                let now: f64 = given.terms(row).iter().map(|&(x, factor)| factor * values[x as usize]).sum();
                ((low - now).min(0.0), (high - now).max(0.0))
            };
            rows.push(Row { first, count: terms.len() - first, bounds });
        }
        let multiples = (0..free.len() as u32).map(|root| Multiple { root, factor: 1.0 }).collect();
        Self { given, free, multiples, rows, terms, last_terms: vec![usize::MAX; free.len()] }
    }

    /// `term` as a multiple of a root. It halves the path there.
    fn find(&mut self, mut term: Multiple) -> Multiple {
        while let Some(&Multiple { root, factor }) =
            self.multiples.get(term.root as usize).filter(|up| up.root != term.root)
        {
            let skip = self
                .multiples
                .get(root as usize)
                .map_or(Multiple { root, factor }, |up| Multiple { root: up.root, factor: factor * up.factor });
            self.multiples[term.root as usize] = skip;
            term = Multiple { root: skip.root, factor: term.factor * skip.factor };
        }
        term
    }

    /// Writes a row in the roots, each once.
    fn substitute(&mut self, row: &mut Row) {
        let mut end = row.first;
        for place in row.first..row.first + row.count {
            let term = self.find(self.terms[place]);
            let Some(last) = self.last_terms.get_mut(term.root as usize) else { continue };
            if (row.first..end).contains(last) && self.terms[*last].root == term.root {
                self.terms[*last].factor = net(self.terms[*last].factor, term.factor);
            } else {
                (*last, self.terms[end]) = (end, term);
                end += 1;
            }
        }
        row.count = 0;
        for place in row.first..end {
            self.terms[row.first + row.count] = self.terms[place];
            row.count += usize::from(self.terms[place].factor != 0.0);
        }
    }

    /// Returns whether the row is still needed.
    fn absorb(&mut self, row: &mut Row) -> bool {
        self.substitute(row);
        match self.terms[row.first..][..row.count] {
            [] => {}
            _ if row.bounds != (0.0, 0.0) => return true,
            [only] => self.multiples[only.root as usize] = Multiple { root: NONE, factor: 0.0 },
            [first, second] => {
                // The root is the one that moves more, so that no factor grows.
                let (root, other) =
                    if first.factor.abs() > second.factor.abs() { (second, first) } else { (first, second) };
                self.multiples[other.root as usize] = Multiple { root: root.root, factor: -root.factor / other.factor };
            }
            _ => return true,
        }
        false
    }

    fn presolve(&mut self) -> Vec<Row> {
        let (mut rows, mut before) = (std::mem::take(&mut self.rows), f64::INFINITY);
        while (rows.len() as f64) < (1.0 - LEAST_GAIN) * before {
            before = rows.len() as f64;
            rows.retain_mut(|row| self.absorb(row));
            rows.reverse();
        }
        rows.sort_unstable_by_key(|row| row.first);
        rows.iter_mut().for_each(|row| self.substitute(row));
        rows
    }

    /// The step of each free variable.
    pub fn solve(mut self) -> Option<Vec<f64>> {
        let (rows, count) = (self.presolve(), self.free.len());
        let multiples: Vec<_> = (0..count as u32).map(|root| self.find(Multiple { root, factor: 1.0 })).collect();
        let Self { given, free, terms, .. } = self;
        // Each root takes the bounds and the preferences of its multiples.
        let (mut steps, mut indices) = (Vec::new(), vec![NONE; count]);
        for (x, &Multiple { root, factor }) in
            free.iter().zip(&multiples).filter(|(_, multiple)| multiple.factor != 0.0)
        {
            let index = &mut indices[root as usize];
            if *index == NONE {
                *index = steps.len() as u32;
                let position = given.positions[free[root as usize].variable];
                steps.push(Step { position, bounds: (f64::NEG_INFINITY, f64::INFINITY), cost: 0.0 });
            }
            let (Step { bounds, cost, .. }, ends) =
                (&mut steps[*index as usize], [x.steps.0 / factor, x.steps.1 / factor]);
            *bounds = (ends[0].min(ends[1]).max(bounds.0), ends[0].max(ends[1]).min(bounds.1));
            *cost = net(*cost, factor * x.preference * given.share(x.variable));
        }
        let mut equations = Vec::with_capacity(rows.len());
        for row in rows.iter().filter(|row| row.count > 0) {
            let own =
                terms[row.first..][..row.count].iter().map(|term| (indices[term.root as usize] as usize, term.factor));
            let mut own: Vec<_> = own.collect();
            if row.bounds != (0.0, 0.0) {
                steps.push(Step { position: steps[own[0].0].position, bounds: row.bounds, cost: 0.0 });
                own.push((steps.len() - 1, -1.0));
            }
            equations.push(own);
        }
        let values = rest::solve(&given.shares, &steps, &equations)?;
        let value =
            |root: u32| indices.get(root as usize).and_then(|&index| values.get(index as usize)).unwrap_or(&0.0);
        Some(multiples.iter().map(|multiple| multiple.factor * value(multiple.root)).collect())
    }
}

fn net(first: f64, second: f64) -> f64 {
    Some(first + second).filter(|sum| sum.abs() > CANCELLED * first.abs()).unwrap_or(0.0)
}
