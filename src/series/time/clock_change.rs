//! Clock times to instants, through the hours that are skipped and repeated.

use std::collections::HashMap;

use itertools::Itertools;

use super::entries::Entry;
use crate::series::cells::calendar::wall_text;
use crate::series::cells::stamp::Mark;
use crate::series::error::ReadError;
use crate::series::notes::Notes;
use crate::series::options::Stamps;
use crate::series::zone::{DAY, HOUR, Shown, Zone};

/// Stands for the time of a row that only pads its day.
pub const NO_TIME: i64 = i64::MIN;

/// A zone that remembers the last day far from any clock change, since rows come day by day.
pub struct Clocks {
    pub zone: Zone,
    calm: Option<(i64, i64)>,
}

impl Clocks {
    pub fn new(zone: Zone) -> Self {
        Self { zone, calm: None }
    }

    fn shown(&mut self, wall: i64) -> Shown {
        let day = wall.div_euclid(DAY);
        if self.calm.is_none_or(|(known, _)| known != day) {
            let offset = self.zone.offset((day - 1) * DAY);
            self.calm = (offset == self.zone.offset((day + 2) * DAY)).then_some((day, offset));
        }
        self.calm.map_or_else(|| self.zone.shown(wall), |(_, offset)| Shown::Once(wall - offset))
    }

    /// An end as the clock of its own interval shows it: `03:00` closes both hours that begin at `02:00`.
    fn shown_as_end(&mut self, wall: i64) -> Shown {
        match self.shown(wall - 1) {
            Shown::Once(instant) => Shown::Once(instant + 1),
            Shown::Twice(first, second) => Shown::Twice(first + 1, second + 1),
            Shown::Never(_) => self.shown(wall),
        }
    }

    fn stated(&self, entry: &Entry) -> Result<Option<i64>, ReadError> {
        let seconds = entry
            .offset
            .map(|offset| offset.seconds(self.zone, entry.wall))
            .transpose()
            .map_err(|name| fault!("{name} stands for several time zones").settled_by("time_zone", ["ZONE"]))?;
        Ok(seconds.map(|seconds| entry.wall - seconds))
    }

    /// The first instant after `start` that `end` can mean.
    pub fn end_after(&mut self, start: i64, start_wall: i64, end: &Entry) -> Result<Option<i64>, ReadError> {
        // 00:00 to 00:14, or to 00:14:59, is a quarter of an hour.
        let wall = match end.wall.rem_euclid(300) {
            240 if start_wall % 300 == 0 => end.wall + 60,
            seconds if seconds % 60 == 59 && start_wall % 60 == 0 => end.wall + 1,
            _ => end.wall,
        };
        let mut earliest = None;
        for wall in [Some(wall), (end.undated && wall <= start_wall).then_some(wall + DAY)].into_iter().flatten() {
            let meanings = match (self.stated(&Entry { wall, ..*end })?, self.shown(wall), self.shown_as_end(wall)) {
                (Some(instant), ..) => [instant; 4],
                (None, one, other) => [one.first(), one.last(), other.first(), other.last()],
            };
            earliest = meanings.into_iter().filter(|&instant| instant > start).chain(earliest).min();
        }
        Ok(earliest)
    }

    /// The instant of each entry, [`NO_TIME`] where it has none. An error comes with the entry's index.
    pub fn instants(
        &mut self,
        entries: &[Entry],
        values: &[f64],
        stamps: Stamps,
        may_share: bool,
        notes: &mut Notes,
    ) -> Result<Vec<i64>, (usize, ReadError)> {
        let by_own_clock = stamps == Stamps::End && self.repeated_edge(entries) != Some(Stamps::Start);
        let (mut instants, mut repeated) = (Vec::with_capacity(entries.len()), Vec::new());
        for (index, entry) in entries.iter().enumerate() {
            let shown = match entry.wall {
                NO_TIME => Shown::Once(NO_TIME),
                wall => match self.stated(entry).map_err(|error| (index, error))? {
                    Some(instant) => Shown::Once(instant),
                    None if by_own_clock => self.shown_as_end(wall),
                    None => self.shown(wall),
                },
            };
            instants.push(match shown {
                Shown::Once(instant) => instant,
                Shown::Twice(first, second) => {
                    repeated.push(Repeated { index, first, second });
                    first
                }
                Shown::Never(_) if values[index].abs() > 0.0 => return Err((index, self.skipped(entry.wall, entries))),
                Shown::Never(_) => NO_TIME,
            });
        }
        if !repeated.is_empty() {
            self.place_repeated(entries, values, repeated, may_share, &mut instants, notes)?;
        }
        Ok(instants)
    }

