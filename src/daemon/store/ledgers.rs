//! A run's ledger to rows and back. A step writes one row, however long the run is.

use std::path::Path;

use rusqlite::{Connection, OptionalExtension};

use super::record::{checksum, verify};
use super::{FORMAT, StoreError, file};
use crate::operation::ledger::Ledger;

/// One slot, as JSON. The first comes with the layout.
pub struct Entry {
    layout: Option<String>,
    slot: i64,
    numbers: String,
    warnings: String,
}

impl Entry {
    pub fn latest(ledger: &mut Ledger) -> serde_json::Result<Self> {
        let slot = ledger.slots - 1;
        Ok(Self {
            layout: (slot == 0).then(|| serde_json::to_string(&ledger.layout)).transpose()?,
            slot: slot as i64,
            numbers: serde_json::to_string(&ledger.row(slot))?,
            warnings: serde_json::to_string(&ledger.latest_warnings)?,
        })
    }

    pub fn write(&self, connection: &Connection, run: i64) -> rusqlite::Result<()> {
        if let Some(layout) = &self.layout {
            connection.execute("INSERT OR IGNORE INTO ledgers VALUES (?, ?, ?)", (run, checksum(&[layout]), layout))?;
        }
        let row = (run, self.slot, checksum(&[&self.numbers, &self.warnings]), &self.numbers, &self.warnings);
        connection.prepare_cached("INSERT OR REPLACE INTO slots VALUES (?, ?, ?, ?, ?)")?.execute(row).map(drop)
    }
}

pub fn read(connection: &Connection, run: i64, name: &str) -> Result<Option<Ledger>, StoreError> {
    let select = "SELECT checksum, layout FROM ledgers WHERE run_id = ?";
    let found: Option<(Vec<u8>, String)> = connection.query_row(select, [run], |row| row.try_into()).optional()?;
    let Some((sum, layout)) = found else { return Ok(None) };
    verify(name, &[&layout], &sum)?;
    let mut ledger = Ledger::new(serde_json::from_str(&layout)?);
    let select = "SELECT slot, checksum, numbers, warnings FROM slots WHERE run_id = ? ORDER BY slot";
    for row in connection.prepare(select)?.query_map([run], |row| row.try_into())? {
        let (slot, sum, numbers, warnings): (i64, Vec<u8>, String, String) = row?;
        verify(name, &[&numbers, &warnings], &sum)?;
        if slot != ledger.slots as i64 {
            return Err(StoreError::Damaged(format!("run {name:?} lacks slot {}", ledger.slots)));
        }
        let numbers: Vec<Option<f64>> = serde_json::from_str(&numbers)?;
        ledger.push(numbers.into_iter().map(|value| value.unwrap_or(f64::NAN)), serde_json::from_str(&warnings)?);
    }
    Ok(Some(ledger).filter(|ledger| ledger.slots > 0))
}

/// The ledgers of all runs, open or closed, oldest first. A daemon may be writing meanwhile.
pub fn stored_ledgers(path: &Path) -> Result<Vec<(String, Ledger)>, StoreError> {
    if !file::holds_state(path)? {
        return Err(StoreError::Foreign);
    }
    let mut connection = file::read_only(&file::real_name(path)?)?;
    let moment = connection.transaction()?;
    match moment.pragma_query_value(None, "user_version", |row| row.get(0))? {
        FORMAT => {}
        newer if newer > FORMAT => return Err(StoreError::Newer(newer)),
        _ => return Ok(Vec::new()),
    }
    let mut query = moment.prepare("SELECT id, name FROM runs JOIN ledgers ON run_id = id ORDER BY id")?;
    let mut found = Vec::new();
    for run in query.query_map([], |row| row.try_into())? {
        let (run, name): (i64, String) = run?;
        found.extend(read(&moment, run, &name)?.map(|ledger| (name, ledger)));
    }
    Ok(found)
}
