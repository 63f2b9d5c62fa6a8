//! `report.html`: the figures and charts of a study in one file.

mod days;
mod limits;
mod purchases;
mod studied;
mod subjects;
mod timeline;

use serde_json::json;

use super::plot;
use super::summary::Summary;
use crate::devices;
use crate::operation::ledger::Ledger;
use days::Days;
use purchases::Purchases;
use subjects::{LEAST_GAP, Subject};
use timeline::{Grain, Timeline};

/// The room for charts in a report of up to a year. Microgrids that do not fit appear in its tables alone.
const BYTES_A_YEAR: f64 = 4e6;
/// About what the curves of one microgrid take for each step of the day charts.
const BYTES_A_STEP: usize = 14;
/// The summary has them all.
const MOST_BILLS: usize = 30;

pub fn render(summary: &Summary, ledger: &Ledger) -> String {
    let calendar = ledger.calendar();
    let years = ledger.slots as f64 * calendar.horizon.hours() / (366.0 * 24.0);
    let room = (BYTES_A_YEAR * years.max(1.0)) as usize;
    let fits = BYTES_A_STEP * ledger.slots * (ledger.books.len() + 2) <= room;
    let grain = if fits || calendar.horizon.slot_minutes >= 60 { Grain::Slot } else { Grain::Hour };
    let purchases = Purchases::of(ledger);
    let (whole, days) = (Timeline::overview(ledger), Days::new(ledger, grain, purchases.peak_slot()));
    let calm = whole.calmer(ledger);
    let over_time = |subject: &Subject, timeline: &Timeline, width: f64| {
        let x = timeline.axis(format!("Time ({})", calendar.zone), (width / 70.0) as usize);
        subject.chart(timeline, x, subject.axis.clone()).size(width, 170.0).svg()
    };
    let wide = |subject: &Subject| over_time(subject, &whole, 960.0);

    let power = summary.power_unit.symbol();
    let (energy, money) = (format!("{power}h"), summary.currency.as_deref().unwrap_or("currency"));
    let price = |grain| Subject::price(ledger, grain, &format!("{money}/{energy}"));
    let storage = |grain| Subject::stored_energy(ledger, grain, &energy);
    let (day_price, day_storage) = (days.chart(&price(grain)), storage(grain).map(|subject| days.chart(&subject)));
    let day_loads = Subject::loads(ledger, &energy).map(|subject| days.chart(&subject));

    let all = (ledger.books.len() > 1).then_some(("All microgrids", &ledger.books[..]));
    let each = ledger.books.iter().map(|book| (book.name.as_str(), std::slice::from_ref(book)));
    let mut used: usize =
        day_storage.iter().chain(&day_loads).chain([&day_price]).map(|chart| chart.packed.len()).sum();
    let (dispatch, day_dispatch): (Vec<_>, Vec<_>) = (all.into_iter().chain(each))
        .map(|(title, books)| Subject::dispatch(title, books, ledger.slots, power))
        .map(|subject| (wide(&subject), days.chart(&subject)))
        .take_while(|(svg, day)| {
            used += svg.len() + day.svg.len() + day.packed.len();
            used <= room
        })
        .unzip();

    let engines = summary
        .microgrids
        .iter()
        .flat_map(|(grid, figures)| figures.commitment.iter().map(move |one| (grid, one.0, one.1)));
    let investments = summary
        .microgrids
        .iter()
        .flat_map(|(grid, figures)| figures.investments.iter().map(move |one| (grid, one.0, one.1)));
    let day_bids = purchases.against_bids(power).map(|subject| days.chart(&subject));
    let is_game = ledger.books.len() > 1 || summary.convergence.not_converged > 0;
    let context = json!({
        "studied": studied::rows(ledger), "investments": Vec::from_iter(investments),
        "further_costs": Vec::from_iter(ledger.further_costs().iter().map(|(key, _)| key)),
        "highest": wide(&purchases.highest(power)), "duration": purchases.duration_curve(calendar.horizon.hours(), power),
        "locational": limits::locational_prices(ledger, &format!("{money}/{energy}")).map(|subject| wide(&subject)),
        "engines": Vec::from_iter(engines),
        "summary": summary, "power": power, "energy": energy, "money": money,
        // A template's maps are sorted by key, so these go in as lists.
        "microgrids": Vec::from_iter(&summary.microgrids), "comparisons": Vec::from_iter(&summary.baselines),
        "bills": Vec::from_iter(summary.bills.microgrids.iter().take(MOST_BILLS)), "tariffs": ledger.has_tariffs(),
        "device_flows": Vec::from_iter(devices::flows(&ledger.kinds()).iter().map(|(_, flow)| flow.key)),
        "device_costs": Vec::from_iter(ledger.kinds().iter().filter_map(|kind| Some((kind.table, kind.costs?)))),
        "from": calendar.local(0).format("%-d %B %Y, %H:%M").to_string(),
        "to": calendar.local(ledger.slots).format("%-d %B %Y, %H:%M").to_string(),
        "day_ahead": calendar.is_day_ahead(), "asks_prices": summary.method.name.asks_prices(),
        "step_name": whole.step_name(), "least_gap": LEAST_GAP,
        "undrawn": (ledger.books.len() + usize::from(all.is_some())) - dispatch.len(),
        "dispatch": dispatch, "price": wide(&price(whole.grain)),
        "storage": storage(calm.grain).map(|subject| over_time(&subject, &calm, 960.0)),
        "storage_step": calm.step_name(),
        "limits": limits::section(summary, ledger, whole.grain, wide),
        "picker": days.picker(),
        "day_charts": day_dispatch.into_iter().chain([day_price]).chain(day_bids).chain(day_storage).chain(day_loads).collect::<Vec<_>>(),
        "baselines": baseline_bars(summary, money),
        "rounds": (summary.rounds > 0).then(|| over_time(&Subject::rounds(ledger, whole.grain), &whole, 480.0)),
        "nash_gap": is_game.then(|| over_time(&Subject::nash_gap(ledger, whole.grain), &whole, 480.0)),
        "days_script": include_str!("days.js"),
    });
    plot::page(include_str!("report.html"), context)
}

fn baseline_bars(summary: &Summary, money: &str) -> Option<String> {
    let differences = summary.baselines.iter().filter_map(|(baseline, comparison)| {
        Some((baseline.as_str().to_owned(), comparison.cost()? - summary.total_cost))
    });
    let differences: Vec<_> = differences.collect();
    let label = format!("Total cost less that of this study ({money})");
    (!differences.is_empty())
        .then(|| plot::bars("Baselines against this study", &label, &differences, summary.total_cost))
}
