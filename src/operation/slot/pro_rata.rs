//! Curtailment as operators do it: all sources behind a limit are cut by the same share.

use crate::dispatch::{Equilibrium, SolveError};
use crate::model::{LimitKind, NetworkLimit, Problem, Role};

/// A source is behind a limit if it relieves it by this share of what the best placed one does.
const BEHIND: f64 = 0.05;

struct Source {
    microgrid: usize,
    device: usize,
    /// The places of the network's powers that rise when it is cut.
    places: Vec<usize>,
    supply: f64,
}

/// What the cut leaves of a breach, the slot's program removes.
pub fn solve(
    problem: &Problem,
    solve: impl Fn(&Problem) -> Result<Equilibrium, SolveError>,
) -> Result<Equilibrium, SolveError> {
    let (mut cut, grids) = (problem.clone(), &problem.microgrids);
    cut.network.limits.retain(|limit| limit.kind == LimitKind::Feeder);
    let free = solve(&cut)?.schedules;
    let (mut powers, mut sources) = (problem.network.powers(grids, &free), Vec::new());
    for (h, grid) in grids.iter().enumerate() {
        for (d, device) in grid.devices.iter().enumerate().filter(|(_, x)| x.kind.role == Role::Curtailable) {
            let places = std::iter::once(h).chain(device.bus().map(|bus| grids.len() + bus)).collect();
            sources.push(Source {
                microgrid: h,
                device: d,
                places,
                supply: device.formulation.supply(|i| free[h].devices[d][i][0]),
            });
        }
    }
    let mut left: Vec<&NetworkLimit> = problem.network.named().iter().collect();
    // The limit that needs the deepest cut comes first, as that relieves others too.
    loop {
        let cuts = left.iter().enumerate().filter_map(|(k, limit)| Some((k, needed(limit, &powers, &sources)?)));
        let Some((k, (share, behind))) = cuts.max_by(|a, b| a.1.0.total_cmp(&b.1.0)) else { break };
        left.swap_remove(k);
        for index in behind {
            let Source { microgrid, device, places, supply } = &mut sources[index];
            places.iter().for_each(|&place| powers[place][0] += share * *supply);
            *supply *= 1.0 - share;
            let outputs = cut.microgrids[*microgrid].devices[*device].formulation.variables.iter_mut();
            outputs.filter(|x| x.supply() > 0.0).for_each(|x| x.high = supply.max(x.low[0]).into());
        }
    }
    cut.network = problem.network.clone();
    solve(&cut).or_else(|_| solve(problem))
}

/// The share by which the sources behind a breached limit must be cut, and which they are.
fn needed(limit: &NetworkLimit, powers: &[Vec<f64>], sources: &[Source]) -> Option<(f64, Vec<usize>)> {
    let breach = Some(limit.breach(0, limit.values(powers)[0])).filter(|breach| *breach != 0.0)?;
    let factor =
        |source: &Source| source.places.iter().filter_map(|&place| limit.factor(place)).map(|x| x[0]).sum::<f64>();
    let reliefs: Vec<f64> = sources.iter().map(|source| -breach.signum() * factor(source)).collect();
    let best = reliefs.iter().copied().fold(0.0, f64::max);
    let behind: Vec<usize> = (0..sources.len()).filter(|&k| reliefs[k] > BEHIND * best).collect();
    let all: f64 = behind.iter().map(|&k| reliefs[k] * sources[k].supply).sum();
    (all > 0.0).then(|| ((breach.abs() / all).min(1.0), behind))
}
