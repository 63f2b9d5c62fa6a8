//! What every method's outcome must hold.

use super::*;
use crate::learning::tests::{Companies, polynomial, problem, size};
use crate::model::{Schedule, relative_distance, totals};

#[test]
fn an_outcome_has_the_slope_of_the_price_under_any_method_and_conduct() {
    let problem = problem(1);
    let market = polynomial(&problem, &[1.0, 0.5, 0.1]);
    let (exact, learnt) = (MethodName::Exact, MethodName::PriceModel);
    let nash = [exact, learnt, MethodName::PriceSignal, MethodName::Payoff, MethodName::GradientPlay];
    let others = [exact, learnt].map(|name| [(name, Conduct::PriceTaking), (name, Conduct::Cooperative)]);
    for (name, conduct) in nash.map(|name| (name, Conduct::Nash)).into_iter().chain(others.concat()) {
        let settings = Settings { name, conduct, ..Settings::default() };
        let outcome = match name.asks_prices() {
            true => {
                Companies::new(&problem, problem.microgrids.len(), &settings).play(&problem, |bids| market.quote(bids))
            }
            false => solve(&problem, &market, &settings).unwrap(),
        };
        let slope = |total: f64| (0.5 + 0.2 * total / size(&problem)) / size(&problem);
        let truth = totals(&Schedule::purchases(&outcome.schedules)).into_iter().map(slope).collect();
        let error = relative_distance(&outcome.slopes, &vec![truth; outcome.slopes.len()]);
        assert!(error < 1e-2 && outcome.slopes.len() == problem.microgrids.len(), "{name}, {conduct:?}: {error}");
    }
}

#[test]
fn a_method_that_asks_for_prices_may_send_as_many_probes_as_hello_says() {
    let of = |name, max_rounds| Settings { name, max_rounds, ..Settings::default() }.probe_budget();
    assert_eq!(
        [MethodName::Payoff, MethodName::PriceModel, MethodName::Exact].map(|name| of(name, None)),
        [200, 50, 50]
    );
    assert_eq!([MethodName::Payoff, MethodName::Exact, MethodName::Geno].map(|name| of(name, Some(7))), [7, 7, 50]);
}
