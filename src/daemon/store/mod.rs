//! The state file: each open run's checkpoint, and a record of the messages that changed a run.

mod backup;
mod error;
mod file;
mod ledgers;
mod migration;
mod record;

pub use backup::{back_up, restore};
pub use error::StoreError;
pub use ledgers::stored_ledgers;
pub use record::Change;

use std::fs::{self, File};
use std::path::Path;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use rusqlite::{Connection, TransactionBehavior};

use super::locked;
use crate::controller::Run;
use crate::scenario::Scenario;

const FORMAT: i32 = 2;
/// SQLite empties its log at 4 MB, unless a reader is in the way.
const LONG_LOG_BYTES: u64 = 64 << 20;

/// Each write returns only once it is on the disk, and happens wholly or not at all.
pub struct Store {
    /// With the lock against other daemons, which must outlast the connection.
    file: Mutex<Option<(Connection, File)>>,
    keep_horizons: Option<u32>,
    /// The size of the write-ahead log at which to warn next.
    long_log: AtomicU64,
}

impl Store {
    pub fn open(path: &Path, scenario: &Scenario, keep_horizons: Option<u32>) -> Result<Self, StoreError> {
        let file = Mutex::new(Some(file::open(path, scenario)?));
        Ok(Self { file, keep_horizons, long_log: LONG_LOG_BYTES.into() })
    }

    pub fn open_runs(&self) -> Result<Vec<String>, StoreError> {
        self.with(|connection| record::open_runs(connection))
    }

    pub fn load(&self, run: &str) -> Result<Run, StoreError> {
        self.with(|connection| record::read(connection, run))
    }

    pub fn save(&self, change: &Change) -> Result<(), StoreError> {
        self.write(|connection| record::write(connection, change, self.keep_horizons))
    }

    pub fn close_run(&self, run: &str) -> Result<(), StoreError> {
        self.write(|connection| record::close(connection, run, self.keep_horizons))
    }

    /// Folds the log into the file and lets go of it, although a solve may still hold this store.
    pub fn close(&self) {
        locked(&self.file).take();
    }

    fn write(&self, work: impl FnOnce(&Connection) -> rusqlite::Result<()>) -> Result<(), StoreError> {
        self.with(|connection| {
            let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
            work(&transaction)?;
            transaction.commit()?;
            self.watch_log(connection);
            Ok(())
        })
    }

    /// Nothing can end another program's transaction, so its user is told.
    fn watch_log(&self, connection: &Connection) {
        let log = connection.path().and_then(|path| fs::metadata(format!("{path}-wal")).ok());
        let bytes = log.map_or(0, |log| log.len());
        if bytes < LONG_LOG_BYTES {
            self.long_log.store(LONG_LOG_BYTES, Ordering::Relaxed);
        } else if bytes >= self.long_log.load(Ordering::Relaxed) {
            self.long_log.store(2 * bytes, Ordering::Relaxed);
            tracing::warn!(
                megabytes = bytes >> 20,
                "the state file's log grows because a reader has left a query or transaction open; end that"
            );
        }
    }

    fn with<T>(&self, work: impl FnOnce(&mut Connection) -> Result<T, StoreError>) -> Result<T, StoreError> {
        let mut file = locked(&self.file);
        let (connection, _) = file.as_mut().ok_or(StoreError::Closed)?;
        work(connection)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::controller::{Plan, Reply};
    use crate::daemon::tests::scenario;

    #[test]
    fn a_full_disk_is_named_and_stores_no_half_of_a_change() {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(&folder.path().join("state.db"), &scenario(), None).unwrap();
        store.with(|connection| Ok(connection.execute_batch("PRAGMA max_page_count = 1")?)).unwrap();
        let (request, reply, long) = (Plan::new(0, None).into(), Reply::closed("default"), " ".repeat(100_000));
        let saved = store.save(&Change::new(&request, &reply, &long, None).unwrap());
        assert!(matches!(saved, Err(StoreError::DiskFull)), "{saved:?}");
        assert!(store.open_runs().unwrap().is_empty());
    }
}
