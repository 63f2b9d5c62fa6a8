//! The frame guard against well-formed, oversized and random bytes.

use std::sync::Arc;

use bytes::{Bytes, BytesMut};
use omq_proto::Message;
use omq_proto::proto::frame::encode_message_flat;
use proptest::prelude::*;
use tokio::io::BufReader;
use tokio::sync::Semaphore;

use super::Rejection;
use super::guard::{Guard, Incoming};
use super::zmtp::{Codec, Frame, Header};
use crate::daemon::tests::fuzzing;

const LIMIT: usize = 100_000;
const PING: &[u8] = b"\x04\x07\x04PING\0\0";

type Request = (Vec<Bytes>, Result<Bytes, Rejection>);

/// The requests in a client's bytes, which arrive `step` at a time, up to the end or the first breach.
fn requests(stream: &[u8], step: usize, memory: usize) -> Vec<Request> {
    let memory = Arc::new(Semaphore::new(memory));
    let (mut found, mut shares) = (Vec::new(), Vec::new());
    let reading = async {
        let mut reader = BufReader::with_capacity(step, stream);
        let codec = Codec::greet(&mut reader, &mut tokio::io::sink(), "", None).await?;
        let mut guard = Guard::new(reader, &codec, LIMIT, memory);
        loop {
            if let Incoming::Request { envelope, body } = guard.read().await? {
                let body = body.map(|body| {
                    shares.push(body.share);
                    body.bytes
                });
                found.push((envelope, body));
            }
            guard.discard_refused().await?;
        }
    };
    let _: std::io::Result<()> = tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(reading);
    found
}

fn message(envelope: &[Bytes], body: &[u8]) -> Vec<u8> {
    let mut wire = BytesMut::new();
    encode_message_flat(&Message::multipart([envelope, &[body.to_vec().into()]].concat()), &mut wire);
    wire.into()
}

fn session(messages: &[Vec<u8>]) -> Vec<u8> {
    let ready = b"\x04\x1c\x05READY\x0bSocket-Type\0\0\0\x06DEALER";
    [&b"\xff\0\0\0\0\0\0\0\0\x7f\x03\x01NULL"[..], &[0; 48], ready, &messages.concat()].concat()
}

#[test]
fn a_huge_claim_is_refused_before_its_bytes_come() {
    for bytes in [LIMIT as u64 + 1, 1 << 40, u64::MAX] {
        let stream = session(&[[&[1, 0, 2], &bytes.to_be_bytes()[..]].concat()]);
        assert_eq!(requests(&stream, 64, 0), [(vec![Bytes::new()], Err(Rejection::TooLarge { bytes, limit: LIMIT }))]);
    }
}

#[test]
fn the_request_after_a_refusal_is_read_as_sent() {
    let delimiter = [Bytes::new()];
    let stream = session(&[
        message(&delimiter, &vec![b'a'; LIMIT + 1]),
        message(&[Bytes::new(), "{}".into(), "{}".into()], b"{}"),
        message(&delimiter, &vec![b'b'; LIMIT]),
        message(&delimiter, &vec![b'c'; LIMIT]),
        message(&delimiter, b"small"),
    ]);
    let bodies: Vec<_> = requests(&stream, 1000, LIMIT).into_iter().map(|(_, body)| body).collect();
    let expected = [
        Err(Rejection::TooLarge { bytes: LIMIT as u64 + 1, limit: LIMIT }),
        Err(Rejection::SeveralFrames),
        Ok(vec![b'b'; LIMIT].into()),
        Err(Rejection::NoMemory),
        Ok("small".into()),
    ];
    assert_eq!(bodies, expected);
}

#[test]
fn commands_between_frames_leave_a_message_whole() {
    let stream = session(&[b"\x01\x01a".into(), PING.into(), b"\x01\0\x04\x04\x03ODD".into(), message(&[], b"{}")]);
    assert_eq!(requests(&stream, 64, 0), [(vec!["a".into(), Bytes::new()], Ok("{}".into()))]);
}

#[tokio::test]
async fn heartbeats_are_answered_with_their_context_and_unread_answers_do_not_pile_up() {
    let codec = Codec::greet(&mut &session(&[])[..], &mut tokio::io::sink(), "", None).await.unwrap();
    let header = Header::read(&mut &[4, 10][..]).await.unwrap();
    let ping = || matches!(codec.decode(header, "\x04PING\0\x05abc".into()), Ok(Frame::Heartbeat { .. }));
    assert!(ping());
    assert_eq!(codec.pongs().concat(), b"\x04\x08\x04PONGabc");
    assert!((0..20_000).all(|_| ping()));
    assert!(codec.pongs().concat().len() <= 1 << 16);
}

fn envelopes() -> impl Strategy<Value = Vec<Bytes>> {
    let ids = prop::collection::vec(prop::collection::vec(any::<u8>(), 1..20).prop_map(Bytes::from), 0..4);
    (ids, any::<bool>()).prop_map(|(ids, delimited)| ids.into_iter().chain(delimited.then(Bytes::new)).collect())
}

fn conversations() -> impl Strategy<Value = Vec<(Vec<Bytes>, Bytes)>> {
    let lengths = prop_oneof![8 => 0..300_usize, 1 => 16_380..16_390_usize];
    let bodies = (lengths, any::<u8>()).prop_map(|(length, first)| (0..length).map(|k| first ^ k as u8).collect());
    prop::collection::vec((envelopes(), bodies), 0..5)
}

fn with_heartbeats(sent: &[(Vec<Bytes>, Bytes)]) -> Vec<u8> {
    session(&sent.iter().flat_map(|(envelope, body)| [message(envelope, body), PING.into()]).collect::<Vec<_>>())
}

proptest! {
    #![proptest_config(fuzzing())]

    #[test]
    fn fuzz_whole_messages_pass_the_guard_unchanged(sent in conversations(), step in 1..300_usize) {
        let expected: Vec<Request> = sent.iter().cloned().map(|(envelope, body)| (envelope, Ok(body))).collect();
        prop_assert_eq!(requests(&with_heartbeats(&sent), step, LIMIT), expected);
    }

    #[test]
    fn fuzz_damaged_streams_stay_within_the_limits(
        sent in conversations(),
        damage in prop::collection::vec((0..400_usize, prop_oneof![0..8_u8, any::<u8>()]), 1..6),
    ) {
        let mut stream = with_heartbeats(&sent);
        for (place, byte) in damage {
            let place = place % stream.len();
            stream[place] = byte;
        }
        for (envelope, body) in requests(&stream, 64, LIMIT) {
            prop_assert!(envelope.len() <= 16 && envelope.iter().all(|frame| frame.len() <= 255));
            prop_assert!(body.map_or(true, |body| body.len() < stream.len()));
        }
    }
}
