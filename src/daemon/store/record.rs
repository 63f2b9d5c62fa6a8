//! Runs to rows and back.

use rusqlite::{Connection, OptionalExtension};
use serde_json::{Map, Value};
use sha2::{Digest, Sha256};

use super::{StoreError, ledgers};
use crate::controller::{Checkpoint, Reply, Request, Run};
use crate::daemon::request_type;

/// One exchange that changed a run, as JSON.
pub struct Change<'a> {
    run: &'a str,
    horizon: Option<i64>,
    request_type: &'static str,
    reply_type: &'static str,
    request: String,
    reply: &'a str,
    checkpoint: Option<String>,
    entry: Option<ledgers::Entry>,
}

impl<'a> Change<'a> {
    /// A mere round needs no run. A parsed request has no token, so none is stored.
    pub fn new(
        request: &'a Request,
        reply: &Reply,
        reply_json: &'a str,
        mut changed: Option<&mut Run>,
    ) -> Result<Self, StoreError> {
        let is_booked = matches!(reply, Reply::Setpoints(_) | Reply::Ok(_));
        let ledger = changed.as_mut().and_then(|run| run.ledger().as_mut()).filter(|_| is_booked);
        let entry = ledger.map(ledgers::Entry::latest).transpose()?;
        Ok(Self {
            run: request.run(),
            horizon: request.horizon(),
            request_type: request_type(request),
            reply_type: match reply {
                Reply::Probe(_) => "probe",
                Reply::Dispatch(_) => "dispatch",
                Reply::Setpoints(_) => "setpoints",
                _ => "ok",
            },
            request: serde_json::to_string(request)?,
            reply: reply_json,
            checkpoint: changed.map(|run| serde_json::to_string(run.checkpoint())).transpose()?,
            entry,
        })
    }
}

pub fn write(connection: &Connection, change: &Change, keep: Option<u32>) -> rusqlite::Result<()> {
    let run = match open_run(connection, change.run)? {
        Some(run) => run,
        None => connection.prepare_cached("INSERT INTO runs (name) VALUES (?)")?.insert([change.run])?,
    };
    // A new step or plan supersedes all that went before in its horizon, and a new settlement the one before.
    if change.request_type != "prices" {
        let supersede = "UPDATE messages SET superseded = 1
            WHERE run_id = ?1 AND horizon = ?2 AND NOT superseded AND ?3 IN ('step', 'plan', request_type)";
        connection.prepare_cached(supersede)?.execute((run, change.horizon, change.request_type))?;
    }
    let insert = "INSERT INTO messages (run_id, horizon, request_type, reply_type, request, reply, checksum)
        VALUES (?, ?, ?, ?, ?, ?, ?)";
    let Change { horizon, request_type, reply_type, request, reply, .. } = change;
    let row = (run, horizon, request_type, reply_type, request, reply, checksum(&[request, reply]));
    let message = connection.prepare_cached(insert)?.insert(row)?;
    if let Some(checkpoint) = &change.checkpoint {
        let replace = "INSERT OR REPLACE INTO checkpoints VALUES (?, ?, ?, ?)";
        connection.prepare_cached(replace)?.execute((run, message, checksum(&[checkpoint]), checkpoint))?;
    }
    if let Some(entry) = &change.entry {
        entry.write(connection, run)?;
    }
    if let Some(keep) = keep.filter(|_| matches!(change.request_type, "step" | "plan")) {
        // The checkpoint is now that of this plan, and needs none of these.
        let forget = "DELETE FROM messages WHERE run_id = ?1 AND horizon <= (
            SELECT DISTINCT horizon FROM messages WHERE run_id = ?1 ORDER BY horizon DESC LIMIT 1 OFFSET ?2)";
        connection.prepare_cached(forget)?.execute((run, keep))?;
        let forget = "DELETE FROM messages WHERE run_id = ? AND horizon = ? AND superseded";
        connection.prepare_cached(forget)?.execute((run, change.horizon))?;
    }
    Ok(())
}

