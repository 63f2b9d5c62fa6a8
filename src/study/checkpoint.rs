//! Keeps an unfinished pass over the data on disk, so that it can go on where it stopped.
//!
//! The ledger's rows are appended to one file. A second, which is replaced in one step, says how many of them
//! count. Whatever is damaged, or belongs to another study or format, is not used, and the pass starts afresh.

use std::fs::{self, File, OpenOptions};
use std::io::{self, BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::Value;
use sha2::{Digest, Sha256};

use super::ledger::Ledger;
use super::warnings::Warnings;

const FORMAT: u32 = 2;
const VALUE_BYTES: usize = size_of::<f64>();

/// What a pass needs beside its ledger.
#[derive(Serialize, Deserialize)]
pub struct Carried {
    pub warnings: Warnings,
    pub planner: Value,
}

#[derive(Serialize, Deserialize)]
struct State {
    format: u32,
    study: String,
    slots: usize,
    rows_sha256: Vec<u8>,
    carried: Carried,
}

pub struct Checkpoint {
    pub pass: &'static str,
    state_path: PathBuf,
    study: String,
    rows: File,
    slots: usize,
    hash: Sha256,
}

impl Checkpoint {
    /// `study` identifies all that the results depend on.
    pub fn open(folder: &Path, pass: &'static str, study: &str) -> io::Result<Self> {
        let path = folder.join(pass);
        let mut options = OpenOptions::new();
        let rows = options.read(true).write(true).create(true).truncate(false).open(path.with_extension("rows"))?;
        Ok(Self {
            pass,
            state_path: path.with_extension("json"),
            study: study.into(),
            rows,
            slots: 0,
            hash: Sha256::new(),
        })
    }

    /// Fills an empty ledger from an earlier run of the same study, if `accept` can use what that run carried.
    pub fn resume<T>(&mut self, ledger: &mut Ledger, accept: impl FnOnce(Carried) -> Option<T>) -> Option<T> {
        let state: State = serde_json::from_slice(&fs::read(&self.state_path).ok()?).ok()?;
        if state.format != FORMAT || state.study != self.study {
            return None;
        }
        let (mut columns, mut hash) = (ledger.columns(), Sha256::new());
        let (mut rows, mut row) = (BufReader::new(&self.rows), vec![0; VALUE_BYTES * columns.len()]);
        for slot in 0..state.slots {
            rows.read_exact(&mut row).ok()?;
            hash.update(&row);
            for (column, bytes) in columns.iter_mut().zip(row.as_chunks().0) {
                *column.get_mut(slot)? = f64::from_le_bytes(*bytes);
            }
        }
        let accepted = (hash.clone().finalize()[..] == state.rows_sha256).then(|| accept(state.carried))??;
        (ledger.slots, self.slots, self.hash) = (state.slots, state.slots, hash);
        Some(accepted)
    }

    pub fn save(&mut self, ledger: &mut Ledger, carried: Carried) -> io::Result<()> {
        let slots = ledger.slots;
        let columns = ledger.columns();
        self.rows.seek(SeekFrom::Start((self.slots * columns.len() * VALUE_BYTES) as u64))?;
        let mut rows = BufWriter::new(&self.rows);
        for slot in self.slots..slots {
            let row: Vec<[u8; VALUE_BYTES]> = columns.iter().map(|column| column[slot].to_le_bytes()).collect();
            self.hash.update(row.as_flattened());
            rows.write_all(row.as_flattened())?;
        }
        rows.into_inner()?.sync_data()?;
        self.slots = slots;

        let rows_sha256 = self.hash.clone().finalize().to_vec();
        let state = State { format: FORMAT, study: self.study.clone(), slots, rows_sha256, carried };
        let fresh = self.state_path.with_extension("new");
        let mut file = File::create(&fresh)?;
        file.write_all(&serde_json::to_vec(&state)?)?;
        file.sync_data()?;
        fs::rename(fresh, &self.state_path)
    }
}
