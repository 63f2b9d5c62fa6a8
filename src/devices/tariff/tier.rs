//! A price on a month's imports beyond some energy.
//!
//! ```text
//! used[t] = used[t−1] + hours·free[t] ≤ above, from 0 in each new month      p ≤ free + excess      cost per hour = price·excess
//! ```
//!
//! Where the month will pass `above` anyway, every import is marginal, and the price goes on the meter instead. Only so
//! does a plan see a tier that is cheaper.

use schemars::JsonSchema;
use serde::Deserialize;

use super::peak::BillingPeriod;
use super::{reach, term};
use crate::fields::{Builder, Place, Range, Series, figure};
use crate::model::{
    Charge, Device, Formulation, Kind, Microgrid, PerSlot, Register, Role, Row, Rule, Source, State, Variable,
};

const KIND: &Kind = &Kind::part("tariff.import_tiers", "tier", Role::Tier);

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TierTable {
    /// An energy.
    #[schemars(range(min = 0))]
    above: f64,
    /// Added to the price of the month's imports beyond it.
    price: Series,
}

impl TierTable {
    /// With what it adds to the meter's price in a plan. `imported` is the month's energy so far, and `expected` its whole.
    pub fn build(
        &self,
        (imported, expected): (Option<f64>, Option<f64>),
        grid: &Microgrid,
        builder: &mut Builder,
        place: Place,
    ) -> (Device, PerSlot) {
        let (horizon, above) = (builder.sampler.horizon, self.above);
        let level = imported.unwrap_or(0.0);
        let charge = Charge {
            rule: Rule::Tier { above, hours: horizon.hours() },
            price: builder.series(place.key("price"), (Some(&self.price), None), Range::ANY, None),
            resets: BillingPeriod::Month.resets(&builder.sampler, usize::from(imported.is_none())),
            before: Register { level, billed: (level - above).max(0.0), ..Register::default() },
        };
        let used = if charge.begins_period(0) { 0.0 } else { level };
        let idle = || used + horizon.hours() * (0..horizon.slots).map(|t| grid.idle_purchase(t).max(0.0)).sum::<f64>();
        let is_dearer = charge.price.as_slice().iter().all(|&price| price >= 0.0);
        let (formulation, added) = match expected.or_else(|| (!is_dearer).then(idle)) {
            Some(expected) if expected > above => (Formulation::default(), charge.price.clone()),
            _ if is_dearer => (self.formulation(&charge, used, grid, horizon.hours()), 0.0.into()),
            _ => Default::default(),
        };
        (Device { charge: Some(charge), ..Device::new(&format!("above {}", figure(above)), KIND, formulation) }, added)
    }

    fn formulation(&self, charge: &Charge, used: f64, grid: &Microgrid, hours: f64) -> Formulation {
        let (imports, slots, mut keep) = (PerSlot::from(reach(grid).0), grid.demand.len(), PerSlot::from(1.0));
        charge.resets.iter().filter(|&&slot| slot > 0).for_each(|&slot| keep.set(slot, 0.0, slots));
        let variable = |high: PerSlot, linear: PerSlot| Variable { high, linear, ..Variable::default() };
        let terms = vec![term(Source::Purchase, 1.0), term(Source::Own(0), -1.0), term(Source::Own(1), -1.0)];
        let (initial, inputs) = (used.min(self.above), vec![(0, hours.into())]);
        Formulation {
            variables: vec![
                variable(imports.clone(), 0.0.into()),
                variable(imports, charge.price.clone()),
                variable(self.above.into(), 0.0.into()),
            ],
            state: Some(State { variable: 2, initial, keep, inputs, offset: 0.0.into() }),
            rows: vec![Row { terms, low: f64::NEG_INFINITY.into(), high: 0.0.into() }],
            ..Formulation::default()
        }
    }
}
