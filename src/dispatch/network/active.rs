//! Keeps the network's limits by constraint generation: solve, add the most violated as rows, and solve again.
//!
//! A few limits make a step little dearer, so they are all rows from the start, which saves those solves.
//!
//! If the rows cannot all be met, each may be missed by `y ≥ 0` at the cost `penalty·(y + EVEN/2·y²/size)`, which dwarfs
//! all others. The bounds then move out by those least breaches, and a last solve gives prices without the penalty.

use std::sync::Arc;

use crate::dispatch::coupling::{Auxiliary, Coupling, Row, Term};
use crate::dispatch::{SolveError, units};
use crate::model::{LimitPrice, Network, NetworkLimit, Problem, Schedule};

/// A breach under this share of a row's size is rounding.
const ROUNDING: f64 = 1e-9;
/// The share of its size by which a moved bound clears the least breach, so that its price is well defined.
const CLEARANCE: f64 = 5e-8;
/// Up to this many limits are rows from the start.
const FEW_LIMITS: usize = 12;
/// Rows added in each slot by the first pass. Each further pass doubles it.
const FIRST_BATCH: usize = 3;
/// The cost of a breach by one unit of the power with the largest factor, in dearest marginal costs.
const PENALTY: f64 = 1e4;
/// Breaches count as shares of their limits' widths, but none less than this share of the one that counts most.
const LEAST_WEIGHT: f64 = 0.03;
/// Among breaches of the same sum, it picks the most even.
const EVEN: f64 = 0.01;

/// The limits and slots that have been violated so far.
#[derive(Clone, Debug)]
pub struct ActiveLimits {
    problem: Arc<Problem>,
    units: Vec<f64>,
    rows: Vec<ActiveRow>,
    /// By limit and slot: whether it is among the rows.
    known: Vec<Vec<bool>>,
}

#[derive(Clone, Copy, Debug)]
struct ActiveRow {
    limit: usize,
    slot: usize,
    /// The limit's bounds, or wider ones if those cannot be met.
    bounds: (f64, f64),
    largest_factor: f64,
    /// How much the value moves if every power moves by its unit.
    size: f64,
}

impl ActiveLimits {
    /// `None` without named limits. The feeder needs no rows, since it bounds the total.
    pub fn new(problem: &Problem) -> Option<Self> {
        (!problem.network.named().is_empty()).then(|| {
            let mut units = units::power_units(problem);
            problem.network.buses.iter().for_each(|bus| units.push(units[bus.microgrid]));
            let known = vec![vec![false; problem.horizon.slots]; problem.network.named().len()];
            let problem = Arc::new(problem.clone());
            let mut limits = Self { problem, units, rows: Vec::new(), known };
            if limits.problem.network.named().len() <= FEW_LIMITS {
                limits.add_reachable();
            }
            limits
        })
    }

    /// The answer of `solve` within the limits. It is handed `base` with further rows and variables after its own.
    /// `dearest` is the size of the largest marginal cost in its objective.
    pub fn enforce<T: AsRef<[Schedule]>>(
        &mut self,
        base: &Coupling,
        dearest: f64,
        mut solve: impl FnMut(Coupling) -> Result<T, SolveError>,
    ) -> Result<T, SolveError> {
        self.generate(|limits| match solve(limits.coupling(base)) {
            Err(_) if limits.has_rows() => {
                let least = limits.least_breach(base, dearest, &mut solve)?;
                Ok(solve(limits.coupling(base)).unwrap_or(least))
            }
            answer => answer,
        })
    }

    /// The same, but it fails where the limits cannot be met.
    pub fn keep<T: AsRef<[Schedule]>>(
        &mut self,
        mut solve: impl FnMut(Coupling) -> Result<T, SolveError>,
    ) -> Result<T, SolveError> {
        self.generate(|limits| solve(limits.coupling(&Coupling::default())))
    }

