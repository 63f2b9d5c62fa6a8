//! Markets whose prices are the gradient of a convex cost, judged by Clarabel and by scanning for deviations.

use super::markets::{cubic, kinked, linear, losses, merit_order, nodal, scanned_gap};
use super::*;
use crate::dispatch::tests::oracle::{Program, Verdict};
use crate::methods::MethodError;

/// Once `factors·p` passes `limit`, the system pays `step·excess + slope/2·excess²` more.
#[derive(Clone)]
struct Line {
    factors: Vec<f64>,
    limit: f64,
    step: f64,
    slope: f64,
}

#[derive(Clone)]
struct Network {
    lines: Vec<Line>,
    /// Of the background load.
    shift: f64,
}

impl Network {
    /// A base offer, a dearer one, and two lines, of which the second is relieved by the first microgrid's purchase.
    fn new(microgrids: usize, step: f64, slope: f64) -> Self {
        let line = |factor: fn(usize) -> f64, limit: f64| Line {
            factors: (0..microgrids).map(factor).collect(),
            limit,
            step,
            slope,
        };
        let base = Line { step: 0.5, slope: slope / 20.0, ..line(|_| 1.0, -2.0) };
        let lines =
            [line(|_| 1.0, 0.8), line(|h| [1.0, 0.6, 0.1][h % 3], 0.55), line(|h| [-0.4, 0.3, 1.0][h % 3], 0.3)];
        Self { lines: [base].into_iter().chain(lines).collect(), shift: 0.0 }
    }

    fn limit(&self, line: &Line, slot: usize) -> f64 {
        line.limit - 0.05 * (slot as f64).sin() - self.shift
    }

    fn excess(&self, line: &Line, purchases: &[Vec<f64>], slot: usize) -> f64 {
        let flow: f64 = line.factors.iter().zip(purchases).map(|(factor, row)| factor * row[slot]).sum();
        (flow - self.limit(line, slot)).max(0.0)
    }

    fn prices(&self, purchases: &[Vec<f64>]) -> PerMicrogrid {
        let price = |h: usize, t: usize| {
            let shadow = |line: &Line| {
                Some(self.excess(line, purchases, t))
                    .filter(|&by| by > 0.0)
                    .map_or(0.0, |by| line.step + line.slope * by)
            };
            self.lines.iter().map(|line| line.factors[h] * shadow(line)).sum()
        };
        (0..purchases.len()).map(|h| (0..purchases[h].len()).map(|t| price(h, t)).collect()).collect()
    }

    fn costs(&self, purchases: &[Vec<f64>]) -> Vec<f64> {
        let cost = |line: &Line, excess: f64| excess * (line.step + line.slope / 2.0 * excess);
        let of_slot = |t| self.lines.iter().map(|line| cost(line, self.excess(line, purchases, t))).sum();
        (0..purchases[0].len()).map(of_slot).collect()
    }

    fn with_costs(&self, purchases: &[Vec<f64>]) -> Answer {
        Answer { system_cost: Some(self.costs(purchases)), ..self.prices(purchases).into() }
    }

    /// What all together spend beyond the least possible, over the microgrids' costs.
    fn waste(&self, problem: &Problem, outcome: &Outcome) -> f64 {
        let mut program = Program::default();
        let bought: Vec<_> = problem.microgrids.iter().map(|grid| program.microgrid(grid).pop().unwrap()).collect();
        for (t, line) in (0..problem.horizon.slots).flat_map(|t| self.lines.iter().map(move |line| (t, line))) {
            let excess = program.variable((0.0, f64::INFINITY), line.slope, line.step);
            let flow = bought.iter().zip(&line.factors).map(|(row, &factor)| (row[t], factor));
            program.within(flow.chain([(excess, -1.0)]).collect(), f64::NEG_INFINITY, self.limit(line, t));
        }
        let Verdict::Solved { objective, .. } = program.solve() else { panic!("Clarabel failed") };
        let costs = |prices: &PerMicrogrid| -> f64 {
            let players = problem.microgrids.iter().zip(&outcome.schedules).zip(prices);
            players.map(|((grid, plan), prices)| grid.cost(plan, prices, 1.0)).sum()
        };
        let (free, purchases) =
            (vec![vec![0.0; problem.horizon.slots]; bought.len()], Schedule::purchases(&outcome.schedules));
        (costs(&free) + self.costs(&purchases).iter().sum::<f64>() - objective) / costs(&outcome.prices)
    }

