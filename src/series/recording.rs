//! One series as its files give it: values with their intervals, and a unit.

use std::cmp::Ordering;
use std::collections::HashMap;
use std::sync::Arc;

use chrono::Datelike;
use indexmap::IndexMap;
use itertools::Itertools;

use super::cells::stamp::{DateOrder, LEAP_YEAR, ORDERS};
use super::cells::unit::{Measure, Unit};
use super::combine::{differences, sum};
use super::error::{ReadError, Result, quoted};
use super::fit::Fit;
use super::formats::{Sheet, choose};
use super::layout::{Day, Table, TimeColumns, read_values};
use super::limits;
use super::notes::Notes;
use super::options::{Align, FileTable, Stamps};
use super::part::{Part, Source, check_typical};
use super::time::{Clash, Entries, Placing, RULES, Span, by_position, merge, read_entries, typical_zone};
use super::year::{Pattern, new_year};
use super::zone::{DAY, HOUR, Zone, from_seconds, utc_text};

pub struct Recording {
    /// In order, without overlaps, each with a value. Never empty.
    pub spans: Vec<Span>,
    pub unit: Option<Unit>,
    /// The zone whose midnights the files go by.
    pub zone: Zone,
    pub notes: Notes,
    /// The year that it is to be put into.
    year: Option<(i32, Align)>,
    /// Whether its own times are those of a stand-in year.
    is_yearless: bool,
}

impl Recording {
    /// Reads the series that `options` describes from the sheets of its files.
    pub fn read(files: &[Arc<[Sheet]>], options: &FileTable, default_zone: Option<Zone>) -> Result<Self> {
        options.check()?;
        let dated = with_year_of_start(&files[0], options, default_zone);
        let (options, mut notes) = (dated.as_ref().unwrap_or(options), Notes::default());
        let mut columns: Vec<FileTable> =
            options.column.iter().map(|name| FileTable { column: vec![name.clone()], ..options.clone() }).collect();
        columns.extend(options.column.is_empty().then(|| options.clone()));
        let sources =
            columns.iter().map(|column| Source::all(files, column, &mut notes)).collect::<Result<Vec<_>>>()?;
        let mut parts = Vec::new();
        for sources in &sources {
            for source in sources {
                let found = Part::all(source, &options.column, sources.len() > 1, &mut notes);
                parts.extend(found.map_err(|error| source.locate(error))?);
            }
        }
        let (placed, zone) = place(&parts, options, default_zone, &mut notes)?;
        check_sheets(&parts, &placed)?;
        let (unit, is_cumulative) = (parts[0].unit.clone(), parts[0].is_cumulative);
        let mut terms = IndexMap::<&str, Vec<Span>>::new();
        for (index, (mut spans, part)) in placed.into_iter().zip(&parts).enumerate() {
            if part.is_cumulative != is_cumulative {
                let cause =
                    "it mixes the readings of a meter's dial with amounts; read each kind as a series of its own";
                return Err(part.source.locate(ReadError::new(cause)));
            }
            let factor = common_scale(part.unit.as_ref(), unit.as_ref()).map_err(|error| part.source.locate(error))?;
            spans.iter_mut().for_each(|span| (span.part, span.value) = (index as u32, span.value * factor));
            let term = terms.entry(&part.label).or_default();
            if term.is_empty() { *term = spans } else { term.extend(spans) }
        }
        let mut terms: Vec<Vec<Span>> = terms.into_values().collect();
        for spans in &mut terms {
            merge(spans, options.duplicates, &mut notes).map_err(|clash| between_files(&clash, &parts))?;
            spans.retain(|span| !span.value.is_nan());
            if is_cumulative {
                *spans = differences(spans, &mut notes);
            }
        }
        let is_energy = unit.as_ref().is_some_and(|unit| matches!(unit.measure, Measure::WattHours(_)));
        let spans = if terms.len() == 1 { terms.remove(0) } else { sum(&terms, is_energy, &mut notes) };
        let year = options.year.map(|year| (year, options.align.unwrap_or(Align::Date)));
        let is_yearless = parts[0].times.as_ref().map_or(options.start.is_none(), |times| times.is_yearless);
        let mut recording = Self { spans, unit, zone, notes, year, is_yearless };
        recording.review(is_cumulative, is_energy).map_err(|error| error.at(options.file[0].display()))?;
        Ok(recording)
    }

