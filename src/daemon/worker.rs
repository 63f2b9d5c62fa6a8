//! One request in its run: solve, store, and only then reply.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use super::metrics::Metrics;
use super::runs::Loaded;
use super::store::{Change, Store, StoreError};
use super::word;
use crate::cancel::{Cancelled, Flag};
use crate::controller::{Code, Dispatch, Effect, Refusal, Reply, Request, Run};
use crate::scenario::Scenario;

/// `Run::handle`, for which tests put in one that panics or stalls.
pub type Handle = fn(&mut Run, &Scenario, &Request) -> (Reply, Effect);

/// A reply with its JSON, which is made once and off the thread that serves the sockets.
pub struct Answer {
    pub reply: Reply,
    pub json: String,
    /// A dispatch that is no answer to a retry, for the log.
    pub news: Option<Arc<Dispatch>>,
}

impl<T: Into<Reply>> From<T> for Answer {
    fn from(reply: T) -> Self {
        let reply = reply.into();
        Self { json: reply.to_json(), reply, news: None }
    }
}

pub struct Worker {
    pub scenario: Arc<Scenario>,
    pub store: Option<Store>,
    pub metrics: Arc<Metrics>,
    pub handle: Handle,
}

impl Worker {
    pub fn answer(&self, run: &mut Loaded, request: &Request, cancel: &Flag) -> Answer {
        let refusal = match contained(|| cancel.guard(|| self.apply(run, request))) {
            Ok(Ok(Ok(answer))) => return answer,
            Ok(Ok(Err(error))) => unstored(&error),
            Ok(Err(Cancelled)) => Refusal::new(Code::OutOfOrder, "was cancelled by a close or a later plan of its run"),
            Err(refusal) => refusal,
        };
        // The file has the truth. Without one, a run is safe too: it changes only as its last step.
        if self.store.is_some() {
            *run = None;
        }
        refusal.echoing(request).into()
    }

    fn apply(&self, loaded: &mut Loaded, request: &Request) -> Result<Answer, StoreError> {
        let name = request.run();
        if let Request::Close(_) = request {
            self.store.as_ref().map_or(Ok(()), |store| store.close_run(name))?;
            *loaded = Some(Run::default());
            return Ok(Reply::closed(name).into());
        }
        let run = match (loaded, &self.store) {
            (loaded @ None, Some(store)) => loaded.insert(store.load(name)?),
            (loaded, _) => loaded.get_or_insert_default(),
        };
        let (reply, effect) = (self.handle)(run, &self.scenario, request);
        let mut answer = Answer::from(reply);
        if let Some(store) = self.store.as_ref().filter(|_| effect != Effect::None) {
            let changed = (effect == Effect::Changed).then_some(run);
            store.save(&Change::new(request, &answer.reply, &answer.json, changed)?)?;
        }
        match (&answer.reply, effect) {
            (Reply::Error(_) | Reply::Ledger(_), _) => {}
            (_, Effect::None) => self.metrics.count_retry(),
            (reply, _) => {
                answer.news = reply.dispatch().cloned().inspect(|plan| self.metrics.count_dispatch(plan.rounds))
            }
        }
        Ok(answer)
    }
}

pub fn log_dispatch(dispatch: &Dispatch) {
    tracing::info!(
        run = dispatch.run,
        horizon = dispatch.horizon,
        status = word(dispatch.status),
        rounds = dispatch.rounds,
        nash_gap = dispatch.nash_gap,
        warnings = dispatch.warnings.len(),
        "dispatched"
    );
}

/// Turns a panic into an `internal` error.
pub fn contained<T>(work: impl FnOnce() -> T) -> Result<T, Refusal> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|_| fault())
}

pub fn fault() -> Refusal {
    Refusal::new(
        Code::Internal,
        "gridnash failed on this request; the run is as it was. Please report this, with the daemon's log",
    )
}

fn unstored(error: &StoreError) -> Refusal {
    let code = if matches!(error, StoreError::Locked | StoreError::Closed) { Code::Busy } else { Code::Internal };
    Refusal::new(code, format!("the state file {error}. The run is as it was, and this request can be sent again"))
}