    /// Which edge of the repeated hour occurs twice, if only one does. Ends that are written as the clock shows them
    /// once it has gone back repeat its start.
    pub fn repeated_edge(&mut self, entries: &[Entry]) -> Option<Stamps> {
        let mut seen = HashMap::<i64, (usize, usize)>::new();
        for entry in entries.iter().filter(|entry| entry.offset.is_none() && entry.wall != NO_TIME) {
            let is_twice = |shown| matches!(shown, Shown::Twice(..));
            match (is_twice(self.shown(entry.wall - 1)), is_twice(self.shown(entry.wall))) {
                (false, true) => seen.entry(entry.wall.div_euclid(DAY)).or_insert((0, 0)).0 += 1,
                (true, false) => seen.entry(entry.wall.div_euclid(DAY)).or_insert((0, 0)).1 += 1,
                _ => {}
            }
        }
        let opens = seen.values().any(|&(opening, closing)| opening > closing.max(1));
        let closes = seen.values().any(|&(opening, closing)| closing > opening && opening > 0);
        opens.then_some(Stamps::Start).or(closes.then_some(Stamps::End))
    }

    /// Offers standard time only if no other clock change in the file contradicts it.
    fn skipped(&self, wall: i64, entries: &[Entry]) -> ReadError {
        let counts = entries.iter().map(|entry| entry.wall).filter(|&wall| wall != NO_TIME).counts();
        let repeats = |(&other, &count): (&i64, &usize)| {
            count > counts[&wall] && matches!(self.zone.shown(other), Shown::Twice(..))
        };
        let skips = |&other: &i64| {
            matches!(self.zone.shown(other + HOUR), Shown::Never(_))
                && !counts.contains_key(&(other + HOUR))
                && counts.contains_key(&(other + 2 * HOUR))
        };
        let cause = format!("{} does not exist in {}, where the clocks skip it", wall_text(wall), self.zone);
        if counts.iter().any(repeats) || counts.keys().any(skips) {
            return fault!("{cause}, yet the file follows their other changes; mend or remove the row");
        }
        let standard = Zone::east(self.zone.offset(wall - DAY)).unwrap_or_default();
        fault!("{cause}; the file seems to keep standard time all year").settled_by("time_zone", [standard])
    }

