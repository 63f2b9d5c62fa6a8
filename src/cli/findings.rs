//! A study's main figures in the terminal.

use std::io::{self, BufWriter, Write};
use std::path::Path;

use super::columns::{self, count, format_like};
use super::failure::Failure;
use super::options::warn;
use crate::fields::Excerpt;
use crate::series::utc_text;
use crate::study::plot::number;
use crate::study::{Figures, REPORT, Summary};

/// The rest are in the summary and the report.
const WARNINGS_SHOWN: usize = 10;

/// `shown` are the warnings that have been printed before.
pub fn print(summary: &Summary, shown: &[String], out: &Path) -> Result<(), Failure> {
    print_warnings(summary, shown);
    let mut stdout = BufWriter::new(io::stdout().lock());
    print_costs(&mut stdout, summary)?;
    if summary.is_upper_bound {
        writeln!(
            stdout,
            "The plans knew the future, so any saving is an upper bound; the forecast `history` is honest."
        )?;
    }
    print_baselines(&mut stdout, summary)?;
    let (convergence, horizons) = (&summary.convergence, count(summary.horizons, "horizon"));
    let (mean, most) = (number(convergence.rounds_mean), convergence.rounds_max);
    writeln!(stdout, "\n{horizons} by {}: {mean} rounds per horizon, at most {most}.", summary.method.name)?;
    writeln!(stdout, "The Nash gap is at most {:.1e}.", convergence.nash_gap_max)?;
    writeln!(stdout, "The report is {}, beside the tables and the summary.", out.join(REPORT).display())?;
    Ok(stdout.flush()?)
}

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
        let difference = comparison.cost().map_or("not compared".into(), |cost| money(cost - summary.total_cost));
        let cells =
            comparison.figures().map_or(["infeasible".into(), String::new()], |x| [money(x.total_cost), difference]);
        [baseline.as_str().into()].into_iter().chain(cells).collect()
    });
    writeln!(out)?;
    columns::print(out, &["baseline", "cost", "difference"].map(String::from), &rows.collect::<Vec<_>>())?;
    for (baseline, figures) in summary.baselines.iter().filter_map(|(name, one)| Some((name.as_str(), one.figures()?)))
    {
        if !figures.comparable {
            let ([own, study], unit) = ([figures.unserved, summary.unserved].map(number), summary.power_unit.symbol());
            writeln!(out, "{baseline} leaves {own} {unit}h unserved at no price, and the study {study}.")?;
        }
    }
    summary.price_of_anarchy.map_or(Ok(()), |ratio| writeln!(out, "The price of anarchy is {ratio:.4}."))
}
