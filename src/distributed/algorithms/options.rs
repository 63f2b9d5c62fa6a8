//! The choice of method and its parameters.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Error, Network, Topology};

const LONGEST_DELAY: usize = 10_000;

/// A way to seek the equilibrium of a [`Game`](super::Game).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Projected gradient steps by a coordinator who knows every gradient.
    GradientPlay,
    /// Projected gradient tracking on undirected graphs.
    GradientTracking,
    /// Projected gradient tracking on directed graphs.
    PushPull,
    /// Gradient tracking on directed graphs, in the form that is proved for games without limits.
    PushPullUnconstrained,
    /// A primal-dual iteration that respects shared limits.
    Geno,
    /// [`Geno`](Self::Geno) with one random player waking at a time, on delayed values.
    AsyncGeno,
    /// Each agent sees only the value of its own cost. It always spends its whole budget.
    OnePoint,
}

/// How the payoff-based method turns values of a cost into a gradient.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Estimator {
    /// The payoff at one random point.
    #[default]
    OnePoint,
    /// Half the difference of the payoffs at two opposite points.
    TwoPoint,
    /// This payoff minus the last.
    Residual,
}

/// How to run a method. Start from [`Options::new`] and change fields; a method ignores those it has no use for.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// The method.
    pub method: Method,
    /// The budget; 20,000 by default. For `AsyncGeno` an iteration is one player's update.
    pub max_iterations: usize,
    /// The estimated relative error of the action at which to stop; 1e-6 by default.
    pub tolerance: f64,
    /// Seeds random graphs, waking, delays and queries.
    pub seed: u64,
    /// The action to start from, which is first projected. The default is zero.
    pub start: Option<Vec<f64>>,
    /// Who talks to whom. The default is [`Topology::Ring`], directed for the two `PushPull` methods.
    pub network: Option<Network>,
    /// The step on the gradient. By default it follows from the game's curvature and is halved when the iterates
    /// oscillate or grow. A step given here is kept. For `OnePoint` it is the first step.
    pub step: Option<f64>,
    /// For the `Geno` methods: the share of each update that is applied, above 0 and at most 1.
    pub relaxation: Option<f64>,
    /// For `AsyncGeno`: how many updates old a value may be when it is read; 4 by default, at most 10,000.
    pub max_delay: usize,
    /// For `AsyncGeno`: how often each cluster wakes, in proportion. The default is equal rates.
    pub wake_rates: Option<Vec<f64>>,
    /// For `OnePoint`: the estimate of the gradient.
    pub estimator: Estimator,
    /// For `OnePoint`: the first query radius as a share of the safety ball's, above 0 and at most 1; 0.8 by default.
    pub radius: f64,
    /// For `OnePoint`: the step falls as `iteration^−step_decay`; 0.9 by default, from 0 to 1.
    pub step_decay: f64,
    /// For `OnePoint`: the radius falls as `iteration^−radius_decay`; 0.15 by default, from 0 to 1.
    pub radius_decay: f64,
}

impl Options {
    /// The defaults for `method`.
    pub fn new(method: Method) -> Self {
        Self {
            method,
            max_iterations: 20_000,
            tolerance: 1e-6,
            seed: 0,
            start: None,
            network: None,
            step: None,
            relaxation: None,
            max_delay: 4,
            wake_rates: None,
            estimator: Estimator::default(),
            radius: 0.8,
            step_decay: 0.9,
            radius_decay: 0.15,
        }
    }

    pub(crate) fn chosen_network(&self) -> Network {
        let directed = matches!(self.method, Method::PushPull | Method::PushPullUnconstrained);
        self.network.clone().unwrap_or(Network { topology: Topology::Ring, directed })
    }

    pub(crate) fn check(&self, clusters: usize) -> Result<(), Error> {
        let positive = |value: f64| value > 0.0 && value.is_finite();
        let share = |value: f64| value > 0.0 && value <= 1.0;
        let rates = |rates: &Vec<f64>| {
            rates.len() == clusters && rates.iter().all(|&rate| rate > 0.0) && positive(rates.iter().sum())
        };
        let rules = [
            ("tolerance", self.tolerance >= 0.0, "be 0 or more"),
            ("step", self.step.is_none_or(positive), "be above 0"),
            ("relaxation", self.relaxation.is_none_or(share), "be above 0 and at most 1"),
            ("max_delay", self.max_delay <= LONGEST_DELAY, "be at most 10,000"),
            ("wake_rates", self.wake_rates.as_ref().is_none_or(rates), "hold one rate above 0 for each player"),
            ("radius", share(self.radius), "be above 0 and at most 1"),
            ("step_decay", (0.0..=1.0).contains(&self.step_decay), "be from 0 to 1"),
            ("radius_decay", (0.0..=1.0).contains(&self.radius_decay), "be from 0 to 1"),
        ];
        match rules.into_iter().find(|rule| !rule.1) {
            Some((name, _, rule)) => Err(Error::Option { name, message: format!("{name} must {rule}") }),
            None => Ok(()),
        }
    }
}
