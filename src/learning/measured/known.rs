//! A method that knows the market, as one that never asks for a price.

use std::sync::Arc;

use crate::equilibrium::{MethodError, Outcome};
use crate::learning::{Answer, ZeroOrder};
use crate::model::{PerMicrogrid, Problem};

pub type Solve = Box<dyn Fn(&Problem) -> Result<Outcome, MethodError> + Send>;

pub struct Known {
    solve: Solve,
    outcome: Outcome,
}

impl Known {
    pub fn new(problem: &Problem, solve: Solve) -> Result<Self, MethodError> {
        Ok(Self { outcome: solve(problem)?, solve })
    }
}

impl ZeroOrder for Known {
    fn propose(&mut self, _: usize) -> Result<Option<PerMicrogrid>, MethodError> {
        Ok(None)
    }

    fn observe(&mut self, _: &Answer) -> Result<(), MethodError> {
        Ok(())
    }

    fn constrain(&mut self, problem: Arc<Problem>) -> Result<(), MethodError> {
        self.outcome = (self.solve)(&problem)?;
        Ok(())
    }

    fn conclude(&self) -> Result<Outcome, MethodError> {
        Ok(self.outcome.clone())
    }
}
