//! The scenario as one step sees it: at its time, with its values, and with the devices as they stand.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::Step;
use crate::devices::{Handover, Standing};
use crate::fields::{Fault, Values, Window};
use crate::model::{Market, Problem};
use crate::scenario::Scenario;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Scene {
    /// Without the series that are forecast.
    pub step: Step,
    /// The slots carried out before.
    pub slot: usize,
    pub start: DateTime<Utc>,
    pub array_offset: usize,
    /// By microgrid: its named devices, and then its peak charges. Empty in the first slot.
    pub standings: Vec<Vec<Standing>>,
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
        scenario.problem(self.window(slots), self.step.update(&updates))
    }

    /// The built-in market, under a method that may know it.
    pub fn market(&self, scenario: &Scenario, slots: usize) -> Result<Option<Market>, Fault> {
        if scenario.tables.method.name.asks_prices() {
            return Ok(None);
        }
        scenario.market(self.window(slots), self.step.update(&self.step.microgrids))
    }
}
