//! How a daemon is set up, and why it may not start.

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use super::store::StoreError;
use super::{Address, Token};

pub const DEFAULT_MAX_CONNECTIONS: u32 = 512;
pub const DEFAULT_MAX_RUNS: u32 = 10_000;
pub const DEFAULT_CLIENT_TIMEOUT_SECONDS: u32 = 30;

pub struct Options {
    pub address: Address,
    pub state: Option<PathBuf>,
    /// How many of each run's horizons, and how many closed runs, the state file keeps. `None` keeps all.
    pub keep_horizons: Option<u32>,
    pub token: Option<Token>,
    /// Lets other machines in without a token.
    pub allow_unauthenticated: bool,
    pub max_connections: usize,
    pub max_runs: usize,
    /// How long a client may take over one message, or leave a reply unread.
    pub client_timeout: Duration,
}

/// A free port on loopback, with no state file and no token.
impl Default for Options {
    fn default() -> Self {
        Self {
            address: Address::default(),
            state: None,
            keep_horizons: None,
            token: None,
            allow_unauthenticated: false,
            max_connections: DEFAULT_MAX_CONNECTIONS as usize,
            max_runs: DEFAULT_MAX_RUNS as usize,
            client_timeout: Duration::from_secs(DEFAULT_CLIENT_TIMEOUT_SECONDS.into()),
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum DaemonError {
    #[error(
        "other machines could reach {0}, so it needs a token: set GRIDNASH_TOKEN or give --token-file. \
         On a network that you trust, --allow-unauthenticated waives it"
    )]
    TokenNeeded(Address),
    #[error("cannot listen on {address}: {cause}; {}", remedy(.cause))]
    Bind { address: Address, cause: io::Error },
    #[error("the state file {} {cause}", path.display())]
    State { path: PathBuf, cause: StoreError },
    #[error("the daemon cannot run: {0}")]
    System(#[from] io::Error),
}

impl DaemonError {
    /// Whether the fault lies in what the user gave, as opposed to the state of the machine.
    pub fn is_input(&self) -> bool {
        match self {
            Self::TokenNeeded(_) => true,
            Self::Bind { cause, .. } => cause.kind() != io::ErrorKind::AddrInUse,
            Self::State { cause, .. } => cause.is_input(),
            Self::System(_) => false,
        }
    }
}

fn remedy(cause: &io::Error) -> &'static str {
    match cause.kind() {
        io::ErrorKind::AddrInUse => "stop the program that listens there, or give --bind another endpoint",
        io::ErrorKind::AddrNotAvailable => "give --bind an address of this machine",
        _ => "give --bind another endpoint",
    }
}
