//! The tables that the files of one series hold, and what was found in each.

use std::cell::LazyCell;
use std::sync::Arc;

use super::cells::calendar::wall_text;
use super::cells::unit::{Measure, Unit};
use super::error::{ReadError, Result, listed, quoted};
use super::fit::Fit;
use super::formats::{Sheet, choose};
use super::layout::{Table, TimeColumns, unfold, unit_of};
use super::notes::Notes;
use super::options::{Align, FileTable};
use super::time::{choose_columns, fits};
use super::zone::HOUR;

/// One sheet, as the source of one of the columns that are named.
pub struct Source<'a> {
    pub file: usize,
    /// The options, with that column alone.
    pub options: &'a FileTable,
    sheet: &'a Sheet,
    /// The sheet with a row for each time, if its times run along the header.
    unfolded: Option<Sheet>,
    /// The names of all sheets that are read from its file.
    pub siblings: Arc<[&'a str]>,
}

impl<'a> Source<'a> {
    pub fn all(files: &'a [Arc<[Sheet]>], options: &'a FileTable, notes: &mut Notes) -> Result<Vec<Self>> {
        let mut sources = Vec::new();
        for (file, sheets) in files.iter().enumerate() {
            let chosen = choose(sheets, &options.sheet, options.column());
            let chosen = chosen.and_then(|chosen| check_left_out(sheets, chosen, options));
            let mut chosen = chosen.map_err(|error| error.at(options.file[file].display()))?;
            if options.sheet.is_empty() {
                keep_main_list(&mut chosen, notes);
            }
            let siblings: Arc<[&str]> = chosen.iter().map(|sheet| sheet.part.as_str()).collect();
            if sheets.len() > 1 {
                let names = listed(siblings.iter());
                notes.add(format!("sheets read: {} of {}, namely {names}", chosen.len(), sheets.len()));
            }
            for sheet in chosen {
                notes.add(format!("format: {}", sheet.format));
                let mut source = Self { file, options, sheet, unfolded: None, siblings: siblings.clone() };
                source.unfolded = unfold(sheet, options, notes).map_err(|error| source.locate(error))?;
                sources.push(source);
            }
        }
        Ok(sources)
    }

    pub fn name(&self) -> String {
        let path = self.options.file[self.file].display();
        if self.siblings.len() > 1 { format!("{path}, sheet {}", quoted(&self.sheet.part)) } else { path.to_string() }
    }

    pub fn locate(&self, error: ReadError) -> ReadError {
        if !self.is_unasked() {
            return error.at(self.name());
        }
        error.at(format_args!("{} (one of {}, since the option sheet is not set)", self.name(), self.siblings.len()))
    }

    /// Whether it is read along with other sheets that the user did not name.
    pub fn is_unasked(&self) -> bool {
        self.siblings.len() > 1 && self.options.sheet.is_empty()
    }

    /// The refusal to join this sheet with another.
    pub fn rivals(&self, other: &Self) -> ReadError {
        let cause =
            format!("several sheets hold numbers, and not for different times: {}", listed(self.siblings.iter()));
        let error = ReadError::new(cause).settled_by("sheet", [&self.sheet.part, &other.sheet.part]);
        error.at(self.options.file[self.file].display())
    }
}

/// How a sheet's times lie, if evenly.
fn times(sheet: &Sheet) -> Option<Fit> {
    let (open, notes) = (FileTable::default(), &mut Notes::default());
    let unfolded = unfold(sheet, &open, notes).ok().flatten();
    let table = Table::find(unfolded.as_ref().unwrap_or(sheet), None, notes).ok()?;
    let columns = choose_columns(&table, TimeColumns::all(&table, None, &open, true).ok()?).ok()??;
    fits(&table, &columns).into_iter().max().filter(|fit| fit.is_even())
}

/// A portal's JSON gives its main list first, and then others for the same times, such as what was fed in.
fn keep_main_list(chosen: &mut Vec<&Sheet>, notes: &mut Notes) {
    let lists = || chosen.iter().map(|sheet| Some(sheet).filter(|x| is_list(x)).and_then(|x| times(x)));
    if chosen.len() > 1 && lists().next().flatten().is_some_and(|first| lists().all(|fit| fit == Some(first))) {
        let (first, others) = (quoted(&chosen[0].part), listed(chosen.drain(1..).map(|sheet| &sheet.part)));
        notes.warn(format!("{first} is read, and the same times are also in {others}; the option sheet decides"));
    }
}

/// The lists of one JSON file are different things.
fn is_list(sheet: &Sheet) -> bool {
    sheet.format == "JSON" && !sheet.part.contains('/')
}

