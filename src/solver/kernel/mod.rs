//! The kernel for convex quadratic programs with a separable cost. It expects powers and prices of about one.
//!
//! ```text
//! minimise  Σ q/2·x² + c·x    subject to    A·x = b,    low ≤ x ≤ high
//! ```
//!
//! `A` holds the state equations of chains, a balance for each block and slot, and the total purchase of each slot.
//! With multipliers `y`, the KKT conditions are `A·x = b` and `x = clamp(x − (q·x + c − Aᵀy))`. An interior-point
//! method comes near to them, and an active-set method meets them exactly.

mod active_set;
mod block;
mod cell;
mod chain;
mod coupling;
mod dense;
mod interior;
mod lanes;
mod system;
mod variable;

pub use block::Block;
pub use chain::Chain;
pub use variable::{Place, Variables, VariablesMut};

use cell::Cell;
use coupling::Coupling;
use interior::Strategy;
use lanes::Lanes;
use system::{Residuals, System};

const MOST_ITERATIONS: usize = 200;
/// Active-set steps from an earlier optimum, and from the interior-point method's near optimum.
const WARM_STEPS: usize = 8;
const FINISHING_STEPS: usize = 4;
/// An error that shows the active set to be wrong, so that more interior-point steps are the quicker way.
const HOPELESS: f64 = 2.0;
/// The gap, times the number of cells, at which the active-set method first tries to finish.
const HANDOVER: f64 = 1e-4;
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

/// No optimum was found.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stalled {
    /// No point came near to meeting the bounds and equations.
    pub seems_infeasible: bool,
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
}

#[derive(Clone, Debug)]
pub struct Kernel {
    system: System,
    /// Whether the point and its active set are the optimum of an earlier solve.
    warm: bool,
    /// Whether the last solve had to make do with a point that is only acceptable.
    pub is_rough: bool,
    bookmark: Vec<Lanes>,
    best: Vec<Lanes>,
}

impl Kernel {
    pub fn alone(block: Block) -> Self {
        Self::of(System::new(vec![block], Coupling::new(0)))
    }

    /// Blocks with their shares: `total = Σ share · purchase`.
    pub fn coupled(blocks: impl Iterator<Item = (Block, f64)>, slots: usize) -> Self {
        let join = |(mut block, share): (Block, f64)| {
            block.join_market(share);
            block
        };
        Self::of(System::new(blocks.map(join).collect(), Coupling::new(slots)))
    }

    fn of(system: System) -> Self {
        Self { system, warm: false, is_rough: false, bookmark: Vec::new(), best: Vec::new() }
    }

    pub fn blocks(&self) -> &[Block] {
        &self.system.blocks
    }

    pub fn blocks_mut(&mut self) -> &mut [Block] {
        &mut self.system.blocks
    }

    pub fn total(&self) -> Variables<'_> {
        Variables::new(&self.system.coupling.cells, None)
    }

    pub fn total_mut(&mut self) -> VariablesMut<'_> {
        VariablesMut::new(&mut self.system.coupling.cells, None)
    }

    /// The cost of the present point.
    pub fn objective(&self) -> f64 {
        let cost = |cells: &[Cell]| cells.iter().map(Cell::cost).sum::<f64>();
        cost(&self.system.coupling.cells)
            + self.blocks().iter().map(|block| block.share * cost(&block.cells)).sum::<f64>()
    }

    /// Of the last solve.
    pub fn statistics(&self) -> Statistics {
        let Residuals { primal, dual } = self.system.residuals;
        Statistics { iterations: self.system.steps, primal_residual: primal, dual_residual: dual }
    }

    pub fn solve(&mut self) -> Result<(), Stalled> {
        (self.is_rough, self.system.steps) = (false, 0);
        if self.warm && active_set::solve(&mut self.system, WARM_STEPS, f64::INFINITY) {
            return Ok(());
        }
        let outcome = self.solve_cold();
        self.warm = outcome.is_ok();
        outcome
    }

    fn solve_cold(&mut self) -> Result<(), Stalled> {
        let mut record = Record { error: f64::INFINITY, infeasibility: f64::INFINITY };
        for strategy in STRATEGIES {
            if self.attempt(strategy, &mut record) {
                return Ok(());
            }
            if record.error <= GOOD_ERROR || (strategy != Strategy::Aggressive && record.seems_infeasible()) {
                break;
            }
        }
        if record.error > ACCEPTABLE_ERROR {
            return Err(Stalled { seems_infeasible: record.seems_infeasible() });
        }
        self.is_rough = record.error > GOOD_ERROR;
        restore(&mut self.system, &self.best);
        interior::resume(&mut self.system);
        Ok(())
    }

    /// Whether one run of the interior-point method led to an exact optimum.
    fn attempt(&mut self, strategy: Strategy, record: &mut Record) -> bool {
        let system = &mut self.system;
        let mut progress = interior::start(system, strategy);
        let mut handover = HANDOVER / system.cells().max(500) as f64;
        let (mut error_to_beat, mut idle) = (f64::INFINITY, 0);
        for _ in 0..MOST_ITERATIONS {
            let gap_before = progress.gap;
            system.steps += 1;
            progress = interior::iterate(system, progress, strategy, handover);
            // In a large problem the worst error can linger while all else improves.
            idle += usize::from(!(LINGERING..0.7 * gap_before).contains(&progress.gap));
            if !progress.gap.is_normal() || idle > strategy.patience() {
                break;
            }
            if progress.error < error_to_beat {
                (error_to_beat, idle) = (0.9 * progress.error, 0);
            }
            record.infeasibility = record.infeasibility.min(progress.infeasibility);
            if progress.error < record.error.min(ACCEPTABLE_ERROR) {
                record.error = progress.error;
                save(system, &mut self.best);
            }
            if progress.gap <= handover {
                // The active-set method turns a near optimum into an exact one, or is undone.
                save(system, &mut self.bookmark);
                active_set::guess(system);
                if active_set::solve(system, FINISHING_STEPS, HOPELESS) {
                    return true;
                }
                if record.error <= GOOD_ERROR {
                    break;
                }
                restore(system, &self.bookmark);
                progress = interior::resume(system);
                handover = progress.gap / 100.0;
            }
        }
        false
    }
}

/// The least errors that any attempt has reached.
struct Record {
    error: f64,
    infeasibility: f64,
}

impl Record {
    fn seems_infeasible(&self) -> bool {
        self.infeasibility > 2.0 * ACCEPTABLE_ERROR
    }
}

fn save(system: &mut System, point: &mut Vec<Lanes>) {
    point.clear();
    system.visit_point(|value, _| point.push(*value));
}

fn restore(system: &mut System, point: &[Lanes]) {
    let mut saved = point.iter();
    system.visit_point(|value, step| (*value, *step) = (saved.next().copied().unwrap_or_default(), Lanes::default()));
}
