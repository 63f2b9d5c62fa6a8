//! A rate from OpenEI's Utility Rate Database, as the keys of a tariff.

use std::collections::BTreeMap;

use serde_json::{Map, Value, json};

use crate::fields::figure;

/// These change the bill, and have no key in a tariff.
const NOT_MODELLED: [&str; 7] = [
    "mincharge",
    "minmonthlycharge",
    "annualmincharge",
    "coincidentratestructure",
    "demandratchetpercentage",
    "lookbackmonths",
    "demandreactivepowercharge",
];
const REMEDY: &str = "take it out of the file, or write the tariff with its own keys";

/// The period of each hour: on weekdays and at weekends, by month.
type Schedule = [Vec<Vec<usize>>; 2];

struct Tier {
    max: Option<f64>,
    price: f64,
    sell: f64,
}

struct Rate {
    fields: Map<String, Value>,
    /// In one unit of the scenario's power.
    kilowatts: f64,
}

/// Adds the rate in `file` to a tariff's keys. An export price that they have stands.
pub fn expand(tariff: &mut Map<String, Value>, file: &Value, kilowatts: f64) -> Result<(), String> {
    let rate = match file["items"].as_array().map(Vec::as_slice) {
        Some([rate]) => rate,
        Some(rates) => return Err(format!("has {} rates in `items`; keep the one that applies", rates.len())),
        None => file,
    };
    let fields = rate.as_object().into_iter().flatten().map(|(key, value)| (key.to_lowercase(), value.clone()));
    let rate = Rate { fields: fields.filter(|(_, value)| !is_nothing(value) || value.is_array()).collect(), kilowatts };
    rate.check(tariff.contains_key("export_price"))?;
    let mut keys = rate.energy()?;
    keys["peak_charges"] = rate.peak_charges()?.into();
    keys["fixed_per_month"] = json!(rate.number("fixedchargefirstmeter")?.or(rate.number("fixedmonthlycharge")?));
    for (key, value) in keys.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null()) {
        if tariff.contains_key(key) && key != "export_price" {
            return Err(format!("takes the place of `{key}`; give only one of them"));
        }
        tariff.entry(key).or_insert_with(|| value.clone());
    }
    Ok(())
}

fn is_nothing(value: &Value) -> bool {
    match value {
        Value::Array(items) => items.iter().all(is_nothing),
        Value::Object(keys) => ["rate", "adj"].iter().filter_map(|key| keys.get(*key)).all(is_nothing),
        _ => value.is_null() || *value == false || *value == "" || number(value) == Some(0.0),
    }
}

fn number(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| value.as_str()?.trim().parse().ok())
}

impl Rate {
    fn get(&self, key: &str) -> &Value {
        self.fields.get(key).unwrap_or(&Value::Null)
    }

    fn number(&self, key: &str) -> Result<Option<f64>, String> {
        self.fields
            .get(key)
            .map(|value| number(value).ok_or_else(|| format!("has a `{key}` that is no number")))
            .transpose()
    }

    fn check(&self, has_export_price: bool) -> Result<(), String> {
        if let Some(key) = NOT_MODELLED.iter().find(|key| !is_nothing(self.get(key))) {
            return Err(format!("has `{key}`, which changes the bill and is not modelled; {REMEDY}"));
        }
        let units = [
            ("fixedchargeunits", "$/month", "fixedchargefirstmeter"),
            ("flatdemandunit", "kW", "flatdemandstructure"),
            ("demandrateunit", "kW", "demandratestructure"),
            ("demandunits", "kW", "flatdemandstructure"),
            ("demandunits", "kW", "demandratestructure"),
        ];
        for (key, unit, _) in units.into_iter().filter(|(_, _, charge)| !is_nothing(self.get(charge))) {
            if self.fields.get(key).is_some_and(|given| given != unit) {
                return Err(format!(
                    "has the `{key}` {}, and only {unit} is modelled; convert the charge to that",
                    self.get(key)
                ));
            }
        }
        let is_netted = self.get("dgrules").as_str().is_some_and(|rules| !rules.starts_with("Net Billing Inst"));
        if (is_netted || !is_nothing(self.get("usenetmetering"))) && !has_export_price {
            return Err("has `dgrules` or `usenetmetering`, but exports are billed slot by slot; give an `export_price` beside it".into());
        }
        if ["energyratestructure", "flatdemandstructure", "demandratestructure"]
            .iter()
            .all(|key| self.get(key).is_null())
        {
            return Err("has no `energyratestructure`; download one rate as JSON from the database's API".into());
        }
        Ok(())
    }

