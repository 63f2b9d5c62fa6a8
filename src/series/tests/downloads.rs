//! Meter formats, JSON, archives and older workbooks, with invented values.

use std::io::{Cursor, Write};

use super::formats::workbook;
use super::*;

const START: &str = "2024-01-15T00:00";
const TWO_HOURS: &str = "time,load\n2024-01-15 00:00,1\n2024-01-15 01:00,2\n";

pub fn nem12() -> String {
    let day = |date, value: &str, quality| format!("300,{date},{},{quality},,,20240120000000,\n", joined([value; 48]));
    format!(
        "100,NEM12,202401200000,A,B\n200,N1,E1E2,E1,E1,N1,M1,KWH,30,\n{}400,1,2,A,,\n400,3,4,N,,\n400,5,48,A,,\n\
         200,N1,E1E2,E2,E2,N2,M1,kWh,30,\n{}{}200,N1,E1E2,E1,E1,N1,M1,Wh,30,\n{}900\n",
        day(20240115, ".125", "V"),
        day(20240115, "1", "A"),
        day(20240116, "1", "A"),
        day(20240116, "500", "A"),
    )
}

#[test]
fn nem12_has_channels_qualities_and_market_time() {
    let first = [vec![0.25, GAP], vec![0.25; 22], vec![1.0; 24]].concat();
    assert_series(load(nem12(), "--column E1 --time-zone Australia/Sydney"), "2024-01-14T14:00", &first);
    assert_series(load(nem12(), "--column E1 --time-zone +08:00"), "2024-01-14T16:00", &first);
    let both: Vec<f64> = first.iter().map(|value| value + 2.0).collect();
    assert_series(load(nem12(), "--column E1 --column E2"), "2024-01-14T14:00", &both);
    assert_series(load(format!("sep=,\n{}", nem12()), "--column E1"), "2024-01-14T14:00", &first);
    assert_refused(load(nem12(), ""), &["\"E1 [KWH]\", \"E2 [kWh]\""]);
    assert_refused(load(nem12().replace("KWH,30", "KWH,15"), "--column E1"), &["line 3", "96 values"]);
}

/// The blocks come in another order than their types, so only the links tell which is which.
pub fn green_button() -> String {
    let entry = |links: &[(&str, &str)], content: &str| {
        let links: String = links.iter().map(|(kind, to)| format!("<link rel='{kind}' href='{to}'/>")).collect();
        format!("<entry>{links}<content>{content}</content></entry>\n")
    };
    let kind = |flow, power| {
        format!(
            "<e:ReadingType><e:flowDirection>{flow}</e:flowDirection><e:uom>72</e:uom>\
             <e:powerOfTenMultiplier>{power}</e:powerOfTenMultiplier></e:ReadingType>"
        )
    };
    let block = |values: [i32; 4]| {
        let reading = |(half, value): (i64, i32)| {
            format!(
                "<e:IntervalReading><e:timePeriod><e:duration>1800</e:duration><e:start>{}</e:start></e:timePeriod>\
                 <e:value>{value}</e:value></e:IntervalReading>\n",
                1_705_276_800 + 1800 * half
            )
        };
        format!("<e:IntervalBlock>{}</e:IntervalBlock>", (0..).zip(values).map(reading).collect::<String>())
    };
    let entries = [
        entry(&[("self", "Type/1")], &kind(1, -1)),
        entry(&[("self", "Type/2")], &kind(19, 3)),
        entry(&[("self", "Reading/1"), ("related", "Type/1")], "<e:MeterReading/>"),
        entry(&[("self", "Reading/2"), ("related", "Type/2")], "<e:MeterReading/>"),
        entry(&[("self", "Reading/2/IntervalBlock/1")], &block([1, 2, 3, 4])),
        entry(&[("up", "Reading/1/IntervalBlock")], &block([4, 6, 5, 15])),
    ];
    format!("<?xml version='1.0'?>\n<feed xmlns:e='http://naesb.org/espi'>{}</feed>", entries.concat())
}

#[test]
fn green_button_follows_its_links_and_multipliers() {
    assert_series(load(green_button(), "--column delivered --time-zone America/Chicago"), START, &one_to(2));
    assert_series(load(green_button(), "--column received"), START, &[3000.0, 7000.0]);
}