/// A sheet may be left out only if it holds something else for the same time, and not more time under another header.
fn check_left_out<'a>(all: &[Sheet], chosen: Vec<&'a Sheet>, options: &FileTable) -> Result<Vec<&'a Sheet>> {
    let is_left_out = |sheet: &&Sheet| {
        options.sheet.is_empty()
            && !sheet.is_hidden
            && !is_list(sheet)
            && sheet.rows() > 0
            && !chosen.iter().any(|other| std::ptr::eq(*other, *sheet))
    };
    let read = LazyCell::new(|| chosen.iter().filter_map(|sheet| times(sheet)).collect::<Vec<Fit>>());
    for (sheet, own) in all.iter().filter(is_left_out).filter_map(|sheet| Some((sheet, times(sheet)?))) {
        if read.iter().any(|fit| own.step <= fit.step.max(HOUR)) && !read.iter().any(|fit| fit.overlaps(own)) {
            let ([from, to], name) = ([own.first, own.last].map(wall_text), quoted(&sheet.part));
            let cause = format!(
                "{name} holds {from} to {to}, which the others lack, but under another header; \
                 to read it too, name the column by its place, and to leave it out, name the others"
            );
            let others = chosen.iter().map(|sheet| &sheet.part);
            return Err(ReadError::new(cause).settled_by("column", ["#NUMBER"]).settled_by_all("sheet", others));
        }
    }
    Ok(chosen)
}

pub struct Part<'a> {
    pub source: &'a Source<'a>,
    /// Parts with one label follow each other in time. Those with different labels add up.
    pub label: String,
    pub table: Table<'a>,
    pub values: usize,
    pub times: Option<TimeColumns>,
    pub unit: Option<Unit>,
    /// Whether the values are the readings of a meter's dial.
    pub is_cumulative: bool,
}

impl<'a> Part<'a> {
    /// `named` are all the columns that add up. With `has_siblings`, other sources hold the same column.
    pub fn all(source: &'a Source, named: &[String], has_siblings: bool, notes: &mut Notes) -> Result<Vec<Self>> {
        let (options, is_unfolded) = (source.options, source.unfolded.is_some());
        let wanted = options.column().filter(|_| !is_unfolded);
        let mut table = Table::find(source.unfolded.as_ref().unwrap_or(source.sheet), wanted, notes)?;
        let mut taken = if is_unfolded { Vec::new() } else { table.keep(&options.conditions, notes)? };
        let chosen = if is_unfolded {
            Some(table.width - 1)
        } else {
            wanted.map(|name| table.column(name, "column")).transpose()?
        };
        let mut times = choose_columns(&table, TimeColumns::all(&table, chosen, options, has_siblings)?)?;
        let time_columns: Vec<usize> = times.iter().flat_map(TimeColumns::columns).collect();
        taken.extend(&time_columns);
        let values = chosen.map_or_else(|| table.only_values(&taken), Ok)?;
        notes.add(format!("values: {}", quoted(&table.name(values))));
        table.check_registers(values, named, notes);
        if times.as_ref().is_some_and(|times| times.is_yearless) {
            match (options.year, &options.start) {
                (None, None) => return Err(ReadError::new("the dates name no year").settled_by("year", ["YEAR"])),
                (None, Some(_)) => times = None,
                (Some(_), _) => check_typical(options)?,
            }
        }
        if let Some(times) = &times {
            notes.add(format!("times: {}", times.describe(&table)));
        }
        let unit = unit_of(&table, values, options.unit.as_ref(), notes)?;
        let is_energy = unit.as_ref().is_some_and(|unit| matches!(unit.measure, Measure::WattHours(_)));
        let is_cumulative = options.cumulative || (is_energy && table.is_dial(values));
        let adding =
            options.listed_conditions().into_iter().filter(|_| times.is_some() && options.duplicates.is_none());
        let labels = adding.map(|(name, _)| table.column(&name, "where")).collect::<Result<Vec<_>>>()?;
        let part = |(label, table)| {
            let label = format!("{}\n{label}", options.column().unwrap_or_default());
            Self { source, label, table, values, times: times.clone(), unit: unit.clone(), is_cumulative }
        };
        Ok(table.split(&labels, &time_columns, is_cumulative).into_iter().map(part).collect())
    }
}

pub fn check_typical(options: &FileTable) -> Result<()> {
    match options.align {
        Some(Align::Weekday) => {
            Err(ReadError::new("a year without a number has no weekdays").settled_by("align", ["date"]))
        }
        _ => Ok(()),
    }
}
