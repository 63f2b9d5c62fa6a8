//! The Hessian `H` of the cost at each quote.
//!
//! While the same limits bind, prices are affine: a step `s` between two quotes changes them by `y = H·s`. `H` has a low
//! rank, one more than the congested lines, and is the same in every slot in which those limits bind. So candidates
//! are built from a quote's neighbours by symmetric rank-one updates, `H += r·rᵀ / (r·s)` with `r = y − H·s`, and
//! borrowed from other quotes. Each quote takes the candidate that explains the most of its secants.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::planes::{Planes, Point, Units};
use crate::learning::price_model::thresholds::{
    EXACT_FIT, FLAT, MOST_RANK, NEIGHBOURS, POOR_FIT, PRICE_ROUNDING, SHARED_HESSIANS,
};
use crate::model::vector::{distance, dot, minus, norm};

/// The sum of `f·fᵀ` over the factors.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Hessian {
    pub factors: Vec<Vec<f64>>,
    /// The relative residual on a secant that it was not built from.
    pub misfit: f64,
}

impl Hessian {
    pub fn times(&self, step: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; step.len()];
        for factor in &self.factors {
            let share = dot(factor, step);
            product.iter_mut().zip(factor).for_each(|(sum, term)| *sum += share * term);
        }
        product
    }

    pub fn entry(&self, h: usize, k: usize) -> f64 {
        self.factors.iter().map(|factor| factor[h] * factor[k]).sum()
    }
}

/// The affine prices around a quote.
#[derive(Clone, Debug)]
pub struct Piece {
    pub hessian: Arc<Hessian>,
    /// How well it fits here; one if no secant bears it out.
    pub misfit: f64,
    /// The quotes that it explains, this one among them.
    pub members: Vec<usize>,
    secants: Vec<usize>,
}

impl Piece {
    pub fn prices(&self, quote: &Point, purchases: &[f64]) -> Vec<f64> {
        let change = self.hessian.times(&minus(purchases, &quote.purchases));
        quote.prices.iter().zip(change).map(|(price, change)| price + change).collect()
    }
}

struct Secant {
    to: usize,
    step: Vec<f64>,
    change: Vec<f64>,
    /// The size of the change, with what a negligible curvature would give.
    size: f64,
    noise: f64,
}

impl Secant {
    fn new(planes: &Planes, from: usize, to: usize, units: Units) -> Self {
        let (a, b) = (&planes.points[from], &planes.points[to]);
        let (step, change) = (minus(&b.purchases, &a.purchases), minus(&b.prices, &a.prices));
        let size = norm(&change) + FLAT * units.level / units.scale * norm(&step);
        Self { to, step, change, size, noise: PRICE_ROUNDING * units.level }
    }

    fn residual(&self, hessian: &Hessian) -> f64 {
        (distance(&self.change, &hessian.times(&self.step)) + self.noise) / self.size
    }
}

#[derive(Default)]
pub struct Curvature {
    /// By slot, then by quote.
    pub pieces: Vec<Vec<Piece>>,
    /// From earlier horizons.
    pub old: Vec<Arc<Hessian>>,
}

impl Curvature {
    pub fn update(&mut self, slots: &[&Planes], old: &[&Point], units: Units) {
        self.pieces.resize(slots.len(), Vec::new());
        let mut shared = self.shared();
        let everywhere: Vec<&Point> =
            slots.iter().flat_map(|planes| &planes.points).chain(old.iter().copied()).collect();
        for (planes, pieces) in slots.iter().zip(&mut self.pieces) {
            for i in 0..planes.points.len() {
                let all: Vec<Secant> = (0..planes.points.len()).map(|j| Secant::new(planes, i, j, units)).collect();
                let secants = neighbours(&all, i, units);
                let ends: Vec<usize> = secants.iter().map(|secant| secant.to).collect();
                let (hessian, misfit) = match pieces.get(i) {
                    Some(piece) if piece.secants == ends && piece.misfit <= EXACT_FIT => {
                        (piece.hessian.clone(), piece.misfit)
                    }
                    _ => fit(&secants, &mut shared, recurs(&planes.points[i], &everywhere, units)),
                };
                let allowed = (3.0 * misfit).clamp(EXACT_FIT, POOR_FIT / 2.0);
                let explains = |secant: &&Secant| {
                    secant.to == i || secant.residual(&hessian) <= allowed + 3.0 * secant.noise / secant.size
                };
                let members = all.iter().filter(explains).map(|secant| secant.to).collect();
                let piece = Piece { hessian, misfit, members, secants: ends };
                if i < pieces.len() { pieces[i] = piece } else { pieces.push(piece) }
            }
        }
    }

    /// The curved Hessians that the most quotes have.
    pub fn shared(&self) -> Vec<Arc<Hessian>> {
        let mut counts: Vec<(&Arc<Hessian>, usize)> = Vec::new();
        let used = self.pieces.iter().flatten().map(|piece| &piece.hessian).chain(&self.old);
        for hessian in used.filter(|hessian| !hessian.factors.is_empty()) {
            match counts.iter_mut().find(|(known, _)| Arc::ptr_eq(known, hessian)) {
                Some((_, count)) => *count += 1,
                None => counts.push((hessian, 1)),
            }
        }
        counts.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
        counts.into_iter().take(SHARED_HESSIANS).map(|(hessian, _)| hessian.clone()).collect()
    }
}

