//! The flags for the options of the papers' methods.

use clap::Args;

use super::choice::choice;
use crate::distributed::algorithms::Estimator;
use crate::distributed::{GraphShape, Scaling, Tuning};

#[derive(Args, Clone, Debug, Default)]
#[command(next_help_heading = "Options of the papers' methods")]
pub struct TuningFlags {
    /// The shape of the communication graph. Default: ring.
    #[arg(long, value_name = "SHAPE", value_parser = choice::<GraphShape>())]
    graph: Option<GraphShape>,
    /// Whether links carry messages one way only. Default: only on the default graph of `push-pull`.
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    directed: Option<bool>,
    /// The step on the gradient. Default: chosen from the curvature, and halved if it proves unstable.
    #[arg(long)]
    step: Option<f64>,
    /// `auto` scales each variable by its curvature (`one-point`: its range); `none` is the algorithm as printed.
    #[arg(long, value_parser = choice::<Scaling>())]
    scaling: Option<Scaling>,
    /// For `geno` and `async-geno`: the share of each update that is applied. Default: 1, and less with delays.
    #[arg(long, value_name = "SHARE")]
    relaxation: Option<f64>,
    /// For `async-geno`: how many updates old a value may be when it is read. Default: 4.
    #[arg(long, value_name = "UPDATES")]
    max_delay: Option<usize>,
    /// For `one-point`: the estimate of the gradient. Default: one-point.
    #[arg(long, value_name = "KIND", value_parser = choice::<Estimator>())]
    estimator: Option<Estimator>,
    /// For `one-point`: the first query radius, as a share of the safety ball's. Default: 0.8.
    #[arg(long, value_name = "SHARE")]
    radius: Option<f64>,
    /// For `one-point`: the step falls with this power of the iteration. Default: 0.9.
    #[arg(long, value_name = "POWER")]
    step_decay: Option<f64>,
    /// For `one-point`: the radius falls with this power of the iteration. Default: 0.15.
    #[arg(long, value_name = "POWER")]
    radius_decay: Option<f64>,
}

impl TuningFlags {
    /// A shape also replaces the scenario's edges.
    pub fn apply(&self, tuning: &mut Tuning) {
        tuning.edges.take_if(|_| self.graph.is_some());
        tuning.graph = self.graph.or(tuning.graph);
        tuning.directed = self.directed.or(tuning.directed);
        tuning.step = self.step.or(tuning.step);
        tuning.scaling = self.scaling.or(tuning.scaling);
        tuning.relaxation = self.relaxation.or(tuning.relaxation);
        tuning.max_delay = self.max_delay.or(tuning.max_delay);
        tuning.estimator = self.estimator.or(tuning.estimator);
        tuning.radius = self.radius.or(tuning.radius);
        tuning.step_decay = self.step_decay.or(tuning.step_decay);
        tuning.radius_decay = self.radius_decay.or(tuning.radius_decay);
    }
}
