//! Branch and cut for the mixed-integer linear programs of a few microgrids.
//!
//! The tree takes turns with a search of the best solution's neighbourhoods: smaller programs in which most choices
//! stay as they are. Effort is counted, never timed, so a search that is cut short ends alike on every run.

mod branching;
mod factor;
mod gomory;
mod hull;
mod model;
mod root;
mod simplex;
pub mod tree;

pub use model::{Choice, Either, Milp};

use branching::{Brancher, Node};
use model::{Column, Fate, IDLE, INTEGRAL};
use root::Root;
use simplex::End;
use tree::Tree;

/// Costs are scaled so that this is the tolerance.
const TOLERANCE: f64 = 2e-4;
/// Costs are raised by up to this share of the tolerance, each by another amount, so that the simplex meets few ties.
const PERTURBATION: f64 = 0.2;
/// Rounds of cuts for the whole program, and for a neighbourhood.
const CUT_ROUNDS: (usize, usize) = (30, 3);
/// The tree's first turn, and each neighbourhood, get one in so many parts of the work.
const PARTS: usize = 40;
/// The slots of the first windows. Each turn widens them by half.
const FIRST_WIDTH: usize = 8;

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The search ends when no solution can be this much cheaper than the best.
    pub tolerance: f64,
    /// See [`simplex::Simplex::work`].
    pub work: usize,
}

#[derive(Clone, Debug)]
pub struct Answer {
    pub values: Option<Vec<f64>>,
    /// No solution costs less. Infinite if there is none.
    pub bound: f64,
    pub work: usize,
}

impl Milp {
    /// The choices in `start` are tried first.
    pub fn solve(&self, start: Option<&[f64]>, limits: Limits) -> Answer {
        let Some((mut small, fates)) = self.presolved(self.columns.clone()) else {
            return Answer { values: None, bound: f64::INFINITY, work: 0 };
        };
        let (scale, limits) = (TOLERANCE / limits.tolerance, Limits { tolerance: TOLERANCE, ..limits });
        small.offset *= scale;
        let share = PERTURBATION * TOLERANCE / small.columns.len() as f64;
        let mut raised = 0.0;
        for (j, x) in small.columns.iter_mut().enumerate() {
            let rise = share * (0.5 + (j as f64 * 0.618_033_988_749_895).fract()) / (x.high - x.low).max(1.0);
            (x.cost, small.offset, raised) =
                (scale * x.cost + rise, small.offset - rise * x.low, raised + rise * (x.high - x.low));
        }
        let kept = |start: &[f64]| -> Vec<f64> {
            start.iter().zip(&fates).filter(|x| matches!(x.1, Fate::Kept(_))).map(|x| *x.0).collect()
        };
        let answer = small.search(start.map(kept), f64::INFINITY, limits, true);
        Answer {
            values: answer.values.map(|values| restored(&fates, &values)),
            bound: (answer.bound - raised) / scale,
            ..answer
        }
    }

