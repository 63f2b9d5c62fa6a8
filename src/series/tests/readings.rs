//! Files that could be read in several ways, of which one fits.

use super::downloads::zip;
use super::*;

const START: &str = "2024-01-15T00:00";
const MIDNIGHT: i64 = 1_705_276_800;

fn stamp(minutes: i64) -> String {
    utc_text(MIDNIGHT + 60 * minutes)[..16].replace('T', " ")
}

#[test]
fn the_time_is_the_column_that_spaces_the_rows_evenly() {
    let text = |other: &dyn Fn(i64) -> String| {
        lines("checked,day,from,kW", 0..72, |hour, place| {
            format!("{},{},{place}", other(hour), stamp(60 * hour).replace(' ', ","))
        })
    };
    let daily = text(&|hour| stamp(hour / 24 * 1447 + 1800));
    let each = text(&|hour| stamp(5000 + hour * hour));
    for file in [daily, each] {
        assert_series(load(file, ""), START, &one_to(72));
    }
    let whole =
        lines("checked,at,kW", 0..72, |hour, place| format!("{},{},{place}", stamp(hour * hour), stamp(60 * hour)));
    assert_series(load(whole, ""), START, &one_to(72));
    let as_even = text(&|hour| stamp(60 * hour + 2880));
    assert_refused(load(&as_even, ""), &["give --time-column checked or --time-column day"]);
    assert_series(load(&as_even, "--time-column day"), START, &one_to(72));
}

#[test]
fn a_title_that_ends_in_times_is_no_header() {
    let rows = lines("day;from;to;a;b;kW", 0..3, |hour, place| format!("15.01.2024;{hour}:00;{place}:00;7;7;{place}"));
    for title in ["M1;15.01.2024;16.01.2024;00:00;00:00", "M1;1.2.2024 10:17;15.01.2024 00:00;15.01.2024 03:00"] {
        assert_series(load(format!("{title}\n{rows}"), "--column kW"), START, &one_to(3));
    }
}

#[test]
fn stamps_are_ends_where_only_that_covers_the_period() {
    let text = |title: &str, hours: std::ops::RangeInclusive<i64>| {
        lines(&format!("{title}\ntime,W"), hours, |hour, _| format!("{},{}", stamp(60 * hour), hour.rem_euclid(336)))
    };
    assert_series(load(text("", 1..=48), ""), START, &one_to(48));
    assert_series(load(text("", 1..=47), ""), "2024-01-15T01:00", &one_to(47));
    for month in ["Monat,Januar 2024", "Month: 01/2024", "Load of 2024-01", "Mes,enero de 2024"] {
        assert_series(load(text(month, -335..=-330), ""), "2024-01-01T00:00", &one_to(6));
    }
    assert_series(load(text("Month: 02/2024", -335..=-330), ""), "2024-01-01T01:00", &one_to(6));
    let files = [text("", 1..=24), text("", 25..=30)];
    assert_series(load_all(&files.each_ref().map(|text| text.as_bytes()), ""), START, &one_to(30));
    let autumn = lines("time,W", [1, 2, 3, 3, 4], |hour, place| format!("2024-10-27 0{hour}:00,{place}"));
    assert_series(load(autumn, "--time-zone Europe/Berlin"), "2024-10-26T22:00", &one_to(5));
}

#[test]
fn a_day_lasts_as_long_as_the_clocks_say() {
    let text = |days: &[&str]| lines("time,kWh", days, |day, _| format!("2024-{day}"));
    let with_offsets = ["10-26T00:00+02:00,24", "10-27T00:00+02:00,25", "10-28T00:00+01:00,24"];
    let ends = ["10-27 00:00,24", "10-28 00:00,25", "10-29 00:00,24"];
    for (days, flags, hours) in [
        (&with_offsets[..], "", 73),
        (&with_offsets[..2], "--time-zone Europe/Berlin", 49),
        (&with_offsets, "--step-minutes 1440", 73),
        (&ends, "--time-zone Europe/Berlin --stamps end --step-minutes 1440", 73),
        (&["10-25T22:00Z,24", "10-26T22:00Z,25"], "--time-zone Europe/Berlin", 49),
    ] {
        assert_series(load(text(days), flags), "2024-10-25T22:00", &vec![1.0; hours]);
    }
    let months = text(&["03-01T00:00+01:00,743", "04-01T00:00+02:00,720"]);
    assert_series(load(months, ""), "2024-02-29T23:00", &vec![1.0; 1463]);
}

