//! The `error` reply.

use std::fmt::{self, Display};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Reply, Request};
use crate::dispatch::SolveError;
use crate::fields::Fault;
use crate::memory::NoRoom;
use crate::methods::MethodError;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Code {
    /// The message is not a JSON object.
    Malformed,
    /// A field is unknown, missing or wrong.
    Invalid,
    /// The request does not fit where its run stands.
    OutOfOrder,
    /// No setpoints meet the limits.
    Infeasible,
    /// A stated limit is passed.
    TooLarge,
    /// The token is missing or wrong.
    Unauthorized,
    /// There is no room now; try again later.
    Busy,
    /// The fault is ours.
    Internal,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Refusal {
    pub code: Code,
    /// The key at fault, such as `microgrids.north.demand`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub field: Option<String>,
    /// The cause and the remedy.
    pub message: String,
    /// As in the request.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub run: Option<Box<str>>,
    /// As in the request.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub horizon: Option<i64>,
    /// As in the request.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub round: Option<usize>,
}

impl Refusal {
    pub fn new(code: Code, message: impl Into<String>) -> Self {
        Self { code, field: None, message: message.into(), run: None, horizon: None, round: None }
    }

    pub fn at(self, field: impl Display) -> Self {
        Self { field: Some(field.to_string()).filter(|field| !field.is_empty()), ..self }
    }

    /// Repeats the request's run, horizon and round.
    pub fn echoing(self, request: &Request) -> Self {
        Self { run: Some(request.run().into()), horizon: request.horizon(), round: request.round(), ..self }
    }
}

impl Display for Refusal {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.field {
            Some(field) => write!(formatter, "{field}: {}", self.message),
            None => formatter.write_str(&self.message),
        }
    }
}

impl std::error::Error for Refusal {}

impl From<Refusal> for Reply {
    fn from(refusal: Refusal) -> Self {
        Self::Error(refusal)
    }
}

impl From<Fault> for Refusal {
    fn from(fault: Fault) -> Self {
        Self::new(Code::Invalid, fault.message).at(fault.place)
    }
}

impl From<NoRoom> for Refusal {
    fn from(cause: NoRoom) -> Self {
        Self::new(if matches!(cause, NoRoom::Never { .. }) { Code::TooLarge } else { Code::Busy }, cause.to_string())
    }
}

impl From<SolveError> for Refusal {
    fn from(error: SolveError) -> Self {
        match error {
            SolveError::Infeasible { microgrid, message } => Self::new(Code::Infeasible, message)
                .at(microgrid.map_or("feeder".into(), |name| format!("microgrids.{name}"))),
            other => Self::new(Code::Internal, other.to_string()),
        }
    }
}

impl From<MethodError> for Refusal {
    fn from(error: MethodError) -> Self {
        match error {
            MethodError::Unsuited { field, message } => Self::new(Code::Invalid, message).at(field),
            MethodError::Solve(error) => error.into(),
        }
    }
}
