//! Chooses among the columns that could give the time.

use super::entries::Entries;
use crate::series::cells::stamp::ORDERS;
use crate::series::error::{Result, listed};
use crate::series::fit::Fit;
use crate::series::layout::{Table, TimeColumns};
use crate::series::zone::HOUR;

/// How a table's first and last rows lie, in each order of dates.
pub fn fits(table: &Table, columns: &TimeColumns) -> [Fit; 3] {
    ORDERS.map(|order| Fit::of(Entries::sample(table, columns, order).roughly()))
}

/// Of the readings that do about as well as the best, the first. Another that is as likely must agree with it.
pub fn choose_columns(table: &Table, mut readings: Vec<TimeColumns>) -> Result<Option<TimeColumns>> {
    if readings.len() < 2 {
        return Ok(readings.pop());
    }
    let fits: Vec<[Fit; 3]> = readings.iter().map(|columns| self::fits(table, columns)).collect();
    let even = |fits: &[Fit; 3]| fits.iter().map(|fit| fit.even).max().unwrap_or(0);
    let most = fits.iter().map(even).max().unwrap_or(0);
    let mut passed = readings.into_iter().zip(fits).filter(|(_, fits)| 3 * (even(fits) + 1) >= 2 * most + 2);
    let Some((first, its_fits)) = passed.next() else { return Ok(None) };
    let is_rival = |(other, fits): &(TimeColumns, [Fit; 3])| {
        let firsts =
            |fits: &[Fit; 3]| fits.iter().filter(|fit| fit.even == even(fits)).map(|fit| fit.first).collect::<Vec<_>>();
        let apart =
            firsts(fits).into_iter().flat_map(|one| firsts(&its_fits).into_iter().map(move |own| (one - own).abs()));
        let apart = apart.min().unwrap_or(0);
        // A numbered hour or a local time lies some hours from a full stamp, but not a day.
        let is_other_form = !first.rank.is_absolute && first.rank.is_whole != other.rank.is_whole;
        if is_other_form { apart > 20 * HOUR && even(fits) > 1 } else { other.rank == first.rank && apart > 0 }
    };
    let Some((other, _)) = passed.find(is_rival) else { return Ok(Some(first)) };
    let own = |one: &TimeColumns, other: &TimeColumns| {
        table.name(one.columns().into_iter().find(|column| !other.columns().contains(column)).unwrap_or(0))
    };
    let names = [own(&first, &other), own(&other, &first)];
    Err(fault!("several columns hold times: {}", listed(&names)).settled_by("time_column", names))
}
