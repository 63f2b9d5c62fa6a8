//! Text with separators.

use csv::{ReaderBuilder, StringRecord};

use super::Sheet;
use crate::series::cells::number::is_number;
use crate::series::cells::stamp::Stamp;
use crate::series::error::{ReadError, Result};
use crate::series::limits;

/// In order of preference. The last stands for none, in a file of one column.
const SEPARATORS: [(u8, &str); 6] =
    [(b'\t', "tabs"), (b';', "semicolons"), (b'|', "bars"), (b',', "commas"), (NONE, "one column"), (b' ', "spaces")];
const NONE: u8 = 0x1f;

/// Splits `text`, whose lines end with `\n`. With `decimal_comma`, a lone `1,5` is one number.
pub fn parse(text: &str, encoding: &str, decimal_comma: bool) -> Result<Sheet> {
    limits::ROWS.check(text.bytes().filter(|&byte| byte == b'\n').count() / 2)?;
    let (separator, name) = separator(text, decimal_comma);
    let mut sheet = Sheet::new(format!("{encoding} text, {name}"));
    sheet.separator = Some(separator);
    let mut reader =
        ReaderBuilder::new().has_headers(false).flexible(true).delimiter(separator).from_reader(text.as_bytes());
    let mut record = StringRecord::new();
    while reader.read_record(&mut record).map_err(ReadError::new)? {
        // The reader's position lies before the empty lines that it skipped.
        let (byte, line) = record.position().map_or((0, 0), |at| (at.byte() as usize, at.line() as usize));
        let raw = &text.as_bytes()[byte.min(text.len())..];
        let skipped = raw.iter().take_while(|&&byte| byte == b'\n').count();
        if reader.position().line() as usize > line + skipped + 1
            && record.iter().any(|cell| swallows_rows(cell, separator))
        {
            return Err(fault!("line {}: a quotation mark is not closed", line + skipped));
        }
        sheet.push_row(line + skipped, record.iter().filter(|cell| separator != b' ' || !cell.is_empty()))?;
    }
    Ok(sheet)
}

fn swallows_rows(cell: &str, separator: u8) -> bool {
    cell.lines().skip(1).any(|line| line.split(char::from(separator)).any(is_data))
}

pub fn is_data(cell: &str) -> bool {
    let cell = cell.trim().trim_matches('"');
    is_number(cell) || Stamp::guess(cell).is_some()
}

/// The separator that leaves most of the file in numbers and times.
fn separator(text: &str, decimal_comma: bool) -> (u8, &'static str) {
    let lines = sample(text);
    let commas_are_decimal = decimal_comma
        || lines.first().is_some_and(|line| !line.contains(',') && !is_data(line))
            && lines.iter().skip(1).all(|line| !line.contains(',') || is_data(line));
    let is_common =
        |separator: u8| 2 * lines.iter().filter(|line| line.as_bytes().contains(&separator)).count() > lines.len();
    let score = |separator: u8| {
        if separator == b' ' && b"\t;|,".iter().copied().any(is_common) {
            return (0, false, false);
        }
        let cells = lines.iter().flat_map(|line| split(line, char::from(separator)));
        let read: usize = cells.filter(|cell| is_data(cell)).map(|cell| cell.len() + 1).sum();
        // Splitting "1,5" or "date time" reads as much as leaving it whole, so ties need a rule.
        match separator {
            NONE => (read, commas_are_decimal, commas_are_decimal),
            b' ' => (read * 3 / 4, false, false),
            _ => (read, is_common(separator), false),
        }
    };
    SEPARATORS.into_iter().rev().max_by_key(|&(separator, _)| score(separator)).unwrap_or(SEPARATORS[0])
}

/// Much quicker than setting up a CSV reader for one line.
fn split(line: &str, separator: char) -> impl Iterator<Item = &str> {
    let mut is_quoted = false;
    line.split(move |c: char| {
        is_quoted ^= c == '"';
        c == separator && !is_quoted
    })
}

/// The first lines, and lines from all over the file.
fn sample(text: &str) -> Vec<&str> {
    const LINES: usize = 40;
    const LONGEST: usize = 2000;
    let spread =
        (1..LINES).filter_map(|part| text[text.floor_char_boundary(text.len() / LINES * part)..].lines().nth(1));
    let lines = text.lines().take(LINES).chain(spread).filter(|line| !line.trim().is_empty());
    lines.map(|line| &line[..line.floor_char_boundary(LONGEST)]).collect()
}
