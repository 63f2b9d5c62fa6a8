//! What can be wrong with a state file.

use std::io;

use rusqlite::ErrorCode;

use super::FORMAT;

/// Each message follows the file's name.
#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("is not a gridnash state file (or its header is damaged), and was left as it is; name another file")]
    Foreign,
    #[error(
        "has format {0}, and this gridnash reads only up to format {FORMAT}; upgrade gridnash, or name another file"
    )]
    Newer(i32),
    #[error(
        "is damaged ({0}), and was left as it is; \
         put a backup in its place with `gridnash restore`, or name another file"
    )]
    Damaged(String),
    #[error(
        "is sound, but does not fit the log beside it, as when a backup is copied in after a kill; \
         if so, move away the files of its name that end in -wal and -shm. `gridnash restore` avoids this"
    )]
    ForeignLog,
    #[error("was not written, since a daemon started and changed the state file meanwhile; try again")]
    Changed,
    #[error("is missing or empty")]
    Missing,
    #[error(
        "exists already, or a log of its name that ends in -wal, -shm or -journal does; give the backup another name"
    )]
    Exists,
    #[error(
        "belongs to another scenario or other method settings (its method is {method}); \
         start with the scenario, data files and flags that made it, or name another file"
    )]
    OtherScenario { method: String },
    #[error("is in use by another gridnash daemon; stop that one, or name another file")]
    InUse,
    #[error("is locked by another program that writes to it; close that program")]
    Locked,
    #[error("cannot be written because the disk is full; free some space")]
    DiskFull,
    #[error("cannot be read or written ({0}); check the disk for free space, quota and faults")]
    Disk(String),
    #[error("cannot be opened ({0}); check that it names a file in a folder that exists and that you may write to")]
    Inaccessible(String),
    #[error("is closed because the daemon is stopping")]
    Closed,
}

impl StoreError {
    /// Whether the user named the wrong file, as opposed to the machine failing.
    pub fn is_input(&self) -> bool {
        !matches!(self, Self::InUse | Self::Changed | Self::Locked | Self::DiskFull | Self::Disk(_) | Self::Closed)
    }
}

impl From<rusqlite::Error> for StoreError {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            Some(ErrorCode::DiskFull) => Self::DiskFull,
            Some(ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked) => Self::Locked,
            Some(ErrorCode::SystemIoFailure) => Self::Disk(error.to_string()),
            Some(ErrorCode::CannotOpen | ErrorCode::ReadOnly | ErrorCode::PermissionDenied) => {
                Self::Inaccessible(error.to_string())
            }
            _ => Self::Damaged(error.to_string()),
        }
    }
}

impl From<serde_json::Error> for StoreError {
    fn from(error: serde_json::Error) -> Self {
        Self::Damaged(format!("a run cannot be read: {error}"))
    }
}

impl From<io::Error> for StoreError {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => Self::DiskFull,
            _ => Self::Inaccessible(error.to_string()),
        }
    }
}
