//! The tables and plots of a comparison.

use std::fs;
use std::io;
use std::path::Path;

use serde_json::json;

use super::{Point, Trace};
use crate::methods::MethodName;
use crate::study::frames::{Column, Format, TableWriter};
use crate::study::plot::{self, Axis, Chart};

/// Errors below this are the reference's own rounding, and are drawn here, clear of the axis.
const FLOOR: f64 = 2e-8;

/// Writes `compare.csv`, `summary.csv`, `compare.svg` and `compare.html`. `notes` are shown under the page's table.
pub fn write(folder: &Path, title: &str, traces: &[Trace], notes: &[String]) -> io::Result<()> {
    write_table(&folder.join("compare.csv"), &curves(traces))?;
    write_table(&folder.join("summary.csv"), &summary(traces))?;
    let all: Vec<&Trace> = traces.iter().collect();
    let mut charts = vec![
        chart(&all, "rounds", "rounds: price queries, or iterations", |point| point.round as f64),
        chart(&all, "time", "seconds of computing", |point| point.seconds),
        chart(&all, "messages", "messages sent", |point| point.messages as f64),
    ];
    // They come first among the methods, so they keep their colours.
    let zero_order: Vec<&Trace> = traces.iter().filter(|trace| trace.name.asks_prices()).collect();
    if (2..traces.len()).contains(&zero_order.len()) {
        charts.push(chart(&zero_order, "price queries", "price queries", |point| point.round as f64));
    }
    fs::write(folder.join("compare.svg"), &charts[0])?;
    let row = |trace: &Trace| {
        let Point { round, seconds, messages, error } = trace.end();
        let counts = [trace.milestone.map(|round| round as f64), Some(round as f64), Some(messages as f64)];
        let figures = [Some(seconds), Some(error), Some(trace.outcome.nash_gap), trace.step, trace.step_bound];
        let figures = [&counts[..], &figures].concat();
        json!({"name": trace.name, "status": trace.status(), "figures": figures, "knows": knowledge(trace.name)})
    };
    let context =
        json!({"title": title, "rows": traces.iter().map(row).collect::<Vec<_>>(), "notes": notes, "charts": charts});
    fs::write(folder.join("compare.html"), plot::page(include_str!("compare.html"), context))
}

/// What a method that asks for prices may use.
fn knowledge(name: MethodName) -> Option<&'static str> {
    match name {
        MethodName::PriceModel => Some("every microgrid's devices, bids and prices"),
        MethodName::PriceSignal => Some("each microgrid its own devices, and one price for all in each slot"),
        MethodName::Payoff => Some("each microgrid its own devices, and its own bill in each slot"),
        MethodName::OnePoint => Some("each device one number, its own cost over the whole horizon"),
        _ => None,
    }
}

fn write_table(path: &Path, columns: &[(&str, Column)]) -> io::Result<()> {
    let mut table = TableWriter::create(path, Format::Csv)?;
    table.append(columns)?;
    table.finish()
}

fn curves(traces: &[Trace]) -> Vec<(&'static str, Column<'static>)> {
    let rows: Vec<_> = traces.iter().flat_map(|trace| trace.points.iter().map(move |&point| (trace, point))).collect();
    point_columns(&rows, "round")
}

fn summary(traces: &[Trace]) -> Vec<(&'static str, Column<'static>)> {
    let numbers = |value: fn(&Trace) -> Option<f64>| {
        Column::Number(traces.iter().map(|trace| value(trace).unwrap_or(f64::NAN)).collect())
    };
    let mut columns = point_columns(&traces.iter().map(|trace| (trace, trace.end())).collect::<Vec<_>>(), "rounds");
    columns.extend([
        ("status", Column::Text(traces.iter().map(Trace::status).collect())),
        ("rounds_to_0.001", numbers(|trace| trace.milestone.map(|round| round as f64))),
        ("nash_gap", numbers(|trace| Some(trace.outcome.nash_gap))),
        ("step", numbers(|trace| trace.step)),
        ("step_bound", numbers(|trace| trace.step_bound)),
    ]);
    columns
}

fn point_columns(rows: &[(&Trace, Point)], round: &'static str) -> Vec<(&'static str, Column<'static>)> {
    vec![
        ("method", Column::Text(rows.iter().map(|row| row.0.name.as_str()).collect())),
        (round, Column::Integer(rows.iter().map(|row| row.1.round as i64).collect())),
        ("seconds", Column::Number(rows.iter().map(|row| row.1.seconds).collect())),
        ("messages", Column::Integer(rows.iter().map(|row| row.1.messages as i64).collect())),
        ("error", Column::Number(rows.iter().map(|row| row.1.error).collect())),
    ]
}

fn chart(traces: &[&Trace], effort: &str, label: &str, spent: fn(&Point) -> f64) -> String {
    let empty =
        Chart::new(format!("Error against {effort}"), Axis::log(label), Axis::log("relative error of the purchases"));
    let draw = |chart: Chart, trace: &&Trace| {
        let points: Vec<_> = trace.points.iter().map(|point| (spent(point), point.error.max(FLOOR))).collect();
        chart.line(trace.name.as_str(), &points)
    };
    traces.iter().fold(empty, draw).svg()
}
