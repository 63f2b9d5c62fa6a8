//! Payoff-based learning: each agent sees only the value of its own cost, and talks only inside its cluster.
//!
//! With `z` uniform on the unit sphere of dimension `n`, and a safety ball of centre `c` and radius `r`:
//!
//! ```text
//! query      x̂ = x + σₜ·(z − (x − c)/r)          feasible, since σₜ ≤ r
//! one-point  d = n/σₜ · J(x̂)·z
//! two-point  d = n/σₜ · (J(x̂) − J(x̂ with −z))/2 · z
//! residual   d = n/σₜ · (J(x̂) − the last payoff)·z
//! update     xᵢ ← project(Σⱼ wᵢⱼ·xⱼ − αₜ·d)       αₜ = α/tᵃ, σₜ = σ/tᵇ
//! ```
//!
//! Each `d` is unbiased for the gradient of the cost smoothed over the ball of radius `σₜ`. Assumes a strongly monotone
//! game, compact sets and connected undirected graphs. It converges almost surely if `a ≤ 1`, `a + b > 1`, `a − b > ½`.
//!
//! Tatarenko and Zimmermann, "Distributed optimization methods for N-cluster games", 2022, equations (18) to (20).

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::weights::Weights;
use super::{Agent, Ball, Context, Error, Estimator, Iteration, Layout, Options, Progress, Sphere};
use crate::model::vector::{add_scaled, approach, dot};

/// A cluster sets its automatic step by the size of its estimates over this many iterations.
const CALIBRATION: usize = 20;
/// How far the first automatic step moves, as a share of the safety ball's radius.
const FIRST_MOVE: f64 = 0.1;
/// The automatic step begins to fall only after about this many iterations. Falling at once, it would have to start
/// far too long to be of any use later.
const PLATEAU: f64 = 1000.0;

/// The agents' side of the method. It hands out queries and is handed payoffs, so it cannot see a cost function.
///
/// A *round* is one joint action. Each cluster enters the query of one agent, so an iteration takes as many rounds
/// as the largest cluster has agents, and twice that with two points.
pub struct Learners {
    layout: Layout,
    options: Options,
    weights: Weights,
    spheres: Vec<Sphere>,
    random: ChaCha8Rng,
    /// By agent: `x`, `z`, `d`, this iteration's payoff and what is subtracted from it.
    points: Vec<Vec<f64>>,
    directions: Vec<Vec<f64>>,
    gradients: Vec<Vec<f64>>,
    payoffs: Vec<f64>,
    baselines: Vec<Option<f64>>,
    /// By cluster: the sum of `‖d‖²` during calibration, and its number of terms.
    squares: Vec<(f64, usize)>,
    action: Vec<f64>,
    /// Counts from 1.
    iteration: usize,
    round: usize,
}

pub fn weights(layout: &Layout, options: &Options) -> Result<Weights, Error> {
    let inside = options.chosen_network().graph(layout, options.seed)?.inside(layout)?;
    inside.require_undirected()?;
    Ok(Weights::doubly_stochastic(&inside))
}

impl Learners {
    pub fn new(layout: Layout, spheres: Vec<Sphere>, start: Vec<f64>, options: &Options) -> Result<Self, Error> {
        let points: Vec<_> =
            layout.agents.iter().map(|agent| start[layout.variables(agent.cluster)].to_vec()).collect();
        let zeros: Vec<_> = points.iter().map(|point| vec![0.0; point.len()]).collect();
        let mut learners = Self {
            options: options.clone(),
            weights: weights(&layout, options)?,
            random: ChaCha8Rng::seed_from_u64(options.seed),
            directions: zeros.clone(),
            gradients: zeros,
            payoffs: vec![0.0; points.len()],
            baselines: vec![(options.estimator == Estimator::OnePoint).then_some(0.0); points.len()],
            squares: vec![(0.0, 0); spheres.len()],
            action: start,
            iteration: 1,
            round: 0,
            layout,
            spheres,
            points,
        };
        learners.draw_directions();
        Ok(learners)
    }

    pub fn rounds_per_iteration(&self) -> usize {
        self.layout.largest_cluster() * if self.options.estimator == Estimator::TwoPoint { 2 } else { 1 }
    }

    /// The rounds that it takes to complete the present iteration.
    pub fn rounds_to_go(&self) -> usize {
        self.rounds_per_iteration() - self.round
    }

    /// The messages between neighbours so far.
    pub fn messages(&self) -> u64 {
        (self.iteration as u64 - 1) * self.weights.messages
    }

    pub fn action(&self) -> &[f64] {
        &self.action
    }

    /// The joint action of this round. A cluster whose agents have all had their turn repeats a query.
    pub fn query(&self) -> Vec<f64> {
        let (turn, mirrored) = self.turn();
        let share = self.radius_share();
        let mut query = self.action.clone();
        for (cluster, Sphere { ball, .. }) in self.spheres.iter().enumerate() {
            let (members, own) = (self.layout.members(cluster), &mut query[self.layout.variables(cluster)]);
            let number = members.start + turn % members.len();
            own.copy_from_slice(&self.points[number]);
            approach(own, share, &ball.centre);
            add_scaled(own, share * if mirrored { -ball.radius } else { ball.radius }, &self.directions[number]);
        }
        query
    }