    #[track_caller]
    fn assert_true_prices(&self, outcome: &Outcome) {
        assert_eq!(outcome.prices, self.prices(&Schedule::purchases(&outcome.schedules)), "{:?}", outcome.warnings);
    }
}

fn under(conduct: Conduct, budget: usize) -> Run {
    Run { conduct, ..Run::with_budget(budget) }
}

fn summary(outcome: &Outcome) -> String {
    format!("{:?} after {}, gap {:e}, {:?}", outcome.status, outcome.rounds, outcome.nash_gap, outcome.warnings)
}

#[test]
fn price_takers_reach_the_least_cost_and_sooner_with_the_systems_cost() {
    for (seed, (step, slope)) in [(0.4, 0.0), (0.0, 4.0), (0.3, 1.0)].into_iter().enumerate() {
        let (problem, network) = (district(seed as u64, 3, 6), Network::new(3, step, slope));
        let bare = under(Conduct::PriceTaking, 50).plan(&problem, |p| network.prices(p));
        let told = under(Conduct::PriceTaking, 50).plan(&problem, |p| network.with_costs(p));
        for outcome in [&bare, &told] {
            let waste = network.waste(&problem, outcome);
            assert_eq!(outcome.status, Status::Converged, "{}", summary(outcome));
            assert!(waste <= outcome.nash_gap + 1e-8 && outcome.nash_gap <= 1e-4, "{waste:e}, {}", summary(outcome));
            network.assert_true_prices(outcome);
        }
        // The heights place steps. A kink shows in the prices alone.
        assert!(step == 0.0 || told.rounds < bare.rounds, "{seed}: {} against {}", told.rounds, bare.rounds);
    }
}

#[test]
fn the_systems_cost_takes_no_more_rounds_where_it_bends_everywhere() {
    let mut network = Network::new(3, 0.0, 4.0);
    network.lines[0].slope = 0.3;
    let rounds = |seed: u64| {
        let problem = district(seed, 3, 6);
        let told = under(Conduct::PriceTaking, 50).plan(&problem, |p| network.with_costs(p));
        assert!(told.status == Status::Converged && network.waste(&problem, &told) <= 1e-4, "{}", summary(&told));
        (told.rounds, under(Conduct::PriceTaking, 50).plan(&problem, |p| network.prices(p)).rounds)
    };
    let (told, bare): (Vec<usize>, Vec<usize>) = (0..4).map(rounds).unzip();
    assert!(told.iter().sum::<usize>() <= bare.iter().sum(), "{told:?} against {bare:?}");
}

#[test]
fn a_short_budget_still_gives_true_prices() {
    let (problem, network) = (district(1, 3, 6), Network::new(3, 0.4, 0.0));
    for conduct in [Conduct::Nash, Conduct::PriceTaking, Conduct::Cooperative] {
        for budget in [3, 4, 7, 11] {
            network.assert_true_prices(&under(conduct, budget).plan(&problem, |p| network.prices(p)));
        }
    }
}

#[test]
fn price_takers_on_a_step_pay_its_lower_price() {
    // The engine's marginal cost passes 0.5 and 0.9 well to either side of the step.
    let mut problem = crate::dispatch::tests::fixtures::lone(&[1.0]);
    problem.add(crate::dispatch::tests::fixtures::generator(1.0, 0.7));
    let market = Market::curve(vec![(0.0, 0.5), (0.6, 0.5), (0.6 + 1e-12, 0.9), (2.0, 0.9)]);
    let outcome = under(Conduct::PriceTaking, 50).plan(&problem, |p| market.quote(p));
    assert_eq!((outcome.status, outcome.prices[0][0]), (Status::Converged, 0.5), "{}", summary(&outcome));
    assert!(error(&outcome, &[vec![0.6]]) < 1e-3);
}

