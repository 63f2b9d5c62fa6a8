//! `gridnash backup` and `gridnash restore`: copies of a daemon's state file.

use std::path::PathBuf;

use clap::Args;

use super::failure::{Failure, note};
use crate::daemon;

/// Copies a daemon's state file, also while the daemon runs or after it was killed
#[derive(Args)]
#[command(after_help = "Example:
  gridnash backup study.db monday.db")]
pub struct Backup {
    /// The file that `serve --state` names
    state: PathBuf,

    /// The new file
    backup: PathBuf,
}

/// Puts a backup in the place of a stopped daemon's state file, which is kept as STATE-replaced, -replaced-2 and so on
#[derive(Args)]
#[command(after_help = "Example:
  gridnash restore monday.db study.db")]
pub struct Restore {
    /// A copy of a state file
    backup: PathBuf,

    /// The file that `serve --state` names
    state: PathBuf,
}

impl Backup {
    pub fn run(self) -> Result<(), Failure> {
        Ok(daemon::back_up(&self.state, &self.backup)?)
    }
}

impl Restore {
    pub fn run(self) -> Result<(), Failure> {
        if let Some(kept) = daemon::restore(&self.backup, &self.state)? {
            note(format_args!("the file that was there is now {}", kept.display()));
        }
        Ok(())
    }
}
