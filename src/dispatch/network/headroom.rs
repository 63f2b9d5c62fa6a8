//! What the network's limits leave to one microgrid while the others keep their schedules.

use std::borrow::Cow;

use crate::model::{Microgrid, NetworkLimit, Problem, Row, RowTerm, Schedule, Source};

pub struct Headroom<'a> {
    problem: &'a Problem,
    powers: Vec<Vec<f64>>,
    /// How far each limit's value may fall (negative) and rise in each slot. A breach may stay, but not grow.
    room: Vec<Vec<(f64, f64)>>,
    /// By slot; only where there are buses.
    ranges: Vec<Vec<(f64, f64)>>,
    /// By bus.
    devices: Vec<Vec<usize>>,
}

impl<'a> Headroom<'a> {
    pub fn new(problem: &'a Problem, schedules: &[Schedule]) -> Self {
        let Problem { network, microgrids, horizon, .. } = problem;
        let powers = if network.limits.is_empty() { Vec::new() } else { network.powers(microgrids, schedules) };
        let room = |limit: &NetworkLimit| {
            let values = limit.values(&powers).into_iter().enumerate();
            values.map(|(t, value)| ((limit.min[t] - value).min(0.0), (limit.max[t] - value).max(0.0))).collect()
        };
        let slots = (0..horizon.slots).filter(|_| !network.buses.is_empty());
        let ranges = slots.map(|t| network.ranges(microgrids, t)).collect();
        Self {
            problem,
            room: network.limits.iter().map(room).collect(),
            powers,
            ranges,
            devices: network.devices(microgrids),
        }
    }

    /// Microgrid `h` with that room as limits of its own.
    pub fn confine(&self, h: usize) -> Cow<'a, Microgrid> {
        let Problem { network, microgrids, .. } = self.problem;
        let mut grid = Cow::Borrowed(&microgrids[h]);
        let buses = (microgrids.len()..).zip(&network.buses).filter(|(_, bus)| bus.microgrid == h);
        let buses: Vec<_> = buses.collect();
        for (limit, room) in network.limits.iter().zip(&self.room) {
            if let Some((place, _)) = buses.iter().find(|(place, _)| limit.factor(*place).is_some()) {
                // Any device can hold the row.
                let holder = self.devices[place - microgrids.len()][0];
                let places: Vec<_> = buses.iter().map(|(place, _)| *place).chain([h]).collect();
                grid.to_mut().devices[holder].formulation.rows.extend(self.row(limit, room, &places));
            } else if let Some(factor) = limit.factor(h) {
                let connection = &mut grid.to_mut().connection;
                for (t, (down, up)) in room.iter().enumerate().filter(|(t, _)| factor[*t] != 0.0) {
                    let ends = [down, up].map(|room| self.powers[h][t] + room / factor[t]);
                    connection.import_max[t] = connection.import_max[t].min(ends[0].max(ends[1]));
                    connection.export_max[t] = connection.export_max[t].min(-ends[0].min(ends[1]));
                }
            }
        }
        grid
    }

    /// The limit as a row over the powers at `places`, unless they cannot use up its room.
    fn row(&self, limit: &NetworkLimit, room: &[(f64, f64)], places: &[usize]) -> Option<Row> {
        let factors = places.iter().filter_map(|&place| Some((place, limit.factor(place)?.clone())));
        let own = NetworkLimit {
            name: String::new(),
            min: Default::default(),
            max: Default::default(),
            offset: Default::default(),
            factors: factors.collect(),
            kind: limit.kind,
            step: 0.0,
        };
        let bounds = |(t, now): (usize, f64)| {
            let ((least, most), low, high) = (own.reach(t, &self.ranges[t]), now + room[t].0, now + room[t].1);
            (if least < low { low } else { f64::NEG_INFINITY }, if most > high { high } else { f64::INFINITY })
        };
        let (low, high): (Vec<_>, Vec<_>) = own.values(&self.powers).into_iter().enumerate().map(bounds).unzip();
        let mut terms = Vec::new();
        for (place, factor) in own.factors {
            match place.checked_sub(self.problem.microgrids.len()) {
                None => terms.push(RowTerm { source: Source::Purchase, lag: 0, factor }),
                Some(bus) => terms.extend(self.devices[bus].iter().map(|&device| {
                    let factor = (0..room.len()).map(|t| -factor[t]).collect::<Vec<_>>().into();
                    RowTerm { source: Source::Supply(device), lag: 0, factor }
                })),
            }
        }
        let binds = low.iter().chain(&high).any(|bound| bound.is_finite());
        binds.then(|| Row { terms, low: low.into(), high: high.into() })
    }
}
