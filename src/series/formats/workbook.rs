//! Workbooks: xlsx, xls and ods.

use std::fmt::Display;
use std::io::Cursor;

use calamine::{Data, ExcelDateTime, Ods, Reader, SheetType, SheetVisible, Xls, XlsOptions, Xlsx};
use chrono::SubsecRound;
use itertools::Itertools;

use super::archive::{Allowance, Zip};
use super::{Sheet, xml};
use crate::series::cells::calendar::clock_text;
use crate::series::cells::number::unmistakable;
use crate::series::cells::words::alike;
use crate::series::error::{ReadError, Result, quoted};
use crate::series::limits;

type Bytes<'a> = Cursor<&'a [u8]>;

/// None if the archive is no workbook.
pub fn parse_zipped(
    bytes: &[u8],
    zip: &mut Zip,
    named: &[String],
    allowance: &mut Allowance,
) -> Result<Option<Vec<Sheet>>> {
    if zip.index_for_name("xl/workbook.bin").is_some() {
        return Err(ReadError::new("the workbook is in the xlsb format; save it as xlsx or CSV"));
    }
    if zip.index_for_name("xl/workbook.xml").is_some() {
        allowance.check(zip)?;
        let workbook = Xlsx::new(Cursor::new(bytes)).map_err(damaged)?;
        return sheets(workbook, "xlsx", named, allowance, read_sparse).map(Some);
    }
    let Some(content) = zip.index_for_name("mimetype").and(zip.index_for_name("content.xml")) else { return Ok(None) };
    allowance.check(zip)?;
    check_repeats(&String::from_utf8_lossy(&Allowance::default().entry(zip, content)?))?;
    sheets(Ods::new(Cursor::new(bytes)).map_err(damaged)?, "ods", named, allowance, read_dense).map(Some)
}

pub fn parse_xls(bytes: &[u8], named: &[String], allowance: &mut Allowance) -> Result<Vec<Sheet>> {
    let mut options = XlsOptions::default();
    options.max_cells = limits::DENSE_CELLS.0;
    let workbook = Xls::new_with_options(Cursor::new(bytes), options).map_err(|cause| {
        fault!("the xls workbook is damaged or has a password ({cause}); save it again as xlsx or CSV")
    })?;
    sheets(workbook, "xls", named, allowance, read_dense)
}

/// Reads the `named` sheets, or else the visible ones. The others are left empty.
fn sheets<'a, Workbook: Reader<Bytes<'a>>>(
    mut workbook: Workbook,
    format: &str,
    named: &[String],
    allowance: &mut Allowance,
    read: fn(&mut Workbook, &mut Sheet) -> Result<()>,
) -> Result<Vec<Sheet>> {
    limits::PARTS.check(workbook.sheets_metadata().len())?;
    let mut sheets = Vec::new();
    for about in workbook.sheets_metadata().to_vec() {
        let mut sheet = Sheet::new(format!("{format}, sheet {}", quoted(&about.name)));
        sheet.is_hidden = about.visible != SheetVisible::Visible || about.typ != SheetType::WorkSheet;
        sheet.part = about.name;
        if named.iter().any(|name| alike(name, &sheet.part)) || (named.is_empty() && !sheet.is_hidden) {
            read(&mut workbook, &mut sheet)?;
        }
        sheets.push(allowance.hold(sheet)?);
    }
    Ok(sheets)
}

fn damaged(cause: impl Display) -> ReadError {
    fault!("the workbook is damaged ({cause}); save it again as xlsx or CSV")
}

