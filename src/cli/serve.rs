//! `gridnash serve`: the daemon.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{env, thread};

use clap::{Args, value_parser};
use tokio::sync::mpsc::{self, UnboundedSender};

use super::failure::Failure;
use super::logging::LogFlags;
use super::options::{MethodFlags, check_method};
use crate::daemon::{self, Address, Daemon, DaemonError, Options, Token};
use crate::scenario::Scenario;

const TOKEN_VARIABLE: &str = "GRIDNASH_TOKEN";
const MAX_TOKEN_BYTES: usize = 4096;

/// Answers simulators over ZeroMQ until it is stopped
///
/// The first line on standard output is `listening on ENDPOINT`. Traffic is not encrypted.
#[derive(Args)]
#[command(after_help = "Examples:
  gridnash serve scenario.toml
  gridnash serve scenario.toml --state study.db --log-format json
  gridnash serve scenario.toml --bind 'tcp://*:5555' --token-file token.txt")]
pub struct Serve {
    /// The scenario file, TOML or JSON
    scenario: PathBuf,

    /// Where to listen: tcp://HOST:PORT (port 0 takes a free one) or ipc://PATH
    #[arg(long, value_name = "ENDPOINT", default_value = "tcp://127.0.0.1:5555")]
    bind: Address,

    /// An SQLite file that keeps the runs across restarts and records their messages
    #[arg(long, value_name = "FILE")]
    state: Option<PathBuf>,

    /// Keeps in the state file only the latest N horizons of each run, and the latest N closed runs [default: all]
    #[arg(long, value_name = "N", requires = "state", value_parser = value_parser!(u32).range(1..))]
    keep_horizons: Option<u32>,

    /// A file with the secret that every request must carry [default: the variable GRIDNASH_TOKEN, if set]
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,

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
        let wants_token = options.token.is_some();

        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(Failure::other)?;
        let (stop, mut reasons) = mpsc::unbounded_channel();
        runtime.block_on(async { forward_signals(&stop) }).map_err(Failure::other)?;
        if self.exit_with_stdin {
            forward_end_of_input(stop.clone());
        }

        let mut daemon = Daemon::start(scenario, options)?;
        writeln!(io::stdout(), "listening on {}", daemon.endpoint())?;
        tracing::info!(
            endpoint = daemon.endpoint(),
            method,
            wants_token,
            version = env!("CARGO_PKG_VERSION"),
            "serving"
        );
        if !wants_token && !self.bind.is_local() {
            tracing::warn!("anyone who can reach this port can read, change and close its runs");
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
        Ok(Options {
            address: self.bind.clone(),
            state: self.state.clone(),
            keep_horizons: self.keep_horizons,
            token: self.token()?,
            allow_unauthenticated: self.allow_unauthenticated,
            max_connections: self.limits.max_connections as usize,
            max_runs: self.limits.max_runs as usize,
            client_timeout: Duration::from_secs(self.limits.client_timeout.into()),
        })
    }

    fn token(&self) -> Result<Option<Token>, Failure> {
        if let Some(path) = &self.token_file {
            let refused = |cause| Failure::input(format_args!("the token file {} {cause}", path.display()));
            return read_token(path).map(Some).map_err(refused);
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
