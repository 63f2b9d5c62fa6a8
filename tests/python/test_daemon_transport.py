"""The daemon's socket against libzmq, and against clients that misbehave."""

import json
import sqlite3
import time
import tomllib
from contextlib import closing, suppress
from functools import partial

import psutil
import pytest
import zmq

from serving import (
    GREETING,
    HELLO,
    READY,
    SCENARIO,
    STATUS,
    Daemon,
    ask,
    connect,
    eventually,
    keygen,
    negotiate,
    plan,
    refusal,
)

LIMIT = 16 << 20


plain_and_encrypted = pytest.mark.parametrize("serve", [False, True], ids=["plain", "encrypted"], indirect=True)


@pytest.fixture
def serve(binary, request, tmp_path):
    if not getattr(request, "param", False):
        return partial(Daemon, binary)
    return partial(Daemon, binary, "--key-file", tmp_path / "key", key=keygen(binary, tmp_path / "key"))


@pytest.fixture
def daemon(serve):
    with serve() as daemon:
        yield daemon


def read_to_end(raw):
    with suppress(ConnectionResetError):
        while raw.recv(1 << 16):
            pass


def padded(size):
    return json.dumps(HELLO).encode().ljust(size)


@pytest.mark.parametrize("envelope", [[], [b""], [b"7", b""], [b"proxy", b"7"], [b"", b"7"], [b"", b"{\0\0}"]])
@plain_and_encrypted
def test_a_dealer_gets_its_envelope_back(daemon, envelope):
    dealer = daemon.connect(zmq.DEALER)
    dealer.send_multipart([*envelope, padded(0)])
    *returned, reply = dealer.recv_multipart()
    assert (returned, json.loads(reply)["type"]) == (envelope, "hello")


@plain_and_encrypted
def test_a_relaxed_req_skips_the_reply_it_gave_up_on(daemon):
    client = daemon.connect(req_relaxed=1, req_correlate=1)
    client.send_json(STATUS)
    assert ask(client, HELLO)["type"] == "hello"


@plain_and_encrypted
def test_requests_sent_ahead_keep_their_order_within_a_run(daemon):
    dealer = daemon.connect(zmq.DEALER)
    for horizon in range(100):
        dealer.send(json.dumps(plan(horizon=horizon)).encode().ljust(200_000 if horizon % 7 == 0 else 0))
    assert [(reply["type"], reply["horizon"]) for reply in (dealer.recv_json() for _ in range(100))] == [
        ("probe", horizon) for horizon in range(100)
    ]


@plain_and_encrypted
def test_the_size_limit_is_exact_and_leaves_the_socket_usable(daemon):
    for frames, code in [([padded(LIMIT)], None), ([padded(LIMIT + 1)], "too_large"), ([b"{}", b"{}"], "malformed")]:
        daemon.client.send_multipart(frames)
        assert daemon.client.recv_json().get("code") == code
        assert daemon.ask(HELLO)["type"] == "hello"


def test_a_huge_frame_is_refused_at_once_and_never_held(daemon):
    before = daemon.megabytes()
    raw, received = daemon.connect_raw(GREETING + READY + b"\x02" + (1 << 60).to_bytes(8)), b""
    while b'"too_large"' not in received:
        received += raw.recv(4096) or pytest.fail("closed without a reply")
    for _ in range(100):
        raw.sendall(bytes(1 << 20))
    assert daemon.megabytes() < before + 20


def test_unfinished_requests_share_a_bounded_memory(daemon):
    before = daemon.megabytes()
    for _ in range(20):
        daemon.connect_raw(GREETING + READY + b"\x02" + LIMIT.to_bytes(8) + bytes(LIMIT - 1))
    assert daemon.counter("errors_by_code")["busy"] >= 10
    assert daemon.megabytes() < before + 200


@pytest.mark.parametrize(
    "opening",
    [
        b"GET / HTTP/1.0\r\n\r\n",
        GREETING[:10] + b"\0",
        GREETING[:10] + b"\x01\x01\0\0",
        GREETING.replace(b"NULL\0", b"CURVE"),
        GREETING + b"\x06" + (1 << 40).to_bytes(8),
        GREETING + READY.replace(b"DEALER", b"STREAM"),
        GREETING + READY + b"\xff\xff",
    ],
)
def test_a_stranger_is_dropped(daemon, opening):
    read_to_end(daemon.connect_raw(opening))
    assert daemon.counter("dropped_connections") == 1


