//! Markets for a district that demands about 1, and a search for deviations that knows only their quotes.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::equilibrium::nash_gap;
use crate::model::{Market, PerMicrogrid, Problem, Schedule, totals};

/// The intercept swings over the horizon.
pub fn polynomial(slots: usize, coefficients: &[f64]) -> Market {
    let series = |(power, &value): (usize, &f64)| {
        (0..slots).map(|t| if power == 0 { value * (1.0 + 0.3 * (t as f64).sin()) } else { value }).collect()
    };
    Market::polynomial(coefficients.iter().enumerate().map(series).collect())
}

pub fn linear(slots: usize) -> Market {
    polynomial(slots, &[0.5, 0.6])
}

pub fn cubic(slots: usize) -> Market {
    polynomial(slots, &[0.5, 0.3, 0.1, 0.5])
}

pub fn kinked() -> Market {
    Market::curve(vec![(0.0, 0.5), (0.8, 0.9), (2.0, 4.0)])
}

pub fn capped() -> Market {
    Market::curve(vec![(0.0, 0.4), (0.85, 1.2), (2.0, 1.2)])
}

pub fn merit_order() -> Market {
    Market::curve(vec![(0.0, 0.55), (0.55, 0.55), (0.550_001, 0.9), (0.95, 0.9), (0.950_001, 1.45), (2.0, 1.45)])
}

/// Quotes with a relative error of this standard deviation, the same for all in a slot.
pub fn noisy(market: &Market, deviation: f64, seed: u64) -> impl FnMut(&[Vec<f64>]) -> PerMicrogrid {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    move |purchases| {
        let mut blur = |price: &f64| price * (1.0 + deviation * random.sample::<f64, _>(rand_distr::StandardNormal));
        vec![market.quote(purchases)[0].iter().map(&mut blur).collect(); purchases.len()]
    }
}

/// Adds `extra(h, slot, that slot's purchases)` to each price, less the constant that keeps the marginal bills at
/// `truth` as they were. So the equilibrium of `market` is also that of the result.
pub fn nodal(
    market: &Market,
    truth: &[Vec<f64>],
    extra: impl Fn(usize, usize, &[f64]) -> f64,
) -> impl Fn(&[Vec<f64>]) -> PerMicrogrid {
    let column = |purchases: &[Vec<f64>], t: usize| purchases.iter().map(|row| row[t]).collect::<Vec<_>>();
    let marginal = |h: usize, t: usize| {
        let bill = |step: f64| {
            let mut moved = column(truth, t);
            moved[h] += step;
            extra(h, t, &moved) * moved[h]
        };
        (bill(1e-6) - bill(-1e-6)) / 2e-6
    };
    let constants: PerMicrogrid =
        (0..truth.len()).map(|h| (0..truth[h].len()).map(|t| marginal(h, t)).collect()).collect();
    move |purchases| {
        let mut prices = market.quote(purchases);
        for t in 0..prices[0].len() {
            let slot = column(purchases, t);
            prices.iter_mut().enumerate().for_each(|(h, row)| row[t] += extra(h, t, &slot) - constants[h][t]);
        }
        prices
    }
}

/// Marginal losses along one feeder, with a Jacobian that is not symmetric.
pub fn losses(h: usize, _slot: usize, purchases: &[f64]) -> f64 {
    let shared = |k: usize| (h.min(k) + 1) as f64 / purchases.len() as f64 * if k < h { 0.8 } else { 1.0 };
    0.3 * purchases.iter().enumerate().map(|(k, p)| shared(k) * p).sum::<f64>()
}

/// The larger of the solver's Nash gap and the scanned one, so that neither is trusted alone.
pub fn true_gap(problem: &Problem, market: &Market, schedules: &[Schedule]) -> f64 {
    nash_gap(problem, market, schedules).unwrap().max(scanned_gap(problem, schedules, |p| market.quote(p)))
}

/// The Nash gap if each microgrid may set its generator to any of 400 levels. The true gap is at least this.
pub fn scanned_gap(problem: &Problem, schedules: &[Schedule], quote: impl Fn(&[Vec<f64>]) -> PerMicrogrid) -> f64 {
    let purchases = Schedule::purchases(schedules);
    let (total, paid) = (totals(&purchases), quote(&purchases));
    let (mut saving, mut cost) = (0.0, 0.0);
    for (h, (grid, schedule)) in problem.microgrids.iter().zip(schedules).enumerate() {
        let (unit, power) = (&grid.devices[0].formulation, &schedule.devices[0][0]);
        let mut savings = vec![0.0_f64; total.len()];
        for level in (0..=400).map(|k| unit.variables[0].high[0] * f64::from(k) / 400.0) {
            let mut moved = purchases.clone();
            moved[h].iter_mut().zip(power).for_each(|(p, power)| *p += power - level);
            let prices = quote(&moved);
            for t in (0..total.len())
                .filter(|&t| (grid.connection.bounds(t).0..=grid.connection.bounds(t).1).contains(&moved[h][t]))
            {
                let now = paid[h][t] * purchases[h][t] + unit.cost_per_hour(t, |_| power[t]);
                savings[t] = savings[t].max(now - prices[h][t] * moved[h][t] - unit.cost_per_hour(t, |_| level));
            }
        }
        saving += savings.iter().sum::<f64>();
        cost += grid.cost(schedule, &paid[h], 1.0).abs();
    }
    saving / cost
}
