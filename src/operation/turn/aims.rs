//! What a turn's slot should do: follow the plan where all is as it assumed, and else be solved.

use super::Turn;
use crate::dispatch::SolveError;
use crate::fields::Fault;
use crate::methods::Clock;
use crate::model::{Device, Microgrid, Network, Problem, Role, Source};
use crate::operation::booking::{self, Done, Operated};
use crate::operation::plan::{Planned, Setpoint, Terms};
use crate::operation::slot::{Aims, Slot};
use crate::operation::worth::{Outlook, Worth};
use crate::operation::{InForce, OUTLOOK_HOURS, peaks};
use crate::scenario::{Balancing, Baseline, Scenario};
use crate::threads;

/// A smaller difference, as a share of the quantities in play, is rounding.
const ROUNDING: f64 = 1e-7;

/// By named device.
type Worths = Vec<Option<Worth>>;

impl Turn {
    pub fn clock(&self, scenario: &Scenario) -> Clock {
        scenario.clock(Some(self.scene.start))
    }

    /// The plan's own setpoints, if nothing has happened that it did not expect, and nothing is to be hedged.
    pub fn as_planned(&self, scenario: &Scenario) -> Option<Done> {
        let (in_force, slot) = (self.in_force.as_ref()?, self.scene.slot);
        let (t, planned) = (slot - in_force.plan.first, in_force.plan.at(slot)?);
        let has_stakes = |h: usize| self.actual.microgrids[h].devices.iter().any(|device| device.store().is_some());
        let is_hedged = scenario.tables.replay.balancing == Balancing::Cost
            && self.forecasts.iter().any(|forecast| !forecast.members.is_empty() && has_stakes(forecast.microgrid));
        let mut series = self.actuals.iter().zip(&in_force.forecasts);
        let is_right = series
            .all(|(actual, forecast)| actual.first().zip(forecast.get(t)).is_none_or(|(a, b)| is_near(*a, *b, 0.0)));
        let still_holds = || {
            let earlier = in_force.plan.at(slot - 1).unwrap_or_default();
            let grids = self.actual.microgrids.iter().zip(earlier).zip(planned);
            grids.into_iter().all(|((grid, earlier), planned)| stands_as(grid, earlier) && allows(grid, planned))
                && keeps(&self.network(in_force), &self.actual.microgrids, planned)
        };
        let is_sure = !(self.scene.is_uncertain && scenario.has_surprises());
        (!is_hedged && !self.cuts_pro_rata() && is_right && (t == 0 || is_sure && still_holds())).then(|| Done {
            microgrids: planned.iter().map(Operated::from).collect(),
            limits: in_force.limits[t].iter().map(|(state, _)| *state).collect(),
        })
    }

    fn cuts_pro_rata(&self) -> bool {
        self.scene.step.baseline == Some(Baseline::ProRata)
    }

    /// This slot's limits. A breach that the plan could not avoid is the least over its horizon, and stands.
    fn network(&self, in_force: &InForce) -> Network {
        let mut network = self.actual.network.clone();
        for (limit, &(_, breach)) in
            network.limits.iter_mut().zip(&in_force.limits[self.scene.slot - in_force.plan.first])
        {
            (limit.min, limit.max) = ((limit.min[0] + breach.min(0.0)).into(), (limit.max[0] + breach.max(0.0)).into());
        }
        network
    }

    pub fn slot<E: From<Fault> + From<SolveError>>(&self, scenario: &Scenario) -> Result<Slot, E> {
        let (planned, conduct, mut problem) =
            (self.planned(scenario), scenario.tables.method.conduct, self.actual.clone());
        let ((worths, levels, limits), cuts_pro_rata) = (Default::default(), self.cuts_pro_rata());
        let mut aims = Aims {
            balancing: Balancing::Stores,
            conduct,
            planned: &planned,
            next: None,
            worths,
            levels,
            limits,
            cuts_pro_rata,
        };
        if let Some(in_force) = &self.in_force {
            (aims.balancing, aims.next) = (scenario.tables.replay.balancing, self.reference(self.scene.slot + 1));
            (aims.worths, aims.levels) = self.look_out(scenario, in_force)?.into_iter().unzip();
            problem.network = self.network(in_force);
            aims.limits =
                in_force.limits[self.scene.slot - in_force.plan.first].iter().map(|(state, _)| *state).collect();
        }
        Ok(Slot::new(problem, &aims)?)
    }

