//! From a ledger to the tables, the summary and the report.

use std::fs;
use std::path::Path;

use indexmap::IndexMap;
use serde_json::json;

use super::baseline::Comparison;
use super::folder::{Folder, REPORT, SUMMARY};
use super::frames::Format;
use super::summary::Summary;
use super::{StudyError, report, tables};
use crate::operation::ledger::Ledger;

/// `summary` gets the names of the files.
pub(super) fn publish(
    folder: Folder,
    format: Format,
    ledger: &Ledger,
    mut summary: Summary,
) -> Result<Summary, StudyError> {
    let work = folder.work();
    summary.files = tables::write(&work, format, ledger)?;
    summary.files.extend([REPORT, SUMMARY].map(String::from));
    fs::write(work.join(REPORT), report::render(&summary, ledger))?;
    fs::write(work.join(SUMMARY), format!("{:#}\n", json!(summary)))?;
    folder.publish(&summary.files)?;
    Ok(summary)
}

/// Writes the study of a run that a simulator drove. Of several baselines under one rule, the last counts.
pub fn write(ledger: &Ledger, baselines: &[Ledger], out: &Path, format: Format) -> Result<Summary, StudyError> {
    let compare = |baseline: &Ledger| Some((baseline.layout.baseline?, Comparison::new(baseline, ledger, None)));
    let mut baselines: IndexMap<_, _> = baselines.iter().filter_map(compare).collect();
    baselines.sort_keys();
    publish(Folder::open(out)?, format, ledger, Summary::new(ledger, baselines))
}
