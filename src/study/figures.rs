//! Sums over a ledger: what was paid, where the energy came from, and how the planning went.

use chrono::{DateTime, Utc};
use indexmap::IndexMap;
use serde::Serialize;

use super::outages::Outages;
use super::worth::Worth;
use crate::devices;
use crate::methods::Status;
use crate::model::{Kind, Role};
use crate::operation::ledger::{Book, DeviceBook, Extra, Flow, Ledger};

/// `horizons.csv` has them all.
const LISTED_HORIZONS: usize = 100;

/// Of one microgrid, or of all together.
#[derive(Clone, Debug, Serialize)]
pub struct Figures {
    pub cost: f64,
    pub cost_by_source: Costs,
    pub energy: Energy,
    /// Of the net purchase, so for several microgrids at their common feeder.
    pub peak_import: f64,
    pub peak_export: f64,
    /// The energy drawn from the batteries over their capacity.
    #[serde(rename = "battery_cycles")]
    pub storage_cycles: f64,
    #[serde(rename = "battery_earnings")]
    pub storage_earnings: f64,
    pub demand_forecast_rmse: f64,
    #[serde(rename = "renewables_forecast_rmse")]
    pub available_forecast_rmse: f64,
    /// Under limits: what is owed at the network's prices, whether or not it is charged.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub congestion_rent: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub emissions: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub outages: Option<Outages>,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Costs {
    /// Purchases less sales, with any tariff's prices.
    pub grid: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub peak_charges: Option<f64>,
    #[serde(flatten)]
    pub by_kind: IndexMap<&'static str, f64>,
    pub shedding: f64,
    #[serde(flatten)]
    pub further: IndexMap<&'static str, f64>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Energy {
    pub demand: f64,
    pub imported: f64,
    pub exported: f64,
    #[serde(flatten)]
    pub by_flow: IndexMap<&'static str, f64>,
    pub curtailed: f64,
    pub shed: f64,
    /// What driving, heat and flexible loads lacked.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shortfall: Option<f64>,
    /// What was bid, bought beyond the bids and not taken of them; and the reactive energy that devices exchanged.
    #[serde(flatten)]
    pub further: IndexMap<&'static str, f64>,
}

#[derive(Clone, Debug, Serialize)]
pub struct MicrogridFigures {
    #[serde(flatten)]
    pub figures: Figures,
    #[serde(rename = "batteries")]
    pub storage: IndexMap<String, StorageFigures>,
    /// Of the sources that switch on and off.
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub commitment: IndexMap<String, CommitmentFigures>,
    /// By device.
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub investments: IndexMap<String, Worth>,
}

#[derive(Clone, Debug, Serialize)]
pub struct CommitmentFigures {
    pub running_hours: f64,
    pub starts: usize,
    pub energy: f64,
    /// With its starts.
    pub cost: f64,
}

#[derive(Clone, Debug, Serialize)]
pub struct StorageFigures {
    pub capacity: f64,
    pub cycles: f64,
    /// What it gave less what it took, at the prices of those slots, less its wear.
    pub earnings: f64,
    pub energy_initial: f64,
    pub energy_final: f64,
}

#[derive(Clone, Debug, Serialize)]
pub struct Convergence {
    pub rounds_mean: f64,
    pub rounds_max: usize,
    pub nash_gap_mean: f64,
    pub nash_gap_max: f64,
    pub not_converged: usize,
    /// When the first of those horizons began.
    pub not_converged_at: Vec<DateTime<Utc>>,
}

/// From a column's value and the purchase.
type Power = fn(f64, f64) -> f64;

/// What all figures of a study list, so that they have the same keys.
struct Listed {
    kinds: Vec<&'static Kind>,
    peak_charges: bool,
    shortfall: bool,
}

impl Listed {
    fn of(ledger: &Ledger) -> Self {
        Self { kinds: ledger.kinds(), peak_charges: ledger.has_tariffs(), shortfall: ledger.has_loads() }
    }
}

