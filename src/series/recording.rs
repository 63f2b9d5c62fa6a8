//! One series as its files give it: values with their intervals, and a unit.

use std::borrow::Borrow;

use super::cells::stamp::DateOrder;
use super::cells::unit::{Measure, Unit};
use super::error::{ReadError, Result, quoted};
use super::formats::Sheet;
use super::layout::{Table, TimeColumns, read_values, unfold, unit_of};
use super::limits;
use super::notes::Notes;
use super::options::FileTable;
use super::time::{Clash, Placing, Span, by_position, merge, read_entries};
use super::zone::{DAY, HOUR, Zone, utc_text};

pub struct Recording {
    /// In order, without overlaps, each with a value. Never empty.
    pub spans: Vec<Span>,
    pub unit: Option<Unit>,
    /// The zone whose midnights the files go by.
    pub zone: Zone,
    pub notes: Notes,
}

/// What was found in one file.
struct Part<'a> {
    table: Table<'a>,
    values: usize,
    times: Option<TimeColumns>,
    unit: Option<Unit>,
}

impl Recording {
    /// Reads the series that `options` describes from one sheet for each of its files.
    pub fn read(sheets: &[impl Borrow<Sheet>], options: &FileTable, default_zone: Option<Zone>) -> Result<Self> {
        let mut notes = Notes::default();
        let in_file = |(file, error): (usize, ReadError)| error.at(options.file[file].display());
        let sheets: Vec<&Sheet> = sheets.iter().map(Borrow::borrow).collect();
        let unfolded = each(&sheets, |_, sheet| {
            notes.add(format!("format: {}", sheet.format));
            unfold(sheet, options, &mut notes)
        })
        .map_err(in_file)?;
        let parts = each(&unfolded, |file, long| {
            Part::find(long.as_ref().unwrap_or(sheets[file]), long.is_some(), options, &mut notes)
        })
        .map_err(in_file)?;
        let (mut files, zone) = place(&parts, options, default_zone, &mut notes).map_err(in_file)?;
        let unit = parts[0].unit.clone();
        for (file, (spans, part)) in files.iter_mut().zip(&parts).enumerate() {
            let factor = common_scale(part.unit.as_ref(), unit.as_ref()).map_err(|error| in_file((file, error)))?;
            spans.iter_mut().for_each(|span| (span.file, span.value) = (file as u32, span.value * factor));
        }
        let mut spans = files.remove(0);
        spans.extend(files.into_iter().flatten());
        let place = |Span { file, row, .. }| {
            let sheet = parts[file as usize].table.sheet;
            format!("{}, {}", options.file[file as usize].display(), sheet.place(row as usize))
        };
        merge(&mut spans, options.duplicates, &mut notes).map_err(|Clash(one, other)| {
            let error = ReadError::new(format!(
                "{} and {} give different values for {}",
                place(one),
                place(other),
                utc_text(other.start)
            ));
            if (one.start, one.end) == (other.start, other.end) {
                error.settled_by("duplicates", ["first", "last", "mean", "sum"])
            } else {
                error
            }
        })?;
        spans.retain(|span| !span.value.is_nan());
        if options.cumulative {
            spans = differences(&spans, &mut notes);
        }
        let mut recording = Self { spans, unit, zone, notes };
        recording.review(options).map_err(|error| in_file((0, error)))?;
        Ok(recording)
    }

    pub fn start(&self) -> i64 {
        self.spans.first().map_or(0, |span| span.start)
    }

    pub fn end(&self) -> i64 {
        self.spans.last().map_or(0, |span| span.end)
    }

    /// Turns energy per interval into mean power.
    pub fn make_power(&mut self) {
        if let Some(energy) = self.unit.take_if(|unit| matches!(unit.measure, Measure::WattHours(_))) {
            self.spans.iter_mut().for_each(|span| span.value *= HOUR as f64 / (span.end - span.start) as f64);
            self.notes.add(format!("{energy} per interval becomes mean power in {}", energy.per_hour()));
            self.unit = Some(energy.per_hour());
        }
    }

