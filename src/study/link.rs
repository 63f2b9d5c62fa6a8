//! The way to the controller: a call in this process, or a socket to a daemon.

use serde_json::json;

use super::StudyError;
use crate::controller::{About, Controller, DEFAULT_RUN, Reply, Request};
use crate::daemon::Client;
use crate::operation::ledger::Ledger;

pub trait Link {
    fn ask(&mut self, request: &Request) -> Result<Reply, StudyError>;

    /// All that the run has carried out, if anything. It ends the run.
    fn ledger(&mut self) -> Result<Option<Ledger>, StudyError>;

    /// The controller, if it can be saved and restored.
    fn local(&mut self) -> Option<&mut Controller> {
        None
    }
}

impl Link for Controller {
    fn ask(&mut self, request: &Request) -> Result<Reply, StudyError> {
        Ok(self.handle(request))
    }

    fn ledger(&mut self) -> Result<Option<Ledger>, StudyError> {
        Ok(self.run(DEFAULT_RUN).and_then(|run| run.ledger().take()))
    }

    fn local(&mut self) -> Option<&mut Controller> {
        Some(self)
    }
}

fn failed(cause: &dyn std::error::Error) -> StudyError {
    StudyError::Failed(format!("no answer from the daemon: {cause}"))
}

impl Link for Client {
    fn ask(&mut self, request: &Request) -> Result<Reply, StudyError> {
        let reply = Client::ask(self, json!(request).to_string().as_bytes()).map_err(|cause| failed(&cause))?;
        serde_json::from_slice(&reply).map_err(|cause| failed(&cause))
    }

    fn ledger(&mut self) -> Result<Option<Ledger>, StudyError> {
        match Link::ask(self, &Request::Ledger(About { run: DEFAULT_RUN.into() }))? {
            Reply::Ledger(statement) => statement.ledger.clone().try_into().map(Some).map_err(|cause| failed(&cause)),
            _ => Ok(None),
        }
    }
}
