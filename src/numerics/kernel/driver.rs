//! A solve: the active-set method from the last optimum, or else interior-point runs that it finishes.

use super::active_set;
use super::interior::{self, Progress, Strategy};
use super::lanes::Quad;
use super::system::System;
use crate::threads;

const MOST_ITERATIONS: usize = 200;
/// Active-set steps from an earlier optimum, and from the interior-point method's near optimum.
const WARM_STEPS: usize = 8;
const FINISHING_STEPS: usize = 4;
/// Errors that show the active set to be wrong, so that interior-point steps are the quicker way.
const WARM_HOPELESS: f64 = 0.5;
const FINISHING_HOPELESS: f64 = 0.1;
/// The gap, times the number of cells, at which the active-set method first tries to finish.
const HANDOVER: f64 = 1e-4;
/// With a larger residual from clipping, the active set cannot be told yet.
const HANDOVER_INFEASIBILITY: f64 = 1e-4;
/// Down to this gap, a step that lowers it counts as progress.
const LINGERING: f64 = 1e-7;
/// Each is tried if those before it found no optimum.
const STRATEGIES: [Strategy; 3] = [
    Strategy::Aggressive,
    Strategy::Conservative { least_regularisation: 1e-9 },
    Strategy::Conservative { least_regularisation: 1e-6 },
];
/// Errors at which a point that could not be finished is taken: at once, or when all else has been tried.
const GOOD_ERROR: f64 = 1e-9;
const ACCEPTABLE_ERROR: f64 = 5e-7;
const INFEASIBLE: f64 = 2.0 * ACCEPTABLE_ERROR;

/// With fewer cells, waking another thread for a step or two costs more than it saves.
const WARM_CELLS_WORTH_THREADS: usize = 10_000;

/// No optimum was found.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stalled {
    /// Multipliers prove that no point meets the bounds and equations.
    pub is_infeasible: bool,
}

/// How a solve ended, in the kernel's units.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Statistics {
    /// Newton steps, of the interior-point and the active-set method together.
    pub iterations: usize,
    /// The largest error of an equation or a bound.
    pub primal_residual: f64,
    /// The largest projected-gradient residual.
    pub dual_residual: f64,
    /// Whether it had to make do with a point that is only acceptable, and may be better in another unit of price.
    pub is_rough: bool,
}

#[derive(Clone, Debug)]
pub struct Driver<S> {
    pub system: S,
    pub statistics: Statistics,
    /// Whether the point and its active set are the optimum of an earlier solve.
    has_active_set: bool,
    /// Points: the last optimum before this solve, the last before the active-set method, and the best.
    optimum: Vec<Quad>,
    bookmark: Vec<Quad>,
    best: Vec<Quad>,
}

impl<S: System> Driver<S> {
    pub fn new(system: S) -> Self {
        let statistics = Statistics::default();
        Self { system, statistics, has_active_set: false, optimum: Vec::new(), bookmark: Vec::new(), best: Vec::new() }
    }

    /// Takes the system's point and active set for those of an earlier optimum.
    pub fn start_warm(&mut self) {
        self.has_active_set = true;
    }

    fn solve_active_set(&mut self, steps: usize, hopeless: f64) -> bool {
        let outcome = active_set::solve(&mut self.system, steps, hopeless);
        self.statistics.iterations += outcome.steps;
        (self.statistics.primal_residual, self.statistics.dual_residual) = (outcome.infeasibility, outcome.error);
        outcome.is_optimal()
    }

    pub fn solve(&mut self) -> Result<(), Stalled> {
        self.statistics = Statistics::default();
        if self.has_active_set {
            save(&mut self.system, &mut self.optimum);
            let is_large = self.system.cells() >= WARM_CELLS_WORTH_THREADS;
            if self.with_threads(is_large, |driver| driver.solve_active_set(WARM_STEPS, WARM_HOPELESS)) {
                return Ok(());
            }
        }
        let outcome = self.with_threads(true, Self::solve_interior);
        self.has_active_set = outcome.is_ok();
        outcome
    }

