//! Copies of the state file, and the way back. A fault comes with the file that has it.

use std::fs;
use std::path::{Path, PathBuf};

use rusqlite::Connection;

use super::StoreError;
use super::file::{self, LOGS, beside};
use crate::daemon::DaemonError;

/// Writes the state of one moment to a new file. A daemon may be running on it, or have been killed.
pub fn back_up(state: &Path, backup: &Path) -> Result<(), DaemonError> {
    let source = sound(state).map_err(of(state))?;
    let write = || {
        if fs::symlink_metadata(backup).is_ok() {
            return Err(StoreError::Exists);
        }
        let draft = file::draft(&std::path::absolute(backup)?, |draft| file::copy(&source, draft))?;
        fs::set_permissions(&draft, fs::metadata(state)?.permissions())?;
        Ok(fs::rename(draft, backup)?)
    };
    write().map_err(of(backup))
}

/// Makes a backup the state file. Returns where the file that was there is kept.
pub fn restore(backup: &Path, state: &Path) -> Result<Option<PathBuf>, DaemonError> {
    let source = sound(backup).map_err(of(backup))?;
    replace(source, state).map_err(of(state))
}

fn replace(source: Connection, state: &Path) -> Result<Option<PathBuf>, StoreError> {
    let state = file::real_name(state)?;
    if let Err(fault @ (StoreError::Foreign | StoreError::Inaccessible(_))) = file::holds_state(&state) {
        return Err(fault);
    }
    let _lock = file::lock(&state)?;
    let draft = file::draft_state(&state, |draft| file::copy(&source, draft))?;
    drop(source);
    let kept = state.exists().then(|| beside(&state, "-replaced"));
    if let Some(kept) = &kept {
        LOGS.iter().try_for_each(|suffix| file::remove(&beside(kept, suffix)))?;
        fs::rename(&state, kept)?;
        if beside(&state, "-wal").exists() {
            fs::rename(beside(&state, "-wal"), beside(kept, "-wal"))?;
        }
    }
    LOGS.iter().try_for_each(|suffix| file::remove(&beside(&state, suffix)))?;
    fs::rename(draft, state)?;
    Ok(kept)
}

fn sound(path: &Path) -> Result<Connection, StoreError> {
    let path = file::real_name(path)?;
    if !file::holds_state(&path)? {
        return Err(StoreError::Missing);
    }
    let mut connection = file::read_only(&path)?;
    // One transaction, as a daemon may change the runs between two queries.
    let snapshot = connection.transaction()?;
    file::inspect(&snapshot, None)?;
    drop(snapshot);
    Ok(connection)
}

fn of(path: &Path) -> impl FnOnce(StoreError) -> DaemonError {
    move |cause| DaemonError::State { path: path.into(), cause }
}
