//! `gridnash compare`: the methods side by side on one horizon.

use std::fs;
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use clap::Args;

use super::choice::choice;
use super::columns;
use super::failure::{Failure, note};
use super::options::{self, MethodFlags, warn};
use crate::controller::Refusal;
use crate::methods::{self, MethodError, MethodName, Settings};
use crate::scenario::{Scenario, Update};
use crate::study::compare::{self, Contest, Trace};
use crate::{dispatch, memory};

/// Its default of 50 rounds is too short to draw `one-point` beside the others.
const ONE_POINT_ROUNDS: usize = 20_000;

/// Runs the methods side by side on one horizon, and plots their error against rounds, time and messages
#[derive(Args)]
#[command(after_help = "Examples:
  gridnash compare scenario.toml --out comparison
  gridnash compare scenario.toml --out comparison --methods gradient-tracking,push-pull --graph random")]
pub struct Compare {
    /// The scenario file, TOML or JSON
    scenario: PathBuf,

    /// The folder for compare.html, compare.svg, compare.csv and summary.csv
    #[arg(long, value_name = "DIR")]
    out: PathBuf,

    /// The methods to run, with commas between [default: all that suit the scenario; exact is the reference]
    #[arg(long, value_name = "METHODS", value_delimiter = ',', value_parser = choice::<MethodName>(), conflicts_with = "method")]
    methods: Vec<MethodName>,

    /// When the horizon starts, in the scenario's zone unless it has an offset [default: the files' first common slot]
    #[arg(long, value_name = "TIME")]
    from: Option<String>,

    #[command(flatten)]
    flags: MethodFlags,
}

impl Compare {
    pub fn run(self) -> Result<(), Failure> {
        crate::threads::join_pool();
        let scenario = MethodFlags::default().load(&self.scenario)?;
        let contest = self.contest(&scenario)?;
        let unwritable = |cause| format!("cannot write to {}: {cause}", self.out.display());
        fs::create_dir_all(&self.out).map_err(|cause| Failure::input(unwritable(cause)))?;
        for path in ["compare.csv", "summary.csv"].map(|file| self.out.join(file)) {
            if fs::read(&path).is_ok_and(|table| !table.starts_with(b"method,round")) {
                let cause = format!("{} is not the result of an earlier comparison", path.display());
                return Err(Failure::Input(cause + "; move it, or give another folder with --out"));
            }
        }

        let (mut traces, mut notes) = (Vec::new(), Vec::from_iter(contest.doubt.map(String::from)));
        let named: Vec<MethodName> = self.methods.iter().copied().chain(self.flags.method).collect();
        let chosen =
            |name: &MethodName| if named.is_empty() { *name != MethodName::Exact } else { named.contains(name) };
        for name in MethodName::ALL.iter().copied().filter(chosen) {
            note(format_args!("running {name}"));
            match contest.run(&self.settings(name, &scenario.tables.method)) {
                Ok(trace) => {
                    notes.extend(trace.outcome.warnings.iter().cloned());
                    traces.push(trace);
                }
                Err(error) if named.is_empty() => {
                    notes.push(format!("{name} is left out: {error}"));
                }
                Err(error) => return Err(Refusal::from(error).into()),
            }
        }
        notes.iter().for_each(warn);
        let title = self.scenario.file_name().unwrap_or_default().to_string_lossy();
        compare::write(&self.out, &title, &traces, &notes).map_err(|cause| Failure::other(unwritable(cause)))?;
        note(format_args!("wrote {}", self.out.join("compare.html").display()));
        Ok(print(&traces)?)
    }

    fn contest(&self, scenario: &Scenario) -> Result<Contest, Failure> {
        let window = scenario.window(options::time("--from", self.from.as_deref(), scenario)?);
        let market = scenario.market(window, Update::default()).map_err(Failure::input)?;
        let market =
            market.ok_or_else(|| Failure::input("the scenario has no [market] to compare the methods in; add one"))?;
        let mut problem = scenario.problem(window, Update::default()).map_err(Failure::input)?;
        memory::reserve(dispatch::bytes_to_plan(&problem)).map_err(Failure::input)?;
        dispatch::prepare(&mut problem).map_err(|error| Refusal::from(MethodError::from(error)))?.iter().for_each(warn);
        // An option that is wrong for every method is an error, not a reason to leave them all out.
        methods::check(&problem, &self.settings(MethodName::Exact, &scenario.tables.method)).map_err(Refusal::from)?;
        let conduct = self.flags.conduct.unwrap_or(scenario.tables.method.conduct);
        Ok(Contest::new(problem, market, conduct).map_err(Refusal::from)?)
    }

    /// Flags hold for every method. The scenario's budget and step hold only for the method that it names.
    fn settings(&self, name: MethodName, written: &Settings) -> Settings {
        let mut settings = Settings { name, ..written.clone() };
        if name != written.name {
            (settings.max_rounds, settings.tuning.step) = (None, None);
        }
        if name == MethodName::OnePoint {
            settings.max_rounds.get_or_insert(ONE_POINT_ROUNDS);
        }
        self.flags.apply(&mut settings);
        settings
    }
}

fn print(traces: &[Trace]) -> io::Result<()> {
    let header =
        ["method", "status", "to 0.001", "rounds", "messages", "seconds", "error", "Nash gap", "step", "paper's bound"];
    let short = |value: Option<f64>| value.map_or("-".into(), |value| format!("{value:.1e}"));
    let row = |trace: &Trace| {
        let (end, milestone) = (trace.end(), trace.milestone.map_or("-".into(), |round| round.to_string()));
        let effort = [milestone, end.round.to_string(), end.messages.to_string(), format!("{:.3}", end.seconds)];
        let figures = [Some(end.error), Some(trace.outcome.nash_gap), trace.step, trace.step_bound].map(short);
        [trace.name.to_string(), trace.status().into()].into_iter().chain(effort).chain(figures).collect()
    };
    let mut out = BufWriter::new(io::stdout().lock());
    columns::print(&mut out, &header.map(String::from), &traces.iter().map(row).collect::<Vec<_>>())?;
    out.flush()
}
