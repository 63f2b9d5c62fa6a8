//! NEM12, the format of Australian meter data.
//!
//! A 200 record names a meter, a channel, a unit and a step. Each 300 record below it is one day, and 400 records
//! give the quality of parts of that day. Times are those of the market, ten hours east all year.

use indexmap::IndexMap;

use super::Sheet;
use super::channels::{self, Reading};
use crate::series::cells::calendar::wall_text;
use crate::series::cells::number;
use crate::series::cells::stamp::compact;
use crate::series::cells::unit::Unit;
use crate::series::error::{Result, quoted};
use crate::series::zone::{DAY, HOUR, Zone};

/// Some portals leave out the 100 record.
pub fn is_nem12(sheet: &Sheet) -> bool {
    let is_header = |row| sheet.cell(row, 0) == "100" && sheet.cell(row, 1) == "NEM12";
    let is_day = |row| sheet.cell(row, 0) == "300" && compact(sheet.cell(row, 1)).is_some() && sheet.width(row) > 24;
    (1..sheet.rows().min(10)).any(|row| is_header(row - 1) || (sheet.cell(row - 1, 0) == "200" && is_day(row)))
}

#[derive(Clone, Copy)]
struct Block<'a> {
    meter: &'a str,
    channel: usize,
    /// The power of ten that leads to the unit which the channel had first.
    exponent: i32,
    step: i64,
}

pub fn parse(records: &Sheet) -> Result<Sheet> {
    let mut units = IndexMap::new();
    for row in (0..records.rows()).filter(|&row| records.cell(row, 0) == "200") {
        units.entry(records.cell(row, 4)).or_insert(records.cell(row, 7));
    }
    let names: Vec<String> = units.iter().map(|(channel, unit)| format!("{channel} [{unit}]")).collect();
    let mut sheet = channels::sheet("NEM12", "NMI", &names)?;
    (sheet.zone, sheet.separator) = (Zone::east(10 * HOUR), records.separator);
    let mut block = None;
    for row in 0..records.rows() {
        match (records.cell(row, 0), block) {
            ("200", _) => read_block(records, row, &units).map(|next| block = Some(next)),
            ("300", Some(block)) => push_day(&mut sheet, records, row, block),
            ("100" | "400" | "500" | "900", _) => Ok(()),
            (title, None) if title != "300" => Ok(()),
            (other, _) => Err(fault!("{} is no record of NEM12; mend or remove it", quoted(other))),
        }
        .map_err(|error| error.at(records.place(row)))?;
    }
    Ok(sheet)
}

fn read_block<'a>(records: &'a Sheet, row: usize, units: &IndexMap<&str, &str>) -> Result<Block<'a>> {
    let cell = |column| records.cell(row, column);
    let fault = |what: &str, column| fault!("{} is not {what}; mend it", quoted(cell(column)));
    let minutes = cell(8).parse().ok().filter(|minutes: &i64| *minutes > 0 && 1440 % minutes == 0);
    let (channel, _, &first) = units.get_full(cell(4)).ok_or_else(|| fault("a channel", 4))?;
    let converted = || Unit::alone_in(cell(7))?.factor_to(Unit::alone_in(first)?.measure);
    let factor = if cell(7).eq_ignore_ascii_case(first) { Some(1.0) } else { converted() };
    Ok(Block {
        meter: cell(1),
        channel,
        exponent: factor.ok_or_else(|| fault("a unit like the one that the channel had before", 7))?.log10().round()
            as i32,
        step: 60 * minutes.ok_or_else(|| fault("the minutes of an interval", 8))?,
    })
}

fn push_day(sheet: &mut Sheet, records: &Sheet, row: usize, block: Block) -> Result<()> {
    let (cell, count) = (|column| records.cell(row, column), (DAY / block.step) as usize);
    let day = compact(cell(1)).and_then(|moment| moment.day);
    let day = day.ok_or_else(|| fault!("{} is not a date; mend it", quoted(cell(1))))?;
    let quality = cell(2 + count);
    if records.width(row) < 2 + count || number::is_number(quality) {
        return Err(fault!("the day does not have the {count} values of its step; mend or remove it"));
    }
    // The quality N marks a zero that stands for no data.
    let mut is_null = vec![quality.starts_with('N'); count];
    for event in (row + 1..records.rows()).take_while(|&next| records.cell(next, 0) == "400") {
        let [first, last] = [1, 2].map(|column| records.cell(event, column).parse().unwrap_or(0_usize));
        if let Some(intervals) = is_null.get_mut(first.saturating_sub(1)..last) {
            intervals.fill(records.cell(event, 3).starts_with('N'));
        }
    }
    for (index, is_null) in is_null.into_iter().enumerate() {
        let [start, end] = &[index, index + 1].map(|index| wall_text(day + index as i64 * block.step));
        let (Block { meter, channel, exponent, .. }, value) = (block, if is_null { "" } else { cell(2 + index) });
        channels::push(sheet, Reading { line: records.line(row), meter, start, end, channel, value, exponent })?;
    }
    Ok(())
}
