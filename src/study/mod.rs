//! Studies: the replay of a scenario's files, baselines, result tables and the report.

mod baseline;
mod bill;
mod checkpoint;
pub mod compare;
mod error;
mod figures;
mod folder;
pub mod frames;
mod link;
mod network;
mod outages;
mod pass;
mod period;
pub mod plot;
mod report;
pub mod results;
mod summary;
pub mod sweep;
mod tables;
mod worth;

pub use error::StudyError;
pub use figures::Figures;
pub use folder::REPORT;
pub use link::Link;
pub use summary::Summary;

use std::path::Path;
use std::sync::Arc;

use chrono::{DateTime, Utc};
use indexmap::IndexMap;
use rayon::prelude::*;
use serde_json::json;

use crate::controller::Controller;
use crate::fields::Place;
use crate::fields::limits::excess;
use crate::methods::MethodName;
use crate::operation::Turn;
use crate::operation::ledger::{Ledger, Warnings};
use crate::scenario::{Baseline, ForecastKind, Scenario};
use crate::series::utc_text;
use baseline::Comparison;
use checkpoint::Checkpoint;
use folder::Folder;
use frames::Format;
use pass::{Pass, Record};
use summary::Reading;
use worth::{Investment, Worth};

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
    pass: Pass<'a>,
    baselines: Vec<Baseline>,
    investments: Vec<Investment<'a>>,
}

/// What the other passes have found.
#[derive(Default)]
struct Compared {
    baselines: IndexMap<Baseline, Comparison>,
    /// By investment.
    worths: Vec<Worth>,
}

impl<'a> Study<'a> {
    /// Checks the period and all the data in it. By default the period is the time that all files cover.
    pub fn new(
        scenario: &'a Scenario,
        name: &str,
        from: Option<DateTime<Utc>>,
        to: Option<DateTime<Utc>>,
    ) -> Result<Self, StudyError> {
        if let Some(limit) = scenario.tables.network_limits.iter().find(|limit| limit.factors.is_none()) {
            let message = "is missing; a replay has no simulator to measure the limit, so give its factors";
            return Err(Place::Top.key("network_limits").key(&limit.name).key("factors").fault(message).into());
        }
        let ((calendar, slots), mut baselines) = (period::calendar(scenario, from, to)?, scenario.baselines());
        if let [site] = &scenario.tables.microgrids[..]
            && site.tariff.is_some()
            && !baselines.contains(&Baseline::NoDevices)
        {
            baselines.extend(
                site.devices().any(|one| Baseline::NoDevices.removes(one.kind.role)).then_some(Baseline::NoDevices),
            );
        }
        if baselines.contains(&Baseline::PerfectForesight)
            && let Some(excess) = excess(scenario.tables.microgrids.len(), scenario.devices(), slots)
        {
            return Err(StudyError::Input(format!(
                "the baseline perfect-foresight plans the whole period at once, and {excess}; or leave it out"
            )));
        }
        let default = if scenario.has_forecasts() { ForecastKind::Hedged } else { ForecastKind::Perfect };
        let forecast = scenario.tables.replay.forecast.unwrap_or(default);
        let pass = Pass { scenario, calendar, slots, forecast, baseline: None };
        pass.check_data()?;
        Turn::new(scenario, None, &pass.step(0))?;
        Ok(Self { scenario, name: name.into(), pass, baselines, investments: Investment::all(scenario) })
    }

    /// The slots that [`Progress`] will hear of.
    pub fn work(&self) -> usize {
        self.pass.slots * (1 + self.baselines.len() + self.investments.len())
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
        let (record, compared) = match self.passes(link, &folder.work(), progress) {
            Err(error @ StudyError::Input(_)) => {
                // The mended study is another, and could not use these checkpoints.
                folder.discard();
                return Err(error);
            }
            passes => passes?,
        };
        let (Some(ledger), stopped) = (&record.ledger, &record.stopped) else {
            folder.discard();
            return Err(StudyError::Infeasible(record.stopped.unwrap_or_default()));
        };
        let summary = Summary { stopped: stopped.clone(), ..self.summary(ledger, compared) };
        let Some(cause) = stopped else { return results::publish(folder, format, ledger, summary) };
        folder.discard();
        let out = if folder::has_complete_results(out) { out.join("stopped") } else { out.into() };
        results::publish(Folder::open(&out)?, format, ledger, summary)?;
        Err(StudyError::Infeasible(format!("{cause}. The results up to that horizon are in {}", out.display())))
    }

