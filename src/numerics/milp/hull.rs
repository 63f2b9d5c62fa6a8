//! Lagrangian cuts on an equation whose columns are switched by a few 0/1 variables `y`, as engines are in a balance.
//!
//! With the other rows priced into the costs `c`, the least cost of the equation's columns is a continuous knapsack
//! `f(y)` for each combination. The cut is the facet of the convex envelope of `f` at the relaxation's `y`:
//!
//! ```text
//! c·x ≥ π·y + min (f(y) − π·y)
//! ```
//!
//! Without stores these cuts leave almost no gap, where branching would have to try the slots' combinations together.

use super::model::{INTEGRAL, Milp, Row};
use super::simplex::{End, Simplex, Status, Vertex};

const MOST_SWITCHES: usize = 6;

/// A 0/1 column, with the bounds that each of its values gives another column.
type Switch = (usize, [(f64, f64); 2]);

pub struct Hulls {
    /// By column.
    switches: Vec<Option<Switch>>,
    /// The rows that are priced into the costs.
    priced: Vec<usize>,
    /// Each equation with its 0/1 columns.
    equations: Vec<(usize, Vec<usize>)>,
}

impl Hulls {
    pub fn new(milp: &Milp) -> Self {
        let (columns, mut priced) = (&milp.columns, Vec::new());
        let mut switches: Vec<Option<Switch>> = vec![None; columns.len()];
        for (i, row) in milp.rows.iter().enumerate() {
            let ((x, factor), (y, shift)) = match row.terms[..] {
                [a, b] | [b, a] if !columns[a.0].integer && columns[b.0].integer => (a, b),
                _ => {
                    priced.push(i);
                    continue;
                }
            };
            let switch = switches[x].get_or_insert((y, [(columns[x].low, columns[x].high); 2]));
            let is_own = switch.0 == y;
            for (value, bounds) in switch.1.iter_mut().enumerate().filter(|_| is_own) {
                let [a, b] = [row.low, row.high].map(|side| (side - shift * value as f64) / factor);
                *bounds = (bounds.0.max(a.min(b)), bounds.1.min(a.max(b)));
            }
        }
        let equation = |(i, row): (usize, &Row)| {
            let mut binaries: Vec<_> = row.terms.iter().filter_map(|term| Some(switches[term.0]?.0)).collect();
            binaries.sort_unstable();
            binaries.dedup();
            (row.low == row.high && (1..=MOST_SWITCHES).contains(&binaries.len())).then_some((i, binaries))
        };
        let equations = milp.rows.iter().enumerate().filter_map(equation).collect();
        Self { switches, priced, equations }
    }

    /// Valid rows, which `vertex` may or may not break.
    pub fn cuts(&self, milp: &Milp, vertex: &Vertex, work: &mut usize) -> Vec<Row> {
        let mut costs: Vec<_> = milp.columns.iter().map(|x| x.cost).collect();
        for &i in &self.priced {
            let price = vertex.reduced[milp.columns.len() + i];
            milp.rows[i].terms.iter().for_each(|&(j, factor)| costs[j] += price * factor);
        }
        let is_fractional = |y: &usize| (INTEGRAL..1.0 - INTEGRAL).contains(&vertex.values[*y]);
        let open = self.equations.iter().filter(|(_, binaries)| binaries.iter().any(is_fractional));
        let cut = |(i, binaries): &(usize, Vec<usize>)| {
            *work += 1000 << binaries.len();
            self.cut(milp, &milp.rows[*i], binaries, &costs, &vertex.values)
        };
        open.filter_map(cut).collect()
    }

    fn cut(&self, milp: &Milp, row: &Row, binaries: &[usize], costs: &[f64], values: &[f64]) -> Option<Row> {
        let mut merit_order = row.terms.clone();
        merit_order.sort_by(|a, b| (costs[a.0] / a.1).total_cmp(&(costs[b.0] / b.1)));
        let is_on = |combination: usize, k: usize| (combination >> k) & 1;
        let least_cost = |combination: usize| {
            let range = |&(j, factor): &(usize, f64)| {
                let switched = |(y, bounds): Switch| bounds[is_on(combination, binaries.partition_point(|&x| x < y))];
                let (low, high) = self.switches[j].map_or((milp.columns[j].low, milp.columns[j].high), switched);
                if factor > 0.0 { (low * factor, high * factor) } else { (high * factor, low * factor) }
            };
            let mut left = row.low - merit_order.iter().map(|term| range(term).0).sum::<f64>();
            let mut cost = 0.0;
            for term in &merit_order {
                let (least, most) = range(term);
                let added = left.min(most - least).max(0.0);
                (left, cost) = (left - added, cost + (least + added) * costs[term.0] / term.1);
            }
            (left.abs() <= INTEGRAL).then_some(cost)
        };
        let least: Vec<_> = (0..1 << binaries.len()).map(least_cost).collect();
        // Any cost is valid for a combination that is infeasible.
        let dear = 1.0 + 10.0 * least.iter().flatten().fold(0.0, |most, cost| cost.abs().max(most));
        let mut envelope = Milp::default();
        for cost in &least {
            envelope.add_column((0.0, 2.0), cost.unwrap_or(dear), false);
        }
        for (k, &y) in binaries.iter().enumerate() {
            envelope.add_row((0..least.len()).map(|s| (s, is_on(s, k) as f64)).collect(), values[y], values[y]);
        }
        envelope.add_row((0..least.len()).map(|s| (s, 1.0)).collect(), 1.0, 1.0);
        let mut simplex = Simplex::new(
            &envelope,
            &[vec![Status::Low; least.len()], vec![Status::Basic; envelope.rows.len()]].concat(),
        );
        (simplex.solve(f64::INFINITY) == End::Optimal).then_some(())?;
        let factors = &simplex.vertex.reduced[least.len()..][..binaries.len()];
        let net = |(s, cost): (usize, &Option<f64>)| {
            Some(factors.iter().enumerate().fold((*cost)?, |sum, (k, factor)| sum + factor * is_on(s, k) as f64))
        };
        let low = least.iter().enumerate().filter_map(net).reduce(f64::min)?;
        let terms = row
            .terms
            .iter()
            .map(|term| (term.0, costs[term.0]))
            .chain(binaries.iter().copied().zip(factors.iter().copied()));
        Some(Row { terms: terms.collect(), low, high: f64::INFINITY })
    }
}
