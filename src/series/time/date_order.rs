//! Decides the order of day, month and year from all rows of all files.

use itertools::Itertools;

use super::entries::{Entries, Unreadable};
use crate::series::cells::stamp::{DateOrder, Doubt, ORDERS};
use crate::series::error::{ReadError, quoted};
use crate::series::fit::Fit;
use crate::series::layout::{Day, Table, TimeColumns};
use crate::series::notes::Notes;
use crate::series::zone::DAY;

type Timed<'a> = (&'a Table<'a>, &'a TimeColumns);
type Reading = (DateOrder, Vec<Entries>);

/// The entries of each file and the order used, if it mattered. An error comes with the number of its file.
pub fn read_entries(
    files: &[Timed],
    given: Option<DateOrder>,
    notes: &mut Notes,
) -> Result<(Option<DateOrder>, Vec<Entries>), (usize, ReadError)> {
    let stated = given.or_else(|| files.iter().find_map(|(_, columns)| order_in_header(&columns.header_text())));
    let (mut readings, mut furthest) = (Vec::<Reading>::new(), None::<(usize, Unreadable)>);
    for order in ORDERS.into_iter().filter(|&order| stated.is_none_or(|stated| stated == order)) {
        let read = |(file, (table, columns)): (usize, &Timed)| {
            Entries::read(table, columns, order).map_err(|cell| (file, cell))
        };
        match files.iter().enumerate().map(read).collect::<Result<Vec<_>, _>>() {
            Ok(entries) if doubt(&entries) == Doubt::None => return Ok((None, entries)),
            Ok(entries) if readings.iter().any(|(_, other)| *other == entries) => {}
            Ok(entries) => readings.push((order, entries)),
            Err(place) => furthest = furthest.max(Some(place)),
        }
    }
    let (index, reason) = match (readings.len(), furthest) {
        (0, Some((file, cell))) => return Err((file, unreadable(files[file], cell, stated))),
        (1, _) if given.is_some() => (0, "as given"),
        (1, _) if stated.is_some() => (0, "as the header says"),
        (1, _) => (0, "as no other order gives other valid dates"),
        _ => likeliest(&readings).ok_or_else(|| (0, ambiguous(files[0], &readings)))?,
    };
    let (order, entries) = readings.swap_remove(index);
    for (file, entries) in entries.iter().enumerate() {
        check_forms(files[file].0, entries).map_err(|error| (file, error))?;
    }
    notes.add(format!("dates: {} first, {reason}", names(order).1));
    Ok((Some(order), entries))
}

/// A spreadsheet set to the other order converts the dates that fit it, wrongly, and leaves the rest as text.
fn check_forms(table: &Table, entries: &Entries) -> Result<(), ReadError> {
    let jumps = || entries.times.windows(2).any(|pair| (pair[1].wall - pair[0].wall).abs() > 15 * DAY);
    let Some(row) = entries.change_of_form.filter(|_| jumps()) else { return Ok(()) };
    let cause = "the dates change their form here and jump about, as when a spreadsheet has swapped day and month in \
                 some of them; use the file as it was exported";
    Err(ReadError::new(cause).at(table.sheet.place(row)))
}

fn doubt(entries: &[Entries]) -> Doubt {
    entries.iter().map(|entries| entries.doubt).max().unwrap_or_default()
}

fn names(order: DateOrder) -> (&'static str, &'static str) {
    match order {
        DateOrder::Dmy => ("dmy", "day"),
        DateOrder::Mdy => ("mdy", "month"),
        DateOrder::Ymd => ("ymd", "year"),
    }
}

fn order_in_header(header: &str) -> Option<DateOrder> {
    let pattern = header.to_lowercase().replace(['.', '-'], "/");
    let has = |patterns: &[&str]| patterns.iter().any(|known| pattern.contains(known));
    match () {
        () if has(&["dd/mm/yy", "tt/mm/jj", "jj/mm/aa"]) => Some(DateOrder::Dmy),
        () if has(&["mm/dd/yy"]) => Some(DateOrder::Mdy),
        () => None,
    }
}

fn likeliest(readings: &[Reading]) -> Option<(usize, &'static str)> {
    let (order, entries) = &readings[0];
    // Dates without times do not count: the first twelve days of a month look just like the firsts of twelve months.
    let has_times = entries.iter().flat_map(Entries::roughly).any(|time| time % DAY != 0);
    let fit = |(_, entries): &Reading| Fit::of(entries.iter().flat_map(Entries::roughly));
    let fits: Vec<Fit> = readings.iter().filter(|_| has_times).map(fit).collect();
    let is_best = |&index: &usize| (0..fits.len()).all(|other| other == index || fits[other].even < fits[index].even);
    let is_custom = *order == DateOrder::Dmy && doubt(entries) == Doubt::Slight;
    let best = (0..fits.len()).find(is_best).map(|index| (index, "as only then do the days follow each other"));
    best.or(is_custom.then_some((0, "as is the custom for this form")))
}

fn first_date<'a>((table, columns): Timed<'a>) -> &'a str {
    match &columns.day {
        Day::Text(text) => text,
        Day::Column(source) => table.cells(source.column).next().unwrap_or_default(),
        Day::Parts(..) => "",
    }
}

fn ambiguous(file: Timed, readings: &[Reading]) -> ReadError {
    let firsts = readings.iter().map(|(order, _)| names(*order).1).join(" or the ");
    let cause = format!("dates such as {} may have the {firsts} first", quoted(first_date(file)));
    ReadError::new(cause).settled_by("date_order", readings.iter().map(|(order, _)| names(*order).0))
}

fn unreadable(file: Timed, (row, column): Unreadable, order: Option<DateOrder>) -> ReadError {
    let (table, _) = file;
    let manner =
        order.map_or("like those in the rows above".into(), |order| format!("with the {} first", names(order).1));
    let Some(column) = column else {
        return fault!("{} is not a date", quoted(first_date(file))).settled_by("start", ["YYYY-MM-DD"]);
    };
    let (cell, name) = (quoted(table.sheet.cell(row, column)), quoted(&table.name(column)));
    fault!("{cell} in {name} is not a date or time {manner}; mend or remove the row").at(table.sheet.place(row))
}
