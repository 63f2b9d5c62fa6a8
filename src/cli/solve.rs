//! `gridnash solve`: one horizon against the built-in market.

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use chrono::{DateTime, TimeDelta, Utc};
use clap::Args;

use super::columns::{self, count, format_like};
use super::failure::Failure;
use super::options::{self, MethodFlags, warn};
use crate::controller::{Controller, Dispatch, Plan, Reply, Setpoints};
use crate::devices;
use crate::methods::Status;
use crate::model::{Role, peak};
use crate::scenario::{Scenario, Update};

/// More columns of purchases do not fit a terminal.
const MICROGRIDS_SHOWN: usize = 8;

/// Finds the equilibrium of one horizon against the scenario's built-in market
#[derive(Args)]
#[command(after_help = "Examples:
  gridnash solve scenario.toml
  gridnash solve scenario.toml --from 2016-06-21 --method exact
  gridnash solve scenario.toml --json > dispatch.json")]
pub struct Solve {
    /// The scenario file, TOML or JSON
    scenario: PathBuf,

    /// When the horizon starts, in the scenario's zone unless it has an offset [default: the files' first common slot]
    #[arg(long, value_name = "TIME")]
    from: Option<String>,

    /// Prints the dispatch message, with every device's setpoints
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    method: MethodFlags,
}

impl Solve {
    pub fn run(self) -> Result<(), Failure> {
        crate::threads::join_pool();
        let mut controller = Controller::new(self.method.load(&self.scenario)?);
        let scenario = controller.scenario().clone();
        let start = options::time("--from", self.from.as_deref(), &scenario)?;
        let market = scenario.market(scenario.window(start), Update::default()).map_err(Failure::input)?;
        let market = market.ok_or_else(|| {
            Failure::input("the scenario has no [market]; add one, give every microgrid a tariff, or let a simulator quote prices to `gridnash serve`")
        })?;
        let dispatch = controller.dispatch(Plan::new(0, start), &market)?;
        let first = start.or(scenario.span().map(|(first, _)| first));
        if let Some((first, (_, end))) = first.zip(scenario.span())
            && slot_start(&scenario, first, scenario.horizon().slots) > end
        {
            warn("the horizon reaches past the end of a file, whose last day is repeated");
        }
        dispatch.warnings.iter().for_each(warn);
        let mut out = BufWriter::new(io::stdout().lock());
        if self.json {
            writeln!(out, "{}", Reply::Dispatch(dispatch).to_json())?;
        } else {
            print_slots(&mut out, &scenario, &dispatch, start, first)?;
            writeln!(out)?;
            print_microgrids(&mut out, &scenario, &dispatch)?;
            print_limits(&mut out, &dispatch)?;
            writeln!(out, "\n{}", verdict(&scenario, &dispatch))?;
        }
        Ok(out.flush()?)
    }
}

fn slot_start(scenario: &Scenario, first: DateTime<Utc>, slot: usize) -> DateTime<Utc> {
    first + TimeDelta::minutes(slot as i64 * i64::from(scenario.horizon().slot_minutes))
}

/// The market's price, or where all pay the same tariff, the whole price of imports and of exports.
fn prices(scenario: &Scenario, dispatch: &Dispatch, start: Option<DateTime<Utc>>) -> Vec<(&'static str, Vec<f64>)> {
    let market = &dispatch.microgrids[0].price;
    let grids = scenario.problem(scenario.window(start), Update::default()).map_or(Vec::new(), |all| all.microgrids);
    let common =
        |t| grids.first()?.tariff_prices(t).filter(|&own| grids.iter().all(|grid| grid.tariff_prices(t) == Some(own)));
    match (0..market.len()).map(common).collect::<Option<Vec<_>>>() {
        Some(tariff) => {
            let side = |side: usize| market.iter().zip(&tariff).map(|(price, added)| price + added[side]).collect();
            vec![("import price", side(0)), ("export price", side(1))]
        }
        None if scenario.is_on_tariffs() => Vec::new(),
        None => vec![("price", market.clone())],
    }
}

fn print_slots(
    out: &mut impl Write,
    scenario: &Scenario,
    dispatch: &Dispatch,
    start: Option<DateTime<Utc>>,
    first: Option<DateTime<Utc>>,
) -> io::Result<()> {
    let (tables, grids) = (&scenario.tables, &dispatch.microgrids);
    let slots = 0..scenario.horizon().slots;
    let totals: Vec<f64> = slots.clone().map(|t| grids.values().map(|grid| grid.purchase[t]).sum()).collect();
    let prices = prices(scenario, dispatch, start);
    let price = format_like(prices.iter().flat_map(|(_, prices)| prices.clone()));
    let power = format_like(totals.clone());
    let shown = || grids.iter().filter(|_| grids.len() <= MICROGRIDS_SHOWN);
    let mut header = vec![first.map_or("slot".into(), |_| tables.time_zone.to_string())];
    header.extend(prices.iter().map(|(name, _)| name.to_string()));
    header.extend(dispatch.congestion_price.as_ref().map(|_| "congestion".into()));
    header.push("total".into());
    header.extend(shown().map(|(name, _)| name.clone()));
    let row = |t: usize| {
        let time = |first| tables.time_zone.local(slot_start(scenario, first, t)).format("%F %R").to_string();
        let mut row = vec![first.map_or(t.to_string(), time)];
        row.extend(prices.iter().map(|(_, prices)| price(prices[t])));
        row.extend(dispatch.congestion_price.as_ref().map(|prices| price(prices[t])));
        row.push(power(totals[t]));
        row.extend(shown().map(|(_, grid)| power(grid.purchase[t])));
        row
    };
    let unit = tables.power_unit.symbol();
    let money = tables.currency.as_ref().map_or(String::new(), |currency| format!("in {currency} "));
    writeln!(out, "Prices {money}per {unit}h, and purchases in {unit}:")?;
    columns::print(out, &header, &slots.map(row).collect::<Vec<_>>())
}