    /// With what only a replay knows: its files, and how they were read.
    fn summary(&self, ledger: &Ledger, compared: Compared) -> Summary {
        let mut summary =
            Summary { system_cost: self.pass.system_cost(ledger), ..Summary::new(ledger, compared.baselines) };
        for ((microgrid, device), worth) in self.investments.iter().map(Investment::place).zip(compared.worths) {
            summary.microgrids[microgrid].investments.insert(device.into(), worth);
        }
        let (from, to, mut warnings) = (summary.from, summary.to, Warnings::default());
        let series = self.scenario.recordings().map(|(place, data)| {
            (place.into(), Reading { filled_minutes: data.filled_minutes(from, to), notes: data.notes().into() })
        });
        warnings.add(from, self.data_warnings(from, to));
        summary.warnings.extend(warnings.list());
        summary.inputs[0].file.clone_from(&self.name);
        Summary { series: series.collect(), ..summary }
    }

    fn passes(
        &self,
        link: &mut dyn Link,
        work: &Path,
        progress: &dyn Progress,
    ) -> Result<(Record, Compared), StudyError> {
        let identity = self.identity();
        let record = self.pass.run(link, Checkpoint::open(work, "study", &identity)?, progress)?;
        let Some(study) = record.ledger.as_ref().filter(|_| record.stopped.is_none()) else {
            return Ok((record, Compared::default()));
        };
        let run = |mut scenario: Scenario, baseline, name: &str| {
            // It knows the market, so it takes no rounds.
            (scenario.tables.method.name, scenario.tables.method.max_rounds) = (MethodName::Exact, None);
            let (scenario, checkpoint) = (Arc::new(scenario), Checkpoint::open(work, name, &identity)?);
            let pass = Pass { scenario: &scenario, baseline, ..self.pass };
            let record = pass.run(&mut Controller::new(scenario.clone()), checkpoint, progress);
            Ok::<_, StudyError>(match record.map_err(|error| error.within(format_args!("baseline {name}")))? {
                Record { ledger: Some(ledger), stopped: None } => {
                    (Comparison::new(&ledger, study, pass.system_cost(&ledger)), Some(ledger))
                }
                Record { stopped, .. } => (Comparison::Impossible { error: stopped.unwrap_or_default() }, None),
            })
        };
        let compare =
            |&baseline: &Baseline| Ok((baseline, run(self.scenario.clone(), Some(baseline), baseline.as_str())?.0));
        let value = |(k, investment): (usize, &Investment)| {
            let (comparison, ledger) =
                run(investment.left_out_of(self.scenario), None, &format!("without-device-{}", k + 1))?;
            Ok(investment.worth(study, comparison.cost().and(ledger.as_ref())))
        };
        let (baselines, worths): (Result<Vec<_>, StudyError>, Result<_, StudyError>) = rayon::join(
            || self.baselines.par_iter().map(compare).collect(),
            || self.investments.par_iter().enumerate().map(value).collect(),
        );
        Ok((record, Compared { baselines: baselines?.into_iter().collect(), worths: worths? }))
    }

    /// All that a pass depends on.
    fn identity(&self) -> String {
        let Pass { scenario, calendar, slots, .. } = self.pass;
        json!([env!("CARGO_PKG_VERSION"), scenario.fingerprint(), scenario.tables.replay, calendar.start, slots])
            .to_string()
    }

    fn data_warnings(&self, from: DateTime<Utc>, to: DateTime<Utc>) -> Vec<String> {
        let filled = self.scenario.recordings().filter_map(|(place, data)| {
            let hours = data.filled_minutes(from, to) / 60.0;
            (hours > 0.0)
                .then(|| format!("{place}: {} h were missing in the file and have been filled", plot::number(hours)))
        });
        let doubts = self.scenario.recordings().flat_map(|(place, data)| {
            data.notes().iter().filter_map(move |note| Some(format!("{place}: {}", note.strip_prefix("warning: ")?)))
        });
        let (first, length) = (self.pass.calendar.array_start(self.scenario), self.scenario.horizon().slots);
        let is_repeated = to - first > self.pass.calendar.duration(length);
        let repeated = self.scenario.arrays.iter().filter(|_| is_repeated).map(|place| {
            let first = utc_text(first.timestamp());
            format!("{place}: is no daily profile, so its {length} values run from {first} and then repeat; name a file to date them")
        });
        self.scenario.warnings().into_iter().chain(doubts).chain(repeated).chain(filled).collect()
    }
}
