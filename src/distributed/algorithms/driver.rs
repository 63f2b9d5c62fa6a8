//! Runs any method: it owns the budget, the counts, the test of convergence, divergence and the observer.

use std::ops::ControlFlow;

use super::async_geno::AsyncGeno;
use super::divergence::{DivergenceDetector, Stability};
use super::geno::{self, Geno};
use super::gradient_play::GradientPlay;
use super::gradient_tracking::{self, GradientTracking};
use super::one_point::{self, OnePoint};
use super::push_pull::{self, PushPull};
use super::{Context, Error, Iteration, Layout, Method, Options, Progress, Report, Stop};

/// An automatic step is not cut below this share of its first value.
const LEAST_DAMPING: f64 = 1e-3;
/// Windows of oscillation before an automatic step is halved, and before a given step is said to diverge.
const AUTOMATIC_PATIENCE: usize = 2;
const GIVEN_PATIENCE: usize = 12;

/// Iterates until `stopping_test`, which estimates the relative error, is within the tolerance.
pub fn drive(
    context: &Context,
    options: &Options,
    stopping_test: &mut dyn FnMut(&Progress) -> f64,
    observer: &mut dyn FnMut(&Progress) -> ControlFlow<()>,
) -> Result<Report, Error> {
    let patience = if options.step.is_some() { GIVEN_PATIENCE } else { AUTOMATIC_PATIENCE };
    let (method, detector) = (begin(context, options)?, DivergenceDetector::new(&context.start, patience));
    let sweep = if options.method == Method::AsyncGeno { context.layout.clusters() } else { 1 };
    let mut run = Run { context, options, method, detector, sweep, damping: 1.0, iterations: 0, messages: 0 };
    let (mut error, mut next_test) = (None, 0);
    let stop = loop {
        crate::cancel::check();
        let progress = run.progress();
        let (interrupted, spent) = (observer(&progress).is_break(), run.iterations >= options.max_iterations);
        if !run.is_stochastic() && (interrupted || spent || run.iterations >= next_test) {
            error = Some(stopping_test(&progress));
            // A test can cost as much as an iteration; this spacing overshoots by 3% at most.
            next_test = run.iterations + run.sweep.max(run.iterations / 32);
        }
        if error.is_some_and(|error| error <= options.tolerance) {
            break Stop::Converged;
        } else if interrupted {
            break Stop::Interrupted;
        } else if spent {
            break Stop::BudgetSpent;
        } else if run.advance()?.is_break() {
            error = None;
            break Stop::Diverged;
        }
    };
    Ok(run.report(stop, error))
}

/// Whether the graph meets the method's assumptions, without starting it.
pub fn check_graph(layout: &Layout, options: &Options) -> Result<(), Error> {
    match options.method {
        Method::GradientPlay => Ok(()),
        Method::GradientTracking => gradient_tracking::mixing(layout, options).map(drop),
        Method::PushPull | Method::PushPullUnconstrained => push_pull::mixing(layout, options).map(drop),
        Method::Geno | Method::AsyncGeno => geno::graph(layout, options).map(drop),
        Method::OnePoint => one_point::weights(layout, options).map(drop),
    }
}

fn begin<'a>(context: &'a Context, options: &Options) -> Result<Box<dyn Iteration + 'a>, Error> {
    options.check(context.layout.clusters())?;
    if !context.limits.is_empty() && !matches!(options.method, Method::Geno | Method::AsyncGeno) {
        return Err(Error::Unsuited("this method cannot respect shared limits; use Geno or AsyncGeno".into()));
    }
    Ok(match options.method {
        Method::GradientPlay => Box::new(GradientPlay::new(context, options)),
        Method::GradientTracking => Box::new(GradientTracking::new(context, options)?),
        Method::PushPull | Method::PushPullUnconstrained => Box::new(PushPull::new(context, options)?),
        Method::Geno => Box::new(Geno::new(context, options)?),
        Method::AsyncGeno => Box::new(AsyncGeno::new(context, options)?),
        Method::OnePoint => Box::new(OnePoint::new(context, options)?),
    })
}

struct Run<'a> {
    context: &'a Context<'a>,
    options: &'a Options,
    method: Box<dyn Iteration + 'a>,
    detector: DivergenceDetector,
    /// Iterations in which every player moves once, on average.
    sweep: usize,
    damping: f64,
    iterations: usize,
    messages: u64,
}

impl Run<'_> {
    /// Such a method jitters by design, and has no gradient by which to judge its error.
    fn is_stochastic(&self) -> bool {
        self.options.method == Method::OnePoint
    }

    fn progress(&self) -> Progress<'_> {
        Progress { iteration: self.iterations, messages: self.messages, ..self.method.state() }
    }

    /// Breaks if the method has diverged beyond help.
    fn advance(&mut self) -> Result<ControlFlow<()>, Error> {
        self.messages += self.method.advance(self.damping);
        self.iterations += 1;
        let action = self.method.state().action;
        let due = self.iterations.is_multiple_of(self.sweep) || !action.iter().all(|value| value.is_finite());
        let stability = if due { self.detector.sample(action) } else { Stability::Stable };
        if stability == Stability::Stable || (stability == Stability::Oscillating && self.is_stochastic()) {
            return Ok(ControlFlow::Continue(()));
        }
        if self.options.step.is_some() || self.damping / 2.0 < LEAST_DAMPING {
            return Ok(ControlFlow::Break(()));
        }
        self.damping /= 2.0;
        if stability == Stability::Unbounded {
            self.method = begin(self.context, self.options)?;
        }
        self.detector = DivergenceDetector::new(self.method.state().action, AUTOMATIC_PATIENCE);
        Ok(ControlFlow::Continue(()))
    }

    fn report(&self, stop: Stop, error: Option<f64>) -> Report {
        let state = self.method.state();
        let finite = |multiplier: f64| if multiplier.is_finite() { multiplier } else { 0.0 };
        Report {
            stop,
            iterations: self.iterations,
            messages: self.messages,
            action: if stop == Stop::Diverged { self.detector.last.clone() } else { state.action.to_vec() },
            multipliers: state.mean_multipliers().into_iter().map(finite).collect(),
            error,
            step: self.damping * self.method.step(),
        }
    }
}
