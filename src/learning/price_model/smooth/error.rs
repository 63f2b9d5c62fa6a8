//! How far a plan may be from the true equilibrium, given the error estimates of the prices.
//!
//! A marginal bill that is off by `δ = δprice + δslope·|p|` moves a purchase by at most `δ / slope`, and leaves a saving
//! of at most `δ² / (4·slope)`.

use rand::{Rng, RngExt};

use super::fit::PriceError;
use crate::dispatch::SolveError;
use crate::equilibrium::{Game, Plan, SlotPlan};

#[derive(Clone, Debug, Default)]
pub struct PlanError {
    /// Of the purchases, relative to their norm.
    pub relative: f64,
    /// What the microgrids may be able to save an hour because of it, summed over the slots.
    pub saving: f64,
    /// By slot: whether it has more than its share of the tolerance.
    pub uncertain: Vec<bool>,
}

/// A bound that costs nothing, or, if that exceeds `tolerance`, the answer of the game to prices that are off by
/// their errors. Many purchases do not answer to small changes at all.
pub fn estimate(
    game: &mut Game,
    plan: &Plan,
    errors: &[PriceError],
    tolerance: f64,
    random: &mut impl Rng,
) -> Result<PlanError, SolveError> {
    let scale = game.reach.scale;
    let size = plan.slots.iter().flat_map(|slot| &slot.purchases).map(|p| p * p).sum::<f64>().sqrt().max(1e-3 * scale);
    let slots = || plan.slots.iter().zip(errors);
    let (bounds, savings): (Vec<f64>, Vec<f64>) = slots().map(|(slot, error)| bound(slot, error, scale)).unzip();
    let misplaced: f64 = errors.iter().map(|error| error.total.powi(2)).sum();
    let forgone: f64 = slots().map(|(slot, error)| error.total * wedges(slot) / 2.0).sum();
    let share = (tolerance * size).powi(2) / errors.len() as f64;
    let uncertain = bounds.iter().zip(errors).map(|(bound, error)| bound + error.total.powi(2) > share / 4.0).collect();
    let (mut squares, mut saving) = (bounds.iter().sum::<f64>(), savings.iter().sum::<f64>());
    if squares > (tolerance * size).powi(2) / 2.0 {
        let mut nudge: Vec<Vec<f64>> = slots().map(|(slot, error)| nudge(slot, error, random)).collect();
        let (mut most, mut dearest) = (0.0_f64, 0.0_f64);
        for _ in 0..2 {
            let moved = game.nudged(plan, &nudge)?;
            let pairs = plan.slots.iter().zip(&nudge).enumerate().flat_map(|(t, (slot, nudge))| {
                moved.iter().zip(&slot.purchases).zip(nudge).map(move |((moved, p), nudge)| (moved[t] - p, *nudge))
            });
            most = most.max(pairs.clone().map(|(step, _)| step * step).sum());
            dearest = dearest.max(pairs.map(|(step, nudge)| -step * nudge / 2.0).sum());
            nudge.iter_mut().flatten().for_each(|nudge| *nudge = -*nudge);
        }
        (squares, saving) = (squares.min(most), saving.min(dearest));
    }
    Ok(PlanError { relative: (squares + misplaced).sqrt() / size, saving: saving + forgone, uncertain })
}

/// The squared error of a slot's purchases and the saving it leaves, if the devices' marginal costs were flat.
fn bound(slot: &SlotPlan, error: &PriceError, scale: f64) -> (f64, f64) {
    let of_microgrid = |h: usize| {
        let off = error.price + error.slope * slot.purchases[h].abs();
        let slope = slot.own_slope[h].max(1e-6 * slot.prices[h].abs() / scale).max(1e-100);
        ((off / slope).powi(2), off * off / (4.0 * slope))
    };
    (0..slot.purchases.len()).map(of_microgrid).fold((0.0, 0.0), |sum, part| (sum.0 + part.0, sum.1 + part.1))
}

/// What the microgrids would each gain from one more unit at an unchanged price, summed.
fn wedges(slot: &SlotPlan) -> f64 {
    slot.marginal.iter().zip(&slot.prices).map(|(marginal, price)| (marginal - price).abs()).sum()
}

/// An error of the marginal bills as large as the error estimate, with random signs.
fn nudge(slot: &SlotPlan, error: &PriceError, random: &mut impl Rng) -> Vec<f64> {
    let mut signed = |size: f64| if random.random() { size } else { -size };
    let (price, slope) = (signed(error.price), signed(error.slope));
    let is_common = slot.prices.iter().all(|&price| price == slot.prices[0]);
    slot.purchases.iter().map(|p| price + p * if is_common { slope } else { signed(error.slope) }).collect()
}