def test_a_zmtp_2_peer_is_answered(daemon):
    """As rfc.zeromq.org/spec/15 has it: a REQ socket without a routing id."""
    stream = daemon.connect_raw(GREETING[:10] + b"\x01\x03\0\0" + b"\x01\0\0\x20" + padded(32)).makefile("rb")
    assert stream.read(14)[11:] == b"\x06\0\0"
    assert stream.read(3) == b"\x01\0\x02"
    assert json.loads(stream.read(int.from_bytes(stream.read(8))))["type"] == "hello"


def test_silence_past_a_heartbeats_time_to_live_ends_the_connection(daemon):
    ping = b"\x04\x07\x04PING"
    lasting = daemon.connect_raw(GREETING + READY + ping + b"\0\x01" + ping + b"\0\0")
    read_to_end(daemon.connect_raw(GREETING + READY + ping + b"\0\x03"))
    assert daemon.counter("dropped_connections") == 1
    lasting.sendall(b"\0\x20" + padded(32))
    eventually(lambda: b'"hello"' in lasting.recv(4096))


@pytest.fixture
def endless(binary, tmp_path):
    """A daemon whose solves take hours, unless a plan lowers their budget."""
    tree = tomllib.loads(SCENARIO.read_text()) | {"market": {"slope": 1e-4}}
    tree["method"] = {"name": "gradient-play", "step": 1e-9, "max_rounds": 10**9, "tolerance": 1e-12}
    (tmp_path / "endless.json").write_text(json.dumps(tree))
    with Daemon(binary, "--state", tmp_path / "state.db", scenario=tmp_path / "endless.json") as daemon:
        yield daemon


def test_clients_behind_a_proxy_do_not_wait_for_each_other(endless):
    proxy = endless.connect(zmq.DEALER)
    for client in range(40):
        proxy.send_multipart([bytes([client]), b"", json.dumps(plan()).encode()])
    proxy.send_multipart([b"watcher", b"", json.dumps(STATUS).encode()])
    assert json.loads(proxy.recv_multipart()[-1])["working"] == ["default"]


@pytest.mark.parametrize(
    ("later", "answer"), [({"type": "close"}, "ok"), (plan(horizon=1) | {"max_rounds": 5}, "dispatch")]
)
@pytest.mark.parametrize("same_socket", [False, True])
def test_a_close_or_a_later_plan_cancels_a_solve(endless, later, answer, same_socket):
    dealer = endless.connect(zmq.DEALER)
    dealer.send_json(plan())
    eventually(lambda: endless.ask(STATUS)["working"])
    time.sleep(0.5)
    dealer.send_json(plan())
    assert ask(dealer, STATUS)["working"] == ["default"], "a retry cancels nothing"
    sender = dealer if same_socket else endless.connect(zmq.DEALER)
    sender.send_json(later)
    for reply in (dealer.recv_json(), dealer.recv_json()):
        assert reply["code"] == "out_of_order" and "cancelled" in reply["message"]
    assert sender.recv_json()["type"] == answer


@plain_and_encrypted
def test_heartbeats_keep_one_connection_and_lose_no_reply(daemon):
    client = daemon.connect(heartbeat_ivl=5, heartbeat_timeout=1500)
    disconnections = client.get_monitor_socket(zmq.EVENT_DISCONNECTED)
    try:
        for _ in range(100):
            assert ask(client, HELLO)["type"] == "hello"
            time.sleep(0.002)
        time.sleep(2)
        assert not disconnections.poll(0)
    finally:
        # An event for a monitor that is merely closed blocks libzmq's I/O thread, and so every later test.
        client.disable_monitor()
        disconnections.close()


@plain_and_encrypted
def test_heartbeats_stuck_behind_a_backlog_keep_the_connection(serve, tmp_path):
    with serve("--state", tmp_path / "state.db") as daemon:
        dealer = daemon.connect(zmq.DEALER, heartbeat_ivl=5, heartbeat_timeout=600)
        ask(dealer, HELLO)
        time.sleep(0.2)
        # While the file is locked, replies come a second apart.
        with closing(sqlite3.connect(tmp_path / "state.db")) as editor:
            editor.execute("BEGIN IMMEDIATE")
            for horizon in range(20):
                dealer.send_json(plan(horizon=horizon))
            first = dealer.recv_json()
        assert [first["horizon"]] + [dealer.recv_json()["horizon"] for _ in range(19)] == list(range(20))


