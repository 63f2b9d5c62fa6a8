//! `gridnash check`: every fault of a scenario, or what was read.

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use clap::Args;

use super::columns::{self, count, format_like};
use super::failure::Failure;
use super::options::{MethodFlags, check_method, warn};
use crate::devices::{self, MicrogridTable};
use crate::scenario::{Scenario, Update};
use crate::series::utc_text;
use crate::{dispatch, memory};

/// Reports every fault of a scenario, or says what was read
#[derive(Args)]
#[command(after_help = "Example:
  gridnash check scenario.toml")]
pub struct Check {
    /// The scenario file, TOML or JSON
    scenario: PathBuf,
}

impl Check {
    pub fn run(self) -> Result<(), Failure> {
        let scenario = MethodFlags::default().load(&self.scenario)?;
        check_method(&scenario)?;
        try_first_horizon(&scenario);
        let mut out = BufWriter::new(io::stdout().lock());
        writeln!(out, "{} has no faults.\n", self.scenario.display())?;
        print_settings(&mut out, &scenario)?;
        writeln!(out)?;
        print_microgrids(&mut out, &scenario)?;
        print_files(&mut out, &scenario)?;
        Ok(out.flush()?)
    }
}

/// Faults of its values are only warnings, since a simulator may send other values and a study may start later.
fn try_first_horizon(scenario: &Scenario) {
    let Ok(mut problem) = scenario.problem(scenario.window(None), Update::default()).map_err(warn) else { return };
    let Ok(_memory) = memory::reserve(dispatch::bytes_to_plan(&problem)).map_err(warn) else { return };
    match dispatch::prepare(&mut problem) {
        Ok(warnings) => warnings.iter().for_each(warn),
        Err(error) => warn(format_args!("the first horizon is infeasible: {error}")),
    }
}

fn print_settings(out: &mut impl Write, scenario: &Scenario) -> io::Result<()> {
    let (tables, horizon) = (&scenario.tables, scenario.horizon());
    let (slots, minutes) = (count(horizon.slots, "slot"), count(horizon.slot_minutes as usize, "minute"));
    let market = tables.market.as_ref().and_then(|market| market.kind());
    writeln!(out, "horizon    {slots} of {minutes}")?;
    writeln!(out, "time zone  {}", tables.time_zone)?;
    let none = if scenario.is_on_tariffs() {
        "none: tariffs are the whole price"
    } else {
        "none: a simulator quotes the prices"
    };
    writeln!(out, "market     {}", market.map_or(none, |kind| kind.as_str()))?;
    writeln!(out, "feeder     {}", if tables.feeder.is_some() { "limited" } else { "no limit" })?;
    if !tables.network_limits.is_empty() {
        let measured = tables.network_limits.iter().filter(|limit| limit.factors.is_none()).count();
        writeln!(out, "network    {}, {measured} of them measured", count(tables.network_limits.len(), "limit"))?;
    }
    writeln!(out, "method     {}", tables.method.name)
}

fn print_microgrids(out: &mut impl Write, scenario: &Scenario) -> io::Result<()> {
    let (grids, unit) = (&scenario.tables.microgrids, scenario.tables.power_unit.symbol());
    let peak = |grid: &MicrogridTable| grid.demand.as_ref().map(|demand| scenario.peak(demand));
    let power = format_like(grids.iter().filter_map(peak));
    let kinds =
        devices::listed(|kind| grids.iter().flat_map(MicrogridTable::devices).any(|device| device.kind == kind));
    let row = |grid: &MicrogridTable| {
        let devices = kinds.iter().map(|&kind| grid.devices().filter(|device| device.kind == kind).count().to_string());
        [grid.name.clone(), peak(grid).map_or("from a simulator".into(), &power)].into_iter().chain(devices).collect()
    };
    let mut header = vec!["microgrid".into(), format!("peak demand in {unit}")];
    header.extend(kinds.iter().map(|kind| kind.table.into()));
    columns::print(out, &header, &grids.iter().map(row).collect::<Vec<_>>())
}

fn print_files(out: &mut impl Write, scenario: &Scenario) -> io::Result<()> {
    let Some((start, end)) = scenario.span() else { return Ok(()) };
    for (place, data) in scenario.recordings() {
        writeln!(out, "\n{place}")?;
        data.notes().iter().try_for_each(|note| writeln!(out, "  {note}"))?;
    }
    writeln!(out, "\nAll files cover {} to {}.", utc_text(start.timestamp()), utc_text(end.timestamp()))
}
