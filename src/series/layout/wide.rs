//! Rewrites a table whose times run along the header as one with a row for each time.

use std::collections::HashMap;

use itertools::Itertools;

use super::Table;
use super::body::HEAD_ROWS;
use super::time_form::{Candidate, Kind};
use crate::series::cells::number::{is_missing, is_number};
use crate::series::cells::stamp::{Stamp, count};
use crate::series::cells::unit::Unit;
use crate::series::cells::words::{self, alike, bare};
use crate::series::error::{Result, listed, quoted};
use crate::series::fit::Fit;
use crate::series::formats::Sheet;
use crate::series::notes::Notes;
use crate::series::options::FileTable;

/// A header of times.
struct Times {
    row: usize,
    columns: Vec<usize>,
    /// The name of the column that the header becomes.
    name: &'static str,
    /// Whether each column is a day, so that time runs down a column before it goes on to the next.
    are_days: bool,
}

impl Times {
    /// The columns that hold neither values nor the `keys`.
    fn others(&self, table: &Table, keys: &[usize]) -> Vec<usize> {
        let is_other = |column: &usize| self.columns.binary_search(column).is_err() && !keys.contains(column);
        (0..table.width).filter(is_other).collect()
    }
}

/// The rows that the user picks, unfolded, with the values in the last column. None if times do not run along a row.
pub fn unfold(sheet: &Sheet, options: &FileTable, notes: &mut Notes) -> Result<Option<Sheet>> {
    let rows = 0..sheet.rows().min(HEAD_ROWS / 20);
    let Some(times) = rows.into_iter().find_map(|row| times_in(sheet, row)) else { return Ok(None) };
    let is_data = |&row: &usize| {
        let cells = || times.columns.iter().map(|&column| sheet.cell(row, column));
        let is_comment = sheet.cell(row, 0).starts_with('#');
        (cells().any(is_number) || cells().all(is_missing))
            && !is_comment
            && !sheet.cells(row).eq(sheet.cells(times.row))
    };
    let rows = (times.row + 1..sheet.rows()).filter(is_data).map(|row| row as u32).collect();
    let mut table =
        Table { sheet, header: times.row..times.row + 1, rows, width: sheet.width(times.row), remarks: Vec::new() };
    if table.rows.is_empty() || (times.name != "time" && !are_periods(&table, &times, options)) {
        return Ok(None);
    }
    table.keep(&options.conditions, notes)?;
    // Rows that are to be added up keep their labels.
    let conditions = options.listed_conditions();
    let added = conditions.iter().filter_map(|(name, _)| table.column(name, "where").ok()).sorted();
    let keys: Vec<usize> = (0..times.columns[0]).filter(|&column| tells_time(&table, column)).collect();
    if let Some(&key) = keys.first() {
        // Rows of totals and footers have no date.
        let has_key = |&row: &u32| {
            let cell = sheet.cell(row as usize, key);
            cell.contains(|c: char| c.is_ascii_digit())
                || (!words::TOTAL.occurs_in(cell)
                    && !cell.is_empty()
                    && times.columns.iter().any(|&column| is_number(sheet.cell(row as usize, column))))
        };
        table.rows.retain(has_key);
    }
    let keys: Vec<usize> = keys.into_iter().chain(added).unique().collect();
    pick_series(&mut table, &times, &keys, options)?;
    notes.add(format!("times run along {}", sheet.place(times.row)));
    long_form(&table, &times, &keys, options).map(Some)
}

