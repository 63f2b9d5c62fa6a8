//! What a microgrid pays beside the market's price for its purchase `p`.
//!
//! ```text
//! meter   p = import − export      import·export = 0      cost per hour = import_price·import − export_price·export
//! peak    peak[t] = peak[t−1] + rise[t], from 0 in each new period      p ≤ peak where active      cost = price·rise
//! ```

use chrono::{Datelike, Months, NaiveDate};
use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::kind::Standing;
use crate::fields::limits::{MAX_NAME, MAX_PEAK_CHARGES};
use crate::fields::{Adviser, Builder, Place, Range, Sampler, Series, Values, figure};
use crate::model::{
    Device, Formulation, Horizon, Kind, Microgrid, Output, PerSlot, Role, Row, RowTerm, Source, State, Variable,
};

const RISE: usize = 0;
const LEVEL: usize = 1;

const METER: &Kind =
    &Kind { table: "tariff", name: "tariff", role: Role::Meter, outputs: &[], flows: &[], costs: None };
const PEAK: &Kind = &Kind {
    table: "tariff.peak_charges",
    name: "peak_charge",
    role: Role::Peak,
    outputs: &[Output { name: "peak", meaning: "The period's highest import so far.", variable: Some(LEVEL) }],
    flows: &[],
    costs: None,
};

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TariffTable {
    /// Paid for imported energy, on top of any market's price. Default 0.
    import_price: Option<Series>,
    /// Received for exported energy, on top of any market's price. Default 0.
    export_price: Option<Series>,
    /// Charges on the highest import of a period.
    #[serde(default)]
    #[schemars(length(max = MAX_PEAK_CHARGES))]
    peak_charges: Vec<PeakChargeTable>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct PeakChargeTable {
    /// Its name in messages. Default: "peak".
    #[schemars(length(min = 1, max = MAX_NAME))]
    name: Option<String>,
    /// Money per unit of power, on the highest import of the period.
    #[schemars(range(min = 0))]
    price: f64,
    /// By the local calendar.
    #[serde(default)]
    period: BillingPeriod,
    /// 1 in the slots that count, and 0 in the others. Default 1.
    #[schemars(extend("minimum" = 0, "maximum" = 1))]
    active: Option<Series>,
    /// The peak so far, which is already paid for.
    #[serde(default)]
    #[schemars(range(min = 0))]
    peak_initial: f64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
enum BillingPeriod {
    Day,
    #[default]
    Month,
    Year,
}

impl BillingPeriod {
    /// The first day of the period after that of `date`.
    fn next(self, date: NaiveDate) -> NaiveDate {
        match self {
            Self::Day => date.succ_opt(),
            Self::Month => date.with_day(1).and_then(|first| first.checked_add_months(Months::new(1))),
            Self::Year => NaiveDate::from_yo_opt(date.year() + 1, 1),
        }
        .unwrap_or(date)
    }

    /// The same for all dates of one period.
    fn of(self, date: NaiveDate) -> (i32, u32) {
        match self {
            Self::Day => (date.year(), date.ordinal()),
            Self::Month => (date.year(), date.month()),
            Self::Year => (date.year(), 0),
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct TariffUpdate {
    /// Paid for imported energy.
    #[serde(skip_serializing_if = "Option::is_none")]
    import_price: Option<Values>,
    /// Received for exported energy.
    #[serde(skip_serializing_if = "Option::is_none")]
    export_price: Option<Values>,
    /// By the charge's name.
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    peak_charges: IndexMap<String, PeakChargeUpdate>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct PeakChargeUpdate {
    /// The peak at the end of the slot before the first. It lapses if a new period begins with the first slot.
    #[serde(skip_serializing_if = "Option::is_none")]
    peak: Option<f64>,
    /// In place of `peak`: the peak that is already paid for in the first slot's period.
    #[serde(skip_serializing_if = "Option::is_none")]
    peak_initial: Option<f64>,
    /// 1 in the slots that count, and 0 in the others.
    #[serde(skip_serializing_if = "Option::is_none")]
    active: Option<Values>,
}

impl TariffTable {
    pub(super) const EMPTY: Self = Self { import_price: None, export_price: None, peak_charges: Vec::new() };

    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        self.peak_charges.iter().map(PeakChargeTable::name)
    }

    /// The meter, and then the peak charges, of a microgrid that has all its other devices.
    pub(super) fn build(
        &self,
        new: &TariffUpdate,
        grid: &Microgrid,
        builder: &mut Builder,
        place: Place,
    ) -> Vec<Device> {
        let mut price = |key, own: &Option<Series>, new: &Option<Values>| {
            builder.series(place.key(key), (own.as_ref(), new.as_ref()), Range::ANY, Some(0.0))
        };
        let import_price = price("import_price", &self.import_price, &new.import_price);
        let export_price = price("export_price", &self.export_price, &new.export_price);
        let mut devices = vec![meter(grid, import_price, &export_price)];
        let (place, updates) = (place.key("peak_charges"), Some(&new.peak_charges));
        builder.each(place, &self.peak_charges, PeakChargeTable::name, updates, |table, new, builder, place| {
            devices.push(table.build(new, grid, builder, place));
        });
        devices
    }

    /// Fills in the peaks so far that a step leaves out.
    pub(super) fn resume(&self, update: &mut TariffUpdate, standings: &[Standing]) {
        for (table, standing) in self.peak_charges.iter().zip(standings) {
            let update = update.peak_charges.entry(table.name().into()).or_default();
            update.peak = update.peak.or(update.peak_initial.is_none().then_some(standing.level));
        }
    }

    /// By peak charge, the slots from the first of `sampler` to the end of its period.
    pub(super) fn slots_left(&self, sampler: &Sampler) -> Vec<usize> {
        let left = |charge: &PeakChargeTable| sampler.slots_until(charge.period.next(sampler.local(0).date()), 0);
        self.peak_charges.iter().map(|charge| (left(charge).ceil() as usize).max(1)).collect()
    }

    /// Also raises the adviser's price by this tariff's.
    pub(super) fn advise(&self, adviser: &mut Adviser, place: Place, shed_price: Option<f64>) {
        adviser.energy_price(place.key("import_price"), self.import_price.as_ref());
        adviser.energy_price(place.key("export_price"), self.export_price.as_ref());
        adviser.price += adviser.mean(self.import_price.as_ref());
        let (unit, place) = (adviser.unit.symbol(), place.key("peak_charges"));
        for charge in &self.peak_charges {
            let (place, price) = (place.key(charge.name()), figure(charge.price));
            if charge.period != BillingPeriod::Day && 0.0 < charge.price && charge.price < 2.0 * adviser.price {
                let remedy = format!("give money per {unit} and period, and add any fee per {unit}h to import_price");
                adviser.warn(place.key("price"), format!("{price} is as low as a price of energy; {remedy}"));
            }
            let even = charge.price / adviser.sampler.horizon.hours();
            if shed_price.is_some_and(|shed_price| shed_price < even) {
                let remedy = format!("if it must not, raise shed_price above {}", figure(even));
                adviser.warn(place.key("price"), format!("a plan will shed demand to avoid this charge; {remedy}"));
            }
        }
    }
}

impl PeakChargeTable {
    fn name(&self) -> &str {
        self.name.as_deref().unwrap_or("peak")
    }

    fn build(&self, new: &PeakChargeUpdate, grid: &Microgrid, builder: &mut Builder, place: Place) -> Device {
        let horizon = builder.sampler.horizon;
        let sources = (self.active.as_ref(), new.active.as_ref());
        let active = builder.series(place.key("active"), sources, Range::FRACTION, Some(1.0));
        builder.not_negative(place.key("peak"), new.peak);
        builder.not_negative(place.key("peak_initial"), new.peak_initial);
        if new.peak.and(new.peak_initial).is_some() {
            builder.refuse(place.key("peak"), "comes together with `peak_initial`; give one of them");
        }
        let period = |slot: i64| self.period.of(builder.sampler.local(slot).date());
        let begins = |slot: usize| builder.sampler.has_start() && period(slot as i64) != period(slot as i64 - 1);
        let reading = new.peak.map(|peak| if begins(0) { 0.0 } else { peak }).or(new.peak_initial);
        let charge = PeakCharge {
            price: self.price,
            active,
            initial: reading.unwrap_or(self.peak_initial),
            resets: (1..horizon.slots).filter(|&slot| begins(slot)).collect(),
        };
        let mut device = charge.device(self.name(), grid, horizon);
        if builder.expects_readings && reading.is_none() {
            let cause = "the plan has no reading, so it starts from the scenario's peak_initial again";
            device.warnings.push(format!("{cause}; send `peak`"));
        }
        device
    }
}

/// The most that can be imported and exported in each slot.
fn reach(grid: &Microgrid) -> (Vec<f64>, Vec<f64>) {
    let in_slot = |(t, &demand): (usize, &f64)| {
        // A least output may yet yield to a ramp, so it does not count.
        let drawn: f64 = grid.devices.iter().map(|device| (-device.formulation.rated_supply(t).0).max(0.0)).sum();
        let (least, (low, high)) = (grid.purchase_reach(t).0, grid.connection.bounds(t));
        ((demand + drawn).min(high).max(0.0), (-least).min(-low).max(0.0))
    };
    grid.demand.iter().enumerate().map(in_slot).unzip()
}

fn term(source: Source, factor: impl Into<PerSlot>) -> RowTerm {
    RowTerm { source, lag: 0, factor: factor.into() }
}

pub fn meter(grid: &Microgrid, import_price: PerSlot, export_price: &PerSlot) -> Device {
    let (imports, exports) = reach(grid);
    // Otherwise doing both at once never pays.
    let pays_both = (0..imports.len()).any(|t| export_price[t] > import_price[t] && imports[t].min(exports[t]) > 0.0);
    let terms = vec![
        term(Source::Purchase, 1.0),
        term(Source::Own(Formulation::IMPORT), -1.0),
        term(Source::Own(Formulation::EXPORT), 1.0),
    ];
    let formulation = Formulation {
        variables: vec![
            Variable { high: imports.into(), linear: import_price, ..Variable::default() },
            Variable { high: exports.into(), linear: export_price.map(|price| -price), ..Variable::default() },
        ],
        rows: vec![Row { terms, low: 0.0.into(), high: 0.0.into() }],
        exclusions: if pays_both { vec![[Formulation::IMPORT, Formulation::EXPORT]] } else { Vec::new() },
        ..Formulation::default()
    };
    Device::new(METER.name, METER, formulation)
}

/// A peak charge in one horizon.
pub struct PeakCharge {
    pub price: f64,
    /// A slot counts if any part of it does.
    pub active: PerSlot,
    pub initial: f64,
    /// The slots with which a new period begins.
    pub resets: Vec<usize>,
}

impl PeakCharge {
    pub fn device(self, name: &str, grid: &Microgrid, horizon: Horizon) -> Device {
        // Twice what is needed, so that these bounds never bind.
        let high = PerSlot::from(2.0 * reach(grid).0.into_iter().fold(self.initial, f64::max));
        let mut keep = PerSlot::from(1.0);
        self.resets.iter().for_each(|&slot| keep.set(slot, 0.0, horizon.slots));
        let inputs = vec![(RISE, 1.0.into())];
        let terms = vec![term(Source::Purchase, self.active.map(f64::ceil)), term(Source::Own(LEVEL), -1.0)];
        let excess = self.active.map(|share| if share > 0.0 { 0.0 } else { f64::INFINITY });
        let formulation = Formulation {
            variables: vec![
                Variable { high: high.clone(), linear: (self.price / horizon.hours()).into(), ..Variable::default() },
                Variable { high, ..Variable::default() },
            ],
            state: Some(State { variable: LEVEL, initial: self.initial, keep, inputs, offset: 0.0.into() }),
            rows: vec![Row { terms, low: f64::NEG_INFINITY.into(), high: excess }],
            ..Formulation::default()
        };
        Device::new(name, PEAK, formulation)
    }
}