    /// Refuses what cannot be a series, and notes what is unusual.
    fn review(&mut self, options: &FileTable) -> Result<()> {
        if self.spans.is_empty() {
            return Err(ReadError::new("every value of the series is missing"));
        }
        let (start, end) = (utc_text(self.start()), utc_text(self.end()));
        if self.end() - self.start() > limits::YEARS * 366 * DAY {
            let cause = format!(
                "the times run from {start} to {end}, more than {} years; look for a mistyped year",
                limits::YEARS
            );
            return Err(ReadError::new(cause));
        }
        let is_energy = self.unit.as_ref().is_some_and(|unit| matches!(unit.measure, Measure::WattHours(_)));
        if options.cumulative && !is_energy {
            return Err(ReadError::new("meter readings need a unit of energy").settled_by("unit", ["kWh"]));
        }
        let lengths = self.spans.iter().map(|span| (span.end - span.start) as f64 / 60.0);
        let (shortest, longest) = (lengths.clone().fold(f64::INFINITY, f64::min), lengths.fold(0.0, f64::max));
        let steps =
            if shortest == longest { format!("{shortest:.4}") } else { format!("{shortest:.4} to {longest:.4}") };
        self.notes.add(format!(
            "{} values from {start} to {end}, in steps of {} min",
            self.spans.len(),
            steps.replace(".0000", "")
        ));
        let gaps = self.spans.windows(2).filter(|pair| pair[0].end < pair[1].start);
        if let Some(pair) = gaps.clone().max_by_key(|pair| pair[1].start - pair[0].end) {
            self.notes.add(format!(
                "gaps: {}, the longest from {} to {}",
                gaps.count(),
                utc_text(pair[0].end),
                utc_text(pair[1].start)
            ));
        }
        let values = || self.spans.iter().map(|span| span.value);
        if self.spans.len() >= 24
            && !options.cumulative
            && is_energy
            && values().is_sorted()
            && values().next() < values().next_back()
        {
            self.notes.warn("the values never fall; if they are meter readings, set cumulative");
        }
        if let Some(code) = values().find(|value| [-999.0, -9999.0, -99999.0, -999.9, -9999.9].contains(value)) {
            self.notes.warn(format!("{code} occurs; if it stands for a gap, set missing to {code}"));
        }
        Ok(())
    }
}

impl<'a> Part<'a> {
    fn find(sheet: &'a Sheet, unfolded: bool, options: &FileTable, notes: &mut Notes) -> Result<Self> {
        let wanted = options.column.as_deref().filter(|_| !unfolded);
        let mut table = Table::find(sheet, wanted, notes)?;
        let mut taken = if unfolded { Vec::new() } else { table.keep(&options.conditions)? };
        let named = if unfolded {
            Some(table.width - 1)
        } else {
            wanted.map(|name| table.column(name, "column")).transpose()?
        };
        let times = TimeColumns::find(&table, named, options)?;
        taken.extend(times.iter().flat_map(TimeColumns::columns));
        let values = named.map_or_else(|| table.only_values(&taken), Ok)?;
        notes.add(format!("values: {}", quoted(&table.name(values))));
        if let Some(times) = &times {
            notes.add(format!("times: {}", times.describe(&table)));
        }
        let unit = unit_of(&table, values, options.unit.as_ref(), notes)?;
        Ok(Self { table, values, times, unit })
    }
}

/// An error comes with the number of its file.
type PerFile<T> = std::result::Result<T, (usize, ReadError)>;

fn each<'a, T, U>(files: &'a [T], mut work: impl FnMut(usize, &'a T) -> Result<U>) -> PerFile<Vec<U>> {
    files.iter().enumerate().map(|(file, item)| work(file, item).map_err(|error| (file, error))).collect()
}

