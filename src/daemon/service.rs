//! From the bytes of a request to its reply: the token, the daemon's own messages, and the way to a run.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use serde_json::json;
use tokio::sync::Mutex;
use tokio::task::{JoinHandle, spawn_blocking};

use super::runs::{Runs, Turn};
use super::threads::Threads;
use super::transport::{MAX_REQUEST_BYTES, Requests, Responder, Seats};
use super::worker::{Answer, Worker, contained, fault, log_dispatch};
use super::{Token, request_type, word};
use crate::controller::{self, Code, Overview, Parsed, Refusal, Reply, Request, Run};

/// A request up to this size is parsed sooner than another thread wakes.
const SMALL_REQUEST_BYTES: usize = 64 * 1024;

pub struct Service {
    pub worker: Worker,
    pub threads: Threads,
    pub runs: Arc<Runs>,
    pub seats: Seats,
    pub token: Option<Token>,
    pub started: Instant,
    /// Large requests are parsed one at a time, which bounds the memory that it takes.
    pub parsing: Mutex<()>,
}

/// A request on its way to a reply.
struct Exchange {
    responder: Responder,
    arrived: Instant,
    /// Known once the request is parsed and its token accepted.
    request_type: Option<&'static str>,
}

impl Service {
    pub async fn serve(self: &Arc<Self>, mut requests: Requests) {
        // The last request of each client that has a large one still to be parsed. Its next must stay behind that.
        let mut delayed = HashMap::<u64, JoinHandle<()>>::new();
        while let Some((bytes, responder)) = requests.recv().await {
            let client = responder.client;
            let exchange = Exchange { responder, arrived: Instant::now(), request_type: None };
            delayed.retain(|_, task| !task.is_finished());
            match delayed.remove(&client) {
                None if bytes.len() <= SMALL_REQUEST_BYTES => self.admit(bytes, exchange).await,
                earlier => {
                    drop(delayed.insert(client, tokio::spawn(self.clone().admit_after(earlier, bytes, exchange))))
                }
            }
        }
    }

    async fn admit_after(self: Arc<Self>, earlier: Option<JoinHandle<()>>, bytes: Bytes, exchange: Exchange) {
        if let Some(earlier) = earlier {
            let _ = earlier.await;
        }
        self.admit(bytes, exchange).await;
    }

    async fn admit(self: &Arc<Self>, bytes: Bytes, mut exchange: Exchange) {
        match self.parse(bytes).await.and_then(|parsed| self.authorize(parsed)) {
            Ok(request) => {
                exchange.request_type = Some(request_type(&request));
                self.route(request, exchange);
            }
            Err(refusal) => self.finish(exchange, refusal.into()),
        }
    }

    async fn parse(&self, bytes: Bytes) -> Result<Parsed, Refusal> {
        if bytes.len() <= SMALL_REQUEST_BYTES {
            return contained(|| controller::parse(&bytes))?;
        }
        let _alone = self.parsing.lock().await;
        spawn_blocking(move || controller::parse(&bytes)).await.map_err(|_| fault())?
    }

    fn authorize(&self, Parsed { request, token: offer }: Parsed) -> Result<Request, Refusal> {
        let message = match (&self.token, offer) {
            (Some(_), None) => "is missing; this daemon wants its shared token in every request",
            (Some(token), Some(offer)) if !token.matches(&offer) => "is not the one that this daemon was started with",
            _ => return Ok(request),
        };
        Err(Refusal::new(Code::Unauthorized, message).at("token").echoing(&request))
    }

    fn route(self: &Arc<Self>, request: Request, exchange: Exchange) {
        let reply = match request {
            Request::Hello(_) => Reply::hello(&self.worker.scenario),
            Request::Status(_) => Reply::Status(self.overview()),
            _ => match self.runs.queue(&request, exchange.responder.client) {
                // Tasks start in the order in which they are spawned, and so take the run's lock in that order.
                Ok(Some(turn)) => return drop(tokio::spawn(self.clone().take_turn(turn, request, exchange))),
                Ok(None) if matches!(request, Request::Close(_)) => Reply::closed(request.run()),
                Ok(None) => Run::default().handle(&self.worker.scenario, &request).0,
                Err(refusal) => refusal.echoing(&request).into(),
            },
        };
        self.finish(exchange, reply.into());
    }

    /// The turn ends only once the reply is on its way, so that the run's next cannot overtake it. The reply does not
    /// wait for the log, but the run does, which keeps its lines in order.
    async fn take_turn(self: Arc<Self>, turn: Turn, request: Request, exchange: Exchange) {
        let (mut run, service) = (turn.run.clone().lock_owned().await, self.clone());
        // One thread answers and then logs, so that a lone client's requests all meet the same warm cache.
        let answered = self.threads.run(move |sender| {
            let mut answer = service.worker.answer(&mut run, &request, turn.begin());
            if let Some(run) = run.as_ref() {
                turn.report(run.status());
            }
            let (news, held) = (answer.news.take(), Arc::new(std::sync::Mutex::new(run)));
            let _ = sender.send((answer, held.clone(), turn));
            news.iter().for_each(|dispatch| log_dispatch(dispatch));
        });
        match answered.await {
            Some((answer, _held, _turn)) => self.finish(exchange, answer),
            None => self.finish(exchange, fault().into()),
        }
    }

    fn finish(&self, exchange: Exchange, answer: Answer) {
        let metrics = &self.worker.metrics;
        metrics.count_reply(&answer.reply);
        if let Reply::Error(refusal) = &answer.reply {
            log_refusal(refusal, exchange.request_type);
        }
        if let Some(request_type) = exchange.request_type {
            metrics.time(request_type, exchange.arrived.elapsed());
        }
        exchange.responder.send(answer.json.into());
    }

    fn overview(&self) -> Overview {
        let limits =
            json!({ "connections": self.seats.limit, "runs": self.runs.limit, "request_bytes": MAX_REQUEST_BYTES });
        let extra = [
            ("working", json!(self.runs.working())),
            ("uptime_seconds", json!(self.started.elapsed().as_secs())),
            ("connections", json!(self.seats.taken())),
            ("counters", self.worker.metrics.counters()),
            ("latency_ms", self.worker.metrics.latencies()),
            ("limits", limits),
        ];
        Overview {
            runs: self.runs.statuses(),
            extra: extra.into_iter().map(|(key, value)| (key.into(), value)).collect(),
        }
    }
}

/// The message for a request that was not admitted may quote it, and so its token: that is logged by its code alone.
fn log_refusal(refusal: &Refusal, admitted: Option<&str>) {
    let Some(request) = admitted else { return tracing::warn!(code = word(refusal.code), "refused") };
    let (run, horizon, code, cause) =
        (refusal.run.as_deref(), refusal.horizon, word(refusal.code), refusal.to_string());
    if refusal.code == Code::Internal {
        tracing::error!(run, horizon, request, code, cause, "failed");
    } else {
        tracing::warn!(run, horizon, request, code, cause, "refused");
    }
}
