//! The column of values: its unit, its decimal mark and its numbers.

use itertools::Itertools;

use super::Table;
use crate::series::cells::number::{self, Decimal, decimal_shown, is_missing, says_zero};
use crate::series::cells::unit::{Measure, Unit};
use crate::series::cells::words::UNIT;
use crate::series::error::{ReadError, Result, listed, quoted};
use crate::series::notes::Notes;
use crate::series::options::FileTable;

/// Larger numbers are fill values, and would overflow in sums.
const LARGEST: f64 = 1e18;

/// The unit that the user gives, or else the one that the file states.
pub fn unit_of(table: &Table, column: usize, given: Option<&Unit>, notes: &mut Notes) -> Result<Option<Unit>> {
    let stated = stated_units(table, column);
    match (given, stated.as_ref().map(|(units, source)| (units.as_slice(), source))) {
        (Some(given), Some(([stated], source))) if stated.measure != given.measure => {
            notes.warn(format!("the values are taken to be in {given}, as given, although {source} says {stated}"));
        }
        (Some(given), _) => notes.add(format!("unit: {given}, as given")),
        (None, Some(([unit], source))) => {
            notes.add(format!("unit: {unit}, as {source} says"));
            return Ok(Some(unit.clone()));
        }
        (None, Some((units, source))) => {
            let cause = format!("{source} names several units: {}", listed(units.iter().map(Unit::to_string)));
            return Err(ReadError::new(cause).settled_by("unit", units.iter().take(3)));
        }
        (None, None) => {}
    }
    Ok(given.cloned())
}

fn stated_units(table: &Table, column: usize) -> Option<(Vec<Unit>, String)> {
    let found = |mut units: Vec<Unit>, source: &str| {
        units.dedup_by_key(|unit| unit.measure);
        (!units.is_empty()).then(|| (units, source.to_owned()))
    };
    let in_column = || {
        let mut named = (0..table.width).filter(|&other| other != column && UNIT.occurs_in(&table.label(other)));
        let units = named.clone().find(|&other| other > column).or(named.next_back())?;
        let source = format!("the column {}", quoted(&table.name(units)));
        found(table.distinct(units).into_iter().flat_map(Unit::all_in).collect(), &source)
    };
    let in_cells = || {
        let suffixes = table.cells(column).map(|cell| split_unit(cell).1).filter(|suffix| !suffix.is_empty());
        found(suffixes.unique().take(100).filter_map(Unit::alone_in).collect(), "the text after the numbers")
    };
    // Titles and descriptions may speak of anything, so they count only if they name just one unit.
    let in_prose = |mut units: Vec<Unit>, source: &str| {
        units.retain(|unit| !matches!(unit.measure, Measure::Ratio | Measure::Other));
        found(units, source).filter(|(units, _)| units.len() == 1)
    };
    let in_description = || {
        let first = |other: usize| table.cells(other).next().filter(|first| !Unit::all_in(first).is_empty());
        let constant = |other: usize| first(other).filter(|&first| table.cells(other).all(|cell| cell == first));
        in_prose((0..table.width.min(50)).filter_map(constant).flat_map(Unit::all_in).collect(), "a column of text")
    };
    let in_titles = || in_prose(table.titles().flat_map(Unit::all_in).collect(), "a title");
    // In "unit: W", the letter stands alone.
    let in_text = |text: &str| {
        let end = text.rsplit([':', '=']).next().unwrap_or(text).trim_matches([' ', '"', '}']);
        Unit::alone_in(end).map_or_else(|| Unit::all_in(text), |unit| vec![unit])
    };
    let in_legend =
        || table.legends(column).map(in_text).find(|units| units.len() == 1).and_then(|units| found(units, "a legend"));
    let remarks = || table.general_remarks().filter(|line| UNIT.occurs_in(line) || line.contains(" in "));
    let in_remarks = || in_prose(remarks().flat_map(in_text).collect(), "a remark");
    let in_header = table.labels(column).map(Unit::all_in).filter(|units| !units.is_empty()).last();
    found(in_header.unwrap_or_default(), "the header")
        .or_else(in_column)
        .or_else(in_cells)
        .or_else(in_legend)
        .or_else(in_description)
        .or_else(in_titles)
        .or_else(in_remarks)
}

/// Parts `12.5 kW` into the number and what follows it.
fn split_unit(cell: &str) -> (&str, &str) {
    if !cell.ends_with(['W', 'w', 'h', 'H', '%']) {
        return (cell, "");
    }
    let (number, unit) = cell.split_at(cell.trim_end_matches(|c: char| !c.is_ascii_digit()).len());
    if number.is_empty() { (cell, "") } else { (number, unit.trim()) }
}

