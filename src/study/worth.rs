//! What a device is worth as an investment, against the same study without it.

use serde::Serialize;

use crate::model::Kind;
use crate::operation::ledger::Ledger;
use crate::scenario::Scenario;

const HOURS_A_YEAR: f64 = 8760.0;

/// A device that has a `cost_capital`.
pub struct Investment<'a> {
    microgrid: usize,
    kind: &'static Kind,
    name: &'a str,
    capital: f64,
    years: f64,
    discount_rate: f64,
}

#[derive(Clone, Debug, Serialize)]
pub struct Worth {
    pub cost_capital: f64,
    pub lifetime_years: f64,
    pub discount_rate: f64,
    /// What its microgrid saves in the study's period. Absent if it cannot serve as much demand without the device.
    pub saving: Option<f64>,
    /// That, as if the whole year were like the period.
    pub saving_per_year: Option<f64>,
    pub net_present_value: Option<f64>,
    /// Without discounting. Absent if it saves nothing.
    pub payback_years: Option<f64>,
}

impl<'a> Investment<'a> {
    /// None without `[economics]`.
    pub fn all(scenario: &'a Scenario) -> Vec<Self> {
        let devices =
            scenario.tables.microgrids.iter().enumerate().flat_map(|(h, grid)| grid.devices().map(move |one| (h, one)));
        let investment = |(microgrid, one): (usize, crate::devices::Entry<'a>)| {
            let (capital, years) = (one.investment.cost_capital?, one.investment.lifetime_years?);
            let discount_rate = scenario.tables.economics?.discount_rate;
            Some(Self { microgrid, kind: one.kind, name: one.name, capital, years, discount_rate })
        };
        devices.filter_map(investment).collect()
    }

    /// Its microgrid's place, and its own name.
    pub fn place(&self) -> (usize, &str) {
        (self.microgrid, self.name)
    }

    pub fn left_out_of(&self, scenario: &Scenario) -> Scenario {
        let mut scenario = scenario.clone();
        scenario.tables.microgrids[self.microgrid].remove_devices(|kind, name| kind == self.kind && name == self.name);
        scenario
    }

    /// `without` is absent if it does not serve what the study does.
    pub fn worth(&self, study: &Ledger, without: Option<&Ledger>) -> Worth {
        let cost = |ledger: &Ledger| ledger.books[self.microgrid].cost.iter().sum::<f64>();
        let saving = without.map(|without| cost(without) - cost(study));
        let yearly =
            saving.map(|saving| saving * HOURS_A_YEAR / (study.slots as f64 * study.calendar().horizon.hours()));
        let Self { capital, years, discount_rate: rate, .. } = *self;
        let annuity = if rate > 0.0 { -(-years * rate.ln_1p()).exp_m1() / rate } else { years };
        Worth {
            cost_capital: capital,
            lifetime_years: years,
            discount_rate: rate,
            saving,
            saving_per_year: yearly,
            net_present_value: yearly.map(|yearly| annuity * yearly - capital),
            payback_years: yearly.filter(|yearly| *yearly > 0.0).map(|yearly| capital / yearly),
        }
    }
}