/// Whether the same prices were quoted for another total, as on a flat stretch between steps.
fn recurs(quote: &Point, everywhere: &[&Point], units: Units) -> bool {
    let (same, total) = (10.0 * PRICE_ROUNDING * units.level, |point: &Point| point.purchases.iter().sum::<f64>());
    everywhere.iter().any(|other| {
        quote.prices.iter().zip(&other.prices).all(|(a, b)| (a - b).abs() <= same)
            && (total(quote) - total(other)).abs() > 1e-3 * units.scale
    })
}

/// The nearest secants that differ from each other: one that repeats another cannot check it.
fn neighbours(all: &[Secant], own: usize, units: Units) -> Vec<&Secant> {
    let usable = all.iter().filter(|secant| secant.to != own && secant.noise < POOR_FIT * secant.size);
    let mut sorted: Vec<(f64, &Secant)> = usable.map(|secant| (norm(&secant.step), secant)).collect();
    sorted.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut kept: Vec<&Secant> = Vec::new();
    for (_, secant) in sorted {
        let apart = |other: &&Secant| {
            distance(&secant.change, &other.change)
                + FLAT * units.level / units.scale * distance(&secant.step, &other.step)
        };
        if kept.len() < NEIGHBOURS && kept.iter().all(|other| apart(other) > 2.0 * POOR_FIT * secant.size) {
            kept.push(secant);
        }
    }
    kept
}

/// The best Hessian with its misfit. A new one joins `shared`.
fn fit(secants: &[&Secant], shared: &mut Vec<Arc<Hessian>>, is_flat_elsewhere: bool) -> (Arc<Hessian>, f64) {
    // The digits by which a candidate explains the secants, and its least residual.
    let judge = |hessian: &Hessian| {
        let residuals = secants.iter().map(|secant| secant.residual(hessian).max(hessian.misfit).max(EXACT_FIT));
        let explained = residuals.filter(|&residual| residual < POOR_FIT);
        explained.fold((0.0, 1.0), |(digits, least): (f64, f64), residual| {
            (digits + (POOR_FIT / residual).log10(), least.min(residual))
        })
    };
    let mut best = Arc::new(Hessian::default());
    let (mut digits, mut misfit) = judge(&best);
    if is_flat_elsewhere {
        (digits, misfit) = (digits + (POOR_FIT / EXACT_FIT).log10(), EXACT_FIT);
    }
    for hessian in shared.iter() {
        let (found, least) = judge(hessian);
        if found > digits {
            (best, digits, misfit) = (hessian.clone(), found, least);
        }
    }
    let built = (0..secants.len().min(3)).flat_map(|first| build(secants, first));
    let judged = built.map(|hessian| (judge(&hessian), hessian)).max_by(|a, b| a.0.0.total_cmp(&b.0.0));
    if let Some(((_, least), hessian)) = judged.filter(|((found, _), _)| *found > 1.2 * digits) {
        (best, misfit) = (Arc::new(hessian), least);
        if shared.len() < 2 * SHARED_HESSIANS {
            shared.push(best.clone());
        }
    }
    (best, misfit)
}

/// Candidates of rising rank, starting from one secant. Each must explain a spare secant that the one before did not.
fn build(secants: &[&Secant], first: usize) -> Vec<Hessian> {
    let (mut hessian, mut used, mut found) = (Hessian::default(), Vec::<usize>::new(), Vec::new());
    let mut residuals: Vec<f64> = secants.iter().map(|secant| secant.residual(&hessian)).collect();
    while used.len() < MOST_RANK {
        let update = |j: usize| {
            let Secant { step, change, .. } = secants[j];
            let rest = minus(change, &hessian.times(step));
            let along = |step: &[f64]| dot(&rest, step) / norm(step);
            // A secant from the same piece leaves the earlier ones true, since the Hessian is symmetric.
            let is_symmetric = used.iter().all(|&k| along(&secants[k].step).abs() <= POOR_FIT / 2.0 * along(step));
            (residuals[j] > EXACT_FIT && along(step) > 1e-3 * norm(&rest) && is_symmetric)
                .then(|| (j, rest.iter().map(|part| part / dot(&rest, step).sqrt()).collect::<Vec<_>>()))
        };
        let choices = if used.is_empty() { first..first + 1 } else { 0..secants.len() };
        let Some((j, factor)) = choices.filter(|j| !used.contains(j)).find_map(update) else { break };
        hessian.factors.push(factor);
        used.push(j);
        let now: Vec<f64> = secants.iter().map(|secant| secant.residual(&hessian)).collect();
        let checks = (0..now.len()).filter(|j| !used.contains(j) && 4.0 * now[*j] < residuals[*j]);
        hessian.misfit = checks.map(|j| now[j]).fold(1.0, f64::min);
        found.extend((hessian.misfit < POOR_FIT).then(|| hessian.clone()));
        residuals = now;
    }
    found
}