    /// Takes the costs of this round's query. The last round of an iteration moves the agents.
    pub fn hear(&mut self, cost: impl Fn(Agent) -> f64, project: impl FnMut(Agent, &mut [f64]), damping: f64) {
        let (index, mirrored) = self.turn();
        for agent in (0..self.spheres.len()).map(|cluster| Agent { cluster, index }) {
            match self.layout.number(agent) {
                Some(number) if mirrored => self.baselines[number] = Some(cost(agent)),
                Some(number) => self.payoffs[number] = cost(agent),
                None => {}
            }
        }
        self.round = (self.round + 1) % self.rounds_per_iteration();
        if self.round == 0 {
            self.estimate_gradients();
            self.update(project, damping);
            self.iteration += 1;
            self.draw_directions();
        }
    }

    /// Whose query this round holds, and whether it is the opposite point.
    fn turn(&self) -> (usize, bool) {
        let agents = self.layout.largest_cluster();
        (self.round % agents, self.round >= agents)
    }

    /// `σₜ/r`
    fn radius_share(&self) -> f64 {
        self.options.radius / (self.iteration as f64).powf(self.options.radius_decay)
    }

    /// `αₜ`. The agents of a cluster share it: unequal steps would weigh their costs unequally.
    fn step(&self, cluster: usize) -> f64 {
        let (squares, count) = self.squares[cluster];
        let size = (squares / count as f64).sqrt();
        let automatic = if size > 0.0 { FIRST_MOVE * self.spheres[cluster].ball.radius / size } else { 0.0 };
        let time = self.iteration as f64;
        let (first, age) = self.options.step.map_or((automatic, 1.0 + time / PLATEAU), |step| (step, time));
        first / age.powf(self.options.step_decay)
    }

    /// The smallest of the clusters' present steps.
    pub fn least_step(&self) -> f64 {
        (0..self.spheres.len()).map(|cluster| self.step(cluster)).fold(f64::INFINITY, f64::min)
    }

    fn draw_directions(&mut self) {
        for (agent, direction) in self.layout.agents.iter().zip(&mut self.directions) {
            self.spheres[agent.cluster].sample(&mut self.random, direction);
        }
    }

    fn estimate_gradients(&mut self) {
        let points = if self.options.estimator == Estimator::TwoPoint { 2.0 } else { 1.0 };
        let share = self.radius_share();
        for (number, agent) in self.layout.agents.iter().enumerate() {
            let (sphere, gradient) = (&self.spheres[agent.cluster], &mut self.gradients[number]);
            if let Some(baseline) = self.baselines[number] {
                let factor = sphere.dimension() as f64 / (share * sphere.ball.radius);
                gradient.fill(0.0);
                add_scaled(gradient, factor * (self.payoffs[number] - baseline) / points, &self.directions[number]);
                let (squares, count) = &mut self.squares[agent.cluster];
                if self.iteration <= CALIBRATION || *squares == 0.0 {
                    (*squares, *count) = (*squares + dot(gradient, gradient), *count + 1);
                }
            }
            if self.options.estimator == Estimator::Residual {
                self.baselines[number] = Some(self.payoffs[number]);
            }
        }
    }

    fn update(&mut self, mut project: impl FnMut(Agent, &mut [f64]), damping: f64) {
        let sent = self.points.clone();
        self.weights.mix(&sent, &mut self.points);
        for (number, &agent) in self.layout.agents.iter().enumerate() {
            let step = damping * self.step(agent.cluster);
            let point = &mut self.points[number];
            add_scaled(point, -step, &self.gradients[number]);
            project(agent, point);
            if agent.index == 0 {
                self.action[self.layout.variables(agent.cluster)].copy_from_slice(point);
            }
        }
    }
}

/// The learners, with a user's game as their oracle.
pub struct OnePoint<'a> {
    context: &'a Context<'a>,
    learners: Learners,
}

impl<'a> OnePoint<'a> {
    pub fn new(context: &'a Context, options: &Options) -> Result<Self, Error> {
        let sphere = |cluster: usize| {
            let variables = context.layout.variables(cluster).len();
            let fits = |ball: &Ball| ball.centre.len() == variables && ball.radius > 0.0 && ball.radius.is_finite();
            context.game.safety_ball(cluster).filter(fits).map(Sphere::new).ok_or_else(|| {
                Error::Unsuited(format!(
                    "OnePoint needs a safety ball for cluster {cluster}, with a centre of {variables} variables and a \
                     radius above 0; implement Game::safety_ball"
                ))
            })
        };
        let spheres = (0..context.layout.clusters()).map(sphere).collect::<Result<_, _>>()?;
        Ok(Self { context, learners: Learners::new(context.layout.clone(), spheres, context.start.clone(), options)? })
    }
}

impl Iteration for OnePoint<'_> {
    fn advance(&mut self, damping: f64) -> u64 {
        let (game, learners) = (self.context.game, &mut self.learners);
        let (rounds, before) = (learners.rounds_per_iteration(), learners.messages());
        for _ in 0..rounds {
            let query = learners.query();
            learners.hear(|agent| game.cost(agent, &query), |agent, point| game.project(agent, point), damping);
        }
        // In each round every cluster sends a query and gets a payoff.
        learners.messages() - before + (2 * rounds * self.context.layout.clusters()) as u64
    }

    fn state(&self) -> Progress<'_> {
        let Learners { action, points, gradients, .. } = &self.learners;
        Progress { action, estimates: points, gradients, ..Progress::default() }
    }

    fn step(&self) -> f64 {
        self.learners.least_step()
    }
}