#[test]
fn xml_with_entities_or_without_end() {
    let entity = "<?xml version='1.0'?><!DOCTYPE feed [<!ENTITY x SYSTEM 'other.txt'>]><feed>&x;</feed>";
    assert_refused(load(entity, ""), &["DOCTYPE"]);
    assert_refused(load("<a>".repeat(5000) + &"</a>".repeat(5000), ""), &["128 levels"]);
    assert_refused(load("[".repeat(5000), ""), &["recursion limit"]);
    assert_refused(load("<prices/>", ""), &["no Green Button"]);
}

pub const JSON: [(&str, &str); 11] = [
    (r#"[{"t": "2024-01-15T00:00Z", "v": 1.000}, {"v": "2.000", "t": "2024-01-15T01:00Z"}]"#, ""),
    ("{\"ts\": 1705276800, \"v\": 1}\n{\"ts\": 1705280400, \"v\": 2}\n{\"ts\": 1705284000, \"v\": NaN}", ""),
    (
        r#"{"count": 2, "a": {"b": [{"id": "x", "prices": [{"from": "2024-01-15T00:00Z", "price": {"net": 1, "gross": 3}},
        {"from": "2024-01-15T01:00Z", "price": {"net": 2, "gross": 4}}]}]}}"#,
        "--column net",
    ),
    (r#"[{"date": "2024-01-15", "total": 3, "hours": [{"time": "00:00", "v": 1}, {"time": "01:00", "v": 2}]}]"#, ""),
    (r#"{"series": [[1705276800000, 1], [1705280400000, 2], [1705284000000, null]]}"#, ""),
    (r#"{"unix_seconds": [1705276800, 1705280400], "price": [1, 2], "unit": "EUR/MWh"}"#, ""),
    (
        r#"{"time": [1705276800, 1705280400], "kinds": [{"name": "sun", "data": [7, 8]}, {"name": "load", "data": [1, 2]}]}"#,
        "--column data --where name=load",
    ),
    (
        r#"{"columns": ["a", "b"], "index": ["2024-01-15 00:00", "2024-01-15 01:00"], "data": [[1, 5], [2, 6]]}"#,
        "--column a",
    ),
    (r#"{"a": {"1705276800000": 1, "1705280400000": 2}, "b": {"1705276800000": 5, "1705280400000": 6}}"#, "--column a"),
    (r#"{"time": {"0": "2024-01-15 00:00", "1": "2024-01-15 01:00"}, "v": {"0": 1, "1": 2}}"#, ""),
    (r#"{"timezone": "Asia/Tokyo", "hourly": {"time": ["2024-01-15T09:00", "2024-01-15T10:00"], "v": [1, 2]}}"#, ""),
];

#[test]
fn json_in_many_shapes() {
    for (text, flags) in JSON {
        assert_series(load(text, flags).map_err(|error| format!("{text}: {error}")), START, &one_to(2));
    }
    assert_series(load(format!("// meter\n{}", JSON[0].0), ""), START, &one_to(2));
    let named = r#"[{"t": 1705276800, "NaN_free": 1, "x": NaN}, {"t": 1705280400, "NaN_free": 2, "x": -Infinity}]"#;
    assert_series(load(named, "--column NaN_free"), START, &one_to(2));
    assert_noted(load(JSON[5].0, ""), "unit: EUR/MWh");
    assert_refused(load(JSON[8].0, ""), &["--sheet a or --sheet b"]);
    assert_series(load(format!("[2024]\n{TWO_HOURS}"), ""), START, &one_to(2));
}

pub fn zip(entries: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in entries {
        archive.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn archives_hold_one_series_or_ask_which() {
    let (early, late) = (TWO_HOURS.as_bytes(), gzip(b"time,load\n2024-01-15 02:00,3\n2024-01-15 03:00,4\n"));
    let download =
        zip(&[("b.csv.gz", &late), ("terms.pdf", b"%PDF"), ("__MACOSX/._a.csv", b"\0\x05"), ("a.csv", early)]);
    assert_series(load(download, ""), START, &one_to(4));
    let meters = zip(&[("north.csv", early), ("south.csv", early)]);
    assert_refused(load(&meters, "--duplicates mean"), &["--sheet north.csv or --sheet south.csv"]);
    assert_series(load(&meters, "--sheet south.csv"), START, &one_to(2));
    assert_noted(load(zip(&[("a.xlsx", &workbook(&["Data"]))]), ""), "24 values");
    let broken = zip(&[("a.csv", early), ("b.csv", b"\0\x01binary")]);
    assert_refused(load(&broken, ""), &["b.csv"]);
    assert_series(load(&broken, "--sheet a.csv"), START, &one_to(2));
    assert_refused(load((0..4).fold(early.to_vec(), |bytes, _| gzip(&bytes)), ""), &["3 levels"]);
}

/// The content of an ods file with a sheet for each of `days`.
pub fn ods_content(days: &[u32]) -> String {
    let text =
        |text| format!("<table:table-cell office:value-type='string'><text:p>{text}</text:p></table:table-cell>");
    let row = |day: u32, hour: u32| {
        format!(
            "<table:table-row><table:table-cell office:value-type='date' office:date-value='2024-01-{day}'/>\
             <table:table-cell office:value-type='time' office:time-value='PT{hour:02}H00M00S'/>\
             <table:table-cell office:value-type='float' office:value='{}'/>\
             <table:table-cell table:number-columns-repeated='1000'/></table:table-row>",
            24 * (day - 15) + hour + 1
        )
    };
    let sheet = |&day: &u32| {
        let (header, rows) = (["Date", "Time", "kW"].map(text).concat(), (0..24).map(|hour| row(day, hour)));
        let rows: String = rows.collect();
        format!("<table:table table:name='Day {day}'><table:table-row>{header}</table:table-row>{rows}</table:table>")
    };
    format!(
        "<office:document-content xmlns:office='o' xmlns:table='t' xmlns:text='x'>{}</office:document-content>",
        days.iter().map(sheet).collect::<String>()
    )
}

pub fn ods(content: &[u8]) -> Vec<u8> {
    let kind = b"application/vnd.oasis.opendocument.spreadsheet";
    zip(&[("mimetype", kind), ("META-INF/manifest.xml", b"<manifest/>"), ("content.xml", content)])
}

#[test]
fn the_sheets_of_an_ods_file_follow_each_other() {
    let content = ods_content(&[16, 15, 17]);
    assert_series(load(ods(content.as_bytes()), ""), START, &one_to(72));
    assert_series(load(ods(content.as_bytes()), "--sheet day 15 --sheet day 16"), START, &one_to(48));
    let repeated = content.replace("<table:table-row>", "<table:table-row table:number-rows-repeated='1000000'>");
    assert_refused(load(ods(repeated.as_bytes()), ""), &["20000000 cells"]);
}

/// The fewest BIFF8 records that make a workbook: a header, and two hours as serial numbers.
pub fn xls() -> Vec<u8> {
    let record = |kind: u16, body: &[u8]| [&kind.to_le_bytes()[..], &(body.len() as u16).to_le_bytes(), body].concat();
    let begin = |part: u8| record(0x809, &[0, 6, part, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]);
    let label =
        |column: u8, text: &[u8]| record(0x204, &[&[0, 0, column, 0, 0, 0, text.len() as u8, 0, 0], text].concat());
    let number = |row: u8, column: u8, value: f64| {
        record(0x203, &[&[row, 0, column, 0, 0, 0], &value.to_le_bytes()[..]].concat())
    };
    let globals =
        |sheet_at: u8| [begin(5), record(0x85, &[sheet_at, 0, 0, 0, 0, 0, 1, 0, b'A']), record(0xa, &[])].concat();
    let cells = [number(1, 0, 45306.0), number(1, 1, 1.0), number(2, 0, 45306.0 + 1.0 / 24.0), number(2, 1, 2.0)];
    let sheet = [begin(0x10), label(0, b"Time"), label(1, b"kW"), cells.concat(), record(0xa, &[])];
    let mut file = cfb::CompoundFile::create_with_version(cfb::Version::V3, Cursor::new(Vec::new())).unwrap();
    file.create_stream("Workbook")
        .unwrap()
        .write_all(&[globals(globals(0).len() as u8), sheet.concat()].concat())
        .unwrap();
    file.into_inner().into_inner()
}

#[test]
fn an_xls_workbook() {
    assert_series(load(xls(), ""), START, &one_to(2));
}
