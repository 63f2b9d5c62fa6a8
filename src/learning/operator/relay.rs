//! Microgrids in other daemons, as their operator sees them: each answer brings their next bids.

use std::sync::Arc;

use crate::equilibrium::{MethodError, Outcome, Verdict};
use crate::learning::{Answer, ZeroOrder};
use crate::model::{PerMicrogrid, Problem, Schedule};

/// The purchases of the companies' probes.
#[derive(Clone, Debug, PartialEq)]
pub struct Bids {
    pub purchases: PerMicrogrid,
    /// Whether they would carry these out, and do not just try the price.
    pub are_plans: bool,
}

pub struct Relay {
    problem: Arc<Problem>,
    /// Absent once the companies have ended.
    bids: Option<Bids>,
    plan: PerMicrogrid,
    prices: PerMicrogrid,
}

impl Relay {
    /// The microgrids of `problem` have no devices.
    pub fn new(problem: Arc<Problem>, first: PerMicrogrid) -> Self {
        let bids = Some(Bids { purchases: first.clone(), are_plans: true });
        Self { prices: problem.zeros(), problem, bids, plan: first }
    }

    fn schedules(&self) -> Vec<Schedule> {
        self.plan.iter().map(|purchase| Schedule { purchase: purchase.clone(), devices: Vec::new() }).collect()
    }

    fn is_planning(&self) -> bool {
        self.bids.as_ref().is_some_and(|bids| bids.are_plans)
    }
}

impl ZeroOrder for Relay {
    fn propose(&mut self, _: usize) -> Result<Option<PerMicrogrid>, MethodError> {
        let Some(Bids { purchases, are_plans }) = &self.bids else { return Ok(None) };
        if *are_plans {
            self.plan.clone_from(purchases);
        }
        Ok(Some(purchases.clone()))
    }

    fn observe(&mut self, answer: &Answer) -> Result<(), MethodError> {
        if self.is_planning() {
            self.prices.clone_from(&answer.prices);
        }
        self.bids.clone_from(&answer.bids);
        Ok(())
    }

    fn plan(&self) -> Option<Vec<Schedule>> {
        self.is_planning().then(|| self.schedules())
    }

    fn conclude(&self) -> Result<Outcome, MethodError> {
        let prices = (self.prices.clone(), self.problem.zeros());
        Ok(Outcome::new(&self.problem, self.schedules(), prices, Verdict::default()))
    }
}
