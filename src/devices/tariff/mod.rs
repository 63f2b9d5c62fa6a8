//! What a microgrid pays beside the market's price for its purchase `p`.
//!
//! ```text
//! p = import − export      import·export = 0      cost per hour = import_price·import − export_price·export
//! ```

mod peak;
mod tier;
mod urdb;

#[cfg(test)]
pub use peak::device as peak_charge;
pub use urdb::expand as expand_urdb;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::kind::{Handover, Standing};
use crate::fields::limits::MAX_PEAK_CHARGES;
use crate::fields::{Adviser, Builder, Forecast, Place, Range, Sampler, Series, Values};
use crate::model::{Device, Formulation, Kind, Microgrid, PerSlot, Role, Row, RowTerm, Source, Variable};
use peak::{BillingPeriod, PeakChargeTable, PeakChargeUpdate};
use tier::TierTable;

const METER: &Kind = &Kind::part("tariff", "tariff", Role::Meter);
const IMBALANCE: &Kind = &Kind::part("day_ahead", "imbalance", Role::Imbalance);

#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TariffTable {
    /// Paid for imported energy, on top of any market's price. Default 0.
    import_price: Option<Series>,
    /// Received for exported energy, on top of any market's price. Default 0.
    export_price: Option<Series>,
    /// What plans expect of `import_price` after the present slot. Default: they know it.
    import_price_forecast: Option<Forecast>,
    /// The same for `export_price`.
    export_price_forecast: Option<Forecast>,
    /// Charges on the highest import of a period.
    #[serde(default)]
    #[schemars(length(max = MAX_PEAK_CHARGES))]
    peak_charges: Vec<PeakChargeTable>,
    /// Prices on a month's imports beyond some energy. They add up.
    #[serde(default)]
    #[schemars(length(max = MAX_PEAK_CHARGES))]
    import_tiers: Vec<TierTable>,
    /// Money for each month that a study touches.
    pub fixed_per_month: Option<f64>,
    /// The mass that is emitted for each unit of imported energy.
    emissions: Option<Series>,
    /// A JSON file from OpenEI's Utility Rate Database, in place of the prices and charges.
    #[expect(dead_code, reason = "other keys take its place when the file is read")]
    urdb: Option<String>,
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
    /// For tiers: the month's imports at the end of the slot before the first.
    #[serde(skip_serializing_if = "Option::is_none")]
    imported: Option<f64>,
    /// For tiers: what the whole month is expected to import.
    #[serde(skip_serializing_if = "Option::is_none")]
    imports_expected: Option<f64>,
}

