//! What to tell the user about two rows that give different values for one time.

use std::collections::HashSet;

use chrono::Datelike;
use indexmap::IndexMap;
use itertools::Itertools;

use super::{Clash, RULES, Span};
use crate::series::cells::number::is_number;
use crate::series::cells::words::are_registers;
use crate::series::error::{ReadError, listed, quoted};
use crate::series::layout::Table;
use crate::series::zone::{DAY, HOUR, Zone, from_seconds, utc_text};

/// Names what tells the two rows apart, if anything does. `taken` are the columns of times and values.
pub fn explain(Clash(one, other): &Clash, spans: &[Span], table: &Table, taken: &[usize], zone: Zone) -> ReadError {
    let sheet = table.sheet;
    let (rows, time) = ([one.row as usize, other.row as usize], utc_text(other.start));
    let places = format!("{} and {}", sheet.place(rows[0]), sheet.place(rows[1]));
    let mut differing = (0..table.width)
        .filter(|column| !taken.contains(column) && sheet.cell(rows[0], *column) != sheet.cell(rows[1], *column));
    let is_label = |&column: &usize| !is_number(sheet.cell(rows[0], column));
    let is_key = |&column: &usize| 2 * table.distinct(column).len() <= table.rows.len().min(1000);
    let label = differing.clone().filter(is_label).take(20).max_by_key(|&column| table.distinct(column).len());
    if let Some(column) = label.filter(is_key).or_else(|| differing.find(is_key)) {
        let (name, present) = (table.name(column), listed(table.distinct(column)));
        let cause = format!("{places} give different values for {time}; the column {} holds {present}", quoted(&name));
        let labels = registers(sheet.cell(rows[0], column), spans, |span| sheet.cell(span.row as usize, column));
        return ReadError::new(cause).settled_by_all("where", labels.iter().map(|label| format!("{name}={label}")));
    }
    if (one.start, one.end) != (other.start, other.end) {
        let error = fault!("the intervals of {places} overlap at {time}; mend or remove one");
        return or_time_zone(error, zone.wall(other.start));
    }
    let error = fault!("{places} give different values for {time}");
    or_time_zone(error, zone.wall(other.start)).settled_by("duplicates", RULES)
}

/// Offers a time zone as well, if some clocks change near this time.
pub fn or_time_zone(error: ReadError, wall: i64) -> ReadError {
    let may_change = wall.rem_euclid(DAY) <= 4 * HOUR && [3, 4, 9, 10, 11].contains(&from_seconds(wall).month());
    error.settled_by("time_zone", may_change.then_some("ZONE"))
}

/// `first`, and the labels that make one series with it: by their names, or because their rows fill its gaps.
fn registers<'a>(first: &'a str, spans: &[Span], label: impl Fn(&Span) -> &'a str) -> Vec<&'a str> {
    let mut starts = IndexMap::<&str, Vec<i64>>::new();
    spans.iter().for_each(|span| starts.entry(label(span)).or_default().push(span.start));
    let mut covered: HashSet<i64> = starts.get(first).into_iter().flatten().copied().collect();
    let (from, to) = (covered.iter().copied().min(), covered.iter().copied().max());
    let mut others = starts.keys().copied().filter(|other| *other != first && other.len() < 200).take(50).collect_vec();
    others.sort_by_key(|other| {
        (!are_registers(first, other), strsim::levenshtein(&first[..first.floor_char_boundary(200)], other))
    });
    others.retain(|other| {
        let own = &starts[other];
        let takes_turns = own.iter().all(|start| !covered.contains(start))
            && own.iter().any(|&start| (from..to).contains(&Some(start)));
        let belongs = takes_turns || are_registers(first, other);
        covered.extend(own.iter().filter(|_| belongs));
        belongs
    });
    [first].into_iter().chain(others).collect()
}