    /// Puts the series into its year, if one is given, as `zone` bounds it. Returns it as it was if it can be repeated.
    ///
    /// Intervals are cut on the way, so energy must have become power.
    pub fn move_to_year(&mut self, zone: Zone) -> Result<Option<Pattern>> {
        let Some((year, align)) = self.year else { return Ok(None) };
        let pattern = Pattern::new(std::mem::take(&mut self.spans), self.zone, align, year);
        self.spans = pattern.in_year(year, zone);
        if self.spans.is_empty() {
            return Err(fault!("none of its days exists in {year}").settled_by("align", ["weekday"]));
        }
        let origin = if self.is_yearless {
            "; a missing 29 February repeats the day before".into()
        } else {
            format!(" {}", pattern.describe())
        };
        self.notes.add(format!("put into {year}{origin}"));
        self.notes.add(format!("it now runs from {} to {}", utc_text(self.start()), utc_text(self.end())));
        Ok(pattern.is_whole().then_some(pattern))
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
            let sizes = match (energy.measure, energy.per_hour().measure) {
                (Measure::WattHours(energy), Measure::Watts(power)) => energy / power,
                _ => 1.0,
            };
            self.spans.iter_mut().for_each(|span| span.value *= sizes * HOUR as f64 / (span.end - span.start) as f64);
            self.notes.add(format!("{energy} per interval becomes mean power in {}", energy.per_hour()));
            self.unit = Some(energy.per_hour());
        }
    }

    /// Refuses what cannot be a series, and notes what is unusual.
    fn review(&mut self, is_cumulative: bool, is_energy: bool) -> Result<()> {
        if self.spans.is_empty() {
            return Err(ReadError::new("every value of the series is missing"));
        }
        let (start, end) = (utc_text(self.start()), utc_text(self.end()));
        if self.end() - self.start() > limits::YEARS * 366 * DAY {
            let most = limits::YEARS;
            return Err(fault!(
                "the times run from {start} to {end}, more than {most} years; look for a mistyped year"
            ));
        }
        if is_cumulative && !is_energy {
            return Err(ReadError::new("meter readings need a unit of energy").settled_by("unit", ["kWh"]));
        }
        let lengths = self.spans.iter().map(|span| (span.end - span.start) as f64 / 60.0);
        let (shortest, longest) = (lengths.clone().fold(f64::INFINITY, f64::min), lengths.fold(0.0, f64::max));
        let steps =
            if shortest == longest { format!("{shortest:.4}") } else { format!("{shortest:.4} to {longest:.4}") };
        let time = if self.is_yearless { "of a typical year".into() } else { format!("from {start} to {end}") };
        self.notes.add(format!("{} values {time}, in steps of {} min", self.spans.len(), steps.replace(".0000", "")));
        let gaps = self.spans.windows(2).filter(|pair| pair[0].end < pair[1].start);
        if let Some(pair) = gaps.clone().max_by_key(|pair| pair[1].start - pair[0].end) {
            let [from, to] = [pair[0].end, pair[1].start].map(utc_text);
            self.notes.add(format!("gaps: {}, the longest from {from} to {to}", gaps.count()));
        }
        let values = || self.spans.iter().map(|span| span.value);
        let count = |way| self.spans.windows(2).filter(|pair| pair[1].value.total_cmp(&pair[0].value) == way).count();
        let may_be_readings = self.spans.len() >= 24 && !is_cumulative && (is_energy || self.unit.is_none());
        if may_be_readings && count(Ordering::Greater) > 20 * count(Ordering::Less) {
            self.notes.warn("the values hardly ever fall; if they are meter readings, set cumulative");
        }
        if let Some(code) = values().find(|value| [-999.0, -9999.0, -99999.0, -999.9, -9999.9].contains(value)) {
            self.notes.warn(format!("{code} occurs; if it stands for a gap, set missing to {code}"));
        }
        Ok(())
    }
}

