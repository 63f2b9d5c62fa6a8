//! Copies of the state file, and the way back. A fault comes with the file that has it.

use std::fs;
use std::path::{Path, PathBuf};

use rusqlite::Connection;

use super::StoreError;
use super::file::{self, is_taken};
use crate::daemon::DaemonError;

/// Writes the state of one moment to a new file. A daemon may be running on it, or have been killed.
pub fn back_up(state: &Path, backup: &Path) -> Result<(), DaemonError> {
    let changed = || fs::metadata(state).and_then(|file| file.modified()).ok();
    let (before, is_at_rest) = (changed(), !file::is_open(state));
    let source = sound(state).map_err(of(state))?;
    let write = || {
        if is_taken(backup) {
            return Err(StoreError::Exists);
        }
        let draft = file::draft(&std::path::absolute(backup)?, |draft| {
            file::copy(&source, draft)?;
            // A file at rest is read without a lock.
            if is_at_rest && changed() != before { Err(StoreError::Changed) } else { Ok(()) }
        })?;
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
    let kept = file::set_aside(&state)?;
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::daemon::store::Store;
    use crate::daemon::tests::scenario;

    fn listing(folder: &Path) -> Vec<String> {
        let mut names: Vec<_> =
            fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    #[test]
    fn nothing_that_was_there_is_lost() {
        let folder = tempfile::tempdir().unwrap();
        let [state, backup, log, stale] = ["s", "b", "s-wal", "x-wal"].map(|name| folder.path().join(name));
        Store::open(&state, &scenario(), None).unwrap().close();
        back_up(&state, &backup).unwrap();
        assert_eq!(listing(folder.path()), ["b", "s", "s-lock"], "a file at rest is only read");

        let live = fs::read(&state).unwrap();
        let kept = [(); 2].map(|()| restore(&backup, &state).unwrap().unwrap());
        assert!(kept[0] != kept[1] && fs::read(&kept[0]).unwrap() == live);

        fs::remove_file(&state).unwrap();
        fs::write(&log, "the last changes").unwrap();
        Store::open(&state, &scenario(), None).unwrap().close();
        assert_eq!(fs::read_to_string(folder.path().join("s-replaced-3-wal")).unwrap(), "the last changes");

        fs::write(&stale, "another file's log").unwrap();
        let refusal = back_up(&state, &folder.path().join("x")).unwrap_err();
        assert!(refusal.to_string().contains("-wal") && stale.exists(), "{refusal}");
    }
}
