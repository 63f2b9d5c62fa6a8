//! Against full enumeration. Each pattern of choices is checked against the rules by hand and solved by Clarabel, so
//! neither the search nor the rows of a commitment take part.

use super::response::Response;
use crate::devices::parts::{Reading, Switching};
use crate::dispatch::backend::Joint;
use crate::dispatch::columns::PURCHASE;
use crate::dispatch::program::Program;
use crate::dispatch::tests::fixtures::{Battery, Generator, battery, game, generator, lone};
use crate::dispatch::tests::oracle::{self, Verdict};
use crate::dispatch::tests::random::Draw;
use crate::dispatch::{Coupling, SolveError, Solver};
use crate::equilibrium::best_deviations;
use crate::model::{Market, Microgrid, Problem, Schedule, totals};
use crate::numerics::milp::Limits;

/// A microgrid with slots of an hour.
#[derive(Clone)]
struct Site {
    bare: Problem,
    engines: Vec<(Generator, Switching)>,
    store: Option<Battery>,
}

/// For each slot, the range of the purchase and its cost `curvature/2·p² + price·p`.
type Terms = Vec<((f64, f64), f64, f64)>;

impl Site {
    fn draw(draw: &mut Draw, slots: usize, engines: usize, has_store: bool) -> Self {
        let mut bare = lone(&(0..slots).map(|_| draw.between(1.0, 9.0)).collect::<Vec<_>>());
        let grid = &mut bare.microgrids[0];
        grid.connection.import_max = vec![draw.between(0.0, 6.0); slots];
        grid.connection.export_max = vec![draw.between(0.0, 3.0); slots];
        grid.allow_shedding(4.0);
        let engine = |_| {
            let mut engine = generator(draw.between(3.0, 7.0), draw.between(0.2, 0.6));
            (engine.min, engine.cost.fixed) = (draw.between(0.5, 2.5).into(), draw.between(0.0, 0.8));
            engine.cost.quadratic = draw.between(-0.05, 0.05).max(0.0);
            engine.ramp_per_hour = Some(draw.between(1.0, 7.0)).filter(|ramp| *ramp < 4.0).unwrap_or(f64::INFINITY);
            let [up, down, since] = [(); 3].map(|()| draw.between(0.0, 4.0).floor());
            let reading = Reading { on: draw.between(0.0, 1.0) < 0.4, hours_in_state: Some(since), power: Some(2.8) };
            (engine, Switching { cost_start: draw.between(0.0, 1.0), min_up_hours: up, min_down_hours: down, reading })
        };
        let engines = (0..engines).map(engine).collect();
        let mut store = battery(slots, 4.0, draw.between(1.0, 4.0), draw.between(1.0, 4.0));
        (store.charge_efficiency, store.discharge_efficiency) = (draw.between(0.7, 0.95), 0.9);
        Self { bare, engines, store: has_store.then_some(store) }
    }

    fn problem(&self) -> Problem {
        let mut problem = self.bare.clone();
        for (engine, switching) in self.engines.iter().cloned() {
            problem.microgrids[0].devices.insert(0, engine.committable("engine", switching, problem.horizon));
        }
        self.store.iter().for_each(|store| problem.add(store.clone()));
        problem
    }

    fn terms(&self, price: impl Fn(usize) -> f64, slope: f64) -> Terms {
        let connection = &self.bare.microgrids[0].connection;
        (0..self.bare.horizon.slots).map(|t| (connection.bounds(t), 2.0 * slope, price(t))).collect()
    }

    fn least_cost(&self, terms: &Terms) -> f64 {
        let series = self.engines.len() + usize::from(self.store.is_some());
        (0..1 << (series * terms.len())).filter_map(|pattern| self.cost(pattern, terms)).fold(f64::INFINITY, f64::min)
    }

