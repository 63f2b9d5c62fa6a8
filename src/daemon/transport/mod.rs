//! The daemon's side of ZeroMQ: it acts as a ROUTER socket, and hands on whole requests of bounded size.
//!
//! The ROUTER of the `zeromq` crate cannot face clients for a week. It reserves memory from a frame's claimed length,
//! drops a client at each heartbeat, queues replies without limit for one that never reads, keeps silent connections
//! for ever, and loses replies when a routing id reconnects at once.

mod address;
mod connection;
mod guard;
mod listener;
#[cfg(test)]
mod tests;
mod zmtp;

pub use address::Address;
pub use connection::Responder;

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use bytes::Bytes;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, watch};
use tokio::task::{AbortHandle, JoinSet};

use super::metrics::Metrics;
use super::{DaemonError, Options};
use crate::controller::{Code, Refusal, Reply};
use listener::Listener;

pub const MAX_REQUEST_BYTES: usize = 16 << 20;
/// For all unanswered requests together.
const REQUEST_MEMORY_BYTES: usize = 128 << 20;
/// Connections beyond the limit, kept so that their clients can be told `busy`.
const SPARE_CONNECTIONS: usize = 128;
/// How long a stopping daemon waits for replies that it owes.
const GRACE: Duration = Duration::from_secs(2);
const PAUSE_AFTER_FAILED_ACCEPT: Duration = Duration::from_millis(100);

/// The requests of all clients, each client's in the order sent.
pub type Requests = mpsc::Receiver<(Bytes, Responder)>;

/// Why a request was not passed on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
enum Rejection {
    #[error("the request has {bytes} bytes; the limit is {limit}")]
    TooLarge { bytes: u64, limit: usize },
    #[error("the request has several frames; send its JSON as one")]
    SeveralFrames,
    #[error("too many large requests are waiting; send this one again shortly")]
    NoMemory,
    #[error("the daemon has its limit of {limit} clients; close a socket, or start it with a higher --max-connections")]
    NoSeat { limit: usize },
}

impl Rejection {
    fn reply(self) -> Reply {
        let code = match self {
            Self::TooLarge { .. } => Code::TooLarge,
            Self::SeveralFrames => Code::Malformed,
            Self::NoMemory | Self::NoSeat { .. } => Code::Busy,
        };
        Refusal::new(code, self.to_string()).into()
    }
}

/// The places for clients.
#[derive(Clone)]
pub struct Seats {
    free: Arc<Semaphore>,
    pub limit: usize,
}

impl Seats {
    pub fn new(limit: usize) -> Self {
        Self { free: Arc::new(Semaphore::new(limit)), limit }
    }

    pub fn taken(&self) -> usize {
        self.limit - self.free.available_permits()
    }

    fn take(&self) -> Result<OwnedSemaphorePermit, Rejection> {
        self.free.clone().try_acquire_owned().map_err(|_| Rejection::NoSeat { limit: self.limit })
    }
}

/// What all connections share.
struct Front {
    requests: mpsc::Sender<(Bytes, Responder)>,
    memory: Arc<Semaphore>,
    /// A connection takes a seat with its first request.
    seats: Seats,
    timeout: Duration,
    metrics: Arc<Metrics>,
}

pub struct Transport {
    pub address: Address,
    listener: Listener,
    front: Arc<Front>,
}

impl Transport {
    pub async fn bind(options: &Options, seats: Seats, metrics: Arc<Metrics>) -> Result<(Self, Requests), DaemonError> {
        let failed = |cause| DaemonError::Bind { address: options.address.clone(), cause };
        let (listener, address) = Listener::bind(&options.address).await.map_err(failed)?;
        let (requests, receiver) = mpsc::channel(seats.limit);
        let memory = Arc::new(Semaphore::new(REQUEST_MEMORY_BYTES));
        let front = Front { requests, memory, seats, timeout: options.client_timeout, metrics };
        Ok((Self { address, listener, front: Arc::new(front) }, receiver))
    }

    /// Serves clients until `stopping` changes and the replies that are owed have left.
    pub async fn run(self, mut stopping: watch::Receiver<bool>) {
        let mut connections = JoinSet::new();
        tokio::select! {
            () = accept(self.listener, &self.front, &mut connections, stopping.clone()) => {}
            _ = stopping.changed() => {}
        }
        let _ = tokio::time::timeout(GRACE, async { while connections.join_next().await.is_some() {} }).await;
    }
}

/// When there are too many connections, the oldest without a seat gives way, so silent ones cannot lock others out.
async fn accept(
    listener: Listener,
    front: &Arc<Front>,
    connections: &mut JoinSet<()>,
    stopping: watch::Receiver<bool>,
) {
    let mut unseated = VecDeque::<(AbortHandle, Arc<AtomicBool>)>::new();
    for client in 0.. {
        let accepted = listener.accept().await;
        while connections.try_join_next().is_some() {}
        unseated.retain(|(task, seated)| !task.is_finished() && !seated.load(Ordering::Relaxed));
        let open = unseated.len() + front.seats.taken();
        if open >= front.seats.limit + SPARE_CONNECTIONS
            && let Some((oldest, _)) = unseated.pop_front()
        {
            oldest.abort();
            front.metrics.count_dropped_connection();
        }
        match accepted {
            Ok(stream) => {
                let seated = Arc::new(AtomicBool::new(false));
                let serving = connection::serve(stream, client, front.clone(), seated.clone(), stopping.clone());
                unseated.push_back((connections.spawn(serving), seated));
                // Let it read its first request before a flood of newer connections makes it the oldest.
                tokio::task::yield_now().await;
            }
            Err(error) => {
                tracing::warn!("cannot accept a connection: {error}");
                tokio::time::sleep(PAUSE_AFTER_FAILED_ACCEPT).await;
            }
        }
    }
}
