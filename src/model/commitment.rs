//! A source that is off, or on between a least and a most output. With `u` for on and `v` for a start, both 0 or 1:
//!
//! ```text
//! output     min·u ≤ p ≤ max·u
//! starts     u[t] − u[t−1] ≤ v[t]
//! up time    v[t−up+1] + … + v[t] ≤ u[t]
//! down time  v[t−down+1] + … + v[t] ≤ 1 − u[t−down]
//! ramps      p[t] − p[t−1] ≤ R·u[t] + (S − R)·v[t]                              S = max(min, R)
//!            p[t−1] − p[t] ≤ R·u[t−1] + (S − R)·(v[t] − u[t] + u[t−1])
//! ```
//!
//! The rows on `u` and `v` describe the convex hull of one source's on/off patterns.

use super::{Binary, Commitment, Formulation, PerSlot, Row, RowTerm, Running, Source, Variable};

const POWER: usize = Commitment::POWER;
const ON: usize = Commitment::ON;
const START: usize = Commitment::START;

impl Commitment {
    /// Its variables.
    pub const POWER: usize = 0;
    pub const ON: usize = 1;
    pub const START: usize = 2;

    /// `costs` are per hour: of being on, and of a start, spread over its slot. Of `power`, the costs are kept.
    pub fn formulation(self, power: Variable, costs: [f64; 2], slots: usize) -> Formulation {
        let one = if self.max.peak() > 0.0 { self.max.peak() } else { 1.0 };
        let binary = |cost: f64, is_implied| Variable {
            high: one.into(),
            linear: (cost / one).into(),
            binary: Some(Binary { one, is_implied }),
            ..Variable::default()
        };
        let power = Variable { low: 0.0.into(), high: self.max.clone(), ..power };
        let mut variables = vec![power, binary(costs[0], false), binary(costs[1], true)];
        let mut is_locked = true;
        for t in 0..slots {
            is_locked &= t < self.initial.locked && (self.is_available(t) || !self.initial.on);
            if !self.is_available(t) || is_locked && !self.initial.on {
                variables[ON].high.set(t, 0.0, slots);
                variables[POWER].high.set(t, 0.0, slots);
            } else if is_locked {
                variables[ON].low.set(t, one, slots);
            }
        }
        Formulation { variables, rows: self.rows(one, slots), commitment: Some(self), ..Formulation::default() }
    }

    fn rows(&self, one: f64, slots: usize) -> Vec<Row> {
        let each = |value: &dyn Fn(usize) -> f64| PerSlot::from((0..slots).map(value).collect::<Vec<_>>());
        let term = |variable, lag, factor: PerSlot| RowTerm { source: Source::Own(variable), lag, factor };
        let plain = |variable, lag, factor: f64| term(variable, lag, factor.into());
        let row = |terms, high| Row { terms, low: f64::NEG_INFINITY.into(), high };
        // What is known from before the horizon moves to the right-hand side.
        let at_first = |high: f64| each(&|t| if t == 0 { high } else { 0.0 });
        let starts = |span: usize| (0..span.min(slots)).map(|lag| plain(START, lag, 1.0));
        let was_on = if self.initial.on { one } else { 0.0 };
        let mut rows = vec![
            row(vec![plain(POWER, 0, -1.0), term(ON, 0, each(&|t| self.min[t] / one))], 0.0.into()),
            row(vec![plain(POWER, 0, 1.0), term(ON, 0, each(&|t| -self.max[t] / one))], 0.0.into()),
            row(vec![plain(ON, 0, 1.0), plain(ON, 1, -1.0), plain(START, 0, -1.0)], at_first(was_on)),
            row(starts(self.up).chain([plain(ON, 0, -1.0)]).collect(), 0.0.into()),
            row(
                starts(self.down).chain([plain(ON, self.down.min(slots), 1.0)]).collect(),
                each(&|t| if t < self.down { one - was_on } else { one }),
            ),
        ];
        if self.ramp < self.max.peak() {
            let (ramp, leap) = (self.ramp, |t: usize| self.leap(t.saturating_sub(1)));
            let (rise, fall) = match self.initial {
                Running { on: false, .. } => (0.0, 0.0),
                Running { power: None, .. } => (f64::INFINITY, f64::INFINITY),
                Running { power: Some(power), .. } => (power, leap(0) - power),
            };
            let started = term(START, 0, each(&|t| (ramp - self.leap(t)) / one));
            let up = vec![plain(POWER, 0, 1.0), plain(POWER, 1, -1.0), plain(ON, 0, -ramp / one), started];
            let down = vec![
                plain(POWER, 1, 1.0),
                plain(POWER, 0, -1.0),
                term(ON, 1, each(&|t| -leap(t) / one)),
                term(START, 0, each(&|t| (ramp - leap(t)) / one)),
                term(ON, 0, each(&|t| (leap(t) - ramp) / one)),
            ];
            rows.extend([row(up, at_first(rise)), row(down, at_first(fall))]);
        }
        rows
    }

