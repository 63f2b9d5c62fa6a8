//! Finds columns by name, and keeps the rows that meet the user's conditions.

use std::collections::HashMap;

use indexmap::IndexMap;
use itertools::Itertools;

use super::Table;
use crate::series::cells::number::{self, Decimal, is_number};
use crate::series::cells::stamp::Stamp;
use crate::series::cells::words::{
    CUMULATIVE, HOUR, IDENTIFIER, MINUTE, PERIOD, TIME, alike, are_registers, bare, ends_path, fold,
};
use crate::series::error::{ReadError, Result, listed, quoted};
use crate::series::notes::Notes;

impl<'a> Table<'a> {
    /// The column of that name, or at that place if it reads `#3`. `key` is the option that gave the name.
    pub fn column(&self, wanted: &str, key: &'static str) -> Result<usize> {
        let short = bare(wanted);
        let is_unqualified = !short.is_empty() && !wanted.contains(['(', '[']);
        let tests: [&dyn Fn(usize) -> bool; 5] = [
            &|column| self.name(column) == wanted || wanted == format!("#{}", column + 1),
            &|column| alike(&self.name(column), wanted),
            &|column| self.labels(column).any(|label| alike(label, wanted)) || alike(&self.label(column), wanted),
            &|column| is_unqualified && self.labels(column).any(|label| bare(label) == short),
            &|column| ends_path(&self.name(column), wanted),
        ];
        for test in tests {
            match (0..self.width).filter(|&column| test(column)).collect::<Vec<_>>().as_slice() {
                [] => {}
                &[column] => return Ok(column),
                several => {
                    let names = listed(several.iter().map(|&column| self.label(column)));
                    let cause = format!("{} fits several columns: {names}", quoted(wanted));
                    let places = several.iter().take(4).map(|column| format!("#{}", column + 1));
                    return Err(ReadError::new(cause).settled_by(key, places));
                }
            }
        }
        let names: Vec<String> = (0..self.width).map(|column| self.name(column)).collect();
        let error = fault!("there is no column {}; the columns are {}", quoted(wanted), listed(&names));
        let error = if key == "where" { error } else { error.settled_by(key, nearest(wanted, &names)) };
        let may_be_garbled = self.sheet.separator.is_some() && !self.sheet.format.contains("UTF") && !wanted.is_ascii();
        Err(error.settled_by("encoding", may_be_garbled.then_some("CODE_PAGE")))
    }

    /// Keeps the rows that have, in each column named, one of the values given for it.
    pub fn keep(&mut self, conditions: &[(String, String)], notes: &mut Notes) -> Result<Vec<usize>> {
        let columns = conditions.iter().map(|(name, _)| self.column(name, "where")).collect::<Result<Vec<_>>>()?;
        for &column in &columns {
            let given = columns.iter().zip(conditions).filter(|(other, _)| **other == column);
            let wanted: Vec<&str> = given.map(|(_, (_, value))| value.trim()).collect();
            let is_wanted = |cell: &str| wanted.iter().any(|wanted| equal(cell, wanted));
            let (sheet, present, name) = (self.sheet, self.distinct(column), quoted(&self.name(column)));
            self.rows.retain(|&row| is_wanted(sheet.cell(row as usize, column)));
            if self.rows.is_empty() {
                return Err(fault!("no row has {} in {name}; it holds {}", listed(wanted), listed(present)));
            }
            for absent in wanted.iter().filter(|wanted| !self.cells(column).any(|cell| equal(cell, wanted))) {
                notes.warn(format!("no row has {} in {name}", quoted(absent)));
            }
            let (taken, others): (Vec<&str>, Vec<&str>) = present.into_iter().partition(|cell| is_wanted(cell));
            warn_of_registers(&taken, others, "where", notes);
        }
        Ok(columns)
    }

    /// A table for each label in the columns `labels`, if they label meter readings or series that run side by side.
    ///
    /// Rows that take turns, such as valid and estimated ones, stay together, since only then do they show their step.
    pub fn split(self, labels: &[usize], times: &[usize], are_counters: bool) -> Vec<(String, Self)> {
        let (mut groups, mut first, mut shared) = (IndexMap::<_, Vec<u32>>::new(), HashMap::new(), 0);
        for row in self.data().filter(|_| !labels.is_empty()) {
            let entry = groups.entry(self.pick(row, labels));
            shared += usize::from(*first.entry(self.pick(row, times)).or_insert(entry.index()) != entry.index());
            entry.or_default().push(row as u32);
        }
        // The hour that the clocks repeat shares its stamps too.
        let are_apart = shared <= (self.rows.len() / 20).min(24);
        if labels.is_empty() || (groups.len() > 1 && are_apart && !are_counters && !self.is_off_the_clock(times)) {
            return vec![(String::new(), self)];
        }
        let empty = Self { rows: Vec::new(), header: self.header.clone(), remarks: self.remarks.clone(), ..self };
        groups.into_iter().map(|(label, rows)| (fold(&label.join(" ")), Self { rows, ..empty.clone() })).collect()
    }

