use proptest::prelude::*;

use super::calendar::{wall_text, zone_in_header};
use super::number::{self, Decimal};
use super::stamp::{DateOrder, Dialect, Stamp};
use super::unit::{Measure, Unit};
use crate::series::Zone;
use crate::series::tests::seeded;

fn in_utc(text: &str) -> Option<String> {
    let moment = Stamp::parse(text, Dialect { order: DateOrder::Dmy, dash_is_range: false })?.from;
    let offset = moment.offset.map_or(Ok(0), |offset| offset.seconds(Zone::default(), 0)).ok()?;
    Some(wall_text(moment.day? + moment.clock? - offset))
}

#[test]
fn one_time_in_many_spellings() {
    let spellings = "2024-03-05 14:30|2024-03-05T14:30:00Z|2024-03-05T15:30:00+01:00|2024-03-05 09:30:00-0500|\
        2024-03-05 20:00+05:30|2024-03-05 15:30:00+01|2024-03-05 14:29:59.9999999|2024/3/5 14:30|5.3.2024 14:30|\
        05.03.24, 14:30 Uhr|5.3.2024 klo 14.30|05/03/2024 2:30 PM|05/03/2024 2:30:00 p. m.|05-MAR-2024 14:30|\
        05MAR2024:14:30:00|5 März 2024 14:30|5. Mär. 2024 14:30|5 mars 2024 à 14h30|5 de marzo de 2024 14:30|\
        March 5th, 2024 at 2:30pm|Tue, 05 Mar 2024 14:30:00 GMT|Tue Mar 05 2024 15:30:00 GMT+0100 (Central Europe)|\
        20240305T143000Z|20240305:1430|2024年3月5日 14時30分|14:30 05/03/2024|05/03/2024 15:30 (CET)|\
        2024-03-05 6:30 a.m. PST|2024-03-05T15:30+01:00[Europe/Berlin]|05.03.2024 14:30 - 05.03.2024 14:45|\
        2024-03-05T14:30Z/2024-03-05T15:30Z|2024-03-05 15:30 UTC+1|2024. 03. 05. 14:30|5/3/2024 2:30\u{202f}PM";
    for text in spellings.split('|') {
        assert_eq!(in_utc(text).as_deref(), Some("2024-03-05 14:30"), "{text}");
    }
}

#[test]
fn midnight_and_noon() {
    for (clock, expected) in
        [("12:00 AM", "05 00:00"), ("12:00 PM", "05 12:00"), ("12 a.m.", "05 00:00"), ("24:00", "06 00:00")]
    {
        assert_eq!(in_utc(&format!("2024-03-05 {clock}")), Some(format!("2024-03-{expected}")));
    }
}

#[test]
fn other_things_are_not_times() {
    let others = "12.5|1.234.567|20240305|2024-02-30 10:00|2024-03-05 24:01|2024-03-05 10:60|2024-03-05 13:00 AM|\
        2024-03-05 10:00 XYZ|2024-03-05 10:00 UPDATE|0024-03-05 10:00|192.168.1.1|NSW1|-5|2024-03-05 10:00+25:00";
    for text in others.split('|') {
        assert_eq!(Stamp::guess(text), None, "{text}");
    }
}

#[test]
fn numbers_keep_to_their_decimal_mark() {
    let cases = [
        ("1,234.5", Some(1234.5), None),
        ("1.234,5", None, Some(1234.5)),
        ("1.234", Some(1.234), Some(1234.0)),
        ("0,234", None, Some(0.234)),
        ("1234.567", Some(1234.567), None),
        ("1\u{a0}234,5", None, Some(1234.5)),
        ("1'234.5", Some(1234.5), None),
        ("12,34,567", Some(1_234_567.0), None),
        ("−1,5E+03", None, Some(-1500.0)),
        ("(12)", Some(-12.0), Some(-12.0)),
        ("12-", Some(-12.0), Some(-12.0)),
        ("-$0.08", Some(-0.08), None),
        ("1.5e3", Some(1500.0), None),
        ("－１，２３４．５", Some(-1234.5), None),
        ("1 2", None, None),
        ("--5", None, None),
        ("inf", None, None),
    ];
    for (text, point, comma) in cases {
        assert_eq!(
            (number::parse(text, Decimal::Point), number::parse(text, Decimal::Comma)),
            (point, comma),
            "{text}"
        );
    }
}

