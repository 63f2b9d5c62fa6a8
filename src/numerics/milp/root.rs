//! The relaxation that the tree starts from, tightened by rounds of cuts and by:
//!
//! ```text
//! indicators   u ≤ U·y,  v ≤ V·(1 − y)       for an exclusion that the relaxation breaks
//! counts       n[t] = n[t−1] + y[t]          for each series of 0/1 variables
//! ```
//!
//! Beside a store, it matters far more how many slots an engine has run than which. Branching on one slot only moves
//! the fraction to the next, while branching on a count, or a cut from it, raises the bound.

use super::gomory;
use super::hull::Hulls;
use super::model::{Either, IDLE, Milp, Row};
use super::simplex::{End, Simplex, Status};

/// A cut's factors span at most this ratio.
const FACTOR_RANGE: f64 = 1e-5;
const MOST_TERMS: usize = 120;
/// Cutting ends when three rounds add less than this share to what cuts have gained.
const STALLED: f64 = 0.003;
/// Of two cuts whose cosine is above this, only the deeper is added.
const PARALLEL: f64 = 0.9;

pub struct Root {
    /// The program with the added columns and rows after its own.
    pub milp: Milp,
    pub simplex: Simplex,
    /// The columns to branch on, each with the exclusion that it indicates, if any.
    pub branches: Vec<(usize, Option<[usize; 2]>)>,
}

impl Root {
    pub fn new(milp: Milp) -> Self {
        let status = [vec![Status::Low; milp.columns.len()], vec![Status::Basic; milp.rows.len()]].concat();
        Self { simplex: Simplex::new(&milp, &status), milp, branches: Vec::new() }
    }

    /// Solves it and tightens it, with at most so many rounds of cuts.
    pub fn tighten(&mut self, cutoff: f64, rounds: usize, most_work: usize) -> End {
        // Indicators do better with Gomory's cuts alone, so these come first.
        let (hulls, mut end) = (Hulls::new(&self.milp), self.simplex.solve(cutoff));
        let binary = |either| if let Either::Binary(j) = either { Some(j) } else { None };
        let mut indicators: Vec<_> = self.milp.choices.iter().map(|choice| binary(choice.either)).collect();
        while end == End::Optimal && self.add_indicators(&mut indicators) {
            end = self.resolve(cutoff);
        }
        if end != End::Optimal {
            return end;
        }
        self.add_counts(&indicators);
        end = self.resolve(cutoff);
        let (first_cut, mut bounds) = (self.milp.rows.len(), vec![self.simplex.vertex.objective]);
        while end == End::Optimal && bounds.len() <= rounds && self.simplex.work < most_work && self.add_cuts(&hulls) {
            end = self.resolve(cutoff);
            bounds.push(self.simplex.vertex.objective);
            self.drop_slack_cuts(first_cut);
            if let [first, .., earlier, _, _, now] = bounds[..]
                && now - earlier <= STALLED * (now - first)
            {
                break;
            }
        }
        end
    }

    /// Solves again after columns and rows were added.
    fn resolve(&mut self, cutoff: f64) -> End {
        let old = &self.simplex.vertex;
        let (columns, slacks) = old.status.split_at(old.status.len() - old.basic.len());
        let mut status = columns.to_vec();
        status.resize(self.milp.columns.len(), Status::Low);
        status.extend(slacks);
        status.resize(self.milp.columns.len() + self.milp.rows.len(), Status::Basic);
        self.reload(&status);
        self.simplex.solve(cutoff)
    }

    fn reload(&mut self, status: &[Status]) {
        let work = self.simplex.work;
        self.simplex = Simplex::new(&self.milp, status);
        self.simplex.work += work;
    }

