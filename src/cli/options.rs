//! Arguments that several subcommands share.

use std::path::Path;

use chrono::{DateTime, Utc};
use clap::Args;

use super::choice::choice;
use super::failure::{Failure, note};
use super::tuning::TuningFlags;
use crate::controller::{Code, Refusal};
use crate::methods::{Conduct, MethodName, Settings};
use crate::scenario::Scenario;

/// Each flag overrides its key in the scenario's `[method]`.
#[derive(Args, Clone, Debug, Default)]
#[command(next_help_heading = "Method")]
pub struct MethodFlags {
    /// How to reach the equilibrium [default: the scenario's, else price-model]
    #[arg(long, value_name = "METHOD", value_parser = choice::<MethodName>())]
    pub method: Option<MethodName>,

    /// How much of its effect on the price a microgrid takes into account [default: the scenario's, else nash]
    #[arg(long, value_name = "CONDUCT", value_parser = choice::<Conduct>())]
    pub conduct: Option<Conduct>,

    /// The most price queries, or iterations of a method that asks for no prices
    #[arg(long, value_name = "N")]
    pub max_rounds: Option<usize>,

    /// The estimated relative error of the purchases at which to stop
    #[arg(long, value_name = "ERROR", value_parser = tolerance)]
    pub tolerance: Option<f64>,

    /// Seeds every random choice
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,

    #[command(flatten)]
    tuning: TuningFlags,
}

impl MethodFlags {
    pub fn apply(&self, settings: &mut Settings) {
        settings.name = self.method.unwrap_or(settings.name);
        settings.conduct = self.conduct.unwrap_or(settings.conduct);
        settings.max_rounds = self.max_rounds.or(settings.max_rounds);
        settings.tolerance = self.tolerance.unwrap_or(settings.tolerance);
        settings.seed = self.seed.unwrap_or(settings.seed);
        self.tuning.apply(&mut settings.tuning);
    }

    /// Loads a scenario with these flags in it, and prints its warnings.
    pub fn load(&self, path: &Path) -> Result<Scenario, Failure> {
        let mut scenario = Scenario::load(path).map_err(Failure::input)?;
        self.apply(&mut scenario.tables.method);
        scenario.warnings().iter().for_each(warn);
        Ok(scenario)
    }
}

/// Refuses a graph, an option or a limit with which the method could answer no plan.
pub fn check_method(scenario: &Scenario) -> Result<(), Refusal> {
    let (problem, settings) = (scenario.outline(), &scenario.tables.method);
    settings.check_conduct()?;
    crate::methods::check_network(&problem, settings.name)?;
    Ok(crate::methods::check(&problem, settings)?)
}

fn tolerance(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|&value| 0.0 < value && value < 1.0).ok_or("give a number between 0 and 1, such as 1e-4")
}

/// Reads the value of `flag`. A time without an offset is in the scenario's zone.
pub fn time(flag: &str, text: Option<&str>, scenario: &Scenario) -> Result<Option<DateTime<Utc>>, Failure> {
    let time = text.map(|text| scenario.tables.time_zone.parse_time(text)).transpose();
    time.map_err(|cause| Failure::input(format_args!("{flag}: {cause}")))
}

pub fn warn(warning: impl std::fmt::Display) {
    note(format_args!("warning: {warning}"));
}

impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Self {
        match refusal.code {
            Code::Internal => Self::other(refusal),
            Code::Infeasible => Self::input(format_args!("infeasible: {}", refusal.message)),
            _ => Self::input(refusal),
        }
    }
}