/// Forgets a run. Its record stays, until `keep` others have closed.
pub fn close(connection: &Connection, name: &str, keep: Option<u32>) -> rusqlite::Result<()> {
    let run = open_run(connection, name)?;
    connection.execute("DELETE FROM checkpoints WHERE run_id = ?", [run])?;
    connection.execute("UPDATE runs SET closed = strftime('%Y-%m-%dT%H:%M:%fZ') WHERE id = ?", [run])?;
    if let Some(keep) = keep {
        let old = "SELECT id FROM runs WHERE closed IS NOT NULL ORDER BY closed DESC, id DESC LIMIT -1 OFFSET ?";
        for table in ["messages", "slots", "ledgers"] {
            connection.execute(&format!("DELETE FROM {table} WHERE run_id IN ({old})"), [keep])?;
        }
        connection.execute(&format!("DELETE FROM runs WHERE id IN ({old})"), [keep])?;
    }
    Ok(())
}

/// The names, oldest first.
pub fn open_runs(connection: &Connection) -> Result<Vec<String>, StoreError> {
    let mut query = connection.prepare("SELECT name FROM runs WHERE closed IS NULL ORDER BY id")?;
    Ok(query.query_map([], |row| row.get(0))?.collect::<Result<_, _>>()?)
}

/// The run as it was last stored; a new one if there is none of that name.
pub fn read(connection: &Connection, name: &str) -> Result<Run, StoreError> {
    let Some(run) = open_run(connection, name)? else { return Ok(Run::default()) };
    let (checkpoint, rounds) = verified(connection, run, name)?;
    let mut checkpoint: Checkpoint = serde_json::from_str(&checkpoint)?;
    for (request, reply) in rounds {
        checkpoint.push_round(serde_json::from_str(&request)?, serde_json::from_str(&reply)?);
    }
    Ok(Run::restore(checkpoint, ledgers::read(connection, run, name)?))
}

/// Checks an open run's checksums, which hold in any format.
pub fn check(connection: &Connection, name: &str) -> Result<(), StoreError> {
    open_run(connection, name)?.map_or(Ok(()), |run| verified(connection, run, name).map(drop))
}

/// Changes an open run's checkpoint.
pub fn rewrite(
    connection: &Connection,
    name: &str,
    change: impl FnOnce(&mut Map<String, Value>),
) -> Result<(), StoreError> {
    let Some(run) = open_run(connection, name)? else { return Ok(()) };
    let mut checkpoint = serde_json::from_str(&verified(connection, run, name)?.0)?;
    change(&mut checkpoint);
    let text = serde_json::to_string(&checkpoint)?;
    let update = "UPDATE checkpoints SET checksum = ?, checkpoint = ? WHERE run_id = ?";
    Ok(connection.execute(update, (checksum(&[&text]), &text, run)).map(drop)?)
}

/// A run's checkpoint, and the requests and replies since.
fn verified(connection: &Connection, run: i64, name: &str) -> Result<(String, Vec<(String, String)>), StoreError> {
    let select = "SELECT message_id, checksum, checkpoint FROM checkpoints WHERE run_id = ?";
    let (message, sum, text): (i64, Vec<u8>, String) = connection.query_row(select, [run], |row| row.try_into())?;
    verify(name, &[&text], &sum)?;
    let select = "SELECT checksum, request, reply FROM messages
        WHERE run_id = ?1 AND horizon = (SELECT horizon FROM messages WHERE id = ?2) AND id > ?2 ORDER BY id";
    let mut rounds = Vec::new();
    for round in connection.prepare_cached(select)?.query_map((run, message), |row| row.try_into())? {
        let (sum, request, reply): (Vec<u8>, String, String) = round?;
        verify(name, &[&request, &reply], &sum)?;
        rounds.push((request, reply));
    }
    Ok((text, rounds))
}

fn open_run(connection: &Connection, name: &str) -> rusqlite::Result<Option<i64>> {
    let mut query = connection.prepare_cached("SELECT id FROM runs WHERE name = ? AND closed IS NULL")?;
    query.query_row([name], |row| row.get(0)).optional()
}

/// SQLite checks its own structure, but would not notice a changed digit.
pub fn checksum(texts: &[&str]) -> Vec<u8> {
    texts.iter().fold(Sha256::new(), Sha256::chain_update).finalize().to_vec()
}

pub fn verify(run: &str, texts: &[&str], stored: &[u8]) -> Result<(), StoreError> {
    if checksum(texts) == stored {
        Ok(())
    } else {
        Err(StoreError::Damaged(format!("run {run:?} does not match its checksum")))
    }
}
