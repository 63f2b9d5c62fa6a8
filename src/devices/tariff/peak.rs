//! A charge on the highest mean import of an interval in each period.
//!
//! ```text
//! level[t] = level[t−1] + rise[t], from 0 in each new period      mean import ≤ level where active      cost = price·rise
//! ```

use chrono::{Datelike, Months, NaiveDate, NaiveTime, Timelike};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{reach, term};
use crate::fields::limits::MAX_NAME;
use crate::fields::{Adviser, Builder, Place, Range, Sampler, Series, Values, figure};
use crate::model::{
    Charge, Device, Formulation, Horizon, Kind, Microgrid, Peak, PerSlot, Register, Role, Row, RowTerm, Rule, Source,
    State, Variable,
};

const RISE: usize = 0;
const LEVEL: usize = 1;
const KIND: &Kind = &Kind::part("tariff.peak_charges", "peak_charge", Role::Peak);
const MOST_MONTHS: usize = 120;

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct PeakChargeTable {
    /// Its name in messages. Default: "peak".
    #[schemars(length(min = 1, max = MAX_NAME))]
    name: Option<String>,
    /// Money per unit of power, on the highest import of the period. A calendar is read at the period's start.
    #[schemars(extend("minimum" = 0))]
    price: Series,
    /// By the local calendar.
    #[serde(default)]
    period: BillingPeriod,
    /// 1 in the slots that count, and 0 in the others. Default 1.
    #[schemars(extend("minimum" = 0, "maximum" = 1))]
    active: Option<Series>,
    /// The peak is that of the means over intervals of this length. Default: a slot's.
    #[schemars(range(min = 1, max = 1440))]
    interval_minutes: Option<u32>,
    /// The least power that each period bills.
    #[serde(default)]
    #[schemars(range(min = 0))]
    minimum: f64,
    /// A month bills at least a share of the highest peak of the months before.
    ratchet: Option<Ratchet>,
    /// The peak so far, which is already paid for.
    #[serde(default)]
    #[schemars(range(min = 0))]
    peak_initial: f64,
    /// For a ratchet: the peaks of the months before the first, the latest last.
    #[serde(default)]
    #[schemars(length(max = MOST_MONTHS), extend("minimum" = 0))]
    peaks_before: Vec<f64>,
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Ratchet {
    /// A fraction of 1.
    #[schemars(range(min = 0, max = 1))]
    share: f64,
    /// How many months before count.
    #[schemars(range(min = 1, max = MOST_MONTHS))]
    months: usize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum BillingPeriod {
    Day,
    #[default]
    Month,
    Year,
}

impl BillingPeriod {
    /// The first day of the period of `date`.
    pub fn first(self, date: NaiveDate) -> NaiveDate {
        match self {
            Self::Day => Some(date),
            Self::Month => date.with_day(1),
            Self::Year => date.with_ordinal(1),
        }
        .unwrap_or(date)
    }

    /// The slots from the first of `sampler` to the end of its period.
    pub fn slots_left(self, sampler: &Sampler) -> usize {
        let first = self.first(sampler.local(0).date());
        let next = match self {
            Self::Day => first.succ_opt(),
            Self::Month => first.checked_add_months(Months::new(1)),
            Self::Year => first.checked_add_months(Months::new(12)),
        };
        (sampler.slots_until(next.unwrap_or(first), 0).ceil() as usize).max(1)
    }

    /// The slots from `first` on with which a new period begins. Without a start time, there are none.
    pub fn resets(self, sampler: &Sampler, first: usize) -> Vec<usize> {
        let period = |slot: i64| self.first(sampler.local(slot).date());
        let slots = (first..sampler.horizon.slots).filter(|_| sampler.has_start());
        slots.filter(|&slot| period(slot as i64) != period(slot as i64 - 1)).collect()
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct PeakChargeUpdate {
    /// The peak at the end of the slot before the first. It lapses if a new period begins with the first slot.
    #[serde(skip_serializing_if = "Option::is_none")]
    peak: Option<f64>,
    /// In place of `peak`: the peak that is already paid for in the first slot's period.
    #[serde(skip_serializing_if = "Option::is_none")]
    peak_initial: Option<f64>,
    /// For a ratchet: the peaks of the months before that of `peak`, the latest last.
    #[serde(skip_serializing_if = "Option::is_none")]
    peaks_before: Option<Vec<f64>>,
    /// The sum of the purchases in the earlier slots of an interval that is under way.
    #[serde(skip_serializing_if = "Option::is_none")]
    interval_sum: Option<f64>,
    /// 1 in the slots that count, and 0 in the others.
    #[serde(skip_serializing_if = "Option::is_none")]
    active: Option<Values>,
}

impl PeakChargeUpdate {
    pub fn resume(&mut self, register: &Register) {
        self.peak = self.peak.or(self.peak_initial.is_none().then_some(register.level));
        self.peaks_before.get_or_insert_with(|| register.earlier.clone());
        self.interval_sum.get_or_insert(register.partial);
    }
}

impl PeakChargeTable {
    pub fn name(&self) -> &str {
        self.name.as_deref().unwrap_or("peak")
    }

    pub fn slots_left(&self, sampler: &Sampler) -> usize {
        self.period.slots_left(sampler)
    }

    pub fn build(&self, new: &PeakChargeUpdate, grid: &Microgrid, builder: &mut Builder, place: Place) -> Device {
        builder.not_negative(place.key("peak"), new.peak);
        builder.not_negative(place.key("peak_initial"), new.peak_initial);
        if new.peak.and(new.peak_initial).is_some() {
            builder.refuse(place.key("peak"), "comes together with `peak_initial`; give one of them");
        }
        let (rule, earlier) = (self.rule(new, builder, place), new.peaks_before.as_ref().unwrap_or(&self.peaks_before));
        let checks = [
            ("peaks_before", Range::NOT_NEGATIVE.check_all(earlier)),
            ("interval_sum", Range::ANY.check_all(new.interval_sum.as_slice())),
        ];
        for (key, cause) in checks.into_iter().filter_map(|(key, checked)| Some((key, checked.err()?))) {
            builder.refuse(place.key(key), cause);
        }
        let level = new.peak.or(new.peak_initial).unwrap_or(self.peak_initial);
        let billed = if new.peak.is_some() { level.max(rule.floor(earlier)) } else { level };
        let charge = Charge {
            rule: Rule::Peak(rule),
            price: self.prices(builder, place.key("price")),
            resets: self.period.resets(&builder.sampler, usize::from(new.peak.is_none())),
            before: Register { level, billed, partial: new.interval_sum.unwrap_or(0.0), earlier: earlier.clone() },
        };
        let mut device = device(self.name(), charge, grid, builder.sampler.horizon);
        if builder.expects_readings && new.peak.or(new.peak_initial).is_none() {
            let cause = "the plan has no reading, so it starts from the scenario's peak_initial again";
            device.warnings.push(format!("{cause}; send `peak`"));
        }
        device
    }

    fn rule(&self, new: &PeakChargeUpdate, builder: &mut Builder, place: Place) -> Peak {
        let sources = (self.active.as_ref(), new.active.as_ref());
        let active = builder.series(place.key("active"), sources, Range::FRACTION, Some(1.0));
        let slot = builder.sampler.horizon.slot_minutes;
        let minutes = self.interval_minutes.unwrap_or(slot).max(slot);
        if minutes > slot && !(minutes.is_multiple_of(slot) && 1440_u32.is_multiple_of(minutes)) {
            let cause = format!("is {minutes}; it must divide a day, and be a multiple of the slot's {slot} minutes");
            builder.refuse(place.key("interval_minutes"), cause);
        }
        if self.ratchet.is_some() && self.period != BillingPeriod::Month {
            builder.refuse(place.key("ratchet"), "counts months; set period = \"month\", or leave it out");
        }
        let (interval, elapsed) =
            (minutes / slot, builder.sampler.local(0).num_seconds_from_midnight() / 60 % minutes / slot);
        let ratchet = self.ratchet.map_or((0.0, 0), |ratchet| (ratchet.share, ratchet.months));
        Peak {
            active,
            interval: interval as usize,
            elapsed: (elapsed % interval) as usize,
            minimum: self.minimum,
            ratchet,
        }
    }

    fn prices(&self, builder: &mut Builder, place: Place) -> PerSlot {
        let sampler = &builder.sampler;
        match &self.price {
            Series::Constant(price) => (*price).into(),
            Series::Calendar(calendar) => {
                sampler.use_date();
                let start = |t: usize| self.period.first(sampler.local(t as i64).date()).and_time(NaiveTime::MIN);
                PerSlot::Each((0..sampler.horizon.slots).map(|t| calendar.at(start(t))).collect())
            }
            _ => {
                builder.refuse(place, "changes within a period; give a number, or a calendar");
                0.0.into()
            }
        }
    }

    /// `adviser` has the tariff's price of energy.
    pub fn advise(&self, adviser: &mut Adviser, place: Place, shed_price: Option<f64>) {
        let (unit, horizon, price) = (adviser.unit.symbol(), adviser.sampler.horizon, adviser.peak(Some(&self.price)));
        if self.period != BillingPeriod::Day && 0.0 < price && price < 2.0 * adviser.price {
            let remedy = format!("give money per {unit} and period, and add any fee per {unit}h to import_price");
            adviser.warn(place.key("price"), format!("{} is as low as a price of energy; {remedy}", figure(price)));
        }
        let even = price / horizon.hours();
        if shed_price.is_some_and(|shed_price| shed_price < even) {
            let remedy = format!("if it must not, raise shed_price above {}", figure(even));
            adviser.warn(place.key("price"), format!("a plan will shed demand to avoid this charge; {remedy}"));
        }
        if let Some(minutes) = self.interval_minutes.filter(|&minutes| minutes < horizon.slot_minutes) {
            let advice =
                format!("is shorter than a slot, which averages peaks away; set horizon.slot_minutes to {minutes}");
            adviser.warn(place.key("interval_minutes"), advice);
        }
    }
}

/// An interval that the horizon cuts short counts with its mean so far.
pub fn device(name: &str, charge: Charge, grid: &Microgrid, horizon: Horizon) -> Device {
    let (Rule::Peak(rule), slots) = (&charge.rule, horizon.slots) else {
        unreachable!("a peak charge has a peak's rule")
    };
    let each = |value: &dyn Fn(usize) -> f64| PerSlot::from((0..slots).map(value).collect::<Vec<_>>());
    let floors = PerSlot::from(charge.series(&vec![0.0; slots], |register, _| register.billed));
    // Twice what is needed, so that these bounds never bind.
    let high = PerSlot::from(2.0 * reach(grid).0.into_iter().fold(floors.peak().max(charge.before.partial), f64::max));
    let counts = |t: usize| rule.active[t] > 0.0 && (rule.passed(t) == rule.interval || t + 1 == slots);
    let share = |t: usize, lag: usize| f64::from(counts(t) && lag < rule.passed(t)) / rule.passed(t) as f64;
    let purchases = (0..rule.interval.min(slots)).map(|lag| RowTerm {
        source: Source::Purchase,
        lag,
        factor: each(&|t| share(t, lag)),
    });
    let earlier = |t: usize| if rule.passed(t) > t + 1 { charge.before.partial * share(t, 0) } else { 0.0 };
    let row = Row {
        terms: purchases.chain([term(Source::Own(LEVEL), -1.0)]).collect(),
        low: f64::NEG_INFINITY.into(),
        high: each(&|t| if counts(t) { -earlier(t) } else { f64::INFINITY }),
    };
    let mut keep = PerSlot::from(1.0);
    charge.resets.iter().filter(|&&slot| slot > 0).for_each(|&slot| keep.set(slot, 0.0, slots));
    let initial = if charge.begins_period(0) { 0.0 } else { charge.before.billed };
    // Where the state's equation keeps the floor, a bound would only make the program degenerate.
    let low =
        each(&|t| if floors[t] > if t == 0 { initial } else { keep[t] * floors[t - 1] } { floors[t] } else { 0.0 });
    let formulation = Formulation {
        variables: vec![
            Variable {
                high: high.clone(),
                linear: charge.price.map(|price| price / horizon.hours()),
                ..Variable::default()
            },
            Variable { low, high, ..Variable::default() },
        ],
        state: Some(State { variable: LEVEL, initial, keep, inputs: vec![(RISE, 1.0.into())], offset: 0.0.into() }),
        rows: vec![row],
        ..Formulation::default()
    };
    Device { charge: Some(charge), ..Device::new(name, KIND, formulation) }
}