    /// `is_long` says whether the work can repay the waking of threads.
    fn with_threads<T: Send>(&mut self, is_long: bool, work: impl FnOnce(&mut Self) -> T + Send) -> T {
        threads::with_pool(is_long && self.system.is_worth_threads(), |is_in_pool| {
            self.system.use_threads(is_in_pool);
            work(self)
        })
    }

    fn solve_interior(&mut self) -> Result<(), Stalled> {
        let mut record = Record { error: f64::INFINITY, infeasibility: f64::INFINITY, is_infeasible: false };
        let warm = (!self.optimum.is_empty()).then_some(Strategy::Warm);
        for strategy in warm.into_iter().chain(STRATEGIES) {
            if strategy == Strategy::Warm {
                restore(&mut self.system, &self.optimum);
            }
            if self.attempt(strategy, &mut record) {
                return Ok(());
            }
            let is_conservative = matches!(strategy, Strategy::Conservative { .. });
            if record.error <= GOOD_ERROR || record.is_infeasible || (is_conservative && record.seems_infeasible()) {
                break;
            }
        }
        if record.error > ACCEPTABLE_ERROR {
            return Err(Stalled { is_infeasible: record.is_infeasible });
        }
        self.statistics.is_rough = record.error > GOOD_ERROR;
        restore(&mut self.system, &self.best);
        let Progress { infeasibility, error, .. } = interior::resume(&mut self.system);
        (self.statistics.primal_residual, self.statistics.dual_residual) = (infeasibility, error);
        Ok(())
    }

    /// Whether one run of the interior-point method led to an exact optimum.
    fn attempt(&mut self, strategy: Strategy, record: &mut Record) -> bool {
        let mut progress = interior::start(&mut self.system, strategy);
        let mut handover = HANDOVER / self.system.cells().max(500) as f64;
        let (mut error_to_beat, mut idle) = (f64::INFINITY, 0);
        for _ in 0..MOST_ITERATIONS {
            crate::cancel::check();
            let gap_before = progress.gap;
            self.statistics.iterations += 1;
            progress = interior::iterate(&mut self.system, progress, strategy, handover);
            // In a large problem the worst error can linger while all else improves.
            idle += usize::from(!(LINGERING..0.7 * gap_before).contains(&progress.gap));
            if idle > 1 && record.seems_infeasible() && self.system.least_infeasibility() > INFEASIBLE {
                record.is_infeasible = true;
                break;
            }
            if !progress.gap.is_normal() || idle > strategy.patience() {
                break;
            }
            if progress.error < error_to_beat {
                (error_to_beat, idle) = (0.9 * progress.error, 0);
            }
            record.infeasibility = record.infeasibility.min(progress.infeasibility);
            if progress.error < record.error.min(ACCEPTABLE_ERROR) {
                record.error = progress.error;
                save(&mut self.system, &mut self.best);
            }
            if progress.gap <= handover && progress.infeasibility <= HANDOVER_INFEASIBILITY {
                // The active-set method turns a near optimum into an exact one, or is undone.
                save(&mut self.system, &mut self.bookmark);
                active_set::guess(&mut self.system);
                if self.solve_active_set(FINISHING_STEPS, FINISHING_HOPELESS) {
                    return true;
                }
                if record.error <= GOOD_ERROR {
                    break;
                }
                restore(&mut self.system, &self.bookmark);
                progress = interior::resume(&mut self.system);
                handover = progress.gap / 50.0;
            }
        }
        false
    }
}

/// The least errors that any attempt has reached.
struct Record {
    error: f64,
    infeasibility: f64,
    /// Whether multipliers have proved it.
    is_infeasible: bool,
}

impl Record {
    fn seems_infeasible(&self) -> bool {
        self.infeasibility > INFEASIBLE
    }
}

fn save(system: &mut impl System, point: &mut Vec<Quad>) {
    point.clear();
    system.visit_point(|value, _| point.push(*value));
}

fn restore(system: &mut impl System, point: &[Quad]) {
    let mut saved = point.iter();
    system.visit_point(|value, step| (*value, *step) = (saved.next().copied().unwrap_or_default(), Quad::default()));
}