    /// Moves to the second hour those rows that a mark or their place in the file puts there.
    fn place_repeated(
        &self,
        entries: &[Entry],
        values: &[f64],
        mut repeated: Vec<Repeated>,
        may_share: bool,
        instants: &mut [i64],
        notes: &mut Notes,
    ) -> Result<(), (usize, ReadError)> {
        let direction = direction(entries);
        if direction == Some(Direction::Backwards) {
            repeated.reverse();
        }
        repeated.sort_by_key(|row| entries[row.index].wall.div_euclid(DAY));
        let is_flagged = |index: usize| entries[index].mark == Some(Mark::Dst);
        let flags_only_repeats = (0..entries.len()).filter(|&index| is_flagged(index)).count()
            == repeated.iter().filter(|row| is_flagged(row.index)).count();
        let has_second = repeated.iter().any(|row| entries[row.index].mark == Some(Mark::Second));
        let mark = |row: &Repeated| match entries[row.index].mark {
            // Beside an unmarked 2 and no 2B, a 2A is the extra hour.
            Some(Mark::First) if !has_second => direction.is_none().then_some(Mark::Second),
            Some(Mark::Dst) if direction.is_some() => None,
            Some(Mark::Dst) if !flags_only_repeats => Some(Mark::First),
            Some(Mark::Dst) => Some(Mark::Second),
            mark => mark,
        };
        for night in repeated.chunk_by(|one, other| (one.first - other.first).abs() <= 2 * HOUR) {
            let date = &wall_text(entries[night[0].index].wall)[..10];
            let is_second: Vec<bool> = match (night.iter().find_map(mark), direction) {
                (Some(used), _) => {
                    night.iter().map(|row| mark(row).map_or(used == Mark::First, |own| own == Mark::Second)).collect()
                }
                (None, None) if may_share => continue,
                (None, None) if has_differing_twins(night, values) => {
                    let cause = format!(
                        "the rows are in no order, so the two hours that share a time on {date} cannot be told apart \
                         until the file is sorted, though they can be merged"
                    );
                    return Err((night[0].index, ReadError::new(cause).settled_by("duplicates", ["mean"])));
                }
                (None, _) => by_order(night),
            };
            for (row, _) in night.iter().zip(&is_second).filter(|(_, is_second)| **is_second) {
                instants[row.index] = row.second;
            }
            if is_second.contains(&true) {
                notes.add("clock change: the repeated hour is placed by its marks, or else by the order of the rows");
            } else {
                let advice = "; if it keeps standard time all year, give that offset as the time zone";
                notes.warn(format!(
                    "the clocks of {} go back on {date}, but the file has the repeated hour only once{}",
                    self.zone,
                    if skips_an_hour(entries, instants) { "" } else { advice }
                ));
            }
        }
        Ok(())
    }
}

/// Whether the file follows the clocks in spring, and so does not keep standard time.
fn skips_an_hour(entries: &[Entry], instants: &[i64]) -> bool {
    entries.windows(2).zip(instants.windows(2)).filter(|(_, real)| !real.contains(&NO_TIME)).any(|(shown, real)| {
        let passed = (real[1] - real[0]).abs();
        passed <= HOUR && (shown[1].wall - shown[0].wall).abs() > passed
    })
}

/// A row whose clock time occurs twice.
struct Repeated {
    index: usize,
    first: i64,
    second: i64,
}

#[derive(Clone, Copy, PartialEq)]
enum Direction {
    Forwards,
    Backwards,
}

/// How time mostly runs from one row to the next; days may run the other way.
fn direction(entries: &[Entry]) -> Option<Direction> {
    let pairs = || entries.windows(2).filter(|pair| pair[0].wall != NO_TIME && pair[1].wall != NO_TIME);
    let rises = pairs().filter(|pair| pair[1].wall > pair[0].wall).count();
    let falls = pairs().filter(|pair| pair[1].wall < pair[0].wall).count();
    match () {
        () if rises >= 4 * falls => Some(Direction::Forwards),
        () if falls >= 4 * rises => Some(Direction::Backwards),
        () => None,
    }
}

fn has_differing_twins(night: &[Repeated], values: &[f64]) -> bool {
    let mut seen = HashMap::new();
    night.iter().any(|row| *seen.entry(row.first).or_insert(values[row.index].to_bits()) != values[row.index].to_bits())
}

/// Of two rows with one time the later is the second. A row without a twin is second if time has gone back before it.
fn by_order(night: &[Repeated]) -> Vec<bool> {
    let total = night.iter().map(|row| row.first).counts();
    let (mut seen, mut latest, mut has_gone_back) = (HashMap::<i64, usize>::new(), i64::MIN, false);
    let is_second = |row: &Repeated| {
        has_gone_back |= row.first < latest;
        latest = row.first;
        let before = *seen.entry(row.first).and_modify(|count| *count += 1).or_default();
        if total[&row.first] == 1 { has_gone_back } else { before % 2 == 1 }
    };
    night.iter().map(is_second).collect()
}