#[test]
fn an_interval_that_spans_the_clock_change() {
    let text = |day: &str, rows: &[&str]| {
        lines("day,from,to,kW,zone", rows, |row, place| {
            let (times, zone) = row.split_once(' ').unwrap_or((row, ""));
            format!("2024-{day},{times},{place},{zone}")
        })
    };
    let berlin = "--time-zone Europe/Berlin --slot-minutes 30";
    let spring = text("03-31", &["01:00,01:30", "01:30,02:00", "02:00,03:30", "03:30,04:00"]);
    assert_series(load(spring, berlin), "2024-03-31T00:00", &one_to(4));
    let autumn =
        ["00:30,01:00", "01:00,01:30", "01:30,02:00", "02:00,02:30", "02:30,03:00", "03:00,02:30", "02:30,03:00"];
    assert_series(load(text("10-27", &autumn), berlin), "2024-10-26T22:30", &one_to(7));
    assert_refused(load(text("10-27", &autumn), ""), &["--time-zone"]);
    let named = text("03-31", &["00:00,01:00 CET", "01:00,03:00 CET", "03:00,04:00 CEST"]).replace("zone", "tz");
    assert_series(load(named, ""), "2024-03-30T23:00", &one_to(3));
}

#[test]
fn a_file_in_an_archive_is_not_dropped_for_its_header() {
    let text = |name: &str, hours: std::ops::Range<i64>| {
        lines(&format!("time,{name}"), hours, |hour, _| format!("{},{}", stamp(60 * hour), hour + 1))
    };
    let with = |second: String| zip(&[("a.csv", text("load", 0..24).as_bytes()), ("b.csv", second.as_bytes())]);
    let renamed = with(text("demand", 24..48));
    assert_refused(load(&renamed, "--column load"), &["\"b.csv\" holds 2024-01-16 00:00", "--sheet a.csv"]);
    assert_series(load(&renamed, "--column #2"), START, &one_to(48));
    assert_series(load(&renamed, "--column load --sheet a.csv"), START, &one_to(24));
    assert_series(load(with(text("price", 0..48)), "--column load"), START, &one_to(24));
    assert_series(load(with(text("load", 24..27)), "--column load"), START, &one_to(27));
}

#[test]
fn a_dial_that_stays_out_of_line_for_a_while() {
    for (from, to, error) in [(10, 16, 7000), (10, 40, 90_000), (10, 11, 9), (10, 12, 9), (10, 30, -400)] {
        let text = lines("time,Zählerstand [kWh]", 0..50, |hour, _| {
            format!("{},{}", stamp(60 * hour), 500 + hour + if (from..to).contains(&hour) { error } else { 0 })
        });
        assert_series(load(text, ""), START, &[1.0; 49]);
    }
}

#[test]
fn nem12_takes_the_decimal_mark_from_all_its_numbers() {
    let day = |date, values: [&str; 2]| format!("300;{date};{};A\n", values.repeat(24).join(";"));
    let text = |first| {
        let block = |unit| format!("200;N1;E1;E1;E1;N1;M1;{unit};30;\n");
        ["100;NEM12\n".into(), block("kWh"), day(20240115, first), block("Wh"), day(20240116, ["1500", "500"])].concat()
    };
    let expected = [[1.625; 24], [2.0; 24]].concat();
    assert_series(load(text(["0,5", "1,125"]), ""), "2024-01-14T14:00", &expected);
    assert_series(load(text(["0.5", "1.125"]), ""), "2024-01-14T14:00", &expected);
    assert_refused(load(text(["0.5", "1,125.0.0"]), ""), &["line 3", "not a usable number"]);
}

