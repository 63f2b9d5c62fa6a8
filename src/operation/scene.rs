//! The scenario as one step sees it: at its time, with its values, and with the devices as they stand.

use std::sync::Arc;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::Step;
use super::plan::{Plan, Planned, Terms};
use crate::devices::{Handover, Standing, imbalance};
use crate::fields::{Fault, Values, Window};
use crate::model::{LimitKind, Market, PerSlot, Problem};
use crate::scenario::{Baseline, Scenario, Update};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Scene {
    /// Without the series that are forecast.
    pub step: Step,
    /// The slots carried out before.
    pub slot: usize,
    pub start: DateTime<Utc>,
    pub array_offset: usize,
    /// By microgrid: its named devices, and then its charges. Empty in the first slot.
    pub standings: Vec<Vec<Standing>>,
    /// Whether it knows later prices and limits only by their forecasts.
    pub is_uncertain: bool,
    /// The bids that have closed, as purchases on the terms that they set.
    pub bids: Option<Arc<Plan>>,
}

impl Scene {
    pub fn window(&self, slots: usize) -> Window {
        Window { start: Some(self.start), slots, array_offset: self.array_offset }
    }

    /// So many slots from now, with these values of the series that are forecast; an empty one is the scenario's.
    /// Targets hold at the end of `final_slot`, if it is among them.
    pub fn problem<'a>(
        &self,
        scenario: &Scenario,
        (slots, final_slot): (usize, usize),
        series: impl IntoIterator<Item = &'a [f64]>,
    ) -> Result<Problem, Fault> {
        let (mut updates, mut series) = (self.step.microgrids.clone(), series.into_iter());
        let sampler = &scenario.sampler(self.window(scenario.horizon().slots));
        let handover = Handover { standing: None, slots: self.slot, sampler, final_slot };
        for (h, grid) in scenario.tables.microgrids.iter().enumerate() {
            let update = updates.entry(grid.name.clone()).or_default();
            grid.resume(update, handover, self.standings.get(h).map_or(&[], Vec::as_slice));
            for (told, values) in grid.told(update).into_iter().zip(&mut series) {
                *told.actual = (!values.is_empty()).then(|| Values::from(values[..slots.min(values.len())].to_vec()));
            }
        }
        let update = Update { is_uncertain: self.is_uncertain, ..self.step.update(&updates) };
        let mut problem = scenario.problem(self.window(slots), update)?;
        if self.bids_in(0).is_some()
            && let Some(prices) = self.imbalance_prices(scenario, slots, self.is_uncertain)?
        {
            let each = |value: &dyn Fn(&[Planned], usize) -> f64| {
                PerSlot::from(Vec::from_iter((0..slots).map(|t| self.bids_in(t).map_or(0.0, |bids| value(bids, t)))))
            };
            let prices = prices.map(|price| each(&|_, t| price[t]));
            for (h, grid) in problem.microgrids.iter_mut().enumerate() {
                grid.add_parts([imbalance(grid, each(&|bids, _| bids[h].terms.purchase), prices.clone())]);
            }
        }
        Ok(problem)
    }

    /// Takes out the limits that plans do not see.
    pub fn hide_limits(&self, problem: &mut Problem) {
        let is_hidden = self.step.baseline == Some(Baseline::ProRata);
        problem.network.limits.retain(|limit| !is_hidden || limit.kind == LimitKind::Feeder);
    }

    /// By microgrid, so many slots from now.
    pub fn bids_in(&self, t: usize) -> Option<&[Planned]> {
        self.bids.as_ref()?.at(self.slot + t)
    }

    /// Where the bids have closed, no purchase moves the price.
    pub fn clear<'a>(&self, terms: impl IntoIterator<Item = &'a mut Terms>, t: usize) {
        for (terms, bid) in terms.into_iter().zip(self.bids_in(t).unwrap_or_default()) {
            (terms.price, terms.slope) = (bid.terms.price, 0.0);
        }
    }

    pub fn imbalance_prices(
        &self,
        scenario: &Scenario,
        slots: usize,
        is_uncertain: bool,
    ) -> Result<Option<[PerSlot; 2]>, Fault> {
        let update = Update { is_uncertain, ..self.step.update(&self.step.microgrids) };
        scenario.imbalance_prices(self.window(slots), update, self.step.day_ahead.as_ref())
    }

    /// The built-in market as plans see it, under a method that may know it.
    pub fn market(&self, scenario: &Scenario, slots: usize) -> Result<Option<Market>, Fault> {
        self.market_if(self.is_uncertain, scenario, slots)
    }

    pub fn market_if(&self, is_uncertain: bool, scenario: &Scenario, slots: usize) -> Result<Option<Market>, Fault> {
        if scenario.tables.method.name.asks_prices() {
            return Ok(None);
        }
        scenario.market(self.window(slots), Update { is_uncertain, ..self.step.update(&self.step.microgrids) })
    }
}
