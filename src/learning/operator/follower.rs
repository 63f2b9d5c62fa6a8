//! A company that knows its bills, and plans anew for each toll until the operator is content. Steps use it for their slot.

use std::sync::Arc;

use super::toll::{NetworkStatus, Toll};
use crate::dispatch::{LinearGame, Solver};
use crate::equilibrium::{MethodError, Outcome, Verdict};
use crate::learning::{Answer, ZeroOrder};
use crate::model::{PerMicrogrid, Problem, Schedule};

pub struct Follower {
    problem: Arc<Problem>,
    game: LinearGame,
    schedules: Vec<Schedule>,
    /// The latest, after the first round.
    toll: Option<Toll>,
}

impl Follower {
    pub fn new(problem: Arc<Problem>, game: LinearGame) -> Result<Self, MethodError> {
        Ok(Self { schedules: solve(&problem, &game)?, problem, game, toll: None })
    }

    fn status(&self) -> NetworkStatus {
        self.toll.as_ref().map_or(NetworkStatus::Open, |toll| toll.status)
    }
}

fn solve(problem: &Problem, game: &LinearGame) -> Result<Vec<Schedule>, MethodError> {
    Ok(Solver::new(problem).choosing_jointly().solve(game)?.schedules)
}

impl ZeroOrder for Follower {
    fn propose(&mut self, _: usize) -> Result<Option<PerMicrogrid>, MethodError> {
        if let Some(toll) = self.toll.as_ref().filter(|toll| toll.status == NetworkStatus::Open) {
            let mut game = self.game.clone();
            for (h, schedule) in self.schedules.iter().enumerate() {
                for (t, (weight, purchase)) in toll.weight.iter().zip(&schedule.purchase).enumerate() {
                    game.price[h][t] += toll.price[h][t] - weight * purchase;
                    game.own_slope[h][t] += weight;
                }
            }
            self.schedules = solve(&self.problem, &game)?;
        }
        Ok((self.status() != NetworkStatus::Settled).then(|| Schedule::purchases(&self.schedules)))
    }

    fn observe(&mut self, answer: &Answer) -> Result<(), MethodError> {
        let free = || Toll { status: NetworkStatus::Settled, ..Toll::none(&self.problem) };
        self.toll = Some(answer.toll.clone().unwrap_or_else(free));
        Ok(())
    }

    fn plan(&self) -> Option<Vec<Schedule>> {
        (self.status() == NetworkStatus::Open).then(|| self.schedules.clone())
    }

    fn conclude(&self) -> Result<Outcome, MethodError> {
        let unknown = (self.problem.zeros(), self.problem.zeros());
        Ok(Outcome::new(&self.problem, self.schedules.clone(), unknown, Verdict::default()))
    }
}