#[test]
fn units_in_headers() {
    let cases = [
        ("Load [MW] - area", Some(Measure::Watts(1e6))),
        ("load_kw", Some(Measure::Watts(1e3))),
        ("GrossConsumptionMWh", Some(Measure::WattHours(1e6))),
        ("KWH/hh (per half hour)", Some(Measure::WattHours(1e3))),
        ("Verbrauch in W", Some(Measure::Watts(1.0))),
        ("Use (MWh/h)", Some(Measure::Watts(1e6))),
        ("PV 500 kW (kWh)", Some(Measure::WattHours(1e3))),
        ("実績(万kW)", Some(Measure::Watts(1e7))),
        ("Day-ahead [EUR/MWh]", Some(Measure::Price(1e-6))),
        ("LBMP ($/MWHr)", Some(Measure::Price(1e-6))),
        ("price_eur_per_kwh", Some(Measure::Price(1e-3))),
        ("Tarif ct/kWh", Some(Measure::Price(0.01 / 1e3))),
        ("Import/Export kWh", Some(Measure::WattHours(1e3))),
        ("kW/kWp", Some(Measure::Ratio)),
        ("gCO2/kWh", Some(Measure::Other)),
        ("Irradiance (W/m2)", Some(Measure::Other)),
        ("Usage (real energy in kilowatt-hours)", Some(Measure::WattHours(1e3))),
        ("Zone W", None),
        ("PV (500 kW)", None),
        ("somewhat", None),
    ];
    for (header, expected) in cases {
        let found: Vec<Measure> = Unit::all_in(header).iter().map(|unit| unit.measure).collect();
        assert_eq!(found, Vec::from_iter(expected), "{header}");
    }
}

#[test]
fn a_unit_survives_being_written_and_read() {
    for text in ["W", "kw", "MWh", "万kW", "EUR/MWh", "$/kWh", "ct/kWh", "MWh/h", "pu", "%"] {
        let unit = Unit::try_from(text.to_owned()).unwrap();
        assert_eq!(unit.to_string().try_into(), Ok(unit));
    }
    assert!(Unit::try_from("furlongs".to_owned()).unwrap_err().contains("kWh"));
}

#[test]
fn zones_in_headers() {
    let cases = [
        ("HourUTC", Some("UTC")),
        ("GMTIntervalEnd", Some("UTC")),
        ("Time (UTC+10:00)", Some("+10:00")),
        ("MTU (CET/CEST)", Some("Europe/Brussels")),
        ("Hour ending (EST)", Some("-05:00")),
        ("Time of latest test", None),
    ];
    for (header, expected) in cases {
        assert_eq!(zone_in_header(header).map(|zone| zone.to_string()).as_deref(), expected, "{header}");
    }
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn a_stored_number_reads_back_in_one_way_only(number in prop_oneof![-1e9..1e9_f64, (0..1_000_000).prop_map(|n| f64::from(n) / 1e3)]) {
        let text = number::unmistakable(number);
        prop_assert_eq!(number::parse(&text, Decimal::Point), Some(number));
        prop_assert!(number::parse(&text, Decimal::Comma).is_none_or(|other| other == number));
    }

    #[test]
    fn whatever_reads_as_a_stamp_has_a_day_or_a_time(text in "([0-9]{1,4}|[-/.:+ ,TZ()−年]|AM|CET|Mar|é){0,16}") {
        if let Some(stamp) = Stamp::guess(&text) {
            prop_assert!(stamp.from.day.is_some() || stamp.from.clock.is_some());
        }
    }
}
