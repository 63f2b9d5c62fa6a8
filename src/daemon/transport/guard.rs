//! The frame guard: turns a client's bytes into requests, checking every length before it allocates.

use std::io;
use std::sync::Arc;

use bytes::Bytes;
use tokio::io::{AsyncBufRead, AsyncBufReadExt, AsyncReadExt};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::Rejection;
use super::zmtp::{self, Header};

/// A request's first piece is free, so that small ones pass however many large ones wait.
const PIECE_BYTES: usize = 16 * 1024;
const MAX_ENVELOPE_FRAMES: usize = 16;
const MAX_ENVELOPE_FRAME_BYTES: u64 = 255;

pub enum Incoming {
    /// The envelope is the routing frames that the reply must repeat.
    Request {
        envelope: Vec<Bytes>,
        body: Result<Body, Rejection>,
    },
    Command(Vec<u8>),
}

pub struct Body {
    pub bytes: Bytes,
    /// This request's share of the memory that all may use together.
    pub share: Vec<OwnedSemaphorePermit>,
}

pub struct Guard<R> {
    reader: R,
    max_request_bytes: usize,
    /// One permit a byte.
    memory: Arc<Semaphore>,
    /// What is still to come of a refused message. The refusal does not wait for it.
    refused: Option<Header>,
}

impl<R: AsyncBufRead + Unpin> Guard<R> {
    pub fn new(reader: R, max_request_bytes: usize, memory: Arc<Semaphore>) -> Self {
        Self { reader, max_request_bytes, memory, refused: None }
    }

    /// Waits until a message begins or the stream ends.
    pub async fn wait(&mut self) -> io::Result<()> {
        self.reader.fill_buf().await.map(drop)
    }

    /// Reads one message. After a refusal, `discard_refused` must come before the next.
    pub async fn read(&mut self) -> io::Result<Incoming> {
        let mut header = zmtp::read_header(&mut self.reader).await?;
        if header.command {
            return zmtp::read_command(&mut self.reader, header).await.map(Incoming::Command);
        }
        let mut envelope = Vec::new();
        while header.more && has_room(&envelope, header) {
            let mut frame = vec![0; header.length as usize];
            self.reader.read_exact(&mut frame).await?;
            header = self.next_frame().await?;
            if envelope.iter().any(Bytes::is_empty) && is_json_object(&frame) {
                return Ok(Incoming::Request { envelope, body: self.refuse(header, Rejection::SeveralFrames) });
            }
            envelope.push(frame.into());
        }
        let body = if header.length > self.max_request_bytes as u64 {
            self.refuse(header, Rejection::TooLarge { bytes: header.length, limit: self.max_request_bytes })
        } else if header.more {
            self.refuse(header, Rejection::SeveralFrames)
        } else {
            self.read_body(header).await?
        };
        Ok(Incoming::Request { envelope, body })
    }

    /// Reads past the rest of a refused message, so that the connection stays usable.
    pub async fn discard_refused(&mut self) -> io::Result<()> {
        while let Some(header) = self.refused.take() {
            let mut frame = (&mut self.reader).take(header.length);
            if tokio::io::copy_buf(&mut frame, &mut tokio::io::sink()).await? < header.length {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            if header.more {
                self.refused = Some(self.next_frame().await?);
            }
        }
        Ok(())
    }

    /// The header of a later frame of a message. libzmq may put a heartbeat in between, which goes unanswered:
    /// the reply will do as a sign of life.
    async fn next_frame(&mut self) -> io::Result<Header> {
        loop {
            let header = zmtp::read_header(&mut self.reader).await?;
            if !header.command {
                return Ok(header);
            }
            zmtp::read_command(&mut self.reader, header).await?;
        }
    }

    /// Takes memory as the bytes come, so that a mere claim holds none.
    async fn read_body(&mut self, header: Header) -> io::Result<Result<Body, Rejection>> {
        let length = header.length as usize;
        let (mut bytes, mut share) = (Vec::new(), Vec::new());
        while bytes.len() < length {
            let start = bytes.len();
            let piece = (length - start).min(start.max(PIECE_BYTES));
            if start > 0 {
                let Ok(permit) = self.memory.clone().try_acquire_many_owned(piece as u32) else {
                    return Ok(self.refuse(Header { length: (length - start) as u64, ..header }, Rejection::NoMemory));
                };
                share.push(permit);
            }
            bytes.reserve_exact(piece);
            bytes.resize(start + piece, 0);
            self.reader.read_exact(&mut bytes[start..]).await?;
        }
        Ok(Ok(Body { bytes: bytes.into(), share }))
    }

    fn refuse(&mut self, rest: Header, rejection: Rejection) -> Result<Body, Rejection> {
        self.refused = Some(rest);
        Err(rejection)
    }
}

/// An envelope is a few short frames.
fn has_room(envelope: &[Bytes], next: Header) -> bool {
    next.length <= MAX_ENVELOPE_FRAME_BYTES && envelope.len() < MAX_ENVELOPE_FRAMES
}

/// After the empty frame of a REQ socket, this is a request with more behind it, and no id.
fn is_json_object(frame: &[u8]) -> bool {
    serde_json::from_slice::<serde_json::Map<_, _>>(frame).is_ok()
}
