//! `gridnash keygen`: a key pair for encrypted connections.

use std::io::{self, Write};
use std::path::PathBuf;

use clap::Args;

use super::failure::Failure;
use crate::daemon::KeyPair;

/// Writes a secret key for a daemon or a client, and prints its public key
#[derive(Args)]
#[command(after_help = "Examples:
  gridnash keygen daemon.key > daemon.pub
  gridnash keygen simulator.key >> clients.txt")]
pub struct Keygen {
    /// The new file, which only its owner can read
    file: PathBuf,
}

impl Keygen {
    pub fn run(self) -> Result<(), Failure> {
        let file = self.file.display();
        let pair = KeyPair::create(&self.file).map_err(|error| match error.kind() {
            io::ErrorKind::AlreadyExists => Failure::input(format_args!(
                "{file} exists, and may hold a key that is in use; give another name, or remove it first"
            )),
            _ => Failure::input(format_args!("cannot write {file}: {error}; give a name in a folder of your own")),
        })?;
        Ok(writeln!(io::stdout(), "{}", pair.public())?)
    }
}
