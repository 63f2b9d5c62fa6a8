//! Rows of text cells, stored compactly. Every file format is brought into this form.

use itertools::Itertools;

use crate::series::error::Result;
use crate::series::limits;
use crate::series::zone::Zone;

#[derive(Debug, Default)]
pub struct Sheet {
    text: String,
    /// Where each cell ends in `text`.
    cell_ends: Vec<u32>,
    /// Where each row ends in `cell_ends`.
    row_ends: Vec<u32>,
    lines: Vec<u32>,
    /// The separator of a text file.
    pub separator: Option<u8>,
    /// The format in words.
    pub format: String,
    /// Its name among the sheets of a workbook, the files of an archive or the records of a JSON file.
    pub part: String,
    pub is_hidden: bool,
    /// What the file says outside the rows.
    pub remarks: Vec<String>,
    /// The zone that the format prescribes.
    pub zone: Option<Zone>,
}

impl Sheet {
    pub fn new(format: impl Into<String>) -> Self {
        Self { format: format.into(), ..Self::default() }
    }

    /// Adds a cell to the open row, without spaces and the wrappers by which spreadsheets keep text as text.
    pub fn push(&mut self, cell: &str) -> Result<()> {
        let mut cell = cell.trim();
        if cell.starts_with(['=', '"', '\'', '\u{feff}']) {
            cell = cell.trim_start_matches('\u{feff}');
            let quoted = cell.trim_start_matches('=').strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
            cell = quoted.filter(|inner| !inner.contains('"')).unwrap_or(cell).trim_matches('\'').trim();
        }
        limits::BYTES.check(self.text.len() + cell.len())?;
        limits::CELLS.check(self.cell_ends.len() + 1)?;
        limits::COLUMNS.check(self.open_cells() + 1)?;
        self.text.push_str(cell);
        self.cell_ends.push(self.text.len() as u32);
        Ok(())
    }

    pub fn open_cells(&self) -> usize {
        self.cell_ends.len() - end_before(&self.row_ends, self.rows())
    }

    /// Closes the open row, which began on `line` of the file. An empty row is dropped.
    pub fn end_row(&mut self, line: usize) -> Result<()> {
        let first = end_before(&self.row_ends, self.rows());
        if end_before(&self.cell_ends, first) == self.text.len() {
            self.cell_ends.truncate(first);
        } else {
            self.row_ends.push(self.cell_ends.len() as u32);
            self.lines.push(line as u32);
        }
        limits::ROWS.check(self.rows())
    }

    pub fn push_row<'a>(&mut self, line: usize, cells: impl IntoIterator<Item = &'a str>) -> Result<()> {
        cells.into_iter().try_for_each(|cell| self.push(cell))?;
        self.end_row(line)
    }

    pub fn rows(&self) -> usize {
        self.row_ends.len()
    }

    /// Its cells and its bytes of text.
    pub fn size(&self) -> (usize, usize) {
        (self.cell_ends.len(), self.text.len())
    }

    pub fn width(&self, row: usize) -> usize {
        self.row_ends[row] as usize - end_before(&self.row_ends, row)
    }

    /// Empty past the end of the row.
    pub fn cell(&self, row: usize, column: usize) -> &str {
        if column >= self.width(row) {
            return "";
        }
        let index = end_before(&self.row_ends, row) + column;
        &self.text[end_before(&self.cell_ends, index)..self.cell_ends[index] as usize]
    }

    pub fn cells(&self, row: usize) -> impl Iterator<Item = &str> + Clone {
        (0..self.width(row)).map(move |column| self.cell(row, column))
    }

    pub fn filled(&self, row: usize) -> impl Iterator<Item = &str> + Clone {
        self.cells(row).filter(|cell| !cell.is_empty())
    }

    /// The row as a line of prose.
    pub fn sentence(&self, row: usize) -> String {
        let line = self.filled(row).take(200).join(if self.separator == Some(b' ') { " " } else { ", " });
        line[..line.floor_char_boundary(2000)].to_owned()
    }

    pub fn line(&self, row: usize) -> usize {
        self.lines[row] as usize
    }

    /// The row's place in the file, for a message.
    pub fn place(&self, row: usize) -> String {
        format!("{} {}", if self.separator.is_some() { "line" } else { "row" }, self.line(row))
    }
}

fn end_before(ends: &[u32], index: usize) -> usize {
    index.checked_sub(1).map_or(0, |before| ends[before] as usize)
}
