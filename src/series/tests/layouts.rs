//! The layouts of operators and meter portals, with invented values.

use super::*;

const START: &str = "2024-01-15T00:00";

#[test]
fn the_same_two_hours_in_many_layouts() {
    let cases = [
        ("time,load\n2024-01-15 00:00,1\n2024-01-15 01:00,2\n", ""),
        ("2024-01-15 00:00,1\n2024-01-15 01:00,2", ""),
        ("2024-01-15T00:00   1\n2024-01-15T01:00   2", ""),
        (",time,load\n0,2024-01-15 00:00,1\n1,2024-01-15 01:00,2\n", ""),
        ("sep=;\r\nZeit;Last\r\n15.01.2024 01:00;2,0\r\n\r\n15.01.2024 00:00;1,0\r\nSumme;3,0\r\n", ""),
        ("# by the meter\n# time,load\n2024-01-15 00:00,1\n# checked\n2024-01-15 01:00,2\n", "--column load"),
        (
            "Site,Mill\nFrom,2024-01-15\n\nTime, LOAD ,Q\n,kW,kvar\n2024-01-15 00:00,1,5\n2024-01-15 01:00,2,5\n2 rows",
            "--column load",
        ),
        ("time,Load (kW),Load forecast (kW)\n2024-01-15 00:00,1,7\n2024-01-15 01:00,2,7\n", "--column load"),
        ("time,load\n2024-01-15 00:00,1\ntime,load\n2024-01-15 01:00,2\n", ""),
        ("time,load\n2024-01-15 00:00,1 kW\n2024-01-15 01:00,2 kW\n", ""),
        ("\"time,\"\"load\"\"\"\n\"2024-01-15 00:00,\"\"1\"\"\"\n\"2024-01-15 01:00,\"\"2\"\"\"\n", "--column load"),
        ("ts,load\n1705276800,1\n1705280400,2\n", "--time-zone Asia/Tokyo"),
        ("ts,load\n1705276800000,1\n1705280400000,2\n", ""),
        ("when,load\n2024011500,1\n2024011501,2\n", ""),
        ("Date,load\n45306,1\n45306.0417,2\n", ""),
        ("Date,Time,load\n20240115,0,1\n20240115,100,2\n", ""),
        ("Date,Time,load\n2024-01-15,00:00,1\n,01:00,2\n", ""),
        ("Date,Hours,load\n15-01-2024,00 - 01,1\n15-01-2024,01 - 02,2\n", ""),
        ("Period,load\n2024-01-15 00:00-01:00,1\n2024-01-15 01:00-02:00,2\n2024-01-15 02:00-03:00,\n", ""),
        ("time,load\n2024-01-14 19:00-05:00,1\n2024-01-14 20:00-05:00,2\n", ""),
        ("Year,Month,Day,Hour,Minute,load\n2024,Jan,15,0,0,1\n2024,Jan,15,0,30,1\n2024,Jan,15,1,0,2\n", ""),
        (
            "HourDK,HourUTC,load\n2024-01-15 01:00,2024-01-15 00:00,1\n2024-01-15 02:00,2024-01-15 01:00,2\n",
            "--time-zone Europe/Copenhagen",
        ),
        ("endTime,startTime,load\n2024-01-15T01:00Z,2024-01-15T00:00Z,1\n2024-01-15T02:00Z,2024-01-15T01:00Z,2\n", ""),
        ("GMTIntervalEnd,load\n01/15/2024 01:00:00,1\n01/15/2024 02:00:00,2\n", "--time-zone America/Chicago"),
        ("UpdateTime,Time,load\n2024-01-16 03:00,2024-01-15 00:00,1\n2024-01-16 04:00,2024-01-15 01:00,2\n", ""),
        (
            "C,Report\nH,Date,Hour Ending,Load\nH,Date,HE,MWh\nD,01/15/2024,01,1\nD,01/15/2024,02,2\nT,2 lines\n",
            "--column Load",
        ),
        ("Load for 15 January 2024\ntime,load\n00:00,1\n01:00,2\n", ""),
        ("All times mark the end of the interval\ntime,load\n2024-01-15 01:00,1\n2024-01-15 02:00,2\n", ""),
        ("load\n1,0\n2,0\n", "--start 2024-01-15 --step-minutes 60"),
        ("1\n2\n", "--start 2024-01-15T01:00 --step-minutes 60 --time-zone +01:00"),
        ("step,load\n0,1\n1,2\n", "--column load --start 2024-01-15 --step-minutes 60"),
        ("time,zone,id,mw\n2024-01-15 00:00,N,7,1\n2024-01-15 00:00,S,8,9\n2024-01-15 01:00,N,7,2\n", "--where Zone=n"),
    ];
    for (text, flags) in cases {
        let read = load(text, flags).map_err(|error| format!("{text:?}: {error}"));
        let found: Vec<_> = read.unwrap().slots.iter().map(|slot| (utc_text(slot.start), slot.mean)).collect();
        assert_eq!(found, [("2024-01-15T00:00:00Z".into(), 1.0), ("2024-01-15T01:00:00Z".into(), 2.0)], "{text}");
    }
}