    fn cost(&self, pattern: usize, terms: &Terms) -> Option<f64> {
        let (slots, mut problem, mut fixed) = (terms.len(), self.bare.clone(), 0.0);
        let bit = |series: usize, t: usize| (pattern >> (series * slots + t)) & 1 == 1;
        let masked = |series, wanted, value| {
            Vec::from_iter((0..slots).map(|t| if bit(series, t) == wanted { value } else { 0.0 }))
        };
        for (k, (engine, rules)) in self.engines.iter().enumerate() {
            let (mut on, mut since) = (rules.reading.on, rules.reading.hours_in_state?);
            for t in 0..slots {
                if bit(k, t) != on {
                    (since >= if on { rules.min_up_hours } else { rules.min_down_hours }).then_some(())?;
                    (on, since, fixed) = (!on, 0.0, fixed + if on { 0.0 } else { rules.cost_start });
                }
                (since, fixed) = (since + 1.0, fixed + if on { engine.cost.fixed } else { 0.0 });
            }
            let [min, max] = [&engine.min, &engine.max].map(|power| masked(k, true, power[0]).into());
            problem.add(Generator { min, max, ramp_per_hour: f64::INFINITY, ..engine.clone() });
        }
        if let Some(store) = self.store.clone() {
            let [charge_max, discharge_max] =
                [true, false].map(|side| masked(self.engines.len(), side, store.charge_max[0]).into());
            problem.add(Battery { charge_max, discharge_max, ..store });
        }
        let mut program = oracle::Program::default();
        let decisions = program.microgrid(&problem.microgrids[0]);
        for (k, (engine, rules)) in self.engines.iter().enumerate().filter(|(_, x)| x.0.ramp_per_hour.is_finite()) {
            for t in 0..slots {
                let was_on = if t == 0 { rules.reading.on } else { bit(k, t - 1) };
                let step = engine.ramp_per_hour.max(if was_on == bit(k, t) { 0.0 } else { engine.min[0] });
                let known = if t == 0 && was_on { rules.reading.power? } else { 0.0 };
                let change = t.checked_sub(1).map(|before| (decisions[k][before], -1.0)).into_iter();
                program.within(change.chain([(decisions[k][t], 1.0)]).collect(), known - step, known + step);
            }
        }
        for (&purchase, &((low, high), curvature, price)) in decisions.last()?.iter().zip(terms) {
            program.costs[purchase] = (curvature, price);
            program.within(vec![(purchase, 1.0)], low, high);
        }
        if let Verdict::Solved { objective, .. } = program.solve() { Some(objective + fixed) } else { None }
    }
}

fn paid(grid: &Microgrid, schedule: &Schedule, price: impl Fn(usize) -> f64) -> f64 {
    grid.cost(schedule, &(0..grid.demand.len()).map(price).collect::<Vec<_>>(), 1.0)
}

#[track_caller]
fn assert_near(found: f64, truth: f64, seed: u64) {
    assert!((found - truth).abs() <= 5e-5 * truth.abs().max(1.0), "seed {seed}: {found} against {truth}");
}

#[test]
fn one_microgrid_meets_full_enumeration() {
    let mut solved = 0;
    for seed in 0..45 {
        let mut draw = Draw::ordinary(seed);
        let (slots, engines, has_store) = [(4, 2, false), (3, 1, true), (6, 0, true)][seed as usize % 3];
        let site = Site::draw(&mut draw, slots, engines, has_store);
        let prices: Vec<_> = (0..slots).map(|_| draw.between(if has_store { -1.5 } else { 0.0 }, 1.0)).collect();
        let (problem, slope) = (site.problem(), draw.between(-0.1, 0.1).max(0.0));
        let truth = site.least_cost(&site.terms(|t| prices[t], slope));
        match Solver::new(&problem).solve(&game(&prices, slope, 1)) {
            Ok(found) => {
                let schedule = &found.schedules[0];
                assert_near(
                    paid(&problem.microgrids[0], schedule, |t| prices[t] + slope * schedule.purchase[t]),
                    truth,
                    seed,
                );
                assert_eq!(found.choices.unproven, 0.0, "seed {seed}");
                solved += usize::from(found.choices.are_held);
            }
            Err(SolveError::Infeasible { .. }) => assert_eq!(truth, f64::INFINITY, "seed {seed}"),
            Err(error) => panic!("seed {seed}: {error}"),
        }
    }
    assert!(solved >= 25, "only {solved} cases had a choice to make");
}