impl TariffTable {
    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        self.peak_charges.iter().map(PeakChargeTable::name)
    }

    pub(super) fn has_forecasts(&self) -> bool {
        self.import_price_forecast.is_some() || self.export_price_forecast.is_some()
    }

    /// The meter, the peak charges and the tiers of a microgrid that has all its other devices.
    pub(super) fn build(
        &self,
        new: &TariffUpdate,
        grid: &Microgrid,
        builder: &mut Builder,
        place: Place,
    ) -> Vec<Device> {
        let mut price = |key, own: &Option<Series>, new: &Option<Values>, forecast: &Option<Forecast>| {
            let (place, sources) = (place.key(key), (own.as_ref(), new.as_ref()));
            let actual = builder.series(place, sources, Range::ANY, Some(0.0));
            builder.foreseen(place, sources, actual, forecast.as_ref())
        };
        let import_price = price("import_price", &self.import_price, &new.import_price, &self.import_price_forecast);
        let export_price = price("export_price", &self.export_price, &new.export_price, &self.export_price_forecast);
        let (mut devices, mut marginal, updates) = (Vec::new(), PerSlot::default(), Some(&new.peak_charges));
        builder.each(
            place.key("peak_charges"),
            &self.peak_charges,
            PeakChargeTable::name,
            updates,
            |table, new, builder, place| {
                devices.push(table.build(new, grid, builder, place));
            },
        );
        builder.not_negative(place.key("imported"), new.imported);
        for (index, table) in self.import_tiers.iter().enumerate() {
            let told = (new.imported, new.imports_expected);
            let (tier, added) = table.build(told, grid, builder, place.key("import_tiers").entry(index, None));
            marginal = marginal.plus(&added);
            devices.push(tier);
        }
        let mut meter = meter(grid, import_price.plus(&marginal), &export_price);
        meter.formulation.variables[Formulation::IMPORT].unpaid = marginal;
        let emissions = |series| builder.series(place.key("emissions"), (Some(series), None), Range::ANY, None);
        meter.emissions = self.emissions.as_ref().map(emissions);
        if builder.expects_readings && !self.import_tiers.is_empty() && new.imported.is_none() {
            meter
                .warnings
                .push("the plan has no reading, so the month's imports start from zero again; send `imported`".into());
        }
        devices.insert(0, meter);
        devices
    }

    /// Fills in the readings that a step leaves out. The month is expected to go on at its pace so far.
    pub(super) fn resume(&self, update: &mut TariffUpdate, handover: Handover, standings: &[Standing]) {
        let mut registers = standings.iter().filter_map(|standing| standing.register.as_ref());
        for (table, register) in self.peak_charges.iter().zip(&mut registers) {
            update.peak_charges.entry(table.name().into()).or_default().resume(register);
        }
        if let Some(register) = registers.next() {
            let (sampler, imported) = (handover.sampler, *update.imported.get_or_insert(register.level));
            let passed = (-sampler.slots_until(BillingPeriod::Month.first(sampler.local(-1).date()), 0))
                .min(handover.slots as f64);
            let begins = BillingPeriod::Month.resets(&sampler.shifted(0, 1), 0) == [0];
            let rest = imported / passed * BillingPeriod::Month.slots_left(sampler) as f64;
            update.imports_expected.get_or_insert(if begins { rest } else { imported + rest });
        }
    }

    /// By peak charge, the slots from the first of `sampler` to the end of its period.
    pub(super) fn slots_left(&self, sampler: &Sampler) -> Vec<usize> {
        self.peak_charges.iter().map(|charge| charge.slots_left(sampler)).collect()
    }

    /// Also raises the adviser's price by this tariff's.
    pub(super) fn advise(&self, adviser: &mut Adviser, place: Place, shed_price: Option<f64>) {
        adviser.energy_price(place.key("import_price"), self.import_price.as_ref());
        adviser.energy_price(place.key("export_price"), self.export_price.as_ref());
        adviser.price += adviser.mean(self.import_price.as_ref());
        for charge in &self.peak_charges {
            charge.advise(adviser, place.key("peak_charges").key(charge.name()), shed_price);
        }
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
    sides(METER, grid, 0.0.into(), [import_price, export_price.map(|price| -price)])
}

/// `prices` are those of each unit beyond the bid, and of each that is not taken.
pub fn imbalance(grid: &Microgrid, bids: PerSlot, prices: [PerSlot; 2]) -> Device {
    sides(IMBALANCE, grid, bids, prices)
}

/// Prices the purchase over `origin`, and under it.
fn sides(kind: &'static Kind, grid: &Microgrid, origin: PerSlot, [over, under]: [PerSlot; 2]) -> Device {
    let (mut above, mut below) = reach(grid);
    for (t, (above, below)) in above.iter_mut().zip(&mut below).enumerate() {
        (*above, *below) = ((*above - origin[t]).max(0.0), (*below + origin[t]).max(0.0));
    }
    // Otherwise doing both at once never pays.
    let pays_both =
        (0..above.len()).any(|t| over[t] + under[t] < -1e-12 * over[t].abs() && above[t].min(below[t]) > 0.0);
    let terms = vec![
        term(Source::Purchase, 1.0),
        term(Source::Own(Formulation::IMPORT), -1.0),
        term(Source::Own(Formulation::EXPORT), 1.0),
    ];
    let formulation = Formulation {
        variables: vec![
            Variable { high: above.into(), linear: over, ..Variable::default() },
            Variable { high: below.into(), linear: under, ..Variable::default() },
        ],
        rows: vec![Row { terms, low: origin.clone(), high: origin }],
        exclusions: if pays_both { vec![[Formulation::IMPORT, Formulation::EXPORT]] } else { Vec::new() },
        ..Formulation::default()
    };
    Device::new(kind.name, kind, formulation)
}
