//! A sheet's header and rows of data.

use std::ops::Range;

use itertools::Itertools;

use super::body::{Body, HEAD_ROWS};
use crate::series::cells::number::is_number;
use crate::series::cells::stamp::Stamp;
use crate::series::cells::unit::Unit;
use crate::series::cells::words::{alike, bare};
use crate::series::error::{ReadError, Result, quoted};
use crate::series::formats::Sheet;
use crate::series::notes::Notes;

#[derive(Clone)]
pub struct Table<'a> {
    pub sheet: &'a Sheet,
    /// The row of names, and the rows of units and such below it. Titles come before.
    pub header: Range<usize>,
    pub rows: Vec<u32>,
    pub width: usize,
    /// Titles, comments and footers, line by line.
    pub remarks: Vec<String>,
}

impl<'a> Table<'a> {
    /// The table that has the column `wanted`, or else the first.
    pub fn find(sheet: &'a Sheet, wanted: Option<&str>, notes: &mut Notes) -> Result<Self> {
        let names = |row: &usize| wanted.is_some_and(|wanted| holds_name(sheet, *row, wanted));
        let named = (0..sheet.rows().min(HEAD_ROWS)).find(names);
        let Some(body) = named.and_then(|row| Body::find(sheet, row + 1)).or_else(|| Body::find(sheet, 0)) else {
            let first = quoted(&sheet.filled(0).join(" "));
            return Err(fault!("there are no rows of data with numbers; the file begins with {first}"));
        };
        let width = (body.first..sheet.rows()).take(50).map(|row| used_width(sheet, row)).max().unwrap_or(0);
        let above = || (0..body.first).rev().take(12);
        let is_filled = |row: usize| sheet.cells(row).map(|cell| !cell.is_empty()).take(used_width(sheet, row));
        let is_full = |&row: &usize| {
            2 * sheet.filled(row).count() >= used_width(sheet, body.first) || is_filled(row).eq(is_filled(body.first))
        };
        let name_row = above().filter(is_full).find(names).or_else(|| name_row(sheet, above().filter(is_full)));
        let name_row = match name_row {
            Some(row) if row > 0 && extends_header(sheet, row) => row - 1,
            row => row.unwrap_or(body.first),
        };
        let header = name_row..body.first;
        let width = header.clone().map(|row| sheet.width(row)).max().unwrap_or(0).max(width);
        if name_row > 0 {
            notes.add(format!("rows skipped as titles: {name_row}, above {}", sheet.place(name_row)));
        }
        let (rows, below) = body.rows(wanted, notes)?;
        let comments = header.clone().skip(1).filter(|&row| sheet.cell(row, 0).starts_with('#'));
        let lines = (0..name_row).take(200).chain(comments).chain(below).map(|row| sheet.sentence(row));
        let pairs = (1..name_row.min(20)).flat_map(|row| pairs(sheet, row));
        let remarks = lines.chain(pairs).chain(sheet.remarks.iter().cloned()).collect();
        let table = Self { sheet, header, rows, width, remarks };
        table.check_widths().map(|()| table)
    }

    /// A separator inside a value that has no quotes would shift the cells after it.
    fn check_widths(&self) -> Result<()> {
        let named = self.header.clone().map(|row| self.sheet.width(row)).max();
        let Some(named) = named.filter(|_| self.sheet.separator.is_some()) else { return Ok(()) };
        let overflows = |&row: &usize| self.sheet.width(row) > named && used_width(self.sheet, row) > named;
        let Some(row) = self.data().find(overflows) else { return Ok(()) };
        let cause = format!(
            "the row has {} cells but the header has {named}; name every column, and put quotes around values that \
             hold the separator, such as numbers with a comma",
            used_width(self.sheet, row)
        );
        Err(ReadError::new(cause).at(self.sheet.place(row)))
    }

    pub fn data(&self) -> impl Iterator<Item = usize> + Clone {
        self.rows.iter().map(|&row| row as usize)
    }

