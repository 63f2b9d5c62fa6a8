//! One client's connection: requests in, replies out, and no way to hold up another client.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use bytes::{Buf, Bytes};
use tokio::io::{AsyncBufRead, AsyncWrite, AsyncWriteExt, BufWriter};
use tokio::sync::mpsc::{self, OwnedPermit};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};
use tokio::time::timeout;

use super::guard::{Body, Guard, Incoming, Share};
use super::listener::Stream;
use super::zmtp::Codec;
use super::{Front, MAX_REQUEST_BYTES, Rejection};

/// With this many replies owed or unread, a client's next requests stay in its own queue.
const MAX_UNANSWERED: usize = 16;
/// The same for requests with routing frames, which may come from many clients behind a proxy.
const MAX_UNANSWERED_ROUTED: usize = 256;
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);
const PONG_INTERVAL: Duration = Duration::from_millis(20);

struct Reply {
    envelope: Vec<Bytes>,
    body: Bytes,
    /// Its place among the `MAX_UNANSWERED`.
    _place: Option<OwnedSemaphorePermit>,
}

/// The way back to the client of one request.
pub struct Responder {
    /// The same for all requests of one connection.
    pub client: u64,
    room: OwnedPermit<Reply>,
    reply: Reply,
    _share: Share,
}

impl Responder {
    /// Never waits for the client, since room for the reply was kept.
    pub fn send(self, body: Bytes) {
        self.room.send(Reply { body, ..self.reply });
    }
}

/// A connection whose handshake is done.
pub struct Connection {
    stream: Stream,
    codec: Codec,
}

impl Connection {
    /// With an empty `routing_id`, the daemon stays anonymous.
    pub async fn open(mut stream: Stream, routing_id: &'static str, front: &Front) -> io::Result<Self> {
        let greeting = Codec::greet(&mut stream.reader, &mut stream.writer, routing_id, front.keys.as_ref());
        let codec = within(HANDSHAKE_TIMEOUT.min(front.timeout), "finish the handshake", greeting).await?;
        Ok(Self { stream, codec })
    }

    /// Serves it until it ends. `seated` is set once it counts among the clients.
    pub async fn serve(
        self,
        front: &Front,
        seated: Arc<AtomicBool>,
        mut stopping: watch::Receiver<bool>,
    ) -> io::Result<()> {
        let (outbox, replies) = mpsc::channel(MAX_UNANSWERED_ROUTED);
        let guard = Guard::new(self.stream.reader, &self.codec, MAX_REQUEST_BYTES, front.memory.clone());
        let inbound = Inbound {
            front,
            codec: &self.codec,
            client: front.clients.fetch_add(1, Ordering::Relaxed),
            outbox,
            places: Arc::new(Semaphore::new(MAX_UNANSWERED)),
            seat: None,
            seated,
            has_heartbeats: false,
        };
        // When the daemon stops, reading ends first, and writing once all replies that are owed have left.
        let reading = async {
            tokio::select! {
                ended = inbound.read(guard) => ended,
                _ = stopping.changed() => Ok(()),
            }
        };
        tokio::try_join!(reading, write(self.stream.writer, &self.codec, replies, front.timeout)).map(drop)
    }
}

struct Inbound<'a> {
    front: &'a Front,
    codec: &'a Codec,
    client: u64,
    outbox: mpsc::Sender<Reply>,
    places: Arc<Semaphore>,
    seat: Option<OwnedSemaphorePermit>,
    seated: Arc<AtomicBool>,
    has_heartbeats: bool,
}

impl Inbound<'_> {
    async fn read(mut self, mut guard: Guard<'_, impl AsyncBufRead + Unpin>) -> io::Result<()> {
        let patience = self.front.timeout;
        let mut time_to_live = None;
        loop {
            match time_to_live.take() {
                Some(limit) => within(limit, "follow its last heartbeat", guard.wait()).await?,
                // Between messages a simulator may take as long as it likes.
                None => guard.wait().await?,
            }
            match within(patience, "finish its message", guard.read()).await? {
                Incoming::Request { envelope, body } => self.take_request(envelope, body).await?,
                Incoming::Heartbeat { time_to_live: limit } => (time_to_live, self.has_heartbeats) = (limit, true),
                Incoming::OtherCommand => {}
            }
            within(patience, "finish its message", guard.discard_refused()).await?;
        }
    }

    async fn take_request(&mut self, envelope: Vec<Bytes>, body: Result<Body, Rejection>) -> io::Result<()> {
        let is_routed = !envelope.iter().all(Bytes::is_empty);
        let (room, _place) = self.room_for_a_reply(is_routed).await?;
        match self.take_seat().and(body) {
            Ok(Body { bytes, share }) => {
                let reply = Reply { envelope, body: Bytes::new(), _place };
                let responder = Responder { client: self.client, room, reply, _share: share };
                self.front.requests.send((bytes, responder)).await.map_err(|_| io::ErrorKind::BrokenPipe.into())
            }
            Err(rejection) => {
                tracing::warn!(cause = rejection.to_string(), "refused");
                let reply = rejection.reply();
                self.front.metrics.count_reply(&reply);
                room.send(Reply { envelope, body: reply.to_json().into(), _place });
                Ok(())
            }
        }
    }

    /// While this waits, the client's heartbeats lie unread behind its requests; unasked answers stand in.
    async fn room_for_a_reply(
        &self,
        is_routed: bool,
    ) -> io::Result<(OwnedPermit<Reply>, Option<OwnedSemaphorePermit>)> {
        loop {
            let room = async {
                let place = if is_routed { None } else { self.places.clone().acquire_owned().await.ok() };
                Ok((self.outbox.clone().reserve_owned().await.map_err(|_| io::ErrorKind::BrokenPipe)?, place))
            };
            match timeout(PONG_INTERVAL, room).await {
                Ok(room) => return room,
                Err(_) if self.has_heartbeats => self.codec.pong_unasked()?,
                Err(_) => {}
            }
        }
    }

    fn take_seat(&mut self) -> Result<(), Rejection> {
        if self.seat.is_none() {
            self.seat = Some(self.front.seats.take()?);
            self.seated.store(true, Ordering::Relaxed);
        }
        Ok(())
    }
}

async fn write(
    writer: impl AsyncWrite + Unpin,
    codec: &Codec,
    mut replies: mpsc::Receiver<Reply>,
    patience: Duration,
) -> io::Result<()> {
    let mut writer = BufWriter::new(writer);
    loop {
        let chunks = tokio::select! {
            reply = replies.recv() => match reply {
                Some(Reply { envelope, body, .. }) => codec.encode([envelope, vec![body]].concat())?,
                None => return Ok(()),
            },
            () = codec.pong_due.notified() => codec.pongs(),
        };
        for mut chunk in chunks {
            while chunk.has_remaining() {
                if within(patience, "read its replies", writer.write_buf(&mut chunk)).await? == 0 {
                    return Err(io::ErrorKind::WriteZero.into());
                }
            }
        }
        within(patience, "read its replies", writer.flush()).await?;
    }
}

async fn within<T>(patience: Duration, duty: &str, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    timeout(patience, work).await.unwrap_or_else(|_| {
        Err(io::Error::new(io::ErrorKind::TimedOut, format!("it did not {duty} within {patience:?}")))
    })
}