#[test]
fn energy_with_inclusive_ends_and_a_column_of_units() {
    let header = "Name,A customer\nAccount,1234\n\nTYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST";
    let text = lines(header, [0, 15, 30, 45], |minute, _| {
        format!("Electric,2024-01-15,00:{minute:02},00:{},0.25,kWh,$0.08", minute + 14)
    });
    assert_series(load(text, "--column usage"), START, &[1.0]);
}

#[test]
fn metadata_with_dates_and_a_unit_above_the_table() {
    let header = "Point;Date de début;Date de fin;Unité\n12345678;15/01/2024;16/01/2024;Wh\nHorodate;Valeur";
    let text = lines(header, ["01:30", "02:00", "02:30", "03:00"], |clock, place| {
        format!("2024-01-15T{clock}:00+01:00;{place}")
    });
    assert_series(load(text, "--stamps end"), START, &[3.0, 7.0]);
}

#[test]
fn dates_and_times_of_both_ends() {
    let text = "From date;From time;To date;To time;Kind;Value\n15-01-2024;23:00;15-01-2024;23:30;Import (kWh);1\n\
        15-01-2024;23:30;16-01-2024;00:00;Import (kWh);2\n";
    assert_series(load(text, ""), "2024-01-15T23:00", &[3.0]);
}

#[test]
fn year_month_day_and_hour_without_a_header() {
    let text = lines("PRICES;", 1..=24, |hour, _| format!("2024;01;15;{hour};{hour}.0;")) + "*";
    assert_series(load(text, ""), START, &one_to(24));
}

#[test]
fn a_remark_or_an_empty_extra_reading_changes_nothing() {
    let rows = lines("time,kWh", 0..6, |half, _| format!("2024-01-15 0{}:{}0,1", half / 2, half % 2 * 3));
    for extra in ["note,meter checked", "2024-01-15 00:37:27,Null"] {
        let text = rows.replace("2024-01-15 01:00", &format!("{extra}\n2024-01-15 01:00"));
        assert_series(load(text, ""), START, &[2.0; 3]);
    }
}

#[test]
fn one_of_two_tables_in_a_file() {
    let first = lines("DATE,TIME,hourly", 0..6, |hour, place| format!("2024/1/15,{hour}:00,{place}"));
    let text = first + "\nDATE,TIME,fine\n2024/1/15,0:00,7\n2024/1/15,0:30,9\n";
    assert_series(load(&text, "--column hourly"), START, &one_to(6));
    assert_series(load(&text, "--column fine"), START, &[8.0]);
    assert_refused(load(&text, ""), &["line 9", "second table"]);
}

#[test]
fn hours_in_a_spreadsheets_scientific_format() {
    let scientific = |hour: u32| format!("{:.2E}", f64::from(hour)).replace('E', "E+0");
    let text = lines("Date,Hour,Demand", 1..25, |hour, place| format!("2024-01-15,{},{place}", scientific(hour)));
    assert_series(load(text, ""), START, &one_to(24));
}

#[test]
fn hours_numbered_from_zero_or_one() {
    for hours in [0..24, 1..25] {
        let text = lines("Date,Hour,Demand", hours, |hour, place| format!("2024-01-15,{hour},{place}"));
        assert_series(load(text, ""), START, &one_to(24));
    }
}

#[test]
fn numbered_parts_of_numbered_hours() {
    let text = lines("Date,Hour,Interval,MW", 0..96, |at, _| {
        format!("2024-01-15,{},{},{}", at / 4 + 1, at % 4 + 1, at / 4 + 1)
    });
    assert_series(load(text, ""), START, &one_to(24));
}

#[test]
fn a_day_that_closes_with_midnight() {
    for closing in [24, 0] {
        let text =
            lines("Date,Time,kW", (1..24).chain([closing]), |hour, place| format!("2024-01-15,{hour}:00,{place}"));
        assert_series(load(text, ""), START, &one_to(24));
    }
}

