//! The operator's rule for the limits' prices `λ`. It sees purchases, prices and the network, and no device.
//!
//! In each slot, with the microgrids' plans `p`, the factors `A` and a weight `ρ`:
//!
//! ```text
//! z  = the purchases nearest to p + Aᵀλ/ρ that keep the limits
//! λ⁺ = that projection's multipliers, so Aᵀλ⁺ = Aᵀλ + ρ·(p − z)
//! toll = Aᵀλ⁺ + ρ·(p − z)
//! ```
//!
//! This is the alternating direction method of multipliers. For one limit it is the primal-dual step of `geno`, by the
//! extrapolated breach. The projection lets limits that are nearly alike, such as the voltages along a feeder, share a
//! price at once. `ρ` rises while the plans stay far from `z`, and falls while `z` keeps moving.

use super::toll::{NetworkStatus, Toll};
use crate::model::vector::{add_scaled, approach, distance, dot, norm};
use crate::model::{LimitPrice, Network, NetworkLimit, PerMicrogrid, Problem};

/// Plans aim inside a bound by what this many tolerances of the purchases would move its value.
const MARGIN: f64 = 0.5;
/// Plans stand still if they move by less than this many tolerances.
const STILL: f64 = 0.1;
/// `ρ` begins as this share of a typical price over a typical purchase.
const FIRST_WEIGHT: f64 = 0.3;
/// It changes by a step where one residual is this many times the other.
const IMBALANCE: f64 = 5.0;
const WEIGHT_STEP: f64 = 1.5;
/// It stays within this factor of its first value.
const WEIGHT_RANGE: f64 = 100.0;
const MOST_SWEEPS: usize = 400;

pub struct Pricing {
    stated: Network,
    /// The same with tangents for the measured limits.
    pub network: Network,
    tolerance: f64,
    slots: Vec<Slot>,
    plan: PerMicrogrid,
    /// By microgrid: the largest root mean square of its plans.
    sizes: Vec<f64>,
    /// A typical price, once one was quoted.
    level: Option<f64>,
    /// Whether that has never changed.
    is_flat: bool,
    is_still: bool,
    pub toll: Toll,
}

#[derive(Clone)]
struct Slot {
    /// `λ` by limit.
    prices: Vec<f64>,
    /// `z`.
    kept: Vec<f64>,
    /// Running means of `|p − z|` and of the moves of `z`.
    residuals: [f64; 2],
}

/// One limit in one slot.
struct Row {
    limit: usize,
    factors: Vec<f64>,
    /// What plans aim at for `factors·p`.
    low: f64,
    high: f64,
    /// How far that lies inside the stated bounds.
    margin: f64,
}

impl Row {
    fn excess(&self, value: f64) -> f64 {
        value - value.max(self.low).min(self.high)
    }
}

fn rms(values: &[f64]) -> f64 {
    norm(values) / (values.len() as f64).sqrt()
}

impl Pricing {
    pub fn new(problem: &Problem, tolerance: f64) -> Self {
        let slot = Slot { prices: vec![0.0; problem.network.limits.len()], kept: Vec::new(), residuals: [0.0; 2] };
        Self {
            stated: problem.network.clone(),
            network: problem.network.clone(),
            tolerance,
            slots: vec![slot; problem.horizon.slots],
            plan: problem.zeros(),
            sizes: vec![0.0; problem.microgrids.len()],
            level: None,
            is_flat: true,
            is_still: true,
            toll: Toll::none(problem),
        }
    }

    /// The market's prices give the weights their unit.
    pub fn hear(&mut self, prices: &[Vec<f64>]) {
        let level = Some(rms(&prices.concat())).filter(|level| level.is_normal()).or(self.level).unwrap_or(1.0);
        self.is_flat &= self.level.replace(level).is_none_or(|before| before == level);
    }

    /// Answers new plans. `is_hurried` puts keeping the limits before the equilibrium.
    pub fn update(&mut self, plan: &PerMicrogrid, is_hurried: bool) {
        let moved = distance(&plan.concat(), &self.plan.concat());
        self.plan.clone_from(plan);
        self.sizes.iter_mut().zip(plan).for_each(|(size, purchases)| *size = size.max(rms(purchases)));
        let size = Some(rms(&self.sizes)).filter(|size| size.is_normal()).unwrap_or(1.0);
        if let Some(level) = self.level {
            (0..self.slots.len()).for_each(|t| self.update_slot(t, FIRST_WEIGHT * level / size, is_hurried));
        }
        // A flat price cannot carry a company's wish for more rounds, so the operator must be the last to be content.
        let still = if self.is_flat { STILL / 10.0 } else { STILL };
        let allowed = still * self.tolerance * norm(&self.sizes) * (self.slots.len() as f64).sqrt();
        self.is_still = moved <= allowed || self.toll.weight.iter().all(|&weight| weight == 0.0);
        self.toll.status = NetworkStatus::Open;
    }

