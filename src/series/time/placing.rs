//! Gives each row of one file its interval.

use chrono::{Datelike, Months};
use itertools::Itertools;

use super::clock_change::{Clocks, NO_TIME};
use super::entries::{Entries, Entry};
use super::periods::Numbering;
use super::{Span, clash, labels, merge, steps};
use crate::series::cells::calendar::Offset;
use crate::series::error::{ReadError, Result};
use crate::series::layout::{Table, TimeColumns, Within};
use crate::series::notes::Notes;
use crate::series::options::{FileTable, Stamps};
use crate::series::zone::{DAY, HOUR, Zone, from_seconds};

pub struct Placing<'a> {
    pub table: &'a Table<'a>,
    pub columns: &'a TimeColumns,
    pub value_column: usize,
    pub is_cumulative: bool,
    /// What the period that the rows cover says of their stamps.
    pub shown: Option<Stamps>,
    pub options: &'a FileTable,
    /// The zone of the scenario, if there is one.
    pub default_zone: Option<Zone>,
}

impl Placing<'_> {
    /// The spans in order of time, and the zone whose midnights the file goes by.
    pub fn spans(&self, mut entries: Entries, values: Vec<f64>, notes: &mut Notes) -> Result<(Vec<Span>, Zone)> {
        let mut zone = self.zone(&entries.times, notes);
        if self.columns.is_yearless {
            labels::settle_leap_day(&mut entries);
            zone = typical_zone(zone, self.options, notes);
        }
        let mut step = self.options.step_seconds()?;
        let stamps = match self.columns.within {
            Within::Count(columns) => {
                let stamps = self.options.stamps.or(self.columns.header_stamps());
                let marked;
                (marked, step) = Numbering { columns, zone, stamps, step }.apply(&mut entries, &values, notes)?;
                marked
            }
            _ if step.is_none() && self.options.stamps != Some(Stamps::End) && add_ends_of_days(&mut entries, zone) => {
                Stamps::Start
            }
            _ if entries.ends.is_empty() && !self.is_cumulative => self.stamps(&mut entries, zone, notes)?,
            _ => Stamps::Start,
        };
        labels::align_edges(&mut entries, zone);
        if stamps == Stamps::Start && !self.is_cumulative {
            self.correct_labels(&mut entries, &values, zone, notes)?;
        }
        let mut spans = self.place(&entries, &values, zone, stamps, notes)?;
        let has_ends = !entries.ends.is_empty();
        let own_offset =
            entries.times[0].offset.and_then(|offset| Zone::east(offset.seconds(zone, entries.times[0].wall).ok()?));
        drop((entries, values));
        if let Err(clash) = merge(&mut spans, self.options.duplicates, notes) {
            let taken = [self.columns.columns(), vec![self.value_column]].concat();
            return Err(clash::explain(&clash, &spans, self.table, &taken, zone));
        }
        if has_ends {
            notes.add("each row states its own interval");
        } else if !self.is_cumulative {
            stretch(&mut spans, stamps, step, zone, notes)?;
        }
        Ok((spans, own_offset.filter(|_| zone == Zone::default()).unwrap_or(zone)))
    }

    fn zone(&self, times: &[Entry], notes: &mut Notes) -> Zone {
        let (given, in_header) = (self.options.time_zone, self.columns.header_zone());
        if let Some(prescribed) = self.table.sheet.zone.filter(|_| !matches!(given, Some(Zone::Fixed(_)))) {
            notes.add(format!("time zone: {prescribed}, as the format prescribes; only an offset overrides it"));
            return prescribed;
        }
        let stated = in_header.or(self.columns.remarked_zone);
        let (zone, source) = match (given, stated, self.default_zone) {
            _ if in_header == Some(Zone::Utc) => (Zone::Utc, "as the file says"),
            (Some(given), ..) => (given, "as given"),
            (None, Some(stated), _) => (stated, "as the file says"),
            (None, None, Some(default)) => (default, "that of the scenario"),
            (None, None, None) => (Zone::default(), "assumed, as neither the file nor an option gives one"),
        };
        if times.iter().all(|entry| entry.offset.is_some()) {
            notes.add("time zone: the stamps carry their own offsets");
            return given.or(self.default_zone).unwrap_or(zone);
        }
        notes.add(format!("time zone: {zone}, {source}"));
        let sample = times.iter().step_by(times.len().div_ceil(50));
        let differs = |stated: &Zone| sample.clone().any(|entry| stated.offset(entry.wall) != zone.offset(entry.wall));
        if let Some(stated) = stated.filter(differs) {
            notes.warn(format!("the file suggests the time zone {stated}, which differs from {zone}"));
        }
        zone
    }

    fn stamps(&self, entries: &mut Entries, zone: Zone, notes: &mut Notes) -> Result<Stamps> {
        let walls = || entries.times.iter().map(|entry| entry.wall);
        let first = walls().min().unwrap_or(0);
        let step = walls().filter(|&wall| wall > first).min().map(|second| second - first);
        let (stamps, source) = match (self.options.stamps, self.columns.header_stamps()) {
            (Some(given), _) => (given, "as given"),
            (None, Some(stated)) => (stated, "as the header says"),
            _ if entries.has_24 && !entries.has_0 && step == Some(first.rem_euclid(DAY)) => {
                (Stamps::End, "as each day runs to 24:00 and has no 00:00")
            }
            _ if self.shown == Some(Stamps::End) => {
                (Stamps::End, "as only then do they cover whole days, or the stated period")
            }
            _ if self.shown.is_none() && Clocks::new(zone).repeated_edge(&entries.times) == Some(Stamps::End) => {
                (Stamps::End, "as the end of the repeated hour occurs twice")
            }
            _ if entries.has_24 && !entries.has_0 => {
                let cause = "days run to 24:00, so the stamps may mark the ends of their intervals";
                return Err(ReadError::new(cause).settled_by("stamps", ["end", "start"]));
            }
            _ => (Stamps::Start, "assumed"),
        };
        let edge = if stamps == Stamps::End { "end" } else { "start" };
        notes.add(format!("stamps: the {edge} of each interval, {source}"));
        if stamps == Stamps::End && step.is_some_and(|step| step >= 300) {
            // 00:59 and 23:59:59 close their hour.
            for entry in &mut entries.times {
                entry.wall += [1, 60].into_iter().find(|short| (entry.wall + short) % 900 == 0).unwrap_or(0);
            }
        }
        Ok(stamps)
    }

    /// Corrects starts that lie within their hour, or that name a skipped hour.
    fn correct_labels(&self, entries: &mut Entries, values: &[f64], zone: Zone, notes: &mut Notes) -> Result<()> {
        let is_assumed = self.options.stamps.or(self.columns.header_stamps()).is_none() && entries.ends.is_empty();
        if let Some(past) = labels::fixed_minute(entries).filter(|_| is_assumed) {
            // In UTC, the hours of India begin at half past and those of Nepal at a quarter past.
            let stated = self.options.time_zone.or(self.columns.header_zone()).or(self.columns.remarked_zone);
            let is_universal = entries.times[0].offset.is_some() || (zone == Zone::Utc && stated.is_some());
            if is_universal && past % 900 == 0 && !self.table.is_from_pvgis() {
                notes.add(format!("each hour is taken to begin at minute {}", past / 60));
            } else {
                entries.times.iter_mut().for_each(|entry| entry.wall -= entry.wall.rem_euclid(HOUR));
                notes.add(format!(
                    "the stamps at minute {} stand for their whole hour; if it begins then, set stamps to start",
                    past / 60
                ));
            }
        }
        let misnamed = labels::misnamed_in_spring(entries, zone);
        let Some(&(index, _)) = misnamed.iter().find(|(index, _)| values[*index].abs() > 0.0) else { return Ok(()) };
        let is_at_jump = |&(index, _): &(usize, i64)| entries.times[index].wall % HOUR == 0;
        let opens_a_day = entries.times.iter().map(|entry| entry.wall).min().is_some_and(|first| first % DAY == 0);
        if is_assumed && !opens_a_day && misnamed.iter().all(is_at_jump) {
            let cause =
                "the clocks skip this time, so either the stamps mark ends or this one stands for the next hour";
            let error = ReadError::new(cause).at(self.table.sheet.place(self.table.rows[index] as usize));
            return Err(error.settled_by("stamps", ["end", "start"]));
        }
        labels::rename(entries, &misnamed, notes);
        Ok(())
    }

    /// Spans as the rows come. Those without a stated end have no length yet.
    fn place(
        &self,
        entries: &Entries,
        values: &[f64],
        zone: Zone,
        stamps: Stamps,
        notes: &mut Notes,
    ) -> Result<Vec<Span>> {
        let at = |index: usize, error: ReadError| error.at(self.table.sheet.place(self.table.rows[index] as usize));
        let mut clocks = Clocks::new(zone);
        let may_share = self.options.duplicates.is_some();
        let instants = clocks
            .instants(&entries.times, values, stamps, may_share, notes)
            .map_err(|(index, error)| at(index, error))?;
        let mut spans = Vec::with_capacity(instants.len());
        for (index, start) in instants.into_iter().enumerate().filter(|&(_, start)| start != NO_TIME) {
            let end = match entries.ends.get(index) {
                Some(end) => {
                    clocks.end_after(start, entries.times[index].wall, end).map_err(|error| at(index, error))?
                }
                None => Some(start),
            };
            let end = end.ok_or_else(|| {
                let error = ReadError::new("the interval does not end after it starts; mend or remove the row");
                at(index, clash::or_time_zone(error, entries.times[index].wall))
            })?;
            spans.push(Span { start, end, value: values[index], row: self.table.rows[index], part: 0 });
        }
        Ok(spans)
    }
}

