use std::sync::Arc;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::safety_ball::safety_ball;
use super::tuning::Scaling;
use super::*;
use crate::dispatch::tests::audit::worst_breach;
use crate::dispatch::tests::oracle::{self, Verdict};
use crate::dispatch::tests::random::Draw;
use crate::dispatch::{LinearGame, prepare};
use crate::distributed::algorithms::{Estimator, Game};
use crate::methods::{Clock, Memory, MethodName, Settings, Status, Step, negotiate};
use crate::model::vector::{distance, norm};
use crate::model::{Limits, Schedule, relative_distance, totals};

const GRADIENT_METHODS: [MethodName; 5] = [
    MethodName::GradientPlay,
    MethodName::GradientTracking,
    MethodName::PushPull,
    MethodName::Geno,
    MethodName::AsyncGeno,
];

/// A prepared problem and a linear market for it. `None` if it is infeasible.
fn case(mut draw: Draw) -> Option<(Problem, Market)> {
    let mut problem = draw.problem();
    prepare(&mut problem).ok()?;
    let LinearGame { mut price, total_slope, .. } = draw.game(&problem);
    Some((problem, Market::polynomial(vec![price.swap_remove(0), total_slope])))
}

/// The purchases by Clarabel.
fn equilibrium(problem: &Problem, market: &Market) -> Option<PerMicrogrid> {
    let lines = || (0..problem.horizon.slots).map(|t| market.at(t, 0.0));
    let coefficients: [Vec<f64>; 2] =
        [lines().map(|line| line.price).collect(), lines().map(|line| line.slope).collect()];
    let each = |power: usize| vec![coefficients[power].clone(); problem.microgrids.len()];
    let game = LinearGame {
        price: each(0),
        own_slope: each(1),
        total_slope: coefficients[1].clone(),
        coupling: Default::default(),
    };
    let (program, purchases) = oracle::potential(problem, &game);
    let Verdict::Solved { values, .. } = program.solve() else { return None };
    Some(oracle::pick(&values, &purchases))
}

fn settings(name: MethodName) -> Settings {
    Settings { name, ..Settings::default() }
}

fn run(problem: &Problem, market: &Market, settings: &Settings) -> Outcome {
    let outcome = crate::methods::solve(problem, market, settings).unwrap();
    assert!(worst_breach(problem, &outcome.schedules) < 1e-6);
    outcome
}

fn error(outcome: &Outcome, purchases: &[Vec<f64>]) -> f64 {
    relative_distance(&Schedule::purchases(&outcome.schedules), purchases)
}

#[test]
fn converged_purchases_are_within_the_tolerance_of_clarabel() {
    for seed in 0..4 {
        let (problem, market) = case(Draw::ordinary(seed)).unwrap();
        let truth = equilibrium(&problem, &market).unwrap();
        for (name, tolerance) in
            GRADIENT_METHODS.into_iter().zip([1e-2, 1e-3, 1e-4].into_iter().cycle().skip(seed as usize))
        {
            let outcome = run(&problem, &market, &Settings { tolerance, ..settings(name) });
            assert_eq!(outcome.status, Status::Converged, "{name} on {seed}: {:?}", outcome.warnings);
            assert!(error(&outcome, &truth) <= tolerance, "{name} on {seed}");
        }
    }
}

#[test]
fn corner_cases_end_feasible_and_never_claim_too_much() {
    let mut claims = 0;
    for seed in 0..25 {
        let Some((problem, market)) = case(Draw::odd(seed)) else { continue };
        let name =
            if problem.network.feeder().is_some() { MethodName::Geno } else { GRADIENT_METHODS[seed as usize % 5] };
        let outcome = run(&problem, &market, &Settings { max_rounds: Some(400), tolerance: 1e-3, ..settings(name) });
        // Only a rising, positive price makes the purchases unique and keeps batteries from burning energy.
        let is_plain =
            (0..problem.horizon.slots).all(|t| market.at(t, 0.0).price > 0.0 && market.at(t, 0.0).slope > 0.0);
        if let (Status::Converged, true, Some(truth)) = (outcome.status, is_plain, equilibrium(&problem, &market)) {
            let apart = distance(&Schedule::purchases(&outcome.schedules).concat(), &truth.concat());
            assert!(apart < 1e-6 || error(&outcome, &truth) <= 1e-3, "{name} on {seed}");
            claims += 1;
        }
    }
    assert!(claims >= 6, "only {claims} cases converged");
}

#[test]
fn geno_meets_a_feeder_in_both_directions() {
    let (mut problem, market) = case(Draw::ordinary(1)).unwrap();
    let free = totals(&equilibrium(&problem, &market).unwrap());
    let mut feeder = Limits::none(free.len());
    (feeder.import_max[2], feeder.export_max[7]) = (free[2] - 0.05, -(free[7] + 0.05));
    problem = problem.behind_feeder(feeder);
    let truth = equilibrium(&problem, &market).unwrap();
    let exact =
        crate::equilibrium::exact::solve(&problem, &market, crate::methods::Conduct::Nash).unwrap().limit_prices;
    let exact = problem.congestion_price(&exact).unwrap();
    assert!(exact[2] > 0.0 && exact[7] < 0.0);
    for name in [MethodName::Geno, MethodName::AsyncGeno] {
        let outcome = run(&problem, &market, &settings(name));
        assert!(outcome.status == Status::Converged && error(&outcome, &truth) <= 1e-4, "{name}");
        assert!(distance(&problem.congestion_price(&outcome.limit_prices).unwrap(), &exact) < 1e-3, "{name}");
        run(&problem, &market, &Settings { max_rounds: Some(0), ..settings(name) });
    }
}

