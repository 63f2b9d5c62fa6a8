//! Stand-ins for what no quote has shown yet.

use super::median;
use crate::learning::price_model::quote::{Evidence, Quote};
use crate::model::{Problem, Role};

/// A typical size of the prices; always positive. Without quotes it comes from what the devices cost.
pub fn price_level(problem: &Problem, evidence: &[Evidence]) -> f64 {
    let latest = evidence.iter().filter_map(|slot| slot.fresh.last().or(slot.old.last()));
    let positive =
        |values: Vec<f64>| median(values.into_iter().map(f64::abs).filter(|value| value.is_normal()).collect());
    let grids = || problem.microgrids.iter();
    let outputs =
        |role| grids().flat_map(move |grid| grid.with_role(role)).filter_map(|device| device.formulation.output());
    let fuel = outputs(Role::Dispatchable).map(|power| power.linear[0] + power.quadratic * power.high[0]);
    let wear = outputs(Role::Storage).map(|power| 10.0 * power.linear[0]);
    let shedding = outputs(Role::Shedding).map(|power| power.linear[0] / 30.0);
    positive(latest.map(|quote| quote.mean_price()).collect())
        .or_else(|| positive(fuel.collect()))
        .or_else(|| positive(wear.chain(shedding).collect()))
        .unwrap_or(1.0)
}

/// The slope across slots, which also holds the daily swing of the price, kept within reason.
pub fn slope(evidence: &[Evidence], level: f64, scale: f64) -> f64 {
    let latest: Vec<&Quote> = evidence.iter().filter_map(|slot| slot.fresh.last().or(slot.old.last())).collect();
    let mean = latest.iter().map(|quote| quote.total()).sum::<f64>() / latest.len() as f64;
    let spread: f64 = latest.iter().map(|quote| (quote.total() - mean).powi(2)).sum();
    let across = latest.iter().map(|quote| (quote.total() - mean) * quote.mean_price()).sum::<f64>() / spread;
    let proportional = level / scale;
    if across.is_finite() { across.clamp(0.1 * proportional, 1.5 * proportional) } else { 0.5 * proportional }
}