fn times_in(sheet: &Sheet, row: usize) -> Option<Times> {
    let cells = || sheet.cells(row).enumerate();
    let stamps: Vec<(usize, Stamp)> =
        cells().filter_map(|(column, cell)| Some((column, Stamp::guess(cell)?))).collect();
    let numbers = cells().filter(|(_, cell)| is_number(cell)).count();
    // A row of data may have several stamps too, but then so has the next.
    let values_below = || stamps.iter().all(|&(column, _)| Stamp::guess(sheet.cell(row + 1, column)).is_none());
    let are_stamps = stamps.len() >= 3 && numbers < stamps.len() / 2 && 4 * stamps.len() > sheet.filled(row).count();
    if are_stamps && row + 1 < sheet.rows() && values_below() {
        let are_days = stamps.iter().all(|(_, stamp)| stamp.from.day.is_some() && stamp.from.clock.unwrap_or(0) == 0);
        let columns: Vec<usize> = stamps.iter().map(|&(column, _)| column).collect();
        let is_value = |below: usize, column: usize| is_number(sheet.cell(below, column));
        let has_numbers =
            (row + 1..sheet.rows()).take(3).any(|below| columns.iter().any(|&column| is_value(below, column)));
        // A title has dates too, but not evenly spaced, and it has the header below it.
        let fit = Fit::of(stamps.iter().map(|(_, stamp)| stamp.from.day.unwrap_or(0) + stamp.from.clock.unwrap_or(0)));
        let is_header = (fit.is_even() && has_numbers) || columns.iter().all(|&column| is_value(row + 1, column));
        return is_header.then_some(Times { row, columns, name: "time", are_days });
    }
    let stem = |cell: &str| {
        if cell.starts_with('H') && cell.contains('Q') {
            return "Q".to_owned();
        }
        cell.trim_end_matches(|c: char| !c.is_ascii_digit()).trim_end_matches(|c: char| c.is_ascii_digit()).to_owned()
    };
    let first = cells().find(|(_, cell)| count(cell).is_some_and(|(number, _)| number <= 1))?;
    let numbered = cells().skip(first.0).filter(|(_, cell)| stem(cell) == stem(first.1));
    let numbered: Vec<(usize, i64)> = numbered.filter_map(|(column, cell)| Some((column, count(cell)?.0))).collect();
    let steps = numbered.windows(2).filter(|pair| pair[1].1 == pair[0].1 + 1).count();
    let stem = stem(first.1);
    let name = match numbered.len() {
        23..=25 if words::END.occurs_in(&stem) => "hour ending",
        23..=25 if words::START.occurs_in(&stem) => "hour beginning",
        23..=25 => "hour",
        46 | 48 | 50 | 92 | 96 | 100 | 144 | 288 => "period",
        _ => return None,
    };
    let columns = numbered.iter().map(|&(column, _)| column).collect();
    (steps + 2 >= numbered.len()).then_some(Times { row, columns, name, are_days: false })
}

/// Numbered columns may also be 24 meters or buses, beside a column of times or none.
fn are_periods(table: &Table, times: &Times, options: &FileTable) -> bool {
    let header = || times.columns.iter().map(|&column| table.sheet.cell(times.row, column));
    let is_asked_for = options.column().is_some_and(|wanted| header().any(|name| alike(name, wanted)));
    let has_own_times = times.others(table, &[]).into_iter().any(|column| {
        Candidate::of(table, column, false)
            .is_some_and(|candidate| candidate.kind != Kind::Date && candidate.variety > 1)
    });
    times.columns[0] > 0 && !has_own_times && !is_asked_for
}

fn tells_time(table: &Table, column: usize) -> bool {
    let label = table.label(column);
    let counts = || table.sample(column).iter().any(|cell| is_number(cell));
    let parts = [words::YEAR, words::MONTH, words::DAY, words::HOUR, words::PERIOD];
    Candidate::of(table, column, false).is_some() || (parts.iter().any(|words| words.is(&label)) && counts())
}

