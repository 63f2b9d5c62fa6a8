//! A file's bytes as sheets of text cells. The content tells the format; the file's name does not.

mod archive;
mod channels;
mod choice;
mod delimited;
mod green_button;
mod json;
mod nem12;
mod parquet;
mod sheet;
mod workbook;
mod xml;

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use encoding_rs::Encoding;

use archive::Allowance;
pub use choice::choose;
pub use sheet::Sheet;

use super::cells::number::Decimal;
use super::error::{ReadError, Result, quoted};
use super::limits;
use super::options::FileTable;
use super::zone::Zone;
use crate::text;

/// The options that bear on a file's cells.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Opening {
    encoding: Option<String>,
    sheets: Vec<String>,
    decimal_comma: bool,
    /// That of the time zone, as a hint at the code page.
    country: Option<String>,
}

impl Opening {
    pub fn of(options: &FileTable, default_zone: Zone) -> Self {
        Self {
            encoding: options.encoding.clone(),
            sheets: options.sheet.clone(),
            decimal_comma: options.decimal == Some(Decimal::Comma),
            country: options.time_zone.and_then(Zone::country).or(default_zone.country()),
        }
    }
}

const FOREIGN: [(&[u8], &str); 6] = [
    (b"%PDF", "a PDF document; export the data as CSV"),
    (b"version https://git-lfs", "a Git LFS pointer; fetch the data with git lfs pull"),
    (b"7z\xbc\xaf", "a 7z archive; unpack it"),
    (b"Rar!\x1a", "a RAR archive; unpack it"),
    (b"\xfd7zXZ", "compressed with xz; unpack it"),
    (b"\x28\xb5\x2f\xfd", "compressed with zstd; unpack it"),
];

/// Every sheet of the file. [`choose`] tells which of them hold the series.
pub fn open(bytes: &[u8], opening: &Opening) -> Result<Vec<Sheet>> {
    limits::BYTES.check(bytes.len())?;
    let reshape = |sheet: Sheet| {
        let (part, is_hidden) = (sheet.part.clone(), sheet.is_hidden);
        let sheet = if sheet.rows() > 0 && is_packed(&sheet) { unpack(&sheet, opening)? } else { sheet };
        let mut sheet = if sheet.rows() > 0 && nem12::is_nem12(&sheet) { nem12::parse(&sheet)? } else { sheet };
        (sheet.part, sheet.is_hidden) = (part, is_hidden);
        Ok(sheet)
    };
    let (sheets, mut reshaped) = (open_within(bytes, opening, &mut Allowance::default(), 0)?, Allowance::default());
    sheets.into_iter().map(|sheet| reshape(sheet).and_then(|sheet| reshaped.hold(sheet))).collect()
}

/// `depth` counts the archives around the bytes.
fn open_within(bytes: &[u8], opening: &Opening, allowance: &mut Allowance, depth: usize) -> Result<Vec<Sheet>> {
    if let Some((_, what)) = FOREIGN.iter().find(|(magic, _)| bytes.starts_with(magic)) {
        return Err(fault!("the file is {what}"));
    }
    if depth > limits::PACKINGS {
        return Err(limits::too_deep(limits::PACKINGS));
    }
    // Inside an archive, a name may be that of the workbook itself.
    let named = if depth == 0 { opening.sheets.as_slice() } else { &[] };
    match bytes {
        [0x1f, 0x8b, ..] => open_within(&allowance.gunzip(bytes)?, opening, allowance, depth + 1),
        [0xd0, 0xcf, 0x11, 0xe0, ..] => contained(|| workbook::parse_xls(bytes, named, allowance)),
        [b'P', b'A', b'R', b'1', ..] => Ok(vec![allowance.hold(contained(|| parquet::parse(bytes))?)?]),
        [b'P', b'K', 3 | 5, ..] => {
            let mut zip = allowance.open(bytes)?;
            if let Some(sheets) = contained(|| workbook::parse_zipped(bytes, &mut zip, named, allowance))? {
                return Ok(sheets);
            }
            let mut sheets = Vec::new();
            let entries = archive::data_entries(&mut zip)?;
            let has_others = entries.len() > 1 && named.is_empty() && depth == 0;
            for (name, index) in entries {
                let entry = allowance.entry(&mut zip, index)?;
                // A name lets the user pass over a file that cannot be read.
                let is_wanted = named.is_empty() || named.iter().any(|wanted| choice::is_named(&name, wanted));
                let inner = match open_within(&entry, opening, allowance, depth + 1) {
                    Err(_) if !is_wanted => vec![Sheet::default()],
                    Err(error) if has_others => {
                        return Err(error.at(quoted(&name)).settled_by("sheet", ["NAME_OF_ANOTHER_FILE"]));
                    }
                    inner => inner.map_err(|error| error.at(quoted(&name)))?,
                };
                sheets.extend(inner.into_iter().map(|mut sheet| {
                    sheet.part = if sheet.part.is_empty() { name.clone() } else { format!("{name}/{}", sheet.part) };
                    sheet
                }));
            }
            Ok(sheets)
        }
        _ => open_text(bytes, opening, allowance),
    }
}

