//! Why there is no schedule.

use crate::numerics::kernel::Stalled;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum SolveError {
    /// No schedule meets the limits. `microgrid` is `None` when a limit on the total is the cause.
    #[error("{message}")]
    Infeasible { microgrid: Option<String>, message: String },
    #[error("the solver did not reach its accuracy; look for values that differ by many orders of magnitude")]
    Inaccurate,
}

impl From<Stalled> for SolveError {
    fn from(stalled: Stalled) -> Self {
        if !stalled.is_infeasible {
            return Self::Inaccurate;
        }
        let message = "no schedule meets all limits at once; widen a connection or feeder limit, or set shed_price";
        Self::Infeasible { microgrid: None, message: message.into() }
    }
}