/// An ods file states how often a cell or row repeats, and the library makes every copy.
fn check_repeats(content: &str) -> Result<()> {
    let document = xml::parse(content)?;
    let repeats = |node: roxmltree::Node, name| {
        let stated = node.attributes().find(|attribute| attribute.name() == name);
        stated.map_or(1.0, |stated| stated.value().parse().map_or(f64::INFINITY, |count: u64| count as f64))
    };
    let (mut cells, mut bytes) = (0.0, 0.0);
    for table in xml::all(document.root(), "table") {
        let (mut height, mut used_height, mut used_width) = (0.0, 0.0, 0.0_f64);
        for row in xml::all(table, "table-row") {
            let (copies, mut width) = (repeats(row, "number-rows-repeated"), 0.0);
            height += copies;
            for cell in row.children().filter(|cell| cell.is_element()) {
                let count = repeats(cell, "number-columns-repeated");
                width += count;
                let has_value = cell.attributes().any(|part| part.name().contains("value") || part.name() == "formula");
                if has_value || cell.has_children() {
                    (used_height, used_width) = (height, used_width.max(width));
                    let spaces: f64 = xml::all(cell, "s").map(|spaces| repeats(spaces, "c")).sum();
                    bytes += copies * count * (cell.range().len() as f64 + spaces);
                }
            }
        }
        cells += used_height * used_width;
    }
    limits::DENSE_CELLS.check(cells as u64).and(limits::BYTES.check(bytes as u64))
}

/// Goes cell by cell: a dense range would take memory for all the space between two far corners.
fn read_sparse(workbook: &mut Xlsx<Bytes>, sheet: &mut Sheet) -> Result<()> {
    let mut cells = workbook.worksheet_cells_reader(&sheet.part).map_err(damaged)?;
    let cells = std::iter::from_fn(|| cells.next_cell().map_err(damaged).transpose());
    fill(sheet, cells.map_ok(|cell| (cell.get_position(), cell_text(&cell.get_value().clone().into()))))
}

fn read_dense<'a>(workbook: &mut impl Reader<Bytes<'a>, Error: Display>, sheet: &mut Sheet) -> Result<()> {
    let range = workbook.worksheet_range(&sheet.part).map_err(damaged)?;
    let (top, left) = range.start().unwrap_or_default();
    let place = |(row, column, cell)| Ok(((top + row as u32, left + column as u32), cell_text(cell)));
    fill(sheet, range.used_cells().map(place))
}

/// From cells with their row and column.
fn fill(sheet: &mut Sheet, cells: impl Iterator<Item = Result<((u32, u32), String)>>) -> Result<()> {
    let mut open_row = 0;
    for cell in cells.filter_ok(|(_, text)| !text.is_empty()) {
        let ((row, column), text) = cell?;
        if row as usize != open_row {
            sheet.end_row(open_row + 1)?;
            open_row = row as usize;
        }
        if (column as usize) < sheet.open_cells() {
            return Err(damaged(format_args!("the cells of row {} are out of order", open_row + 1)));
        }
        (sheet.open_cells()..column as usize).try_for_each(|_| sheet.push(""))?;
        sheet.push(&text)?;
    }
    sheet.end_row(open_row + 1)
}

/// `PT14H30M00S` as a time of day.
fn duration_text(text: &str) -> Option<String> {
    let (hours, rest) = text.strip_prefix("PT")?.split_once('H')?;
    let (minutes, seconds) = rest.strip_suffix('S')?.split_once('M')?;
    let [hours, minutes, seconds] = [hours, minutes, seconds].map(|part| part.parse::<f64>().ok());
    Some(clock_text((3600.0 * hours? + 60.0 * minutes? + seconds?).round() as i64))
}

fn cell_text(cell: &Data) -> String {
    match cell {
        Data::Float(number) => unmistakable(number),
        Data::DateTime(time) => time_text(time),
        Data::DurationIso(text) => duration_text(text).unwrap_or_else(|| text.clone()),
        Data::Error(_) => "#N/A".into(),
        other => other.to_string(),
    }
}

/// A serial up to one is a time of day, one itself being 24:00.
fn time_text(time: &ExcelDateTime) -> String {
    const LAST_DAY: f64 = 2_958_465.0;
    let days = time.as_f64();
    if (0.0..=1.000_001).contains(&days) {
        return clock_text((days * 86_400.0).round() as i64);
    }
    let stamp = (0.0..LAST_DAY).contains(&days).then(|| time.as_datetime()).flatten();
    stamp.map_or_else(|| unmistakable(days), |stamp| stamp.round_subsecs(0).to_string())
}
