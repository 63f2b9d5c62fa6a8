//! The options of the papers' methods, as keys of the `[method]` table.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::distributed::algorithms::{Agent, Estimator, Layout, Network, Options, Topology};
use crate::equilibrium::MethodError;
use crate::model::Problem;

/// The links inside each microgrid, and between the like-numbered devices of the microgrids.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum GraphShape {
    Ring,
    Path,
    Star,
    Complete,
    Random,
    LeaderFollower,
}

/// The norm in which the papers' methods step and project.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Scaling {
    #[default]
    Auto,
    None,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Tuning {
    /// The shape of the communication graph. Default: ring.
    pub graph: Option<GraphShape>,
    /// The links of the graph in place of a shape: pairs of "microgrid/device", or "microgrid" for its first device.
    pub edges: Option<Vec<[String; 2]>>,
    /// Whether links carry messages one way only. Default: only on the default graph of `push-pull`.
    pub directed: Option<bool>,
    /// The step on the gradient. Default: chosen from the curvature, and halved if it proves unstable.
    #[schemars(extend("exclusiveMinimum" = 0))]
    pub step: Option<f64>,
    /// `auto` scales each variable by its curvature (`one-point`: its range); `none` is the algorithm as printed.
    pub scaling: Option<Scaling>,
    /// For `geno` and `async-geno`: the share of each update that is applied. Default: 1, and less with delays.
    #[schemars(extend("exclusiveMinimum" = 0, "maximum" = 1))]
    pub relaxation: Option<f64>,
    /// For `async-geno`: how many updates old a value may be when it is read. Default: 4.
    #[schemars(range(max = 10_000))]
    pub max_delay: Option<usize>,
    /// For `async-geno`: how often each microgrid wakes, in proportion, by name. Default: 1 each.
    pub wake_rates: Option<BTreeMap<String, f64>>,
    /// For `one-point`: the estimate of the gradient. Default: one-point.
    pub estimator: Option<Estimator>,
    /// For `one-point`: the first query radius, as a share of the safety ball's. Default: 0.8.
    #[schemars(extend("exclusiveMinimum" = 0, "maximum" = 1))]
    pub radius: Option<f64>,
    /// For `one-point`: the step falls with this power of the iteration. Default: 0.9.
    #[schemars(range(min = 0, max = 1))]
    pub step_decay: Option<f64>,
    /// For `one-point`: the radius falls with this power of the iteration. Default: 0.15.
    #[schemars(range(min = 0, max = 1))]
    pub radius_decay: Option<f64>,
}

impl Tuning {
    pub(super) fn apply(&self, defaults: Options, problem: &Problem, layout: &Layout) -> Result<Options, MethodError> {
        let network = match self.topology(problem, layout)? {
            Some(topology) => Network::undirected(topology),
            None => defaults.chosen_network(),
        };
        let options = Options {
            network: Some(Network { directed: self.directed.unwrap_or(network.directed), ..network }),
            step: self.step,
            relaxation: self.relaxation,
            max_delay: self.max_delay.unwrap_or(defaults.max_delay),
            wake_rates: self.wake_rates.as_ref().map(|rates| in_order(rates, problem)).transpose()?,
            estimator: self.estimator.unwrap_or(defaults.estimator),
            radius: self.radius.unwrap_or(defaults.radius),
            step_decay: self.step_decay.unwrap_or(defaults.step_decay),
            radius_decay: self.radius_decay.unwrap_or(defaults.radius_decay),
            ..defaults
        };
        options.check(layout.clusters())?;
        Ok(options)
    }

    fn topology(&self, problem: &Problem, layout: &Layout) -> Result<Option<Topology>, MethodError> {
        let agent = |name: &String| {
            let device = layout.names.iter().position(|known| known == name).map(|number| layout.agents[number]);
            let leader = place_of(name, problem).map(|cluster| Agent { cluster, index: 0 });
            device.or(leader).ok_or_else(|| unknown("edges", name, "device", layout.names.iter()))
        };
        let edge = |[from, to]: &[String; 2]| Ok::<_, MethodError>((agent(from)?, agent(to)?));
        Ok(Some(match (self.graph, &self.edges) {
            (None, None) => return Ok(None),
            (Some(_), Some(_)) => return Err(refusal("edges", "give either graph or edges, not both".into())),
            (None, Some(edges)) => Topology::Edges(edges.iter().map(edge).collect::<Result<_, _>>()?),
            (Some(GraphShape::Ring), None) => Topology::Ring,
            (Some(GraphShape::Path), None) => Topology::Path,
            (Some(GraphShape::Star), None) => Topology::Star,
            (Some(GraphShape::Complete), None) => Topology::Complete,
            (Some(GraphShape::Random), None) => Topology::Random,
            (Some(GraphShape::LeaderFollower), None) => Topology::LeaderFollower,
        }))
    }
}

fn in_order(rates: &BTreeMap<String, f64>, problem: &Problem) -> Result<Vec<f64>, MethodError> {
    let names = || problem.microgrids.iter().map(|grid| &grid.name);
    match rates.keys().find(|name| place_of(name, problem).is_none()) {
        Some(name) => Err(unknown("wake_rates", name, "microgrid", names())),
        None => Ok(names().map(|name| rates.get(name).copied().unwrap_or(1.0)).collect()),
    }
}

fn place_of(name: &str, problem: &Problem) -> Option<usize> {
    problem.microgrids.iter().position(|grid| grid.name == name)
}

fn unknown<'a>(key: &str, name: &str, kind: &str, known: impl Iterator<Item = &'a String>) -> MethodError {
    let nearest = known.min_by_key(|known| strsim::damerau_levenshtein(known, name)).map_or("", String::as_str);
    refusal(key, format!("`{name}` is not a {kind} of this scenario; the nearest is `{nearest}`"))
}

fn refusal(key: &str, message: String) -> MethodError {
    MethodError::Unsuited { field: format!("method.{key}"), message }
}
