//! `gridnash replay`: a rolling-horizon study over the scenario's files.

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use clap::Args;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::choice::choice;
use super::columns::{self, count, format_like};
use super::failure::{Failure, note};
use super::options::{self, MethodFlags, warn};
use crate::controller::Controller;
use crate::fields::Excerpt;
use crate::scenario::{Balancing, Baseline, ForecastKind, Scenario};
use crate::series::utc_text;
use crate::study::frames::Format;
use crate::study::plot::number;
use crate::study::{Figures, Link, Progress, REPORT, Study, StudyError, Summary};

/// The rest are in the summary and the report.
const WARNINGS_SHOWN: usize = 10;

/// Runs a rolling-horizon study over the scenario's files, and writes tables, a summary and a report
#[derive(Args)]
#[command(after_help = "An interrupted study resumes when the same command is given again.

Examples:
  gridnash replay scenario.toml --out results
  gridnash replay scenario.toml --out june --from 2016-06-01 --to 2016-07-01 --baselines
  gridnash replay scenario.toml --out day-ahead --commit-slots 24 --forecast persistence --format parquet")]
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

    /// What the plans assume of demand and renewables [default: the scenario's, else perfect]
    #[arg(long, value_parser = choice::<ForecastKind>())]
    forecast: Option<ForecastKind>,

    /// What first takes the difference between forecast and reality [default: the scenario's, else grid]
    #[arg(long, value_parser = choice::<Balancing>())]
    balancing: Option<Balancing>,

    /// The slots carried out before planning again; a day's worth plans at local midnight [default: the scenario's, else 1]
    #[arg(long, value_name = "N")]
    commit_slots: Option<usize>,

    /// Also runs the period under these rules, to compare with; without a list, under all but perfect-foresight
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
        let (slots, replay) = (scenario.horizon().slots, &mut scenario.tables.replay);
        replay.forecast = self.forecast.unwrap_or(replay.forecast);
        replay.balancing = self.balancing.unwrap_or(replay.balancing);
        replay.commit_slots = self.commit_slots.unwrap_or(replay.commit_slots);
        if !(1..=slots).contains(&replay.commit_slots) {
            return Err(Failure::input(format_args!("--commit-slots: give 1 to {slots}, the slots of the horizon")));
        }
        if let Some(chosen) = &self.baselines {
            replay.baselines = if chosen.is_empty() { Baseline::USUAL.into() } else { chosen.clone() };
        }
        Ok(scenario)
    }
}

/// Runs a study with a progress bar, and prints its main figures.
pub fn run_study(study: &Study, link: &mut dyn Link, out: &Path, format: Format) -> Result<(), Failure> {
    let summary = study.run(link, out, format, &Bar::new(study.work()))?;
    print_warnings(&summary, &study.scenario.warnings());
    let mut stdout = BufWriter::new(io::stdout().lock());
    print_costs(&mut stdout, &summary)?;
    print_baselines(&mut stdout, &summary)?;
    let (convergence, horizons) = (&summary.convergence, count(summary.horizons, "horizon"));
    let (mean, most) = (number(convergence.rounds_mean), convergence.rounds_max);
    writeln!(stdout, "\n{horizons} by {}: {mean} rounds per horizon, at most {most}.", summary.method.name)?;
    writeln!(stdout, "The Nash gap is at most {:.1e}.", convergence.nash_gap_max)?;
    writeln!(stdout, "The report is {}, beside the tables and the summary.", out.join(REPORT).display())?;
    Ok(stdout.flush()?)
}

/// Those of the scenario were shown when it was loaded.
fn print_warnings(summary: &Summary, shown: &[String]) {
    let warnings: Vec<_> = summary.warnings.iter().filter(|warning| !shown.contains(&warning.message)).collect();
    for warning in warnings.iter().take(WARNINGS_SHOWN) {
        match warning.count {
            1 => warn(&warning.message),
            times => {
                warn(format_args!("{} ({times} times from {})", warning.message, utc_text(warning.first.timestamp())))
            }
        }
    }
    if warnings.len() > WARNINGS_SHOWN {
        warn(format_args!("the report has {} more", warnings.len() - WARNINGS_SHOWN));
    }
    if let Some(first) = summary.convergence.not_converged_at.first() {
        let (failed, first) = (count(summary.convergence.not_converged, "horizon"), utc_text(first.timestamp()));
        warn(format_args!("{failed} did not converge, the first at {first}; the horizons table lists them"));
    }
}

fn print_costs(out: &mut impl Write, summary: &Summary) -> io::Result<()> {
    let each = summary.microgrids.iter().map(|(name, microgrid)| (name.as_str(), &microgrid.figures));
    let (money, energy) = (format_like([summary.total_cost / 100.0]), format_like([summary.totals.energy.demand]));
    let row = |(name, Figures { cost, energy: sums, .. }): (&str, &Figures)| {
        let energies = [sums.demand, sums.imported, sums.exported, sums.curtailed, sums.shed].map(&energy);
        [Excerpt(name).to_string(), money(*cost)].into_iter().chain(energies).collect()
    };
    let currency = summary.currency.as_ref().map_or(String::new(), |currency| format!(" in {}", Excerpt(currency)));
    let [from, to] = [summary.from, summary.to].map(|time| summary.time_zone.local(time).format("%F %R"));
    writeln!(out, "Costs{currency}, and energy in {}h, from {from} to {to}:", summary.power_unit.symbol())?;
    let header = ["microgrid", "cost", "demand", "bought", "sold", "curtailed", "shed"].map(String::from);
    columns::print(out, &header, &each.chain([("total", &summary.totals)]).map(row).collect::<Vec<_>>())
}

fn print_baselines(out: &mut impl Write, summary: &Summary) -> io::Result<()> {
    if summary.baselines.is_empty() {
        return Ok(());
    }
    let money = format_like([summary.total_cost / 100.0]);
    let rows = summary.baselines.iter().map(|(baseline, comparison)| {
        let cost = comparison.figures().map(|figures| figures.total_cost);
        let cells =
            cost.map_or(["infeasible".into(), String::new()], |cost| [cost, cost - summary.total_cost].map(&money));
        [baseline.as_str().into()].into_iter().chain(cells).collect()
    });
    writeln!(out)?;
    columns::print(out, &["baseline", "cost", "difference"].map(String::from), &rows.collect::<Vec<_>>())?;
    summary.price_of_anarchy.map_or(Ok(()), |ratio| writeln!(out, "The price of anarchy is {ratio:.4}."))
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