    fn add_indicators(&mut self, indicators: &mut [Option<usize>]) -> bool {
        let (milp, values, before) = (&mut self.milp, &self.simplex.vertex.values, self.simplex.vertex.basic.len());
        for (k, indicator) in indicators.iter_mut().enumerate().filter(|entry| entry.1.is_none()) {
            if let Either::Exclusion([u, v]) = milp.choices[k].either
                && values[u].min(values[v]) > IDLE
            {
                let y = *indicator.insert(milp.add_column((0.0, 1.0), 0.0, true));
                let [first, second] = [u, v].map(|j| milp.columns[j].high);
                milp.add_row(vec![(u, 1.0), (y, -first)], f64::NEG_INFINITY, 0.0);
                milp.add_row(vec![(v, 1.0), (y, second)], f64::NEG_INFINITY, second);
            }
        }
        milp.rows.len() > before
    }

    fn add_counts(&mut self, indicators: &[Option<usize>]) {
        let mut last: Option<(usize, usize)> = None;
        for (k, y) in indicators.iter().enumerate().filter_map(|(k, y)| Some((k, (*y)?))) {
            let choice = self.milp.choices[k];
            self.branches.push((y, if let Either::Exclusion(pair) = choice.either { Some(pair) } else { None }));
            let mut count = y;
            if let Some((_, before)) = last.filter(|last| last.0 == choice.series) {
                count = self.milp.add_column((-1.0, self.milp.columns[before].high + 2.0), 0.0, true);
                self.milp.add_row(vec![(count, 1.0), (before, -1.0), (y, -1.0)], 0.0, 0.0);
                self.branches.push((count, None));
            }
            last = Some((choice.series, count));
        }
    }

    fn add_cuts(&mut self, hulls: &Hulls) -> bool {
        let n = self.milp.columns.len();
        let mut cuts = hulls.cuts(&self.milp, &self.simplex.vertex, &mut self.simplex.work);
        cuts.extend((0..self.milp.rows.len()).filter_map(|row| gomory::cut(&self.milp, &mut self.simplex, row)));
        let mut cuts: Vec<_> = cuts.into_iter().filter_map(|cut| self.polished(cut)).collect();
        cuts.sort_by(|a, b| b.0.total_cmp(&a.0));
        let (first, mut dense) = (self.milp.rows.len(), vec![0.0; n]);
        for (_, cut) in cuts {
            cut.terms.iter().for_each(|&(j, factor)| dense[j] = factor);
            let cosine = |other: &Row| other.terms.iter().map(|&(j, factor)| factor * dense[j]).sum::<f64>();
            let is_new = self.milp.rows[first..].iter().all(|other| cosine(other) < PARALLEL);
            cut.terms.iter().for_each(|&(j, _)| dense[j] = 0.0);
            self.milp.rows.extend(is_new.then_some(cut));
        }
        self.milp.rows.len() > first
    }

    /// The cut without its tiny factors and with a norm of one, and its depth; unless it is shallow or dense.
    fn polished(&self, mut cut: Row) -> Option<(f64, Row)> {
        let columns = &self.milp.columns;
        cut.merge();
        let least = FACTOR_RANGE * cut.terms.iter().fold(0.0, |most, term| term.1.abs().max(most));
        for &(j, factor) in cut.terms.iter().filter(|term| term.1.abs() < least) {
            cut.low -= (factor * columns[j].low).max(factor * columns[j].high);
        }
        cut.terms.retain(|term| term.1.abs() >= least);
        let norm = cut.terms.iter().map(|term| term.1 * term.1).sum::<f64>().sqrt();
        cut.terms.iter_mut().for_each(|term| term.1 /= norm);
        // The margin keeps rounding from cutting off a solution.
        cut.low = cut.low / norm - 1e-9;
        let depth =
            cut.terms.iter().fold(cut.low, |depth, &(j, factor)| depth - factor * self.simplex.vertex.values[j]);
        (norm > 1e-6 && depth > 1e-4 && cut.terms.len() <= MOST_TERMS).then_some((depth, cut))
    }

    fn drop_slack_cuts(&mut self, first_cut: usize) {
        let (mut status, first) = (self.simplex.vertex.status.clone(), self.milp.columns.len() + first_cut);
        let cuts = self.milp.rows.split_off(first_cut).into_iter().zip(status.split_off(first));
        for (cut, slack) in cuts.filter(|cut| cut.1 != Status::Basic) {
            self.milp.rows.push(cut);
            status.push(slack);
        }
        self.reload(&status);
    }
}