impl Figures {
    pub fn of_all(ledger: &Ledger) -> Self {
        Self::of(&ledger.books, ledger, &Listed::of(ledger))
    }

    fn of(books: &[Book], ledger: &Ledger, listed: &Listed) -> Self {
        let (slots, hours) = (ledger.slots, ledger.calendar().horizon.hours());
        let at = |t: usize, value: &dyn Fn(&Book, usize) -> f64| sum(books.iter().map(|book| value(book, t)));
        let total = |value: &dyn Fn(&Book, usize) -> f64| sum((0..slots).map(|t| at(t, value)));
        let energy = |flow: Flow| hours * total(&|book, t| book.flow(flow, t));
        let peak = |sign: f64| largest((0..slots).map(|t| at(t, &|book, t| sign * book.purchase[t])));
        let rmse =
            |error: &dyn Fn(&Book, usize) -> f64| (sum((0..slots).map(|t| at(t, error).powi(2))) / slots as f64).sqrt();
        let stores: Vec<_> = books.iter().flat_map(|book| storage(book, hours)).map(|(_, store)| store).collect();
        let capacity = sum(stores.iter().map(|store| store.capacity));
        let costly = listed.kinds.iter().filter(|kind| kind.costs.is_some());
        let of_extra = |extra| total(&|book, t| book.get(extra, t));
        let energies: [(_, _, Power); 4] = [
            ("bid", Extra::Bid, |bid, _| bid),
            ("short", Extra::Bid, |bid, purchase| (purchase - bid).max(0.0)),
            ("long", Extra::Bid, |bid, purchase| (bid - purchase).max(0.0)),
            ("reactive", Extra::Reactive, |drawn, _| drawn.abs()),
        ];
        let energies = energies.into_iter().filter(|(_, extra, _)| ledger.has(*extra));
        let energies = energies
            .map(|(key, extra, power)| (key, hours * total(&|book, t| power(book.get(extra, t), book.purchase[t]))));
        Self {
            congestion_rent: ledger.has(Extra::CongestionRent).then(|| of_extra(Extra::CongestionRent)),
            emissions: ledger.has(Extra::Emissions).then(|| of_extra(Extra::Emissions)),
            outages: Outages::of(books, hours),
            cost: total(&|book, t| book.cost[t]),
            cost_by_source: Costs {
                grid: hours * total(&|book, t| book.energy_cost(t)),
                peak_charges: listed.peak_charges.then(|| total(&Book::peak_cost)),
                by_kind: costly
                    .map(|kind| (kind.table, total(&|book, t| sum(book.of_kind(kind).map(|one| one.cost[t])))))
                    .collect(),
                shedding: hours * total(&Book::shedding_cost),
                further: ledger.further_costs().into_iter().map(|(key, extra)| (key, of_extra(extra))).collect(),
            },
            energy: Energy {
                demand: energy(Flow::Demand),
                imported: energy(Flow::Import),
                exported: energy(Flow::Export),
                by_flow: devices::flows(&listed.kinds)
                    .into_iter()
                    .map(|(kind, flow)| (flow.key, energy(Flow::Devices(kind, flow))))
                    .collect(),
                curtailed: energy(Flow::Curtailed),
                shed: energy(Flow::Shed),
                further: energies.collect(),
                shortfall: listed
                    .shortfall
                    .then(|| total(&|book, t| sum(book.devices.iter().map(|one| one.shortfall(t))))),
            },
            peak_import: peak(1.0),
            peak_export: peak(-1.0),
            storage_cycles: per(sum(stores.iter().map(|store| store.cycles * store.capacity)), capacity),
            storage_earnings: sum(stores.iter().map(|store| store.earnings)),
            demand_forecast_rmse: rmse(&|book, t| book.demand_forecast[t] - book.demand[t]),
            available_forecast_rmse: rmse(&|book, t| book.available_forecast[t] - book.available[t]),
        }
    }
}