    /// The plan in force, and past its end the longer one.
    fn reference(&self, slot: usize) -> Option<&[Planned]> {
        self.in_force.as_ref()?.plan.at(slot).or_else(|| self.ahead.plan.at(slot))
    }

    /// By microgrid: what its stores' energy is worth, and the level that each peak charge leaves free.
    fn look_out(&self, scenario: &Scenario, in_force: &InForce) -> Result<Vec<(Worths, Vec<f64>)>, Fault> {
        let (slot, plan_slots) = (self.scene.slot, in_force.plan.end() - self.scene.slot);
        let mut reference: Vec<_> =
            (slot..slot + self.calendar.slots_in(OUTLOOK_HOURS)).map_while(|t| self.reference(t)).collect();
        let mut series: Vec<_> = self.forecasts.iter().map(|forecast| forecast.central.clone()).collect();
        series
            .iter_mut()
            .zip(&self.actuals)
            .for_each(|(series, actual)| series.iter_mut().zip(actual).for_each(|(x, y)| *x = *y));
        let final_slot = in_force.final_slot.checked_sub(slot).unwrap_or(usize::MAX);
        let build = |slots| self.scene.problem(scenario, (slots, final_slot), series.iter().map(Vec::as_slice));
        let problem: Problem = build(reference.len()).or_else(|_| build(plan_slots.min(reference.len())))?;
        reference.truncate(problem.horizon.slots);
        let totals: Vec<f64> = reference.iter().map(|all| all.iter().map(|one| one.terms.purchase).sum()).collect();
        let (paid, hours) = (peaks::paid(&problem), problem.horizon.hours());
        let one = |(h, grid): (usize, &Microgrid)| {
            let from = |h: usize| self.forecasts.partition_point(|forecast| forecast.microgrid < h);
            let planned =
                reference.iter().zip(&totals).map(|(all, total)| (&all[h], total - all[h].terms.purchase)).collect();
            let (conduct, forecasts) = (scenario.tables.method.conduct, &self.forecasts[from(h)..from(h + 1)]);
            let mut outlook = Outlook { grid, hours, conduct, planned, plan_slots, forecasts, levels: Vec::new() };
            let is_hedged = forecasts.iter().any(|forecast| !forecast.members.is_empty());
            let levels = |(c, charge): (usize, &Device)| {
                let (all, own) = (reference.len(), peaks::slots_in_period(charge, reference.len()));
                let highest = |slots: std::ops::Range<usize>| {
                    reference[slots].iter().map(|all| all[h].peaks[c]).fold(0.0, f64::max)
                };
                let free = self.ahead.level((h, c), in_force.plan.end()).filter(|_| is_hedged);
                let level = free.unwrap_or_else(|| highest(0..own.min(plan_slots))).max(paid[h][c]);
                let level = if is_hedged { peaks::to_hold(&outlook, charge, level) } else { level };
                [vec![level; own], vec![highest(own..all); all - own]].concat()
            };
            outlook.levels = grid.with_role(Role::Peak).enumerate().map(levels).collect();
            (outlook.worths(), outlook.levels.iter().map(|levels| levels[0]).collect())
        };
        Ok(threads::map(problem.size(), problem.microgrids.iter().enumerate(), one))
    }

