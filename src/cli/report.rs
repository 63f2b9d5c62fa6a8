//! `gridnash report`: the study of a run that a simulator drove.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::PathBuf;

use clap::Args;
use indexmap::IndexSet;

use super::choice::choice;
use super::failure::Failure;
use super::findings;
use crate::controller::Statement;
use crate::daemon::stored_ledgers;
use crate::fields::{Excerpt, suggestion};
use crate::operation::ledger::Ledger;
use crate::study::frames::Format;
use crate::study::{results, sweep};

/// Writes the tables, summary and report of a run of steps, also while its daemon runs
#[derive(Args)]
#[command(after_help = "Examples:
  gridnash report study.db --out results
  gridnash report study.db --out winter --run winter
  gridnash report sizes/sweep.csv --out sizes --against market.slope")]
pub struct Report {
    /// The file that `serve --state` names, or a JSON array of replies to `ledger`; with --against, a sweep's table
    state: PathBuf,

    /// The folder for the results. Earlier ones are replaced once the new ones are complete
    #[arg(long, value_name = "DIR")]
    out: PathBuf,

    /// The run; of several with this name, the latest [default: the only one]
    #[arg(long, value_name = "NAME")]
    run: Option<String>,

    /// The file format of the tables
    #[arg(long, default_value = "csv", value_parser = choice::<Format>())]
    format: Format,

    /// Writes only the page of a sweep, against this swept key. May be repeated
    #[arg(long, value_name = "KEY", conflicts_with = "run")]
    against: Vec<String>,
}

impl Report {
    pub fn run(self) -> Result<(), Failure> {
        if !self.against.is_empty() {
            let page = sweep::render(&self.state, &self.against).map_err(|cause| self.refusal(&cause))?;
            let written =
                std::fs::create_dir_all(&self.out).and_then(|()| std::fs::write(self.out.join(sweep::PAGE), page));
            return written
                .map_err(|cause| Failure::input(format_args!("cannot write into {}: {cause}", self.out.display())));
        }
        let mut runs = self.read()?;
        let is_study = |ledger: &Ledger| self.run.is_some() || ledger.layout.baseline.is_none();
        let names: IndexSet<&str> =
            runs.iter().filter(|(_, ledger)| is_study(ledger)).map(|(name, _)| &**name).collect();
        let name = match (self.run.as_deref(), &Vec::from_iter(names)[..]) {
            (_, []) => return Err(self.refusal("has no run that has carried out a step; one of plans has no ledger")),
            (Some(name), names) if !names.contains(&name) => {
                return Err(self.refusal(&format!("has no run `{}`; {}", Excerpt(name), suggestion(name, names))));
            }
            (Some(name), _) | (None, &[name]) => name.to_owned(),
            (None, names) => {
                let names = Excerpt(&names.join(", ")).to_string();
                return Err(self.refusal(&format!("has the runs {names}; choose one with --run")));
            }
        };
        let place = runs.iter().rposition(|(other, _)| *other == name).unwrap_or(0);
        let is_own = |other: &str| other.rsplit_once('/').is_some_and(|(study, _)| study == name);
        let baselines: Vec<_> =
            runs.split_off(place + 1).into_iter().filter(|run| is_own(&run.0)).map(|run| run.1).collect();
        let summary = results::write(&runs[place].1, &baselines, &self.out, self.format)?;
        findings::print(&summary, &[], &self.out)
    }

    fn read(&self) -> Result<Vec<(String, Ledger)>, Failure> {
        let unreadable = |cause: &dyn std::fmt::Display| self.refusal(&format!("cannot be read: {cause}"));
        let mut file = BufReader::new(File::open(&self.state).map_err(|cause| unreadable(&cause))?);
        if !file.fill_buf().map_err(|cause| unreadable(&cause))?.trim_ascii_start().starts_with(b"[") {
            return stored_ledgers(&self.state).map_err(|cause| self.refusal(&cause.to_string()));
        }
        let ledger = |Statement { run, ledger }| Ok((run, Ledger::try_from(ledger)?));
        let ledgers =
            serde_json::from_reader::<_, Vec<Statement>>(file).and_then(|all| all.into_iter().map(ledger).collect());
        ledgers
            .map_err(|cause| self.refusal(&format!("is no array of replies to `ledger` from this release ({cause})")))
    }

    fn refusal(&self, cause: &str) -> Failure {
        Failure::input(format_args!("{} {cause}", self.state.display()))
    }
}
