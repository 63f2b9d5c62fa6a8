//! Connections to simulators that bind their own socket.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};
use tokio::net::{TcpStream, lookup_host};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use super::connection::Connection;
use super::listener::Stream;
use super::{Front, Remote};

/// By this, a simulator's ROUTER socket addresses the daemon.
const ROUTING_ID: &str = "gridnash";
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// A simulator's machine that restarts cannot say so, and waits for us. The system's default would take hours.
const KEEPALIVE: TcpKeepalive =
    TcpKeepalive::new().with_time(Duration::from_secs(10)).with_interval(Duration::from_secs(5));

/// Serves the simulator at `remote` whenever it is there, until the daemon stops.
pub async fn keep_connected(remote: Remote, front: Arc<Front>, mut stopping: watch::Receiver<bool>) {
    let peer = remote.to_string();
    while !*stopping.borrow() {
        let connection = tokio::select! {
            connection = reach(&remote, &front) => connection,
            _ = stopping.changed() => return,
        };
        tracing::info!(peer, "connected");
        front.report_end(&peer, connection.serve(&front, Arc::default(), stopping.clone()).await);
        tracing::info!(peer, "disconnected");
        sleep(FIRST_PAUSE).await;
    }
}

/// Tries until a handshake succeeds, and logs a cause only when it is new.
async fn reach(remote: &Remote, front: &Front) -> Connection {
    let (mut pause, mut logged) = (FIRST_PAUSE, String::new());
    loop {
        let error = match async { Connection::open(connect(remote).await?, ROUTING_ID, front).await }.await {
            Ok(connection) => return connection,
            Err(error) => error,
        };
        let (peer, cause) = (remote.to_string(), error.to_string());
        match error.kind() {
            _ if cause == logged => {}
            io::ErrorKind::ConnectionRefused | io::ErrorKind::NotFound => {
                tracing::info!(peer, "waiting for it to bind")
            }
            _ => tracing::warn!(peer, "cannot connect, and keeps trying: {cause}"),
        }
        logged = cause;
        sleep(pause).await;
        pause = LONGEST_PAUSE.min(2 * pause);
    }
}

async fn connect(remote: &Remote) -> io::Result<Stream> {
    match remote {
        Remote::Tcp { host, port } => {
            let mut failure = io::Error::other("its host has no address");
            for address in lookup_host((host.as_str(), *port)).await? {
                match connect_tcp(address).await {
                    Ok(stream) => return Ok(stream),
                    Err(error) => failure = error,
                }
            }
            Err(failure)
        }
        #[cfg(unix)]
        Remote::Ipc(path) => tokio::net::UnixStream::connect(path).await.map(Stream::ipc),
        #[cfg(not(unix))]
        Remote::Ipc(_) => Err(io::Error::other("ipc endpoints need Linux or macOS")),
    }
}

async fn connect_tcp(address: SocketAddr) -> io::Result<Stream> {
    let stream = timeout(CONNECT_TIMEOUT, TcpStream::connect(address)).await??;
    // While nobody listens, the system may lend us the very port that we call, and TCP then connects us to ourselves.
    if stream.local_addr()? == address {
        SockRef::from(&stream).set_linger(Some(Duration::ZERO))?;
        return Err(io::ErrorKind::ConnectionRefused.into());
    }
    SockRef::from(&stream).set_tcp_keepalive(&KEEPALIVE)?;
    Stream::tcp(stream, address)
}
