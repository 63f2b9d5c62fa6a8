//! The folder of a study's results. Earlier results stay as they are until the new ones are complete.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::StudyError;
use super::tables::TABLES;

pub const SUMMARY: &str = "summary.json";
pub const REPORT: &str = "report.html";
/// In the work folder, while files are moved into place.
const MOVING: &str = "moving";
const WORK: &str = ".unfinished";

pub struct Folder {
    path: PathBuf,
    /// Held while the study runs, and released by the system if it is killed.
    lock: File,
}

impl Folder {
    pub fn open(path: &Path) -> Result<Self, StudyError> {
        let (work, shown) = (path.join(WORK), path.display());
        let lock = fs::create_dir_all(&work).and_then(|()| File::create(work.join("lock"))).map_err(|cause| {
            StudyError::Input(format!("cannot write to the folder {shown}: {cause}; give another with --out"))
        })?;
        // Some network file systems have no locks. That should not stop a study.
        if let Err(TryLockError::WouldBlock) = lock.try_lock() {
            return Err(StudyError::Input(format!(
                "another study is writing to {shown}; give another folder with --out"
            )));
        }
        Ok(Self { path: path.into(), lock })
    }

    /// Where checkpoints are kept and the results are first written.
    pub fn work(&self) -> PathBuf {
        self.path.join(WORK)
    }

    /// Moves the finished files into place. While that takes, there is no summary to vouch for a mix of old and new.
    pub fn publish(self, files: &[String]) -> io::Result<()> {
        let (summary, work) = (self.path.join(SUMMARY), self.work());
        let (earlier, was_interrupted) = (self.earlier_files(), work.join(MOVING).exists());
        let is_foreign = |file: &&String| !was_interrupted && !earlier.contains(file) && self.path.join(file).exists();
        if let Some(file) = files.iter().find(is_foreign) {
            let cause = format!("{} is not the result of an earlier study; move it", self.path.join(file).display());
            return Err(io::Error::new(io::ErrorKind::AlreadyExists, cause));
        }
        for file in files {
            OpenOptions::new().write(true).open(work.join(file))?.sync_all()?;
            // A spreadsheet program may hold a table open. Better to learn that before anything is replaced.
            let target = self.path.join(file);
            let is_writable = OpenOptions::new().write(true).open(&target).map(drop);
            unless_absent(is_writable).map_err(|cause| io::Error::new(cause.kind(), format!("{file}: {cause}")))?;
        }
        let is_table =
            |file: &str| matches!(file.split_once('.'), Some((name, "csv" | "parquet")) if TABLES.contains(&name));
        let superseded = earlier.into_iter().filter(|file| is_table(file) && !files.contains(file));
        File::create(work.join(MOVING))?;
        unless_absent(fs::remove_file(&summary))?;
        for table in superseded {
            unless_absent(fs::remove_file(self.path.join(table)))?;
        }
        for file in files.iter().filter(|file| *file != SUMMARY) {
            fs::rename(work.join(file), self.path.join(file))?;
        }
        fs::rename(work.join(SUMMARY), summary)?;
        self.discard();
        Ok(())
    }

    /// Drops the checkpoints. What cannot be removed does no harm.
    pub fn discard(self) {
        let work = self.work();
        drop(self.lock);
        let _ = fs::remove_dir_all(work);
    }

    /// The files that the earlier summary names as its own.
    fn earlier_files(&self) -> Vec<String> {
        let summary = summary(&self.path);
        let listed =
            summary.iter().filter_map(|summary| summary["files"].as_array()).flatten().filter_map(Value::as_str);
        listed.map(String::from).collect()
    }
}

fn summary(folder: &Path) -> Option<Value> {
    serde_json::from_slice(&fs::read(folder.join(SUMMARY)).ok()?).ok()
}

pub fn has_complete_results(folder: &Path) -> bool {
    summary(folder).is_some_and(|summary| summary["stopped"].is_null())
}

fn unless_absent(result: io::Result<()>) -> io::Result<()> {
    result.or_else(|error| if error.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(error) })
}
