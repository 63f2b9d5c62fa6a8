//! What lies beyond a plan's horizon: the energy that stores should hold at its end, and the peak that its period will
//! reach. Both come from longer plans at the latest prices, which cost no rounds and are made once a day.

use serde::{Deserialize, Serialize};

use super::forecast::{Forecast, Forecaster};
use super::peaks::{self, Levels};
use super::plan::{Plan, Terms};
use super::scene::Scene;
use super::{Calendar, OUTLOOK_HOURS, servable};
use crate::dispatch::Solver;
use crate::fields::limits::excess;
use crate::model::{Device, Horizon, Market, Problem, Role, Store, Target};
use crate::scenario::ForecastKind;

/// The furthest that it looks for what a slow load will need.
const MOST_HOURS: f64 = 7.0 * 24.0;
/// The most of a billing period that a perfect forecast is asked for.
const PERIOD_HOURS: f64 = 35.0 * 24.0;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Ahead {
    /// Empty if no store needs it, or none is feasible.
    pub plan: Plan,
    /// By microgrid and peak charge: the level, and the run's slot with which its period ends.
    peaks: Vec<Vec<(f64, usize)>>,
    /// The run's slot by which it is made anew.
    pub due: usize,
}

pub struct Lookout<'a> {
    pub scene: &'a Scene,
    pub forecaster: &'a Forecaster<'a>,
    /// The horizon that is about to be planned, and the plan before it.
    pub problem: &'a Problem,
    pub previous: Option<&'a Plan>,
}

fn guided(problem: &mut Problem) -> impl Iterator<Item = (usize, usize, &mut Device)> {
    let grids = problem.microgrids.iter_mut().enumerate();
    let devices = grids.flat_map(|(h, grid)| grid.devices.iter_mut().enumerate().map(move |(d, one)| (h, d, one)));
    devices.filter(|(_, _, device)| has_guide(device))
}

fn has_guide(device: &Device) -> bool {
    device.store().and_then(|(_, store)| store.target).is_some_and(|target| target.is_guide)
}

/// Lets the stores for which the user states no end be empty by then.
pub fn free_ends(problem: &mut Problem) {
    guided(problem).for_each(|(_, _, device)| device.set_target(None));
}

impl Ahead {
    /// Gives the horizon that begins at `slot` its guides and its free peaks.
    pub fn guide(&self, problem: &mut Problem, slot: usize) {
        let last = problem.horizon.slots - 1;
        for (h, d, device) in guided(problem) {
            if let (Some(planned), Some((_, Store { capacity, .. }))) = (self.plan.at(slot + last), device.store()) {
                let energy = planned[h].devices[d].energy;
                device.set_target(Some(Target { slot: last, energy, under: 0.0, over: capacity, is_guide: true }));
            }
        }
        peaks::set_paid(problem, &self.levels(slot + last + 1));
    }

    /// The level of a peak charge whose period lasts beyond `slot`. Else a plan that ends there sees the whole rest.
    pub fn level(&self, (h, charge): (usize, usize), slot: usize) -> Option<f64> {
        self.peaks.get(h)?.get(charge).filter(|(_, end)| *end > slot).map(|(level, _)| *level)
    }

    fn levels(&self, slot: usize) -> Levels {
        let of =
            |h: usize| (0..self.peaks[h].len()).map(|charge| self.level((h, charge), slot).unwrap_or(0.0)).collect();
        (0..self.peaks.len()).map(of).collect()
    }
}