/// The libraries for binary formats panic on some damaged files. The user is told of the damage, not of the panic.
fn contained<T>(parse: impl FnOnce() -> Result<T>) -> Result<T> {
    thread_local!(static IS_CONTAINED: Cell<bool> = const { Cell::new(false) });
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            if !IS_CONTAINED.get() {
                report(panic);
            }
        }));
    });
    IS_CONTAINED.set(true);
    let parsed = panic::catch_unwind(AssertUnwindSafe(parse));
    IS_CONTAINED.set(false);
    parsed.unwrap_or_else(|_| Err(ReadError::new("the file is damaged; export it again")))
}

fn open_text(bytes: &[u8], opening: &Opening, allowance: &mut Allowance) -> Result<Vec<Sheet>> {
    let named = |label: &String| {
        Encoding::for_label_no_replacement(label.as_bytes())
            .ok_or_else(|| fault!("{} is not a known encoding", quoted(label)).settled_by("encoding", ["windows-1252"]))
    };
    let encoding =
        opening.encoding.as_ref().map_or_else(|| Ok(text::guess(bytes, opening.country.as_deref())), named)?;
    let (text, encoding) = text::decode(bytes, encoding).map_err(|cause| {
        ReadError::new(cause + ", or name its encoding").settled_by("encoding", ["utf-16le", "windows-1252"])
    })?;
    let start = text.trim_start();
    let begins = |markup: &&str| start.get(..markup.len()).is_some_and(|head| head.eq_ignore_ascii_case(markup));
    let sheet = if ["<!doctype html", "<html", "<table"].iter().any(begins) {
        return Err(ReadError::new("the file holds HTML, not a table; export the data as CSV or xlsx"));
    } else if start.starts_with('<') && start.trim_end().ends_with('>') || begins(&"<?xml") {
        green_button::parse(start)?
    } else if let Some(json) = json::find(start) {
        return json::parse(json, allowance);
    } else {
        delimited::parse(text.trim_end_matches(['\0', '\u{1a}']), encoding, opening.decimal_comma)?
    };
    Ok(vec![allowance.hold(sheet)?])
}

/// Whether whole lines sit in the first cell, as after a spreadsheet opened them with the wrong separator.
fn is_packed(sheet: &Sheet) -> bool {
    let rows = (0..sheet.rows()).step_by(sheet.rows().div_ceil(200));
    let packed = rows.clone().filter(|&row| {
        let cell = sheet.cell(row, 0);
        sheet.filled(row).count() == 1 && cell.contains([',', ';', '\t']) && !delimited::is_data(cell)
    });
    10 * packed.count() > 9 * rows.count()
}

fn unpack(sheet: &Sheet, opening: &Opening) -> Result<Sheet> {
    let mut text = String::new();
    for row in 0..sheet.rows() {
        let lines_before = row.checked_sub(1).map_or(1, |before| sheet.line(before));
        text.extend(std::iter::repeat_n('\n', sheet.line(row).saturating_sub(lines_before).clamp(row.min(1), 100)));
        text.push_str(sheet.cell(row, 0));
    }
    delimited::parse(&text, &format!("{}, holding", sheet.format), opening.decimal_comma)
}