fn print_microgrids(out: &mut impl Write, scenario: &Scenario, dispatch: &Dispatch) -> io::Result<()> {
    let (tables, hours) = (&scenario.tables, scenario.horizon().hours());
    let kinds = devices::listed(|kind| dispatch.microgrids.values().any(|grid| grid.supplies(kind).next().is_some()));
    let mut flows = devices::flows(&kinds);
    flows.retain(|(kind, flow)| flow.supplies || kind.role == Role::Load);
    let positive = |powers: &Vec<f64>| hours * powers.iter().map(|power| power.max(0.0)).sum::<f64>();
    let energies = |grid: &Setpoints| -> Vec<f64> {
        let (bought, net) = (positive(&grid.purchase), hours * grid.purchase.iter().sum::<f64>());
        let supplied = flows
            .iter()
            .map(|(kind, flow)| hours * grid.supplies(kind).flatten().fold(0.0, |sum, supply| sum + flow.part(supply)));
        [bought, bought - net].into_iter().chain(supplied).chain([positive(&grid.shed)]).collect()
    };
    let mut lines: Vec<_> =
        dispatch.microgrids.iter().map(|(name, grid)| (name.as_str(), grid.cost, energies(grid))).collect();
    let sums: Vec<f64> = (0..lines[0].2.len()).map(|column| lines.iter().map(|line| line.2[column]).sum()).collect();
    lines.push(("total", lines.iter().map(|line| line.1).sum(), sums.clone()));
    let (money, energy) = (format_like(lines.iter().map(|line| line.1 / 100.0)), format_like(sums));
    let row = |(name, cost, energies): (&str, f64, Vec<f64>)| {
        [name.to_owned(), money(cost)].into_iter().chain(energies.into_iter().map(&energy)).collect()
    };
    let header = ["microgrid", "cost", "bought", "sold"].into_iter().chain(flows.iter().map(|(_, flow)| flow.heading));
    let header: Vec<_> = header.chain(["shed"]).map(String::from).collect();
    let currency = tables.currency.as_ref().map_or(String::new(), |currency| format!(" in {currency}"));
    writeln!(out, "Costs{currency}, and energy in {}h:", tables.power_unit.symbol())?;
    columns::print(out, &header, &lines.iter().cloned().map(row).collect::<Vec<_>>())
}

/// The network limits that have a price in some slot.
fn print_limits(out: &mut impl Write, dispatch: &Dispatch) -> io::Result<()> {
    let limits = &dispatch.network_limits;
    let priced = limits.iter().filter(|(_, limit)| peak(&limit.price) > 0.0).map(|(name, limit)| {
        let (value, slots) = (format_like(limit.value.clone()), limit.price.iter().filter(|x| **x != 0.0).count());
        let [lowest, highest] = [f64::min, f64::max].map(|pick| limit.value.iter().copied().fold(f64::NAN, pick));
        let price = format_like(limit.price.clone())(peak(&limit.price));
        vec![name.clone(), value(lowest), value(highest), slots.to_string(), price]
    });
    let rows: Vec<_> = priced.collect();
    if !limits.is_empty() {
        writeln!(out, "\nNetwork limits with a shadow price: {} of {}.", rows.len(), limits.len())?;
    }
    let header = ["limit", "lowest", "highest", "slots priced", "largest price"].map(String::from);
    if rows.is_empty() { Ok(()) } else { columns::print(out, &header, &rows) }
}

fn verdict(scenario: &Scenario, dispatch: &Dispatch) -> String {
    let (name, gap) = (scenario.tables.method.name, dispatch.nash_gap);
    let rounds = count(dispatch.rounds, if name.asks_prices() { "round" } else { "iteration" });
    match dispatch.status {
        Status::Converged if dispatch.rounds == 0 => format!("{name} converged; the Nash gap is {gap:.1e}."),
        Status::Converged => format!("{name} converged after {rounds}; the Nash gap is {gap:.1e}."),
        Status::BudgetSpent => {
            format!(
                "{name} stopped after {rounds} without converging; the setpoints are feasible, and the Nash gap is {gap:.1e}."
            )
        }
    }
}
