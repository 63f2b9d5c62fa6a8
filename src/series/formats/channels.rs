//! The readings of meters as a sheet: a row for each reading, and a column for each channel.

use super::Sheet;
use crate::series::cells::number::is_number;
use crate::series::error::Result;

pub struct Reading<'a> {
    pub line: usize,
    pub meter: &'a str,
    pub start: &'a str,
    pub end: &'a str,
    /// A place in the list of channels.
    pub channel: usize,
    /// As it is written, to be read like any other number.
    pub value: &'a str,
    /// The power of ten to multiply it by.
    pub exponent: i32,
}

/// `meter` is the name of the column of meters.
pub fn sheet(format: &str, meter: &str, channels: &[String]) -> Result<Sheet> {
    let mut sheet = Sheet::new(format);
    sheet.separator = Some(b',');
    sheet.push_row(0, ["start", "end", meter].into_iter().chain(channels.iter().map(String::as_str)))?;
    Ok(sheet)
}

pub fn push(sheet: &mut Sheet, reading: Reading) -> Result<()> {
    let is_scaled = reading.exponent != 0 && is_number(reading.value);
    let value = if is_scaled { format!("{}e{}", reading.value, reading.exponent) } else { reading.value.into() };
    let before = [reading.start, reading.end, reading.meter].into_iter();
    sheet.push_row(reading.line, before.chain(std::iter::repeat_n("", reading.channel)).chain([value.as_str()]))
}
