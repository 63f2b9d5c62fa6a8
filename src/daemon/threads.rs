//! The threads that answer requests.
//!
//! One request at a time runs in a pool, where other cores can share its work without a hand-over. Each further one
//! gets a thread of its own. Every thread has its own heap, so short requests take turns on the cores, and only those
//! that outlast a time slice add threads.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use rayon::{ThreadPool, ThreadPoolBuilder};
use tokio::sync::{Mutex, Semaphore, oneshot};

/// How long a request may keep the next ones waiting.
const TIME_SLICE: Duration = Duration::from_millis(20);
/// How long a further thread may idle. Idle threads get work in turn, so with more time a stall's threads would all stay.
pub const KEEP_ALIVE: Duration = Duration::from_millis(2);

pub struct Threads {
    pool: ThreadPool,
    /// Held by the request that is in the pool.
    turn: Arc<Mutex<()>>,
    cores: Semaphore,
}

impl Threads {
    pub fn new() -> io::Result<Self> {
        // Without a handler, a panic would end the process.
        let pool = ThreadPoolBuilder::new().panic_handler(drop).build().map_err(io::Error::other)?;
        let cores = Semaphore::new(pool.current_num_threads());
        Ok(Self { pool, turn: Arc::default(), cores })
    }

    /// Returns what `work` sends, which may go on after that; `None` if it panics first.
    pub async fn run<T: Send + 'static>(&self, work: impl FnOnce(oneshot::Sender<T>) + Send + 'static) -> Option<T> {
        let (core, (sender, mut receiver)) = (self.cores.acquire().await, oneshot::channel());
        self.spawn(|| work(sender));
        if let Ok(sent) = tokio::time::timeout(TIME_SLICE, &mut receiver).await {
            return sent.ok();
        }
        drop(core);
        receiver.await.ok()
    }

    fn spawn(&self, work: impl FnOnce() + Send + 'static) {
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

#[cfg(test)]
mod tests {
    use std::sync::Barrier;

    use tokio::task::JoinSet;

    use super::*;

    #[tokio::test]
    async fn long_requests_all_run_at_once_however_few_the_cores() {
        let threads = Arc::new(Threads::new().unwrap());
        let count = 3 * threads.cores.available_permits();
        let all = Arc::new(Barrier::new(count));
        let request = |_| {
            let (threads, all) = (threads.clone(), all.clone());
            async move { threads.run(move |sender| _ = sender.send(all.wait().is_leader())).await }
        };
        let answers = (0..count).map(request).collect::<JoinSet<_>>().join_all().await;
        assert_eq!(answers.into_iter().flatten().count(), count);
    }
}
