//! How a daemon is set up, and why it may not start.

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use super::store::StoreError;
use super::{Address, Keys, Remote, Token};

pub const DEFAULT_MAX_CONNECTIONS: u32 = 512;
pub const DEFAULT_MAX_RUNS: u32 = 10_000;
pub const DEFAULT_CLIENT_TIMEOUT_SECONDS: u32 = 30;

pub struct Options {
    /// Where to listen, if anywhere.
    pub address: Option<Address>,
    /// The simulators to connect to.
    pub remotes: Vec<Remote>,
    /// With these, every connection is encrypted.
    pub keys: Option<Keys>,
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
            address: Some(Address::default()),
            remotes: Vec::new(),
            keys: None,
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

impl Options {
    /// The first endpoint by which another machine could send requests.
    pub fn exposed_endpoint(&self) -> Option<String> {
        let bound = self.address.iter().filter(|address| !address.is_local()).map(Address::to_string);
        bound.chain(self.remotes.iter().filter(|remote| !remote.is_local()).map(Remote::to_string)).next()
    }

    /// Whether a client must prove who it is. The daemon's public key is no secret, and so no proof.
    pub fn authenticates(&self) -> bool {
        self.token.is_some() || self.keys.as_ref().is_some_and(|keys| keys.clients.is_some())
    }
}

#[derive(Debug, thiserror::Error)]
pub enum DaemonError {
    #[error(
        "other machines could reach the daemon by {0}, so it needs a token: set GRIDNASH_TOKEN or give --token-file, \
         or else --key-file with --client-keys. On a network that you trust, --allow-unauthenticated waives it"
    )]
    TokenNeeded(String),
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::daemon::{ClientKeys, KeyPair};

    #[test]
    fn a_simulator_on_another_machine_exposes_the_daemon() {
        let remotes = ["tcp://localhost:1", "tcp://later.invalid:1"].map(|text| text.parse().unwrap());
        let exposed =
            |count: usize| Options { remotes: remotes[..count].into(), ..Options::default() }.exposed_endpoint();
        assert_eq!((exposed(1), exposed(2)), (None, Some("tcp://later.invalid:1".into())));
    }

    #[test]
    fn keys_stand_in_for_the_token_only_with_a_list_of_clients() {
        let folder = tempfile::tempdir().unwrap();
        let (own, list) = (KeyPair::create(&folder.path().join("key")).unwrap(), folder.path().join("clients"));
        std::fs::write(&list, own.public()).unwrap();
        let with = |clients| Options { keys: Some(Keys { own: own.clone(), clients }), ..Options::default() };
        assert!(!with(None).authenticates() && with(Some(ClientKeys::read(&list).unwrap())).authenticates());
    }
}
