//! The constants of a game, from the forward-difference Jacobian `J` of its pseudo-gradient at one action:
//! monotonicity `μ = λ_min((J + Jᵀ)/2)`, Lipschitz constant `L = ‖J‖`, and curvature `L + ‖(J − Jᵀ)/2‖²/μ`.

use std::collections::BTreeMap;

use nalgebra::DMatrix;
use petgraph::unionfind::UnionFind;

use super::{Context, Curvature, Error, Game, Method, Options};
use crate::model::vector::norm;

/// Below this share of the Lipschitz constant, differences cannot tell monotonicity from rounding.
const RESOLUTION: f64 = 1e-8;
const POWER_ITERATIONS: usize = 200;

#[derive(Clone, Copy, Debug)]
pub struct Constants {
    pub monotonicity: f64,
    pub lipschitz: f64,
    /// The largest Lipschitz constant of one agent's gradient.
    pub agent_lipschitz: f64,
    /// The norm of the Jacobian's antisymmetric part, which makes gradient steps spiral.
    rotation: f64,
    smallest_cluster: usize,
}

impl Constants {
    /// Of the game as it stands. `None` if a gradient is not finite.
    pub fn at(context: &Context, action: &[f64]) -> Option<Self> {
        Self::weighted(context, action, |_| 1.0)
    }

    /// Of the game in which each cluster's cost is multiplied by `weight(its number of agents)`.
    pub fn weighted(context: &Context, action: &[f64], weight: impl Fn(f64) -> f64) -> Option<Self> {
        let layout = &context.layout;
        let (mut whole, mut agent_lipschitz) = (Sparse::new(), 0.0_f64);
        for (number, agent) in layout.agents.iter().enumerate() {
            let own = agent_jacobian(context, number, action)?;
            agent_lipschitz = agent_lipschitz.max(spectral_norm(&own, action.len()));
            let weight = weight(layout.members(agent.cluster).len() as f64);
            for (place, value) in own {
                *whole.entry(place).or_default() += weight * value;
            }
        }
        Some(Self {
            monotonicity: least_eigenvalue(&half_with_transpose(&whole, 1.0), action.len()),
            lipschitz: spectral_norm(&whole, action.len()),
            agent_lipschitz,
            rotation: spectral_norm(&half_with_transpose(&whole, -1.0), action.len()),
            smallest_cluster: (0..layout.clusters()).map(|cluster| layout.members(cluster).len()).min()?,
        })
    }

    pub fn is_strongly_monotone(&self) -> bool {
        self.monotonicity > RESOLUTION * self.lipschitz
    }

    /// The monotonicity, or the least that can be measured.
    pub fn least_curvature(&self) -> f64 {
        self.monotonicity.max(RESOLUTION * self.curvature().cluster)
    }

    pub fn curvature(&self) -> Curvature {
        let spiral = if self.is_strongly_monotone() { self.rotation.powi(2) / self.monotonicity } else { 0.0 };
        // Linear costs put no bound on the step.
        let cluster = if self.lipschitz > 0.0 { self.lipschitz + spiral } else { 1.0 };
        Curvature { cluster, agent: self.agent_lipschitz.max(cluster / self.smallest_cluster as f64) }
    }
}

/// A user's game, with its curvature at the start.
pub fn measure<'a>(game: &'a dyn Game, options: &Options) -> Result<Context<'a>, Error> {
    let mut context = Context::checked(game, options)?;
    // The payoff-based method may not learn anything from gradients, not even its step.
    if options.method != Method::OnePoint {
        let cause = "a gradient is not finite near the start; check the costs, or choose another start";
        context.curvature = Constants::at(&context, &context.start).ok_or(Error::Game(cause.into()))?.curvature();
    }
    Ok(context)
}

/// The entries of a square matrix that are not zero, by row and column.
type Sparse = BTreeMap<(usize, usize), f64>;

fn agent_jacobian(context: &Context, number: usize, action: &[f64]) -> Option<Sparse> {
    let agent = context.layout.agents[number];
    let rows = context.layout.variables(agent.cluster);
    let (mut here, mut there) = (vec![0.0; rows.len()], vec![0.0; rows.len()]);
    context.game.gradient(agent, action, &mut here);
    let (mut moved, mut entries) = (action.to_vec(), Sparse::new());
    for column in 0..action.len() {
        let width = 1e-2 * action[column].abs().max(1.0);
        moved[column] += width;
        context.game.gradient(agent, &moved, &mut there);
        moved[column] = action[column];
        let changes = rows.clone().zip(here.iter().zip(&there)).filter(|(_, (here, there))| there != here);
        entries.extend(changes.map(|(row, (here, there))| ((row, column), (there - here) / width)));
    }
    here.iter().chain(entries.values()).all(|value| value.is_finite()).then_some(entries)
}

/// `(matrix + sign · matrixᵀ) / 2`
fn half_with_transpose(matrix: &Sparse, sign: f64) -> Sparse {
    let mut half = Sparse::new();
    for (&(row, column), value) in matrix {
        *half.entry((row, column)).or_default() += value / 2.0;
        *half.entry((column, row)).or_default() += sign * value / 2.0;
    }
    half
}

/// By power iteration on `matrixᵀ · matrix`, from an irregular vector that no symmetry of a game hides from.
fn spectral_norm(matrix: &Sparse, size: usize) -> f64 {
    let mut vector: Vec<f64> = (0..size).map(|place| 1.5 + (place as f64).sin()).collect();
    let mut stretch = 0.0;
    for _ in 0..POWER_ITERATIONS {
        let (length, mut image) = (norm(&vector), vec![0.0; size]);
        for (&(row, column), value) in matrix {
            image[row] += value * vector[column] / length;
        }
        stretch = norm(&image);
        if stretch == 0.0 {
            break;
        }
        vector.fill(0.0);
        for (&(row, column), value) in matrix {
            vector[column] += value * image[row] / stretch;
        }
    }
    stretch
}

/// Variables that never meet form blocks of their own, which keeps the dense work small.
fn least_eigenvalue(symmetric: &Sparse, size: usize) -> f64 {
    let mut linked = UnionFind::new(size);
    for &(row, column) in symmetric.keys() {
        linked.union(row, column);
    }
    let mut blocks = BTreeMap::<usize, Vec<usize>>::new();
    for variable in 0..size {
        blocks.entry(linked.find(variable)).or_default().push(variable);
    }
    let least = |block: &Vec<usize>| {
        let entry = |row: usize, column: usize| symmetric.get(&(block[row], block[column])).copied().unwrap_or(0.0);
        DMatrix::from_fn(block.len(), block.len(), entry).symmetric_eigenvalues().min()
    };
    blocks.values().map(least).fold(f64::INFINITY, f64::min)
}