    pub fn cells(&self, column: usize) -> impl Iterator<Item = &'a str> + Clone {
        let sheet = self.sheet;
        self.data().map(move |row| sheet.cell(row, column))
    }

    pub fn pick(&self, row: usize, columns: &[usize]) -> Vec<&'a str> {
        columns.iter().map(|&column| self.sheet.cell(row, column)).collect()
    }

    /// The filled cells of the first rows and of rows from all over the table.
    pub fn sample(&self, column: usize) -> Vec<&'a str> {
        let count = (100_000 / self.width.max(1)).clamp(10, 200);
        let (head, rest) = self.rows.split_at(self.rows.len().min(count));
        // An odd stride does not keep meeting the same time of day.
        let rows = head.iter().chain(rest.iter().step_by((rest.len() / count) | 1));
        rows.map(|&row| self.sheet.cell(row as usize, column)).filter(|cell| !cell.is_empty()).collect()
    }

    /// What the header rows say above a column, its name first.
    pub fn labels(&self, column: usize) -> impl Iterator<Item = &'a str> {
        let sheet = self.sheet;
        let is_remark = move |&row: &usize| sheet.cell(row, 0).starts_with('#') && used_width(sheet, row) == 1;
        let rows = self.header.clone().take(1).chain(self.header.clone().skip(1).filter(move |row| !is_remark(row)));
        rows.map(move |row| uncommented(sheet.cell(row, column))).filter(|label| !label.is_empty())
    }

    pub fn label(&self, column: usize) -> String {
        self.labels(column).join(" ")
    }

    /// The column's name, or `#3` for a third column without one.
    pub fn name(&self, column: usize) -> String {
        self.labels(column).next().map_or_else(|| format!("#{}", column + 1), str::to_owned)
    }

    pub fn titles(&self) -> impl Iterator<Item = &'a str> {
        let sheet = self.sheet;
        (0..self.header.start).flat_map(move |row| sheet.filled(row).take(50))
    }
}

/// A title row of values below one of their names, as `name: value`.
fn pairs(sheet: &Sheet, row: usize) -> impl Iterator<Item = String> {
    let has_names_above = sheet.filled(row - 1).count() > 2 && !sheet.filled(row - 1).any(is_number);
    let pairs = sheet.cells(row - 1).zip(sheet.cells(row)).take(if has_names_above { 100 } else { 0 });
    pairs.filter(|(_, value)| !value.is_empty()).map(|(name, value)| format!("{name:.100}: {value:.100}"))
}

fn uncommented(name: &str) -> &str {
    name.strip_prefix("# ")
        .or(name.strip_prefix('#').filter(|rest| rest.starts_with(char::is_alphabetic)))
        .unwrap_or(name)
}

fn used_width(sheet: &Sheet, row: usize) -> usize {
    (0..sheet.width(row)).rfind(|&column| !sheet.cell(row, column).is_empty()).map_or(0, |column| column + 1)
}

fn holds_name(sheet: &Sheet, row: usize, wanted: &str) -> bool {
    let short = bare(wanted);
    let matches =
        |cell| alike(uncommented(cell), wanted) || (!short.is_empty() && !is_number(cell) && bare(cell) == short);
    // Only the very first row can be a header of nothing but numbers.
    let is_data =
        || row > 0 && sheet.filled(row).all(is_number) || sheet.filled(row).any(|cell| Stamp::guess(cell).is_some());
    !is_data() && sheet.filled(row).any(matches)
}

/// The nearest of `candidates` that is no comment, or else the nearest.
fn name_row(sheet: &Sheet, mut candidates: impl Iterator<Item = usize> + Clone) -> Option<usize> {
    let nearest = candidates.clone().next()?;
    let plain = candidates.find(|&row| !sheet.cell(row, 0).starts_with('#'));
    Some(plain.filter(|&row| used_width(sheet, row) >= used_width(sheet, nearest)).unwrap_or(nearest))
}

/// Whether the row gives units for a row of names just above it.
fn extends_header(sheet: &Sheet, row: usize) -> bool {
    let is_name = |cell| !is_number(cell) && Stamp::guess(cell).is_none() && Unit::alone_in(cell).is_none();
    sheet.filled(row).any(|cell| Unit::alone_in(cell).is_some())
        && sheet.filled(row - 1).all(is_name)
        && sheet.filled(row - 1).count() >= sheet.filled(row).count()
        && sheet.line(row - 1) + 2 >= sheet.line(row)
}
