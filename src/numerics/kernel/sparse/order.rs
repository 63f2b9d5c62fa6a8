//! The order in which rows are eliminated.
//!
//! A stage is a slot's rows: those inside a block, then those across blocks, then the state equations, which reach
//! back to earlier slots. Eliminating a stage leaves a dense matrix on the next stage's state equations, as in a
//! Riccati recursion. With `n` states, `T` slots and `R` rows across blocks in all, a factorisation takes about
//!
//! ```text
//! through time    T·n³/2
//! by block        Σ blocks (its rows)·(its states + R/4)²/2 + R³/6
//! by part         Σ parts (its rows)·(its states + (S + R)/4)²/2 + Σ blocks S·(S + R)²/6 + R³/6
//! ```
//!
//! where `S` are the rows that a block's parts share.
//!
//! Time is eliminated from both ends towards the middle slot. That halves the rows across blocks that a block's stage
//! meets: hence `R/4`.
//!
//! A variable in many rows would make them all neighbours in `A·D·Aᵀ`. It stays an unknown of the system, and is
//! eliminated after the last of its rows.

use super::super::lanes::WIDTH;
use super::parts::{SHARED, parts};
use super::rows::Rows;

/// A variable in more rows than this stays an unknown.
const MANY_ROWS: u32 = 12;
/// What whole tiles add to the length of a column.
const TILE_MARGIN: f64 = 6.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    /// Slot by slot, with all blocks' states as one: linear in the slots.
    ThroughTime,
    /// Each block through time, then the rows across blocks: linear in the blocks.
    ByBlock,
    /// The same, but within a block each part through time, then the rows that they share: linear in the parts too.
    ByPart,
}

/// An unknown of the linear system.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Node {
    Row(u32),
    Variable(u32),
    /// Fills a tile, so that it does not join two blocks.
    Padding,
}

/// Where a row stands.
#[derive(Clone, Copy)]
struct Label {
    /// The number of blocks, for a row across blocks.
    block: u32,
    slot: u32,
    reaches_back: bool,
}

pub struct Stages<'a> {
    equations: &'a Rows,
    labels: Vec<Label>,
    /// How many rows each variable is in.
    uses: Vec<u32>,
    blocks: u32,
    slots: u32,
}

/// Of eliminating so many rows whose columns have this length.
fn work(rows: f64, length: f64) -> f64 {
    rows * (length + TILE_MARGIN).powi(2) / 2.0
}

impl<'a> Stages<'a> {
    pub fn of(equations: &'a Rows) -> Self {
        let (mut uses, blocks) = (vec![0; equations.positions.len()], equations.shares.len() as u32);
        equations
            .bounded()
            .flat_map(|row| equations.terms(row))
            .for_each(|&(variable, _)| uses[variable as usize] += 1);
        let slots = equations.positions.iter().map(|position| position.slot + 1).max().unwrap_or(1);
        let label = |row| {
            let (mut first, mut last, mut least, mut most) = (u32::MAX, 0, blocks, 0);
            for &(variable, _) in equations.terms(row) {
                let position = equations.positions[variable as usize];
                let block = position.block.unwrap_or(blocks);
                (last, least, most) = (last.max(position.slot), least.min(block), most.max(block));
                if uses[variable as usize] <= MANY_ROWS {
                    first = first.min(position.slot);
                }
            }
            // A row that spans slots waits for the last of them to be eliminated.
            let slot = if first < last { (slots / 2).clamp(first + 1, last) } else { last };
            Label { block: if least == most { least } else { blocks }, slot, reaches_back: first < last }
        };
        let labels: Vec<_> = (0..equations.count()).map(label).collect();
        Self { equations, labels, uses, blocks, slots }
    }