/// Keeps the rows labelled `column`, and makes sure that no two series are left.
fn pick_series(table: &mut Table, times: &Times, keys: &[usize], options: &FileTable) -> Result<()> {
    let sheet = table.sheet;
    let labels = times.others(table, keys);
    let labels_of = |row: usize| labels.iter().map(move |&column| sheet.cell(row, column));
    if let Some(wanted) = options.column() {
        let tests: [&dyn Fn(&str) -> bool; 2] =
            [&|label| alike(label, wanted), &|label| !label.is_empty() && bare(label) == bare(wanted)];
        let mut picks = tests.iter().map(|test| {
            table.rows.iter().copied().filter(|&row| labels_of(row as usize).any(test)).collect::<Vec<_>>()
        });
        table.rows = picks.find(|rows| !rows.is_empty()).ok_or_else(|| {
            let present: Vec<&str> = labels.iter().flat_map(|&column| table.distinct(column)).collect();
            let choice = if present.is_empty() {
                "the rows have no labels, so name no column".into()
            } else {
                format!("the labels are {}", listed(present))
            };
            fault!("times run along the header, and no row is labelled {}; {choice}", quoted(wanted))
        })?;
    }
    let mut seen = HashMap::new();
    let with_values = |&row: &usize| times.columns.iter().any(|&column| !is_missing(sheet.cell(row, column)));
    for row in table.data().filter(with_values).filter(|_| options.duplicates.is_none()) {
        let earlier = *seen.entry(table.pick(row, keys)).or_insert(row);
        if let Some(&column) = labels.iter().find(|&&column| sheet.cell(row, column) != sheet.cell(earlier, column)) {
            let error = fault!("the rows hold several series: {}", listed(table.distinct(column)));
            let label = sheet.cell(earlier, column);
            return Err(match options.column() {
                None => error.settled_by("column", [label]),
                Some(_) => error.settled_by("where", [format!("{}={label}", table.name(column))]),
            });
        }
    }
    Ok(())
}

fn long_form(table: &Table, times: &Times, keys: &[usize], options: &FileTable) -> Result<Sheet> {
    let sheet = table.sheet;
    let mut long = Sheet::new(sheet.format.clone());
    long.separator = sheet.separator;
    let is_remark = |&row: &usize| sheet.cell(row, 0).starts_with('#') || sheet.filled(row).count() == 1;
    let below = (times.row + 1..sheet.rows()).filter(is_remark).take(200).map(|row| sheet.sentence(row));
    long.remarks = below.chain(sheet.remarks.iter().cloned()).collect();
    for row in 0..times.row {
        long.push_row(sheet.line(row), sheet.cells(row))?;
    }
    // The corner may give the date or the zone, and the labels of the rows their unit.
    let corner = if keys.contains(&0) || times.columns[0] == 0 { "" } else { sheet.cell(times.row, 0) };
    let labels = times.others(table, &[]).into_iter().flat_map(|column| table.distinct(column));
    let mut units: Vec<Unit> = labels.flat_map(Unit::all_in).collect();
    if units.is_empty() {
        units = sheet.cells(times.row).take(times.columns[0] + 1).flat_map(Unit::all_in).collect();
    }
    units.dedup_by_key(|unit| unit.measure);
    let name = options.column().and_then(|name| name.split(['(', '[']).next()).unwrap_or("value");
    let name = units.iter().take(4).fold(name.trim().to_owned(), |name, unit| format!("{name} [{unit}]"));
    let time_name = format!("{} {corner}", times.name);
    let names = keys.iter().map(|&key| sheet.cell(times.row, key));
    long.push_row(sheet.line(times.row), names.chain([time_name.as_str(), name.as_str()]))?;
    let mut push = |row: usize, column: usize| {
        let cells = keys.iter().map(|&key| sheet.cell(row, key));
        long.push_row(sheet.line(row), cells.chain([sheet.cell(times.row, column), sheet.cell(row, column)]))
    };
    if times.are_days {
        times.columns.iter().try_for_each(|&column| table.data().try_for_each(|row| push(row, column)))?;
    } else {
        table.data().try_for_each(|row| times.columns.iter().try_for_each(|&column| push(row, column)))?;
    }
    Ok(long)
}
