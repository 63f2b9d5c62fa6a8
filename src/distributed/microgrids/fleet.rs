//! A microgrid's devices as agents, and their powers as variables.
//!
//! A *point* of a microgrid has the rows of [`Projector`]: its devices' decision variables, and last its purchase.

use crate::dispatch::{Projector, SolveError, nearest_schedules};
use crate::distributed::algorithms::{Agent, Cluster, Layout};
use crate::model::vector::dot;
use crate::model::{Microgrid, PerSlot, Problem, Role, Schedule};

/// One power over all slots.
pub struct Row {
    /// The device's place in its microgrid. Shedding and the tariff belong to all.
    agent: Option<usize>,
    /// What one unit of it supplies: −1 for charging.
    pub supply: f64,
    /// Its device, and what one unit of it gives at a port of either product.
    pub port: (usize, f64),
    /// Its cost per hour is `quadratic·x² + linear·x + fixed`.
    pub quadratic: f64,
    pub linear: PerSlot,
    fixed: f64,
    pub low: Vec<f64>,
    pub high: Vec<f64>,
    /// Whether it costs nothing to use, and so starts at its highest.
    free: bool,
}

pub struct Fleet {
    /// All but the purchase.
    pub rows: Vec<Row>,
    /// Pairs of rows that exclude each other.
    exclusions: Vec<[usize; 2]>,
    pub agents: usize,
    pub demand: Vec<f64>,
}

impl Fleet {
    fn new(grid: &Microgrid) -> Self {
        let (slots, mut rows, mut exclusions) = (grid.demand.len(), Vec::new(), Vec::new());
        for (index, device) in grid.devices.iter().enumerate() {
            let (formulation, first) = (&device.formulation, rows.len());
            let row_of =
                |variable: usize| first + formulation.variables[..variable].iter().filter(|x| x.is_decision()).count();
            let pairs = formulation
                .exclusions
                .iter()
                .filter(|pair| pair.iter().all(|&x| formulation.variables[x].is_decision()));
            exclusions.extend(pairs.map(|pair| pair.map(row_of)));
            for x in formulation.variables.iter().filter(|x| x.is_decision()) {
                let (low, high) = (0..slots).map(|t| x.bounds(t)).unzip();
                rows.push(Row {
                    agent: device.kind.role.is_named().then_some(index).or(device.owner),
                    supply: x.supply(),
                    port: (index, x.port.map_or(0.0, |port| port.factor)),
                    quadratic: x.quadratic,
                    linear: x.linear.clone(),
                    fixed: if rows.len() == first { formulation.fixed_cost } else { 0.0 },
                    low,
                    high,
                    free: device.kind.role == Role::Curtailable,
                });
            }
        }
        Self { rows, exclusions, agents: grid.named_devices().len().max(1), demand: grid.demand.clone() }
    }

    pub fn slots(&self) -> usize {
        self.demand.len()
    }

    /// Where the purchase begins in a point.
    pub fn purchase_start(&self) -> usize {
        self.rows.len() * self.slots()
    }

    /// The least and most of each device's power, in the order of a point.
    pub fn bounds(&self) -> impl Iterator<Item = (f64, f64)> {
        self.rows.iter().flat_map(|row| row.low.iter().copied().zip(row.high.iter().copied()))
    }

    /// The rows of a device, each with its first variable.
    pub fn rows_of(&self, device: usize) -> impl Iterator<Item = (&Row, usize)> {
        self.rows.iter().zip((0..).step_by(self.slots())).filter(move |(row, _)| row.port.0 == device)
    }

    /// The rows whose cost `agent` bears, each with its first variable and the agent's share.
    pub fn borne_by(&self, agent: usize) -> impl Iterator<Item = (&Row, usize, f64)> {
        self.rows.iter().enumerate().filter_map(move |(place, row)| {
            let share = row.agent.map_or(Some(1.0 / self.agents as f64), |owner| (owner == agent).then_some(1.0))?;
            Some((row, place * self.slots(), share))
        })
    }

