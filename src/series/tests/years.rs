//! Series put into another year. Each value tells its own month, day and hour.

use chrono::{DateTime, Datelike, NaiveDate, NaiveDateTime, TimeDelta, Timelike};
use chrono_tz::Europe::Berlin;

use super::*;
use crate::series::Zone;

fn code(time: NaiveDateTime) -> f64 {
    f64::from(10_000 * time.month() + 100 * time.day() + time.hour())
}

/// The code of a time in a year without 29 February.
fn usual_code(time: NaiveDateTime) -> f64 {
    code(time - TimeDelta::days(((time.month(), time.day()) == (2, 29)).into()))
}

fn local(start: i64) -> NaiveDateTime {
    DateTime::from_timestamp(start, 0).unwrap().with_timezone(&Berlin).naive_local()
}

fn in_berlin(from: &str, days: i64, value: impl Fn(NaiveDateTime) -> f64) -> String {
    let start = "Europe/Berlin".parse::<Zone>().unwrap().parse_time(from).unwrap().timestamp();
    lines("time,kW", 0..24 * days, |hour, _| {
        format!("{},{}", local(start + 3600 * hour), value(local(start + 3600 * hour)))
    })
}

#[test]
fn dates_and_clock_times_are_kept() {
    for (from, days, year, length) in
        [("2018-01-01", 365, 2024, 366), ("2020-01-01", 366, 2023, 365), ("2021-07-01", 365, 2024, 366)]
    {
        let slots =
            load(in_berlin(from, days, code), &format!("--time-zone Europe/Berlin --year {year}")).unwrap().slots;
        assert_eq!((utc_text(slots[0].start), slots.len()), (format!("{}-12-31T23:00:00Z", year - 1), 24 * length));
        // The hour that the first year skipped takes the one after it.
        let differences = slots.iter().map(|slot| slot.mean - usual_code(local(slot.start))).filter(|by| *by != 0.0);
        assert_eq!(differences.collect::<Vec<_>>(), [1.0]);
    }
}

#[test]
fn weekdays_are_kept_and_dates_nearly() {
    let value = |time: NaiveDateTime| f64::from(10 * time.ordinal() + time.weekday().number_from_monday());
    for year in [2024, 2027, 2016] {
        let flags = format!("--time-zone Europe/Berlin --align weekday --year {year}");
        for slot in load(in_berlin("2019-01-01", 365, value), &flags).unwrap().slots {
            let shift = slot.mean - value(local(slot.start));
            assert!(shift % 10.0 == 0.0 && shift.abs() <= 70.0, "{}: {shift}", local(slot.start));
        }
    }
}

#[test]
fn a_short_series_stays_in_one_piece() {
    let text = "time,kW\n2018-12-31T23:00Z,1\n2019-01-01T00:00Z,2\n2019-01-01T01:00Z,3\n";
    assert_series(load(text, "--year 2024"), "2023-12-31T23:00", &one_to(3));
    assert_refused(load(text, "--align weekday"), &["--year"]);
}

#[test]
fn typical_years_keep_their_dates_and_standard_time() {
    let first = NaiveDate::from_ymd_opt(2023, 1, 1).unwrap().and_hms_opt(0, 0, 0).unwrap();
    let file = |header, row: fn(NaiveDateTime) -> String| {
        lines(header, 0..8760, |hour, _| row(first + TimeDelta::hours(hour)))
    };
    let parts = file("Month,Day,Hour,W", |time| format!("{},{}", time.format("%-m,%-d,%-H"), code(time)));
    let ends = file("Date/Time,Site [J](Hourly)", |time| {
        format!(" {}  {:02}:00:00,{}", time.format("%m/%d"), time.hour() + 1, 3600.0 * code(time))
    });
    let dotted = file("Zeit;W", |time| format!("{};{}", time.format("%d.%m. %H:%M"), code(time)));
    let bare = file("W", |time| code(time).to_string());
    let leap_year = first.with_year(2024).unwrap();
    let expected: Vec<f64> = (0..8784).map(|hour| usual_code(leap_year + TimeDelta::hours(hour))).collect();
    for text in [&parts, &ends, &dotted, &bare] {
        assert_series(load(text, "--year 2024 --time-zone America/Denver"), "2024-01-01T07:00", &expected);
    }
    assert_series(load(&parts, "--start 2024-01-01T00:00+03:00 --step-minutes 60"), "2023-12-31T21:00", &expected);
    assert_refused(load(&ends, ""), &["no year", "--year YEAR"]);
    assert_refused(load(&parts, "--year 2024 --align weekday"), &["no weekdays"]);
}

#[test]
fn months_from_different_years_make_one() {
    let day = |day: u32| NaiveDate::from_yo_opt(2023, day).unwrap();
    let text = lines("date,kW", 1..=365, |at, _| {
        format!("{},{at}", day(at).with_year(2005 + 4 * (day(at).month() as i32 % 3)).unwrap())
    });
    assert_series(load(text, "--year 2025 --slot-minutes 1440"), "2025-01-01T00:00", &one_to(365));
}
