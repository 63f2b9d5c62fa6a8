//! Graphs, their weights, and the bounds on the step that follow from them.

use super::super::weights::Weights;
use super::*;

const SHAPES: [Topology; 6] =
    [Topology::Ring, Topology::Path, Topology::Star, Topology::Complete, Topology::Random, Topology::LeaderFollower];

fn on(method: Method, network: Network) -> Options {
    Options { network: Some(network), ..Options::new(method) }
}

fn edges(pairs: &[[usize; 4]]) -> Topology {
    let agent = |cluster, index| Agent { cluster, index };
    Topology::Edges(pairs.iter().map(|&[a, b, c, d]| (agent(a, b), agent(c, d))).collect())
}

#[test]
fn weights_are_stochastic_on_every_shape() {
    let layout = Layout::new(&Cournot::new(&[5, 1, 2, 3]).clusters());
    let sums_to_one = |sums: &[f64]| sums.iter().all(|sum| (sum - 1.0).abs() < 1e-12);
    for (topology, directed) in SHAPES.into_iter().flat_map(|shape| [(shape.clone(), false), (shape, true)]) {
        let graph = Network { topology, directed }.graph(&layout, 3).unwrap();
        let [doubly, rows, columns] = [Weights::doubly_stochastic, Weights::row_stochastic, Weights::column_stochastic]
            .map(|weights| weights(&graph).matrix(0..11));
        assert!(sums_to_one(rows.column_sum().as_slice()) && sums_to_one(columns.row_sum().as_slice()));
        assert!(directed || (doubly == doubly.transpose() && sums_to_one(doubly.row_sum().as_slice())));
        assert!([doubly, rows, columns].iter().all(|matrix| matrix.min() >= 0.0 && matrix.diagonal().min() > 0.0));
    }
}

#[test]
fn every_shape_leads_to_the_equilibrium() {
    let game = Cournot::new(&[5, 1, 2, 3]);
    let one_way = [Topology::Ring, Topology::Random, Topology::LeaderFollower];
    for method in [Method::GradientTracking, Method::PushPull, Method::Geno] {
        let directed = one_way.iter().filter(|_| method == Method::PushPull).cloned().map(Network::directed);
        for network in SHAPES.map(Network::undirected).into_iter().chain(directed) {
            assert_reaches(&game, &on(method, network), &game.equilibrium(0.0));
        }
    }
}

#[test]
fn a_random_graph_follows_its_seed_and_is_always_connected() {
    let layout = Layout::new(&Cournot::new(&[6, 4, 1]).clusters());
    let matrix = |seed| {
        let graph = Network::directed(Topology::Random).graph(&layout, seed).unwrap();
        assert!(graph.require_connected().is_ok() && graph.inside(&layout).is_ok());
        Weights::row_stochastic(&graph).matrix(0..11)
    };
    assert!((0..50).all(|seed| matrix(seed) == matrix(seed) && matrix(seed) != matrix(seed + 1)));
}

#[test]
fn only_leaders_talk_across_clusters() {
    let layout = Layout::new(&Cournot::new(&[4, 3, 3]).clusters());
    let graph = Network::undirected(Topology::LeaderFollower).graph(&layout, 0).unwrap();
    for (number, agent) in layout.agents.iter().enumerate() {
        let outside = graph.senders(number).filter(|&other| layout.agents[other].cluster != agent.cluster);
        assert_eq!(outside.count(), if agent.index == 0 { 2 } else { 0 });
    }
}

#[test]
fn a_graph_that_breaks_an_assumption_is_refused_with_the_reason() {
    let game = Cournot { most: Some(10.0), ..Cournot::new(&[3, 1]) };
    let apart = edges(&[[0, 0, 0, 1], [0, 1, 0, 2]]);
    let through_a_rival = edges(&[[0, 0, 0, 1], [0, 0, 1, 0], [1, 0, 0, 2]]);
    let cases = [
        (Method::GradientTracking, Network::directed(Topology::Ring), "needs an undirected graph"),
        (Method::OnePoint, Network::directed(Topology::Ring), "needs an undirected graph"),
        (Method::Geno, Network::directed(Topology::Path), "needs an undirected graph"),
        (
            Method::PushPull,
            Network::directed(Topology::Path),
            "from agent 1 of cluster 0 can reach agent 0 of cluster 0",
        ),
        (Method::GradientTracking, Network::undirected(apart.clone()), "can reach agent 0 of cluster 1"),
        (Method::AsyncGeno, Network::undirected(apart.clone()), "can reach agent 0 of cluster 1"),
        (Method::PushPull, Network::undirected(through_a_rival), "agent 2 of cluster 0 inside their own cluster"),
        (
            Method::Geno,
            Network::undirected(edges(&[[0, 0, 1, 1]])),
            "agent 1 of cluster 1, which the game does not have",
        ),
    ];
    for (method, network, reason) in cases {
        let message = refusal(&game, &on(method, network));
        assert!(message.contains(reason), "{message}");
    }
    let no_links_between = Options { max_iterations: 3, ..on(Method::OnePoint, Network::undirected(apart)) };
    assert!(solve(&game, &no_links_between).is_ok());
}

#[test]
fn the_bound_of_gradient_play_is_monotonicity_over_lipschitz_squared() {
    let game = Cournot::new(&[4, 3, 3]);
    let spectrum = game.jacobian().symmetric_eigenvalues();
    let bound = step_bound(&game, &Options::new(Method::GradientPlay)).unwrap().unwrap();
    assert!((bound * spectrum.max().powi(2) / spectrum.min() - 1.0).abs() < 1e-6);
}

#[test]
fn the_tracking_bounds_are_cautious_and_shrink_on_a_worse_graph() {
    let game = Cournot::new(&[4, 3, 3]);
    for method in TRACKING {
        let [good, poor] = [Topology::Complete, Topology::Path].map(|shape| on(method, Network::undirected(shape)));
        let [wide, narrow] = [&good, &poor].map(|options| step_bound(&game, options).unwrap().unwrap());
        assert!(
            0.0 < narrow && narrow < wide && wide < solve(&game, &good).unwrap().step,
            "{method:?} {narrow} {wide}"
        );
    }
}

#[test]
fn the_bound_for_two_lone_agents_matches_the_papers_matrix() {
    // Here N = 2, μ = L = 2 and σ = 0, and the bound is half the step at which matrix (19) becomes unstable.
    let game = Costs(2, |player: usize, x: &[f64]| (x[player] - 1.0).powi(2));
    let step = 2.0 * step_bound(&game, &Options::new(Method::GradientTracking)).unwrap().unwrap();
    let cross = 4.0 * step * step / 2.0_f64.sqrt() + 2.0 * step;
    let matrix = nalgebra::Matrix2::new(2.0 * step * step - 2.0 * step + 1.0, cross, cross, 4.0 * step * step);
    assert!(step > 0.1 && (matrix.symmetric_eigenvalues().max() - 1.0).abs() < 1e-6);
}

#[test]
fn there_is_no_bound_without_strong_monotonicity() {
    let game = Costs(2, |_, x: &[f64]| (x[0] + x[1] - 1.0).powi(2));
    assert_eq!(step_bound(&game, &Options::new(Method::GradientTracking)), Ok(None));
}