    /// Only the search of the whole program looks into neighbourhoods.
    fn search(&self, start: Option<Vec<f64>>, cutoff: f64, limits: Limits, is_whole: bool) -> Answer {
        let first = start.map(|start| self.near(&start, |_| false, cutoff, limits));
        let (mut aside, best) = first.map_or((0, None), |first| (first.work, first.values));
        let cutoff = best.as_ref().map_or(cutoff, |best| self.cost(best) - limits.tolerance);
        let mut root = Root::new(self.clone());
        if root.tighten(cutoff, if is_whole { CUT_ROUNDS.0 } else { CUT_ROUNDS.1 }, limits.work / 4) == End::CutOff {
            return Answer { values: best, bound: cutoff, work: root.simplex.work + aside };
        }
        let (mut relaxed, mut tree) =
            (root.simplex.vertex.values.clone(), Tree::new(root.simplex.vertex.objective, Node::default()));
        let mut brancher = Brancher::new(root, cutoff, limits.tolerance);
        brancher.best = best;
        if is_whole && brancher.best.is_none() {
            brancher.dive();
        }
        let (mut width, mut turn) = (FIRST_WIDTH, limits.work / PARTS);
        loop {
            // Without any solution it goes on for longer.
            let most = |x: &Brancher| if is_whole && x.best.is_none() { 10 * limits.work } else { limits.work };
            let (left, until) = (|x: &Brancher| most(x).saturating_sub(x.work() + aside), brancher.work() + turn);
            let its_turn = |x: &Brancher| !is_whole || x.best.is_none() || x.work() <= until;
            if tree.search(&mut brancher, |x, _| left(x) > 0 && its_turn(x)) || left(&brancher) == 0 {
                break;
            }
            let (left, before) = (left(&brancher), brancher.cutoff);
            let spent =
                self.improve(&mut brancher, &relaxed, width, Limits { work: limits.work / PARTS, ..limits }, left);
            // Where the neighbourhoods hold nothing better, the tree gets most of the work.
            turn = if brancher.cutoff < before { spent } else { 3 * spent };
            (aside, width) = (aside + spent, width.saturating_add(width / 2));
            relaxed.clone_from(&brancher.root.simplex.vertex.values);
        }
        let (bound, work) = (tree.bound().min(brancher.cutoff), brancher.work() + aside);
        Answer { values: brancher.best.map(|best| best[..self.columns.len()].to_vec()), bound, work }
    }

    /// Frees the choices in which the best solution differs from `relaxed`, and then those in each window of slots.
    /// Returns the work, which ends after `most`.
    fn improve(&self, brancher: &mut Brancher, relaxed: &[f64], width: usize, each: Limits, most: usize) -> usize {
        let (slots, mut spent) = (self.choices.iter().map(|choice| choice.slot + 1).max().unwrap_or(0), 0);
        let windows = (0..slots.saturating_sub(width / 2)).step_by(width / 2).filter(|_| width < slots);
        for window in [None].into_iter().chain(windows.map(|first| Some(first..first + width))) {
            let Some(best) = brancher.best.as_ref().filter(|_| spent < most) else { break };
            let is_free = |choice: &Choice| match (&window, choice.either) {
                (Some(window), _) => window.contains(&choice.slot),
                (None, Either::Binary(j)) => (relaxed[j] - best[j]).abs() > INTEGRAL,
                (None, Either::Exclusion(pair)) => relaxed[idler(pair, best)] > IDLE,
            };
            let found = self.near(best, is_free, brancher.cutoff, each);
            spent += found.work;
            found.values.into_iter().for_each(|values| brancher.keep(values));
        }
        spent
    }

    /// Searches among the solutions that differ from `values` only in the choices that are free.
    fn near(&self, values: &[f64], is_free: impl Fn(&Choice) -> bool, cutoff: f64, limits: Limits) -> Answer {
        let mut columns = self.columns.clone();
        for choice in self.choices.iter().filter(|choice| !is_free(choice)) {
            let (j, value) = match choice.either {
                Either::Binary(j) => (j, values[j].round()),
                Either::Exclusion([u, v]) if values[u].max(values[v]) <= IDLE => continue,
                Either::Exclusion(pair) => (idler(pair, values), columns[idler(pair, values)].low),
            };
            columns[j] = Column { low: value, high: value, ..columns[j] };
        }
        let work = 20 * self.rows.iter().map(|row| row.terms.len()).sum::<usize>();
        let Some((small, fates)) = self.presolved(columns) else { return Answer { values: None, bound: cutoff, work } };
        let answer = small.search(None, cutoff, limits, false);
        Answer { values: answer.values.map(|values| restored(&fates, &values)), work: work + answer.work, ..answer }
    }
}

/// The one of two columns that has the smaller value.
fn idler([u, v]: [usize; 2], values: &[f64]) -> usize {
    if values[u] > values[v] { v } else { u }
}

fn restored(fates: &[Fate], values: &[f64]) -> Vec<f64> {
    let value = |fate: &Fate| match *fate {
        Fate::Kept(j) => values[j],
        Fate::Fixed(value) => value,
    };
    fates.iter().map(value).collect()
}
