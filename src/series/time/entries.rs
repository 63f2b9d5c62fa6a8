//! Each row's time as it is written, before any time zone applies.

use crate::series::cells::calendar::{Offset, day_start, month};
use crate::series::cells::stamp::{DateOrder, Dialect, Doubt, LEAP_YEAR, Mark, Moment, Stamp, count};
use crate::series::layout::{Count, Day, Source, Table, TimeColumns, Within};
use crate::series::zone::{DAY, HOUR, Zone};

pub const USUAL_STEPS: [i64; 6] = [3600, 1800, 900, 600, 300, 60];

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Entry {
    /// The clock time, in seconds since 1970.
    pub wall: i64,
    pub offset: Option<Offset>,
    pub mark: Option<Mark>,
    /// Whether the cell had a time of day but no date.
    pub undated: bool,
}

/// One entry for each row of a table.
#[derive(Debug, Default, PartialEq)]
pub struct Entries {
    pub times: Vec<Entry>,
    /// Empty unless the rows state their ends.
    pub ends: Vec<Entry>,
    /// The number of the hour or period, and the minute or part within the hour. `times` then holds the days.
    pub counts: Vec<(i32, i32)>,
    /// Whether some row is written `24:00`, and whether some is written `00:00`.
    pub has_24: bool,
    pub has_0: bool,
    pub doubt: Doubt,
    /// The first row whose date is written in another form than those before it.
    pub change_of_form: Option<usize>,
}

/// The row and column of a cell that is no time.
pub type Unreadable = (usize, Option<usize>);

impl Entries {
    pub fn read(table: &Table, columns: &TimeColumns, order: DateOrder) -> Result<Self, Unreadable> {
        let (mut entries, mut reader) = Self::begin(table, columns, order)?;
        entries.times.reserve_exact(table.rows.len());
        for row in table.data() {
            reader.read(row, &mut entries).map_err(|column| (row, Some(column)))?;
        }
        if entries.counts.is_empty() {
            entries.move_closing_midnights();
        }
        Ok(entries)
    }

    /// Of the first and the last rows, as far as they can be read.
    pub fn sample(table: &Table, columns: &TimeColumns, order: DateOrder) -> Self {
        const ROWS: usize = 1000;
        let Ok((mut entries, mut reader)) = Self::begin(table, columns, order) else { return Self::default() };
        for row in table.data().take(ROWS).chain(table.data().skip(table.rows.len().saturating_sub(ROWS).max(ROWS))) {
            let _ = reader.read(row, &mut entries);
            entries.counts.truncate(entries.times.len());
        }
        entries
    }

    fn begin<'a>(
        table: &'a Table,
        columns: &'a TimeColumns,
        order: DateOrder,
    ) -> Result<(Self, RowReader<'a>), Unreadable> {
        let mut title = Moment::default();
        if let Day::Text(text) = &columns.day {
            let stamp = Stamp::parse(text, Dialect { order, dash_is_range: false });
            title = stamp.filter(|stamp| stamp.from.day.is_some()).ok_or((table.rows[0] as usize, None))?.from;
        }
        let reader = RowReader { table, columns, order, day: title.day, clock: 0 };
        Ok((Self { doubt: title.doubt, ..Self::default() }, reader))
    }

    /// The times as far as they are known without a zone: less any stated offset, and with numbered periods spread
    /// over their day.
    pub fn roughly(&self) -> impl Iterator<Item = i64> {
        let most = self.counts.iter().map(|&(number, _)| i64::from(number)).max().unwrap_or(0);
        let step = USUAL_STEPS.into_iter().find(|step| most * step <= DAY + HOUR).unwrap_or(60);
        self.times.iter().enumerate().map(move |(index, entry)| {
            let offset = entry.offset.and_then(|offset| offset.seconds(Zone::Utc, entry.wall).ok()).unwrap_or(0);
            entry.wall - offset + self.counts.get(index).map_or(0, |&(number, _)| i64::from(number) * step)
        })
    }

    /// Some meters close a day with `00:00` under the date of that same day.
    fn move_closing_midnights(&mut self) {
        let mut moved = 0;
        for index in 2..self.times.len() {
            let [earlier, last, midnight] = [index - 2, index - 1, index].map(|index| self.times[index].wall);
            let step = last - earlier;
            let closes = midnight % DAY == 0 && step > 0 && step <= HOUR && last + step == midnight + DAY;
            let day_goes_on = self.times.get(index + 1).is_some_and(|next| (0..DAY).contains(&(next.wall - midnight)));
            if closes && self.ends.is_empty() && !day_goes_on {
                self.times[index].wall += DAY;
                moved += 1;
            }
        }
        if moved > 0 {
            let midnights = self.times.iter().filter(|entry| entry.wall % DAY == 0).count();
            (self.has_24, self.has_0) = (true, midnights > moved);
        }
    }
}

struct RowReader<'a> {
    table: &'a Table<'a>,
    columns: &'a TimeColumns,
    order: DateOrder,
    /// The latest date, which holds for rows that leave theirs out, and the latest time of day.
    day: Option<i64>,
    clock: i64,
}

