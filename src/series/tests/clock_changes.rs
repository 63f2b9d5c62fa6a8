//! Days of 23 and 25 hours.

use super::*;

const BERLIN: &str = "--time-zone Europe/Berlin";
/// Midnight in Berlin on the day the clocks go back, and on the day they go forward.
const AUTUMN: &str = "2024-10-26T22:00";
const SPRING: &str = "2024-03-30T23:00";

fn night(date: &str, header: &str, clocks: &str) -> String {
    lines(header, clocks.split(','), |clock, place| format!("{date} {clock},{place}"))
}

fn backwards(text: &str) -> String {
    text.lines().take(1).chain(text.lines().rev().take(text.lines().count() - 1)).collect::<Vec<_>>().join("\n")
}

#[test]
fn the_repeated_hour_forwards_and_backwards() {
    let cases = [
        ("time,load", "00:00,01:00,02:00,02:00,03:00"),
        ("time,load", "00:00,01:00,2A:00,2B:00,03:00"),
        ("time,load", "00:00,01:00,02:00 DST,02:00,03:00"),
        ("time,load", "00:00,01:00,02:00 (CEST),02:00 (CET),03:00"),
        ("hour ending,load", "01:00,02:00,03:00,03:00 DST,04:00"),
        ("hour ending,load", "01:00,02:00,02:00,03:00,04:00"),
        ("time,load", "00:00 - 01:00,01:00 - 02:00,02:00 - 02:00,02:00 - 03:00,03:00 - 04:00"),
        ("time,load", "00:00 - 01:00,01:00 - 02:00,02:00 - 03:00,02:00 - 03:00,03:00 - 04:00"),
    ];
    for (header, clocks) in cases {
        let text = night("2024-10-27", header, clocks);
        assert_series(load(&text, BERLIN), AUTUMN, &one_to(5));
        assert_series(load(backwards(&text), BERLIN), AUTUMN, &one_to(5));
    }
}

#[test]
fn the_skipped_hour() {
    let cases = [
        ("time,load", "00:00,01:00,03:00"),
        ("hour ending,load", "01:00,02:00,04:00"),
        ("hour ending,load", "01:00,03:00,04:00"),
        ("time,kWh", "00:00 - 01:00,01:00 - 03:00,03:00 - 04:00"),
    ];
    for (header, clocks) in cases {
        assert_series(load(night("2024-03-31", header, clocks), BERLIN), SPRING, &one_to(3));
    }
    let padded = "time,load\n2024-03-31 01:00,1\n2024-03-31 02:00,\n2024-03-31 03:00,2\n";
    assert_series(load(padded, BERLIN), "2024-03-31T00:00", &one_to(2));
}

#[test]
fn a_file_in_standard_time_is_caught() {
    let hours = "00:00,01:00,02:00,03:00";
    assert_refused(load(night("2024-03-31", "time,load", hours), BERLIN), &["line 4", "--time-zone +01:00"]);
    assert_noted(load(night("2024-10-27", "time,load", hours), BERLIN), "repeated hour only once");
    let numbered = lines("Date,Hour,load", 1..=24, |hour, _| format!("2024-03-31,{hour},{hour}"));
    assert_refused(load(numbered, BERLIN), &["--time-zone"]);
}

#[test]
fn a_local_file_read_as_utc_is_caught() {
    assert_refused(load(night("2024-10-27", "time,load", "01:00,02:00,02:00,03:00"), ""), &["--time-zone"]);
}

#[test]
fn a_row_missing_from_the_first_of_the_two_hours() {
    let text = night("2024-10-27", "time,load", "01:30,02:30,02:00,02:30,03:00,03:30,04:00,04:30,05:00");
    let expected = [1.0, GAP, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 9.0];
    assert_series(load(text, "--time-zone Europe/Berlin --slot-minutes 30"), "2024-10-26T23:30", &expected);
}

