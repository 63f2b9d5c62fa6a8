//! The daemon's side of ZeroMQ: it acts as a ROUTER socket, and hands on whole requests of bounded size.
//!
//! No library's ready-made socket has the daemon's limits: none answers a request that is too large and keeps its
//! connection, or shares one budget of memory among its clients. So this folder owns the connections, and `omq-proto`
//! speaks the protocol on them.

mod address;
mod connection;
mod dial;
mod guard;
mod listener;
#[cfg(test)]
mod tests;
mod zmtp;

pub use address::{Address, Remote};
pub use connection::Responder;

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use bytes::Bytes;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, watch};
use tokio::task::{AbortHandle, JoinSet};

use super::metrics::Metrics;
use super::{DaemonError, Keys, Options};
use crate::controller::{Code, Refusal, Reply};
use connection::Connection;
use listener::{Listener, Stream};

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
    keys: Option<Keys>,
    /// How many connections have been served, which numbers them.
    clients: AtomicU64,
    metrics: Arc<Metrics>,
}

impl Front {
    fn report_end(&self, peer: &str, ended: io::Result<()>) {
        match ended {
            Err(error) if matches!(error.kind(), io::ErrorKind::InvalidData | io::ErrorKind::TimedOut) => {
                self.metrics.count_dropped_connection();
                tracing::warn!(peer, "dropped a connection: {error}");
            }
            _ => tracing::debug!(peer, "a connection ended"),
        }
    }
}

pub struct Transport {
    pub address: Option<Address>,
    listener: Option<Listener>,
    remotes: Vec<Remote>,
    front: Arc<Front>,
}

impl Transport {
    pub async fn bind(options: &Options, seats: Seats, metrics: Arc<Metrics>) -> Result<(Self, Requests), DaemonError> {
        let (listener, address) = match &options.address {
            Some(address) => {
                let failed = |cause| DaemonError::Bind { address: address.clone(), cause };
                Some(Listener::bind(address).await.map_err(failed)?).unzip()
            }
            None => (None, None),
        };
        let (requests, receiver) = mpsc::channel(seats.limit);
        let front = Front {
            requests,
            memory: Arc::new(Semaphore::new(REQUEST_MEMORY_BYTES)),
            seats,
            timeout: options.client_timeout,
            keys: options.keys.clone(),
            clients: AtomicU64::new(0),
            metrics,
        };
        Ok((Self { address, listener, remotes: options.remotes.clone(), front: Arc::new(front) }, receiver))
    }

    /// Serves clients until `stopping` changes and the replies that are owed have left.
    pub async fn run(self, mut stopping: watch::Receiver<bool>) {
        let mut connections = JoinSet::new();
        for remote in self.remotes {
            connections.spawn(dial::keep_connected(remote, self.front.clone(), stopping.clone()));
        }
        let signal = stopping.clone();
        let accepting = async {
            match self.listener {
                Some(listener) => accept(listener, &self.front, &mut connections, signal).await,
                None => std::future::pending().await,
            }
        };
        tokio::select! {
            () = accepting => {}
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
    loop {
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
                let serving = serve(stream, front.clone(), seated.clone(), stopping.clone());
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

async fn serve(stream: Stream, front: Arc<Front>, seated: Arc<AtomicBool>, mut stopping: watch::Receiver<bool>) {
    let peer = stream.peer.clone();
    let opened = tokio::select! {
        opened = Connection::open(stream, "", &front) => opened,
        _ = stopping.changed() => return,
    };
    front.report_end(&peer, async { opened?.serve(&front, seated, stopping).await }.await);
}
