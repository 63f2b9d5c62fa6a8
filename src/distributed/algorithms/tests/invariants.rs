//! What the papers prove of every run.

use super::*;

#[test]
fn every_method_reaches_the_closed_form() {
    let game = Cournot::new(&[4, 3, 3]);
    for method in gradient_methods() {
        assert_reaches(&game, &Options::new(method), &game.equilibrium(0.0));
    }
}

#[test]
fn trackers_sum_to_the_gradients_at_every_iteration() {
    let game = Cournot::new(&[4, 3, 1]);
    let layout = Layout::new(&game.clusters());
    for method in TRACKING {
        let network = Network { topology: Topology::Random, directed: method != Method::GradientTracking };
        observe(&game, &Options { network: Some(network), max_iterations: 60, ..Options::new(method) }, |state| {
            for cluster in 0..3 {
                let mut balance = vec![0.0; game.companies[cluster]];
                for number in layout.members(cluster) {
                    let mut gradient = balance.clone();
                    game.gradient(layout.agents[number], &state.estimates[number], &mut gradient);
                    add_scaled(&mut balance, 1.0, &gradient);
                    add_scaled(&mut balance, -1.0, &state.gradients[number]);
                }
                assert!(norm(&balance) < 1e-10, "{method:?} at {}", state.iteration);
            }
        });
    }
}

#[test]
fn agents_disagree_at_first_and_then_reach_consensus() {
    let game = Cournot::new(&[4, 3, 3]);
    for method in TRACKING {
        let mut spreads = Vec::new();
        observe(&game, &Options { tolerance: 1e-9, ..Options::new(method) }, |state| {
            spreads.push(state.estimates.iter().map(|estimate| distance(estimate, state.action)).fold(0.0, f64::max));
        });
        assert!(spreads[3] > 1.0 && spreads[spreads.len() - 1] < 1e-7, "{method:?}");
    }
}

#[test]
fn the_error_falls_geometrically() {
    let game = Cournot::new(&[4, 3, 3]);
    for method in gradient_methods() {
        let mut errors = Vec::new();
        observe(&game, &Options { tolerance: 1e-11, ..Options::new(method) }, |state| {
            errors.push(error(state.action, &game.equilibrium(0.0)));
        });
        let reached = [1e-4, 1e-7, 1e-10].map(|level| errors.iter().position(|&error| error < level).unwrap() as f64);
        let ratio = (reached[2] - reached[1]) / (reached[1] - reached[0]);
        assert!((0.7..1.4).contains(&ratio), "{method:?} needs {reached:?}");
    }
}

#[test]
fn news_travels_one_link_an_iteration() {
    let far_cost = |shift: f64| {
        Costs(6, move |player: usize, x: &[f64]| (x[player] - if player == 5 { shift } else { 1.0 }).powi(2))
    };
    for method in [Method::GradientTracking, Method::PushPull] {
        let network = Some(Network::undirected(Topology::Path));
        let options = Options { network, step: Some(0.1), max_iterations: 8, ..Options::new(method) };
        let [one, other] = [1.0, 2.0].map(|shift| {
            let mut views = Vec::new();
            observe(&far_cost(shift), &options, |state| views.push(state.estimates[0].clone()));
            views
        });
        // The far agent moves in the first iteration, and is five links away.
        assert_eq!(one.iter().zip(&other).position(|(one, other)| one != other), Some(6), "{method:?}");
    }
}

#[test]
fn one_cluster_is_plain_distributed_optimisation() {
    /// Each agent wants the shared point near its own target, so the optimum is their mean, clipped to the box.
    struct Targets;
    impl Game for Targets {
        fn clusters(&self) -> Vec<Cluster> {
            vec![Cluster::new(5, 2)]
        }
        fn cost(&self, agent: Agent, x: &[f64]) -> f64 {
            (x[0] - agent.index as f64).powi(2) + (x[1] - 10.0 * agent.index as f64).powi(2)
        }
        fn project(&self, _: Agent, x: &mut [f64]) {
            x[1] = x[1].min(15.0);
        }
    }
    for method in gradient_methods().filter(|&method| method != Method::PushPullUnconstrained) {
        assert_reaches(&Targets, &Options::new(method), &[2.0, 15.0]);
    }
}

