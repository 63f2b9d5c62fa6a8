//! What the files of meters, markets and PV tools leave unsaid, or say in odd places.

use super::*;

const START: &str = "2024-01-15T00:00";

fn hours(header: &str, cells: impl IntoIterator<Item: Display>) -> String {
    lines(header, cells, |cell, place| format!("{},{cell}", utc_text(1_705_276_800 + 3600 * (place as i64 - 1))))
}

#[test]
fn a_zone_in_a_comment_or_a_legend() {
    let rows = "time,load\n2024-01-15 09:00,1\n2024-01-15 10:00,2\n";
    for remark in
        ["# time in Asia/Tokyo", "# All timestamps are JST", "Time zone,UTC+9", "# Timezone: +09:00", "Time Zone: 9"]
    {
        assert_series(load(format!("{remark}\n{rows}"), ""), START, &one_to(2));
        assert_series(load(format!("{rows}\n{remark}\n"), ""), START, &one_to(2));
    }
    for remark in ["# Export time: 2024-02-01 10:00 JST", "L'heure est locale", "# Local time, UTC+9 in winter"] {
        assert_series(load(format!("{remark}\n{rows}"), ""), "2024-01-15T09:00", &one_to(2));
    }
    let named_above = format!("Source,Time Zone,Height,Local Time Zone\nsatellite,9,100,8\n{rows}");
    assert_series(load(named_above, ""), START, &one_to(2));
    let two = "# Units: time in UTC, local_time in Asia/Tokyo, pv in kW\ntime,local_time,pv\n\
        2024-01-15 00:00,2024-01-15 09:00,1\n2024-01-15 01:00,2024-01-15 10:00,2\n";
    assert_series(load(two, "--time-zone Asia/Tokyo"), START, &one_to(2));
    assert_series(load(two, "--time-column local_time"), START, &one_to(2));
}

#[test]
fn a_legend_gives_each_column_its_own_unit() {
    let text = hours("time,P,T", ["1,5", "2,5"]) + "\nP: output, net (W)\nT: temperature in the shade\n";
    assert_noted(load(&text, "--column P"), "unit: W, as a legend says");
    assert_noted(load(&text, "--column T"), "unit: none stated");
    assert_noted(load(hours("time,P", [1, 2]) + "All values in MW\n", ""), "unit: MW");
}

#[test]
fn stamps_at_a_fixed_minute_stand_for_their_hour() {
    let text = |minute: &str| lines("time,P", 0..3, |hour, place| format!("2024-01-15 0{hour}:{minute},{place}"));
    for minute in ["10", "30", "54", "11Z"] {
        assert_series(load(text(minute), ""), START, &one_to(3));
    }
    assert_series(load(text("30"), "--stamps start"), START, &[1.0, 1.5, 2.5, 3.0]);
    assert_series(load(text("30Z"), "--time-zone Asia/Kolkata"), "2024-01-15T00:30", &one_to(3));
}

#[test]
fn readings_that_jump_and_return() {
    let read = |readings: &[i32]| load(hours("time,kWh", readings), "--cumulative");
    for middle in [[0, 503, 504], [360, 503, 504], [0, 0, 0], [9000, 503, 504]] {
        assert_series(read(&[[499, 500, 501], middle, [505, 506, 507]].concat()), START, &[1.0; 8]);
    }
    assert_series(read(&[0, 50_000, 50_001, 50_002, 50_003]), "2024-01-15T01:00", &[1.0; 3]);
    // A counter that restarts keeps its steps, although it passes its old reading.
    assert_series(read(&[0, 2, 4, 0, 0, 1, 3, 6]), START, &[2.0, 2.0, GAP, 0.0, 1.0, 2.0, 3.0]);
}

#[test]
fn the_stated_period_shows_that_stamps_are_ends() {
    let text = |title: &str, last| {
        lines(&format!("{title}\ntime,W"), 1..=last, |hour, place| format!("2024-01-15 {hour}:00,{place}"))
    };
    assert_series(load(text("From,15/01/2024,To,31/01/2024", 6), ""), START, &one_to(6));
    let remarked =
        text("Meter,From,To,Unit,A,B,C,D\n7,15/01/2024,31/01/2024,W,a,b,c,d", 6).replace("time,W", "time,W,,,,,,note");
    let remarked =
        lines(
            "",
            remarked.lines(),
            |line, _| if line.contains(":00") { format!("{line},,,,,,ok") } else { line.into() },
        );
    assert_series(load(remarked, ""), START, &one_to(6));
    assert_series(load(text("From,14/01/2024,To,31/01/2024", 6), ""), "2024-01-15T01:00", &one_to(6));
    assert_series(load(text("From,15/01/2024,To,15/01/2024", 23), ""), "2024-01-15T01:00", &one_to(23));
}

