//! How far the devices can move each purchase.

use crate::model::{Microgrid, Problem};

/// Bounds that hold slot by slot, whatever the state of charge and the ramps.
#[derive(Clone, Debug)]
pub struct Reach {
    /// The least and most purchase with little or no shedding, by slot, then by microgrid.
    pub ranges: Vec<Vec<(f64, f64)>>,
    /// A typical total purchase, always positive. Every small distance is a share of it.
    pub scale: f64,
}

impl Reach {
    pub fn new(problem: &Problem) -> Self {
        let slots = problem.horizon.slots;
        let of_slot = |t| problem.microgrids.iter().map(|microgrid| range(microgrid, t)).collect();
        let ranges: Vec<Vec<_>> = (0..slots).map(of_slot).collect();
        let demand: f64 = problem.microgrids.iter().flat_map(|microgrid| &microgrid.demand).map(|d| d.abs()).sum();
        let swing: f64 = ranges.iter().flatten().map(|(low, high)| low.abs().max(high.abs())).sum();
        // Generators that are far larger than the demand are seldom used in full.
        let size = if demand > 0.0 { demand.max((swing / 4.0).min(100.0 * demand)) } else { swing / 2.0 };
        Self { ranges, scale: if size.is_normal() { size / slots as f64 } else { 1.0 } }
    }
}

fn range(microgrid: &Microgrid, t: usize) -> (f64, f64) {
    let (low, high) = microgrid.purchase_reach(t);
    let (floor, ceiling) = microgrid.connection.bounds(t);
    let (high, shed) = (high.max(floor).min(ceiling), microgrid.shed_max(t));
    // Under a price that is steep enough, shedding pays even where nothing else can move.
    ((low + shed).min(high - 0.1 * shed).max(low).max(floor).min(ceiling), high)
}
