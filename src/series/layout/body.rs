//! Tells the rows of data from titles, headers, comments and footers.

use crate::series::cells::number::{is_missing, is_number};
use crate::series::cells::stamp::Stamp;
use crate::series::cells::words::{HOUR, TIME, TOTAL, alike};
use crate::series::error::{ReadError, Result, quoted};
use crate::series::formats::Sheet;
use crate::series::notes::Notes;

/// Titles and headers are looked for in so many rows.
pub const HEAD_ROWS: usize = 2000;

/// Judges rows by one column that has a time, or else a number, in every row of data.
pub struct Body<'a> {
    sheet: &'a Sheet,
    anchor: usize,
    timed: bool,
    /// The first row of data.
    pub first: usize,
}

impl<'a> Body<'a> {
    /// Looks from the row `from` on.
    pub fn find(sheet: &'a Sheet, from: usize) -> Option<Self> {
        let rows = from..sheet.rows().min(from + HEAD_ROWS);
        let (mut times, mut numbers, mut numbered_rows) = (Vec::new(), Vec::new(), 0);
        for row in rows.clone().step_by(rows.len().div_ceil(200).max(1)) {
            let width = sheet.width(row).max(times.len());
            times.resize(width, 0);
            numbers.resize(width, 0);
            numbered_rows += usize::from(sheet.cells(row).any(is_number));
            for (column, cell) in sheet.cells(row).enumerate().take(200) {
                numbers[column] += usize::from(is_number(cell));
                times[column] += usize::from(Stamp::guess(cell).is_some());
            }
        }
        let most = |counts: &[usize]| counts.iter().copied().max().unwrap_or(0);
        let timed = 2 * most(&times) >= numbered_rows.max(1);
        let anchor = if timed {
            times.iter().position(|&count| 10 * count >= 9 * most(&times))
        } else {
            numbers.iter().position(|&count| 2 * count > most(&numbers))
        };
        let mut body = Self { sheet, anchor: anchor?, timed, first: from };
        body.first = body.first_row(rows)?;
        Some(body)
    }

    /// The start of the first long run of data. Shorter ones before it are metadata above the header.
    fn first_row(&self, rows: std::ops::Range<usize>) -> Option<usize> {
        const LONG: usize = 5;
        let (mut runs, mut is_sure) = (vec![(None, 0)], false);
        for row in rows {
            let (start, length) = runs.last_mut()?;
            if self.is_data(row) {
                start.get_or_insert(row);
                *length += usize::from(!self.sheet.cell(row, self.anchor).is_empty());
                if *length >= LONG {
                    return *start;
                }
                is_sure |= self.is_surely_data(row);
            } else if self.is_heading(row)
                && !start.is_some_and(|start| self.is_known(row, start))
                && (!is_sure || self.opens_table(row))
            {
                runs.push((None, 0));
                is_sure = false;
            }
        }
        runs.into_iter().max_by_key(|&(_, length)| length)?.0
    }

    /// A row that looks like data counts as data, so that a mistake in it is reported and not skipped.
    fn is_data(&self, row: usize) -> bool {
        let cell = self.sheet.cell(row, self.anchor);
        let has_digit_first = cell.starts_with(|c: char| c.is_ascii_digit());
        if self.timed {
            return has_digit_first && self.has_value(row) || Stamp::guess(cell).is_some();
        }
        if self.is_comment(row) || self.is_total(row) {
            return false;
        }
        let is_rule = || cell.starts_with("---") || self.sheet.width(row) < self.sheet.width(row.saturating_sub(1));
        let is_gap =
            || is_missing(cell) && (self.has_value(row) || (self.sheet.cells(row).all(is_missing) && !is_rule()));
        is_number(cell) || (has_digit_first && !cell.contains(' ')) || is_gap()
    }

