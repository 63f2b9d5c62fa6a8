//! The formulations as sparse rows: each microgrid's balances, state equations and own rows, and then the total.
//!
//! Variables are numbered by microgrid, column and slot. The total's come last.

use crate::dispatch::columns::{self, Columns, PURCHASE};
use crate::model::{Microgrid, Problem, Source};
use crate::numerics::kernel::{Position, Rows};

pub fn rows(problem: &Problem, columns: &[Columns], has_total: bool) -> Rows {
    let (slots, first) = (problem.horizon.slots, columns::first_variables(columns));
    let total_unit: f64 = columns.iter().map(|columns| columns.unit).sum();
    let mut rows = Rows::new(columns.iter().map(|columns| columns.unit / total_unit).collect());
    rows.reserve(first[columns.len()] + slots);
    for ((grid, columns), &first) in problem.microgrids.iter().zip(columns).zip(&first) {
        add_microgrid(&mut rows, first, grid, columns, !has_total);
    }
    if has_total {
        rows.add_variables(column(None, slots));
        let shares: Vec<_> = rows.shares.iter().map(|&share| [share]).collect();
        let purchases = first.iter().zip(&shares).map(|(first, share)| (first + PURCHASE * slots, &share[..]));
        let total: Vec<_> = purchases.chain([(first[columns.len()], &[-1.0][..])]).collect();
        rows.add_equations(&total, std::iter::repeat_n(0.0, slots));
    }
    rows
}

/// One microgrid's alone. They come in sets of one for each slot.
pub fn own_rows(grid: &Microgrid, columns: &Columns) -> Rows {
    let mut rows = Rows::default();
    add_microgrid(&mut rows, 0, grid, columns, false);
    rows
}

fn column(block: Option<u32>, slots: usize) -> impl Iterator<Item = Position> {
    (0..slots as u32).map(move |slot| Position { block, slot })
}

fn add_microgrid(rows: &mut Rows, first: usize, grid: &Microgrid, columns: &Columns, spares_are_bought: bool) {
    let (slots, per_unit) = (columns.slots, 1.0 / columns.unit);
    (0..columns.count()).for_each(|_| rows.add_variables(column(Some(columns.microgrid as u32), slots)));
    let at = |column: usize, slot: usize| first + column * slots + slot;
    let spares = || columns.spare.clone().map(|column| (column, 1.0));
    let supplies = (0..grid.devices.len()).filter(|&d| !grid.devices[d].formulation.is_reactive());
    let supplies = supplies.flat_map(|d| columns.supply(grid, d));
    let factors: Vec<_> = supplies.chain([(PURCHASE, 1.0)]).chain(spares()).collect();
    let balance: Vec<_> =
        factors.iter().map(|(column, factor)| (at(*column, 0), std::slice::from_ref(factor))).collect();
    rows.add_equations(&balance, grid.demand.iter().map(|demand| demand * per_unit));
    for (d, device) in grid.devices.iter().enumerate() {
        if let Some(state) = &device.formulation.state {
            let own = at(columns.of(d, state.variable), 0);
            // The first slot's equation has the initial state in its target.
            let kept: Vec<_> = (0..slots).map(|t| if t > 0 { state.keep[t] } else { 0.0 }).collect();
            let inputs = state.inputs.iter().map(|(x, effect)| (at(columns.of(d, *x), 0), effect.as_slice()));
            let pattern: Vec<_> = inputs.chain([(own - 1, &kept[..]), (own, &[-1.0][..])]).collect();
            let known = |t: usize| -state.drift(t, if t == 0 { state.initial } else { 0.0 }) * per_unit;
            rows.add_equations(&pattern, (0..slots).map(known));
        }
        for row in &device.formulation.rows {
            let parts = |source: Source| -> Vec<_> {
                match source {
                    Source::Own(variable) => vec![(columns.of(d, variable), 1.0)],
                    Source::Supply(device) => columns.supply(grid, device).collect(),
                    Source::Purchase => spares().filter(|_| spares_are_bought).chain([(PURCHASE, 1.0)]).collect(),
                }
            };
            let terms = row.terms.iter().flat_map(|term| parts(term.source).into_iter().map(move |x| (term, x)));
            let terms: Vec<_> = terms.collect();
            for t in 0..slots {
                for &(term, (column, share)) in terms.iter().filter(|(term, _)| term.lag <= t) {
                    rows.add_term(at(column, t - term.lag), share * term.factor[t]);
                }
                rows.end_row(row.low[t] * per_unit, row.high[t] * per_unit);
            }
        }
    }
}
