//! Branch and bound, for any problem that can bound and split a part of itself.
//!
//! It dives from the open node with the least bound, for as long as the dive stays promising. The least bound of all
//! open nodes is a bound on the whole problem, whenever the search stops.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

pub enum Visit<N> {
    /// It holds nothing cheaper than the cutoff, or nothing that has not been found.
    Closed,
    /// The solver failed on it.
    Unsolved,
    /// Its parts with their bounds, the more promising first.
    Split([(f64, N); 2]),
}

pub trait Relaxation {
    type Node;

    /// A dive ends when its bound has used up this share of the gap. Diving pays where a part starts from the last answer.
    const DIVE: f64;

    /// Solves the relaxation of `node`, and keeps any solution that it meets. In a dive, the node is a part of the last.
    fn visit(&mut self, node: Self::Node, is_dive: bool) -> Visit<Self::Node>;

    /// A node with this bound is not worth a visit.
    fn cutoff(&self) -> f64;
}

struct Open<N> {
    bound: f64,
    /// Breaks ties, the latest first.
    serial: usize,
    node: N,
}

pub struct Tree<N> {
    open: BinaryHeap<Open<N>>,
    pub visits: usize,
    unsolved: f64,
}

impl<N> Tree<N> {
    pub fn new(bound: f64, node: N) -> Self {
        Self { open: [Open { bound, serial: 0, node }].into(), visits: 0, unsolved: f64::INFINITY }
    }

    /// The least cost in what has not been searched; infinite if that is nothing.
    pub fn bound(&self) -> f64 {
        self.open.peek().map_or(self.unsolved, |open| open.bound.min(self.unsolved))
    }

    /// Searches while `goes_on`, given the visits so far. Returns whether nothing is left to visit.
    pub fn search<R: Relaxation<Node = N>>(&mut self, problem: &mut R, goes_on: impl Fn(&R, usize) -> bool) -> bool {
        while self.open.peek().is_some_and(|open| open.bound < problem.cutoff()) {
            if !goes_on(problem, self.visits) {
                return false;
            }
            let (mut next, mut is_dive) = (self.open.pop(), false);
            while let Some(Open { bound, node, .. }) = next.take() {
                self.visits += 1;
                match problem.visit(node, std::mem::replace(&mut is_dive, true)) {
                    Visit::Closed => {}
                    Visit::Unsolved => self.unsolved = self.unsolved.min(bound),
                    Visit::Split(parts) => {
                        let [first, second] =
                            parts.map(|(own, node)| Open { bound: own.max(bound), serial: self.visits, node });
                        self.open.push(second);
                        let least = self.bound().min(first.bound);
                        if first.bound - least < R::DIVE * (problem.cutoff() - least) && goes_on(problem, self.visits) {
                            next = Some(first);
                        } else {
                            self.open.push(first);
                        }
                    }
                }
            }
        }
        self.open.clear();
        true
    }
}

impl<N> Ord for Open<N> {
    fn cmp(&self, other: &Self) -> Ordering {
        other.bound.total_cmp(&self.bound).then(self.serial.cmp(&other.serial))
    }
}

impl<N> PartialOrd for Open<N> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<N> PartialEq for Open<N> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl<N> Eq for Open<N> {}
