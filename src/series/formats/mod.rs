//! A file's bytes as a sheet of text cells. The content tells the format; the file's name does not.

mod delimited;
mod parquet;
mod sheet;
mod text;
mod workbook;

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use encoding_rs::Encoding;

pub use sheet::Sheet;
pub use text::decode_text;

use super::cells::number::Decimal;
use super::error::{ReadError, Result, quoted};
use super::limits;
use super::options::FileTable;

/// The options that bear on a file's cells.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Opening {
    encoding: Option<String>,
    sheet: Option<String>,
    decimal_comma: bool,
    /// A column name beyond ASCII tells the code page better than a guess does.
    telling_name: Option<String>,
}

impl Opening {
    pub fn of(options: &FileTable) -> Self {
        Self {
            encoding: options.encoding.clone(),
            sheet: options.sheet.clone(),
            decimal_comma: options.decimal == Some(Decimal::Comma),
            telling_name: options.column.clone().filter(|name| !name.is_ascii()),
        }
    }
}

const FOREIGN: [(&[u8], &str); 4] = [
    (b"\xd0\xcf\x11\xe0", "an old xls workbook or one with a password; save it as xlsx or CSV"),
    (b"\x1f\x8b", "compressed with gzip; unpack it"),
    (b"%PDF", "a PDF document; export the data as CSV"),
    (b"version https://git-lfs", "a Git LFS pointer; fetch the data with git lfs pull"),
];

pub fn open(bytes: &[u8], opening: &Opening) -> Result<Sheet> {
    if bytes.len() as u64 > limits::BYTES {
        return Err(limits::too_many_bytes());
    }
    if let Some((_, what)) = FOREIGN.iter().find(|(magic, _)| bytes.starts_with(magic)) {
        return Err(ReadError::new(format!("the file is {what}")));
    }
    let sheet = match bytes {
        [b'P', b'K', 3 | 5, ..] => contained(|| workbook::parse(bytes, opening.sheet.as_deref()))?,
        [b'P', b'A', b'R', b'1', ..] => contained(|| parquet::parse(bytes))?,
        _ => open_text(bytes, opening)?,
    };
    if sheet.rows() == 0 {
        return Err(ReadError::new("the file is empty"));
    }
    if is_packed(&sheet) { unpack(&sheet, opening) } else { Ok(sheet) }
}

/// The libraries for binary formats panic on some damaged files. The user is told of the damage, not of the panic.
fn contained(parse: impl FnOnce() -> Result<Sheet>) -> Result<Sheet> {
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

fn open_text(bytes: &[u8], opening: &Opening) -> Result<Sheet> {
    let encoding = match &opening.encoding {
        Some(label) => Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
            ReadError::new(format!("{} is not a known encoding", quoted(label)))
                .settled_by("encoding", ["windows-1252"])
        })?,
        None => text::detect(bytes, opening.telling_name.as_deref()),
    };
    let text = text::decode(bytes, encoding).map_err(ReadError::new)?;
    let start = text.trim_start();
    if ["<?", "<!", "<html", "<table", "{", "[{", "[\n", "[["].iter().any(|markup| start.starts_with(markup)) {
        return Err(ReadError::new("the file holds HTML, XML or JSON, not a table; export the data as CSV or xlsx"));
    }
    delimited::parse(text.trim_end_matches(['\0', '\u{1a}']), encoding.name(), opening.decimal_comma)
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