    /// By period; none if the field is absent.
    fn structure(&self, key: &str) -> Result<Vec<Vec<Tier>>, String> {
        let malformed = || format!("has a `{key}` that is no list of periods, each a list of tiers with a `rate`");
        let tier = |tier: &Value| {
            if tier.get("unit").is_some_and(|unit| unit != "kWh" && unit != "kW") && tier.get("max").is_some() {
                return Err(format!("has the `unit` {} in `{key}`, and only kWh is modelled; {REMEDY}", tier["unit"]));
            }
            let part =
                |key: &str| tier.get(key).filter(|x| !x.is_null()).map(|x| number(x).ok_or_else(malformed)).transpose();
            let price = |key: &str| part(key).map(|price| self.kilowatts * price.unwrap_or(0.0));
            let max = part("max")?.map(|max| max / self.kilowatts);
            Ok(Tier { max, price: price("rate")? + price("adj")?, sell: price("sell")? })
        };
        let period = |tiers: &Value| {
            let tiers = tiers.as_array().filter(|tiers| !tiers.is_empty() && tiers.iter().all(Value::is_object));
            tiers.ok_or_else(malformed)?.iter().map(tier).collect()
        };
        self.fields
            .get(key)
            .map_or(Ok(Vec::new()), |all| all.as_array().ok_or_else(malformed)?.iter().map(period).collect())
    }

    /// So many places in a structure of so many periods.
    fn periods(value: &Value, count: usize, periods: usize) -> Option<Vec<usize>> {
        let period =
            |value| number(value).filter(|x| x.fract() == 0.0 && (0.0..periods as f64).contains(x)).map(|x| x as usize);
        value.as_array().filter(|items| items.len() == count)?.iter().map(period).collect()
    }

    fn schedule(&self, charge: &str, periods: usize) -> Result<Schedule, String> {
        let [weekdays, weekends] = ["weekday", "weekend"].map(|days| {
            let key = format!("{charge}{days}schedule");
            let months = self.get(&key).as_array().filter(|months| months.len() == 12);
            let hours =
                months.and_then(|months| months.iter().map(|hours| Self::periods(hours, 24, periods)).collect());
            hours.ok_or_else(|| {
                format!("needs a `{key}` of 12 months by 24 hours, each a period from 0 to {}", periods - 1)
            })
        });
        Ok([weekdays?, weekends?])
    }

    fn energy(&self) -> Result<Value, String> {
        let periods = self.structure("energyratestructure")?;
        if periods.is_empty() {
            return Ok(json!({}));
        }
        let schedule = self.schedule("energy", periods.len())?;
        let fuel: Option<Vec<f64>> = match self.get("fueladjustmentsmonthly").as_array() {
            Some(months) if !months.is_empty() => months.iter().map(number).collect(),
            _ => Some(vec![0.0; 12]),
        };
        let fuel = fuel.filter(|fuel| fuel.len() == 12).ok_or("needs 12 numbers in `fueladjustmentsmonthly`")?;
        let steps = |period: usize| -> Vec<(f64, f64)> {
            let pairs = periods[period].iter().zip(&periods[period][1..]);
            pairs
                .filter_map(|(low, high)| Some((low.max?, high.price - low.price)))
                .filter(|step| step.1 != 0.0)
                .collect()
        };
        let mut tiers: BTreeMap<u64, [f64; 12]> = BTreeMap::new();
        for month in 0..12 {
            let own = steps(schedule[0][month][0]);
            let is_alike = |other: Vec<(f64, f64)>| {
                other.len() == own.len()
                    && other.iter().zip(&own).all(|(a, b)| a.0 == b.0 && (a.1 - b.1).abs() <= 1e-9 * b.1.abs())
            };
            if !schedule.iter().flat_map(|days| &days[month]).all(|&period| is_alike(steps(period))) {
                return Err(format!(
                    "has tiers in `energyratestructure` that differ between the periods of month {}; {REMEDY}",
                    month + 1
                ));
            }
            own.iter().for_each(|(above, rise)| tiers.entry(above.to_bits()).or_default()[month] += rise);
        }
        let tier = |(above, prices): (&u64, &[f64; 12])| json!({ "above": f64::from_bits(*above), "price": monthly(|month| prices[month]) });
        Ok(json!({
            "import_price": calendar(&schedule, |month, period| periods[period][0].price + self.kilowatts * fuel[month]),
            "export_price": calendar(&schedule, |_, period| periods[period][0].sell),
            "import_tiers": tiers.iter().map(tier).collect::<Vec<_>>(),
        }))
    }

