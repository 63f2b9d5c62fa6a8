//! `gridnash show`: a scenario file as JSON, so that other programs need no reader of their own.

use std::io::{self, Write};
use std::path::PathBuf;

use clap::Args;

use super::failure::Failure;
use crate::scenario;

/// Prints a scenario's keys as one JSON object, without checking them or reading its load files
#[derive(Args)]
#[command(after_help = "Example:
  gridnash show scenario.toml")]
pub struct Show {
    /// The scenario file, TOML or JSON
    scenario: PathBuf,
}

impl Show {
    pub fn run(self) -> Result<(), Failure> {
        Ok(writeln!(io::stdout(), "{:#}", scenario::as_written(&self.scenario).map_err(Failure::input)?)?)
    }
}
