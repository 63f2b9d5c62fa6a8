//! The setpoints of the present slot, from a program with every row and limit that a plan has.

mod steering;

use super::booking::{Done, Operated};
use super::plan::{Planned, Terms};
use super::worth::Worth;
use super::{peaks, servable};
use crate::dispatch::{Equilibrium, LinearGame, SolveError, Solver};
use crate::methods::Conduct;
use crate::model::{LimitPrice, Problem, Role, Schedule, Target};
use crate::scenario::Balancing;
use steering::Steering;

/// What the present slot should do, by microgrid.
pub struct Aims<'a> {
    pub balancing: Balancing,
    pub conduct: Conduct,
    pub planned: &'a [Planned],
    pub next: Option<&'a [Planned]>,
    /// By named device, where that is known.
    pub worths: Vec<Vec<Option<Worth>>>,
    pub levels: peaks::Levels,
}

pub struct Slot {
    pub problem: Problem,
    pub warnings: Vec<String>,
    pub game: LinearGame,
    surplus: Option<Vec<f64>>,
}

impl Slot {
    /// `problem` has the slot's true values.
    pub fn new(mut problem: Problem, aims: &Aims) -> Result<Self, SolveError> {
        for (h, grid) in problem.microgrids.iter_mut().enumerate() {
            for (d, device) in grid.devices.iter_mut().enumerate() {
                let worth = aims.worths.get(h).and_then(|worths| worths.get(d)?.as_ref());
                let is_bound = aims.balancing == Balancing::Cost || device.kind.role == Role::Load;
                let target = worth.filter(|_| is_bound).map(|&Worth { viable: (low, high), .. }| Target {
                    slot: 0,
                    energy: low,
                    under: 0.0,
                    over: (high - low).max(0.0),
                    is_guide: true,
                });
                device.set_target(target);
            }
        }
        peaks::set_paid(&mut problem, &aims.levels, f64::max);
        let terms: Vec<Terms> = aims.planned.iter().map(|planned| planned.terms).collect();
        let total = Terms::total(&terms);
        let prices =
            terms.iter().map(|terms| terms.marginal(terms.purchase, total - terms.purchase, aims.conduct).abs());
        let market = prices.fold(0.0, f64::max);
        let steering = Steering {
            balancing: aims.balancing,
            hours: problem.horizon.hours(),
            energy_price: market + servable::dearest(&problem, |role| !matches!(role, Role::Peak | Role::Shedding)),
            dearest: market + servable::dearest(&problem, |_| true),
        };
        let servable::Prepared { warnings, surplus } = servable::prepare(&mut problem)?;
        for (h, grid) in problem.microgrids.iter_mut().enumerate() {
            let worths = aims.worths.get(h).map_or(&[][..], Vec::as_slice);
            steering.steer(grid, &aims.planned[h], aims.next.map(|next| &next[h]), worths);
        }
        Ok(Self { problem, warnings, game: Terms::game(&[terms], aims.conduct), surplus })
    }

    /// Solves this slot's problem, or the same under other linear limits.
    pub fn solver(&self) -> impl Fn(&Problem) -> Result<Equilibrium, SolveError> + Send + use<> {
        let game = self.game.clone();
        move |problem| Solver::new(problem).choosing_jointly().solve(&game)
    }

    /// `measured` has a value for each measured limit, or none.
    pub fn done(&self, schedules: &[Schedule], prices: &[LimitPrice], measured: &[Vec<f64>]) -> Done {
        let plan = super::plan::Plan::new(0, &self.problem, schedules);
        let mut microgrids: Vec<Operated> = plan.slots[0].iter().map(Operated::from).collect();
        microgrids.iter_mut().zip(self.surplus.iter().flatten()).for_each(|(one, surplus)| one.purchase -= surplus);
        Done { microgrids, limits: super::booking::limit_states(&self.problem, 0, prices, measured) }
    }
}