#[test]
fn shuffled_rows_need_marks() {
    let rows = "time,load\n2024-10-27 02:00?,4\n2024-10-27 00:00,1\n2024-10-27 03:00,5\n2024-10-27 01:00,2\n2024-10-27 02:00,3\n";
    assert_series(load(rows.replace('?', "*"), BERLIN), AUTUMN, &one_to(5));
    assert_refused(load(rows.replace('?', ""), BERLIN), &["no order", "--duplicates mean"]);
}

#[test]
fn periods_count_on_or_follow_the_clock() {
    let day = |date: &str, numbers: &str| {
        lines("Date,Hour,load", numbers.split(','), |hour, place| format!("{date},{hour},{place}"))
    };
    for numbers in [
        joined(1..=25),
        format!("1,2,2A,{}", joined(3..=24)),
        format!("1,2,3,03X,{}", joined(4..=24)),
        format!("0,1,2,{}", joined(2..24)),
    ] {
        assert_series(load(day("2024-10-27", &numbers), BERLIN), AUTUMN, &one_to(25));
    }
    for numbers in [joined(1..=23), format!("1,2,{}", joined(4..=24)), format!("1,{}", joined(3..=24))] {
        assert_series(load(day("2024-03-31", &numbers), "--time-zone Europe/Berlin --stamps end"), SPRING, &one_to(23));
    }
}

#[test]
fn fifty_settlement_periods() {
    let text = lines("Date,Period,load", 1..=50_u32, |period, _| format!("27-OCT-24,{period},{}", period.div_ceil(2)));
    assert_series(load(text, "--time-zone Europe/London"), "2024-10-26T23:00", &one_to(25));
}

#[test]
fn a_matrix_with_a_column_for_the_25th_hour() {
    let text = format!("Date,{}\n2024-10-27,{}\n2024-10-28,{},0\n", joined(1..=25), joined(1..=25), joined(26..=49));
    assert_series(load(text, BERLIN), AUTUMN, &one_to(49));
}

#[test]
fn slots_line_up_with_local_midnight() {
    let india = "time,load\n2024-01-15 00:00,1\n2024-01-15 01:00,2\n";
    assert_series(load(india, "--time-zone Asia/Kolkata"), "2024-01-14T18:30", &one_to(2));
    assert_series(load(india.replace(":00,", ":00+05:30,"), ""), "2024-01-14T18:30", &one_to(2));
    let days =
        load("day,kWh\n2024-10-27,25\n2024-10-28,48\n", "--time-zone Europe/Berlin --slot-minutes 1440").unwrap();
    let days: Vec<_> = days.slots.iter().map(|slot| (utc_text(slot.start), slot.mean)).collect();
    assert_eq!(days, [("2024-10-26T22:00:00Z".into(), 1.0), ("2024-10-27T23:00:00Z".into(), 2.0)]);
}

#[test]
fn an_abbreviation_with_several_meanings_follows_the_zone() {
    let text = "time,load\n2024-01-15 08:00 CST,1\n2024-01-15 09:00 CST,2\n";
    assert_series(load(text, "--time-zone Asia/Shanghai"), "2024-01-15T00:00", &one_to(2));
    assert_series(load(text, "--time-zone America/Chicago"), "2024-01-15T14:00", &one_to(2));
    assert_refused(load(text, ""), &["CST", "--time-zone"]);
}

#[test]
fn the_rules_of_zones_are_current_and_do_not_run_out() {
    let offset = |name: &str, instant| name.parse::<crate::series::Zone>().unwrap().offset(instant) / 3600;
    let (december_2026, july_2150) = (1_797_000_000, 5_696_000_000);
    assert_eq!((offset("america/vancouver", december_2026), offset("Europe/Berlin", july_2150)), (-7, 2));
}

#[test]
fn every_name_of_a_zone_is_known() {
    for zone in chrono_tz::TZ_VARIANTS {
        assert_eq!(crate::series::Zone::named(zone.name()).map(String::from).as_deref(), Some(zone.name()));
    }
}
