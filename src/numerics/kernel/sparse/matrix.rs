//! The rows as equations, and their order of elimination. A row whose bounds differ becomes `A·x − slack = 0`, and its
//! slack takes the bounds. The slacks follow the variables.
//!
//! With `w` the shares, variables `e` eliminated and variables `k` kept as unknowns, the Newton system is
//! quasi-definite:
//!
//! ```text
//! [ Aₑ·(D/w)·Aₑᵀ    Aₖ   ] [ Δy  ]   [ b − A·x − Aₑ·D·r ]
//! [ Aₖᵀ           −w/D  ] [ Δxₖ ] = [ −w·r             ]
//! ```

use super::super::lanes::*;
use super::order::Node;
use super::pattern::{Pattern, Product};
use super::product::Diagonals;
use super::rows::Rows;

const NONE: u32 = u32::MAX;

/// A variable that stays an unknown.
#[derive(Clone, Copy, Debug)]
pub struct Unknown {
    pub variable: usize,
    pub node: usize,
}

#[derive(Clone, Debug)]
pub struct Matrix {
    /// The row of each slack.
    pub slacks: Vec<u32>,
    /// In the order of the variables.
    pub unknowns: Vec<Unknown>,
    /// Each row's node. A row without bounds has one after the last.
    pub nodes: Vec<[u32; WIDTH]>,
    /// Each node's equation: first come the rows' in fours, then the unknowns', and last one for all padding.
    pub equations: Vec<[u32; WIDTH]>,
    /// `1/w` by variable, and `b` by row.
    pub inverse_shares: Vec<Lanes>,
    pub targets: Vec<Lanes>,
    /// `A` and `Aᵀ/w`.
    pub rows: Diagonals,
    pub columns: Diagonals,
}

impl Matrix {
    pub fn new(given: &Rows, order: &[Node]) -> Self {
        let (variables, slices) = (given.positions.len(), given.count().div_ceil(WIDTH));
        let (mut targets, slacks) =
            (vec![Lanes::default(); slices], given.ranges().map(|row| row as u32).collect::<Vec<_>>());
        for row in (0..given.count()).filter(|&row| given.bounds(row).0 >= given.bounds(row).1) {
            *entry_mut(&mut targets, row) = given.bounds(row).1;
        }
        let inverse_shares = inverse_shares(given, &slacks);

        let mut unknowns = Vec::new();
        let (mut nodes, none) = (vec![[order.len() as u32; WIDTH]; slices], order.len() as u32);
        let mut equations = vec![[NONE; WIDTH]; order.len() / WIDTH];
        for (node, (kind, equation)) in order.iter().zip(equations.as_flattened_mut()).enumerate() {
            match *kind {
                Node::Row(row) => (nodes.as_flattened_mut()[row as usize], *equation) = (node as u32, row),
                Node::Variable(variable) => unknowns.push(Unknown { variable: variable as usize, node }),
                Node::Padding => {}
            }
        }
        unknowns.sort_unstable_by_key(|unknown| unknown.variable);
        let (flat, padding) = (equations.as_flattened_mut(), (slices * WIDTH + unknowns.len()) as u32);
        unknowns.iter().zip(slices * WIDTH..).for_each(|(unknown, equation)| flat[unknown.node] = equation as u32);
        flat.iter_mut().for_each(|equation| *equation = padding.min(*equation));

        let slack_terms: Vec<_> = (variables..variables + slacks.len()).map(|slack| (slack as u32, -1.0)).collect();
        let mut passed = 0;
        let rows = Diagonals::new(slices, inverse_shares.len(), |row| {
            let first = passed;
            passed += usize::from(slacks.get(first) == Some(&(row as u32)));
            [if nodes.as_flattened()[row] == none { &[] } else { given.terms(row) }, &slack_terms[first..passed]]
        });
        let columns = rows.transposed(&inverse_shares);
        Self { slacks, unknowns, nodes, equations, inverse_shares, targets, rows, columns }
    }

    pub fn unknowns_among(&self, cells: std::ops::Range<usize>) -> impl Iterator<Item = &Unknown> {
        let first = self.unknowns.partition_point(|unknown| unknown.variable < cells.start * WIDTH);
        self.unknowns[first..].iter().take_while(move |unknown| unknown.variable < cells.end * WIDTH)
    }
}

/// The scales are `D/w` by variable, and after the `cells` a one.
pub fn pattern(given: &Rows, order: &[Node], cells: usize) -> Pattern {
    let (one, mut own_nodes) = ((cells * WIDTH) as u32, Vec::new());
    for (kind, node) in order.iter().zip(0..) {
        if let Node::Variable(variable) = *kind {
            own_nodes.resize(given.positions.len(), NONE);
            own_nodes[variable as usize] = node;
        }
    }
    // Each variable's terms in later nodes, as a linked list of node, next and factor.
    let (mut heads, mut later) = (vec![NONE; given.positions.len()], Vec::with_capacity(given.term_count()));
    let (mut products, mut counts) = (Vec::with_capacity(given.term_count()), vec![0; order.len() / WIDTH]);
    for (node, kind) in order.iter().enumerate().rev() {
        let (Node::Row(row), before) = (*kind, products.len()) else { continue };
        for &(variable, factor) in given.terms(row as usize) {
            if let Some(&own) = own_nodes.get(variable as usize).filter(|&&own| own != NONE) {
                products.push(Product::new(own, node, one, factor));
                continue;
            }
            let head = std::mem::replace(&mut heads[variable as usize], later.len() as u32);
            let mut next = head;
            while let Some(&(row, after, other)) = later.get(next as usize) {
                products.push(Product::new(row, node, variable, factor * other));
                next = after;
            }
            later.push((node as u32, head, factor));
        }
        counts[node / WIDTH] += (products.len() - before) as u32;
    }
    products.reverse();
    Pattern::new(products, &counts)
}

/// A slack is in the unit of the variable with the largest factor in its row.
fn inverse_shares(given: &Rows, slacks: &[u32]) -> Vec<Lanes> {
    let variables = given.positions.len();
    let mut inverses = vec![Lanes::all(1.0); (variables + slacks.len()).div_ceil(WIDTH)];
    (0..variables).for_each(|variable| *entry_mut(&mut inverses, variable) = 1.0 / given.share(variable));
    for (slack, &row) in (variables..).zip(slacks) {
        let largest = given.terms(row as usize).iter().max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()));
        *entry_mut(&mut inverses, slack) = largest.map_or(1.0, |term| entry(&inverses, term.0 as usize));
    }
    inverses
}
