//! What a microgrid pays for the power that its stores and free sources leave to the grid and its engines.

use super::Outlook;
use super::curve::{Curve, around};
use crate::model::{Device, Role};

/// The hours over which a peak that rises is taken to serve.
const PEAK_HOURS: f64 = 6.0;
/// Demand without a price for shedding it is worth so many times the dearest supply.
const UNPRICED: f64 = 20.0;

pub struct MeritOrder {
    /// By slot: the cost per hour, by the power that is supplied.
    pub slots: Vec<Curve>,
    /// The price of demand that is not served.
    pub lost_load: f64,
    /// The cheapest and the dearest import.
    pub prices: (f64, f64),
    pub typical: f64,
}

impl MeritOrder {
    pub fn new(outlook: &Outlook) -> Self {
        let (grid, slots) = (outlook.grid, 0..outlook.planned.len());
        let import_price = |t: usize| {
            let (planned, others) = outlook.planned[t];
            planned.terms.marginal(planned.terms.purchase, others, outlook.conduct)
                + grid.tariff_prices(t).map_or(0.0, |[import, _]| import)
        };
        let prices =
            slots.clone().map(import_price).fold((f64::INFINITY, 0.0), |(low, high), x| (x.min(low), x.max(high)));
        let slots: Vec<Curve> = slots.map(|t| supply(outlook, t)).collect();
        let slopes = slots.iter().flat_map(|curve| &curve.pieces).map(|piece| piece.slope.abs());
        let dearest = Some(slopes.fold(0.0, f64::max)).filter(|dearest| dearest.is_normal()).unwrap_or(1.0);
        let lost_load = grid.shed_price().filter(|price| *price > prices.1).unwrap_or(UNPRICED * dearest);
        Self { slots, lost_load, prices, typical: if prices.1 > 0.0 { prices.1 } else { dearest } }
    }
}

fn supply(outlook: &Outlook, t: usize) -> Curve {
    let (grid, (planned, others)) = (outlook.grid, outlook.planned[t]);
    let (terms, (least, most), (low, high)) = (planned.terms, grid.purchase_reach(t), grid.connection.bounds(t));
    // Wide enough for any member.
    let members = outlook.forecasts.iter().flat_map(|forecast| &forecast.members);
    let far = least.abs().max(most.abs()) + members.map(|member| member[t].abs()).sum::<f64>();
    let range = (low.max(terms.room.0).max(-far), high.min(terms.room.1).min(far));
    let charges = grid.with_role(Role::Peak).zip(&outlook.levels).filter(|(charge, _)| charge.counts(t));
    let over = outlook.hours / PEAK_HOURS.max(2.0 * outlook.hours);
    let charges: Vec<_> = charges.map(|(charge, levels)| (levels[t], over * charge.rise_price(t))).collect();
    let sides: Vec<_> =
        grid.with_role(Role::Meter).chain(grid.with_role(Role::Imbalance)).map(|x| &x.formulation).collect();
    let marginal = |purchase: f64| {
        let peaks = charges.iter().filter(|(level, _)| purchase > *level).map(|(_, price)| price);
        let sides = sides
            .iter()
            .map(|x| if purchase > x.origin(t) { x.variables[0].linear[t] } else { -x.variables[1].linear[t] });
        terms.marginal(purchase, others, outlook.conduct) + sides.sum::<f64>() + peaks.sum::<f64>()
    };
    let smooth = around(terms.purchase, (most - least) / 2.0).filter(|_| terms.slope > 0.0);
    let bought = Curve::sampled(
        range,
        smooth.chain(charges.iter().map(|(level, _)| *level)).chain(sides.iter().map(|x| x.origin(t))),
        marginal,
    );
    let engines = grid.named_devices().iter().zip(&planned.devices).filter(|(x, _)| x.kind.role == Role::Dispatchable);
    engines.fold(bought, |sum, (device, planned)| sum.convolved(&engine(device, t, planned.is_on, planned.supply), 0.0))
}

/// One that the plan has off can start, at the mean cost of an hour at full output.
fn engine(device: &Device, t: usize, is_on: bool, planned: f64) -> Curve {
    let formulation = &device.formulation;
    let (Some(power), (mut low, high)) = (formulation.output(), formulation.rated_supply(t)) else {
        return Curve::default();
    };
    let mut running = 0.0;
    if let Some(rules) = &formulation.commitment {
        let [on, start] = formulation.switching_costs();
        (low, running) =
            if is_on { (rules.min[t].min(high), 0.0) } else { (0.0, (on + start / rules.up as f64) / high) };
    }
    let corners = around(planned, high - low).filter(|_| power.quadratic > 0.0);
    Curve::sampled((low, high), corners, |output| power.linear[t] + 2.0 * power.quadratic * output + running)
}