/// A typical year has no weekdays, and so no clock changes.
pub fn typical_zone(zone: Zone, options: &FileTable, notes: &mut Notes) -> Zone {
    let standard = zone.standard(options.year.unwrap_or_default());
    if matches!(zone, Zone::Named(_)) {
        notes.add(format!("a typical year keeps standard time, {standard}"));
    }
    standard
}

/// Gives rows that have dates alone their whole day or month.
fn add_ends_of_days(entries: &mut Entries, zone: Zone) -> bool {
    let times = &mut entries.times;
    if !entries.ends.is_empty() || entries.has_24 || times.len() < 2 || times.iter().any(|entry| entry.wall % DAY != 0)
    {
        return false;
    }
    let are_months = times.iter().all(|entry| from_seconds(entry.wall).day() == 1);
    if !are_months && times.windows(2).all(|pair| (pair[0].wall - pair[1].wall).abs() != DAY) {
        return false;
    }
    for entry in times {
        let end = if are_months { (from_seconds(entry.wall) + Months::new(1)).timestamp() } else { entry.wall + DAY };
        // Where the clocks skip midnight, the day still begins.
        let pinned = |wall: i64| Some(Offset::Seconds((wall - zone.first(wall)) as i32));
        entries.ends.push(Entry { wall: end, offset: pinned(end).filter(|_| entry.offset.is_none()), ..*entry });
        entry.offset = entry.offset.or(pinned(entry.wall));
    }
    true
}

