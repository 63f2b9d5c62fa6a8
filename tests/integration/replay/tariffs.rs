//! Bills against an independent calculation, rates from the Utility Rate Database, and what a device is worth.

use std::collections::BTreeMap;

use chrono::{DateTime, Datelike, TimeDelta, Timelike, Utc};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use super::{Case, battery, column, swinging};
use crate::support::{assert_close, assert_mentions};

/// Five weeks from here touch three months.
const START: &str = "2024-01-29T00:00:00Z";
const HOURS: usize = 35 * 24;

fn time(hour: usize) -> DateTime<Utc> {
    START.parse::<DateTime<Utc>>().unwrap() + TimeDelta::hours(hour as i64)
}

struct Tariff {
    /// Off peak, on weekday afternoons, and on 14 February.
    prices: [f64; 3],
    export: f64,
    fixed: f64,
    tier: (f64, f64),
    /// In January, and later.
    peak_prices: [f64; 2],
    interval: usize,
    minimum: f64,
    ratchet: f64,
    daily: f64,
}

impl Tariff {
    fn random(random: &mut ChaCha8Rng) -> Self {
        let mut number = |low: f64, high: f64| random.random_range(low..high);
        Self {
            prices: [number(0.1, 0.2), number(0.2, 0.4), number(0.05, 0.1)],
            export: number(0.0, 0.04),
            fixed: number(0.0, 50.0),
            tier: (number(1e3, 4e4), number(-0.02, 0.1)),
            peak_prices: [number(1.0, 15.0), number(1.0, 15.0)],
            interval: number(1.0, 4.99) as usize,
            minimum: number(0.0, 150.0),
            ratchet: number(0.5, 1.0),
            daily: number(0.0, 0.5),
        }
    }

    fn keys(&self) -> Value {
        let afternoon = |value: f64| json!({"days": "weekdays", "from": "12:00", "to": "18:00", "value": value});
        json!({
            "import_price": {"default": self.prices[0], "periods": [afternoon(self.prices[1]), {"dates": "02-14", "value": self.prices[2]}]},
            "export_price": self.export, "fixed_per_month": self.fixed, "emissions": 0.4,
            "import_tiers": [{"above": self.tier.0, "price": self.tier.1}],
            "peak_charges": [
                {
                    "price": {"default": self.peak_prices[1], "periods": [{"months": 1, "value": self.peak_prices[0]}]},
                    "interval_minutes": 60 * self.interval, "minimum": self.minimum, "ratchet": {"share": self.ratchet, "months": 1},
                },
                {"name": "daily", "price": self.daily, "period": "day", "active": {"default": 0, "periods": [afternoon(1.0)]}},
            ],
        })
    }

    fn bills(&self, purchases: &[f64]) -> Vec<f64> {
        let is_afternoon = |at: DateTime<Utc>| at.weekday().number_from_monday() <= 5 && (12..18).contains(&at.hour());
        let mut months: BTreeMap<u32, Vec<(DateTime<Utc>, f64)>> = BTreeMap::new();
        purchases.iter().enumerate().for_each(|(t, &x)| months.entry(time(t).month()).or_default().push((time(t), x)));
        let mut last_peak = 0.0;
        let bill = |(month, hours): (u32, Vec<(DateTime<Utc>, f64)>)| {
            let price = |at: DateTime<Utc>| {
                self.prices[if (at.month(), at.day()) == (2, 14) { 2 } else { is_afternoon(at).into() }]
            };
            let energy: f64 = hours.iter().map(|&(at, x)| x * if x > 0.0 { price(at) } else { self.export }).sum();
            let beyond = (hours.iter().map(|x| x.1.max(0.0)).sum::<f64>() - self.tier.0).max(0.0);
            let means = hours.chunks(self.interval).map(|x| x.iter().map(|x| x.1).sum::<f64>() / self.interval as f64);
            let peak = means.fold(0.0, f64::max);
            let billed = peak.max(self.minimum).max(self.ratchet * std::mem::replace(&mut last_peak, peak));
            let days =
                hours.chunks(24).map(|day| day.iter().filter(|x| is_afternoon(x.0)).fold(0.0, |most, x| x.1.max(most)));
            self.fixed
                + energy
                + self.tier.1 * beyond
                + self.peak_prices[usize::from(month > 1)] * billed
                + self.daily * days.sum::<f64>()
        };
        months.into_iter().map(bill).collect()
    }
}

