//! The frame guard: turns a client's bytes into requests, checking every length before it allocates.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::io::{AsyncBufRead, AsyncBufReadExt, AsyncReadExt};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::Rejection;
use super::zmtp::{Codec, Frame, Header, breach};

/// A request's first piece is free, so that small ones pass however many large ones wait.
const PIECE_BYTES: usize = 16 * 1024;
const MAX_ENVELOPE_FRAMES: usize = 16;
const MAX_ENVELOPE_FRAME_BYTES: usize = 255;

pub enum Incoming {
    /// The envelope is the routing frames that the reply must repeat.
    Request {
        envelope: Vec<Bytes>,
        body: Result<Body, Rejection>,
    },
    Heartbeat {
        time_to_live: Option<Duration>,
    },
    OtherCommand,
}

pub struct Body {
    pub bytes: Bytes,
    pub share: Share,
}

/// A request's share of the memory that all may use together.
pub type Share = Vec<OwnedSemaphorePermit>;

pub struct Guard<'a, R> {
    reader: R,
    codec: &'a Codec,
    max_request_bytes: usize,
    /// One permit a byte.
    memory: Arc<Semaphore>,
    /// What is still to come of a refused frame. The refusal does not wait for it.
    unread: u64,
    /// Whether the latest message has further frames.
    more: bool,
}

impl<'a, R: AsyncBufRead + Unpin> Guard<'a, R> {
    pub fn new(reader: R, codec: &'a Codec, max_request_bytes: usize, memory: Arc<Semaphore>) -> Self {
        Self { reader, codec, max_request_bytes, memory, unread: 0, more: false }
    }

    /// Waits until a message begins or the stream ends.
    pub async fn wait(&mut self) -> io::Result<()> {
        self.reader.fill_buf().await.map(drop)
    }

    /// Reads one message. After a refusal, `discard_refused` must come before the next.
    pub async fn read(&mut self) -> io::Result<Incoming> {
        let mut envelope = Vec::new();
        let body = loop {
            match self.read_frame().await? {
                Err(rejection) => break Err(rejection),
                Ok((Frame::Data { bytes, more: false }, share)) => break Ok(Body { bytes, share }),
                Ok((Frame::Data { bytes, .. }, _)) if extends(&envelope, &bytes) => envelope.push(bytes),
                Ok((Frame::Data { .. }, _)) => break Err(Rejection::SeveralFrames),
                // libzmq may put a heartbeat between the frames of a message.
                Ok(_) if self.more => {}
                Ok((Frame::Heartbeat { time_to_live }, _)) => return Ok(Incoming::Heartbeat { time_to_live }),
                Ok((Frame::OtherCommand, _)) => return Ok(Incoming::OtherCommand),
            }
        };
        Ok(Incoming::Request { envelope, body })
    }

    /// Reads past the rest of a refused message, so that the connection stays usable.
    pub async fn discard_refused(&mut self) -> io::Result<()> {
        loop {
            let unread = std::mem::take(&mut self.unread);
            if unread > 0
                && tokio::io::copy_buf(&mut (&mut self.reader).take(unread), &mut tokio::io::sink()).await? < unread
            {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            if !self.more {
                return Ok(());
            }
            drop(self.read_frame().await?);
        }
    }

    /// Takes memory as the bytes come, so that a mere claim holds none.
    async fn read_frame(&mut self) -> io::Result<Result<(Frame, Share), Rejection>> {
        let header = Header::read(&mut self.reader).await?;
        let (content, limit) = (header.length.saturating_sub(self.codec.overhead), self.max_request_bytes);
        if header.is_command() && content > PIECE_BYTES as u64 {
            return Err(breach(format_args!("it sent a command of {content} bytes")));
        }
        if content > limit as u64 {
            (self.unread, self.more) = (header.length, header.more());
            return Ok(Err(Rejection::TooLarge { bytes: content, limit }));
        }
        let (length, free) = (header.length as usize, PIECE_BYTES + self.codec.overhead as usize);
        let (mut bytes, mut share) = (Vec::new(), Vec::new());
        while bytes.len() < length {
            let start = bytes.len();
            let piece = (length - start).min(start.max(free));
            if start > 0 {
                let Ok(permit) = self.memory.clone().try_acquire_many_owned(piece as u32) else {
                    (self.unread, self.more) = ((length - start) as u64, header.more());
                    return Ok(Err(Rejection::NoMemory));
                };
                share.push(permit);
            }
            bytes.reserve_exact(piece);
            bytes.resize(start + piece, 0);
            self.reader.read_exact(&mut bytes[start..]).await?;
        }
        let frame = self.codec.decode(header, bytes.into())?;
        if let Frame::Data { more, .. } = frame {
            self.more = more;
        }
        Ok(Ok((frame, share)))
    }
}

/// An envelope is a few short frames. After the empty frame of a REQ socket, a JSON object is no id but a request with
/// more behind it.
fn extends(envelope: &[Bytes], frame: &[u8]) -> bool {
    let is_json_object = || serde_json::from_slice::<serde_json::Map<_, _>>(frame).is_ok();
    frame.len() <= MAX_ENVELOPE_FRAME_BYTES
        && envelope.len() < MAX_ENVELOPE_FRAMES
        && !(envelope.iter().any(Bytes::is_empty) && is_json_object())
}