    pub fn is_available(&self, slot: usize) -> bool {
        self.min[slot] <= self.max[slot] && self.max[slot] > 0.0
    }

    /// The most output with which it starts, and from which it stops.
    pub fn leap(&self, slot: usize) -> f64 {
        self.min[slot].max(self.ramp)
    }

    /// The state after a slot in which it is `on` at `power`.
    pub fn after(&self, before: Running, on: bool, power: f64) -> Running {
        let locked = if on == before.on {
            before.locked
        } else if on {
            self.up
        } else {
            self.down
        };
        Running { on, locked: locked.saturating_sub(1), power: Some(power) }
    }
}

impl Formulation {
    pub fn has_binaries(&self) -> bool {
        self.variables.iter().any(|x| x.binary.is_some())
    }

    /// The convex formulation in which each 0/1 variable keeps its `value`, given by variable and slot. A row that is
    /// left with one variable also becomes that one's bound.
    pub fn held(&self, slots: usize, value: impl Fn(usize, usize) -> f64) -> Self {
        let mut held = self.clone();
        for (i, x) in held.variables.iter_mut().enumerate() {
            if let Some(Binary { one, .. }) = x.binary.take() {
                x.low = (0..slots).map(|t| (value(i, t) / one).round() * one).collect::<Vec<_>>().into();
                x.high = x.low.clone();
            }
        }
        for (row, t) in self.rows.iter().flat_map(|row| (0..slots).map(move |t| (row, t))) {
            let (mut known, mut open) = (0.0, Vec::new());
            for term in row.terms.iter().filter(|term| term.lag <= t) {
                match term.source {
                    Source::Own(i) if self.variables[i].binary.is_some() => {
                        known += term.factor[t] * held.variables[i].low[t - term.lag];
                    }
                    source => open.push((source, term.lag, term.factor[t])),
                }
            }
            if let [(Source::Own(i), 0, factor)] = open[..] {
                let ([a, b], x) =
                    ([row.low[t], row.high[t]].map(|side| (side - known) / factor), &mut held.variables[i]);
                x.high.set(t, x.high[t].min(a.max(b)).max(x.low[t]), slots);
                x.low.set(t, x.low[t].max(a.min(b)).min(x.high[t]), slots);
            }
        }
        held
    }

    /// Sets every variable's value for a slot in which it is `on` at `power`.
    pub fn run(&self, before: Running, on: bool, power: f64, values: &mut Vec<f64>) {
        let one = self.variables[ON].binary.map_or(1.0, |binary| binary.one);
        values.clear();
        values.extend([power, f64::from(on) * one, f64::from(on && !before.on) * one]);
    }

    /// Per hour: of being on, and of a start, spread over its slot.
    pub fn switching_costs(&self) -> [f64; 2] {
        [ON, START].map(|i| self.variables.get(i).and_then(|x| Some(x.linear[0] * x.binary?.one)).unwrap_or(0.0))
    }

    /// The same source from another state before the horizon.
    pub fn starting_from(&self, initial: Running, slots: usize) -> Option<Self> {
        let commitment = Commitment { initial, ..self.commitment.clone()? };
        Some(commitment.formulation(self.variables[POWER].clone(), self.switching_costs(), slots))
    }
}
