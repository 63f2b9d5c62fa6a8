//! What the presolve leaves of the face: many small linear programs that do not meet.
//!
//! Most of a cost is constant on its face, and what varies may be a millionth of it. So the costs are first projected
//! onto the equations' null space, and each connected component is scaled by what is left of its own.

use petgraph::unionfind::UnionFind;

use crate::numerics::kernel::{Entry, Position, Rows, SparseKernel};

/// A projected cost below this is rounding.
const ROUNDING: f64 = 1e-12;
/// A larger factor would lift that rounding above the kernel's tolerance.
const MOST_SCALE: f64 = 1e4;

pub struct Step {
    pub position: Position,
    pub bounds: (f64, f64),
    /// With its block's share.
    pub cost: f64,
}

/// Steps with their factors, whose sum is zero.
pub type Equation = Vec<(usize, f64)>;

/// The cheapest steps. A component in which all cost the same stays where it is.
pub fn solve(shares: &[f64], steps: &[Step], equations: &[Equation]) -> Option<Vec<f64>> {
    let alone = |&Step { bounds: (low, high), cost, .. }| {
        if cost > 0.0 {
            low
        } else if cost < 0.0 {
            high
        } else {
            0.0
        }
    };
    let mut values: Vec<_> = steps.iter().map(alone).collect();
    if equations.is_empty() {
        return Some(values);
    }
    let mut components = UnionFind::new(steps.len());
    for equation in equations {
        equation[1..].iter().for_each(|term| _ = components.union(equation[0].0, term.0));
    }
    let components = components.into_labeling();

    let (rows, members) = select(shares, steps, equations.iter());
    let mut kernel = SparseKernel::new(&rows, None);
    for (x, &step) in members.iter().enumerate() {
        let (low, high, linear) = (f64::NEG_INFINITY, f64::INFINITY, steps[step].cost / rows.share(x));
        kernel.set(x, &Entry { low, high, quadratic: 1.0, linear, ..Entry::default() });
    }
    kernel.start_from(&rows, |_| 0.0, &[]);
    kernel.solve().ok()?;
    let (mut costs, mut sizes) = (vec![0.0; steps.len()], vec![0.0; steps.len()]);
    for (x, &step) in members.iter().enumerate() {
        let (value, gradient) = kernel.answer(x);
        (values[step], costs[step]) = (0.0, gradient - value);
        sizes[components[step]] = costs[step].abs().max(sizes[components[step]]);
    }

    let (rows, members) =
        select(shares, steps, equations.iter().filter(|terms| sizes[components[terms[0].0]] > ROUNDING));
    if !members.is_empty() {
        let mut kernel = SparseKernel::new(&rows, None);
        for (x, &step) in members.iter().enumerate() {
            let ((low, high), scale) = (steps[step].bounds, MOST_SCALE.min(1.0 / sizes[components[step]]));
            kernel.set(x, &Entry { low, high, linear: costs[step] * scale, ..Entry::default() });
        }
        kernel.solve().ok()?;
        members.iter().enumerate().for_each(|(x, &step)| values[step] = kernel.answer(x).0);
    }
    Some(values)
}

/// These equations over only the steps that they have, which are also returned.
fn select<'a>(shares: &[f64], steps: &[Step], equations: impl Iterator<Item = &'a Equation>) -> (Rows, Vec<usize>) {
    let (mut rows, mut members, mut indices) = (Rows::new(shares.to_vec()), Vec::new(), vec![None; steps.len()]);
    for equation in equations {
        for &(step, factor) in equation {
            let index = *indices[step].get_or_insert_with(|| {
                rows.add_variables([steps[step].position].into_iter());
                members.push(step);
                members.len() - 1
            });
            rows.add_term(index, factor);
        }
        rows.end_row(0.0, 0.0);
    }
    (rows, members)
}
