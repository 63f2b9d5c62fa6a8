//! `gridnash serve`: the daemon.

use std::fs::File;
use std::io::{self, Read, Write};
use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{env, thread};

use clap::{Args, value_parser};
use tokio::sync::mpsc::{self, UnboundedSender};

use super::failure::Failure;
use super::logging::LogFlags;
use super::options::{MethodFlags, check_method};
use crate::daemon::{self, Address, ClientKeys, Daemon, DaemonError, KeyPair, Keys, Options, Remote, Token};
use crate::scenario::Scenario;

const TOKEN_VARIABLE: &str = "GRIDNASH_TOKEN";
const DEFAULT_PORT: u16 = 5555;
const MAX_TOKEN_BYTES: usize = 4096;

/// Answers simulators over ZeroMQ until it is stopped
///
/// Standard output gets `listening on ENDPOINT`, then `connecting to ENDPOINT` for each --connect. Traffic is encrypted
/// only with --key-file.
#[derive(Args)]
#[command(after_help = "Examples:
  gridnash serve scenario.toml
  gridnash serve scenario.toml --state study.db --log-format json
  gridnash serve scenario.toml --connect tcp://127.0.0.1:5556
  gridnash serve scenario.toml --bind 'tcp://*:5555' --key-file daemon.key --client-keys clients.txt")]
pub struct Serve {
    /// The scenario file, TOML or JSON
    scenario: PathBuf,

    /// Where to listen: tcp://HOST:PORT (port 0 takes a free one) or ipc://PATH [default: tcp://127.0.0.1:5555, or
    /// nowhere with --connect]
    #[arg(long, value_name = "ENDPOINT")]
    bind: Option<Address>,

    /// Connects to a simulator that binds, whenever it is there; may be repeated
    #[arg(long, value_name = "ENDPOINT")]
    connect: Vec<Remote>,

    /// An SQLite file that keeps the runs across restarts and records their messages
    #[arg(long, value_name = "FILE")]
    state: Option<PathBuf>,

    /// Keeps in the state file only the latest N horizons of each run, and the latest N closed runs [default: all]
    #[arg(long, value_name = "N", requires = "state", value_parser = value_parser!(u32).range(1..))]
    keep_horizons: Option<u32>,

    /// A file with the secret that every request must carry [default: the variable GRIDNASH_TOKEN, if set]
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,

    /// Encrypts every connection by CURVE, with a file that `gridnash keygen` wrote
    #[arg(long, value_name = "FILE")]
    key_file: Option<PathBuf>,

    /// Serves only the clients whose public keys this file lists, one a line; they then need no token
    #[arg(long, value_name = "FILE", requires = "key_file")]
    client_keys: Option<PathBuf>,

    /// Lets other machines connect without a token
    #[arg(long)]
    allow_unauthenticated: bool,

    /// Stops when standard input closes, so that the daemon ends with the program that started it
    #[arg(long)]
    exit_with_stdin: bool,

    #[command(flatten)]
    log: LogFlags,

    #[command(flatten)]
    limits: LimitFlags,

    #[command(flatten)]
    method: MethodFlags,
}

#[derive(Args)]
#[command(next_help_heading = "Limits")]
struct LimitFlags {
    /// The most clients at once
    #[arg(long, value_name = "N", default_value_t = daemon::DEFAULT_MAX_CONNECTIONS, value_parser = value_parser!(u32).range(1..=1_000_000))]
    max_connections: u32,

    /// The most open runs
    #[arg(long, value_name = "N", default_value_t = daemon::DEFAULT_MAX_RUNS, value_parser = value_parser!(u32).range(1..))]
    max_runs: u32,

    /// Drops a client that takes longer over one message, or leaves its replies unread that long; idling is free
    #[arg(long, value_name = "SECONDS", default_value_t = daemon::DEFAULT_CLIENT_TIMEOUT_SECONDS, value_parser = value_parser!(u32).range(1..))]
    client_timeout: u32,
}

impl Serve {
    pub fn run(self) -> Result<(), Failure> {
        let _log = self.log.start();
        let mut scenario = Scenario::load(&self.scenario).map_err(Failure::input)?;
        self.method.apply(&mut scenario.tables.method);
        check_method(&scenario)?;
        scenario.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
        let (method, options) = (scenario.tables.method.name.as_str(), self.options()?);
        let (wants_token, public_key) = (options.token.is_some(), options.keys.as_ref().map(|keys| keys.own.public()));
        let (exposed, authenticates) = (options.exposed_endpoint(), options.authenticates());

        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(Failure::other)?;
        let (stop, mut reasons) = mpsc::unbounded_channel();
        runtime.block_on(async { forward_signals(&stop) }).map_err(Failure::other)?;
        if self.exit_with_stdin {
            forward_end_of_input(stop.clone());
        }

        let mut daemon = Daemon::start(scenario, options)?;
        let endpoint = Some(daemon.endpoint()).filter(|endpoint| !endpoint.is_empty());
        let listening = endpoint.iter().map(|endpoint| format!("listening on {endpoint}\n"));
        let lines: String = listening.chain(self.connect.iter().map(|to| format!("connecting to {to}\n"))).collect();
        // In one piece, since a reader may leave after the first line.
        io::stdout().write_all(lines.as_bytes())?;
        tracing::info!(endpoint, method, wants_token, public_key, version = env!("CARGO_PKG_VERSION"), "serving");
        match exposed {
            Some(endpoint) if !authenticates => {
                tracing::warn!(endpoint, "anyone who can reach or hold this port can read, change and close the runs");
            }
            Some(endpoint) if public_key.is_none() => {
                tracing::warn!(endpoint, "the token and all bids travel in the clear; --key-file encrypts them");
            }
            _ => {}
        }
        runtime.block_on(async {
            tokio::select! {
                reason = reasons.recv() => tracing::info!(reason, "stopping"),
                () = daemon.failure() => {}
            }
        });
        Ok(daemon.stop()?)
    }

