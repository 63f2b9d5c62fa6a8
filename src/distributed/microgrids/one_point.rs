//! `one-point` between microgrids: it hands out purchases and is handed prices, and holds no market.
//!
//! An agent gets only the value of its own cost. The last round asks for the prices of the plan that is dispatched.

use std::sync::Arc;

use super::fleet::{Fleet, Fleets, Projectors};
use super::safety_ball::safety_ball;
use super::tuning::Scaling;
use crate::dispatch::SolveError;
use crate::distributed::algorithms::{Agent, Learners};
use crate::equilibrium::{MethodError, Outcome, Verdict, judge};
use crate::learning::{Answer, ZeroOrder};
use crate::model::{Market, PerMicrogrid, Problem, Schedule, totals};

/// How much of its weight an old quote keeps at each round, in the line from which the Nash gap is estimated.
const RETENTION: f64 = 0.99;

pub struct OnePoint {
    problem: Arc<Problem>,
    fleets: Fleets,
    /// The power that one unit of each variable stands for.
    units: Vec<f64>,
    projectors: Projectors,
    learners: Learners,
    /// Whether no microgrid has any choice.
    forced: bool,
    /// The points of the probe that is out, and whether they are the final plan.
    asked: Vec<Vec<f64>>,
    closing: bool,
    /// The last probe's purchases and prices.
    quoted: Option<(PerMicrogrid, PerMicrogrid)>,
    trends: Vec<Trend>,
}

impl OnePoint {
    pub fn new(problem: Arc<Problem>, algorithm: super::Algorithm) -> Result<Self, MethodError> {
        let fleets = Fleets::new(&problem, false);
        let options = super::options(&problem, &fleets, algorithm)?;
        if algorithm.iterations == 0 {
            let message = "one-point keeps nothing between horizons, so it needs at least one round".into();
            return Err(MethodError::Unsuited { field: "method.max_rounds".into(), message });
        }
        let scaling = algorithm.tuning.scaling.unwrap_or_default();
        let units: Vec<Vec<f64>> = fleets.each.iter().map(|fleet| units_of(fleet, scaling)).collect();
        let free_purchase = vec![0.0; problem.horizon.slots];
        let weights = |units: &Vec<f64>| units.iter().map(|unit| unit.powi(-2)).chain(free_purchase.clone()).collect();
        let mut projectors = Projectors::new(&problem, &units.iter().map(weights).collect::<Vec<_>>());

        let (mut spheres, mut start) = (Vec::new(), Vec::new());
        for (h, (grid, fleet)) in problem.microgrids.iter().zip(&fleets.each).enumerate() {
            let projector = projectors.of(Agent { cluster: h, index: 0 });
            spheres.push(safety_ball(grid, fleet, &units[h], projector)?);
            let mut idle = fleet.idle();
            projector.project(&mut idle)?;
            start.extend(idle.iter().zip(&units[h]).map(|(power, unit)| power / unit));
        }
        let forced = fleets.each.iter().flat_map(Fleet::bounds).all(|(low, high)| low == high);
        Ok(Self {
            forced,
            learners: Learners::new(fleets.layout.clone(), spheres, start, &options)?,
            units: units.concat(),
            trends: vec![Trend::default(); problem.horizon.slots],
            asked: Vec::new(),
            closing: false,
            quoted: None,
            problem,
            fleets,
            projectors,
        })
    }

    fn points(&self, action: &[f64]) -> Vec<Vec<f64>> {
        let point = |(h, fleet): (usize, &Fleet)| {
            let own = self.fleets.layout.variables(h);
            point_of(fleet, &action[own.clone()], &self.units[own])
        };
        self.fleets.each.iter().enumerate().map(point).collect()
    }

    fn plan(&self) -> Result<Vec<Schedule>, SolveError> {
        self.fleets.schedules(&self.problem, self.points(self.learners.action()))
    }

    /// The purchases of the probe that is out.
    fn asked_purchases(&self) -> PerMicrogrid {
        self.asked.iter().map(|point| point[point.len() - self.problem.horizon.slots..].to_vec()).collect()
    }