    fn update_slot(&mut self, t: usize, first_weight: f64, is_hurried: bool) {
        let (rows, plan) = (self.rows(t), self.purchases(t));
        let (slot, weight) = (&mut self.slots[t], &mut self.toll.weight[t]);
        if *weight == 0.0 {
            if rows.iter().all(|row| row.excess(dot(&row.factors, &plan)) == 0.0) {
                return;
            }
            (*weight, slot.kept) = (first_weight, plan.clone());
        }
        let kept = project(&rows, &plan, *weight, &mut slot.prices);
        approach(&mut slot.residuals, 0.5, &[distance(&plan, &kept), distance(&kept, &slot.kept)]);
        let [apart, moving] = slot.residuals;
        if apart > self.tolerance * norm(&self.sizes) && apart > IMBALANCE * moving
            || is_hurried && apart > STILL * self.tolerance * norm(&self.sizes)
        {
            *weight *= WEIGHT_STEP;
        } else if moving > IMBALANCE * apart && !is_hurried {
            *weight /= WEIGHT_STEP;
        }
        *weight = weight.clamp(first_weight / WEIGHT_RANGE, first_weight * WEIGHT_RANGE);
        for (h, toll) in self.toll.price.iter_mut().enumerate() {
            let price: f64 = rows.iter().map(|row| slot.prices[row.limit] * row.factors[h]).sum();
            toll[t] = price + *weight * (plan[h] - kept[h]);
        }
        slot.kept = kept;
    }

    fn purchases(&self, t: usize) -> Vec<f64> {
        self.plan.iter().map(|purchases| purchases[t]).collect()
    }

    /// The limits on which the purchases have any effect.
    fn rows(&self, t: usize) -> Vec<Row> {
        let row = |(index, (limit, stated)): (usize, (&NetworkLimit, &NetworkLimit))| {
            let factors: Vec<f64> = (0..self.sizes.len()).map(|h| limit.factor(h).map_or(0.0, |x| x[t])).collect();
            let margin = MARGIN * self.tolerance * norm(factors.iter().zip(&self.sizes).map(|(a, size)| a * size));
            // A tangent has a margin of its own. That of a missing bound is not a number, which `max` passes over.
            let own = (stated.max[t] - limit.max[t]).max(limit.min[t] - stated.min[t]).max(0.0);
            let (inset, margin) =
                if own > 0.0 { (0.0, own) } else { (margin.min((limit.max[t] - limit.min[t]) / 2.0), margin) };
            let (low, high) = (limit.min[t] + inset - limit.offset[t], limit.max[t] - inset - limit.offset[t]);
            dot(&factors, &factors).is_normal().then_some(Row { limit: index, factors, low, high, margin })
        };
        self.network.limits.iter().zip(&self.stated.limits).enumerate().filter_map(row).collect()
    }

    /// Whether the plans stand still, keep every limit, and reach those that have a price.
    pub fn is_settled(&self) -> bool {
        let holds = |t: usize| {
            let plan = self.purchases(t);
            self.rows(t).iter().all(|row| {
                let value = dot(&row.factors, &plan);
                let miss = match self.slots[t].prices[row.limit] {
                    0.0 => row.excess(value),
                    price => value - if price > 0.0 { row.high } else { row.low },
                };
                miss.abs() <= row.margin
            })
        };
        self.is_still && (0..self.slots.len()).all(holds)
    }

    pub fn limit_prices(&self) -> Vec<LimitPrice> {
        let all = self.slots.iter().enumerate().flat_map(|(slot, own)| {
            own.prices.iter().enumerate().map(move |(limit, &price)| LimitPrice { limit, slot, price })
        });
        all.filter(|price| price.price != 0.0).collect()
    }
}

/// Hildreth's method, from the last prices: each in turn moves by its limit's breach. Returns `z`.
fn project(rows: &[Row], plan: &[f64], weight: f64, prices: &mut [f64]) -> Vec<f64> {
    let mut point = plan.to_vec();
    let before = prices.to_vec();
    prices.fill(0.0);
    rows.iter().for_each(|row| prices[row.limit] = before[row.limit]);
    let mut near: Vec<&Row> = Vec::new();
    for sweep in 0..MOST_SWEEPS {
        // Most limits are far from their bounds, so only some sweeps look at all.
        let is_whole = sweep % 20 == 0 || near.is_empty();
        if is_whole {
            let is_near = |row: &&Row| prices[row.limit] != 0.0 || row.excess(dot(&row.factors, &point)) != 0.0;
            near = rows.iter().filter(is_near).collect();
        }
        let mut has_moved = false;
        for row in &near {
            let (price, give) = (&mut prices[row.limit], dot(&row.factors, &row.factors) / weight);
            let change = row.excess(dot(&row.factors, &point) + give * *price) / give - *price;
            add_scaled(&mut point, -change / weight, &row.factors);
            *price += change;
            has_moved |= (change * give).abs() > 1e-4 * row.margin;
        }
        match (has_moved, is_whole) {
            (false, true) => break,
            (false, false) => near.clear(),
            (true, _) => {}
        }
    }
    point
}
