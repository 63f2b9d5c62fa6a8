//! Where the daemon listens or connects, written as ZeroMQ users write it.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::str::FromStr;

const FORMS: &str = "write tcp://HOST:PORT, such as tcp://127.0.0.1:5555, or ipc://PATH";

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Address {
    Tcp(SocketAddr),
    Ipc(PathBuf),
}

impl Address {
    /// Whether only programs on this machine can connect.
    pub fn is_local(&self) -> bool {
        match self {
            Self::Tcp(address) => address.ip().to_canonical().is_loopback(),
            Self::Ipc(_) => true,
        }
    }
}

/// A free port on loopback.
impl Default for Address {
    fn default() -> Self {
        Self::Tcp((Ipv4Addr::LOCALHOST, 0).into())
    }
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match split(text)? {
            Remote::Ipc(path) => Ok(Self::Ipc(path)),
            Remote::Tcp { host, port } if host == "*" => Ok(Self::Tcp((Ipv4Addr::UNSPECIFIED, port).into())),
            // libzmq's clients use IPv4 unless they are told otherwise.
            Remote::Tcp { host, port } => (host.as_str(), port)
                .to_socket_addrs()
                .ok()
                .and_then(|found| found.min_by_key(SocketAddr::is_ipv6).map(Self::Tcp))
                .ok_or_else(|| format!("the host {host:?} is not known; give an IP address of this machine, or *")),
        }
    }
}

/// Where a simulator binds. Its host is looked up at each attempt, since a container has no name until it starts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Remote {
    Tcp { host: String, port: u16 },
    Ipc(PathBuf),
}

impl Remote {
    /// Whether only a program on this machine can be there.
    pub fn is_local(&self) -> bool {
        match self {
            Self::Tcp { host, .. } => {
                host == "localhost" || host.parse().is_ok_and(|ip: IpAddr| ip.to_canonical().is_loopback())
            }
            Self::Ipc(_) => true,
        }
    }
}

impl FromStr for Remote {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match split(text)? {
            Self::Tcp { host, port } if host == "*" || port == 0 => {
                Err("give the simulator's own host and port, such as tcp://127.0.0.1:5556; * and 0 are for --bind"
                    .into())
            }
            remote => Ok(remote),
        }
    }
}

/// The parts of an endpoint, with its wildcards still in them.
fn split(text: &str) -> Result<Remote, String> {
    match text.split_once("://") {
        Some(("tcp", place)) => {
            let (host, port) = place.rsplit_once(':').ok_or_else(|| format!("the port is missing; {FORMS}"))?;
            let port = match port {
                "*" => 0,
                _ => port.parse().map_err(|_| format!("the port {port:?} is not a number from 0 to 65535"))?,
            };
            match host.trim_start_matches('[').trim_end_matches(']') {
                "" => Err(format!("the host is missing; {FORMS}")),
                host => Ok(Remote::Tcp { host: host.into(), port }),
            }
        }
        Some(("ipc", path)) if path.is_empty() || path == "*" || path.starts_with('@') => {
            Err("an ipc endpoint needs the path of a file, such as ipc://gridnash.sock".into())
        }
        Some(("ipc", path)) => Ok(Remote::Ipc(path.into())),
        _ => Err(FORMS.into()),
    }
}

impl fmt::Display for Remote {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp { host, port } if host.contains(':') => write!(formatter, "tcp://[{host}]:{port}"),
            Self::Tcp { host, port } => write!(formatter, "tcp://{host}:{port}"),
            Self::Ipc(path) => write!(formatter, "ipc://{}", path.display()),
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(address) => write!(formatter, "tcp://{address}"),
            Self::Ipc(path) => write!(formatter, "ipc://{}", path.display()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_the_forms_that_libzmq_binds() {
        for (text, read, local) in [
            ("tcp://127.0.0.1:5555", "tcp://127.0.0.1:5555", true),
            ("tcp://localhost:*", "tcp://127.0.0.1:0", true),
            ("tcp://[::1]:80", "tcp://[::1]:80", true),
            ("tcp://[::ffff:127.0.0.1]:80", "tcp://[::ffff:127.0.0.1]:80", true),
            ("tcp://*:5555", "tcp://0.0.0.0:5555", false),
            ("tcp://[::]:5555", "tcp://[::]:5555", false),
            ("tcp://192.0.2.7:5555", "tcp://192.0.2.7:5555", false),
            ("ipc://run/a b.sock", "ipc://run/a b.sock", true),
        ] {
            let address: Address = text.parse().unwrap();
            assert_eq!((address.to_string().as_str(), address.is_local()), (read, local));
        }
    }

    #[test]
    fn a_simulators_host_need_not_be_known_yet_and_then_is_not_local() {
        for (text, local) in
            [("tcp://localhost:1", true), ("tcp://[::1]:1", true), ("ipc://a", true), ("tcp://later.invalid:1", false)]
        {
            let remote: Remote = text.parse().unwrap();
            assert_eq!((remote.to_string().as_str(), remote.is_local()), (text, local));
        }
        for text in ["tcp://*:5555", "tcp://127.0.0.1:0", "tcp://127.0.0.1:*"] {
            assert!(text.parse::<Remote>().unwrap_err().contains("are for --bind"), "{text}");
        }
    }

    #[test]
    fn says_what_is_wrong_with_other_forms() {
        for (text, cause) in [
            ("127.0.0.1:5555", "write tcp://"),
            ("inproc://a", "write tcp://"),
            ("tcp://127.0.0.1", "port is missing"),
            ("tcp://:5555", "host is missing"),
            ("tcp://127.0.0.1:70000", "0 to 65535"),
            ("ipc://*", "path of a file"),
        ] {
            assert!(text.parse::<Address>().unwrap_err().contains(cause), "{text}");
        }
    }
}
