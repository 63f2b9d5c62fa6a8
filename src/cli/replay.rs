//! `gridnash replay`: a rolling-horizon study over the scenario's files.

use std::path::{Path, PathBuf};

use clap::Args;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::choice::choice;
use super::columns::count;
use super::failure::{Failure, note};
use super::findings;
use super::options::{self, MethodFlags};
use crate::controller::Controller;
use crate::model::Role;
use crate::scenario::{Balancing, Baseline, ForecastKind, Scenario};
use crate::study::frames::Format;
use crate::study::{Link, Progress, Study, StudyError};

/// Runs a rolling-horizon study over the scenario's files, and writes tables, a summary and a report
#[derive(Args)]
#[command(after_help = "An interrupted study resumes when the same command is given again.

Examples:
  gridnash replay scenario.toml --out results
  gridnash replay scenario.toml --out june --from 2016-06-01 --to 2016-07-01 --baselines
  gridnash replay scenario.toml --out day-ahead --commit-slots 24 --forecast history --format parquet")]
pub struct Replay {
    /// The scenario file, TOML or JSON
    scenario: PathBuf,

    /// The folder for the results. Earlier ones are replaced once the new ones are complete
    #[arg(long, value_name = "DIR")]
    out: PathBuf,

    /// The start of the first slot, in the scenario's zone unless it has an offset [default: where all files have begun]
    #[arg(long, value_name = "TIME")]
    from: Option<String>,

    /// The end of the last slot; a date means the midnight that begins it [default: where the first file ends]
    #[arg(long, value_name = "TIME")]
    to: Option<String>,

    /// The file format of the tables
    #[arg(long, default_value = "csv", value_parser = choice::<Format>())]
    format: Format,

    /// What the plans assume of demand and renewables [default: the scenario's; else hedged if it names a forecast, or perfect]
    #[arg(long, value_parser = choice::<ForecastKind>())]
    forecast: Option<ForecastKind>,

    /// What a slot minimises once its true values are known [default: the scenario's, else cost]
    #[arg(long, value_parser = choice::<Balancing>())]
    balancing: Option<Balancing>,

    /// The slots carried out before planning again; a day's worth plans at local midnight [default: the scenario's, else 1]
    #[arg(long, value_name = "N")]
    commit_slots: Option<usize>,

    /// Also runs the period under these rules, to compare with; without a list, under all that apply but perfect-foresight
    #[arg(long, value_name = "LIST", num_args = 0..=1, value_delimiter = ',', value_parser = choice::<Baseline>())]
    baselines: Option<Vec<Baseline>>,

    #[command(flatten)]
    method: MethodFlags,
}

impl Replay {
    pub fn run(self) -> Result<(), Failure> {
        crate::threads::join_pool();
        let mut controller = Controller::new(self.load()?);
        let scenario = controller.scenario().clone();
        let from = options::time("--from", self.from.as_deref(), &scenario)?;
        let to = options::time("--to", self.to.as_deref(), &scenario)?;
        let name = self.scenario.file_name().unwrap_or_default().to_string_lossy();
        run_study(&Study::new(&scenario, &name, from, to)?, &mut controller, &self.out, self.format)
    }

    fn load(&self) -> Result<Scenario, Failure> {
        let mut scenario = self.method.load(&self.scenario)?;
        let has_peaks = scenario.outline().microgrids.iter().any(|grid| grid.with_role(Role::Peak).next().is_some());
        let usual = Baseline::USUAL.into_iter().chain(has_peaks.then_some(Baseline::PeakThreshold));
        let (slots, replay) = (scenario.horizon().slots, &mut scenario.tables.replay);
        replay.forecast = self.forecast.or(replay.forecast);
        replay.balancing = self.balancing.unwrap_or(replay.balancing);
        replay.commit_slots = self.commit_slots.unwrap_or(replay.commit_slots);
        if !(1..=slots).contains(&replay.commit_slots) {
            return Err(Failure::input(format_args!("--commit-slots: give 1 to {slots}, the slots of the horizon")));
        }
        if let Some(chosen) = &self.baselines {
            replay.baselines = if chosen.is_empty() { usual.collect() } else { chosen.clone() };
        }
        Ok(scenario)
    }
}

/// Runs a study with a progress bar, and prints its main figures.
pub fn run_study(study: &Study, link: &mut dyn Link, out: &Path, format: Format) -> Result<(), Failure> {
    let summary = study.run(link, out, format, &Bar::new(study.work()))?;
    findings::print(&summary, &study.scenario.warnings(), out)
}

/// It shows only on a terminal, and is cleared when it is dropped.
struct Bar(ProgressBar);

impl Bar {
    fn new(slots: usize) -> Self {
        let style = ProgressStyle::with_template("{wide_bar} {percent:>3}%, {eta} left");
        let bar = ProgressBar::new(slots as u64).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
        Self(bar.with_finish(ProgressFinish::AndClear))
    }
}

impl Progress for Bar {
    fn resumed(&self, pass: &str, slots: usize) {
        self.0.suspend(|| note(format_args!("resuming the interrupted {pass} after {}", count(slots, "slot"))));
        self.advanced(slots);
        self.0.reset_eta();
    }

    fn advanced(&self, slots: usize) {
        self.0.inc(slots as u64);
    }
}

impl From<StudyError> for Failure {
    fn from(error: StudyError) -> Self {
        match error {
            StudyError::Input(_) | StudyError::Infeasible(_) => Self::input(error),
            StudyError::Failed(_) => Self::other(error),
        }
    }
}
