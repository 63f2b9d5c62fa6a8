//! ZeroMQ's wire protocol, by `omq-proto`: the handshake, commands, heartbeats and CURVE.
//!
//! The library would buffer whole messages, and fail at one that is too large. So it is fed single frames, whose
//! lengths the guard has seen.

use std::io;
use std::sync::Mutex;
use std::time::Duration;

use bytes::Bytes;
use omq_proto::proto::{Command, Connection, ConnectionConfig, Role, VERSION_SNIFF_LEN, greeting::GREETING_LEN};
use omq_proto::{MechanismSetup, Message, SocketType};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::Notify;

use crate::daemon::{Keys, locked};

const MAX_HANDSHAKE_FRAME_BYTES: u64 = 8192;
/// What CURVE adds to a frame: a name, a nonce, a tag and flags.
const SEAL_BYTES: u64 = 8 + 8 + 16 + 1;

/// What precedes the bytes of a frame. `length` is only the sender's claim.
#[derive(Clone, Copy, Debug)]
pub struct Header {
    flags: u8,
    pub length: u64,
}

impl Header {
    const MORE: u8 = 1;
    const LONG: u8 = 2;
    const COMMAND: u8 = 4;

    pub async fn read(reader: &mut (impl AsyncRead + Unpin)) -> io::Result<Self> {
        let flags = reader.read_u8().await?;
        if flags & !(Self::MORE | Self::LONG | Self::COMMAND) != 0 {
            return Err(breach("it sent something that is not a ZeroMQ frame"));
        }
        let length = if flags & Self::LONG == 0 { reader.read_u8().await?.into() } else { reader.read_u64().await? };
        Ok(Self { flags, length })
    }

    /// Whether the message goes on, as far as it shows without decrypting.
    pub fn more(self) -> bool {
        self.flags & Self::MORE != 0
    }

    pub fn is_command(self) -> bool {
        self.flags & Self::COMMAND != 0
    }

    fn feed(self, body: Bytes, connection: &mut Connection) -> omq_proto::Result<()> {
        connection.handle_input([&[self.flags | Self::LONG], &self.length.to_be_bytes()[..]].concat().into())?;
        connection.handle_input(body)
    }
}

pub enum Frame {
    Data {
        bytes: Bytes,
        more: bool,
    },
    /// Its answer is already due. The sender may say how long it can stay silent after it.
    Heartbeat {
        time_to_live: Option<Duration>,
    },
    OtherCommand,
}

/// The peer broke the protocol, and cannot be told so within it.
pub fn breach(cause: impl ToString) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause.to_string())
}

/// One connection's protocol, which its reader and its writer share.
pub struct Codec {
    connection: Mutex<Connection>,
    /// The bytes that each frame has on the wire beyond its content.
    pub overhead: u64,
    pub pong_due: Notify,
}

impl Codec {
    /// Greets a client as a ROUTER. The client's routing id is ignored: a reply goes to the connection that asked.
    pub async fn greet(
        reader: &mut (impl AsyncRead + Unpin),
        writer: &mut (impl AsyncWrite + Unpin),
        routing_id: &'static str,
        keys: Option<&Keys>,
    ) -> io::Result<Self> {
        let config = ConnectionConfig::new(Role::Server, SocketType::Router).identity(routing_id.into());
        let mut connection = Connection::new(config.mechanism(keys.map_or(MechanismSetup::Null, Keys::mechanism)));
        handshake(&mut connection, reader, writer).await.map_err(|error| match (error.kind(), keys) {
            (io::ErrorKind::InvalidData, Some(keys)) => breach(format_args!(
                "{error}; use a REQ or DEALER socket with CURVE and the server key {}",
                keys.own.public()
            )),
            (io::ErrorKind::InvalidData, None) => {
                breach(format_args!("{error}; use a REQ or DEALER socket, and CURVE only if the daemon has --key-file"))
            }
            _ => error,
        })?;
        let overhead = if connection.has_frame_transform() { SEAL_BYTES } else { 0 };
        Ok(Self { connection: connection.into(), overhead, pong_due: Notify::new() })
    }

    pub fn decode(&self, header: Header, body: Bytes) -> io::Result<Frame> {
        let connection = &mut *locked(&self.connection);
        let unsent = connection.pending_transmit_size();
        header.feed(body, connection).map_err(breach)?;
        while connection.poll_event().is_some() {}
        if connection.pending_transmit_size() > unsent {
            // Only answers to heartbeats wait here, and the next will do for all of them.
            if connection.input_blocked_on_output() {
                take_output(connection);
            }
            self.pong_due.notify_one();
            return Ok(Frame::Heartbeat { time_to_live: connection.peer_heartbeat_ttl() });
        }
        if let Some(mut message) = connection.poll_message() {
            return Ok(Frame::Data { bytes: message.pop_front().unwrap_or_default(), more: false });
        }
        // The library holds a frame back until its message ends, so end that with an empty frame, past the cipher.
        let cipher = connection.take_transform();
        let ended = Header { flags: 0, length: 0 }.feed(Bytes::new(), connection);
        cipher.into_iter().for_each(|cipher| connection.restore_transform(cipher));
        ended.map_err(breach)?;
        let held = connection.poll_message().filter(Message::is_multipart).and_then(|mut held| held.pop_front());
        Ok(held.map_or(Frame::OtherCommand, |bytes| Frame::Data { bytes, more: true }))
    }

