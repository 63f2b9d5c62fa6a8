//! Random series that chrono writes out must read back, and damaged files must not panic.

use chrono::DateTime;
use chrono_tz::Tz;
use proptest::prelude::*;
use proptest::sample::{Index, select};

use super::downloads::{JSON, green_button, gzip, nem12, ods, ods_content, xls, zip};
use super::formats::{workbook, written};
use super::*;
use crate::study::frames::Format;

/// Zones, each with an instant at which its clocks change.
const CHANGES: [(Tz, i64); 7] = [
    (Tz::Europe__Berlin, 1_729_990_800),
    (Tz::Europe__Berlin, 1_711_846_800),
    (Tz::America__New_York, 1_730_613_600),
    (Tz::America__New_York, 1_710_054_000),
    (Tz::Australia__Adelaide, 1_712_421_000),
    (Tz::America__Santiago, 1_712_458_800),
    (Tz::America__Santiago, 1_725_768_000),
];

/// Patterns for chrono, where `|` parts two columns, with the order of their dates.
const PATTERNS: [(&str, &str); 7] = [
    ("%Y-%m-%dT%H:%M:%S%:z", "ymd"),
    ("%Y-%m-%d %H:%M", "ymd"),
    ("%d.%m.%y %H:%M", "dmy"),
    ("%-m/%-d/%Y %-I:%M:%S %p", "mdy"),
    ("%d-%b-%Y|%H:%M", "dmy"),
    ("%a %d %B %Y %H:%M %z", "dmy"),
    ("%s", "ymd"),
];

#[derive(Clone, Debug)]
struct Export {
    text: String,
    flags: String,
    start: i64,
    step: i64,
    powers: Vec<f64>,
}

prop_compose! {
    fn export()(
        (zone, change) in select(&CHANGES[..]),
        (pattern, order) in select(&PATTERNS[..]),
        step in select(&[300_i64, 900, 1800, 3600][..]),
        (hours_before, hours_after) in (3..30_i64, 3..30_i64),
        separator in select(&[",", ";", "\t"][..]),
        [ends, backwards, energy, comma, titled] in any::<[bool; 5]>(),
        seed in 1..1000_i64,
    ) -> Export {
        let start = change - 3600 * hours_before;
        let count = (hours_before + hours_after) * 3600 / step;
        let powers: Vec<f64> = (0..count).map(|index| ((index + seed).pow(2) % 997 * 3 - 300) as f64).collect();
        let row = |(index, power): (i64, &f64)| {
            let time = DateTime::from_timestamp(start + (index + i64::from(ends)) * step, 0).unwrap();
            let value = format!("{:.2}", if energy { power * step as f64 / 3600.0 } else { *power });
            let value = if comma { format!("\"{}\"", value.replace('.', ",")) } else { value };
            format!("{}|{value}", time.with_timezone(&zone).format(pattern))
        };
        let mut rows: Vec<String> = (0..).zip(&powers).map(row).collect();
        if backwards {
            rows.reverse();
        }
        let header = format!(
            "{}{}time{}|load [{}]",
            if titled { "Load of the works\nCreated|2024-12-01 10:00\n\n" } else { "" },
            if pattern.contains('|') { "date|" } else { "" },
            if ends { " (end)" } else { "" },
            if energy { "kWh" } else { "kW" },
        );
        let text = lines(&header, rows, |row, _| row).replace('|', separator);
        Export { text, flags: format!("--time-zone {zone} --date-order {order}"), start, step, powers }
    }
}

const SPLINTERS: &str = ",|;|\t|\n|\r|\"|-|.|:|/| |0|9|24|60|99999999999|1e308|é|年|\u{feff}|#|+14:00|PM|CST|kWh|\
    time|hour|period|total|2199-12-31|01/02/03|00:00|N/A|(|[|=|{|]|<|&";
const OPTIONS: &str = "|--column load|--column #1|--stamps end|--duplicates mean|--cumulative|--unit MWh|--where #1=1|\
    --step-minutes 7|--start 2024-01-01|--start 2024-01-01 --step-minutes 15|--time-column #1|--decimal comma|\
    --year 2024|--year 2023 --align weekday|--column #2 --column #4|--where #2=1 --where #2=2|--column E1|--column received";

fn other_layouts() -> Vec<String> {
    vec![
        lines("Date,Hour,load", 1..=25, |hour, _| format!("2024-10-27,{hour},{hour}")),
        lines("Year,Month,Day,Period,load", 1..=46, |period, _| format!("2024,3,31,{period},1.5")),
        lines("Date,Hour,Interval,load", 0..96, |at, _| format!("2024-03-30,{},{},5", at / 4 + 1, at % 4 + 1)),
        lines("From;To;load", 0..5, |hour, _| format!("27.10.2024 0{hour}:00;27.10.2024 0{}:00;1,5", hour + 1)),
        lines(&format!("Name,Date,{}", joined(1..=24)), 26..29, |day, _| {
            format!("load,2024-10-{day},{}", joined(1..=24))
        }),
        "Site 01/15/2024,00:00,00:30,01:00\nload,1,2,3\n".into(),
        "day,load\n2024-01-01,1\n2024-02-01,2\n".into(),
        "load\n1\n2\n".into(),
        lines("# time in UTC\ntime,load [J]", 22..=24, |hour, _| format!("02/28 {hour}:00,{hour}")),
    ]
}

