"""Encryption: `keygen`, `serve --key-file` and `--client-keys`, against libzmq and the package's client."""

import select
import socket
import subprocess
import threading
from contextlib import contextmanager, suppress

import pytest
import zmq
import zmq.auth

import gridnash
from serving import GREETING, HELLO, Daemon, ask, connect, curve, eventually, keygen, negotiate, plan, refusal

BRIEF = {"timeout": 0.5, "retries": 0}


@pytest.fixture
def key(binary, tmp_path):
    """The public key of `daemon.key`."""
    return keygen(binary, tmp_path / "daemon.key")


@pytest.fixture
def serve(binary, key, tmp_path):
    @contextmanager
    def serve(*flags, **more):
        flags = ["--key-file", tmp_path / "daemon.key", *flags]
        with (tmp_path / "log").open("w") as log, Daemon(binary, *flags, log=log, key=key, **more) as daemon:
            yield daemon

    return serve


def await_log(folder, text):
    eventually(lambda: text in (folder / "log").read_text())


@contextmanager
def relay(daemon, change=lambda piece: piece):
    """An endpoint that passes one connection on to the daemon, and all bytes that crossed it."""
    seen = bytearray()

    def carry():
        with server.accept()[0] as near, daemon.connect_raw() as far, suppress(ConnectionError):
            while ready := select.select([near, far], [], [], 30)[0]:
                if not (piece := ready[0].recv(1 << 16)):
                    return
                seen.extend(piece)
                far.sendall(change(piece)) if ready[0] is near else near.sendall(piece)

    with socket.create_server(("127.0.0.1", 0)) as server:
        carrier = threading.Thread(target=carry, daemon=True)
        carrier.start()
        yield f"tcp://127.0.0.1:{server.getsockname()[1]}", seen
        carrier.join(30)


def test_keygen_writes_a_private_certificate_and_never_replaces_one(binary, key, tmp_path):
    path = tmp_path / "daemon.key"
    public, secret = zmq.auth.load_certificate(path)
    assert public == zmq.curve_public(secret) == key.encode() != keygen(binary, tmp_path / "other").encode()
    assert path.stat().st_mode & 0o777 == 0o600
    for target, cause in [(path, "exists"), (tmp_path / "missing/key", "cannot write")]:
        again = subprocess.run([binary, "keygen", target], capture_output=True, text=True)
        assert (again.returncode, again.stdout) == (2, "") and cause in again.stderr
    assert zmq.auth.load_certificate(path) == (public, secret)


def test_a_certificate_of_pyzmq_serves_as_a_key_file(binary, tmp_path):
    public_file, secret_file = zmq.auth.create_certificates(tmp_path, "daemon")
    with Daemon(binary, "--key-file", secret_file, key=zmq.auth.load_certificate(public_file)[0].decode()) as daemon:
        assert daemon.ask(HELLO)["type"] == "hello"
    assert "has no valid `secret-key`" in refusal(binary, "--key-file", public_file)


def test_replies_are_those_of_a_daemon_without_keys(binary, serve):
    with serve() as encrypted, Daemon(binary) as plain:
        assert negotiate(encrypted, plan()) == negotiate(plain, plan())


def test_neither_the_token_nor_a_bid_shows_on_the_wire(serve, key, tmp_path):
    with (
        serve(variables={"GRIDNASH_TOKEN": "swordfish"}) as daemon,
        relay(daemon) as (endpoint, seen),
        connect(endpoint, **curve(key)) as client,
    ):
        assert ask(client, plan())["code"] == "unauthorized"
        assert "purchases" in ask(client, plan() | {"token": "swordfish"})
    assert b"CURVE" in seen and not any(word in seen for word in (b"swordfish", b"purchases", b"demand"))
    assert zmq.auth.load_certificate(tmp_path / "daemon.key")[1].decode() not in (tmp_path / "log").read_text()


def test_a_request_that_was_changed_on_its_way_ends_the_connection(serve, key, tmp_path):
    def change(piece):
        return piece[:-1] + bytes([piece[-1] ^ 1]) if b"MESSAGE" in piece else piece

    with serve() as daemon, relay(daemon, change) as (endpoint, _), connect(endpoint, **curve(key)) as client:
        client.send_json(plan())
        await_log(tmp_path, "decrypt failed")
        assert daemon.counter("requests") == 0