    /// Solves until an answer violates no limit that is not yet a row.
    fn generate<T: AsRef<[Schedule]>>(
        &mut self,
        mut solve: impl FnMut(&mut Self) -> Result<T, SolveError>,
    ) -> Result<T, SolveError> {
        let mut batch = FIRST_BATCH;
        loop {
            let answer = solve(self)?;
            if !self.add_violated(answer.as_ref(), &mut batch) {
                return Ok(answer);
            }
        }
    }

    /// The prices that are not zero, from those of the rows that followed the base's in the last answer.
    pub fn prices(&self, row_prices: &[f64]) -> impl Iterator<Item = LimitPrice> {
        let priced = self.rows.iter().zip(row_prices).filter(|(_, price)| **price != 0.0);
        priced.map(|(row, &price)| LimitPrice { limit: row.limit, slot: row.slot, price })
    }

    /// The network with the bounds that were enforced.
    pub fn attainable(&self) -> Network {
        let (mut network, slots) = (self.problem.network.clone(), self.problem.horizon.slots);
        for &ActiveRow { limit, slot, bounds: (min, max), .. } in &self.rows {
            network.limits[limit].min.set(slot, min, slots);
            network.limits[limit].max.set(slot, max, slots);
        }
        network
    }

    fn limit(&self, row: &ActiveRow) -> &NetworkLimit {
        &self.problem.network.limits[row.limit]
    }

    fn powers(&self, schedules: &[Schedule]) -> Vec<Vec<f64>> {
        self.problem.network.powers(&self.problem.microgrids, schedules)
    }

    /// A limit that no power moves in a slot gets no row there.
    fn row(&self, index: usize, slot: usize) -> Option<ActiveRow> {
        let limit = &self.problem.network.limits[index];
        let factors = limit.factors.iter().map(|(place, factor)| (factor[slot].abs(), self.units[*place]));
        let (largest_factor, size) =
            factors.fold((0.0, 0.0), |(most, size), (factor, unit)| (factor.max(most), size + factor * unit));
        let bounds = (limit.min[slot], limit.max[slot]);
        (size > 0.0).then_some(ActiveRow { limit: index, slot, bounds, largest_factor, size })
    }

    /// Adds each bound that the devices' ratings can reach.
    fn add_reachable(&mut self) {
        let Problem { network, microgrids, horizon, .. } = &*self.problem.clone();
        let ranges: Vec<_> = (0..horizon.slots).map(|slot| network.ranges(microgrids, slot)).collect();
        for (index, limit) in network.named().iter().enumerate() {
            for (slot, ranges) in ranges.iter().enumerate() {
                let (least, most) = limit.reach(slot, ranges);
                if least < limit.min[slot] || most > limit.max[slot] {
                    self.add(self.row(index, slot));
                }
            }
        }
    }

    fn add(&mut self, rows: impl IntoIterator<Item = ActiveRow>) {
        self.rows.extend(rows.into_iter().inspect(|row| self.known[row.limit][row.slot] = true));
    }

    pub fn has_rows(&self) -> bool {
        !self.rows.is_empty()
    }

    /// Returns whether it added any.
    fn add_violated(&mut self, schedules: &[Schedule], batch: &mut usize) -> bool {
        let (powers, before) = (self.powers(schedules), self.rows.len());
        let mut violated = vec![Vec::new(); self.problem.horizon.slots];
        for (index, limit) in self.problem.network.named().iter().enumerate().filter(|(_, x)| !x.factors.is_empty()) {
            for (slot, value) in limit.values(&powers).into_iter().enumerate() {
                let breach = limit.breach(slot, value).abs();
                if breach == 0.0 || self.known[index][slot] {
                    continue;
                }
                let row = self.row(index, slot).filter(|row| breach > ROUNDING * row.size);
                violated[slot].extend(row.map(|row| (breach / row.size, row)));
            }
        }
        for mut rows in violated {
            rows.sort_by(|a, b| b.0.total_cmp(&a.0));
            self.add(rows.into_iter().take(*batch).map(|(_, row)| row));
        }
        *batch = batch.saturating_mul(2);
        self.rows.len() > before
    }