/// The numbers of a column in each of several files, NaN where missing. The decimal mark is decided from all of them.
pub fn read_values(
    columns: &[(&Table, usize)],
    options: &FileTable,
    month_first: bool,
    notes: &mut Notes,
) -> Result<Vec<Vec<f64>>, (usize, ReadError)> {
    for &(table, column) in columns {
        let is_zero = |&row: &usize| is_missing(table.sheet.cell(row, column)) && table.sheet.cells(row).any(says_zero);
        if table.data().any(|row| is_zero(&row)) {
            notes.add("empty values are zero where their status says that nothing was used");
        }
    }
    let read = |decimal| {
        let each = columns.iter().enumerate().map(|(file, &(table, column))| {
            numbers(table, column, decimal, options.missing.as_deref()).map_err(|row| (file, row))
        });
        each.collect::<Result<Vec<_>, _>>()
    };
    let cell = |(file, row): (usize, usize)| columns[file].0.sheet.cell(row, columns[file].1);
    let refusal =
        |place: (usize, usize), error: ReadError| (place.0, error.at(columns[place.0].0.sheet.place(place.1)));
    let readings = match options.decimal {
        Some(decimal) => return read(decimal).map_err(|place| refusal(place, not_a_number(cell(place)))),
        None => (read(Decimal::Point), read(Decimal::Comma)),
    };
    match readings {
        (Ok(values), Err(_)) => Ok(values),
        (Err(_), Ok(values)) => {
            notes.add("numbers: decimal comma");
            Ok(values)
        }
        (Err(one), Err(other)) => Err(refusal(one.max(other), not_a_number(cell(one.max(other))))),
        (Ok(point), Ok(comma)) => {
            let differing = point.iter().zip(&comma).enumerate().find_map(|(file, (point, comma))| {
                let index = point.iter().zip(comma).position(|(one, other)| one.to_bits() != other.to_bits())?;
                Some((file, columns[file].0.rows[index] as usize))
            });
            let Some(place) = differing else { return Ok(point) };
            let Some((decimal, reason)) = infer_decimal(columns, cell(place), month_first) else {
                let cause = format!("{} may have a decimal mark or a thousands mark", quoted(cell(place)));
                return Err(refusal(place, ReadError::new(cause).settled_by("decimal", ["point", "comma"])));
            };
            let (name, values) = if decimal == Decimal::Point { ("point", point) } else { ("comma", comma) };
            notes.add(format!("numbers: {} is read with a decimal {name}, since {reason}", quoted(cell(place))));
            Ok(values)
        }
    }
}

fn not_a_number(cell: &str) -> ReadError {
    match number::either(cell) {
        Some(number) if number.abs() < LARGEST => {
            fault!("{} does not have the decimal mark of the other numbers; mend it", quoted(cell))
        }
        _ => fault!("{} is not a usable number, unless it stands for a gap", quoted(cell))
            .settled_by("missing", [cell.chars().take(80).collect::<String>()]),
    }
}

/// The numbers, or the first row that has none.
fn numbers(table: &Table, column: usize, decimal: Decimal, missing: Option<&str>) -> Result<Vec<f64>, usize> {
    let sentinel = missing.and_then(|missing| number::parse(missing, decimal));
    let mut known_unit = "";
    let read = |row| {
        let cell = table.sheet.cell(row, column);
        if is_missing(cell) || missing.is_some_and(|missing| missing.eq_ignore_ascii_case(cell)) {
            return Ok(if table.sheet.cells(row).any(says_zero) { 0.0 } else { f64::NAN });
        }
        let (digits, unit) = split_unit(cell);
        if !unit.is_empty() && unit != known_unit {
            Unit::alone_in(unit).ok_or(row)?;
            known_unit = unit;
        }
        match number::parse(digits, decimal) {
            number if number.is_some() && number == sentinel => Ok(f64::NAN),
            number => number.filter(|number| number.abs() < LARGEST).ok_or(row),
        }
    };
    table.data().map(read).collect()
}

/// Decides a column in which every mark has three digits after it, such as `example`.
fn infer_decimal(columns: &[(&Table, usize)], example: &str, month_first: bool) -> Option<(Decimal, &'static str)> {
    let cells = columns.iter().flat_map(|&(table, _)| table.data().flat_map(|row| table.sheet.cells(row)));
    let mut shown = cells.filter(|cell| cell.contains(['.', ','])).filter_map(decimal_shown);
    if let Some(first) = shown.next() {
        return shown.all(|other| other == first).then_some((first, "the other columns have one"));
    }
    let has_point = example.contains('.');
    let by_commas = columns.iter().all(|(table, _)| table.sheet.separator == Some(b','));
    if by_commas && has_point {
        return Some((Decimal::Point, "commas separate the columns"));
    }
    if by_commas && month_first {
        return Some((Decimal::Point, "commas separate the columns and dates have the month first"));
    }
    let mut all_columns =
        columns.iter().flat_map(|&(table, _)| (0..table.width).map(move |column| table.cells(column)));
    let other_mark = if has_point { Decimal::Comma } else { Decimal::Point };
    all_columns.any(crosses_a_thousand).then_some((other_mark, "numbers without a mark reach the hundreds"))
}

/// Whether a column goes like `987`, `1.012`, which makes sense only with a thousands mark.
fn crosses_a_thousand<'a>(cells: impl Iterator<Item = &'a str>) -> bool {
    let (mut unmarked, mut marked) = (0_u64, 0_u64);
    for cell in cells.filter(|cell| number::is_number(cell)) {
        let (whole, largest) = match cell.split_once(['.', ',']) {
            Some((whole, _)) => (whole, &mut marked),
            None => (cell, &mut unmarked),
        };
        *largest = whole.parse().map_or(0, i64::unsigned_abs).max(*largest);
    }
    marked > 0 && (100..1000).contains(&unmarked) && unmarked / 5 > marked
}
