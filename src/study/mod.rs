//! Rolling-horizon studies: forecasts, plant, result tables and report.

mod balancing;
mod baseline;
mod bill;
mod calendar;
mod checkpoint;
pub mod compare;
mod error;
mod figures;
mod folder;
mod forecast;
pub mod frames;
mod ledger;
mod link;
mod network;
mod pass;
mod period;
mod planner;
mod plant;
pub mod plot;
mod redispatch;
mod report;
mod summary;
mod switching;
mod tables;
mod warnings;

pub use error::StudyError;
pub use figures::Figures;
pub use folder::REPORT;
pub use link::Link;
pub use summary::Summary;

use std::fs;
use std::path::Path;

use chrono::{DateTime, Utc};
use indexmap::IndexMap;
use rayon::prelude::*;
use serde_json::json;

use crate::fields::Place;
use crate::fields::limits::excess;
use crate::scenario::{Baseline, Scenario};
use crate::series::utc_text;
use baseline::Comparison;
use calendar::Calendar;
use checkpoint::Checkpoint;
use folder::{Folder, SUMMARY};
use frames::Format;
use pass::{Pass, Record};
use planner::Simulator;

/// Hears how far a study has come, in slots. Each baseline goes through all of them again.
pub trait Progress: Sync {
    /// These slots of the study, or of a baseline, were carried out before an interruption.
    fn resumed(&self, pass: &str, slots: usize);

    fn advanced(&self, slots: usize);
}

pub struct Study<'a> {
    pub scenario: &'a Scenario,
    /// The scenario's file name.
    name: String,
    calendar: Calendar,
    baselines: Vec<Baseline>,
}

impl<'a> Study<'a> {
    /// Checks the period and all the data in it. By default the period is the time that all files cover.
    pub fn new(
        scenario: &'a Scenario,
        name: &str,
        from: Option<DateTime<Utc>>,
        to: Option<DateTime<Utc>>,
    ) -> Result<Self, StudyError> {
        let mut baselines = scenario.tables.replay.baselines.clone();
        baselines.retain(|baseline| *baseline != Baseline::NoLimits);
        baselines.extend(scenario.tables.network_limits.first().map(|_| Baseline::NoLimits));
        baselines.sort();
        baselines.dedup();
        if let Some(limit) = scenario.tables.network_limits.iter().find(|limit| limit.factors.is_none()) {
            let message = "is missing; a replay has no simulator to measure the limit, so give its factors";
            return Err(Place::Top.key("network_limits").key(&limit.name).key("factors").fault(message).into());
        }
        let study = Self { scenario, name: name.into(), calendar: period::calendar(scenario, from, to)?, baselines };
        if study.baselines.contains(&Baseline::PerfectForesight)
            && let Some(excess) = excess(scenario.tables.microgrids.len(), scenario.devices(), study.calendar.slots)
        {
            return Err(StudyError::Input(format!(
                "the baseline perfect-foresight plans the whole period at once, and {excess}; or leave it out"
            )));
        }
        study.pass()?.check_data()?;
        Ok(study)
    }

    /// The slots that [`Progress`] will hear of.
    pub fn work(&self) -> usize {
        self.calendar.slots * (1 + self.baselines.len())
    }

    /// Writes the results into `out`, going on from where the same study was interrupted there.
    pub fn run(
        &self,
        link: &mut dyn Link,
        out: &Path,
        format: Format,
        progress: &dyn Progress,
    ) -> Result<Summary, StudyError> {
        let folder = Folder::open(out)?;
        let (record, baselines) = match self.passes(link, &folder.work(), progress) {
            Err(error @ StudyError::Input(_)) => {
                // The mended study is another, and could not use these checkpoints.
                folder.discard();
                return Err(error);
            }
            passes => passes?,
        };
        let Some(cause) = &record.stopped else { return self.publish(folder, format, &record, baselines) };
        folder.discard();
        let calendar = Calendar { slots: record.ledger.slots, ..self.calendar };
        if calendar.slots == 0 {
            return Err(StudyError::Infeasible(cause.clone()));
        }
        let out = if folder::has_complete_results(out) { out.join("stopped") } else { out.into() };
        let so_far = Self { scenario: self.scenario, name: self.name.clone(), calendar, baselines: Vec::new() };
        so_far.publish(Folder::open(&out)?, format, &record, baselines)?;
        Err(StudyError::Infeasible(format!("{cause}. The results up to that horizon are in {}", out.display())))
    }