#[test]
fn a_row_for_each_day() {
    let headers = [
        joined(1..=24),
        joined((1..=24).map(|hour| format!("HE {hour}"))),
        joined((0..24).map(|hour| format!("h{hour:02}"))),
        joined((0..24).map(|hour| format!("{hour}:00"))),
        joined((1..=24).map(|hour| format!("{}:00", hour % 24))),
    ];
    for header in headers {
        let text = format!(
            "Meter,Date,{header},Total\n7,2024-01-15,{},300\n7,2024-01-16,{},876\n",
            joined(1..=24),
            joined(25..=48)
        );
        assert_series(load(text, ""), START, &one_to(48));
    }
}

#[test]
fn a_unit_after_the_half_hours_of_a_day() {
    let text =
        format!("Date,{},Unit\n2024-01-15,{},kWh\n", joined((1..=48).map(|half| format!("HH{half}"))), joined([1; 48]));
    assert_series(load(text, ""), START, &[2.0; 24]);
}

#[test]
fn a_column_for_each_day() {
    let text =
        lines("Hour,2024-01-15,2024-01-16,2024-01-17", 1..=24, |hour, _| joined([hour, hour, hour + 24, hour + 48]));
    assert_series(load(text, ""), START, &one_to(72));
}

#[test]
fn a_row_for_each_series() {
    let text = "Site 01/15/2024,00:00,00:30,01:00,01:30\nUse (kWh),1,2,3,4\nSolar (kW),5,5,6,6\n";
    assert_series(load(text, "--column use"), START, &[3.0, 7.0]);
    assert_series(load(text, "--column Solar (kW)"), START, &[5.0, 6.0]);
    assert_refused(load(text, ""), &["several series", "--column 'Use (kWh)'"]);
}

#[test]
fn twenty_four_numbered_buses_are_not_hours() {
    let header = format!("Year,Month,Day,Period,{}", joined(1..=24));
    let text = lines(&header, 1..=24, |hour, _| format!("2024,1,15,{hour},{}", joined((1..=24).map(|bus| bus * hour))));
    assert_series(load(text, "--column 1"), START, &one_to(24));
}

#[test]
fn missing_values_and_rows_stay_empty() {
    let cells = ["", "1", "N/A", "-", "?", "#N/A", "2", "n/e"];
    let text =
        lines("time,load", cells, |cell, place| format!("2024-01-15 {place:02}:00,{cell}")) + "2024-01-15 10:00,3";
    assert_series(load(text, ""), "2024-01-15T02:00", &[1.0, GAP, GAP, GAP, GAP, 2.0, GAP, GAP, 3.0]);
    let coded = "time,load\n2024-01-15 00:00,1\n2024-01-15 01:00,-999.0\n2024-01-15 02:00,2\n";
    assert_series(load(coded, "--missing -999"), START, &[1.0, GAP, 2.0]);
    assert_noted(load(coded, ""), "set missing to -999");
}

#[test]
fn uneven_steps_are_weighted_by_time() {
    let rows = [("00:00", 6), ("00:10", 12), ("00:40", 3), ("01:00", 5)];
    let text = lines("time,kW", rows, |(clock, value), _| format!("2024-01-15 {clock},{value}"));
    assert_series(load(text, ""), START, &[8.0, 5.0]);
}

#[test]
fn energy_follows_a_change_of_resolution() {
    let minutes = (0..240).step_by(60).chain((240..360).step_by(15));
    let text = lines("time,kWh", minutes, |minute, _| format!("2024-01-15 {}:{:02},1", minute / 60, minute % 60));
    assert_series(load(text, ""), START, &[1.0, 1.0, 1.0, 1.0, 4.0, 4.0]);
}

#[test]
fn meter_readings_become_power() {
    let text = "time,kWh\n2024-01-15 00:00,100\n2024-01-15 01:00,101\n2024-01-15 03:00,105\n";
    assert_series(load(text, "--cumulative"), START, &[1.0, 2.0, 2.0]);
}

#[test]
fn monthly_energy_is_spread_over_its_month() {
    let means = load("month,MWh\n2024-01-01,744\n2024-02-01,696\n", "--slot-minutes 1440");
    assert_series(means, "2024-01-01T00:00", &[1.0; 60]);
}

#[test]
fn several_files_share_their_evidence_and_the_first_unit() {
    let first = b"time;load (kW)\n12/01/2024 22:00;1.000\n12/01/2024 23:00;2.000\n";
    let second = b"load (MW);time\n0,5;13/01/2024 00:00\n0,25;13/01/2024 01:00\n";
    assert_series(load_all(&[first, second], ""), "2024-01-12T22:00", &[1000.0, 2000.0, 500.0, 250.0]);
    let clashing = b"time;load (kW)\n13/01/2024 01:00;7\n13/01/2024 02:00;8\n";
    assert_refused(load_all(&[second, clashing], ""), &["file1, line 3 and file2, line 2", "--duplicates"]);
}
