//! The parts into which a block falls without its balances, such as the cars of a depot.

use petgraph::unionfind::UnionFind;

use super::rows::Rows;

/// A row with more terms in one slot joins parts, as a balance does.
const MOST_TERMS: usize = 6;
pub const SHARED: u32 = u32::MAX;

/// By row: its part, counted from 0, or [`SHARED`]. Rows that are not `is_inside` a block are shared. Also the count.
pub fn parts(equations: &Rows, is_inside: impl Fn(usize) -> bool) -> (Vec<u32>, u32) {
    let variables = equations.positions.len();
    let mut joined = UnionFind::<u32>::new(variables);
    let is_own = |&row: &usize| {
        let (terms, slot) = (equations.terms(row), |term: &(u32, f64)| equations.positions[term.0 as usize].slot);
        let last = terms.iter().map(slot).max();
        is_inside(row) && (1..=MOST_TERMS).contains(&terms.iter().filter(|term| Some(slot(term)) == last).count())
    };
    let own: Vec<usize> = equations.bounded().filter(is_own).collect();
    for terms in own.iter().map(|&row| equations.terms(row)) {
        for &(variable, _) in terms {
            joined.union(terms[0].0, variable);
        }
    }
    let (mut numbers, mut parts, mut count) = (vec![SHARED; variables], vec![SHARED; equations.count()], 0);
    for row in own {
        let number = &mut numbers[joined.find_mut(equations.terms(row)[0].0) as usize];
        if *number == SHARED {
            (*number, count) = (count, count + 1);
        }
        parts[row] = *number;
    }
    (parts, count)
}