    fn publish(
        &self,
        folder: Folder,
        format: Format,
        record: &Record,
        baselines: IndexMap<Baseline, Comparison>,
    ) -> Result<Summary, StudyError> {
        let work = folder.work();
        let mut files = tables::write(&work, format, &record.ledger, &self.calendar)?;
        files.extend([REPORT, SUMMARY].map(String::from));
        let summary = Summary::new(self, record, baselines, files);
        fs::write(work.join(REPORT), report::render(&summary, &record.ledger, &self.calendar))?;
        fs::write(work.join(SUMMARY), format!("{:#}\n", json!(summary)))?;
        folder.publish(&summary.files)?;
        Ok(summary)
    }

    fn passes(
        &self,
        link: &mut dyn Link,
        work: &Path,
        progress: &dyn Progress,
    ) -> Result<(Record, IndexMap<Baseline, Comparison>), StudyError> {
        let identity = self.identity();
        let checkpoint = |pass| Checkpoint::open(work, pass, &identity);
        let pass = self.pass()?;
        let mut record = pass.run(&mut Simulator(link), checkpoint("study")?, progress)?;
        record.warnings.add(self.calendar.start, self.data_warnings(&pass));
        if record.stopped.is_some() {
            return Ok((record, IndexMap::new()));
        }
        let compare = |&baseline: &Baseline| {
            Ok((baseline, baseline::run(self, baseline, checkpoint(baseline.as_str())?, progress)?))
        };
        let baselines: Result<Vec<_>, StudyError> = self.baselines.par_iter().map(compare).collect();
        Ok((record, baselines?.into_iter().collect()))
    }

    fn pass(&self) -> Result<Pass<'_>, StudyError> {
        Pass::new(self.scenario, &self.calendar, self.scenario.tables.replay.forecast)
    }

    /// All that a pass depends on.
    fn identity(&self) -> String {
        let (scenario, Calendar { start, slots, .. }) = (self.scenario, self.calendar);
        json!([env!("CARGO_PKG_VERSION"), scenario.fingerprint(), scenario.tables.replay, start, slots]).to_string()
    }

    fn data_warnings(&self, pass: &Pass) -> Vec<String> {
        let (from, to) = (self.calendar.start, self.calendar.time(self.calendar.slots));
        let filled = self.scenario.recordings().filter_map(|(place, data)| {
            let hours = data.filled_minutes(from, to) / 60.0;
            (hours > 0.0)
                .then(|| format!("{place}: {} h were missing in the file and have been filled", plot::number(hours)))
        });
        let stand_ins =
            pass.forecaster.stand_ins().map(|place| format!("{place}: has no forecast, so it takes persistence"));
        let doubts = self.scenario.recordings().flat_map(|(place, data)| {
            data.notes().iter().filter_map(move |note| Some(format!("{place}: {}", note.strip_prefix("warning: ")?)))
        });
        let (first, length) = (pass.array_start(), self.calendar.horizon.slots);
        let is_repeated = (to - first).num_minutes() > length as i64 * i64::from(self.calendar.horizon.slot_minutes);
        let repeated = self.scenario.arrays.iter().filter(|_| is_repeated).map(|place| {
            let first = utc_text(first.timestamp());
            format!("{place}: is no daily profile, so its {length} values run from {first} and then repeat; name a file to date them")
        });
        self.scenario.warnings().into_iter().chain(doubts).chain(repeated).chain(filled).chain(stand_ins).collect()
    }
}
