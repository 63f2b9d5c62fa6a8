//! For tests: microgrids that negotiate in groups, each group as in a daemon of its own, and markets for them.

use std::sync::Arc;

use crate::dispatch::prepare;
use crate::dispatch::tests::audit::worst_breach;
use crate::dispatch::tests::random::Draw;
use crate::methods::{self, Clock, Memory, MethodError, MethodName, Negotiation, Outcome, Settings, Status, Step};
use crate::model::{Market, PerMicrogrid, Problem, Schedule, relative_distance, totals};

pub fn problem(seed: u64) -> Problem {
    let mut problem = Problem { network: Default::default(), ..Draw::ordinary(seed).problem() };
    prepare(&mut problem).unwrap();
    problem
}

/// The same microgrids with each demand changed by up to 5%.
pub fn another_day(problem: &Problem, day: u64) -> Problem {
    let (mut problem, mut draw) = (problem.clone(), Draw::ordinary(day));
    problem.microgrids.iter_mut().flat_map(|grid| &mut grid.demand).for_each(|load| *load *= draw.between(0.95, 1.05));
    problem
}

/// The mean of the total demand.
pub fn size(problem: &Problem) -> f64 {
    problem.microgrids.iter().flat_map(|grid| &grid.demand).sum::<f64>() / problem.horizon.slots as f64
}

/// A price in terms of the total over its usual size.
pub fn polynomial(problem: &Problem, coefficients: &[f64]) -> Market {
    let series = |(power, value): (usize, &f64)| vec![value / size(problem).powi(power as i32); problem.horizon.slots];
    Market::polynomial(coefficients.iter().enumerate().map(series).collect())
}

pub fn curve(problem: &Problem, points: &[(f64, f64)]) -> Market {
    Market::curve(points.iter().map(|&(total, price)| (total * size(problem), price)).collect())
}

/// A kink, a hockey stick, a cap and steps.
pub const CORNERED: [&[(f64, f64)]; 4] = [
    &[(0.0, 1.0), (0.5, 1.5), (2.0, 7.0)],
    &[(0.0, 1.0), (0.5, 1.0), (2.0, 5.0)],
    &[(0.0, 1.0), (0.7, 2.2), (2.0, 2.2)],
    &[(0.0, 1.0), (0.5, 1.0), (0.501, 1.6), (0.9, 1.6), (0.901, 2.5), (3.0, 2.5)],
];

pub fn equilibrium(problem: &Problem, market: &Market) -> PerMicrogrid {
    let exact = methods::solve(problem, market, &Settings { name: MethodName::Exact, ..Settings::default() }).unwrap();
    Schedule::purchases(&exact.schedules)
}

pub fn error(problem: &Problem, market: &Market, outcome: &Outcome) -> f64 {
    relative_distance(&Schedule::purchases(&outcome.schedules), &equilibrium(problem, market))
}

/// The quotes of a market with one price, given by slot and total.
pub fn one_price(mut price: impl FnMut(usize, f64) -> f64) -> impl FnMut(&[Vec<f64>]) -> PerMicrogrid {
    move |bids| vec![totals(bids).into_iter().enumerate().map(|(t, total)| price(t, total)).collect(); bids.len()]
}

pub struct Companies {
    /// For each daemon. They hold `group` microgrids each, in order.
    pub settings: Vec<Settings>,
    pub memories: Vec<Memory>,
    group: usize,
    /// Whether the daemons may stop in different rounds. One that has stopped then goes on bidding its plan.
    pub may_part: bool,
}

impl Companies {
    pub fn new(problem: &Problem, group: usize, settings: &Settings) -> Self {
        let participants = problem.microgrids.len();
        let own = |first| Settings { participants: Some(participants), position: Some(first + 1), ..settings.clone() };
        let settings: Vec<Settings> = (0..participants).step_by(group).map(own).collect();
        Self { memories: vec![Memory::default(); settings.len()], settings, group, may_part: false }
    }

    pub fn start(&self, problem: &Problem) -> Result<Vec<Negotiation>, MethodError> {
        let parts = problem.microgrids.chunks(self.group).zip(&self.settings).zip(&self.memories);
        let start = |((grids, settings), memory): ((&[_], _), _)| {
            let own = Problem { microgrids: grids.to_vec(), ..problem.clone() };
            methods::negotiate(Arc::new(own), settings, Clock::default(), memory)
        };
        parts.map(start).collect()
    }

    /// Plays one horizon and joins the outcomes. The memories go through JSON, as in a state file.
    pub fn play(&mut self, problem: &Problem, mut quote: impl FnMut(&[Vec<f64>]) -> PerMicrogrid) -> Outcome {
        let mut daemons = self.start(problem).unwrap();
        let mut steps: Vec<Step> = daemons.iter_mut().map(|daemon| daemon.begin().unwrap()).collect();
        let is_probe = |step: &Step| matches!(step, Step::Probe { .. });
        while steps.iter().any(is_probe) {
            assert!(self.may_part || steps.iter().all(is_probe), "one stopped before the others");
            let bids = |step: &Step| match step {
                Step::Probe { purchases, .. } => purchases.clone(),
                Step::Done(outcome) => Schedule::purchases(&outcome.schedules),
            };
            let prices = quote(&steps.iter().flat_map(bids).collect::<Vec<_>>());
            for ((daemon, step), prices) in daemons.iter_mut().zip(&mut steps).zip(prices.chunks(self.group)) {
                if is_probe(step) {
                    *step = daemon.answer(&prices.to_vec().into()).unwrap();
                }
            }
        }
        for (daemon, memory) in daemons.iter().zip(&mut self.memories) {
            daemon.remember(memory);
            *memory = serde_json::from_str(&serde_json::to_string(memory).unwrap()).unwrap();
        }
        let outcomes = steps.into_iter().filter_map(|step| if let Step::Done(done) = step { Some(done) } else { None });
        let joined = outcomes.reduce(|mut all, one| {
            all.schedules.extend(one.schedules);
            all.prices.extend(one.prices);
            all.slopes.extend(one.slopes);
            all.warnings.extend(one.warnings);
            Outcome { status: if one.status == Status::Converged { all.status } else { one.status }, ..all }
        });
        joined.inspect(|outcome| assert!(worst_breach(problem, &outcome.schedules) < 1e-6)).unwrap()
    }
}
