//! Stamps that do not mean quite what they say.

use std::collections::HashSet;

use super::entries::{Entries, Entry};
use crate::series::cells::calendar::{day_start, wall_text};
use crate::series::cells::stamp::LEAP_YEAR;
use crate::series::notes::Notes;
use crate::series::zone::{DAY, HOUR, Shown, Zone};

/// The seconds past the hour at which hourly stamps all stand, give or take two minutes.
pub fn fixed_minute(entries: &Entries) -> Option<i64> {
    let past = entries.times.first()?.wall.rem_euclid(HOUR);
    let is_near = |wall: i64| (wall.rem_euclid(HOUR) - past).abs() <= 120;
    // A stamp just before the hour is that of a clock that runs early.
    let is_fixed = (60..HOUR - 120).contains(&past) && entries.times.iter().all(|entry| is_near(entry.wall));
    let is_hourly = || entries.times.windows(2).any(|pair| (pair[1].wall / HOUR - pair[0].wall / HOUR).abs() == 1);
    (is_fixed && entries.times.len() > 2 && is_hourly()).then_some(past)
}

/// Mends the intervals that span a clock change, whose edges may each be written by either clock.
pub fn align_edges(Entries { times, ends, .. }: &mut Entries, zone: Zone) {
    let instant = |entry: &Entry| Some(entry.wall - entry.offset?.seconds(zone, entry.wall).ok()?);
    for index in 0..ends.len() {
        let (start, end) = (times[index], ends[index]);
        if let Some(begins) = instant(&start).filter(|_| end.offset.is_none()) {
            // It ends where a neighbour begins, under that one's offset.
            let mut near = times[index.saturating_sub(1)..].iter().take(3);
            let next = near.find(|next| next.wall == end.wall && instant(next) > Some(begins));
            ends[index].offset =
                next.unwrap_or(&start).offset.filter(|_| next.is_some() || zone.wall(begins) != start.wall);
        } else if index > 0 && start.offset.is_none() {
            // By the new clock it lasts as long as the interval before it.
            let jump = end.wall - start.wall - (ends[index - 1].wall - times[index - 1].wall);
            let is_change = |before: i64| zone.offset(before + 1) - zone.offset(before) == jump;
            times[index].wall += if jump != 0 && is_change(zone.first(start.wall - 1)) { jump } else { 0 };
        }
    }
}

/// Some meters give the hour after the clocks go forward the name of the hour that is skipped: 01:00, 02:00, 04:00.
///
/// Returns the rows with such a name, and by how much the clocks jump.
pub fn misnamed_in_spring(entries: &Entries, zone: Zone) -> Vec<(usize, i64)> {
    let (mut day, mut jump, mut skipped) = (None, 0, Vec::new());
    for (index, entry) in entries.times.iter().enumerate().filter(|(_, entry)| entry.offset.is_none()) {
        if day.replace(entry.wall / DAY) != Some(entry.wall / DAY) {
            jump = zone.offset(entry.wall + 2 * DAY) - zone.offset(entry.wall - 2 * DAY);
        }
        if jump > 0 && matches!(zone.shown(entry.wall), Shown::Never(_)) {
            skipped.push((index, jump));
        }
    }
    if !skipped.is_empty() {
        let walls: HashSet<i64> = entries.times.iter().map(|entry| entry.wall).collect();
        let wall = |&(index, jump): &(usize, i64), jumps: i64| entries.times[index].wall + jumps * jump;
        let taken: HashSet<i64> =
            skipped.iter().filter(|row| walls.contains(&wall(row, 1))).map(|row| wall(row, 0) / DAY).collect();
        skipped.retain(|row| !taken.contains(&(wall(row, 0) / DAY)) && walls.contains(&wall(row, 2)));
    }
    skipped
}

pub fn rename(entries: &mut Entries, rows: &[(usize, i64)], notes: &mut Notes) {
    for &(index, jump) in rows {
        let day = &wall_text(entries.times[index].wall)[..10];
        notes.warn(format!(
            "on {day} the file names the hour that the clocks skip and lacks the next; it is read as that"
        ));
        let end = entries.ends.get_mut(index).filter(|end| end.wall <= entries.times[index].wall + jump);
        end.into_iter().for_each(|end| end.wall += jump);
        entries.times[index].wall += jump;
    }
}

/// Dates without a year were read as those of a leap year. Without a 29 February they move on to the year after it.
pub fn settle_leap_day(entries: &mut Entries) {
    let Some(leap_day) = day_start(LEAP_YEAR, 2, 29) else { return };
    // At midnight it may be the end of the day before.
    let first = leap_day + i64::from(entries.has_24 || !entries.ends.is_empty());
    if !entries.times.iter().any(|entry| (first..leap_day + DAY).contains(&entry.wall)) {
        for entry in entries.times.iter_mut().chain(&mut entries.ends) {
            entry.wall += if entry.wall < leap_day + DAY { 366 * DAY } else { 365 * DAY };
        }
    }
}