def test_quick_reconnects_under_one_routing_id_lose_no_reply(daemon):
    for turn in range(300):
        with connect(daemon.endpoint, routing_id=b"simulator") as client:
            assert ask(client, {"type": "close", "run": f"run {turn}"})["run"] == f"run {turn}"


def test_a_client_that_never_reads_holds_up_nobody_and_is_dropped(binary):
    with Daemon(binary, "--client-timeout", 1) as daemon:
        before, raw = daemon.megabytes(), daemon.connect_raw(GREETING + READY)
        with pytest.raises(ConnectionError):
            for _ in range(2000):
                raw.sendall((b"\0\x20" + padded(32)) * 1000)
                assert daemon.ask(HELLO)["type"] == "hello"
        assert daemon.counter("dropped_connections") == 1
        assert daemon.megabytes() < before + 20


def test_a_stalled_client_is_dropped_and_an_idle_one_is_not(binary):
    with Daemon(binary, "--client-timeout", 1) as daemon:
        daemon.ask(HELLO)
        for raw in [daemon.connect_raw(opening) for opening in (b"", GREETING, GREETING + READY + b"\0\x20{")]:
            read_to_end(raw)
        time.sleep(0.5)
        assert daemon.counter("dropped_connections") == 3


def test_silent_connections_cannot_lock_a_simulator_out(binary):
    with Daemon(binary, "--max-connections", 2) as daemon:
        daemon.ask(HELLO)
        silent = [daemon.connect_raw(GREETING + READY) for _ in range(200)]
        read_to_end(silent[0])
        assert ask(daemon.connect(), STATUS)["connections"] == 2


def test_a_client_past_the_limit_hears_busy_until_another_leaves(binary):
    with Daemon(binary, "--max-connections", 1) as daemon:
        daemon.ask(HELLO)
        late = daemon.connect()
        refused = ask(late, HELLO)
        assert refused["code"] == "busy" and "--max-connections" in refused["message"]
        daemon.client.close()
        eventually(lambda: ask(late, HELLO)["type"] == "hello")


def test_a_busy_port_is_named(binary, daemon):
    assert "stop the program that listens there" in refusal(binary, bind=daemon.endpoint, status=1)


def test_a_restart_gets_its_port_back_and_the_client_goes_on(binary):
    with Daemon(binary) as first:
        client = connect(first.endpoint, req_relaxed=1, req_correlate=1)
        ask(client, HELLO)
    with client, Daemon(binary, bind=first.endpoint):
        eventually(lambda: client.send_json(HELLO) or client.poll(500))


def test_only_a_stale_ipc_file_is_replaced(binary, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path, bind = tmp_path / "s.sock", "ipc://s.sock"
    path.write_text("notes")
    assert "is not a socket" in refusal(binary, bind=bind)
    assert path.read_text() == "notes"
    path.unlink()
    with Daemon(binary, bind=bind) as daemon:
        assert "stop the program that listens there" in refusal(binary, bind=bind, status=1)
        assert ask(daemon.connect(), HELLO)["type"] == "hello"
    assert path.is_socket()
    with Daemon(binary, bind=bind) as daemon:
        negotiate(daemon, plan())
        daemon.process.terminate()
        assert daemon.process.wait() == 0 and not path.exists()


@pytest.mark.parametrize("folder", [".", "missing"])
def test_the_public_socket_is_the_only_way_in(binary, tmp_path, folder):
    with Daemon(binary, variables={"TMPDIR": str(tmp_path / folder)}) as daemon:
        assert daemon.ask(HELLO)["type"] == "hello"
        assert list(tmp_path.iterdir()) == []
        sockets = psutil.Process(daemon.process.pid).net_connections()
        listening = [f"tcp://{s.laddr.ip}:{s.laddr.port}" for s in sockets if s.status == psutil.CONN_LISTEN]
        assert listening == [daemon.endpoint]