#[test]
fn daily_files_keep_the_dates_of_their_titles() {
    let wide = |day| {
        format!("Market,Issued 14/01/2024 13:00,{day}/01/2024\n,{}\nPrice,{}\n", joined(1..=24), joined([day; 24]))
    };
    let bare = |day| lines(&format!("Prices of {day}/01/2024\nprice"), [day; 24], |value: u32, _| value.to_string());
    let expected = [[15.0; 24], [GAP; 24], [17.0; 24]].concat();
    for files in [[17, 15].map(wide), [17, 15].map(bare)] {
        for flags in ["", "--start 2024-01-15 --step-minutes 60"] {
            assert_series(load_all(&files.each_ref().map(|text| text.as_bytes()), flags), START, &expected);
        }
    }
    let spring = format!("Market,31/03/2024\n,{0}\nPrice,{0}\n", joined(1..=23));
    assert_series(load(spring, "--time-zone Europe/Madrid"), "2024-03-30T23:00", &one_to(23));
    let quarters = joined((0..96).map(|at| format!("H{}Q{}", at / 4 + 1, at % 4 + 1)));
    assert_series(
        load(format!("Market,15/01/2024\n,{quarters}\nPrice,{}\n", joined((4..100).map(|at| at / 4))), ""),
        START,
        &one_to(24),
    );
}

#[test]
fn a_status_tells_no_use_from_no_data() {
    let text = hours("time,kWh,status", [",No consumption", "1,Read", ",No data", "2,Read"]);
    assert_series(load(text, ""), START, &[0.0, 1.0, GAP, 2.0]);
}

#[test]
fn a_misnamed_hour_in_spring() {
    const ZONE: &str = "--time-zone America/Denver";
    let ranges =
        lines("Date,Start,End,kWh", [1, 2, 4], |hour, place| format!("2024-03-10,0{hour}:00,0{hour}:59,{place}"));
    assert_series(load(ranges, ZONE), "2024-03-10T08:00", &one_to(3));
    let stamps = |hours: &[u32]| lines("time,kWh", hours, |hour, place| format!("2024-03-10 0{hour}:00,{place}"));
    assert_series(load(stamps(&[0, 1, 2, 4]), ZONE), "2024-03-10T07:00", &one_to(4));
    assert_refused(load(stamps(&[1, 2, 4]), ZONE), &["give --stamps end or --stamps start"]);
    let with_autumn = stamps(&[0, 1, 2, 3]) + "2024-11-03 01:00,5\n2024-11-03 01:00,6\n";
    assert!(load(with_autumn, ZONE).is_err_and(|message| message.ends_with("mend or remove the row")));
}

#[test]
fn tariff_registers_are_advised_together_and_add_up() {
    let rows = lines("time,register,kWh", 0..12, |row, _| {
        let tariff = if (4..8).contains(&row) { "red" } else { "blue" };
        format!("2024-01-15 0{}:00,{} {tariff},{}", row / 2, ["Use", "Feed"][row % 2], [row / 2 + 1, 0][row % 2])
    });
    assert_refused(load(&rows, ""), &["give --where 'register=Use blue' --where 'register=Use red'"]);
    assert_series(load(&rows, "--where register=Use blue --where register=Use red"), START, &one_to(6));
    let columns = hours("time,Import HT,Import NT,Export HT", ["1,,0", ",2,0", "1,2,0"]);
    assert_refused(load(&columns, ""), &["--column 'Import HT' --column 'Import NT' or --column 'Export HT'"]);
    assert_series(load(&columns, "--column Import HT --column Import NT"), START, &one_to(3));
    assert_noted(load(&columns, "--column Import HT"), "\"Import NT\" may be a further tariff register");
}

#[test]
fn meters_side_by_side_add_up_and_share_their_gaps() {
    let columns = hours("time,a [kW],b [W]", ["1,1000", "1,", "1,2000", "2,2000"]);
    assert_series(load(columns, "--column a --column b"), START, &[2.0, GAP, 3.0, 4.0]);
    let both = "--where meter=a --where meter=b --time-zone Europe/Berlin";
    let long = lines("time,meter,kW", 0..8, |row, _| {
        format!("2024-10-27 0{}:00,{},{}", [1, 2, 2, 3][row / 2], ["a", "b"][row % 2], row / 2)
    });
    assert_series(load(long, both), "2024-10-26T23:00", &[0.0, 2.0, 4.0, 6.0]);
    let wide = format!(
        "meter,Date,{0}\na,2024-01-15,{0}\nb,2024-01-15,{1}\nc,2024-01-15,{0}\n",
        joined(1..=24),
        joined([0; 24])
    );
    assert_series(load(wide, both), "2024-01-14T23:00", &one_to(24));
}

#[test]
fn sensors_that_report_at_their_own_times_add_up() {
    let both = "--where id=a --where id=b";
    let text = |second, rise: usize| {
        lines("id,time,value", 0..8, |row, _| {
            let (id, minute, value) = [("a", 0, 1), ("b", 30, 2)][row / 4];
            format!("{id},2024-01-15 0{}:{minute:02}:{second},{}", row % 4, 100 * rise + value * (1 + rise * (row % 4)))
        })
    };
    assert_series(load(text("00", 1), &format!("{both} --cumulative --unit kWh")), START, &[3.0; 3]);
    assert_series(load(text("07", 0), &format!("{both} --stamps start")), START, &[3.0; 5]);
}

#[test]
fn numbers_beside_written_times_are_no_times() {
    let text = hours("time,P,Tot PF,Operating time", ["1,0.95,40000", "2,0.9,40001"]);
    assert_series(load(text.replace('Z', ""), "--column P"), START, &one_to(2));
}

#[test]
fn digits_with_a_zone_of_two_letters() {
    let text = "HOUR,LOAD\n20231105000000AD,1\n20231105010000AD,2\n20231105010000AS,3\n";
    assert_series(load(text, ""), "2023-11-05T03:00", &one_to(3));
}