    /// Whether stamps fall at any second, as those of sensors do that each report when they change.
    fn is_off_the_clock(&self, times: &[usize]) -> bool {
        let clocks =
            times.iter().flat_map(|&column| self.sample(column)).filter_map(|cell| Stamp::guess(cell)?.from.clock);
        let (odd, even): (Vec<i64>, Vec<i64>) = clocks.partition(|clock| (1..59).contains(&(clock % 60)));
        odd.len() > even.len()
    }

    /// Warns if the column `values` is one tariff register and another is not among those `named`.
    pub fn check_registers(&self, values: usize, named: &[String], notes: &mut Notes) {
        let named: Vec<usize> = named.iter().filter_map(|name| self.column(name, "column").ok()).collect();
        let others = (0..self.width.min(200)).filter(|column| !named.contains(column)).map(|column| self.name(column));
        warn_of_registers(&[&self.name(values)], others, "column", notes);
    }

    /// The different cells of a column, up to a thousand.
    pub fn distinct(&self, column: usize) -> Vec<&'a str> {
        self.cells(column).unique().take(1000).collect()
    }

    /// The one column of numbers outside `taken`.
    pub fn only_values(&self, taken: &[usize]) -> Result<usize> {
        let free: Vec<usize> = (0..self.width).filter(|column| !taken.contains(column)).collect();
        let mut numeric: Vec<usize> =
            free.iter().copied().filter(|&column| self.cells(column).any(is_number)).collect();
        if numeric.iter().any(|&column| !self.is_key(column)) {
            numeric.retain(|&column| !self.is_key(column));
        }
        match (numeric.as_slice(), free.as_slice()) {
            (&[column], _) | ([], &[column]) => Ok(column),
            ([], _) => Err(ReadError::new("no column beside the times holds numbers")),
            (several, _) => {
                let names: Vec<String> = several.iter().map(|&column| self.name(column)).collect();
                let cause = format!("several columns hold numbers: {}", listed(&names));
                let registers = |name: &String| -> Vec<&String> {
                    names.iter().filter(|other| *other == name || are_registers(name, other)).collect()
                };
                let first = registers(&names[0]);
                let second = names.iter().find(|name| !first.contains(name)).map(registers);
                let offer = |error: ReadError, names| error.settled_by_all("column", names);
                Err([first].into_iter().chain(second).fold(ReadError::new(cause), offer))
            }
        }
    }

    /// Whether the column numbers the rows or names the meter.
    fn is_key(&self, column: usize) -> bool {
        let label = self.label(column);
        let is_first_and_unnamed = column == 0 && label.is_empty() && self.counts_up(column);
        is_first_and_unnamed
            || [IDENTIFIER, TIME, HOUR, MINUTE, PERIOD].iter().any(|words| words.is(&label))
            || (IDENTIFIER.occurs_in(&label) && self.distinct(column).len() == 1)
    }

    /// Whether the header says that the column has the readings of a meter's dial, and they do run one way.
    pub fn is_dial(&self, column: usize) -> bool {
        let readings: Vec<f64> = self.cells(column).take(1000).filter_map(number::either).collect();
        let [rises, falls] =
            [f64::lt, f64::gt].map(|way| readings.windows(2).filter(|pair| way(&pair[0], &pair[1])).count());
        CUMULATIVE.occurs_in(&self.label(column)) && 3 * rises.min(falls) <= rises.max(falls)
    }

    /// Whether nearly every whole number in the first rows is one more than the one before.
    pub fn counts_up(&self, column: usize) -> bool {
        let numbers: Option<Vec<u32>> = self.cells(column).take(100).map(|cell| cell.parse().ok()).collect();
        numbers.is_some_and(|numbers| {
            let steps = numbers.windows(2).filter(|pair| pair[1].checked_sub(pair[0]) == Some(1)).count();
            numbers.iter().any(|&number| number <= 1) && 10 * steps >= 8 * (numbers.len() - 1).max(1)
        })
    }
}

fn warn_of_registers(taken: &[&str], others: impl IntoIterator<Item: AsRef<str>>, key: &str, notes: &mut Notes) {
    let left_out = others.into_iter().filter(|other| taken.iter().any(|name| are_registers(name, other.as_ref())));
    let left_out = listed(left_out);
    if !left_out.is_empty() {
        notes.warn(format!("{left_out} may be a further tariff register; to add it, list it in {key} too"));
    }
}

fn equal(cell: &str, wanted: &str) -> bool {
    let value = |text| number::parse(text, Decimal::Point);
    // Long identifiers are compared as text, since they exceed a float's digits.
    let numeric = wanted.len() < 15 && wanted.starts_with(|c: char| c.is_ascii_digit());
    alike(cell, wanted) || (numeric && value(wanted).is_some() && value(cell) == value(wanted))
}

fn nearest<'a>(wanted: &str, names: &'a [String]) -> Option<&'a String> {
    let short = |text: &str| fold(&text.chars().take(100).collect::<String>());
    let wanted = short(wanted);
    let likeness = |name: &str| match short(name) {
        name if name.contains(&wanted) => 1.0,
        name => strsim::normalized_levenshtein(&name, &wanted),
    };
    names.iter().rev().filter(|name| likeness(name) >= 0.5).max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
}