    fn coupling(&self, base: &Coupling) -> Coupling {
        let Problem { network, microgrids, .. } = &*self.problem;
        let devices = network.devices(microgrids);
        let row = |active: &ActiveRow| {
            let (limit, slot, mut terms) = (self.limit(active), active.slot, Vec::new());
            for (place, factor) in limit.factors.iter().filter(|(_, factor)| factor[slot] != 0.0) {
                match place.checked_sub(microgrids.len()) {
                    None => terms.push((Term::Purchase { microgrid: *place, slot }, factor[slot])),
                    Some(bus) => terms.extend(devices[bus].iter().map(|&device| {
                        (Term::Supply { microgrid: network.buses[bus].microgrid, device, slot }, -factor[slot])
                    })),
                }
            }
            Row { terms, low: active.bounds.0 - limit.offset[slot], high: active.bounds.1 - limit.offset[slot] }
        };
        let mut coupling = base.clone();
        coupling.rows.extend(self.rows.iter().map(row));
        coupling
    }

    /// Moves the bounds that cannot be met, and returns the answer under the penalty.
    fn least_breach<T: AsRef<[Schedule]>>(
        &mut self,
        base: &Coupling,
        dearest: f64,
        solve: &mut impl FnMut(Coupling) -> Result<T, SolveError>,
    ) -> Result<T, SolveError> {
        let problem = self.problem.clone();
        for row in &mut self.rows {
            let limit = &problem.network.limits[row.limit];
            row.bounds = (limit.min[row.slot], limit.max[row.slot]);
        }
        let answer = self.generate(|limits| solve(limits.elastic(base, dearest)))?;
        let powers = self.powers(answer.as_ref());
        for row in &mut self.rows {
            let limit = &problem.network.limits[row.limit];
            let breach = limit.breach(row.slot, limit.values(&powers)[row.slot]);
            if breach.abs() > ROUNDING * row.size {
                let bound = if breach > 0.0 { &mut row.bounds.1 } else { &mut row.bounds.0 };
                *bound += breach + (CLEARANCE * row.size).copysign(breach);
            }
        }
        Ok(answer)
    }

    fn elastic(&self, base: &Coupling, dearest: f64) -> Coupling {
        let weight = |row: &ActiveRow| row.largest_factor / self.limit(row).width(row.slot).unwrap_or(row.size);
        let heaviest = self.rows.iter().map(weight).fold(0.0, f64::max);
        let Coupling { mut variables, mut rows } = self.coupling(base);
        for (active, row) in self.rows.iter().zip(&mut rows[base.rows.len()..]) {
            // The variables are powers, so that their size does not depend on the limit's unit.
            let linear = PENALTY * dearest * (weight(active) / heaviest).max(LEAST_WEIGHT);
            let quadratic = EVEN * linear * active.largest_factor / active.size;
            for (_, sign) in [(row.low, 1.0), (row.high, -1.0)].into_iter().filter(|side| side.0.is_finite()) {
                row.terms.push((Term::Auxiliary(variables.len()), sign * active.largest_factor));
                variables.push(Auxiliary { low: 0.0, high: f64::INFINITY, linear, quadratic });
            }
        }
        Coupling { variables, rows }
    }

    /// The largest marginal cost of any device, or `price` if that is more.
    pub fn dearest(&self, price: f64) -> f64 {
        let grids = self.problem.microgrids.iter().zip(&self.units);
        let costs = grids.flat_map(|(grid, unit)| {
            let variables = grid.devices.iter().flat_map(|device| &device.formulation.variables);
            variables.map(move |x| x.linear.peak() + 2.0 * x.quadratic * unit)
        });
        Some(costs.fold(price, f64::max)).filter(|dearest| dearest.is_normal()).unwrap_or(1.0)
    }
}
