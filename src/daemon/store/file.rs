//! Opening the state file: nothing writes to it until it has proved to be ours, whole, and of this scenario.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use rusqlite::{Connection, OpenFlags};

use super::migration::migrate;
use super::{FORMAT, StoreError, record};
use crate::devices::KINDS;
use crate::scenario::Scenario;

/// "GNSH", in the place that SQLite's header keeps for this.
const APPLICATION_ID: i32 = 0x474e_5348;
const APPLICATION_ID_OFFSET: usize = 68;
/// Holds 2 in a file that has a write-ahead log.
const WRITE_VERSION_OFFSET: usize = 18;
/// A database, and what SQLite would take for its logs.
const PARTS: [&str; 4] = ["-shm", "-journal", "-wal", ""];
const LOCK_PATIENCE: Duration = Duration::from_secs(1);

/// Returns the connection, and the lock that keeps other daemons away while it is held.
pub fn open(path: &Path, scenario: &Scenario) -> Result<(Connection, File), StoreError> {
    let path = real_name(path)?;
    holds_state(&path)?;
    let lock = lock(&path)?;
    // Ask again, for another daemon may have made the file in between.
    if holds_state(&path)? {
        inspect(&read_only(&path)?, Some(scenario)).map_err(|fault| blame_log(&path, fault))?;
        if !has_own_log(&path)? {
            install(&path, |draft| copy(&read_only(&path)?, draft))?;
        }
    } else {
        install(&path, |draft| write_empty(draft, scenario))?;
    }
    let mut connection = Connection::open_with_flags(&path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
    connection.busy_timeout(LOCK_PATIENCE)?;
    // With a write-ahead log, readers and the daemon never wait for each other.
    connection.execute_batch("PRAGMA journal_mode = WAL; PRAGMA journal_size_limit = 16777216")?;
    // On macOS, a plain fsync leaves the data in the drive's cache.
    connection.execute_batch("PRAGMA synchronous = FULL; PRAGMA fullfsync = ON")?;
    migrate(&mut connection, scenario.horizon().slot_minutes)?;
    Ok((connection, lock))
}

/// SQLite would apply any log that lies beside a file, also to a backup that was copied there.
pub fn read_only(path: &Path) -> Result<Connection, StoreError> {
    if has_own_log(path)? && is_open(path) {
        Ok(Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?)
    } else {
        without_log(path)
    }
}

/// Whether a daemon has the file open, or was killed. Otherwise SQLite would write into the folder, only to make a log.
pub fn is_open(path: &Path) -> bool {
    real_name(path).is_ok_and(|path| beside(&path, "-wal").exists())
}

/// The daemon's files say so from their first moment, and those of `VACUUM INTO` do not.
fn has_own_log(path: &Path) -> io::Result<bool> {
    Ok(header(path)?.get(WRITE_VERSION_OFFSET) != Some(&1))
}

fn without_log(path: &Path) -> Result<Connection, StoreError> {
    let escaped: String = path.as_os_str().as_encoded_bytes().iter().map(|byte| format!("%{byte:02x}")).collect();
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
    Ok(Connection::open_with_flags(format!("file:{escaped}?immutable=1"), flags)?)
}

fn blame_log(path: &Path, fault: StoreError) -> StoreError {
    let is_sound = || without_log(path).and_then(|file| inspect(&file, None)).is_ok();
    if matches!(fault, StoreError::Damaged(_)) && has_log(path) && is_sound() { StoreError::ForeignLog } else { fault }
}

fn has_log(path: &Path) -> bool {
    fs::metadata(beside(path, "-wal")).is_ok_and(|log| log.len() > 0)
}

fn header(path: &Path) -> io::Result<Vec<u8>> {
    let mut header = Vec::new();
    File::open(path)?.take(100).read_to_end(&mut header)?;
    Ok(header)
}

/// All names of one file must lead to one lock. It is absolute, as SQLite gives some relative names a meaning.
pub fn real_name(path: &Path) -> io::Result<PathBuf> {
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
pub fn holds_state(path: &Path) -> Result<bool, StoreError> {
    match fs::metadata(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(false),
        Err(error) => return Err(error.into()),
        Ok(found) if !found.is_file() => return Err(StoreError::Foreign),
        Ok(_) => {}
    }
    let header = header(path)?;
    if header.is_empty() {
        return if has_log(path) {
            Err(StoreError::Damaged("it is empty, but its log is not".into()))
        } else {
            Ok(false)
        };
    }
    match header.get(APPLICATION_ID_OFFSET..APPLICATION_ID_OFFSET + 4) {
        Some(id) if id == APPLICATION_ID.to_be_bytes() => Ok(true),
        _ => Err(StoreError::Foreign),
    }
}

/// A file of its own, since a lock on the database would stop readers on some systems. A kill releases it.
pub fn lock(path: &Path) -> Result<File, StoreError> {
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

/// Has `write` build a file under another name, so that a kill leaves a whole one or none.
pub fn draft(path: &Path, write: impl FnOnce(&Path) -> Result<(), StoreError>) -> Result<PathBuf, StoreError> {
    let draft = beside(path, "-gridnash-draft");
    for suffix in PARTS {
        remove(&beside(&draft, suffix))?;
    }
    let written = write(&draft).and_then(|()| Ok(File::options().write(true).open(&draft)?.sync_all()?));
    if written.is_err() {
        let _ = fs::remove_file(&draft);
    }
    written.map(|()| draft)
}

/// Puts a new state file at `path`, with the permissions of what is there.
fn install(path: &Path, write: impl FnOnce(&Path) -> Result<(), StoreError>) -> Result<(), StoreError> {
    let draft = draft_state(path, write)?;
    // The log of a file that the user has moved away would be taken for the new file's, and may hold its last changes.
    if has_log(path) {
        move_parts(path, &free_name(path), &PARTS[..3])?;
    }
    PARTS[..3].iter().try_for_each(|suffix| remove(&beside(path, suffix)))?;
    Ok(fs::rename(draft, path)?)
}

/// Moves a state file and its logs to a name that nothing has, and returns that if there was anything to keep.
pub fn set_aside(path: &Path) -> io::Result<Option<PathBuf>> {
    let kept = (path.exists() || has_log(path)).then(|| free_name(path));
    kept.iter().try_for_each(|kept| move_parts(path, kept, &PARTS))?;
    PARTS.iter().try_for_each(|suffix| remove(&beside(path, suffix)))?;
    Ok(kept)
}

fn free_name(path: &Path) -> PathBuf {
    let mut name = beside(path, "-replaced");
    for number in 2.. {
        if !is_taken(&name) {
            break;
        }
        name = beside(path, &format!("-replaced-{number}"));
    }
    name
}

pub fn is_taken(path: &Path) -> bool {
    PARTS.iter().any(|suffix| fs::symlink_metadata(beside(path, suffix)).is_ok())
}

/// The database goes first: after a kill in between, it must not seem whole without its log.
fn move_parts(from: &Path, to: &Path, parts: &[&str]) -> io::Result<()> {
    let mut present = parts.iter().rev().filter(|suffix| beside(from, suffix).exists());
    present.try_for_each(|suffix| fs::rename(beside(from, suffix), beside(to, suffix)))
}

pub fn draft_state(path: &Path, write: impl FnOnce(&Path) -> Result<(), StoreError>) -> Result<PathBuf, StoreError> {
    let draft = draft(path, |draft| {
        write(draft)?;
        // Switching later would take a rollback journal, which a kill could leave for an inspection to trip on.
        Ok(Connection::open(draft)?.execute_batch("PRAGMA journal_mode = WAL")?)
    })?;
    if let Ok(before) = fs::metadata(path) {
        fs::set_permissions(&draft, before.permissions())?;
    }
    Ok(draft)
}

/// One moment of a database, however fast another program writes to it.
pub fn copy(source: &Connection, target: &Path) -> Result<(), StoreError> {
    let target = target.to_str().ok_or_else(|| StoreError::Inaccessible("its name is not UTF-8".into()))?;
    Ok(source.execute("VACUUM INTO ?", [target]).map(drop)?)
}

fn remove(path: &Path) -> io::Result<()> {
    fs::remove_file(path).or_else(|error| if error.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(error) })
}

pub fn add_ledgers_and_views(connection: &Connection) -> rusqlite::Result<()> {
    let kinds: Vec<_> =
        KINDS.iter().map(|kind| format!("SELECT '{}' AS kind, '$.{}' AS place", kind.name, kind.table)).collect();
    connection.execute_batch(&include_str!("ledgers_and_views.sql").replace("{kinds}", &kinds.join(" UNION ALL ")))
}

fn write_empty(path: &Path, scenario: &Scenario) -> Result<(), StoreError> {
    let mut connection = Connection::open(path)?;
    connection.execute_batch("PRAGMA journal_mode = MEMORY")?;
    let transaction = connection.transaction()?;
    transaction.pragma_update(None, "application_id", APPLICATION_ID)?;
    transaction.pragma_update(None, "user_version", FORMAT)?;
    transaction.execute_batch(include_str!("schema.sql"))?;
    add_ledgers_and_views(&transaction)?;
    transaction.execute(
        "INSERT INTO origin VALUES ('scenario', ?), ('method', ?), ('gridnash', ?)",
        (scenario.fingerprint(), scenario.tables.method.name.as_str(), env!("CARGO_PKG_VERSION")),
    )?;
    for microgrid in &scenario.tables.microgrids {
        transaction.execute("INSERT INTO microgrids VALUES (?)", [&microgrid.name])?;
    }
    Ok(transaction.commit()?)
}

/// Without a scenario, any will do.
pub fn inspect(connection: &Connection, scenario: Option<&Scenario>) -> Result<(), StoreError> {
    let format = connection.pragma_query_value(None, "user_version", |row| row.get(0))?;
    match format {
        1..=FORMAT => {}
        newer if newer > FORMAT => return Err(StoreError::Newer(newer)),
        _ => return Err(StoreError::Damaged("it has no format number".into())),
    }
    let verdict: String = connection.query_row("PRAGMA integrity_check(1)", [], |row| row.get(0))?;
    if verdict != "ok" {
        return Err(StoreError::Damaged(verdict.lines().last().unwrap_or_default().into()));
    }
    let origin =
        |key| connection.query_row("SELECT value FROM origin WHERE key = ?", [key], |row| row.get::<_, String>(0));
    let fingerprint = origin("scenario")?;
    if scenario.is_some_and(|scenario| scenario.fingerprint() != fingerprint) {
        return Err(StoreError::OtherScenario { method: origin("method")? });
    }
    let runs = record::open_runs(connection)?;
    let check =
        |run| if format == FORMAT { record::read(connection, run).map(drop) } else { record::check(connection, run) };
    runs.iter().map(String::as_str).try_for_each(check)
}
