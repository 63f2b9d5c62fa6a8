//! Where a file is ambiguous or broken, the message names the cause, and the option it names works.

use super::*;

#[test]
fn day_and_month() {
    let one_day = "time,load\n01/02/2024 00:00,1\n01/02/2024 01:00,2\n";
    assert_refused(load(one_day, ""), &["01/02/2024", "--date-order dmy or --date-order mdy"]);
    assert_series(load(one_day, "--date-order dmy"), "2024-02-01T00:00", &one_to(2));
    assert_series(load(one_day.replace("time", "time (MM/DD/YYYY)"), ""), "2024-01-02T00:00", &one_to(2));
    let two_days = "time,load\n01/02/2024 23:00,1\n01/03/2024 00:00,2\n01/03/2024 01:00,3\n";
    assert_series(load(two_days, ""), "2024-01-02T23:00", &one_to(3));
    assert_refused(load("day,load\n01/01/2024,1\n01/02/2024,2\n01/03/2024,3\n", ""), &["--date-order"]);
    assert_refused(load("time,load\n13/01/2024 00:00,1\n01/14/2024 00:00,2\n", ""), &["line 3", "01/14/2024"]);
}

#[test]
fn dates_that_a_spreadsheet_half_converted() {
    let text = "time,load\n2024-12-01 22:00,1\n2024-12-01 23:00,2\n13/01/2024 00:00,3\n13/01/2024 01:00,4\n";
    assert_refused(load(text, ""), &["line 4", "swapped"]);
    assert_series(load(text.replace("2024-12-01", "2024-01-12"), ""), "2024-01-12T22:00", &one_to(4));
}

#[test]
fn decimal_or_thousands_mark() {
    let text = "time;load;other\n2024-01-15 00:00;1.234;5\n2024-01-15 01:00;2.345;5\n";
    assert_refused(load(text, "--column load"), &["line 2", "1.234", "--decimal point or --decimal comma"]);
    assert_series(load(text, "--column load --decimal comma"), "2024-01-15T00:00", &[1234.0, 2345.0]);
    assert_series(load(text.replace(";5\n", ";5.5\n"), "--column load"), "2024-01-15T00:00", &[1.234, 2.345]);
    assert_series(load(text.replace(';', ","), "--column load"), "2024-01-15T00:00", &[1.234, 2.345]);
}

#[test]
fn hundreds_beside_a_mark_show_thousands() {
    let text = |first: &str| format!("time;load\n2024-01-15 00:00;{first}\n2024-01-15 01:00;1.012\n");
    assert_series(load(text("987"), ""), "2024-01-15T00:00", &[987.0, 1012.0]);
    assert_refused(load(text("2"), ""), &["--decimal"]);
}

#[test]
fn the_last_row_can_decide() {
    let rows =
        lines("time;load", 0..5000, |hour, _| format!("{};1.234", utc_text(1_700_000_000 / 3600 * 3600 + hour * 3600)));
    let first = |last: &str| load(format!("{rows}2025-01-01T00:00Z;{last}\n"), "").unwrap().slots[0].mean;
    assert_eq!((first("0,5"), first("0.5")), (1234.0, 1.234));
}

#[test]
fn which_column() {
    let text = "time,load,solar,solar\n2024-01-15 00:00,1,5,6\n2024-01-15 01:00,2,5,6\n";
    assert_refused(load(text, ""), &["several columns", "--column load"]);
    assert_refused(load(text, "--column laod"), &["no column \"laod\"", "--column load"]);
    assert_refused(load(text, "--column solar"), &["--column '#3' or --column '#4'"]);
    assert_series(load(text, "--column #4"), "2024-01-15T00:00", &[6.0, 6.0]);
    let clocks = "Paris,Lisbon,load\n2024-01-15 01:00,2024-01-15 00:00,1\n2024-01-15 02:00,2024-01-15 01:00,2\n";
    assert_refused(load(clocks, ""), &["--time-column Paris or --time-column Lisbon"]);
    assert_series(load(clocks, "--time-column Lisbon"), "2024-01-15T00:00", &one_to(2));
}