    /// The bytes to write for a message, after those of the pongs that are due. CURVE needs them written in this order.
    pub fn encode(&self, frames: Vec<Bytes>) -> io::Result<Vec<Bytes>> {
        let connection = &mut *locked(&self.connection);
        connection.send_message(&Message::multipart(frames)).map_err(breach)?;
        Ok(take_output(connection))
    }

    /// The bytes to write for the pongs that are due.
    pub fn pongs(&self) -> Vec<Bytes> {
        take_output(&mut locked(&self.connection))
    }

    pub fn pong_unasked(&self) -> io::Result<()> {
        let connection = &mut *locked(&self.connection);
        if !connection.has_pending_transmit() {
            connection.send_command(&Command::Pong { context: Bytes::new() }).map_err(breach)?;
            self.pong_due.notify_one();
        }
        Ok(())
    }
}

fn take_output(connection: &mut Connection) -> Vec<Bytes> {
    let chunks = connection.clone_transmit_chunks();
    connection.advance_transmit(connection.pending_transmit_size());
    chunks
}

async fn handshake(
    connection: &mut Connection,
    reader: &mut (impl AsyncRead + Unpin),
    writer: &mut (impl AsyncWrite + Unpin),
) -> io::Result<()> {
    // A peer of ZMTP 2 would take the rest of the greeting for frames.
    writer.write_all(&connection.poll_transmit()[..VERSION_SNIFF_LEN]).await?;
    connection.advance_transmit(VERSION_SNIFF_LEN);
    // Other protocols send less than a greeting and then wait.
    let mut greeting = vec![reader.read_u8().await?; GREETING_LEN];
    if greeting[0] != 0xff {
        return Err(breach("it does not speak ZeroMQ"));
    }
    reader.read_exact(&mut greeting[1..VERSION_SNIFF_LEN]).await?;
    // ZMTP 2.0 calls itself revision 1.
    if greeting[VERSION_SNIFF_LEN - 1] == 1 {
        return finish_as_2_0(connection, reader, writer).await;
    }
    connection.handle_input(greeting.drain(..VERSION_SNIFF_LEN).collect()).map_err(breach)?;
    writer.write_all(&take_output(connection).concat()).await?;
    reader.read_exact(&mut greeting).await?;
    let mut step = connection.handle_input(greeting.into());
    loop {
        // A refused peer is told why.
        let written = writer.write_all(&take_output(connection).concat()).await;
        step.map_err(breach).and(written)?;
        if connection.is_ready() {
            return Ok(());
        }
        let (header, body) = read_short_frame(reader).await?;
        step = header.feed(body, connection);
    }
}

/// The library lacks ZMTP 2.0 (rfc.zeromq.org/spec/15), in which each side sends the number of its socket type, and its
/// routing id. Later frames are as in ZMTP 3, so a stand-in greets the library, without security as the peer has none.
async fn finish_as_2_0(
    connection: &mut Connection,
    reader: &mut (impl AsyncRead + Unpin),
    writer: &mut (impl AsyncWrite + Unpin),
) -> io::Result<()> {
    let [req, dealer, router] = [3, 5, 6];
    writer.write_all(&[router, 0, 0]).await?;
    if ![req, dealer, router].contains(&reader.read_u8().await?) {
        return Err(breach("its socket type cannot send requests"));
    }
    read_short_frame(reader).await?;
    let plain = |socket_type| Connection::new(ConnectionConfig::new(Role::Client, socket_type));
    let mut stand_in = plain(SocketType::Dealer);
    stand_in.handle_input(plain(SocketType::Router).poll_transmit()).map_err(breach)?;
    connection.handle_input(stand_in.poll_transmit()).map_err(breach)?;
    take_output(connection);
    Ok(())
}

async fn read_short_frame(reader: &mut (impl AsyncRead + Unpin)) -> io::Result<(Header, Bytes)> {
    let header = Header::read(reader).await?;
    if header.length > MAX_HANDSHAKE_FRAME_BYTES {
        return Err(breach(format_args!("it sent {} bytes in one frame of the handshake", header.length)));
    }
    let mut body = vec![0; header.length as usize];
    reader.read_exact(&mut body).await?;
    Ok((header, body.into()))
}