#[test]
fn an_equilibrium_on_the_kinks_of_congested_lines_is_found() {
    for seed in 0..3 {
        let (problem, network) = (district(seed, 3, 6), Network::new(3, 0.0, 2.0));
        let outcome = learn(&problem, |p| network.prices(p));
        let gap = scanned_gap(&problem, &outcome.schedules, |p| network.prices(p));
        assert!(outcome.status == Status::Converged && gap <= 1e-4, "seed {seed}: {gap:e}, {}", summary(&outcome));
        network.assert_true_prices(&outcome);
    }
}

#[test]
fn under_steps_the_gap_is_owned_up_to_in_one_warning() {
    let mut without_equilibrium = 0;
    for seed in 0..4 {
        let (problem, network) = (district(seed, 3, 6), Network::new(3, 0.4, 0.0));
        let outcome = learn(&problem, |p| network.prices(p));
        let gap = scanned_gap(&problem, &outcome.schedules, |p| network.prices(p));
        assert!(gap <= 1e-4 + 1.5 * outcome.nash_gap, "seed {seed}: {gap:e}, {}", summary(&outcome));
        assert_eq!(outcome.warnings.len(), usize::from(outcome.status != Status::Converged), "{}", summary(&outcome));
        network.assert_true_prices(&outcome);
        without_equilibrium += outcome.warnings.iter().filter(|warning| warning.starts_with("no equilibrium")).count();
    }
    assert!(without_equilibrium > 0);
}

#[test]
fn a_cartel_pays_less_than_rivals_or_price_takers() {
    let (problem, network) = (district(2, 3, 6), Network::new(3, 0.3, 1.0));
    let [cartel, rivals, takers] = [Conduct::Cooperative, Conduct::Nash, Conduct::PriceTaking].map(|conduct| {
        let outcome = under(conduct, 50).plan(&problem, |p| network.prices(p));
        let players = problem.microgrids.iter().zip(&outcome.schedules).zip(&outcome.prices);
        players.map(|((grid, plan), prices)| grid.cost(plan, prices, 1.0)).sum::<f64>()
    });
    assert!(cartel < rivals.min(takers), "{cartel} {rivals} {takers}");
}

/// The second line may not be overloaded at all.
fn refusing(network: &Network, purchases: &[Vec<f64>]) -> Answer {
    let refused = (0..purchases[0].len()).filter(|&t| network.excess(&network.lines[2], purchases, t) > 0.0);
    Answer { refused: refused.collect(), ..network.prices(purchases).into() }
}

#[test]
fn the_dispatch_avoids_what_the_network_refuses() {
    let (problem, mut network) = (district(3, 3, 6), Network::new(3, 0.1, 0.0));
    network.lines[2].step = 50.0;
    for conduct in [Conduct::PriceTaking, Conduct::Nash] {
        let outcome = under(conduct, 50).plan(&problem, |p| refusing(&network, p));
        assert_eq!(refusing(&network, &Schedule::purchases(&outcome.schedules)).refused, [0; 0]);
        network.assert_true_prices(&outcome);
        let waste = network.waste(&problem, &outcome);
        assert!(conduct == Conduct::Nash || waste < 1e-3, "{waste:e}, {}", summary(&outcome));
    }
}

#[test]
fn one_failed_solve_cuts_nothing_off() {
    let (problem, network) = (district(0, 3, 6), Network::new(3, 0.4, 0.0));
    let mut round = 0;
    let outcome = under(Conduct::PriceTaking, 50).plan(&problem, |p| {
        round += 1;
        Answer { refused: if round == 2 { (0..6).collect() } else { Vec::new() }, ..network.prices(p).into() }
    });
    assert!(network.waste(&problem, &outcome) <= 1e-4, "{}", summary(&outcome));
}

#[test]
fn a_slot_that_never_gets_a_price_is_named() {
    for conduct in [Conduct::PriceTaking, Conduct::Nash] {
        let settings = Settings { conduct, ..Settings::default() };
        let mut negotiation =
            negotiate(district(0, 2, 4).into(), &settings, Clock::default(), &Memory::default()).unwrap();
        let mut step = negotiation.begin();
        while let Ok(Step::Probe { purchases, .. }) = step {
            step = negotiation.answer(&Answer { refused: vec![2], ..linear(4).quote(&purchases).into() });
        }
        assert!(
            matches!(&step, Err(error @ MethodError::Solve(_)) if error.to_string().contains("slot 2")),
            "{step:?}"
        );
    }
}