    /// By period.
    fn demand_prices(&self, key: &str) -> Result<Vec<f64>, String> {
        let price = |tiers: &Vec<Tier>| match tiers.iter().find(|tier| tier.price != tiers[0].price) {
            Some(_) => Err(format!(
                "has tiers in `{key}`, from {} on, which are not modelled; {REMEDY}",
                figure(tiers[0].max.unwrap_or(0.0))
            )),
            None => Ok(tiers[0].price),
        };
        self.structure(key)?.iter().map(price).collect()
    }

    fn peak_charges(&self) -> Result<Vec<Value>, String> {
        let (flat, timed, mut charges) =
            (self.demand_prices("flatdemandstructure")?, self.demand_prices("demandratestructure")?, Vec::new());
        let interval = self.number("demandwindow")?.map(|minutes| minutes as u64);
        let (share, months) = (self.number("lookbackpercent")?, self.number("lookbackrange")?);
        if share.is_some() && (months.is_none() || flat.is_empty()) {
            return Err(format!(
                "has `lookbackpercent`, which is modelled only with `lookbackrange` on a flat demand charge; {REMEDY}"
            ));
        }
        if !flat.is_empty() {
            let periods = Self::periods(self.get("flatdemandmonths"), 12, flat.len());
            let periods = periods
                .ok_or_else(|| format!("needs 12 `flatdemandmonths`, each a period from 0 to {}", flat.len() - 1))?;
            let ratchet = share.map(|share| json!({ "share": share, "months": months.map(|months| months as u64) }));
            let price = monthly(|month| flat[periods[month]]);
            charges.push(
                json!({ "name": "flat demand", "price": price, "interval_minutes": interval, "ratchet": ratchet }),
            );
        }
        for (period, price) in timed.iter().enumerate().filter(|(_, price)| **price != 0.0) {
            let active = calendar(&self.schedule("demand", timed.len())?, |_, own| f64::from(own == period));
            let name = format!("demand in period {period}");
            charges.push(json!({ "name": name, "price": price, "interval_minutes": interval, "active": active }));
        }
        Ok(charges)
    }
}

fn monthly(value: impl Fn(usize) -> f64) -> Value {
    calendar(&[0, 1].map(|_| vec![vec![0; 24]; 12]), |month, _| value(month))
}

/// Of a value by month and period; a number if that is always the same.
fn calendar(schedule: &Schedule, value: impl Fn(usize, usize) -> f64) -> Value {
    let (default, mut runs) = (value(0, schedule[0][0][0]), BTreeMap::<_, Vec<usize>>::new());
    for (days, months) in ["weekdays", "weekends"].into_iter().zip(schedule) {
        for (month, hours) in months.iter().enumerate() {
            let mut from = 0;
            for run in hours.chunk_by(|a, b| value(month, *a) == value(month, *b)) {
                let (own, to) = (value(month, run[0]), from + run.len());
                if own != default {
                    runs.entry((days, from, to, own.to_bits())).or_default().push(month + 1);
                }
                from = to;
            }
        }
    }
    let period = |((days, from, to, value), months): ((&str, usize, usize, u64), Vec<usize>)| {
        let [from, to] = [from, to].map(|hour| format!("{hour:02}:00"));
        json!({ "value": f64::from_bits(value), "days": days, "months": months, "from": from, "to": to })
    };
    if runs.is_empty() {
        json!(default)
    } else {
        json!({ "default": default, "periods": runs.into_iter().map(period).collect::<Vec<_>>() })
    }
}
