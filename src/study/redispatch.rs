//! Brings one slot of the plant back within the network's limits, by the least change of its levers:
//!
//! ```text
//! minimise Σ reluctance·(|move| + SHARING·move²/room)   within the limits of levers, connections, feeder and network
//! ```
//!
//! It is a problem of one slot in the moves, whose solver also finds the least breach where there must be one.

use super::balancing::{Lever, Operation, Reach};
use crate::dispatch::{LinearGame, SolveError, Solver};
use crate::model::{
    Device, Formulation, Horizon, Limits, Microgrid, Network, NetworkLimit, Port, Problem, Role, Variable,
};

/// Makes levers of one kind share a move in proportion to their room.
const SHARING: f64 = 0.05;
/// A breach under this share of the limit's terms is rounding.
const ROUNDING: f64 = 1e-7;

/// The purchases and the buses' powers in one slot, from each microgrid's purchase and each device's supply.
pub fn powers(problem: &Problem, purchases: Vec<f64>, supply: impl Fn(usize, usize) -> f64) -> Vec<f64> {
    let drawn = problem
        .network
        .buses
        .iter()
        .zip(problem.network.devices(&problem.microgrids))
        .map(|(bus, devices)| devices.iter().fold(0.0, |sum, &d| sum - supply(bus.microgrid, d)));
    purchases.into_iter().chain(drawn).collect()
}

pub fn operated(problem: &Problem, operations: &[Operation]) -> Vec<f64> {
    powers(problem, operations.iter().map(Operation::bought).collect(), |h, d| operations[h].levers[d].value)
}

pub fn value(limit: &NetworkLimit, t: usize, powers: &[f64]) -> f64 {
    limit.factors.iter().fold(limit.offset[t], |sum, (place, factor)| sum + factor[t] * powers[*place])
}

/// Returns whether anything moved. A breach that the `planned` powers have too is the least over the whole horizon,
/// and stands.
pub fn keep_limits(
    actual: &Problem,
    t: usize,
    planned: &[f64],
    operations: &mut [Operation],
) -> Result<bool, SolveError> {
    let (network, mut is_breached) = (&actual.network, false);
    let now = operated(actual, operations);
    let in_moves = |limit: &NetworkLimit| {
        let (value, planned) = (value(limit, t, &now), value(limit, t, planned));
        let (min, max) = (limit.min[t].min(planned), limit.max[t].max(planned));
        let terms: f64 = limit.factors.iter().map(|(place, factor)| (factor[t] * now[*place]).abs()).sum();
        is_breached |= (value - max).max(min - value) > ROUNDING * (terms + value.abs());
        let factors = limit.factors.iter().map(|(place, factor)| (*place, factor[t].into())).collect();
        let (min, max, offset) = (min.into(), max.into(), value.into());
        NetworkLimit { name: String::new(), min, max, offset, factors, kind: limit.kind }
    };
    let mut limits: Vec<_> = network.named().iter().map(in_moves).collect();
    if !is_breached {
        return Ok(false);
    }
    let (count, total) = (operations.len(), operations.iter().map(Operation::bought).sum());
    limits.extend(network.feeder().map(|_| NetworkLimit::feeder(room(network.total_bounds(t), total), count)));
    let problem = Problem {
        horizon: Horizon { slots: 1, ..actual.horizon },
        microgrids: actual.microgrids.iter().zip(&*operations).map(|(grid, one)| moves(grid, t, one)).collect(),
        network: Network { buses: network.buses.clone(), limits },
    };
    let game = LinearGame {
        price: vec![vec![0.0]; count],
        own_slope: vec![vec![0.0]; count],
        total_slope: vec![0.0],
        coupling: Default::default(),
    };
    let schedules = Solver::new(&problem).solve(&game)?.schedules;
    let mut has_moved = false;
    for ((grid, schedule), operation) in problem.microgrids.iter().zip(&schedules).zip(operations) {
        let purchase = operation.levers.len() - 1;
        for (lever, supply) in grid.supplies(schedule).into_iter().enumerate() {
            operation.levers[lever].value += supply[0];
            operation.levers[purchase].value -= supply[0];
            has_moved |= supply[0] != 0.0;
        }
    }
    Ok(has_moved)
}

fn room((low, high): (f64, f64), now: f64) -> Limits {
    Limits { import_max: vec![(high - now).max(0.0)], export_max: vec![(now - low).max(0.0)] }
}

/// Of a rise of the supply, and of a fall: the order of the plant's own balancing.
fn reluctance(lever: &Lever) -> [f64; 2] {
    match lever.role {
        Some(Role::Shedding) => [100.0, 0.5],
        Some(Role::Curtailable) => [0.5, 8.0],
        Some(Role::Storage) => [1.0, 1.0],
        Some(Role::Dispatchable) => [2.0, 2.0],
        _ => [4.0, 4.0],
    }
}

/// A device for each lever but the purchase, and for the shedding only if that has a price.
fn moves(grid: &Microgrid, t: usize, operation: &Operation) -> Microgrid {
    let kinds =
        grid.named_devices().iter().chain(grid.with_role(Role::Shedding)).map(|device| (device.kind, device.bus()));
    let device = |((kind, bus), lever): (_, &Lever)| {
        let ((low, high), [up, down]) = (lever.bounds[Reach::Physical as usize], reluctance(lever));
        let variable = |(room, linear, supply): (f64, f64, f64)| Variable {
            high: room.max(0.0).into(),
            linear: linear.into(),
            quadratic: SHARING * linear / room.max(1e-3 * (high - low)).max(f64::MIN_POSITIVE) * f64::from(room > 0.0),
            port: Some(Port { bus, ..Port::active(supply) }),
            ..Variable::default()
        };
        let variables = [(high - lever.value, up, 1.0), (lever.value - low, down, -1.0)].map(variable).into();
        Device::new("", kind, Formulation { variables, ..Formulation::default() })
    };
    let devices: Vec<Device> = kinds.zip(&operation.levers).map(device).collect();
    let connection = room(grid.connection.bounds(t), operation.bought());
    Microgrid { name: grid.name.clone(), demand: vec![0.0], connection, devices }
}