/// `market`, and a cost of `ramp/2·(P[t] − P[t−1])²` for changes of the total.
fn ramping(market: &Market, ramp: f64, purchases: &[Vec<f64>]) -> PerMicrogrid {
    let (total, mut prices) = (crate::model::totals(purchases), market.quote(purchases));
    for (row, t) in (0..prices.len()).flat_map(|row| (1..total.len()).map(move |t| (row, t))) {
        prices[row][t] += ramp * (total[t] - total[t - 1]);
        prices[row][t - 1] -= ramp * (total[t] - total[t - 1]);
    }
    prices
}

#[test]
fn prices_that_depend_on_other_slots_are_found_out() {
    let problem = district(0, 3, 6);
    for (market, ramp) in [(linear(6), 0.3), (linear(6), 0.02), (kinked(), 0.3), (merit_order(), 0.3)] {
        let outcome = learn(&problem, |p| ramping(&market, ramp, p));
        assert!(
            outcome.status != Status::Converged && outcome.warnings[0].contains("other slots"),
            "{}",
            summary(&outcome)
        );
        assert_eq!(outcome.prices, ramping(&market, ramp, &Schedule::purchases(&outcome.schedules)));
    }
}

#[test]
fn price_takers_allow_for_other_slots() {
    let (problem, market) = (district(0, 3, 6), linear(6));
    let mut program = Program::default();
    let bought: Vec<_> = problem.microgrids.iter().map(|grid| program.microgrid(grid).pop().unwrap()).collect();
    let mut totals = Vec::new();
    for t in 0..6 {
        totals.push(program.variable((-9.0, 9.0), 0.6, market.price(t, 0.0)));
        program.within(bought.iter().map(|row| (row[t], 1.0)).chain([(totals[t], -1.0)]).collect(), 0.0, 0.0);
        if t > 0 {
            let change = program.variable((-9.0, 9.0), 0.3, 0.0);
            program.within(vec![(totals[t], 1.0), (totals[t - 1], -1.0), (change, -1.0)], 0.0, 0.0);
        }
    }
    let Verdict::Solved { values, .. } = program.solve() else { panic!("Clarabel failed") };
    let outcome = under(Conduct::PriceTaking, 50).plan(&problem, |p| ramping(&market, 0.3, p));
    let error = error(&outcome, &crate::dispatch::tests::oracle::pick(&values, &bought));
    assert!(outcome.status == Status::Converged && error < 2e-2, "{error:e}, {}", summary(&outcome));
}

#[test]
fn a_later_day_starts_from_the_steps_of_the_last() {
    let (problem, mut network, mut run) =
        (district(0, 3, 6), Network::new(3, 0.4, 0.0), under(Conduct::PriceTaking, 50));
    let rounds = [0.0, 0.01, -0.01, 0.2].map(|shift| {
        network.shift = shift;
        let outcome = run.plan(&problem, |p| network.prices(p));
        assert!(
            outcome.status == Status::Converged && network.waste(&problem, &outcome) <= 1e-4,
            "{}",
            summary(&outcome)
        );
        outcome.rounds
    });
    assert!(rounds[1].max(rounds[2]) < rounds[0], "{rounds:?}");
}

#[test]
fn smooth_markets_are_learnt_under_every_conduct() {
    let problem = district(1, 4, 12);
    for conduct in [Conduct::PriceTaking, Conduct::Cooperative] {
        for (market, rounds) in [(linear(12), 4), (cubic(12), 7)] {
            let truth = Schedule::purchases(&exact::solve(&problem, &market, conduct).unwrap().schedules);
            assert_converged(&under(conduct, 50).plan(&problem, |p| market.quote(p)), &truth, rounds);
        }
        let market = linear(12);
        let outcome = under(conduct, 50).plan(&problem, nodal(&market, &equilibrium(&problem, &market), losses));
        assert!(outcome.status == Status::Converged && outcome.rounds <= 10, "{conduct:?}: {}", summary(&outcome));
    }
}