    /// Whether a row of data could not just as well be a title.
    fn is_surely_data(&self, row: usize) -> bool {
        let is_full = self.sheet.filled(row).count() >= self.sheet.filled(self.sheet.rows() - 1).count();
        if self.timed { self.has_value(row) } else { is_full && self.sheet.filled(row).all(is_number) }
    }

    fn has_value(&self, row: usize) -> bool {
        self.sheet.cells(row).enumerate().any(|(column, cell)| column != self.anchor && is_number(cell))
    }

    fn is_heading(&self, row: usize) -> bool {
        (self.sheet.filled(row).count() > 1 || !self.timed) && !self.is_comment(row) && !self.is_total(row)
    }

    fn is_comment(&self, row: usize) -> bool {
        let cell = self.sheet.cell(row, 0);
        (cell.starts_with('#') || cell.starts_with("//")) && !is_missing(cell)
    }

    fn is_total(&self, row: usize) -> bool {
        let label = self.sheet.filled(row).next().unwrap_or_default();
        label.contains(char::is_alphabetic) && TOTAL.occurs_in(label) && self.sheet.cells(row).any(is_number)
    }

    /// Whether the row repeats a title or header above the row `first`.
    fn is_known(&self, row: usize, first: usize) -> bool {
        (first.saturating_sub(30)..first).any(|earlier| self.sheet.filled(row).eq(self.sheet.filled(earlier)))
    }

    /// Every row of data, down to the end or to the header of a table without the column `wanted`.
    /// With them come the first comments and lines of a legend.
    pub fn rows(&self, wanted: Option<&str>, notes: &mut Notes) -> Result<(Vec<u32>, Vec<usize>)> {
        let (mut rows, mut skipped, mut suspect) = (Vec::new(), Vec::new(), None);
        for row in self.first..self.sheet.rows() {
            if self.is_data(row) {
                if let Some(suspect) = suspect {
                    return Err(self.unreadable(suspect));
                }
                rows.push(row as u32);
                continue;
            }
            if !self.is_known(row, self.first) && !self.is_comment(row) && !self.is_total(row) {
                if self.opens_table(row) {
                    if wanted.is_none_or(|wanted| self.sheet.cells(row).any(|cell| alike(cell, wanted))) {
                        let cause = "a second table begins, under another header; save each table as a file of its own";
                        return Err(ReadError::new(cause).at(self.sheet.place(row)));
                    }
                    notes.warn(format!("another table begins at {} and was not read", self.sheet.place(row)));
                    break;
                }
                let digits = self.sheet.cell(row, self.anchor).bytes().filter(u8::is_ascii_digit).count();
                if self.timed && self.has_value(row) && digits >= 4 {
                    return Err(self.unreadable(row));
                }
                suspect = suspect.or((self.has_value(row) || !self.timed).then_some(row));
            }
            skipped.push(row);
        }
        if let Some(&first) = skipped.first() {
            let (place, text) = (self.sheet.place(first), self.sheet.filled(first).next().unwrap_or_default());
            notes.add(format!("rows skipped as not data: {}, the first at {place} ({})", skipped.len(), quoted(text)));
        }
        let below = skipped.into_iter().filter(|&row| !self.is_total(row) && !self.is_known(row, self.first));
        Ok((rows, below.take(200).collect()))
    }

    fn opens_table(&self, row: usize) -> bool {
        let name = self.sheet.cell(row, self.anchor);
        let names_time = name.len() < 40 && (TIME.occurs_in(name) || HOUR.occurs_in(name));
        let data_follows = || (row + 1..self.sheet.rows()).take(3).any(|next| self.is_data(next));
        names_time && self.is_heading(row) && !self.has_value(row) && data_follows()
    }

    fn unreadable(&self, row: usize) -> ReadError {
        let (cell, kind) = (self.sheet.cell(row, self.anchor), if self.timed { "time" } else { "number" });
        let cause = format!("{} in column {} is not a {kind}; mend or remove the row", quoted(cell), self.anchor + 1);
        ReadError::new(cause).at(self.sheet.place(row))
    }
}
