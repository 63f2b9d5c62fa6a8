//! The public side of the method: what all microgrids do next, decided from quoted prices alone.

use serde::{Deserialize, Serialize};

use super::averaging::Averaging;
use super::calibration::{Calibration, Progress};
use super::search::Search;
use super::signal::{Estimate, Kept, Parameters, Query, Signal};
use crate::learning::by_time::{ByTime, lined_up};

/// What is handed on to the next horizon. It comes from prices alone, so it is the same in every daemon.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Memory {
    /// The price was a rising line, with the slopes of the horizon before.
    is_steady: bool,
    slots: ByTime<Kept>,
}

enum Stage {
    Calibration(Calibration),
    Search(Box<Search>),
    Averaging(Averaging),
}

pub struct PriceIteration {
    shared: Parameters,
    /// The last horizon's slots, lined up with this one's; or none.
    earlier: Vec<Kept>,
    stage: Stage,
    /// `None` once there is nothing more to learn.
    pub query: Option<Query>,
}

impl PriceIteration {
    pub fn new(shared: Parameters, times: &[u32], memory: &Memory) -> Self {
        let calibration = Stage::Calibration(Calibration::new(shared, times.len()));
        let Some(earlier) = lined_up(&memory.slots, times) else {
            return Self { shared, earlier: Vec::new(), stage: calibration, query: Some(Query::Start) };
        };
        let (price, slope) = earlier.iter().map(|slot| (slot.price, slot.slope)).unzip();
        let stage = if memory.is_steady {
            Stage::Search(Box::new(Search::on_known_line(shared, &earlier)))
        } else {
            calibration
        };
        Self { shared, earlier, stage, query: Some(Query::Response(Signal { price, slope })) }
    }

    pub fn observe(&mut self, prices: &[f64]) {
        let Some(asked) = self.query.take() else { return };
        self.query = match &mut self.stage {
            Stage::Search(search) => search.observe(&asked, prices),
            Stage::Averaging(averaging) => Some(averaging.observe(&asked, prices)),
            Stage::Calibration(calibration) => Some(match calibration.observe(&asked, prices) {
                Progress::Open(query) => query,
                Progress::Clear(mut search) => {
                    if let Some((signal, quote)) = calibration.first_response() {
                        search.begin_at(signal, quote, &self.earlier);
                    }
                    self.enter(Stage::Search(search))
                }
                Progress::Rough(averaging) => self.enter(Stage::Averaging(averaging)),
            }),
        };
        if let Stage::Search(search) = &self.stage
            && let Some((signal, quote)) = search.refutation()
        {
            // The remembered slopes no longer hold, so the last response starts a calibration.
            (self.stage, self.query) =
                (Stage::Calibration(Calibration::new(self.shared, quote.len())), Some(Query::Response(signal)));
            self.observe(&quote);
        }
    }

    pub fn estimate(&self) -> Estimate {
        match (&self.stage, &self.query) {
            (Stage::Calibration(calibration), Some(Query::Response(signal))) => calibration.estimate(Some(signal)),
            (Stage::Calibration(calibration), _) => calibration.estimate(None),
            (Stage::Search(search), _) => search.estimate(),
            (Stage::Averaging(averaging), _) => averaging.estimate(),
        }
    }

    /// Rough prices leave nothing that is worth keeping.
    pub fn memory(&self, times: &[u32]) -> Option<Memory> {
        let Stage::Search(search) = &self.stage else { return None };
        let slots = search.kept();
        let is_same = |(now, before): (&Kept, &Kept)| (now.slope - before.slope).abs() <= 1e-6 * now.slope;
        Some(Memory {
            is_steady: search.is_rising_line() && slots.iter().zip(&self.earlier).all(is_same),
            slots: times.iter().copied().zip(slots).collect(),
        })
    }

    fn enter(&mut self, stage: Stage) -> Query {
        self.stage = stage;
        Query::Response(self.estimate().signal)
    }
}
