//! The signs that quotes come from a network with limits, which no smooth model follows.

use super::round::{Round, flatten};
use super::thresholds::{SAME_PRICE, STEEP_SECANT};
use crate::model::vector::{along, distance};

/// The median size of `prices`, if it is positive.
pub fn level(prices: impl Iterator<Item = f64>) -> Option<f64> {
    median(prices.map(f64::abs).filter(|price| price.is_normal()).collect())
}

pub fn median(mut values: Vec<f64>) -> Option<f64> {
    let middle = values.len() / 2;
    (!values.is_empty()).then(|| *values.select_nth_unstable_by(middle, f64::total_cmp).1)
}

pub fn prices(rounds: &[Round]) -> impl Iterator<Item = f64> {
    rounds.iter().flat_map(|round| round.answer.prices.iter().flatten().copied())
}

/// `scale` is a typical total. Steps of one price for all count only if `takes_prices`: price takers come to rest on
/// them, while a curve of the total serves the others better.
pub fn shows_limits(rounds: &[Round], scale: f64, takes_prices: bool) -> bool {
    if rounds.iter().any(|round| !round.answer.refused.is_empty()) {
        return true;
    }
    let is_nodal = |round: &Round| round.answer.prices.iter().any(|row| *row != round.answer.prices[0]);
    if !takes_prices && !rounds.iter().any(is_nodal) {
        return false;
    }
    let Some(level) = level(prices(rounds)) else { return false };
    let quotes = |t: usize| -> Vec<_> {
        rounds.iter().map(|round| [&round.purchases, &round.answer.prices].map(|all| flatten(all, t..t + 1))).collect()
    };
    let slots: Vec<Vec<[Vec<f64>; 2]>> = (0..rounds[0].purchases[0].len()).map(quotes).collect();
    // Without purchases there are no marginal losses either.
    let trading = slots.iter().flatten().filter(|[purchases, _]| purchases.iter().any(|p| p.abs() > 1e-3 * scale));
    let spreads: Vec<f64> = trading
        .map(|[_, prices]| prices.iter().map(|price| (price - prices[0]).abs() / level).fold(0.0, f64::max))
        .collect();
    let is_congested = spreads.iter().any(|&spread| spread > SAME_PRICE.1);
    if is_congested && spreads.iter().any(|&spread| spread < SAME_PRICE.0) {
        return true;
    }
    // By slot: the slopes from each quote to the next, where the total moved far enough to show one.
    let slope = |two: &[[Vec<f64>; 2]]| {
        let moved = two[0][0].iter().sum::<f64>() - two[1][0].iter().sum::<f64>();
        let apart = distance(&two[0][0], &two[1][0]) / scale;
        (moved.abs() > 1e-3 * scale).then(|| distance(&two[0][1], &two[1][1]) / level / apart)
    };
    let slopes: Vec<Vec<f64>> = slots.iter().map(|quotes| quotes.windows(2).filter_map(slope).collect()).collect();
    let steepest: Vec<f64> = slopes.iter().filter_map(|slopes| slopes.iter().copied().reduce(f64::max)).collect();
    let has_plateau = slopes.iter().flatten().any(|&slope| slope < SAME_PRICE.0);
    let usual = median(steepest.clone()).unwrap_or(0.0).max(SAME_PRICE.1);
    let has_step = steepest.iter().any(|&slope| slope > STEEP_SECANT * usual);
    let rises = steepest.iter().any(|&slope| slope > SAME_PRICE.1);
    let is_stepped =
        if is_congested { has_plateau || has_step } else { takes_prices && (has_plateau && rises || has_step) };
    is_stepped && is_monotone(rounds)
}

/// Whether `(λ − λ′)·(p − p′) ≥ 0` in every slot, as it is for the gradient of a convex cost and not for noise.
pub fn is_monotone(rounds: &[Round]) -> bool {
    let allowed = SAME_PRICE.1 * level(prices(rounds)).unwrap_or(0.0);
    let rises = |a: &Round, b: &Round, t: usize| {
        let [from, to, before, after] =
            [&a.purchases, &b.purchases, &a.answer.prices, &b.answer.prices].map(|all| flatten(all, t..t + 1));
        along(&after, &from, &to) - along(&before, &from, &to) >= -allowed * distance(&from, &to)
    };
    rounds.windows(2).all(|two| (0..two[0].purchases[0].len()).all(|t| rises(&two[0], &two[1], t)))
}
