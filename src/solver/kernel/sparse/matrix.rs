//! The rows in their order of elimination, with the variables in the order in which they first occur. A row whose
//! bounds differ becomes the equation `A·x − slack = 0`, and its slack takes the bounds.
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
use super::pattern::Pattern;
use super::product::SlicedRows;
use super::rows::Rows;

const NONE: u32 = u32::MAX;

/// A variable that stays an unknown.
#[derive(Clone, Copy, Debug)]
pub struct Unknown {
    pub place: usize,
    pub node: usize,
}

#[derive(Clone, Debug)]
pub struct Matrix {
    /// Each variable's place among the cells, and each row's node, if it has one.
    pub places: Vec<u32>,
    pub nodes: Vec<u32>,
    /// The place and the row of each slack.
    pub slacks: Vec<(u32, u32)>,
    /// In the order of their places.
    pub unknowns: Vec<Unknown>,
    /// `1/w` by place, and `b` by node.
    pub inverse_shares: Vec<Lanes>,
    pub targets: Vec<Lanes>,
    /// `A` and `Aᵀ`.
    pub rows: SlicedRows,
    pub columns: SlicedRows,
}

impl Matrix {
    pub fn new(given: &Rows, order: &[Node]) -> Self {
        let has_slack = |row: usize| given.bounds(row).0 < given.bounds(row).1;
        let length = |node: &Node| match *node {
            Node::Row(row) => given.terms(row as usize).len() as u32 + u32::from(has_slack(row as usize)),
            _ => 0,
        };
        let mut rows = SlicedRows::new(&order.iter().map(length).collect::<Vec<_>>());
        let cells = (given.positions.len() + given.bounded().filter(|&row| has_slack(row)).count()).div_ceil(WIDTH);
        let (mut places, mut nodes) = (vec![NONE; given.positions.len()], vec![NONE; given.count()]);
        let (mut uses, mut inverse_shares) = (vec![0; cells * WIDTH], vec![Lanes::all(1.0); cells]);
        let (mut targets, mut slacks, mut unknowns) = (vec![Lanes::default(); order.len() / WIDTH], vec![], vec![]);
        let mut placed = 0;
        let mut next_place = |share: f64| {
            *entry_mut(&mut inverse_shares, placed) = 1.0 / share;
            placed += 1;
            placed as u32 - 1
        };
        for (node, kind) in order.iter().enumerate() {
            let row = match *kind {
                Node::Row(row) => row as usize,
                Node::Variable(variable) => {
                    unknowns.push(Unknown { place: places[variable as usize] as usize, node });
                    continue;
                }
                Node::Padding => continue,
            };
            let terms = given.terms(row);
            for (&(variable, factor), index) in terms.iter().zip(0..) {
                let place = &mut places[variable as usize];
                if *place == NONE {
                    *place = next_place(given.share(variable as usize));
                }
                uses[*place as usize] += 1;
                rows.set(node, index, *place, factor);
            }
            nodes[row] = node as u32;
            if has_slack(row) {
                // The row is in the unit of the variable with the largest factor.
                let largest = terms.iter().max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()));
                let place = next_place(largest.map_or(1.0, |term| given.share(term.0 as usize)));
                uses[place as usize] = 1;
                rows.set(node, terms.len() as u32, place, -1.0);
                slacks.push((place, row as u32));
            } else {
                *entry_mut(&mut targets, node) = given.bounds(row).1;
            }
        }
        for (variable, place) in places.iter_mut().enumerate().filter(|(_, place)| **place == NONE) {
            *place = next_place(given.share(variable));
        }
        let mut columns = SlicedRows::new(&uses);
        for node in (0..order.len()).rev() {
            for (place, factor) in rows.row(node, 0) {
                uses[place as usize] -= 1;
                columns.set(place as usize, uses[place as usize], node as u32, factor);
            }
        }
        unknowns.sort_unstable_by_key(|unknown| unknown.place);
        Self { places, nodes, slacks, unknowns, inverse_shares, targets, rows, columns }
    }

    pub fn unknowns_among(&self, cells: std::ops::Range<usize>) -> impl Iterator<Item = &Unknown> {
        let first = self.unknowns.partition_point(|unknown| unknown.place < cells.start * WIDTH);
        self.unknowns[first..].iter().take_while(move |unknown| unknown.place < cells.end * WIDTH)
    }

    /// How many cells the variables of the first so many tiles of rows take.
    pub fn cells_before(&self, tiles: usize) -> usize {
        let places = (0..tiles * WIDTH).flat_map(|node| self.rows.row(node, 0)).map(|term| term.0 as usize);
        places.max().map_or(0, |last| last / WIDTH + 1)
    }

    /// The scales are `D/w` by place, and a one after the last cell.
    pub fn pattern(&self) -> Pattern {
        let one = self.inverse_shares.len() * WIDTH;
        let (mut passed, mut own_nodes) = (vec![0; one], vec![NONE; one]);
        self.unknowns.iter().for_each(|unknown| own_nodes[unknown.place] = unknown.node as u32);
        Pattern::new(self.targets.len(), 2 * one, |nodes, entries| {
            for node in nodes {
                for (place, factor) in self.rows.row(node, 0) {
                    passed[place as usize] += 1;
                    if own_nodes[place as usize] != NONE {
                        entries.add(own_nodes[place as usize], node, one as u32, factor);
                        continue;
                    }
                    for (row, other) in self.columns.row(place as usize, passed[place as usize]) {
                        entries.add(row, node, place, factor * other);
                    }
                }
            }
        })
    }
}
