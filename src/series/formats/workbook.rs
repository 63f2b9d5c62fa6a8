//! Workbooks: xlsx, xls and ods.

use std::io::Cursor;

use calamine::{Data, DataRef, ExcelDateTime, Ods, Reader, SheetType, SheetVisible, Xls, XlsOptions, Xlsx};
use chrono::SubsecRound;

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
    check_repeats(&String::from_utf8_lossy(&Allowance::new().entry(zip, content)?))?;
    sheets(Ods::new(Cursor::new(bytes)).map_err(damaged)?, "ods", named, allowance, read_dense).map(Some)
}

pub fn parse_xls(bytes: &[u8], named: &[String], allowance: &mut Allowance) -> Result<Vec<Sheet>> {
    let mut options = XlsOptions::default();
    options.max_cells = limits::DENSE_CELLS;
    let workbook = Xls::new_with_options(Cursor::new(bytes), options).map_err(|cause| {
        ReadError::new(format!("the xls workbook is damaged or has a password ({cause}); save it again as xlsx or CSV"))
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
    if workbook.sheets_metadata().len() > limits::PARTS {
        return Err(limits::too_many_parts());
    }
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

fn damaged(cause: impl std::fmt::Display) -> ReadError {
    ReadError::new(format!("the workbook is damaged ({cause}); save it again as xlsx or CSV"))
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
    match () {
        () if cells > limits::DENSE_CELLS as f64 => Err(limits::exceeded("cells", limits::DENSE_CELLS)),
        () if bytes > limits::BYTES as f64 => Err(limits::too_many_bytes()),
        () => Ok(()),
    }
}

/// Goes cell by cell: a dense range would take memory for all the space between two far corners.
fn read_sparse(workbook: &mut Xlsx<Bytes>, sheet: &mut Sheet) -> Result<()> {
    let mut cells = workbook.worksheet_cells_reader(&sheet.part).map_err(damaged)?;
    let mut open_row = 0;
    while let Some(cell) = cells.next_cell().map_err(damaged)? {
        let (row, column) = cell.get_position();
        put(sheet, &mut open_row, (row as usize, column as usize), &cell_text(cell.get_value()))?;
    }
    sheet.end_row(open_row + 1)
}

fn read_dense<'a, Workbook: Reader<Bytes<'a>, Error: std::fmt::Display>>(
    workbook: &mut Workbook,
    sheet: &mut Sheet,
) -> Result<()> {
    let range = workbook.worksheet_range(&sheet.part).map_err(damaged)?;
    let ((top, left), mut open_row) = (range.start().unwrap_or_default(), 0);
    for (row, column, cell) in range.used_cells() {
        let text = match cell {
            Data::Float(number) => unmistakable(number),
            Data::DateTime(time) => time_text(time),
            Data::DurationIso(text) => duration_text(text).unwrap_or_else(|| text.clone()),
            Data::Error(_) => "#N/A".into(),
            other => other.to_string(),
        };
        put(sheet, &mut open_row, (top as usize + row, left as usize + column), &text)?;
    }
    sheet.end_row(open_row + 1)
}

fn put(sheet: &mut Sheet, open_row: &mut usize, (row, column): (usize, usize), text: &str) -> Result<()> {
    if text.is_empty() {
        return Ok(());
    }
    if row != *open_row {
        sheet.end_row(*open_row + 1)?;
        *open_row = row;
    }
    if column < sheet.open_cells() {
        return Err(damaged(format_args!("the cells of row {} are out of order", row + 1)));
    }
    (sheet.open_cells()..column).try_for_each(|_| sheet.push(""))?;
    sheet.push(text)
}

/// `PT14H30M00S` as a time of day.
fn duration_text(text: &str) -> Option<String> {
    let (hours, rest) = text.strip_prefix("PT")?.split_once('H')?;
    let (minutes, seconds) = rest.strip_suffix('S')?.split_once('M')?;
    let [hours, minutes, seconds] = [hours, minutes, seconds].map(|part| part.parse::<f64>().ok());
    Some(clock_text((3600.0 * hours? + 60.0 * minutes? + seconds?).round() as i64))
}

fn cell_text(cell: &DataRef) -> String {
    match cell {
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) => unmistakable(number),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => text.clone(),
        DataRef::SharedString(text) => (*text).to_owned(),
        DataRef::Bool(flag) => flag.to_string(),
        DataRef::DateTime(time) => time_text(time),
        DataRef::Error(_) => "#N/A".into(),
        DataRef::Empty => String::new(),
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
