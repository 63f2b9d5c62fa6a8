//! The sizes that a backend sees as one, so that its answers do not depend on the user's units.

use super::columns;
use crate::model::{Device, Microgrid, Problem, Role, peak};

/// The highest that a tariff's state may stand, in units. The kernel takes no value far beyond that.
const MOST_LEVEL: f64 = 1e3;

/// A unit of power for each microgrid.
pub fn power_units(problem: &Problem) -> Vec<f64> {
    let demand: f64 = problem.microgrids.iter().map(|grid| peak(&grid.demand)).sum();
    let outlet = problem.network.feeder().map_or(f64::INFINITY, |feeder| demand + feeder.min.peak());
    let sizes: Vec<_> = problem.microgrids.iter().map(|grid| size(grid, outlet)).collect();
    let largest = sizes.iter().copied().fold(0.0, f64::max);
    let fallback = if largest.is_normal() { largest } else { 1.0 };
    sizes.into_iter().map(|size| if size.is_normal() { size } else { fallback }).collect()
}

/// The peak demand, or the geometric mean of all sizes if that is more: a large device may show the real size
/// of the microgrid, or be a huge number that stands for "no limit".
fn size(grid: &Microgrid, outlet: f64) -> f64 {
    let demand = peak(&grid.demand);
    let rating = |device: &Device, sign: f64| {
        let variables = device.formulation.variables.iter().filter(|x| x.supply() == sign);
        variables.fold(0.0, |rating, x| x.high.peak().max(rating))
    };
    let drawn: f64 = grid.devices.iter().map(|device| rating(device, -1.0)).sum();
    let usable = demand + drawn + peak(&grid.connection.export_max).min(outlet);
    let size = |device: &Device| {
        let given = rating(device, 1.0);
        rating(device, -1.0).max(if device.kind.role == Role::Storage { given } else { given.min(usable) })
    };
    let mut sizes: Vec<_> = grid.named_devices().iter().map(size).chain([demand]).collect();
    // A series can cancel to rounding error, which says nothing of the size.
    let rounding = 1e-13 * sizes.iter().copied().fold(0.0, f64::max);
    sizes.retain(|size| *size > rounding);
    // A slot may have next to no demand, while a peak or a month's energy stands high.
    let states = grid.devices.iter().filter(|device| device.kind.role.is_tariff()).map(|device| &device.formulation);
    let levels = states.filter_map(|own| {
        Some(own.variables[own.state.as_ref()?.variable].low.peak().max(own.state.as_ref()?.initial))
    });
    demand.max(geometric_mean(&sizes)).max(levels.fold(0.0, f64::max) / MOST_LEVEL)
}

/// Zero if there are no values.
pub fn geometric_mean(values: &[f64]) -> f64 {
    if values.is_empty() {
        0.0
    } else {
        (values.iter().map(|value| value.ln()).sum::<f64>() / values.len() as f64).exp()
    }
}

/// The market's typical price with that of the tariffs, unless a microgrid's dearest supply dwarfs it.
pub fn price_unit(market: f64, grids: &[Microgrid], power_units: impl Iterator<Item = f64>) -> f64 {
    let dearest = grids.iter().zip(power_units).map(|(grid, power)| {
        columns::variables(grid).map(|(_, x)| x.linear.peak() + x.quadratic * power).fold(0.0, f64::max)
    });
    let imports = grids.iter().filter_map(Microgrid::meter).map(|[import, _]| import.linear.peak());
    let unit = (market + imports.sum::<f64>() / grids.len() as f64).max(1e-3 * dearest.fold(0.0, f64::max));
    if unit.is_normal() { unit } else { 1.0 }
}
