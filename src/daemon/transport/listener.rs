//! The public socket.

use std::io;
use std::net::SocketAddr;

use tokio::io::{AsyncRead, AsyncWrite, BufReader};
use tokio::net::{TcpListener, TcpSocket, TcpStream};

use super::Address;

const BACKLOG: u32 = 1024;

/// One connection, accepted or made.
pub struct Stream {
    pub reader: BufReader<Box<dyn AsyncRead + Send + Unpin>>,
    pub writer: Box<dyn AsyncWrite + Send + Unpin>,
    /// Who is at the other end, for the log.
    pub peer: String,
}

impl Stream {
    pub fn tcp(stream: TcpStream, peer: SocketAddr) -> io::Result<Self> {
        stream.set_nodelay(true)?;
        let (reader, writer) = stream.into_split();
        Ok(Self { reader: BufReader::new(Box::new(reader)), writer: Box::new(writer), peer: peer.to_string() })
    }

    #[cfg(unix)]
    pub fn ipc(stream: tokio::net::UnixStream) -> Self {
        let (reader, writer) = stream.into_split();
        Self { reader: BufReader::new(Box::new(reader)), writer: Box::new(writer), peer: "ipc".into() }
    }
}

pub enum Listener {
    Tcp(TcpListener),
    #[cfg(unix)]
    Ipc(ipc::Listener),
}

impl Listener {
    /// Returns the listener and its address, with the real port if 0 was asked.
    pub async fn bind(address: &Address) -> io::Result<(Self, Address)> {
        match address {
            Address::Tcp(address) => {
                let listener = bind_tcp(*address)?;
                let bound = Address::Tcp(listener.local_addr()?);
                Ok((Self::Tcp(listener), bound))
            }
            #[cfg(unix)]
            Address::Ipc(path) => Ok((Self::Ipc(ipc::Listener::bind(path).await?), address.clone())),
            #[cfg(not(unix))]
            Address::Ipc(_) => Err(io::Error::other("ipc endpoints need Linux or macOS")),
        }
    }

    pub async fn accept(&self) -> io::Result<Stream> {
        match self {
            Self::Tcp(listener) => listener.accept().await.and_then(|(stream, peer)| Stream::tcp(stream, peer)),
            #[cfg(unix)]
            Self::Ipc(listener) => Ok(Stream::ipc(listener.socket.accept().await?.0)),
        }
    }
}

fn bind_tcp(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    // A restart must get its port back at once. On Windows this option would let it take a live daemon's port.
    socket.set_reuseaddr(cfg!(unix))?;
    // Connections inherit this, so that those of a machine that vanished end by themselves.
    socket.set_keepalive(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

#[cfg(unix)]
mod ipc {
    use std::os::unix::fs::{FileTypeExt, MetadataExt};
    use std::path::{Path, PathBuf};
    use std::{fs, io};

    use tokio::net::{UnixListener, UnixStream};

    /// A Unix socket that removes its file when it closes.
    pub struct Listener {
        pub socket: UnixListener,
        path: PathBuf,
        inode: u64,
    }

    impl Listener {
        pub async fn bind(path: &Path) -> io::Result<Self> {
            remove_if_stale(path).await?;
            let socket = UnixListener::bind(path)?;
            Ok(Self { socket, path: path.into(), inode: fs::symlink_metadata(path)?.ino() })
        }
    }

    impl Drop for Listener {
        fn drop(&mut self) {
            if fs::symlink_metadata(&self.path).is_ok_and(|file| file.ino() == self.inode) {
                let _ = fs::remove_file(&self.path);
            }
        }
    }

    /// Only a socket on which nobody listens is ours to remove.
    async fn remove_if_stale(path: &Path) -> io::Result<()> {
        let Ok(file) = fs::symlink_metadata(path) else { return Ok(()) };
        if !file.file_type().is_socket() {
            return Err(io::Error::other("a file of that name exists and is not a socket"));
        }
        match UnixStream::connect(path).await {
            Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => fs::remove_file(path),
            _ => Ok(()),
        }
    }
}