/// A typical year whose first day is given as `start` is put into the year of that day, so that it keeps its dates.
fn with_year_of_start(sheets: &[Sheet], options: &FileTable, default_zone: Option<Zone>) -> Option<FileTable> {
    let text = options.start.as_ref().filter(|_| options.year.is_none())?;
    let start = options.time_zone.or(default_zone).unwrap_or_default().parse_time(text).ok()?;
    let day = Zone::Utc.parse_time(text.trim().get(.."2024-01-31".len())?).ok()?;
    let time_zone = Some(Zone::east((day - start).num_seconds())?);
    let dated = FileTable { start: None, year: Some(day.year()), time_zone, ..options.clone() };
    let sheet = *choose(sheets, &options.sheet, options.column()).ok()?.first()?;
    let table = Table::find(sheet, options.column(), &mut Notes::default()).ok()?;
    let columns =
        TimeColumns::all(&table, None, &dated, false).ok()?.into_iter().find(|columns| columns.is_yearless)?;
    let begins_then = |entries: Entries| {
        let first = from_seconds(entries.times[0].wall);
        (first.month(), first.day()) == (day.month(), day.day()) && entries.times.is_sorted_by_key(|entry| entry.wall)
    };
    ORDERS.iter().filter_map(|&order| Entries::read(&table, &columns, order).ok()).any(begins_then).then_some(dated)
}

/// The spans of each part, and the zone of the first.
fn place(
    parts: &[Part],
    options: &FileTable,
    default_zone: Option<Zone>,
    notes: &mut Notes,
) -> Result<(Vec<Vec<Span>>, Zone)> {
    let in_part = |(part, error): (usize, ReadError)| parts[part].source.locate(error);
    let columns: Vec<_> = parts.iter().map(|part| (&part.table, part.values)).collect();
    let timed: Vec<_> = parts.iter().filter_map(|part| Some((&part.table, part.times.as_ref()?))).collect();
    if let Some(untimed) = parts.iter().position(|part| part.times.is_none()) {
        if let Some(pair) = parts.windows(2).find(|pair| are_unasked(&pair[0], &pair[1])) {
            return Err(pair[0].source.rivals(pair[1].source));
        }
        let mut zone = options.time_zone.or(default_zone).unwrap_or_default();
        let rows =
            parts.iter().filter(|part| part.label == parts[0].label).map(|part| part.table.rows.len() as i64).sum();
        let (start, step) = match typical_year(rows, options)?.filter(|_| timed.is_empty()) {
            Some((year, step)) => {
                check_typical(options)?;
                notes.add("times: none in the file; the rows are one year from 1 January");
                zone = typical_zone(zone, options, notes);
                (new_year(zone, year), step)
            }
            None => {
                let found = start_and_step(&parts[untimed].table, options, zone, timed.is_empty());
                let (start, step) = found.map_err(|error| in_part((untimed, error)))?;
                notes.add(format!("times: none in the file; the first row begins at {}", utc_text(start)));
                let year = from_seconds(zone.wall(start)).year();
                if rows * step == 365 * DAY
                    && start == new_year(zone, year)
                    && new_year(zone, year + 1) > start + rows * step + HOUR
                {
                    notes.warn("365 days are laid into a leap year; to keep their dates, set year in place of start");
                }
                (start, step)
            }
        };
        let values = read_values(&columns, options, false, notes).map_err(in_part)?;
        let mut ends = HashMap::new();
        let lay = |(part, values): (&Part, Vec<f64>)| {
            let next = ends.entry(part.label.clone()).or_insert(start);
            if *next != start {
                notes.add("the files are laid end to end, in the order given");
            }
            let spans = by_position(&part.table, &values, *next, step).map_err(|error| part.source.locate(error))?;
            *next = spans.last().map_or(*next, |span| span.end);
            Ok(spans)
        };
        return Ok((parts.iter().zip(values).map(lay).collect::<Result<_>>()?, zone));
    }
    let uses_start = |(_, columns): &(_, &TimeColumns)| matches!(&columns.day, Day::Text(day) if Some(day) == options.start.as_ref());
    if options.start.is_some() && !timed.iter().any(uses_start) {
        notes.warn("the start that was given is not used, since the file has its own dates");
    }
    let (order, entries) = read_entries(&timed, options.date_order, notes).map_err(in_part)?;
    let values = read_values(&columns, options, order == Some(DateOrder::Mdy), notes).map_err(in_part)?;
    let (mut placed, mut zone) = (Vec::new(), None);
    let shown = |(entries, (table, columns)): (&Entries, &(&Table, &TimeColumns))| {
        Fit::of(entries.times.iter().map(|entry| entry.wall)).stamps(&columns.stated_days(table))
    };
    let shown: Vec<Option<Stamps>> = entries.iter().zip(&timed).map(shown).collect();
    for (index, (entries, values)) in entries.into_iter().zip(values).enumerate() {
        let ((table, columns), Part { values: value_column, is_cumulative, .. }) = (timed[index], &parts[index]);
        // A file that begins or ends within a day goes by the others.
        let shown = shown[index].or_else(|| shown.iter().flatten().copied().next());
        let (value_column, is_cumulative) = (*value_column, *is_cumulative);
        let placing = Placing { table, columns, value_column, is_cumulative, shown, options, default_zone };
        let (spans, own_zone) = placing.spans(entries, values, notes).map_err(|error| in_part((index, error)))?;
        zone.get_or_insert(own_zone);
        placed.push(spans);
    }
    Ok((placed, zone.unwrap_or_default()))
}

