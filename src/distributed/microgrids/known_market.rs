//! The microgrid game as a [`Game`], for the methods that know the price function.
//!
//! A variable is a power times the root of its weight. A plain gradient step and a Euclidean projection on such
//! variables are the scaled step and the weighted projection on powers. Costs are per hour.

use std::cell::RefCell;

use super::fleet::{Fleet, Fleets, Projectors};
use super::network::{self, Side};
use super::scaling::Steepness;
use super::tuning::Scaling;
use crate::dispatch::SolveError;
use crate::distributed::algorithms::{Agent, Cluster, Context, Curvature, Game, Method, SharedLimit};
use crate::model::{LimitPrice, Local, Market, PerMicrogrid, Problem, Schedule, totals};

pub struct KnownMarket<'a> {
    pub problem: &'a Problem,
    pub market: &'a Market,
    sides: Vec<Side>,
    /// The least slope of the price that is reckoned with.
    pub flat_slope: f64,
    fleets: Fleets,
    /// The power that one unit of each variable stands for.
    units: Vec<f64>,
    curvature: f64,
    projectors: RefCell<Projectors>,
}

impl<'a> KnownMarket<'a> {
    pub fn new(problem: &'a Problem, market: &'a Market, fleets: Fleets, method: Method, scaling: Scaling) -> Self {
        let steepness = Steepness::new(&fleets, market, problem.horizon.slots);
        let agents_step = matches!(method, Method::GradientTracking | Method::PushPull);
        let mut weights: Vec<Vec<f64>> = (fleets.each.iter())
            .map(|fleet| steepness.curvatures(fleet, if agents_step { fleet.agents } else { 1 }))
            .collect();
        let mut curvature = 1.0;
        if scaling == Scaling::None {
            curvature = weights.iter().flatten().copied().fold(0.0, f64::max);
            weights.iter_mut().for_each(|weights| weights.fill(1.0));
        }
        Self {
            problem,
            market,
            sides: network::sides(problem),
            flat_slope: steepness.floor,
            units: weights.iter().flatten().map(|weight| weight.sqrt().recip()).collect(),
            curvature,
            projectors: RefCell::new(Projectors::new(problem, &weights)),
            fleets,
        }
    }

    pub fn arena(&self) -> Context<'_> {
        let idle = self.fleets.each.iter().flat_map(|fleet| fleet.idle());
        let start = idle.zip(&self.units).map(|(power, unit)| power / unit).collect();
        let curvature = Curvature { cluster: self.curvature, agent: self.curvature };
        Context::new(self, self.fleets.layout.clone(), start, curvature)
    }

    pub fn purchases(&self, action: &[f64]) -> PerMicrogrid {
        let purchase =
            |cluster| (0..self.problem.horizon.slots).map(|slot| self.purchase(action, cluster, slot)).collect();
        (0..self.fleets.each.len()).map(purchase).collect()
    }

    /// The feasible setpoints nearest to `action`.
    pub fn schedules(&self, action: &[f64]) -> Result<Vec<Schedule>, SolveError> {
        let points = (0..self.fleets.each.len()).map(|cluster| self.point(action, cluster));
        self.fleets.schedules(self.problem, points.collect())
    }

    pub fn limit_prices(&self, multipliers: &[f64], schedules: &[Schedule]) -> Vec<LimitPrice> {
        network::prices(self.problem, &self.sides, multipliers, schedules)
    }

    fn network_limit(&self, side: &Side, devices: &[Vec<usize>]) -> SharedLimit {
        let (network, mut terms) = (&self.problem.network, Vec::new());
        for (place, factor) in network.limits[side.limit].factors.iter().filter(|term| term.1[side.slot] != 0.0) {
            let factor = side.sign * factor[side.slot];
            let Some(bus) = place.checked_sub(self.fleets.each.len()) else {
                terms.push((self.purchase_variable(*place, side.slot), factor));
                continue;
            };
            let microgrid = network.buses[bus].microgrid;
            let start = self.fleets.layout.variables(microgrid).start + side.slot;
            let rows = devices[bus].iter().flat_map(|&device| self.fleets.each[microgrid].rows_of(device));
            terms.extend(rows.map(|(row, first)| (start + first, -factor * row.port.1)));
        }
        terms.iter_mut().for_each(|(variable, factor)| *factor *= self.units[*variable]);
        SharedLimit { terms, bound: side.bound }
    }

    fn point(&self, action: &[f64], cluster: usize) -> Vec<f64> {
        self.fleets.layout.variables(cluster).map(|variable| action[variable] * self.units[variable]).collect()
    }

    fn purchase_variable(&self, cluster: usize, slot: usize) -> usize {
        self.fleets.layout.variables(cluster).end - self.problem.horizon.slots + slot
    }

    fn purchase(&self, action: &[f64], cluster: usize, slot: usize) -> f64 {
        let variable = self.purchase_variable(cluster, slot);
        action[variable] * self.units[variable]
    }
}

impl Game for KnownMarket<'_> {
    fn clusters(&self) -> Vec<Cluster> {
        let size =
            |(cluster, fleet): (usize, &Fleet)| Cluster::new(fleet.agents, self.fleets.layout.variables(cluster).len());
        self.fleets.each.iter().enumerate().map(size).collect()
    }

    fn cost(&self, agent: Agent, action: &[f64]) -> f64 {
        let totals = totals(&self.purchases(action)).into_iter().enumerate();
        let prices: Vec<f64> = totals.map(|(slot, total)| self.market.price(slot, total)).collect();
        self.fleets.each[agent.cluster].cost(agent.index, &self.point(action, agent.cluster), &prices)
    }

    fn gradient(&self, agent: Agent, action: &[f64], gradient: &mut [f64]) {
        let (fleet, own) = (&self.fleets.each[agent.cluster], self.fleets.layout.variables(agent.cluster));
        let (variables, units) = (&action[own.clone()], &self.units[own]);
        gradient.fill(0.0);
        for (row, first, share) in fleet.borne_by(agent.index) {
            for (slot, place) in (first..first + fleet.slots()).enumerate() {
                let marginal = 2.0 * row.quadratic * variables[place] * units[place] + row.linear[slot];
                gradient[place] = share * marginal * units[place];
            }
        }
        for (slot, place) in (fleet.purchase_start()..gradient.len()).enumerate() {
            let total = (0..self.fleets.each.len()).map(|cluster| self.purchase(action, cluster, slot)).sum();
            let Local { price, slope, .. } = self.market.at(slot, total);
            gradient[place] = (price + slope * variables[place] * units[place]) * units[place] / fleet.agents as f64;
        }
    }

    fn project(&self, agent: Agent, variables: &mut [f64]) {
        let units = &self.units[self.fleets.layout.variables(agent.cluster)];
        variables.iter_mut().zip(units).for_each(|(value, unit)| *value *= unit);
        let mut projectors = self.projectors.borrow_mut();
        // Only an iterate that has run far away defeats the projector, and the driver reports that as divergence.
        if !variables.iter().all(|value| value.is_finite()) || projectors.of(agent).project(variables).is_err() {
            variables.fill(f64::NAN);
        }
        variables.iter_mut().zip(units).for_each(|(value, unit)| *value /= unit);
    }

    fn shared_limits(&self) -> Vec<SharedLimit> {
        let devices = self.problem.network.devices(&self.problem.microgrids);
        self.sides.iter().map(|side| self.network_limit(side, &devices)).collect()
    }
}