@pytest.mark.parametrize("kind", ["plain", "password", "other server key", "ZMTP 2"])
def test_a_client_without_the_key_is_not_served_and_the_log_names_the_key(serve, key, tmp_path, kind):
    options = {"password": {"plain_username": b"a"}, "other server key": curve(zmq.curve_keypair()[0].decode())}
    with serve() as daemon:
        if kind == "ZMTP 2":
            raw = daemon.connect_raw(GREETING[:10] + b'\x01\x03\0\0\x01\0\0\x10{"type":"hello"}')
            with suppress(ConnectionResetError):
                assert b"hello" not in raw.makefile("rb").read()
        else:
            with connect(daemon.endpoint, **options.get(kind, {})) as client:
                client.send_json(HELLO)
                assert not client.poll(500)
        await_log(tmp_path, f"with CURVE and the server key {key}")
        assert daemon.counter("requests") == 0


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_only_listed_clients_are_served(binary, serve, key, tmp_path, encoding):
    listed, revoked = (keygen(binary, tmp_path / name) for name in ("listed", "revoked"))
    (tmp_path / "clients").write_text(f"{listed} the lab\r\n\r\n#{revoked}\r\n", encoding=encoding)
    with serve("--client-keys", tmp_path / "clients") as daemon:
        with gridnash.connect(daemon.endpoint, server_key=f"{key}\n", key_file=tmp_path / "listed") as client:
            assert client.plan(prices=lambda _: 0.1).status == "converged"
        with pytest.raises(gridnash.UnreachableError, match="--client-keys") as refused:
            gridnash.connect(daemon.endpoint, server_key=key, key_file=tmp_path / "revoked", **BRIEF)
        assert revoked in str(refused.value)
        await_log(tmp_path, revoked)


def test_the_package_needs_only_the_server_key_where_no_list_is_kept(serve, key):
    with serve() as daemon:
        with gridnash.connect(daemon.endpoint, server_key=key) as client:
            assert client.endpoint == daemon.endpoint
        assert daemon.counter("requests") >= 1
        with pytest.raises(gridnash.UnreachableError, match="`server_key`"):
            gridnash.connect(daemon.endpoint, **BRIEF)


def test_the_package_names_a_bad_key(key, tmp_path):
    (tmp_path / "half").write_text(f'public-key = "{key}"\nsecret-key = "short"')
    (tmp_path / "bare").write_text("secret-key")
    for options, cause in [
        ({"key_file": tmp_path / "daemon.key"}, "needs `server_key`"),
        *(({"server_key": bad}, "is no key") for bad in ("", "daemon.pub", "é" * 20, "~" * 40, "#" * 40)),
        *(({"server_key": key, "key_file": tmp_path / bad}, "cannot be read") for bad in ("missing", "bare", ".")),
        ({"server_key": key, "key_file": tmp_path / "half"}, "no valid `secret-key`"),
    ]:
        with pytest.raises(gridnash.InputError, match=cause):
            gridnash.connect(f"ipc://{tmp_path}/s", **options, **BRIEF)


def test_a_bad_file_stops_the_start_and_is_never_quoted(binary, key, tmp_path):
    own, clients = tmp_path / "daemon.key", tmp_path / "clients"
    assert "cannot be read" in refusal(binary, "--key-file", clients)
    assert "--key-file" in refusal(binary, "--client-keys", clients)
    for text, cause in [("# nobody\n", "has no key"), (f"{key}\n{key[:-1]}", "line 2"), (own.read_text(), "line 2")]:
        clients.write_text(text)
        message = refusal(binary, "--key-file", own, "--client-keys", clients)
        assert cause in message and zmq.auth.load_certificate(own)[1].decode() not in message


def test_a_key_that_others_can_read_gets_a_warning(serve, tmp_path):
    (tmp_path / "daemon.key").chmod(0o644)
    with serve():
        await_log(tmp_path, "chmod 600")
