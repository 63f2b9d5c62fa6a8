//! The payoff-based method.

use std::cell::Cell;

use super::*;

const ESTIMATORS: [Estimator; 3] = [Estimator::OnePoint, Estimator::TwoPoint, Estimator::Residual];

/// A cubic cost in the unit cube around zero. It has no gradient to give, and checks and counts its queries.
#[derive(Default)]
struct Oracle {
    queries: Cell<usize>,
}

impl Game for Oracle {
    fn clusters(&self) -> Vec<Cluster> {
        vec![Cluster::new(2, 3), Cluster::new(1, 1)]
    }

    fn cost(&self, _: Agent, x: &[f64]) -> f64 {
        assert!(x.iter().all(|value| value.abs() <= 1.0 + 1e-12), "{x:?} is not feasible");
        self.queries.set(self.queries.get() + 1);
        2.0 + x[0].powi(3) + x[1] * (1.0 + x[3])
    }

    fn gradient(&self, _: Agent, _: &[f64], _: &mut [f64]) {
        panic!("a payoff-based method asked for a gradient");
    }

    fn project(&self, _: Agent, x: &mut [f64]) {
        x.iter_mut().for_each(|value| *value = value.clamp(-1.0, 1.0));
    }

    fn safety_ball(&self, cluster: usize) -> Option<Ball> {
        Some(Ball { centre: vec![0.0; [3, 1][cluster]], radius: 1.0 })
    }
}

#[test]
fn estimates_are_unbiased_for_the_smoothed_cost_and_the_variants_vary_less() {
    // Over the unit ball in three dimensions, the mean of 3x² is 3/5. The cost itself has a slope of zero there.
    let (smoothed, samples) = ([0.6, 1.0, 0.0], 100_000);
    let variances = ESTIMATORS.map(|estimator| {
        let still = Options { step: Some(1e-15), radius: 1.0, radius_decay: 0.0, ..Options::new(Method::OnePoint) };
        let (mut mean, mut variance) = ([0.0; 3], 0.0);
        observe(&Oracle::default(), &Options { estimator, max_iterations: samples, ..still }, |state| {
            add_scaled(&mut mean, 1.0 / samples as f64, &state.gradients[1]);
            variance += distance(&state.gradients[1], &smoothed).powi(2) / samples as f64;
        });
        assert!(distance(&mean, &smoothed) < 3.0 * (variance / samples as f64).sqrt(), "{estimator:?} {mean:?}");
        variance
    });
    assert!(variances[1] < variances[0] / 2.0 && variances[2] < variances[0] / 2.0, "{variances:?}");
}

#[test]
fn queries_stay_feasible_and_each_agent_makes_one_per_point() {
    for (estimator, points) in ESTIMATORS.into_iter().zip([1, 2, 1]) {
        let oracle = Oracle::default();
        let options = Options { estimator, step: Some(50.0), max_iterations: 300, ..Options::new(Method::OnePoint) };
        let report = solve(&oracle, &options).unwrap();
        assert_eq!((report.stop, report.error), (Stop::BudgetSpent, None));
        assert_eq!(oracle.queries.get(), 300 * 3 * points);
    }
}

#[test]
fn the_error_falls() {
    let game = Cournot { most: Some(16.0), ..Cournot::new(&[4, 3, 3]) };
    for estimator in ESTIMATORS {
        let [early, late] = [10, 30_000].map(|max_iterations| {
            let run =
                |seed| solve(&game, &Options { estimator, max_iterations, seed, ..Options::new(Method::OnePoint) });
            (0..3).map(|seed| error(&run(seed).unwrap().action, &game.equilibrium(0.0)) / 3.0).sum::<f64>()
        });
        let most = if estimator == Estimator::OnePoint { 0.4 } else { 0.15 };
        assert!(late < early / 2.0 && late < most, "{estimator:?}: from {early} to {late}");
    }
}