impl Lookout<'_> {
    fn calendar(&self) -> &Calendar {
        self.forecaster.calendar
    }

    pub fn look(&self) -> Ahead {
        let (slot, scenario) = (self.scene.slot, self.forecaster.scenario);
        let is_priced = self.previous.is_some() || !scenario.tables.method.name.asks_prices();
        let peaks = self.peaks();
        let ends = peaks.iter().flatten().map(|(_, end)| *end);
        let due = ends.fold(slot + if is_priced { self.calendar().slots_per_day() } else { 0 }, usize::min);
        let mut ahead = Ahead { plan: Plan::default(), peaks, due };
        ahead.plan = self.longer_plan(&ahead).unwrap_or_default();
        ahead
    }

    fn devices(&self) -> impl Iterator<Item = &Device> {
        self.problem.microgrids.iter().flat_map(|grid| &grid.devices)
    }

    fn longer_plan(&self, ahead: &Ahead) -> Option<Plan> {
        let (calendar, planned) = (self.calendar(), self.problem.horizon.slots);
        // A load looks twice as far as it takes to fill.
        let hours = |device: &Device| {
            let (state, store) = device.store()?;
            let gain = (0..planned).map(|t| device.formulation.input_range(state, t).1).fold(0.0, f64::max);
            let filling = (device.kind.role == Role::Load).then(|| store.capacity / gain * calendar.horizon.hours());
            Some((2.0 * filling.filter(|hours| !hours.is_nan()).unwrap_or(0.0)).clamp(OUTLOOK_HOURS, MOST_HOURS))
        };
        let hours = self.devices().filter(|device| has_guide(device)).filter_map(hours).reduce(f64::max)?;
        let slots = planned + calendar.slots_per_day() + calendar.slots_in(hours);
        let mut problem = self.problem(slots, &self.central(slots)?)?;
        let terms = self.terms(&problem)?;
        for (h, grid) in problem.microgrids.iter_mut().enumerate() {
            let price = |t: usize| terms[t][h].price + grid.tariff_prices(t).map_or(0.0, |[import, _]| import);
            let prices: Vec<f64> = (slots - calendar.slots_per_day()..slots).map(price).collect();
            grid.devices
                .iter_mut()
                .filter(|device| has_guide(device))
                .for_each(|store| open_end(store, &prices, calendar, slots));
        }
        peaks::set_paid(&mut problem, &ahead.levels(self.scene.slot + planned));
        self.solve(problem, &terms)
    }

    /// With foresight, the best peak for the rest of the period. Else the lower median of the best peaks of the last
    /// weeks: a level that is too low can still rise. A charge counts with the share of its period that is planned.
    fn peaks(&self) -> Vec<Vec<(f64, usize)>> {
        let (scenario, calendar, planned) = (self.forecaster.scenario, self.calendar(), self.problem.horizon.slots);
        let sampler = scenario.sampler(self.scene.window(1));
        let left: Vec<_> = scenario.tables.microgrids.iter().map(|grid| grid.slots_left_in_periods(&sampler)).collect();
        let longest = left.iter().flatten().copied().max().unwrap_or(0);
        let is_foreseen = self.forecaster.kind == ForecastKind::Perfect;
        let mut futures = if is_foreseen || longest <= planned { Vec::new() } else { self.forecaster.past_weeks() };
        let mut slots = longest.min(7 * calendar.slots_per_day());
        if futures.is_empty() && longest > planned {
            let known =
                if is_foreseen { self.forecaster.foreseen().min(calendar.slots_in(PERIOD_HOURS)) } else { slots };
            slots = longest.min(known.max(planned));
            futures.extend(self.central(slots));
        }
        let best = |future: &Vec<Vec<f64>>| {
            let mut problem = self.problem(slots, future)?;
            for (_, _, store) in guided(&mut problem).filter(|(_, _, device)| device.kind.role == Role::Storage) {
                store.set_target(None);
                if let Some(state) = store.formulation.state.as_mut().filter(|_| !is_foreseen) {
                    state.initial = store.formulation.variables[state.variable].high[0];
                }
            }
            for (charge, &left) in peaks::charges(&mut problem).zip(&left).flat_map(|(own, left)| own.zip(left)) {
                let share = (slots as f64 / left as f64).min(1.0);
                charge.formulation.variables.iter_mut().for_each(|x| x.linear = x.linear.map(|price| share * price));
            }
            let terms = self.terms(&problem)?;
            self.solve(problem, &terms)
        };
        let plans: Vec<Plan> = futures.iter().filter_map(best).collect();
        let level = |h: usize, (charge, &left): (usize, &usize)| {
            let mut levels: Vec<f64> =
                plans.iter().map(|plan| plan.slots[left.min(slots) - 1][h].peaks[charge]).collect();
            levels.sort_by(f64::total_cmp);
            (levels.get(levels.len().saturating_sub(1) / 2).copied().unwrap_or(0.0), self.scene.slot + left)
        };
        left.iter().enumerate().map(|(h, left)| left.iter().enumerate().map(|one| level(h, one)).collect()).collect()
    }

    fn central(&self, slots: usize) -> Option<Vec<Vec<f64>>> {
        let forecasts = self.forecaster.forecasts(self.problem.horizon.slots, slots, &mut Vec::new()).ok()?;
        Some(forecasts.into_iter().map(|Forecast { central, .. }| central).collect())
    }

    /// Convex, and without the limits that only a simulator knows. `None` past the size limits or a gap in a file.
    fn problem(&self, slots: usize, series: &[Vec<f64>]) -> Option<Problem> {
        let scenario = self.forecaster.scenario;
        excess(scenario.tables.microgrids.len(), scenario.devices(), slots).is_none().then_some(())?;
        let mut problem = self.scene.problem(scenario, (slots, slots - 1), series.iter().map(Vec::as_slice)).ok()?;
        problem.network.limits.retain(|limit| !limit.is_measured());
        self.scene.hide_limits(&mut problem);
        for device in problem.microgrids.iter_mut().flat_map(|grid| &mut grid.devices) {
            device.formulation.variables.iter_mut().for_each(|x| x.binary = None);
            (device.formulation.commitment, device.formulation.exclusions) = (None, Vec::new());
        }
        Some(problem)
    }

    /// Those of the bids or the plan before at the same time of day, but with the prices of a market that is known.
    pub fn terms(&self, problem: &Problem) -> Option<Vec<Vec<Terms>>> {
        let market: Option<Market> = self.scene.market(self.forecaster.scenario, problem.horizon.slots).ok()?;
        let at = |t: usize| {
            let idle =
                problem.microgrids.iter().map(|grid| Terms { purchase: grid.idle_purchase(t), ..Terms::default() });
            let earlier = self
                .scene
                .bids
                .as_deref()
                .or(self.previous)
                .map(|plan| plan.like(self.scene.slot + t, self.calendar().slots_per_day()));
            let mut all: Vec<_> =
                earlier.map_or_else(|| idle.collect(), |all| all.iter().map(|one| one.terms).collect());
            market.iter().for_each(|market| Terms::quote(&mut all, market, t));
            self.scene.clear(&mut all, t);
            all
        };
        Some((0..problem.horizon.slots).map(at).collect())
    }

    fn solve(&self, mut problem: Problem, terms: &[Vec<Terms>]) -> Option<Plan> {
        servable::prepare(&mut problem).ok()?;
        let game = Terms::game(terms, self.forecaster.scenario.tables.method.conduct);
        let schedules = Solver::new(&problem).solve(&game).ok()?.schedules;
        let mut plan = Plan::new(self.scene.slot, &problem, &schedules);
        for (planned, terms) in plan.slots.iter_mut().flatten().zip(terms.iter().flatten()) {
            planned.terms = *terms;
        }
        Some(plan)
    }
}

/// What a store holds when even the longer plan ends is worth a little less than the last day's `prices`: a battery's
/// than their mean, and a load's than the least. A load also keeps its scenario's level in view.
fn open_end(store: &mut Device, prices: &[f64], calendar: &Calendar, slots: usize) {
    let Some((state, _)) = store.store() else { return };
    let hours = calendar.horizon.hours();
    let most = state.inputs.iter().fold(0.0, |most: f64, (_, effect)| most.max(effect.peak()));
    let price = if store.kind.role == Role::Storage {
        store.set_target(None);
        prices.iter().sum::<f64>() / prices.len() as f64
    } else {
        prices.iter().copied().fold(f64::INFINITY, f64::min)
    };
    store.formulation.value_energy_left(0.99 * price.max(0.0) * hours / most, Horizon { slots, ..calendar.horizon });
}