impl RowReader<'_> {
    /// Adds the row's entry, or gives the column that cannot be read.
    fn read(&mut self, row: usize, entries: &mut Entries) -> Result<(), usize> {
        let (mut stamp, mut blamed) = self.date(row)?;
        match self.columns.within {
            Within::Nothing => {}
            Within::Clock(source) => {
                let Stamp { from, to } = self.stamp(row, source)?;
                let offset = from.offset.or(stamp.from.offset.filter(|_| stamp.from.clock.is_none()));
                stamp = Stamp { from: Moment { day: stamp.from.day, doubt: stamp.from.doubt, offset, ..from }, to };
                blamed = blamed.or(Some(source.column));
            }
            Within::Count(columns) => {
                let (counts, mark) = self.counts(row, columns, entries.counts.len())?;
                entries.counts.push(counts);
                (stamp.from.clock, stamp.from.mark) = (None, mark);
            }
        }
        if stamp.from.is_yearless && !self.columns.is_yearless {
            return Err(blamed.unwrap_or(0));
        }
        let clock = stamp.from.clock.unwrap_or(0);
        let next_day = matches!(self.columns.day, Day::Text(_)) && clock < self.clock - DAY / 2;
        let day =
            stamp.from.day.or(self.day.map(|day| day + if next_day { DAY } else { 0 })).ok_or(blamed.unwrap_or(0))?;
        (self.day, self.clock) = (Some(day), clock);
        let mut entry = Entry { wall: day + clock, offset: stamp.from.offset, mark: stamp.from.mark, undated: false };
        self.qualify(row, &mut entry)?;
        let to = match self.columns.end {
            Some(source) => Some(self.stamp(row, source)?.from),
            None => stamp.to,
        };
        if entries.ends.len() != if to.is_some() { entries.times.len() } else { 0 } {
            return Err(blamed.unwrap_or(0));
        }
        if let Some(to) = to {
            let wall = to.day.unwrap_or(day)
                + to.clock.unwrap_or(if to.day == Some(day) && stamp.from.clock.is_none() { DAY } else { 0 });
            entries.ends.push(Entry { wall, offset: to.offset, mark: to.mark, undated: to.day.is_none() });
        }
        if !entries.times.is_empty() && stamp.from.day.is_some() && stamp.from.doubt != entries.doubt {
            entries.change_of_form.get_or_insert(row);
        }
        entries.times.push(entry);
        entries.has_24 |= clock == DAY;
        entries.has_0 |= clock == 0;
        entries.doubt = entries.doubt.max(stamp.from.doubt);
        Ok(())
    }

    /// What the columns of the day say, and the first of them.
    fn date(&self, row: usize) -> Result<(Stamp, Option<usize>), usize> {
        let cell = |column| self.table.sheet.cell(row, column);
        let number =
            |column| count(cell(column)).map(|(number, _)| number).or_else(|| month(cell(column))).ok_or(column);
        match self.columns.day {
            Day::Text(_) => Ok((Stamp::default(), None)),
            Day::Column(source)
                if cell(source.column).is_empty() && !matches!(self.columns.within, Within::Nothing) =>
            {
                Ok((Stamp::default(), Some(source.column)))
            }
            Day::Column(source) => Ok((self.stamp(row, source)?, Some(source.column))),
            Day::Parts(year, [month, day]) => {
                let start = day_start(year.map_or(Ok(LEAP_YEAR), number)?, number(month)?, number(day)?).ok_or(day)?;
                Ok((Stamp { from: Moment { day: Some(start), ..Moment::default() }, to: None }, Some(month)))
            }
        }
    }

    fn stamp(&self, row: usize, source: Source) -> Result<Stamp, usize> {
        source.read(self.table.sheet.cell(row, source.column), self.order).ok_or(source.column)
    }

    fn counts(&self, row: usize, columns: Count, before: usize) -> Result<((i32, i32), Option<Mark>), usize> {
        let read = |column| count(self.table.sheet.cell(row, column)).ok_or(column);
        let (number, mark) = columns.column.map_or(Ok((before as i64 + 1, None)), read)?;
        let within = columns.minute.or(columns.part).map(read).transpose()?.map_or(0, |(within, _)| within);
        Ok(((number as i32, within as i32), mark))
    }

    /// Applies the columns of offsets and of flags.
    fn qualify(&self, row: usize, entry: &mut Entry) -> Result<(), usize> {
        let cell = |column| self.table.sheet.cell(row, column);
        if let Some(column) = self.columns.offset.filter(|&column| entry.offset.is_none() && !cell(column).is_empty()) {
            entry.offset = Some(Offset::parse(cell(column)).ok_or(column)?);
        }
        let is_set = |column| ["y", "yes", "true", "1"].iter().any(|set| set.eq_ignore_ascii_case(cell(column)));
        entry.mark = entry.mark.or(self.columns.flag.is_some_and(is_set).then_some(Mark::Dst));
        Ok(())
    }
}