/// The codes of a type of reading, the hours of one reading, and the values.
type Readings<'a> = (&'a [(&'a str, i32)], i64, &'a [i32]);

fn green_button(service: i32, series: &[Readings]) -> String {
    let type_and_block = |(codes, hours, values): &Readings| {
        let codes: String = codes.iter().map(|(name, code)| format!("<{name}>{code}</{name}>")).collect();
        let readings: String =
            values.iter().map(|value| format!("<IntervalReading><value>{value}</value></IntervalReading>")).collect();
        format!(
            "<ReadingType>{codes}<intervalLength>{}</intervalLength></ReadingType>\
             <IntervalBlock><interval><start>{MIDNIGHT}</start></interval>{readings}</IntervalBlock>",
            3600 * hours
        )
    };
    let series: String = series.iter().map(type_and_block).collect();
    format!("<feed><UsagePoint><ServiceCategory><kind>{service}</kind></ServiceCategory></UsagePoint>{series}</feed>")
}

#[test]
fn green_button_says_what_its_values_are() {
    let energy: Readings = (&[("uom", 72), ("accumulationBehaviour", 4)], 1, &[1, 2, 3, 4]);
    let dial: Readings = (&[("uom", 72), ("accumulationBehaviour", 1)], 1, &[900, 901, 903, 906]);
    let total: Readings = (energy.0, 24, &[240]);
    let highest: Readings = (&[("uom", 38), ("dataQualifier", 8)], 1, &[9, 9, 9, 9]);
    for flags in ["", "--cumulative", "--column delivered"] {
        assert_series(load(green_button(0, &[dial]), flags), "2024-01-15T01:00", &one_to(3));
    }
    assert_series(load(green_button(0, &[dial, total, energy, highest]), ""), START, &one_to(4));
    assert_refused(load(green_button(0, &[highest]), ""), &["electric energy or mean power"]);
    assert_refused(load(green_button(1, &[energy]), ""), &["electric energy"]);
}

#[test]
fn json_keyed_by_row_numbers_or_split_by_pandas() {
    let mut records: Vec<String> =
        (1..=24).map(|hour| format!(r#""{hour}": {{"date": "2024-01-15", "hour": {hour}, "v": {hour}}}"#)).collect();
    records.sort();
    assert_series(load(format!("{{{}}}", records.join(",")), "--column v"), START, &one_to(24));
    let twice = format!(r#"{{"taken": {{{0}}}, "fed": {{{0}}}}}"#, records.join(","));
    assert_noted(load(twice, "--column v"), r#"warning: "taken" is read, and the same times are also in "fed""#);
    let plain = format!("{{{}}}", joined((1..=24).map(|hour| format!(r#""{hour}": {hour}"#))));
    assert_series(load(&plain, "--start 2024-01-15 --step-minutes 60"), START, &one_to(24));
    assert_series(load(format!(r#"{{"day": "2024-01-15", "kW": {plain}}}"#), ""), START, &one_to(24));
    assert_noted(load(format!(r#"{{"2024-01-15": {plain}, "2024-01-16": {plain}}}"#), ""), "48 values");
    let index = joined((0..3).map(|hour| 1000 * (MIDNIGHT + 3600 * hour)));
    let one = format!(r#"{{"columns": ["load [kW]"], "index": [{index}], "data": [[1], [2], [3]]}}"#);
    assert_series(load(&one, ""), START, &one_to(3));
    assert_noted(load(&one, "--column load"), "unit: kW");
    let three =
        format!(r#"{{"columns": ["a", "b", "c"], "index": [{index}], "data": [[7, 1, 7], [7, 2, 7], [7, 3, 7]]}}"#);
    assert_series(load(three, "--column b"), START, &one_to(3));
    assert_refused(load(r#"{"error": "no access"}"#, ""), &["no list of records"]);
}