#[test]
fn duplicate_stamps() {
    let text = "time,load\n2024-01-15 00:00,1\n2024-01-15 00:00,3\n2024-01-15 01:00,5\n";
    assert_refused(load(text, ""), &["line 2 and line 3", "--duplicates first"]);
    for (rule, value) in [("first", 1.0), ("last", 3.0), ("mean", 2.0), ("sum", 4.0)] {
        assert_series(load(text, &format!("--duplicates {rule}")), "2024-01-15T00:00", &[value, 5.0]);
    }
    assert_series(load(text.replace(",3", ",1"), ""), "2024-01-15T00:00", &[1.0, 5.0]);
    let long = lines("time,zone,load", 0..8, |row, place| {
        format!("2024-01-15 0{}:00,{},{place}", row / 2, ["N", "S"][row % 2])
    });
    assert_refused(load(&long, ""), &["\"N\", \"S\"", "--where zone=N"]);
    assert_refused(load(&long, "--where zone=W"), &["no row has \"W\"", "\"N\", \"S\""]);
}

#[test]
fn a_broken_row_is_named_and_never_skipped() {
    let cases = [
        ("2024-01-15 2q:00,3", "2q:00"),
        ("yesterday,3", "yesterday"),
        (",3", "not a time"),
        ("2024-01-15 02:00,3x", "--missing 3x"),
        ("2024-01-15 02:00,inf", "inf"),
        ("2024-01-15 02:00,9.9e36", "9.9e36"),
        ("2024-01-15 02:00,3,5", "3 cells"),
        ("2024-01-15 02:00,\"3", "quotation mark"),
        ("2024-01-15 02:00,\"3,5\"", "decimal mark"),
    ];
    for (row, cause) in cases {
        let text = format!("time,load\n2024-01-15 00:00,1.5\n\n2024-01-15 01:00,2\n{row}\n2024-01-15 03:00,4\n");
        assert_refused(load(text, ""), &["line 5", cause]);
    }
}

#[test]
fn files_without_enough_time() {
    assert_refused(load("load\n1\n2\n", ""), &["--start TIME and --step-minutes MINUTES"]);
    assert_refused(load("time,load\n00:00,1\n01:00,2\n", ""), &["no date", "--start"]);
    assert_refused(load("time,load\n2024-01-15 00:00,1\n", ""), &["--step-minutes"]);
    assert_refused(load("date,hour,load\n2024-01-15,7,1\n2024-01-15,8,2\n", ""), &["--stamps start or --stamps end"]);
    let given = "--start 2024-01-15 --step-minutes 60";
    assert_refused(load("load\n1\n\n3\n", given), &["line 4", "N/A"]);
    assert_refused(load("load\n1\noops\n3\n", given), &["line 3", "oops"]);
    assert_series(load("load\nN/A\n1\nN/A\n3\n", given), "2024-01-15T01:00", &[1.0, GAP, 3.0]);
}

#[test]
fn files_that_are_no_tables() {
    let cases: [(&[u8], &str); 8] = [
        (b"", "empty"),
        (b"time,load\n", "no rows"),
        (b"time,load\n2024-01-15 00:00,\n2024-01-15 01:00,\n", "missing"),
        (b"<!DOCTYPE html>", "HTML"),
        (b"\xd0\xcf\x11\xe0\xa1", "xls"),
        (b"\x1f\x8b\x08", "damaged"),
        (b"PK\x03\x04", "damaged"),
        (b"PAR1", "damaged"),
    ];
    for (bytes, cause) in cases {
        assert_refused(load(bytes, ""), &[cause]);
    }
}

#[test]
fn sizes_past_the_limits() {
    let span = |last: &str| format!("time,load\n2024-01-15 00:00,1\n2024-01-15 00:01,1\n{last}-01-15 00:02,1\n");
    assert_refused(load(span("2199"), ""), &["100 years"]);
    assert_refused(load(span("2099"), "--slot-minutes 1"), &["20000000 slots"]);
    assert_refused(load("1,".repeat(100_001), ""), &["100000 columns"]);
}
