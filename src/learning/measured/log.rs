//! The measurements of one horizon.

use super::Trial;
use crate::model::vector::norm;
use crate::model::{Factors, Problem};

/// Probes of a slot that lie closer than this share of the scale count as the same.
const SAME: f64 = 1e-5;

/// Purchases and the powers at buses, each by slot.
pub type Powers = Vec<Vec<f64>>;

pub struct Record {
    pub trial: Trial,
    /// By measured limit and slot; not a number in a slot that the simulator refused.
    pub values: Vec<Vec<f64>>,
    /// By measured limit, where the simulator has sent them.
    pub factors: Vec<Option<Factors>>,
}

pub struct Log {
    pub records: Vec<Record>,
    /// A typical size of each power.
    pub sizes: Vec<f64>,
    /// Their Euclidean norm.
    pub scale: f64,
}

/// The step between two probes of one slot.
pub struct Secant {
    pub slot: usize,
    pub rounds: [usize; 2],
    /// Of length one.
    pub direction: Vec<f64>,
    pub length: f64,
    /// How far it lies from the plan, over the scale.
    pub remoteness: f64,
}

impl Record {
    /// The factors that were sent for a limit in a slot, by power.
    pub fn gradient(&self, limit: usize, slot: usize) -> Option<Vec<f64>> {
        let (factors, mut gradient) = (self.factors.get(limit)?.as_ref()?, vec![0.0; self.trial.powers.len()]);
        factors.iter().for_each(|(place, factor)| gradient[*place] = factor[slot]);
        Some(gradient)
    }

    pub fn at(&self, slot: usize) -> impl Iterator<Item = f64> {
        self.trial.powers.iter().map(move |power| power[slot])
    }

    fn has(&self, slot: usize) -> bool {
        self.values.iter().all(|values| values[slot].is_finite())
    }

    fn distance(&self, slot: usize, from: &Powers) -> f64 {
        norm(self.at(slot).zip(from).map(|(own, other)| own - other[slot]))
    }
}

impl Log {
    pub fn new(problem: &Problem) -> Self {
        let Problem { network, microgrids, horizon, .. } = problem;
        let mut sizes: Vec<f64> = vec![0.0; microgrids.len() + network.buses.len()];
        for slot in 0..horizon.slots {
            for (size, (low, high)) in sizes.iter_mut().zip(network.ranges(microgrids, slot)) {
                *size = size.max(low.abs()).max(high.abs());
            }
        }
        // A huge rating is a common way to say that there is no limit.
        let demand: f64 = microgrids.iter().map(|grid| crate::model::peak(&grid.demand)).sum();
        sizes.iter_mut().filter(|_| demand > 0.0).for_each(|size| *size = size.min(10.0 * demand));
        let scale = Some(norm(&sizes)).filter(|scale| scale.is_normal()).unwrap_or(1.0);
        Self { records: Vec::new(), sizes, scale }
    }

    /// Whether the simulator sends factors.
    pub fn is_told(&self) -> bool {
        self.records.iter().flat_map(|record| &record.factors).any(Option::is_some)
    }

    /// For each slot, the round that was measured nearest to `plan`; of equal ones the latest.
    pub fn nearest(&self, plan: &Powers) -> Vec<Option<usize>> {
        (0..plan[0].len()).map(|slot| self.nearest_before(self.records.len(), slot, plan)).collect()
    }

    fn nearest_before(&self, round: usize, slot: usize, to: &Powers) -> Option<usize> {
        let records = self.records[..round].iter().enumerate().rev().filter(|(_, record)| record.has(slot));
        let distances = records.map(|(round, record)| (round, record.distance(slot, to)));
        distances.min_by(|a, b| a.1.total_cmp(&b.1)).map(|(round, _)| round)
    }

    /// From each probe to the nearest before it, slot after slot.
    pub fn secants(&self, plan: &Powers) -> Vec<Secant> {
        let secant = |slot: usize, round: usize| {
            let to = Some(&self.records[round]).filter(|record| record.has(slot))?;
            let before = self.nearest_before(round, slot, &to.trial.powers)?;
            let ends = || self.records[before].at(slot).zip(to.at(slot));
            let length = norm(ends().map(|(from, to)| to - from));
            let away = norm(ends().zip(plan).map(|((from, to), plan)| (from + to) / 2.0 - plan[slot]));
            (length > SAME * self.scale).then(|| Secant {
                slot,
                rounds: [before, round],
                direction: ends().map(|(from, to)| (to - from) / length).collect(),
                length,
                remoteness: (away + length / 4.0) / self.scale,
            })
        };
        let pairs = (0..plan[0].len()).flat_map(|slot| (1..self.records.len()).map(move |round| (slot, round)));
        pairs.filter_map(|(slot, round)| secant(slot, round)).collect()
    }
}
