//! Opening the state file: nothing writes to it until it has proved to be ours, whole, and of this scenario.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use rusqlite::{Connection, OpenFlags};

use super::{FORMAT, StoreError, record};
use crate::devices::KINDS;
use crate::scenario::Scenario;

/// "GNSH", in the place that SQLite's header keeps for this.
const APPLICATION_ID: i32 = 0x474e_5348;
const APPLICATION_ID_OFFSET: usize = 68;
const LOCK_PATIENCE: Duration = Duration::from_secs(1);

/// Returns the connection, and the lock that keeps other daemons away while it is held.
pub fn open(path: &Path, scenario: &Scenario) -> Result<(Connection, File), StoreError> {
    let path = real_name(path)?;
    holds_state(&path)?;
    let lock = lock(&path)?;
    // Ask again, for another daemon may have made the file in between.
    if holds_state(&path)? {
        inspect(&Connection::open_with_flags(&path, OpenFlags::SQLITE_OPEN_READ_ONLY)?, scenario)?;
    } else {
        create(&path, scenario)?;
    }
    let connection = Connection::open_with_flags(&path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
    connection.busy_timeout(LOCK_PATIENCE)?;
    // With a write-ahead log, readers and the daemon never wait for each other.
    connection
        .execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 16777216")?;
    Ok((connection, lock))
}

/// All names of one file must lead to one lock. It is absolute, as SQLite gives some relative names a meaning.
fn real_name(path: &Path) -> io::Result<PathBuf> {
    fs::canonicalize(path).or_else(|_| {
        std::path::absolute(fs::read_link(path).map_or_else(|_| path.into(), |target| path.with_file_name(target)))
    })
}

fn beside(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// False for a file that is missing or empty. Reads the header itself, because SQLite leaves files beside any that it opens.
fn holds_state(path: &Path) -> Result<bool, StoreError> {
    match fs::metadata(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(false),
        Err(error) => return Err(error.into()),
        Ok(found) if !found.is_file() => return Err(StoreError::Foreign),
        Ok(_) => {}
    }
    let mut header = Vec::new();
    File::open(path)?.take(100).read_to_end(&mut header)?;
    if header.is_empty() {
        let has_log = fs::metadata(beside(path, "-wal")).is_ok_and(|log| log.len() > 0);
        return if has_log { Err(StoreError::Damaged("it is empty, but its log is not".into())) } else { Ok(false) };
    }
    match header.get(APPLICATION_ID_OFFSET..APPLICATION_ID_OFFSET + 4) {
        Some(id) if id == APPLICATION_ID.to_be_bytes() => Ok(true),
        _ => Err(StoreError::Foreign),
    }
}

/// A file of its own, since a lock on the database would stop readers on some systems. A kill releases it.
fn lock(path: &Path) -> Result<File, StoreError> {
    let file = File::options().create(true).append(true).read(true).open(beside(path, "-lock"))?;
    let start = Instant::now();
    loop {
        match file.try_lock() {
            Ok(()) => return Ok(file),
            // A daemon that was killed a moment ago may not be gone yet.
            Err(TryLockError::WouldBlock) if start.elapsed() < LOCK_PATIENCE => thread::sleep(LOCK_PATIENCE / 100),
            Err(TryLockError::WouldBlock) => return Err(StoreError::InUse),
            Err(TryLockError::Error(error)) => return Err(error.into()),
        }
    }
}

/// Builds the file under another name, so that a kill leaves a whole one or none.
fn create(path: &Path, scenario: &Scenario) -> Result<(), StoreError> {
    let draft = beside(path, "-gridnash-draft");
    // The log of a file that the user has deleted would be taken for the new file's.
    for leftover in [&draft, &beside(path, "-wal"), &beside(path, "-shm")] {
        match fs::remove_file(leftover) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error.into()),
            _ => {}
        }
    }
    if let Err(error) = write_empty(&draft, scenario) {
        let _ = fs::remove_file(&draft);
        return Err(error);
    }
    if let Ok(empty) = fs::metadata(path) {
        fs::set_permissions(&draft, empty.permissions())?;
    }
    Ok(fs::rename(draft, path)?)
}

fn write_empty(path: &Path, scenario: &Scenario) -> Result<(), StoreError> {
    let mut connection = Connection::open(path)?;
    connection.execute_batch("PRAGMA journal_mode = MEMORY")?;
    let transaction = connection.transaction()?;
    transaction.pragma_update(None, "application_id", APPLICATION_ID)?;
    transaction.pragma_update(None, "user_version", FORMAT)?;
    let kinds: Vec<_> =
        KINDS.iter().map(|kind| format!("SELECT '{}' AS kind, '$.{}' AS place", kind.name, kind.table)).collect();
    transaction.execute_batch(&include_str!("schema.sql").replace("{kinds}", &kinds.join(" UNION ALL ")))?;
    transaction.execute(
        "INSERT INTO origin VALUES ('scenario', ?), ('method', ?), ('gridnash', ?)",
        (scenario.fingerprint(), scenario.tables.method.name.as_str(), env!("CARGO_PKG_VERSION")),
    )?;
    for microgrid in &scenario.tables.microgrids {
        transaction.execute("INSERT INTO microgrids VALUES (?)", [&microgrid.name])?;
    }
    transaction.commit()?;
    // Switching later would take a rollback journal, which a kill could leave for a read-only inspection to trip on.
    Ok(connection.execute_batch("PRAGMA journal_mode = WAL")?)
}

fn inspect(connection: &Connection, scenario: &Scenario) -> Result<(), StoreError> {
    match connection.pragma_query_value(None, "user_version", |row| row.get(0))? {
        FORMAT => {}
        newer if newer > FORMAT => return Err(StoreError::Newer(newer)),
        _ => return Err(StoreError::Damaged("it has no format number".into())),
    }
    let verdict: String = connection.query_row("PRAGMA integrity_check(1)", [], |row| row.get(0))?;
    if verdict != "ok" {
        return Err(StoreError::Damaged(verdict.lines().last().unwrap_or_default().into()));
    }
    let origin =
        |key| connection.query_row("SELECT value FROM origin WHERE key = ?", [key], |row| row.get::<_, String>(0));
    if origin("scenario")? != scenario.fingerprint() {
        return Err(StoreError::OtherScenario { method: origin("method")? });
    }
    record::open_runs(connection)?.iter().try_for_each(|run| record::read(connection, run).map(drop))
}
