//! What the network can carry in one slot, from which purchases got a price and which did not.
//!
//! That set is convex, so it holds the hull of the priced purchases `a`. Refused purchases `r` are cut off in groups,
//! each by the plane of the widest margin: `max δ` with `w·a ≤ b − δ`, `w·r ≥ b + δ` and `|w| ≤ 1`. A refusal inside
//! the hull was a failure of the simulator's solver, and cuts off nothing.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, NonnegativeConeT, SecondOrderConeT};

use super::planes::Point;
use crate::learning::price_model::thresholds::{LEAST_MARGIN, LONE_REFUSAL};
use crate::model::vector::{dot, minus};

/// `normal·p` is at most `priced` for the priced purchases, and at least `refused` for the group.
#[derive(Clone, Debug)]
pub struct Cut {
    pub normal: Vec<f64>,
    pub priced: f64,
    pub refused: f64,
    group: Vec<usize>,
}

#[derive(Clone, Debug, Default)]
pub struct Refusals {
    pub purchases: Vec<Vec<f64>>,
    pub cuts: Vec<Cut>,
    /// Priced purchases that narrowed the margin since the last refusal.
    approaches: usize,
}

impl Refusals {
    /// After one more round, which asked about `asked`.
    pub fn update(&mut self, asked: &[f64], is_refused: bool, priced: &[Point], scale: f64) {
        if is_refused {
            self.purchases.push(asked.to_vec());
            self.approaches = 0;
        } else if self.cuts.iter().any(|cut| dot(&cut.normal, asked) > cut.priced) {
            self.approaches += 1;
        }
        if priced.is_empty() {
            return;
        }
        // Halving towards a true limit would have met a second refusal by now.
        if self.purchases.len() == 1 && self.approaches >= LONE_REFUSAL {
            return self.cuts.clear();
        }
        let separate = |group: Vec<usize>| separate(priced, &self.purchases, group, scale);
        let mut cuts: Vec<Cut> = self.cuts.iter().filter_map(|cut| separate(cut.group.clone())).collect();
        for index in 0..self.purchases.len() {
            if cuts.iter().any(|cut| cut.group.contains(&index)) {
                continue;
            }
            let joined = |(k, cut): (usize, &Cut)| Some((k, separate([&cut.group[..], &[index]].concat())?));
            match cuts.iter().enumerate().find_map(joined) {
                Some((k, cut)) => cuts[k] = cut,
                None => cuts.extend(separate(vec![index])),
            }
        }
        self.cuts = cuts;
    }
}

fn separate(priced: &[Point], refused: &[Vec<f64>], group: Vec<usize>, scale: f64) -> Option<Cut> {
    let (centre, count) = (&refused[group[0]], priced[0].purchases.len());
    let sides = priced.iter().map(|point| (&point.purchases, 1.0)).chain(group.iter().map(|&r| (&refused[r], -1.0)));
    // The variables are w, b and δ.
    let row = |(purchases, side): (&Vec<f64>, f64)| {
        minus(purchases, centre).into_iter().map(|p| side * p / scale).chain([-side, 1.0]).collect::<Vec<_>>()
    };
    let mut rows: Vec<Vec<f64>> = sides.map(row).collect();
    let cones = [NonnegativeConeT(rows.len()), SecondOrderConeT(count + 1)];
    let right: Vec<f64> = (0..rows.len() + count + 1).map(|row| f64::from(row == rows.len())).collect();
    rows.extend((0..=count).map(|k| (0..count + 2).map(|x| -f64::from(x + 1 == k)).collect()));
    let objective: Vec<f64> = (0..count + 2).map(|x| -f64::from(x == count + 1)).collect();
    let settings = DefaultSettings { verbose: false, tol_gap_abs: 1e-10, tol_feas: 1e-10, ..Default::default() };
    let (hessian, matrix) = (CscMatrix::zeros((count + 2, count + 2)), CscMatrix::from(&rows));
    let mut solver = DefaultSolver::new(&hessian, &objective, &matrix, &right, &cones, settings).ok()?;
    solver.solve();
    let normal = solver.solution.x[..count].to_vec();
    let priced = priced.iter().map(|point| dot(&normal, &point.purchases)).fold(f64::NEG_INFINITY, f64::max);
    let refused = group.iter().map(|&r| dot(&normal, &refused[r])).fold(f64::INFINITY, f64::min);
    (refused - priced > LEAST_MARGIN * scale).then_some(Cut { normal, priced, refused, group })
}
