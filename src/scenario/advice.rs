//! What a scenario may say but hardly means.

use super::Scenario;
use crate::fields::{Adviser, Place, figure};

pub fn warnings(scenario: &Scenario) -> Vec<String> {
    let (tables, sampler) = (&scenario.tables, scenario.sampler(scenario.window(None)));
    let mut adviser = Adviser {
        sampler,
        unit: tables.power_unit,
        currency: tables.currency.as_deref(),
        demand: 0.0,
        price: 0.0,
        warnings: Vec::new(),
    };
    let mut demands: Vec<f64> = tables.microgrids.iter().map(|grid| adviser.peak(grid.demand.as_ref())).collect();
    let total = demands.iter().sum();
    demands.retain(|&peak| peak > 0.0);
    demands.sort_by(f64::total_cmp);
    let usual = demands.get(demands.len() / 2).copied().unwrap_or(0.0);
    adviser.price = highest_price(scenario, total);
    for grid in &tables.microgrids {
        grid.advise(&mut adviser, Place::Top.key("microgrids").key(&grid.name), usual);
    }
    let feeder = adviser.peak(tables.feeder.as_ref().and_then(|feeder| feeder.import_max.as_ref()));
    adviser.compare(Place::Top.key("feeder").key("import_max"), feeder.min(total), "the total demand", total);
    for recording in scenario.recordings.iter().filter(|recording| recording.is_floored) {
        let (place, lowest) = (&recording.place, figure(recording.lowest));
        adviser.warnings.push(format!("{place}: its file goes down to {lowest}; negative values count as 0"));
    }
    adviser.warnings
}

fn highest_price(scenario: &Scenario, demand: f64) -> f64 {
    let window = scenario.window(None);
    let market = scenario.market(window, Default::default()).ok().flatten().filter(|_| demand > 0.0);
    market.map_or(0.0, |market| (0..window.slots).fold(0.0, |peak, t| market.price(t, demand).abs().max(peak)))
}