    fn learn(&mut self, prices: &[Vec<f64>]) -> Result<(), SolveError> {
        let Self { fleets, units, projectors, asked, .. } = self;
        let cost =
            |agent: Agent| fleets.each[agent.cluster].cost(agent.index, &asked[agent.cluster], &prices[agent.cluster]);
        let mut verdict = Ok(());
        let project = |agent: Agent, variables: &mut [f64]| {
            let units = &units[fleets.layout.variables(agent.cluster)];
            let mut point = point_of(&fleets.each[agent.cluster], variables, units);
            if let Err(failure) = projectors.of(agent).project(&mut point) {
                verdict = Err(failure);
            }
            variables.iter_mut().zip(point.iter().zip(units)).for_each(|(value, (power, unit))| *value = power / unit);
        };
        self.learners.hear(cost, project, 1.0);
        verdict
    }
}

impl ZeroOrder for OnePoint {
    fn propose(&mut self, rounds_left: usize) -> Result<Option<PerMicrogrid>, MethodError> {
        if self.closing {
            return Ok(None);
        }
        self.closing = self.forced || rounds_left <= self.learners.rounds_to_go();
        self.asked =
            if self.closing { Schedule::purchases(&self.plan()?) } else { self.points(&self.learners.query()) };
        Ok(Some(self.asked_purchases()))
    }

    fn observe(&mut self, Answer { prices, .. }: &Answer) -> Result<(), MethodError> {
        let purchases = self.asked_purchases();
        for ((trend, total), price) in self.trends.iter_mut().zip(totals(&purchases)).zip(totals(prices)) {
            trend.add(total, price / prices.len() as f64);
        }
        self.quoted = Some((purchases, prices.to_vec()));
        if !self.closing {
            self.learn(prices)?;
        }
        Ok(())
    }

    fn conclude(&self) -> Result<Outcome, MethodError> {
        let schedules = self.plan()?;
        let purchases = Schedule::purchases(&schedules);
        let unquoted = (purchases.clone(), vec![vec![0.0; self.trends.len()]; purchases.len()]);
        let (quoted_at, quotes) = self.quoted.clone().unwrap_or(unquoted);
        let (planned, quoted_at) = (totals(&purchases), totals(&quoted_at));
        let slopes: Vec<f64> = self.trends.iter().map(Trend::slope).collect();
        let carried =
            |quotes: Vec<f64>| (0..quotes.len()).map(|t| quotes[t] + slopes[t] * (planned[t] - quoted_at[t])).collect();
        let prices: PerMicrogrid = quotes.into_iter().map(carried).collect();

        let mean_price = totals(&prices).into_iter().map(|sum| sum / prices.len() as f64);
        let intercepts = mean_price.enumerate().map(|(t, price)| price - slopes[t] * planned[t]).collect();
        let warning = "one-point cannot tell how far it is from the equilibrium, and needs very many rounds to come \
                       near; payoff also sees only its own bills, and needs about 50";
        let verdict = Verdict::doubted_for((!self.forced).then(|| warning.into()));
        Ok(Outcome {
            prices,
            ..judge(&self.problem, &Market::polynomial(vec![intercepts, slopes]), schedules, verdict)?
        })
    }

    fn neighbour_messages(&self) -> u64 {
        self.learners.messages()
    }
}

/// No curvature is known without the market, so each variable is scaled by its range.
fn units_of(fleet: &Fleet, scaling: Scaling) -> Vec<f64> {
    let widest = fleet.bounds().map(|(low, high)| high - low).fold(0.0, f64::max);
    let unit = |(low, high): (f64, f64)| f64::max(high - low, 1e-3 * widest);
    fleet.bounds().map(|bounds| if scaling == Scaling::None || widest == 0.0 { 1.0 } else { unit(bounds) }).collect()
}

fn point_of(fleet: &Fleet, variables: &[f64], units: &[f64]) -> Vec<f64> {
    fleet.balanced(variables.iter().zip(units).map(|(value, unit)| value * unit).collect())
}

/// A line through one slot's recent quotes. It serves the report alone: no agent sees it.
#[derive(Clone, Copy, Default)]
struct Trend {
    weight: f64,
    total: f64,
    price: f64,
    variance: f64,
    covariance: f64,
}

impl Trend {
    fn add(&mut self, total: f64, price: f64) {
        self.weight = RETENTION * self.weight + 1.0;
        let shift = total - self.total;
        self.total += shift / self.weight;
        self.price += (price - self.price) / self.weight;
        self.variance = RETENTION * self.variance + shift * (total - self.total);
        self.covariance = RETENTION * self.covariance + shift * (price - self.price);
    }

    /// Zero where the totals differ by little more than rounding.
    fn slope(&self) -> f64 {
        if self.variance > 1e-16 * self.total * self.total { (self.covariance / self.variance).max(0.0) } else { 0.0 }
    }
}