fn downloads() -> Vec<String> {
    JSON.iter().map(|(text, _)| (*text).to_owned()).chain([nem12(), nem12(), green_button(), green_button()]).collect()
}

type Wrapper = fn(&[u8]) -> Vec<u8>;

/// Damage inside an archive gets past its checksum.
const WRAPPERS: [Wrapper; 3] = [<[u8]>::to_vec, gzip, |bytes| zip(&[("a", bytes), ("b", bytes)])];

fn edits() -> impl Strategy<Value = Vec<(Index, usize, Vec<u8>)>> {
    let inserted = prop_oneof![
        9 => select(SPLINTERS.split('|').map(Vec::from).collect::<Vec<Vec<u8>>>()),
        1 => prop::collection::vec(any::<u8>(), 0..3),
    ];
    prop::collection::vec((any::<Index>(), 0..4_usize, inserted), 0..5)
}

fn damaged(mut bytes: Vec<u8>, edits: &[(Index, usize, Vec<u8>)]) -> Vec<u8> {
    for (place, removed, inserted) in edits {
        let at = place.index(bytes.len() + 1);
        bytes.splice(at..bytes.len().min(at + removed), inserted.iter().copied());
    }
    bytes
}

fn assert_sound(read: Result<Preview, String>) {
    match read {
        Ok(Preview { slots, .. }) => {
            assert!(slots[0].mean.is_finite() && slots[slots.len() - 1].mean.is_finite());
            assert!(slots.is_sorted_by(|one, next| one.start < next.start));
        }
        Err(message) => assert!(message.len() < 10_000),
    }
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn an_export_reads_back(export in export()) {
        let slots = load(&export.text, &format!("{} --slot-minutes {}", export.flags, export.step / 60)).unwrap().slots;
        prop_assert_eq!((slots[0].start, slots.len()), (export.start, export.powers.len()));
        prop_assert!(slots.iter().zip(&export.powers).all(|(slot, power)| (slot.mean - power).abs() < 1e-9));
    }

    #[test]
    fn any_slot_length_conserves_energy(export in export(), minutes in prop_oneof![1..200_i64, select(&[90_i64, 120, 360, 1440][..])]) {
        let slots = load(&export.text, &format!("{} --slot-minutes {minutes}", export.flags)).unwrap().slots;
        let end = export.start + export.step * export.powers.len() as i64;
        let ends = slots.iter().skip(1).map(|next| next.start).chain([end]);
        let energy: f64 = slots.iter().zip(ends).map(|(slot, end)| slot.mean * (end - slot.start.max(export.start)) as f64).sum();
        let expected = export.powers.iter().sum::<f64>() * export.step as f64;
        prop_assert!((energy - expected).abs() < 1e-3, "{energy} is not {expected}");
    }

    #[test]
    fn damaged_text_never_panics(
        text in prop_oneof![1 => export().prop_map(|export| export.text), 3 => select(other_layouts()), 3 => select(downloads())],
        edits in edits(),
        wrapper in prop_oneof![4 => Just(0), 1 => 1..WRAPPERS.len()],
        options in select(OPTIONS.split('|').collect::<Vec<_>>()),
        zone in select(&["UTC", "Europe/Berlin", "Australia/Lord_Howe", "Pacific/Apia"][..]),
        minutes in select(&[50, 60, 90, 1440][..]),
    ) {
        assert_sound(load(WRAPPERS[wrapper](&damaged(text.into_bytes(), &edits)), &format!("{options} --time-zone {zone} --slot-minutes {minutes}")));
    }

    #[test]
    fn a_damaged_ods_sheet_never_panics(edits in edits()) {
        assert_sound(load(ods(&damaged(ods_content(&[15]).into_bytes(), &edits)), ""));
    }

    #[test]
    fn damaged_binary_files_never_panic(
        mut bytes in select(vec![
            workbook(&["Data"]), written(Format::Parquet), xls(), ods(ods_content(&[15]).as_bytes()),
            gzip(nem12().as_bytes()), zip(&[("a", nem12().as_bytes())]),
        ]).no_shrink(),
        flips in prop::collection::vec((any::<Index>(), any::<u8>()), 1..4),
    ) {
        for (place, byte) in flips {
            *place.get_mut(&mut bytes) = byte;
        }
        assert_sound(load(bytes, "--column #3"));
    }
}
