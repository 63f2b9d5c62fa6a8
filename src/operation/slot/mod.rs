//! The setpoints of the present slot, from a program with every row and limit that a plan has.

mod pro_rata;
mod steering;

use super::booking::{Done, LimitState, Operated};
use super::plan::{Planned, Terms};
use super::worth::Worth;
use super::{peaks, servable};
use crate::dispatch::{Equilibrium, LinearGame, SolveError, Solver};
use crate::methods::Conduct;
use crate::model::{LimitPrice, Microgrid, Network, Problem, Role, Schedule, Target};
use crate::scenario::Balancing;
use steering::Steering;

/// A smaller share of the demand is rounding.
const ROUNDING: f64 = 1e-6;

/// What the present slot should do, by microgrid.
pub struct Aims<'a> {
    pub balancing: Balancing,
    pub conduct: Conduct,
    pub planned: &'a [Planned],
    pub next: Option<&'a [Planned]>,
    /// By named device, where that is known.
    pub worths: Vec<Vec<Option<Worth>>>,
    pub levels: peaks::Levels,
    /// By named limit, as planned.
    pub limits: Vec<LimitState>,
    pub cuts_pro_rata: bool,
}

pub struct Slot {
    pub problem: Problem,
    pub warnings: Vec<String>,
    pub game: LinearGame,
    surplus: Option<Vec<f64>>,
    planned: Done,
    balancing: Balancing,
    cuts_pro_rata: bool,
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
        peaks::set_paid(&mut problem, &aims.levels);
        let terms: Vec<Terms> = aims.planned.iter().map(|planned| planned.terms).collect();
        let total = Terms::total(&terms);
        let prices =
            terms.iter().map(|terms| terms.marginal(terms.purchase, total - terms.purchase, aims.conduct).abs());
        let market = prices.fold(0.0, f64::max);
        let mut steering = Steering {
            balancing: aims.balancing,
            hours: problem.horizon.hours(),
            energy_price: market + servable::dearest(&problem, |role| !matches!(role, Role::Peak | Role::Shedding)),
            dearest_supply: market + servable::dearest(&problem, |role| role != Role::Shedding),
            dearest: market + servable::dearest(&problem, |_| true),
            cheapest_shedding: 0.0,
        };
        let servable::Prepared { warnings, surplus } = servable::prepare(&mut problem)?;
        let prices = problem.microgrids.iter().filter_map(Microgrid::shed_price);
        steering.cheapest_shedding = prices.fold(f64::INFINITY, f64::min).max(steering.dearest / servable::LAST_RESORT);
        for (h, grid) in problem.microgrids.iter_mut().enumerate() {
            let worths = aims.worths.get(h).map_or(&[][..], Vec::as_slice);
            steering.steer(grid, &aims.planned[h], aims.next.map(|next| &next[h]), worths);
        }
        let planned =
            Done { microgrids: aims.planned.iter().map(Operated::from).collect(), limits: aims.limits.clone() };
        let (game, &Aims { balancing, cuts_pro_rata, .. }) = (Terms::game(&[terms], aims.conduct), aims);
        Ok(Self { problem, warnings, game, surplus, planned, balancing, cuts_pro_rata })
    }

    /// Solves this slot's problem, or the same under other linear limits.
    pub fn solver(&self) -> impl Fn(&Problem) -> Result<Equilibrium, SolveError> + Send + use<> {
        let (game, cuts_pro_rata) = (self.game.clone(), self.cuts_pro_rata);
        move |problem| {
            let solve = |problem: &Problem| shedding_least(problem, &game);
            if cuts_pro_rata { pro_rata::solve(problem, solve) } else { solve(problem) }
        }
    }

    /// `measured` has a value for each measured limit, or none; `network` has their tangents.
    pub fn done(
        &self,
        schedules: &[Schedule],
        (network, prices): (&Network, &[LimitPrice]),
        measured: &[Vec<f64>],
    ) -> Done {
        let (mut plan, grids) = (super::plan::Plan::new(0, &self.problem, schedules), &self.problem.microgrids);
        if !prices.is_empty() {
            plan.add_network(network, grids, &network.powers(grids, schedules), prices);
        }
        let mut microgrids: Vec<Operated> = plan.slots[0].iter().map(Operated::from).collect();
        microgrids.iter_mut().zip(self.surplus.iter().flatten()).for_each(|(one, surplus)| one.purchase -= surplus);
        let sheds = microgrids.iter().any(|one| one.shed > ROUNDING * one.purchase.abs());
        let mut done = Done { microgrids, limits: super::booking::limit_states(&self.problem, 0, prices, measured) };
        // Else the program's prices are those of its steering, which are no money.
        if self.balancing != Balancing::Cost || sheds {
            done.take_prices(&self.planned);
        }
        done
    }
}

/// A start costs the same however little demand it saves, so no price alone makes shedding come last.
fn shedding_least(problem: &Problem, game: &LinearGame) -> Result<Equilibrium, SolveError> {
    let solve = |problem: &Problem| Solver::new(problem).choosing_jointly().solve(game);
    let shed = |found: &Equilibrium| {
        problem.microgrids.iter().zip(&found.schedules).map(|(grid, x)| grid.shed(x)[0]).sum::<f64>()
    };
    let (found, demand) = (solve(problem)?, problem.microgrids.iter().map(|grid| grid.demand[0].abs()).sum::<f64>());
    if shed(&found) <= ROUNDING * demand || !problem.microgrids.iter().any(Microgrid::has_binaries) {
        return Ok(found);
    }
    let mut eager = problem.clone();
    for device in
        eager.microgrids.iter_mut().flat_map(|grid| &mut grid.devices).filter(|x| x.kind.role != Role::Shedding)
    {
        device
            .formulation
            .variables
            .iter_mut()
            .for_each(|x| x.linear = x.linear.map(|price| price / servable::LAST_RESORT));
    }
    let Some(least) = solve(&eager).ok().filter(|least| shed(least) < shed(&found) - ROUNDING * demand) else {
        return Ok(found);
    };
    let microgrids =
        problem.microgrids.iter().zip(&least.schedules).map(|(grid, schedule)| grid.held(schedule)).collect();
    solve(&Problem { microgrids, ..problem.clone() }).or(Ok(found))
}
