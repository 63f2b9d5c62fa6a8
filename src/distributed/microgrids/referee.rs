//! How far an iterate's purchases are from the equilibrium, without knowing the equilibrium.
//!
//! Each microgrid answers the iterate's prices as well as it can. The answers `q` are an exact equilibrium of a game
//! whose marginal bills are off by a known `r`, and a price with slope `s` then puts the true one within
//! `‖r/√s‖ / min √s` of `q`. The distance from the iterate to `q` is added. Under shared limits the answers are
//! found together, within all limits. The result only decides when to stop; it never moves an iterate.

use super::known_market::KnownMarket;
use crate::dispatch::{LinearGame, Responder, SolveError, Solver};
use crate::distributed::algorithms::Progress;
use crate::equilibrium::nash_gap;
use crate::model::vector::{distance, norm};
use crate::model::{Local, PerMicrogrid, Schedule, totals};

/// Purchases of nothing have no relative error, so they count as at least this share of the demand.
const SMALLEST_SIZE: f64 = 1e-6;
/// A Nash gap below this may be the solver's rounding.
const SMALLEST_GAP: f64 = 1e-7;

pub struct Referee<'a> {
    game: &'a KnownMarket<'a>,
    responders: Vec<Responder>,
    /// Present under shared limits.
    joint: Option<Solver>,
    tolerance: f64,
    least_size: f64,
}

impl<'a> Referee<'a> {
    pub fn new(game: &'a KnownMarket<'a>, tolerance: f64) -> Self {
        let grids = &game.problem.microgrids;
        let demands: Vec<f64> = grids.iter().map(|grid| norm(&grid.demand)).collect();
        Self {
            game,
            responders: grids.iter().map(|grid| Responder::new(grid, game.problem.horizon)).collect(),
            joint: (!game.problem.network.limits.is_empty()).then(|| Solver::new(game.problem)),
            tolerance,
            least_size: (SMALLEST_SIZE * norm(&demands)).max(f64::MIN_POSITIVE),
        }
    }

    /// Where the solver fails, nothing is claimed.
    pub fn error(&mut self, progress: &Progress) -> f64 {
        self.estimate(progress).unwrap_or(f64::INFINITY)
    }

    fn estimate(&mut self, progress: &Progress) -> Result<f64, SolveError> {
        let game = self.game;
        let purchases = game.purchases(progress.action);
        let answers = self.answers(&purchases)?;
        let beyond = self.beyond(&purchases, &answers);
        let error = |purchases: Vec<f64>| {
            (distance(&purchases, &answers.concat()) + beyond) / norm(&purchases).max(self.least_size)
        };
        let of_iterate = error(purchases.concat());
        if of_iterate > self.tolerance {
            return Ok(of_iterate);
        }
        // What counts is what would be dispatched. Its gap also shows devices that have not settled behind settled
        // purchases, and large deviations that pay in a market that is not convex.
        let schedules = game.schedules(progress.action)?;
        let gap = nash_gap(game.problem, game.market, &schedules)?;
        Ok(error(Schedule::purchases(&schedules).concat()).max(if gap > SMALLEST_GAP { gap } else { 0.0 }))
    }

    /// The price and its slope by slot, and the slope that is reckoned with.
    fn quotes(&self, purchases: &[Vec<f64>]) -> Vec<Quote> {
        let quote = |(slot, total)| {
            let Local { price, slope, .. } = self.game.market.at(slot, total);
            Quote { price, slope, firm_slope: slope.max(self.game.flat_slope) }
        };
        totals(purchases).into_iter().enumerate().map(quote).collect()
    }

    fn answers(&mut self, purchases: &[Vec<f64>]) -> Result<PerMicrogrid, SolveError> {
        let quotes = self.quotes(purchases);
        let slopes: Vec<f64> = quotes.iter().map(|quote| quote.firm_slope).collect();
        if let Some(solver) = &mut self.joint {
            let price = |own: &Vec<f64>| quotes.iter().zip(own).map(|(quote, &own)| quote.extended(own, 0.0)).collect();
            let game = LinearGame {
                price: purchases.iter().map(price).collect(),
                total_slope: vec![0.0; slopes.len()],
                own_slope: vec![slopes; purchases.len()],
                coupling: Default::default(),
            };
            return Ok(Schedule::purchases(&solver.solve(&game)?.schedules));
        }
        let answer = |(responder, own): (&mut Responder, &Vec<f64>)| {
            let prices: Vec<f64> = (0..own.len()).map(|t| quotes[t].extended(own[t], 0.0)).collect();
            Ok(responder.respond(&prices, &slopes, None)?.purchase)
        };
        self.responders.iter_mut().zip(purchases).map(answer).collect()
    }

    /// The most by which the equilibrium can lie beyond the answers.
    fn beyond(&self, purchases: &[Vec<f64>], answers: &[Vec<f64>]) -> f64 {
        let (assumed, actual) = (self.quotes(purchases), self.quotes(answers));
        let miss = |t: usize, own: f64, answer: f64| {
            (actual[t].marginal(answer) - assumed[t].extended(own, answer)) / assumed[t].firm_slope.sqrt()
        };
        let misses: Vec<f64> = (purchases.iter().zip(answers))
            .flat_map(|(own, answer)| (0..own.len()).map(move |t| miss(t, own[t], answer[t])))
            .collect();
        norm(&misses) / assumed.iter().map(|quote| quote.firm_slope).fold(f64::INFINITY, f64::min).sqrt()
    }
}

struct Quote {
    price: f64,
    slope: f64,
    firm_slope: f64,
}

impl Quote {
    /// What one more unit costs a microgrid that buys `own`.
    fn marginal(&self, own: f64) -> f64 {
        self.price + self.slope * own
    }

    /// That marginal bill, carried on to the purchase `other`.
    fn extended(&self, own: f64, other: f64) -> f64 {
        self.marginal(own) + self.firm_slope * (other - own)
    }
}
