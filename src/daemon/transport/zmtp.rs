//! The parts of ZeroMQ's wire protocol (ZMTP 3.1 and 2.0, rfc.zeromq.org/spec/37 and 15) that the daemon speaks.

use std::io;
use std::time::Duration;

use bytes::{BufMut, Bytes};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

const MORE: u8 = 1;
const LONG: u8 = 2;
const COMMAND: u8 = 4;

const NULL_MECHANISM: &[u8; 20] = b"NULL\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0";
/// The signature and the major version, by which peers of different versions tell each other apart.
const OPENING_BYTES: usize = 11;
/// ZMTP 2.0 calls itself revision 1, and numbers its socket types.
const REVISION_2_0: u8 = 1;
const REQ: u8 = 3;
const DEALER: u8 = 5;
const ROUTER: u8 = 6;
const WRONG_SOCKET: &str = "its socket type cannot send requests; use REQ or DEALER";
const MAX_COMMAND_BYTES: u64 = 8192;
const MAX_PING_CONTEXT: usize = 16;

/// What precedes the bytes of a frame. `length` is only the sender's claim.
#[derive(Clone, Copy, Debug)]
pub struct Header {
    pub length: u64,
    pub more: bool,
    pub command: bool,
}

/// The peer broke the protocol, and cannot be told so within it.
pub fn breach(cause: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause.into())
}

/// Greets a client as a ROUTER. Its routing id is ignored: a reply goes to the connection that asked.
pub async fn handshake(
    reader: &mut (impl AsyncRead + Unpin),
    writer: &mut (impl AsyncWrite + Unpin),
) -> io::Result<()> {
    // An older peer would take the rest of the greeting for frames.
    writer.write_all(&greeting()[..OPENING_BYTES]).await?;
    if read_version(reader).await? == REVISION_2_0 {
        return finish_as_2_0(reader, writer).await;
    }
    writer.write_all(&greeting()[OPENING_BYTES..]).await?;
    read_mechanism(reader).await?;
    writer.write_all(&ready("ROUTER")).await?;

    let header = read_header(reader).await?;
    let ready = if header.command { read_command(reader, header).await? } else { Vec::new() };
    let properties = ready.strip_prefix(b"\x05READY").ok_or_else(|| breach("it did not finish the handshake"))?;
    match socket_type(properties) {
        Some(b"REQ" | b"DEALER" | b"ROUTER") => Ok(()),
        _ => Err(breach(WRONG_SOCKET)),
    }
}

pub fn greeting() -> [u8; 64] {
    let mut greeting = [0; 64];
    greeting[..12].copy_from_slice(b"\xff\0\0\0\0\0\0\0\0\x7f\x03\x01");
    greeting[12..32].copy_from_slice(NULL_MECHANISM);
    greeting
}

/// Checks each part as it comes, since other protocols send less than a greeting and then wait.
async fn read_version(reader: &mut (impl AsyncRead + Unpin)) -> io::Result<u8> {
    if reader.read_u8().await? != 0xff {
        return Err(breach("it does not speak ZeroMQ"));
    }
    let mut signature = [0; 9];
    reader.read_exact(&mut signature).await?;
    let version = if signature[8] & 1 == 1 { reader.read_u8().await? } else { 0 };
    if version != REVISION_2_0 && version < 3 {
        return Err(breach("it speaks neither ZMTP 2 nor ZMTP 3; use libzmq 3.2 or later"));
    }
    Ok(version)
}

/// Each side sends its socket type, and its routing id as a frame. Later frames are as in ZMTP 3.
async fn finish_as_2_0(
    reader: &mut (impl AsyncRead + Unpin),
    writer: &mut (impl AsyncWrite + Unpin),
) -> io::Result<()> {
    writer.write_all(&[ROUTER, 0, 0]).await?;
    if ![REQ, DEALER, ROUTER].contains(&reader.read_u8().await?) {
        return Err(breach(WRONG_SOCKET));
    }
    let routing_id = read_header(reader).await?;
    read_command(reader, routing_id).await.map(drop)
}

