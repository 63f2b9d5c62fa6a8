//! The page of a sweep: cost and net present value against the keys that were swept.

use std::path::Path;

use indexmap::IndexMap;
use serde_json::json;

use super::plot::{self, Axis, Chart};

pub const PAGE: &str = "sweep.html";
/// More cannot be told apart.
const MOST_LINES: usize = 10;
const MOST_BARS: usize = 40;

type Row = IndexMap<String, String>;

fn number(row: &Row, column: &str) -> Option<f64> {
    row.get(column)?.parse().ok().filter(|value: &f64| value.is_finite())
}

/// `table` has a row for each case, and a column for each of `keys` and each figure of a summary.
pub fn render(table: &Path, keys: &[String]) -> Result<String, String> {
    let rows =
        csv::Reader::from_path(table).and_then(|mut reader| reader.deserialize().collect::<Result<Vec<Row>, _>>());
    let rows = rows.map_err(|cause| format!("cannot be read: {cause}"))?;
    let columns: Vec<&str> = rows.first().into_iter().flat_map(Row::keys).map(String::as_str).collect();
    if let Some(key) = keys.iter().find(|key| !columns.contains(&key.as_str())) {
        return Err(format!("has no column `{key}`; name a key that was swept"));
    }
    let money =
        rows.iter().filter_map(|row| row.get("currency")).find(|label| !label.is_empty()).map_or("currency", |x| x);
    let worth = |column: &&str| {
        let (_, device) = column.strip_suffix(".net_present_value")?.rsplit_once(".investments.")?;
        Some(format!("Net present value of {device}"))
    };
    let mut figures: Vec<_> = columns.iter().filter_map(|column| Some((*column, worth(column)?, 1.0))).collect();
    figures.push(("total_cost", "Total cost".into(), -1.0));
    let figure = |(column, title, sign): &(&str, String, f64)| {
        let values: Vec<_> = rows.iter().map(|row| number(row, column)).collect();
        let best = (0..rows.len()).filter_map(|k| Some((k, sign * values[k]?))).max_by(|a, b| a.1.total_cmp(&b.1))?.0;
        let chart = chart(&rows, keys, (column, title, money));
        Some(
            json!({ "title": title, "values": values, "best": best, "case": label(&rows[best], keys.iter()), "chart": chart }),
        )
    };
    let cases = rows.iter().map(|row| json!([Vec::from_iter(keys.iter().map(|key| &row[key])), row.get("error")]));
    let is_upper_bound = rows.iter().any(|row| row.get("is_upper_bound").is_some_and(|flag| flag == "True"));
    let context = json!({
        "keys": keys, "money": money, "cases": Vec::from_iter(cases), "is_upper_bound": is_upper_bound,
        "figures": Vec::from_iter(figures.iter().filter_map(figure)),
    });
    Ok(plot::page(include_str!("sweep.html"), context))
}

fn label<'a>(row: &Row, keys: impl Iterator<Item = &'a String>) -> String {
    Vec::from_iter(keys.map(|key| format!("{} = {}", key.rsplit('.').next().unwrap_or(key), row[key]))).join(", ")
}

/// Over the first key that is a number, with a line for each value of the others. Else bars.
fn chart(rows: &[Row], keys: &[String], (column, title, money): (&str, &str, &str)) -> String {
    let Some(along) = keys.iter().find(|key| rows.iter().all(|row| number(row, key).is_some())) else {
        let bars = rows.iter().filter_map(|row| Some((label(row, keys.iter()), number(row, column)?)));
        let bars: Vec<_> = bars.take(MOST_BARS).collect();
        return plot::bars(title, money, &bars, bars.iter().fold(0.0, |most, bar| bar.1.abs().max(most)));
    };
    let mut lines: IndexMap<String, Vec<(f64, f64)>> = IndexMap::new();
    for row in rows {
        let points = lines.entry(label(row, keys.iter().filter(|key| *key != along))).or_default();
        points.extend(number(row, along).zip(number(row, column)));
    }
    let chart = Chart::new(title, Axis::linear(along), Axis::linear(money)).size(960.0, 260.0);
    let add = |chart: Chart, (name, mut points): (String, Vec<(f64, f64)>)| {
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        chart.line(if name.is_empty() { title.to_lowercase() } else { name }, &points)
    };
    lines.into_iter().take(MOST_LINES).fold(chart, add).svg()
}