    fn options(&self) -> Result<Options, Failure> {
        let default = Address::Tcp((Ipv4Addr::LOCALHOST, DEFAULT_PORT).into());
        Ok(Options {
            address: self.bind.clone().or(self.connect.is_empty().then_some(default)),
            remotes: self.connect.clone(),
            keys: self.keys()?,
            state: self.state.clone(),
            keep_horizons: self.keep_horizons,
            token: self.token()?,
            allow_unauthenticated: self.allow_unauthenticated,
            max_connections: self.limits.max_connections as usize,
            max_runs: self.limits.max_runs as usize,
            client_timeout: Duration::from_secs(self.limits.client_timeout.into()),
        })
    }

    fn keys(&self) -> Result<Option<Keys>, Failure> {
        let Some(path) = &self.key_file else { return Ok(None) };
        let own = read("the key file", path, KeyPair::read)?;
        #[cfg(unix)]
        if path.metadata().is_ok_and(|file| std::os::unix::fs::MetadataExt::mode(&file) & 0o044 != 0) {
            tracing::warn!("other users can read the secret key; run chmod 600 {}", path.display());
        }
        let clients = self.client_keys.as_ref().map(|path| read("the list of client keys", path, ClientKeys::read));
        Ok(Some(Keys { own, clients: clients.transpose()? }))
    }

    fn token(&self) -> Result<Option<Token>, Failure> {
        if let Some(path) = &self.token_file {
            return read("the token file", path, read_token).map(Some);
        }
        match env::var(TOKEN_VARIABLE) {
            Ok(text) => Ok(Token::new(&text)),
            Err(env::VarError::NotPresent) => Ok(None),
            Err(env::VarError::NotUnicode(_)) => {
                Err(Failure::input(format_args!("{TOKEN_VARIABLE} is not UTF-8 text")))
            }
        }
    }
}

fn read<T>(what: &str, path: &Path, reader: fn(&Path) -> Result<T, String>) -> Result<T, Failure> {
    reader(path).map_err(|cause| Failure::input(format_args!("{what} {} {cause}", path.display())))
}

fn read_token(path: &Path) -> Result<Token, String> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_TOKEN_BYTES as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| format!("cannot be read: {error}"))?;
    if bytes.len() > MAX_TOKEN_BYTES {
        return Err(format!("has over {MAX_TOKEN_BYTES} bytes; it must hold the token alone"));
    }
    let text = String::from_utf8(bytes).map_err(|_| "is not UTF-8 text; save it in that encoding")?;
    Token::new(&text).ok_or_else(|| "is empty; write a long random text into it".into())
}

type Stop = UnboundedSender<&'static str>;

/// Makes a signal ask for a stop, by its name.
macro_rules! forward {
    ($signal:expr, $name:literal, $stop:expr) => {{
        let (mut signal, stop) = ($signal?, $stop.clone());
        tokio::spawn(async move { signal.recv().await.map(|()| stop.send($name)) });
    }};
}

#[cfg(unix)]
fn forward_signals(stop: &Stop) -> io::Result<()> {
    use tokio::signal::unix::{SignalKind, signal};
    const SIGXFSZ: i32 = 25;
    forward!(signal(SignalKind::interrupt()), "SIGINT", stop);
    forward!(signal(SignalKind::terminate()), "SIGTERM", stop);
    // Once it is caught, a limit on file size fails the write instead of killing the daemon.
    signal(SignalKind::from_raw(SIGXFSZ)).map(drop)
}

#[cfg(windows)]
fn forward_signals(stop: &Stop) -> io::Result<()> {
    forward!(tokio::signal::windows::ctrl_c(), "Ctrl-C", stop);
    forward!(tokio::signal::windows::ctrl_break(), "Ctrl-Break", stop);
    Ok(())
}

fn forward_end_of_input(stop: Stop) {
    thread::spawn(move || {
        let _ = io::copy(&mut io::stdin(), &mut io::sink());
        let _ = stop.send("standard input closed");
    });
}

impl From<DaemonError> for Failure {
    fn from(error: DaemonError) -> Self {
        if error.is_input() { Self::input(error) } else { Self::other(error) }
    }
}
