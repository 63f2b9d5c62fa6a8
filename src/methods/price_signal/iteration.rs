//! The public side of the method: what all microgrids do next, decided from quoted prices alone.

use super::averaging::Averaging;
use super::calibration::{Calibration, Progress};
use super::search::Search;
use super::signal::{Estimate, Parameters, Query};

enum Stage {
    Calibration(Calibration),
    Search(Box<Search>),
    Averaging(Averaging),
}

pub struct PriceIteration {
    stage: Stage,
    /// `None` once there is nothing more to learn.
    pub query: Option<Query>,
}

impl PriceIteration {
    pub fn new(shared: Parameters, slots: usize) -> Self {
        Self { stage: Stage::Calibration(Calibration::new(shared, slots)), query: Some(Query::Start) }
    }

    pub fn observe(&mut self, prices: &[f64]) {
        let Some(asked) = self.query.take() else { return };
        self.query = match &mut self.stage {
            Stage::Search(search) => search.observe(&asked, prices),
            Stage::Averaging(averaging) => Some(averaging.observe(&asked, prices)),
            Stage::Calibration(calibration) => Some(match calibration.observe(&asked, prices) {
                Progress::Open(query) => query,
                Progress::Clear(search) => self.enter(Stage::Search(search)),
                Progress::Rough(averaging) => self.enter(Stage::Averaging(averaging)),
            }),
        };
    }

    pub fn estimate(&self) -> Estimate {
        match &self.stage {
            Stage::Calibration(calibration) => calibration.estimate(),
            Stage::Search(search) => search.estimate(),
            Stage::Averaging(averaging) => averaging.estimate(),
        }
    }

    fn enter(&mut self, stage: Stage) -> Query {
        self.stage = stage;
        Query::Response(self.estimate().signal)
    }
}