async fn read_mechanism(reader: &mut (impl AsyncRead + Unpin)) -> io::Result<()> {
    let mut rest = [0; 64 - OPENING_BYTES];
    reader.read_exact(&mut rest).await?;
    if &rest[1..21] != NULL_MECHANISM {
        return Err(breach("it asks for CURVE or PLAIN security, which the daemon does not have; use a token"));
    }
    Ok(())
}

fn socket_type(mut properties: &[u8]) -> Option<&[u8]> {
    loop {
        let (&name_length, rest) = properties.split_first()?;
        let (name, rest) = rest.split_at_checked(name_length.into())?;
        let (value_length, rest) = rest.split_first_chunk()?;
        let (value, rest) = rest.split_at_checked(u32::from_be_bytes(*value_length) as usize)?;
        if name.eq_ignore_ascii_case(b"Socket-Type") {
            return Some(value);
        }
        properties = rest;
    }
}

pub async fn read_header(reader: &mut (impl AsyncRead + Unpin)) -> io::Result<Header> {
    let flags = reader.read_u8().await?;
    if flags & !(MORE | LONG | COMMAND) != 0 {
        return Err(breach("it sent something that is not a ZeroMQ frame"));
    }
    let length = if flags & LONG == 0 { reader.read_u8().await?.into() } else { reader.read_u64().await? };
    Ok(Header { length, more: flags & MORE != 0, command: flags & COMMAND != 0 })
}

pub async fn read_command(reader: &mut (impl AsyncRead + Unpin), header: Header) -> io::Result<Vec<u8>> {
    if header.length > MAX_COMMAND_BYTES {
        return Err(breach(format!("it sent a command of {} bytes", header.length)));
    }
    let mut command = vec![0; header.length as usize];
    reader.read_exact(&mut command).await?;
    Ok(command)
}

/// The answer to a command, if it is a heartbeat.
pub fn answer(command: &[u8]) -> Option<Vec<u8>> {
    let context = command.strip_prefix(b"\x04PING")?.get(2..)?;
    Some(pong(&context[..context.len().min(MAX_PING_CONTEXT)]))
}

/// How long a heartbeat's sender may stay silent after it, if it says so.
pub fn time_to_live(command: &[u8]) -> Option<Duration> {
    let tenths = u16::from_be_bytes(*command.strip_prefix(b"\x04PING")?.first_chunk()?);
    (tenths > 0).then(|| Duration::from_millis(100 * u64::from(tenths)))
}

pub fn pong(context: &[u8]) -> Vec<u8> {
    command(&[b"\x04PONG", context].concat())
}

pub fn ready(socket_type: &str) -> Vec<u8> {
    let length = (socket_type.len() as u32).to_be_bytes();
    command(&[b"\x05READY\x0bSocket-Type", &length[..], socket_type.as_bytes()].concat())
}

pub fn command(body: &[u8]) -> Vec<u8> {
    let mut frame = Vec::new();
    put_header(&mut frame, COMMAND, body.len());
    frame.put_slice(body);
    frame
}

/// All of a message that precedes the bytes of its last frame, which so need no copy.
pub fn preamble(envelope: &[Bytes], body_length: usize) -> Vec<u8> {
    let mut preamble = Vec::new();
    for frame in envelope {
        put_header(&mut preamble, MORE, frame.len());
        preamble.put_slice(frame);
    }
    put_header(&mut preamble, 0, body_length);
    preamble
}

fn put_header(out: &mut Vec<u8>, flags: u8, length: usize) {
    if let Ok(short) = u8::try_from(length) {
        out.put_slice(&[flags, short]);
    } else {
        out.put_u8(flags | LONG);
        out.put_u64(length as u64);
    }
}