    /// The plan's slot. A rule has no plan: loads draw all they can, and it asks for no purchase, or for the peak so far.
    pub(super) fn planned(&self, scenario: &Scenario) -> Vec<Planned> {
        if let Some(planned) = self.reference(self.scene.slot) {
            return planned.into();
        }
        let holds_peak = self.scene.step.baseline == Some(Baseline::PeakThreshold);
        let asked = |(grid, paid): (&Microgrid, Vec<f64>)| {
            let counted = grid.with_role(Role::Peak).zip(&paid).filter(|(charge, _)| charge.counts(0));
            let level = counted.map(|(_, paid)| *paid).fold(grid.purchase_reach(0).1, f64::min);
            Terms { purchase: if holds_peak && !paid.is_empty() { level } else { 0.0 }, ..Terms::default() }
        };
        let mut terms: Vec<Terms> = self.actual.microgrids.iter().zip(peaks::paid(&self.actual)).map(asked).collect();
        self.scene.market(scenario, 1).into_iter().flatten().for_each(|market| Terms::quote(&mut terms, &market, 0));
        self.scene.clear(&mut terms, 0);
        let setpoint = |device: &Device| Setpoint {
            supply: if device.kind.role == Role::Load {
                device.formulation.rated_supply(0).0
            } else {
                device.idle_supply(0)
            },
            ..Setpoint::default()
        };
        let rule = |(grid, terms): (&Microgrid, Terms)| Planned {
            terms,
            devices: grid.named_devices().iter().map(setpoint).collect(),
            ..Planned::default()
        };
        self.actual.microgrids.iter().zip(terms).map(rule).collect()
    }
}

fn is_near(a: f64, b: f64, size: f64) -> bool {
    (a - b).abs() <= ROUNDING * (size + a.abs() + b.abs())
}

fn is_within(value: f64, (low, high): (f64, f64), size: f64) -> bool {
    is_near(value, value.max(low).min(high), size)
}

/// Whether the devices are where the plan's slot before left them.
fn stands_as(grid: &Microgrid, earlier: &Planned) -> bool {
    grid.devices.iter().zip(&earlier.devices).all(|(device, planned)| {
        let formulation = &device.formulation;
        let ramp = formulation.ramp().is_none_or(|(state, _)| is_near(state.initial, planned.supply, 0.0));
        let running = formulation.commitment.as_ref().is_none_or(|rules| {
            rules.initial.on == planned.is_on
                && rules.initial.power.is_none_or(|power| is_near(power, planned.supply.abs(), 0.0))
        });
        ramp && running
            && device.store().is_none_or(|(state, store)| is_near(state.initial, planned.energy, store.capacity))
    })
}

/// Whether the ratings, the connection and the inverters allow these setpoints, and the stores end where they should.
fn allows(grid: &Microgrid, planned: &Planned) -> bool {
    let size = planned.devices.iter().fold(grid.demand[0].abs(), |size, device| size + device.supply.abs());
    let is_rated = grid.devices.iter().zip(&planned.devices).all(|(device, planned)| {
        let (formulation, mut values) = (&device.formulation, Vec::new());
        let ends_there = device.store().is_none_or(|(state, store)| {
            formulation.operate(0, state.initial, planned.supply, &mut values);
            let (energy, stored) = (values[state.variable], &formulation.variables[state.variable]);
            is_near(energy, planned.energy, store.capacity)
                && is_within(energy, (stored.low[0], stored.high[0]), store.capacity)
        });
        ends_there && is_within(planned.supply, formulation.rated_supply(0), size)
    });
    let supply = |source| if let Source::Supply(d) = source { planned.devices[d].supply } else { 0.0 };
    let mut inverters = grid.with_role(Role::Limit).flat_map(|device| &device.formulation.rows);
    let mut reactive = grid.reactive().zip(&planned.reactive);
    is_rated
        && reactive.all(|((_, device), &supply)| is_within(supply, device.formulation.rated_exchange(0), size))
        && is_within(planned.terms.purchase, grid.connection.bounds(0), size)
        && inverters
            .all(|row| is_within(row.terms.iter().map(|x| supply(x.source)).sum(), (row.low[0], row.high[0]), size))
}

/// Whether these setpoints keep the limits whose factors are known.
fn keeps(network: &Network, grids: &[Microgrid], planned: &[Planned]) -> bool {
    let powers = booking::powers(network, grids, &Vec::from_iter(planned.iter().map(Operated::from)));
    let mut known = network.limits.iter().filter(|limit| !limit.is_measured());
    known.all(|limit| is_within(limit.values(&powers)[0], (limit.min[0], limit.max[0]), limit.width(0).unwrap_or(0.0)))
}
