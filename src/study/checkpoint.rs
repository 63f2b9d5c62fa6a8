//! Keeps an unfinished pass over the data on disk, so that it can go on where it stopped.
//!
//! The ledger's rows are appended to one file. A second, which is replaced in one step, says how many of them
//! count. Whatever is damaged, or belongs to another study or format, is not used, and the pass starts afresh.

use std::fs::{self, File, OpenOptions};
use std::io::{self, BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::controller::{self, Controller, DEFAULT_RUN, Run};
use crate::operation::ledger::{Layout, Ledger, Warnings};

const FORMAT: u32 = 3;
const VALUE_BYTES: usize = size_of::<f64>();

#[derive(Serialize, Deserialize)]
struct State {
    format: u32,
    study: String,
    slots: usize,
    rows_sha256: Vec<u8>,
    layout: Arc<Layout>,
    warnings: (Warnings, Vec<String>),
    run: controller::Checkpoint,
}

pub struct Checkpoint {
    pub pass: String,
    state_path: PathBuf,
    study: String,
    rows: File,
    slots: usize,
    hash: Sha256,
}

impl Checkpoint {
    /// `study` identifies all that the results depend on.
    pub fn open(folder: &Path, pass: &str, study: &str) -> io::Result<Self> {
        let path = folder.join(pass);
        let mut options = OpenOptions::new();
        let rows = options.read(true).write(true).create(true).truncate(false).open(path.with_extension("rows"))?;
        Ok(Self {
            pass: pass.into(),
            state_path: path.with_extension("json"),
            study: study.into(),
            rows,
            slots: 0,
            hash: Sha256::new(),
        })
    }

    /// Gives `controller` the run of an earlier attempt at the same study. Returns the slots that it has carried out.
    pub fn resume(&mut self, controller: &mut Controller) -> Option<usize> {
        let state: State = serde_json::from_slice(&fs::read(&self.state_path).ok()?).ok()?;
        if state.format != FORMAT || state.study != self.study {
            return None;
        }
        let (mut ledger, mut hash) = (Ledger::new(state.layout), Sha256::new());
        let (mut rows, mut row) = (BufReader::new(&self.rows), vec![0; VALUE_BYTES * ledger.width]);
        for _ in 0..state.slots {
            rows.read_exact(&mut row).ok()?;
            hash.update(&row);
            ledger.push(row.as_chunks().0.iter().copied().map(f64::from_le_bytes), Vec::new());
        }
        (hash.clone().finalize()[..] == state.rows_sha256).then_some(())?;
        ((ledger.earlier_warnings, ledger.latest_warnings), self.slots, self.hash) =
            (state.warnings, state.slots, hash);
        controller.insert_run(DEFAULT_RUN, Run::restore(state.run, Some(ledger)));
        Some(state.slots)
    }

    /// The run's latest slot must have been settled, if it is to be.
    pub fn save(&mut self, controller: &mut Controller) -> io::Result<()> {
        let Some(run) = controller.run(DEFAULT_RUN) else { return Ok(()) };
        let (checkpoint, Some(ledger)) = (run.checkpoint().clone(), run.ledger()) else { return Ok(()) };
        let slots = ledger.slots;
        self.rows.seek(SeekFrom::Start((self.slots * ledger.width * VALUE_BYTES) as u64))?;
        let mut rows = BufWriter::new(&self.rows);
        for slot in self.slots..slots {
            let row: Vec<[u8; VALUE_BYTES]> = ledger.row(slot).into_iter().map(f64::to_le_bytes).collect();
            self.hash.update(row.as_flattened());
            rows.write_all(row.as_flattened())?;
        }
        rows.into_inner()?.sync_data()?;
        self.slots = slots;

        let rows_sha256 = self.hash.clone().finalize().to_vec();
        let (layout, warnings) =
            (ledger.layout.clone(), (ledger.earlier_warnings.clone(), ledger.latest_warnings.clone()));
        let state =
            State { format: FORMAT, study: self.study.clone(), slots, rows_sha256, layout, warnings, run: checkpoint };
        let fresh = self.state_path.with_extension("new");
        let mut file = File::create(&fresh)?;
        file.write_all(&serde_json::to_vec(&state)?)?;
        file.sync_data()?;
        fs::rename(fresh, &self.state_path)
    }
}