    /// What `agent` pays per hour, summed over the slots.
    pub fn cost(&self, agent: usize, point: &[f64], prices: &[f64]) -> f64 {
        let running = |(row, first, share): (&Row, usize, f64)| {
            let powers = point[first..first + self.slots()].iter().enumerate();
            share * powers.map(|(t, power)| (row.quadratic * power + row.linear[t]) * power + row.fixed).sum::<f64>()
        };
        let bill = dot(&point[self.purchase_start()..], prices);
        self.borne_by(agent).map(running).sum::<f64>() + bill / self.agents as f64
    }

    /// Appends the purchase that balances the devices' `powers`.
    pub fn balanced(&self, mut powers: Vec<f64>) -> Vec<f64> {
        let supply = |slot: usize| -> f64 {
            self.rows.iter().zip(powers.chunks(self.slots())).map(|(row, powers)| row.supply * powers[slot]).sum()
        };
        let purchase: Vec<f64> = self.demand.iter().enumerate().map(|(slot, demand)| demand - supply(slot)).collect();
        powers.extend(purchase);
        powers
    }

    /// The point at which free sources run, the other devices do as little as they can, and the rest is bought.
    pub fn idle(&self) -> Vec<f64> {
        self.balanced(self.rows.iter().flat_map(|row| if row.free { &row.high } else { &row.low }).copied().collect())
    }

    /// Leaves each store only its net power.
    fn net(&self, point: &mut [f64]) {
        for pair in &self.exclusions {
            for [first, second] in (0..self.slots()).map(|t| pair.map(|row| row * self.slots() + t)) {
                let both = point[first].min(point[second]);
                point[first] -= both;
                point[second] -= both;
            }
        }
    }
}

/// All microgrids, and their place in an action.
pub struct Fleets {
    pub each: Vec<Fleet>,
    pub layout: Layout,
}

impl Fleets {
    /// Without `with_purchase`, an action holds only the devices' powers.
    pub fn new(problem: &Problem, with_purchase: bool) -> Self {
        let each: Vec<Fleet> = problem.microgrids.iter().map(Fleet::new).collect();
        let purchase = if with_purchase { problem.horizon.slots } else { 0 };
        let clusters: Vec<_> =
            each.iter().map(|fleet| Cluster::new(fleet.agents, fleet.purchase_start() + purchase)).collect();
        let mut layout = Layout::new(&clusters);
        layout.names = problem.microgrids.iter().flat_map(agent_names).collect();
        Self { each, layout }
    }

    /// The setpoints nearest to one point per microgrid.
    pub fn schedules(&self, problem: &Problem, mut points: Vec<Vec<f64>>) -> Result<Vec<Schedule>, SolveError> {
        self.each.iter().zip(&mut points).for_each(|(fleet, point)| fleet.net(point));
        nearest_schedules(problem, &points)
    }
}

/// One projector for each agent that asks, so that each keeps its own warm start.
pub struct Projectors(Vec<Vec<Projector>>);

impl Projectors {
    /// `weights` has a point per microgrid.
    pub fn new(problem: &Problem, weights: &[Vec<f64>]) -> Self {
        let first = |(grid, weights): (_, &Vec<f64>)| vec![Projector::new(grid, problem.horizon, weights)];
        Self(problem.microgrids.iter().zip(weights).map(first).collect())
    }

    pub fn of(&mut self, agent: Agent) -> &mut Projector {
        let projectors = &mut self.0[agent.cluster];
        while projectors.len() <= agent.index {
            projectors.push(projectors[0].clone());
        }
        &mut projectors[agent.index]
    }
}

fn agent_names(grid: &Microgrid) -> Vec<String> {
    let names: Vec<_> = grid.named_devices().iter().map(|device| format!("{}/{}", grid.name, device.name)).collect();
    if names.is_empty() { vec![grid.name.clone()] } else { names }
}