#[test]
fn multipliers_agree_on_the_price_of_a_shared_limit() {
    let free = Cournot::new(&[2, 1, 3, 1, 2]);
    let (toll, equilibrium) = (20.0, free.equilibrium(20.0));
    let game = Cournot { capacity: Some(equilibrium.iter().sum()), ..free };
    let asynchronous = Options { max_iterations: 200_000, ..Options::new(Method::AsyncGeno) };
    let hampered = Options { max_delay: 30, wake_rates: Some(vec![1.0, 5.0, 1.0, 0.5, 2.0]), ..asynchronous.clone() };
    for options in [Options::new(Method::Geno), asynchronous, hampered] {
        assert_reaches(&game, &options, &equilibrium);
        let mut history = Vec::new();
        observe(&game, &options, |state| history.push(state.multipliers.concat()));
        assert!(history.iter().any(|prices| (prices[0] - prices[2]).abs() > 0.5), "they should differ on the way");
        assert!(history[history.len() - 1].iter().all(|price| (price - toll).abs() < 1e-3), "{options:?}");
    }
}

#[test]
fn a_slack_limit_has_no_price() {
    let game = Cournot { capacity: Some(1e3), ..Cournot::new(&[2, 2]) };
    assert_eq!(assert_reaches(&game, &Options::new(Method::Geno), &game.equilibrium(0.0)).multipliers, [0.0]);
}

#[test]
fn players_wake_alone_at_their_rates_and_as_the_seed_says() {
    let game = Costs(2, |player: usize, x: &[f64]| (x[player] - 1.0).powi(2));
    let (wake_rates, step) = (Some(vec![1.0, 3.0]), Some(1e-4));
    let options = Options { wake_rates, step, max_iterations: 4000, ..Options::new(Method::AsyncGeno) };
    let (mut last, mut moves) = (vec![0.0; 2], [0, 0]);
    let report = observe(&game, &options, |state| {
        (0..2).for_each(|player| moves[player] += i32::from(state.action[player] != last[player]));
        last = state.action.to_vec();
    });
    assert!(moves[0] + moves[1] == 4000 && (900..1100).contains(&moves[0]), "{moves:?}");
    assert_eq!(solve(&game, &options).unwrap(), report);
    assert_ne!(solve(&game, &Options { seed: 1, ..options }).unwrap(), report);
}

#[test]
fn delays_reach_their_bound_and_never_pass_it() {
    // With a full step, the follower copies the value that it read; the leader counts upwards.
    let game = Costs(2, |player: usize, x: &[f64]| if player == 0 { -x[0] } else { (x[1] - x[0]).powi(2) / 2.0 });
    let (step, relaxation) = (Some(1.0), Some(1.0));
    let options = Options { step, relaxation, max_delay: 3, max_iterations: 2000, ..Options::new(Method::AsyncGeno) };
    let (mut leader, mut lags) = (0.0, std::collections::BTreeSet::new());
    observe(&game, &options, |state| {
        if state.action[0] == leader {
            lags.insert((leader - state.action[1]).round() as i32);
        }
        leader = state.action[0];
    });
    assert_eq!(Vec::from_iter(lags), [0, 1, 2, 3]);
}

#[test]
fn messages_are_counted_by_link() {
    // Two rings of three have 12 arcs, and three links of two arcs join them.
    let game = Cournot::new(&[3, 3]);
    for (method, each) in
        [(Method::GradientTracking, 18 + 12), (Method::PushPull, 12 + 6), (Method::GradientPlay, 12), (Method::Geno, 6)]
    {
        assert_eq!(solve(&game, &Options { max_iterations: 5, ..Options::new(method) }).unwrap().messages, 5 * each);
    }
}
