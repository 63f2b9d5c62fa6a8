//! What every model of the market does.

use std::sync::Arc;

use super::memory::Memory;
use super::round::Round;
use crate::equilibrium::{MethodError, Outcome};
use crate::model::{PerMicrogrid, Problem};

pub trait MarketModel: Send {
    /// The purchases that would best settle what is uncertain, or `None` if no round would help.
    fn propose(&mut self, rounds_left: usize) -> Result<Option<PerMicrogrid>, MethodError>;

    /// Takes any round, also one that it did not propose.
    fn observe(&mut self, round: &Round) -> Result<(), MethodError>;

    /// Makes these purchases its last proposal.
    fn redirect(&mut self, purchases: &PerMicrogrid, rounds_left: usize);

    /// Goes on with the same microgrids and quotes under other network limits.
    fn constrain(&mut self, problem: Arc<Problem>) -> Result<(), MethodError>;

    /// The best plan, with its prices and a bound or estimate of its gap.
    fn conclude(&self) -> Result<Outcome, MethodError>;

    /// Whether it wants to know that a slot's prices do not depend on other slots, now or before it ends.
    fn doubts_independence(&self, is_ending: bool) -> bool;

    /// Whether the quotes have shown it to be the wrong model.
    fn is_refuted(&self, _rounds: &[Round]) -> bool {
        false
    }

    fn remember(&self, memory: &mut Memory);
}