impl MicrogridFigures {
    pub fn by_name(ledger: &Ledger) -> IndexMap<String, Self> {
        let (listed, hours) = (Listed::of(ledger), ledger.calendar().horizon.hours());
        let one = |book: &Book| {
            let figures = Figures::of(std::slice::from_ref(book), ledger, &listed);
            (
                book.name.clone(),
                Self {
                    figures,
                    storage: storage(book, hours).collect(),
                    commitment: commitment(book, hours).collect(),
                    investments: IndexMap::new(),
                },
            )
        };
        ledger.books.iter().map(one).collect()
    }
}

fn storage(book: &Book, hours: f64) -> impl Iterator<Item = (String, StorageFigures)> {
    book.with_role(Role::Storage)
        .filter_map(move |one| Some((one.device.name.clone(), StorageFigures::of(one, book, hours)?)))
}

fn commitment(book: &Book, hours: f64) -> impl Iterator<Item = (String, CommitmentFigures)> {
    book.devices.iter().filter_map(move |one| {
        let (total, [on, starts]) = (|column: &[f64]| sum(column.iter().copied()), one.switching.as_ref()?);
        let (running_hours, starts) = (hours * total(on), total(starts) as usize);
        let figures =
            CommitmentFigures { running_hours, starts, energy: hours * total(&one.power), cost: total(&one.cost) };
        Some((one.device.name.clone(), figures))
    })
}

impl StorageFigures {
    fn of(book: &DeviceBook, owner: &Book, hours: f64) -> Option<Self> {
        let store = book.device.store?;
        let drawn = store.drawn_per_power * sum(book.power.iter().map(|power| power.max(0.0)));
        let saved = |(t, power): (usize, &f64)| {
            // The export price applies throughout, and the rest of the import price to the imports that it avoids.
            let ([import_price, export_price], purchase) = (owner.prices(t), owner.purchase[t]);
            export_price * power + (import_price - export_price) * ((purchase + power).max(0.0) - purchase.max(0.0))
        };
        let income = hours * sum(book.power.iter().enumerate().map(saved));
        Some(Self {
            capacity: store.capacity,
            cycles: per(drawn, store.capacity),
            earnings: income - sum(book.cost.iter().copied()),
            energy_initial: store.initial,
            energy_final: book.energy.as_ref()?.last().copied().unwrap_or(store.initial),
        })
    }
}

impl Convergence {
    pub fn of(ledger: &Ledger) -> Self {
        let horizons = ledger.horizons();
        let count = horizons.clone().count().max(1) as f64;
        let (rounds, gaps) = (horizons.clone().map(|one| one.rounds), horizons.clone().map(|one| one.nash_gap));
        let unfinished = horizons.filter(|one| one.status != Status::Converged);
        Self {
            rounds_mean: rounds.clone().sum::<usize>() as f64 / count,
            rounds_max: rounds.max().unwrap_or(0),
            nash_gap_mean: sum(gaps.clone()) / count,
            nash_gap_max: largest(gaps),
            not_converged: unfinished.clone().count(),
            not_converged_at: unfinished
                .take(LISTED_HORIZONS)
                .map(|one| ledger.calendar().time(one.first_slot))
                .collect(),
        }
    }
}

/// The energy that loads lacked, and that was shed without a price.
pub fn unserved(ledger: &Ledger) -> f64 {
    let shed = ledger.books.iter().filter(|book| book.shed_price.is_none()).flat_map(|book| &book.shed);
    let lacking = ledger.books.iter().flat_map(|book| &book.devices).flat_map(|one| &one.shortfall).flatten();
    ledger.calendar().horizon.hours() * sum(shed.copied()) + sum(lacking.copied())
}

/// `Iterator::sum` gives −0 for no terms, which a reader would see as such.
fn sum(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(0.0, |sum, value| sum + value)
}

fn largest(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(0.0, f64::max)
}

fn per(amount: f64, capacity: f64) -> f64 {
    if capacity > 0.0 { amount / capacity } else { 0.0 }
}