/// Gives spans of no length theirs, forwards from a start or backwards from an end.
fn stretch(spans: &mut Vec<Span>, stamps: Stamps, step: Option<i64>, zone: Zone, notes: &mut Notes) -> Result<()> {
    drop_empty_strays(spans);
    if stamps == Stamps::End {
        spans.reverse();
    }
    let gaps: Vec<i64> = spans.windows(2).map(|pair| (pair[1].start - pair[0].start).abs()).collect();
    let lengths = match step {
        Some(step) => gaps.iter().map(|&gap| gap.min(step)).chain([step]).collect(),
        None if gaps.is_empty() => {
            return Err(ReadError::new("one time alone does not show the length of a step")
                .settled_by("step_minutes", ["MINUTES"]));
        }
        None => {
            let (lengths, regular) = steps::lengths(&gaps);
            if !regular {
                notes.add("the steps are irregular: each value holds up to the neighbouring stamp");
            }
            lengths
        }
    };
    let way = if stamps == Stamps::End { -1 } else { 1 };
    for (index, (span, mut length)) in spans.iter_mut().zip(lengths).enumerate() {
        // A day lasts as long as the clocks say.
        let (gap, wall) = (gaps.get(index).copied().unwrap_or(i64::MAX), zone.wall(span.start));
        if length == DAY && gap <= DAY + HOUR {
            length = gap;
        } else if length == DAY && wall % DAY == 0 {
            length = way * (zone.first(wall + way * DAY) - span.start);
        }
        *(if way < 0 { &mut span.start } else { &mut span.end }) += way * length;
    }
    if stamps == Stamps::End {
        spans.reverse();
    }
    Ok(())
}

/// A row without a value between two rows one step apart must not cut the first of them short.
fn drop_empty_strays(spans: &mut Vec<Span>) {
    let is_stray = |five: &[Span]| {
        let gap = |from: usize, to: usize| five[to].start - five[from].start;
        five[2].value.is_nan() && gap(1, 3) == gap(0, 1) && gap(1, 3) == gap(3, 4)
    };
    let strays: Vec<i64> = spans.windows(5).filter(|five| is_stray(five)).map(|five| five[2].start).collect();
    spans.retain(|span| strays.binary_search(&span.start).is_err());
}

/// The spans of a table without times, whose first row begins at `start`.
pub fn by_position(table: &Table, values: &[f64], start: i64, step: i64) -> Result<Vec<Span>> {
    let sheet = table.sheet;
    let blank_lines = |pair: &[u32]| {
        sheet.line(pair[1] as usize).saturating_sub(sheet.line(pair[0] as usize) + (pair[1] - pair[0]) as usize)
    };
    let is_double_spaced = table.rows.len() > 3 && table.rows.windows(2).all(|pair| blank_lines(pair) == 1);
    if let Some(pair) = table.rows.windows(2).find(|pair| !is_double_spaced && blank_lines(pair) > 0) {
        let cause = "an empty row comes before this one, and in a file without times it may or may not be a step; \
                     remove it or write N/A in it";
        return Err(ReadError::new(cause).at(sheet.place(pair[1] as usize)));
    }
    let edges = (0..).map(|index| start + index * step).tuple_windows();
    let span = |((start, end), &row, &value)| Span { start, end, value, row, part: 0 };
    Ok(itertools::izip!(edges, &table.rows, values).map(span).collect())
}
