//! The open runs. Each takes its requests one at a time and in order, and none waits for another.

use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::locked;
use crate::cancel::Flag;
use crate::controller::{ByName, Code, Refusal, Request, Run, RunStatus};

/// Requests that wait for one run: the retries of an impatient client during a long solve.
const MAX_WAITING: usize = 256;
/// For all runs together. Requests outlive their connections, so the limit on those does not bound them.
const MAX_WAITING_IN_ALL: usize = 10_000;
/// What a client sends within this time of a solve's start is sent ahead, and does not give that solve up.
const SENT_AHEAD: Duration = Duration::from_millis(250);

/// `None` until the run is first needed, and again when memory may differ from the state file.
pub type Loaded = Option<Run>;

pub struct Runs {
    entries: Mutex<ByName<Entry>>,
    places: Arc<Semaphore>,
    pub limit: usize,
}

#[derive(Default)]
struct Entry {
    /// This lock is fair, which keeps the order.
    run: Arc<tokio::sync::Mutex<Loaded>>,
    /// A copy, so that `status` need not wait for a solve. Without a horizon the run is not open.
    status: RunStatus,
    /// The request under way and those behind it.
    waiting: Vec<Arc<Pending>>,
}

struct Pending {
    client: u64,
    horizon: Option<i64>,
    began: OnceLock<Instant>,
    cancel: Flag,
}

impl Entry {
    /// A close or a later plan makes the solves before it needless, unless their client has only sent it ahead.
    fn cancel_for(&self, request: &Request, client: u64) {
        let is_slow = |pending: &Arc<Pending>| pending.began.get().is_some_and(|began| began.elapsed() > SENT_AHEAD);
        let has_given_up = self.waiting.iter().any(is_slow);
        for pending in self.waiting.iter().filter(|pending| has_given_up || pending.client != client) {
            match request {
                Request::Close(_) => pending.cancel.cancel(),
                Request::Plan(plan) if pending.horizon < Some(plan.horizon) => pending.cancel.cancel(),
                _ => {}
            }
        }
    }
}

/// A place in a run's queue.
pub struct Turn {
    pub run: Arc<tokio::sync::Mutex<Loaded>>,
    runs: Arc<Runs>,
    name: String,
    pending: Arc<Pending>,
    _place: OwnedSemaphorePermit,
}

impl Runs {
    pub fn new(limit: usize, stored: impl IntoIterator<Item = (String, RunStatus)>) -> Self {
        let entries = stored.into_iter().map(|(name, status)| (name, Entry { status, ..Entry::default() }));
        Self { entries: Mutex::new(entries.collect()), places: Arc::new(Semaphore::new(MAX_WAITING_IN_ALL)), limit }
    }

    /// Only a step or a plan opens a run. Any other request for an unknown one has no turn to wait for.
    pub fn queue(self: &Arc<Self>, request: &Request, client: u64) -> Result<Option<Turn>, Refusal> {
        let (mut entries, name) = (locked(&self.entries), request.run());
        if !entries.contains_key(name) {
            if !matches!(request, Request::Plan(_) | Request::Step(_)) {
                return Ok(None);
            }
            if entries.len() >= self.limit {
                let message = format!(
                    "the daemon has its limit of {} open runs; close one, or start it with a higher --max-runs",
                    self.limit
                );
                return Err(Refusal::new(Code::Busy, message).at("run"));
            }
        }
        let has_room = entries.get(name).is_none_or(|entry| entry.waiting.len() < MAX_WAITING);
        let place = self.places.clone().try_acquire_owned().ok().filter(|_| has_room).ok_or_else(|| {
            Refusal::new(Code::Busy, "too many requests wait for their turn; allow more time before a retry")
        })?;
        let entry = entries.entry(name.into()).or_default();
        entry.cancel_for(request, client);
        let pending =
            Arc::new(Pending { client, horizon: request.horizon(), began: OnceLock::new(), cancel: Flag::default() });
        entry.waiting.push(pending.clone());
        Ok(Some(Turn { run: entry.run.clone(), runs: self.clone(), name: name.into(), pending, _place: place }))
    }

    pub fn statuses(&self) -> ByName<RunStatus> {
        let entries = locked(&self.entries);
        let open = entries.iter().filter(|(_, entry)| entry.status.horizon.is_some());
        open.map(|(name, entry)| (name.clone(), entry.status)).collect()
    }

    /// The runs that are working on a request.
    pub fn working(&self) -> Vec<String> {
        locked(&self.entries)
            .iter()
            .filter(|(_, entry)| !entry.waiting.is_empty())
            .map(|(name, _)| name.clone())
            .collect()
    }
}

impl Turn {
    /// Marks the start of its work, and gives the flag that cancels it.
    pub fn begin(&self) -> &Flag {
        self.pending.began.get_or_init(Instant::now);
        &self.pending.cancel
    }

    pub fn report(&self, status: RunStatus) {
        locked(&self.runs.entries)[&self.name].status = status;
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        let mut entries = locked(&self.runs.entries);
        let entry = &mut entries[&self.name];
        entry.waiting.retain(|pending| !Arc::ptr_eq(pending, &self.pending));
        if entry.waiting.is_empty() && entry.status.horizon.is_none() {
            entries.shift_remove(&self.name);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::controller::Plan;

    #[test]
    fn queues_are_bounded_and_leave_nothing_behind() {
        let runs = Arc::new(Runs::new(usize::MAX, []));
        let queue = |run: usize| runs.queue(&Plan { run: run.to_string(), ..Plan::new(0, None) }.into(), 0).ok();
        let mut turns: Vec<_> = (0..1000).map_while(|_| queue(0)).collect();
        assert_eq!(turns.len(), MAX_WAITING);
        turns.extend((0..20_000).map_while(|turn| queue(1 + turn % 100)));
        assert_eq!(turns.len(), MAX_WAITING_IN_ALL);
        drop(turns);
        assert!(locked(&runs.entries).is_empty());
    }
}
