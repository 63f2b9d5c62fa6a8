//! The driver: what it claims, and what it refuses.

use super::*;

#[test]
fn a_small_step_is_not_taken_for_convergence() {
    let game = Cournot::new(&[2, 2]);
    for method in gradient_methods() {
        let report =
            solve(&game, &Options { step: Some(1e-12), max_iterations: 2000, ..Options::new(method) }).unwrap();
        assert!(report.stop == Stop::BudgetSpent && report.error.unwrap() > 1.0, "{method:?}");
    }
}

#[test]
fn a_slow_direction_is_not_hidden_by_a_fast_one() {
    let game = Costs(2, |player: usize, x: &[f64]| [1.0, 1e-7][player] * (x[player] - 1.0).powi(2));
    let options = Options { tolerance: 1e-3, max_iterations: 1000, ..Options::new(Method::GradientPlay) };
    assert_eq!(solve(&game, &options).unwrap().stop, Stop::BudgetSpent);
}

#[test]
fn a_given_step_that_is_too_long_diverges_with_or_without_limits() {
    for most in [None, Some(10.0)] {
        let game = Cournot { most, ..Cournot::new(&[4, 3, 3]) };
        for method in gradient_methods().filter(|&method| most.is_none() || method != Method::PushPullUnconstrained) {
            let report = solve(&game, &Options { step: Some(3.0), ..Options::new(method) }).unwrap();
            assert_eq!((report.stop, report.error), (Stop::Diverged, None), "{method:?} {most:?}");
            assert!(report.iterations < 5000 && report.action.iter().all(|value| value.is_finite()));
        }
    }
}

#[test]
fn an_automatic_step_is_cut_where_the_game_is_steeper_than_at_the_start() {
    // The curvature is 1 at the start and 13 at the equilibrium.
    let game =
        Costs(2, |player: usize, x: &[f64]| x[player].powi(4) / 4.0 + x[player].powi(2) / 2.0 - 10.0 * x[player]);
    for method in gradient_methods() {
        assert!(assert_reaches(&game, &Options::new(method), &[2.0, 2.0]).step < 0.5, "{method:?}");
    }
}

#[test]
fn a_game_that_spirals_gets_a_shorter_step() {
    let game = Costs(2, |player: usize, x: &[f64]| {
        x[player].powi(2) / 2.0 + [4.0, -4.0][player] * x[0] * x[1] - [5.0, -3.0][player] * x[player]
    });
    for method in gradient_methods() {
        assert_reaches(&game, &Options::new(method), &[1.0, 1.0]);
    }
}

#[test]
fn an_observer_sees_every_iteration_and_can_stop_the_run() {
    let mut seen = Vec::new();
    let observer = |state: &Progress| {
        seen.push(state.iteration);
        if state.iteration == 3 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    let report = solve_observed(&Cournot::new(&[2, 2]), &Options::new(Method::PushPull), observer).unwrap();
    assert_eq!((report.stop, report.iterations, seen), (Stop::Interrupted, 3, vec![0, 1, 2, 3]));
}

#[test]
fn a_method_refuses_limits_that_it_cannot_respect() {
    let game = Cournot::new(&[2, 2]);
    for method in [Method::GradientPlay, Method::GradientTracking, Method::PushPull, Method::OnePoint] {
        let shared = Cournot { capacity: Some(5.0), ..game.clone() };
        assert!(refusal(&shared, &Options::new(method)).contains("cannot respect shared limits"));
    }
    assert!(refusal(&game, &Options::new(Method::OnePoint)).contains("needs a safety ball"));
    let boxed = Cournot { most: Some(1e6), ..game };
    assert!(refusal(&boxed, &Options::new(Method::PushPullUnconstrained)).contains("use the projected PushPull"));
}

#[test]
fn malformed_games_and_options_are_errors() {
    let (game, sound) = (Cournot::new(&[2, 2]), Options::new(Method::AsyncGeno));
    assert!(refusal(&Cournot::new(&[]), &sound).contains("needs a cluster"));
    assert!(refusal(&Cournot::new(&[2, 0]), &sound).contains("needs a cluster"));
    assert!(refusal(&Cournot { capacity: Some(f64::NAN), ..game.clone() }, &sound).contains("shared limit 0"));
    assert!(refusal(&Costs(1, |_, x: &[f64]| x[0].ln()), &sound).contains("not finite"));
    let cases = [
        ("start", Options { start: Some(vec![0.0]), ..sound.clone() }),
        ("step", Options { step: Some(f64::NAN), ..sound.clone() }),
        ("relaxation", Options { relaxation: Some(1.5), ..sound.clone() }),
        ("max_delay", Options { max_delay: usize::MAX, ..sound.clone() }),
        ("wake_rates", Options { wake_rates: Some(vec![1.0, 0.0]), ..sound.clone() }),
        ("radius", Options { radius: 0.0, ..sound.clone() }),
    ];
    for (field, options) in cases {
        assert!(matches!(solve(&game, &options), Err(Error::Option { name, .. }) if name == field), "{field}");
    }
}