#[test]
fn a_tiny_step_is_not_taken_for_convergence() {
    let (problem, market) = case(Draw::ordinary(1)).unwrap();
    for name in GRADIENT_METHODS {
        let tuning = Tuning { step: Some(1e-9), ..Tuning::default() };
        let outcome = run(&problem, &market, &Settings { max_rounds: Some(50), tuning, ..settings(name) });
        assert_eq!((outcome.status, outcome.rounds), (Status::BudgetSpent, 50), "{name}");
    }
}

#[test]
fn gradients_are_those_of_the_costs_and_costs_add_up_to_the_microgrids() {
    /// Falls back on the trait's differences.
    struct CostsOnly<'a>(&'a KnownMarket<'a>);
    impl Game for CostsOnly<'_> {
        fn clusters(&self) -> Vec<algorithms::Cluster> {
            self.0.clusters()
        }
        fn cost(&self, agent: algorithms::Agent, action: &[f64]) -> f64 {
            self.0.cost(agent, action)
        }
    }
    let (problem, _) = case(Draw::ordinary(1)).unwrap();
    let market = Market::polynomial([0.5, 0.1, 0.0, 0.01].map(|coefficient| vec![coefficient; 12]).to_vec());
    let game = KnownMarket::new(&problem, &market, Fleets::new(&problem, true), Method::PushPull, Scaling::Auto);
    let arena = game.arena();
    let schedules = game.schedules(&arena.start).unwrap();
    let prices = market.quote(&Schedule::purchases(&schedules));
    let mut unshared: Vec<f64> =
        (0..prices.len()).map(|h| problem.microgrids[h].cost(&schedules[h], &prices[h], 1.0)).collect();
    for &agent in &arena.layout.agents {
        let mut gradient = vec![f64::NAN; arena.layout.variables(agent.cluster).len()];
        let mut differences = gradient.clone();
        game.gradient(agent, &arena.start, &mut gradient);
        CostsOnly(&game).gradient(agent, &arena.start, &mut differences);
        assert!(distance(&gradient, &differences) < 1e-6);
        unshared[agent.cluster] -= game.cost(agent, &arena.start);
    }
    assert!(unshared.iter().all(|rest| rest.abs() < 1e-2), "{unshared:?}");
}

#[test]
fn the_safety_ball_lies_in_the_feasible_set_even_where_that_is_flat() {
    let (mut random, mut dimensions) = (ChaCha8Rng::seed_from_u64(0), 0);
    for (problem, _) in (0..15).filter_map(|seed| case(Draw::odd(seed))) {
        let (grid, fleets) = (&problem.microgrids[0], Fleets::new(&problem, false));
        let fleet = &fleets.each[0];
        let weights = vec![1.0; fleet.idle().len()];
        let mut projector = crate::dispatch::Projector::new(grid, problem.horizon, &weights);
        let units = &weights[..fleet.purchase_start()];
        let sphere = safety_ball(grid, fleet, units, &mut projector).unwrap();
        dimensions += sphere.dimension();
        for _ in 0..5 {
            let mut direction = units.to_vec();
            sphere.sample(&mut random, &mut direction);
            let surface =
                sphere.ball.centre.iter().zip(direction).map(|(centre, way)| centre + sphere.ball.radius * way);
            let point = fleet.balanced(surface.collect());
            let mut nearest = point.clone();
            projector.project(&mut nearest).unwrap();
            assert!(distance(&nearest, &point) < 1e-6 * (1.0 + norm(&point)));
        }
    }
    assert!(dimensions > 100, "the balls have only {dimensions} dimensions in all");
}

#[test]
fn one_point_probes_inside_the_connections_and_closes_on_its_dispatch() {
    let estimators = [Estimator::OnePoint, Estimator::TwoPoint, Estimator::Residual];
    for (seed, estimator) in (0..15).zip(estimators.into_iter().cycle()) {
        let Some((problem, market)) = case(Draw::odd(seed)).filter(|case| case.0.network.feeder().is_none()) else {
            continue;
        };
        let tuning = Tuning { estimator: Some(estimator), ..Tuning::default() };
        let settings = Settings { max_rounds: Some(80), tuning, ..settings(MethodName::OnePoint) };
        let mut negotiation =
            negotiate(Arc::new(problem.clone()), &settings, Clock::default(), &Memory::default()).unwrap();
        let mut step = negotiation.begin().unwrap();
        let outcome = loop {
            let purchases = match step {
                Step::Probe { purchases, .. } => purchases,
                Step::Done(outcome) => break outcome,
            };
            for (grid, purchase) in problem.microgrids.iter().zip(&purchases) {
                let inside = |(t, power): (usize, &f64)| {
                    let (low, high) = grid.connection.bounds(t);
                    (low - 1e-5..=high + 1e-5).contains(power)
                };
                assert!(purchase.iter().enumerate().all(inside), "seed {seed}");
            }
            step = negotiation.answer(&market.quote(&purchases).into()).unwrap();
        };
        assert!(outcome.rounds <= 80 && worst_breach(&problem, &outcome.schedules) < 1e-6, "seed {seed}");
        assert_eq!(outcome.prices, market.quote(&Schedule::purchases(&outcome.schedules)), "seed {seed}");
    }
}
