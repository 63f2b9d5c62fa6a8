//! A source or load that is off, or on between a least and a most power. With `u` for on and `v` for a start, both 0 or 1:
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

impl Commitment {
    /// The variable that is switched.
    pub const POWER: usize = 0;

    /// `base` has no rows. `costs` are per hour: of being on, and of a start, spread over its slot.
    pub fn switch(mut self, base: Formulation, costs: [f64; 2], slots: usize) -> Formulation {
        let (on, mut variables) = (base.variables.len(), base.variables);
        self.on = on;
        let one = if self.max.peak() > 0.0 { self.max.peak() } else { 1.0 };
        let binary = |cost: f64, is_implied| Variable {
            high: one.into(),
            linear: (cost / one).into(),
            binary: Some(Binary { one, is_implied }),
            ..Variable::default()
        };
        (variables[POWER].low, variables[POWER].high) = (0.0.into(), self.max.clone());
        variables.extend([binary(costs[0], false), binary(costs[1], true)]);
        let mut is_locked = true;
        for t in 0..slots {
            is_locked &= t < self.initial.locked && (self.is_available(t) || !self.initial.on);
            if !self.is_available(t) || is_locked && !self.initial.on {
                variables[on].high.set(t, 0.0, slots);
                variables[POWER].high.set(t, 0.0, slots);
            } else if is_locked {
                variables[on].low.set(t, one, slots);
            }
        }
        Formulation { variables, rows: self.rows(one, slots), commitment: Some(self), ..base }
    }

    fn rows(&self, one: f64, slots: usize) -> Vec<Row> {
        let (on, start) = (self.on, self.on + 1);
        let each = |value: &dyn Fn(usize) -> f64| PerSlot::from((0..slots).map(value).collect::<Vec<_>>());
        let term = |variable, lag, factor: PerSlot| RowTerm { source: Source::Own(variable), lag, factor };
        let plain = |variable, lag, factor: f64| term(variable, lag, factor.into());
        let row = |terms, high| Row { terms, low: f64::NEG_INFINITY.into(), high };
        // What is known from before the horizon moves to the right-hand side.
        let at_first = |high: f64| each(&|t| if t == 0 { high } else { 0.0 });
        let starts = |span: usize| (0..span.min(slots)).map(|lag| plain(start, lag, 1.0));
        let was_on = if self.initial.on { one } else { 0.0 };
        let mut rows = vec![
            row(vec![plain(POWER, 0, -1.0), term(on, 0, each(&|t| self.min[t] / one))], 0.0.into()),
            row(vec![plain(POWER, 0, 1.0), term(on, 0, each(&|t| -self.max[t] / one))], 0.0.into()),
            row(vec![plain(on, 0, 1.0), plain(on, 1, -1.0), plain(start, 0, -1.0)], at_first(was_on)),
            row(starts(self.up).chain([plain(on, 0, -1.0)]).collect(), 0.0.into()),
            row(
                starts(self.down).chain([plain(on, self.down.min(slots), 1.0)]).collect(),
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
            let started = term(start, 0, each(&|t| (ramp - self.leap(t)) / one));
            let up = vec![plain(POWER, 0, 1.0), plain(POWER, 1, -1.0), plain(on, 0, -ramp / one), started];
            let down = vec![
                plain(POWER, 1, 1.0),
                plain(POWER, 0, -1.0),
                term(on, 1, each(&|t| -leap(t) / one)),
                term(start, 0, each(&|t| (ramp - leap(t)) / one)),
                term(on, 0, each(&|t| (leap(t) - ramp) / one)),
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

    /// Sets the 0/1 variables' values for the first slot.
    pub fn run(&self, is_on: bool, values: &mut [f64]) {
        let Some(Commitment { on, initial, .. }) = self.commitment else { return };
        let one = self.variables[on].binary.map_or(1.0, |binary| binary.one);
        (values[on], values[on + 1]) = (f64::from(is_on) * one, f64::from(is_on && !initial.on) * one);
    }

    /// Per hour: of being on, and of a start, spread over its slot.
    pub fn switching_costs(&self) -> [f64; 2] {
        let cost = |x: &Variable| x.linear[0] * x.binary.map_or(0.0, |binary| binary.one);
        self.commitment.as_ref().map_or([0.0; 2], |rules| [0, 1].map(|i| cost(&self.variables[rules.on + i])))
    }

    /// The same device from another state before the horizon.
    pub fn starting_from(&self, initial: Running, slots: usize) -> Option<Self> {
        let commitment = Commitment { initial, ..self.commitment.clone()? };
        let base = Self { variables: self.variables[..commitment.on].into(), ..self.clone() };
        Some(commitment.switch(base, self.switching_costs(), slots))
    }
}
