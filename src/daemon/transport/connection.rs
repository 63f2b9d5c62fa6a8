//! One client's connection: requests in, replies out, and no way to hold up another client.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use bytes::{Buf, Bytes};
use tokio::io::{AsyncBufRead, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::sync::mpsc::{self, OwnedPermit};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};
use tokio::time::timeout;

use super::guard::{Body, Guard, Incoming};
use super::listener::Stream;
use super::{Front, MAX_REQUEST_BYTES, Rejection, zmtp};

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
    /// The request's share of the memory that all may use together.
    _share: Vec<OwnedSemaphorePermit>,
}

impl Responder {
    /// Never waits for the client, since room for the reply was kept.
    pub fn send(self, body: Bytes) {
        self.room.send(Reply { body, ..self.reply });
    }
}

/// Serves a connection until it ends. `seated` is set once it counts among the clients.
pub async fn serve(
    stream: Stream,
    client: u64,
    front: Arc<Front>,
    seated: Arc<AtomicBool>,
    stopping: watch::Receiver<bool>,
) {
    let peer = stream.peer.clone();
    match converse(stream, client, &front, seated, stopping).await {
        Err(error) if matches!(error.kind(), io::ErrorKind::InvalidData | io::ErrorKind::TimedOut) => {
            front.metrics.count_dropped_connection();
            tracing::warn!(peer, "dropped a connection: {error}");
        }
        _ => tracing::debug!(peer, "a connection ended"),
    }
}

async fn converse(
    stream: Stream,
    client: u64,
    front: &Front,
    seated: Arc<AtomicBool>,
    mut stopping: watch::Receiver<bool>,
) -> io::Result<()> {
    let (mut reader, mut writer) = (BufReader::new(stream.reader), stream.writer);
    let (outbox, replies) = mpsc::channel(MAX_UNANSWERED_ROUTED);
    let (pong_box, pongs) = mpsc::channel(1);
    let patience = HANDSHAKE_TIMEOUT.min(front.timeout);
    tokio::select! {
        greeted = within(patience, "finish the handshake", zmtp::handshake(&mut reader, &mut writer)) => greeted?,
        _ = stopping.changed() => return Ok(()),
    }

    let guard = Guard::new(reader, MAX_REQUEST_BYTES, front.memory.clone());
    let inbound = Inbound {
        front,
        client,
        outbox,
        places: Arc::new(Semaphore::new(MAX_UNANSWERED)),
        pong_box,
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
    tokio::try_join!(reading, write(writer, replies, pongs, front.timeout)).map(drop)
}

struct Inbound<'a> {
    front: &'a Front,
    client: u64,
    outbox: mpsc::Sender<Reply>,
    places: Arc<Semaphore>,
    pong_box: mpsc::Sender<Vec<u8>>,
    seat: Option<OwnedSemaphorePermit>,
    seated: Arc<AtomicBool>,
    has_heartbeats: bool,
}

impl Inbound<'_> {
    async fn read(mut self, mut guard: Guard<impl AsyncBufRead + Unpin>) -> io::Result<()> {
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
                Incoming::Command(command) => {
                    time_to_live = zmtp::time_to_live(&command);
                    self.take_command(&command);
                }
            }
            within(patience, "finish its message", guard.discard_refused()).await?;
        }
    }

    fn take_command(&mut self, command: &[u8]) {
        if let Some(pong) = zmtp::answer(command) {
            self.has_heartbeats = true;
            // If the box is full, the answer in it will do.
            let _ = self.pong_box.try_send(pong);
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
                Err(_) if self.has_heartbeats => drop(self.pong_box.try_send(zmtp::pong(&[]))),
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
    mut writer: impl AsyncWrite + Unpin,
    mut replies: mpsc::Receiver<Reply>,
    mut pongs: mpsc::Receiver<Vec<u8>>,
    patience: Duration,
) -> io::Result<()> {
    loop {
        let (head, body) = tokio::select! {
            reply = replies.recv() => match reply {
                Some(Reply { envelope, body, .. }) => (zmtp::preamble(&envelope, body.len()), body),
                None => return Ok(()),
            },
            Some(pong) = pongs.recv() => (pong, Bytes::new()),
        };
        let mut message = Bytes::from(head).chain(body);
        while message.has_remaining() {
            if within(patience, "read its replies", writer.write_buf(&mut message)).await? == 0 {
                return Err(io::ErrorKind::WriteZero.into());
            }
        }
    }
}

async fn within<T>(patience: Duration, duty: &str, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    timeout(patience, work).await.unwrap_or_else(|_| {
        Err(io::Error::new(io::ErrorKind::TimedOut, format!("it did not {duty} within {patience:?}")))
    })
}
