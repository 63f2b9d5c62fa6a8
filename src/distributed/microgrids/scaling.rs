//! The curvature of each variable, by which it is scaled so that one step suits them all.

use super::fleet::{Fleet, Fleets};
use crate::model::{Local, Market, totals};

/// A flat price counts as having this share of the slope that would double it over the typical load.
const FLAT: f64 = 1e-3;
/// A device with linear costs counts as having this share of the price's slope. Its gradient is constant, so long
/// steps do no harm, and they carry it quickly to the limit where it belongs.
const LINEAR_DEVICE: f64 = 0.1;
/// The price is examined at this many totals in each slot.
const SAMPLES: usize = 8;

/// How the price bends the costs, by slot, over the range that purchases are likely to take.
pub struct Steepness {
    /// The price's slope.
    slope: Vec<f64>,
    /// How fast a microgrid's marginal bill rises when all microgrids buy more.
    joint: Vec<f64>,
    /// The least slope that is reckoned with.
    pub floor: f64,
}

impl Steepness {
    pub fn new(fleets: &Fleets, market: &Market, slots: usize) -> Self {
        let loads: Vec<f64> = (0..slots).map(|slot| fleets.each.iter().map(|fleet| fleet.demand[slot]).sum()).collect();
        let typical = loads.iter().map(|load| load.abs()).sum::<f64>() / slots as f64;
        let rows = || fleets.each.iter().flat_map(|fleet| &fleet.rows);
        let power = if typical > 0.0 { typical } else { rows().flat_map(|row| &row.high).copied().fold(1.0, f64::max) };
        let quoted = (0..slots).map(|slot| market.price(slot, power).abs()).fold(0.0, f64::max);
        let price = if quoted > 0.0 { quoted } else { rows().map(|row| row.linear.peak()).fold(1e-3, f64::max) };
        let floor = FLAT * price / power;

        let players = fleets.each.len() as f64;
        let idle =
            totals(&fleets.each.iter().map(|fleet| fleet.idle().split_off(fleet.purchase_start())).collect::<Vec<_>>());
        let level = idle.iter().sum::<f64>() / slots as f64;
        let steepest = |slot: usize| {
            // Generators move a total towards zero, and batteries towards the mean of the slots.
            let (low, high) = (idle[slot].min(level).min(0.0), idle[slot].max(level).max(0.0));
            let totals = (0..=SAMPLES).map(|sample| low + (high - low) * sample as f64 / SAMPLES as f64);
            totals.fold((floor, floor), |(own, joint), total| {
                let Local { slope, bend, .. } = market.at(slot, total);
                (slope.max(own), joint.max((players + 1.0) * slope + bend * total))
            })
        };
        let (slope, joint) = (0..slots).map(steepest).unzip();
        Self { slope, joint, floor }
    }

    /// A point that holds each variable's curvature, as one of `sharers` who split the purchase cost meets it.
    pub fn curvatures(&self, fleet: &Fleet, sharers: usize) -> Vec<f64> {
        let devices = (fleet.rows.iter())
            .flat_map(|row| self.slope.iter().map(|slope| f64::max(2.0 * row.quadratic, LINEAR_DEVICE * slope)));
        let purchase = self.slope.iter().zip(&self.joint).map(|(slope, joint)| slope.max(joint / sharers as f64));
        devices.chain(purchase).collect()
    }
}