/// A stand-in year and the step, if rows without times are to be put into a year and make a whole one.
fn typical_year(rows: i64, options: &FileTable) -> Result<Option<(i32, i64)>> {
    let steps = options.step_seconds()?.map_or(vec![DAY, HOUR, 1800, 900, 600, 300, 60], |step| vec![step]);
    let fits = |(year, days): (i64, i64)| Some((year as i32, *steps.iter().find(|&step| rows * step == days * DAY)?));
    let is_asked_for = options.year.is_some() && options.start.is_none();
    Ok([(LEAP_YEAR, 366), (LEAP_YEAR + 1, 365)].into_iter().find_map(fits).filter(|_| is_asked_for))
}

/// Whether two parts of one series come from sheets of one file that the user did not name.
fn are_unasked(one: &Part, other: &Part) -> bool {
    one.source.is_unasked() && one.source.file == other.source.file && one.label == other.label
}

/// Sheets are joined unasked only if they follow each other, as months do, and are not those of different meters.
fn check_sheets(parts: &[Part], placed: &[Vec<Span>]) -> Result<()> {
    let extent = |(part, spans): (_, &Vec<Span>)| {
        let mut known = spans.iter().filter(|span| !span.value.is_nan());
        let first = known.next()?;
        Some((part, first.start, known.next_back().unwrap_or(first).end))
    };
    let mut extents: Vec<(&Part, i64, i64)> = parts.iter().zip(placed).filter_map(extent).collect();
    extents.sort_by_key(|&(part, start, _)| (part.source.file, &part.label, start));
    for pair in extents.windows(2) {
        let ((one, from, to), (other, start, end)) = (pair[0], pair[1]);
        if are_unasked(one, other) && 2 * (to.min(end) - start) >= (to - from).min(end - start).max(1) {
            return Err(one.source.rivals(other.source));
        }
    }
    Ok(())
}

fn between_files(Clash(one, other): &Clash, parts: &[Part]) -> ReadError {
    let place = |span: &Span| {
        let part = &parts[span.part as usize];
        format!("{}, {}", part.source.name(), part.table.sheet.place(span.row as usize))
    };
    let error = fault!("{} and {} give different values for {}", place(one), place(other), utc_text(other.start));
    if (one.start, one.end) == (other.start, other.end) { error.settled_by("duplicates", RULES) } else { error }
}

fn start_and_step(table: &Table, options: &FileTable, zone: Zone, all_lack_times: bool) -> Result<(i64, i64)> {
    let first_row = table.data().next().map(|row| table.sheet.filled(row).take(6).join(" | "));
    let cause = format!("no column of dates was found in rows such as {}", quoted(&first_row.unwrap_or_default()));
    match (&options.start, options.step_seconds()?) {
        _ if !all_lack_times => Err(fault!("{cause}, although the other files have one")),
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