#[test]
fn nobody_gains_by_other_choices_in_a_game() {
    for seed in 0..6 {
        let mut draw = Draw::ordinary(seed);
        let mut sites = [(); 3].map(|()| Site::draw(&mut draw, 3, 2, false));
        sites.iter_mut().flat_map(|site| &mut site.engines).for_each(|engine| engine.1.reading.on = false);
        let microgrids = sites.iter().flat_map(|site| site.problem().microgrids).collect();
        let (problem, slope) = (Problem { microgrids, ..sites[0].bare.clone() }, 0.04);
        let schedules = Solver::new(&problem).solve(&game(&[0.2; 3], slope, 3)).unwrap().schedules;
        let total = totals(&Schedule::purchases(&schedules));
        for ((site, grid), schedule) in sites.iter().zip(&problem.microgrids).zip(&schedules) {
            let alone = site.least_cost(&site.terms(|t| 0.2 + slope * (total[t] - schedule.purchase[t]), slope));
            assert_near(paid(grid, schedule, |t| 0.2 + slope * total[t]), alone, seed);
        }
    }
}

#[test]
fn a_deviation_counts_choices_and_steps_of_the_price_together() {
    for seed in 0..6 {
        let mut draw = Draw::ordinary(seed);
        let mut site = Site::draw(&mut draw, 3, 1, false);
        site.engines[0].1.reading.on = false;
        let connection = &mut site.bare.microgrids[0].connection;
        (connection.export_max, connection.import_max) = (vec![0.0; 3], vec![9.0; 3]);
        let foot = draw.between(2.0, 5.0);
        let points = [(0.0, 0.2), (foot, 0.25), (foot + draw.between(0.05, 1.0), 0.6), (9.0, 0.6)];
        let on_segments = |combination: usize| {
            let segment = |t: u32| {
                let ((from, low), (to, high)) =
                    (points[combination / 3usize.pow(t) % 3], points[combination / 3usize.pow(t) % 3 + 1]);
                let slope = (high - low) / (to - from);
                ((from, to), 2.0 * slope, low - slope * from)
            };
            site.least_cost(&(0..3).map(segment).collect())
        };
        let truth = (0..27).map(on_segments).fold(f64::INFINITY, f64::min);
        let (problem, market) = (site.problem(), Market::curve(points.into()));
        let start = Solver::new(&problem).solve(&game(&[[0.01, 3.0][seed as usize % 2]; 3], 0.0, 1)).unwrap().schedules;
        let cost = paid(&problem.microgrids[0], &start[0], |t| market.price(t, start[0].purchase[t]));
        let saving = best_deviations(&problem, &market, &start).unwrap()[0].saving;
        assert!((cost - truth - saving).abs() <= 1e-4 * cost + super::response::CLOSE_ENOUGH * saving, "seed {seed}");
    }
}

#[test]
fn a_search_that_is_cut_short_has_a_true_bound_and_repeats() {
    let mut site = Site::draw(&mut Draw::ordinary(1), 24, 3, true);
    for (engine, switching) in &mut site.engines {
        (engine.cost.quadratic, switching.reading.on) = (0.0, false);
    }
    let mut program = Program::new(site.problem(), Joint::Alone, 0);
    program.cost_devices(1.0);
    program.each(|_, columns, backend| columns.cost(backend, PURCHASE, 1.0, |_| (0.7, 0.0)));
    let search = |work| {
        let values = vec![vec![0.0; 24 * program.columns[0].count()]];
        let mut response = Response::new(&program, &[0], &values, &Coupling::default(), &[]);
        let found = response.search(false, Limits { tolerance: 1e-4, work });
        (found.bound, found.cost, found.is_cut_short)
    };
    let ((bound, cost, is_cut_short), (_, best, is_open)) = (search(200_000), search(usize::MAX / 100));
    assert!(is_cut_short && !is_open);
    assert!(bound <= best && best <= cost + 1e-4 && cost.is_finite(), "{bound} {best} {cost}");
    assert_eq!(search(200_000), (bound, cost, true));
}