/// The spans of each file, and the zone of the first.
fn place(
    parts: &[Part],
    options: &FileTable,
    default_zone: Option<Zone>,
    notes: &mut Notes,
) -> PerFile<(Vec<Vec<Span>>, Zone)> {
    let columns: Vec<_> = parts.iter().map(|part| (&part.table, part.values)).collect();
    let timed: Vec<_> = parts.iter().filter_map(|part| Some((&part.table, part.times.as_ref()?))).collect();
    if let Some(file) = parts.iter().position(|part| part.times.is_none()) {
        let zone = options.time_zone.or(default_zone).unwrap_or_default();
        let (mut start, step) =
            start_and_step(&parts[file].table, options, zone, timed.is_empty()).map_err(|error| (file, error))?;
        notes.add(format!("times: none in the file; the first row begins at {}", utc_text(start)));
        let values = read_values(&columns, options, false, notes)?;
        let spans = each(parts, |file, part| {
            let spans = by_position(&part.table, &values[file], start, step)?;
            start = spans.last().map_or(start, |span| span.end);
            Ok(spans)
        });
        return Ok((spans?, zone));
    }
    if options.start.is_some() && timed.iter().all(|(_, columns)| !matches!(columns.day, super::layout::Day::Text(_))) {
        notes.warn("the start that was given is not used, since the file has its own dates");
    }
    let (order, entries) = read_entries(&timed, options.date_order, notes)?;
    let values = read_values(&columns, options, order == Some(DateOrder::Mdy), notes)?;
    let (mut files, mut zone) = (Vec::new(), None);
    for (file, (entries, values)) in entries.into_iter().zip(values).enumerate() {
        let (table, columns) = timed[file];
        let placing = Placing { table, columns, value_column: parts[file].values, options, default_zone };
        let (spans, own_zone) = placing.spans(entries, values, notes).map_err(|error| (file, error))?;
        zone.get_or_insert(own_zone);
        files.push(spans);
    }
    Ok((files, zone.unwrap_or_default()))
}

fn start_and_step(table: &Table, options: &FileTable, zone: Zone, all_lack_times: bool) -> Result<(i64, i64)> {
    let first_row = table.data().next().map(|row| table.sheet.filled(row).take(6).collect::<Vec<_>>().join(" | "));
    let cause = format!("no column of dates was found in rows such as {}", quoted(&first_row.unwrap_or_default()));
    match (&options.start, options.step_seconds()?) {
        _ if !all_lack_times => Err(ReadError::new(format!("{cause}, although the other files have one"))),
        (Some(start), Some(step)) => Ok((zone.parse_time(start).map_err(ReadError::new)?.timestamp(), step)),
        (Some(_), None) => Err(ReadError::new(cause).settled_by("step_minutes", ["MINUTES"])),
        (None, Some(_)) => Err(ReadError::new(cause).settled_by("start", ["TIME"])),
        (None, None) => Err(ReadError::new(cause).settled_by("start", ["TIME"]).and("step_minutes", "MINUTES")),
    }
}

/// The factor that brings one file's values to the unit of the first file.
fn common_scale(own: Option<&Unit>, first: Option<&Unit>) -> Result<f64> {
    let factor = match (own, first) {
        (None, None) => Some(1.0),
        (Some(own), Some(first)) => own.factor_to(first.measure),
        _ => None,
    };
    let name = |unit: Option<&Unit>| unit.map_or("no stated unit".into(), Unit::to_string);
    factor.ok_or_else(|| {
        let cause = format!("its values are in {} but those of the first file in {}", name(own), name(first));
        ReadError::new(cause).settled_by("unit", own.xor(first))
    })
}

/// The energy between each two readings of a meter. Where it falls, the meter was reset or changed.
fn differences(readings: &[Span], notes: &mut Notes) -> Vec<Span> {
    let between = |pair: &[Span]| Span { start: pair[0].end, value: pair[1].value - pair[0].value, ..pair[1] };
    let (rising, falling): (Vec<Span>, Vec<Span>) =
        readings.windows(2).map(between).partition(|span| span.value >= 0.0);
    notes.add("the values are differences between meter readings");
    if let Some(first) = falling.first() {
        notes.warn(format!("readings that fall leave gaps: {}, the first at {}", falling.len(), utc_text(first.end)));
    }
    rising
}
