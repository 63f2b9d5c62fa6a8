//! Why a study stopped.

use std::fmt::Display;

use crate::controller::{Code, Refusal, Reply};
use crate::fields::Fault;

#[derive(Debug, thiserror::Error)]
pub enum StudyError {
    /// The scenario or a flag must change.
    #[error("{0}")]
    Input(String),
    /// No plan meets the limits.
    #[error("{0}")]
    Infeasible(String),
    #[error("{0}")]
    Failed(String),
}

impl StudyError {
    pub(super) fn within(self, context: impl Display) -> Self {
        match self {
            Self::Input(cause) => Self::Input(format!("{context}: {cause}")),
            Self::Infeasible(cause) => Self::Infeasible(format!("{context}: {cause}")),
            Self::Failed(cause) => Self::Failed(format!("{context}: {cause}")),
        }
    }
}

impl From<Fault> for StudyError {
    fn from(fault: Fault) -> Self {
        Self::Input(fault.to_string())
    }
}

impl From<Refusal> for StudyError {
    fn from(refusal: Refusal) -> Self {
        match refusal.code {
            Code::Infeasible => Self::Infeasible(format!("infeasible: {}", refusal.message)),
            Code::Invalid | Code::TooLarge => Self::Input(refusal.to_string()),
            _ => Self::Failed(refusal.to_string()),
        }
    }
}

/// A reply that a study did not expect.
impl From<Reply> for StudyError {
    fn from(reply: Reply) -> Self {
        match reply {
            Reply::Error(refusal) => refusal.into(),
            _ => Self::Failed("the controller's reply does not fit the request".into()),
        }
    }
}

impl From<std::io::Error> for StudyError {
    fn from(error: std::io::Error) -> Self {
        Self::Failed(format!("cannot write the results: {error}; once that is mended, the same command resumes"))
    }
}
