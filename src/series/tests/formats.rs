//! Encodings, workbooks and Parquet; and the tables that studies write.

use std::io::{Cursor, Write};

use rust_xlsxwriter::{ExcelDateTime, Workbook};

use super::*;
use crate::study::frames::{Column, Format, TableWriter};
use crate::text::{decode, guess};

const START: &str = "2024-01-15T00:00";

#[test]
fn every_encoding_gives_the_same_text() {
    let text = "Zeit;Zählerstand für Wärme\r\n15.01.2024 00:00;1\r\n";
    let little = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>();
    let big = |text: &str| text.encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<u8>>();
    let (marked, legacy) = (format!("\u{feff}{text}"), encoding_rs::WINDOWS_1252.encode(text).0.to_vec());
    for bytes in [little(&marked), big(&marked), marked.clone().into_bytes(), legacy] {
        assert_eq!(decode(&bytes, guess(&bytes, None)).unwrap().0, text.replace('\r', ""));
    }
    let unmarked = little("t,v\n2024-01-15 00:00,1\n2024-01-15 01:00,2\n");
    assert_refused(load(&unmarked, ""), &["line 1", "--encoding utf-16le"]);
    assert_series(load(&unmarked, "--encoding utf-16le"), START, &one_to(2));
}

#[test]
fn the_time_zone_helps_to_tell_the_code_page() {
    for (encoding, name, zone) in [
        (encoding_rs::SHIFT_JIS, "需要", "Asia/Tokyo"),
        (encoding_rs::WINDOWS_1250, "Zużycie", "Europe/Warsaw"),
        (encoding_rs::GBK, "负荷", "Asia/Shanghai"),
    ] {
        let text = format!("t,x,{name}\n2024-01-15 00:00Z,0,1\n2024-01-15 01:00Z,0,2\n");
        assert_series(
            load(encoding.encode(&text).0, &format!("--column {name} --time-zone {zone}")),
            START,
            &one_to(2),
        );
    }
}

#[test]
fn a_code_page_that_is_guessed_wrongly_is_named_as_a_cause() {
    let bytes = encoding_rs::MACINTOSH.encode("t,x,Wärme\n2024-01-15 00:00,0,1\n2024-01-15 01:00,0,2\n").0;
    assert_refused(load(&bytes, "--column Wärme"), &["--encoding"]);
    assert_series(load(&bytes, "--column Wärme --encoding macintosh"), START, &one_to(2));
}

pub fn workbook(sheets: &[&str]) -> Vec<u8> {
    let mut workbook = Workbook::new();
    workbook.add_worksheet().write(0, 0, "About this export").unwrap();
    let [date, clock] = ["dd/mm/yyyy", "[h]:mm"].map(|pattern| rust_xlsxwriter::Format::new().set_num_format(pattern));
    for name in sheets {
        let sheet = workbook.add_worksheet().set_name(*name).unwrap();
        sheet.write(0, 0, "Metered load").unwrap().write_row(2, 1, ["Date", "Hour ending", "kW"]).unwrap();
        for hour in 1..=24 {
            sheet.write_with_format(2 + hour, 1, ExcelDateTime::from_ymd(2024, 1, 15).unwrap(), &date).unwrap();
            sheet.write_with_format(2 + hour, 2, f64::from(hour) / 24.0, &clock).unwrap();
            sheet.write(2 + hour, 3, f64::from(hour) + 0.125).unwrap();
        }
    }
    workbook.save_to_buffer().unwrap()
}

#[test]
fn a_workbook_with_typed_dates_times_and_numbers() {
    let expected: Vec<f64> = one_to(24).iter().map(|hour| hour + 0.125).collect();
    assert_series(load(workbook(&["Data"]), ""), START, &expected);
    assert_refused(load(workbook(&["North", "South"]), ""), &["--sheet North or --sheet South"]);
    assert_series(load(workbook(&["North", "South"]), "--sheet south"), START, &expected);
}

#[test]
fn a_workbook_that_would_unpack_past_the_limit() {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    archive.start_file("xl/workbook.xml", zip::write::SimpleFileOptions::default()).unwrap();
    archive.write_all(b"<workbook/>").unwrap();
    let mut bytes = archive.finish().unwrap().into_inner();
    let directory = bytes.windows(4).position(|magic| magic == b"PK\x01\x02").unwrap();
    bytes[directory + 24..directory + 28].copy_from_slice(&(2_u32 << 30).to_le_bytes());
    assert_refused(load(bytes, ""), &["1 GiB"]);
}

pub fn written(format: Format) -> Vec<u8> {
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut writer = TableWriter::create(file.path(), format).unwrap();
    for (hours, names, powers) in [([0, 1], ["=1+1", "a,b"], [1.125, GAP]), ([2, 3], ["c", "-d"], [-2.0, 3.5])] {
        let times = Column::Time(hours.map(|hour| 1_705_276_800 + 3600 * hour).into());
        let (names, powers) = (Column::Text(names.into()), Column::Number(powers.into()));
        writer
            .append(&[("time", times), ("name", names), ("power", powers), ("round", Column::Integer(vec![7, 8]))])
            .unwrap();
    }
    writer.finish().unwrap();
    std::fs::read(file.path()).unwrap()
}

#[test]
fn a_csv_table_has_one_header_and_no_formulas() {
    let expected = "time,name,power,round\n2024-01-15T00:00:00Z,'=1+1,1.125,7\n2024-01-15T01:00:00Z,\"a,b\",,8\n\
        2024-01-15T02:00:00Z,c,-2.0,7\n2024-01-15T03:00:00Z,'-d,3.5,8\n";
    assert_eq!(String::from_utf8(written(Format::Csv)).unwrap(), expected);
}

#[test]
fn a_parquet_table_reads_back() {
    let bytes = written(Format::Parquet);
    assert_series(load(&bytes, "--column power --time-zone Asia/Tokyo"), START, &[1.125, GAP, -2.0, 3.5]);
    assert_series(load(&bytes, "--column round --where name==1+1 --step-minutes 60"), START, &[7.0]);
}

/// Written by pyarrow with `use_deprecated_int96_timestamps`: 1, 2 and 3 from midnight.
#[test]
fn int96_times_are_utc() {
    assert_series(load(include_bytes!("int96.parquet"), "--time-zone Asia/Tokyo"), START, &one_to(3));
}