    /// The order with the fewest operations.
    pub fn cheapest(&self) -> Order {
        let mut counts = vec![[0.0; 2]; self.blocks as usize + 1];
        self.equations
            .bounded()
            .map(|row| self.labels[row])
            .for_each(|label| counts[label.block as usize][usize::from(label.reaches_back)] += 1.0);
        let (across, slots) = (counts.pop().map_or(0.0, |[rows, states]| rows + states), f64::from(self.slots));
        let states: f64 = counts.iter().map(|[_, states]| states).sum();
        let inside = |&[rows, states]: &[f64; 2]| work(rows, (states + across) / slots);
        let through_time =
            work(states + across, (states + across / 2.0) / slots) + counts.iter().map(inside).sum::<f64>();
        let block = |&[rows, states]: &[f64; 2]| work(rows + states, states / slots + across / 3.5);
        let by_block = counts.iter().map(block).sum::<f64>() + across.powi(3) / 6.0;
        // Only where a block has more states than a part would meet shared rows is it worth finding the parts.
        let has_fleet = counts.iter().any(|[_, states]| states / slots > slots / 4.0);
        let by_part = if has_fleet { self.work_by_part(across) } else { f64::INFINITY };
        let orders = [(through_time, Order::ThroughTime), (by_block, Order::ByBlock), (by_part, Order::ByPart)];
        orders.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).map_or(Order::ThroughTime, |(_, order)| order)
    }

    fn parts(&self) -> (Vec<u32>, u32) {
        parts(self.equations, |row| self.labels[row].block < self.blocks)
    }

    fn work_by_part(&self, across: f64) -> f64 {
        let (parts, count) = self.parts();
        let (mut shared, mut own) = (vec![0.0; self.blocks as usize + 1], vec![(0, 0.0, 0.0); count as usize]);
        for (Label { block, reaches_back, .. }, part) in
            self.equations.bounded().map(|row| (self.labels[row], parts[row]))
        {
            match own.get_mut(part as usize) {
                Some(own) => *own = (block as usize, own.1 + 1.0, own.2 + f64::from(reaches_back)),
                None => shared[block as usize] += 1.0,
            }
        }
        let part = |&(block, rows, states): &(usize, f64, f64)| {
            work(rows, states / f64::from(self.slots) + (shared[block] + across) / 3.5)
        };
        let blocks = shared[..self.blocks as usize].iter().map(|rows| rows * (rows + across).powi(2) / 6.0);
        own.iter().map(part).chain(blocks).sum::<f64>() + across.powi(3) / 6.0
    }

    /// The unknowns in their order, in whole tiles.
    pub fn nodes(&self, order: Order) -> Vec<Node> {
        let Self { equations, labels, blocks, slots, .. } = self;
        let phase = |label: &Label| if label.reaches_back { 2 } else { u32::from(label.block == *blocks) };
        let middle = slots / 2;
        let rank = |slot: u32| if slot < middle { slot } else { slots - 1 - (slot - middle) };
        let (parts, count) = if order == Order::ByPart { self.parts() } else { Default::default() };
        let by_stage = |row: usize| 3 * rank(labels[row].slot) + phase(&labels[row]);
        let (by_block, by_part) = (|row: usize| labels[row].block, |row: usize| parts[row].min(count));
        let rows: Vec<_> = equations.bounded().map(|row| row as u32).collect();
        let rows = match order {
            Order::ThroughTime => self.sort(&self.sort(&rows, blocks + 1, by_block), 3 * slots, by_stage),
            Order::ByBlock => self.sort(&self.sort(&rows, 3 * slots, by_stage), blocks + 1, by_block),
            Order::ByPart => {
                self.sort(&self.sort(&self.sort(&rows, 3 * slots, by_stage), count + 1, by_part), blocks + 1, by_block)
            }
        };
        let mut waiting = self.rows_of_unknown_variables(order);
        let has_unknown_variables = waiting.iter().any(|&rows| rows > 0);
        let side = |label: &Label| if label.slot == middle { 2 } else { u32::from(label.slot > middle) };
        // Groups that do not meet share no tile.
        let group = |row: u32| match (order, &labels[row as usize]) {
            (Order::ThroughTime, label) => side(label),
            (_, label) if label.block == *blocks => u32::MAX,
            (Order::ByPart, label) if parts[row as usize] == SHARED => 2 * count + label.block,
            (Order::ByPart, label) => 2 * parts[row as usize] + side(label).min(1),
            (Order::ByBlock, label) => 2 * label.block + side(label).min(1),
        };
        let mut nodes = Vec::with_capacity(rows.len() + 3 * WIDTH);
        for rows in rows.chunk_by(|&a, &b| group(a) == group(b)) {
            for &row in rows {
                nodes.push(Node::Row(row));
                for &(variable, _) in if has_unknown_variables { equations.terms(row as usize) } else { &[] } {
                    let waiting = &mut waiting[variable as usize];
                    if *waiting == 1 {
                        nodes.push(Node::Variable(variable));
                    }
                    *waiting = waiting.saturating_sub(1);
                }
            }
            nodes.resize(nodes.len().next_multiple_of(WIDTH), Node::Padding);
        }
        nodes
    }

    /// For each variable that stays an unknown, the number of its rows; zero for the others.
    fn rows_of_unknown_variables(&self, order: Order) -> Vec<u32> {
        let mut uses = self.uses.clone();
        // Purchases as unknowns pay only where a slot has more rows across blocks than blocks.
        let many_across = if order == Order::ThroughTime { self.blocks } else { u32::MAX };
        for row in self.equations.bounded().filter(|&row| self.labels[row].block == self.blocks) {
            for &(variable, _) in self.equations.terms(row) {
                if uses[variable as usize] <= many_across {
                    uses[variable as usize] = 0;
                }
            }
        }
        uses.iter_mut().filter(|rows| **rows <= MANY_ROWS).for_each(|rows| *rows = 0);
        uses
    }

    /// A stable counting sort.
    fn sort(&self, rows: &[u32], keys: u32, key: impl Fn(usize) -> u32) -> Vec<u32> {
        let key = |row: u32| key(row as usize) as usize;
        let mut starts = vec![0; keys as usize + 1];
        rows.iter().for_each(|&row| starts[key(row) + 1] += 1);
        (1..starts.len()).for_each(|i| starts[i] += starts[i - 1]);
        let mut sorted = vec![0; rows.len()];
        for &row in rows {
            sorted[starts[key(row)]] = row;
            starts[key(row)] += 1;
        }
        sorted
    }
}
