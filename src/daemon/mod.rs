//! The controller behind a ZeroMQ socket, with its runs kept in a state file.
//!
//! One thread serves all sockets. Each solve and its write to the state file run on [another](threads).

mod client;
mod keys;
mod metrics;
mod options;
mod runs;
mod service;
mod store;
#[cfg(test)]
mod tests;
mod threads;
mod token;
mod transport;
mod worker;

pub use client::Client;
pub use keys::{ClientKeys, KeyPair, Keys};
pub use options::{DEFAULT_CLIENT_TIMEOUT_SECONDS, DEFAULT_MAX_CONNECTIONS, DEFAULT_MAX_RUNS, DaemonError, Options};
pub use store::{back_up, restore, stored_ledgers};
pub use token::Token;
pub use transport::{Address, Remote};

use std::io;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use tokio::runtime::{Builder, Runtime};
use tokio::sync::watch;

use crate::controller::{Request, Run, RunStatus};
use crate::scenario::Scenario;
use runs::Runs;
use service::Service;
use store::{Store, StoreError};
use threads::Threads;
use transport::{Requests, Seats, Transport};
use worker::{Handle, Worker};

/// How long a stop waits for the log lines of replies that have left.
const LAST_LOG_LINES: Duration = Duration::from_millis(200);

/// A daemon that runs in the background until it is stopped or dropped.
pub struct Daemon {
    endpoint: String,
    stop: watch::Sender<bool>,
    thread: Option<JoinHandle<()>>,
}

impl Daemon {
    /// Returns once clients can connect.
    pub fn start(scenario: impl Into<Arc<Scenario>>, options: Options) -> Result<Self, DaemonError> {
        Self::start_with(scenario.into(), options, Run::handle)
    }

    fn start_with(scenario: Arc<Scenario>, options: Options, handle: Handle) -> Result<Self, DaemonError> {
        if let Some(endpoint) = options.exposed_endpoint()
            && !options.authenticates()
            && !options.allow_unauthenticated
        {
            return Err(DaemonError::TokenNeeded(endpoint));
        }
        let (store, stored) = match &options.state {
            Some(path) => {
                let (store, stored) = resume(path, &scenario, options.keep_horizons)
                    .map_err(|cause| DaemonError::State { path: path.clone(), cause })?;
                (Some(store), stored)
            }
            None => (None, Vec::new()),
        };
        let worker = Worker { scenario, store, metrics: Arc::default(), handle };
        let seats = Seats::new(options.max_connections);
        let runtime = Builder::new_current_thread().enable_all().thread_keep_alive(threads::KEEP_ALIVE).build()?;
        let (transport, requests) =
            runtime.block_on(Transport::bind(&options, seats.clone(), worker.metrics.clone()))?;

        let runs = Arc::new(Runs::new(options.max_runs, stored));
        let service = Arc::new(Service {
            worker,
            threads: Threads::new()?,
            runs,
            seats,
            token: options.token,
            started: Instant::now(),
            parsing: Default::default(),
        });
        let endpoint = transport.address.as_ref().map(Address::to_string).unwrap_or_default();
        let (stop, stopping) = watch::channel(false);
        let thread = thread::Builder::new().spawn(move || run(runtime, &service, transport, requests, stopping))?;
        Ok(Self { endpoint, stop, thread: Some(thread) })
    }

    /// Where clients connect, with the real port if 0 was asked. Empty if the daemon does not listen.
    pub fn endpoint(&self) -> &str {
        &self.endpoint
    }

    /// Completes if the daemon breaks down. `stop` then says why.
    pub async fn failure(&self) {
        self.stop.closed().await;
    }

    /// Takes no more requests, briefly waits for those under way, and closes the state file.
    pub fn stop(&mut self) -> Result<(), DaemonError> {
        self.stop.send_replace(true);
        let Some(thread) = self.thread.take() else { return Ok(()) };
        thread.join().map_err(|_| io::Error::other("its thread panicked").into())
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.stop();
    }
}

fn resume(
    path: &Path,
    scenario: &Scenario,
    keep: Option<u32>,
) -> Result<(Store, Vec<(String, RunStatus)>), StoreError> {
    let store = Store::open(path, scenario, keep)?;
    let statuses = store.open_runs()?.into_iter().map(|name| store.load(&name).map(|run| (name, run.status())));
    let statuses: Vec<_> = statuses.collect::<Result<_, _>>()?;
    tracing::info!(file = ?path, runs = statuses.len(), "opened the state file");
    Ok((store, statuses))
}

fn run(
    runtime: Runtime,
    service: &Arc<Service>,
    transport: Transport,
    requests: Requests,
    stopping: watch::Receiver<bool>,
) {
    runtime.block_on(async {
        tokio::select! {
            () = transport.run(stopping) => {}
            () = service.serve(requests) => {}
        }
    });
    // A solve that is still going is left behind. It has stored nothing, so its retry starts afresh.
    let deadline = Instant::now() + LAST_LOG_LINES;
    let _ = runtime.block_on(async { tokio::time::timeout_at(deadline.into(), service.threads.idle()).await });
    runtime.shutdown_timeout(deadline.saturating_duration_since(Instant::now()));
    service.worker.store.iter().for_each(Store::close);
}

fn request_type(request: &Request) -> &'static str {
    match request {
        Request::Hello(_) => "hello",
        Request::Status(_) => "status",
        Request::Step(_) => "step",
        Request::Ledger(_) => "ledger",
        Request::Plan(_) => "plan",
        Request::Prices(_) => "prices",
        Request::Settle(_) => "settle",
        Request::Close(_) => "close",
    }
}

/// A code or status as the protocol spells it.
fn word(variant: impl serde::Serialize) -> String {
    serde_json::json!(variant).as_str().unwrap_or_default().into()
}

/// What these locks guard is whole between statements, so a panic elsewhere need not spread.
fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
