//! Which sheets of a workbook, files of an archive or records of a JSON file hold the series.

use itertools::Itertools;

use super::Sheet;
use crate::series::cells::number::is_number;
use crate::series::cells::stamp::Stamp;
use crate::series::cells::words::{HOUR, TIME, alike, fits_name};
use crate::series::error::{ReadError, Result, listed, quoted};

/// Headers and times are looked for in so many rows.
const ROWS: usize = 200;

/// The `named` ones; else all that hold numbers, the wanted column and times, as far as any does.
pub fn choose<'a>(sheets: &'a [Sheet], named: &[String], column: Option<&str>) -> Result<Vec<&'a Sheet>> {
    if !named.is_empty() && sheets.iter().any(|sheet| !sheet.part.is_empty()) {
        if let Some(unknown) = named.iter().find(|name| !sheets.iter().any(|sheet| is_named(&sheet.part, name))) {
            let present = listed(sheets.iter().map(|sheet| &sheet.part));
            return Err(fault!("there is no sheet {}; the sheets are {present}", quoted(unknown)));
        }
        let is_wanted = |sheet: &&Sheet| sheet.rows() > 0 && named.iter().any(|name| is_named(&sheet.part, name));
        let chosen = sheets.iter().filter(is_wanted).collect_vec();
        return if chosen.is_empty() { Err(ReadError::new("the sheet is empty")) } else { Ok(chosen) };
    }
    let mut chosen: Vec<&Sheet> = sheets.iter().filter(|sheet| !sheet.is_hidden && sheet.rows() > 0).collect();
    let most = chosen.iter().map(|sheet| sheet.rows()).max().ok_or_else(|| ReadError::new("the file is empty"))?;
    if chosen.len() > 1 && !narrow(&mut chosen, holds_numbers) {
        narrow(&mut chosen, |sheet| sheet.rows() == most);
    }
    if let Some(column) = column.filter(|name| chosen.len() > 1 && !name.starts_with('#')) {
        narrow(&mut chosen, |sheet| head(sheet).any(|cell| fits_name(cell, column)));
    }
    if chosen.len() > 1 {
        // A last file of a few rows has the header of the others.
        let header = chosen.iter().copied().find(|sheet| holds_times(sheet));
        narrow(&mut chosen, |sheet| {
            holds_times(sheet)
                || header.is_some_and(|first| first.filled(0).count() > 1 && first.cells(0).eq(sheet.cells(0)))
        });
    }
    // The records around those of a JSON file, and the short lists beside them, are summaries.
    let most = chosen.iter().map(|sheet| sheet.rows()).max().unwrap_or(0);
    let paths: Vec<&str> = chosen.iter().filter(|sheet| 3 * sheet.rows() > most).map(|sheet| path(sheet)).collect();
    chosen.retain(|sheet| sheet.format != "JSON" || paths.contains(&path(sheet)));
    Ok(chosen)
}

/// Whether `name` is that of the part, or of a folder or file that holds it.
pub fn is_named(part: &str, name: &str) -> bool {
    alike(part, name) || part.split('/').any(|level| alike(level, name))
}

/// The innermost name of a part.
fn path(sheet: &Sheet) -> &str {
    sheet.part.rsplit('/').next().unwrap_or_default()
}

/// Keeps the sheets that pass, if there are any.
fn narrow(sheets: &mut Vec<&Sheet>, passes: impl Fn(&Sheet) -> bool) -> bool {
    let passed: Vec<&Sheet> = sheets.iter().copied().filter(|sheet| passes(sheet)).collect();
    let any = !passed.is_empty();
    if any {
        *sheets = passed;
    }
    any
}

fn head(sheet: &Sheet) -> impl Iterator<Item = &str> {
    (0..sheet.rows().min(ROWS)).flat_map(|row| sheet.filled(row))
}

fn holds_numbers(sheet: &Sheet) -> bool {
    (0..sheet.rows()).flat_map(|row| sheet.cells(row)).filter(|cell| is_number(cell)).nth(2).is_some()
}

/// A cover sheet has a few dates too, so numbers that may be times count only in a long table.
fn holds_times(sheet: &Sheet) -> bool {
    let is_time = |cell: &&str| Stamp::guess(cell).is_some() || (cell.len() >= 8 && cell.parse::<u64>().is_ok());
    let is_headed = || sheet.rows() > 23 && head(sheet).any(|cell| TIME.is(cell) || HOUR.is(cell));
    head(sheet).filter(is_time).nth(4).is_some() || is_headed()
}
