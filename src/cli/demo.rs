//! `gridnash demo`: a client and a daemon on a loopback socket, through a week of built-in data.

use std::path::PathBuf;

use chrono::{NaiveDate, TimeDelta};
use clap::Args;

use super::failure::{Failure, note};
use super::init::PROFILES;
use super::replay::run_study;
use crate::daemon::{Client, Daemon, Options};
use crate::scenario::{Baseline, ForecastKind, Scenario};
use crate::study::Study;
use crate::study::frames::Format;

/// A Monday in spring, when there is both sun and wind.
const FIRST_DAY: NaiveDate = NaiveDate::from_ymd_opt(2016, 4, 11).unwrap();

/// Drives a daemon over ZeroMQ through a week of real load data, and writes a report
#[derive(Args)]
#[command(after_help = "Examples:
  gridnash demo
  gridnash demo --out first-look")]
pub struct Demo {
    /// The folder for the results
    #[arg(long, value_name = "DIR", default_value = "gridnash-demo")]
    out: PathBuf,
}

impl Demo {
    pub fn run(self) -> Result<(), Failure> {
        crate::threads::join_pool();
        let text = include_str!("../../data/district.toml");
        let mut scenario = Scenario::embedded(text, &[PROFILES]).map_err(Failure::other)?;
        scenario.tables.replay.baselines = vec![Baseline::Cooperative, Baseline::PriceTaking, Baseline::NoStorage];
        scenario.tables.replay.forecast = Some(ForecastKind::History);
        let [from, to] = [0, 7].map(|days| Some(scenario.tables.time_zone.midnight(FIRST_DAY + TimeDelta::days(days))));
        let study = Study::new(&scenario, "district.toml", from, to)?;

        // Only the client has the market. The daemon learns it from the prices that it asks for.
        let mut without_market = scenario.clone();
        without_market.tables.market = None;
        let daemon = Daemon::start(without_market, Options::default()).map_err(Failure::other)?;
        let mut client = Client::connect(daemon.endpoint()).map_err(Failure::other)?;
        note(format_args!(
            "A daemon on {} plans five microgrids each hour for a week, knowing only the prices that it is quoted.\n\
             Load, sun and wind are from SimBench (simbench.net), under the Open Database License.\n",
            daemon.endpoint()
        ));
        run_study(&study, &mut client, &self.out, Format::Csv)
    }
}
