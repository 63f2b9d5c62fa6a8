//! The threads that answer requests.
//!
//! One request at a time runs in a pool, where other cores can share its work without a hand-over. Each further one
//! gets a thread of its own, so that none waits for another.

use std::io;
use std::sync::Arc;

use rayon::{ThreadPool, ThreadPoolBuilder};
use tokio::sync::Mutex;

pub struct Threads {
    pool: ThreadPool,
    /// Held by the request that is in the pool.
    turn: Arc<Mutex<()>>,
}

impl Threads {
    pub fn new() -> io::Result<Self> {
        // Without a handler, a panic would end the process.
        let pool = ThreadPoolBuilder::new().panic_handler(drop).build().map_err(io::Error::other)?;
        Ok(Self { pool, turn: Arc::default() })
    }

    pub fn spawn(&self, work: impl FnOnce() + Send + 'static) {
        match self.turn.clone().try_lock_owned() {
            Ok(turn) => self.pool.spawn(move || {
                work();
                drop(turn);
            }),
            Err(_) => drop(tokio::task::spawn_blocking(work)),
        }
    }

    /// Completes when the pool has no request.
    pub async fn idle(&self) {
        drop(self.turn.lock().await);
    }
}