#[test]
fn random_tariffs_bill_as_an_independent_calculation_does() {
    let mut random = ChaCha8Rng::seed_from_u64(0);
    for case in 0..8 {
        let tariff = Tariff::random(&mut random);
        let demand =
            (0..HOURS).map(|t| random.random_range(-30.0..if time(t).month() == 1 { 220.0 } else { 140.0 })).collect();
        let site = json!({"name": "site", "demand": column("load"), "batteries": [battery()], "tariff": tariff.keys()});
        let study =
            Case::starting(START, json!({"method": {"name": "exact"}, "microgrids": [site]}), &[("load", demand)]);
        let results = study.replay(&[
            "--forecast",
            ["perfect", "persistence"][case % 2],
            "--commit-slots",
            ["24", "5"][case / 2 % 2],
        ]);
        let item = |key: &str| [0, 1, 2].map(|month| results.figure(&format!("/bills/totals/{month}/{key}")));
        let (purchases, paid) =
            (results.microgrid("site", "purchase"), [0, 1, 2].map(|m| item("total")[m] - item("wear")[m]));
        assert_close(&paid, &tariff.bills(&purchases), 1e-6);
        let bare = [0, 1, 2].map(|month| results.figure(&format!("/baselines/no-devices/bills/{month}/total")));
        assert_close(&bare, &tariff.bills(&results.microgrid("site", "demand")), 1e-6);
        assert_close(
            &[results.figure("/totals/emissions")],
            &[0.4 * purchases.iter().map(|x| x.max(0.0)).sum::<f64>()],
            1e-6,
        );
        assert!(
            case % 2 == 1 || paid.iter().sum::<f64>() < bare.iter().sum(),
            "the battery loses money in case {case}"
        );
    }
}

fn rate() -> Value {
    let day = |period: usize| Vec::from_iter((0..24).map(|hour| if (16..20).contains(&hour) { period } else { 0 }));
    let tiers = |rate: f64| json!([{"rate": rate, "adj": 0.01, "max": 500, "unit": "kWh"}, {"rate": rate + 0.04, "unit": "kWh"}]);
    json!({
        "name": "General service", "energyratestructure": [tiers(0.08), tiers(0.2)],
        "energyweekdayschedule": vec![day(1); 12], "energyweekendschedule": vec![day(0); 12],
        "demandratestructure": [[{"rate": 0}], [{"rate": "3.5"}]],
        "demandweekdayschedule": vec![day(1); 12], "demandweekendschedule": vec![day(0); 12],
        "flatdemandstructure": [[{"rate": 9}], [{"rate": 6}]], "flatdemandmonths": [1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0],
        "fixedchargefirstmeter": 20, "fixedchargeunits": "$/month", "demandratchetpercentage": vec![0; 12], "mincharge": 0,
    })
}

fn on_rate(rate: &Value) -> Case {
    let site = json!({"name": "site", "demand": column("load"), "tariff": {"urdb": "rate.json"}});
    let demand = (0..24).map(|hour| [30.0, 50.0, 40.0][usize::from(hour == 9) + 2 * usize::from(hour == 17)]).collect();
    let case = Case::new(json!({"method": {"name": "exact"}, "microgrids": [site]}), &[("load", demand)]);
    case.0.write("rate.json", format!("\u{feff}{:#}", json!({"items": [rate]})));
    case
}

#[test]
fn a_rate_from_the_database_is_billed_in_every_part() {
    let results = on_rate(&rate()).replay(&[]);
    let bill = 620.0 * 0.09 + 130.0 * 0.21 + 250.0 * 0.03 + 40.0 * 3.5 + 50.0 * 6.0 + 20.0;
    assert_close(&[results.figure("/total_cost")], &[bill], 1e-9);
    assert_mentions(&results.summary["inputs"].to_string(), &["rate.json"]);
}

#[test]
fn a_field_of_a_rate_that_is_not_modelled_is_refused_by_name() {
    let faults = [
        ("mincharge", json!(15)),
        ("coincidentratestructure", json!([[{"rate": 2}]])),
        ("demandratchetpercentage", json!(vec![0.8; 12])),
        ("fixedchargeunits", json!("$/day")),
        ("dgrules", json!("Net Metering")),
        ("flatdemandstructure", json!([[{"rate": 0, "max": 10}, {"rate": 7}]])),
        ("flatdemandmonths", json!(vec![2; 12])),
        ("energyweekendschedule", json!([[0]])),
        ("energyratestructure", json!([[]])),
    ];
    for (key, value) in faults {
        let mut rate = rate();
        rate[key] = value;
        assert_mentions(on_rate(&rate).run(&[]).refusal(), &["microgrids.site.tariff.urdb", key]);
    }
}

#[test]
fn a_size_scales_a_device_and_its_worth_is_an_annuity() {
    let roof =
        json!({"name": "roof", "available": column("sun"), "size": 2.5, "cost_capital": 4000, "lifetime_years": 20});
    let site = json!({"name": "site", "demand": 500, "renewables": [roof], "tariff": {"import_price": 0.2}});
    let scenario = json!({"method": {"name": "exact"}, "economics": {"discount_rate": 0.05}, "microgrids": [site]});
    let case = Case::new(scenario, &[("sun", swinging(48, 4.0))]);
    let results = case.replay(&[]);
    let yearly = 0.2 * 2.5 * swinging(48, 4.0).iter().sum::<f64>() * 365.0 / 2.0;
    let present: f64 = (1..=20).map(|year| yearly / 1.05_f64.powi(year)).sum();
    let worth = ["net_present_value", "payback_years"]
        .map(|key| results.figure(&format!("/microgrids/site/investments/roof/{key}")));
    assert_close(&worth, &[present - 1e4, 1e4 / yearly], 1e-2);
    let report = case.0.read("out/report.html");
    assert_mentions(&report, &["Net present value", "Saved by the devices", "Duration curve"]);
    assert!(!report.contains("Nash gap"));
}
