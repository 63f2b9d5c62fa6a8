mod graphs;
mod invariants;
mod payoffs;
mod stopping;

use std::ops::ControlFlow;

use nalgebra::{DMatrix, DVector};

use super::*;
use crate::model::vector::{add_scaled, distance, norm};

const TOP_PRICE: f64 = 100.0;

/// Factories that sell at `TOP_PRICE − total output`. Factory `k` pays `(1 + k/10)·x² + (5 + k)·x`.
#[derive(Clone)]
struct Cournot {
    companies: Vec<usize>,
    /// The most that one factory makes; the least is then zero.
    most: Option<f64>,
    /// The most that all make together.
    capacity: Option<f64>,
}

impl Cournot {
    fn new(companies: &[usize]) -> Self {
        Self { companies: companies.to_vec(), most: None, capacity: None }
    }

    fn factories(&self) -> usize {
        self.companies.iter().sum()
    }

    fn number(&self, agent: Agent) -> usize {
        self.companies[..agent.cluster].iter().sum::<usize>() + agent.index
    }

    /// The Jacobian of the first-order conditions.
    fn jacobian(&self) -> DMatrix<f64> {
        let owners = Layout::new(&self.clusters()).agents;
        DMatrix::from_fn(owners.len(), owners.len(), |row, column| {
            let own = if row == column { 2.0 + row as f64 / 5.0 } else { 0.0 };
            own + 1.0 + f64::from(owners[row].cluster == owners[column].cluster)
        })
    }

    /// Solves the first-order conditions, with `toll` added to each unit's cost.
    fn equilibrium(&self, toll: f64) -> Vec<f64> {
        let margins = DVector::from_fn(self.factories(), |row, _| TOP_PRICE - 5.0 - row as f64 - toll);
        self.jacobian().lu().solve(&margins).unwrap().as_slice().to_vec()
    }
}

impl Game for Cournot {
    fn clusters(&self) -> Vec<Cluster> {
        self.companies.iter().map(|&factories| Cluster::new(factories, factories)).collect()
    }

    fn cost(&self, agent: Agent, action: &[f64]) -> f64 {
        let (k, output) = (self.number(agent) as f64, action[self.number(agent)]);
        ((1.0 + k / 10.0) * output + 5.0 + k - TOP_PRICE + action.iter().sum::<f64>()) * output
    }

    fn gradient(&self, agent: Agent, action: &[f64], gradient: &mut [f64]) {
        let (k, output) = (self.number(agent) as f64, action[self.number(agent)]);
        gradient.fill(output);
        gradient[agent.index] += (2.0 + k / 5.0) * output + 5.0 + k - TOP_PRICE + action.iter().sum::<f64>();
    }

    fn project(&self, _: Agent, variables: &mut [f64]) {
        if let Some(most) = self.most {
            variables.iter_mut().for_each(|output| *output = output.clamp(0.0, most));
        }
    }

    fn shared_limits(&self) -> Vec<SharedLimit> {
        let limit = |bound| SharedLimit { terms: (0..self.factories()).map(|factory| (factory, 1.0)).collect(), bound };
        self.capacity.map(limit).into_iter().collect()
    }

    fn safety_ball(&self, cluster: usize) -> Option<Ball> {
        self.most.map(|most| Ball { centre: vec![most / 2.0; self.companies[cluster]], radius: most / 2.0 })
    }
}

/// A game of single agents and variables, given by its costs alone.
struct Costs<F>(usize, F);

impl<F: Fn(usize, &[f64]) -> f64> Game for Costs<F> {
    fn clusters(&self) -> Vec<Cluster> {
        vec![Cluster::new(1, 1); self.0]
    }

    fn cost(&self, agent: Agent, action: &[f64]) -> f64 {
        self.1(agent.cluster, action)
    }
}

const TRACKING: [Method; 3] = [Method::GradientTracking, Method::PushPull, Method::PushPullUnconstrained];

fn gradient_methods() -> impl Iterator<Item = Method> {
    TRACKING.into_iter().chain([Method::GradientPlay, Method::Geno, Method::AsyncGeno])
}

fn error(action: &[f64], equilibrium: &[f64]) -> f64 {
    distance(action, equilibrium) / norm(equilibrium)
}

fn observe(game: &dyn Game, options: &Options, mut look: impl FnMut(&Progress)) -> Report {
    let observer = |progress: &Progress| {
        look(progress);
        ControlFlow::Continue(())
    };
    solve_observed(game, options, observer).unwrap()
}

#[track_caller]
fn assert_reaches(game: &dyn Game, options: &Options, equilibrium: &[f64]) -> Report {
    let report = solve(game, options).unwrap();
    assert_eq!(report.stop, Stop::Converged, "{options:?} {report:?}");
    assert!(error(&report.action, equilibrium) <= options.tolerance, "{options:?} {report:?}");
    report
}

#[track_caller]
fn refusal(game: &dyn Game, options: &Options) -> String {
    solve(game, options).unwrap_err().to_string()
}
